"""What `--out` writes: `states.csv`, and a `report.html` that needs no other file."""

import base64
import html
import io
import re
import threading
from numbers import Real
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from latentpath.errors import LatentpathError, heard_warnings
from latentpath.fitting.plots import draw_path, draw_residuals
from latentpath.parallel import parallel_map

_HORIZON = 10
_DRAWING = threading.Lock()  # Matplotlib's text layout is not thread-safe
# Where commas are decimal, a spreadsheet also starts a new cell after a semicolon.
_FORMULA = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])""")
_STYLE = (
    "body{font:16px/1.5 system-ui,sans-serif;max-width:52em;margin:2em auto;padding:0 1em;"
    "color:#1a1a1a;background:#fff;overflow-wrap:anywhere}img{max-width:100%}div{overflow-x:auto}"
    "table{border-collapse:collapse;white-space:nowrap}td,th{padding:.2em .8em;text-align:right;"
    "border-bottom:1px solid #ddd}.warning{background:#fff3d6;padding:.5em 1em}"
)


def report_files(fit: Any, title: str) -> dict[str, bytes]:
    def prepare(name: str) -> list[str]:
        with heard_warnings(repeat=False) as heard:
            fit.band() if name == "band" else _attempt(lambda: getattr(fit, name))
        return heard

    # The later two are independent, and each may spend most of its time compiling.
    heard = [prepare("states"), *parallel_map(prepare, ["band", "residuals"])]
    warned = [text for texts in heard for text in texts]
    path = pd.concat([fit.states, fit.band()], axis=1)
    noise = "" if fit.loglik_se is None else f" (Monte Carlo error {fit.loglik_se:.2f})"
    likelihood = "" if fit.loglik is None else f" Log-likelihood {fit.loglik:.3f}{noise}."
    if fit.log_marginal_likelihood is not None:
        likelihood += f" Log marginal likelihood {fit.log_marginal_likelihood:.2f}."
    held = f" Held fixed: {', '.join(fit.fixed)}." if fit.fixed else ""
    parts = [
        f"<h1>{html.escape(title)}</h1>",
        _words(f"{type(fit.model).__name__} by {fit.method}, {fit.n:,} observations.{likelihood}"),
        _words(f"Read {fit.description}.") if fit.description else "",
        *(
            _words(f"Warning: {text}", "warning")
            for text in dict.fromkeys([*fit.warnings, *warned])
        ),
        "<h2>Parameters</h2>",
        _table(fit.params),
        _words(
            (
                "The posterior mean and deviation."
                if fit.draws
                else "The estimate and its standard error, where the method gives one."
            )
            + held
        ),
        "<h2>Hidden state</h2>",
        _image(draw_path, 4.6, "The series, and its hidden state with a band.", fit._series, path),
        "<h2>Forecast</h2>",
        _attempt(lambda: _forecast(fit)),
        "<h2>Checks</h2>",
        _words(
            "If the model is right, the one-step residuals are independent and standard normal. "
            "A small p is evidence against that."
        ),
        _attempt(lambda: _checks(fit)),
    ]
    page = (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style>\n"
        + "\n".join(parts)
        + "\n</html>\n"
    )
    table = path.set_axis(_as_text(path.index)).to_csv(index_label="time", lineterminator="\n")
    return {"states.csv": table.encode(), "report.html": page.encode(errors="replace")}


def _forecast(fit: Any) -> str:
    table = fit.forecast(_HORIZON)
    repeated = ["mean", "sd", "median"] if "volatility" in table else ["median"]
    how = {0: "By simulation", _HORIZON: "Exact"}.get(
        table.attrs["exact_dates"], "Partly simulated"
    )
    return _table(table.drop(columns=repeated, errors="ignore")) + _words(
        f"{how}, at the estimate. The bounds hold 95% of the next observation. For returns, the "
        "value at risk is the loss that is exceeded one time in twenty."
    )


def _checks(fit: Any) -> str:
    alt = "A normal quantile plot of the residuals, and the autocorrelations of their squares."
    return _table(fit.diagnostics()) + _image(draw_residuals, 2.8, alt, fit.residuals["residual"])


def _attempt(section: Any) -> Any:
    try:
        return section()
    except LatentpathError as error:
        return _words(f"Not available: {error}", "warning")


def _as_text(index: pd.Index) -> pd.Index:
    """One column of labels, none of which a spreadsheet would run as a formula."""
    if index.dtype.kind in "iufbM" or isinstance(index, pd.PeriodIndex):
        return index

    def text(label: Any) -> Any:
        if isinstance(label, Real) or label is None:
            return label
        words = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        return _FORMULA.sub("'", words)

    return pd.Index(list(map(text, index)), dtype=object)


def _words(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{html.escape(text)}</p>'


def _table(table: pd.DataFrame) -> str:
    body = table.to_html(border=0, na_rep="–", float_format="{:.4g}".format, index_names=False)
    return f"<div>{body}</div>"


def _image(draw: Any, height: float, alt: str, *arguments: Any) -> str:
    buffer = io.BytesIO()
    with _DRAWING:
        figure = draw(Figure((8, height), layout="constrained"), *arguments)
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{alt}" src="data:image/png;base64,{encoded}">'
