"""A worker that would hang gets an error, and one that would not is left to work."""

import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, sys
import jax.numpy as jnp, numpy as np

def fit():
    import latentpath as lp

    model, y = lp.models.StochasticVolatility(), np.random.default_rng(0).normal(size=50)
    return lp.fit(model, y, fixed=model.params).n

if sys.argv[1] == "fit":
    fit()
elif sys.argv[1] == "jax":
    jnp.sin(1.0)
else:
    import latentpath.fitting.methods

with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        print(pool.apply_async(fit).get(timeout=300))
    except Exception as error:
        print(repr(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there does Python fork by default")
@pytest.mark.brief
@pytest.mark.parametrize(("first", "said"), [("fit", "spawn"), ("jax", "spawn"), ("import", "50")])
def test_a_fit_in_a_forked_worker(first, said):
    command = [sys.executable, "-W", "ignore", "-c", SCRIPT, first]
    assert said in subprocess.check_output(command, text=True)
