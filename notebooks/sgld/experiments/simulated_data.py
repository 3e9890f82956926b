"""The paper's comparisons of samplers on simulated data, with equal time for each.

A contest is a true model, a length of series and the methods that compete. A method is "Gibbs", or
a window and a filter: "Buffer, PF" takes its gradient by particles, and "Buffer, KF" by Kalman's.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

import latentpath as lp
from latentpath.book import Page
from latentpath.book.experiments import Experiment
from latentpath.chapters.sgld.experiments.diagnostics import (
    compare_with_exact,
    evenly_spaced_rows,
    log_ksd,
    run_at_best_step_size,
)
from latentpath.chapters.sgld.experiments.exact_posterior import ExactPosterior
from latentpath.chapters.sgld.experiments.garch_likelihoods import garch_likelihood
from latentpath.chapters.sgld.experiments.likelihoods import grid_likelihood, linear_likelihood
from latentpath.chapters.sgld.experiments.samplers import (
    SHORT_WINDOWS,
    STEP_SIZES,
    Setup,
    WideLinear,
    model_for,
    processor_seconds,
    run_sgld,
    steps_in_equal_time,
)
from latentpath.core.protocols import HasProposal
from latentpath.models import LinearGaussian, Model, NoisyGarch, Past, ScaledVolatility
from latentpath.sgld import Chains, KalmanScore, ParticleScore


@dataclasses.dataclass(frozen=True)
class Contest:
    """The true `model` and the `length` of the series at full size, and the `methods` compared."""

    model: Model
    length: int
    methods: list[str]


def _vector_model(dimension: int) -> Model:
    identity = np.eye(dimension)
    return LinearGaussian(phi=0.9 * identity, sigma=0.7 * identity, tau=identity)


FULL = "Full, PF"
UNBUFFERED = "No buffer, PF"
BUFFERED = "Buffer, PF"
_WINDOWED_METHODS = ["No buffer, KF", UNBUFFERED, "Buffer, KF", BUFFERED]
_PARTICLE_METHODS = [FULL, UNBUFFERED, BUFFERED]
ALL_METHODS = ["Gibbs", "Full, KF", FULL, *_WINDOWED_METHODS]
_LINEAR = LinearGaussian(phi=0.9, sigma=0.7, tau=1.0)
CONTESTS = {
    "T = 1,000": Contest(_LINEAR, 1000, ALL_METHODS),
    "T = 1,000,000": Contest(_LINEAR, 1_000_000, ALL_METHODS),
    "5 dimensions": Contest(_vector_model(5), 1000, _WINDOWED_METHODS),
    "10 dimensions": Contest(_vector_model(10), 1000, _WINDOWED_METHODS),
    "Volatility": Contest(ScaledVolatility(phi=0.9, sigma=0.5, tau=0.5), 1000, _PARTICLE_METHODS),
    "GARCH": Contest(NoisyGarch(mu=2 / 3, phi=0.85, lam=16 / 17, tau=0.3), 1000, _PARTICLE_METHODS),
}
# The units of the experiments `step_costs` and `contests`.
_ENTRIES = [(name, method) for name, contest in CONTESTS.items() for method in contest.methods]
ERROR_COLUMNS = [f"error_{tenth}" for tenth in range(1, 11)]  # by tenths of a chain's time
_BUFFERED_STEPS = 10_000  # about what a chain takes in the authors' demos
_KSD_DRAWS = 400
_MIN_STATIONARY_SHARE = 0.9  # of a chain's draws, for it to have a finite KSD


def _true_model(setup: Setup, contest: str) -> Model:
    model = CONTESTS[contest].model
    return _vector_model(2) if np.ndim(model.phi) and not setup.full_size else model


@functools.cache
def _series(setup: Setup, contest: str) -> np.ndarray:
    length = CONTESTS[contest].length if setup.full_size else 61
    return lp.models.simulate(_true_model(setup, contest), length, seed=setup.seed).y.to_numpy()


def _random_start(setup: Setup, model: Model, chain: int) -> Model:
    """Draw from (B.10) until it is stationary. The paper gives no start for GARCH: that is ours."""
    generator = np.random.default_rng([setup.seed, chain])
    if isinstance(model, NoisyGarch):
        values = generator.uniform([0.3, 0.5, 0.5, 0.2], [1.5, 0.95, 0.95, 0.8])
        return model.replace(**dict(zip(model.params, values, strict=True)))
    identity = np.eye(len(model.phi)) if np.ndim(model.phi) else 1.0
    while True:
        sigma, tau = 1 / generator.gamma(2, 0.5, 2)
        phi = generator.normal(0, sigma)
        if abs(phi) < 1:
            return model.replace(phi=phi * identity, sigma=sigma * identity, tau=tau * identity)


def _run_chain(
    setup: Setup, model: Model, method: str, y: np.ndarray, epsilon: float, steps: int, chain: int
) -> Chains:
    seed = setup.seed + chain
    if method == "Gibbs":
        start = _random_start(setup, model, chain)
        return lp.sgld.blocked_gibbs(model, y, steps=steps, starts=[start], seed=seed)
    window, filter_name = method.split(", ")
    model = model_for(window, model, setup.full_size)
    if filter_name == "KF":
        estimator = KalmanScore()
    else:
        guided = isinstance(model, HasProposal)
        estimator = ParticleScore(setup.particle_count, guided=guided, pathwise=False)
    options = {"estimator": estimator, "starts": [_random_start(setup, model, chain)], "seed": seed}
    return run_sgld(model, y, window, epsilon, steps, setup, **options)


class _GeneralLinear(WideLinear):
    """The same model, which the library no longer knows to be linear."""

    def transition(self, x: Any, past: Past) -> Any:
        return LinearGaussian.transition(self, x, past)


def _step_seconds(setup: Setup, model: Model, method: str, y: np.ndarray, patience: float) -> float:
    """Return the processor time of one step, from chains that run for `patience` seconds."""

    def seconds(steps: int) -> float:
        return processor_seconds(_run_chain, setup, model, method, y, 0.001, steps, 0)

    overhead = min(seconds(2) for _ in range(2))
    steps = 8
    while seconds(steps) < overhead + patience and steps < 10**6 * patience:
        steps *= 2
    # A shared machine's noise only ever adds time, so the least of many short runs is the cost.
    repeats = 10 if patience else 1
    short, long = np.min([(seconds(2), seconds(steps)) for _ in range(repeats)], axis=0)
    return max(long - short, 1e-4) / (steps - 2)


def declare_step_costs(page: Page, setup: Setup) -> Experiment:
    """Return the `seconds` of one step, by `contest` and `method`.

    For a buffered vector model, `general` is the time without the shortcuts for linear models.
    """

    @page.experiment(
        units=len(_ENTRIES),
        patience=0.15,
        quick={"patience": 0.0},
        timings=("seconds", "general"),
    )
    def step_costs(unit: int, patience: float) -> pd.DataFrame:
        contest, method = _ENTRIES[unit]
        model, whole = _true_model(setup, contest), _series(setup, contest)
        # A method that reads the whole series is timed on a part, and its time scaled up.
        y = whole if method.startswith(SHORT_WINDOWS) else whole[:1000]
        seconds = _step_seconds(setup, model, method, y, patience) * len(whole) / len(y)
        general = np.nan
        if np.ndim(model.phi) and method.startswith("Buffer") and patience:
            general = _step_seconds(setup, _GeneralLinear(**model.params), method, y, patience)
        row = {"contest": contest, "method": method, "seconds": seconds, "general": general}
        return pd.DataFrame([row])

    return step_costs


def time_budgets(step_costs: Experiment) -> pd.Series:
    """Return the seconds that a chain gets in each contest, from `step_costs`."""
    seconds = step_costs.table.set_index(["contest", "method"])["seconds"]
    return _BUFFERED_STEPS * seconds.xs(BUFFERED, level="method")


def step_counts(step_costs: Experiment) -> list[int]:
    """Return the steps that fit in `time_budgets`, for each contest and method in order."""
    seconds = step_costs.table.set_index(["contest", "method"])["seconds"]
    return steps_in_equal_time(seconds, time_budgets(step_costs))


@functools.cache
def _posterior(setup: Setup, contest: str) -> ExactPosterior:
    model, y = _true_model(setup, contest), _series(setup, contest)
    if isinstance(model, ScaledVolatility):
        loglik = grid_likelihood(y, lp.rqi.Grid(-10.0, 10.0, 80))
    elif isinstance(model, NoisyGarch):
        loglik = garch_likelihood(y)
    elif setup.full_size:
        loglik = linear_likelihood(y, lags=48 if np.ndim(model.phi) else 128)
    else:
        loglik = linear_likelihood(y, lags=30)
    return ExactPosterior.of(model, loglik, **lp.sgld.paper_settings(model))


def _log_ksd(posterior: ExactPosterior, points: np.ndarray) -> pd.Series:
    """A draw that is not stationary has no gradient. A few such are left out."""
    gradients = posterior.gradients(points)
    is_stationary = np.isfinite(gradients).all(axis=1)
    if is_stationary.mean() >= _MIN_STATIONARY_SHARE:
        points, gradients = points[is_stationary], gradients[is_stationary]
    return log_ksd(points, gradients, posterior.transform.names)


def declare_exact_posteriors(page: Page) -> Experiment:
    """Return each contest's exact `mean` and `sd` by coordinate, and the `ksd` of exact draws.

    The draws are dealt into sets, numbered in the column `chain`, each as large as the sample
    that is taken from a sampler's chain.
    """
    setup = Setup.of(page)

    @page.experiment(
        units=len(CONTESTS),
        draws=_KSD_DRAWS,
        sets=5,
        quick={"draws": 4, "sets": 2},
        noise={"ksd": 0.3},
        witness_slack=1e-4,
    )
    def exact_posteriors(unit: int, seed: int, draws: int, sets: int) -> pd.DataFrame:
        contest = list(CONTESTS)[unit]
        posterior = _posterior(setup, contest)
        points = posterior.sample(draws * sets, warmup=draws // 2, seed=seed)
        names = posterior.transform.names
        table = pd.DataFrame({"name": names, "mean": points.mean(axis=0), "sd": points.std(axis=0)})
        shuffled = np.random.default_rng(seed).permutation(points)
        tables = []
        for number, part in enumerate(np.split(shuffled, sets)):
            ksd = table["name"].map(_log_ksd(posterior, part))
            tables.append(table.assign(contest=contest, chain=number, ksd=ksd))
        return pd.concat(tables)

    return exact_posteriors


def _running_squared_errors(truth: Model, chains: Chains) -> pd.DataFrame:
    """Return, at each tenth of a chain, the squared error of the mean of its latest half."""
    scales = {"mu": np.log, "phi": logit, "lam": logit} if isinstance(truth, NoisyGarch) else {}
    ends = np.ceil(np.arange(1, 11) / 10 * chains.points.shape[1]).astype(int)
    squared_errors = {}
    for name, draws in chains.draws.values.items():
        scale = scales.get(name, np.asarray)
        errors = scale(draws[0]) - scale(truth.params[name])
        squared_errors[name] = [np.mean(errors[end // 2 : end].mean(axis=0) ** 2) for end in ends]
    return pd.DataFrame(squared_errors, ERROR_COLUMNS).T


def evaluate_chain(
    setup: Setup,
    exact_posteriors: Experiment,
    contest: str,
    method: str,
    steps: int,
    epsilon: float,
    chain: int,
) -> pd.DataFrame:
    """Run one chain, drop its first third, and measure the rest against the exact posterior.

    Args:
        setup: that of the page.
        exact_posteriors: from `declare_exact_posteriors`.
        contest: a key of `CONTESTS`.
        method: one of its methods.
        steps: the chain's length. With fewer than two it is measured at its start.
        epsilon: the step size, as for `run_sgld`.
        chain: its number, which sets its start and its seed.

    Returns:
        A row for each parameter, with the columns of `compare_with_exact`, the `ERROR_COLUMNS`,
        the log10 `ksd`, and whether the chain `diverged`.
    """
    model, y = _true_model(setup, contest), _series(setup, contest)
    if steps <= 1:
        steps, y = 1, y[:1000]
    with lp.errors.heard_warnings(repeat=False):  # too large a step is expected to diverge
        chains = _run_chain(setup, model, method, y, epsilon, steps, chain)
    kept = chains.points[0, chains.points.shape[1] // 3 :]
    exact = exact_posteriors.table.query("contest == @contest and chain == 0")
    table = compare_with_exact(kept, exact).join(_running_squared_errors(model, chains))
    ksd = _log_ksd(_posterior(setup, contest), kept[evenly_spaced_rows(len(kept), _KSD_DRAWS)])
    return table.assign(ksd=ksd, diverged=chains.diverged[0])


def declare_contests(
    page: Page, setup: Setup, step_costs: Experiment, exact_posteriors: Experiment
) -> Experiment:
    """Return `evaluate_chain` for every contest and method, by `run_at_best_step_size`."""

    @page.experiment(
        units=len(_ENTRIES),
        steps=step_counts(step_costs),
        epsilons=STEP_SIZES,
        chains=5,
        quick={"steps": [10] * len(_ENTRIES), "epsilons": (0.01,), "chains": 2},
        noise={"ksd": 0.5},
        witness_slack=1e-4,
    )
    def contests(unit: int, steps: list, epsilons: tuple, chains: int) -> pd.DataFrame:
        (contest, method), count = _ENTRIES[unit], steps[unit]
        if method == "Gibbs" or count < 2:  # the step size makes no difference
            epsilons = epsilons[-1:]
        evaluate = functools.partial(
            evaluate_chain, setup, exact_posteriors, contest, method, count
        )
        table = run_at_best_step_size(evaluate, epsilons, chains)
        return table.assign(contest=contest, method=method, steps=count)

    return contests


def chosen_chains(contests: Experiment) -> dict[str, pd.DataFrame]:
    """Return, by contest, the rows of `contests` at each method's chosen step size."""
    return dict(iter(contests.table.query("chosen").groupby("contest")))
