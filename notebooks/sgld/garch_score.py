# %% [markdown]
# # Is the paper's GARCH gradient the score?
#
# The [third model](bias) is GARCH seen through noise. The paper's equation (B.23) treats
# yesterday's variance as a given number. But that variance is itself a function of the parameters.
# `pathwise=True`, our default, follows it. To decide between the two we add a third opinion that
# needs no gradient: with almost no noise, the model is ordinary GARCH, and differences of its
# likelihood give the score.

# %% tags=["parameters"]
level = "paper"
seed = 0
length = 2000  # time steps

# %% tags=["hide-input"]
import numpy as np
import pandas as pd

import latentpath as lp
from latentpath.book import Page
from latentpath.chapters.sgld.experiments.gradient_bias import MODELS, T
from latentpath.sgld import ParticleScore

page = Page("sgld", level, seed, brief=True)


# %% tags=["hide-input"]
@page.experiment(length=length, quick={"length": T}, noise={"pathwise": 1.0})
def garch_scores(seed: int, length: int) -> pd.DataFrame:
    model = MODELS["GARCH"].replace(phi=0.95, lam=0.1, tau=0.02)
    y = lp.models.simulate(model, length, seed=seed).y.to_numpy()

    def loglik(mu: float, phi: float, lam: float, tau: float) -> float:
        variance, total = mu, 0.0
        for value in y:
            total -= (np.log(variance) + value**2 / variance) / 2
            variance = mu * (1 - phi) + phi * (lam * value**2 + (1 - lam) * variance)
        return total

    def slope(name: str) -> float:
        up, down = ({**model.params, name: model.params[name] + d} for d in (1e-6, -1e-6))
        return (loglik(**up) - loglik(**down)) / 2e-6

    table = pd.DataFrame({"differences": {name: slope(name) for name in ("mu", "phi", "lam")}})
    for name, pathwise in [("pathwise", True), ("(B.23)", False)]:
        estimator = ParticleScore(20, guided=True, pathwise=pathwise)
        how = {"estimator": estimator, "subsequence": None, "replicates": 20, "seed": seed}
        table[name] = lp.sgld.gradients(model, y, **how).mean()
    return table.rename_axis("parameter")


# %% tags=["hide-input"]
scores = garch_scores.table.set_index("parameter").drop(columns="unit")
page.table(scores, "The score of a persistent GARCH model, three ways.", garch_scores)
gaps = scores.sub(scores["differences"], axis=0).abs().sum() / scores["differences"].abs().sum()
page.check(
    "Equation (B.23)",
    "The formula gives the gradient of the GARCH log-likelihood",
    published="as printed",
    ours=f"off by {gaps['(B.23)']:.0%} at γ = 0.855, against {gaps['pathwise']:.1%} for ours",
    holds=gaps["(B.23)"] < 0.1,
    decisive=gaps["pathwise"] < 0.1,  # or the differences are no reference
    fails_if="it is off by more than a tenth",
    stand_in=True,
    why="It leaves out how the last variance depends on the parameters. The missing terms carry a "
    "factor γ, so they are small at the paper's γ = 0.05.",
)

# %% [markdown]
# ## Exercises
#
# **1.** In $v_t = \alpha + \beta x_{t-1}^2 + \gamma v_{t-1}$, what is the long-run derivative of
# $v_t$ in $\alpha$? What does (B.23) take it for?

# %% tags=["hide-cell"]
# It obeys d_t = 1 + gamma d_{t-1}, so it tends to 1 / (1 - gamma). Holding v_{t-1} fixed gives 1.
for gamma in (0.05, 0.855):
    print(f"gamma = {gamma}: {1 / (1 - gamma):.2f}")
