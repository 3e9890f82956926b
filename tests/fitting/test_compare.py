import itertools
import json

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats

import latentpath as lp
from latentpath.cli import main
from latentpath.fitting.comparing.backtest import backtest
from latentpath.fitting.comparing.candidates import suited_to
from latentpath.models import LinearGaussian, LocalLevel, StochasticVolatility, simulate

OWN = """
from __future__ import annotations
import latentpath as lp
from numpyro.distributions import Normal
print("not for standard output")

class Mine(lp.models.StochasticVolatility):
    phi: float = lp.models.parameter(0.9, lp.models.Autoregression().constraints()["phi"])

class Broken(lp.models.Autoregression):
    def emission(self, x, past):
        return Normal(x, 1 / 0)
"""


def test_the_table_is_each_models_own_fit_and_a_failure_stops_nothing(returns, tmp_path):
    y = returns.mask(returns.index == returns.index[9]) / 100
    found = lp.compare({"=sv": StochasticVolatility(), "<b>$": "poisson", "garch": "garch"}, y)
    fit = lp.fit(StochasticVolatility(), y)
    assert list(found.table.loc["=sv", ["loglik", "aic", "bic"]]) == [fit.loglik, fit.aic, fit.bic]
    assert found["squares_p"]["=sv"] == fit.diagnostics()["p"].iloc[2]
    peer = arch_model(100 * y.dropna(), mean="Zero").fit(disp="off")
    assert found["bic"]["garch"] == pytest.approx(peer.bic - 2 * 499 * np.log(100), abs=1e-3)
    assert "whole number" in found.failures["<b>$"]
    assert found["loglik"].isna().to_dict() == {"=sv": False, "garch": False, "<b>$": True}
    found.report(tmp_path)
    assert "<b>" not in (tmp_path / "report.html").read_text()
    assert "\n'=sv," in (tmp_path / "comparison.csv").read_text()


def test_a_holdout_is_forecast_from_the_earlier_part_alone(returns):
    found = lp.compare(["sv", "gjr-garch-t"], returns, holdout=100, level=0.9)
    early = lp.fit(StochasticVolatility(), returns[:400])
    later = lp.rqi.loglik(early.model, returns) - early.loglik
    assert found["log_score"]["sv"] == pytest.approx(later / 100)
    breaches, fit = 0, early
    for day, value in returns[400:].items():
        breaches += (
            value < -fit.forecast(1, 0.9, parameter_uncertainty=False)["value_at_risk"].item()
        )
        fit = fit.update(pd.Series([value], [day]))
    assert found["breaches"]["sv"] == breaches
    model = arch_model(returns, mean="Zero", o=1, dist="t")
    peer = model.fit(last_obs=400, disp="off")
    later = model.fix(peer.params).loglikelihood - peer.loglikelihood
    assert found["log_score"]["gjr-garch-t"] == pytest.approx(later / 100, abs=1e-4)


@pytest.mark.brief
def test_beside_a_diffuse_start_no_model_counts_the_first_observation():
    y = simulate(LocalLevel(), 100).y
    leads = [
        lp.compare([LocalLevel(), LinearGaussian()], unit * y)["loglik"].diff().iloc[1]
        for unit in (1, 1000)
    ]
    assert leads[0] == pytest.approx(leads[1], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "shift"),
    [
        ("sv", 0),
        ("poisson", 0),
        ("logit", 0),
        ("gamma-duration", 0),
        ("local-level", 0),
        ("local-level", 99),
    ],
)
@pytest.mark.brief
def test_the_models_that_suit_a_series_include_its_own(name, shift):
    assert name in suited_to(shift + simulate(lp.model_named(name), 200).y)


def test_the_backtests_exact_distribution_is_that_of_every_sequence():
    every = np.array(list(itertools.product([0, 1], repeat=8)))
    probabilities = np.prod(np.where(every, 0.2, 0.8), axis=1)
    table = pd.DataFrame([backtest(row, 0.2) for row in every])
    for name in ("kupiec", "christoffersen"):
        gaps = np.round(table[name].to_numpy() - table[[name]].to_numpy(), 8)
        np.testing.assert_allclose(table[f"{name}_p"], (1 + np.sign(gaps)) / 2 @ probabilities)
    found = backtest(np.array([0, 0, 1, 1, 0, 0, 0, 1, 0, 0]), 0.1)
    apart = stats.chi2_contingency([[4, 2], [2, 1]], False, "log-likelihood").statistic
    coverage = stats.power_divergence([3, 7], [1, 9], lambda_="log-likelihood").statistic
    assert (found.kupiec, found.christoffersen) == pytest.approx((coverage, coverage + apart))


def test_the_backtest_rejects_a_true_model_at_its_nominal_rate():
    model = StochasticVolatility(phi=0.95, sigma=0.3)
    fit = lp.fit(model, simulate(model, 30_000).y, fixed=model.params)
    breached = fit.residuals["probability"].to_numpy().reshape(-1, 100) < 0.1
    table = pd.DataFrame([backtest(row, 0.1) for row in breached])
    for rejected in (table[["kupiec_p", "christoffersen_p"]] < 0.05).sum():
        assert stats.binomtest(rejected, len(table), 0.05).pvalue > 0.001


def test_the_backtest_rejects_a_constant_variance_on_real_returns(sp500):
    found = lp.compare("constant-variance", sp500, holdout=1384).table.iloc[0]
    assert (
        found["breaches"] == (sp500[-1384:] < -1.6448536 * np.mean(sp500[:-1384] ** 2) ** 0.5).sum()
    )
    assert max(found["kupiec_p"], found["christoffersen_p"]) < 0.001


def test_the_command_takes_a_users_own_models(returns, tmp_path, capsys):
    returns.to_csv(file := tmp_path / "y.csv")
    (own := tmp_path / "own.py").write_text(OWN)
    assert main(["compare", str(file), "--models", f"sv,{own}:Mine,{own}:Broken", "--json"]) == 0
    rows = {row["model"]: row for row in json.loads(capsys.readouterr().out)}
    assert rows[f"{own}:Mine"]["bic"] == pytest.approx(rows["sv"]["bic"], abs=1e-5)
    assert rows[f"{own}:Broken"]["loglik"] is None
    assert "ZeroDivisionError" in rows[f"{own}:Broken"]["error"]
    assert main(["fit", str(file), "--model", f"{own}:Mine", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(rows["sv"]["loglik"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--models", "sv,svt"], "Unknown model 'svt'; choose from sv"),
        (["--holdout", "495"], "leaves 5 observations"),
        (["--models", "logit"], "Every model failed"),
        (["--models", "absent.py:Mine"], "Cannot read the model's file"),
        (["--models", "own.py:Yours"], "write own.py:Mine or :Broken"),
        (["--models", "bad.py:Mine"], "failed at line 2: NameError"),
        (["--covariates", "rain"], "no column 'rain'"),
    ],
)
def test_a_mistake_gets_one_line(returns, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    returns.to_csv("y.csv")
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "bad.py").write_text("\nclass Mine(Model): ...")
    assert main(["compare", "y.csv", *arguments]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
