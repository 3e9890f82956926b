import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Exponential

import latentpath as lp
from latentpath.core.observations import check_series
from latentpath.models import StochasticVolatility
from tests.support import Autoregression, Counts, Driven

SV = StochasticVolatility()


class Durations(Autoregression):
    def emission(self, x, past):
        return Exponential(np.e**-x)


@pytest.mark.parametrize(
    "y",
    [
        [0.5, None, -1],
        np.array([[0.5], [np.nan], [-1]], dtype=np.float32),
        np.ma.array([0.5, 99, -1], mask=[0, 1, 0]),
        pd.Series([0.5, pd.NA, -1], dtype="Float64"),
        pd.DataFrame({"y": [0.5, np.nan, -1]}),
    ],
)
def test_containers_read_alike(y):
    np.testing.assert_array_equal(check_series(SV, y).y, [0.5, np.nan, -1])


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (SV, [], "at least one"),
        (SV, [np.nan, np.nan], "Every value of y is missing"),
        (SV, [0.1, np.inf], "inf at row 1"),
        (SV, [0.1, "x"], "real numbers"),
        (SV, pd.Series(pd.date_range("2020", periods=3)), "real numbers"),
        (SV, np.zeros(30), "Every return is zero"),
        (SV, pd.Series([1.0, -1.0], pd.to_datetime(["2021", "2020"])), "sort_index"),
        (Counts(), [1, 2.5, 0], "2.5 at row 1, but Counts needs it to be a whole number"),
        (Durations(), [1.0, 0.2, -3.0], "-3 at row 2"),
    ],
)
def test_bad_data_is_refused_with_its_row(model, y, message):
    with pytest.raises(lp.InputError, match=message):
        check_series(model, y)


def test_prices_get_a_warning_that_names_the_conversion(returns):
    with pytest.warns(lp.LatentpathWarning, match=r"np\.diff\(np\.log\(prices\)\)"):
        check_series(SV, 100 * np.exp(returns.cumsum() / 100))


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (np.ones((2, 2)), "one row per time step"),
        ([[1, 1], [1, np.nan], [1, 1]], "row 1"),
        (pd.DataFrame(np.ones((3, 2)), index=[5, 6, 7]), "different indexes"),
    ],
)
def test_bad_covariates_are_refused(covariates, message):
    with pytest.raises(lp.InputError, match=message):
        check_series(Driven(), pd.Series([0.1, 0.2, 0.3]), covariates)
