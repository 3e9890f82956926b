"""Every claim in the book, as a page and as text."""

import html
import re
from collections import Counter
from typing import Any

from latentpath.book.claims import OUTCOMES, Claim, as_words, badge
from latentpath_builder.stored_claims import store_claims, stored_claims

__all__ = ["as_markdown", "as_rows", "as_text", "fill", "store_claims", "stored_claims", "totals"]

TITLES = {
    "leverage": "Stochastic leverage and IF2",
    "rqi": "Quadrature and bands",
    "sgld": "Buffered gradients",
    "ums": "The mixture sampler",
    "gengibbs": "Generative filters",
    "classics": "Classic results",
}
_FIELDS = ("paper", "item", "claim", "published", "ours", "verdict", "outcome", "why", "fails_if")
_PLURALS = {"agrees": "agree", "disagrees": "disagree"}
_FILTER = (
    "const {paper, outcome, shown} = this.elements, fits = (value, choice) => "
    "[value, ''].includes(choice.value);"
    "const rows = [...this.nextElementSibling.querySelectorAll('tbody tr')];"
    "for (const row of rows) "
    "row.hidden = !(fits(row.dataset.paper, paper) && fits(row.dataset.outcome, outcome));"
    "shown.value = rows.filter(row => !row.hidden).length + ' shown'"
)


def as_rows(claims: list[Claim]) -> list[dict[str, Any]]:
    return [{field: getattr(claim, field) for field in _FIELDS} for claim in claims]


def as_text(claims: list[Claim]) -> str:
    lines = []
    for c in claims:
        lines.append(f"{c.result:14}{c.paper}, {c.item}: {c.claim}")
        values = f"published: {as_words(c.published)}; ours: {as_words(c.ours)}"
        lines += [
            f"{'':14}{part}" for part in (values + f" ({c.whose})" * bool(c.whose), c.why) if part
        ]
    return "\n".join([*lines, totals(claims)])


def totals(claims: list[Claim]) -> str:
    counts = Counter(claim.outcome for claim in claims)
    judged, findings = len(claims) - counts[None], counts[None]
    tally = ", ".join(_counted(outcome, counts[outcome]) for outcome in OUTCOMES)
    return f"{judged} claims: {tally}." + f" Findings of ours: {findings}." * bool(findings)


def fill(text: str, claims: list[Claim]) -> str:
    """Put the claims where a prose page, one folder below the site's root, asks for them."""
    text = re.sub(
        r"<!-- main claims: (\w+) -->",
        lambda asked: _main_claims([claim for claim in claims if claim.paper == asked[1]]),
        text,
    )
    text = text.replace("<!-- totals -->", totals(claims))
    return text.replace("<!-- claims -->", as_markdown(claims))


def as_markdown(claims: list[Claim]) -> str:
    """The table of every claim, below its filter."""
    papers = {claim.paper: TITLES.get(claim.paper, claim.paper) for claim in claims}
    outcomes = {result: result for result in (*OUTCOMES, "finding")}
    head = "".join(f"<th>{name}</th>" for name in ("Claim", "Result", "Outcome"))
    return (
        f"**{totals(claims)}**\n\n"
        f'<form class="filter" autocomplete="off" onchange="{html.escape(_FILTER)}">'
        f"{_menu('paper', papers)} {_menu('outcome', outcomes)} "
        f'<output name="shown">{len(claims)} shown</output></form>'
        '<div class="wide"><table class="table scorecard">\n'
        f"<thead><tr>{head}</tr></thead><tbody>\n"
        + "\n".join(_row(claim, papers[claim.paper]) for claim in claims)
        + "\n</tbody></table></div>\n"
    )


def _main_claims(claims: list[Claim]) -> str:
    items = []
    for main in dict.fromkeys(claim.main for claim in claims if claim.main):
        tests = [claim for claim in claims if claim.main == main]
        counts = Counter(claim.result for claim in tests)
        badges = [badge(o, _counted(o, counts[o])) for o in OUTCOMES if counts[o]]
        items.append(f"<li>{_link(tests[0], main)} {' '.join(badges)}</li>")
    return f'<ul class="main-claims">{"".join(items)}</ul>'


def _counted(outcome: str, count: int) -> str:
    return f"{count} {outcome if count == 1 else _PLURALS.get(outcome, outcome)}"


def _menu(name: str, choices: dict[str, str]) -> str:
    options = "".join(
        f'<option value="{html.escape(value)}">{html.escape(label)}</option>'
        for value, label in {"": "all", **choices}.items()
    )
    return f'<label>{name.title()} <select name="{name}">{options}</select></label>'


def _link(claim: Claim, text: str) -> str:
    return f'<a href="../{claim.page}.html#{claim.anchor}">{html.escape(text)}</a>'


def _row(claim: Claim, title: str) -> str:
    def line(text: str, kind: str = "") -> str:
        return f'<div class="{kind}">{html.escape(as_words(text))}</div>' * bool(text)

    published = f"Published: {as_words(claim.published)}" * (claim.published is not None)
    cells = [
        f"{line(title, 'origin')}{_link(claim, claim.item)}: {html.escape(claim.claim)}"
        + line(claim.test, "origin"),
        line(published) + line(f"Ours: {as_words(claim.ours)}") + line(claim.why, "why"),
        badge(claim.result) + line(claim.whose, "origin"),
    ]
    marks = f'data-paper="{html.escape(claim.paper)}" data-outcome="{claim.result}"'
    return f"<tr {marks}>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
