import functools
from typing import Any

import numpy as np
import pandas as pd
from latentpath.chapters.sgld.experiments import cheap_likelihoods
from latentpath.chapters.sgld.experiments.referee import Referee
from latentpath.chapters.sgld.experiments.sampler_contests import log_ksd
from scipy.special import logit

import latentpath as lp
from latentpath.models import Model, NoisyGarch, ScaledVolatility


@functools.cache
def referee(contest: str) -> Referee:
    model, y = CONTESTS[contest][0], series(contest)
    if isinstance(model, ScaledVolatility):
        loglik = cheap_likelihoods.grid_likelihood(y, lp.rqi.Grid(-10.0, 10.0, 80))
    elif isinstance(model, NoisyGarch):
        loglik = cheap_likelihoods.garch_likelihood(y)
    else:
        lags = (48 if np.ndim(model.phi) else 128) if FULL_SIZE else 30
        loglik = cheap_likelihoods.linear_likelihood(y, lags)
    return Referee.of(model, loglik, **lp.sgld.paper_settings(model))


def discrepancy(contest: str, points: np.ndarray) -> pd.Series:
    slopes = referee(contest).gradients(points)
    stationary = np.isfinite(slopes).all(axis=1)
    graded = stationary if stationary.mean() >= 0.9 else slice(None)
    return log_ksd(points[graded], slopes[graded], referee(contest).chart.names)


@page.experiment(
    units=len(CONTESTS),
    draws=400,
    sets=5,
    quick={"draws": 4, "sets": 2},
    noise={"ksd": 0.3},
    witness_slack=1e-4,
)
def exact_posteriors(unit: int, seed: int, draws: int, sets: int) -> pd.DataFrame:
    contest = list(CONTESTS)[unit]
    pool = referee(contest).draws(draws * sets, draws // 2, seed)
    names = referee(contest).chart.names
    table = pd.DataFrame({"name": names, "mean": pool.mean(axis=0), "sd": pool.std(axis=0)})
    shuffled = np.split(np.random.default_rng(seed).permutation(pool), sets)
    return pd.concat(
        table.assign(
            contest=contest, chain=number, ksd=table["name"].map(discrepancy(contest, part))
        )
        for number, part in enumerate(shuffled)
    )


def squared_errors(model: Model, chains: Any) -> pd.DataFrame:
    """At ten moments, the error of the mean over the latest half of the draws so far."""
    scales = {"mu": np.log, "phi": logit, "lam": logit} if isinstance(model, NoisyGarch) else {}
    ends, errors = np.ceil(np.arange(1, 11) / 10 * chains.points.shape[1]).astype(int), {}
    for name, draws in chains.draws.values.items():
        scale = scales.get(name, np.asarray)
        gaps = scale(draws[0]) - scale(model.params[name])
        errors[name] = [np.mean(gaps[end // 2 : end].mean(axis=0) ** 2) for end in ends]
    return pd.DataFrame(errors, MOMENTS).T


MOMENTS = [f"error_{tenth}" for tenth in range(1, 11)]
