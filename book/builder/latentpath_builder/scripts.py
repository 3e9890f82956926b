"""Reading a page's jupytext script as a notebook."""

from pathlib import Path

import jupytext
import nbformat
from nbformat import NotebookNode

from latentpath.book.chapter_modules import imported_sources, search_path
from latentpath_builder.kernels import DEFAULT_KERNEL

LISTING_TAG = "module-listing"
_LISTING_INTRO = """## Code that this page imports

These files are in the book's folder `notebooks`, which a page imports as `latentpath.chapters`."""
# Raw HTML around Markdown, which folds in the site, in JupyterLab and in Colab alike.
_LISTING = """<details class="module"><summary>{name}</summary>

````python
{source}
````

</details>"""


def read_script(source: Path) -> NotebookNode:
    """Return a page as a notebook, ending with a folded listing of any chapter modules it uses."""
    script = source.read_text(encoding="utf-8")
    notebook = jupytext.reads(script, fmt="py:percent")
    notebook.metadata = nbformat.from_dict({"kernelspec": DEFAULT_KERNEL})
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.source = cell.source.rstrip()
    if modules := imported_sources(script, [source.parents[1], *search_path()]):
        listings = [_LISTING.format(name=name, source=modules[name].strip()) for name in modules]
        text = "\n\n".join([_LISTING_INTRO, *listings])
        notebook.cells.append(nbformat.v4.new_markdown_cell(text, metadata={"tags": [LISTING_TAG]}))
    return notebook
