"""The risk of the return summed over a horizon.

- `figures`: `Fit.risk`, which checks its input and converts to percent and money. Start here.
- `result`: the `Risk` class, with the record of past breaches.
- `monte_carlo`: simulates until every figure's error is small.
- `weighted_paths`: the compiled importance sampler beneath it.
- `histogram`: the quantiles and tail means of a weighted sample.
- `model_choice`: the model that `latentpath risk` uses when none is named.
"""
