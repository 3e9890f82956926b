"""Each kind of layout in several of its forms."""

import io

import numpy as np
import pandas as pd
import pytest

import latentpath as lp

N = 36
RANDOM = np.random.default_rng(0)
VALUES = RANDOM.normal(size=N).round(2)
PRICES = (50 * np.exp(RANDOM.normal(0, 0.01, N).cumsum())).round(2)
DAYS = pd.bdate_range("2021-01-04", periods=N)
MONTHS = pd.date_range("1999-01", periods=N, freq="MS")
QUARTERS = pd.date_range("1999-01", periods=N, freq="QS")
YEARS = pd.date_range("1980", periods=N, freq="YS")
WEEKS = pd.date_range("2020-09-07", periods=N, freq="7D")
HOURS = pd.date_range("2020-12-31", periods=N, freq="h")
MINUTES = pd.date_range("2021-01-04 09:40", periods=N, freq="min")


def table(header, row, dates=DAYS, values=VALUES, step=1):
    """In `row`, `d` is the date, `v` the value and `n` the row's number."""
    write = row if callable(row) else row.format
    rows = [write(d=d, v=v, n=n) for n, (d, v) in enumerate(zip(dates, values, strict=True), 1)]
    return "\n".join([header] * bool(header) + rows[::step]) + "\n"


def assert_reads(y, dates=DAYS, values=VALUES):
    np.testing.assert_array_equal(y, values)
    assert list(y.index) == list(dates)


PLAIN = table("Date,y", "{d:%F},{v}")


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("header", "row", "dates"),
    [
        (",y", "{d:%Y%m},{v}", MONTHS),
        ("", "{d:%Y%m},{v}", MONTHS),
        ("", "{d:%Y %m} {v}", MONTHS),
        ("Date,y", "{d:%Y.%m},{v}", MONTHS),
        ("period,y", "{d:%YM%m},{v}", MONTHS),
        ("when,y", "{d:%b-%y},{v}", MONTHS),
        ("when,y", "{d:%Y %b},{v}", MONTHS),
        ("rownames,time,y", lambda d, v, n: f"{n},{d.year + (d.month - 1) / 12:.3f},{v}", MONTHS),
        ("Year,Month,y", "{d.year},{d:%B},{v}", MONTHS),
        ("Year,Period,y", "{d.year},M{d:%m},{v}", MONTHS),
        ("Jahr;Monat;y", "{d.year};{d.month};{v}", MONTHS),
        ("year,quarter,y", "{d.year},{d.quarter},{v}", QUARTERS),
        ("t,y", "Q{d.quarter} {d.year},{v}", QUARTERS),
        ("t,y", "Q{d.quarter}{d.year},{v}", QUARTERS),
        ("Saison,y", "{d.year},{v}", YEARS),
        ("", "{d.year}\t{v}", YEARS),
        ("week,y", "{d:%G-W%V},{v}", WEEKS),
        ("YEAR,WEEK,y", "{d:%G,%V},{v}", WEEKS),
        ("year,month,day,y", "{d.year},{d.month},{d.day},{v}", DAYS),
        ("y,Day,Month,Year", "{v},{d.day},{d:%b},{d:%y}", DAYS),
        ("YEAR,DOY,y", "{d.year},{d.day_of_year},{v}", DAYS),
        ("", "{d.year} {d.month} {d.day} {v}", DAYS),
        ("年,月,日,y", "{d.year},{d.month},{d.day},{v}", DAYS),
        ("date,y", "{d:%y%m%d},{v}", DAYS),
        ("YY MM DD hh y", "{d:%Y %m %d %H} {v}", HOURS),
        ("date,hour,y", "{d:%F},{d.hour},{v}", HOURS),
        ("stamp,y", "{d:%Y%m%d%H},{v}", HOURS),
        ("date,hour,minute,y", "{d:%m/%d/%Y},{d.hour},{d.minute},{v}", MINUTES.shift(12, "D")),
        ("day,clock,y", "{d:%Y.%m.%d},{d:%H:%M},{v}", MINUTES),
        ("", lambda d, v, n: f"{d.value // 10**6},{v}", MINUTES),
        ("", lambda d, v, n: f"{d.value // 10 ** (6 if n < 9 else 3)},{v}", MINUTES),
        ("Date;Time;y", "{d:%d/%m/%Y;%H.%M.%S};{v}", HOURS),
        ("when,y", "{d:%a %b %d %H:%M:%S CET %Y},{v}", HOURS),
        ("when,y", "{d:%a %b %d %Y} 00:00:00 GMT+0100 (Central European Time),{v}", DAYS),
        ("when,y", "{d:%Y- %m- %d},{v}", DAYS),
        ("month;y", lambda d, v, n: f"{100 * d.year + d.month:,};{v}", MONTHS),
        ("日期,y", lambda d, v, n: f"{(d - pd.Timestamp('1899-12-30')).days},{v}", DAYS),
        ("Date,y", "{d:%F}T00:00:00+09:00,{v}", DAYS),
        ("Date,y", "{d:%d %b %Y} 00:00:00 GMT+0530,{v}", DAYS),
    ],
)
def test_dates_in_many_forms(read, header, row, dates, step):
    assert_reads(read(table(header, row, dates, step=step)), dates)


def test_dates_of_no_known_form_must_not_run_backwards(read):
    with pytest.raises(lp.InputError, match=r"backwards.*--date-column none"):
        read(text := table("season,y", "Winter of {d.year},{v}", YEARS, step=-1))
    assert read(text, date_column="none").tolist() == VALUES[::-1].tolist()


def test_labels_that_may_be_dates_are_refused(read):
    text = table("when,y", "{d.day} kuuta {d.month},{v}", step=-1)
    with pytest.raises(lp.InputError, match=r"'when' .*not dates of a known form.*--date-column"):
        read(text)
    assert "warnings" not in read(text, date_column="none").attrs
    assert "warnings" not in read(table("name,y", "draw {n},{v}")).attrs


def test_dates_are_not_taken_for_the_series(read):
    with pytest.raises(lp.InputError, match=r"look like dates.*--column"):
        read(table(",y", "{d:%Y%m},", MONTHS))


def test_a_single_column_under_a_title_and_with_a_bad_first_value(read):
    assert_reads(read(table('Report\n""\ny', "{v}")), range(N))
    with pytest.raises(lp.InputError, match="Line 2"):
        read(table("y\n#DIV/0!", "{v}"))


def test_a_count_of_steps_gives_the_order(read):
    assert_reads(read(text := table("t,y", "{n},{v}", step=-1)), range(N))
    with pytest.raises(lp.InputError, match=r"Line 38 .*another series"):
        read(text + table("", "{n},{v}", step=-1))


def test_tables_side_by_side_have_their_own_dates(read):
    def row(d, v, n):
        return f"{d:%F},{v + 1},," + (f"{DAYS[-n]:%F},{VALUES[-n]}" if n <= 20 else ",")

    assert_reads(read(table("Date,A,,Date,B", row), column="B"), DAYS[-20:], VALUES[-20:])


def test_a_year_or_a_label_in_merged_cells(read):
    years = table(
        "Year,Month,y", lambda d, v, n: f"{str(d.year) * (n % 12 == 1)},{d:%b},{v}", MONTHS
    )
    assert_reads(read(years), MONTHS)
    long_table().set_index(["ticker", "date"]).to_excel(workbook := io.BytesIO())
    assert_reads(read(workbook.getvalue(), where="ticker=BBB"))


BELOW = table("Date,y", "{d.year},{v}", YEARS)


@pytest.mark.parametrize(
    ("ending", "said"),
    [
        ("Source: an agency\n", "1 closing note"),
        ("\nFigures are provisional, and may change, or not\n", "1 closing note"),
        ('"Downloaded on 2024-01-05 at 10:00"\n', "1 closing note"),
        (",\nHighest: 2.1,Lowest: -2\n", "1 closing note"),
        ("Mean,0.12\nMax,2.1\n", "2 closing notes"),
        ("\n" + "A long legal notice.\n" * 40, "40 closing notes"),
        ("\nBy year\n" + BELOW, "second table, from line 39"),
        (BELOW.replace("Date,y", "Year,Total"), "second table, from line 38"),
        ("\n" + PLAIN, "second table, from line 39"),
        ("\nName,Low,High\n" + "a,1,2\n" * 100, "second table, from line 39"),
    ],
)
def test_what_follows_the_table_is_left_and_stated(read, ending, said):
    assert_reads(y := read(PLAIN + ending))
    assert said in y.attrs["description"]


@pytest.mark.parametrize("between", ["", "\n"])
def test_files_joined_end_to_end_are_one_table(read, between):
    halves = (table("Date,y", "{d:%F},{v}", DAYS[s], VALUES[s]) for s in np.s_[:20, 20:])
    assert_reads(read(between.join(halves)))


@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "-9999.0", "999.9", "1e20"])
def test_codes_for_missing_data(read, code):
    gaps = np.arange(N) % 9 == 4
    y = read(table("Date,y", "{d:%F},{v}", values=np.where(gaps, code, VALUES)))
    assert_reads(y, values=np.where(gaps, np.nan, VALUES))
    assert "code for missing data in 4 rows, from line 6" in y.attrs["warnings"][0]


@pytest.mark.parametrize("code", [-1, -200, 0, 7777])
def test_an_unusual_code_is_asked_about(read, code):
    values = np.where(np.arange(N) % 9 == 4, code, PRICES)
    text = table("Date,y", "{d:%F},{v}", values=values)
    with pytest.raises(lp.InputError, match=f"--missing {code} if it is"):
        read(text, kind="values")
    assert_reads(read(text, kind="values", missing="none"), DAYS, values)
    assert read(text, kind="values", missing=code).isna().sum() == 4


def test_nines_among_their_like_are_numbers(read):
    counts = np.r_[999, 999, 999, 900 + 6 * np.arange(N - 3)]
    assert_reads(read(table("Date,y", "{d:%F},{v}", values=counts), kind="values"), values=counts)


def test_a_code_among_the_values_is_in_doubt(read):
    flows = np.where(np.arange(N) % 4, (900 * VALUES).round(), -999)
    text = table("Date,y", "{d:%F},{v}", values=flows)
    with pytest.raises(lp.InputError, match=r"--missing -999 .*--missing none"):
        read(text)
    assert read(text, missing=-999).isna().sum() == 9
    assert_reads(read(text, missing="none"), values=flows)


def test_any_word_can_mark_a_gap(read):
    y = read("y\n1\nclosed\n-1.0\n4\n", missing=["Closed", -1])
    np.testing.assert_array_equal(y, [1, np.nan, np.nan, 4])


def long_table(labels=("AAA", "BBB"), name="ticker"):
    parts = [
        pd.DataFrame({"date": DAYS, name: label, "y": sign * VALUES})
        for label, sign in zip(labels, (-1, 1), strict=True)
    ]
    return pd.concat(parts)


@pytest.mark.parametrize(
    ("stacked", "name", "label"),
    [
        (long_table(), "ticker", "BBB"),
        (long_table().sort_values("date"), "ticker", "BBB"),
        (long_table(("North", "South East"), "Gebiet"), "Gebiet", "South East"),
        (long_table((10107, 14593), "PERMNO"), "PERMNO", 14593),
        (long_table().drop(columns="date"), "ticker", "BBB"),
        (
            long_table(name="run").drop(columns="date").sort_index().reset_index(names="t"),
            "run",
            "BBB",
        ),
        (long_table(name="animal").drop(columns="date"), "animal", "BBB"),
    ],
)
def test_stacked_series_need_a_choice(read, stacked, name, label):
    text = stacked.to_csv(index=False)
    with pytest.raises(lp.InputError, match=f"several series.*--where .?{name}="):
        read(text, column="y")
    for where in ({name: label}, f"{name}={label}"):
        np.testing.assert_array_equal(read(text, where=where), VALUES)


def test_two_labels_name_a_series(read):
    text = pd.concat([long_table().assign(measure=m) for m in "ab"]).to_csv(index=False)
    with pytest.raises(lp.InputError, match="--where measure=a"):
        read(text, where="ticker=BBB")
    assert_reads(read(text, where=["ticker=BBB", "measure=b"]))


@pytest.mark.parametrize(
    ("where", "message"),
    [("ticker=CCC", r"choose from \['AAA', 'BBB'\]"), ("z=1", "no column 'z'"), ("BBB", "=VALUE")],
)
def test_a_wrong_choice_is_explained(read, where, message):
    with pytest.raises(lp.InputError, match=message):
        read(long_table().to_csv(index=False), where=where)


@pytest.mark.parametrize("names", [None, ["Price", "Ticker"], ["Attributes", "Symbols"]])
@pytest.mark.parametrize("by_ticker", [False, True])
@pytest.mark.parametrize("form", ["csv", "excel", "parquet"])
def test_a_header_of_several_levels(read, names, by_ticker, form):
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["AAA", "BBB"]], names=names)
    wide = pd.DataFrame(PRICES[:, None] + np.arange(4), DAYS.rename("Date"), columns)
    wide = wide.swaplevel(axis=1).sort_index(axis=1) if by_ticker else wide
    getattr(wide, f"to_{form}")(file := io.BytesIO())
    with pytest.raises(lp.InputError, match=r"AAA.*BBB.*--column"):
        read(file.getvalue())
    assert_reads(read(file.getvalue(), column="BBB", kind="values"), values=PRICES + 1)


@pytest.mark.parametrize("scale", [1, 10**3, 10**6])
@pytest.mark.parametrize("more", ["", ",12.5,{end},700.1,31,6.2,300.5,0"])
def test_bars_with_unix_times(read, scale, more):
    def bar(d, v, n):
        start = d.value // 10**9 * scale
        return f"{start},{v - 0.1},{v + 0.3},{v - 0.2},{v}" + more.format(end=start + 59 * scale)

    assert_reads(read(table("", bar, MINUTES, PRICES), kind="values"), MINUTES, PRICES)


def joined(cells, between=","):
    return between.join(map(str, cells))


@pytest.mark.parametrize(
    "text",
    [
        joined(VALUES, " "),
        joined(VALUES, ";").replace(".", ","),
        f"y,{joined(VALUES)}\n",
        str(VALUES.tolist()),
        pd.DataFrame([VALUES], columns=[f"V{n}" for n in range(N)]).to_csv(index=False),
    ],
)
def test_a_series_in_one_row(read, text):
    assert_reads(read(text), range(N))


def test_dates_along_the_header(read):
    text = f"Country,Code,{joined(YEARS.year)}\nAland,AL,{joined(VALUES)}\n"
    assert_reads(read(text), YEARS)
    text += f"Borduria,BO,{joined(PRICES)}\n"
    with pytest.raises(lp.InputError, match="--where Country=Aland"):
        read(text)
    assert_reads(read(text, where="Code=AL"), YEARS)


def test_a_row_for_each_year_and_a_column_for_each_month(read):
    grid = pd.DataFrame(VALUES.reshape(3, 12), [1999, 2000, 2001], MONTHS[:12].strftime("%b"))
    assert_reads(read(grid.assign(Annual=1.5).to_csv(index_label="Year")), MONTHS)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("gbk", "交易日期,开盘价,收盘价"),
        ("cp932", "日付,始値,終値"),
        ("euc_jp", "日付,始値,終値"),
        ("cp949", "날짜,시가,종가"),
        ("big5", "日期,開盤價,收盤價"),
        ("cp1251", "Дата,Открытие,Закрытие"),
    ],
)
def test_code_pages_are_told_by_their_words(read, encoding, header):
    y = read(table(header, "{d:%F},{n}.5,{v}").encode(encoding), kind="values")
    assert_reads(y)
    assert y.name == header.split(",")[-1]


def test_unknown_words_in_a_code_page(read):
    payload = table("when,気温,湿度", "{d:%F},{n}{n}.5,{v}").encode("cp932")
    with pytest.raises(lp.InputError, match="--encoding"):
        read(payload)
    assert_reads(read(payload, column="湿度"))


@pytest.mark.parametrize(
    ("row", "scale"),
    [
        ('{d:%F},"1.{v}","0,25%"', 1000),
        ("{d:%F}\t1,{v}\t0.25", 1000),
        ("{d:%F}\t1,{v}\t0,25", 1),
        ("{d:%F};1.{v};12,5M", 1000),
        ("{d:%F};1.{v};0.25", 1),
    ],
)
def test_other_columns_show_the_decimal_mark(read, row, scale):
    digits = 100 + 7 * np.arange(N)
    y = read(table("", row, values=digits), column="2", kind="values")
    np.testing.assert_allclose(y, scale * (1 + digits / 1000))


def test_points_that_may_group_thousands_are_refused_where_it_matters(read):
    text = table("Date;y", "{d:%F};1.{v}", values=100 + 7 * np.arange(N))
    with pytest.raises(lp.InputError, match=r"thousands.*--decimal"):
        read(text, kind="values")
    assert read(text, kind="values", decimal=",").iloc[0] == 1100
    assert "warnings" not in read(text, kind="prices").attrs
