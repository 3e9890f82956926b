"""Running one chapter's pages, and checking its records against their witnesses."""

import dataclasses
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from latentpath.book.claims import Claim
from latentpath.book.records import FORMAT, RecordFiles
from latentpath.book.session import RECORDS_FOLDER, BookError, Mode, Session
from latentpath.runtime.archive import write_atomically
from latentpath_builder.contents import find_chapters, page_name
from latentpath_builder.results import DOWNLOADS
from latentpath_builder.stored_claims import store_claims, stored_claims
from latentpath_builder.witness_comparison import unmoved_labels, witness_difference

Report: TypeAlias = Callable[[str], None]  # prints a line of progress
QuickRuns: TypeAlias = dict[str, dict[str, Any]]  # by experiment, the JSON of its quick record


@dataclasses.dataclass(frozen=True)
class Chapter:
    """A folder of pages to run.

    Attributes:
        root: the book's folder.
        paper: the chapter's folder within `notebooks`.
        staging: where the executed notebooks go.
        report: prints a line of progress.
        scheduler: the address of a Dask cluster for full-size units.
    """

    root: Path
    paper: str
    staging: Path
    report: Report
    scheduler: str | None = None

    def run(self, mode: Mode) -> list[Claim]:
        """Run every page in this `mode`, and return their claims."""
        if mode is Mode.QUICK:
            return self._check_witnesses()
        if mode.updates_book:
            return self._update(mode)
        if mode is Mode.VERIFY:
            self._for_witnesses_only()._check_witnesses()
        return self._run_pages(Session(mode, self._store, scheduler=self.scheduler))

    @property
    def _store(self) -> Path:
        return self.root / RECORDS_FOLDER

    def _record(self, name: str) -> RecordFiles:
        return RecordFiles(self._store / self.paper, name)

    def _each_page(self, session: Session) -> Iterator[list[Claim]]:
        """Run one page at a time, and yield its claims."""
        from latentpath_builder.kernels import start_kernel  # these need the book extra
        from latentpath_builder.notebooks import run_page

        sources = find_chapters(self.root)[self.paper]
        # Where an experiment may be timed, no earlier page may have compiled for it.
        share_kernel = session.mode in (Mode.SHOW, Mode.QUICK)
        groups = [sources] if share_kernel else [[source] for source in sources]
        folder = self.staging / "notebooks" / self.paper
        with tempfile.TemporaryDirectory() as reruns:
            downloads = None if session.mode is Mode.QUICK else self.staging / DOWNLOADS
            session = dataclasses.replace(session, reruns=Path(reruns), downloads=downloads)
            for group in groups:
                with start_kernel(self.root, session, folder, self.report) as kernel:
                    for source in group:
                        page, started = page_name(self.root, source), time.perf_counter()
                        self.report(f"Running {page}")
                        target = self.staging / f"{page}.ipynb"
                        claims = run_page(kernel, source, target, page, session.mode.level)
                        self.report(f"  {page} done in {time.perf_counter() - started:.0f} s")
                        yield claims

    def _run_pages(self, session: Session) -> list[Claim]:
        return [claim for claims in self._each_page(session) for claim in claims]

    def _each_quick_page(self) -> Iterator[tuple[list[Claim], QuickRuns]]:
        """Yield each page's claims, and the quick runs of its experiments that have a record.

        They run on this machine even if there is a cluster, whose workers would not be in float64.
        """
        with tempfile.TemporaryDirectory() as store:
            folder = Path(store, self.paper)
            seen: set[str] = set()
            for claims in self._each_page(Session(Mode.QUICK, Path(store))):
                names = sorted({path.stem for path in folder.glob("*.json")} - seen)
                seen.update(names)
                recorded = [name for name in names if self._record(name).about()]
                yield claims, {name: RecordFiles(folder, name).about() for name in recorded}

    def _for_witnesses_only(self) -> "Chapter":
        """Return a copy whose pages stay out of the site, and which reports only on witnesses."""

        def report(line: str) -> None:
            if "witness" in line:
                self.report(line)

        staging = self.staging.with_name("stage-witnesses")
        return dataclasses.replace(self, staging=staging, report=report)

    def _check_witnesses(self) -> list[Claim]:
        """Run the quick level, stop at the first witness that has moved, and return the claims."""
        # An edit to a notebook is meant to change its results, and `book` refuses a stale record.
        edited = stored_claims(self.root, self.paper) is None
        update = f"`latentpath book {self.paper} --update`"
        claims: list[Claim] = []
        matched = recorded = 0
        for page_claims, quick_runs in self._each_quick_page():
            claims += page_claims
            recorded += len(quick_runs)
            for name, quick in quick_runs.items():
                if "witness" not in quick:
                    self.report(f"  {name}: witness NOT checked; run `latentpath data fetch`")
                elif "witness" not in self._record(name).about():
                    self.report(f"  {name}: no witness, so NOT checked; {update} adds one")
                elif not (difference := self._difference(name, quick)):
                    matched += 1
                elif edited:
                    self.report(f"  {name}: witness moved in an edited chapter; run {update}")
                else:
                    raise BookError(
                        f"The witness of {self.paper}/{name} has moved: {difference}. The code "
                        f"under that record has changed. If that is on purpose, run {update}."
                    )
        if recorded:
            self.report(f"{self.paper}: {matched} of {recorded} records match their witnesses")
        return claims

    def _difference(self, name: str, quick: dict[str, Any]) -> str | None:
        """Return how a quick run differs from its record's witness, or None if it does not."""
        stored = self._record(name).about().get("witness")
        if stored is None:
            return "it has none"
        return witness_difference(stored, quick["witness"], quick["slack"])

    def _compute_witnesses(self) -> QuickRuns:
        """Return the quick run of each experiment that has a record and the data for a witness."""
        self.report(f"Running the witnesses of {self.paper}")
        quick_runs: QuickRuns = {}
        if any((self._store / self.paper).glob("*.json")):
            for _, page_runs in self._for_witnesses_only()._each_quick_page():
                quick_runs |= page_runs
        return {name: quick for name, quick in quick_runs.items() if "witness" in quick}

    def _moved(self, quick_runs: QuickRuns) -> list[str]:
        return [name for name, quick in quick_runs.items() if self._difference(name, quick)]

    def _update(self, mode: Mode) -> list[Claim]:
        """Bring the chapter's records, witnesses, stored outputs and claims up to date."""
        from latentpath_builder.outputs import store_outputs  # these need the book extra
        from latentpath_builder.result_outputs import store_results

        run = uuid.uuid4().hex[:8]
        # This file names a fresh run until it ends, so that after an interruption it can resume.
        unfinished = self._store / self.paper / ".unfinished"
        if mode is Mode.FRESH and unfinished.is_file():
            run = unfinished.read_text(encoding="utf-8")
        elif mode is Mode.FRESH:
            write_atomically({unfinished: run.encode()})
        session = Session(mode, self._store, run, self.scheduler)

        if mode is Mode.REFACTORED:
            quick_runs = self._compute_witnesses()
            to_keep = tuple(sorted(quick_runs.keys() - self._moved(quick_runs)))
            claims = self._run_pages(dataclasses.replace(session, to_keep=to_keep))
        else:
            claims = self._run_pages(session)
            quick_runs = self._compute_witnesses()

        # A record gets a new witness only if today's code has made it, or has reproduced it.
        to_confirm = {}
        for name in self._moved(quick_runs):
            about, quick = self._record(name).about(), quick_runs[name]
            if about["run"] != run:
                stored = about.get("witness", {})
                to_confirm[name] = unmoved_labels(stored, quick["witness"], quick["slack"])
        if to_confirm:
            self.report(f"Confirming at full size: {', '.join(to_confirm)}")
            claims = self._run_pages(dataclasses.replace(session, to_confirm=to_confirm))
        for name in self._moved(quick_runs):
            self._record(name).amend(format=FORMAT, witness=quick_runs[name]["witness"])

        chapter = Path("notebooks", self.paper)
        store_outputs(self.root / chapter, self.staging / chapter)
        store_results(self.root / chapter, self.staging / chapter)
        store_claims(self.root, self.paper, claims)
        if mode is Mode.FRESH:
            unfinished.unlink()
        return claims
