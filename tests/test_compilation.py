"""A second process finds what the first compiled."""

import os
import subprocess
import sys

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
