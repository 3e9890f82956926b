"""A model as a simulator, with rough scales for its state and observations, measured from draws.

A point, here and throughout the package, is the vector of free parameters on their unconstrained
scale. The rough scales only standardise the networks' inputs and outputs. Where they are off, as
for a nonlinear transition, the networks learn the difference.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Normal, constraints
from numpyro.distributions.transforms import biject_to

from latentpath.core.diffuse import is_diffuse
from latentpath.core.inspection import inspect_model
from latentpath.core.model import Model, Past, bounds, check_names
from latentpath.core.observations import Observations, cast, check_series
from latentpath.core.priors import Priors, normal_priors_about
from latentpath.core.protocols import HasTrainingPrior
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.core.simulation import simulate_path
from latentpath.core.transform import ParameterTransform, parameter_transform
from latentpath.distributions.joint import Joint, sample_given
from latentpath.distributions.operations import THREEFRY, is_discrete, threefry_key
from latentpath.errors import InputError, NumericalError
from latentpath.runtime.devices import jit

_DEFAULT_PRIOR_SD = 0.75  # on the unconstrained scale
_PRIOR_DRAWS = 2**17
_DYNAMICS_DRAWS = 64
_RANGE_SERIES = 2000  # simulated to find the range of the state
_RANGE_STEPS = 32
_GRID_NODES = 129
_EMISSION_DRAWS = 2000  # at each node
_MAX_RATIO = 1e9
_BOTH_SIDES = np.array([-1, 1], np.float32)
_NO_PAST = Past(np.float32(np.nan))  # type: ignore[arg-type]


class PriorSummary(NamedTuple):
    """The prior's mean, standard deviation, and 0.1% and 99.9% quantiles. Each is a point."""

    mean: Any
    sd: Any
    low: Any
    high: Any


class LinearDynamics(NamedTuple):
    """An AR(1) approximation to the state: x_t = intercept + coefficient x_{t-1} + noise."""

    initial_mean: jax.Array
    initial_sd: jax.Array
    intercept: jax.Array
    coefficient: jax.Array
    noise_sd: jax.Array

    def predict(self, mean: jax.Array, sd: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the next state's mean and standard deviation, from this one's `mean` and `sd`."""
        next_mean = self.intercept + self.coefficient * mean
        return next_mean, jnp.hypot(self.coefficient * sd, self.noise_sd)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Simulator:
    """A model under a prior, in float32. Make one with `build_simulator`.

    Attributes:
        model: holds the values of the fixed parameters.
        transform: between the free parameters and a point.
        prior: its moments and range.
        state_range: the two ends of an even grid of states.
        emission_table: shape (2, nodes). At each node of that grid, the observation's location
            and the log of its scale, with the parameters at the prior's mean.
        randomise_signs: whether the likelihood ignores the observations' signs, so that the
            collapsed summaries draw them anew.
    """

    model: Any
    transform: ParameterTransform
    prior: PriorSummary
    state_range: Any = None
    emission_table: Any = None
    randomise_signs: Any = False

    def model_at(self, point: jax.Array) -> Model:
        """Return the model with its free parameters at `point`."""
        return self.transform.model_at(self.model, point)[0]

    def simulate(self, point: jax.Array, key: jax.Array, length: int) -> tuple[Any, jax.Array]:
        """Return a path and its series, each of shape (`length`,), from the model at `point`."""
        model = self.model_at(point)
        if is_discrete(model.emission(jnp.zeros(()), _NO_PAST)):
            key = threefry_key(key)
        return simulate_path(model, key, length)

    def standardise(self, point: jax.Array) -> jax.Array:
        """Return `point` in prior standard deviations from the prior's mean."""
        return (point - self.prior.mean) / self.prior.sd

    def grid_position(self, x: jax.Array) -> jax.Array:
        """Return where the state `x` lies in `state_range`, clipped to run from 0 to 1."""
        low, high = self.state_range
        return jnp.clip((x - low) / (high - low), 0, 1)

    def residual(self, x: jax.Array, y: jax.Array) -> jax.Array:
        """Return (y - location(x)) / scale(x), by the `emission_table`."""
        location, log_scale = self._interpolate_table(x)
        return jnp.clip((y - location) * jnp.exp(-log_scale.clip(-60, 60)), -1e12, 1e12)

    def log_ratio(self, x: jax.Array, y: jax.Array) -> jax.Array | None:
        """Return log(y / location(x)), or None unless observations are positive and continuous."""
        support = self.model.emission(jnp.ones(()), _NO_PAST).support
        if support not in (constraints.positive, constraints.nonnegative):
            return None
        location = jnp.maximum(self._interpolate_table(x)[0], self.emission_table[0].min())
        return jnp.log(jnp.clip(y / location, 1 / _MAX_RATIO, _MAX_RATIO))

    def linear_dynamics(self, point: jax.Array) -> LinearDynamics:
        """Return the AR(1) approximation at `point`, estimated from a few draws.

        The transition is drawn from two states, one standard deviation either side of the initial
        mean. The random numbers are fixed, so the result is a smooth function of the point. Their
        sampling error is measured on a standard normal and removed, so a Gaussian AR(1) is exact.
        """
        model, key = self.model_at(point), seeded_key(0)

        def draw(distribution: Any) -> jax.Array:
            return sample_particles(lambda _: distribution, None, key, _DYNAMICS_DRAWS)

        def moments(draws: jax.Array) -> tuple[jax.Array, jax.Array]:
            """The mean, and the standard deviation that the mean absolute deviation implies."""
            return draws.mean(), jnp.abs(draws - draws.mean()).mean() * np.sqrt(np.pi / 2)

        initial = draw(model.initial())
        mean, sd = moments(initial)
        normal_mean, normal_sd = moments(draw(Normal(0.0, 1.0)))
        sd = sd / normal_sd
        mean = mean - normal_mean * sd

        centre, half_width = mean, sd
        if support := _bounded_support(model):  # one of the two states may lie outside it
            low, high = jnp.quantile(initial, jnp.array([0.16, 0.84]))
            both_inside = support(mean + sd * _BOTH_SIDES).all()
            centre = jnp.where(both_inside, mean, (low + high) / 2)
            half_width = jnp.where(both_inside, sd, (high - low) / 2)
        states = centre + half_width * _BOTH_SIDES
        means, sds = jax.vmap(lambda x: moments(draw(model.transition(x, _NO_PAST))))(states)
        coefficient = (means[1] - means[0]) / (2 * half_width)
        noise_sd = sds.mean() / normal_sd
        intercept = means.mean() - normal_mean * noise_sd - coefficient * centre
        return LinearDynamics(mean, sd, intercept, coefficient, noise_sd)

    def _interpolate_table(self, x: jax.Array) -> list[jax.Array]:
        """Each row of the table at `x`. Unlike `jnp.interp`, it extrapolates linearly."""
        low, high = self.state_range
        position = (x - low) / (high - low) * (_GRID_NODES - 1)
        node = jnp.clip(position.astype(jnp.int32), 0, _GRID_NODES - 2)
        rows = jnp.asarray(self.emission_table)
        return [row[node] + (position - node) * (row[node + 1] - row[node]) for row in rows]


def reason_unsupported(model: Model, data: Observations | None = None) -> str | None:
    """Return why the networks cannot serve the `model`, or the `data` if given, or else None."""
    if data is not None and data.context is not None:
        return (
            "The learned filters take one plain series, with no covariates, segments or observed "
            "states."
        )
    if is_diffuse(model):
        return (
            "The learned filters are trained on simulations, and the diffuse start of "
            f"{type(model).__name__} cannot be simulated."
        )
    signature = inspect_model(model, None, None) if data is None else data.signature
    if not signature.has_scalar_state or signature.state.dtype.kind != "f" or signature.observation:
        return (
            "The learned filters need one continuous state and one observation at each time step, "
            f"which {type(model).__name__} does not have."
        )
    return None


def check_supported(model: Model, data: Observations | None = None) -> None:
    """Raise `InputError` if there is a `reason_unsupported`."""
    if reason := reason_unsupported(model, data):
        raise InputError(f"{reason} Use if2 or sgld.")


def check_plain_series(model: Model, y: Any) -> Observations:
    """Return `check_series(model, y)`, if the networks can serve both."""
    data = check_series(model, y)
    check_supported(model, data)
    return data


def training_prior(
    model: Model, free: tuple[str, ...], priors: Priors | None, scales: dict[str, float]
) -> dict[str, Any]:
    """Return the prior to simulate from, as a distribution for each of the `free` parameters.

    Each comes from `priors`, or else the model's `training_prior`. Failing both it is normal about
    the model's value on the unconstrained scale, with standard deviation 0.75 times its `scales`.
    """
    check_names(model, priors or {})
    defaults = model.training_prior().parts if isinstance(model, HasTrainingPrior) else {}
    given = {name: prior for name, prior in {**defaults, **(priors or {})}.items() if name in free}
    others = [name for name in free if name not in given]
    return normal_priors_about(model, others, _DEFAULT_PRIOR_SD, scales) | given


def build_simulator(
    model: Model, free: tuple[str, ...], priors: Priors, seed: int
) -> tuple[Simulator, np.ndarray]:
    """Draw the `free` parameters from their `priors`, and measure the model's scales.

    Returns:
        The simulator, and the prior's draws as points, shape (draws, free parameters).
    """
    if arrays := [name for name in free if np.ndim(model.params[name])]:
        raise InputError(f"The networks learn scalar parameters, and {arrays[0]} is not; fix it.")
    transform = parameter_transform(model, free)
    points = _draw_prior(model, free, priors, seed)
    low, high = np.quantile(points, [0.001, 0.999], axis=0).astype(np.float32)
    prior = PriorSummary(points.mean(axis=0), points.std(axis=0), low, high)
    simulator = Simulator(cast(model, np.float32), transform, prior)
    state_range, observations = jax.device_get(
        _observations_on_grid(simulator, points[:_RANGE_SERIES], seeded_key(seed))
    )
    if not np.isfinite(observations).all():
        raise NumericalError(
            f"Under this prior the state ranges from {state_range[0]:.3g} to {state_range[1]:.3g}, "
            "where observations overflow. Pass narrower priors."
        )
    table = _emission_table(observations.astype(float))
    return dataclasses.replace(simulator, state_range=state_range, emission_table=table), points


def _draw_prior(model: Model, free: tuple[str, ...], priors: Priors, seed: int) -> np.ndarray:
    def draw(key: jax.Array) -> jax.Array:
        values = sample_given(Joint(**priors), key, model.params)
        return jnp.array([biject_to(model.constraints()[n]).inv(values[n]) for n in free])

    keys = jax.random.split(seeded_key(seed, generator=THREEFRY), _PRIOR_DRAWS)
    points = np.asarray(jit(jax.vmap(draw))(keys), np.float32)
    is_finite = np.isfinite(points).all(axis=1)
    if is_finite.mean() < 0.99:
        name = free[int(np.isfinite(points).mean(axis=0).argmin())]
        raise InputError(f"The prior for {name} strays outside that parameter's range; narrow it.")
    return np.resize(points[is_finite], points.shape)


@jit
def _observations_on_grid(simulator: Simulator, points: jax.Array, key: jax.Array) -> Any:
    """The range of the states that `points` produce, widened, and draws of y on a grid over it."""
    keys = jax.random.split(key, len(points))
    paths = jax.vmap(lambda point, key: simulator.simulate(point, key, _RANGE_STEPS)[0])(
        points, keys
    )
    low, high = jnp.quantile(paths[:, -1], jnp.array([0.002, 0.998]))
    state_range = jnp.stack([low - (high - low) / 3, high + (high - low) / 3])
    model = simulator.model_at(simulator.prior.mean)
    if _bounded_support(model):
        state_range = jnp.clip(state_range, paths.min(), paths.max())

    def draw_at(x: jax.Array) -> jax.Array:
        return sample_particles(lambda _: model.emission(x, _NO_PAST), None, key, _EMISSION_DRAWS)

    grid = jnp.linspace(state_range[0], state_range[1], _GRID_NODES)
    return state_range, jax.lax.map(draw_at, grid)


def _emission_table(draws: np.ndarray) -> np.ndarray:
    """Each row's winsorised mean and log scale, which exist however heavy the tails are."""
    winsorised = np.clip(draws, *np.quantile(draws, [0.05, 0.95], axis=1, keepdims=True))
    # A row of rare counts would be winsorised to a constant.
    draws = np.where(np.ptp(winsorised, axis=1, keepdims=True) > 0, winsorised, draws)
    scale = np.abs(draws - draws.mean(axis=1, keepdims=True)).mean(axis=1)
    scale = np.where(scale > 0, scale, scale[scale > 0].min(initial=1.0))
    return np.array([draws.mean(axis=1), np.log(1.4 * scale)], np.float32)  # about 1 for N(0, 1)


def _bounded_support(model: Model) -> Any:
    """The support of the state if it has a bound, or else None."""
    transition: Any = model.transition(jnp.ones(()), _NO_PAST)
    has_bound = any(end is not None for end in bounds(transition.support))
    return transition.support if has_bound else None
