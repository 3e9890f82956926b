import jax
import numpy as np
import pytest
from numpyro.distributions import Normal, Uniform
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, norm

import latentpath as lp
from latentpath.core.observations import check_series
from latentpath.exact.posterior.batch_likelihood import BatchLikelihood
from latentpath.exact.recursions.blocked_passes import BlockedPasses
from latentpath.exact.recursions.blocks import BlockedSeries
from latentpath.models import LinearGaussian, StochasticVolatility, simulate

SV = StochasticVolatility(phi=0.95, sigma=0.3)


def assert_within_error(table, name, mean, sd):
    row = table.loc[name]
    assert abs(row["mean"] - mean) < 4 * sd / np.sqrt(row["ess"])
    assert row["sd"] == pytest.approx(sd, rel=5 / np.sqrt(row["ess"]))


def test_stochvols_posterior(sp500):
    fit = lp.fit(StochasticVolatility(), sp500, method="rqi-bayes", draws=500)
    table = fit.draws.summary()
    # Half a unit of the reference's last digit, and our own error.
    expected = {
        "mu": (-0.05, 0.30, 0.005),
        "phi": (0.9895, 0.0033, 5e-5),
        "sigma": (0.144, 0.014, 5e-4),
    }
    for name, (mean, sd, rounding) in expected.items():
        assert abs(table.at[name, "mean"] - mean) < rounding + 4 * sd / table.at[name, "ess"] ** 0.5
        assert table.at[name, "sd"] == pytest.approx(sd, rel=0.2)
    assert table.at["sigma", "ess"] > 1000


def test_an_unknown_mean_has_its_closed_form(gappy, tmp_path):
    model, y = gappy
    held = {"fixed": ["phi", "sigma", "tau"], "priors": {"mu": Normal(0.0, 2.0)}}
    fit, seen = lp.fit(model, y, method="rqi-bayes", **held), ~np.isnan(y)
    lags = np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    states = 4 + model.sigma**2 / (1 - model.phi**2) * model.phi**lags
    covariance = states[np.ix_(seen, seen)] + model.tau**2 * np.eye(seen.sum())
    evidence, inverse = (
        multivariate_normal(cov=covariance).logpdf(y[seen]),
        np.linalg.inv(covariance),
    )
    assert abs(fit.log_marginal_likelihood - evidence) < 4 * fit.log_marginal_likelihood_se < 0.04
    assert_within_error(
        fit.draws.summary(), "mu", 4 * (inverse @ y[seen]).sum(), np.sqrt(4 - 16 * inverse.sum())
    )
    gain = states[:, seen] @ inverse
    sd = np.sqrt(np.diag(states - gain @ states[seen]))
    np.testing.assert_allclose(fit.states, np.c_[gain @ y[seen], sd], atol=0.08)
    # In the middle of a long gap, the uncertainty about the mean shows.
    assert fit.states["sd"][25] > 1.01 * lp.filters.kalman_smoother(fit.model, y).sd[25]
    assert fit.to_arviz().posterior["mu"].shape == (4, 1000)
    fit.save(tmp_path / "fit")
    assert lp.Fit.load(tmp_path / "fit").to_dict() == fit.to_dict()
    assert "log_marginal_likelihood" in fit.to_dict()


def test_a_posterior_that_reaches_zero_is_that_of_a_dense_grid():
    y = np.random.default_rng(0).normal(size=100)  # no clustering, so sigma may be anything small
    sigmas = (np.arange(60) + 0.5) / 60
    logs = np.array([lp.rqi.loglik(SV.replace(sigma=s), y) for s in sigmas])
    weights = np.exp(logs - logsumexp(logs))
    mean, priors = weights @ sigmas, {"sigma": Uniform(0.0, 1.0)}
    result = lp.rqi.sample(SV, y, fixed=["mu", "phi"], priors=priors, draws=200)
    assert_within_error(
        result.draws.summary(), "sigma", mean, np.sqrt(weights @ (sigmas - mean) ** 2)
    )
    error = result.log_marginal_likelihood - logsumexp(logs) + np.log(60)
    assert abs(error) < 4 * result.log_marginal_likelihood_se + 0.02


def test_a_run_of_zeros_that_float32_loses_is_caught():
    y = simulate(SV, 300, seed=0).y.to_numpy().copy()
    y[100:220] = 0.0
    sigmas = np.linspace(0.25, 0.35, 80)
    models = jax.tree.map(lambda *rows: np.array(rows), *(SV.replace(sigma=s) for s in sigmas))
    likelihood = BatchLikelihood(
        BlockedSeries(check_series(SV, y, None)), lp.rqi.Grid(-32.0, 6.0, 144)
    )
    exact = [lp.rqi.loglik(SV.replace(sigma=s), y) for s in sigmas[::10]]
    unchecked = likelihood.unchecked(likelihood.grid, models, np.arange(80), first=True)
    assert not np.allclose(unchecked[::10], exact, atol=0.02)
    result = likelihood(models, sigmas[:, None])
    np.testing.assert_allclose(result[::10], exact, atol=0.02)


def test_a_band_holds_for_points_whose_state_makes_long_moves():
    model = lp.model_named("sv-leverage").replace(rho=-0.5, sigma=0.2)
    y, phis = simulate(model, 100).y.to_numpy(), np.linspace(0.98, -0.5, 40)
    models = jax.tree.map(lambda *rows: np.array(rows), *(model.replace(phi=p) for p in phis))
    y = y * np.exp(np.where(np.arange(100) % 2, 2.0, 0.0) * (np.arange(100) > 90))
    grid = lp.rqi.Grid(-5.0, 7.0, 96, reach=4.0)
    assert BlockedPasses(model, BlockedSeries(check_series(model, y)), grid).widths
    likelihood = BatchLikelihood(BlockedSeries(check_series(model, y)), grid)
    exact = [lp.rqi.loglik(model.replace(phi=p), y) for p in phis[::13]]
    result = likelihood(models, phis[:, None])
    np.testing.assert_allclose(result[::13], exact, atol=0.02)


def test_a_seed_repeats_and_another_differs(gappy):
    first, again, other = (
        lp.rqi.sample(*gappy, draws=20, fixed=["phi", "sigma", "tau"], seed=s) for s in (1, 1, 2)
    )
    np.testing.assert_array_equal(first.draws["mu"], again.draws["mu"])
    assert not np.array_equal(first.draws["mu"], other.draws["mu"])


def test_the_wide_tail_of_a_mean_near_a_unit_root_is_that_of_a_dense_grid():
    model = LinearGaussian(mu=0.0, phi=0.99, sigma=0.5, tau=0.5)
    y, lags = simulate(model, 60, seed=3).y.to_numpy(), np.abs(np.arange(60)[:, None] - range(60))
    priors = {"mu": Normal(0.0, 30.0), "phi": Uniform(-1.0, 1.0)}
    result = lp.rqi.sample(model, y, fixed=["sigma", "tau"], priors=priors)
    # Given phi, everything is normal. The sum is over atanh(phi), with its Jacobian.
    phis, rows = np.tanh(np.arange(-1, 9, 0.05)), []
    for phi in phis:
        covariance = 900 + 0.25 / (1 - phi**2) * phi**lags + 0.25 * np.eye(60)
        gain, log_sum = 900 * np.linalg.solve(covariance, np.ones(60)), np.log(0.025 * (1 - phi**2))
        density = multivariate_normal(cov=covariance).logpdf(y)
        rows.append([density + log_sum, gain @ y, 30 * np.sqrt(1 - gain.sum())])
    logs, means, sds = np.transpose(rows)
    weights = softmax(logs)
    assert weights[sds > 3 * (weights @ sds)].sum() > 0.02, "This is no funnel."
    assert abs(result.log_marginal_likelihood - logsumexp(logs)) < (
        4 * result.log_marginal_likelihood_se
    )
    mean, table = weights @ phis, result.draws.summary()
    assert_within_error(table, "phi", mean, np.sqrt(weights @ (phis - mean) ** 2))
    for share in (0.005, 0.05, 0.5, 0.95, 0.995):
        below = weights @ norm.cdf(np.quantile(result.draws["mu"], share), means, sds)
        assert abs(below - share) < 4 * np.sqrt(share * (1 - share) / 1000)
    assert result.draws.diagnostics()["ess_tail"].min() > 1000
    assert result.evaluations < 400


def test_six_years_near_a_unit_root_mix(real):
    y = 100 * np.log(real("sp500-prices")).diff().loc["2006":"2011"]
    result = lp.rqi.sample(StochasticVolatility(), y - y.mean())
    assert result.draws.diagnostics()[["ess_bulk", "ess_tail"]].min(axis=None) > 2000
    assert result.evaluations < 500


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda mu: np.where(np.sin(1e4 * mu) > 0.8, np.nan, 0.0), "No grid can evaluate"),
        (lambda mu: 1e5 * np.sin(1e4 * mu), "too far from any proposal"),
    ],
)
def test_a_posterior_that_cannot_be_drawn_is_refused(gappy, monkeypatch, spoil, cause):
    def spoilt(self, models, points, negligible):
        return spoil(models.mu) - models.mu**2 / 2

    monkeypatch.setattr(BatchLikelihood, "__call__", spoilt)
    held = {"fixed": ["phi", "sigma", "tau"], "priors": {"mu": Normal(0.0, 2.0)}}
    with pytest.raises(lp.NumericalError, match=f"{cause}.*sgld"):
        lp.rqi.sample(*gappy, draws=16, **held)


def test_with_nothing_free_there_is_nothing_to_draw(gappy):
    with pytest.raises(lp.InputError, match="Every parameter is fixed"):
        lp.rqi.sample(*gappy, fixed=LinearGaussian().params)
