"""From a table's column of text to the numbers that are fitted.

- `values.py`: parse the series and its covariates, with NaN for codes such as -999.
- `kinds.py`: tell prices from returns and other values, and convert each kind.
- `prices.py`: the log returns of prices, without holidays, holes and data errors.
"""
