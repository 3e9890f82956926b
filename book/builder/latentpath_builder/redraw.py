"""`latentpath figure`: one figure or table of a chapter, drawn again with any settings."""

import ast
import contextlib
import io
import os
import runpy
import tempfile
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from joblib import cpu_count

from latentpath.book.parameters import (
    CELL_MARKER,
    Parameter,
    declared_parameters,
    describe_changes,
    is_parameters_cell,
)
from latentpath.book.records import RecordFiles
from latentpath.book.session import LEVELS, RECORDS_FOLDER, BookError, Mode, Session, find_root
from latentpath.errors import InputError, LatentpathError
from latentpath.runtime.archive import write_atomically
from latentpath.runtime.ownership import check_writable
from latentpath.runtime.validation import check_choice, check_count
from latentpath_builder.contents import find_chapters
from latentpath_builder.installation import check_installed
from latentpath_builder.results import Result, stored_results
from latentpath_builder.slicing import Statement, inputs_of, needed_statements

_COUNTER = "_results_before"  # a name in the script that runs, which starts the target's cell
_WIDTH = 100


class _Plan(NamedTuple):
    """What drawing a result takes: its page's `cells`, the needed `statements`, its `settings`."""

    result: Result
    cells: list[str]
    statements: list[Statement]
    settings: dict[str, Parameter]


class _Written(BaseException):
    """Ends the page's script once its result is in hand."""


def describe_items(paper: str) -> str:
    """Return what `latentpath figure PAPER` prints: each page's settings, and its results."""
    lines = []
    for script, results in _results_by_script(find_root(), paper).items():
        lines.append(f"\nPage {script.stem}, with the settings")
        for name, (value, meaning) in declared_parameters(script).items():
            lines.append(f"    {name}={_as_typed(value)}  {meaning}".rstrip())
        for result in results:
            caption = result.caption.removeprefix(result.item).lstrip(".,: ")
            settings = ", ".join(name for name in _plan(script, result).settings if name != "level")
            lines.append(f'  "{result.item}" ({settings})')
            lines.append(f"      {textwrap.shorten(caption, _WIDTH - 6, placeholder=' ...')}")
    return "\n".join(lines).strip()


def redraw(
    paper: str, item: str, assignments: list[str], out: Path, report: Callable[[str], None]
) -> None:
    """Draw one result, and write it to a new file. No record is changed.

    Args:
        paper: the chapter's folder.
        item: the result's name, in any case.
        assignments: each NAME=VALUE, for the page's parameters cell.
        out: a file whose suffix gives its format.
        report: prints how long it will take, before any work.
    """
    root = find_root()
    by_script = _results_by_script(root, paper)
    known = {result.item: (script, result) for script in by_script for result in by_script[script]}
    item = next((name for name in known if name.lower() == " ".join(item.lower().split())), item)
    if item not in known:
        raise InputError(f'{paper} has no item "{item}". List them: latentpath figure {paper}')
    check_installed("A figure", "matplotlib", "IPython", "ipywidgets", "seaborn")
    from latentpath.book.export import FORMATS  # needs Matplotlib

    check_choice("suffix of --out", kind := out.suffix.lower().lstrip("."), FORMATS)
    if os.path.lexists(out):
        raise InputError(f"{out} exists already. Delete it, or give --out another name.")
    check_writable(out.parent)
    plan = _plan(*known[item])
    values = _parse_assignments(assignments, plan)
    report(_describe_cost(plan, values, root / RECORDS_FOLDER / paper))
    write_atomically({out: _run(plan, values, kind, root)})


def _results_by_script(root: Path, paper: str) -> dict[Path, list[Result]]:
    chapters = find_chapters(root)
    check_choice("paper", paper, chapters)
    results = stored_results(root / "notebooks" / paper)
    by_script = {
        s: [result for result in results if result.page == s.stem] for s in chapters[paper]
    }
    return {script: results for script, results in by_script.items() if results}


def _plan(script: Path, result: Result) -> _Plan:
    cells = CELL_MARKER.split(script.read_text(encoding="utf-8"))[1:]
    statements = needed_statements(cells, result.cell)
    read = {name for each in statements for name in each.reads | each.reads_later}
    settings = {name: value for name, value in declared_parameters(script).items() if name in read}
    return _Plan(result, cells, statements, settings)


def _parse_assignments(assignments: list[str], plan: _Plan) -> dict[str, Any]:
    """The values that differ from the book's. Each must be of the same kind as that."""
    values = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"Write --set NAME=VALUE, not --set {assignment}.")
        check_choice(f'setting of "{plan.result.item}"', name, plan.settings)
        usual = plan.settings[name].value
        try:
            if isinstance(usual, list):
                value: Any = [_like(usual[0], part) for part in text.strip("[]()").split(",")]
            else:
                value = _like(usual, text)
        except (ValueError, SyntaxError, OverflowError):
            raise InputError(
                f"{name} takes a value like {_as_typed(usual)}, not {text!r}."
            ) from None
        if name == "level":
            check_choice("level", value, LEVELS)
        elif name == "seed":
            check_count("seed", value, least=0)
        values[name] = value
    return {name: value for name, value in values.items() if value != plan.settings[name].value}


def _like(usual: Any, text: str) -> Any:
    if isinstance(usual, str):
        return text.strip()
    value = ast.literal_eval(text.strip())
    if type(value) not in (int, float) or (isinstance(usual, int) and value != int(value)):
        raise ValueError(text)
    return type(usual)(value)


def _as_typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _describe_cost(plan: _Plan, values: dict[str, Any], records: Path) -> str:
    """The experiments that the changed `values` reach, and how long their records took."""
    if values.get("level") == "quick":
        return "This is a small run with sizes of its own, which takes a minute or two."
    if plan.result.slow:
        return "This figure is drawn from a new fit, which takes many minutes."
    seconds = {}
    for statement, inputs in zip(plan.statements, inputs_of(plan.statements), strict=True):
        if statement.experiment is None:
            continue
        about = RecordFiles(records, statement.experiment).about()
        if inputs & values.keys() or about.get("file", "").endswith(".png"):  # which is redrawn
            units = about.get("seconds", [0.0])
            seconds[statement.experiment] = max(sum(units) / cpu_count(), *units)
    if not seconds:
        return "No stored experiment needs to run again, so this takes some seconds."
    total = sum(seconds.values())
    duration = (
        f"{total / 60:.0f} minutes" if total > 90 else f"{max(round(total, -1), 10):.0f} seconds"
    )
    return (
        f"This runs {', '.join(seconds)} again: about {duration} at the book's sizes, and less or "
        "more if you changed those. --set level=quick makes a small run."
    )


def _run(plan: _Plan, values: dict[str, Any], kind: str, root: Path) -> bytes:
    """Run the needed statements as a script, and return the result's file."""
    import matplotlib.pyplot as plt

    from latentpath.book.export import export
    from latentpath.book.page import Page

    plt.switch_backend("agg")
    to_come = [-1]  # the results before the target, once its cell has begun

    def receive(draw: Callable[[], Any], as_text: Any) -> None:
        if to_come[0]:
            to_come[0] -= 1
            return
        shown = draw() if as_text is None or kind == "csv" else as_text
        if not isinstance(shown, bytes):
            raise _Written(export(shown, kind, describe_changes(values) if values else ""))
        if kind != "png":
            raise InputError(
                "This figure draws data that this machine lacks, so only its .png is stored. Run "
                "`latentpath data fetch`."
            )
        raise _Written(shown)

    session = Session(Mode.FIGURE, root / RECORDS_FOLDER)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, session.environment()),
        mock.patch.object(Page, "receiver", receive),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        script = Path(folder, f"{plan.result.page}.py")
        script.write_text(_script(plan, values), encoding="utf-8")
        try:
            runpy.run_path(str(script), {_COUNTER: to_come}, "__main__")
        except _Written as written:
            return written.args[0]
        except LatentpathError:
            raise
        except Exception as error:
            if not values:
                raise
            raise BookError(
                f"The page cannot be drawn with these settings ({type(error).__name__}: "
                f"{' '.join(str(error).split())[:200]}). Keep them nearer to the book's."
            ) from None
        finally:
            plt.close("all")
    raise BookError(f'With these settings the page does not show "{plan.result.item}".')


def _script(plan: _Plan, values: dict[str, Any]) -> str:
    parts = []
    for position, cell in enumerate(plan.cells[: plan.result.cell + 1]):
        if position == plan.result.cell:
            parts.append(f"{_COUNTER}[0] = {plan.result.number}")
        parts += [statement.source for statement in plan.statements if statement.cell == position]
        if is_parameters_cell(cell):
            parts += [f"{name} = {value!r}" for name, value in values.items()]
    return "\n".join(parts) + "\n"
