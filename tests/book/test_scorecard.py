"""The scorecard leaves out no figure or table of a full text, and no claim of an abstract."""

import re
import shutil
from pathlib import Path

import pytest

from latentpath.book.claims import NO_REASON, Claim
from latentpath_builder.contents import chapter_titles, find_chapters
from latentpath_builder.scorecard import insert_claims, totals
from latentpath_builder.stored_claims import stored_claims
from tests.released.stored import lay_out_book

ROOT = Path(__file__).parents[2]
CHAPTERS = find_chapters(ROOT)

# The lecture numbers nothing, so its figures go by the sections that hold them.
ITEMS = {
    "leverage": [
        "The S&P 500 data",
        "Autocorrelation",
        "Local search",
        "Global search",
        "Appendix",
    ],
    "rqi": [f"Figure {n}" for n in range(1, 4)],
    "sgld": [
        *(f"Figure {n}" for n in range(2, 6)),
        *(f"{kind} {n}" for kind in ("Table", "Theorem") for n in range(1, 4)),
        *(f"{kind} C.{n}" for kind in ("Figure", "Table") for n in range(1, 8)),
    ],
    "ums": [f"Abstract, claim {n}" for n in range(1, 6)],
    "gengibbs": [f"Abstract, claim {n}" for n in range(1, 5)],
    "classics": [
        "Pound and dollar, posterior",
        "Pound and dollar",
        "Nile",
        "Polio",
        "S&P 500",
        "Earthquakes",
        *(f"SVDNF, sv{parts}" for parts in ("", "-leverage", "-leverage-jumps")),
        *(
            f"ADMB, sv{noise}{leverage}"
            for noise in ("", "-t", "-skew-t")
            for leverage in ("", "-leverage")
        ),
    ],
}

NUMBERS = {
    "leverage": "-4020.5 -3959.7 -3973.7 -3983.4",
    "rqi": "-4.0 -0.5 85 99",
    "sgld": "53",
    "classics": "12928.99 13050.98 13072.4 2496.48 2530.48 -329.4603",
}


# No result could fail these, so the pages show them and the scorecard does not.
ILLUSTRATED = {
    "leverage": ["Demeaned return", "−3656.83", "0.61", "−5594.8", "8047.0", "7959.4"],
    "rqi": ["Figure 4.", "Figure 5."],
    "sgld": ["Figure 1."],
}


def judged(paper):
    return [claim for claim in stored_claims(ROOT, paper) if claim.outcome]


@pytest.mark.parametrize("paper", ITEMS)
def test_no_figure_table_or_claim_is_missing(paper):
    assert set(ITEMS[paper]) <= {claim.item for claim in judged(paper)}
    pages = "".join(p.read_text(encoding="utf-8") for p in ROOT.glob(f"notebooks/{paper}/**/*.py"))
    assert [text for text in ILLUSTRATED.get(paper, []) if text not in pages] == []


@pytest.mark.parametrize("paper", NUMBERS)
def test_no_key_published_number_is_missing(paper):
    assert set(NUMBERS[paper].split()) <= {str(claim.published) for claim in judged(paper)}


@pytest.mark.parametrize("paper", CHAPTERS)
def test_every_claim_can_fail_and_every_other_outcome_says_why(paper):
    for claim in stored_claims(ROOT, paper):
        assert claim.fails_if, claim.claim
        assert (claim.why not in ("", NO_REASON)) == (claim.outcome not in ("agrees", None))


def test_the_readme_has_the_scorecards_totals():
    tally = totals([claim for paper in CHAPTERS for claim in judged(paper)])
    assert tally in (ROOT / "README.md").read_text(encoding="utf-8")


def test_a_new_chapter_gets_its_title_from_the_contents_and_its_main_claims_listed(tmp_path):
    (tmp_path / "_toc.yml").write_text("""parts:
      - {caption: Old, chapters: [file: notebooks/old/page]}
      - {caption: New, chapters: [{file: book/a, sections: [file: notebooks/new/page]}]}
      - {caption: Both, chapters: [file: notebooks/one/page, file: notebooks/two/page]}""")
    titles = chapter_titles(tmp_path)
    assert titles == {"old": "Old", "new": "New"}
    claims = [
        Claim(paper, "Table 1", "<b>", 1, 1, "agrees", main=f"Main of {paper}")
        for paper in ("old", "new", "one")
    ]
    text = insert_claims("<!-- main claims: old -->\n\n<!-- main claims -->", claims, titles)
    listed = ["Main of old", "**New**", "Main of new", "**one**", "Main of one"]
    assert re.findall(r"Main of \w+|\*\*\w+\*\*", text) == listed
    assert "<b>" not in insert_claims("<!-- claims -->", claims, titles)


def test_a_claim_of_format_1_keeps_its_tolerance(tmp_path):
    lay_out_book(tmp_path)
    shutil.copytree(ROOT / "tests/released/9a75de8/records", tmp_path / "data/results/old")
    claims = stored_claims(tmp_path, "old")
    assert {claim.fails_if for claim in claims[:4]} == {"the two are more than 0.1 apart: rounding"}
    assert [claim.stand_in for claim in claims] == [False, False, True, True, False, False]
