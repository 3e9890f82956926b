# %% [markdown]
# # Your own data
#
# This page fits any file. Open it with `latentpath lab yours` and change the first cell. Or
# download it from the top of this page, and let papermill do so:
#
# ```text
# papermill data.ipynb mine.ipynb -p file prices.csv -p model sv -p method rqi
# ```
#
# The file may be beside this notebook, or in the folder where you started the lab. For a report and
# no notebook, `latentpath fit prices.csv --out report` does the same work.

# %% tags=["parameters"]
file = ""  # a text, Excel or Parquet file; left empty, ten years of NASDAQ prices
model = "sv"
method = ""  # left empty, the first that applies
column = ""
kind = ""  # prices, returns or values
level = "paper"
seed = 0

# %% tags=["hide-input"]
import math
import os
import tempfile
from pathlib import Path

import latentpath as lp
from latentpath.book import Page
from latentpath.book.session import LAB_VARIABLE

page = Page("yours", level, seed)
if is_example := not file:
    from arch.data import nasdaq

    scratch = tempfile.TemporaryDirectory()
    file = Path(scratch.name, "nasdaq.csv")
    nasdaq.load()["2009":].to_csv(file)
elif not (file := Path(file).expanduser()).exists():
    file = Path(os.getenv(LAB_VARIABLE, ""), file)

# %% [markdown]
# ## Read
#
# The reader works out the layout, and says what it did. Check that line before anything else. The
# [manual](../../book/manual/files) lists the layouts that it knows.

# %%
start = lp.model_named(model)
usual = None if start.observes == "returns" else "values"
y = lp.read_series(file, column=column or None, kind=kind or usual)
print(y.attrs["description"].replace("; ", "\n"))

# %% [markdown]
# ## Fit

# %%
fit = lp.fit(start, y, method=method or None, seed=seed)
print(fit)

# %% [markdown]
# `fit.plot()` draws it.

# %% tags=["hide-input"]
page.figure(
    fit.plot(),
    "The series and what lies behind it, with a band that holds the whole path 95% of the time.",
    alt="The observations above, and their volatility inside its band below.",
    zoom=True,
)

# %% [markdown]
# ## Check
#
# A *residual* says how surprising each observation was, given those before it. If the model is
# right, the residuals are independent and standard normal. Points that leave the line at one end
# mean that the model misses a tail. These are `fit.plot("residuals")` and `fit.diagnostics()`.

# %% tags=["hide-input"]
page.figure(
    fit.plot("residuals"),
    "The residuals against normal quantiles, and the autocorrelations of their squares.",
    alt="A normal quantile plot beside a bar chart of autocorrelations.",
)
page.table(fit.diagnostics(), "A small p is evidence against the statement.", digits=3)

# %% [markdown]
# ## Forecast
#
# For returns, the *value at risk* is the loss that is exceeded one day in twenty. The *expected
# shortfall* is the average of those losses. This is `fit.forecast(5)`.

# %% tags=["hide-input"]
digits = max(2, 2 - math.floor(math.log10(y.std())))  # fractions need more than percentages
page.table(fit.forecast(5), "The next five time steps, in the units of the series.", digits=digits)

# %% [markdown]
# ## Keep
#
# A saved fit holds its series too, and opens in every later version. This cell saves it beside your
# file, under the model's and the method's names, so running the page again replaces it. The example
# series is in a temporary folder, which is not kept.

# %%
kept = Path(file).with_name(f"{Path(file).stem}-{type(start).__name__}-{fit.method}.npz")
fit.save(kept)
print("Saved", kept.name)
print(lp.Fit.load(kept).params)
if is_example:
    scratch.cleanup()
