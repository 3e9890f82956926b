"""An experiment: a notebook's function, whose result is stored as a record.

It runs in *units*: independent calls, each with its own number and seed. Units can run in parallel,
and an interrupted experiment resumes after those that finished.
"""

import dataclasses
import functools
import inspect
import time
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from latentpath.book.chapter_modules import run_on_cluster
from latentpath.book.comparison import first_difference
from latentpath.book.fingerprint import plain, source_hash
from latentpath.book.machine import describe_machine, is_same_machine
from latentpath.book.records import Content, Record, RecordFiles, UnusableRecord, as_stored
from latentpath.book.session import BookError, Mode, Session
from latentpath.book.style import png, use_style
from latentpath.book.units import covering_units, units_with_only
from latentpath.book.witnesses import Slack, plotted_values, witness_of
from latentpath.datasets import load
from latentpath.datasets.registry import entry
from latentpath.datasets.stand_ins import STAND_INS
from latentpath.errors import heard_warnings
from latentpath.parallel import parallel_map, progress_bar
from latentpath.runtime.cluster import Cluster
from latentpath.runtime.validation import check_count

# What a caption says of a result that is not stored, by level.
COMPUTED_AT = {"paper": "Computed by this page.", "quick": "Computed by this page, in a small run."}
_STORED = "Stored result of the full-size run."


@dataclasses.dataclass(frozen=True)
class ExperimentSpec:
    """An experiment as its notebook declares it. `Page.experiment` explains the fields."""

    function: Callable[..., Any]
    settings: dict[str, Any]
    units: int | Sequence[int]
    seed: int
    data: Mapping[str, str]
    noise: Mapping[str, float]
    timings: tuple[str, ...]
    witness_slack: Slack

    @property
    def unit_numbers(self) -> Sequence[int]:
        """The units to run."""
        if isinstance(self.units, Sequence):
            return self.units
        return range(check_count("units", self.units))


class Experiment:
    """The result of an experiment. Making one reads its record, or else computes it.

    Args:
        spec: what to compute.
        paper: the chapter's folder.
        level: "paper" or "quick".
        session: says which records to trust, and whether to write any.
        after_stand_in: an earlier experiment of the page, whose result this one may use, ran on
            stand-in data.

    Attributes:
        name: the function's.
        settings: the keywords that the function was given at this level.
        stand_ins: by name, what replaced each data set that this machine lacks. Quick level only.
        identity: all that the result depends on, apart from the library. A record must match it.
    """

    def __init__(
        self, spec: ExperimentSpec, paper: str, level: str, session: Session, after_stand_in: bool
    ) -> None:
        self.name, self.settings = spec.function.__name__, spec.settings
        self._spec, self._paper, self._level, self._session = spec, paper, level, session
        self._files = RecordFiles(session.store / paper, self.name)
        self.stand_ins = {
            name: STAND_INS[name]
            for name in spec.data.values()
            if level == "quick" and name in STAND_INS and entry(name).status == "absent"
        }
        self._is_witness = session.mode is Mode.QUICK and not (after_stand_in or self.stand_ins)
        self.identity = {
            "level": level,
            "settings": plain({**spec.settings, "units": spec.units}),
            "seed": spec.seed,
            "source": source_hash(spec.function),
            "data": {
                name: "stand-in" if name in self.stand_ins else entry(name).sha256
                for name in spec.data.values()
            },
        }
        stored = self._read_record()
        # A quick build finds only the records that its own earlier pages have computed.
        self._is_stored = stored is not None and session.mode is not Mode.QUICK
        self._record = stored or self._compute()

    @property
    def table(self) -> pd.DataFrame:
        """The units' tables, one under another, with the number of each in the column `unit`."""
        if not isinstance(self._record.content, pd.DataFrame):
            raise BookError(f"{self.name} returns a figure; show it with page.figure.")
        return self._record.content.copy()

    @property
    def image(self) -> bytes:
        """The figure, as a PNG file."""
        if not isinstance(self._record.content, bytes):
            raise BookError(f"{self.name} returns a table; draw a figure from its .table.")
        return self._record.content

    @property
    def about(self) -> dict[str, Any]:
        """The record's `commit`, `hardware`, `versions`, `seconds` and `warnings`."""
        return dict(self._record.about)

    @property
    def origin(self) -> str:
        """How the result was obtained, in sentences for a caption."""
        sentences = [_STORED if self._is_stored else COMPUTED_AT[self._level]]
        sentences += [
            f"It uses stand-in data ({stand_in.about}). For the real file, run "
            f"“latentpath data fetch {name}”."
            for name, stand_in in self.stand_ins.items()
        ]
        return " ".join(sentences)

    def redraw(self) -> Figure | None:
        """Return a new copy of the experiment's figure, or None if this machine lacks its data."""
        needed = set(self._spec.data.values()) - set(self.stand_ins)
        if any(entry(name).status == "absent" for name in needed):
            return None
        return self._spec.function(**self._arguments(0), **self.settings)

    def _read_record(self) -> Record | None:
        """Return the stored record, or None if the experiment must be computed."""
        session = self._session
        update = f"`latentpath book {self._paper} --update`"
        if self.name in session.to_keep:
            self._accept_edited_source()
        try:
            record = self._files.read(self.identity)
        except UnusableRecord as reason:
            if session.mode in (Mode.SHOW, Mode.VERIFY):
                raise BookError(
                    f"The experiment {self.name} cannot be shown: {reason}. Run {update} to "
                    "record it."
                ) from None
            return None
        if session.mode is Mode.VERIFY and (difference := self._verify(record)):
            raise BookError(
                f"{difference}. If the library changed on purpose, delete {self.name}.json and "
                f"run {update}."
            )
        if not self._is_recent_enough(record):
            return None
        return self._confirmed(record) if self.name in session.to_confirm else record

    def _confirmed(self, record: Record) -> Record | None:
        """Return a record whose witness moved if reruns match it. If not, save what still stands.

        A unit stands if the witness has all its methods and models, and they did not move.
        """
        table, about, standing = record.content, record.about, set[int]()
        # Times from two kinds of machine cannot share a table.
        if isinstance(table, pd.DataFrame) and (is_same_machine(about) or not self._spec.timings):
            standing = units_with_only(table, self._session.to_confirm[self.name])
        standing = standing if len(standing) < len(about["seconds"]) else set()
        if not (difference := self._verify(record, standing)):
            return record
        self._session.report(f"{difference}, so it is recorded again")
        for unit, seconds in zip(self._spec.unit_numbers, about["seconds"], strict=True):
            if isinstance(table, pd.DataFrame) and unit in standing:
                rows = table[table["unit"] == unit]
                self._files.unit(unit).write(Record(rows, about | {"seconds": [seconds]}))
        return None

    def _accept_edited_source(self) -> None:
        """Give the record the new source hash, if nothing else in its identity has changed."""
        record = self._files.find({k: v for k, v in self.identity.items() if k != "source"})
        if record and record.about["identity"] != self.identity:
            self._files.amend(identity=self.identity)

    def _is_recent_enough(self, record: Record) -> bool:
        """A fresh run keeps only what it wrote itself, before an interruption."""
        return self._session.mode is not Mode.FRESH or record.about["run"] == self._session.run

    def _compute(self) -> Record:
        """Run every unit that is not finished, and join them all into one record."""
        spec, session = self._spec, self._session
        self._data  # noqa: B018 (an absent file should stop us before any thread starts)

        def finish(unit: int) -> Record:
            files = self._files.unit(unit)
            record = files.find(self.identity) if session.mode.writes else None
            if record is None or not self._is_recent_enough(record):
                record = self._run_unit(unit, cluster)
                if session.mode.writes:
                    files.write(record)
                progress = f"unit {unit + 1} of {max(spec.unit_numbers) + 1}"
                session.report(f"{self.name}: {progress}, {record.about['seconds'][0]:.0f} s")
            bar.update()
            return record

        # Whatever is being timed gets this machine to itself.
        scheduler = None if spec.timings else session.scheduler
        with progress_bar(self.name, len(spec.unit_numbers)) as bar, Cluster(scheduler) as cluster:
            units = parallel_map(finish, spec.unit_numbers, 1 if spec.timings else cluster.workers)
        record = self._join(units)
        if session.mode.writes:
            self._files.write(record)
            self._files.delete_units()
        return record

    def _join(self, units: list[Record]) -> Record:
        abouts = [unit.about for unit in units]
        about = {
            "identity": self.identity,
            "run": self._session.run,
            "seconds": [each["seconds"][0] for each in abouts],
            "warnings": list(dict.fromkeys(text for each in abouts for text in each["warnings"])),
            "commit": " and ".join(dict.fromkeys(each["commit"] for each in abouts)),
            # A run that resumed elsewhere, or used a cluster, repeats exactly on no single machine.
            "hardware": " and ".join(dict.fromkeys(each["hardware"] for each in abouts)),
            "versions": abouts[-1]["versions"],
        }
        if self._is_witness:
            about["witness"] = {k: v for each in abouts for k, v in each["witness"].items()}
            about["slack"] = self._spec.witness_slack
        tables = [unit.content for unit in units if isinstance(unit.content, pd.DataFrame)]
        return Record(as_stored(pd.concat(tables)) if tables else units[0].content, about)

    def _run_unit(self, unit: int, cluster: Cluster) -> Record:
        arguments = self._arguments(unit)
        record = run_on_cluster(cluster, _call, self._spec, unit, arguments, self._is_witness)
        record.about.update(identity=self.identity, run=self._session.run)
        return record

    def _arguments(self, unit: int) -> dict[str, Any]:
        """Return the function's data, and its `unit` and `seed` if it has those arguments."""
        stream = np.random.SeedSequence([self._spec.seed, zlib.crc32(self.name.encode()), unit])
        optional = {"unit": unit, "seed": int(stream.generate_state(1)[0])}
        parameters = inspect.signature(self._spec.function).parameters
        arguments = {name: value for name, value in optional.items() if name in parameters}
        return arguments | {name: series.copy() for name, series in self._data.items()}

    @functools.cached_property
    def _data(self) -> dict[str, pd.Series]:
        return {
            argument: self.stand_ins[name].load() if name in self.stand_ins else load(name)
            for argument, name in self._spec.data.items()
        }

    def _verify(self, record: Record, skipped: Collection[int] = ()) -> str | None:
        """Rerun units that reach every method and model, but for those of the `skipped` units.

        Returns:
            Their first difference from the record, if any.
        """
        if not self._session.start_rerun(self.name):
            return None
        spec, content, seconds = self._spec, record.content, record.about["seconds"]
        noise = {} if is_same_machine(record.about) else spec.noise
        expected: dict[int, Content] = {0: content}
        if isinstance(content, pd.DataFrame):
            units = covering_units(
                content[~content["unit"].isin(skipped)],
                dict(zip(spec.unit_numbers, seconds, strict=True)),
            )
            expected = {unit: content[content["unit"] == unit] for unit in units}
        started = time.perf_counter()
        reruns = parallel_map(
            lambda unit: self._run_unit(unit, Cluster(None)), expected, 1 if spec.timings else None
        )
        for unit, rerun in zip(expected, reruns, strict=True):
            if difference := first_difference(expected[unit], rerun.content, spec.timings, noise):
                return f"Unit {unit} of {self.name} no longer matches its record: {difference}"
        verified = "verified within Monte Carlo error" if noise else "verified"
        self._session.report(
            f"{self.name}: {verified} by {len(expected)} of {len(seconds)} units, "
            f"{time.perf_counter() - started:.0f} s"
        )
        return None


def _call(spec: ExperimentSpec, unit: int, arguments: dict[str, Any], is_witness: bool) -> Record:
    """Call the function for one unit, here or on a worker, and note how the call went."""
    use_style()
    started = time.perf_counter()
    with heard_warnings(repeat=False) as warnings:
        result = spec.function(**arguments, **spec.settings)
    seconds = round(time.perf_counter() - started, 1)
    about = {"seconds": [seconds], "warnings": warnings, **describe_machine()}
    if isinstance(result, Figure) and spec.units == 1:
        table = plotted_values(result)
        content = png(result)
    elif isinstance(result, pd.DataFrame):
        table = result.reset_index(drop=not any(result.index.names))
        table = table.assign(unit=unit)[["unit", *table.columns.drop("unit", errors="ignore")]]
        content = table = as_stored(table)
    else:
        raise BookError(
            f"{spec.function.__name__} must return a DataFrame, or a Figure from its only unit, "
            f"not {type(result).__name__}."
        )
    if is_witness:
        about["witness"] = witness_of(table, spec.timings, spec.witness_slack)
    return Record(content, about)
