"""The `latentpath` command. Each command imports what it needs, so that --help is instant."""

import atexit
import gc
import glob
import io
import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from latentpath.errors import InputError, LatentpathError

USER_ERROR = 2
_YOUNG_OBJECTS = 50_000

app = typer.Typer(
    help="Infer the hidden state of a time series, and build the book that explains how.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
data_app = typer.Typer(help="List or download the third-party data.", rich_markup_mode=None)
app.add_typer(data_app, name="data")

AsJson = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
_MODELS = (
    "sv, leverage, stable-sv, linear-gaussian, noisy-garch, exponential-duration, "
    "weibull-duration, gamma-duration, poisson or logit."
)


@app.command()
def fit(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Text, Excel or Parquet files, a series each.")
    ],
    model: Annotated[str, Option(help=_MODELS)] = "sv",
    method: Annotated[
        str | None,
        Option(help="rqi, rqi-bayes, if2, sgld, ums or gengibbs. Default: rqi if it applies."),
    ] = None,
    column: Annotated[str | None, Option(help="The column to read.")] = None,
    kind: Annotated[
        str | None, Option(help="prices, returns or values. Default: inferred.")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Pick one of several series that a file stacks."),
    ] = None,
    held: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Hold a parameter fixed.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seed of a Monte Carlo method.")] = 0,
    out: Annotated[Path | None, Option(help="A folder for report.html and states.csv.")] = None,
    as_json: AsJson = False,
    scheduler: Scheduler = None,
    missing: Annotated[
        list[str] | None,
        Option(
            metavar="CODE", help="A number or word that marks a gap, or none. Default: inferred."
        ),
    ] = None,
    skip_unchanged: Annotated[
        bool, Option("--skip-unchanged", help="Skip each price that equals the one before.")
    ] = False,
    date_column: Annotated[str | None, Option(help="The column of dates, or none.")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    repeats: Annotated[str | None, Option(help="For a repeated date: first, last or keep.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, Option(help="Of a text file, such as gbk or cp1251.")] = None,
) -> None:
    """Fit a model to each file."""
    from latentpath.compilation import cache_compilations
    from latentpath.fitting.files import Request, fit_files

    cache_compilations()
    reading: dict[str, Any] = {"column": column, "kind": kind, "where": where or None}
    reading |= {"missing": missing or None, "skip_unchanged": skip_unchanged}
    reading |= {"date_column": date_column, "date_order": date_order}
    reading |= {"decimal": decimal, "repeats": repeats, "sheet": sheet, "encoding": encoding}
    request = Request(model, method, _assignments(held or []), seed, reading, out and _at_home(out))
    failed = False
    for answer in fit_files(_expanded(files), request, scheduler):
        if answer.problem is not None:
            _complain(answer.problem)
            failed = True
            continue
        print(answer.read, file=sys.stderr if as_json else sys.stdout)
        print(answer.line if as_json else answer.summary, flush=True)
    if failed:
        raise typer.Exit(USER_ERROR)


@app.command()
def book(
    papers: Annotated[
        list[str] | None, Argument(metavar="[PAPER]...", help="Chapters to run. Default: all.")
    ] = None,
    level: Annotated[str, Option(help="paper (from records) or quick (small, anew).")] = "paper",
    fresh: Annotated[bool, Option("--fresh", help="Recompute and rewrite every record.")] = False,
    update: Annotated[
        bool, Option("--update", help="Recompute only records that are missing or stale.")
    ] = False,
    verify: Annotated[
        bool, Option("--verify", help="Check every record by its witness and at full size.")
    ] = False,
    out: Annotated[Path | None, Option(help="Where the site goes. Default: _build/html.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the notebooks and build the site."""
    from latentpath.book.building import build
    from latentpath.book.session import choose_mode

    mode = choose_mode(level, fresh=fresh, update=update, verify=verify)
    site = build(papers or [], mode, out and _at_home(out), _say, scheduler)
    print(f"The book is at {site / 'index.html'}")


@app.command()
def scorecard(as_json: AsJson = False) -> None:
    """Show each published claim beside our result."""
    from latentpath.book.building import current_claims
    from latentpath.book.scorecard import as_rows, as_text

    claims = current_claims(report=lambda line: print(line, file=sys.stderr))
    print(json.dumps(as_rows(claims), indent=1) if as_json else as_text(claims))


@data_app.callback(invoke_without_command=True)
def data(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        list_data()


@data_app.command("list")
def list_data() -> None:
    """Show each data set and whether it is on this machine."""
    from latentpath.datasets.registry import catalogue, data_folder

    print(f"Folder: {data_folder()}")
    for name, row in catalogue().iterrows():
        print(f"{name:16} {row['status']:8} {row['about']}")


@data_app.command("fetch")
def fetch_data(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="Default: all.")] = None,
) -> None:
    """Download data sets and check them."""
    from latentpath.datasets.registry import entries, entry, fetch

    for wanted in [entry(name) for name in names or entries()]:
        print(f"{wanted.name}: {fetch(wanted.name)}")


def _expanded(paths: list[Path]) -> list[Path]:
    """Windows's shells pass `*.csv` on as it is. A name that matches nothing is left to fail."""
    found = []
    for path in map(_at_home, paths):
        # Windows has no [a-z] patterns, and a folder there may well have brackets in its name.
        patterns = [] if os.path.lexists(path) else [str(path).replace("[", "[[]"), str(path)]
        matches = (glob.glob(pattern, recursive=True) for pattern in patterns)  # noqa: PTH207
        files = ([Path(m) for m in sorted(match) if Path(m).is_file()] for match in matches)
        found += next(filter(None, files), [path])
    return found


def _at_home(path: Path) -> Path:
    """Nor do they expand `~`."""
    return path if os.path.lexists(path) else Path(os.path.expanduser(path))  # noqa: PTH111


def _assignments(pairs: list[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        if name in values:
            raise InputError(f"--set gives {name} twice; keep one.")
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(f"--set takes NAME=VALUE, as in phi=0.98, not {pair!r}.") from None
    return values


def _say(line: str) -> None:
    print(line, flush=True)


def _complain(message: str) -> None:
    print(f"latentpath: {' '.join(message.splitlines())}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    if arguments is None:  # the process is ours
        arguments = sys.argv[1:]
        # Searching the imports for garbage, and again at exit, would take a tenth of a short run.
        gc.set_threshold(_YOUNG_OBJECTS)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return app(arguments or ["--help"], prog_name="latentpath", standalone_mode=False) or 0
    except LatentpathError as error:
        _complain(str(error))
    except Exception as error:
        # Typer's usage errors, whose class differs between its releases.
        if not hasattr(error, "format_message"):
            raise
        _complain(f"{error.format_message()} See latentpath --help.")
    return USER_ERROR
