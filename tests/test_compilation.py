"""A second process finds what the first compiled, and no process keeps too much."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import jax.monitoring, latentpath as lp

events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
lp.cache_compilations()
loglik = lp.filters.particle_filter(lp.models.StochasticVolatility(), [0.3, -1.2, 0.8]).loglik[0]
print(events.count("/jax/compilation_cache/cache_hits"), loglik)
"""


def test_a_second_process_reuses_compiled_code(tmp_path):
    settings = os.environ | {"LATENTPATH_CACHE": str(tmp_path)}
    settings.pop("JAX_COMPILATION_CACHE_DIR", None)
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=settings, text=True).split()
        for _ in range(2)
    )
    assert int(first[0]) == 0 < int(second[0])
    assert first[1] == second[1]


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
def test_a_loop_over_lengths_stays_under_the_limit_on_memory_maps():
    printed = subprocess.check_output([sys.executable, "-c", LOOP], text=True)
    each, most = map(int, printed.split())
    assert 0 < most < 4.5 * each  # the seven lengths would hold seven times as many
