"""The `latentpath` command. Each command imports what it needs, so that --help is instant."""

import atexit
import gc
import io
import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from latentpath.cli import options as options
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

_MODELS = (
    "sv, sv-t, sv-leverage, sv-t-leverage, leverage, stable-sv, regimes, noisy-garch, "
    "linear-gaussian, local-level, exponential-duration, weibull-duration, gamma-duration, "
    "poisson, negative-binomial, logit, or your own as FILE.py:Class."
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
    column: options.Column = None,
    kind: options.Kind = None,
    where: options.Where = None,
    held: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Hold a parameter fixed.")
    ] = None,
    seed: options.Seed = 0,
    out: Annotated[Path | None, Option(help="A folder for report.html and states.csv.")] = None,
    as_json: options.AsJson = False,
    scheduler: options.Scheduler = None,
    missing: options.Missing = None,
    skip_jumps: options.SkipJumps = None,
    skip_unchanged: options.SkipUnchanged = None,
    date_column: options.DateColumn = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    repeats: options.Repeats = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    covariates: options.Covariates = None,
    unit: Annotated[
        str | None, Option(help="Of returns: percent or fraction. Default: inferred.")
    ] = None,
) -> None:
    """Fit a model to each file."""
    reading = options.reading_of(locals())
    from latentpath.cli.fit_files import Request, fit_files
    from latentpath.runtime.compilation_cache import cache_compilations

    cache_compilations()
    fixed, folder = options.assignments(held or []), out and options.at_home(out)
    request = Request(model, method, fixed, seed, reading, folder, unit, as_json)
    failed = False
    for answer in fit_files(options.expanded(files), request, scheduler):
        if answer.problem is not None:
            _complain(answer.problem)
            failed = True
            continue
        print(answer.read, file=sys.stderr if as_json else sys.stdout)
        print(answer.text, flush=True)
    if failed:
        raise typer.Exit(USER_ERROR)


@app.command()
def compare(
    file: Annotated[Path, Argument(metavar="FILE", help="A text, Excel or Parquet file.")],
    models: Annotated[
        list[str] | None,
        Option(
            metavar="NAME,...",
            help="Any of fit's, and garch, gjr-garch-t or constant-variance. Default: those that "
            "suit the series.",
        ),
    ] = None,
    holdout: Annotated[
        int, Option(min=0, metavar="N", help="Keep the last N dates out, and forecast them.")
    ] = 0,
    level: Annotated[float, Option(help="Of the value at risk that is tested there.")] = 0.95,
    out: Annotated[Path | None, Option(help="A folder for report.html and comparison.csv.")] = None,
    as_json: options.AsJson = False,
    seed: options.Seed = 0,
    column: options.Column = None,
    kind: options.Kind = None,
    where: options.Where = None,
    missing: options.Missing = None,
    skip_jumps: options.SkipJumps = None,
    skip_unchanged: options.SkipUnchanged = None,
    date_column: options.DateColumn = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    repeats: options.Repeats = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    covariates: options.Covariates = None,
) -> None:
    """Fit several models to one file, and rank them."""
    reading = options.reading_of(locals())
    from latentpath.cli.compare_files import compare_file
    from latentpath.report.folder import describe_output
    from latentpath.runtime.compilation_cache import cache_compilations

    cache_compilations()
    names = [name.strip() for text in models or [] for name in text.split(",")]
    path, folder = options.at_home(file), out and options.at_home(out)
    found = compare_file(path, names, reading, folder, holdout=holdout, level=level, seed=seed)
    read = f"Read {path}: {found._series.attrs['description']}."
    print(read, file=sys.stderr if as_json else sys.stdout)
    print(json.dumps(found.to_list(), indent=1) if as_json else found.summary())
    if found.best is None:
        raise InputError("Every model failed, each for the reason given; choose others.")
    if folder is not None and not as_json:
        print(describe_output(folder, "comparison.csv"))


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
    refactored: Annotated[
        bool,
        Option("--refactored", help="As --update, but keep a record whose witness has not moved."),
    ] = False,
    verify: Annotated[
        bool, Option("--verify", help="Check every record by its witness and at full size.")
    ] = False,
    out: Annotated[Path | None, Option(help="Where the site goes. Default: _build/html.")] = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run the notebooks and build the site."""
    from latentpath.book.session import choose_mode
    from latentpath_builder.building import build

    mode = choose_mode(level, fresh=fresh, update=update, refactored=refactored, verify=verify)
    site = build(papers or [], mode, out and options.at_home(out), _say, scheduler)
    print(f"The book is at {site / 'index.html'}")


@app.command()
def lab(
    paper: Annotated[
        str | None, Argument(metavar="[PAPER]", help="A chapter. Default: the front page.")
    ] = None,
    folder: Annotated[
        Path | None, Option(help="Where your notebooks live. Default: latentpath-lab.")
    ] = None,
    port: Annotated[
        int | None, Option(min=0, max=65535, help="Default: the first free one from 8888.")
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open the chapters in JupyterLab."""
    from latentpath_builder.lab import open_lab

    open_lab(paper, folder and options.at_home(folder), port, not no_browser, _say)


@app.command()
def scorecard(as_json: options.AsJson = False) -> None:
    """Show each published claim beside our result."""
    from latentpath_builder.building import current_claims
    from latentpath_builder.scorecard import as_rows, as_text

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
