"""Several models on one series, in one table, with backtests on its last part.

- `comparison`: the function `compare`. Start here.
- `candidates`: the models that a user names, or those that suit the series.
- `task`: the rows that each fit and each forecast may see.
- `vintages`: the series as its screening stood on each held-out day.
- `evaluation`: fits and refits one of our models. `forecasts`: each fit's one-step forecasts.
- `garch`: does both for the benchmarks from the `arch` package.
- `risk_tables`: the daily figures of every model, and the table of their tests.
- `backtest`: Kupiec's and Christoffersen's tests of a value at risk.
- `shortfall`: McNeil and Frey's test of an expected shortfall.
- `losses`: the quantile loss, and Diebold and Mariano's test of two models' losses.
- `result`: the `Comparison` class.
"""
