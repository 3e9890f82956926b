# %% [markdown]
# # Your own GPU
#
# The library is plain JAX, so it runs on a GPU with no change. One command checks that yours gives
# the right answers, and times it beside your processor. It needs the `cuda` extra, and no Jupyter:
#
# ```text
# latentpath device --out device.csv
# ```
#
# This page calls the same code. Run it [in JupyterLab](../../book/manual/notebooks), or choose a
# GPU on Colab.

# %% tags=["parameters"]
level = "paper"
seed = 0
parts = ["kalman", "vector-filter"]  # to run here; the first table lists them all
scale = 1  # the factor on their particles, chains or length
record = ""  # a file that the command wrote; left empty, the book's own if it has one

# %% tags=["hide-input"]
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from latentpath.book import Page
from latentpath.book.session import RECORDS_FOLDER, find_root
from latentpath.book.style import GREY
from latentpath.device_check.parts import PARTS
from latentpath.device_check.running import check_devices

page = Page("yours", level, seed)

# %% [markdown]
# ## What is checked
#
# Each part makes a series and its exact answer on the processor. Then it runs one kernel on each
# device, and measures its error.
#
# The vector with a large level is there for a reason. By default a GPU may round the inputs of a
# matrix product to about three digits, which would lose that model's noise. The library asks for
# full precision in every product, those of your own model included.

# %% tags=["hide-input"]
about = {
    name: (part.__doc__ or "").replace(" It has no `scale`.", "") for name, part in PARTS.items()
}
page.table(pd.Series(about).to_frame("error measured"), "The parts.")

# %% [markdown]
# ## On this machine

# %% tags=["hide-input"]
rows = pd.DataFrame(check_devices(parts, scale))
shown = rows.set_index(["part", "platform"])[["passed", "error", "allowed", "seconds", "compiling"]]
page.table(
    shown.assign(**{name: shown[name].map("{:.1g}".format) for name in ("error", "allowed")}),
    "Each error, with the seconds of running and of compiling. "
    + "JAX found no GPU here, so this is the processor alone."
    * (rows["platform"] == "cpu").all().item(),
    digits={"seconds": 3, "compiling": 1},
)
assert rows["passed"].all(), f"A check failed. Please report it. {' '.join(rows['note'])}"

# %% [markdown]
# ## A GPU against the processor
#
# A GPU gains only where there is much to do at each time step, so raise `scale` until it does. The
# command adds each run to its record. Quadrature works in float64, which a gaming card does slowly.

# %% tags=["hide-input"]
file = Path(record or find_root() / RECORDS_FOLDER / "device.csv").expanduser()
if record or file.exists():
    rows = pd.read_csv(file)
passed = rows[rows["passed"]].assign(on_cpu=lambda table: table["platform"] == "cpu")
seconds = passed.pivot_table("seconds", ["part", "scale"], "on_cpu").reindex(columns=[True, False])
gains = (seconds[True] / seconds[False]).dropna().unstack("scale")
if len(gains):
    figure, panel = plt.subplots(figsize=(7.2, 1.2 + 0.3 * len(gains)))
    for size in gains:
        panel.semilogx(gains[size], gains.index, "o", label=f"Scale {size}")
    panel.axvline(1, color=GREY)
    panel.set(xlabel="The processor's time over the GPU's")
    figure.legend(loc="outside lower center", ncols=4)
    page.figure(
        figure,
        f"The gain from a GPU, without compiling: {' and '.join(rows['device'].unique())}.",
        alt="A dot for each part and scale. The GPU is the faster to the right of a line.",
    )
else:
    print("There is no record of a run on a GPU.")
