from typing import Any

import numpy as np
import pandas as pd
from latentpath.chapters.sgld.experiments.garch_with_outliers import garch_likelihood_with_outliers
from latentpath.chapters.sgld.experiments.long_referee import LongReferee, checked_quadrature
from latentpath.chapters.sgld.experiments.referee import Referee
from latentpath.chapters.sgld.experiments.sampler_contests import log_ksd

import latentpath as lp
from latentpath.models import Data, NoisyGarch

NEAR_GARCH = NoisyGarch(mu=0.2, phi=0.9999, lam=0.12, tau=0.06)
GRADED, BY_QUADRATURE = (400, 16) if FULL_SIZE else (4, 4)


def referee(model: Any, train: Data) -> LongReferee:
    settings = lp.sgld.paper_settings(model)
    if isinstance(model, NoisyGarch):
        loglik = garch_likelihood_with_outliers(train.y, train.segments)
        return LongReferee(Referee.of(model, loglik, **settings))
    near = checked_quadrature(model, train, lp.rqi.Grid(-20.0, 10.0, 128))
    return LongReferee(Referee.of(model, None, **settings), near)


def discrepancy(judge: LongReferee, points: np.ndarray) -> pd.DataFrame:
    slopes, miss = judge.gradients(points, BY_QUADRATURE)
    if miss > 0.1:
        points = points[np.linspace(0, len(points) - 1, BY_QUADRATURE).astype(int)]
        slopes = judge.gradients(points, BY_QUADRATURE)[0]
    return log_ksd(points, slopes, judge.referee.chart.names).to_frame("ksd").assign(miss=miss)


@page.experiment(
    data=MINUTES,
    units=2,
    sets=5,
    quick={"sets": 2},
    noise={"ksd": 0.3},
    witness_slack={"mean": 0.01, "sd": 0.02, "ksd": 0.2},  # rounding moves where the climb stops
)
def minute_posteriors(minutes: pd.Series, unit: int, seed: int, sets: int) -> pd.DataFrame:
    name, judge = list(MODELS)[unit], referee((NEAR, NEAR_GARCH)[unit], split(minutes)[0])
    (peak, factor), names = judge.normal_law(), judge.referee.chart.names
    pool = peak + np.random.default_rng(seed).normal(size=(sets * GRADED, len(peak))) @ factor.T
    slopes, miss = judge.gradients(pool, 2 * BY_QUADRATURE)
    table = pd.DataFrame({"mean": peak, "sd": np.linalg.norm(factor, axis=1)}, names)
    return pd.concat(
        table.assign(ksd=log_ksd(*part, names), chain=number, model=name, miss=miss)
        for number, part in enumerate(
            zip(np.split(pool, sets), np.split(slopes, sets), strict=True)
        )
    ).rename_axis("name")
