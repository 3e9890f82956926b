"""What every method stands on: the model class, and a series checked against a model.

The model:

- `model`: the `Model` class, and how its parameters are declared.
- `protocols`: the optional methods that a model may add, as typed protocols.
- `inspection`: a dry run that finds a model's shapes and explains its mistakes.
- `numpy_constants`: lets a model's methods use a NumPy array in both precisions.
- `state_components`, `diffuse`: names for the parts of a state, and a diffuse initial state.
- `regression`, `named_covariates`: models that gain slopes, or read covariates by name.

The data:

- `observations`: a user's series, checked and turned into arrays.
- `covariates`, `covariate_tables`: the same for covariates.

The parameters:

- `free_parameters`, `transform`: which are free, and maps to unconstrained values and vectors.
- `priors`: prior densities and draws.
- `units`, `equivariance`: how parameters follow the units of the data.
- `starting_values`: dispersed starts for a search.

Computing with a model:

- `densities`, `simulation`, `randomness`: log densities, simulated series, and random keys.
- `scanning`, `tracing`: two small JAX helpers.
- `draws`, `convergence`: MCMC output, and its diagnostics.
"""
