"""The scorecard leaves out no figure or table of a full text, and no claim of an abstract."""

import json
from pathlib import Path

import pytest

ITEMS = {
    "rqi": [f"Figure {n}" for n in range(1, 6)],
    "sgld": [
        *(f"Figure {n}" for n in range(1, 6)),
        *(f"{kind} {n}" for kind in ("Table", "Theorem") for n in range(1, 4)),
        *(f"{kind} C.{n}" for kind in ("Figure", "Table") for n in range(1, 8)),
    ],
    "ums": [f"Abstract, claim {n}" for n in range(1, 6)],
    "gengibbs": [f"Abstract, claim {n}" for n in range(1, 5)],
}


@pytest.mark.parametrize("paper", ITEMS)
def test_nothing_is_missing(paper):
    stored = json.loads(
        (Path(__file__).parents[2] / "data/results" / paper / "claims.json").read_text()
    )
    judged = {claim["item"] for claim in stored["claims"] if claim["published"] is not None}
    assert set(ITEMS[paper]) <= judged
