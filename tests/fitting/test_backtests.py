import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from scipy import integrate, stats

import latentpath as lp
from latentpath.cli import main
from latentpath.errors import heard_warnings
from latentpath.fitting.comparing.losses import diebold_mariano, quantile_loss
from latentpath.fitting.comparing.shortfall import shortfall_test
from latentpath.models import StochasticVolatility, StudentVolatility, simulate

FIGURES = ["value_at_risk", "expected_shortfall"]
ROLLING = {"holdout": 150, "window": 300, "refit": 60}  # the fits end at rows 350, 410 and 470
PEER = "gjr-garch-skew-t"


def days(found, model, level=0.99):
    return found.daily.query("model == @model and level == @level")


def prices_file(path, returns):
    (100 * np.exp(returns.cumsum() / 100)).rename("Close").to_csv(path, index_label="Date")
    return str(path)


@pytest.mark.parametrize("window", [300, None])
def test_each_refit_is_the_fit_of_its_own_window(returns, window):
    y = returns + 0.4  # a mean that each window must take out for itself
    found = lp.compare(["sv"], y, **ROLLING | {"window": window})
    estimates, score = found.estimates["sv"], 0.0
    assert list(estimates.index) == list(y.index[[349, 409, 469]])
    for origin, (_, estimate) in zip((350, 410, 470), estimates.iterrows(), strict=True):
        fit = lp.fit(StochasticVolatility(), y[origin - (window or origin) : origin])
        assert fit.mean > 0.2
        assert (abs(estimate - fit.params["estimate"]) < 0.1 * fit.params["sd"]).all()
        later = fit.update(y[origin : origin + 20]).forecast(1, 0.99, parameter_uncertainty=False)
        ours = days(found, "sv").loc[y.index[origin + 20], FIGURES]
        np.testing.assert_allclose(ours.astype(float), later[FIGURES].iloc[0], rtol=3e-3)
        score += fit.update(y[origin : origin + 60]).loglik - fit.loglik
    assert found["log_score"]["sv"] == pytest.approx(score / 150, abs=1e-3)
    limit = days(found, "sv", 0.95)["value_at_risk"]
    assert list(found.breach_dates("sv")) == list(limit.index[-y[350:] > limit])
    assert found["breaches"]["sv"] == len(found.breach_dates("sv")) > 0


def test_a_refit_leaves_the_edge_at_which_the_last_fit_ended():
    y = simulate(StochasticVolatility(phi=0.97, sigma=0.2), 810, seed=1).y
    rng = np.random.default_rng(0)
    y[:400] = np.exp(np.sin(np.arange(400) / 30) / 2) * rng.uniform(-1.7, 1.7, 400)  # thin tails
    y[400:] /= np.sqrt(rng.chisquare(3, 410) / 3)
    with heard_warnings(repeat=False):
        found = lp.compare(["sv-t"], y, holdout=410, window=400, refit=400, skip_jumps=False)
    first, second = found.estimates["sv-t"]["nu"]
    fit = lp.fit(StudentVolatility(), y[400:800], skip_jumps=False)
    assert first > 1000
    assert second == pytest.approx(fit.model.nu, abs=0.1 * fit.sd["nu"])


def with_drift_and_turmoil(y):
    return pd.concat([y[:420], 3 * y[420:] + 2])


def with_a_slip_undone(y):
    return y.mask(y.index == y.index[420], 25.0)


def with_thin_trade(y):
    return y.mask((np.arange(500) >= 420) & (np.arange(500) % 4 != 3), 0.0)


@pytest.mark.parametrize("change", [with_drift_and_turmoil, with_a_slip_undone, with_thin_trade])
def test_another_future_changes_no_earlier_figure(returns, tmp_path, change):
    """With hindsight, the last two futures make artefacts of rows before them."""
    returns.iloc[[*range(100, 400, 11)]], returns.iloc[419] = 0.0, -25.0
    flags = [f"--{name}={value}" for name, value in ROLLING.items()]
    tables = []
    for name, y in ("kept", returns), ("changed", change(returns)):
        file = prices_file(tmp_path / f"{name}.csv", y)
        arguments = [file, f"--models=sv,{PEER}", *flags, f"--out={tmp_path / name}"]
        assert main(["compare", *arguments]) == 0
        table = pd.read_csv(tmp_path / name / "daily.csv", parse_dates=["time"])
        tables.append(table.set_index(["time", "model", "level"]).sort_index()[FIGURES])
    day = returns.index[420]  # whose forecast is made before anything has changed
    pd.testing.assert_frame_equal(tables[0][:day], tables[1][:day], rtol=1e-6)
    assert len(tables[0][:day]) == 71 * 2 * 3
    assert not np.allclose(*tables, rtol=0.01)


def test_a_split_and_a_slip_in_the_holdout_are_no_breach_and_leave_no_trace(returns):
    faulty, clean = returns.copy(), returns.copy()
    faulty.iloc[[380, 430, 431]], clean.iloc[[380, 430, 431]] = [-69.3, -25, 25], np.nan
    with pytest.warns(lp.LatentpathWarning, match="Left out"):
        found = days(lp.compare([PEER], faulty, **ROLLING), PEER)
    expected = days(lp.compare([PEER], clean, **ROLLING), PEER)
    unknown = returns.index[431]  # the slip shows only when this day undoes it
    pd.testing.assert_frame_equal(found.drop(unknown), expected.drop(unknown))
    assert found.at[unknown, "value_at_risk"] > 2 * expected.at[unknown, "value_at_risk"]


def test_the_garch_figures_are_those_of_archs_own_forecast(returns):
    found = days(lp.compare([PEER], returns, **ROLLING), PEER)
    model = arch_model(returns[110:470], mean="Zero", o=1, dist="skewt")
    peer = model.fit(last_obs=300, disp="off")
    sd = np.sqrt(peer.forecast(start=299).variance["h.1"].to_numpy()[:-1])
    shape = peer.params.to_numpy()[-2:]
    tail_mean = integrate.quad(lambda p: model.distribution.ppf(p, shape), 0, 0.01)[0] / 0.01
    expected = -np.outer(sd, [model.distribution.ppf(0.01, shape), tail_mean])
    np.testing.assert_allclose(found[FIGURES][60:120], expected, rtol=2e-3)


def test_covariates_of_both_kinds_are_cut_with_each_window(returns):
    rng = np.random.default_rng(0)
    rain, news = (pd.Series(rng.normal(size=500), returns.index, name=n) for n in ("rain", "news"))
    y = returns * np.exp(news / 2) + rain
    found = lp.compare(["sv", "garch"], y, **ROLLING, covariates=rain, state_covariates=news)
    rows, day = slice(110, 410), slice(410, 411)
    fit = lp.fit(
        StochasticVolatility(), y[rows], covariates=rain[rows], state_covariates=news[rows]
    )
    gaps = found.estimates["sv"].iloc[1] - fit.params["estimate"]
    assert (abs(gaps) < 0.1 * fit.params["sd"]).all()
    ahead = pd.concat([rain[day], news[day]], axis=1)
    expected = fit.forecast(1, 0.99, parameter_uncertainty=False, covariates=ahead)
    np.testing.assert_allclose(days(found, "sv")[FIGURES][60:61], expected[FIGURES], rtol=5e-3)
    assert "The state covariates play no part in garch." in str(found)


@pytest.mark.brief
def test_a_series_of_levels_is_refitted_and_scored_without_a_value_at_risk():
    y = simulate(lp.models.LocalLevel(), 100).y
    found = lp.compare(["local-level", "linear-gaussian"], y, holdout=40, window=60, refit=20)
    fits = {start: lp.fit(lp.models.LocalLevel(), y[start : start + 60]) for start in (0, 20)}
    later = [fit.update(y[k + 60 : k + 80]).loglik - fit.loglik for k, fit in fits.items()]
    assert found["log_score"]["local-level"] == pytest.approx(sum(later) / 40, abs=1e-4)
    test = found.diebold_mariano("local-level", "linear-gaussian", score="log")
    scores = found["log_score"]
    assert test.difference == pytest.approx(scores["linear-gaussian"] - scores["local-level"])
    with pytest.raises(lp.InputError, match="needs a holdout of returns"):
        found.breach_dates("local-level")


@pytest.mark.parametrize("count", [7, 100, 3500])
def test_diebold_and_marianos_test_is_a_regression_on_a_constant(count):
    differences = np.convolve(np.random.default_rng(count).normal(0.02, 1, count + 2), [1, 1, 1])
    differences = differences[2:-2]
    lags = {7: 2, 100: 4, 3500: 8}[count]
    how = {"cov_type": "HAC", "cov_kwds": {"maxlags": lags}, "use_t": True}
    peer = sm.OLS(differences, np.ones(count)).fit(**how)
    expected = peer.params[0], peer.tvalues[0], peer.pvalues[0]
    assert diebold_mariano(differences) == pytest.approx(expected)


@pytest.mark.parametrize("level", [0.6, 0.95, 0.99])
def test_the_quantile_loss_is_least_at_the_quantile(level):
    assert quantile_loss(np.array([3.0, 1.0]), 2.0, level) == pytest.approx([level, 1 - level])
    losses = np.random.default_rng(0).standard_t(4, 1001)
    best = losses[quantile_loss(losses, losses[:, None], level).mean(axis=1).argmin()]
    assert best == np.quantile(losses, level, method="inverted_cdf")


@pytest.mark.parametrize("count", [10, 35, 175])
@pytest.mark.parametrize("noise", [stats.norm(), stats.t(6)], ids=["normal", "t"])
def test_the_shortfall_test_holds_its_size_and_finds_a_heavier_tail(noise, count):
    uniforms = np.random.default_rng(count).uniform(0, 0.025, (2000, count))
    edge = noise.isf(0.025)
    shortfall = noise.expect(lb=edge, conditional=True)
    right = noise.isf(uniforms)

    def rejected(losses):
        return np.mean([shortfall_test(row / shortfall).shortfall_p < 0.05 for row in losses])

    # It is conservative where the breaches are few and their tail is heavy.
    assert 0.01 < rejected(right) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 2000)
    assert rejected(edge + 2 * (right[:200] - edge)) > {10: 0.3, 35: 0.9, 175: 0.99}[count]


def test_the_shortfall_test_is_close_to_the_bootstraps():
    rng = np.random.default_rng(0)
    for ratios in 0.82 + rng.exponential(0.2, (5, 100)):
        resampled = rng.choice(ratios - ratios.mean() + 1, (20_000, 100))
        observed, null = (stats.ttest_1samp(x, 1, axis=-1).statistic for x in (ratios, resampled))
        bootstrap = (null > observed).mean()
        assert shortfall_test(ratios).shortfall_p == pytest.approx(bootstrap, abs=0.015)


def test_the_command_tests_the_whole_holdout_and_keeps_its_folder_whole(returns, tmp_path, capsys):
    returns[350:] *= 2.5
    returns.to_csv(file := tmp_path / "y.csv")
    out = tmp_path / "out"
    plain = ["compare", str(file), "--models=garch,constant-variance,logit", f"--out={out}"]
    command = [*plain, "--holdout=150", "--refit=60", "--level=0.9"]
    assert main([*command, "--json"]) == 0
    rows = {row["model"]: row for row in json.loads(capsys.readouterr().out)}
    flat = rows["constant-variance"]
    sds = np.repeat([np.mean(returns[:n] ** 2) ** 0.5 for n in (350, 410, 470)], 60)[:150]
    for test in flat["backtests"]:
        limits = sds * stats.norm.ppf(test["level"])
        assert test["breaches"] == (-returns[350:] > limits).sum()
    assert [test["level"] for test in flat["backtests"]] == [0.99, 0.975, 0.95, 0.9]
    assert (flat["n"], flat["breaches"]) == (350, flat["backtests"][-1]["breaches"])
    assert rows["logit"]["backtests"] == []
    daily = pd.read_csv(out / "daily.csv").groupby(["level", "model"])["breach"].sum()
    counts = pd.read_csv(out / "backtests.csv", index_col=["level", "model"])["breaches"]
    assert daily.to_dict() == counts.to_dict()

    assert main(command) == 0
    said = capsys.readouterr().out
    assert "The expected shortfall failed for" in said
    assert str(out / "daily.csv") in said
    (out / "backtests.csv").write_text("mine")
    assert main(command) == 2
    assert main(plain) == 0  # which removes our table of the backtest that it replaces
    assert {path.name for path in out.iterdir()} == {
        "backtests.csv",
        "comparison.csv",
        "report.html",
    }
    assert (out / "backtests.csv").read_text() == "mine"


def test_a_models_name_stays_text_in_the_backtests(returns, tmp_path):
    found = lp.compare({"=<b>$x^$": "garch"}, returns, holdout=100)
    found.report(tmp_path)
    assert "<b>" not in (tmp_path / "report.html").read_text().partition("<script")[0]
    for name in "daily.csv", "backtests.csv":
        assert set(pd.read_csv(tmp_path / name)["model"]) == {"'=<b>$x^$"}
    marked = found.plot_losses().axes[0].lines[-1].get_xdata()
    assert list(marked) == list(found.breach_dates("=<b>$x^$"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"refit": 50}, "give a holdout too"),
        ({"window": 50}, "give a holdout too"),
        ({"holdout": 100, "refit": 0}, "refit must be a whole number"),
        ({"holdout": 100, "window": 401}, "there are 400"),
        ({"holdout": 100, "window": 5}, "leaves 5 observations"),
        ({"holdout": 200, "skip_jumps": True}, "changes its unit within the holdout"),
    ],
)
def test_a_backtest_that_cannot_be_run_is_refused(returns, settings, message):
    if "skip_jumps" in settings:
        returns[:400] /= 100
    with heard_warnings(repeat=False), pytest.raises(lp.InputError, match=message):
        lp.compare(["garch"], returns, **settings)


@pytest.mark.parametrize(
    ("model", "refit", "independent"),
    [
        ("sv", 500, [80, 134, 211]),
        ("sv-skew-t-leverage", 500, [57, 122, 212]),
        ("sv", 250, [78]),
        ("sv-t-leverage", 250, [72]),
        ("gjr-garch-t", 250, [58]),
    ],
)
def test_the_sp500s_breaches_are_those_of_an_independent_program(
    real, tmp_path, model, refit, independent
):
    """Its years need not be ours to the day, which may move a few losses across the limit."""
    real("sp500-prices")["1996":"2020"].to_csv(file := tmp_path / "prices.csv")
    found = lp.compare([model], lp.read_series(file), holdout=3525, window=2500, refit=refit)
    assert list(found.backtests["breaches"])[: len(independent)] == pytest.approx(
        independent, abs=3
    )
