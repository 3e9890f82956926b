"""`--out` and `report` replace our own output, and nothing else."""

import os
import shutil
from pathlib import Path

import pytest

import latentpath as lp
from latentpath.cli import main
from tests.support import contents_of, fill_folder

POINT = ["--set", "mu=0", "--set", "phi=0.98", "--set", "sigma=0.15"]
COMMANDS = {"states.csv": ["fit", *POINT], "comparison.csv": ["compare", "--models", "garch"]}
UNSTAMPED = Path(__file__).with_name("unstamped_reports.zip")  # version 0.1.0's, less its pictures
each_table = pytest.mark.parametrize("table", COMMANDS)


@pytest.fixture
def file(tmp_path, returns):
    returns[:200].rename("y").to_csv(tmp_path / "y.csv", index_label="date")
    return tmp_path / "y.csv"


def run(table, out, *files):
    return main([*COMMANDS[table], *map(str, files), "--out", str(out)])


def refusal(capsys, table, out, *files):
    """The one line, from a run that has changed nothing beside its last file."""
    capsys.readouterr()
    before = contents_of(files[-1].parent)
    assert run(table, out, *files) == 2
    assert contents_of(files[-1].parent) == before
    printed = capsys.readouterr()
    assert printed.out == ""
    (line,) = printed.err.splitlines()
    return line


@each_table
@pytest.mark.parametrize("of_report", [False, True])
def test_a_users_file_is_refused(file, tmp_path, capsys, table, of_report):
    name = "report.html" if of_report else table
    out = fill_folder(tmp_path / "out", {name: "time,mean,sd,lower,upper\n0,1,2,3,4\n"})
    assert f"{name}: that would replace" in refusal(capsys, table, out, file)


@each_table
def test_our_output_is_replaced_even_after_a_move_but_not_after_an_edit(
    file, tmp_path, returns, capsys, table
):
    assert run(table, fill_folder(tmp_path / "first", {"notes.txt": "mine"}), file) == 0
    before = contents_of(out := (tmp_path / "first").rename(tmp_path / "out"))
    returns[200:400].rename("y").to_csv(file, index_label="date")
    assert run(table, out, file) == 0
    after = contents_of(out)
    assert after.keys() == before.keys()
    assert {name for name in after if after[name] != before[name]} == {table, "report.html"}
    for name in (table, "report.html"):
        (out / name).write_bytes(after[name][:-1] + b" ")
        assert name in refusal(capsys, table, out, file)
        (out / name).write_bytes(after[name])


@pytest.mark.parametrize("order", [list(COMMANDS), list(COMMANDS)[::-1]], ids=["fit", "compare"])
def test_fit_and_compare_share_a_folder_and_both_stay_whole(file, tmp_path, capsys, order):
    out, (first, second) = tmp_path / "out", order
    assert run(first, out, file) == 0
    before, beside = contents_of(out), second.replace(".csv", ".html")
    for _ in range(2):
        assert run(second, out, file) == 0
        assert f"Wrote {out / beside} and {out / second}." in capsys.readouterr().out
    after = contents_of(out)
    assert after.keys() == {*before, second, beside}
    assert before.items() <= after.items()


def test_one_job_never_writes_over_anothers_input(file, tmp_path, capsys):
    """Even an input that is our own output, and would otherwise be replaced."""
    assert run("states.csv", tmp_path / "texas", file) == 0
    files = tmp_path / "texas/states.csv", file.rename(tmp_path / "texas.csv")
    assert "The output would replace" in refusal(capsys, "states.csv", tmp_path, *files)


def test_a_link_is_neither_replaced_nor_followed(file, tmp_path, capsys):
    (out := tmp_path / "out").mkdir()
    (out / "states.csv").symlink_to(tmp_path / "absent.csv")
    assert "it is a link" in refusal(capsys, "states.csv", out, file)


@each_table
@pytest.mark.parametrize("name", ["y.csv", "y.csv/out", "x" * 300, "a/" + "x" * 300], ids=len)
def test_a_folder_that_cannot_be_made_gets_one_line(file, tmp_path, capsys, table, name):
    assert "Cannot write" in refusal(capsys, table, tmp_path / name, file)
    assert list(tmp_path.iterdir()) == [file]


@each_table
def test_a_forbidden_folder_gets_one_line(file, tmp_path, capsys, monkeypatch, table):
    make = os.mkdir

    def forbidding(path, *arguments):  # no mode would stop root
        if Path(path).is_relative_to(tmp_path):
            raise PermissionError(13, "Permission denied")
        make(path, *arguments)

    monkeypatch.setattr(os, "mkdir", forbidding)
    assert "Permission denied" in refusal(capsys, table, tmp_path / "out", file)


@each_table
def test_output_with_no_checksums_is_replaced_unless_it_was_edited(file, tmp_path, capsys, table):
    shutil.unpack_archive(UNSTAMPED, tmp_path)
    out = tmp_path / COMMANDS[table][0]
    before = contents_of(out)
    os.utime(out / "report.html", (1000, 1000))
    os.utime(out / table, (1000, 1060))
    assert table in refusal(capsys, table, out, file)
    os.utime(out / table, (1000, 1000))
    assert run(table, out, file) == 0
    after = contents_of(out)
    assert after.keys() == before.keys()
    assert not after.items() & before.items()


def test_the_methods_refuse_as_the_commands_do(returns, tmp_path):
    model = lp.models.StochasticVolatility()
    before = contents_of(fill_folder(tmp_path, {"report.html": "mine"}))
    y = returns[:200]
    for result in (lp.fit(model, y, fixed=model.params), lp.compare(["garch"], y)):
        with pytest.raises(lp.InputError, match="did not write"):
            result.report(tmp_path)
    assert contents_of(tmp_path) == before
