"""Quadrature grids: what they are, how a model is evaluated on them, and how they are sized.

For any state:

- `sizing`: `solve`, which finds a grid that meets a tolerance. Start here.
- `error_check`: how a grid's error is estimated.
- `solution`: what the recursions found on one grid.
- `applicability`: which models quadrature can serve.
- `transitions`: moving probability mass through a transition along one axis.
- `band`: the same for a normal transition, to the nearby nodes alone.
- `dependence`: what a model's methods read.

The others come in pairs, for a state of one dimension and of two:

- `grid`, `mesh`: the nodes.
- `scalar_state`, `pair_state`: a model's methods as functions of plain numbers.
- `discretisation`, `discretisation_2d`: the model's densities on the nodes.
- `pilot_1d`, `pilot_2d`: a first guess at the state's range and the size of its steps.
- `sizing_1d`, `sizing_2d`: refining that guess until the checks pass.
"""
