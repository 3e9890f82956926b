import hashlib
import http.server
import threading

import pytest

import latentpath as lp
from latentpath.cli import main
from latentpath.datasets import registry

BODY = b'"","x"\n' + b'"1",0.5\n' * 2000


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        behaviour = self.path.split("/")[1]
        self.send_response(404 if behaviour == "gone" else 200)
        if behaviour != "cut-unannounced":
            self.send_header("Content-Length", str(len(BODY)))
        self.end_headers()
        bodies = {"good": BODY, "wrong": BODY.replace(b"5", b"6")}
        self.wfile.write(bodies.get(behaviour, BODY[:1000]))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server, and a registry whose only entry points at it."""
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.address = 0, f"http://127.0.0.1:{server.server_port}"
        url, digest = f"{server.address}/good/r.csv", hashlib.sha256(BODY).hexdigest()
        only = registry.Entry("sp500-returns", "r.csv", "Made up", "Nobody", url, digest)
        monkeypatch.setattr(registry, "entries", lambda: {only.name: only})
        monkeypatch.setenv("LATENTPATH_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("LATENTPATH_DATA_MIRROR", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_fetch_downloads_once_and_load_never_does(server, capsys):
    with pytest.raises(lp.InputError, match="latentpath data fetch sp500-returns"):
        lp.datasets.load("sp500-returns")
    assert main(["data"]) == 0
    assert "absent" in capsys.readouterr().out
    assert main(["data", "fetch"]) == main(["data", "fetch", "sp500-returns"]) == 0
    assert main(["data", "list"]) == 0
    assert "present" in capsys.readouterr().out
    assert server.requests == 1
    assert lp.datasets.load("sp500-returns").tolist() == [0.5] * 2000


@pytest.mark.parametrize(
    ("behaviour", "message"),
    [
        ("wrong", "checksum"),
        ("cut", "Could not fetch"),
        ("cut-unannounced", "checksum"),
        ("gone", "Could not fetch"),
    ],
)
def test_a_bad_download_leaves_no_file(server, tmp_path, monkeypatch, capsys, behaviour, message):
    monkeypatch.setenv("LATENTPATH_DATA_MIRROR", f"{server.address}/{behaviour}")
    assert main(["data", "fetch", "sp500-returns"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert list(tmp_path.iterdir()) == []


def test_an_altered_file_is_neither_read_nor_overwritten(server, tmp_path):
    (tmp_path / "r.csv").write_text("mine")
    for action in (lp.datasets.load, lp.datasets.fetch):
        with pytest.raises(lp.InputError, match="does not match its checksum"):
            action("sp500-returns")
    assert (tmp_path / "r.csv").read_text() == "mine"


def test_a_link_to_an_absent_disk_is_not_written_through(server, tmp_path):
    (tmp_path / "r.csv").symlink_to(tmp_path / "absent")
    with pytest.raises(lp.InputError, match="Move it away"):
        lp.datasets.fetch("sp500-returns")
    assert (tmp_path / "r.csv").is_symlink()
    assert server.requests == 0


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("sp500-returns", 2769),
        ("eurusd", 349_126),
        ("ibm-durations", 3534),
        ("trade-durations", 34_767),
        ("polio", 168),
        ("boat-race", 183),
        ("van-drivers", 192),
    ],
)
def test_the_real_files_load(name, length):
    if registry.entry(name).status != "present":
        pytest.skip(f"needs `latentpath data fetch {name}`")
    assert len(lp.datasets.load(name)) == length


@pytest.mark.parametrize(
    ("name", "length", "first", "last"),
    [
        ("spy-open-close", 1662, "2002-01-02", "2008-08-29"),
        ("spy-realized-kernel", 1662, "2002-01-02", "2008-08-29"),
        ("earthquakes", 107, "1900-01-01", "2006-01-01"),
    ],
)
def test_r_time_series_keep_their_dates(real, name, length, first, last):
    dates = real(name).index.strftime("%Y-%m-%d")
    assert (len(dates), dates[0], dates[-1]) == (length, first, last)


def test_the_realized_kernel_has_the_scale_that_the_registry_states(real):
    squares, variances = (100 * real("spy-open-close")) ** 2, 100 * real("spy-realized-kernel")
    calm = variances < variances.median()
    for days in (calm, ~calm):  # were it a standard deviation, the two ratios would be far apart
        assert (squares / variances)[days].mean() == pytest.approx(1, abs=0.25)
