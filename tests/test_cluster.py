"""On a real Dask scheduler with two worker processes, all on this machine's loopback."""

import json
import os
import time

import numpy as np
import pytest

from latentpath.cli import main
from latentpath.parallel import parallel_map
from latentpath.runtime.cluster import Cluster

POINT = ["--set", "mu=0", "--set", "phi=0.98", "--set", "sigma=0.15", "--json"]


@pytest.fixture
def address(dask_cluster):
    return dask_cluster.scheduler_address


def test_one_bad_file_in_a_hundred(address, tmp_path, capsys):
    paths = [tmp_path / f"{number}.csv" for number in range(100)]
    for number, path in enumerate(paths):
        np.savetxt(path, np.random.default_rng(number).normal(size=50))
    paths[37].write_text("y\n1\nabc\n-2\n")
    printed = []
    for extra in ([], ["--scheduler", address]):
        assert main(["fit", *map(str, paths), *POINT, *extra]) == 2
        printed.append(capsys.readouterr())
    assert printed[0].out == printed[1].out
    assert len({json.loads(line)["loglik"] for line in printed[1].out.splitlines()}) == 99
    assert f"Line 3 of {paths[37]}" in printed[1].err


def test_a_dying_worker_loses_nothing(address, tmp_path):
    def square(number):
        time.sleep(0.05)
        if number == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return number**2

    with Cluster(address) as cluster:
        found = parallel_map(lambda n: cluster.run(square, n), range(12), cluster.workers)
    assert (tmp_path / "died").exists()
    assert found == [number**2 for number in range(12)]


def test_a_notebooks_model_and_cached_function_travel(address):
    notebook = {"__name__": "__main__"}
    exec(NOTEBOOK, notebook)
    with Cluster(address) as cluster:
        assert cluster.run(notebook["loglik"], 0.5) == notebook["loglik"](0.5)


NOTEBOOK = """
import functools
import latentpath as lp
from numpyro.distributions import Normal, constraints

class Mine(lp.models.Autoregression):
    tau: float = lp.models.parameter(1.0, constraints.positive)

    def emission(self, x, past):
        return Normal(x, self.tau)

@functools.cache
def series():
    return [0.3, -1.0, 2.0]

def loglik(tau):
    return lp.filters.kalman_loglik(Mine(tau=tau), series())
"""
