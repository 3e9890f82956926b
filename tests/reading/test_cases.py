"""Invented files, each in the shape of one that people have."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import latentpath as lp
from latentpath.cli import main
from latentpath.errors import heard_warnings
from tests.support import screened

CASES = Path(__file__).with_name("cases")
SV = lp.models.StochasticVolatility()


def case(name, **options):
    (path,) = CASES.glob(f"{name}.*")
    return lp.read_series(path, **options)


def returns_of(prices):
    returns = 100 * np.diff(np.log(np.asarray(prices, float)))
    return returns - returns.mean()


def span(y):
    return str(y.index[0]).removesuffix(" 00:00:00"), str(y.index[-1]).removesuffix(" 00:00:00")


def test_the_control_is_fitted_in_silence():
    fit = lp.fit(SV, case("clean_prices"))
    np.testing.assert_allclose(fit.params["estimate"], [-0.686, 0.890, 0.268], atol=1e-3)
    assert fit.warnings == ()


def test_the_decimal_mark_shows_only_in_another_column():
    y = case("dot_thousands", column="Tutup")
    np.testing.assert_allclose(y, case("clean_prices"), atol=0.11)  # the prices are whole numbers
    estimate = lp.fit(SV, y).params["estimate"]
    np.testing.assert_allclose(estimate[["mu", "sigma"]], [-0.69, 0.27], atol=0.01)


def test_a_code_for_missing_data_makes_gaps_and_says_so():
    y = case("missing_code")
    assert (len(y), y.isna().sum()) == (300, 60)
    (warning,) = screened(SV, y)[1]
    assert "-99.99 taken as a code for missing data in 60 rows" in warning
    assert case("missing_code", missing="none").eq(-99.99).sum() == 60


def test_a_local_midnight_keeps_its_date():
    assert list(case("local_midnight").index) == list(pd.bdate_range("2021-01-05", "2022-02-28"))


def test_a_slip_is_named_in_the_summary_the_json_and_the_report(tmp_path, capsys):
    point = ["--set", "mu=0", "--set", "phi=0.9", "--set", "sigma=0.5"]
    command = ["fit", str(CASES / "one_price_100x.csv"), *point]
    assert main([*command, "--json", "--out", str(tmp_path)]) == 0
    warning = json.loads(capsys.readouterr().out)["warnings"][0]
    assert "2021-08-02" in warning
    assert "typing slip" in warning
    assert warning in (tmp_path / "report.html").read_text()
    assert main(command) == 0
    assert f"Warning: {warning}" in capsys.readouterr().out


def test_the_return_across_a_long_hole_is_not_fitted():
    y = case("nine_year_hole")
    assert list(y.index[y.isna()]) == [pd.Timestamp("2030-08-06")]
    with pytest.warns(lp.errors.LatentpathWarning, match="hole from 2021-08-02 .* 2030-08-06"):
        fit = lp.fit(SV, y)
    assert fit.n == 299
    assert fit.model.phi == pytest.approx(0.89, abs=0.03)


def test_a_slip_leaves_the_fit_near_the_controls():
    with pytest.warns(lp.LatentpathWarning, match="typing slip"):
        fit = lp.fit(SV, case("one_price_100x"))
    np.testing.assert_allclose(fit.params["estimate"], [-0.686, 0.890, 0.268], atol=0.02)
    assert screened(SV, case("one_price_100x", skip_jumps=False))[0].y.max() > 460


@pytest.mark.parametrize(
    ("name", "yearly"),
    [
        ("percent_taken_for_fraction", 1.26),
        ("log_prices_logged_again", 16.3),
    ],
)
def test_the_last_volatility(name, yearly):
    with heard_warnings(repeat=False):
        fit = lp.fit(SV, case(name))
    found = fit.in_units["annualised_volatility"].iloc[-1]
    assert found == pytest.approx(yearly, rel=0.04)


def test_filled_weekends_do_not_enter_the_fit():
    """The reference, 6.97% a year, is the mean volatility at the estimate: E exp(x / 2)."""
    with heard_warnings(repeat=False):
        fit = lp.fit(SV, case("weekends_filled"))
    mean, sd = fit.states.iloc[-1][["mean", "sd"]]
    assert np.sqrt(252) * np.exp(mean / 2 + sd**2 / 8) == pytest.approx(6.97, abs=0.01)
    assert fit.model.phi == pytest.approx(0.93, abs=0.01)


def test_a_minus_that_marks_a_quote_is_dropped():
    prices = pd.read_csv(CASES / "signed_prices_as_returns.csv")["PRC"]
    np.testing.assert_allclose(case("signed_prices_as_returns"), returns_of(prices.abs()))


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("level_as_returns", "--kind changes"),
        ("zero_runs_hang", "--kind returns"),
        ("thinly_traded", "--skip-unchanged"),
        ("flat_prices_absurd", "--skip-unchanged"),
    ],
)
def test_a_refusal_is_one_line_with_the_file_and_a_flag(name, flag, capsys):
    assert main(["fit", str(CASES / f"{name}.csv"), "--unit", "percent"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert flag in line
    assert line.count(f"{name}.csv") == 1


def test_the_changes_of_a_level():
    assert case("level_as_returns", kind="changes").std() == pytest.approx(0.034, abs=1e-3)


def test_thin_trade_keeps_its_daily_volatility_when_unchanged_prices_are_skipped():
    assert case("thinly_traded", skip_unchanged=True).std() == pytest.approx(1.74, rel=0.1)
    assert case("thinly_traded", skip_unchanged=False).count() == 300


def test_prices_that_hardly_move_are_not_taken_for_closed_days():
    with pytest.raises(lp.InputError, match="21 of 23 prices are unchanged"):
        case("flat_prices_absurd")


def test_many_zero_returns_give_the_sigma_that_made_them():
    with pytest.warns(lp.LatentpathWarning, match="161 are left out as stale"):
        estimate, sd = lp.fit(SV, case("many_zero_returns")).params.loc["sigma"]
    assert abs(estimate - 0.3) < 1.5 * sd < 0.2


def test_no_run_of_zeros_reaches_the_engine():
    data, _ = screened(SV, case("zero_runs_hang", kind="returns"))
    assert (data.present.sum(), (data.y == 0).sum()) == (758, 0)


def test_yyyymm_is_monthly_and_runs_forward():
    y = case("yyyymm_newest_first", column="ret")
    assert list(y.index) == list(pd.date_range("1990-01", periods=300, freq="MS"))
    assert y.iloc[:2].tolist() == [-1.24, -2.50]


def test_bare_years_are_dates():
    assert list(case("large_units", kind="values").index.year) == list(range(1901, 2001))


def test_date_strings_that_run_backwards_are_refused_in_python():
    y = pd.read_csv(CASES / "newest_first_returns.csv", index_col=0)
    with pytest.raises(lp.InputError, match=r"not in increasing order: 2022-02-25 .*sort_index"):
        lp.fit(SV, y)


def test_stacked_series_are_refused_until_one_is_chosen(capsys):
    command = ["fit", str(CASES / "stacked_places.csv"), "--column", "cases", "--model", "poisson"]
    assert main(command) == 2
    assert "--where place=Northland" in capsys.readouterr().err
    point = ["--set", "mu=4", "--set", "phi=0.5", "--set", "sigma=0.2"]
    assert main([*command, "--where", "place=Southland", "--json", *point]) == 0
    assert json.loads(capsys.readouterr().out)["n"] == 26
    y = case("stacked_places", where={"place": "Southland"}, kind="values")
    assert (span(y), y.iloc[-3:].tolist()) == (("1990-01-01", "2015-01-01"), [63, 52, 52])


def test_unnamed_header_levels_ask_which_ticker():
    with pytest.raises(lp.InputError, match=r"'Adj Close AAA', 'Adj Close BBB'.*--column"):
        case("two_tickers_unnamed_levels")
    table = pd.read_csv(CASES / "two_tickers_unnamed_levels.csv", header=[0, 1], index_col=0)
    y = case("two_tickers_unnamed_levels", column="AAA")
    np.testing.assert_allclose(y, returns_of(table["Adj Close", "AAA"]))


def test_the_first_of_two_tables_is_read():
    y = case("two_tables", column="Alpha")
    assert (span(y), y.iloc[-1]) == (("1990-01-01", "1992-12-01"), 3.02)
    assert "a second table, from line 41" in y.attrs["description"]


def test_a_closing_note_with_separators_is_skipped():
    prices = pd.read_csv(CASES / "summary_footer.csv", nrows=30)["Price"]
    np.testing.assert_allclose(case("summary_footer"), returns_of(prices[::-1]))


def test_bars_with_unix_times_and_no_header():
    y = case("epoch_bars_no_header")
    closes = pd.read_csv(CASES / "epoch_bars_no_header.csv", header=None)[4]
    np.testing.assert_allclose(y, returns_of(closes))
    assert span(y) == ("2021-01-05", "2021-02-12")


def test_a_series_in_one_row():
    counts = np.loadtxt(CASES / "one_row_of_counts.csv", delimiter=",")
    assert case("one_row_of_counts").tolist() == counts.tolist()


def test_an_east_asian_code_page():
    closes = pd.read_csv(CASES / "gbk_names.csv", encoding="gbk")["收盘"]
    for options in ({}, {"column": "收盘"}):
        np.testing.assert_allclose(case("gbk_names", **options), returns_of(closes))


def test_a_zero_price_is_skipped_and_stated():
    prices, y = pd.read_csv(CASES / "suspended_zero.csv")["Close"], case("suspended_zero")
    np.testing.assert_allclose(y, returns_of(prices[prices > 0]))
    (warning,) = screened(SV, y)[1]
    assert "1 zero price skipped, from line 14" in warning


def test_hour_minute_and_second_columns():
    seconds = pd.date_range("2021-01-04 10:00:15", "2021-01-04 10:09:45", freq="15s")
    assert list(case("clock_columns").index) == list(seconds)


def test_events_that_share_a_second_are_counted():
    with pytest.raises(lp.InputError, match=r"89 zeros .*merge such events"):
        lp.fit(lp.models.ExponentialDuration(), case("whole_second_waits"))


@pytest.mark.parametrize("first", ["inf", "1O", "?!"])
def test_a_corrupt_first_cell_of_one_row_is_named(tmp_path, first):
    (tmp_path / "y.csv").write_text(",".join([first, *map(str, range(3, 40, 2))]))
    y = lp.read_series(tmp_path / "y.csv", kind="values")
    assert len(y) == 19
    assert f"first cell, {first!r}, was taken for the name" in y.attrs["warnings"][0]
