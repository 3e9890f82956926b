"""`latentpath device`, and what the library does for a GPU, with one emulated."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.cli import main
from latentpath.device_check import parts
from latentpath.filters import run_particle_filter
from latentpath.runtime.devices import current_platform
from tests.support import VECTOR


def test_the_record_grows_and_a_wrong_or_failing_kernel_is_reported(tmp_path, monkeypatch, capsys):
    out = tmp_path / "device.csv"
    assert main(["device", "kalman", "--out", str(out)]) == 0
    right = lp.filters.kalman_loglik
    monkeypatch.setattr(lp.filters, "kalman_loglik", lambda *inputs: right(*inputs) + 1e-3)
    monkeypatch.setitem(parts.PARTS, "if2", lambda scale: (lambda: 1 / 0, None))
    assert main(["device", "if2", "kalman", "--out", str(out)]) == 1
    rows = pd.read_csv(out).query("platform == 'cpu'")
    assert rows[["part", "passed"]].to_numpy().tolist() == [
        ["kalman", True],
        ["if2", False],
        ["kalman", False],
    ]
    assert "FAILED" in (printed := capsys.readouterr().out)
    assert "ZeroDivisionError" in printed


@pytest.mark.parametrize("arguments", [["kalman"], ["kalmen", "--out", "new.csv"]])
def test_a_mistake_leaves_the_users_file(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "device.csv").write_text("mine")
    assert main(["device", *arguments]) == 2
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"device.csv": "mine"}


def test_every_part_passes(tmp_path):
    assert main(["device", "--out", str(tmp_path / "device.csv")]) == 0


def test_the_default_device_decides_the_platform(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert current_platform() == "gpu"
    for device in ("cpu", jax.devices("cpu")[0]):
        with jax.default_device(device):
            assert current_platform() == "cpu"


def test_on_a_gpu_a_models_own_products_have_full_precision(monkeypatch):
    def products(length):  # a new length, so that nothing is traced already
        run = jax.jit(lambda y: run_particle_filter(VECTOR, y, jax.random.key(0), particles=7))
        text = run.lower(jnp.zeros((length, 3))).as_text()
        return np.array(["HIGHEST" in line for line in re.findall("dot_general.*", text)])

    assert not products(13).all()
    monkeypatch.setattr("latentpath.runtime.devices.current_platform", lambda: "gpu")
    assert products(17).all()
    jax.clear_caches()
