"""What `fit` does to a model and a series before it hands them to a method.

- `regression`: gives the model a slope for each covariate.
- `centring`: subtracts the mean of returns, and keeps a record of it.
- `starting_point`: moves the starting values to the data's units.
"""
