"""`latentpath book`: run the chapters, gather their claims, and build the site."""

import importlib.util
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from latentpath.archive import write_whole
from latentpath.book import site
from latentpath.book.claims import Claim
from latentpath.book.scorecard import store_claims, stored_claims
from latentpath.book.session import BUNDLED, Mode, Session, find_root
from latentpath.errors import InputError, check_choice
from latentpath.parallel import Cluster, parallel_map

Report = Callable[[str], None]


def build(
    papers: list[str], mode: Mode, out: Path | None, report: Report, scheduler: str | None = None
) -> Path:
    """Build the site and return its folder. A failure leaves the last site as it was."""
    root = find_root()
    chapters = _chapters(root)
    for paper in papers:
        check_choice("paper", paper, chapters)
    if root == BUNDLED and mode in (Mode.FRESH, Mode.UPDATE):
        raise InputError("Records are rewritten only in a clone of latentpath; run this in one.")
    out = _workshop(root) / "html" if out is None else out.resolve()
    site.check_destination(out)
    _check_tools()
    with Cluster(scheduler):  # a wrong address should fail before any page runs
        stage = _workshop(root) / f"stage-{mode}"
    site.stage_prose(root, stage)

    def chapter(paper: str) -> list[Claim]:
        if paper in papers or not papers:
            return _run_chapter(root, paper, mode, stage, report, scheduler)
        for source in chapters[paper]:
            site.stage_placeholder(source, stage / source.relative_to(root).with_suffix(".md"))
        return []

    # Redrawing, compiling and most single units use one core. A whole experiment needs them all.
    found = parallel_map(chapter, chapters, 1 if mode in (Mode.FRESH, Mode.UPDATE) else None)
    report("Building the site")
    site.render(stage, [claim for claims in found for claim in claims], out)
    return out


def current_claims(report: Report) -> list[Claim]:
    """The full-size claims: stored ones, unless their chapter changed and must run again."""
    root = find_root()
    claims: list[Claim] = []
    for paper in _chapters(root):
        stored = stored_claims(root, paper)
        if stored is None:
            _check_tools()
            stored = _run_chapter(root, paper, Mode.SHOW, _workshop(root) / "stage-claims", report)
        claims += stored
    return claims


def _workshop(root: Path) -> Path:
    return (Path.cwd() if root == BUNDLED else root) / "_build"


def _chapters(root: Path) -> dict[str, list[Path]]:
    """Notebooks by folder, in the order of the table of contents."""
    contents = (root / "_toc.yml").read_text(encoding="utf-8")
    chapters: dict[str, list[Path]] = {}
    sources = (root / "notebooks").glob("*/*.py")
    for source in sorted(sources, key=lambda s: contents.find(_page(root, s))):
        chapters.setdefault(source.parent.name, []).append(source)
    return chapters


def _page(root: Path, source: Path) -> str:
    return source.relative_to(root).with_suffix("").as_posix()


def _run_chapter(
    root: Path, paper: str, mode: Mode, stage: Path, report: Report, scheduler: str | None = None
) -> list[Claim]:
    from latentpath.book.notebooks import run_notebook  # needs the book extra

    # While this file exists a fresh run is unfinished, and what it has recorded counts as done.
    marker = root / "data/results" / paper / ".unfinished"
    if mode is Mode.FRESH and not marker.is_file():
        write_whole({marker: uuid.uuid4().hex[:8].encode()})
    run = marker.read_text(encoding="utf-8") if mode is Mode.FRESH else ""
    claims: list[Claim] = []
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch) if mode is Mode.QUICK else root / "data/results"
        session = Session(mode, store, run, scheduler=scheduler)
        for source in _chapters(root)[paper]:
            page, started = _page(root, source), time.perf_counter()
            report(f"Running {page}")
            claims += run_notebook(source, stage / f"{page}.ipynb", page, session, report)
            report(f"  {page} done in {time.perf_counter() - started:.0f} s")
    if mode in (Mode.FRESH, Mode.UPDATE):
        store_claims(root, paper, claims)
    if mode is Mode.FRESH:
        marker.unlink()
    return claims


def _check_tools() -> None:
    for module in ("jupyter_book", "jupytext", "papermill", "matplotlib"):
        if importlib.util.find_spec(module) is None:
            raise InputError(f"The book needs {module}: install latentpath with its `book` extra.")
