"""One problem for each kernel, with its exact answer.

A part takes a `scale`, which multiplies its particles, chains or length. It is called on the CPU,
where it makes its series and exact answer. It returns the work for the device, and a function that
gives the error of that work's result and the most that is allowed.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpyro.distributions import Normal
from scipy import linalg, stats

import latentpath as lp

Trial: TypeAlias = tuple[Callable[[], Any], Callable[[Any], tuple[float, float]]]

_VOLATILITY = lp.models.StochasticVolatility(mu=0.0, phi=0.9, sigma=0.5)
_ONLY_MU: dict[str, Any] = {"fixed": ["phi", "sigma"], "priors": {"mu": Normal(0.0, 1.0)}}
_LEVEL = 3000.0  # of the vector model; a product in reduced precision would lose its noise
_STANDARD_ERRORS = 5  # that a Monte Carlo estimate may be off


def _returns(length: int) -> np.ndarray:
    return lp.models.simulate(_VOLATILITY, length).y.to_numpy()


def _vector_problem() -> tuple[lp.models.Model, np.ndarray, float]:
    """A linear model, a series, and its log-likelihood as one long normal vector."""
    phi, identity, length = np.array([[0.8, 0.1], [-0.1, 0.7]]), np.eye(2), 100
    model = lp.models.LinearGaussian(mu=np.full(2, _LEVEL), phi=phi, sigma=identity, tau=identity)
    y = lp.models.simulate(model, length).y.to_numpy()
    stationary = linalg.solve_discrete_lyapunov(phi, identity)
    lags = [np.linalg.matrix_power(phi, lag) @ stationary for lag in range(length)]
    blocks = [
        [lags[i - j] if i >= j else lags[j - i].T for j in range(length)] for i in range(length)
    ]
    normal = stats.multivariate_normal(cov=np.block(blocks) + np.eye(2 * length))
    return model, y, normal.logpdf(y.ravel() - _LEVEL)


def _numpy_loglik(model: Any, y: np.ndarray) -> float:
    """Basic volatility's log-likelihood, by a forward recursion that uses no JAX."""
    x, spacing = np.linspace(-12, 12, 160, retstep=True)
    kernel = spacing * stats.norm.pdf(x, model.phi * x[:, None], model.sigma)
    predicted = spacing * stats.norm.pdf(x, 0, model.sigma / np.sqrt(1 - model.phi**2))
    variances, total = np.exp(model.mu + x), 0.0
    for value in y:
        joint = predicted * np.exp(-(value**2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
        total += np.log(joint.sum())
        predicted = joint / joint.sum() @ kernel
    return total


def _filter_trial(model: Any, y: np.ndarray, exact: float, particles: int) -> Trial:
    return (
        lambda: lp.filters.particle_filter(model, y, particles=particles, replicates=20).estimate,
        lambda found: (abs(found.value - exact), min(_STANDARD_ERRORS * found.se, 1.0)),
    )


def _posterior_error(exact: pd.DataFrame, allowed: float) -> Callable[[Any], tuple[float, float]]:
    """The largest gap in a mean, in the `exact` posterior's standard deviations."""

    def grade(found: Any) -> tuple[float, float]:
        means = found.draws.summary()["mean"]
        return np.max(np.abs((means - exact["mean"]) / exact["sd"]).to_numpy()), allowed

    return grade


def kalman(scale: int) -> Trial:
    """The Kalman filter's log-likelihood, for a vector with a large level. It has no `scale`."""
    model, y, exact = _vector_problem()
    return lambda: lp.filters.kalman_loglik(model, y), lambda found: (abs(found - exact), 1e-5)


def vector_filter(scale: int) -> Trial:
    """The particle filter's log-likelihood in float32, for the same vector."""
    return _filter_trial(*_vector_problem(), 10_000 * scale)


def particle_filter(scale: int) -> Trial:
    """The particle filter's log-likelihood, for volatility."""
    y = _returns(1000)
    return _filter_trial(_VOLATILITY, y, _numpy_loglik(_VOLATILITY, y), 10_000 * scale)


def particle_smoother(scale: int) -> Trial:
    """The means of backward sampling: their root mean square error, in standard deviations."""
    y = _returns(300)
    exact = lp.rqi.smooth(_VOLATILITY, y)
    return (
        lambda: lp.filters.particle_smoother(_VOLATILITY, y, particles=10_000 * scale).mean,
        lambda found: (
            np.sqrt(np.mean(np.square((found - exact.mean) / exact.sd).to_numpy())),
            0.1,
        ),
    )


def score_smoothers(scale: int) -> Trial:
    """The score by each of SGLD's three smoothers: the largest error, in standard errors."""
    y, replicates = _returns(20), 40 * scale
    exact = pd.Series(lp.rqi.score(_VOLATILITY, y))

    def work() -> list[pd.DataFrame]:
        how: dict[str, Any] = {"subsequence": None, "replicates": replicates}
        sizes = {"genealogy": 4000, "paris": 1000, "quadratic": 500}
        estimators = [lp.sgld.ParticleScore(count, name) for name, count in sizes.items()]
        return [lp.sgld.gradients(_VOLATILITY, y, estimator=each, **how) for each in estimators]

    def grade(tables: list[pd.DataFrame]) -> tuple[float, float]:
        # The particles' bias stays as the replicates grow, so the errors are those of 40.
        errors = [(table.mean() - exact) / (table.std() / np.sqrt(40)) for table in tables]
        return np.max(np.abs(errors)), _STANDARD_ERRORS

    return work, grade


def if2(scale: int) -> Trial:
    """How far IF2 ends below the maximum log-likelihood."""
    y, start = _returns(300), _VOLATILITY.replace(mu=1.0, phi=0.5, sigma=0.2)
    highest = lp.rqi.maximise(_VOLATILITY, y).loglik
    how: dict[str, Any] = {"particles": 2000 * scale, "iterations": 100, "replicates": 1}
    return (
        lambda: lp.if2.search(start, y, cooling=0.2, **how).best,
        lambda found: (highest - _numpy_loglik(found, y), 1.0),
    )


def sgld(scale: int) -> Trial:
    """The error in the posterior mean by the paper's SGLD, in standard deviations."""
    y = _returns(1000)
    exact = lp.rqi.posterior(_VOLATILITY, y, points=128, **_ONLY_MU).summary
    how: dict[str, Any] = {"step": 0.002, "steps": 2000, "chains": 10 * scale, **_ONLY_MU}
    how["estimator"] = lp.sgld.ParticleScore(200)
    start = _VOLATILITY.replace(mu=exact["mean"].item() + 2 * exact["sd"].item())
    return lambda: lp.sgld.sample(start, y, **how), _posterior_error(exact, 0.25)


def ums(scale: int) -> Trial:
    """The same for the mixture sampler, with every parameter free."""
    y = _returns(500)
    exact = lp.rqi.posterior(_VOLATILITY, y, points=512).summary
    return lambda: lp.ums.sample(_VOLATILITY, y, chains=2 * scale), _posterior_error(exact, 0.3)


def gengibbs_training(scale: int) -> Trial:
    """The error in a newly trained filter's medians, in standard deviations. It has no `scale`."""
    y = _returns(200)
    model = _VOLATILITY.replace(phi=0.96, sigma=0.2)  # at the centre of the training prior
    exact = lp.rqi.filter_quantiles(model, y, levels=[0.5])

    def work() -> np.ndarray:
        networks = lp.gengibbs.train_filter(model, steps=300)
        return np.ravel(lp.gengibbs.pretrained_filter(networks, model, y, levels=[0.5]).quantiles)

    medians, sds = np.ravel(exact.quantiles), np.ravel(exact.sd)
    return work, lambda found: (np.mean(np.abs(found - medians) / sds), 0.5)


def gengibbs(scale: int) -> Trial:
    """The error in the posterior mean by Gen-Gibbs's rounds and chain. It has no `scale`."""
    y = _returns(200)
    exact = lp.rqi.posterior(_VOLATILITY, y, points=128, **_ONLY_MU).summary
    return lambda: lp.fit(_VOLATILITY, y, method="gengibbs", **_ONLY_MU), _posterior_error(
        exact, 0.5
    )


def exact_1d(scale: int) -> Trial:
    """An exact fit's log-likelihood, against NumPy's at the same estimate."""
    y = _returns(10_000 * scale)
    return (
        lambda: lp.rqi.maximise(_VOLATILITY, y),
        lambda found: (abs(found.loglik - _numpy_loglik(found.model, y)), 1e-4),
    )


def exact_2d(scale: int) -> Trial:
    """The log-likelihood of drifting leverage, against a large particle filter's on the CPU."""
    model = lp.models.StochasticLeverage(sigma_nu=0.01, G_0=-0.5)
    y = lp.models.simulate(model, 200).y.to_numpy()
    how: dict[str, Any] = {"particles": 20_000, "replicates": 20, "precision": "float64"}
    reference: Any = lp.filters.particle_filter(model, y, **how).estimate
    value, se = reference
    return lambda: lp.rqi.loglik(model, y), lambda found: (
        abs(found - value),
        _STANDARD_ERRORS * se,
    )


PARTS: dict[str, Callable[[int], Trial]] = {
    part.__name__.replace("_", "-"): part
    for part in (
        *(kalman, vector_filter, particle_filter, particle_smoother, score_smoothers),
        *(exact_1d, exact_2d, if2, sgld, ums, gengibbs_training, gengibbs),
    )
}
