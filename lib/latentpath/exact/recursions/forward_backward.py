"""The forward and backward recursions over one block of time steps.

Quadrature turns a state-space model into a hidden Markov chain on the nodes x_i, whose weights are
w_i. With the kernel K_t(i, j) = p(x_{t+1} = x_j | x_t = x_i) and the weighted likelihood
g_t(i) = w_i p(y_t | x_i), the forward recursion is

    predicted density   p_1(i) = p(x_1 = x_i),   p_{t+1}(j) = sum_i f_t(i) K_t(i, j)
    normaliser          c_t = sum_i p_t(i) g_t(i) = p(y_t | y_1..t-1)
    filtered mass       f_t(i) = p_t(i) g_t(i) / c_t

and the log-likelihood is sum_t log c_t. The backward recursion starts from b_T = 1:

    ratio               r_t(i) = g_t(i) b_t(i) / c_t
    future likelihood   b_t(i) = sum_j K_t(i, j) r_{t+1}(j)
    smoothed mass       P(x_t = x_i | y) = f_t(i) b_t(i) = p_t(i) r_t(i)
    for two steps       P(x_t = x_i, x_{t+1} = x_j | y) = f_t(i) K_t(i, j) r_{t+1}(j)

Both start again at each segment. Only the recursions run step by step, with as few operations as
possible; all else is vectorised over the block. If one kernel serves every step, a block may have
a second axis, of chunks of the series that run side by side (see `blocks`).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from latentpath.core.model import Model
from latentpath.exact.grids.band import edge_probability
from latentpath.exact.grids.discretisation import Discretisation
from latentpath.exact.grids.discretisation_2d import MeshDiscretisation
from latentpath.exact.grids.grid import Grid
from latentpath.exact.grids.mesh import AnyGrid, Mesh
from latentpath.exact.grids.scalar_state import safe_log
from latentpath.exact.recursions.time_steps import StepPair, TimeStep, flatten_chunks

# The forward message is c_t p_{t+1} at each node, followed by copies of c_t. One product with a
# kernel that has extra columns of ones gives both, and eight columns keep its rows aligned.
NORMALISER_COPIES = 8
_UNDERFLOW = 1e-290  # a smaller mass counts as zero in the backward pass


class Arithmetic(NamedTuple):
    """Operations on probabilities: as they are, which is fast, or as logs, which never underflow.

    `total` sums over the last axis and keeps it. `matmul` is a row vector times a matrix.
    """

    one: float
    zero: float
    multiply: Callable[..., Any]
    divide: Callable[..., Any]
    total: Callable[..., Any]
    matmul: Callable[..., Any]
    from_log: Callable[..., Any]
    to_log: Callable[..., Any]
    to_plain: Callable[..., Any]


PLAIN = Arithmetic(
    one=1.0,
    zero=0,
    multiply=jnp.multiply,
    divide=jnp.divide,
    total=lambda a: a @ jnp.ones((a.shape[-1], 1), a.dtype),  # faster than a reduction
    matmul=jnp.matmul,
    from_log=jnp.exp,
    to_log=lambda a: safe_log(jnp.maximum(a, 0)),  # a narrow axis has some negative weights
    to_plain=lambda a: a,
)
_LOGARITHMIC = Arithmetic(
    one=0.0,
    zero=-np.inf,
    multiply=jnp.add,
    divide=jnp.subtract,
    total=lambda a: logsumexp(a, axis=-1, keepdims=True),
    matmul=lambda vector, matrix: logsumexp(vector[:, None] + matrix, axis=0),
    from_log=lambda a: a,
    to_log=lambda a: a,
    to_plain=jnp.exp,
)


class FilteredBlock(NamedTuple):
    """The forward pass over a block, with time on the first axis.

    Attributes:
        loglik: log p(y_t | y_1..t-1).
        messages: the message that each step received.
        likelihoods: g_t, divided by its largest entry.
        normalisers: c_t, divided by the same number.
    """

    loglik: jax.Array
    messages: jax.Array
    likelihoods: jax.Array
    normalisers: jax.Array


class SmoothedBlock(NamedTuple):
    """Both passes over a block, with time on the first axis and nodes on the second.

    Attributes:
        pairs: the block's time steps.
        loglik: log p(y_t | y_1..t-1).
        filtered: f_t, in the passes' arithmetic, as are the two ratios.
        smallest_intermediate: the least unnormalised value on the way to each filtered mass.
        ratio: r_t, the smoothed mass over the predicted density.
        next_ratio: r_{t+1}, or zero where a segment ends.
        smoothed: P(x_t = x_i | y), never as a logarithm.
        at_band_edge: the smoothed probability that the next move is the longest that a band allows.
    """

    pairs: StepPair
    loglik: jax.Array
    filtered: jax.Array
    smallest_intermediate: jax.Array
    ratio: jax.Array
    next_ratio: jax.Array
    smoothed: jax.Array
    at_band_edge: jax.Array


def discretise(model: Model, grid: AnyGrid, example: TimeStep, order: int = 0) -> Any:
    """Return the `Discretisation` or `MeshDiscretisation` of `model` on `grid`."""
    if isinstance(grid, Mesh):
        return MeshDiscretisation(model, grid, example)
    return Discretisation(model, grid, example, order)


def in_log_space(grid: AnyGrid) -> bool:
    """Whether the recursions on `grid` work in logarithms."""
    return isinstance(grid, Grid) and grid.log_space


class ForwardBackward:
    """The two recursions for one model on one grid. Make it inside compiled code.

    Args:
        model: at the parameters of interest.
        grid: a `Grid` or a `Mesh`.
        example: any one time step.
        order: the number of Gauss-Legendre nodes, if the steps have windows.
        widths: those of the band on each axis, or nothing for whole kernels.

    Attributes:
        quadrature: the nodes, and the model's densities on them.
        arithmetic: plain or logarithmic, as the grid asks.
        shared_kernel: K if it is the same at every step, and otherwise None.
    """

    def __init__(
        self,
        model: Model,
        grid: AnyGrid,
        example: TimeStep,
        order: int = 0,
        widths: tuple[int, ...] = (),
    ) -> None:
        self.model, self.grid, self.example, self._widths = model, grid, example, widths
        self.quadrature = discretise(model, grid, example, order)
        self.arithmetic = _LOGARITHMIC if in_log_space(grid) else PLAIN
        self.shared_kernel: Any = None
        if self.quadrature.shares_kernel:
            self.shared_kernel = self.kernel(StepPair(example, example))

    def filter(
        self, message: jax.Array, pairs: StepPair, loglik_only: bool = False, floor: Any = None
    ) -> tuple[jax.Array, FilteredBlock]:
        """Run the forward recursion over a block.

        Args:
            message: from the block before. It is ignored if this block starts a segment.
            pairs: the block's time steps.
            loglik_only: keep too little for a backward pass. The recursion then runs in the
                precision of `message`, while the densities that enter it are found in float64.
            floor: a mass to add at every node and step, to show if underflow could matter.

        Returns:
            The message for the next block, and this block's results.
        """
        ops = self.arithmetic
        log_likelihoods = _map_block(self.quadrature.log_weighted_evidence, pairs)
        log_scales = jax.lax.stop_gradient(log_likelihoods.max(axis=-1, keepdims=True))
        log_scales = jnp.where(jnp.isneginf(log_scales), 0.0, log_scales)
        likelihoods = ops.from_log(log_likelihoods - log_scales)
        initial, padded_kernel = self._initial(pairs), None
        if self.shared_kernel is not None:
            kernel = jax.lax.optimization_barrier(self.shared_kernel)  # exp fused with pad is slow
            columns = ((0, 0), (0, NORMALISER_COPIES))
            padded_kernel = jnp.pad(kernel, columns, constant_values=ops.one)
        if loglik_only:
            likelihoods, initial, padded_kernel = jax.tree.map(
                lambda array: array.astype(message.dtype), (likelihoods, initial, padded_kernel)
            )

        # The barrier keeps a product with this from becoming a reduction, which is slower.
        ones = jax.lax.optimization_barrier(jnp.full((self.quadrature.size, 1), ops.one))

        def step(message: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
            pair, likelihood, own_initial, band = inputs
            start = initial if own_initial is None else own_initial
            masses = ops.multiply(self._predicted(message, pair, start), likelihood)
            masses = masses if floor is None else masses + floor.astype(masses.dtype)
            stored = message[..., -1:] if loglik_only else message
            if padded_kernel is not None:
                return ops.matmul(masses, padded_kernel), stored
            moved = self.propagate(masses, pair, band)
            return jnp.concatenate(
                [moved, jnp.broadcast_to(ops.matmul(masses, ones), NORMALISER_COPIES)]
            ), stored

        if padded_kernel is None:
            # Recomputing a step for a gradient is cheaper than storing each step's kernel.
            step = jax.checkpoint(step, prevent_cse=False)
        own_initials = initial if self.quadrature.nodes_move else None
        inputs = (pairs, likelihoods, own_initials, self.bands(pairs))
        outgoing, messages = jax.lax.scan(step, message, inputs)
        normalisers = jnp.concatenate([messages[1:, ..., -1:], outgoing[None, ..., -1:]])
        loglik = (ops.to_log(normalisers) + log_scales)[..., 0]
        return outgoing, FilteredBlock(loglik, messages, likelihoods, normalisers)

    def predicted(self, forward: FilteredBlock, pairs: StepPair) -> jax.Array:
        """Return p(x_t | y_1..t-1) by step and node, from the `forward` pass over `pairs`."""
        return self._predicted(forward.messages, pairs, self._initial(pairs))

    def smooth(
        self, ratio: jax.Array, forward: FilteredBlock, pairs: StepPair, weights: Any = None
    ) -> tuple[jax.Array, SmoothedBlock, Any]:
        """Run the backward recursion over a block.

        Args:
            ratio: r at the first step of the next block. For chunks, any multiple of it.
            forward: the forward pass over this block.
            pairs: the block's time steps.
            weights: of each transition's term in the gradient, or None if that is not wanted.

        Returns:
            r at this block's first step, the block's results, and the transitions' share of the
            gradient. The last is None unless each step has its own kernel in plain arithmetic,
            where building the kernels again would cost as much as this pass.
        """
        ops = self.arithmetic
        masses = ops.multiply(self.predicted(forward, pairs), forward.likelihoods)
        has_mass = jnp.abs(masses) > _UNDERFLOW if ops is PLAIN else masses > ops.zero
        has_mass &= pairs.is_real[..., None]
        normalisers = jnp.where(has_mass, forward.normalisers, ops.one)
        filtered = jnp.where(has_mass, ops.divide(masses, normalisers), ops.zero)
        likelihoods = jnp.where(has_mass, ops.divide(forward.likelihoods, normalisers), ops.zero)
        transposed = None if self.shared_kernel is None else self.shared_kernel.T
        if pairs.row.ndim == 2:  # chunks start from a guess, whose scale is wrong
            scale = ops.total((filtered[-1] @ self.shared_kernel) * ratio)
            ratio = ratio / jnp.where(scale == 0, 1.0, scale)
        with_gradient = weights is not None and transposed is None and ops is PLAIN

        def step(next_ratio: jax.Array, inputs: Any) -> tuple[jax.Array, Any]:
            pair, likelihood, mass, band = inputs

            def propagate_under(mass: jax.Array, model: Model) -> jax.Array:
                return discretise(model, self.grid, self.example).propagate(mass, pair)

            # `propagate` is linear in the masses, so its vector-Jacobian product is K r.
            term = None
            if transposed is not None:
                future = ops.matmul(next_ratio, transposed)
            elif ops is not PLAIN:
                future = ops.matmul(next_ratio, self.kernel(pair).T)
            elif band is not None:
                future, term = jax.vjp(self.quadrature.propagate_banded, mass, band)[1](next_ratio)
            elif with_gradient:
                future, term = jax.vjp(propagate_under, mass, self.model)[1](next_ratio)
            else:
                (future,) = jax.vjp(lambda m: self.propagate(m, pair), mass)[1](next_ratio)
            future = jnp.where(pair.ends_segment[..., None], ops.one, future)
            return ops.multiply(likelihood, future), (future, term)

        inputs = (pairs, likelihoods, filtered, self.bands(pairs))
        first_ratio, (futures, terms) = jax.lax.scan(step, ratio, inputs, reverse=True)
        at_band_edge = jnp.zeros(pairs.row.shape)
        if self._widths:
            at_band_edge = jnp.where(pairs.ends_segment, 0.0, jax.vmap(edge_probability)(terms))
        gradient = self._transition_gradient(terms, pairs, weights) if with_gradient else None
        smoothed = ops.to_plain(ops.multiply(filtered, futures))
        ratios = ops.multiply(likelihoods, futures)
        next_ratios = jnp.concatenate([ratios[1:], ratio[None]])
        next_ratios = jnp.where(pairs.ends_segment[..., None], ops.zero, next_ratios)
        received = forward.messages[..., :-NORMALISER_COPIES]
        received = jnp.where(pairs.starts_segment[..., None], 1.0, received)
        least = jnp.minimum(jnp.abs(masses), jnp.abs(received))
        block = SmoothedBlock(
            pairs, forward.loglik, filtered, least, ratios, next_ratios, smoothed, at_band_edge
        )
        return first_ratio, flatten_chunks(block, pairs), gradient

    def bands(self, pairs: StepPair) -> Any:
        """Return the banded transition of each of the `pairs`, or None if kernels are whole."""
        if not self._widths:
            return None
        return jax.vmap(lambda pair: self.quadrature.banded_transition(pair, self._widths))(pairs)

    def propagate(self, masses: jax.Array, pair: StepPair, band: Any = None) -> jax.Array:
        """Return sum_i masses(i) K(i, j), the density at each node of the following step.

        `band` is this pair's row of `bands`.
        """
        if band is not None:
            return self.quadrature.propagate_banded(masses, band)
        if self.shared_kernel is None and self.arithmetic is PLAIN:
            return self.quadrature.propagate(masses, pair)
        return self.arithmetic.matmul(masses, self.kernel(pair))

    def kernel(self, pair: StepPair) -> jax.Array:
        """Return K for the transition in `pair`, of shape (nodes, nodes)."""
        if self.shared_kernel is not None:
            return self.shared_kernel
        return self.arithmetic.from_log(self.quadrature.log_kernel(pair.current, pair.following))

    def _transition_gradient(self, terms: Any, pairs: StepPair, weights: jax.Array) -> Model:
        """Add up each step's gradient, which `terms` holds in the model or else in the band."""

        def in_model(pair: StepPair, term: Any) -> Model:
            def band(model: Model) -> Any:
                quadrature = discretise(model, self.grid, self.example)
                return quadrature.banded_transition(pair, self._widths)

            return jax.vjp(band, self.model)[1](term)[0]

        def total(by_step: jax.Array) -> jax.Array:
            return jnp.where(pairs.ends_segment, 0.0, jnp.moveaxis(by_step, 0, -1)) @ weights

        return jax.tree.map(total, jax.vmap(in_model)(pairs, terms) if self._widths else terms)

    def _initial(self, pairs: StepPair) -> jax.Array:
        """The initial density at the nodes, with a row for each step if they move."""
        quadrature = self.quadrature
        initial = quadrature.initial if self.arithmetic is PLAIN else quadrature.log_initial
        if not quadrature.nodes_move:
            return initial(self.example)
        unused = jnp.zeros((*pairs.row.shape, quadrature.size))
        return if_any_start(pairs, lambda: _map_block(initial, pairs), unused)

    def _predicted(self, message: jax.Array, pair: StepPair, initial: jax.Array) -> jax.Array:
        ops = self.arithmetic
        normaliser = jnp.where(message[..., -1:] == ops.zero, ops.one, message[..., -1:])
        density = ops.divide(message[..., :-NORMALISER_COPIES], normaliser)
        return jnp.where(pair.starts_segment[..., None], initial, density)


def if_any_start(pairs: StepPair, compute: Callable[[], Any], otherwise: Any) -> Any:
    """Return `compute()` if a segment starts among the `pairs`. In most blocks none does."""
    return jax.lax.cond(pairs.starts_segment.any(), compute, lambda: otherwise)


def _map_block(function: Callable[[TimeStep], jax.Array], pairs: StepPair) -> jax.Array:
    """Apply a function of one time step to each in a block."""
    return jax.vmap(jax.vmap(function) if pairs.row.ndim == 2 else function)(pairs.current)
