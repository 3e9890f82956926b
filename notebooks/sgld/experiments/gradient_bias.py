"""The error and the time of buffered gradients, on one fixed window of a simulated series.

A window is a pair (S, B): the length of its subsequence, and the buffer on each side. As in the
paper, the gradient is that in phi, or for GARCH in beta, divided by the length T of the series.
"""

import time
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.book import Page
from latentpath.book.experiments import Experiment
from latentpath.chapters.sgld.experiments.garch_likelihoods import garch_likelihood
from latentpath.models import LinearGaussian, Model, NoisyGarch, ScaledVolatility, parameter
from latentpath.sgld import KalmanScore, ParticleScore

Window: TypeAlias = tuple[int, int]


class Linear(LinearGaussian):
    """Where the stationary variance would pass 10, or does not exist, the start has 10."""

    phi: float = parameter(0.9)

    def initial(self) -> Normal:
        return Normal(0.0, jnp.maximum((1 - self.phi**2) / self.sigma**2, 0.1) ** -0.5)


T = 256
MODELS = {
    "Linear Gaussian": Linear(phi=0.9, sigma=0.7, tau=1.0),
    "Volatility": ScaledVolatility(phi=0.9, sigma=0.5, tau=0.5),
    "GARCH": NoisyGarch(mu=0.1 / 0.15, phi=0.85, lam=0.8 / 0.85, tau=0.3),
}
MODERATE_BUFFER = {"Linear Gaussian": 8, "Volatility": 16, "GARCH": 8}
QUADRATURE = lp.rqi.QuadratureScore(lp.rqi.Grid(-18.0, 18.0, 96))
SMOOTHER_LABELS = {"genealogy": "Plain", "paris": "PaRIS", "quadratic": "N²"}


def particle_counts(level: str) -> dict[str, tuple[int, ...]]:
    """Return the numbers of particles that each smoother is run with, at a page's `level`."""
    if level == "paper":
        return {"genealogy": (100, 1000, 10_000), "paris": (100, 1000), "quadratic": (100, 400)}
    return dict.fromkeys(SMOOTHER_LABELS, (20,))


def particle_estimator(name: str, particles: int, smoother: str = "genealogy") -> ParticleScore:
    """Return the estimator for the model `name`. It is guided, except for volatility."""
    return ParticleScore(particles, smoother, guided=name != "Volatility")


def all_windows(moderate_buffer: int) -> list[Window]:
    """Return the figures' windows: B varied at S = 16, S varied at two buffers, and the longest."""
    by_buffer = [(16, buffer) for buffer in (0, 1, 2, 4, 8, 16)]
    by_length = [(length, buffer) for length in (2, 4, 64) for buffer in (0, moderate_buffer)]
    return [*by_buffer, *by_length, (16, T), (T, T)]


def table_1_windows(moderate_buffer: int) -> dict[str, Window]:
    """Return the windows of the four estimators in the paper's Table 1, by label."""
    return {"No buffer": (16, 0), "Buffer": (16, moderate_buffer), "B = T": (16, T), "Full": (T, T)}


def _gradient_in_beta(model: NoisyGarch, gradient: Any) -> Any:
    """Apply the chain rule to a `gradient` in mu, phi and lam, holding alpha and gamma fixed."""
    by_beta = {"mu": model.mu / (1 - model.phi), "phi": 1, "lam": (1 - model.lam) / model.phi}
    return sum(gradient[name] * derivative for name, derivative in by_beta.items())


def mean_gradient(model: Model, y: Any, window: Window, repeats: int = 1, **options: Any) -> float:
    """Return the mean of `repeats` estimates on the fixed window, just past the middle of `y`.

    The `options` are keywords of `lp.sgld.gradients`, whose `starts` replace the fixed window.
    """
    length, buffer = window
    options.setdefault("starts", np.full(repeats, min((T + length) // 2, T - length)))
    gradients = lp.sgld.gradients(
        model, y, subsequence=length, buffer=buffer, capacity=T, **options
    )
    if isinstance(model, NoisyGarch):
        return _gradient_in_beta(model, gradients).mean() / T
    return gradients["phi"].mean() / T


def _true_gradient(model: Model, y: np.ndarray, length: int, particles: int) -> float:
    """Return the gradient with a long buffer: exact, but for a short window of GARCH."""
    if not isinstance(model, NoisyGarch):
        exact = KalmanScore() if isinstance(model, LinearGaussian) else QUADRATURE
        return mean_gradient(model, y, (length, T), estimator=exact)
    if length < T:
        estimator = ParticleScore(particles, guided=True)
        return mean_gradient(model, y, (length, 12), repeats=10, estimator=estimator)
    with jax.enable_x64(True):
        score = jax.grad(garch_likelihood(y))(model).params
        return float(_gradient_in_beta(model, score)) / T


def window_errors(
    model: Model,
    trials: list[tuple[Any, Window]],
    repeats: int,
    seed: int,
    reference_particles: int = 0,
) -> pd.DataFrame:
    """Simulate one series, and measure the mean error of each estimator on it.

    Args:
        model: the true one, at which the gradients are taken.
        trials: pairs of an estimator and a window.
        repeats: the estimates to average in each trial.
        seed: for the series. Trial k, counted from 1, uses seed + k.
        reference_particles: for GARCH, those in each of the ten runs that give the true gradient.

    Returns:
        A row for each trial, with `N` (infinite for an exact filter), `S`, `B` and `error`.
    """
    y = lp.models.simulate(model, T, seed=seed).y.to_numpy()
    lengths = {length for _, (length, _) in trials}
    truths = {length: _true_gradient(model, y, length, reference_particles) for length in lengths}
    rows = []
    for number, (estimator, window) in enumerate(trials, start=1):
        estimate = mean_gradient(model, y, window, repeats, estimator=estimator, seed=seed + number)
        particles = estimator.particles if isinstance(estimator, ParticleScore) else np.inf
        length, buffer = window
        rows.append({"N": particles, "S": length, "B": buffer, "error": estimate - truths[length]})
    return pd.DataFrame(rows)


def _gradient_seconds(
    model: Model, y: Any, window: Window, estimator: ParticleScore, repeats: int
) -> float:
    """Return the processor time of one gradient, as the mean of `repeats`."""
    clock = []
    for count in (1, 1, repeats + 1):  # the first call compiles, and the second is the overhead
        mean_gradient(model, y, window, count, estimator=estimator)
        clock.append(time.process_time())
    overhead, total = np.diff(clock)
    return max(total - overhead, 1e-6) / repeats


def declare_gradient_times(page: Page) -> Experiment:
    """Return the `seconds` of one gradient, by `model`, `smoother`, `N`, `S` and `B`.

    The setting `dates` is the work in each measurement, in particles times time steps.
    """
    counts = particle_counts(page.level)

    @page.experiment(dates=1e7, quick={"dates": 0}, timings=("seconds",))
    def gradient_times(dates: float) -> pd.DataFrame:
        cases = [(name, "genealogy") for name in MODELS]
        cases += [("Linear Gaussian", "paris"), ("Linear Gaussian", "quadratic")]
        rows = []
        for name, smoother in cases:
            y = lp.models.simulate(MODELS[name], T).y
            for particles in counts[smoother]:
                estimator = particle_estimator(name, particles, smoother)
                for length, buffer in table_1_windows(MODERATE_BUFFER[name]).values():
                    work = particles * min(length + 2 * buffer, T)
                    if smoother == "quadratic":
                        work *= particles / 20
                    repeats = int(dates / work) + 2
                    seconds = _gradient_seconds(
                        MODELS[name], y, (length, buffer), estimator, repeats
                    )
                    row = {"model": name, "smoother": SMOOTHER_LABELS[smoother], "N": particles}
                    rows.append(row | {"S": length, "B": buffer, "seconds": seconds})
        return pd.DataFrame(rows)

    return gradient_times
