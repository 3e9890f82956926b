"""Rows come back in their true order, and all of them, or the file is refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import latentpath as lp

CASES = Path(__file__).with_name("cases")
RANDOM = np.random.default_rng(1)
DAYS = pd.bdate_range("2020-09-01", periods=150)
PRICES = pd.Series(80 * np.exp(RANDOM.normal(0.002, 0.01, 150).cumsum()), DAYS).round(2)
RETURNS = pd.Series(RANDOM.normal(size=150), DAYS).round(2)
BOTH_WAYS = pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])


def lines(series, write="{:%F}", step=1):
    write = write if callable(write) else write.format
    return "".join(f"{write(date)},{value}\n" for date, value in series[::step].items())


def assert_reads(read, text, series, **options):
    y = read(text, kind="values", **options)
    assert (list(y.index), y.tolist()) == (list(series.index), series.tolist())
    assert "warnings" not in y.attrs
    return y


def swapped(date):
    return f"{date:%Y-%d-%m}" if date.day <= 12 else f"{date:%F}"


def test_the_case_of_days_and_months_swapped():
    y = lp.read_series(CASES / "day_month_swapped.csv", kind="values")
    assert y.tolist() == pd.read_csv(CASES / "day_month_swapped.csv")["Close"].tolist()
    assert list(y.index) == list(pd.bdate_range("2022-01-03", "2022-12-30"))


@BOTH_WAYS
@pytest.mark.parametrize(
    ("series", "write"),
    [
        (RETURNS, swapped),
        (RETURNS[:22], swapped),
        (PRICES, lambda d: swapped(d) if d.day <= 12 else f"{d:%m/%d/%Y}"),
        (PRICES, lambda d: swapped(d) + " 16:00"),
        (PRICES, lambda d: f"{d:%m/%d/%Y}" if d.day <= 12 else f"{d:%d/%m/%Y}"),
        (RETURNS[:36].set_axis(pd.date_range("2001", periods=36, freq="MS")), swapped),
    ],
)
def test_days_and_months_are_swapped_back(read, series, write, step):
    y = read("Date,y\n" + lines(series, write, step), kind="values")
    assert (list(y.index.normalize()), y.tolist()) == (list(series.index), series.tolist())
    assert "swapped back" in y.attrs["description"]


@pytest.mark.parametrize(
    "order",
    [
        np.r_[70:150, 0:70],
        np.r_[0:20, 21:150, 20],
        np.r_[49:-1:-1, 99:49:-1, 149:99:-1],
        np.argsort(PRICES.to_numpy()),
        np.argsort(DAYS.strftime("%d/%m/%Y")),
    ],
    ids=["joined", "late row", "pages", "by price", "as text"],
)
def test_rows_that_are_only_out_of_order_are_sorted(read, order):
    assert_reads(read, "Date,y\n" + lines(PRICES.iloc[order]), PRICES)


SESSIONS = pd.DatetimeIndex([d + pd.Timedelta(hours=h) for d in DAYS[:15] for h in range(8, 18)])


@pytest.mark.parametrize(
    ("series", "write"),
    [
        (RETURNS, lambda d: f"{d.replace(year=2002) if d == DAYS[40] else d:%F}"),
        (PRICES, lambda d: "2021-03-20" if d == DAYS[5] else f"{d:%F}"),
        (PRICES, lambda d: f"{d.year + (d.month == 11)}-{d:%m-%d}"),
        (RETURNS.set_axis(SESSIONS), "{:%F %I:%M}"),
        (RETURNS, "{0.day}.{0.month}{0:%y}7"),
    ],
    ids=["a wrong year", "a wrong day", "a wrong month", "no PM", "unknown numbers"],
)
def test_sorting_never_scrambles(read, series, write):
    text = "Date,y\n" + lines(series, write)
    with pytest.raises(lp.InputError, match=r"Line \d+ .*out of order.*--date-column none"):
        read(text, kind="values")
    assert read(text, column="y", kind="values", date_column="none").tolist() == series.tolist()


def test_the_case_of_dates_that_became_numbers():
    y = lp.read_series(CASES / "numeric_dates_backwards.csv", kind="values")
    assert list(y.index) == list(pd.bdate_range("2021-01-04", "2021-07-30"))
    assert y.iloc[[0, -1]].tolist() == [6.9962, 7.1620]


@BOTH_WAYS
@pytest.mark.parametrize("name", ["Tarih", "Päivä"])
@pytest.mark.parametrize(
    "write",
    [
        lambda d: float(f"{d:%d.%m%Y}"),
        lambda d: float(f"{d:%m.%d%Y}"),
        lambda d: float(f"{d:%Y.%m%d}"),
        lambda d: int(f"{d:%d%m%Y}"),
        lambda d: int(f"{d:%d%m%y}"),
    ],
)
def test_dates_that_became_numbers(read, name, write, step):
    assert_reads(read, f"{name},Close\n" + lines(PRICES, write, step), PRICES)


@pytest.mark.parametrize(
    "write", [lambda d: (d - pd.Timestamp("1899-12-30")).days, DAYS.get_loc, "{:%j of %y}"]
)
def test_unknown_labels_that_count_down_are_refused(read, write):
    with pytest.raises(lp.InputError, match="--date-column none"):
        read("Päivä,Close\n" + lines(PRICES, write, -1))


def test_numbers_that_count_down_are_refused_behind_a_label(read):
    with pytest.raises(lp.InputError, match=r"'Dag' .*backwards.*--date-column none"):
        read("Sym,Dag,Close\n" + lines(PRICES, lambda d: f"A,{d.toordinal()}", -1))


def test_a_measurement_that_falls_says_nothing_of_the_order(read):
    table = pd.DataFrame({"level": np.sort(PRICES)[::-1], "y": RETURNS})
    assert read(table.to_csv(index=False), column="y", kind="values").tolist() == RETURNS.tolist()


def test_the_case_of_a_header_in_the_middle():
    closes = pd.read_csv(CASES / "header_in_mid_file.csv", header=None)[4].drop(60).astype(float)
    y = lp.read_series(CASES / "header_in_mid_file.csv", kind="values")
    assert (len(y), y.tolist()) == (120, closes.tolist())


EARLY, LATE = lines(PRICES[:70]), lines(PRICES[70:])


@pytest.mark.parametrize(
    "text",
    [
        f"{EARLY}Date,Close\n{LATE}",
        f"{EARLY}Date,Close\n{LATE}".replace("\n", ",\n"),
        f"Date,Close\n{EARLY.rstrip()}Date,Close\n{LATE}",
        f"Date,Close\n{LATE}\ndate,close\n{EARLY}",
        f"\ufeffDate,Close\n{EARLY}\ufeffDate,Close\n{LATE}",
        f"Page 1\nDate,Close\n{EARLY}Source: us\n\nPage 2\nDate,Close\n{LATE}",
        f"Date,Close\nUnit,USD\n{EARLY}Date,Close\nUnit,USD\n{LATE}",
        f"Price,Close\nTicker,A\nDate,\n{EARLY}Price,Close\nTicker,A\nDate,\n{LATE}",
    ],
)
def test_joined_downloads_are_one_table(read, text):
    assert_reads(read, text, PRICES)


def test_downloads_that_overlap_are_not_cut_short(read):
    text = f"Date,Close\n{EARLY}\nDate,Close\n{lines(PRICES[60:])}"
    with pytest.raises(lp.InputError, match="--repeats"):
        read(text)
    assert_reads(read, text, PRICES, repeats="last")


@pytest.mark.parametrize(
    "text",
    [
        f"Date,AAA\n{EARLY}Date,BBB\n{LATE}",
        f"Date,Close\n{EARLY}Close,Date\n"
        + "".join(f"{price},{day:%F}\n" for day, price in PRICES[70:].items()),
        f"Gold\nDate,Close\n{EARLY}\nSilver\nDate,Close\n{LATE}",
        "y\n" + "1.5\n-2\n" * 9 + "\ny\n" + "3\n-1\n" * 9,
    ],
)
def test_a_second_table_that_may_continue_the_first_is_refused(read, text):
    with pytest.raises(lp.InputError, match=r"Line \d+ .*may continue the first"):
        read(text)


def test_a_change_of_ticker_is_one_series_only_if_the_price_goes_on(read):
    table = pd.DataFrame({"ticker": ["A"] * 70 + ["B"] * 80, "Close": PRICES})
    assert_reads(read, table.to_csv(), PRICES)
    table.loc[table["ticker"] == "B", "Close"] *= 2
    with pytest.raises(lp.InputError, match=r"--where ticker=A.*--repeats keep"):
        read(table.to_csv())
    assert len(read(table.to_csv(), kind="values", repeats="keep")) == 150
