"""The methods that `fit` can run.

- `registry`: the one table of methods, what each needs of a model, and which is the default.
- `interface`: the `Request` that an adapter takes, and the `Estimate` that it returns.
- `by_rqi`, `by_if2`, `by_sgld`, `by_ums`, `by_gengibbs`: the adapters. Each chooses default
  settings and calls its method's package.

To offer a new method in `fit`, `latentpath fit` and the manual's table, write an adapter and add
one entry to `registry.METHODS`.
"""
