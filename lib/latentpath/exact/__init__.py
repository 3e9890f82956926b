"""The exact reference: likelihoods, maxima, states and posteriors by quadrature.

A state of one or two dimensions is integrated out on a grid, which makes the model a finite hidden
Markov chain. The grid sizes itself and checks its own error. Users reach all this through
`latentpath.rqi` and `latentpath.fit`.

- `likelihood`: the public log-likelihood and its gradient. Read on from here to `grids.sizing`
  and `recursions.forward_backward`.
- `grids`: the nodes, the model's densities on them, and how they are chosen and checked.
- `recursions`: the forward and backward passes on a given grid, and the Kalman filter.
- `states`: filtered and smoothed distributions, sampled paths and the most likely path.
- `forecasts`: predictive distributions, within the series and beyond its end.
- `optimise`: maximum likelihood, with standard errors.
- `posterior`: three samplers of the parameters.
- `window_score`: the exact gradient as an estimator for SGLD.
"""
