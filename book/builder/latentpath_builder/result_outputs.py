"""The figures and tables in executed notebooks: finding them, and what the site adds to each."""

import base64
import dataclasses
import html
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from PIL import Image

from latentpath.book.records import write_json
from latentpath.runtime.archive import write_atomically
from latentpath_builder.results import DOWNLOADS, RESULTS_FILE, Result

_NUMBERED = re.compile(r"(?:Figure|Table) (?:[A-Z]\.)?\d+(?=[.,:])")  # at a caption's start
_FIRST_IMAGE = re.compile(r'<img src="data:image/png;base64,([^"]+)"')
_THUMBNAIL_SIZE = (360, 240)
_LINK_TEXTS = {"pdf": "PDF", "png": "PNG", "csv": "Data (CSV)"}


def store_results(sources: Path, executed: Path) -> None:
    """Write the list in the chapter's folder `sources`, from the notebooks in `executed`."""
    rows = []
    for source in sorted(sources.glob("*.py")):
        notebook = nbformat.read(executed / f"{source.stem}.ipynb", as_version=4)
        rows += [dataclasses.asdict(result) for result, _ in _results(notebook, source.stem)]
    write_json(sources / RESULTS_FILE, rows)


def add_links(file: Path, staging: Path) -> list[tuple[Result, str | None]]:
    """Give each result in a notebook's `file` an id and downloads, and each claim its evidence.

    A claim's evidence is the last result in its section, or else the one with the same item.

    Returns:
        Each result, with the name of its thumbnail among the downloads if it is a figure.
    """
    notebook, found = nbformat.read(file, as_version=4), []
    for result, output in _results(notebook, file.stem):
        stem, files = result.anchor.removeprefix("result-"), _metadata(output, "result")["files"]
        links = [
            f'<a href="../../_static/downloads/{files[kind]}" download="{stem}.{kind}">'
            f"{_LINK_TEXTS[kind]}</a>"
            for kind in _LINK_TEXTS
            if kind in files
        ]
        links.append(f"<code>{html.escape(result.command(file.parent.name))}</code>")
        markup = output.data["text/html"].replace("<figure ", f'<figure id="{result.anchor}" ', 1)
        footer = f'<span class="downloads">{" ".join(links)}</span></figcaption>'
        output.data["text/html"] = markup.replace("</figcaption>", footer)
        found.append((result, _write_thumbnail(markup, file, result, staging)))
        output.metadata.latentpath.anchor = result.anchor

    by_item, latest = {result.item: result.anchor for result, _ in found}, None
    for cell in notebook.cells:
        if cell.cell_type == "markdown" and re.search("^## ", cell.source, re.MULTILINE):
            latest = None
        for output in cell.get("outputs", []):
            latest = _metadata(output, "anchor") or latest
            if (claim := _metadata(output, "claim")) and (
                anchor := latest or by_item.get(claim["item"])
            ):
                link = f' <a class="evidence" href="#{anchor}">Evidence</a></div>'
                output.data["text/html"] = output.data["text/html"].removesuffix("</div>") + link
    nbformat.write(notebook, file)
    return found


def _results(notebook: NotebookNode, page: str) -> Iterator[tuple[Result, NotebookNode]]:
    counts: Counter[str] = Counter()
    for position, cell in enumerate(notebook.cells):
        outputs = [output for output in cell.get("outputs", []) if _metadata(output, "result")]
        for number, output in enumerate(outputs):
            fields = _metadata(output, "result")
            kind, numbered = fields["kind"], _NUMBERED.match(fields["caption"])
            name = fields["item"] or (numbered[0] if numbered else f"{page} {kind}")
            counts[name] += 1
            if not (fields["item"] or numbered):
                name = f"{name} {counts[name]}"
            elif counts[name] > 1:
                name = f"{name}, part {counts[name]}"
            yield (
                Result(name, kind, fields["caption"], page, position, number, fields["slow"]),
                output,
            )


def _metadata(output: NotebookNode, key: str) -> Any:
    return output.get("metadata", {}).get("latentpath", {}).get(key)


def _write_thumbnail(markup: str, file: Path, result: Result, staging: Path) -> str | None:
    if not (match := _FIRST_IMAGE.search(markup)):
        return None
    image, buffer = Image.open(io.BytesIO(base64.b64decode(match[1]))), io.BytesIO()
    image.thumbnail(_THUMBNAIL_SIZE)
    image.save(buffer, "png")
    name = f"{file.parent.name}-{result.anchor}.png"
    write_atomically({staging / DOWNLOADS / name: buffer.getvalue()})
    return name
