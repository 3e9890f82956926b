"""Maximum likelihood on the exact likelihood.

- `maximum`: the public `maximise`, with its standard errors and warnings. Start here.
- `local_search`: the local maximum that one start leads to.
- `global_search`: a screen for other local maxima.
- `warm_start`: a start for a long series, from a subsample.
- `objectives`: the log-likelihood and its derivatives, over unconstrained parameters.
- `trust_region`: the optimiser itself, which knows nothing of state-space models.

Throughout, "information" is minus the Hessian or an estimate of it, and a "gain" is the increase
in log-likelihood that a Newton step predicts.
"""
