"""The forward and backward recursions on a given grid.

The algorithm:

- `time_steps`: the data that the recursions read at each time step.
- `forward_backward`: the two recursions over one block of time steps. Start here.
- `expectations`: moments, and the gradient by Fisher's identity, from their output.

Two ways to run it over a series:

- `blocks`, `blocked_passes`: a Python loop over blocks of a fixed shape, so that a new length
  compiles nothing. The public functions use this.
- `whole_series`, `fixed_grid`: one traceable function, which users can `jit`, `vmap` and `grad`.

`kalman` serves linear Gaussian models, which need no grid.
"""
