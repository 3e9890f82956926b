"""What the parameters of the built-in models and the GARCH benchmarks mean, a line each."""

from collections.abc import Iterable

_MEANINGS = {
    "mu": "the hidden state's long-run mean; for returns, that of the log-variance.",
    "phi": "the state's persistence. Near 1, a shock to it lasts long.",
    "sigma": "the standard deviation of a shock to the state.",
    "tau": "the standard deviation of the noise in an observation.",
    "rho": "leverage: how a return moves the next shock to volatility. Below 0, a fall raises it.",
    "nu": "the degrees of freedom of the noise. The lower it is, the heavier the tails.",
    "skew": "the skew of the noise. Below 0, a large fall is likelier than a large rise.",
    "jump_chance": "the probability of a jump in one time step.",
    "jump_mean": "the mean of a jump.",
    "jump_sd": "the standard deviation of a jump.",
    "alpha": "the tail index of the noise. At 2 it is normal, and lower is heavier.",
    "beta": "the skew of the noise, from -1 to 1.",
    "shape": "the shape of the observation's distribution. The higher it is, the less noise.",
    "variance_0": "the variance in the calm regime.",
    "variance_1": "the variance in the volatile regime.",
    "stay_0": "the probability of staying in the calm regime for one more time step.",
    "stay_1": "the probability of staying in the volatile regime for one more time step.",
    "sigma_nu": "how fast leverage drifts. At 0 it is constant.",
    "mu_h": "the long-run mean of the log-variance.",
    "sigma_eta": "the long-run standard deviation of the log-variance.",
    "G_0": "sets the leverage before the first observation, which is tanh(G_0).",
    "H_0": "the log-variance before the first observation.",
    "lam": "the share of the persistence that comes from the last squared return.",
    # As the package arch names them.
    "omega": "the constant in a GARCH variance.",
    "alpha[1]": "the weight of the last squared return in a GARCH variance.",
    "gamma[1]": "its extra weight after a fall, which is GARCH's leverage.",
    "beta[1]": "the weight of the last variance.",
    "eta": "the degrees of freedom of skewed noise. The lower it is, the heavier the tails.",
    "lambda": "the skew of that noise. Below 0, a large fall is likelier than a large rise.",
    "sigma2": "the constant variance.",
}
_OWN_MEANINGS = {"noisy-garch": {"mu": "the long-run variance of the return without its noise."}}
_FEATURES = {
    "leverage": {"rho", "gamma[1]", "G_0"},
    "heavy tails": {"nu", "eta", "alpha"},
    "skew": {"skew", "lambda", "beta"},
    "jumps": {"jump_chance"},
}


def meanings(model_name: str | None, parameters: Iterable[str]) -> dict[str, str]:
    """Return the meaning of each of the `parameters`. A user's model has no name, and gets none."""
    known = {} if model_name is None else _MEANINGS | _OWN_MEANINGS.get(model_name, {})
    return {name: known[name] for name in parameters if name in known}


def features(parameters: Iterable[str]) -> list[str]:
    """Return what a built-in model or benchmark with these `parameters` allows for."""
    names = set(parameters)
    return [feature for feature, signs in _FEATURES.items() if signs & names]
