"""Prose in a reader's notebook, whose numbers follow the kernel and say when they are stale."""

import re
import time
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from IPython import get_ipython
from IPython.display import display

CELL_ID_PREFIX = "code-"  # each of the book's code cells has this id, followed by its position
PLACEHOLDER = re.compile(r"\{\{ (\w+) \}\}")
NOT_RUN_NOTE = "⚠ Run the rest of the page to fill in these numbers."
_STALE_NOTE = (
    "⚠ A cell above has changed, so the crossed numbers are out of date. Run the page again."
)
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>~$&]")


def paragraph(text: str) -> None:
    """Show Markdown whose numbers are updated whenever a cell runs.

    Args:
        text: each `{{ name }}` in it stands for the value that `Page.quote` last gave that name.
    """
    QUOTED_NUMBERS.show(text)


def fill_placeholders(
    text: str, numbers: Mapping[str, str], note: str, stale: Collection[str] = ()
) -> str:
    """Return Markdown with `numbers` in its placeholders, and a `note` in small print below.

    The names in `stale` are crossed out, and an unknown name becomes an ellipsis.
    """

    def number(placeholder: re.Match[str]) -> str:
        name = placeholder[1]
        escaped = _MARKDOWN_SPECIAL.sub(lambda mark: f"&#{ord(mark[0])};", numbers.get(name, "…"))
        return f"<del>{escaped}</del>" if name in stale else escaped

    return f"{PLACEHOLDER.sub(number, text.strip())}\n\n<small>*{note}*</small>"


class _CellRun(NamedTuple):
    """The last run of one of the book's cells."""

    code: str
    version: int


class _Quote(NamedTuple):
    text: str
    run: str  # when, and with which parameters
    position: int | None = None  # of the cell that quoted it, if that is one of the book's
    version: int | None = None  # of that cell, at the time


class QuotedNumbers:
    """The numbers that a kernel has quoted, and the paragraphs that show them.

    A cell's version is a hash of its code and of the version of the cell above, as they were when
    it ran. A number is current while every cell down to its own still has the version it should.
    """

    def __init__(self) -> None:
        self._quotes: dict[str, _Quote] = {}
        self._quoted_by_running_cell: list[str] = []
        self._cells: dict[int, _CellRun] = {}  # by position
        self._paragraphs: dict[str, tuple[Any, str]] = {}  # by text: display handle and Markdown
        self._run_before_watching: set[str] | None = None

    def watch_cells(self) -> None:
        """Have IPython report each cell that runs from now on, the running one included."""
        if self._run_before_watching is None and (shell := get_ipython()):
            *earlier, running = (code.strip() for code in shell.history_manager.input_hist_raw)
            self._run_before_watching = set(earlier) - {running}
            shell.events.register("post_run_cell", self._after_cell)

    def update(self, texts: Mapping[str, str], parameters: str) -> None:
        """Take formatted numbers by name, from a run with these `parameters` (in words)."""
        run = f"{time.strftime('%H:%M')}, with {parameters}"
        self._quotes |= {name: _Quote(text, run) for name, text in texts.items()}
        self._quoted_by_running_cell += texts

    def show(self, text: str) -> None:
        """Display a paragraph, and keep it up to date."""
        markdown = self._render(text)
        handle = display({"text/markdown": markdown}, raw=True, display_id=True)
        self._paragraphs[text] = handle, markdown

    def _after_cell(self, result: Any) -> None:
        cell_id = getattr(result and result.info, "cell_id", None) or ""  # not every client has it
        if match := re.fullmatch(rf"{CELL_ID_PREFIX}(\d+)", cell_id):
            self._note_run(int(match[1]), result.info.raw_cell.strip(), result.success)
        self._quoted_by_running_cell = []
        for text, (handle, displayed) in self._paragraphs.items():
            if handle and (markdown := self._render(text)) != displayed:
                handle.update({"text/markdown": markdown}, raw=True)
                self._paragraphs[text] = handle, markdown

    def _note_run(self, position: int, code: str, success: bool) -> None:
        if code in (self._run_before_watching or ()):  # such as the unchanged parameters
            self._cells.pop(position, None)
            return
        version = self._current_version(position, code) if success else 0
        self._cells[position] = _CellRun(code, version)
        for name in self._quoted_by_running_cell:
            self._quotes[name] = self._quotes[name]._replace(position=position, version=version)

    def _current_version(self, position: int, code: str) -> int:
        """Return the version that a cell would get if it ran now."""
        above = max((other for other in self._cells if other < position), default=None)
        return hash((code, None if above is None else self._cells[above].version))

    def _is_stale(self, quote: _Quote) -> bool:
        if quote.position is None:
            return False
        own_cell = self._cells.get(quote.position)
        if own_cell is None or own_cell.version != quote.version:
            return True
        return any(
            cell.version != self._current_version(position, cell.code)
            for position, cell in self._cells.items()
            if position <= quote.position
        )

    def _render(self, text: str) -> str:
        names = PLACEHOLDER.findall(text)
        quotes = {name: self._quotes[name] for name in names if name in self._quotes}
        if stale := [name for name, quote in quotes.items() if self._is_stale(quote)]:
            note = _STALE_NOTE
        elif set(names) - set(quotes):
            note = NOT_RUN_NOTE
        else:
            runs = " and ".join(dict.fromkeys(quote.run for quote in quotes.values()))
            note = f"These numbers are from your run at {runs}. The words describe the book's run."
        numbers = {name: quote.text for name, quote in quotes.items()}
        return fill_placeholders(text, numbers, note, stale)


QUOTED_NUMBERS = QuotedNumbers()
