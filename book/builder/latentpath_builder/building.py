"""`latentpath book`: run the chapters, gather their claims, and build the site."""

import os
from pathlib import Path

from latentpath.book.claims import Claim
from latentpath.book.session import BUNDLED_ROOT, LEVELS, Mode, find_root
from latentpath.errors import InputError
from latentpath.parallel import parallel_map
from latentpath.runtime.cluster import Cluster
from latentpath.runtime.validation import check_choice
from latentpath_builder import site
from latentpath_builder.chapters import Chapter, Report
from latentpath_builder.contents import find_chapters
from latentpath_builder.hosting import find_repository
from latentpath_builder.installation import check_installed, output_folder
from latentpath_builder.site_folders import check_destination, empty_staging_folder
from latentpath_builder.stored_claims import stored_claims


def choose_mode(level: str, *, fresh: bool, update: bool, refactored: bool, verify: bool) -> Mode:
    """Return the mode that these flags of `latentpath book` ask for."""
    check_choice("level", level, LEVELS)
    requested = {
        Mode.QUICK: level == "quick",
        Mode.FRESH: fresh and level == "paper",  # a quick build is always fresh
        Mode.UPDATE: update and not refactored,
        Mode.REFACTORED: refactored,
        Mode.VERIFY: verify,
    }
    modes = [mode for mode, wanted in requested.items() if wanted]
    if len(modes) > 1:
        raise InputError("Choose only one of --level quick, --fresh, --update and --verify.")
    return modes[0] if modes else Mode.SHOW


def build(
    papers: list[str], mode: Mode, out: Path | None, report: Report, scheduler: str | None = None
) -> Path:
    """Build the site. A failure leaves the last site as it was.

    Args:
        papers: the chapters to run, or none for all. The others get placeholder pages.
        mode: what to do with their records.
        out: the site's folder; `_build/html` by default.
        report: prints a line of progress.
        scheduler: the address of a Dask cluster for the experiments.

    Returns:
        The site's folder.
    """
    root = find_root()
    chapters = find_chapters(root)
    build_folder = output_folder(root) / "_build"
    staging = build_folder / f"stage-{mode}"
    out = Path(os.path.realpath(out or build_folder / "html"))

    # Every mistake should fail before any page runs.
    for paper in papers:
        check_choice("paper", paper, chapters)
    if root == BUNDLED_ROOT and mode.updates_book:
        raise InputError("Records are rewritten only in a clone of latentpath; run this in one.")
    for folder in (out, *out.parents):
        if folder.match("stage-*") and folder.parent == build_folder.resolve():
            raise InputError(f"Each build empties {out}; give --out another folder.")
    check_destination(out)
    _check_tools()
    find_repository(root)
    with Cluster(scheduler):
        pass

    def run_chapter(paper: str) -> list[Claim]:
        if paper in papers or not papers:
            return Chapter(root, paper, staging, report, scheduler).run(mode)
        for source in chapters[paper]:
            site.write_placeholder(source, staging / source.relative_to(root).with_suffix(".md"))
        return []

    if mode.updates_book:  # a full-size experiment needs all the cores
        order, workers = list(chapters), 1
    else:  # a chapter uses about one core; starting the longest first evens out the load
        order, workers = sorted(chapters, key=lambda paper: -len(chapters[paper])), None
    with empty_staging_folder(staging):
        site.copy_prose(root, staging)
        claims = dict(zip(order, parallel_map(run_chapter, order, workers), strict=True))
        report("Building the site")
        site.render(staging, [claim for paper in chapters for claim in claims[paper]], out)
    return out


def current_claims(report: Report) -> list[Claim]:
    """Return every full-size claim. A chapter whose stored claims are stale is run again."""
    root = find_root()
    staging = output_folder(root) / "_build/stage-claims"
    claims: list[Claim] = []
    for paper in find_chapters(root):
        chapter_claims = stored_claims(root, paper)
        if chapter_claims is None:
            _check_tools()
            chapter_claims = Chapter(root, paper, staging, report).run(Mode.SHOW)
        claims += chapter_claims
    return claims


def _check_tools() -> None:
    check_installed("The book", "jupyter_book", "jupytext", "papermill", "matplotlib")
