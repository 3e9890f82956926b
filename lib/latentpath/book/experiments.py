"""An experiment: a notebook function, run in units, whose result is recorded."""

import dataclasses
import functools
import inspect
import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentpath.book.comparison import difference
from latentpath.book.fingerprint import plain, source_hash
from latentpath.book.machine import describe_machine, same_arithmetic
from latentpath.book.records import Content, Record, Shelf, as_stored
from latentpath.book.session import BookError, Mode, Session
from latentpath.book.style import png, use_style
from latentpath.book.units import covering_units
from latentpath.book.witnesses import Slack, digest, drawn_numbers
from latentpath.datasets import load
from latentpath.datasets.registry import entry
from latentpath.datasets.stand_ins import STAND_INS
from latentpath.errors import heard_warnings
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.cluster import Cluster
from latentpath.runtime.validation import check_count


@dataclasses.dataclass(frozen=True)
class Plan:
    """An experiment as its notebook declares it; `Page.experiment` explains the fields."""

    function: Callable[..., Any]
    settings: dict[str, Any]
    units: int | Sequence[int]
    seed: int
    data: Mapping[str, str]
    noise: Mapping[str, float]
    timings: tuple[str, ...]
    slack: Slack = 0.0

    @property
    def numbers(self) -> Sequence[int]:
        if isinstance(self.units, Sequence):
            return self.units
        return range(check_count("units", self.units))


class Experiment:
    """The result of an experiment, and where it came from.

    Attributes:
        settings: the keywords that the function was given at this level.
    """

    def __init__(
        self, plan: Plan, paper: str, level: str, session: Session, after_stand_in: bool = False
    ) -> None:
        self.name, self.settings = plan.function.__name__, plan.settings
        self._plan, self._paper, self._level, self._session = plan, paper, level, session
        self._shelf = Shelf(session.store / paper, self.name)
        self.stand_ins = {
            name: STAND_INS[name]
            for name in plan.data.values()
            if level == "quick" and name in STAND_INS and entry(name).status == "absent"
        }
        # An experiment may use the result of an earlier one, and so feel its stand-in.
        self._is_witness = session.mode is Mode.QUICK and not (after_stand_in or self.stand_ins)
        self.identity = {
            "level": level,
            "settings": plain({**plan.settings, "units": plan.units}),
            "seed": plan.seed,
            "source": source_hash(plan.function),
            "data": {
                name: "stand-in" if name in self.stand_ins else entry(name).sha256
                for name in plan.data.values()
            },
        }
        self._record, self._computed = self._obtain()
        if session.mode is Mode.VERIFY and (problem := self._rerun()):
            raise BookError(
                f"{problem}. If the library changed on purpose, delete {self.name}.json and run "
                f"`latentpath book {self._paper} --update`."
            )

    @property
    def table(self) -> pd.DataFrame:
        """The units' tables, one under another, with the number of each in the column `unit`."""
        if not isinstance(self._record.content, pd.DataFrame):
            raise BookError(f"{self.name} returns a figure; show it with page.figure.")
        return self._record.content.copy()

    @property
    def image(self) -> bytes:
        if not isinstance(self._record.content, bytes):
            raise BookError(f"{self.name} returns a table; draw a figure from its .table.")
        return self._record.content

    def redrawn(self) -> Figure | None:
        """The figure of an experiment that returns one, drawn anew; None without its data."""
        names = self._plan.data.values()
        if any(entry(name).status == "absent" and name not in self.stand_ins for name in names):
            return None
        return self._plan.function(**self._arguments(0), **self.settings)

    @property
    def about(self) -> dict[str, Any]:
        """The record's `commit`, `hardware`, `versions`, `seconds` and `warnings`."""
        return dict(self._record.about)

    @property
    def origin(self) -> str:
        how = "computed in this build" if self._computed else "from a record"
        notes = [f"{how} at level {self._level}"]
        notes += [
            f"on stand-in data ({stand_in.about}; for the real file run "
            f"“latentpath data fetch {name}”)"
            for name, stand_in in self.stand_ins.items()
        ]
        return ", ".join(notes)

    def _obtain(self) -> tuple[Record, bool]:
        if self.name in self._session.unmoved:
            self._shelf.adopt_source(self.identity)
        mode, found = self._session.mode, self._shelf.read(self.identity)
        if isinstance(found, Record) and self._usable(found):
            self._record = found
            if self.name not in self._session.doubted or not (problem := self._rerun()):
                return found, mode is Mode.QUICK  # whose store an earlier page has just filled
            self._session.report(f"{problem}, so it is recorded again")
        if mode in (Mode.SHOW, Mode.VERIFY):
            raise BookError(
                f"The experiment {self.name} cannot be shown: {found}. Run `latentpath book "
                f"{self._paper} --update` to record it."
            )
        record = self._compute()
        if mode.writes:
            self._shelf.write(record)
            self._shelf.forget_units()
        return record, True

    def _usable(self, found: Record | str) -> bool:
        return isinstance(found, Record) and (
            self._session.mode is not Mode.FRESH or found.about["run"] == self._session.run
        )

    def _compute(self) -> Record:
        plan, session, last = self._plan, self._session, max(self._plan.numbers)
        self._inputs  # noqa: B018 (an absent file should stop us before any thread starts)

        def finish(number: int) -> Record:
            shelf = self._shelf.unit(number)
            record = shelf.read(self.identity) if session.mode.writes else "unwritten"
            if not (isinstance(record, Record) and self._usable(record)):
                record = self._run(number, cluster)
                if session.mode.writes:
                    shelf.write(record)
                seconds = record.about["seconds"][0]
                session.report(f"{self.name}: unit {number + 1} of {last + 1}, {seconds:.0f} s")
            bar.update()
            return record

        # Whatever is being timed gets this machine to itself.
        scheduler = None if plan.timings else session.scheduler
        with progress_bar(self.name, len(plan.numbers)) as bar, Cluster(scheduler) as cluster:
            units = parallel_map(finish, plan.numbers, 1 if plan.timings else cluster.workers)
        tables = [unit.content for unit in units if isinstance(unit.content, pd.DataFrame)]
        content = as_stored(pd.concat(tables)) if tables else units[0].content
        seconds = [unit.about["seconds"][0] for unit in units]
        warnings = list(dict.fromkeys(text for unit in units for text in unit.about["warnings"]))
        machine = {key: units[-1].about[key] for key in describe_machine()}
        # A run that resumed elsewhere, or used a cluster, repeats exactly on no single machine.
        machine["hardware"] = " and ".join(dict.fromkeys(u.about["hardware"] for u in units))
        about = self._about(seconds, warnings, machine)
        if self._is_witness:
            groups = {name: row for unit in units for name, row in unit.about["witness"].items()}
            about |= {"witness": groups, "slack": plan.slack}
        return Record(content, about)

    def _arguments(self, unit: int) -> dict[str, Any]:
        stream = np.random.SeedSequence([self._plan.seed, zlib.crc32(self.name.encode()), unit])
        offered = {"unit": unit, "seed": int(stream.generate_state(1)[0])}
        wanted = inspect.signature(self._plan.function).parameters
        given = {name: value for name, value in offered.items() if name in wanted}
        return given | {name: series.copy() for name, series in self._inputs.items()}

    def _run(self, unit: int, cluster: Cluster) -> Record:
        content, numbers, seconds, heard, machine = cluster.run(
            _perform, self._plan, unit, self._arguments(unit)
        )
        about = self._about([seconds], heard, machine)
        if self._is_witness:
            about["witness"] = digest(numbers, self._plan.timings, self._plan.slack)
        return Record(content, about)

    def _about(self, seconds: list[float], warnings: list[str], machine: Any) -> dict[str, Any]:
        facts = {"identity": self.identity, "run": self._session.run}
        return {**facts, "seconds": seconds, "warnings": warnings, **machine}

    @functools.cached_property
    def _inputs(self) -> dict[str, pd.Series]:
        return {
            argument: self.stand_ins[name].load() if name in self.stand_ins else load(name)
            for argument, name in self._plan.data.items()
        }

    def _rerun(self) -> str | None:
        """How full-size units that reach every method and model differ from the record, if so."""
        if not self._session.is_first_rerun(self.name):
            return None
        recorded, about = self._record.content, self._record.about
        noise = {} if same_arithmetic(about) else self._plan.noise
        parts: dict[int, Content] = {0: recorded}
        if isinstance(recorded, pd.DataFrame):
            seconds = dict(zip(self._plan.numbers, about["seconds"], strict=True))
            parts = {u: recorded[recorded["unit"] == u] for u in covering_units(recorded, seconds)}
        started = time.perf_counter()
        reruns = parallel_map(
            lambda unit: self._run(unit, Cluster(None)), parts, 1 if self._plan.timings else None
        )
        for (unit, part), rerun in zip(parts.items(), reruns, strict=True):
            if problem := difference(part, rerun.content, self._plan.timings, noise):
                return f"Unit {unit} of {self.name} no longer matches its record: {problem}"
        self._session.report(
            f"{self.name}: verified{' within Monte Carlo error' * bool(noise)} by {len(parts)} of "
            f"{len(about['seconds'])} units, {time.perf_counter() - started:.0f} s"
        )
        return None


def _perform(plan: Plan, unit: int, inputs: dict[str, Any]) -> tuple[Any, ...]:
    """One unit, wherever it runs: its content, the numbers in that, and how the run went."""
    use_style()
    started = time.perf_counter()
    with heard_warnings(repeat=False) as heard:
        result = plan.function(**inputs, **plan.settings)
    facts = round(time.perf_counter() - started, 1), heard, describe_machine()
    if isinstance(result, Figure) and plan.units == 1:
        numbers = drawn_numbers(result)
        return png(result), numbers, *facts
    if not isinstance(result, pd.DataFrame):
        raise BookError(
            f"{plan.function.__name__} must return a DataFrame, or a Figure from its only unit, "
            f"not {type(result).__name__}."
        )
    table = result.reset_index(drop=not any(result.index.names))
    table = table.assign(unit=unit)[["unit", *table.columns.drop("unit", errors="ignore")]]
    stored = as_stored(table)
    return stored, stored, *facts
