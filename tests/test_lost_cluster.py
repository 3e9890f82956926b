"""A real Dask scheduler and worker on this machine's loopback, one of which stops part way."""

import json

import numpy as np
import pytest

from latentpath.cli import fit_files, main

POINT = ["--set", "mu=0", "--set", "phi=0.98", "--set", "sigma=0.15", "--json"]


@pytest.mark.parametrize("lost", ["every worker of the Dask scheduler", "the Dask scheduler"])
def test_one_line_and_finished_work_is_kept(lost, tmp_path, monkeypatch, capfd, request):
    import dask  # slow to import
    from distributed import LocalCluster

    # Closing the cluster would otherwise try for half a minute to reach its scheduler.
    request.addfinalizer(dask.config.refresh)
    dask.config.set({"distributed.comm.timeouts.connect": "2s"})
    paths = [tmp_path / f"{number}.csv" for number in range(6)]
    for number, path in enumerate(paths):
        np.savetxt(path, np.random.default_rng(number).normal(size=50))
    keywords = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with LocalCluster(
        **keywords, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:

        def read_columns(path, choices, read=fit_files.read_columns):
            if path == paths[2]:
                stopping = cluster.workers[0] if "worker" in lost else cluster.scheduler
                cluster.sync(stopping.close)
                monkeypatch.setattr("latentpath.runtime.cluster._HEARTBEAT_SECONDS", 1.0)
            return read(path, choices)

        monkeypatch.setattr(fit_files, "read_columns", read_columns)
        monkeypatch.setattr(fit_files, "parallel_each", lambda run, jobs, _: map(run, jobs))
        status = main(["fit", *map(str, paths), *POINT, "--scheduler", cluster.scheduler_address])
        printed = capfd.readouterr()
    assert status == 2
    assert [json.loads(line)["n"] for line in printed.out.splitlines()] == [50, 50]
    (line,) = (line for line in printed.err.splitlines() if not line.startswith("Read "))
    assert line.startswith(f"latentpath: Lost {lost}")
    assert f"Not fitted: 4 of 6 files ({paths[2]}," in line
