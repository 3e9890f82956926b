"""The examples in the README, the manual and the docstrings run as written, and are right."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import pytest

import latentpath as lp
from latentpath.datasets.registry import entries

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("book/**/*.md"))]
    if "```python" in page.read_text()
]
MODULES = [
    ".".join(path.relative_to(ROOT / "lib").with_suffix("").parts)
    for path in sorted(ROOT.glob("lib/**/*.py"))
    if ">>>" in path.read_text()
]
LARGEST_GAIN = 8.1  # half the 99.9% point of chi-square, for three free parameters


def check_readme(names, printed):
    """The particle filter agrees with quadrature, and the fit is no lower than the truth."""
    model, y = names["model"], names["y"]
    exact = float(printed.splitlines()[0])
    estimate = lp.filters.particle_filter(model, y, particles=2000, replicates=10).estimate
    assert printed.splitlines()[1] == str(estimate)
    assert abs(estimate.value - exact) < 4 * estimate.se
    assert 0 < names["fit"].loglik - exact < LARGEST_GAIN


def check_models(names, printed):
    assert_near_truth(names["fit"], names["truth"], "slope_rain")
    assert_near_truth(names["own_fit"], names["Counts"](), "mu", "phi", "sigma")
    # With an observation's variance of 1, smoothing must know the level better than that.
    error = names["smoothed"].mean["level"] - names["trend"].states["level"]
    assert (error**2).mean() < 0.5


def check_methods(names, printed):
    model, y, step = names["model"], names["y"], 1e-4
    assert names["fit"].model.mu == 0
    assert_near_truth(names["fit"], model, "phi", "sigma")
    low, high = (lp.rqi.loglik(model.replace(phi=model.phi + s), y) for s in (-step, step))
    assert float(printed.split()[-1]) == pytest.approx((high - low) / (2 * step), abs=0.02)


def check_exact(names, printed):
    likelihood, fit = names["likelihood"], names["fit"]
    estimate = lp.filters.particle_filter(names["model"], names["y"], replicates=8).estimate
    assert likelihood.error < 1e-6
    assert abs(estimate.value - likelihood.loglik) < 4 * estimate.se
    assert_near_truth(fit, names["model"], "mu", "phi", "sigma")
    assert fit.log_marginal_likelihood < fit.loglik


def check_results(names, printed):
    fit, updated = names["fit"], names["updated"]
    assert_near_truth(fit, names["model"], "mu", "phi", "sigma")
    assert updated.n == fit.n + 1
    assert updated.loglik == pytest.approx(lp.rqi.loglik(fit.model, [*names["y"], -2.5]), abs=1e-5)


def check_risk(names, printed):
    """The paths' ten-day losses exceed the value at risk as often as they should."""
    risk, losses = names["risk"], -names["paths"].y.sum()
    assert (losses > risk.value_at_risk).mean() == pytest.approx(
        0.01, abs=4 * (0.01 / 20_000) ** 0.5
    )
    assert risk.value_at_risk > 2.5 * names["tenth_day"]


def check_comparing(names, printed):
    """The model that made the series wins, on the 400 observations before the holdout."""
    comparison = names["comparison"]
    assert list(comparison.table.index) == ["sv", "garch"]
    assert comparison.fits["sv"].n == 400


def check_checks(names, printed):
    assert names["fit"].n == 499
    assert "row 200" in names["fit"].warnings[0]


def check_rerun(names, printed):
    table = names["spread"].table
    exact = lp.rqi.loglik(lp.models.StochasticVolatility(), [0.3, -1.2, 0.8])
    assert list(table["unit"]) == [0, 1, 2, 3]
    assert table["loglik"].nunique() == 4
    assert table["loglik"].mean() == pytest.approx(exact, abs=0.1)


def assert_near_truth(fit, truth, *names):
    for name in names:
        estimate, sd = fit.params.loc[name, ["estimate", "sd"]]
        assert abs(estimate - truth.params[name]) < 4 * sd, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    """Each page's examples run as one program, and `check_PAGE` grades what it computed."""
    monkeypatch.chdir(tmp_path)
    # An earlier test may have started IPython in this process, and `display` would then not print.
    monkeypatch.setattr("IPython.core.interactiveshell.InteractiveShell._instance", None)
    script = tmp_path / "example.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)))
    names = runpy.run_path(str(script))
    globals()[f"check_{page.stem.lower()}"](names, capsys.readouterr().out)


@pytest.mark.parametrize("name", MODULES)
@pytest.mark.brief
def test_docstrings(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted > failed == 0


def test_the_manual_credits_every_data_set():
    manual = (ROOT / "book/manual/data.md").read_text()
    for entry in entries().values():
        assert f"| `{entry.name}` | {entry.about} | {entry.credit} |" in manual
