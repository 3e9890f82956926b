"""A second process finds what the first compiled, and no process keeps too much."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest
from jax._src.compilation_cache import compress_executable

import latentpath as lp
from latentpath import compilation

SCRIPT = """
import jax.monitoring, latentpath as lp

events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
lp.cache_compilations()
jax.numpy.sin(1.0)
loglik = lp.filters.particle_filter(lp.models.StochasticVolatility(), [0.3, -1.2, 0.8]).loglik[0]
print(events.count("/jax/compilation_cache/cache_hits"), loglik)
"""


def test_a_second_process_reuses_compiled_code_and_replaces_what_is_damaged(tmp_path):
    settings = os.environ | {"LATENTPATH_CACHE": str(tmp_path)}
    settings.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT]
    first = subprocess.check_output(command, env=settings, text=True).split()
    entry = min(tmp_path.glob("*-cache"), key=lambda path: path.stat().st_size)
    entry.write_bytes(cut := entry.read_bytes()[:100])
    second = subprocess.check_output(command, env=settings, text=True).split()
    assert int(first[0]) == 0 < int(second[0])
    assert first[1] == second[1]
    assert len(entry.read_bytes()) > len(cut)


@pytest.fixture
def settings(monkeypatch):
    """What would be set in JAX, whose real settings stay as they are."""
    values = {"jax_compilation_cache_dir": None}
    monkeypatch.setattr(jax, "config", SimpleNamespace(values=values, update=values.__setitem__))
    return values


def test_a_remote_cache_is_left_to_jax(settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings["jax_compilation_cache_dir"] = "gs://bucket/compiled"
    assert lp.cache_compilations() is None
    assert settings["jax_compilation_cache_dir"] == "gs://bucket/compiled"
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("ours", "left"), [(True, ["2", "3"]), (False, ["0", "1", "2", "3"])])
def test_only_our_own_cache_loses_its_oldest_entries(settings, tmp_path, monkeypatch, ours, left):
    for age in range(4):
        (entry := tmp_path / f"{age}-cache").write_bytes(compress_executable(b"code"))
        os.utime(entry, (age, age))
    monkeypatch.setattr(compilation, "_MOST_BYTES", 2.5 * entry.stat().st_size)
    settings["jax_compilation_cache_dir"] = None if ours else str(tmp_path)
    lp.cache_compilations(tmp_path if ours else None)
    assert sorted(path.name[0] for path in tmp_path.glob("*-cache")) == left


LOOP = """
import latentpath as lp
from latentpath import compilation

def maps():
    return compilation._MAPS.read_bytes().count(b"\\n")

def run(length):
    lp.filters.particle_filter(lp.models.StochasticVolatility(), ([0.3, -1.2] * 9)[:length])
    return maps()

first = run(3)
each = run(4) - first
compilation._USUAL_LIMIT, compilation._BETWEEN_LOOKS = 2 * (first + 2 * each), 1
print(each, max(run(length) for length in range(5, 11)) - first)
"""


@pytest.mark.skipif(not Path("/proc/self/maps").is_file(), reason="only Linux limits memory maps")
@pytest.mark.brief
def test_a_loop_over_lengths_stays_under_the_limit_on_memory_maps():
    printed = subprocess.check_output([sys.executable, "-c", LOOP], text=True)
    each, most = map(int, printed.split())
    assert 0 < most < 4.5 * each  # the seven lengths would hold seven times as many


def test_haste_leaves_a_users_threads_alone(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    monkeypatch.setattr(compilation, "_HASTY_JAXLIB", "")  # whichever is installed
    assert compilation.hasty_environment()["OPENBLAS_NUM_THREADS"] == "7"
