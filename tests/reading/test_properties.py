"""What must hold of any file."""

import contextlib
import gzip
import io
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import latentpath as lp
from latentpath.reading.files import limits

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)
SEEDS = st.integers(0, 2**32 - 1)
# The names of the columns of dates, how they are written, and the step between rows.
CALENDARS = [
    (["WHEN"], "%Y-%m-%d %H:%M", "29h"),
    (["WHEN"], "%d/%m/%Y %H:%M:%S", "29h"),
    (["WHEN"], "%m/%d/%y %I:%M %p", "29h"),
    (["WHEN"], "%d-%b-%Y %H:%M", "29h"),
    (["WHEN"], "%Y%m%d %H%M%S", "29h"),
    (["WHEN"], "%Y-%m-%d 00:00:00+09:00", "B"),
    (["WHEN"], "%Y%m", "MS"),
    (["Year"], "%Y", "YS"),
    (["Year", "Month"], "%Y~%b", "MS"),
    (["Day", "Month", "Year"], "%d~%m~%Y", "B"),
    (["Date", "Hour", "Minute", "Second"], "%Y%m%d~%H~%M~%S", "1234s"),
]
DIALECTS = st.fixed_dictionaries(
    {
        "calendar": st.sampled_from(CALENDARS),
        "marks": st.sampled_from([",.,", ";,.", "\t,\u00a0", "|.'", "\t.,"]),
        "grouped": st.booleans(),
        "language": st.sampled_from(
            [("Größe", page) for page in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")]
            + [("收盘", "gbk"), ("終値", "cp932"), ("종가", "cp949")]
        ),
        "ending": st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
        "top": st.sampled_from(["", "# 3 notes\n", "Export of 2024\n\n"]),
        "bottom": st.sampled_from(["", "Source: us, and others\n", "\nTotals\nA~B\n1~2\n3~4\n"]),
        "sign": st.sampled_from(["{}", "${}", "{} EUR"]),
        "gap": st.sampled_from(["", "NA", "-999999"]),
        "stacked": st.booleans(),
    }
)


def written(seed, dialect, order=np.s_[:]):
    """A random series, a file of it in the dialect, and the options that the file needs."""
    random, (names, form, step) = np.random.default_rng(seed), dialect["calendar"]
    (separator, decimal, thousands), (name, encoding) = dialect["marks"], dialect["language"]
    dates = pd.date_range("2019-12-25", periods=30, freq=step)
    y = pd.Series(random.integers(-(10**6), 10**6, 30) / 100, dates, name=name)
    y.iloc[random.integers(30, size=2)] = np.nan
    digits = str.maketrans({".": decimal, ",": thousands if dialect["grouped"] else None})
    cells = y.map(lambda value: dialect["sign"].format(f"{value:,.2f}".translate(digits)))
    table = pd.DataFrame([date.split("~") for date in dates.strftime(form)], columns=names)
    table[name] = cells.mask(y.isna(), dialect["gap"]).to_numpy()
    table = table.iloc[order]
    options = {"kind": "values"}
    if dialect["stacked"]:
        table = pd.concat([table.assign(Site="a", **{name: "1"}), table.assign(Site="b")])
        options["where"] = "Site=b"
    body = table.to_csv(sep=separator, index=False, lineterminator=dialect["ending"])
    text = dialect["top"] + body + dialect["bottom"].replace("~", separator)
    if encoding in ("gbk", "cp932", "cp949"):
        text = text.replace("\u00a0", " ")
    return y, text.encode(encoding), options


@settings(SEEDED, max_examples=80)
@given(SEEDS, DIALECTS, st.sampled_from([np.s_[:], np.s_[::-1]]) | st.permutations(range(30)))
def test_any_dialect_in_any_order_of_rows_reads_back_equal(read, seed, dialect, order):
    y, payload, options = written(seed, dialect, order)
    found = read(payload, **options)
    np.testing.assert_array_equal(found, y)
    assert (found.name, list(found.index)) == (y.name, list(y.index))


ZONES = ["UTC", "Europe/London", "America/Sao_Paulo", "Asia/Kolkata", "Pacific/Auckland"]


@settings(SEEDED, max_examples=30)
@given(SEEDS, st.sampled_from(ZONES), st.sampled_from(["csv", "parquet"]), st.booleans())
def test_the_time_zone_changes_neither_returns_nor_dates(read, seed, zone, form, daily):
    random = np.random.default_rng(seed)
    start = pd.Timestamp("2021-01-01") + pd.Timedelta(days=random.integers(365))
    if daily:
        dates = pd.bdate_range(start, periods=200)
        local = dates.tz_localize(zone)
    else:
        dates = pd.date_range(start, periods=200, freq="7h", tz="UTC")
        local = dates.tz_convert(zone)
    moves = random.normal(size=200)
    prices = pd.DataFrame({"Close": np.exp(moves.cumsum() / 100)}, local)
    getattr(prices, f"to_{form}")(file := io.BytesIO())
    y = read(file.getvalue())
    np.testing.assert_allclose(y, moves[1:] - moves[1:].mean(), atol=1e-9)
    assert list(y.index) == list(dates[1:])


def test_a_fit_is_the_same_in_any_order_of_rows_and_any_zone(read, returns):
    model = lp.models.StochasticVolatility()
    expected = lp.fit(model, returns).to_dict()
    for seed, zone in enumerate(ZONES[2:]):
        local = returns.rename("ret").tz_localize(zone)
        shuffled = read(local.sample(frac=1, random_state=seed).to_csv())
        assert lp.fit(model, shuffled).to_dict() == lp.fit(model, local).to_dict() == expected


def assert_a_series_or_one_line(read, payload):
    try:
        y = read(payload)
    except lp.InputError as error:
        assert len(str(error).splitlines()) == 1
        assert "series.csv" in str(error)
    else:
        assert len(y) > 0
        assert not np.isinf(y).any()


def samples():
    table = pd.DataFrame({"Close": 50.5 + np.arange(20)}, pd.bdate_range("2021", periods=20))
    table.to_excel(workbook := io.BytesIO())
    texts = [path.read_bytes()[:900] for path in sorted(Path(__file__).parent.glob("cases/*"))]
    return [*texts, gzip.compress(texts[0], mtime=0), table.to_parquet(), workbook.getvalue()]


SAMPLES = samples()
STARTS = [b"", b"\x1f\x8b\x08", b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\xff\xfe"]
PIECES = [*',;\t "#-.%\n\n\n', "1", "25", "2021", "-999", "1e400", "2021-01-04", "9:30", "Jan", "é"]


@pytest.mark.filterwarnings("error")
@settings(SEEDED, max_examples=100)
@given(
    st.tuples(st.sampled_from(STARTS), st.binary(max_size=200)).map(b"".join)
    | st.lists(st.sampled_from(PIECES), min_size=5, max_size=80).map("".join)
)
def test_random_bytes_give_a_series_or_one_line(read, payload):
    assert_a_series_or_one_line(read, payload)


@pytest.mark.filterwarnings("error")
@settings(SEEDED, max_examples=100)
@given(st.integers(0, len(SAMPLES) - 1), SEEDS, st.booleans())
def test_a_cut_or_damaged_file_gives_a_series_or_one_line(read, sample, seed, cut):
    payload, random = bytearray(SAMPLES[sample]), np.random.default_rng(seed)
    place = random.integers(len(payload))
    payload[place : None if cut else place + 1] = b"" if cut else random.bytes(1)
    assert_a_series_or_one_line(read, bytes(payload))


@contextlib.contextmanager
def memory_under(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("line", [b"1\n", b"1"], ids=["rows", "bytes"])
def test_a_gzip_past_the_limit_is_refused_in_little_memory(read, monkeypatch, line):
    monkeypatch.setattr(limits, "MAX_BYTES", 2 * 10**8)
    payload = gzip.compress(line * 10**7) * 30  # whose trailer gives only the last member's size
    with memory_under(10**8), pytest.raises(lp.InputError, match="size limit"):
        read(payload)


def test_a_gzip_that_states_its_size_is_refused_unread(read, monkeypatch):
    payload = gzip.compress(b"1.5\n" * 10**4)
    monkeypatch.setattr(limits, "MAX_BYTES", 10**4)
    monkeypatch.setattr(zlib, "_ZlibDecompressor", None, raising=False)
    monkeypatch.setattr(zlib, "decompressobj", None)
    with pytest.raises(lp.InputError, match="size limit"):
        read(payload)


def test_a_gzip_is_given_up_once_it_passes_the_size_that_it_states(read, monkeypatch):
    monkeypatch.setattr(limits, "_ALWAYS_UNPACKED_BYTES", 100)
    monkeypatch.setattr(limits, "_CHUNK_BYTES", 64)
    whole = gzip.compress(b"1.5\n-2\n" * 500)
    assert len(read(whole)) == 1000
    assert len(read(whole + gzip.compress(b"3\n"))) == 1001
    with pytest.raises(lp.InputError, match="size limit"):
        read(whole[:-4] + (200).to_bytes(4, "little"))  # as if 2^32 had been taken off
