"""Where the book lives, and what the command asks of the notebooks that it runs."""

import dataclasses
import enum
import importlib.util
import json
import os
from pathlib import Path

from latentpath.errors import InputError, LatentpathError
from latentpath.parallel import SESSION_VARIABLE
from latentpath.runtime.validation import check_choice

LEVELS = ("paper", "quick")
LAB_VARIABLE = "LATENTPATH_LAB"  # set in the kernels of `latentpath lab`
BUNDLED = Path(__file__).resolve().with_name("sources")  # in an installed package


class BookError(LatentpathError):
    """A page or a record is not in a state to be shown."""


class Mode(enum.StrEnum):
    INTERACTIVE = "interactive"  # use a record that matches, else compute; write nothing
    SHOW = "show"  # use records, and refuse any that is stale
    QUICK = "quick"  # compute at small sizes, into a scratch store
    UPDATE = "update"  # recompute what is stale
    REFACTORED = "refactored"  # as UPDATE, but keep a record of edited code if its witness stands
    FRESH = "fresh"  # recompute everything that this run has not
    VERIFY = "verify"  # as SHOW, and rerun enough units of each record to reach all its methods

    @property
    def level(self) -> str:
        return "quick" if self is Mode.QUICK else "paper"

    @property
    def writes(self) -> bool:
        return self in (Mode.QUICK, Mode.UPDATE, Mode.REFACTORED, Mode.FRESH)

    @property
    def records(self) -> bool:
        """Whether it writes to the book's own records."""
        return self.writes and self is not Mode.QUICK


def choose_mode(level: str, *, fresh: bool, update: bool, refactored: bool, verify: bool) -> Mode:
    check_choice("level", level, LEVELS)
    asked = {
        Mode.QUICK: level == "quick",
        Mode.FRESH: fresh and level == "paper",  # a quick build is always fresh
        Mode.UPDATE: update and not refactored,
        Mode.REFACTORED: refactored,
        Mode.VERIFY: verify,
    }
    modes = [mode for mode, wanted in asked.items() if wanted]
    if len(modes) > 1:
        raise InputError("Choose only one of --level quick, --fresh, --update and --verify.")
    return modes[0] if modes else Mode.SHOW


def find_root() -> Path:
    """The book's sources: at or above the working folder, or else the library's own."""
    here = Path.cwd()
    for folder in (here, *here.parents, BUNDLED, Path(__file__).resolve().parents[3]):
        if (folder / "_toc.yml").is_file() and (folder / "notebooks").is_dir():
            return folder
    raise InputError("The book's sources are not here. Run this inside a clone of latentpath.")


def writable_home(root: Path) -> Path:
    """Where output goes by default: the clone, and never an installed package."""
    return Path.cwd() if root == BUNDLED else root


def check_installed(what: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(f"{what} needs {module}: install latentpath with its `book` extra.")


@dataclasses.dataclass(frozen=True)
class Session:
    """Travels from the command to a notebook's kernel in one environment variable.

    Attributes:
        store: the folder of records.
        run: names one run that writes records, across interruptions.
        log: a file whose lines the command shows as progress.
        scheduler: the address of a Dask cluster for the units.
        doubted: experiments whose witness has moved, which full-size units must confirm.
        unmoved: experiments whose records stand although their code was edited.
        rerun: a folder that names the experiments rerun so far, since pages can share one.
    """

    mode: Mode
    store: Path
    run: str = ""
    log: Path | None = None
    scheduler: str | None = None
    doubted: tuple[str, ...] = ()
    rerun: Path | None = None
    unmoved: tuple[str, ...] = ()

    @classmethod
    def current(cls) -> "Session":
        if SESSION_VARIABLE not in os.environ:
            try:
                return cls(Mode.INTERACTIVE, find_root() / "data/results")
            except InputError:  # a downloaded notebook, with no records beside it
                return cls(Mode.INTERACTIVE, Path("data/results"))
        fields = json.loads(os.environ[SESSION_VARIABLE])
        mode, store, run, log, scheduler, doubted, rerun, unmoved = fields
        log, rerun = log and Path(log), rerun and Path(rerun)
        return cls(
            Mode(mode), Path(store), run, log, scheduler, tuple(doubted), rerun, tuple(unmoved)
        )

    def environment(self) -> dict[str, str]:
        return {SESSION_VARIABLE: json.dumps(dataclasses.astuple(self), default=str)}

    def is_first_rerun(self, name: str) -> bool:
        if self.rerun is None:
            return True
        first = not (self.rerun / name).exists()
        (self.rerun / name).touch()
        return first

    def report(self, line: str) -> None:
        if self.log is not None:
            with self.log.open("a", encoding="utf-8") as file:
                file.write(line + "\n")
