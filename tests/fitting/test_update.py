import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import latentpath as lp
from latentpath.models import LocalLevel, NoisyGarch, PoissonCounts, StochasticVolatility

SV, LENGTH = StochasticVolatility(phi=0.95, sigma=0.3), 1300


def at(model, y, **more):
    return lp.fit(model, y, fixed=model.params, **more)


def dated(model, **more):
    y = lp.models.simulate(model, LENGTH, **more).y
    return y.set_axis(pd.bdate_range("2015", periods=LENGTH, name="day"))


def assert_same(found, whole, **ahead):
    assert (found.n, found.loglik) == (whole.n, pytest.approx(whole.loglik, abs=1e-6))
    for part in ("filtered", "residuals"):
        pd.testing.assert_frame_equal(
            getattr(found, part), getattr(whole, part), atol=1e-6, check_freq=False
        )
    pd.testing.assert_frame_equal(found.forecast(2, **ahead), whole.forecast(2, **ahead), atol=1e-6)


@settings(max_examples=5)
@given(st.lists(st.sampled_from([np.nan, 0.0, 0.4, -2.0, -45.0]), min_size=1, max_size=4))
def test_any_new_observations_give_what_a_full_pass_does(values):
    y = dated(SV)
    y.iloc[-len(values) :] = values
    early, whole = (at(SV, part, skip_jumps=False) for part in (y[: -len(values)], y))
    assert_same(early.update(values), whole)


@pytest.mark.parametrize("name", ["regimes", "local-level"])
@pytest.mark.brief
def test_day_by_day_through_a_file_no_pass_covers_the_series(name, tmp_path):
    model = lp.model_named(name)
    y = dated(model)
    fit = at(model, y[:-3])
    fit.diagnostics()
    for day in range(LENGTH - 3, LENGTH):
        fit.save(tmp_path / "fit")
        fit = lp.Fit.load(tmp_path / "fit").update(y[day : day + 1])
    assert_same(fit, at(model, y))
    str(fit)
    assert "exact" not in vars(fit._inference)
    assert len(fit._recent_inference.data.y) < 500
    np.testing.assert_allclose(fit.states, at(model, y).states, atol=1e-8)


@pytest.mark.brief
def test_a_state_that_does_not_forget_gets_a_full_pass():
    model = LocalLevel(sigma=1e-3)
    y = dated(model)
    assert_same(at(model, y[:-2]).update(y[-2:]), at(model, y))


def test_covariates_and_the_last_return_carry_over():
    model = lp.models.with_covariates(lp.model_named("sv-leverage"), ["rate"])
    model, rate = model.replace(phi=0.8, sigma=0.5, slope_rate=3.0), np.sin(range(LENGTH))
    y = dated(model, covariates=rate)
    early = at(model, y[:-2], covariates=rate[:-2])
    whole = at(model, y, covariates=rate)
    assert_same(early.update(y[-2:], covariates=rate[-2:]), whole, covariates=[0.1, 0.2])
    with pytest.raises(lp.InputError, match="covariates for the new dates"):
        early.update(y[-2:])


def test_a_model_of_particles_agrees_within_their_error():
    y = lp.models.simulate(NoisyGarch(), 1000).y
    early = at(NoisyGarch(), y[:-20], replicates=2)
    found = early.update(y[-20:])
    by_date = lp.filters.particle_filter(NoisyGarch(), y, replicates=10, seed=1).loglik_by_date
    totals = by_date[-20:].sum()
    assert abs(found.loglik - early.loglik - totals.mean()) < 4 * totals.std() * 0.2**0.5
    assert found.loglik_se > early.loglik_se


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (pd.Series([1], pd.to_datetime(["2015-01-02"])), "Pass only the later ones"),
        (pd.Series([1], ["soon"]), "not of the same kind"),
        ([2, -1], r"y is -1 at 2019-12-27 \(row 1301\)"),
        ([], "one or more"),
        (["many"], "real numbers"),
    ],
)
@pytest.mark.brief
def test_a_mistake_is_named(later, message):
    with pytest.raises(lp.InputError, match=message):
        at(PoissonCounts(), dated(PoissonCounts())).update(later)


def test_a_long_hole_is_left_out_and_a_huge_move_is_asked_about():
    fit = at(SV, dated(SV))
    with pytest.warns(lp.LatentpathWarning, match="hole"):
        assert fit.update(pd.Series([-30.0], pd.to_datetime(["2021-01-04"]))).n == fit.n
    with pytest.raises(lp.InputError, match=r"2019-12-26 \(row 1300\).*skip_jumps"):
        fit.update(-150.0)
    assert fit.update(-150.0, skip_jumps=False).n == fit.n + 1
