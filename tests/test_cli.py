import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.cli import main

POINT = ["--set", "mu=0", "--set", "phi=0.98", "--set", "sigma=0.15"]


@pytest.fixture
def file(tmp_path, returns):
    returns.rename("y").to_csv(tmp_path / "y.csv", index_label="date")
    return str(tmp_path / "y.csv")


@pytest.mark.parametrize(("method", "tolerance"), [("rqi", 1e-9), ("if2", 1.0)])
def test_json_at_a_fixed_point(file, returns, capsys, method, tolerance):
    assert main(["fit", file, "--method", method, "--json", *POINT]) == 0
    exact = lp.rqi.loglik(lp.models.StochasticVolatility(), returns)
    values = {"mu": 0, "phi": 0.98, "sigma": 0.15}
    assert json.loads(capsys.readouterr().out) == {
        "model": "sv",
        "method": method,
        "n": 500,
        "loglik": pytest.approx(exact, abs=tolerance),
        "params": {name: {"estimate": value, "sd": None} for name, value in values.items()},
        "warnings": [],
    }


def test_prices_are_converted_and_the_summary_says_so(tmp_path, returns, capsys):
    path = tmp_path / "prices.csv"
    np.savetxt(path, 50 * np.exp(np.r_[0, returns.cumsum()] / 100))
    assert main(["fit", str(path)]) == 0
    printed = capsys.readouterr().out
    assert "as prices (inferred)" in printed
    assert str(lp.fit(lp.models.StochasticVolatility(), lp.read_series(path))) in printed
    centred = lp.rqi.maximise(lp.models.StochasticVolatility(), returns - returns.mean())
    assert f"log-likelihood {centred.loglik:.3f}" in printed


def test_one_bad_file_does_not_stop_the_others(file, capsys):
    assert main(["fit", "absent.csv", file, "--json", *POINT]) == 2
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 1
    assert "Cannot read absent.csv" in printed.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "phi=1"], "phi must be strictly between"),
        (["--set", "phi"], "NAME=VALUE"),
        (["--set", "rho=1"], "no parameter 'rho'"),
        (["--model", "garch"], "choose from sv"),
        (["--method", "magic"], "choose from rqi"),
        (["--kind", "counts"], "choose from prices"),
        (["--column", "z"], "no column 'z'"),
        (["--model", "noisy-garch", "--method", "rqi"], "apply here: if2, sgld"),
        (["--sed", "1"], "--sed"),
    ],
)
def test_a_mistake_gets_one_line_and_status_two(file, capsys, arguments, message):
    assert main(["fit", file, *arguments]) == 2
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert message in line
    assert printed.out == ""


def test_help_does_not_import_jax():
    script = "import sys; from latentpath.cli import main; main(['fit', '--help'])"
    script += "; print('jax' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "--method" in printed
    assert printed.endswith("False\n")


def test_out_writes_a_folder_for_each_file(file, returns, tmp_path):
    (tmp_path / "other").mkdir()
    twin = shutil.copy(file, tmp_path / "other")
    assert main(["fit", file, twin, "--out", str(tmp_path / "out"), *POINT]) == 0
    states = pd.read_csv(tmp_path / "out/y-2/states.csv", index_col="time", parse_dates=True)
    band = lp.rqi.band(lp.models.StochasticVolatility(), returns)
    assert list(states)[:5] == ["mean", "sd", "lower", "upper", "volatility"]
    assert list(states.index) == list(returns.index)
    np.testing.assert_allclose(states["upper"], band.upper)
    assert "value_at_risk" in (tmp_path / "out/y-1/report.html").read_text()


def test_patterns_are_expanded_where_the_shell_does_not(file, tmp_path, monkeypatch, capsys):
    (folder := tmp_path / "data [old]").mkdir()
    for name in ("b.csv", "a.csv", "c.txt"):
        shutil.copy(file, folder / name)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert main(["fit", str(folder / "*.csv"), "~/?.csv", "*.absent", "--json", *POINT]) == 2
    *read, problem = capsys.readouterr().err.splitlines()
    fitted = [folder / "a.csv", folder / "b.csv", file]
    assert [line.partition(": column")[0] for line in read] == [f"Read {path}" for path in fitted]
    assert "Cannot read *.absent" in problem
