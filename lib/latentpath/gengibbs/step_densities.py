"""The densities of one time step, learned from draws: p(y_t | x_t) and p(x_t | x_{t-1}, y_{t-1}).

Each is that of a number v given a state x, the previous observation and the parameters. A rough
baseline standardises v, and a perceptron of (x, theta) corrects its location and scale, which
leaves a residual r. The log density of a = asinh(r) is then

    log cosh(a) - int_0^a sinh(b) cosh(b) exp(h(b)) db + g(a) + constant,

where h and g are smooth functions whose coefficients the perceptron gives too. It is tabulated
and normalised on a grid of a. Training starts from h = g = 0, at which r is standard normal, so a
normal tail is right beyond the last simulation. A power tail needs only a straight line in h.

If v depends on the previous observation, as with leverage, its location and log scale are sums
over a few functions of that observation's own residual. Such a transition is taken to be normal.

A count has the probability of the interval that rounds to it. This design is ours.
"""

import dataclasses
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import cumulative_trapezoid

from latentpath.gengibbs.quantile_network import forward
from latentpath.gengibbs.simulator import LinearDynamics

Support = Literal["real", "positive", "integer"]

_SPACING = 0.1
_POINTS = np.arange(-80, 81) * _SPACING  # of a, so that r reaches 1,500
_BUMPS = 21  # in h and in g, closer together near zero
_BUMP_SIZE = 0.3  # small, so that training first moves the few smooth terms
_LOG_DENSITY_FLOOR = -200.0
_MAX_LOG_FACTOR = 12.0  # of exp(h) and of a scale
_SMALLEST = 1e-30
_NARROW_INTERVAL = 0.15  # in a; the midpoint rule gives the probability of a narrower one
_PREVIOUS_KNOTS = np.arange(-2.5, 3, 1.0, dtype=np.float32)  # in a, of the previous observation
_PREVIOUS_TERMS = 3 + len(_PREVIOUS_KNOTS)
_MAX_PREVIOUS_RESIDUAL = 30.0


def _shape_bases() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On the `_POINTS`: the basis of h, that of g, and the map from exp(h) to its integral."""
    warped = np.arcsinh(_POINTS)
    centres, gap = np.linspace(warped[0], warped[-1], _BUMPS, retstep=True)
    bumps = _BUMP_SIZE * np.exp(-(((warped - centres[:, None]) / gap) ** 2))
    tails = np.logaddexp(0, 2 * np.array([[1], [-1]]) * (_POINTS - [[1], [-1]])) / 2
    integrand = np.diag(np.sinh(_POINTS) * np.cosh(_POINTS))
    integral = cumulative_trapezoid(integrand, _POINTS, initial=0)
    integral -= integral[:, [len(_POINTS) // 2]]
    return tuple(np.float32(basis) for basis in (np.r_[tails, bumps], bumps, integral))  # type: ignore[return-value]


_H_BASIS, _G_BASIS, _INTEGRAL = _shape_bases()
_LOG_COSH = np.log(np.cosh(_POINTS), dtype=np.float32)
OUTPUTS = 2 * _PREVIOUS_TERMS + len(_H_BASIS) + len(_G_BASIS)


class Scaling(NamedTuple):
    """What standardises the perceptrons' inputs, and the observation.

    Attributes:
        state_range: the lowest and highest state of training.
        point_mean: of the parameters in training, shape (d,).
        point_sd: of the same.
        baseline: shape (2, degree + 1). Polynomials in the state's `position`, for the location
            of `link(y)` and the log of its scale.
        extremes: the lowest and highest observation of training. A count beyond is put with them.
    """

    state_range: Any
    point_mean: Any
    point_sd: Any
    baseline: Any
    extremes: Any

    def position(self, x: Any) -> Any:
        """Return where the state `x` lies in `state_range`, from -1 to 1."""
        low, high = self.state_range
        return 2 * (x - low) / (high - low) - 1


class Conditional(NamedTuple):
    """A learned distribution for each of n states, which are on every array's last axis.

    Attributes:
        location: of v, shape (..., n).
        log_scale: likewise.
        table: the log density of a at the `_POINTS`, shape (n, points).
    """

    location: jax.Array
    log_scale: jax.Array
    table: jax.Array

    def log_density(self, v: jax.Array) -> jax.Array:
        """Return the log density at `v`, which broadcasts with the location."""
        a, log_slope = self._transformed(v)
        return _interpolate(self.table, a) + log_slope

    def log_probability(self, lower: jax.Array, upper: jax.Array, width: jax.Array) -> jax.Array:
        """Return the log probability of an interval, whose ends may be infinite.

        Args:
            lower: its lower end.
            upper: its upper end.
            width: their difference, computed without rounding error.
        """
        middle = jnp.nan_to_num((lower + upper) / 2, posinf=0.0, neginf=0.0)
        low, high = (self._transformed(end.clip(-1e6, 1e6))[0] for end in (lower, upper))
        cells = _SPACING * jnp.exp((self.table[:, 1:] + self.table[:, :-1]) / 2) + _SMALLEST
        below = jnp.log(jnp.pad(cells.cumsum(axis=1), [(0, 0), (1, 0)]) + _SMALLEST)
        above = jnp.log(jnp.pad(jax.lax.cumsum(cells, 1, True), [(0, 0), (0, 1)]) + _SMALLEST)
        # Each tail is summed from its own end, so that a small probability keeps its digits.
        is_high = low + high > 0
        inner = jnp.where(is_high, _interpolate(above, low), _interpolate(below, high))
        outer = jnp.where(is_high, _interpolate(above, high), _interpolate(below, low))
        by_tails = inner + jnp.log(-jnp.expm1(jnp.minimum(outer - inner, -1e-3)))
        is_narrow = (high - low < _NARROW_INTERVAL) & jnp.isfinite(lower + upper)
        return jnp.where(is_narrow, self.log_density(middle) + jnp.log(width), by_tails)

    def _transformed(self, v: jax.Array) -> tuple[jax.Array, jax.Array]:
        """a, and the log of its derivative in v."""
        residual = ((v - self.location) * jnp.exp(-self.log_scale)).clip(-1e9, 1e9)
        square = residual**2 + 1
        sign = jnp.where(residual < 0, -1.0, 1.0)
        a = sign * jnp.log(sign * residual + jnp.sqrt(square))  # faster than jnp.arcsinh
        return a, -jnp.log(square) / 2 - self.log_scale


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class StepDensities:
    """The two learned densities. Make them with `density_training.train_densities`.

    In each method `x` has shape (n,), and `point` (d,) or (n, d). The `previous` observation is NaN
    if it is unknown. It and `y` broadcast against `x`.

    Attributes:
        weights: of the perceptrons, under "emission" and "transition".
        scaling: their units.
        support: the observation's.
        transition_reads_y: whether the transition depends on the previous observation.
        emission_reads_y: whether the emission does.
    """

    weights: dict[str, Any]
    scaling: Scaling
    support: Support = dataclasses.field(metadata={"static": True})
    transition_reads_y: bool = dataclasses.field(metadata={"static": True})
    emission_reads_y: bool = dataclasses.field(metadata={"static": True})

    def log_emission(self, point: Any, x: jax.Array, y: jax.Array, previous: Any) -> jax.Array:
        """Return log p(y | x), up to a function of `y`, which is not NaN."""
        previous = previous if self.emission_reads_y else None
        emission = self._conditional("emission", point, x, previous, *self._baseline(x))
        if self.support != "integer":
            return emission.log_density(link(y, self.support))
        lowest, highest = self.scaling.extremes
        lower = jnp.where(y > lowest, jnp.arcsinh(jnp.minimum(y, highest) - 0.5), -jnp.inf)
        upper = jnp.where(y < highest, jnp.arcsinh(jnp.maximum(y, lowest) + 0.5), jnp.inf)
        return emission.log_probability(lower, upper, jax.lax.rsqrt(1 + y**2))

    def transition(
        self, point: Any, dynamics: LinearDynamics, x: jax.Array, previous: Any
    ) -> Conditional:
        """Return the next state's distribution. Its baseline is the AR(1) of `dynamics`."""
        baseline = dynamics.intercept + dynamics.coefficient * x, jnp.log(dynamics.noise_sd)
        previous = previous if self.transition_reads_y else None
        return self._conditional("transition", point, x, previous, *baseline)

    def _baseline(self, x: jax.Array) -> list[jax.Array]:
        return [jnp.polyval(row, self.scaling.position(x)) for row in self.scaling.baseline]

    def _conditional(
        self, part: str, point: Any, x: jax.Array, previous: Any, location: Any, log_scale: Any
    ) -> Conditional:
        """The perceptron's correction to a baseline of this `location` and `log_scale`."""
        parameters = (point - self.scaling.point_mean) / self.scaling.point_sd
        parameters = jnp.broadcast_to(parameters, (len(x), parameters.shape[-1]))
        outputs = forward(self.weights[part], jnp.c_[2 * self.scaling.position(x), parameters])
        ends = np.cumsum([_PREVIOUS_TERMS, _PREVIOUS_TERMS, len(_H_BASIS)])
        shifts, log_factors, h, g = jnp.split(outputs, ends, axis=1)
        terms = [1.0] if previous is None else self._previous_terms(x, previous)
        shift = sum(shifts[:, k] * term for k, term in enumerate(terms))
        # The last term has no bound, and would take a scale to zero or infinity.
        log_factor = sum(log_factors[:, k] * term for k, term in enumerate(terms[:-1] or terms))
        factors = jnp.exp((h @ _H_BASIS).clip(max=_MAX_LOG_FACTOR))
        table = (_LOG_COSH - factors @ _INTEGRAL + g @ _G_BASIS).clip(_LOG_DENSITY_FLOOR)
        return Conditional(
            location + jnp.exp(log_scale) * shift,
            log_scale + jnp.clip(log_factor, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR),
            jax.nn.log_softmax(table) - np.log(_SPACING),
        )

    def _previous_terms(self, x: jax.Array, previous: jax.Array) -> list[Any]:
        """A constant, whether `previous` is known, bounded steps in its residual, and that."""
        known, (location, log_scale) = ~jnp.isnan(previous), self._baseline(x)
        residual = (link(jnp.nan_to_num(previous), self.support) - location) * jnp.exp(-log_scale)
        residual = jnp.where(known, residual.clip(-1e6, 1e6), 0.0)
        steps = [
            _BUMP_SIZE * jnp.tanh((residual - np.sinh(knot)) / np.cosh(knot))
            for knot in _PREVIOUS_KNOTS
        ]
        return [1.0, known, *steps, residual.clip(-_MAX_PREVIOUS_RESIDUAL, _MAX_PREVIOUS_RESIDUAL)]


def link(y: Any, support: Support) -> jax.Array:
    """Return the observation on the scale where its density is learned."""
    if support == "positive":
        return jnp.log(jnp.maximum(y, _SMALLEST))
    return jnp.arcsinh(y) if support == "integer" else y


def log_normal_density(v: jax.Array, location: jax.Array, log_scale: jax.Array) -> jax.Array:
    """Return the log density at `v` of a normal distribution. The arguments broadcast."""
    return -(((v - location) * jnp.exp(-log_scale)) ** 2 + np.log(2 * np.pi)) / 2 - log_scale


def _interpolate(table: jax.Array, a: jax.Array) -> jax.Array:
    """Row i of the `table`, linearly interpolated at a[..., i], and constant beyond its ends."""
    position = ((a - _POINTS[0]) / _SPACING).clip(0, len(_POINTS) - 1.001)
    column = position.astype(jnp.int32)
    index = column + len(_POINTS) * jnp.arange(len(table))
    left, right = (table.ravel().at[index + k].get(mode="promise_in_bounds") for k in (0, 1))
    return left + (position - column) * (right - left)
