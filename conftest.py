"""Hands every jupytext source to nbval, which reads only .ipynb files."""

from pathlib import Path
from typing import Any

from hypothesis import settings

ROOT = Path(__file__).parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collect_file(file_path: Path, parent: Any) -> Any:
    if file_path.suffix != ".py" or file_path.parents[1] != ROOT / "notebooks":
        return None
    from nbval.plugin import IPyNbFile

    from latentpath.book.notebooks import convert

    source = file_path.relative_to(ROOT)
    notebook = ROOT / "_build/nbval" / source.with_suffix(".ipynb")
    convert(file_path, notebook)
    return IPyNbFile.from_parent(parent, path=notebook, nodeid=source.as_posix())
