"""The notebooks that a reader gets, and the folder that holds them."""

import json
import posixpath
import re
import socket
from pathlib import Path

import nbformat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from latentpath.cli import main
from latentpath.errors import InputError
from latentpath_builder.hosting import Repository, find_repository
from latentpath_builder.lab.notebook import notebooks_from_sources
from latentpath_builder.lab.workspace import update_workspace
from latentpath_builder.scripts import LISTING_TAG

ROOT = Path(__file__).parents[2]
RAW = re.compile(r"\{[\w:-]+\}`|^(:::|```\{|: )|\{\{ |<!--|^\$\$ \(", re.MULTILINE)


@pytest.fixture(scope="module")
def files():
    return notebooks_from_sources(ROOT)


def prose(content):
    """What a reader sees before running anything."""
    notebook, parts = nbformat.reads(content.decode(), as_version=4), []
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if LISTING_TAG in cell.metadata.get("tags", []):
            continue
        shown = [output.data["text/markdown"] for output in cell.get("outputs", [])]
        parts += [cell.source] if cell.cell_type == "markdown" else shown
    return "\n\n".join(parts)


def test_every_page_reads_with_no_raw_role_missing_number_or_dead_link(files):
    pages = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
    assert set(files) == {f"{page}.ipynb" for page in pages}
    for name, content in files.items():
        text = re.sub(r"(?<![`}])`[^`\n]+`(?!`)", "", prose(content))
        assert not RAW.search(text), name
        assert "Run the rest of the page" not in text, name
        for link in re.findall(r'(?:\]\(|<a href=")(?!\w+:|#)([^)"]+)', text):
            assert posixpath.normpath(f"{posixpath.dirname(name)}/{link}") in files, (name, link)


def test_roles_read_as_they_do_in_the_site(files):
    model = prose(files["notebooks/leverage/model.ipynb"])
    assert r"[Bretó \[2014\]](../../book/bibliography.ipynb)" in model
    assert "\\tag{1}" in model
    assert "but\n(1) moves" in model
    assert r"\[Ionides *et al.*, 2015\]" in prose(files["notebooks/leverage/lecture.ipynb"])
    assert "> **Note**\n>\n> We had only" in prose(files["notebooks/ums/mixture.ipynb"])
    assert re.search(r"there is −39\d\d\.\d\d,", prose(files["notebooks/leverage/maximum.ipynb"]))


def test_a_page_ends_with_the_modules_that_it_imports(files):
    for source in ROOT.glob("notebooks/*/*.py"):
        name = source.relative_to(ROOT).with_suffix(".ipynb").as_posix()
        last_cell = "".join(json.loads(files[name])["cells"][-1]["source"])
        modules = re.findall("<summary>(.*)</summary>", last_cell)
        assert bool(modules) == ("from latentpath.chapters" in source.read_text("utf-8")), name
        for module in modules:
            assert (ROOT / "notebooks" / module).read_text("utf-8") in last_cell


def test_the_same_sources_give_the_same_bytes(files):
    assert notebooks_from_sources(ROOT) == files


@given(st.lists(st.sampled_from(["edit", "upgrade", "run", "delete", "edit new", "forget"])))
def test_nothing_of_a_readers_is_ever_lost(tmp_path_factory, steps):
    folder, version, theirs = tmp_path_factory.mktemp("lab"), 0, {}
    page = folder / "page.ipynb"
    update_workspace(folder, {page.name: b"book 0"})
    for number, step in enumerate([*steps, "run"]):
        if step.startswith("edit"):
            file = page.with_stem("page-new") if "new" in step else page
            theirs[file] = b"mine %d" % number
            file.write_bytes(theirs[file])
        elif step == "delete":
            page.unlink(missing_ok=True)
            theirs.pop(page, None)
        elif step == "forget":
            (folder / ".latentpath-lab.json").write_text("damaged")
        else:
            version += step == "upgrade"
            update_workspace(folder, {page.name: b"book %d" % version})
            if step == "upgrade":
                assert b"book %d" % version in [file.read_bytes() for file in folder.glob("page*")]
        assert {file: file.read_bytes() for file in theirs} == theirs


def test_an_untouched_page_is_replaced_and_an_edited_one_is_reported_once(tmp_path):
    update_workspace(tmp_path, {"a.ipynb": b"1", "b.ipynb": b"1"})
    (tmp_path / "b.ipynb").write_text("mine")
    assert update_workspace(tmp_path, {"a.ipynb": b"1", "b.ipynb": b"1"}) == []
    (message,) = update_workspace(tmp_path, {"a.ipynb": b"2", "b.ipynb": b"2"})
    assert "b-new.ipynb" in message
    assert update_workspace(tmp_path, {"a.ipynb": b"2", "b.ipynb": b"2"}) == []
    contents = {file.name: file.read_text() for file in tmp_path.glob("*.ipynb")}
    assert contents == {"a.ipynb": "2", "b.ipynb": "mine", "b-new.ipynb": "2"}


def test_a_link_or_a_folder_in_a_pages_place_stays(tmp_path):
    (tmp_path / "a.ipynb").symlink_to(tmp_path / "absent")
    (tmp_path / "b.ipynb").mkdir()
    assert len(update_workspace(tmp_path, {"a.ipynb": b"1", "b.ipynb": b"1"})) == 2
    assert (tmp_path / "a.ipynb").is_symlink()
    contents = {file.name for file in tmp_path.glob("[ab]*") if file.is_file()}
    assert contents == {"a-new.ipynb", "b-new.ipynb"}


def test_a_later_folder_and_an_unknown_chapter_are_refused(tmp_path, capsys):
    (tmp_path / ".latentpath-lab.json").write_text(json.dumps({"format": 2, "written": {}}))
    with pytest.raises(InputError, match="Upgrade"):
        update_workspace(tmp_path, {"a.ipynb": b""})
    assert main(["lab", "levrage", "--folder", str(tmp_path)]) == 2
    assert "leverage" in capsys.readouterr().err


def test_a_port_in_use_is_refused(tmp_path):
    from latentpath_builder.lab.server import serve

    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="free"):
        serve(ROOT, tmp_path, "a.ipynb", taken.getsockname()[1], False, print)


@pytest.mark.parametrize(
    ("address", "site"),
    [
        ("https://github.com/Some-One/book.git", "https://some-one.github.io/book/"),
        ("https://github.com/one/one.github.io/", "https://one.github.io/"),
    ],
)
def test_the_books_address_follows_from_the_repositorys(tmp_path, address, site):
    (tmp_path / "_config.yml").write_text(f"repository: {{url: '{address}'}}")
    assert find_repository(tmp_path).site == site
    (tmp_path / "_config.yml").write_text("repository: {url: 'https://example.org/a/b'}")
    with pytest.raises(InputError, match="only from GitHub"):
        find_repository(tmp_path)


@pytest.mark.parametrize("installed", [True, False])
def test_a_hosted_notebook_installs_only_what_is_absent(monkeypatch, installed):
    from IPython.core.inputtransformer2 import TransformerManager

    monkeypatch.setenv("GITHUB_SHA", "abc")
    code, ran = TransformerManager().transform_cell(Repository("a", "b").install_cell()), []
    shell = type("Shell", (), {"run_line_magic": staticmethod(lambda *words: ran.append(words))})
    with monkeypatch.context() as patch:
        patch.setattr("importlib.util.find_spec", lambda _: installed or None)
        patch.setattr("shutil.which", lambda name: name == "nvidia-smi")
        exec(code, names := {"get_ipython": shell})
    assert names.get("plugin") == (None if installed else "jax[cuda12]")
    wanted = 'install --quiet "latentpath[notebooks] @ git+https://github.com/a/b@abc" "{plugin}"'
    assert ran == ([] if installed else [("pip", wanted)])


def test_your_own_data_finds_a_file_in_the_folder_where_the_lab_started(tmp_path, monkeypatch):
    script = Path(__file__).parents[2] / "notebooks/yours/data.py"
    settings, set_up = script.read_text(encoding="utf-8").split("\n# %%")[1:3]
    (tmp_path / "prices.csv").touch()
    monkeypatch.setenv("LATENTPATH_LAB", str(tmp_path))
    monkeypatch.setattr("latentpath.book.Page", lambda *_: None)
    exec(f"#{settings}\nfile = 'prices.csv'\n#{set_up}", names := {})
    assert names["file"] == tmp_path / "prices.csv"
