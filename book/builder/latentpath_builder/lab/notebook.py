"""Every page as a notebook whose prose needs no Sphinx."""

import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from latentpath.book.paragraphs import CELL, as_in_the_book
from latentpath_builder.chapters import find_chapters
from latentpath_builder.hosting import Host
from latentpath_builder.kernels import ORDINARY_KERNEL
from latentpath_builder.lab.citations import References
from latentpath_builder.lab.prose import Prose
from latentpath_builder.outputs import quoted_numbers, stored_numbers
from latentpath_builder.scorecard import fill
from latentpath_builder.scripts import read_script
from latentpath_builder.stored_claims import stored_claims

_PARAGRAPH = '''# Text, with numbers from this page
from latentpath.book import paragraph

paragraph(r"""
{}
""")'''
_HOW_TO_RUN = (
    "> **Run → Run All Cells** draws this page. Click a folded cell to see or change its code. A "
    'changed experiment runs anew, which can take hours, so set `level = "quick"` first. '
    "[More on these notebooks]({})."
)
_FOLDED = {"jupyter": {"source_hidden": True}, "cellView": "form"}  # the second is Colab's
_FOR_THE_SITE_ALONE = re.compile(r'<source [^>]*>| data-chart="[^"]*"')


def from_sources(root: Path) -> dict[str, bytes]:
    """By file name. Nothing has run, and the prose has the book's numbers."""
    chapters = find_chapters(root)
    claims = [claim for paper in chapters for claim in stored_claims(root, paper) or []]
    scripts = itertools.chain(*chapters.values())
    pages = {source: (read_script(source), stored_numbers(source)) for source in scripts}
    for file in sorted(root.glob("book/**/*.md")):
        pages[file] = _of_prose(fill(file.read_text(encoding="utf-8"), claims)), {}
    return _for_readers(root, pages, None)


def from_stage(stage: Path, host: Host | None) -> dict[str, bytes]:
    """By file name, with the outputs of the build that ran them."""
    pages = {}
    for file in stage.glob("notebooks/*/*.ipynb"):
        notebook = nbformat.read(file, as_version=4)
        pages[file] = notebook, quoted_numbers(notebook)
    for file in [*stage.glob("book/**/*.md"), *stage.glob("notebooks/*/*.md")]:
        pages[file] = _of_prose(file.read_text(encoding="utf-8")), {}
    return _for_readers(stage, pages, host)


def _of_prose(text: str) -> Any:
    return new_notebook(cells=[new_markdown_cell(text)])


def _for_readers(root: Path, pages: Mapping[Path, Any], host: Host | None) -> dict[str, bytes]:
    references, files = References(root / "book/references.bib"), {}
    for file, (notebook, numbers) in pages.items():
        page = file.relative_to(root).with_suffix("").as_posix()
        whole = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
        prose = Prose(root, page, whole, references, host.site if host else None)
        cells = list(_cells(notebook.cells, prose, numbers, host))
        for number, cell in enumerate(cells):  # the same source must give the same bytes
            cell.id = cell.id if cell.id.startswith(CELL) else f"text-{number}"
        made = new_notebook(cells=cells, metadata={"kernelspec": ORDINARY_KERNEL})
        files[f"{page}.ipynb"] = (nbformat.writes(made) + "\n").encode()
    return files


def _cells(
    cells: list[Any], prose: Prose, numbers: Mapping[str, str], host: Host | None
) -> Iterator[Any]:
    if host and any(cell.cell_type == "code" for cell in cells):
        yield new_code_cell(host.first_cell())
    for number, cell in enumerate(cells):
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "markdown":
            yield from _text_cells(prose.plain(cell.source), numbers)
            continue
        if "parameters" in tags:
            manual = prose.address(prose.from_root("book/manual/notebooks"))
            yield new_markdown_cell(_HOW_TO_RUN.format(manual))
        looks: dict[str, Any] = {"tags": tags} | (_FOLDED if "hide-input" in tags else {})
        if "hide-cell" in tags:
            hidden = {"source_hidden": True, "outputs_hidden": True}
            looks |= _FOLDED | {"jupyter": hidden, "collapsed": True}
            cell.source = f"# Solution\n{cell.source.lstrip()}"
        cell.id, cell.metadata = f"{CELL}{number}", nbformat.from_dict(looks)
        cell.outputs = [
            _plainer(o) for o in cell.outputs if "scrapbook" not in o.get("metadata", {})
        ]
        yield cell


def _text_cells(text: str, numbers: Mapping[str, str]) -> Iterator[Any]:
    """A paragraph that quotes a number becomes a folded cell that shows it."""
    for quotes, blocks in itertools.groupby(text.split("\n\n"), _quotes_a_number):
        part = "\n\n".join(blocks)
        if quotes:
            shown = new_output("display_data", {"text/markdown": as_in_the_book(part, numbers)})
            yield new_code_cell(_PARAGRAPH.format(part), metadata=_FOLDED, outputs=[shown])
        else:
            yield new_markdown_cell(part)


def _quotes_a_number(block: str) -> bool:
    return bool(re.search(r"\{\{ \w+ \}\}", re.sub("`[^`]*`", "", block)))


def _plainer(output: Any) -> Any:
    if "text/html" in output.get("data", {}):
        output.data["text/html"] = _FOR_THE_SITE_ALONE.sub("", output.data["text/html"])
    return output
