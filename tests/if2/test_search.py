import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Normal

import latentpath as lp
from latentpath.if2 import draw_starts, iterate, profile, search
from latentpath.models import LinearGaussian, Model, StochasticVolatility, parameter, simulate
from tests.support import LEVERAGE, Boxed, compilations, lowers_for_cuda

SV = StochasticVolatility()
SMALL = {"particles": 400, "iterations": 3, "replicates": 2}


class Uninformative(Model):
    """The data says nothing about these parameters, so the swarm is a plain random walk."""

    running: float = parameter(0.0)
    starting: float = parameter(0.0, initial_value=True)

    def initial(self):
        return Normal(self.starting, 1.0)

    def transition(self, x, past):
        return Normal(self.running, 1.0)

    def emission(self, x, past):
        return Normal(0.0, 1.0)


def test_every_start_reaches_the_exact_maximum(returns):
    starts = draw_starts({"mu": (-2, 2), "phi": (0.3, 0.99), "sigma": (0.1, 1)}, 4)
    result = search(SV, returns, starts=starts, particles=1000, iterations=60, cooling=0.1)
    maximum = lp.rqi.maximise(SV, returns).loglik
    gaps = []
    for _, row in result.estimates.iterrows():
        exact = lp.rqi.loglik(SV.replace(**row[list(SV.params)]), returns)
        assert abs(row["loglik"] - exact) < 5 * row["loglik_se"]
        gaps.append(maximum - exact)
    # At this effort the gap is about exponential, with a mean of 0.22 over 120 searches.
    assert 0 <= min(gaps) <= max(gaps) < 1.5
    assert np.mean(gaps) < 0.22 + 4 * 0.22 / np.sqrt(len(gaps))
    pd.testing.assert_frame_equal(
        result.traces.xs(0, level=1)[list(starts)], starts, check_names=False
    )
    assert result.best.phi == result.estimates.loc[result.estimates["loglik"].idxmax(), "phi"]


@pytest.mark.brief
def test_an_initial_value_is_learned():
    class Decaying(Uninformative):
        def transition(self, x, past):
            return Normal(0.9 * x, 0.1)

        def emission(self, x, past):
            return Normal(x, 0.5)

    y = simulate(Decaying(starting=2.0), 20).y
    exact = lp.rqi.maximise(Decaying(), y, fixed="running")
    result = search(Decaying(), y, fixed="running", iterations=100)
    assert abs(result.best.starting - exact.model.starting) < 0.3 * exact.sd["starting"]


def test_steps_cool_geometrically_and_initial_values_step_once_a_pass():
    steps = {"running": 0.3, "starting": 0.2}
    y, size = np.arange(4.0), 20_000
    result = search(Uninformative(), y, particles=size, iterations=50, steps=steps, cooling=0.25)
    cooled = 0.25 ** (2 * np.arange(200) / 4 / 50)
    expected = {"running": 0.3**2 * cooled.sum(), "starting": 0.2**2 * cooled[::4].sum()}
    variances = {name: values.var() for name, values in result.swarms[0].items()}
    assert variances == pytest.approx(expected, rel=4 * np.sqrt(2 / size))


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.brief
def test_every_particle_stays_valid_under_large_steps(returns):
    result = search(SV.replace(phi=0.999), returns, steps={"phi": 3.0}, **SMALL)
    assert (abs(result.swarms[0]["phi"]) < 1).all()
    assert (result.swarms[0]["sigma"] > 0).all()
    assert np.isfinite(result.traces.drop(0, level=1)).all(axis=None)


@pytest.mark.brief
def test_fixed_parameters_do_not_move(gappy):
    some = search(*gappy, fixed={"phi": 0.123456789}, **SMALL)
    assert (some.traces["phi"] == 0.123456789).all()
    assert some.traces["mu"].nunique() == 4
    every = search(*gappy, fixed=gappy[0].params, **SMALL)
    assert every.best.params == gappy[0].params


@pytest.mark.filterwarnings("ignore:IF2 may not have converged")  # Kalman's filter judges it
def test_matrix_parameters_are_searched():
    truth = LinearGaussian(phi=[[0.5, 0.3], [-0.3, 0.4]], tau=0.7)
    y = simulate(truth, 300).y
    start = truth.replace(phi=np.zeros((2, 2)))
    result = search(
        start, y, fixed=["mu", "sigma", "tau"], iterations=15, cooling=0.01, steps={"phi": 0.005}
    )
    assert "phi[1,0]" in result.estimates
    assert lp.filters.kalman_loglik(result.best, y) > lp.filters.kalman_loglik(truth, y) - 2


@pytest.mark.filterwarnings("ignore:IF2 has not converged")
def test_workers_do_not_matter_and_nothing_recompiles(gappy):
    serial = search(*gappy, starts=3, workers=1, **SMALL).estimates
    with compilations() as compiled:
        threaded = search(*gappy, starts=3, workers=3, **SMALL).estimates
        search(
            gappy[0].replace(phi=0.1), gappy[1], seed=1, cooling=0.9, **SMALL | {"iterations": 5}
        )
    assert serial.equals(threaded)
    assert serial["mu"].nunique() == 3
    assert compiled == []


@pytest.mark.brief
def test_a_failed_start_is_reported_and_the_others_survive():
    y = np.sin(np.arange(20))
    with pytest.warns(lp.LatentpathWarning, match="1 of 2 searches failed. Start 0.*row 0"):
        result = search(Boxed(), y, starts=[{"mu": 100.0}, {"mu": 0.0}], **SMALL)
    assert list(result.estimates.index) == [1]
    with pytest.raises(lp.NumericalError, match="impossible at row 0"):
        search(Boxed(mu=100.0), y, **SMALL)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steps": {"rho": 0.1}}, "no parameter 'rho'"),
        ({"steps": {"phi": 0}}, "fixed='phi'"),
        ({"starts": [{"phi": 2.0}]}, "phi must be"),
        ({"fixed": "rho"}, "no parameter 'rho'"),
        ({"cooling": 2}, "cooling"),
    ],
)
def test_a_bad_setting_is_named(returns, settings, message):
    with pytest.raises(lp.InputError, match=message):
        search(SV, returns, **settings)


def test_the_profile_follows_the_exact_one(returns):
    values = [0.15, 0.3, 0.5]
    table = profile(SV, returns, "sigma", values, particles=1000, iterations=50, cooling=0.1)
    exact = [lp.rqi.maximise(SV, returns, fixed={"sigma": value}).loglik for value in values]
    assert table["sigma"].tolist() == values
    assert (abs(table["loglik"] - exact) < 0.5 + 4 * table["loglik_se"]).all()


def test_lowers_for_cuda():
    def run(y, key):
        return iterate(LEVERAGE, {"phi": jnp.ones(50)}, y, key, {"phi": 0.02}, 0.5, 0).swarm

    assert lowers_for_cuda(run, jnp.zeros(5), jax.random.key(0))


def test_a_guided_search_needs_a_proposal(returns):
    with pytest.raises(lp.InputError, match=r"no method proposal.*guided=False"):
        search(LEVERAGE, returns, guided=True)
