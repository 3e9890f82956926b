"""Inference for the hidden state of a time series.

Start with `fit`, which runs any method on any model. The packages, from the bottom up:

- `runtime`, `errors` and `parallel`: compiling, saving files, errors and threads.
- `reading`: users' files, dates, and the checks of a series. `datasets`: third-party data.
- `distributions`: what NumPyro lacks. `core`: the `Model` class. `models`: the built-in ones.
- `filters`: Kalman and particle filters. `exact`: quadrature, the reference for all the rest.
- `if2`, `rqi`, `sgld`, `ums` and `gengibbs`: one paper's method each.
- `fitting`: `fit` and `compare`. `report`: their text, plots and HTML. `cli`: the command.
- `device_check`: every kernel, checked and timed on a GPU.
- `book`: what a notebook calls. `chapters`: the notebooks' own modules.
"""

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so that `latentpath --help` does not import JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
