import gc

import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.book.compile_settings import share_cache_with_children, skip_optimisation


@pytest.fixture(scope="session", autouse=True)
def quick_process():
    share_cache_with_children()  # and with the other workers
    gc.freeze()  # what the imports made is no garbage


@pytest.fixture(autouse=True)
def unoptimised_if_brief(request):
    skip_optimisation(bool(request.node.get_closest_marker("brief")))
    yield
    skip_optimisation(False)


@pytest.fixture(scope="session")
def real():
    """Loads a data set by name. Tests of published values need the real file."""

    def load(name):
        if lp.datasets.catalogue().loc[name, "status"] != "present":
            pytest.skip(f"needs `latentpath data fetch {name}`")
        return lp.datasets.load(name)

    return load


@pytest.fixture(scope="session")
def sp500(real):
    return real("sp500-returns")


@pytest.fixture(scope="session")
def eurusd(real):
    """The 45 training weeks of Aicher et al."""
    y = 1000 * real("eurusd")
    weeks = (y.index.to_series().diff() > pd.Timedelta("120min")).cumsum()
    return lp.models.Data(y[weeks < 45], segments=weeks[weeks < 45])


@pytest.fixture
def returns():
    """500 dated returns from the basic volatility model."""
    y = lp.models.simulate(lp.models.StochasticVolatility(phi=0.95, sigma=0.3), 500, seed=0).y
    return y.set_axis(pd.bdate_range("2020-01-01", periods=500))


@pytest.fixture
def gappy():
    """A linear Gaussian series that lacks its first date, its last, and ten in a row."""
    model = lp.models.LinearGaussian(mu=0.5, phi=0.8, sigma=0.7, tau=0.6)
    y = lp.models.simulate(model, 60, seed=0).y.to_numpy().copy()
    y[[0, -1, *range(20, 30)]] = np.nan
    return model, y


@pytest.fixture(scope="module")
def dask_cluster():
    """A real scheduler with two worker processes, all on loopback."""
    from distributed import LocalCluster  # slow to import

    how = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**how, dashboard_address="127.0.0.1:0", silence_logs=50) as cluster:
        yield cluster
