import numpy as np
import pandas as pd
import pytest

import latentpath as lp


@pytest.fixture(scope="session")
def sp500():
    """The lecture's returns. Tests of published values need the real file."""
    if lp.datasets.catalogue().loc["sp500-returns", "status"] != "present":
        pytest.skip("needs `latentpath data fetch sp500-returns`")
    return lp.datasets.load("sp500-returns")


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
