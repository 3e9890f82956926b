"""The algorithm of Gilch and Reich, against the exact engine."""

import numpy as np
import pytest

from latentpath import rqi
from latentpath.models import StochasticVolatility

SV = StochasticVolatility(phi=0.9, sigma=0.4)


def test_the_papers_recursion_converges_at_fourth_order(returns):
    y, span = returns[:10], rqi.Grid(-6.0, 6.0, 2)
    exact = rqi.smooth(SV, y, tolerance=1e-10)
    coarse, fine = (rqi.backward_recursion(SV, y, knots=k, nodes=24, span=span) for k in (64, 256))
    errors = [np.abs(result.mean - exact.mean).mean() for result in (coarse, fine)]
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(4, abs=0.5)
    assert fine.loglik == pytest.approx(exact.loglik, abs=1e-6)
    assert fine.evaluations == 11 * 24 * (1 + 9 * 256)
    banded = rqi.backward_recursion(SV, y, knots=256, nodes=24, span=span, level=0.95)
    assert banded.scale == pytest.approx(rqi.band(SV, y).scale, abs=1e-6)
