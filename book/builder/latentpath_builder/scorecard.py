"""Every claim in the book: as JSON, as text, and as the HTML of `scorecard.html.j2`."""

import functools
import re
from collections import Counter
from typing import Any

import jinja2

from latentpath.book.claims import OUTCOMES, Claim, in_words

_PLURALS = {"agrees": "agree", "disagrees": "disagree"}


def as_rows(claims: list[Claim]) -> list[dict[str, Any]]:
    """Return the objects that `latentpath scorecard --json` prints."""
    return [
        {
            "paper": claim.paper,
            "item": claim.item,
            "claim": claim.claim,
            "published": claim.published,
            "ours": claim.ours,
            "verdict": _verdict(claim),
            "outcome": claim.outcome,
            "why": claim.why,
            "fails_if": claim.fails_if,
        }
        for claim in claims
    ]


def as_text(claims: list[Claim]) -> str:
    """Return what `latentpath scorecard` prints."""
    lines = []
    for claim in claims:
        values = f"published: {in_words(claim.published)}; ours: {in_words(claim.ours)}"
        if settings := _whose_settings(claim):
            values += f" ({settings})"
        lines.append(f"{claim.label:14}{claim.paper}, {claim.item}: {claim.claim}")
        lines += [f"{'':14}{line}" for line in (values, claim.why) if line]
    return "\n".join([*lines, totals(claims)])


def totals(claims: list[Claim]) -> str:
    """Return a sentence that counts the claims by outcome, and another for any findings."""
    counts = Counter(claim.outcome for claim in claims)
    tally = ", ".join(_count_in_words(outcome, counts[outcome]) for outcome in OUTCOMES)
    text = f"{len(claims) - counts[None]} claims: {tally}."
    return f"{text} Findings of ours: {counts[None]}." if counts[None] else text


def insert_claims(text: str, claims: list[Claim], titles: dict[str, str]) -> str:
    """Fill in the markers in a page of prose, which must be one folder below the site's root.

    - `<!-- totals -->` becomes the counts, and `<!-- claims -->` the table of every claim.
    - `<!-- main claims: PAPER -->` becomes a list of that chapter's main claims.
    - `<!-- main claims -->` becomes such a list, below its title, for each of the other chapters.

    Args:
        text: the page's Markdown.
        claims: those of the whole book.
        titles: by chapter. One that has none goes by its folder's name.
    """
    titles = {claim.paper: titles.get(claim.paper, claim.paper) for claim in claims}
    main_claims: dict[str, dict[str, list[Claim]]] = {}  # by chapter, the tests of each
    for claim in claims:
        if claim.main:
            main_claims.setdefault(claim.paper, {}).setdefault(claim.main, []).append(claim)

    def main_list(paper: str) -> str:
        return str(macros().main_claims(main_claims.get(paper, {})))

    named = re.compile(r"<!-- main claims: (\w+) -->")
    others = [paper for paper in main_claims if paper not in named.findall(text)]
    lists = "\n\n".join(f"**{titles[paper]}**\n\n{main_list(paper)}" for paper in others)
    text = named.sub(lambda marker: main_list(marker[1]), text)
    text = text.replace("<!-- main claims -->", lists).replace("<!-- totals -->", totals(claims))
    if "<!-- claims -->" in text:
        table = f"**{totals(claims)}**\n\n{macros().table(claims, titles)}\n"
        text = text.replace("<!-- claims -->", table)
    return text


@functools.cache
def macros() -> Any:
    """Return the macros of `scorecard.html.j2`, as attributes."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("latentpath_builder", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"in_words": in_words, "whose_settings": _whose_settings}
    environment.globals |= {"OUTCOMES": OUTCOMES, "count_in_words": _count_in_words}
    return environment.get_template("scorecard.html.j2").module


def _verdict(claim: Claim) -> str:
    """Return the JSON key `verdict`, which the manual defines."""
    if claim.stand_in:
        return "stand-in"
    return {None: "new", "agrees": "reproduced"}.get(claim.outcome, "differs")


def _whose_settings(claim: Claim) -> str:
    if claim.stand_in:
        return "our stand-in"
    return "source's settings" if claim.outcome else ""


def _count_in_words(outcome: str, count: int) -> str:
    return f"{count} {outcome if count == 1 else _PLURALS.get(outcome, outcome)}"
