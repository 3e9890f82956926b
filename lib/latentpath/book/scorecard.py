"""Every claim in the book, as a page, as text, and as a stored list for the command line.

Format 1 of `claims.json`: `format`, the `sources` hash of the chapter it came from, and `claims`.
"""

import dataclasses
import hashlib
import html
import json
from collections import Counter
from pathlib import Path
from typing import Any

from latentpath.book.claims import VERDICTS, Claim, as_words, badge
from latentpath.book.records import write_json

FORMAT = 1
_FILE = "claims.json"
TITLES = {
    "leverage": "Stochastic leverage and IF2",
    "rqi": "Quadrature and bands",
    "sgld": "Buffered gradients",
    "ums": "The mixture sampler",
    "gengibbs": "Generative filters",
}
_FIELDS = ("paper", "item", "claim", "published", "ours", "verdict")


def as_rows(claims: list[Claim]) -> list[dict[str, Any]]:
    return [{field: getattr(claim, field) for field in _FIELDS} for claim in claims]


def as_text(claims: list[Claim]) -> str:
    lines = [
        f"{c.verdict:11}{c.paper}, {c.item}: {c.claim}\n"
        f"{'':11}published: {as_words(c.published)}; ours: {as_words(c.ours)}"
        for c in claims
    ]
    return "\n".join([*lines, totals(claims)])


def as_markdown(claims: list[Claim]) -> str:
    """The tables of the scorecard page, which lies one folder below the site's root."""
    sections = [f"**{totals(claims)}**"]
    for paper in dict.fromkeys(claim.paper for claim in claims):
        rows = "\n".join(_row(claim) for claim in claims if claim.paper == paper)
        head = "".join(f"<th>{name}</th>" for name in ("Claim", "Published", "Ours", "Verdict"))
        sections.append(
            f'## {TITLES.get(paper, paper)}\n\n<div class="wide"><table class="table scorecard">\n'
            f"<thead><tr>{head}</tr></thead>\n{rows}\n</table></div>"
        )
    return "\n\n".join(sections) + "\n"


def store_claims(root: Path, paper: str, claims: list[Claim]) -> None:
    rows = [dataclasses.asdict(claim) for claim in claims]
    stored = {"format": FORMAT, "sources": _sources_hash(root, paper), "claims": rows}
    write_json(root / "data/results" / paper / _FILE, stored)


def stored_claims(root: Path, paper: str) -> list[Claim] | None:
    """None if the chapter's notebooks or records have changed since."""
    try:
        stored = json.loads((root / "data/results" / paper / _FILE).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    if (stored.get("format"), stored.get("sources")) != (FORMAT, _sources_hash(root, paper)):
        return None
    return [Claim(**row) for row in stored["claims"]]


def _sources_hash(root: Path, paper: str) -> str:
    records = (p for p in (root / "data/results" / paper).glob("[!.]*") if p.name != _FILE)
    paths = sorted([*(root / "notebooks" / paper).glob("*.py"), *filter(Path.is_file, records)])
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def totals(claims: list[Claim]) -> str:
    counts = Counter(claim.verdict for claim in claims)
    return f"{len(claims)} claims: " + ", ".join(f"{counts[v]} {v}" for v in VERDICTS) + "."


def _row(claim: Claim) -> str:
    link = f'<a href="../{claim.page}.html#{claim.anchor}">{html.escape(claim.item)}</a>'
    cells = [
        f"{link}: {html.escape(claim.claim)}",
        html.escape(as_words(claim.published)),
        html.escape(as_words(claim.ours)),
        badge(claim.verdict),
    ]
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
