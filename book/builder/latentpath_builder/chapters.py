"""Running one chapter's pages, and holding its records to their witnesses."""

import dataclasses
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from latentpath.book.claims import Claim
from latentpath.book.records import Shelf
from latentpath.book.session import BookError, Mode, Session
from latentpath.runtime.archive import write_atomically
from latentpath_builder.stored_claims import store_claims, stored_claims

Report = Callable[[str], None]


def find_chapters(root: Path) -> dict[str, list[Path]]:
    """Notebooks by folder, in the order of the table of contents."""
    contents = (root / "_toc.yml").read_text(encoding="utf-8") + "\n"
    chapters: dict[str, list[Path]] = {}
    sources = (root / "notebooks").glob("*/*.py")
    for source in sorted(sources, key=lambda s: contents.find(_page(root, s) + "\n")):
        chapters.setdefault(source.parent.name, []).append(source)
    return chapters


@dataclasses.dataclass(frozen=True)
class Chapter:
    """A folder of notebooks, which run into `stage`."""

    root: Path
    paper: str
    stage: Path
    report: Report
    scheduler: str | None = None

    def run(self, mode: Mode) -> list[Claim]:
        if mode is Mode.QUICK:
            return self._check_witnesses()
        if mode.writes:
            return self._record(mode)
        if mode is Mode.VERIFY:
            self._aside()._check_witnesses()
        return self._all_pages(Session(mode, self._store, scheduler=self.scheduler))

    @property
    def _store(self) -> Path:
        return self.root / "data/results"

    def _shelf(self, name: str) -> Shelf:
        return Shelf(self._store / self.paper, name)

    def _aside(self) -> "Chapter":
        """For a quick run whose pages are not wanted."""
        stage = self.stage.with_name("stage-witnesses")
        return dataclasses.replace(self, stage=stage, report=self._report_witnesses)

    def _report_witnesses(self, line: str) -> None:
        if "witness" in line:
            self.report(line)

    def _pages(self, session: Session) -> Iterator[list[Claim]]:
        from latentpath_builder.kernels import running_kernel  # needs the book extra
        from latentpath_builder.notebooks import run_in

        sources = find_chapters(self.root)[self.paper]
        # Where an experiment may be timed, no earlier page may have compiled for it.
        together = session.mode in (Mode.SHOW, Mode.QUICK)
        with tempfile.TemporaryDirectory() as rerun:
            session = dataclasses.replace(session, rerun=Path(rerun))
            for group in [sources] if together else [[source] for source in sources]:
                folder = self.stage / "notebooks" / self.paper
                with running_kernel(session, folder, self.report) as kernel:
                    for source in group:
                        page, started = _page(self.root, source), time.perf_counter()
                        self.report(f"Running {page}")
                        target = self.stage / f"{page}.ipynb"
                        claims = run_in(kernel, source, target, page, session.mode.level)
                        self.report(f"  {page} done in {time.perf_counter() - started:.0f} s")
                        yield claims

    def _all_pages(self, session: Session) -> list[Claim]:
        return [claim for claims in self._pages(session) for claim in claims]

    def _quick_pages(self) -> Iterator[tuple[list[Claim], dict[str, dict[str, Any]]]]:
        """Each page's claims, and the quick records of those experiments that have a full one.

        They run here even beside a cluster, whose workers would not be in float64.
        """
        with tempfile.TemporaryDirectory() as scratch:
            folder, seen = Path(scratch, self.paper), set[str]()
            for claims in self._pages(Session(Mode.QUICK, Path(scratch))):
                names = sorted({path.stem for path in folder.glob("*.json")} - seen)
                seen.update(names)
                yield claims, {n: Shelf(folder, n).about() for n in names if self._shelf(n).about()}

    def _check_witnesses(self) -> list[Claim]:
        # An edit to a notebook is meant to move its results, and `book` refuses a stale record.
        edited = stored_claims(self.root, self.paper) is None
        remedy = f"`latentpath book {self.paper} --update`"
        claims, matched, recorded = list[Claim](), 0, 0
        for found, quick_records in self._quick_pages():
            claims += found
            for name, quick in quick_records.items():
                recorded += 1
                if "witness" not in quick:
                    self.report(f"  {name}: witness NOT checked; run `latentpath data fetch`")
                elif "witness" not in self._shelf(name).about():
                    self.report(f"  {name}: no witness, so NOT checked; {remedy} adds one")
                elif not (moved := self._movement(name, quick)):
                    matched += 1
                elif edited:
                    self.report(f"  {name}: witness moved in an edited chapter; run {remedy}")
                else:
                    raise BookError(
                        f"The witness of {self.paper}/{name} has moved: {moved}. The code under "
                        f"that record has changed. If that is on purpose, run {remedy}."
                    )
        if recorded:
            self.report(f"{self.paper}: {matched} of {recorded} records match their witnesses")
        return claims

    def _movement(self, name: str, quick: dict[str, Any]) -> str | None:
        from latentpath.book.witnesses import movement  # Matplotlib is slow to import

        stored = self._shelf(name).about().get("witness")
        return (
            "it has none" if stored is None else movement(stored, quick["witness"], quick["slack"])
        )

    def _witnesses(self) -> dict[str, dict[str, Any]]:
        """By name, the quick record of each experiment that has a full one."""
        self.report(f"Running the witnesses of {self.paper}")
        recorded = any((self._store / self.paper).glob("*.json"))
        pages = self._aside()._quick_pages() if recorded else []
        return {n: about for _, found in pages for n, about in found.items() if "witness" in about}

    def _record(self, mode: Mode) -> list[Claim]:
        from latentpath_builder.outputs import store_outputs  # needs the book extra

        # While this file exists a fresh run is unfinished, and what it has recorded counts as done.
        marker, run = self._store / self.paper / ".unfinished", uuid.uuid4().hex[:8]
        if mode is Mode.FRESH and not marker.is_file():
            write_atomically({marker: run.encode()})
        run = marker.read_text(encoding="utf-8") if mode is Mode.FRESH else run
        session = Session(mode, self._store, run, scheduler=self.scheduler)
        if mode is Mode.REFACTORED:
            quick = self._witnesses()
            unmoved = tuple(name for name in quick if not self._movement(name, quick[name]))
            claims = self._all_pages(dataclasses.replace(session, unmoved=unmoved))
        else:
            claims = self._all_pages(session)
            quick = self._witnesses()
        # A witness vouches only for a record that the same code has made or confirmed.
        moved = [name for name in quick if self._movement(name, quick[name])]
        if doubted := tuple(name for name in moved if self._shelf(name).about()["run"] != run):
            self.report(f"Confirming at full size: {', '.join(doubted)}")
            claims = self._all_pages(dataclasses.replace(session, doubted=doubted))
        for name in quick:
            if self._movement(name, quick[name]):
                self._shelf(name).set_witness(quick[name]["witness"])
        store_outputs(self.root / "notebooks" / self.paper, self.stage / "notebooks" / self.paper)
        store_claims(self.root, self.paper, claims)
        if mode is Mode.FRESH:
            marker.unlink()
        return claims


def _page(root: Path, source: Path) -> str:
    return source.relative_to(root).with_suffix("").as_posix()
