"""The posterior of the parameters, with the state integrated out exactly.

Three samplers, each with a Student t proposal that it adapts to the posterior:

- `metropolis`: `rqi.sample`, which gives MCMC draws and the marginal likelihood.
- `quasi_monte_carlo`: `rqi.posterior`, a weighted sample in which every likelihood is checked.
- `importance_sampling`: a quick, rough weighted sample, for a fit's parameter uncertainty.

What they share:

- `proposals`: the proposal distributions, and the rule for adapting.
- `weights`: effective sizes and means of importance weights.
- `log_posterior`: the prior on the unconstrained scale, the log posterior, and its mode.
- `batch_likelihood`: the log-likelihood at many parameter values at once.

What `metropolis` adds:

- `transport`: coordinates in which the posterior is nearly standard normal.
- `emulator`: most log-likelihoods, interpolated between a few exact ones by `gaussian_process`.
- `state_moments`: the smoothed state, averaged over a few weighted draws.
"""
