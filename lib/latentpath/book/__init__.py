"""What a notebook of the book calls: a `Page` of experiments, figures and claims.

It needs the `notebooks` extra. The site and the lab are built by `latentpath_builder`.

- `page` and `page_claims`: the `Page` class. `claims`: one row of the scorecard.
- `experiments`: running an experiment, or reading its stored result. `records`: that result on
  disk. `machine`: where it was computed.
- `fingerprint`, `witnesses`, `comparison` and `units`: deciding whether a record is still valid.
- `session`: where the book is, and the mode of the build. `chapter_modules`: the modules that pages
  import from `latentpath.chapters`. `compile_settings`: how a quick build compiles.
- `style`, `facets`, `phone_layout` and `markup`: figures, and their HTML.
- `controls` and `paragraphs`: sliders and live numbers in a reader's notebook.
- `measuring`: time and memory.
"""

import gc
from typing import Any

import lazy_loader

# The names in __init__.pyi load on first use, so `latentpath scorecard` works without the extra.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    was_enabled = gc.isenabled()
    gc.disable()  # collecting garbage would take a fifth of the time of importing `Page`
    try:
        return _load(name)
    finally:
        if was_enabled:
            gc.enable()
