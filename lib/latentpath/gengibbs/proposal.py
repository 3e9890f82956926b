"""The parameters' block of a round: quantile networks for p(z | z', s), and their training.

Here z are the prior scores of `learned_score`, z' ~ N(z, D) is their perturbed copy, and s is the
series' score at z'. D is k^2 times a rough posterior covariance.

The networks learn from simulated triples (z', s, z). Since they condition on z', we may draw z'
from wherever we like, and leave p(z | z', s) as it is. So z' is drawn near the posterior, then z
from its prior given z', which is normal, and then a series from the model at z.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.randomness import seeded_key
from latentpath.gengibbs.batches import (
    Stream,
    finite_rows,
    run_kernel,
    simulate_in_batches,
    whole_batches,
)
from latentpath.gengibbs.joint_quantiles import JointQuantiles, generate_each, train_joint
from latentpath.gengibbs.learned_score import LearnedLikelihood
from latentpath.gengibbs.region import Region
from latentpath.gengibbs.simulator import Simulator
from latentpath.runtime.devices import jit

PERTURBATION = 1.5  # k; a larger one allows longer moves, and more of them are rejected
_WEIGHT_DECAY = 0.2
_SIZE_FLOOR = 0.3  # of a score's median size, so that one near zero has a moderate logarithm


class Proposal(NamedTuple):
    """The learned p(z | z', s).

    Attributes:
        log_size: shape (1 + d, d). The information varies with z', and with it the usual size of
            each entry of s. These are the intercepts and slopes of its logarithm in z'.
        generator: of z, given z' and s over that size.
    """

    log_size: Any
    generator: JointQuantiles

    def propose(
        self, current: Any, perturbed: Any, score: Any, normals: Any
    ) -> tuple[jax.Array, jax.Array]:
        """Return the draw of these `normals`, and the log of q(`current`) / q(draw)."""
        context = jnp.concatenate([perturbed, _standardise(self.log_size, perturbed, score, jnp)])
        drawn = self.generator.generate(normals, context)
        here, there = (self.generator.log_density(z, context) for z in (current, drawn))
        return drawn, here - there


def train_proposal(
    region: Region, missing: np.ndarray, series: int, steps: int, seed: int, number: int
) -> Proposal:
    """Learn p(z | z', s) from simulations.

    Args:
        region: where the posterior lies.
        missing: whether each time step is a gap.
        series: how many to simulate.
        steps: of Adam.
        seed: the user's.
        number: that of the round.
    """
    likelihood, mean, factor = region
    rng = np.random.default_rng([seed, Stream.PROPOSAL, number])
    normals = rng.standard_normal((2, whole_batches(series), len(mean)))
    perturbed = mean + np.hypot(1, PERTURBATION) * normals[0] @ factor.T
    precision = np.linalg.inv(PERTURBATION**2 * factor @ factor.T)
    covariance = np.linalg.inv(np.eye(len(mean)) + precision)  # of z given z'
    true = perturbed @ precision @ covariance + normals[1] @ np.linalg.cholesky(covariance).T
    scores = simulate_scores(likelihood, true, perturbed, missing, (seed, Stream.PROPOSAL, number))
    pairs, true = finite_rows(np.c_[perturbed, scores], true)
    perturbed, scores = np.hsplit(pairs, 2)

    sizes = np.abs(scores) + _SIZE_FLOOR * np.median(np.abs(scores), axis=0) + 1e-30
    log_size = np.linalg.lstsq(np.c_[np.ones(len(true)), perturbed], np.log(sizes))[0]
    context = np.c_[perturbed, _standardise(log_size, perturbed, scores, np)]
    generator = train_joint(context, true, steps=steps, decay=_WEIGHT_DECAY, seed=seed)
    return Proposal(log_size.astype(np.float32), generator)


def simulate_scores(
    likelihood: LearnedLikelihood,
    true: np.ndarray,
    perturbed: np.ndarray,
    missing: np.ndarray,
    stream: tuple[int, ...],
) -> np.ndarray:
    """Simulate a series at each row of `true`, and return its score at that of `perturbed`.

    Both have shape (n, d), where n is from `whole_batches`. `stream` begins with the user's seed.
    """
    points = generate_each(likelihood.prior, true)

    def simulate(rows: slice, batch: int) -> np.ndarray:
        key = seeded_key(*stream, batch)
        series = run_kernel(_simulate_series, likelihood.simulator, points[rows], missing, key)
        pairs = zip(perturbed[rows], series, strict=True)
        return np.array([likelihood.evaluate(z, y).score for z, y in pairs], float)

    return simulate_in_batches(simulate, len(true))


def _standardise(log_size: Any, perturbed: Any, score: Any, xp: Any) -> Any:
    """The score over its usual size, with its heavy tails drawn in."""
    return xp.arcsinh(score * xp.exp(-log_size[0] - perturbed @ log_size[1:]) / 2)


@jit
def _simulate_series(
    simulator: Simulator, points: jax.Array, missing: jax.Array, key: jax.Array
) -> jax.Array:
    def simulate(point: jax.Array, key: jax.Array) -> jax.Array:
        return jnp.where(missing, jnp.nan, simulator.simulate(point, key, len(missing))[1])

    return jax.vmap(simulate)(points, jax.random.split(key, len(points)))
