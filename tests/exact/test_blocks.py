"""Long series run as chunks side by side, and no length compiles anything of its own."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import latentpath as lp
from latentpath.core.observations import check_series
from latentpath.exact.grids.error_check import comparison_grid, solve_forward_only
from latentpath.exact.grids.sizing import solve
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import LONG_SERIES, BlockedSeries
from latentpath.filters import kalman_loglik
from latentpath.models import Data, LinearGaussian, StochasticVolatility, simulate
from tests.support import OnTheGrid, compilations

SV, GRID = StochasticVolatility(phi=0.95, sigma=0.3), lp.rqi.Grid(-14.0, 6.0, 96)


@pytest.fixture(scope="module")
def long():
    return simulate(SV, LONG_SERIES + 777).y.to_numpy()


def compare_with_one_piece(model, y, grid):
    chunked, plain = BlockedSeries(check_series(model, y)), BlockedSeries(check_series(model, y))
    plain.allows_chunks = False
    solutions = [
        BlockedPasses(model, s, grid).smooth(moments=True, gradient=True) for s in (chunked, plain)
    ]
    for ours, theirs in zip(*map(jax.tree.leaves, solutions), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)
    return chunked


@settings(max_examples=4)
@given(st.integers(-300, 30), st.integers(1, 150), st.sampled_from([0.0, np.nan]), st.booleans())
def test_zeros_and_gaps_across_a_chunk_boundary_cost_no_accuracy(long, offset, run, value, cut):
    y, start = long.copy(), 5 * 1056 + offset
    y[start : start + run] = value
    segments = np.arange(len(y)) > (start + run if cut else 100)
    assert compare_with_one_piece(SV, Data(y, segments=segments), GRID).allows_chunks


def test_a_filter_that_never_forgets_runs_in_one_piece(long):
    y = np.where(np.arange(len(long)) % 9000 < 50, long, np.nan)
    data = Data(y, segments=np.zeros(len(y)))
    assert not compare_with_one_piece(SV.replace(phi=0.9995, sigma=0.15), data, GRID).allows_chunks


def test_a_long_fit_ends_at_kalmans_maximum():
    y = simulate(LinearGaussian(), LONG_SERIES).y
    result, exact = (
        lp.rqi.maximise(m(phi=0.5), y, fixed="mu") for m in (OnTheGrid, LinearGaussian)
    )
    assert result.loglik == pytest.approx(exact.loglik, abs=1e-5)
    np.testing.assert_allclose(result.covariance, exact.covariance, rtol=0.01)


def test_forward_passes_alone_refuse_a_grid_that_cuts_off_a_run_of_zeros(returns):
    y = returns.to_numpy().copy()
    y[200:230] = 0.0
    series = BlockedSeries(check_series(SV, y))
    both_ways = solve(SV, series)
    wide = both_ways.grid
    assert (
        solve_forward_only(SV, series, wide, comparison_grid(wide), 1e-6).loglik == both_ways.loglik
    )
    narrow = dataclasses.replace(wide, lower=lp.rqi.smooth(SV, y).mean.min() - 2)
    assert solve_forward_only(SV, series, narrow, comparison_grid(narrow), 1e-6) is None


def test_forward_passes_alone_refuse_a_grid_on_which_underflow_matters():
    # One jump of 40 standard deviations, whose density is 1e-348, costs less than any outlier.
    model = OnTheGrid(phi=0.5, sigma=1.0, tau=0.2)
    series, grid = BlockedSeries(check_series(model, [0.0, 40.0])), lp.rqi.Grid(-6.0, 46.0, 384)
    assert solve_forward_only(model, series, grid, grid, 1e-6) is None
    assert lp.rqi.loglik(model, [0.0, 40.0]) == pytest.approx(kalman_loglik(model, [0.0, 40.0]))


def test_new_lengths_and_parameters_compile_nothing(returns, tmp_path):
    lp.fit(SV, returns).report(tmp_path)
    with compilations() as compiled:
        for length in (497, 480):
            lp.fit(SV, returns[:length]).report(tmp_path)
    assert compiled == []
