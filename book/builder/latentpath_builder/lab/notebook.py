"""Every page as a notebook for a reader, whose prose needs no Sphinx."""

import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from latentpath.book.paragraphs import CELL_ID_PREFIX, NOT_RUN_NOTE, PLACEHOLDER, fill_placeholders
from latentpath_builder.contents import chapter_titles, find_chapters, page_name
from latentpath_builder.figure_index import insert_index
from latentpath_builder.hosting import Repository
from latentpath_builder.kernels import DEFAULT_KERNEL
from latentpath_builder.lab.citations import References
from latentpath_builder.lab.prose import ProseConverter
from latentpath_builder.outputs import quoted_numbers, stored_numbers
from latentpath_builder.results import stored_results
from latentpath_builder.scorecard import insert_claims
from latentpath_builder.scripts import LISTING_TAG, read_script
from latentpath_builder.stored_claims import stored_claims

_PARAGRAPH_CELL = '''# Text, with numbers from this page
from latentpath.book import paragraph

paragraph(r"""
{}
""")'''
_HOW_TO_RUN = (
    "> **Run → Run All Cells** draws this page. Click a folded cell to see or change its code. A "
    'changed experiment runs anew, which can take hours, so set `level = "quick"` first. '
    "[More on these notebooks]({})."
)
_BOOK_RUN_NOTE = "These numbers are from the book's run. Run the page to get your own."
_FOLDED = {"jupyter": {"source_hidden": True}, "cellView": "form"}  # the second is Colab's
_FOLDED_WITH_OUTPUT = {
    "jupyter": {"source_hidden": True, "outputs_hidden": True},
    "cellView": "form",
    "collapsed": True,
}
# Phone layouts, zooming, download links and thumbnails.
_SITE_ONLY_HTML = re.compile(
    r'<source [^>]*>| data-chart="[^"]*"|<span class="downloads">.*?</span>'
    r'|<(a|span) class="thumbnail".*?</\1>'
)


class _Page(NamedTuple):
    cells: list[NotebookNode]
    numbers: Mapping[str, str]  # what its prose quotes, by name


def notebooks_from_sources(root: Path) -> dict[str, bytes]:
    """Return the lab's files by name. Nothing has run, and the prose has the book's numbers."""
    chapters, titles = find_chapters(root), chapter_titles(root)
    claims = [claim for paper in chapters for claim in stored_claims(root, paper) or []]
    results = {
        paper: [(result, None) for result in stored_results(root / "notebooks" / paper)]
        for paper in chapters
    }
    pages = {}
    for source in itertools.chain(*chapters.values()):
        pages[source] = _Page(read_script(source).cells, stored_numbers(source))
    for file in sorted(root.glob("book/**/*.md")):
        text = insert_claims(file.read_text(encoding="utf-8"), claims, titles)
        pages[file] = _Page([new_markdown_cell(insert_index(text, root, claims, results))], {})
    return _as_files(root, pages, None)


def notebooks_from_build(staging: Path, repository: Repository | None) -> dict[str, bytes]:
    """Return the site's downloads by name, with the outputs of the build in `staging`."""
    pages = {}
    for file in staging.glob("notebooks/*/*.ipynb"):
        notebook = nbformat.read(file, as_version=4)
        pages[file] = _Page(notebook.cells, quoted_numbers(notebook))
    for file in [*staging.glob("book/**/*.md"), *staging.glob("notebooks/*/*.md")]:
        pages[file] = _Page([new_markdown_cell(file.read_text(encoding="utf-8"))], {})
    return _as_files(staging, pages, repository)


def _as_files(
    root: Path, pages: Mapping[Path, _Page], repository: Repository | None
) -> dict[str, bytes]:
    references = References(root / "book/references.bib")
    site = repository.site if repository else None
    files = {}
    for file, page in pages.items():
        name = page_name(root, file)
        text = "\n".join(cell.source for cell in page.cells if cell.cell_type == "markdown")
        cells = list(_convert_cells(page, ProseConverter(root, name, text, references, site)))
        if repository and any(cell.cell_type == "code" for cell in page.cells):
            cells.insert(0, new_code_cell(repository.install_cell()))
        for number, cell in enumerate(cells):
            if not cell.id.startswith(CELL_ID_PREFIX):  # the same source must give the same bytes
                cell.id = f"text-{number}"
        notebook = new_notebook(cells=cells, metadata={"kernelspec": DEFAULT_KERNEL})
        files[f"{name}.ipynb"] = (nbformat.writes(notebook) + "\n").encode()
    return files


def _convert_cells(page: _Page, prose: ProseConverter) -> Iterator[NotebookNode]:
    for position, cell in enumerate(page.cells):
        tags = cell.metadata.get("tags", [])
        if LISTING_TAG in tags:
            yield cell
        elif cell.cell_type == "markdown":
            yield from _text_cells(
                prose.convert(_SITE_ONLY_HTML.sub("", cell.source)), page.numbers
            )
        else:
            if "parameters" in tags:
                manual = prose.link_to(prose.relative_name("book/manual/notebooks"))
                yield new_markdown_cell(_HOW_TO_RUN.format(manual))
            yield _code_cell(cell, position, tags)


def _code_cell(cell: NotebookNode, position: int, tags: list[str]) -> NotebookNode:
    """Fold the cell as the site does, and drop the outputs that only the site can use."""
    cell.id = f"{CELL_ID_PREFIX}{position}"
    cell.metadata = nbformat.from_dict({"tags": tags})
    if "hide-cell" in tags:
        cell.metadata.update(_FOLDED_WITH_OUTPUT)
        cell.source = f"# Solution\n{cell.source.lstrip()}"
    elif "hide-input" in tags:
        cell.metadata.update(_FOLDED)
    cell.outputs = [out for out in cell.outputs if "scrapbook" not in out.get("metadata", {})]
    for output in cell.outputs:
        if "text/html" in output.get("data", {}):
            output.data["text/html"] = _SITE_ONLY_HTML.sub("", output.data["text/html"])
    return cell


def _text_cells(text: str, numbers: Mapping[str, str]) -> Iterator[NotebookNode]:
    """A paragraph that quotes a number becomes a folded code cell that shows it."""
    for has_numbers, paragraphs in itertools.groupby(text.split("\n\n"), _quotes_a_number):
        part = "\n\n".join(paragraphs)
        if has_numbers:
            all_known = set(PLACEHOLDER.findall(part)) <= numbers.keys()
            filled = fill_placeholders(part, numbers, _BOOK_RUN_NOTE if all_known else NOT_RUN_NOTE)
            output = new_output("display_data", {"text/markdown": filled})
            yield new_code_cell(_PARAGRAPH_CELL.format(part), metadata=_FOLDED, outputs=[output])
        else:
            yield new_markdown_cell(part)


def _quotes_a_number(paragraph: str) -> bool:
    without_code = re.sub("`[^`]*`", "", paragraph)
    return bool(PLACEHOLDER.search(without_code))
