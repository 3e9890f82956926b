"""`fit`, which runs any method on any model, and `compare`, which ranks several models.

A fit, from start to finish:

- `estimation`: the function `fit`. Start reading here.
- `screening`, `units_of_returns`: checks of the series, and its unit and sampling frequency.
- `preparation`: covariates' slopes, the mean of returns, and starting values.
- `methods`: the registry of methods, with an adapter for each.
- `result`: the `Fit` class, whose methods call on the rest.

What a `Fit` computes on request:

- `states`: the filtered and smoothed state, bands and residuals, at given parameters.
- `uncertainty`: intervals for the parameters, and averages over them.
- `forecasting`: forecasts, future paths, and updates with later observations.
- `risk`: value at risk and expected shortfall over a horizon.
- `diagnostics`, `criteria`: tests of the residuals; AIC and BIC.
- `storage`: saving and loading.

`comparing` has `compare`. `densities` and `likelihood` find out what can be computed for a model.
Text, plots and HTML are in `latentpath.report`.
"""

from latentpath.fitting.comparing.comparison import compare
from latentpath.fitting.comparing.result import Comparison
from latentpath.fitting.estimation import fit
from latentpath.fitting.forecasting.future_paths import FuturePaths
from latentpath.fitting.result import Fit
from latentpath.fitting.risk.result import Risk

__all__ = ["Comparison", "Fit", "FuturePaths", "Risk", "compare", "fit"]
