"""From a page's jupytext script to a notebook that stands alone."""

import re
from pathlib import Path
from typing import Any

import jupytext
import nbformat

from latentpath.book.session import BookError
from latentpath_builder.kernels import ORDINARY_KERNEL

_SHARED = re.compile(r"^%run -i (\S+\.py)$", re.MULTILINE)


def read_script(source: Path) -> Any:
    """Code that several pages share takes the place of each line that would run it."""

    def shared(line: re.Match[str]) -> str:
        if not (file := source.parent / line[1]).is_file():
            raise BookError(f"{source.name} runs {line[1]}, which does not exist; mend that line.")
        return file.read_text(encoding="utf-8").strip() + "\n"

    notebook = jupytext.read(source, fmt="py:percent")
    notebook.metadata = nbformat.from_dict({"kernelspec": ORDINARY_KERNEL})
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.source = _SHARED.sub(shared, cell.source).rstrip()
    return notebook
