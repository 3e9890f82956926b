"""A published statement beside our result, with a computed outcome."""

import dataclasses
import hashlib
import html
import re

import numpy as np
from numpy.typing import ArrayLike

VERDICTS = ("reproduced", "differs", "stand-in", "new")
OUTCOMES = ("agrees", "disagrees", "inconclusive")
NO_REASON = "The page gives no reason."
_STANDARD_ERRORS = 2


@dataclasses.dataclass(frozen=True)
class Claim:
    """One row of the scorecard.

    Attributes:
        verdict: "stand-in" on our data or settings. On the source's, "reproduced" if it agrees
            and otherwise "differs". "new" for a finding of ours.
        outcome: one of `OUTCOMES`, or None for a finding.
        why: the reason for any outcome but "agrees".
        fails_if: the result that would fail it.
        main: the source's main claim on which it bears, if any.
    """

    paper: str
    item: str
    claim: str
    published: float | str | None
    ours: float | str
    verdict: str
    note: str
    page: str = ""
    outcome: str | None = None
    why: str = ""
    fails_if: str = ""
    main: str = ""

    @property
    def anchor(self) -> str:
        return "claim-" + hashlib.sha256(f"{self.item}\n{self.claim}".encode()).hexdigest()[:8]

    @property
    def result(self) -> str:
        return self.outcome or "finding"

    @property
    def whose(self) -> str:
        """Whose data and settings, in words."""
        if self.verdict == "stand-in":
            return "our stand-in"
        return "" if self.outcome is None else "source's settings"

    @property
    def test(self) -> str:
        return f"{f'Fails if {self.fails_if}.' * bool(self.fails_if)} {self.note}".strip()

    def as_html(self) -> str:
        values = f"Ours: {as_words(self.ours)}."
        if self.published is not None:
            values = f"Published: {as_words(self.published)}. {values}"
        small_print = f"{f'On {_ON[self.whose]}.' if self.whose else ''} {as_words(self.test)}"
        return (
            f'<div class="claim" id="{self.anchor}">{badge(self.result)} '
            f"<strong>{html.escape(self.item)}.</strong> {html.escape(self.claim)}.<br>"
            f"{html.escape(f'{values} {self.why}'.strip())} "
            f'<span class="origin">{html.escape(small_print.strip())}</span></div>'
        )


_ON = {"our stand-in": "our own data or settings", "source's settings": "the source's settings"}


def at_most(value: ArrayLike, limit: ArrayLike, se: ArrayLike) -> dict[str, bool]:
    """The `holds` and `decisive` of `Page.check`, for the claim that no value exceeds its limit.

    Our own error can only withhold a result. Each value must clear its limit by two standard
    errors for the claim to agree, and one must pass it by as much for the claim to disagree.

    >>> at_most([0.02, 0.09], 0.1, se=0.01)
    {'holds': True, 'decisive': False}
    """
    excess, reach = np.subtract(value, limit), _STANDARD_ERRORS * np.asarray(se, float)
    decisive = np.all(excess + reach <= 0) or np.any(excess - reach > 0)
    return {"holds": bool(np.all(excess <= 0)), "decisive": bool(decisive)}


def badge(result: str, text: str = "") -> str:
    return f'<span class="verdict {result}">{text or result}</span>'


def as_words(value: float | str | None) -> str:
    if value is None:
        return "–"
    return re.sub(r"(?<!\w)-(?=\d)", "−", value if isinstance(value, str) else f"{value:.10g}")
