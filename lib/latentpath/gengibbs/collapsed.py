"""Collapsed Gen-Gibbs: a Gibbs sampler for the parameters, with the path integrated out.

This sampler and its derivation are ours. This file computes the summary statistics of its amortised
form, which `conditionals` trains and `sweep` runs. `rounds` builds the default sampler on it.

Why collapse. A drawn path determines the parameters far more tightly than the data do. So a chain
that conditions on one takes small steps, and its networks' small errors add up over many sweeps.

The augmented target. Let theta be the d free parameters on their unconstrained scale. Add a
perturbed parameter theta' ~ N(theta, D), with D diagonal and fixed, and signs e_1..e_T:

    pi(theta, theta', e | y) = p(theta | y) N(theta'; theta, D) p(e).

If the likelihood ignores signs, so that p(e y | theta) = p(y | theta) for e y = (e_1 y_1, ...,
e_T y_T), each e_t is +1 or -1 with equal probability. Otherwise every e_t is +1. The added factors
integrate to one, so the marginal of theta is the posterior.

The two Gibbs blocks.

    1. theta', e | theta, y:    theta' ~ N(theta, D), and e ~ p(e).
    2. theta | theta', e, y:    proportional to p(theta) N(theta'; theta, D) p(e y | theta).

Block 1 is drawn exactly. Block 2 is the posterior of theta in a model that we can simulate,

    theta ~ p(theta),    theta' ~ N(theta, D),    y ~ p(y | theta),

once theta' and the series e y are observed. So it can be learned without a density. The series is
reduced to summaries s = S(theta', e y), and theta is drawn by the chain rule,

    p(theta | theta', s) = prod_j p(theta_j | theta', s, theta_1, ..., theta_{j-1}),

with one quantile network for each factor. No factor reads the old theta, so together they make one
joint draw of block 2.

Why the posterior is invariant. Each block is a draw from a full conditional of pi, and so leaves
pi invariant. For theta alone, with K the kernel of one sweep and e summed out likewise,

    int p(theta | y) K(theta, theta*) d theta
        = int [int p(theta | y) N(theta'; theta, D) d theta] pi(theta* | theta', y) d theta'
        = int pi(theta' | y) pi(theta* | theta', y) d theta' = p(theta* | y).

That is exact if the networks are, and if s is sufficient given theta', which means that
p(theta | theta', s) = p(theta | theta', y). No Metropolis-Hastings step corrects either error.

Why s is nearly sufficient. Given theta', only theta within a few perturbations of it matters, and

    log p(y | theta) = const + (theta - theta') . g - (theta - theta') . J (theta - theta') / 2

there, roughly. The information J varies little between series, so the data act mostly through the
score g at theta'. By Fisher's identity, g = E[gradient of log p(x, y | theta') | y, theta']: a
smoothed average of the complete-data statistics. S runs the learned filter at theta', smooths it,
and takes such averages. They carry none of the noise of a drawn path. S may read theta' because
block 2 conditions on it; it could not read theta itself, which is why theta' is there.

The perturbation scale. If the posterior is normal with standard deviation sigma, and
D = (k sigma)^2, then theta is an AR(1) over sweeps with autocorrelation 1 / (1 + k^2). A small k
mixes slowly, and a large k takes the summaries too far from theta. We use k = 2.25, for 0.16.

The signs. Those of real returns predict volatility, which a symmetric model's simulations never
do, and that misleads the networks. Drawing them anew loses nothing that the model can use.

Paths are drawn after the chain has run, given its draws of theta: see `backward_sampling`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from latentpath.core.randomness import seeded_key
from latentpath.gengibbs.batches import Stream, run_kernel, simulate_in_batches
from latentpath.gengibbs.learned_filter import LearnedFilter
from latentpath.gengibbs.simulator import Simulator
from latentpath.runtime.devices import jit

# Thresholds of asinh(residual), beyond which the share of residuals is a summary.
_THRESHOLDS = np.array(
    [-4.6, -3.6, -2.7, -1.9, -1.2, -0.5, 0.5, 1.2, 1.9, 2.7, 3.6, 4.6], np.float32
)
# The three-point Gauss-Hermite rule for a standard normal.
_NODES = np.sqrt(3, dtype=np.float32) * np.array([[-1], [0], [1]], np.float32)
_WEIGHTS = np.array([[1], [4], [1]], np.float32) / 6
_DECAY_POWERS = np.array([0.3, 3.0], np.float32)  # of the smoother's mean gain
_LARGE_RESIDUAL = 10.0  # its square counts for half in the bounded mean square
_MIN_TAIL_SD = 0.2  # over sqrt(T); the summary of a tail that is often reached has 0.5


class _Smoothed(NamedTuple):
    """The results of `_smooth`, in its notation. Each has shape (T,).

    Attributes:
        mean: of x_t given the whole series.
        variance: of the same.
        score: r_t, the derivative of the log likelihood in a_t.
        information: N_t, the negative of its second derivative.
        filter_score: (m_t - a_t) / p_t^2, the part of the score that y_t itself makes.
        cross_covariance: coefficient s_t^2, that of x_t and x_{t+1} given y_1..t.
        gain: G_t.
    """

    mean: jax.Array
    variance: jax.Array
    score: jax.Array
    information: jax.Array
    filter_score: jax.Array
    cross_covariance: jax.Array
    gain: jax.Array


def smoothed_summaries(
    learned: LearnedFilter, perturbed: jax.Array, y: jax.Array, key: jax.Array
) -> jax.Array:
    """Return S(theta', e y), as one vector whose length does not depend on the series'.

    Args:
        learned: the filter.
        perturbed: theta'. It is clipped to the range of the prior that the filter was trained on.
        y: the series, with NaN for a gap.
        key: for the signs e.
    """
    simulator = learned.simulator
    flipped = jax.random.bernoulli(jax.random.fold_in(key, 1), shape=y.shape)
    y = jnp.where(flipped & simulator.randomise_signs, -y, y)
    smoothed = _smooth(learned, jnp.clip(perturbed, simulator.prior.low, simulator.prior.high), y)
    of_emission = _emission_summaries(simulator, smoothed, y)
    return jnp.concatenate([of_emission, _state_summaries(smoothed), _autocorrelations(smoothed)])


def simulate_summaries(
    learned: LearnedFilter, points: Any, perturbed: Any, missing: Any, seed: int, stream: Stream
) -> np.ndarray:
    """Simulate one series from each point, and summarise it at the matching perturbed point.

    Args:
        learned: the filter.
        points: shape (series, d), for any multiple of `SERIES_PER_BATCH` series.
        perturbed: of the same shape.
        missing: the probability of a gap at each time step, shape (T,).
        seed: the user's.
        stream: which of its streams to use.

    Returns:
        The summaries, shape (series, summaries).
    """
    points, perturbed, missing = (np.asarray(a, np.float32) for a in (points, perturbed, missing))

    def simulate(rows: slice, number: int) -> Any:
        key = seeded_key(seed, stream, number)
        return run_kernel(_simulate_batch, learned, points[rows], perturbed[rows], missing, key)

    tails, others = np.hsplit(simulate_in_batches(simulate, len(points)), [len(_THRESHOLDS)])
    # A tail that simulations hardly reach has almost no variance, so a real series that does reach
    # it would be a huge outlier once standardised. Noise brings that variance up to a floor.
    shortfall = (_MIN_TAIL_SD**2 / len(missing) - np.nan_to_num(tails).var(axis=0)).clip(0)
    noise = np.sqrt(shortfall) * np.random.default_rng([seed, stream, 1]).normal(size=tails.shape)
    return np.c_[tails + noise, others]


@jit
def _simulate_batch(
    learned: LearnedFilter, points: jax.Array, perturbed: jax.Array, missing: jax.Array, key: Any
) -> jax.Array:
    def simulate(point: jax.Array, perturbed: jax.Array, keys: jax.Array) -> jax.Array:
        _, y = learned.simulator.simulate(point, keys[0], len(missing))
        y = jnp.where(jax.random.uniform(keys[1], y.shape) < missing, jnp.nan, y)
        return smoothed_summaries(learned, perturbed, y, keys[1])

    return jax.vmap(simulate)(points, perturbed, jax.random.split(key, (len(points), 2)))


def _smooth(learned: LearnedFilter, point: jax.Array, y: jax.Array) -> _Smoothed:
    """The Rauch-Tung-Striebel smoother, on the learned filter's locations and scales.

    With the filter's m_t and s_t, its predictions a_t and p_t, and the gain
    G_t = coefficient s_t^2 / p_{t+1}^2, the backward pass is

        shift_t = (m_t - a_t) + G_t shift_{t+1},                  mean_t = a_t + shift_t,
        reduction_t = (p_t^2 - s_t^2) + G_t^2 reduction_{t+1},    variance_t = p_t^2 - reduction_t.

    Then r_t = shift_t / p_t^2, and N_t = reduction_t / p_t^4.
    """
    filtered, dynamics = learned.run(point, y), learned.simulator.linear_dynamics(point)
    next_mean, next_sd = dynamics.predict(filtered.location, filtered.scale)
    predicted_mean = jnp.append(dynamics.initial_mean, next_mean[:-1])
    predicted_variance = jnp.append(dynamics.initial_sd, next_sd[:-1]) ** 2
    cross_covariance = dynamics.coefficient * filtered.scale**2
    gain = cross_covariance / next_sd**2
    update = filtered.location - predicted_mean

    def step(following: Any, row: Any) -> tuple[Any, Any]:
        (next_shift, next_reduction), (own_shift, own_reduction, gain_t) = following, row
        totals = own_shift + gain_t * next_shift, own_reduction + gain_t**2 * next_reduction
        return totals, totals

    rows, zero = (update, predicted_variance - filtered.scale**2, gain), jnp.zeros((), update.dtype)
    shift, reduction = jax.lax.scan(step, (zero, zero), rows, reverse=True)[1]
    return _Smoothed(
        mean=predicted_mean + shift,
        variance=jnp.maximum(predicted_variance - reduction, 1e-4 * filtered.scale**2),
        score=shift / predicted_variance,
        information=reduction / predicted_variance**2,
        filter_score=update / predicted_variance,
        cross_covariance=cross_covariance,
        gain=gain,
    )


def _state_summaries(smoothed: _Smoothed) -> jax.Array:
    """The averages that make the score of an AR(1), and terms for the two ends of the series.

    The score in the noise variance is sum_t (r_t^2 - N_t) / 2. That in the coefficient is
    sum_t (r_{t+1} (mean_t - level) - cross_covariance_t N_{t+1}).
    """
    level, information = smoothed.mean.mean(), jnp.abs(smoothed.information.mean())
    centred, score = smoothed.mean - level, smoothed.score - smoothed.score.mean()
    sd = jnp.sqrt((centred**2 + smoothed.variance).mean())
    coefficient_score = (
        score[1:] * centred[:-1] - smoothed.cross_covariance[:-1] * smoothed.information[1:]
    ).mean()
    summaries = [
        level,
        jnp.log(sd),
        jnp.log((score**2).mean()),
        jnp.log(information),
        coefficient_score / (sd * jnp.sqrt(information)),
        (centred[0] + centred[-1]) / sd,
        (centred[0] ** 2 + centred[-1] ** 2) / sd**2,
    ]
    return jnp.stack(summaries)


def _autocorrelations(smoothed: _Smoothed) -> jax.Array:
    """The correlation of each filter score with a discounted sum of the earlier ones.

    There are three rates of decay: slower than the filter's own, faster, and lag one alone. At the
    true parameters the scores are uncorrelated.
    """
    z = (smoothed.filter_score - smoothed.filter_score.mean()) / smoothed.filter_score.std()
    mean_gain = jnp.clip(jnp.abs(smoothed.gain).mean(), 0.01, 0.995)
    decay = jnp.append(mean_gain**_DECAY_POWERS, 0.0)
    _, earlier = jax.lax.scan(lambda total, z_t: (decay * total + z_t, total), 0 * decay, z)
    return z @ earlier / len(z) * jnp.sqrt(1 - decay**2)


def _emission_summaries(simulator: Simulator, smoothed: _Smoothed, y: jax.Array) -> jax.Array:
    """The residuals' tails, sizes and dependence on the state, averaged over its distribution.

    Each average is over time and a three-point rule for x_t. All are finite under any tails.
    """
    observed, y = ~jnp.isnan(y), jnp.nan_to_num(y)
    states = smoothed.mean + _NODES * jnp.sqrt(smoothed.variance)
    weights = (_WEIGHTS * observed / observed.sum()).ravel()
    residual = simulator.residual(states, y).ravel()
    asinh = jnp.sign(residual) * jnp.log(jnp.abs(residual) + jnp.sqrt(residual**2 + 1))

    # A smooth step counts those beyond each threshold. The root stabilises that share's variance.
    steps = 1 + jnp.tanh(2 * np.sign(_THRESHOLDS) * (asinh[:, None] - _THRESHOLDS))
    tails = jnp.sqrt(weights @ steps / 2 + 1 / observed.sum())

    bounded_square = residual**2 / (1 + (residual / _LARGE_RESIDUAL) ** 2)
    position = simulator.grid_position(states).ravel()
    position -= position.mean()
    leverage = (weights * asinh).reshape(states.shape).sum(axis=0)[:-1] @ smoothed.score[1:]
    summaries: list[Any] = [
        weights @ asinh,
        *(jnp.log(weights @ size) for size in (asinh**2, jnp.abs(asinh), bounded_square)),
        weights @ (asinh * position),
        weights @ (jnp.abs(asinh) * position),
        leverage / smoothed.score.std(),
    ]
    # A duration's shape shows in its small values, which a residual squeezes together.
    if (logs := simulator.log_ratio(states, y)) is not None:
        logs = logs.ravel()
        summaries += [jnp.arcsinh(weights @ term) for term in (logs, logs * asinh)]
        summaries += [jnp.log(weights @ s) for s in (logs**2, jnp.abs(logs), jnp.exp(logs / 2))]
    return jnp.concatenate([tails, jnp.stack(summaries)])
