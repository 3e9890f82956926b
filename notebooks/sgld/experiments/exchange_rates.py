"""The paper's real example: a year of the euro against the dollar, by the minute.

Two models are each fitted by SGLD with four kinds of window, in equal time. A method here is the
name of its window, and every gradient is by particles.
"""

from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import expit

import latentpath as lp
from latentpath.book import Page
from latentpath.book.experiments import Experiment
from latentpath.chapters.sgld.experiments.diagnostics import (
    compare_with_exact,
    evenly_spaced_rows,
    log_ksd,
    total_ksd,
)
from latentpath.chapters.sgld.experiments.exact_posterior import ExactPosterior
from latentpath.chapters.sgld.experiments.garch_likelihoods import garch_likelihood_with_outliers
from latentpath.chapters.sgld.experiments.long_series_posterior import (
    LongSeriesPosterior,
    checked_quadrature,
)
from latentpath.chapters.sgld.experiments.samplers import (
    STEP_SIZES,
    WINDOWS,
    Setup,
    model_for,
    processor_seconds,
    run_sgld,
    steps_in_equal_time,
)
from latentpath.models import Data, Model, NoisyGarch, ScaledVolatility
from latentpath.sgld import Chains, ParticleScore

MINUTES = {"minutes": "eurusd"}
# Where the paper starts its chains.
MODELS = {
    "Volatility": ScaledVolatility(phi=0.9, sigma=1.73, tau=0.1),
    "GARCH": NoisyGarch(mu=np.exp(-0.4), phi=expit(1.7), lam=expit(2.7), tau=0.1),
}
# Where we start the exact searches.
NEAR_MODE = {
    "Volatility": ScaledVolatility(phi=0.975, sigma=0.27, tau=0.1),
    "GARCH": NoisyGarch(mu=0.2, phi=0.9999, lam=0.12, tau=0.06),
}
ENTRIES = [(name, method) for name in MODELS for method in WINDOWS]
MAX_INTERPOLATION_ERROR = 0.1  # beyond it, a chain's KSD uses only its exact gradients
_TRAINING_WEEKS = 45  # as in the paper; the other 8 test
_BUFFERED_STEPS = 125_000  # about what a chain takes in the hour of the authors' demo
# An experiment on chains has four units for each entry. The quick level runs the last, briefly.
_QUICK_CHAINS = {"units": range(3, 4 * len(ENTRIES), 4), "steps": [4] * len(ENTRIES)}


def train_and_test(minutes: pd.Series, full_size: bool) -> tuple[Data, Data]:
    """Return 1,000 times the returns in `minutes`, as training and test data with weekly segments.

    A segment ends where two hours pass without a quote. Unless `full_size`, each is cut to 40 rows.
    """
    weeks = (minutes.index.to_series().diff() > pd.Timedelta("120min")).cumsum()
    kept = (weeks.groupby(weeks).cumcount() < 40) | full_size
    train, test = kept & (weeks < _TRAINING_WEEKS), kept & (weeks >= _TRAINING_WEEKS)
    return (
        Data(1000 * minutes[train], segments=weeks[train]),
        Data(1000 * minutes[test], segments=weeks[test]),
    )


def _zero_run_lengths(y: pd.Series) -> pd.Series:
    """Return the length of the run of unchanged prices that each return is in, or 0."""
    is_zero = y == y.mode()[0]  # demeaning has moved zero to the most common value
    return is_zero.groupby((~is_zero).cumsum()).transform("sum").where(is_zero, 0)


def declare_minute_facts(page: Page) -> Experiment:
    """Return the `segments`, the `train` returns, the share of `zeros`, and their `longest` run."""
    full_size = page.level == "paper"

    @page.experiment(data=MINUTES)
    def minute_facts(minutes: pd.Series) -> pd.DataFrame:
        train, test = train_and_test(minutes, full_size)
        run_lengths = _zero_run_lengths(minutes)
        row = {
            "segments": train.segments.nunique() + test.segments.nunique(),
            "train": len(train.y),
            "zeros": (run_lengths > 0).mean(),
            "longest": run_lengths.max(),
        }
        return pd.DataFrame([row])

    return minute_facts


def declare_exact_maxima(page: Page, shortest_run: int = 5) -> Experiment:
    """Return the volatility model's exact fit to the training data, by parameter `name`.

    Unit 0 uses every return. Unit 1 makes gaps of runs of `shortest_run` or more zeros, and unit 2
    of every zero.
    """
    full_size = page.level == "paper"

    @page.experiment(data=MINUTES, units=3, noise={"estimate": 1e-4})
    def exact_maxima(minutes: pd.Series, unit: int) -> pd.DataFrame:
        train, _ = train_and_test(minutes, full_size)
        shortest_gap = [np.inf, shortest_run, 1][unit]
        y = train.y.mask(_zero_run_lengths(train.y) >= shortest_gap)
        fit = lp.fit(NEAR_MODE["Volatility"], Data(y, segments=train.segments), method="rqi")
        return fit.params.rename_axis("name").assign(loglik=fit.loglik, gaps=y.isna().sum())

    return exact_maxima


def _run_chain(
    name: str, method: str, train: Data, epsilon: float, steps: int, seed: int, setup: Setup
) -> Chains:
    model = model_for(method, MODELS[name], setup.full_size)
    estimator = ParticleScore(setup.particle_count, guided=name == "GARCH", pathwise=False)
    return run_sgld(
        model, train, method, epsilon, steps, setup, chains=1, estimator=estimator, seed=seed
    )


def declare_minute_costs(page: Page, setup: Setup) -> Experiment:
    """Return the `seconds` of one step, by `model` and `method`.

    Each is from the fastest of several `laps`. A full pass is priced as one for each week.
    """

    @page.experiment(
        data=MINUTES,
        units=2,
        steps=450,
        laps=6,
        quick={"steps": 45, "laps": 1},
        timings=("seconds",),
    )
    def minute_costs(minutes: pd.Series, unit: int, steps: int, laps: int) -> pd.DataFrame:
        name = list(MODELS)[unit]
        train, _ = train_and_test(minutes, setup.full_size)

        def lap(method: str, count: int) -> float:
            return processor_seconds(_run_chain, name, method, train, 0.001, count, 0, setup)

        seconds = {}
        for method, count in {"Weekly": steps // 30, "No buffer": steps, "Buffer": steps}.items():
            times = [(lap(method, 1), lap(method, count + 1)) for _ in range(laps)]
            short, long = np.min(times, axis=0)
            seconds[method] = max(long - short, 1e-4) / count
        seconds["Full"] = _TRAINING_WEEKS * seconds["Weekly"]
        return pd.DataFrame(
            [{"model": name, "method": method, "seconds": seconds[method]} for method in WINDOWS]
        )

    return minute_costs


def time_budgets(minute_costs: Experiment) -> pd.Series:
    """Return the seconds that a chain gets for each model, from `minute_costs`."""
    seconds = minute_costs.table.set_index(["model", "method"])["seconds"]
    return _BUFFERED_STEPS * seconds.xs("Buffer", level="method")


def _ksd_sample_sizes(full_size: bool) -> tuple[int, int]:
    """Return how many draws a KSD uses, and at how many of them the gradient is exact."""
    return (400, 16) if full_size else (4, 4)


def _posterior(model: Model, train: Data) -> LongSeriesPosterior:
    settings = lp.sgld.paper_settings(model)
    if isinstance(model, NoisyGarch):
        loglik = garch_likelihood_with_outliers(train.y, train.segments)
        return LongSeriesPosterior(ExactPosterior.of(model, loglik, **settings))
    local_likelihood = checked_quadrature(model, train, lp.rqi.Grid(-20.0, 10.0, 128))
    return LongSeriesPosterior(ExactPosterior.of(model, None, **settings), local_likelihood)


def declare_minute_posteriors(page: Page) -> Experiment:
    """Return each model's exact `mean` and `sd` by coordinate, and the `ksd` of exact draws.

    The sets of draws are numbered in the column `chain`. The column `miss` has the relative error
    of their interpolated gradients.
    """
    full_size = page.level == "paper"

    @page.experiment(
        data=MINUTES,
        units=2,
        sets=5,
        quick={"sets": 2},
        noise={"ksd": 0.3},
        witness_slack={"mean": 0.01, "sd": 0.02, "ksd": 0.2},  # rounding moves where BFGS stops
    )
    def minute_posteriors(minutes: pd.Series, unit: int, seed: int, sets: int) -> pd.DataFrame:
        name = list(MODELS)[unit]
        train, _ = train_and_test(minutes, full_size)
        draws, evaluations = _ksd_sample_sizes(full_size)
        posterior = _posterior(NEAR_MODE[name], train)
        mode, factor = posterior.normal_approximation()
        normals = np.random.default_rng(seed).normal(size=(sets * draws, len(mode)))
        points = mode + normals @ factor.T
        gradients, error = posterior.interpolated_gradients(points, 2 * evaluations)
        names = posterior.exact.transform.names
        table = pd.DataFrame({"mean": mode, "sd": np.linalg.norm(factor, axis=1)}, names)
        tables = []
        for number, rows in enumerate(np.split(np.arange(len(points)), sets)):
            ksd = log_ksd(points[rows], gradients[rows], names)
            tables.append(table.assign(ksd=ksd, chain=number, model=name, miss=error))
        return pd.concat(tables).rename_axis("name")

    return minute_posteriors


def _log_ksd(posterior: LongSeriesPosterior, points: np.ndarray, full_size: bool) -> pd.DataFrame:
    """Return a chain's log10 `ksd` by parameter, and the interpolation's error in `miss`."""
    draws, evaluations = _ksd_sample_sizes(full_size)
    points = points[evenly_spaced_rows(len(points), draws)]
    gradients, error = posterior.interpolated_gradients(points, evaluations)
    if error > MAX_INTERPOLATION_ERROR:
        points = points[evenly_spaced_rows(len(points), evaluations)]
        gradients, _ = posterior.interpolated_gradients(points, evaluations)
    ksd = log_ksd(points, gradients, posterior.exact.transform.names)
    return ksd.to_frame("ksd").assign(miss=error)


def _held_out_loglik(name: str, values: pd.Series, test: Data) -> float:
    fitted = MODELS[name].replace(**values)
    if name == "Volatility":
        return lp.rqi.loglik(fitted, test, tolerance=0.1)
    with jax.enable_x64(True):
        return float(garch_likelihood_with_outliers(test.y, test.segments)(fitted))


def _evaluate_chain(
    minutes: pd.Series,
    entry: int,
    steps: int,
    epsilon: float,
    chain: int,
    setup: Setup,
) -> pd.DataFrame:
    """Run one chain of `ENTRIES[entry]`, drop its first third, and summarise the rest.

    Returns:
        A row for each parameter. `chain_mean` and `chain_sd` are in the sampler's coordinates, and
        `mean` and `sd` on the natural scale. A chain is a `runaway` if it diverged, or if its tau
        passed ten times the returns' standard deviation. Any other has `held_out`, the test data's
        log-likelihood at its mean.
    """
    name, method = ENTRIES[entry]
    train, test = train_and_test(minutes, setup.full_size)
    with lp.errors.heard_warnings(repeat=False):  # too large a step is expected to diverge
        chains = _run_chain(name, method, train, epsilon, steps, setup.seed + chain, setup)
    burn_in = chains.points.shape[1] // 3
    kept = chains.points[0, burn_in:]
    table = pd.DataFrame({"name": chains.names, "mean": kept.mean(axis=0), "sd": kept.std(axis=0)})
    r_hat = compare_with_exact(kept, table)["r_hat"]
    table = table.set_index("name").add_prefix("chain_").assign(r_hat=r_hat)
    table = table.join(chains.draws.after(burn_in).summary()[["mean", "sd"]])
    runaway = chains.diverged[0] or not table.loc["tau", "mean"] < 10 * train.y.std()
    table = table.assign(
        model=name, method=method, epsilon=float(epsilon), chain=chain, steps=steps, runaway=runaway
    )
    if chains.diverged[0]:
        return table.assign(ksd=np.inf)
    table = table.join(_log_ksd(_posterior(MODELS[name], train), kept, setup.full_size))
    return table if runaway else table.assign(held_out=_held_out_loglik(name, table["mean"], test))


def _chain_settings(minute_costs: Experiment) -> dict[str, Any]:
    """Return the keywords of `Page.experiment` that the trials and the later chains share."""
    seconds = minute_costs.table.set_index(["model", "method"])["seconds"]
    return {
        "data": MINUTES,
        "units": 4 * len(ENTRIES),
        "steps": steps_in_equal_time(seconds, time_budgets(minute_costs)),
        "quick": _QUICK_CHAINS,
        "noise": {"ksd": 0.5},
        "witness_slack": 0.01,
    }


def declare_minute_trials(page: Page, setup: Setup, minute_costs: Experiment) -> Experiment:
    """Return chain 0 of each model and method, at each of the four step sizes."""

    @page.experiment(**_chain_settings(minute_costs))
    def minute_trials(minutes: pd.Series, unit: int, steps: list) -> pd.DataFrame:
        entry, trial = divmod(unit, 4)
        epsilon = STEP_SIZES[trial]
        return _evaluate_chain(minutes, entry, steps[entry], epsilon, 0, setup)

    return minute_trials


def trial_scores(minute_trials: Experiment) -> pd.DataFrame:
    """Return each trial's total log10 `ksd` and `runaway`, by model, method and step size."""
    trials = minute_trials.table.groupby(["model", "method", "epsilon"])
    return trials.agg({"ksd": total_ksd, "runaway": "any"})


def _best_step_sizes(minute_trials: Experiment) -> pd.Series:
    """By model and method, the size with the lowest KSD, passing over any that ran away."""
    ranked = trial_scores(minute_trials).reset_index().sort_values(["runaway", "ksd"])
    return ranked.groupby(["model", "method"])["epsilon"].first()


def declare_minute_chains(
    page: Page, setup: Setup, minute_costs: Experiment, minute_trials: Experiment
) -> Experiment:
    """Return chains 1 to 4 of each model and method, at the step size that won its trial."""
    best = _best_step_sizes(minute_trials)

    @page.experiment(**_chain_settings(minute_costs), epsilons=[best[entry] for entry in ENTRIES])
    def minute_chains(minutes: pd.Series, unit: int, steps: list, epsilons: list) -> pd.DataFrame:
        entry, chain = unit // 4, 1 + unit % 4
        return _evaluate_chain(minutes, entry, steps[entry], epsilons[entry], chain, setup)

    return minute_chains


def chosen_chains(minute_trials: Experiment, minute_chains: Experiment) -> pd.DataFrame:
    """Return the rows of all five chains at each method's best step size."""
    winners = minute_trials.table.merge(_best_step_sizes(minute_trials).reset_index())
    return pd.concat([winners, minute_chains.table])
