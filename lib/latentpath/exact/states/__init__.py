"""The hidden state given the data, at fixed parameters.

- `smoothing`: filtered and smoothed moments, and smoothed densities.
- `filtering`: filtered quantiles.
- `paths`: draws of the whole path.
- `mode`: the most likely path.
- `primary_moments`: the moments of the one component that a fit's tables show.
"""
