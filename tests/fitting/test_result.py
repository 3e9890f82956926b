from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import latentpath as lp
from latentpath.models import LinearGaussian, NoisyGarch, StochasticLeverage, StochasticVolatility
from tests.support import Counts

SV = StochasticVolatility(phi=0.95, sigma=0.3)


def at(model, y):
    return lp.fit(model, y, fixed=model.params)


def test_diagnostics_tell_a_right_model_from_a_wrong_one(returns):
    assert at(SV, returns).diagnostics()["p"].min() > 0.01
    assert at(LinearGaussian(phi=0.0), returns).diagnostics()["p"].iloc[-1] < 1e-3
    counts = lp.models.simulate(Counts(), 500).y
    assert at(Counts(), counts).diagnostics()["p"].min() > 0.01


def test_a_huge_return_moves_the_next_days_forecast(returns):
    calm, shocked = at(SV, returns), at(SV, returns.mask(returns.index == returns.index[-1], 25.0))
    pd.testing.assert_frame_equal(calm.residuals[:-1], shocked.residuals[:-1])
    ahead = shocked.forecast(3, level=0.99)
    assert ahead.index[0] == returns.index[-1] + pd.offsets.BDay()
    mean, sd = shocked.states.iloc[-1]
    expected = np.exp(SV.phi * mean / 2 + ((SV.phi * sd) ** 2 + SV.sigma**2) / 4)
    assert ahead["volatility"].iloc[0] == pytest.approx(expected, rel=0.02)
    assert ahead["volatility"].iloc[0] > 2 * calm.forecast(3)["volatility"].iloc[0]
    assert 1 < ahead["value_at_risk"].iloc[0] / expected / norm.ppf(0.99) < 1.1


@pytest.mark.brief
def test_a_drift_too_small_to_matter_gives_the_answers_of_none(returns):
    model, y = StochasticLeverage(sigma_nu=1e-6, phi=0.95, G_0=-0.3), returns[:200]
    found = lp.fit(model, y, fixed=model.params, tolerance=1e-3)
    exact = at(model.replace(sigma_nu=0.0), y)
    np.testing.assert_allclose(found.states[["H_mean", "H_sd"]], exact.states, atol=1e-4)
    np.testing.assert_allclose(found.states["G_mean"], -0.3, atol=1e-4)
    assert ((found.band() - exact.band()).abs().mean() < 0.3 * exact.states["sd"].mean()).all()


@pytest.mark.brief
def test_a_state_with_a_determined_part_covers_the_truth():
    simulation = lp.models.simulate(NoisyGarch(), 500)
    fit = at(NoisyGarch(), simulation.y)
    for moments in (fit.states, fit.filtered):
        assert ((simulation.states["x"] - moments["mean"]) / moments["sd"]).std() == pytest.approx(
            1, abs=0.12
        )


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(500),
        pd.date_range("2020", periods=500, freq="h", tz="Europe/Paris", name="when"),
        pd.period_range("1980-01", periods=500, freq="M"),
        pd.Index([f"={n}" for n in range(500)]),
    ],
    ids=type,
)
def test_a_saved_fit_opens_whole(returns, tmp_path, index):
    fit = lp.fit(SV, returns.set_axis(index))
    fit.save(tmp_path / "fit")
    again = lp.Fit.load(tmp_path / "fit")
    assert (str(again), again.to_dict()) == (str(fit), fit.to_dict())
    pd.testing.assert_frame_equal(again.states, fit.states)
    pd.testing.assert_frame_equal(again.forecast(3), fit.forecast(3))
    spread = again.to_arviz().posterior["sigma"].std()
    assert float(spread) == pytest.approx(fit.sd["sigma"], rel=0.1)


def test_format_one_still_opens():
    old = lp.Fit.load(Path(__file__).parent / "format_1.npz")
    assert (old.method, old.n, old.draws["sigma"].shape) == ("ums", 100, (2, 1000))
    assert old.params.loc["sigma", "estimate"] == pytest.approx(old.draws["sigma"].mean())
    assert old.loglik == pytest.approx(lp.rqi.loglik(old.model, old._series))
    assert old.states.index[0] == pd.Timestamp("2020-01-01")


def test_a_file_of_another_kind_or_a_later_format_is_refused(tmp_path):
    path = tmp_path / "fit.npz"
    np.savez(path, about=np.array([print], dtype=object))
    with pytest.raises(lp.InputError, match="not a saved fit"):
        lp.Fit.load(path)
    np.savez(path, about='{"kind": "fit", "format": 4}')
    with pytest.raises(lp.InputError, match="Upgrade"):
        lp.Fit.load(path)


def test_a_report_keeps_text_as_text_and_old_files_whole(returns, tmp_path):
    fit = at(SV, returns.set_axis([f"={n}" for n in range(500)]))
    fit.report(tmp_path, "<script>$x$")
    page, table = (tmp_path / "report.html").read_text(), (tmp_path / "states.csv").read_text()
    assert "<script>$x$" not in page
    assert "&lt;script&gt;$x$" in page
    assert table.startswith("time,mean,sd,lower,upper,volatility,")
    assert "\n'=0," in table
    (tmp_path / "report.html").unlink()
    (tmp_path / "report.html").mkdir()
    with pytest.raises(lp.InputError, match="Cannot write"):
        at(SV, returns).report(tmp_path)
    assert (tmp_path / "states.csv").read_text() == table
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("index", "written"),
    [
        (pd.CategoricalIndex(["=1+1", "@a", "b"]), ["'=1+1", "'@a", "b"]),
        (pd.Index(["+a", -1, " =1+1"]), ["'+a", "-1", "' =1+1"]),
        (pd.MultiIndex.from_product([["=a"], [1, 2, 3]]), ["'=a 1", "'=a 2", "'=a 3"]),
        (pd.Index(["a;=1+1", "\t1", "a-b"]), ["a;'=1+1", "'\t1", "a-b"]),
    ],
    ids=["categorical", "mixed", "levels", "hidden"],
)
def test_no_label_is_a_formula(returns, tmp_path, index, written):
    at(SV, returns.set_axis(index[np.arange(500) % 3])).report(tmp_path)
    assert pd.read_csv(tmp_path / "states.csv", dtype=str)["time"][:3].tolist() == written
