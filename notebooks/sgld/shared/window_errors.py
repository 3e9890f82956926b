from typing import Any

import jax
import numpy as np
import pandas as pd
from latentpath.chapters.sgld.experiments.cheap_likelihoods import garch_likelihood

import latentpath as lp
from latentpath.sgld import KalmanScore, ParticleScore


def in_beta(gradient: Any) -> Any:
    chain_rule = {"mu": garch.mu / (1 - garch.phi), "phi": 1, "lam": (1 - garch.lam) / garch.phi}
    return sum(gradient[name] * slope for name, slope in chain_rule.items())


def followed(model: lp.models.Model, y: Any, window: tuple, repeats: int = 1, **how: Any) -> Any:
    """The mean gradient in phi or beta, per date, on the fixed window."""
    length, buffer = window
    how = {"starts": np.full(repeats, min((T + length) // 2, T - length))} | how
    found = lp.sgld.gradients(model, y, subsequence=length, buffer=buffer, capacity=T, **how)
    return (in_beta(found) if model is garch else found["phi"]).mean() / T


def truth(model: lp.models.Model, y: Any, length: int, many: int) -> float:
    if model is not garch:
        exact = KalmanScore() if isinstance(model, lp.models.LinearGaussian) else QUADRATURE
        return followed(model, y, (length, T), estimator=exact)
    if length < T:
        return followed(model, y, (length, 12), 10, estimator=ParticleScore(many, guided=True))
    with jax.enable_x64(True):
        return float(in_beta(jax.grad(garch_likelihood(y))(garch).params)) / T


def measure(
    model: lp.models.Model, trials: list, repeats: int, seed: int, many: int = 0
) -> pd.DataFrame:
    """The mean error of each estimator on each window, for one series."""
    y, rows = lp.models.simulate(model, T, seed=seed).y.to_numpy(), []
    truths = {length: truth(model, y, length, many) for length in {w[0] for _, w in trials}}
    for number, (estimator, window) in enumerate(trials):
        found = followed(model, y, window, repeats, estimator=estimator, seed=seed + number + 1)
        row = {"N": getattr(estimator, "particles", np.inf), "S": window[0], "B": window[1]}
        rows.append(row | {"error": found - truths[window[0]]})
    return pd.DataFrame(rows)


def design(moderate: int) -> list:
    by_buffer = [(16, buffer) for buffer in (0, 1, 2, 4, 8, 16)]
    by_length = [(length, buffer) for length in (2, 4, 64) for buffer in (0, moderate)]
    return [*by_buffer, *by_length, (16, T), (T, T)]


def by_particles(name: str, particles: int, smoother: str = "genealogy") -> ParticleScore:
    return ParticleScore(particles, smoother, guided=name != "Volatility")


FULL_SIZE = level == "paper"
PARTICLES = (100, 1000, 10_000) if FULL_SIZE else (20,)
CURES = {"paris": (100, 1000), "quadratic": (100, 400)}
CURES = CURES if FULL_SIZE else dict.fromkeys(CURES, (20,))
SMOOTHERS = {"genealogy": "Plain", "paris": "PaRIS", "quadratic": "N²"}
