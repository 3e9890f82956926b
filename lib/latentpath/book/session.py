"""Where the book is, and what `latentpath book` asks of the notebooks that it runs."""

import dataclasses
import enum
import json
import os
from pathlib import Path
from typing import Self

from latentpath.errors import InputError, LatentpathError
from latentpath.parallel import SESSION_VARIABLE

LEVELS = ("paper", "quick")
RECORDS_FOLDER = "data/results"  # below the book's root
LAB_VARIABLE = "LATENTPATH_LAB"  # in the kernels of `latentpath lab`, the folder it started in
ROOT_VARIABLE = "LATENTPATH_BOOK"  # tells a kernel that works in another folder where the book is
BUNDLED_ROOT = Path(__file__).resolve().with_name("sources")  # the book inside the wheel
_CLONE_ROOT = Path(__file__).resolve().parents[3]


class BookError(LatentpathError):
    """A page or a record is not in a state to be shown."""


class Mode(enum.StrEnum):
    """What a page does with the records of its experiments."""

    INTERACTIVE = "interactive"  # use a record that matches, else compute; write nothing
    FIGURE = "figure"  # the same, and show nothing
    SHOW = "show"  # use records, and refuse any that is stale
    QUICK = "quick"  # compute at small sizes, into a temporary folder
    UPDATE = "update"  # recompute what is stale
    REFACTORED = "refactored"  # as UPDATE, but keep a record of edited code if its witness matches
    FRESH = "fresh"  # recompute everything that this run has not
    VERIFY = "verify"  # as SHOW, and rerun enough units of each record to reach all its methods

    @property
    def level(self) -> str:
        """The value of each page's parameter `level`."""
        return "quick" if self is Mode.QUICK else "paper"

    @property
    def updates_book(self) -> bool:
        """Whether it writes the book's own records."""
        return self in (Mode.UPDATE, Mode.REFACTORED, Mode.FRESH)

    @property
    def writes(self) -> bool:
        """Whether it writes records at all, if only to a temporary folder."""
        return self.updates_book or self is Mode.QUICK


def book_roots() -> list[Path]:
    """Return the folders that hold a book's sources, the most relevant first.

    They are the one in `LATENTPATH_BOOK`, any at or above the working folder, and latentpath's own.
    """
    roots = [Path(root)] if (root := os.environ.get(ROOT_VARIABLE)) else []
    for folder in (Path.cwd(), *Path.cwd().parents, BUNDLED_ROOT, _CLONE_ROOT):
        if (folder / "_toc.yml").is_file() and (folder / "notebooks").is_dir():
            roots.append(folder)
    return list(dict.fromkeys(roots))


def find_root() -> Path:
    """Return the folder of the book in use, which holds `_toc.yml` and `notebooks`."""
    if roots := book_roots():
        return roots[0]
    raise InputError("The book's sources are not here. Run this inside a clone of latentpath.")


@dataclasses.dataclass(frozen=True)
class Session:
    """The settings of one build, which reach a notebook's kernel in an environment variable.

    Attributes:
        mode: what to do with records.
        store: the folder of records, with a subfolder for each chapter.
        run: names one run that writes records, so that it can resume after an interruption.
        scheduler: the address of a Dask cluster for the units.
        log: a file whose lines the command prints as progress.
        to_confirm: experiments whose witness has moved, which full-size units must confirm. Each
            has the combinations of labels, such as a method and a model, whose part has not moved.
        to_keep: experiments whose records stay valid although their code was edited.
        reruns: a folder with an empty file for each experiment that has been rerun.
        downloads: a folder for each figure's and table's files, or None to make none.
    """

    mode: Mode
    store: Path
    run: str = ""
    scheduler: str | None = None
    log: Path | None = None
    to_confirm: dict[str, list[list[str]]] = dataclasses.field(default_factory=dict)
    to_keep: tuple[str, ...] = ()
    reruns: Path | None = None
    downloads: Path | None = None

    @classmethod
    def current(cls) -> Self:
        """Return the session of this process. Outside a build it is interactive."""
        if SESSION_VARIABLE not in os.environ:
            root = next(iter(book_roots()), Path())
            return cls(Mode.INTERACTIVE, root / RECORDS_FOLDER)
        fields = json.loads(os.environ[SESSION_VARIABLE])
        places = ("store", "log", "reruns", "downloads")
        paths = {name: Path(fields[name]) for name in places if fields[name]}
        others = {"mode": Mode(fields["mode"]), "to_keep": tuple(fields["to_keep"])}
        return cls(**fields | paths | others)

    def environment(self) -> dict[str, str]:
        """Return the variables from which `current` rebuilds this session."""
        return {SESSION_VARIABLE: json.dumps(dataclasses.asdict(self), default=str)}

    def start_rerun(self, name: str) -> bool:
        """Note that an experiment is being rerun. Return False if another page has done so."""
        if self.reruns is None:
            return True
        is_first = not (self.reruns / name).exists()
        (self.reruns / name).touch()
        return is_first

    def report(self, line: str) -> None:
        """Have the command print a line of progress."""
        if self.log is not None:
            with self.log.open("a", encoding="utf-8") as file:
                file.write(line + "\n")
