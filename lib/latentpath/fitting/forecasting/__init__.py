"""What follows the end of a fitted series.

- `forecasts`: `Fit.forecast`.
- `future_paths`: `Fit.simulate`.
- `future_dates`: the calendar dates of the steps ahead.
- `updating`: `Fit.update`, which filters only the end of the longer series.
- `later_observations`: converts, checks and appends what an update is given.
"""
