"""Runs every page as a test, with nbval.

nbval reads only .ipynb files, so each page's script is first written as one, with stored outputs.
"""

import gc
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import pytest
from hypothesis import settings
from nbval.plugin import IPyNbFile

from latentpath.runtime.archive import write_atomically
from latentpath_builder.fast_compile import fast_compile_environment

ROOT = Path(__file__).parent
gc.set_threshold(50_000)  # importing and tracing make many objects, and little garbage

# The notebooks compile as a user's code does. Workers inherit the flags, so keep the user's apart.
USERS_FLAGS = os.environ.setdefault("LATENTPATH_USERS_XLA_FLAGS", os.getenv("XLA_FLAGS", ""))
os.environ.update(fast_compile_environment())
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # workers may share a GPU
# The outputs of pages that nbval has run, from which the browser tests make their site.
RUN_ID = os.environ.setdefault("LATENTPATH_TEST_RUN", uuid.uuid4().hex)  # shared by the workers
PAGE_OUTPUTS = ROOT / "_build/nbval/shown" / RUN_ID

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


class PageInSharedKernel(IPyNbFile):
    """Pages in a row share a kernel, which imports and traces the library once for them all.

    Each first clears the names of the one before. The book gives every page its own kernel.
    """

    idle_kernels: ClassVar[list[Any]] = []

    def setup(self) -> None:
        if self.idle_kernels:
            self.kernel = self.idle_kernels.pop()
            self.setup_sanitize_files()
        else:
            super().setup()

    def teardown(self) -> None:
        if self.kernel is not None and self.kernel.is_alive() and not self.timed_out:
            self.idle_kernels.append(self.kernel)
        else:
            super().teardown()


def pytest_collect_file(file_path: Path, parent: Any) -> Any:
    """Collect each `notebooks/PAPER/PAGE.py`."""
    if file_path.suffix != ".py" or file_path.parents[1] != ROOT / "notebooks":
        return None
    import nbformat

    from latentpath.book.session import Mode, Session
    from latentpath_builder.outputs import restore_outputs
    from latentpath_builder.scripts import read_script

    source = file_path.relative_to(ROOT)
    target = ROOT / "_build/nbval" / os.environ.get("PYTEST_XDIST_WORKER", "") / source
    target = target.with_suffix(".ipynb")
    notebook = read_script(file_path)
    restore_outputs(notebook, file_path)
    # A stale record must fail at once, and not start an hour of computing.
    session = Session(Mode.SHOW, ROOT / "data/results", downloads=PAGE_OUTPUTS / "downloads")
    variables = session.environment()
    variables |= {"XLA_FLAGS": USERS_FLAGS, "LATENTPATH_DATA": str(PAGE_OUTPUTS / "no data")}
    setup = f"%reset -f\nimport os; os.environ.update({variables}); del os"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    return PageInSharedKernel.from_parent(parent, path=target, nodeid=source.as_posix())


class SavePageOutputs:
    """Saves a page's outputs once all its cells have passed.

    It is a plugin, since this file's own hooks do not reach the notebooks under _build.
    """

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: Any) -> Iterator[None]:
        yield
        if hasattr(item, "cell"):
            item.cell.shown = item.test_outputs
            cells = [cell for cell in item.parent.nb.cells if cell.cell_type == "code"]
            if all("shown" in cell for cell in cells):
                outputs = json.dumps([cell.shown for cell in cells[1:]])
                write_atomically({PAGE_OUTPUTS / f"{item.parent.nodeid}.json": outputs.encode()})


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Skip the weekly tests, and put short modules last so that the workers finish together."""
    lines = (ROOT / "tests/weekly.txt").read_text(encoding="utf-8").splitlines()
    weekly = [line for line in lines if line and not line.startswith("#")]
    for item in items:
        if not os.getenv("LATENTPATH_EVERY_PAIR") and any(part in item.nodeid for part in weekly):
            item.add_marker(pytest.mark.skip(reason="slow: set LATENTPATH_EVERY_PAIR=1"))
    # By then another worker has built the site, which the playground's tests need.
    late = {"core", "reading", "test_playground"}
    items.sort(key=lambda item: bool(late & {item.path.parent.name, item.path.stem}))


def pytest_configure(config: pytest.Config) -> None:
    config.pluginmanager.register(SavePageOutputs())


def pytest_sessionfinish() -> None:
    gc.freeze()  # pytest would now search all that JAX has cached for garbage, five times
    for kernel in PageInSharedKernel.idle_kernels:
        kernel.stop()
    if "PYTEST_XDIST_WORKER" not in os.environ:
        shutil.rmtree(PAGE_OUTPUTS, ignore_errors=True)


@pytest.fixture(scope="session")
def users_flags() -> str:
    """XLA_FLAGS for a process that runs a page, which then finds what nbval has compiled."""
    return USERS_FLAGS


@pytest.fixture(scope="session")
def page_outputs() -> Path:
    """The folder in which `SavePageOutputs` saves a JSON file for each page."""
    return PAGE_OUTPUTS
