import gzip
import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import latentpath as lp
from latentpath.reading.files import limits

PRICES = pd.Series(
    [1000.5, 1100.25, 990.0], pd.to_datetime(["2020-01-02", "2020-01-03", "2020-01-17"])
)
RISE = 100 * np.diff(np.log(PRICES))
FILES = {
    "plain": "Date,Close\n2020-01-02,1000.5\n2020-01-03,1100.25\n2020-01-17,990\n",
    "yahoo": "Date,Open,High,Low,Close,Adj Close,Volume\n2020-01-02,1,2,1,2,1000.5,7\n"
    "2020-01-03,1,3,1,3,1100.25,9\n2020-01-06,null,null,null,null,null,null\n"
    "2020-01-17,2,4,2,4,990,8\n",
    "yfinance": "Price,Close,High,Volume\nTicker,SPY,SPY,SPY\nDate,,,\n2020-01-02,1000.5,5,1\n"
    "2020-01-03,1100.25,6,4\n2020-01-17,990,5,2\n",
    "fred": "observation_date,PRICE\n2020-01-01,\n2020-01-02,1000.5\n2020-01-03,1100.25\n"
    "2020-01-06,.\n2020-01-17,990\n",
    "write.csv": '"","date","close"\n"1",2020-01-02,1000.5\n"2",2020-01-03,1100.25\n'
    '"3",2020-01-17,990\n',
    "write.table": '# made in R\n"date" "close"\n"1" 2020-01-02 1000.5\n"2" 2020-01-03 1100.25\n'
    '# a gap\n"3" 2020-01-17 990\n',
    "quantmod": '"SPY.Close" "SPY.Adjusted"\n"2020-01-02" 3 1000.5\n"2020-01-03" 4 1100.25\n'
    '"2020-01-17" 6 990\n',
    "nasdaq": 'Date,Close/Last,Volume\n01/17/2020,$990.00,"1,200"\n01/03/2020,"$1,100.25",5\n'
    '01/02/2020,"$1,000.50",7\n',
    "investing": '"Date","Price","Change %"\n"Jan 17, 2020","990.00","1%"\n'
    '"Jan 03, 2020","1,100.25","2%"\n"Jan 02, 2020","1,000.50","-1%"\n',
    "german": "Kurse für Müller AG\n\nDatum;CLOSE\n02.01.20;1.000,50 €\n;\n03.01.20;1.100,25 €\n"
    "17.01.20;990,00 €\nQuelle: Börse\n".encode("cp1252"),
    "bars": "20200102 000000;999;1001;998;1000.5;0\n20200103 000000;1000;1200;999;1100.25;0\n"
    "20200117 000000;1100;1101;980;990;0\n",
    "finam": "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>\nX,1,20200102,000000,1,1000.5,3\n"
    "X,1,20200103,000000,3,1100.25,9\nX,1,20200117,0,2,990,4\n",
    "unix time": "timestamp,close\n1577923200,1000.5\n1578009600,1100.25\n1579219200,990\n",
}
FILES["utf-16"] = FILES["plain"].replace(",", "\t").replace("\n", "\r\n").encode("utf-16")
FILES["gzip"] = gzip.compress(FILES["plain"].encode("utf-8-sig"))


def assert_is_the_series(y):
    np.testing.assert_allclose(y, RISE - RISE.mean(), rtol=1e-12)
    assert list(y.index) == list(PRICES.index[1:])
    assert "as prices (inferred)" in y.attrs["description"]


@pytest.mark.parametrize("name", FILES)
def test_prices_as_people_have_them(read, name):
    assert_is_the_series(read(FILES[name]))


def test_it_says_what_it_read(read):
    said = read(FILES["yahoo"]).attrs["description"]
    for part in ("'Adj Close'", "dates from 'Date', 2020-01-03 to 2020-01-17", "1 rows without"):
        assert part in said


def test_workbooks_and_parquet(read):
    workbook, columnar, table = io.BytesIO(), io.BytesIO(), PRICES.to_frame("Close")
    with pd.ExcelWriter(workbook) as writer:
        pd.DataFrame({"About": ["prices"]}).to_excel(writer, sheet_name="Notes", index=False)
        table.to_excel(writer, sheet_name="Daily", startrow=2, startcol=1, index_label="Date")
    table.to_parquet(columnar)
    assert_is_the_series(read(workbook.getvalue()))
    assert_is_the_series(read(columnar.getvalue()))
    with pytest.raises(lp.InputError, match="--sheet"):
        read(workbook.getvalue(), sheet="Weekly")


@pytest.mark.parametrize(
    "text",
    [
        "0.5\nNA\n-1\n",
        'y\n0.5\n""\n-1\n',
        "y\n0,5\n#N/A\n−1\n",
        '"","x"\n"1",0.5\n"2",NA\n"3",-1\n',
        '"x"\n"1" 0.5\n"2" NA\n"3" -1\n',
        "t,y\n1,.5\n2,\n3,(1)",
        ",0\n0,0.5\n1,\n2,-1\n",
        "year,y\n2003,-1\n2002,\n2001,0.5\n",
    ],
)
def test_returns_keep_their_gaps(read, text):
    np.testing.assert_array_equal(read(text), [0.5, np.nan, -1])


def test_the_kind_can_be_set(read):
    assert read("Close\n100\n110\n99\n", kind="values").tolist() == [100, 110, 99]
    assert read("n\n3\n0\n5\n1\n").attrs["kind"] == "values"


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=20), st.booleans())
def test_what_pandas_writes_reads_back_equal(read, values, dated):
    written = pd.Series([1.0, *values], pd.date_range("2020", periods=len(values) + 1), name="y")
    found = read(written.to_csv(index=dated), kind="values", missing="none")
    np.testing.assert_array_equal(found, written)


@pytest.mark.parametrize(
    ("text", "message", "remedy", "expected"),
    [
        ("Date,y\n01/02/2020,1\n02/01/2020,-2\n", "--date-order", {"date_order": "dmy"}, [-2, 1]),
        ("a,b\n1,2\n3,5\n", "--column", {"column": "B"}, [2, 5]),
        ("Date,y\n2020-01-02,1\n2020-01-02,2\n", "Line 3 .*--repeats", {"repeats": "last"}, [2]),
        ("4,5\n2,5\n7,25\n", "--decimal", {"decimal": ","}, [4.5, 2.5, 7.25]),
        ("t\ty\n1\t1,234\n2\t1,500\n", "Line 2 .*--decimal", {"decimal": "."}, [1234, 1500]),
    ],
)
def test_what_is_in_doubt_names_the_flag_that_settles_it(read, text, message, remedy, expected):
    with pytest.raises(lp.InputError, match=message):
        read(text)
    assert read(text, **remedy).tolist() == expected


RISING = "\n".join(str(100 + n) + ".5" for n in itertools.chain(range(30), [-150], range(30, 60)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("y\n", "no rows"),
        ("y\n1\nabc\n2\n", "Line 3 .*'abc' is not a finite number"),
        ("Date,y\n2020-01-02,abc\n2020-01-03,1\n2020-01-04,2\n", "Line 2"),
        ("y\n1\ninf\n2\n3\n", "Line 3"),
        ("y\n1\n1e999\n", "Line 3"),
        ("# note\ny\n1\n#DIV/0!\n2\n", "Line 4"),
        ("Date,Close\n2020-01-02,1,000.5\n2020-01-03,1,100.5\n", "Line 2 .*3 fields"),
        ("Close\n5\n0\n", "Line 3 .*not a positive price"),
        (RISING, "Line 31 .*not a positive price"),
        ("Close\n5\n5\n5\n", "constant"),
        ("Close\n5\n6\n", "too short"),
        ("Date,y\n2020-01-02,1\n2020-02-30,2\n", "Line 3 .*not a date"),
        ("Date,y\n13/01/2020,1\n14/01/2020,3\n01/15/2020,2\n", "Line 4 .*not a date"),
        (b"PK\x03\x04 broken", "not a readable workbook"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "not a table"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(read, text, message):
    with pytest.raises(lp.InputError, match=message):
        read(text)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(lp.InputError, match="size limit"):
        lp.read_series(tmp_path / "huge.csv")
