"""The code that the pages on classic data sets import.

- `laplace_approximation`: the approximate likelihood that ADMB and TMB maximise.
- `blended_skew`: the smoothed skewed t of ADMB's examples.
- `discrete_filter`: the approximate likelihood that SVDNF maximises.
- `dense_grid`: likelihoods in plain NumPy, against which the gallery checks the library.
"""
