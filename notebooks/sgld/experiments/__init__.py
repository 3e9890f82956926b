"""The code that several pages of the SGLD chapter share. Equation numbers are Aicher et al.'s.

The exact reference:

- `likelihoods`: fast exact likelihoods of the linear Gaussian and volatility models.
- `garch_likelihoods`: the same for GARCH seen through noise.
- `exact_posterior`: the log posterior, its gradient, and draws from it by NUTS.
- `long_series_posterior`: its normal approximation and interpolated gradients, for long series.

The bias of a gradient (pages bias, smoothers, averaging and garch_score):

- `gradient_bias`: the models, and each estimator's error and time on a fixed window.
- `bias_plots`: summaries, tests and figures of those errors.

Samplers given equal time:

- `samplers`: SGLD as the authors' code runs it, and the steps that fit in a budget.
- `diagnostics`: kernel Stein discrepancy (KSD), error against the exact posterior, and rankings.
- `ksd_tables`: the tables and the claim that set those beside the paper's.
- `simulated_data`: the experiments of pages sampling and nonlinear.
- `simulated_report`: their figures, tables and claims.
- `exchange_rates`: the experiments of pages exchange, peak and zeros.

A function named `declare_NAME` declares the experiment NAME on a page, and returns its result. A
record's source hash covers the code and the values that its function uses, so these must not
include the page.
"""
