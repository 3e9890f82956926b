"""A saved file opens whole or says that it is damaged, and replaces only one of its own kind."""

import numpy as np
import pytest

import latentpath as lp
from latentpath.runtime.archive import read_archive, write_archive
from tests.support import contents_of, fill_folder


def test_a_flipped_bit_or_cut_gives_the_same_content_or_is_damaged(tmp_path):
    path, arrays = tmp_path / "saved", {"y": np.arange(5.0), "draws/mu": np.ones((2, 3))}
    write_archive(path, "fit", 1, {"n": 5}, arrays)
    whole = path.read_bytes()
    number, size = int.from_bytes(whole), len(whole)
    flipped = [(number ^ 1 << bit).to_bytes(size) for bit in range(0, 8 * size, 5)]
    refused = 0
    for content in [*flipped, *(whole[:length] for length in range(0, size, 9))]:
        path.write_bytes(content)
        try:
            about, found = read_archive(path, "fit", 1)
        except lp.InputError as error:
            assert "is damaged" in str(error)
            refused += 1
        else:
            np.testing.assert_equal((about["n"], found), (5, arrays))
    assert refused > len(flipped) / 2  # other bits are in fields that nothing reads, such as dates


def test_saving_replaces_only_a_saved_fit(returns, tmp_path):
    model = lp.models.StochasticVolatility()
    first, second = (lp.fit(model, returns[:n], fixed=model.params) for n in (200, 100))
    fill_folder(tmp_path, {"prices.csv": "1\n2\n", "folder/file": "mine"})
    np.savez(tmp_path / "arrays.npz", y=returns)
    write_archive(tmp_path / "networks.npz", "set of networks", 1, {}, {})
    before = contents_of(tmp_path)
    for name in ("prices.csv", "arrays.npz", "networks.npz", "folder", "prices.csv/a", "x" * 300):
        with pytest.raises(lp.InputError, match="Cannot write"):
            first.save(tmp_path / name)
    assert contents_of(tmp_path) == before

    (tmp_path / "fit.npz").touch()  # as `tempfile` leaves it
    first.save(tmp_path / "fit.npz")
    second.save(tmp_path / "fit.npz")
    assert lp.Fit.load(tmp_path / "fit.npz").n == 100


@pytest.mark.parametrize(
    ("name", "message"), [("mine.csv", "not a saved set"), ("mine.csv/networks", "Cannot write")]
)
def test_a_bad_place_for_networks_is_refused_before_training(
    returns, tmp_path, monkeypatch, name, message
):
    monkeypatch.setattr("latentpath.gengibbs.training.train_for_rounds", None)
    before = contents_of(fill_folder(tmp_path, {"mine.csv": "1\n2\n"}))
    with pytest.raises(lp.InputError, match=message):
        lp.fit(lp.model_named("sv"), returns, method="gengibbs", networks=tmp_path / name)
    assert contents_of(tmp_path) == before
