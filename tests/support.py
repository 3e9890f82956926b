"""Models and independent answers that several test files share."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Normal, Poisson, Uniform
from numpyro.distributions.constraints import interval, positive
from scipy.linalg import solve_discrete_lyapunov
from scipy.stats import multivariate_normal, norm

from latentpath.errors import heard_warnings
from latentpath.fitting.screening import screen
from latentpath.models import Joint, LinearGaussian, Model, StochasticLeverage, parameter, simulate

VECTOR = LinearGaussian(
    mu=[0.3, -0.2],
    phi=[[0.7, 0.4], [-0.2, 0.5]],
    sigma=[[0.6, 0.0], [0.3, 0.5]],
    tau=[[0.9, 0.0, 0.0], [0.2, 0.8, 0.0], [0.0, -0.3, 1.1]],
    loading=[[1.0, 0.0], [0.5, 1.0], [-0.3, 0.7]],
)
LEVERAGE = StochasticLeverage(sigma_nu=0.0, mu_h=0.2, phi=0.9, sigma_eta=1.0, G_0=-0.9, H_0=-0.5)


class Autoregression(Model):
    mu: float = parameter(0.0)
    phi: float = parameter(0.8, interval(-1, 1))
    sigma: float = parameter(0.5, positive)

    def initial(self):
        return Normal(self.mu, self.sigma / jnp.sqrt(1 - self.phi**2))

    def transition(self, x, past):
        return Normal(self.mu + self.phi * (x - self.mu), self.sigma)


class Counts(Autoregression):
    def emission(self, x, past):
        return Poisson(jnp.exp(x))


class Boxed(Autoregression):
    """An observation more than 3 from the state is impossible."""

    def emission(self, x, past):
        return Uniform(x - 3, x + 3)


class Driven(Autoregression):
    """Linear Gaussian, with the last observation and two covariates in its equations."""

    def transition(self, x, past):
        return Normal(self.phi * x - 0.3 * past.y_or(0.0) + past.covariates[0], self.sigma)

    def emission(self, x, past):
        return Normal(x * past.covariates[1], 0.7)


class Careless(Autoregression):
    """Reads the last observation even when there is none."""

    def transition(self, x, past):
        return Normal(self.phi * x + 0.1 * past.y, self.sigma)

    def emission(self, x, past):
        return Normal(x, 1.0)


def driven_data(length=40):
    generator = np.random.default_rng(0)
    covariates = np.c_[generator.normal(size=length), generator.uniform(0.5, 1.5, length)]
    y = simulate(Driven(), length, covariates=covariates).y.to_numpy().copy()
    y[7] = np.nan
    return y, covariates


def joint_gaussian(model, y):
    """Brute force: write out the law of all states and observations, and condition once.

    Returns the log-likelihood, and the mean (T, d) and covariance (T, d, T, d) of the path.
    """
    phi, sigma, tau = (np.atleast_2d(a) for a in (model.phi, model.sigma, model.tau))
    loading = np.eye(len(phi)) if model.loading is None else model.loading
    length, size = len(y), len(phi)
    stationary = solve_discrete_lyapunov(phi, sigma @ sigma.T)

    def block(s, t):
        return np.linalg.matrix_power(phi, s - t) @ stationary if s >= t else block(t, s).T

    prior = np.block([[block(s, t) for t in range(length)] for s in range(length)])
    centre = np.tile(model.mu * np.ones(size), length)
    flat = np.ravel(y)
    seen = ~np.isnan(flat)
    design = np.kron(np.eye(length), loading)[seen]
    spread = design @ prior @ design.T + np.kron(np.eye(length), tau @ tau.T)[np.ix_(seen, seen)]
    gain = prior @ design.T @ np.linalg.inv(spread)
    mean = centre + gain @ (flat[seen] - design @ centre)
    covariance = (prior - gain @ design @ prior).reshape(length, size, length, size)
    loglik = multivariate_normal(design @ centre, spread).logpdf(flat[seen])
    return loglik, mean.reshape(length, size), covariance


def leverage_on_a_grid(model, y):
    """The leverage likelihood from its equations, in NumPy, on a dense grid over (G, H)."""
    h = np.linspace(-6, 6, 121)
    spread = model.sigma_eta * np.sqrt(1 - model.phi**2)
    if model.sigma_nu == 0:
        g, start, walk = np.array([model.G_0]), np.ones(1), np.ones((1, 1))
    else:
        g = model.G_0 + model.sigma_nu * np.arange(-24, 24, 0.6)
        start = norm.pdf(g, model.G_0, model.sigma_nu) * (g[1] - g[0])
        walk = norm.pdf(g, g[:, None], model.sigma_nu) * (g[1] - g[0])
    centre = model.mu_h * (1 - model.phi) + model.phi * np.r_[model.H_0, h]
    mass, total = start[:, None] * norm.pdf(h, centre[0], spread) * 0.1, 0.0
    for t, value in enumerate(y):
        if t:
            known = not np.isnan(y[t - 1])
            r = (np.tanh(g) * known)[:, None, None]
            shock = (y[t - 1] if known else 0.0) * np.exp(-h / 2)
            mean = centre[1:, None] + spread * r * shock[:, None]
            kernel = norm.pdf(h, mean, spread * np.sqrt(1 - r**2)) * 0.1
            mass = np.einsum("gi,gij->gj", walk.T @ mass, kernel)
        if not np.isnan(value):
            mass = mass * norm.pdf(value, 0, np.exp(h / 2))
        total += np.log(mass.sum())
        mass = mass / mass.sum()
    return total


def assert_unbiased(logliks, exact):
    """The mean of the likelihood ratios is one, to four standard errors that are small."""
    ratios = np.exp(np.asarray(logliks) - exact)
    error = ratios.std(ddof=1) / np.sqrt(len(ratios))
    assert error < 0.08
    assert abs(ratios.mean() - 1) < 4 * error


@contextlib.contextmanager
def compilations():
    """A list that gains an item whenever XLA compiles."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def lowers_for_cuda(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    return exported.platforms == ("cuda",) and "callback" not in exported.mlir_module()


class Bargains(LinearGaussian):
    """The state is recorded when it is below the date's covariate."""

    def chance_seen(self, x, y, past):
        return x < past.covariates

    def jumps(self, y, past):
        return past.covariates


def with_seen_states(model, y, states):
    """`joint_gaussian` for a scalar model, with the states as noiseless extra observations."""
    both = LinearGaussian(
        mu=model.mu, phi=[[model.phi]], sigma=model.sigma, tau=model.tau, loading=[[1.0], [1.0]]
    )
    object.__setattr__(both, "tau", np.diag([model.tau, 0.0]))
    loglik, mean, covariance = joint_gaussian(both, np.c_[y, states])
    return loglik, mean.ravel(), covariance.reshape(len(y), len(y))


class OnTheGrid(LinearGaussian):
    """The same law, with a noise that looks as if it read the state, so Kalman is not called."""

    def emission(self, x, past):
        return Normal(x, self.tau + 0 * x)


class Trend(Model):
    """A local linear trend, whose state is the vector (level, slope)."""

    jolt: float = parameter(0.4, positive)
    wobble: float = parameter(0.1, positive)
    tau: float = parameter(0.5, positive)

    def initial(self):
        return Normal(jnp.zeros(2), jnp.array([1.0, 0.3])).to_event(1)

    def transition(self, x, past):
        return Normal(x + x[1] * jnp.array([1, 0]), jnp.array([self.jolt, self.wobble])).to_event(1)

    def emission(self, x, past):
        return Normal(x[0], self.tau)


class NamedTrend(Trend):
    """The same with named parts, which the Kalman filter does not take."""

    def initial(self):
        return Joint(slope=Normal(0.0, 0.3), level=Normal(0.0, 1.0))

    def transition(self, x, past):
        level = Normal(x["level"] + x["slope"], self.jolt)
        return Joint(slope=Normal(x["slope"], self.wobble), level=level)

    def emission(self, x, past):
        return Normal(x["level"], self.tau)


def screened(model, y, **stated):
    """What `fit` would fit and what it would warn of, without the fit."""
    with heard_warnings(repeat=False) as heard:
        data = screen(model, y, **stated)
    return data, heard


def fill_folder(folder, texts):
    """Write each text to its relative path, and return the folder."""
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def contents_of(folder):
    """The bytes of every file beneath the folder, by relative path."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
