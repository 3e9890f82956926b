"""What a chapter's shown cells print, stored beside its sources for nbval to compare with.

`outputs.json` maps each page, and then a hash of each cell's code, to the cell's outputs.
`numbers.json` maps each page, and then a name, to a number that the page quotes in its prose.
"""

import ast
import hashlib
import json
import re
from pathlib import Path
from typing import Any

import nbformat

from latentpath.book.records import write_json

_FILE, _NUMBERS = "outputs.json", "numbers.json"
_GLUED = "application/papermill.record/text/plain"
_UNCOMPARED = "nbval-ignore-output"
_PICTURE = re.compile(r"base64,[\w+/=]+")


def store_outputs(sources: Path, executed: Path) -> None:
    pages, numbers = {}, {}
    for source in sorted(sources.glob("*.py")):
        notebook = nbformat.read(executed / f"{source.stem}.ipynb", as_version=4)
        cells = {_key(cell): _kept(cell) for cell in notebook.cells if _is_compared(cell)}
        if printing := {key: outputs for key, outputs in cells.items() if outputs}:
            pages[source.stem] = printing
        if quoted := quoted_numbers(notebook):
            numbers[source.stem] = quoted
    for name, content in {_FILE: pages, _NUMBERS: numbers}.items():
        if content:
            write_json(sources / name, content)
        else:
            (sources / name).unlink(missing_ok=True)


def quoted_numbers(notebook: Any) -> dict[str, str]:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return {
        output.metadata.scrapbook.name: ast.literal_eval(output.data[_GLUED])
        for output in outputs
        if _GLUED in output.get("data", {})
    }


def stored_numbers(source: Path) -> dict[str, str]:
    return _stored(source, _NUMBERS)


def _stored(source: Path, name: str) -> dict[str, Any]:
    file = source.with_name(name)
    pages = json.loads(file.read_text(encoding="utf-8")) if file.is_file() else {}
    return pages.get(source.stem, {})


def restore_outputs(notebook: Any, source: Path) -> None:
    """Give each shown cell its stored outputs, and tell nbval to pass over those of the rest."""
    stored = _stored(source, _FILE)
    for number, cell in enumerate(notebook.cells, start=1):
        if _is_compared(cell):
            outputs = stored.get(_key(cell), [])
            cell.outputs, cell.execution_count = nbformat.from_dict(outputs), number
        elif cell.cell_type == "code":
            cell.metadata.tags = sorted({*cell.metadata.get("tags", []), _UNCOMPARED})


def _is_compared(cell: Any) -> bool:
    tags = cell.metadata.get("tags", [])
    return cell.cell_type == "code" and not {"hide-input", _UNCOMPARED} & set(tags)


def _key(cell: Any) -> str:
    return hashlib.sha256(cell.source.encode()).hexdigest()[:12]


def _kept(cell: Any) -> list[dict[str, Any]]:
    kept: list[dict[str, Any]] = []
    for output in cell.outputs:
        if output.output_type != "stream":
            data = {
                kind: "" if kind.startswith("image/") else _PICTURE.sub("base64,", value)
                for kind, value in output.data.items()
                if isinstance(value, str)
            }
            kept.append({**output, "data": data, "metadata": {}})
            if "execution_count" in output:
                kept[-1]["execution_count"] = None
        elif kept and kept[-1].get("name") == output.name:  # where a stream is cut is chance
            kept[-1]["text"] += output.text
        else:
            kept.append(dict(output))
    return kept
