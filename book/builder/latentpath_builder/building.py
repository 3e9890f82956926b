"""`latentpath book`: run the chapters, gather their claims, and build the site."""

import os
from pathlib import Path

from latentpath.book.claims import Claim
from latentpath.book.session import BUNDLED, Mode, check_installed, find_root, writable_home
from latentpath.errors import InputError
from latentpath.parallel import parallel_map
from latentpath.runtime.cluster import Cluster
from latentpath.runtime.validation import check_choice
from latentpath_builder import site
from latentpath_builder.chapters import Chapter, Report, find_chapters
from latentpath_builder.hosting import host_of
from latentpath_builder.site_folders import check_destination, emptied_stage
from latentpath_builder.stored_claims import stored_claims


def build(
    papers: list[str], mode: Mode, out: Path | None, report: Report, scheduler: str | None = None
) -> Path:
    """Build the site and return its folder. A failure leaves the last site as it was."""
    root = find_root()
    chapters = find_chapters(root)
    for paper in papers:
        check_choice("paper", paper, chapters)
    if root == BUNDLED and mode.records:
        raise InputError("Records are rewritten only in a clone of latentpath; run this in one.")
    out = Path(os.path.realpath(_workshop(root) / "html" if out is None else out))
    if any(
        p.match("stage-*") and p.parent == _workshop(root).resolve() for p in (out, *out.parents)
    ):
        raise InputError(f"Each build empties {out}; give --out another folder.")
    check_destination(out)
    _check_tools()
    host_of(root)  # a wrong address should fail before any page runs
    with Cluster(scheduler):  # as should this one
        stage = _workshop(root) / f"stage-{mode}"

    def chapter(paper: str) -> list[Claim]:
        if paper in papers or not papers:
            return Chapter(root, paper, stage, report, scheduler).run(mode)
        for source in chapters[paper]:
            site.stage_placeholder(source, stage / source.relative_to(root).with_suffix(".md"))
        return []

    # Redrawing, compiling and most single units use one core. A whole experiment needs them all.
    workers = 1 if mode.records else None
    longest_first = sorted(chapters, key=lambda paper: -len(chapters[paper]))
    order = [*chapters] if workers else longest_first  # so that the cores finish together
    with emptied_stage(stage):
        site.stage_prose(root, stage)
        found = dict(zip(order, parallel_map(chapter, order, workers), strict=True))
        report("Building the site")
        site.render(stage, [claim for paper in chapters for claim in found[paper]], out)
    return out


def current_claims(report: Report) -> list[Claim]:
    """The full-size claims: stored ones, unless their chapter changed and must run again."""
    root = find_root()
    claims: list[Claim] = []
    for paper in find_chapters(root):
        stored = stored_claims(root, paper)
        if stored is None:
            _check_tools()
            stored = Chapter(root, paper, _workshop(root) / "stage-claims", report).run(Mode.SHOW)
        claims += stored
    return claims


def _workshop(root: Path) -> Path:
    return writable_home(root) / "_build"


def _check_tools() -> None:
    check_installed("The book", "jupyter_book", "jupytext", "papermill", "matplotlib")
