"""A second process finds what the first compiled, and no process keeps too much."""

import os
import subprocess
import sys
import zlib
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

import latentpath as lp
from latentpath.runtime import cache_folder
from latentpath_builder import fast_compile
from tests.support import contents_of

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


def entry_name(function):
    return f"jit_{function}-{'0' * 64}-cache"


STRANGERS = {
    "notes-cache": b"mine",
    entry_name("cut"): zlib.compress(b"code")[:-2],
    entry_name("zstd"): bytes.fromhex("28b52ffd2004210000") + b"code",
}


def test_our_own_cache_loses_its_oldest_entries_and_nothing_else(settings, tmp_path, monkeypatch):
    assert lp.cache_compilations(tmp_path) == tmp_path
    for age, name in enumerate(["notes-cache", *map(entry_name, range(4))]):
        (entry := tmp_path / name).write_bytes(zlib.compress(b"code"))
        os.utime(entry, (age, age))
    monkeypatch.setattr(cache_folder, "_MAX_BYTES", 2.5 * entry.stat().st_size)
    settings["jax_compilation_cache_dir"] = None  # as in a new process
    lp.cache_compilations(tmp_path)
    left = {path.name for path in tmp_path.glob("*-cache")}
    assert left == {"notes-cache", entry_name(2), entry_name(3)}


@pytest.mark.parametrize("named_by", ["JAX", "JAX, with ours off", "both", "us"])
def test_nothing_is_deleted_in_a_users_folder(settings, tmp_path, monkeypatch, named_by):
    for name, content in STRANGERS.items():
        (tmp_path / name).write_bytes(content)
    monkeypatch.setattr(cache_folder, "_MAX_BYTES", 0)
    ours = {"JAX": "", "JAX, with ours off": "off"}.get(named_by, str(tmp_path))
    monkeypatch.setenv("LATENTPATH_CACHE", ours)
    for _ in range(2):
        settings["jax_compilation_cache_dir"] = None if named_by == "us" else str(tmp_path)
        assert lp.cache_compilations().is_relative_to(tmp_path)
    assert STRANGERS.items() <= contents_of(tmp_path).items()


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
@pytest.mark.parametrize("of_jax", [False, True])
@pytest.mark.parametrize(
    ("parent_mode", "mode", "used"),
    [
        (0o755, 0o777, False),
        (0o755, 0o1777, False),
        (0o755, 0o770, False),
        (0o777, 0o700, False),
        (0o1777, 0o755, True),
    ],
)
def test_a_folder_that_others_can_write_is_not_used(
    settings, tmp_path, monkeypatch, parent_mode, mode, used, of_jax
):
    monkeypatch.setattr("grp.getgrgid", lambda _: SimpleNamespace(gr_name="shared", gr_mem=[]))
    (folder := tmp_path / "parent/cache").mkdir(parents=True)
    folder.chmod(mode)
    folder.parent.chmod(parent_mode)
    settings["jax_compilation_cache_dir"] = str(folder) if of_jax else None
    assert lp.cache_compilations(None if of_jax else folder) == (folder if used else None)
    assert settings["jax_compilation_cache_dir"] == (str(folder) if used else None)


LOOP = """
import latentpath as lp
from latentpath.runtime import kernels

def maps():
    return kernels._MEMORY_MAPS.read_bytes().count(b"\\n")

def run(length):
    lp.filters.particle_filter(lp.models.StochasticVolatility(), ([0.3, -1.2] * 9)[:length])
    return maps()

first = run(3)
each = run(4) - first
kernels._LINUX_DEFAULT_MAP_LIMIT = 2 * (first + 2 * each)
kernels._COMPILATIONS_BETWEEN_COUNTS = 1
print(each, max(run(length) for length in range(5, 11)) - first)
"""


@pytest.mark.skipif(not Path("/proc/self/maps").is_file(), reason="only Linux limits memory maps")
@pytest.mark.brief
def test_a_loop_over_lengths_stays_under_the_limit_on_memory_maps():
    printed = subprocess.check_output([sys.executable, "-c", LOOP], text=True)
    each, most = map(int, printed.split())
    assert 0 < most < 4.5 * each  # the seven lengths would hold seven times as many


def test_fast_compiling_leaves_a_users_threads_alone(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    monkeypatch.setattr(fast_compile, "_KNOWN_JAXLIB", "")  # whichever is installed
    assert fast_compile.fast_compile_environment()["OPENBLAS_NUM_THREADS"] == "7"
