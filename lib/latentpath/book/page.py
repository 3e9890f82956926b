"""The `Page` class, through which a notebook runs its experiments and shows their results."""

import gc
import hashlib
import html
import importlib.util
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from latentpath.book.compile_settings import share_cache_with_children, skip_optimisation
from latentpath.book.controls import InteractivePlot
from latentpath.book.experiments import COMPUTED_AT, Experiment, ExperimentSpec
from latentpath.book.export import Shown, export
from latentpath.book.markup import figure_html, image_html, show, slider_html
from latentpath.book.page_claims import ClaimsMixin
from latentpath.book.paragraphs import QUOTED_NUMBERS
from latentpath.book.parameters import (
    changed_parameters,
    check_injected_parameters,
    describe_changes,
)
from latentpath.book.session import LAB_VARIABLE, LEVELS, Mode, Session
from latentpath.book.style import png, use_style
from latentpath.book.witnesses import Slack
from latentpath.runtime.archive import write_atomically
from latentpath.runtime.compilation_cache import cache_compilations
from latentpath.runtime.validation import check_choice

_QUICK_NOTICE = (
    "This page was built at the quick level. Its figures and outcomes come from small runs, "
    "while its text describes the full-size ones."
)


class Page(ClaimsMixin):
    """Runs a notebook's experiments, and shows its figures, tables and claims.

    Args:
        paper: the notebook's folder, under which its records are kept.
        level: the notebook's papermill parameter: "paper" for full size, or "quick".
        seed: the root of every experiment's seeds.
        brief: at the quick level, compile with no optimisation. Set it if the page then spends
            longer compiling than running.

    Attributes:
        changed: the values in the parameters cell that a reader has changed, by name.
        receiver: for `latentpath figure`. It gets each figure or table in place of the notebook:
            a function that returns it, and a table's cells as text.
    """

    receiver: ClassVar[Callable[[Callable[[], Shown | bytes], Any], None] | None] = None

    def __init__(self, paper: str, level: str, seed: int = 0, *, brief: bool = False) -> None:
        check_choice("level", level, LEVELS)
        check_injected_parameters()
        self.paper, self.level, self.seed = paper, level, seed
        self._session = Session.current()
        self._interactive = self._session.mode is Mode.INTERACTIVE
        self._for_phones = self._session.mode not in (Mode.INTERACTIVE, Mode.QUICK)
        self._used_stand_in, self.changed = False, {}
        if self._session.mode in (Mode.INTERACTIVE, Mode.FIGURE):
            caller: Any = inspect.currentframe()
            self.changed = changed_parameters(paper, caller.f_back.f_globals)
        use_style()
        _speed_up_process(self._session.mode, brief)
        if self._interactive:
            QUOTED_NUMBERS.watch_cells()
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

        The function is called once for each of `units` (a setting, 1 by default), across the
        cores. It gets its settings and data as keywords, and `unit` and `seed` if it has those
        arguments. If a stored result matches, it is not called at all.

        Args:
            data: names in the data registry, by the argument that receives each.
            quick: the settings that are smaller at the quick level, whose run is the record's
                witness. It must reach every method and model, so `units` may list which to run.
            noise: for a Monte Carlo experiment, the columns whose medians `--verify` compares
                on other hardware, each with the difference to allow between two runs.
            timings: columns of measured times, which every check ignores. Units then run alone.
            witness_slack: the relative change to allow in the witness, where rounding can exceed
                the usual 1e-6: one number, or one for each column or label.
            settings: keywords for the function, and `units`.

        Returns:
            A decorator that replaces the function by its result. That has the `table`, the
            `settings` at this level, and in `about` the `hardware` and each unit's `seconds`.
        """
        for name in quick or {}:
            check_choice("quick setting", name, {**settings, "units": 1})
        if self.level == "quick":
            settings |= quick or {}
        units = settings.pop("units", 1)

        def run(function: Callable[..., Any]) -> Experiment:
            spec = ExperimentSpec(
                function,
                settings,
                units,
                self.seed,
                data=data or {},
                noise=noise or {},
                timings=timings,
                witness_slack=witness_slack,
            )
            result = Experiment(spec, self.paper, self.level, self._session, self._used_stand_in)
            self._used_stand_in |= bool(result.stand_ins)
            return result

        return run

    def figure(
        self,
        figure: Figure | Experiment,
        caption: str,
        *sources: Experiment,
        alt: str,
        zoom: bool = False,
        item: str = "",
        slow: bool = False,
    ) -> None:
        """Show a figure with its caption.

        Args:
            figure: a Matplotlib figure, or an experiment that returned one.
            caption: plain text.
            sources: the experiments that it draws. The caption says how each was obtained.
            alt: a description for a reader who cannot see it.
            zoom: in the site, let the reader zoom its lines and bands, which share one time axis.
                A recorded figure needs its data on this machine for that.
            item: what the source calls it, such as "Figure 4". `latentpath figure` takes that
                name, and a claim about the same item points to it.
            slow: a recorded figure takes minutes to draw again, so the site offers only its PNG.
        """
        if self._session.mode is Mode.FIGURE:
            self._hand_over(lambda: _drawn(figure))
            return
        from latentpath.report.charts import zoomable  # imports all the methods, which is slow

        zoom = zoom and not self._interactive
        drawn: Any = figure
        if isinstance(figure, Experiment):
            sources = (figure, *sources)
            is_wanted = zoom or (self._session.downloads and not slow)
            drawn = _drawn(figure) if is_wanted else figure.image
        files = self._write_downloads(drawn)
        if isinstance(figure, Experiment):
            markup = image_html(figure.image, alt)
            if zoom and not isinstance(drawn, Figure):
                caption += " Build the book with this data to zoom it."
            elif isinstance(drawn, Figure):
                markup = zoomable(markup, drawn) if zoom else markup
                plt.close(drawn)
        elif zoom:
            markup = zoomable(image_html(png(figure), alt), figure)
        else:
            markup = figure_html(figure, alt, self._for_phones)
        self._show_with_caption(markup, caption, sources, "figure", item, files, slow)

    def controls(self, **ranges: Any) -> Callable[[Callable[..., Any]], None]:
        """Decorate a function that draws on a Matplotlib `Axes`, and give its keywords sliders.

        In a notebook each move calls it again. The site shows its figure at the defaults. Its
        docstring is the caption, and the text that it returns is the title.

        Args:
            ranges: by keyword, a tuple of the minimum, maximum and step, or a list of choices.

        Returns:
            A decorator that shows the function's figure.
        """

        def run(function: Callable[..., Any]) -> None:
            plot = InteractivePlot(function, ranges)
            if self._interactive:
                plot.show()
            else:
                hint = f"In JupyterLab you can move {' and '.join(ranges)}."
                self.figure(plot.draw(), f"{plot.caption} {hint}", alt=plot.caption)

        return run

    def slider(
        self,
        label: str,
        frames: Mapping[str, Figure],
        caption: str,
        *sources: Experiment,
        alt: str,
        item: str = "",
    ) -> None:
        """Show one of several figures at a time, chosen by a slider. It needs no kernel.

        Args:
            label: what the slider sets.
            frames: a figure for each of its values, in order. The files are those of the last.

        The other arguments are those of `figure`.
        """
        *_, last = frames.values()
        if self._session.mode is Mode.FIGURE:
            self._hand_over(lambda: last)
            return
        files = self._write_downloads(last)
        markup = slider_html(label, frames, alt, self._for_phones)
        self._show_with_caption(markup, caption, sources, "figure", item, files)

    def table(
        self,
        table: pd.DataFrame,
        caption: str,
        *sources: Experiment,
        digits: int | Mapping[str, int] = 2,
        item: str = "",
    ) -> None:
        """Show a table with its caption.

        Args:
            table: shown with its index.
            caption: plain text.
            sources: the experiments that it comes from. The caption says how each was obtained.
            digits: the decimal places of floats, for all columns or by column.
            item: as for `figure`.
        """
        formatted = table.astype(object)
        for name in table.select_dtypes(float):
            places = digits.get(name, 2) if isinstance(digits, Mapping) else digits
            formatted[name] = [_format_number(value, f".{places}f") for value in table[name]]
        if self._session.mode is Mode.FIGURE:
            self._hand_over(lambda: table, formatted)
            return
        markup = formatted.to_html(border=0, classes="table", index_names=False)
        markup, files = f'<div class="wide">{markup}</div>', self._write_downloads(table)
        self._show_with_caption(markup, caption, sources, "table", item, files)

    def quote(self, spec: str = "", **values: Any) -> None:
        """Make values available to the prose, which writes ``{glue:text}`name``` to use one.

        Args:
            spec: the format of the numbers, such as ".2f".
            values: numbers or text, by name.
        """
        texts = {
            name: value if isinstance(value, str) else _format_number(value, spec)
            for name, value in values.items()
        }
        QUOTED_NUMBERS.update(texts, f"level “{self.level}” and seed {self.seed}")
        is_shown = self._session.mode is not Mode.FIGURE
        if is_shown and importlib.util.find_spec("myst_nb"):  # a hosted notebook does without it
            from myst_nb import glue  # slow to import

            for name, text in texts.items():
                glue(name, text, display=False)

    def _hand_over(self, draw: Callable[[], Shown | bytes], as_text: Any = None) -> None:
        if Page.receiver is not None:
            Page.receiver(draw, as_text)

    def _write_downloads(self, shown: Shown | bytes) -> dict[str, str]:
        """Write the files that the site offers, and return their names by format."""
        if self._session.downloads is None:
            return {}
        if isinstance(shown, bytes):
            contents = {"png": shown}
        else:
            kinds = ("pdf", "csv") if isinstance(shown, Figure) else ("csv",)
            contents = {kind: export(shown, kind) for kind in kinds}
        names = {k: f"{hashlib.sha256(contents[k]).hexdigest()[:16]}.{k}" for k in contents}
        write_atomically({self._session.downloads / names[k]: contents[k] for k in contents})
        return names

    def _show_with_caption(
        self,
        markup: str,
        caption: str,
        sources: tuple[Experiment, ...],
        kind: str,
        item: str,
        files: dict[str, str],
        slow: bool = False,
    ) -> None:
        """The builder collects the result's description from the metadata of this output."""
        origin = " ".join(dict.fromkeys(source.origin for source in sources))
        origin = origin or COMPUTED_AT[self.level]
        if self.changed:
            origin = f"{describe_changes(self.changed)} {origin}"
        if warnings := [warning for source in sources for warning in source.about["warnings"]]:
            cause = warnings[0].partition(", so")[0]
            origin += f" At least one run warned: “{cause}”."
        result = {"kind": kind, "item": item, "caption": caption, "files": files, "slow": slow}
        show(
            f'<figure class="result">{markup}<figcaption>{html.escape(caption)} '
            f'<span class="origin">{html.escape(origin)}</span></figcaption></figure>',
            {"latentpath": {"result": result}},
        )


def _drawn(figure: Figure | Experiment) -> Figure | bytes:
    """The figure itself, or a recorded one's PNG file if this machine lacks the data to draw it."""
    return (figure.redraw() or figure.image) if isinstance(figure, Experiment) else figure


def _speed_up_process(mode: Mode, brief: bool) -> None:
    """Cache compiled code in a build or the lab. A reader's own kernel keeps its settings."""
    if mode is Mode.QUICK:
        share_cache_with_children()
        skip_optimisation(brief)
    elif mode is not Mode.INTERACTIVE or LAB_VARIABLE in os.environ:
        cache_compilations()
    if mode in (Mode.QUICK, Mode.SHOW):  # these record no timings, so may collect less garbage
        gc.freeze()
        gc.set_threshold(50_000)


def _format_number(value: float, spec: str) -> str:
    return "–" if pd.isna(value) else format(value, spec).replace("-", "−")
