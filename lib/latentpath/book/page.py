"""A notebook's one handle on the book."""

import gc
import html
import importlib.util
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from matplotlib.figure import Figure

from latentpath.book.claimant import Claimant
from latentpath.book.compile_settings import share_cache_with_children, skip_optimisation
from latentpath.book.controls import Explorer
from latentpath.book.experiments import Experiment, Plan
from latentpath.book.paragraphs import NUMBERS
from latentpath.book.pictures import for_desk_and_phone, picture, slider
from latentpath.book.session import LAB_VARIABLE, LEVELS, Mode, Session
from latentpath.book.showing import show
from latentpath.book.style import png, use_style
from latentpath.book.witnesses import Slack
from latentpath.runtime.compilation_cache import cache_compilations
from latentpath.runtime.validation import check_choice

_QUICK_NOTICE = (
    "This page was built at the quick level. Its figures and outcomes come from small runs, "
    "while its text describes the full-size ones."
)


class Page(Claimant):
    """Runs a notebook's experiments, and shows its figures, tables and claims.

    Args:
        paper: the notebook's folder, under which its records are kept.
        level: the notebook's papermill parameter, "paper" or "quick".
        seed: the root of every experiment's seeds.
        brief: its quick level does so little that compiling with no optimisation is quickest.
    """

    def __init__(self, paper: str, level: str, seed: int = 0, *, brief: bool = False) -> None:
        check_choice("level", level, LEVELS)
        _check_injected_parameters()
        self.paper, self.level, self.seed = paper, level, seed
        self._session = Session.current()
        self._on_stand_in = False
        self._for_phones = self._session.mode not in (Mode.INTERACTIVE, Mode.QUICK)
        use_style()
        if self._session.mode is Mode.INTERACTIVE:
            NUMBERS.watch()
        if self._session.mode is Mode.QUICK:
            share_cache_with_children()
            skip_optimisation(brief)
        elif self._session.mode is not Mode.INTERACTIVE or LAB_VARIABLE in os.environ:
            cache_compilations()
        if self._session.mode in (Mode.QUICK, Mode.SHOW):  # in which no recorded time is measured
            gc.freeze()  # what the imports made is no garbage
            gc.set_threshold(50_000)
        if level == "quick":
            show(f'<p class="notice">{_QUICK_NOTICE}</p>')

    def experiment(
        self,
        *,
        data: Mapping[str, str] | None = None,
        quick: Mapping[str, Any] | None = None,
        noise: Mapping[str, float] | None = None,
        timings: tuple[str, ...] = (),
        witness_slack: Slack = 0.0,
        **settings: Any,
    ) -> Callable[[Callable[..., Any]], Experiment]:
        """Decorate a function that returns a tidy table, or a figure of third-party data.

        The name then stands for the result: use its `table`. The function is called once for
        each of `units` (a setting, 1 by default), across the cores, with its settings and data
        as keywords, and with `unit` and `seed` if it asks for them.

        Args:
            data: names in the data registry, by the argument that receives each.
            quick: the settings that are smaller at the quick level, whose run is the record's
                witness. It must reach every method and model, so `units` may list which to run.
            noise: for a Monte Carlo experiment, the columns whose medians `--verify` compares
                on other hardware, each with the gap that chance allows between two runs.
            timings: columns of measured times, which every check ignores. Units then run alone.
            witness_slack: how far the witness may move, relative to its size, where rounding can
                reach past the usual 1e-6: one number, or one for each column or label.
        """
        for name in quick or {}:
            check_choice("quick setting", name, {**settings, "units": 1})
        chosen = settings | dict(quick or {}) if self.level == "quick" else dict(settings)
        units = chosen.pop("units", 1)

        def run(function: Callable[..., Any]) -> Experiment:
            checks = noise or {}, timings, witness_slack
            plan = Plan(function, chosen, units, self.seed, data or {}, *checks)
            experiment = Experiment(plan, self.paper, self.level, self._session, self._on_stand_in)
            self._on_stand_in |= bool(experiment.stand_ins)
            return experiment

        return run

    def figure(
        self,
        figure: Figure | Experiment,
        caption: str,
        *sources: Experiment,
        alt: str,
        zoom: bool = False,
    ) -> None:
        """Show a figure with its caption, and say how the experiments behind it were obtained.

        Args:
            zoom: in the site, let the reader zoom its lines and bands, which share one time axis.
                A recorded figure needs its data on this machine for that.
        """
        from latentpath.report.charts import zoomable  # with all the methods, so slow to import

        zoom &= self._session.mode is not Mode.INTERACTIVE
        if isinstance(figure, Experiment):
            sources, shown = (figure, *sources), picture(figure.image, alt)
            if zoom and (drawn := figure.redrawn()):
                shown = zoomable(shown, drawn)
                plt.close(drawn)
            elif zoom:
                caption += " Build the book with this data to zoom it."
        elif zoom:
            shown = zoomable(picture(png(figure), alt), figure)
        else:
            shown = for_desk_and_phone(figure, alt, self._for_phones)
        show(f'<figure class="result">{shown}{self._caption(caption, sources)}</figure>')

    def controls(self, **ranges: Any) -> Callable[[Callable[..., Any]], None]:
        """Decorate a function that draws on the panel that it is given, and add a slider a keyword.

        In a notebook each move calls it again. The site shows its figure at the defaults. Its
        docstring is the caption, and the text that it returns is the title.

        Args:
            ranges: by keyword, a tuple of the least, the most and the step, or a list of choices.
        """

        def run(function: Callable[..., Any]) -> None:
            explorer = Explorer(function, ranges)
            if self._session.mode is Mode.INTERACTIVE:
                explorer.show()
                return
            moved = f"In JupyterLab you can move {' and '.join(ranges)}."
            self.figure(explorer.draw(), f"{explorer.caption} {moved}", alt=explorer.caption)

        return run

    def slider(
        self, label: str, frames: Mapping[str, Figure], caption: str, *sources: Experiment, alt: str
    ) -> None:
        """Show one of several figures at a time, chosen by a slider. It needs no kernel.

        Args:
            label: what the slider sets.
            frames: a figure for each of its values, in order.
        """
        parts = slider(label, frames, alt, self._for_phones) + self._caption(caption, sources)
        show(f'<figure class="result">{parts}</figure>')

    def table(
        self,
        table: pd.DataFrame,
        caption: str,
        *sources: Experiment,
        digits: int | Mapping[str, int] = 2,
    ) -> None:
        """Show a table, its floats rounded to `digits` for all columns or for each."""
        shown = table.astype(object)
        for name in table.select_dtypes(float):
            places = digits.get(name, 2) if isinstance(digits, Mapping) else digits
            shown[name] = [_number(value, f".{places}f") for value in table[name]]
        body = shown.to_html(border=0, classes="table", index_names=False)
        show(
            f'<figure class="result"><div class="wide">{body}</div>'
            f"{self._caption(caption, sources)}</figure>"
        )

    def quote(self, spec: str = "", **values: Any) -> None:
        """Hand numbers to the prose, in format `spec`. Write {glue:text}`name` to use one."""
        texts = {n: v if isinstance(v, str) else _number(v, spec) for n, v in values.items()}
        NUMBERS.take(texts, f"level {self.level}, seed {self.seed}")
        if importlib.util.find_spec("myst_nb"):  # a hosted notebook does without it
            from myst_nb import glue  # slow to import

            for name, text in texts.items():
                glue(name, text, display=False)

    def _caption(self, caption: str, sources: tuple[Experiment, ...]) -> str:
        origins = dict.fromkeys(source.origin for source in sources)
        origin = "; ".join(origins) or f"computed in this build at level {self.level}"
        if warned := [warning for source in sources for warning in source.about["warnings"]]:
            first = warned[0].partition(", so")[0]
            origin += f". At least one run warned: “{first}”"
        origin = html.escape(origin[0].upper() + origin[1:])
        return (
            f'<figcaption>{html.escape(caption)} <span class="origin">{origin}.</span></figcaption>'
        )


def _number(value: float, spec: str) -> str:
    return "–" if pd.isna(value) else format(value, spec).replace("-", "−")


def _check_injected_parameters() -> None:
    """Papermill only warns about a misspelt parameter, and then runs with the default."""
    shell = get_ipython()
    known: set[str] = set()
    for cell in shell.user_ns.get("In", []) if shell else []:
        names = set(re.findall(r"^(\w+)(?::[^=\n]+)? = ", cell, re.MULTILINE))
        if cell.startswith("# Parameters\n") and known:
            for name in sorted(names):
                check_choice("papermill parameter", name, sorted(known))
            return
        known |= names
