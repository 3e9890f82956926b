"""Hands every jupytext source to nbval, which reads only .ipynb files, with its stored outputs."""

import os
from pathlib import Path
from typing import Any

from hypothesis import settings

from latentpath.compilation import hasty_environment

ROOT = Path(__file__).parent

# The notebooks compile as a user's code does. Workers inherit the flags, so keep the user's apart.
USERS_FLAGS = os.environ.setdefault("LATENTPATH_USERS_XLA_FLAGS", os.getenv("XLA_FLAGS", ""))
os.environ.update(hasty_environment())

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collect_file(file_path: Path, parent: Any) -> Any:
    if file_path.suffix != ".py" or file_path.parents[1] != ROOT / "notebooks":
        return None
    import nbformat
    from nbval.plugin import IPyNbFile

    from latentpath.book.notebooks import convert
    from latentpath.book.outputs import restore_outputs
    from latentpath.book.session import Mode, Session

    source = file_path.relative_to(ROOT)
    target = ROOT / "_build/nbval" / os.environ.get("PYTEST_XDIST_WORKER", "") / source
    target = target.with_suffix(".ipynb")
    notebook = convert(file_path, target)
    restore_outputs(notebook, file_path)
    # A stale record must fail at once, and not start an hour of computing.
    session = Session(Mode.SHOW, ROOT / "data/results").environment() | {"XLA_FLAGS": USERS_FLAGS}
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"import os; os.environ.update({session})"))
    nbformat.write(notebook, target)
    return IPyNbFile.from_parent(parent, path=target, nodeid=source.as_posix())
