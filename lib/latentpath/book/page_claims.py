"""The methods of `Page` that put claims on the scorecard."""

import dataclasses
from typing import Any

import numpy as np

from latentpath.book.claims import NO_REASON, Claim, at_most
from latentpath.book.markup import show
from latentpath.book.session import BookError


class ClaimsMixin:
    """Adds `compare`, `check` and `finding` to `Page`, which sets these attributes."""

    paper: str
    level: str
    changed: dict[str, Any]
    _used_stand_in: bool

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
        """Test a published number: it agrees if ours is within `tolerance` of it.

        Args:
            item: as the source names it, such as "Figure 4".
            claim: what the number is.
            published: the source's number.
            ours: our number.
            tolerance: from the source's rounding or Monte Carlo error, and never from ours.
            basis: where the tolerance comes from.
            why: the explanation, shown unless the two agree.
            digits: the decimal places of `ours` to show.
            stand_in: the data or settings are ours, and not the source's.
            se: our own standard error. The outcome is inconclusive if the difference is within two
                standard errors of the tolerance.
            main: the source's main claim that this tests, for the top of the scorecard.
        """
        if not np.isfinite([published, ours, tolerance, se]).all():
            raise BookError(f"The claim {claim!r} has a value or tolerance that is not finite.")
        test = at_most(abs(ours - published), tolerance, se)
        if not test["decisive"]:
            why = f"Our standard error of {se:.2g} leaves both outcomes open. {why}".strip()
        gap = f"are more than {float(f'{tolerance:.2g}'):g} apart" if tolerance else "differ"
        row = Claim(
            self.paper,
            item,
            claim,
            published,
            round(float(ours), digits),
            stand_in=stand_in,
            why=why,
            fails_if=f"the two {gap}: {basis}",
            main=main,
        )
        self._show_with_outcome(row, **test)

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
        """Test a published statement: it agrees if the computed condition `holds`.

        Args:
            published: what the source says.
            ours: what we found.
            holds: whether our result bears the source out.
            fails_if: the result that would fail it, to follow the words "Fails if".
            decisive: False if the run is too short or too noisy to tell, either way.
                `latentpath.book.at_most` gives this and `holds` from standard errors.

        The other arguments are those of `compare`.
        """
        row = Claim(
            self.paper,
            item,
            claim,
            published,
            ours,
            stand_in=stand_in,
            why=why,
            fails_if=fails_if,
            main=main,
        )
        self._show_with_outcome(row, holds, decisive)

    def finding(
        self, item: str, claim: str, *, ours: float | str, holds: bool = True, fails_if: str = ""
    ) -> None:
        """Put a result that the source does not have on the scorecard.

        At full size the build fails unless it `holds`, so that no page keeps a finding that its
        results no longer support. The arguments are those of `check`.
        """
        if not holds and self.level == "paper" and self.changed:
            ours = f"{ours}. With these settings the finding does not hold"
        elif not holds and self.level == "paper":
            raise BookError(f"The finding {claim!r} does not hold (ours: {ours}). Withdraw it.")
        stand_in = self._used_stand_in or bool(self.changed)
        _show(Claim(self.paper, item, claim, None, ours, stand_in=stand_in, fails_if=fails_if))

    def _show_with_outcome(self, claim: Claim, holds: bool, decisive: bool) -> None:
        outcome = ("agrees" if holds else "disagrees") if decisive else "inconclusive"
        stand_in = bool(claim.stand_in or self._used_stand_in or self.changed)
        if outcome != "agrees" and not claim.why and not stand_in and self.level == "paper":
            raise BookError(
                f"The claim {claim.claim!r} has the outcome “{outcome}” (ours: {claim.ours}). "
                "Find out why, and give the reason as `why`."
            )
        why = "" if outcome == "agrees" else claim.why or NO_REASON
        _show(dataclasses.replace(claim, outcome=outcome, stand_in=stand_in, why=why))


def _show(claim: Claim) -> None:
    """The builder collects the claim from the metadata of this output."""
    show(claim.as_html(), {"latentpath": {"claim": dataclasses.asdict(claim)}})
