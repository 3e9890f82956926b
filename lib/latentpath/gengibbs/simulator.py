"""A model as a simulator: prior draws, series, and rough yardsticks measured from draws.

The yardsticks only put the networks' inputs and outputs on a common scale. Where they are off, as
for a nonlinear transition, the networks make up the difference.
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
from latentpath.core.observations import Observations, cast
from latentpath.core.priors import Priors, normal_priors_about
from latentpath.core.protocols import HasTrainingPrior
from latentpath.core.randomness import sample_particles, seeded_key
from latentpath.core.simulation import simulate_path
from latentpath.core.transform import ParameterTransform, parameter_transform
from latentpath.distributions.joint import Joint, sample_given
from latentpath.distributions.operations import THREEFRY, is_discrete, threefry_key
from latentpath.errors import InputError, NumericalError

_PROBES, _NODES, _EMISSIONS, _PRIOR_DRAWS = 64, 129, 2000, 2**17
_PRIOR_SPREAD, _SIDES = 0.75, np.array([-1, 1], np.float32)
_WIDEST_RATIO = 1e9
_NOTHING = Past(np.float32(np.nan))  # type: ignore[arg-type]


class Dynamics(NamedTuple):
    """The state's first law, and the line that its transition roughly follows."""

    centre: jax.Array
    spread: jax.Array
    offset: jax.Array
    slope: jax.Array
    noise: jax.Array

    def after(self, mean: jax.Array, sd: jax.Array) -> tuple[jax.Array, jax.Array]:
        return self.offset + self.slope * mean, jnp.hypot(self.slope * sd, self.noise)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Simulator:
    """Points are the free parameters on their unconstrained scale.

    Attributes:
        extent: the prior's mean, deviation, and 0.1% and 99.9% quantiles, as rows of points.
        span: the states at the two ends of `table`.
        table: by state, the typical observation and the log of its spread, at the prior's mean.
        mirrored: whether observations' signs say nothing, so that summaries may redraw them.
    """

    model: Any
    transform: ParameterTransform
    extent: Any
    span: Any
    table: Any
    mirrored: Any = False

    def at(self, point: jax.Array) -> Model:
        return self.transform.model_at(self.model, point)[0]

    def standard(self, point: jax.Array) -> jax.Array:
        return (point - self.extent[0]) / self.extent[1]

    def place(self, x: jax.Array) -> jax.Array:
        """From 0 to 1 along the table."""
        return jnp.clip((x - self.span[0]) / (self.span[1] - self.span[0]), 0, 1)

    def residual(self, x: jax.Array, y: jax.Array) -> jax.Array:
        """How far y is from typical for the state x, in spreads."""
        typical, log_spread = self._looked_up(x)
        return jnp.clip((y - typical) * jnp.exp(-log_spread.clip(-60, 60)), -1e12, 1e12)

    def log_ratio(self, x: jax.Array, y: jax.Array) -> jax.Array | None:
        """The log of y over what is typical for x, if observations are positive and continuous."""
        law = self.model.emission(jnp.ones(()), _NOTHING)
        if getattr(law, "support", None) not in (constraints.positive, constraints.nonnegative):
            return None
        typical = jnp.maximum(self._looked_up(x)[0], self.table[0].min())
        return jnp.log(jnp.clip(y / typical, 1 / _WIDEST_RATIO, _WIDEST_RATIO))

    def _looked_up(self, x: jax.Array) -> list[jax.Array]:
        place = (x - self.span[0]) / (self.span[1] - self.span[0]) * (_NODES - 1)
        node = jnp.clip(place.astype(jnp.int32), 0, _NODES - 2)
        rows = jnp.asarray(self.table)
        return [row[node] + (place - node) * (row[node + 1] - row[node]) for row in rows]

    def dynamics(self, point: jax.Array) -> Dynamics:
        """From fixed random numbers, so that it is a smooth function of the point."""
        model, key = self.at(point), seeded_key(0)

        def moments(draws: jax.Array) -> tuple[jax.Array, jax.Array]:
            return draws.mean(), jnp.abs(draws - draws.mean()).mean() * np.sqrt(np.pi / 2)

        def stepped(x: jax.Array) -> tuple[jax.Array, jax.Array]:
            return moments(
                sample_particles(lambda _: model.transition(x, _NOTHING), None, key, _PROBES)
            )

        first = sample_particles(lambda _: model.initial(), None, key, _PROBES)
        centre, spread = moments(first)
        # So few draws are off in their own way; the same numbers on a standard normal say how.
        shift, stretch = moments(sample_particles(lambda _: Normal(0.0, 1.0), None, key, _PROBES))
        spread = spread / stretch
        centre = centre - shift * spread
        origin, reach = centre, spread
        if support := _bounded_support(model):  # a deviation from the mean may lie outside it
            low, high = jnp.quantile(first, jnp.array([0.16, 0.84]))
            sound = support(centre + spread * _SIDES).all()
            origin = jnp.where(sound, centre, (low + high) / 2)
            reach = jnp.where(sound, spread, (high - low) / 2)
        means, noises = jax.vmap(stepped)(origin + reach * _SIDES)
        slope, noise = (means[1] - means[0]) / (2 * reach), noises.mean() / stretch
        return Dynamics(centre, spread, means.mean() - shift * noise - slope * origin, slope, noise)

    def simulate(self, point: jax.Array, key: jax.Array, length: int) -> tuple[Any, jax.Array]:
        model = self.at(point)
        if is_discrete(model.emission(jnp.zeros(()), _NOTHING)):
            key = threefry_key(key)
        return simulate_path(model, key, length)


def _bounded_support(model: Model) -> Any:
    support = getattr(model.transition(jnp.ones(()), _NOTHING), "support", None)
    return support if any(end is not None for end in bounds(support)) else None


def reason_unsupported(model: Model, data: Observations | None = None) -> str | None:
    """Why the networks cannot serve the model, or the series if one is given, or None."""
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
    state = signature.state
    if getattr(state, "shape", None) != () or state.dtype.kind != "f" or signature.observation:
        return (
            "The learned filters need one continuous state and one observation a date, which "
            f"{type(model).__name__} does not have."
        )
    return None


def check_model(model: Model, data: Observations | None = None) -> None:
    if reason := reason_unsupported(model, data):
        raise InputError(f"{reason} Use if2 or sgld.")


def training_prior(
    model: Model, free: tuple[str, ...], priors: Priors | None, scales: dict[str, float]
) -> dict[str, Any]:
    """The caller's priors, then the model's `training_prior`, then a normal law about its value."""
    check_names(model, priors or {})
    own = model.training_prior().parts if isinstance(model, HasTrainingPrior) else {}
    laws = {name: law for name, law in {**own, **(priors or {})}.items() if name in free}
    return (
        normal_priors_about(model, [n for n in free if n not in laws], _PRIOR_SPREAD, scales) | laws
    )


def build_world(
    model: Model, free: tuple[str, ...], priors: Priors, seed: int
) -> tuple[Simulator, np.ndarray]:
    """The world, and many points drawn from the prior."""
    if wide := [name for name in free if np.ndim(model.params[name])]:
        raise InputError(f"The networks learn scalar parameters, and {wide[0]} is not; fix it.")
    transform = parameter_transform(model, free)

    def draw(key: jax.Array) -> jax.Array:
        values = sample_given(Joint(**priors), key, model.params)
        return jnp.array([biject_to(model.constraints()[n]).inv(values[n]) for n in free])

    keys = jax.random.split(seeded_key(seed, generator=THREEFRY), _PRIOR_DRAWS)
    points = np.asarray(jax.jit(jax.vmap(draw))(keys), np.float32)
    sound = np.isfinite(points).all(axis=1)
    if sound.mean() < 0.99:
        name = free[int(np.isfinite(points).mean(axis=0).argmin())]
        raise InputError(f"The prior for {name} strays outside that parameter's range; narrow it.")
    points = np.resize(points[sound], points.shape)
    extent = [points.mean(axis=0), points.std(axis=0), *np.quantile(points, [0.001, 0.999], axis=0)]
    world = Simulator(cast(model, np.float32), transform, np.array(extent, np.float32), None, None)
    span, draws = jax.device_get(_emissions(world, points[:2000], seeded_key(seed)))
    if not np.isfinite(draws).all():
        raise NumericalError(
            f"Under this prior the state ranges from {span[0]:.3g} to {span[1]:.3g}, where "
            "observations overflow. Pass narrower priors."
        )
    draws = draws.astype(float)
    trimmed = np.clip(draws, *np.quantile(draws, [0.05, 0.95], axis=1, keepdims=True))
    draws = np.where(np.ptp(trimmed, axis=1, keepdims=True) > 0, trimmed, draws)
    spread = np.abs(draws - draws.mean(axis=1, keepdims=True)).mean(axis=1)
    spread = np.where(spread > 0, spread, spread[spread > 0].min(initial=1.0))
    table = np.array([draws.mean(axis=1), np.log(1.4 * spread)], np.float32)
    return dataclasses.replace(world, span=span, table=table), points


@jax.jit
def _emissions(world: Simulator, points: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    keys = jax.random.split(key, len(points))
    states = jax.vmap(lambda point, key: world.simulate(point, key, 32)[0])(points, keys)
    low, high = jnp.quantile(states[:, -1], jnp.array([0.002, 0.998]))
    span = jnp.stack([low - (high - low) / 3, high + (high - low) / 3])
    model = world.at(world.extent[0])
    if _bounded_support(model):
        span = jnp.clip(span, states.min(), states.max())

    def at_state(x: jax.Array) -> jax.Array:
        return sample_particles(lambda _: model.emission(x, _NOTHING), None, key, _EMISSIONS)

    return span, jax.lax.map(at_state, jnp.linspace(span[0], span[1], _NODES))
