"""The commands, with their flags and help. Their docstrings are that help.

No model or method is listed here: the registries import JAX, and the error for an unknown name
lists them.
"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from latentpath.cli import options
from latentpath.errors import InputError

USER_ERROR = 2  # the exit status

_Method = Annotated[
    str | None,
    Option(
        help="Such as rqi-bayes or if2. Any unknown name prints the full list. Default: rqi if it "
        "applies."
    ),
]
_Assignments = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Hold a parameter fixed.")
]
_Unit = Annotated[str | None, Option(help="Of returns: percent or fraction. Default: inferred.")]

app = typer.Typer(
    help="Infer the hidden state of a time series, and build the book that explains how.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
data_app = typer.Typer(help="List or download the third-party data.", rich_markup_mode=None)
app.add_typer(data_app, name="data")


@app.command()
def fit(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Text, Excel or Parquet files, a series each.")
    ],
    model: Annotated[
        str,
        Option(
            help="A built-in model, such as sv-t, poisson or local-level, or your own as "
            "FILE.py:Class. Any unknown name prints the full list."
        ),
    ] = "sv",
    method: _Method = None,
    column: options.Column = None,
    kind: options.Kind = None,
    where: options.Where = None,
    assignments: _Assignments = None,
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
    state_covariates: options.StateCovariates = None,
    unit: _Unit = None,
) -> None:
    """Fit a model to each file."""
    reading = options.reader_keywords(locals())
    from latentpath.cli.fit_files import FitOptions, fit_files
    from latentpath.runtime.compilation_cache import cache_compilations

    cache_compilations()
    fixed, folder = options.parse_assignments(assignments or []), out and options.expand_home(out)
    fit_options = FitOptions(model, method, fixed, seed, reading, folder, unit, as_json)
    failed = False
    for output in fit_files(options.expand_patterns(files), fit_options, scheduler):
        if output.error is not None:
            print_error(output.error)
            failed = True
            continue
        print(output.read, file=sys.stderr if as_json else sys.stdout)
        print(output.result, flush=True)
    if failed:
        raise typer.Exit(USER_ERROR)


@app.command()
def risk(
    file: Annotated[Path, Argument(metavar="FILE", help="A file of prices or returns.")],
    level: Annotated[
        float, Option(help="The probability that the loss stays below the value at risk.")
    ] = 0.99,
    horizon: Annotated[
        int, Option(metavar="N", help="Sum the return over the next N time steps.")
    ] = 1,
    position: Annotated[
        float | None,
        Option(metavar="AMOUNT", help="Give the figures in money too. Negative if short."),
    ] = None,
    simple_returns: Annotated[
        bool, Option("--simple-returns", help="The file's returns are simple, not log returns.")
    ] = False,
    out: Annotated[Path | None, Option(help="A folder for report.html and risk.csv.")] = None,
    as_json: options.AsJson = False,
    model: Annotated[
        str | None, Option(help="Any of fit's models of returns. Default: the data choose one.")
    ] = None,
    method: _Method = None,
    assignments: _Assignments = None,
    seed: options.Seed = 0,
    unit: _Unit = None,
    scheduler: options.Scheduler = None,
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
    state_covariates: options.StateCovariates = None,
) -> None:
    """Give volatility, value at risk and expected shortfall."""
    reading = options.reader_keywords(locals())
    from latentpath.cli.fit_files import FitOptions
    from latentpath.cli.risk_file import RiskOptions, risk_file
    from latentpath.runtime.compilation_cache import cache_compilations

    cache_compilations()
    fixed, folder = options.parse_assignments(assignments or []), out and options.expand_home(out)
    fit_options = FitOptions(model or "", method, fixed, seed, reading, folder, unit, as_json)
    wanted = RiskOptions(horizon, level, position, simple_returns)
    output = risk_file(options.expand_home(file), fit_options, wanted, scheduler)
    print(output.read, file=sys.stderr if as_json else sys.stdout)
    print(output.result)


@app.command()
def compare(
    file: Annotated[Path, Argument(metavar="FILE", help="A text, Excel or Parquet file.")],
    models: Annotated[
        list[str] | None,
        Option(
            metavar="NAME,...",
            help="Any of fit's, and garch, gjr-garch-t, gjr-garch-skew-t or constant-variance. "
            "Default: those that suit the series.",
        ),
    ] = None,
    holdout: Annotated[
        int, Option(min=0, metavar="N", help="Hold out the last N steps, and forecast them.")
    ] = 0,
    refit: Annotated[
        int | None, Option(min=1, metavar="N", help="Fit again after every N held-out steps.")
    ] = None,
    window: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Fit to the latest N steps. Default: all earlier ones."),
    ] = None,
    level: Annotated[
        float,
        Option(
            help="Of the value at risk in the table and chart. 0.99, 0.975 and 0.95 are tested too."
        ),
    ] = 0.95,
    out: Annotated[Path | None, Option(help="A folder for report.html and the tables.")] = None,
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
    state_covariates: options.StateCovariates = None,
) -> None:
    """Fit several models to one file, and rank them."""
    reading = options.reader_keywords(locals())
    from latentpath.cli.compare_files import compare_file
    from latentpath.report.folder import COMPARISON_TABLE, describe_output
    from latentpath.runtime.compilation_cache import cache_compilations

    cache_compilations()
    names = [name.strip() for text in models or [] for name in text.split(",")]
    path, folder = options.expand_home(file), out and options.expand_home(out)
    settings = {"holdout": holdout, "refit": refit, "window": window, "level": level, "seed": seed}
    result = compare_file(path, names, reading, folder, **settings)
    read = f"Read {path}: {result._series.attrs['description']}."
    print(read, file=sys.stderr if as_json else sys.stdout)
    print(json.dumps(result.to_list(), indent=1) if as_json else result.summary())
    if result.best is None:
        raise InputError("Every model failed, each for the reason given; choose others.")
    if folder is not None and not as_json:
        print(describe_output(folder, COMPARISON_TABLE))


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
    from latentpath_builder.building import build, choose_mode

    mode = choose_mode(level, fresh=fresh, update=update, refactored=refactored, verify=verify)
    site = build(papers or [], mode, out and options.expand_home(out), _progress, scheduler)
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

    open_lab(paper, folder and options.expand_home(folder), port, not no_browser, _progress)


@app.command()
def figure(
    paper: Annotated[str, Argument(metavar="PAPER", help="A chapter, such as rqi or sgld.")],
    item: Annotated[
        str | None,
        Argument(metavar="[ITEM]", help='Such as "Figure 4". Without one, they are listed.'),
    ] = None,
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a setting.")
    ] = None,
    out: Annotated[Path | None, Option(help="A new .pdf, .svg, .png or .csv file.")] = None,
) -> None:
    """Draw one figure or table of the book again, with any settings."""
    from latentpath_builder.redraw import describe_items, redraw

    if item is None and not (assignments or out):
        print(describe_items(paper))
    elif item is None or out is None:
        raise InputError(f'Name an item and a file: latentpath figure {paper} "ITEM" --out FILE')
    else:
        redraw(paper, item, assignments or [], options.expand_home(out), _progress)
        print(f"Wrote {out}")


@app.command()
def device(
    parts: Annotated[
        list[str] | None, Argument(metavar="[PART]...", help="Such as sgld; by default all.")
    ] = None,
    scale: Annotated[int, Option(help="Multiply the particles, chains or length by this.")] = 1,
    out: Annotated[Path, Option(help="The record, to which rows are added.")] = Path("device.csv"),
) -> int:
    """Check and time every kernel, on the GPU if there is one and on the CPU."""
    from latentpath.device_check.running import record_checks

    return 0 if record_checks(parts or [], scale, options.expand_home(out), _progress) else 1


@app.command()
def scorecard(as_json: options.AsJson = False) -> None:
    """Show each published claim beside our result."""
    from latentpath_builder.building import current_claims
    from latentpath_builder.scorecard import as_rows, as_text

    claims = current_claims(report=lambda line: print(line, file=sys.stderr))
    print(json.dumps(as_rows(claims), indent=1) if as_json else as_text(claims))


@data_app.callback(invoke_without_command=True)
def data(context: typer.Context) -> None:
    """With no subcommand, list the data sets."""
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


def print_error(message: str) -> None:
    """Print the `message` as one line on standard error."""
    print(f"latentpath: {' '.join(message.splitlines())}", file=sys.stderr)


def _progress(line: str) -> None:
    print(line, flush=True)
