"""The `latentpath` command. Each command imports what it needs, so that --help is instant."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from latentpath.errors import InputError, LatentpathError, check_choice, heard_warnings

USER_ERROR = 2

app = typer.Typer(
    help="Infer the hidden state of a time series, and build the book that explains how.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
data_app = typer.Typer(help="List or download the third-party data.", rich_markup_mode=None)
app.add_typer(data_app, name="data")

AsJson = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]


@app.command()
def fit(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="CSV files, a series each.")],
    model: Annotated[str, Option(help="sv, leverage or linear-gaussian.")] = "sv",
    method: Annotated[str | None, Option(help="rqi or if2. Default: rqi if it applies.")] = None,
    column: Annotated[str | None, Option(help="The column to read.")] = None,
    kind: Annotated[
        str | None, Option(help="prices, returns or values. Default: inferred.")
    ] = None,
    held: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Hold a parameter fixed.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seed of a Monte Carlo method.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Fit a model to each file."""
    from latentpath import datasets, fitting
    from latentpath.fitting.catalogue import model_named
    from latentpath.fitting.methods import METHODS

    fixed = _assignments(held or [])
    chosen = model_named(model).replace(**fixed)
    if method is not None:
        check_choice("method", method, METHODS)
    if kind is None and chosen.observes != "returns":
        kind = "values"
    failed = False
    for path in files:
        try:
            y = datasets.read_series(path, column=column, kind=kind)
            with heard_warnings(repeat=False):  # they are in the result
                result = fitting.fit(chosen, y, method=method, fixed=fixed, seed=seed)
        except LatentpathError as error:
            _complain(str(error) if str(path) in str(error) else f"{path}: {error}")
            failed = True
            continue
        print(f"Read {path}: {y.attrs['description']}.", file=sys.stderr if as_json else sys.stdout)
        print(json.dumps(result.to_dict() | {"model": model}) if as_json else result, flush=True)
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
        bool, Option("--verify", help="Rerun one unit of each record and compare.")
    ] = False,
    out: Annotated[Path | None, Option(help="Where the site goes. Default: _build/html.")] = None,
) -> None:
    """Run the notebooks and build the site."""
    from latentpath.book.building import build
    from latentpath.book.session import choose_mode

    mode = choose_mode(level, fresh=fresh, update=update, verify=verify)
    site = build(papers or [], mode, out, report=lambda line: print(line, flush=True))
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


def _complain(message: str) -> None:
    print(f"latentpath: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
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
