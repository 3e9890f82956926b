"""The optional methods of a model. Each lets one algorithm serve it, or serve it better.

A model needs only to define the method, and need not inherit from the protocol. Library code asks
with `isinstance(model, HasProposal)`. A subclass withdraws a method by setting it to None.
"""

from typing import Any, Protocol, runtime_checkable

import jax

from latentpath.core.model import Past, State, StateDistribution
from latentpath.distributions.joint import Joint


@runtime_checkable
class HasProposal(Protocol):
    """A model that a guided particle filter can serve."""

    def proposal(self, x: State, y: jax.Array, past: Past) -> StateDistribution:
        """Return a distribution close to p(x_t | x_{t-1} = x, y_t = y), with tails no lighter."""


@runtime_checkable
class HasInitialProposal(Protocol):
    """A model whose guided particle filter looks at the first observation too."""

    def initial_proposal(self, y: jax.Array) -> StateDistribution:
        """Return a distribution close to p(x_1 | y_1 = y)."""


@runtime_checkable
class HasExpExpKernel(Protocol):
    """A model that the mixture sampler can serve."""

    def exp_exp(self, y: jax.Array, past: Past, *auxiliary: Any) -> tuple[Any, Any, Any]:
        """Return (a, b, c) such that p(y | x) is proportional to exp(a x / 2 - b exp(c x) / 2).

        A model that defines `augment` is given that method's draw as a third argument.
        """


@runtime_checkable
class HasAugmentation(Protocol):
    """A model whose likelihood has the exp-exp form only given an auxiliary variable."""

    def augment(self, x: State, y: jax.Array, past: Past, key: jax.Array) -> Any:
        """Return a draw of the auxiliary variable, given the state and the observation."""


@runtime_checkable
class HasTrainingPrior(Protocol):
    """A model with a default prior for Gen-Gibbs."""

    def training_prior(self) -> Joint:
        """Return a prior, over some or all parameters, that is narrow enough to simulate from."""


@runtime_checkable
class HasSummaries(Protocol):
    """A model that gives Gen-Gibbs's networks more summary statistics."""

    def summaries(self, x: jax.Array, y: jax.Array) -> jax.Array:
        """Return a vector of statistics of a whole path and its series, using no parameter."""


@runtime_checkable
class HasChanceSeen(Protocol):
    """A model whose state is sometimes observed, and not at random."""

    def chance_seen(self, x: State, y: jax.Array, past: Past) -> jax.Array:
        """Return the probability that the state is observed at a step where it is `x`."""


@runtime_checkable
class HasJumps(Protocol):
    """A model whose observation density is discontinuous in the state."""

    def jumps(self, y: jax.Array, past: Past) -> Any:
        """Return the states at which it jumps, so that no quadrature panel straddles one."""
