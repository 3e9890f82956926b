"""The book as notebooks that a reader runs: `latentpath lab`, and the site's downloads."""

import os
from pathlib import Path

from latentpath.book.session import check_installed, find_root, writable_home
from latentpath.runtime.validation import check_choice
from latentpath_builder.chapters import Report, find_chapters

_FOLDER = "latentpath-lab"


def open_lab(
    paper: str | None, folder: Path | None, port: int | None, browser: bool, report: Report
) -> None:
    """Write the notebooks that are missing or have changed, and serve them until interrupted."""
    root = find_root()
    chapters = find_chapters(root)
    first = Path("book/welcome")
    if paper is not None:
        check_choice("paper", paper, chapters)
        first = chapters[paper][0].relative_to(root)
    check_installed("The lab", "jupyterlab", "jupytext", "ipywidgets", "pybtex")
    from latentpath_builder.lab.notebook import from_sources
    from latentpath_builder.lab.server import serve
    from latentpath_builder.lab.workspace import refresh

    folder = Path(os.path.realpath(folder or writable_home(root) / _FOLDER))
    for line in refresh(folder, from_sources(root)):
        report(line)
    serve(folder, first.with_suffix(".ipynb").as_posix(), port, browser, report)
