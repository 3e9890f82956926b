"""Files as offices, spreadsheets and pandas write them, and files past the limits."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

import latentpath as lp

CASES = Path(__file__).with_name("cases")
VALUES = np.random.default_rng(2).normal(size=36).round(2)
DAYS = pd.bdate_range("2021-01-04", periods=36)
MONTH_ENDS = pd.date_range("2015-01", periods=36, freq="ME")
MONTHS = pd.date_range("2015-01", periods=36, freq="MS")


def rows(row="{d:%F},{v}", dates=DAYS):
    write = row if callable(row) else row.format
    return "".join(write(d=d, v=v) + "\n" for d, v in zip(dates, VALUES, strict=True))


def assert_reads(y, dates=DAYS, values=VALUES):
    assert (list(y.index), y.tolist()) == (list(dates), list(values))


@pytest.mark.parametrize(
    ("name", "column", "first", "last"),
    [
        ("xls_directory_order.xls", None, 104.92, 102.16),
        ("tabs_and_spaces.txt", "rtn", -0.002773, 0.000724),
        ("metadata_below_header.csv", "KURS.TAG.ABC", 1.3976, 1.3755),
        ("metadata_below_header.csv", None, 1.3976, 1.3755),
        ("local_month_names.csv", None, 101.83, 65.16),
    ],
)
def test_the_cases_have_sixty_dated_values(name, column, first, last):
    y = lp.read_series(CASES / name, column=column, kind="values")
    assert (y.count(), y.iloc[0], y.iloc[-1]) == (60, first, last)
    assert y.index.dtype.kind == "M"
    assert y.name in (column, "Close", "Indeks", "KURS.TAG.ABC")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date\tx\ty", "{d:%F}\t7.5 {v}"),
        ("Date x y", lambda d, v: f"{d:%F}" + " \t"[d.day % 5 == 0] + f"7.5  {v}"),
        ("Date\t\tx\ty", lambda d, v: f"{d:%F}\t7.5" + "\t" * (1 + (v > 0)) + str(v)),
        ("Date\tx\ty", lambda d, v: f"{d:%F}\t{'7.5' * int(v > 0)}\t{v}"),
        ("Date\t\tx\ty", lambda d, v: f"{d:%F}\t\t{'7.5' * int(v > -1)}\t{v}"),
        ("Date\ty", lambda d, v: "\t" * (d.day % 7 == 0) + f"{d:%F}\t{v}"),
        ("Date x y", lambda d, v: f"{d:%F} 7,5 {v}".replace(".", ",")),
        ("Date;y;note", lambda d, v: f"{d:%F};{v}".replace(".", ",") + ";late" * (d.day % 2)),
        ("day,y", "{d:%Y%m%d}, {v}"),
        ("Date;y;x", "{d:%F};{v};1'234'567"),
        ("sep=:\nDate:y", "{d:%F}:{v}"),
    ],
)
def test_separators(read, header, row):
    assert_reads(read(f"{header}\n{rows(row)}", column="y"))


@pytest.mark.parametrize(
    "top",
    [
        "Date,y\nUnit,USD\nSource,A bank\n",
        "Date,y\nDecimals,2\n",
        "Dato,y\nEnhed,DKK\nDecimaler,2\n",
        "Rates\n\n,y\n,A long description\nUnit,USD\nUpdated,2021-05-03\n",
        "Date,y\nyyyy-mm-dd,USD\n",
        "Owner,A bank\nUnit,USD\nDate,y\n",
    ],
)
def test_notes_around_the_header(read, top):
    assert_reads(y := read(top + rows()))
    assert y.name == "y"


def test_any_row_of_names_above_the_data_can_pick_the_column(read):
    text = "Title,Rate,Spread\nUnits,%,bp\nSeries ID,R1,S1\n" + rows("{d:%F},7.5,{v}")
    for column in ("Spread", "S1"):
        assert_reads(read(text, column=column))


LOCALES = ["ar", "ca", "cs", "de_AT", "el", "es", "fi", "fr", "hi", "hr", "hu", "ja", "lt", "pl"]


@pytest.mark.parametrize("locale", [*LOCALES, "ru", "th", "tr", "vi"])
def test_month_names_in_any_language(read, locale):
    for form in ("d MMM y", "full"):
        body = rows(lambda d, v, form=form: f"{format_date(d, form, locale)};{v}", MONTH_ENDS)
        assert_reads(read("when;y\n" + body), MONTH_ENDS)


WINDOWS_GERMAN = "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez".split()  # noqa: SIM905


@pytest.mark.parametrize(
    "text",
    [
        rows(lambda d, v: f"{WINDOWS_GERMAN[d.month - 1]} {d:%y};{v}", MONTHS),
        rows(lambda d, v: f"{format_date(d, 'LLLL y', 'pl')};{v}", MONTHS),
        "År;Måned;y\n" + rows(lambda d, v: f"{d.year};{format_date(d, 'LLLL', 'da')};{v}", MONTHS),
        pd.DataFrame(
            VALUES.reshape(3, 12),
            [2015, 2016, 2017],
            [format_date(month, "LLL", "tr") for month in MONTHS[:12]],
        ).to_csv(),
        pd.DataFrame([VALUES], ["y"], [format_date(m, "LLL y", "fr") for m in MONTHS]).to_csv(),
    ],
    ids=["short", "with the year", "apart", "a grid", "along the header"],
)
def test_local_months_in_other_layouts(read, text):
    assert_reads(read(text), MONTHS)


def test_an_index_of_local_dates_must_not_run_backwards():
    y = pd.Series(VALUES, [format_date(day, "d. MMMM y", "de") for day in MONTH_ENDS])
    with pytest.raises(lp.InputError, match="not in increasing order"):
        lp.fit(lp.models.StochasticVolatility(), y[::-1])


def test_a_month_that_differs_between_languages_is_not_guessed(read):
    days = pd.date_range("2021-11-01", periods=30).append(pd.date_range("2022-11-01", periods=6))
    with pytest.raises(lp.InputError, match="--date-column none"):
        read("Date;y\n" + rows("{d.day} listopada {d.year};{v}", days))


@pytest.mark.parametrize(
    "cell", ["£{}", "{} €", "{}\u00a0€", "¥{}", "1\u00a000{}", "1’00{}"], ids=ascii
)
@pytest.mark.parametrize("name", ["Größe", "Price", "Clôture", "Preço (£)"])
def test_windows_1252(read, name, cell):
    body = rows(lambda d, v: f"{d:%F};{cell.format(abs(v))}")
    y = read(f"Date;{name}\r\n{body}".encode("cp1252"), column=name, kind="values")
    np.testing.assert_allclose(y, abs(VALUES) + 1000 * cell.startswith("1"))


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020-01-01", periods=36, freq="D"),
        pd.period_range("2020-01", periods=36, freq="M", name="month"),
        pd.period_range("1990", periods=36, freq="Q"),
        pd.RangeIndex(1980, 2016),
        pd.RangeIndex(2015, 1979, -1, name="year"),
    ],
    ids=lambda index: str(index[0]),
)
def test_parquet_keeps_the_dates_of_its_index(read, index):
    y = pd.Series(VALUES, index, name="y")
    found = read(y.to_frame().to_parquet())
    y = y.sort_index()
    assert_reads(found, [pd.Period(str(label)).start_time for label in y.index], y)


def test_two_columns_with_one_blank_price(read):
    y = read("Date,Close\n" + rows().replace(f",{VALUES[5]}\n", ",\n", 1), kind="values")
    assert list(y.index[y.isna()]) == [DAYS[5]]


@pytest.mark.parametrize(
    ("piece", "count", "cause"),
    [
        (b"7" * 10**6, 30, "Line 1 .*size limit of 1 MB for a line"),
        (b"1.5," * 10**5 + b"\n", 75, "Line 1 .*columns than the size limit of 20,000"),
        (b"1 " * 30_000 + b"\n", 12, "30,000 columns.*size limit of 20,000"),
        (b"y\n1\n2\n" + b"7" * 2 * 10**5, 1, "Line 4 .*cell past the size limit"),
    ],
    ids=["line", "columns", "few rows", "cell"],
)
def test_a_long_line_is_refused_with_its_cause_in_little_memory(tmp_path, piece, count, cause):
    (path := tmp_path / "y.csv").write_bytes(piece * count)
    read_series = lp.read_series
    tracemalloc.start()
    try:
        with pytest.raises(lp.InputError, match=cause):
            read_series(path)
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**7
    finally:
        tracemalloc.stop()


def test_an_ordinary_file_loads_neither_languages_nor_code_pages(tmp_path):
    (path := tmp_path / "y.csv").write_text("Export of 2024\nDate,SP500\n" + rows())
    script = (
        f"import sys, latentpath as lp; lp.read_series({str(path)!r}); "
        "print({'babel', 'chardet', 'xlrd'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
