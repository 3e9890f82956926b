"""The likelihood of a series under the learned `StepDensities`, and its gradient.

The state is put on an even grid, where the forward and backward recursions of a hidden Markov
model give the smoothed probabilities gamma_t(i) of each node and xi_t(i, j) of each move. By
Fisher's identity the score is the gradient of

    sum_i gamma_1(i) log p(x_i) + sum_t,i gamma_t(i) log p(y_t | x_i)
        + sum_t,i,j xi_t(i, j) log p(x_j | x_i, y_t),

with gamma and xi held constant. Parameters are in *prior scores* z: the normal scores from which
the prior's generator makes a point. So their prior is standard normal, whatever the user's was.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.gengibbs.joint_quantiles import JointQuantiles
from latentpath.gengibbs.simulator import LinearDynamics, Simulator
from latentpath.gengibbs.step_densities import StepDensities, log_normal_density
from latentpath.parallel import stop_if_interrupted
from latentpath.runtime.devices import jit
from latentpath.runtime.kernels import jit_kernel

_MIN_SD = 0.7  # in spacings; a narrower density could fall between the nodes
_MASS_FLOOR = 1e-30  # of a predicted probability, so that no observation is impossible
_DIFFERENCE_STEP = 0.02  # in prior standard deviations


class Evaluation(NamedTuple):
    """What the recursions give for one series at one value of the parameters.

    Attributes:
        loglik: up to a function of the series.
        score: its gradient in the prior scores, shape (d,).
        mean: the state's, given the whole series, shape (T,).
        variance: likewise.
        resolution: the standard deviation that the grid's spacing must resolve.
    """

    loglik: Any
    score: Any
    mean: Any
    variance: Any
    resolution: Any


class _Terms(NamedTuple):
    """The log densities on the grid. `moves` is a matrix, or each step's location and log scale."""

    initial: jax.Array
    evidence: jax.Array
    moves: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LearnedLikelihood:
    """The learned densities, with a grid for their state.

    Attributes:
        simulator: the model.
        prior: turns prior scores into a point.
        densities: those of one time step.
        ends: of the grid, within the densities' `state_range`.
        nodes: of the grid.
    """

    simulator: Simulator
    prior: JointQuantiles
    densities: StepDensities
    ends: Any
    nodes: int = dataclasses.field(metadata={"static": True})

    def evaluate(self, z: np.ndarray, y: np.ndarray) -> Evaluation:
        """Run the recursions at the prior scores `z`, on a series `y` in float32."""
        stop_if_interrupted()
        with jax.enable_x64(False):
            kernel = jit_kernel(_evaluate, (), barriers=True)
            return Evaluation(*map(np.asarray, kernel(self, z.astype(np.float32), y)))

    def loglik(self, z: np.ndarray, y: np.ndarray) -> float:
        """Return the `loglik` of `evaluate`, from the forward recursion alone."""
        with jax.enable_x64(False):
            return float(jit_kernel(_loglik, (), barriers=True)(self, z.astype(np.float32), y))

    def filter(self, point: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the filtered probabilities at `point`, (T, nodes), and the log-likelihood."""
        terms = self._terms(point, self.simulator.linear_dynamics(point), y)
        _, filtered, logliks = _forward(terms, self.grid)
        return filtered, logliks.sum()

    @property
    def grid(self) -> jax.Array:
        """The nodes."""
        return jnp.linspace(self.ends[0], self.ends[1], self.nodes)

    def _terms(self, point: Any, dynamics: LinearDynamics, y: jax.Array) -> _Terms:
        densities, x, y = self.densities, self.grid, y[:, None]
        spacing = x[1] - x[0]
        previous = jnp.r_[jnp.full((1, 1), jnp.nan), y[:-1]]
        evidence = densities.log_emission(point, x, jnp.nan_to_num(y), previous)
        transition = densities.transition(point, dynamics, x, y)
        moves: Any
        if densities.transition_reads_y:
            moves = (
                transition.location,
                jnp.maximum(transition.log_scale, jnp.log(_MIN_SD * spacing)),
            )
        else:  # normalised, so that a coarse grid neither gains mass nor loses it
            moves = jax.nn.log_softmax(transition.log_density(x[:, None]).T)
        log_sd = jnp.log(jnp.maximum(dynamics.initial_sd, _MIN_SD * spacing))
        initial = log_normal_density(x, dynamics.initial_mean, log_sd) + jnp.log(spacing)
        return _Terms(initial, jnp.where(jnp.isnan(y), 0.0, evidence), moves)


@jit
def _loglik(learned: LearnedLikelihood, z: jax.Array, y: jax.Array) -> jax.Array:
    return learned.filter(learned.prior.generate(z), y)[1]


@jit
def _evaluate(learned: LearnedLikelihood, z: jax.Array, y: jax.Array) -> Evaluation:
    point, pull_back_point = jax.vjp(learned.prior.generate, z)
    dynamics, slopes = _dynamics_and_slopes(learned.simulator, point)
    x = learned.grid

    def terms_at(change: jax.Array) -> _Terms:
        moved = LinearDynamics(*(jnp.stack(dynamics) + change @ slopes))
        return learned._terms(point + change, moved, y)

    terms, pull_back = jax.vjp(terms_at, jnp.zeros_like(point))
    predicted, filtered, logliks = _forward(terms, x)
    smoothed, by_moves = _backward(terms.moves, x, predicted, filtered)
    (score,) = pull_back_point(*pull_back(_Terms(smoothed[0], smoothed, by_moves)))
    centred = x - x.mean()
    mean = smoothed @ centred
    variance = smoothed @ centred**2 - mean**2
    step_sd = dynamics.noise_sd
    if learned.densities.transition_reads_y:
        step_sd = jnp.exp((smoothed * terms.moves[1]).sum(axis=1).mean())
    resolution = jnp.fmin(step_sd, jnp.sqrt(variance.clip(0)).mean())
    return Evaluation(logliks.sum(), score, mean + x.mean(), variance, resolution)


def _dynamics_and_slopes(simulator: Simulator, point: jax.Array) -> tuple[LinearDynamics, Any]:
    """The AR(1) at `point`, and its Jacobian by differences, since a sampler may have none."""
    steps = _DIFFERENCE_STEP * simulator.prior.sd
    points = point + jnp.r_[jnp.zeros((1, len(point))), jnp.diag(steps), -jnp.diag(steps)]
    values = jnp.stack(jax.vmap(simulator.linear_dynamics)(points), axis=1)
    above, below = jnp.split(values[1:], 2)
    return LinearDynamics(*values[0]), (above - below) / (2 * steps[:, None])


def _normal_kernel(x: jax.Array, location: jax.Array, log_scale: jax.Array) -> jax.Array:
    """The probability of a move from each node, by row, to each node."""
    return jnp.exp(log_normal_density(x, location[:, None], log_scale[:, None])) * (x[1] - x[0])


def _forward(terms: _Terms, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """By time step: the predicted probabilities, the filtered ones, and log p(y_t | y_1..t-1)."""
    is_shared, peaks = not isinstance(terms.moves, tuple), terms.evidence.max(axis=1)
    shared = jnp.exp(terms.moves) if is_shared else None

    def step(predicted: jax.Array, row: Any) -> tuple[jax.Array, Any]:
        evidence, moves = row
        joint = predicted * evidence
        kernel = shared if is_shared else _normal_kernel(x, *moves)
        return (joint / joint.sum()) @ kernel + _MASS_FLOOR, predicted

    evidence = jnp.exp(terms.evidence - peaks[:, None])
    rows = evidence, None if is_shared else terms.moves
    predicted = jax.lax.scan(step, jnp.exp(terms.initial) + _MASS_FLOOR, rows)[1]
    totals = (predicted * evidence).sum(axis=1)
    return predicted, predicted * evidence / totals[:, None], jnp.log(totals) + peaks


def _backward(moves: Any, x: jax.Array, predicted: jax.Array, filtered: jax.Array) -> Any:
    """The smoothed probabilities, and the log-likelihood's gradient in the `moves`.

    The recursion is for ratio_t = smoothed_t / predicted_t, in terms of which
    xi_t(i, j) = filtered_t(i) kernel_t(i, j) ratio_{t+1}(j).
    """
    gains, scan = filtered / predicted, functools.partial(jax.lax.scan, reverse=True)
    if not isinstance(moves, tuple):
        kernel = jnp.exp(moves)
        first, later = scan(
            lambda ratio, gain: (gain * (kernel @ ratio), ratio), gains[-1], gains[:-1]
        )
        return predicted * jnp.r_[first[None], later], kernel * (filtered[:-1].T @ later)

    centred = x - x.mean()
    powers = jnp.stack([jnp.ones_like(x), centred, centred**2])

    def step(ratio: jax.Array, row: Any) -> tuple[jax.Array, jax.Array]:
        gain, *move = row
        moments = (powers * ratio) @ _normal_kernel(x, *move).T
        return gain * moments[0], moments

    location, log_scale = (part[:-1] for part in moves)
    moments = scan(step, gains[-1], (gains[:-1], location, log_scale))[1]
    mass, first, second = filtered[:-1] * moments.swapaxes(0, 1)
    centre, precision = location - x.mean(), jnp.exp(-2 * log_scale)
    by_location = precision * (first - centre * mass)
    by_log_scale = precision * (second - 2 * centre * first + centre**2 * mass) - mass
    gradient = tuple(jnp.pad(part, [(0, 1), (0, 0)]) for part in (by_location, by_log_scale))
    return jnp.r_[mass, filtered[-1:]], gradient
