"""What `fit --out` writes: `states.csv`, and a `report.html` that needs no other file."""

from typing import Any

import pandas as pd

from latentpath.errors import LatentpathError, heard_warnings
from latentpath.fitting.residuals import all_checks
from latentpath.parallel import parallel_map
from latentpath.report.charts import inline_scripts
from latentpath.report.markup import as_text, image, page, table, words
from latentpath.report.plots import LONG, draw_fit, draw_residuals
from latentpath.report.summary import sentences

_HORIZON = 10
_AMOUNTS = ["volatility", "value_at_risk", "expected_shortfall", "lower", "upper"]


def report_files(fit: Any, title: str, future: Any = None) -> dict[str, bytes]:
    """`future` holds the covariates of the dates ahead."""

    def prepare(work: Any) -> tuple[Any, list[str]]:
        with heard_warnings(repeat=False) as heard:
            return work(), heard

    # The later ones are independent, and each may spend most of its time compiling.
    long = len(fit._series) >= LONG
    later = [lambda: sentences(fit, future), lambda: fit.in_units, *[inline_scripts] * long]
    first = prepare(lambda: (fit.states, fit._members))
    results, heard = zip(first, *parallel_map(prepare, later), strict=True)
    _, said, *_ = results
    warned = [text for texts in heard for text in texts]
    noise = "" if fit.loglik_se is None else f" (Monte Carlo error {fit.loglik_se:.2f})"
    likelihood = ""
    if fit.loglik is not None:
        likelihood = (
            f" Log-likelihood {fit.loglik:.3f}{noise}, AIC {fit.aic:.1f}, BIC {fit.bic:.1f}."
        )
    if fit.log_marginal_likelihood is not None:
        likelihood += f" Log marginal likelihood {fit.log_marginal_likelihood:.2f}."
    held = f" Held fixed: {', '.join(fit.fixed)}." if fit.fixed else ""
    parts = [
        words(f"{type(fit.model).__name__} by {fit.method}, {fit.n:,} observations.{likelihood}"),
        words(f"Read {fit.description}.") if fit.description else "",
        *(words(f"Warning: {text}", "warning") for text in dict.fromkeys([*fit.warnings, *warned])),
        "<h2>What it says</h2>",
        *map(words, said),
        image(draw_fit, 4.6, "The series, and what lies behind it, with a band.", fit, zoom=long),
        "<h2>Forecast</h2>",
        _attempt(lambda: _forecast(fit, future)),
        "<h2>Parameters</h2>",
        table(fit.params.join(fit.intervals())),
        words(
            (
                "The posterior mean and deviation."
                if fit.draws
                else "The estimate and its standard error, where the method gives one."
            )
            + " The lower and upper bounds are those of a 95% interval."
            + held
        ),
        "<h2>Checks</h2>",
        words(
            "If the model is right, the one-step residuals are independent and standard normal. "
            "A small p is evidence against that."
        ),
        _attempt(lambda: _checks(fit)),
    ]
    headline, entries = fit.states.iloc[:, :2], fit.states.iloc[:, 2:]
    path = pd.concat([headline, fit.band(), fit.in_units, entries], axis=1)
    text = path.set_axis(as_text(path.index)).to_csv(index_label="time", lineterminator="\n")
    return {"states.csv": text.encode(), "report.html": page(title, parts)}


def _forecast(fit: Any, future: Any) -> str:
    horizon = _HORIZON if future is None else len(future)
    ahead = fit.forecast(horizon, covariates=future)
    how = {0: "By simulation", horizon: "Exact"}.get(ahead.attrs["exact_dates"], "Partly simulated")
    at = (
        "over the parameters' uncertainty"
        if ahead.attrs["parameter_uncertainty"]
        else "at the estimate"
    )
    about = f"{how}, {at}. The bounds hold 95% of the observation."
    if "volatility" not in ahead:
        names = (
            ["mean", "sd", "lower", "upper"] if "mean" in ahead else ["lower", "median", "upper"]
        )
        named = [f"{label}_{name}" for label in fit._data.columns for name in names]
        shown = ahead[[name for name in named or names if name in ahead]]
        return table(shown) + words(about)
    factor, per_year = fit._unit.to_percent, fit._calendar.per_year
    shown = ahead[[name for name in _AMOUNTS if name in ahead]] * (factor or 1)
    if per_year:
        shown.insert(1, "annualised", shown["volatility"] * per_year**0.5)
    return table(shown) + words(
        f"{about} {'All are in percent. ' * bool(factor)}The value at risk is the loss that is "
        "exceeded one time in twenty, and the expected shortfall is the average of those losses."
    )


def _checks(fit: Any) -> str:
    alt = "A normal quantile plot of the residuals, and the autocorrelations of their squares."
    residuals = fit.residuals["residual"]
    checks = all_checks(residuals, fit._data.signature.returns)
    return table(checks) + image(draw_residuals, 2.8, alt, residuals)


def _attempt(section: Any) -> Any:
    try:
        return section()
    except LatentpathError as error:
        return words(f"Not available: {error}", "warning")
