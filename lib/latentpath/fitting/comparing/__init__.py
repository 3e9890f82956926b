"""Several models on one series, in one table.

- `comparison`: the function `compare`. Start here.
- `candidates`: the models that a user names, or those that suit the series.
- `evaluation`: fits one of our models, and scores its one-step forecasts.
- `garch`: does the same for the benchmarks from the `arch` package.
- `backtest`: Kupiec's and Christoffersen's tests of a value at risk.
- `result`: the `Comparison` class.
"""
