"""A published statement beside our result, with a computed outcome."""

import dataclasses
import hashlib
import html
import re

import numpy as np
from numpy.typing import ArrayLike

OUTCOMES = ("agrees", "disagrees", "inconclusive")
NO_REASON = "The page gives no reason."
_STANDARD_ERRORS = 2  # by which a result must clear a limit, or miss it


@dataclasses.dataclass(frozen=True)
class Claim:
    """One row of the scorecard.

    Attributes:
        paper: the chapter's folder.
        item: where the source makes it, such as "Figure 4".
        claim: the statement.
        published: the source's number or words. None for a finding of ours.
        ours: our number or words.
        outcome: one of `OUTCOMES`. None for a finding.
        stand_in: whether the data or settings are ours, and not the source's.
        why: the reason for any outcome but "agrees".
        fails_if: the result that would fail it, to follow the words "Fails if".
        main: the source's main claim that it tests, if any.
        page: its page's path from the book's root, with no suffix.
    """

    paper: str
    item: str
    claim: str
    published: float | str | None
    ours: float | str
    outcome: str | None = None
    stand_in: bool = False
    why: str = ""
    fails_if: str = ""
    main: str = ""
    page: str = ""

    @property
    def anchor(self) -> str:
        """Its HTML id on its page."""
        return "claim-" + hashlib.sha256(f"{self.item}\n{self.claim}".encode()).hexdigest()[:8]

    @property
    def label(self) -> str:
        """The outcome, or "finding"."""
        return self.outcome or "finding"

    def as_html(self) -> str:
        """Return the claim as its page shows it."""
        values = f"Ours: {in_words(self.ours)}. {self.why}".strip()
        if self.published is not None:
            values = f"Published: {in_words(self.published)}. {values}"
        notes = []
        if self.stand_in:
            notes.append("On our own data or settings.")
        elif self.outcome:
            notes.append("On the source's settings.")
        if self.fails_if:
            notes.append(f"Fails if {in_words(self.fails_if)}.")
        return (
            f'<div class="claim" id="{self.anchor}">'
            f'<span class="outcome {self.label}">{self.label}</span> '
            f"<strong>{html.escape(self.item)}.</strong> {html.escape(self.claim)}.<br>"
            f"{html.escape(values)} "
            f'<span class="origin">{html.escape(" ".join(notes))}</span></div>'
        )


def at_most(value: ArrayLike, limit: ArrayLike, se: ArrayLike) -> dict[str, bool]:
    """Test the claim that no value exceeds its limit, allowing for our own error.

    That error can only make the outcome inconclusive. Each value must clear its limit by two
    standard errors for the claim to agree, and one must exceed it by as much for it to disagree.

    Args:
        value: our estimates.
        limit: their upper limits.
        se: their standard errors. The three arguments broadcast.

    Returns:
        The keywords `holds` and `decisive` of `Page.check`.

    >>> at_most([0.02, 0.09], 0.1, se=0.01)
    {'holds': True, 'decisive': False}
    """
    excess = np.subtract(value, limit)
    margin = _STANDARD_ERRORS * np.asarray(se, float)
    decisive = np.all(excess + margin <= 0) or np.any(excess - margin > 0)
    return {"holds": bool(np.all(excess <= 0)), "decisive": bool(decisive)}


def in_words(value: float | str | None) -> str:
    """Return a claim's number or words with true minus signs, or a dash for None."""
    if value is None:
        return "–"
    return re.sub(r"(?<!\w)-(?=\d)", "−", value if isinstance(value, str) else f"{value:.10g}")
