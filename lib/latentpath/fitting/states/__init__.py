"""The hidden state of a model at given parameter values.

- `inference`: `StateInference`, which picks an engine and caches its results. Start here.
- `exact_engines`, `particle_engine`: the Kalman filter, quadrature, and particles.
- `particle_tails`: the particle filter beneath the risk figures.
- `bands`: simultaneous bands from sampled paths, or for a finite state.
- `residuals`: one-step quantile residuals.
- `observation_scale`: the state as a volatility, or as an expected observation.
- `half_life`: how quickly a shock to the state decays.

The "primary" component of a state of several numbers is the one that tables and plots show: see
`core.state_components`.
"""
