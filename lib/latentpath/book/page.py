"""A notebook's one handle on the book."""

import base64
import dataclasses
import gc
import html
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure

from latentpath.book.claims import NO_REASON, Claim, at_most
from latentpath.book.experiments import Experiment, Plan
from latentpath.book.session import LEVELS, BookError, Mode, Session
from latentpath.book.style import png, use_style
from latentpath.book.witnesses import Slack
from latentpath.compilation import cache_compilations
from latentpath.errors import check_choice

_QUICK_NOTICE = (
    "This page was built at the quick level. Its figures and outcomes come from small runs, "
    "while its text describes the full-size ones."
)
_SLIDE = (
    "const all = this.closest('figure').querySelectorAll('img');"
    "all.forEach((image, n) => image.hidden = n != this.value);"
    "this.nextElementSibling.textContent = all[this.value].title"
)


class Page:
    """Runs a notebook's experiments, and shows its figures, tables and claims.

    Args:
        paper: the notebook's folder, under which its records are kept.
        level: the notebook's papermill parameter, "paper" or "quick".
        seed: the root of every experiment's seeds.
    """

    def __init__(self, paper: str, level: str, seed: int = 0) -> None:
        check_choice("level", level, LEVELS)
        _check_injected_parameters()
        self.paper, self.level, self.seed = paper, level, seed
        self._session = Session.current()
        self._on_stand_in = False
        use_style()
        if self._session.mode is not Mode.INTERACTIVE:
            cache_compilations()
        if self._session.mode in (Mode.QUICK, Mode.SHOW):  # in which no recorded time is measured
            gc.freeze()  # what the imports made is no garbage
            gc.set_threshold(50_000)
        if level == "quick":
            _show(f'<p class="notice">{_QUICK_NOTICE}</p>')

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
        self, figure: Figure | Experiment, caption: str, *sources: Experiment, alt: str
    ) -> None:
        """Show a figure with its caption, and say how the experiments behind it were obtained."""
        if isinstance(figure, Experiment):
            image, sources = figure.image, (figure, *sources)
        else:
            image = png(figure)
        picture = _picture(image, alt)
        _show(f'<figure class="result">{picture}{self._caption(caption, sources)}</figure>')

    def slider(
        self, label: str, frames: Mapping[str, Figure], caption: str, *sources: Experiment, alt: str
    ) -> None:
        """Show one of several figures at a time, chosen by a slider. It needs no kernel.

        Args:
            label: what the slider sets.
            frames: a figure for each of its values, in order.
        """
        pictures = "".join(
            _picture(png(figure), f"{alt} {label}: {value}.", value, hidden=number > 0)
            for number, (value, figure) in enumerate(frames.items())
        )
        control = (
            f'<label class="slider">{html.escape(label)} <input type="range" min="0" value="0" '
            f'max="{len(frames) - 1}" autocomplete="off" oninput="{_SLIDE}"> '
            f"<output>{html.escape(next(iter(frames)))}</output></label>"
        )
        parts = control + pictures + self._caption(caption, sources)
        _show(f'<figure class="result">{parts}</figure>')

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
        _show(
            f'<figure class="result"><div class="wide">{body}</div>'
            f"{self._caption(caption, sources)}</figure>"
        )

    def quote(self, spec: str = "", **values: Any) -> None:
        """Hand numbers to the prose, in format `spec`. Write {glue:text}`name` to use one."""
        from myst_nb import glue  # slow to import

        for name, value in values.items():
            glue(name, value if isinstance(value, str) else _number(value, spec), display=False)

    def compare(
        self,
        item: str,
        claim: str,
        *,
        published: float,
        ours: float,
        tolerance: float,
        basis: str,
        why: str = "",
        digits: int = 1,
        stand_in: bool = False,
        se: float = 0.0,
        main: str = "",
    ) -> None:
        """Claim a published number: it agrees if ours is within `tolerance` of it.

        Args:
            item: as the source names it, such as "Figure 4".
            tolerance: from the source's rounding or Monte Carlo error, and never from ours.
            basis: where the tolerance comes from.
            why: the explanation, shown unless the two agree.
            stand_in: the data or settings are ours, and not the source's.
            se: our own standard error. The outcome is inconclusive if two of them reach across
                the edge of the tolerance.
            main: the source's main claim on which this bears, for the top of the scorecard.
        """
        if not np.isfinite([published, ours, tolerance, se]).all():
            raise BookError(f"The claim {claim!r} has a value or tolerance that is not finite.")
        test = at_most(abs(ours - published), tolerance, se)
        if not test["decisive"]:
            why = f"Our standard error of {se:.2g} leaves both outcomes open. {why}".strip()
        margin = f"are more than {float(f'{tolerance:.2g}'):g} apart" if tolerance else "differ"
        fails_if = f"the two {margin}: {basis}"
        shown = round(float(ours), digits)
        stated = Claim(self.paper, item, claim, published, shown, "", "", fails_if=fails_if)
        self._judge(dataclasses.replace(stated, main=main), why, stand_in, **test)

    def check(
        self,
        item: str,
        claim: str,
        *,
        published: str,
        ours: str,
        holds: bool,
        why: str = "",
        stand_in: bool = False,
        fails_if: str = "",
        decisive: bool = True,
        main: str = "",
    ) -> None:
        """Claim a published statement: it agrees if the computed condition `holds`.

        Args:
            fails_if: the result that would fail it, to follow the words "Fails if".
            decisive: False if the run is too short or too noisy to tell, either way.
                `latentpath.book.at_most` gives this and `holds` from standard errors.

        The other arguments are those of `compare`.
        """
        stated = Claim(self.paper, item, claim, published, ours, "", "", fails_if=fails_if)
        self._judge(dataclasses.replace(stated, main=main), why, stand_in, holds, decisive)

    def finding(
        self, item: str, claim: str, *, ours: float | str, holds: bool = True, fails_if: str = ""
    ) -> None:
        """Put a result that the source does not have on the scorecard.

        At full size the build fails unless it `holds`, so that no page outlives its evidence.
        """
        if not holds and self.level == "paper":
            raise BookError(f"The finding {claim!r} does not hold (ours: {ours}). Withdraw it.")
        verdict = "stand-in" if self._on_stand_in else "new"
        self._declare(Claim(self.paper, item, claim, None, ours, verdict, "", fails_if=fails_if))

    def _judge(self, stated: Claim, why: str, stand_in: bool, holds: bool, decisive: bool) -> None:
        outcome = ("agrees" if holds else "disagrees") if decisive else "inconclusive"
        verdict = "reproduced" if outcome == "agrees" else "differs"
        if stand_in or self._on_stand_in:
            verdict = "stand-in"
        if verdict == "differs" and not why and self.level == "paper":
            raise BookError(
                f"The claim {stated.claim!r} has the outcome “{outcome}” (ours: {stated.ours}). "
                "Find out why, and say."
            )
        why = "" if outcome == "agrees" else why or NO_REASON
        self._declare(dataclasses.replace(stated, verdict=verdict, outcome=outcome, why=why))

    def _declare(self, claim: Claim) -> None:
        _show(claim.as_html(), {"latentpath": {"claim": dataclasses.asdict(claim)}})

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


def _show(markup: str, metadata: dict[str, Any] | None = None) -> None:
    display({"text/html": markup}, raw=True, metadata=metadata)


def _picture(image: bytes, alt: str, title: str = "", hidden: bool = False) -> str:
    address = "data:image/png;base64," + base64.b64encode(image).decode()
    extras = f' title="{html.escape(title)}"' * bool(title) + " hidden" * hidden
    return f'<img src="{address}" alt="{html.escape(alt)}"{extras}>'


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
