"""The uncertainty in a fit's parameters, and its effect on the state.

- `parameter_draws`: weighted draws of the parameters, with their intervals.
- `approximate_posterior`: such draws for a maximum-likelihood fit, which has none of its own.
- `ensemble`: state inference at a few representative draws, and averages over them.
"""
