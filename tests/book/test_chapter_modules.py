"""A chapter's modules: where a page finds them, and that an edit makes its records stale.

`test_building.py` imports them in a build and on Dask workers, and `test_installed.py` from the
wheel.
"""

import contextlib
import importlib
import runpy
import sys

import nbclient
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager

from latentpath.book.fingerprint import source_hash
from latentpath_builder.kernels import write_kernel_spec
from latentpath_builder.scripts import read_script
from tests.support import fill_folder

PACKAGE = "latentpath.chapters.mine.experiments"
MODULES = {
    "__init__": "",
    "constants": "SCALE = 2\n",
    "scaling": '''"""A docstring."""
from numpyro.distributions import biject_to
from .constants import SCALE

class Scaled:
    def __init__(self, x):
        self.value, self.library_object = SCALE * x, biject_to

def scaled(x):
    return Scaled(x).value
''',
    "unused": "OTHER = 5\n",
}
# The lines of a page above its experiment, and the experiment's body.
IMPORTS = {
    "a function": (f"from {PACKAGE}.scaling import scaled", "return scaled(1)"),
    "a module": (f"from {PACKAGE} import scaling", "return scaling.scaled(1)"),
    "a dotted name": (f"import {PACKAGE}.scaling", f"return {PACKAGE}.scaling.scaled(1)"),
    "inside the function": ("", f"from {PACKAGE}.scaling import scaled; return scaled(1)"),
}


def write_book(root, edit=("", "")):
    files = {f"notebooks/mine/experiments/{n}.py": s.replace(*edit) for n, s in MODULES.items()}
    return fill_folder(root, files | {"_toc.yml": ""})


@contextlib.contextmanager
def working_in(folder):
    """As in a new process there, which has imported no chapter yet."""

    def unload():
        names = [name for name in sys.modules if name.startswith("latentpath.chapters")]
        return {name: sys.modules.pop(name) for name in names}

    loaded = unload()
    try:
        with contextlib.chdir(folder):
            yield
    finally:
        unload()
        sys.modules.update(loaded)


def test_a_readers_book_has_its_own_chapters_and_ours(tmp_path):
    with working_in(write_book(tmp_path) / "notebooks/mine"):
        assert importlib.import_module(f"{PACKAGE}.scaling").scaled(3) == 6
        assert importlib.import_module("latentpath.chapters.classics.experiments")


def test_a_kernel_of_the_lab_finds_the_book_from_any_folder(tmp_path):
    specs = write_kernel_spec(tmp_path, write_book(tmp_path / "book"), {})
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[str(specs)]))
    cell = nbformat.v4.new_code_cell(f"from {PACKAGE}.constants import SCALE; SCALE")
    client = nbclient.NotebookClient(nbformat.v4.new_notebook(cells=[cell]), km=manager)
    client.execute(cwd=str(tmp_path), cleanup_kc=True)
    assert cell.outputs[0].data["text/plain"] == "2"


@pytest.mark.parametrize("style", IMPORTS)
@pytest.mark.parametrize(
    ("edit", "is_stale"),
    [
        (("Scaled(x).value", "-Scaled(x).value"), True),
        (("SCALE * x", "SCALE + x"), True),
        (("SCALE = 2", "SCALE = 3"), True),
        (("A docstring", "Another docstring"), False),
        (("OTHER = 5", "OTHER = 6"), False),
    ],
    ids=["function", "constructor", "module beneath", "docstring", "unused module"],
)
def test_an_edit_changes_the_hash_of_the_experiments_that_use_it(tmp_path, style, edit, is_stale):
    def experiment_hash(root):
        (root / "page.py").write_text("{}\ndef experiment():\n    {}\n".format(*IMPORTS[style]))
        with working_in(root):
            return source_hash(runpy.run_path(str(root / "page.py"))["experiment"])

    before, after = write_book(tmp_path / "before"), write_book(tmp_path / "after", edit)
    assert (experiment_hash(before) != experiment_hash(after)) == is_stale


def test_a_page_lists_the_modules_that_it_needs_and_no_others(tmp_path):
    page = write_book(tmp_path) / "notebooks/mine/page.py"
    page.write_text(f"# %%\nfrom {PACKAGE}.scaling import scaled\n")
    listing = read_script(page).cells[-1].source
    assert [name for name in MODULES if f"{name}.py" in listing] == ["constants", "scaling"]
    assert MODULES["scaling"] in listing
