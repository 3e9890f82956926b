"""What a chapter's pages print and quote, stored beside its scripts.

`outputs.json` maps each page, and then a hash of each shown cell's code, to the cell's outputs.
nbval compares with those. `numbers.json` maps each page, and then a name, to a number that the page
quotes in its prose. The lab shows those before a page has run.
"""

import ast
import hashlib
import json
import re
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from latentpath.book.records import write_json

_OUTPUTS_FILE = "outputs.json"
_NUMBERS_FILE = "numbers.json"
_GLUE_MIME_TYPE = "application/papermill.record/text/plain"  # under which MyST-NB keeps a value
_IGNORE_TAG = "nbval-ignore-output"
_EMBEDDED_IMAGE = re.compile(r"base64,[\w+/=]+")


def store_outputs(sources: Path, executed: Path) -> None:
    """Write both files in the chapter's folder `sources`, from the notebooks in `executed`."""
    outputs, numbers = {}, {}
    for source in sorted(sources.glob("*.py")):
        notebook = nbformat.read(executed / f"{source.stem}.ipynb", as_version=4)
        cells = [cell for cell in notebook.cells if _is_compared(cell) and cell.outputs]
        if cells:
            outputs[source.stem] = {_code_hash(cell): _repeatable_outputs(cell) for cell in cells}
        if quoted := quoted_numbers(notebook):
            numbers[source.stem] = quoted
    for name, content in {_OUTPUTS_FILE: outputs, _NUMBERS_FILE: numbers}.items():
        if content:
            write_json(sources / name, content)
        else:
            (sources / name).unlink(missing_ok=True)


def quoted_numbers(notebook: NotebookNode) -> dict[str, str]:
    """Return what an executed notebook gave to `Page.quote`, by name."""
    return {
        output.metadata.scrapbook.name: ast.literal_eval(output.data[_GLUE_MIME_TYPE])
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if _GLUE_MIME_TYPE in output.get("data", {})
    }


def stored_numbers(source: Path) -> dict[str, str]:
    """Return the `quoted_numbers` of a page's script at its last `--update`."""
    return _read_entry(source, _NUMBERS_FILE)


def restore_outputs(notebook: NotebookNode, source: Path) -> None:
    """Give each shown cell its stored outputs, and tell nbval to ignore those of the rest."""
    stored = _read_entry(source, _OUTPUTS_FILE)
    for number, cell in enumerate(notebook.cells, start=1):
        if _is_compared(cell):
            cell.outputs = nbformat.from_dict(stored.get(_code_hash(cell), []))
            cell.execution_count = number
        elif cell.cell_type == "code":
            cell.metadata.tags = sorted({*cell.metadata.get("tags", []), _IGNORE_TAG})


def _read_entry(source: Path, file_name: str) -> dict[str, Any]:
    file = source.with_name(file_name)
    pages = json.loads(file.read_text(encoding="utf-8")) if file.is_file() else {}
    return pages.get(source.stem, {})


def _is_compared(cell: NotebookNode) -> bool:
    tags = cell.metadata.get("tags", [])
    return cell.cell_type == "code" and "hide-input" not in tags and _IGNORE_TAG not in tags


def _code_hash(cell: NotebookNode) -> str:
    return hashlib.sha256(cell.source.encode()).hexdigest()[:12]


def _repeatable_outputs(cell: NotebookNode) -> list[dict[str, Any]]:
    """Return a cell's outputs without their images, metadata and execution counts."""
    outputs: list[dict[str, Any]] = []
    for output in cell.outputs:
        if output.output_type != "stream":
            data = {
                mime: "" if mime.startswith("image/") else _EMBEDDED_IMAGE.sub("base64,", value)
                for mime, value in output.data.items()
                if isinstance(value, str)
            }
            outputs.append({**output, "data": data, "metadata": {}})
            if "execution_count" in output:
                outputs[-1]["execution_count"] = None
        elif outputs and outputs[-1].get("name") == output.name:  # a stream arrives in any pieces
            outputs[-1]["text"] += output.text
        else:
            outputs.append(dict(output))
    return outputs
