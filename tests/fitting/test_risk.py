"""Risk figures and future paths, against closed forms and simulations written apart."""

import json
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import CategoricalProbs, Distribution, Normal, constraints
from scipy import optimize, stats

import latentpath as lp
from latentpath.cli import main
from latentpath.fitting.risk import monte_carlo
from latentpath.fitting.risk.histogram import Bins, Histogram
from latentpath.fitting.risk.model_choice import RICHEST, choose_model
from latentpath.fitting.states.particle_engine import ParticleEngine
from latentpath.models import LinearGaussian, Regimes, StochasticVolatility, simulate
from latentpath.models.registry import name_of
from tests.support import Trend, compilations, contents_of, fill_folder

SV = StochasticVolatility()
POINT = ["--model", "sv", "--set", "mu=0", "--set", "phi=0.95", "--set", "sigma=0.3"]
PROMISE = 0.01  # five standard errors


def at(model, y, **more):
    return lp.fit(model, y, fixed=model.params, **{"unit": "percent"} | more)


def figures(risk):
    return [risk.volatility, risk.value_at_risk, risk.expected_shortfall]


def of_normal_mixture(weights, sds, level, mean=0.0):
    """The three figures of a loss that is normal about `mean`, with one of these `sds`."""
    weights, sds = np.atleast_1d(weights, sds)
    edge = optimize.brentq(lambda q: weights @ stats.norm.cdf(q / sds) - level, 0, 1e3)
    shortfall = weights @ (sds * stats.norm.pdf(edge / sds)) / (1 - level)
    return np.array([np.sqrt(weights @ sds**2), edge + mean, shortfall + mean])


def regime_mixture(fit, horizon):
    """The summed return is normal, given how many of its steps are in regime 1."""
    m, last = fit.model, fit.filtered["mean"].iloc[-1]
    masses = np.zeros((2, horizon + 1))
    masses[:, 0] = 1 - last, last
    for _ in range(horizon):
        masses = np.array([[m.stay_0, 1 - m.stay_1], [1 - m.stay_0, m.stay_1]]) @ masses
        masses[1] = np.roll(masses[1], 1)
    high = np.arange(horizon + 1)
    return masses.sum(axis=0), np.sqrt(high * m.variance_1 + (horizon - high) * m.variance_0)


@pytest.fixture
def prices(tmp_path, returns):
    """A file whose log returns are `returns` with a drift."""
    path = tmp_path / "prices.csv"
    closes = 50 * np.exp((returns + 0.2).cumsum() / 100)
    closes.rename("Close").to_csv(path, index_label="Date")
    return path


def test_one_step_has_the_reference_values(sp500):
    fit = at(SV, sp500)
    risks = [fit.risk(1, level) for level in (0.95, 0.99)]
    assert [r["value_at_risk"] for r in risks] == pytest.approx([1.5027359, 2.2383504], abs=1e-6)
    assert risks[0].paths == 0


@pytest.mark.parametrize("seed", range(5))
def test_any_regimes_have_the_risk_of_their_mixture(returns, seed):
    random = np.random.default_rng(seed)
    stay, variance = random.uniform(0.6, 0.999, 2), np.sort(random.lognormal(0, 1.5, 2))
    model = Regimes(variance_0=variance[0], variance_1=variance[1], stay_0=stay[0], stay_1=stay[1])
    horizon, level = [2, 10, 10, 30, 5][seed], [0.9, 0.99, 0.999, 0.975, 0.99999][seed]
    risk = (fit := at(model, returns)).risk(horizon, level, seed=seed)
    expected = of_normal_mixture(*regime_mixture(fit, horizon), level)
    assert figures(risk) == pytest.approx(expected, rel=PROMISE)
    assert 0 < risk.monte_carlo_error <= 0.002


@pytest.mark.parametrize("sign", [1, -1])
def test_money_is_of_the_price_and_the_mean_comes_back(prices, sign):
    fit = at(Regimes(variance_0=4.0, variance_1=25.0), lp.read_series(prices))
    risk, (weights, sds) = fit.risk(10, position=sign * 500), regime_mixture(fit, 10)
    expected = of_normal_mixture(weights, sds, 0.99, -sign * 10 * fit.mean)
    assert fit.mean > 0.1
    assert figures(risk) == pytest.approx(expected, rel=PROMISE)
    edge, mean, sds = -sign * expected[1] / 100, fit.mean / 10, sds / 100
    beyond = stats.norm.cdf(sign * (edge - mean - sds**2) / sds)  # a lognormal's partial mean
    growth = np.array([np.exp(edge), weights @ (np.exp(mean + sds**2 / 2) * beyond) / 0.01])
    assert risk.money[1:] == pytest.approx(sign * 500 * (1 - growth), rel=PROMISE)
    assert ("500 short" in str(risk)) == (sign < 0)
    with pytest.raises(lp.InputError, match="made from prices"):
        fit.risk(position=1, simple_returns=True)


def test_simple_returns_compound_and_fractions_become_percent(returns):
    fit = at(Regimes(variance_0=0.0025, variance_1=0.0025), returns / 20, unit="fraction")
    risk = fit.risk(5, 0.95, position=1, simple_returns=True)
    assert figures(risk) == pytest.approx(of_normal_mixture(1, 5 * 5**0.5, 0.95), rel=PROMISE)
    losses = np.sort(1 - np.random.default_rng(0).normal(1, 0.05, (5, 10**6)).prod(axis=0))
    assert risk.money[1:] == pytest.approx([losses[-50_000], losses[-50_000:].mean()], rel=PROMISE)
    one_step = fit.risk(1, position=200, simple_returns=True)
    assert one_step.money == pytest.approx(2 * np.array(figures(one_step)), rel=PROMISE)


def test_leverage_and_skew_match_a_plain_simulation(returns):
    model = lp.model_named("sv-skew-t-leverage").replace(sigma=0.2, rho=-0.75, nu=8.0, skew=-0.2)
    # A state that has forgotten the data is stationary, and needs no filter.
    fit = at(model.replace(phi=0.9), np.r_[returns[:300], [np.nan] * 200])
    random, size, nu, skew = np.random.default_rng(0), 2 * 10**6, 8.0, -0.2
    a = 4 * skew * stats.t.pdf(0, nu) * np.sqrt(nu / (nu - 2)) * (nu - 2) / (nu - 1)
    x, total = random.normal(0, 0.2 / np.sqrt(1 - 0.81), size), 0.0
    for _ in range(4):
        half = np.where(random.random(size) < (1 - skew) / 2, skew - 1, skew + 1)
        e = half * abs(random.standard_t(nu, size)) * np.sqrt((nu - 2) / nu)
        e = (e - a) / np.sqrt(1 + 3 * skew**2 - a**2)
        total = total + np.exp(x / 2) * e
        x = 0.9 * x + 0.2 * (-0.75 * e + np.sqrt(1 - 0.75**2) * random.normal(size=size))
    tail = np.sort(-total)[-size // 100 :]
    assert figures(fit.risk(4)) == pytest.approx([total.std(), tail[0], tail.mean()], rel=PROMISE)


@pytest.mark.parametrize("alpha", [1.5, 0.9])
def test_a_sum_of_stable_returns_is_stable(returns, alpha):
    fit = at(lp.models.StableVolatility(phi=0.0, sigma=0.01, alpha=alpha), returns)
    risk, factor = fit.risk(2, 0.999), 2 ** (1 / alpha)
    quantiles = factor * stats.levy_stable.ppf([stats.norm.cdf(1), 0.9], alpha, 0)
    assert risk.volatility == pytest.approx(quantiles[0], rel=PROMISE)
    one_step = fit.forecast(1, 0.999).iloc[0]
    assert risk.value_at_risk == pytest.approx(factor * one_step["value_at_risk"], rel=PROMISE)
    if alpha > 1:
        expected = factor * one_step["expected_shortfall"]
        assert risk.expected_shortfall == pytest.approx(expected, rel=PROMISE)
    else:
        assert risk.expected_shortfall is None
        assert risk.history["expected_shortfall"].isna().all()


class Drifting(LinearGaussian):
    observes = "returns"


@pytest.mark.parametrize("by_particles", [False, True])
@pytest.mark.brief
def test_a_mean_that_moves_adds_to_the_variance(gappy, monkeypatch, by_particles):
    model, y = Drifting(**gappy[0].params), gappy[1][:-1]
    fit, decay = at(model, y, kind="returns"), 0.8 ** np.arange(1, 4)
    (mean, sd), exact = fit.filtered.iloc[-1], fit.risk(1).history
    if by_particles:
        monkeypatch.setattr(fit._inference, "exact", None)
        monkeypatch.setattr(monte_carlo, "_FILTER_STEPS", 3e5)
    shocks = np.cumsum(0.8 ** np.arange(3))
    variance = (decay.sum() * sd) ** 2 + 0.7**2 * shocks @ shocks + 3 * 0.6**2
    expected = of_normal_mixture(1, variance**0.5, 0.99, 1.5 + decay.sum() * (mean - 0.5))
    assert figures(fit.risk(3, position=-1)) == pytest.approx(expected, rel=PROMISE)
    simulated = ParticleEngine(model, fit._data).one_step_risk(np.array([0.99]), 1.0, 0)[:, 0]
    np.testing.assert_allclose(simulated, exact.iloc[:, 1:3], atol=0.2)  # 4 errors at an sd of 1.3


class TwoColumns(lp.models.Model):
    """The second column says nothing, and the variances are an array that the state indexes."""

    observes = "returns"
    variances: np.ndarray = lp.models.parameter(np.array([0.5, 3.0]), constraints.positive)

    def initial(self):
        return CategoricalProbs(jnp.array([0.05, 0.02]) / 0.07)

    def transition(self, x, past):
        return CategoricalProbs(jnp.array([[0.98, 0.02], [0.05, 0.95]])[x])

    def emission(self, x, past):
        return Normal(jnp.array([0.0, 7.0]), jnp.array([self.variances[x] ** 0.5, 1.0])).to_event(1)


@pytest.mark.brief
def test_a_vector_observation_begins_with_the_return(returns):
    fit, twin = (
        at(TwoColumns(), pd.DataFrame({"r": returns, "z": 7.0 + returns}), kind="returns"),
        at(Regimes(), returns),
    )
    risk, expected = fit.risk(3), of_normal_mixture(*regime_mixture(twin, 3), 0.99)
    assert figures(risk) == pytest.approx(expected, rel=PROMISE)
    pd.testing.assert_frame_equal(risk.history, twin.risk(3).history)
    paths = fit.simulate(2, 1000)
    assert paths.y["z"].to_numpy().mean() == pytest.approx(7, abs=4 / 2000**0.5)
    assert set(np.unique(paths.states)) == {0, 1}


class OftenZero(Distribution):
    """Zero half of the time, so that its `log_prob` is no density."""

    support, mean, variance = constraints.real, 0.0, 0.5

    def sample(self, key, sample_shape=()):
        pair = Normal().sample(key, (2,))
        return jnp.where(pair[0] > 0, pair[1], 0.0)

    def log_prob(self, value):
        return jnp.log(0.5) + jnp.where(value == 0, 0.0, Normal().log_prob(value))


@pytest.mark.brief
def test_an_atom_is_not_taken_for_a_density(returns):
    class Thin(Regimes):
        def emission(self, x, past):
            return OftenZero()

    expected = of_normal_mixture([0.25, 0.5, 0.25], np.sqrt([1e-12, 1, 2]), 0.9)
    assert figures(at(Thin(), returns).risk(2, 0.9)) == pytest.approx(expected, rel=PROMISE)


def test_covariates_move_the_mean_and_the_variance(returns):
    z = pd.DataFrame({"z": np.arange(500) % 2.0}, returns.index)
    slopes = {"mu": 0.0, "phi": 0.0, "sigma": 0.01, "slope_z": 0.5, "state_slope_z": 1.0}
    fit = lp.fit(SV, returns, covariates=z, state_covariates=z, fixed=slopes, unit="percent")
    ahead = {"z": [1.0, 3.0]}
    rows = fit.forecast(2, covariates=ahead, state_covariates=ahead)
    assert rows["sd"].iloc[1] / rows["sd"].iloc[0] == pytest.approx(np.e)
    expected = of_normal_mixture(1, np.hypot(*rows["sd"]), 0.99, -rows["mean"].sum())
    risk = fit.risk(2, covariates=ahead, state_covariates=ahead)
    assert figures(risk) == pytest.approx(expected, rel=PROMISE)
    with pytest.raises(lp.InputError, match="future values of z"):
        fit.risk(2)


def test_a_short_series_averages_over_its_parameters_as_forecasts_do(returns):
    fit = lp.fit(SV, returns, unit="percent")
    risk, row = fit.risk(1, 0.95), fit.forecast(1).iloc[0]
    assert risk.parameter_uncertainty
    # The forecast's own standard error is about 0.35%.
    assert figures(risk) == pytest.approx(row.iloc[-3:].to_numpy(), rel=0.016)
    at_estimate = fit.forecast(1, parameter_uncertainty=False).iloc[0, -3:]
    assert figures(fit.risk(1, 0.95, parameter_uncertainty=False)) == at_estimate.tolist()
    assert fit.simulate(2, 5).y.shape == (2, 5)  # fewer paths than sets of parameters


def test_a_seed_repeats_and_other_settings_compile_nothing(returns):
    fit = at(SV, returns)
    first = fit.risk()
    with compilations() as compiled:
        assert figures(fit.risk()) == figures(first) != figures(fit.risk(seed=1))
        at(SV.replace(mu=0.1), returns).risk(3, 0.95, position=-5)
    assert not [name for name in compiled if "simulate_sums" in str(name)]


def test_each_past_figure_is_that_days_forecast(prices):
    y = lp.read_series(prices)
    y.iloc[100] = np.nan
    fit = at(SV, y)
    risk, row = fit.risk(1, 0.95), at(SV, y.iloc[:-1]).forecast(1).iloc[0]
    assert risk.history.iloc[-1, 1:3].tolist() == pytest.approx(row.iloc[-2:].tolist(), rel=1e-4)
    assert risk.history["loss"].iloc[-1] == pytest.approx(-y.iloc[-1] - fit.mean)
    probabilities = fit.residuals["probability"]
    assert risk.history["breached"].equals(probabilities < 0.05)
    assert fit.risk(1, 0.95, position=-1).history["breached"].equals(probabilities > 0.95)
    assert risk.backtest[:3] == (498, (probabilities < 0.05).sum(), 24.9)


@pytest.mark.parametrize(
    ("mu", "words"), [(-1.5, "breached too often"), (2.0, "too seldom"), (0.0, "within chance")]
)
def test_the_summary_says_when_the_figure_failed(returns, mu, words):
    model = SV.replace(phi=0.95, sigma=0.3) if mu == 0 else SV.replace(mu=mu, phi=0.5, sigma=0.3)
    assert words in str(at(model, returns).risk(1, 0.95))


def test_paths_continue_the_series(prices):
    fit = at(SV, lp.read_series(prices))
    paths, rows = fit.simulate(10, 20_000), fit.forecast(10)
    assert paths.y.index.equals(rows.index)
    for table, mean, sd in (paths.y, "mean", "sd"), (paths.states, "state_mean", "state_sd"):
        assert (abs(table.mean(axis=1) - rows[mean]) < 4 * rows[sd] / 20_000**0.5).all()
        np.testing.assert_allclose(table.std(axis=1), rows[sd], rtol=0.03)
    assert paths.y.equals(fit.simulate(10, 20_000).y)
    assert not paths.y.equals(fit.simulate(10, 20_000, seed=1).y)
    with pytest.raises(lp.InputError, match="at most 100,000,000"):
        fit.simulate(10**4, 10**6)


@pytest.mark.brief
def test_paths_of_a_state_with_several_parts_have_their_names():
    fit = at(Trend(), simulate(Trend(), 120, seed=1).y)
    paths, row = fit.simulate(3, 4000), fit.forecast(3).iloc[-1]
    assert list(paths.states.columns.levels[0]) == ["x[0]", "x[1]"]
    error = 4 * row["state_sd"] / 4000**0.5
    assert paths.states["x[0]"].iloc[-1].mean() == pytest.approx(row["state_mean"], abs=error)


@pytest.mark.parametrize("seed", range(10))
def test_a_histogram_has_its_samples_quantile_and_tail_mean(seed):
    random = np.random.default_rng(seed)
    centre, scale = random.normal(0, 10), random.lognormal(0, 3)
    losses = np.sort(centre + scale * random.standard_t(random.uniform(1.5, 10), 10**5))
    bins = Bins(centre, scale / 4)
    histogram = Histogram(bins, *bins.totals(losses, np.full(10**5, 1e-5)))
    found = np.array([histogram.exceeded(0.05), histogram.tail_mean(0.05, np.asarray)]) - centre
    assert found == pytest.approx(np.array([losses[-5000], losses[-5000:].mean()]) - centre, 0.002)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"level": 99}, "pass 0.99"),
        ({"level": 0.025}, "pass 0.975"),
        ({"level": 5}, "pass 0.95"),
        ({"level": 1}, "pass 0.99"),
        ({"level": np.nan}, "above 0.5"),
        ({"horizon": 0}, "at least 1"),
        ({"horizon": 10**12}, "at most 1,000,"),
        ({"position": 0}, "amount of money"),
        ({"position": np.inf}, "amount of money"),
    ],
)
def test_mistakes_are_refused_with_the_remedy(returns, settings, message):
    with pytest.raises(lp.InputError, match=message):
        at(SV, returns).risk(**settings)


def test_what_cannot_be_answered_is_refused(returns, gappy, monkeypatch):
    with pytest.raises(lp.InputError, match="model of returns"):
        at(*gappy).risk()
    unknown = at(SV.replace(mu=-5.0), returns / 12, unit=None)
    assert unknown.risk(1).unit is None
    with pytest.raises(lp.InputError, match="needs the returns' unit"):
        unknown.risk(position=1)
    monkeypatch.setattr(monte_carlo, "TARGET_ERROR", 1e-7)
    with pytest.raises(lp.NumericalError, match="lower level or a shorter horizon"):
        at(SV, returns).risk()


@pytest.mark.parametrize(
    ("z", "scores"),
    [
        ((1, 1, 1), {"sv": 0, RICHEST: 5}),
        ((9, 4, 1), {"sv-t-leverage": 2, RICHEST: 3, "sv": 9}),
        ((1, 1, 5), {RICHEST: 1, "sv-skew-t": 2, "sv": 9}),
        (None, {"sv-t": 1, "sv-t-leverage": 2, "sv-leverage": 3}),
    ],
)
def test_the_choice_follows_the_evidence_and_survives_a_failure(z, scores):
    def fit_model(model, local):
        if name_of(model) not in scores:
            raise lp.NumericalError("diverged")
        if name_of(model) == RICHEST:
            model = model.replace(skew=-0.1)
        z_by_name = dict(zip(["rho", "nu", "skew"], z or [1, 1, 1], strict=True))
        sd = {name: abs(value) / z_by_name.get(name, 1) for name, value in model.params.items()}
        return SimpleNamespace(model=model, bic=scores[name_of(model)], sd=sd, n=2500)

    choice = choose_model(fit_model)
    assert (choice.name, list(choice.bic)) == (next(iter(scores)), list(scores))
    assert list(choice.failures) == ([] if z else ["sv", RICHEST])


def test_the_command_finds_the_model_that_made_the_series(tmp_path, capsys):
    truth = lp.model_named("sv-leverage").replace(phi=0.95, sigma=0.3, rho=-0.8)
    np.savetxt(tmp_path / "y.csv", simulate(truth, 1200).y)
    assert main(["risk", str(tmp_path / "y.csv")]) == 0
    printed = capsys.readouterr().out
    assert "The data support sv-leverage," in printed
    assert "where 12.0 were due" in printed
    assert "That count is in-sample:" in printed


def test_the_command_prints_json_and_writes_only_its_own_files(prices, tmp_path, capsys):
    out = tmp_path / "out"
    command = [
        "risk",
        str(prices),
        *POINT,
        "--horizon",
        "10",
        "--position",
        "-1e6",
        "--out",
        str(out),
    ]
    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    risk = at(SV.replace(phi=0.95, sigma=0.3), lp.read_series(prices)).risk(position=-1e6)
    assert printed == risk.to_dict() | {"choice": None}
    assert (printed["model"], printed["level"], printed["unit"]) == ("sv", 0.99, "percent")
    assert pd.read_csv(out / "risk.csv")["breached"].sum() == printed["backtest"]["breaches"]
    assert "summed over the next 10 days" in (out / "report.html").read_text()
    fill_folder(out, {"risk.csv": "mine"})
    before = contents_of(out)
    assert main(command) == 2
    assert contents_of(out) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--level", "99"], "pass 0.99"),
        (["--model", "poisson"], "model of returns"),
        (["--set", "nu=5"], "name its model with --model"),
        (["--kind", "changes"], "Changes are not returns"),
    ],
)
def test_the_command_refuses_a_mistake_in_one_line(prices, capsys, arguments, message):
    assert main(["risk", str(prices), *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
