"""A build replaces and deletes only what an earlier build wrote."""

import os

import pytest

from latentpath.errors import InputError
from latentpath_builder.site_folders import (
    CONFIG_FILES,
    check_destination,
    empty_staging_folder,
    publish,
)
from tests.support import contents_of, fill_folder


@pytest.fixture
def site(tmp_path):
    publish(fill_folder(tmp_path / "first", {"index.html": "1", "a/old.html": "1"}), tmp_path / "s")
    return tmp_path / "s"


@pytest.fixture
def rebuilt(tmp_path):
    return fill_folder(tmp_path / "second", {"index.html": "2", "b/new.html": "2"})


def pages(folder):
    return {name: text for name, text in contents_of(folder).items() if name[0] != "."}


def test_our_pages_are_replaced_and_a_users_file_stays(site, rebuilt):
    fill_folder(site, {"CNAME": "mine", "a/notes.txt": "mine"})
    check_destination(site)
    publish(rebuilt, site)
    assert pages(site) == contents_of(rebuilt) | {"CNAME": b"mine", "a/notes.txt": b"mine"}


@pytest.mark.parametrize("name", ["index.html", "a/old.html", "b/new.html", "b"])
def test_an_edited_page_or_a_file_in_a_pages_way_is_refused(site, rebuilt, name):
    before = contents_of(fill_folder(site, {name: "mine"}))
    with pytest.raises(InputError, match="did not write"):
        publish(rebuilt, site)
    assert contents_of(site) == before


def test_nothing_is_written_or_deleted_outside_the_site(site, rebuilt, tmp_path):
    outside = fill_folder(tmp_path / "outside", {"mine.txt": "mine"})
    with (site / ".latentpath-site").open("a") as manifest:
        manifest.write(f"../outside/mine.txt\n{outside / 'mine.txt'}\n")
    (site / "b").symlink_to(outside)
    with pytest.raises(InputError, match="link"):
        publish(rebuilt, site)
    (site / "b").unlink()
    publish(rebuilt, site)
    assert contents_of(outside) == {"mine.txt": b"mine"}


def test_a_site_whose_list_has_no_checksums_is_replaced_unless_it_was_edited(tmp_path, rebuilt):
    listed = {"index.html": "1", "old.html": "1", ".latentpath-site": "index.html\nold.html"}
    site = fill_folder(tmp_path / "site", listed)
    for name in listed:
        os.utime(site / name, (1000, 2000 if name == "old.html" else 1000))
    with pytest.raises(InputError, match=r"old\.html"):
        check_destination(site)
    os.utime(site / "old.html", (1000, 1000))
    publish(rebuilt, site)
    assert pages(site) == contents_of(rebuilt)


@pytest.mark.parametrize("ending", [InputError, KeyboardInterrupt])
def test_the_staging_folder_of_a_build_that_stopped_is_emptied(tmp_path, ending):
    with pytest.raises(ending), empty_staging_folder(tmp_path):
        fill_folder(tmp_path, dict.fromkeys([*CONFIG_FILES, "a/page.ipynb"], "ours"))
        raise ending
    with empty_staging_folder(tmp_path):
        assert contents_of(tmp_path) == {}


@pytest.mark.parametrize("built", [False, True])
@pytest.mark.parametrize("name", ["notes.txt", "a/page.ipynb"])
def test_a_staging_folder_with_a_users_work_is_not_emptied(tmp_path, name, built):
    if built:
        with empty_staging_folder(tmp_path):
            fill_folder(tmp_path, dict.fromkeys([*CONFIG_FILES, "a/page.ipynb"], "ours"))
    before = contents_of(fill_folder(tmp_path, {name: "mine"}))
    with pytest.raises(InputError, match=r"ove (it|them) away"), empty_staging_folder(tmp_path):
        pass
    assert contents_of(tmp_path) == before
