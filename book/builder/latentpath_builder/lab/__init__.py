"""The book as notebooks that a reader runs: `latentpath lab`, and the site's downloads.

- `notebook`: a page as such a notebook, with `prose` and `citations` in plain Markdown.
- `workspace`: the reader's folder of them. `server`: JupyterLab.
"""

import os
from pathlib import Path

from latentpath.book.session import find_root
from latentpath.runtime.validation import check_choice
from latentpath_builder.chapters import Report
from latentpath_builder.contents import find_chapters, page_name
from latentpath_builder.installation import check_installed, output_folder


def open_lab(
    paper: str | None, folder: Path | None, port: int | None, browser: bool, report: Report
) -> None:
    """Write the notebooks that are missing or have changed, and serve them until interrupted.

    Args:
        paper: the chapter to open, or None for the front page.
        folder: where the reader's notebooks are; `latentpath-lab` by default.
        port: JupyterLab's; by default the first free one from 8888.
        browser: whether to open a browser.
        report: prints a line.
    """
    root = find_root()
    first_page = "book/welcome"
    if paper is not None:
        chapters = find_chapters(root)
        check_choice("paper", paper, chapters)
        first_page = page_name(root, chapters[paper][0])
    check_installed("The lab", "jupyterlab", "jupytext", "ipywidgets", "pybtex")
    from latentpath_builder.lab.notebook import notebooks_from_sources
    from latentpath_builder.lab.server import serve
    from latentpath_builder.lab.workspace import update_workspace

    folder = Path(os.path.realpath(folder or output_folder(root) / "latentpath-lab"))
    for message in update_workspace(folder, notebooks_from_sources(root)):
        report(message)
    serve(root, folder, f"{first_page}.ipynb", port, browser, report)
