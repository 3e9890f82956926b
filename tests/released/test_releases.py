"""Programs and files from each release still work. Each folder here was written by that commit."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import latentpath as lp
from latentpath.book.fingerprint import plain
from latentpath.cli import main
from latentpath_builder.stored_claims import stored_claims
from tests.released import interface, stored

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
FITS = sorted(path for path in Path(__file__).parent.glob("*/*.npz") if path.stem != "networks")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def breaks(old, new):
    """The old arguments that no longer work, and the new ones that an old call lacks."""

    def parse(text):
        words = [word for word in text.split(", ") if word not in ("", "/")]
        end = next((n for n, word in enumerate(words) if word[0] == "*"), len(words))
        optional = {w.rstrip("="): w[-1] == "=" or w[0] == "*" for w in words if w != "*"}
        return list(optional)[:end], optional

    (old_order, old_optional), (new_order, new_optional) = parse(old), parse(new)
    moved = [name for n, name in enumerate(old_order) if new_order[n : n + 1] != [name]]
    lost = [name for name in old_optional if name not in new_optional]
    needed = [n for n, free in new_optional.items() if not free and old_optional.get(n, True)]
    return sorted({*moved, *lost, *needed})


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a, b=, c=, *, d=, e=", []),
        ("a, b=, c=", []),
        ("b, a, *, c=", ["a", "b"]),
        ("a, *, b=, c=", ["b"]),
        ("a, b=", ["c"]),
        ("a, b=, *, c=, d", ["d"]),
    ],
)
def test_a_break_is_seen(new, broken):
    assert breaks("a, b=, *, c=", new) == broken


def test_every_name_and_argument_is_still_there(release):
    old, now = read(release / "interface.json")["names"], {}
    for name in old:
        if "." not in name.partition(":")[2]:
            now |= interface.describe(name)
    assert [name for name in old if name not in now] == []
    broken = {name: breaks(old[name], now[name]) for name in old if old[name] is not None}
    assert {name: arguments for name, arguments in broken.items() if arguments} == {}


def test_every_command_and_flag_is_still_there(release):
    now = interface.flags()
    for command, flags in read(release / "interface.json")["flags"].items():
        assert set(flags) <= set(now[command])


@pytest.mark.parametrize("file", FITS, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_a_saved_fit_opens_whole(file):
    fit, then = lp.Fit.load(file), read(file.with_name("answers.json"))[file.stem]
    now = stored.fit_answers(fit)
    assert {key: now["summary"][key] for key in then["summary"]} == then["summary"]
    assert now["states"] == pytest.approx(then["states"], 1e-5)
    assert now["draws"] == pytest.approx(then["draws"])
    assert fit.states.index.equals(stored.series().index)


@pytest.mark.filterwarnings("ignore::latentpath.errors.LatentpathWarning")  # hardly trained
def test_saved_networks_open_whole_and_give_the_same_answers(release, tmp_path):
    networks = lp.gengibbs.load(release / "networks.npz")
    then = read(release / "answers.json")["networks"]
    assert stored.network_answers(networks) == pytest.approx(then, abs=1e-4)
    assert (networks.free, networks.length) == (("mu", "phi", "sigma"), 120)
    networks.save(tmp_path / "again.npz")
    with np.load(release / "networks.npz") as old, np.load(tmp_path / "again.npz") as new:
        for name in set(old) - {"about"}:
            np.testing.assert_array_equal(new[name], old[name], name)


def test_a_chapter_and_its_records_and_claims_still_build(release, tmp_path, monkeypatch, capsys):
    stored.lay_out_book(tmp_path)
    records = shutil.copytree(release / "records", tmp_path / "data/results/old")
    monkeypatch.chdir(tmp_path)
    outcomes = ["agrees", "disagrees", "agrees", "disagrees", "disagrees", None]
    migrated = stored_claims(tmp_path, "old")
    assert [claim.outcome for claim in migrated] == outcomes
    assert {claim.why for claim in migrated if claim.outcome == "disagrees"} == {"A reason."}
    assert main(["scorecard", "--json"]) == 0
    rows = zip(
        json.loads(capsys.readouterr().out), read(records / "claims.json")["claims"], strict=True
    )
    for now, then in rows:
        assert all(now[key] == then[key] for key in now.keys() & then.keys())

    assert main(["book", "--update"]) == 0
    unwitnessed = "witness" not in read(release / "records/squares.json")
    assert ("squares: verified" in capsys.readouterr().out) == unwitnessed
    assert [claim.outcome for claim in stored_claims(tmp_path, "old")] == outcomes
    assert (
        read(records / "squares.json").items()
        >= {
            key: value
            for key, value in read(release / "records/squares.json").items()
            if key != "format"
        }.items()
    )
    assert "witness" in read(records / "squares.json")


def test_a_grid_in_a_record_is_described_as_the_first_release_did():
    fields = {"lower": -1.0, "upper": 1.0, "nodes": 8, "held": [], "log_space": False}
    assert plain(lp.rqi.Grid(-1.0, 1.0, 8))[1] == fields
    assert plain(lp.rqi.Grid(0.0, 1.0, 2, finite=True))[1]["finite"]
