import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import latentpath as lp

RISE = 100 * np.log([110 / 100, 99 / 110])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reader") / "series.csv"

    def read(text, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return lp.read_series(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close\n2020-01-02,100\n2020-01-03,110\n2020-01-07,99\n",
        "\ufeffDate,Close\r\n2020-01-07,99\r\n2020-01-03,110\r\n2020-01-02,100\r\n",
        "# note\nDATE,Price\n2020-01-02,100\n2020-01-03,110\n2020-01-06,.\n \n,\n2020-01-07,99",
        "Date,Close,Adj Close\n2020-01-02,1,100\n2020-01-03,2,110\n2020-01-07,3,99\n",
    ],
)
def test_prices_become_dated_demeaned_percent_returns(read, text):
    y = read(text)
    np.testing.assert_allclose(y, RISE - RISE.mean())
    assert list(y.index) == list(pd.to_datetime(["2020-01-03", "2020-01-07"]))
    assert "as prices (inferred)" in y.attrs["description"]


@pytest.mark.parametrize(
    "text",
    [
        "0.5\nNA\n-1\n",
        'y\n0.5\n""\n-1\n',
        '"","x"\n"1",0.5\n"2",NA\n"3",-1\n',
        "t,y\n1,.5\n2,\n3,-1",
    ],
)
def test_returns_keep_their_gaps(read, text):
    np.testing.assert_array_equal(read(text), [0.5, np.nan, -1])


def test_the_default_header_of_pandas_is_not_data(read):
    np.testing.assert_array_equal(read(pd.Series([0.5, -1.0]).to_csv()), [0.5, -1])


def test_the_kind_can_be_set(read):
    assert read("Close\n100\n110\n99\n", kind="values").tolist() == [100, 110, 99]
    assert read("n\n3\n0\n5\n1\n").attrs["kind"] == "values"


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=20), st.booleans())
def test_what_pandas_writes_reads_back_equal(read, values, dated):
    written = pd.Series([1.0, *values], pd.date_range("2020", periods=len(values) + 1), name="y")
    np.testing.assert_array_equal(read(written.to_csv(index=dated), kind="values"), written)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("y\n", "no rows"),
        ("y\n1\nabc\n2\n", "Line 3 .*'abc' is not a finite number"),
        ("y\n1\ninf\n", "Line 3"),
        ("# note\ny\n1\n#N/A\n2\n", "Line 4"),
        ("y\n1,5\n2,5\n", "Line 2"),
        ("date;y\n2020-01-02;1,5\n", "separator"),
        ("a,b\n1,2\n3,4\n", "--column"),
        ("Close\n5\n0\n", "Line 3 .*not a positive price"),
        ("Date,y\n01/02/2020,1\n", "Line 2 .*not a date like"),
        ("Date,y\n2020-01-02,1\n2020-01-02,2\n", "Line 3 .*repeats"),
        ("y\n1\n".encode("utf-16"), "UTF-8"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_line(read, text, message):
    with pytest.raises(lp.InputError, match=message):
        read(text)
