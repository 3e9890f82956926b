"""From executed notebooks and prose to the HTML site, by Jupyter Book."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from latentpath.book.claims import Claim
from latentpath.book.session import RECORDS_FOLDER, BookError
from latentpath.report.charts import CHARTS_SCRIPT, plotly_script
from latentpath.runtime.archive import write_atomically
from latentpath_builder.contents import chapter_titles
from latentpath_builder.figure_index import insert_index
from latentpath_builder.hosting import add_launch_buttons, find_repository
from latentpath_builder.scorecard import insert_claims
from latentpath_builder.site_folders import CONFIG_FILES, publish

# `jupyter-book`, in this Python, and collecting garbage less often.
_JUPYTER_BOOK = (
    "import gc; gc.set_threshold(50_000); from jupyter_book.cli.main import main; main()"
)
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def copy_prose(root: Path, staging: Path) -> None:
    """Copy all that the site needs, apart from notebooks, from the book's `root` to `staging`."""
    for name in CONFIG_FILES:
        shutil.copy(root / name, staging)
    shutil.copytree(
        root / "book", staging / "book", ignore=shutil.ignore_patterns("latentpath_builder")
    )
    for image in root.glob(f"{RECORDS_FOLDER}/*/*.png"):  # prose may show a recorded figure
        folder = staging / image.parent.relative_to(root)
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(image, folder)
    static = staging / "book/_static"
    static.mkdir(exist_ok=True)
    for script in (CHARTS_SCRIPT, plotly_script()):
        shutil.copy(script, static)


def write_placeholder(source: Path, target: Path) -> None:
    """Write a page with only the title of `source`, so that links to it still work."""
    title = re.search(r"^# # (.*)", source.read_text(encoding="utf-8"), re.MULTILINE)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(
        f"# {title[1] if title else source.stem}\n\n"
        "This page was not part of this build. `latentpath book` builds every page.\n",
        encoding="utf-8",
    )


def render(staging: Path, claims: list[Claim], out: Path) -> None:
    """Make the site from the prose and executed notebooks in `staging`, and publish it to `out`."""
    from latentpath_builder.lab.notebook import notebooks_from_build  # these need the book extra
    from latentpath_builder.notebooks import merge_folded_cells
    from latentpath_builder.result_outputs import add_links

    notebooks, titles = sorted(staging.glob("notebooks/*/*.ipynb")), chapter_titles(staging)
    results: dict[str, list[Any]] = {}
    for notebook in notebooks:
        results.setdefault(notebook.parent.name, []).extend(add_links(notebook, staging))
    for page in staging.glob("book/*.md"):
        text = insert_claims(page.read_text(encoding="utf-8"), claims, titles)
        page.write_text(insert_index(text, staging, claims, results), encoding="utf-8")
    repository = find_repository(staging)
    # What the download buttons give, and what Colab and Binder open.
    downloads = notebooks_from_build(staging, repository)
    if repository:
        add_launch_buttons(staging, repository)
        downloads |= repository.binder_files()
    for notebook in notebooks:
        merge_folded_cells(notebook)
    _run_jupyter_book(staging)
    built = staging / "_build/html"
    write_atomically({built / "_sources" / name: content for name, content in downloads.items()})
    publish(built, out)


def _run_jupyter_book(staging: Path) -> None:
    """Any warning fails the build."""
    command = [sys.executable, "-c", _JUPYTER_BOOK, "build", str(staging)]
    command += ["--warningiserror", "--keep-going", "--quiet"]
    run = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if run.returncode:
        log = staging / "sphinx.log"
        log.write_text(run.stdout + run.stderr, encoding="utf-8")
        lines = _TERMINAL_COLOUR.sub("", run.stderr).replace(f"{staging}/", "").splitlines()
        problems = [line for line in lines if re.search("WARNING|ERROR|CRITICAL", line)]
        first = "".join(problems[:1] or lines[-1:])
        raise BookError(f"Sphinx failed: {first} (its whole output is in {log})")
