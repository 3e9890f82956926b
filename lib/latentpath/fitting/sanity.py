"""A last check that a volatility bears some relation to the returns that it came from."""

from typing import Any

import numpy as np

from latentpath.core.observations import Observations
from latentpath.errors import NumericalError

_ABSURD = 100.0  # times the largest return


def check_volatility(volatility: Any, data: Observations, remedy: str) -> None:
    """Refuse a volatility far above any return in the series."""
    if not np.all(volatility < _ABSURD * np.nanmax(np.abs(data.y))):
        raise NumericalError(
            f"The fitted model's volatility is over {_ABSURD:.0f} times the largest return, so "
            f"it does not describe this series. {remedy}"
        )
