"""Measurements for the speed pages. Only their bookkeeping is tested, never a speed."""

import os
import time

import jax
import numpy as np
import pytest

from latentpath.book.measuring import host_devices, in_own_process, in_turn, timed
from latentpath.book.session import BookError


def test_only_a_first_call_compiles():
    double = jax.jit(lambda x: 2 * x)
    first, second = (timed(double, np.float32(3)) for _ in range(2))
    assert first.result == second.result == 6
    assert first.compiling > second.compiling == 0


def test_memory_is_counted_row_by_row():
    def rows():
        held = np.ones(50_000_000)
        time.sleep(0.5)
        total = held.sum()
        del held
        time.sleep(0.5)
        yield {"total": total}
        time.sleep(0.5)
        yield {"total": np.int64(0)}

    table = in_own_process(rows)
    assert list(table["total"]) == [5e7, 0]
    assert table["gigabytes"][0] - table["gigabytes"][1] == pytest.approx(0.4, abs=0.05)


def test_a_row_over_its_budget_is_unfinished():
    def rows():
        time.sleep(600)
        yield {}

    assert list(in_own_process(rows, budget=1)["finished"]) == [False]


def test_entrants_take_turns_in_processes_of_their_own():
    def rows(name, laps):
        for _ in range(laps):
            started = time.time()
            time.sleep(0.1)
            facts = {"process": os.getpid(), "devices": jax.device_count()}
            yield {"name": name, "started": started, "ended": time.time(), **facts}

    table = in_turn(rows, {"a": host_devices(3), "b": host_devices(1)}, 2)
    assert list(table["name"] + table["devices"].astype(str)) == ["a3", "b1"] * 2
    assert table["process"].nunique() == 2
    assert (np.diff(table[["started", "ended"]].to_numpy().ravel()) > 0).all()


def test_a_failure_is_passed_on():
    def rows():
        yield {"ratio": 1 / 0}

    with pytest.raises(BookError, match="ZeroDivisionError"):
        in_own_process(rows)
    with pytest.raises(BookError, match="ZeroDivisionError"):
        in_turn(lambda name: [{}] if name == "sound" else rows(), {"sound": {}, "faulty": {}})
