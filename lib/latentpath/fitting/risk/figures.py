"""`Fit.risk`: volatility, value at risk and expected shortfall of the summed return.

With S the sum of the log returns, a position worth W now gains W (exp(S) - 1). That gain rises or
falls with S, so its value at risk follows from that of S. Its expected shortfall is a mean of its
own. A short position's would be infinite, since no stochastic volatility model gives exp(S) a mean.
"""

import functools
import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from latentpath.core.covariate_tables import as_table
from latentpath.core.model import Model
from latentpath.errors import InputError, NumericalError
from latentpath.fitting.forecasting.forecasts import check_future_covariates
from latentpath.fitting.risk.monte_carlo import Estimates, Sample, SumSampler
from latentpath.fitting.risk.result import Money, Risk
from latentpath.fitting.risk.weighted_paths import Design
from latentpath.fitting.states.residuals import first_entry
from latentpath.fitting.uncertainty.ensemble import ensemble_for
from latentpath.runtime.validation import check_count

if TYPE_CHECKING:
    from latentpath.fitting.result import Fit

MAX_HORIZON = 1000
MAX_LEVEL = 0.999999
_MAX_RISE = 10.0  # times the price at the value at risk; a higher price counts as this one
_SHIFT_SHARE = 0.8  # of the shift that would put a normal sum's mean at its value at risk
_MIN_SHOCK_SIZE = 2.0  # standard deviations
_ONE_SD_TAIL = ndtr(-1.0)
_FIGURES = ["volatility", "value_at_risk", "expected_shortfall"]


def check_risk_settings(horizon: Any, level: Any, position: Any) -> None:
    """Refuse any of these arguments of `Fit.risk` that is out of range, with the likely remedy."""
    if isinstance(horizon, Real) and float(horizon) > MAX_HORIZON:
        raise InputError(f"horizon can be at most {MAX_HORIZON:,}, not {horizon:,}; ask for less.")
    check_count("horizon", horizon)
    if not isinstance(level, Real) or not 0.5 < float(level) <= MAX_LEVEL:
        given = float(level) if isinstance(level, Real) else math.nan
        meant = [p for p in (given / 100, 1 - given, 1 - given / 100) if 0.5 < p <= MAX_LEVEL]
        meant = meant[:1] if given < 0.5 or given >= 1 else []
        example = meant[0] if meant else 0.99
        raise InputError(
            f"level must be above 0.5 and at most {MAX_LEVEL}, not {level!r}. For the loss that is "
            f"exceeded {100 * (1 - example):.6g}% of the time, pass {example:.10g}."
        )
    if position is not None and not (
        isinstance(position, Real) and 0 < abs(float(position)) < math.inf
    ):
        raise InputError(
            f"position must be an amount of money, negative if it is short, not {position!r}."
        )


def not_returns(model: Model) -> InputError:
    """Return the error for a model that does not describe returns."""
    return InputError(
        f"Risk needs a model of returns, and {type(model).__name__} is not one. Choose one such as "
        'sv, or give your own class observes = "returns".'
    )


def risk(
    fit: "Fit",
    horizon: int,
    level: float,
    position: float | None,
    simple_returns: bool,
    parameter_uncertainty: bool,
    covariates: Any,
    seed: int,
) -> Risk:
    """Return `Fit.risk`, which documents the arguments."""
    check_risk_settings(horizon, level, position)
    check_count("seed", seed, least=0)
    _check_fit(fit, position, simple_returns)
    horizon, level = int(horizon), float(level)
    rows = check_future_covariates(fit.model, fit._data, covariates, horizon)
    ensemble = ensemble_for(fit, horizon) if parameter_uncertainty else []
    to_percent, short = fit._unit.to_percent or 1.0, position is not None and position < 0
    exact = None if horizon > 1 or ensemble or short else _exact_figures(fit, level, covariates)
    if exact is not None and position is None:
        estimates = Estimates(exact, 0.0, 0)
    else:
        design = _design(fit, horizon, level, short, rows)
        members, simple = ensemble or [fit._recent_inference], simple_returns and bool(position)
        states_sd = functools.cache(lambda: _forecast_has_sd(fit, covariates))
        estimates = SumSampler(fit, members, horizon, design, simple, seed).estimate(
            1 - level, lambda sample: _figures(sample, 1 - level, design, bool(position), states_sd)
        )
    figures, shares = estimates.figures[:3] if exact is None else exact, estimates.figures[3:]
    if not np.isfinite(figures[:2]).all():
        raise NumericalError("The risk figures overflow; ask for a shorter horizon.")
    volatility, value_at_risk, shortfall = (to_percent * figures).tolist()
    money = None
    if position is not None:
        if not simple_returns:  # so that it matches an exact figure too
            shares[0] = _share_lost(value_at_risk / 100, design.sign)
        elif horizon == 1:
            shares[0] = value_at_risk / 100
        money = Money(*(abs(position) * np.r_[volatility / 100, shares]).tolist())
    return Risk(
        horizon=horizon,
        level=level,
        volatility=volatility,
        value_at_risk=value_at_risk,
        expected_shortfall=shortfall if np.isfinite(shortfall) else None,
        unit="percent" if fit._unit.to_percent else None,
        position=None if position is None else float(position),
        money=money,
        simple_returns=bool(simple_returns),
        parameter_uncertainty=bool(ensemble),
        monte_carlo_error=estimates.error,
        paths=estimates.paths,
        fit=fit,
    )


def _check_fit(fit: "Fit", position: float | None, simple_returns: bool) -> None:
    data = fit._data
    if not data.signature.returns:
        raise not_returns(fit.model)
    data.require_hidden_state("A value at risk")
    if position is not None and fit._unit.to_percent is None:
        raise InputError(
            "An amount of money needs the returns' unit, which their size does not show. Fit again "
            "with unit='percent' or 'fraction'."
        )
    if simple_returns and fit._centring.per_log:
        raise InputError(
            "These are log returns, made from prices; drop --simple-returns (simple_returns=True)."
        )


def _exact_figures(fit: "Fit", level: float, covariates: Any) -> np.ndarray | None:
    """Return the figures of the next step's forecast, if that is exact."""
    inference = fit._recent_inference
    if not inference.has_emission_density or inference.exact is None:
        return None
    row = fit.forecast(1, level, parameter_uncertainty=False, covariates=covariates)
    is_exact = row.attrs["exact_dates"] and not fit._data.signature.discrete
    return row.reindex(columns=_FIGURES).to_numpy()[0] if is_exact else None


def _forecast_has_sd(fit: "Fit", covariates: Any) -> bool:
    if fit._data.signature.infinite_variance:
        return False
    table = as_table(covariates)
    first_row = None if table is None else getattr(table, "iloc", table)[:1]
    return "sd" in fit.forecast(1, parameter_uncertainty=False, covariates=first_row)


def _design(fit: "Fit", horizon: int, level: float, short: bool, rows: Any) -> Design:
    y = first_entry(fit._data)
    return Design(
        last_y=fit._data.y[-1],
        covariates=None if rows is None else np.resize(rows, (MAX_HORIZON, *rows.shape[1:])),
        sign=-1.0 if short else 1.0,
        shift=_SHIFT_SHARE * ndtri(level) / np.sqrt(horizon),
        shock_size=_MIN_SHOCK_SIZE,
        spread=np.nanmean(np.abs(y - np.nanmedian(y))) or 1.0,
        mean=fit.mean,
        per_fraction=100 / (fit._unit.to_percent or 1.0),
    )


def _figures(
    sample: Sample, tail: float, design: Design, in_money: bool, states_sd: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the figures of a sample.

    Args:
        sample: the simulated losses.
        tail: the probability of a loss beyond the value at risk.
        design: gives the sign of a loss, and the returns' unit.
        in_money: add the value at risk and expected shortfall as shares of a position.
        states_sd: returns whether a forecast gives this model a standard deviation.

    Returns:
        The figures, and the size against which each one's error is measured. That is the figure
        itself, or the volatility where a drift brings it nearer to zero.
    """
    losses, log_losses = sample.losses, sample.log_losses
    has_sd = sample.has_variance or states_sd()
    volatility = np.sqrt(sample.variance) if has_sd else losses.half_width(_ONE_SD_TAIL)
    shortfall = losses.tail_mean(tail, np.asarray) if losses.has_tail_mean else np.nan
    figures, floors = [volatility, losses.exceeded(tail), shortfall], [volatility] * 3
    if in_money:
        edge = log_losses.exceeded(tail) / design.per_fraction

        def share_lost(log_loss: np.ndarray) -> np.ndarray:
            ceiling = edge + np.log(_MAX_RISE) if design.sign < 0 else np.inf
            return _share_lost(np.minimum(log_loss / design.per_fraction, ceiling), design.sign)

        with np.errstate(over="ignore"):  # of a gain, which is not in the tail
            figures += [_share_lost(edge, design.sign), log_losses.tail_mean(tail, share_lost)]
        floors += [min(volatility / design.per_fraction, 1.0)] * 2
    return np.array(figures), np.maximum(np.abs(figures), floors)


def _share_lost(log_loss: Any, sign: float) -> Any:
    """Return the share of a position that is lost when the log price moves against it so far."""
    return -sign * np.expm1(-sign * log_loss)
