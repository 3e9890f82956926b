"""The figures and tables of a chapter, by name.

`figures.json`, beside a chapter's scripts, lists them for `latentpath figure`: each one's `item`,
`kind`, `caption`, `page`, `cell`, `number` and `slow`, as in `Result`.
"""

import dataclasses
import json
import re
import shlex
from pathlib import Path

DOWNLOADS = "book/_static/downloads"  # below the staging folder
RESULTS_FILE = "figures.json"


@dataclasses.dataclass(frozen=True)
class Result:
    """A figure or table.

    Attributes:
        item: its name: the source's, or else one like "bias figure 2". It is unique in its chapter.
        kind: "figure" or "table".
        caption: plain text.
        page: its script's name, without the suffix.
        cell: the position of the cell that shows it.
        number: how many results that cell shows before it.
        slow: it is a recorded figure that takes many minutes to draw again.
    """

    item: str
    kind: str
    caption: str
    page: str
    cell: int
    number: int
    slow: bool

    @property
    def anchor(self) -> str:
        """Its HTML id on its page, and the stem of its files' names."""
        return "result-" + re.sub(r"[\W_]+", "-", self.item.lower()).strip("-")

    def command(self, paper: str) -> str:
        """Return the command that draws it again, for the chapter `paper`."""
        file = f"{self.anchor.removeprefix('result-')}.{'pdf' if self.kind == 'figure' else 'csv'}"
        return f"latentpath figure {paper} {shlex.quote(self.item)} --out {file}".replace("'", '"')


def stored_results(sources: Path) -> list[Result]:
    """Return the results of the chapter in the folder `sources`, as of its last `--update`."""
    file = sources / RESULTS_FILE
    return [Result(**row) for row in json.loads(file.read_bytes())] if file.is_file() else []
