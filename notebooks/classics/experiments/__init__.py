"""The code that the pages on classic data sets import.

- `laplace_approximation`: the approximate likelihood that ADMB and TMB maximise.
"""
