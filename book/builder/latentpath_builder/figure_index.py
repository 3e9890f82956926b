"""The index of the sources' figures and tables, from `book/sources.yml`.

That file has an entry for each chapter, with a `title`, any `note`, and its `items` in the source's
order. Each of those has the `item`, what it `shows`, and one of:

- nothing more, if a result of the chapter has that name;
- `result`, the name of the result that stands for it;
- `missing`, why we have none, or how ours falls short.

Its verdict counts the claims about that item.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from latentpath.book.claims import Claim
from latentpath.book.session import BookError
from latentpath_builder.contents import read_yaml
from latentpath_builder.results import Result
from latentpath_builder.scorecard import macros

_MARKER = "<!-- figures -->"


def insert_index(
    text: str,
    root: Path,
    claims: list[Claim],
    results: Mapping[str, Sequence[tuple[Result, str | None]]],
) -> str:
    """Fill in the marker `<!-- figures -->` in a page of prose.

    Args:
        text: the page's Markdown.
        root: the book's folder.
        claims: those of the whole book.
        results: by chapter, each with the name of any thumbnail. One that was not built is absent.
    """
    if _MARKER not in text:
        return text
    sections = []
    for paper, source in read_yaml(root / "book/sources.yml").items():
        if paper in results:
            own = [claim for claim in claims if claim.paper == paper and claim.outcome]
            entries = [_entry(paper, row, own, results[paper]) for row in source["items"]]
            note = source.get("note", "").strip()
            sections.append(f"## {source['title']}\n\n{note}\n\n{macros().index(entries, paper)}")
    return text.replace(_MARKER, "\n\n".join(sections))


def _entry(
    paper: str,
    row: dict[str, str],
    claims: list[Claim],
    results: Sequence[tuple[Result, str | None]],
) -> dict[str, Any]:
    name = row.get("result", row["item"])
    result, thumbnail = next((pair for pair in results if pair[0].item == name), (None, None))
    if result is None and "missing" not in row:
        raise BookError(f"book/sources.yml lists “{name}”, but no page of {paper} shows it.")
    tests = [claim for claim in claims if claim.item == row["item"]]
    return {"missing": ""} | row | {"result": result, "thumbnail": thumbnail, "tests": tests}
