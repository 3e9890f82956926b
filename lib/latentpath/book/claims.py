"""A published statement beside our result, with a computed verdict."""

import dataclasses
import hashlib
import html
import re

VERDICTS = ("reproduced", "differs", "stand-in", "new")


@dataclasses.dataclass(frozen=True)
class Claim:
    paper: str
    item: str
    claim: str
    published: float | str | None
    ours: float | str
    verdict: str
    note: str
    page: str = ""

    @property
    def anchor(self) -> str:
        return "claim-" + hashlib.sha256(f"{self.item}\n{self.claim}".encode()).hexdigest()[:8]

    def as_html(self) -> str:
        values = f"Ours: {as_words(self.ours)}."
        if self.published is not None:
            values = f"Published: {as_words(self.published)}. {values}"
        return (
            f'<div class="claim" id="{self.anchor}">{badge(self.verdict)} '
            f"<strong>{html.escape(self.item)}.</strong> {html.escape(self.claim)}.<br>"
            f"{html.escape(f'{values} {self.note}'.strip())}</div>"
        )


def badge(verdict: str) -> str:
    return f'<span class="verdict {verdict}">{verdict}</span>'


def as_words(value: float | str | None) -> str:
    if value is None:
        return "–"
    return re.sub(r"(?<!\w)-(?=\d)", "−", value if isinstance(value, str) else f"{value:.10g}")
