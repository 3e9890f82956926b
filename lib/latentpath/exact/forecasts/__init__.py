"""Exact predictive distributions, which are mixtures of the emission over the grid's nodes.

- `one_step`: each observation's tail probabilities given its past, for residuals and backtests.
- `one_step_risk`: the value at risk and expected shortfall of those same forecasts.
- `multi_step`: the state and the observation beyond the end of the series.
- `mixture_cdf`: tail probabilities, quantiles and tail means of such a mixture.
"""
