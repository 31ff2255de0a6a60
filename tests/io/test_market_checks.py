"""Market data whose unit is in doubt, or that holds a slip."""

import re
from datetime import date

import numpy as np
import pytest

import diffprice as dp
from diffprice.io.market.histories import read_series
from tests.helpers import FLAT, REAL, real

ZERO = 'zero_rates = "c.csv", compounding = "continuous"'
QUOTES = 'quotes = "c.csv", conventions = "EUR-6M"'
YEARS = (5, 10, 20)


def curve_of(folder, keys, text="", day="2019-03-29"):
    (folder / "c.csv").write_text(text)
    (folder / "a.toml").write_text(FLAT.replace("flat_rate = 0.02", keys).replace("2014-08-01", day))
    return dp.read_assumptions(folder / "a.toml").curve


def table(header, rates, row="{},{}"):
    return "\n".join([header, *(row.format(*pair) for pair in zip(YEARS, rates, strict=True))])


@pytest.mark.parametrize("name", ["spot_rate", "zero_rate", "rate"])
@pytest.mark.parametrize("rates", [(-0.45, -0.25, 0.10), (0.02, 0.15, 0.4), (-0.08, -0.05, 0.03)])
def test_small_percentages_need_their_unit(tmp_path, name, rates):
    text = table(f"maturity,{name}", rates)
    with pytest.raises(dp.InputError, match=f'column {name}: .* may mean .* Give unit = "percent"'):
        curve_of(tmp_path, ZERO, text)
    if max(map(abs, rates)) > 0.08:
        curve = curve_of(tmp_path, ZERO + ', unit = "percent"', text)
        np.testing.assert_allclose(curve.zero_rates, np.divide(rates, 100))


def test_a_unit_that_is_stated_settles_it(tmp_path):
    signs = table("time,rate", (-0.45, -0.25, 0.10), "{},{}%")
    np.testing.assert_allclose(curve_of(tmp_path, ZERO, signs).zero_rates, [-0.0045, -0.0025, 0.001])
    for header, rates in (("time,rate\n,%", (-0.45, -0.25, 0.1)), ("time,spot_rate (bp)", (-45, -25, 10))):
        np.testing.assert_allclose(curve_of(tmp_path, ZERO, table(header, rates)).zero_rates, [-0.0045, -0.0025, 0.001])
    for name in ("rate", "rate_percent", "mid"):
        text = table(f"instrument,tenor,{name}\n,,%", (0.21, 0.23, 0.25), "swap,{}Y,{}")
        np.testing.assert_allclose(curve_of(tmp_path, QUOTES, text).rates, [0.0021, 0.0023, 0.0025])
    high = table("time,zero_rate", (0.14, 0.13, 0.12))
    with pytest.warns(dp.InputWarning, match="read as decimals, so 0.14 is 14%"):
        assert curve_of(tmp_path, ZERO, high).zero_rates[0] == 0.14
    assert curve_of(tmp_path, ZERO + ', unit = "decimal"', high).zero_rates[0] == 0.14
    with pytest.raises(dp.InputError, match="unit is given twice"):
        curve_of(tmp_path, ZERO + ', unit = "decimal"', table("time,rate_percent", (1, 2, 3)))
    with pytest.raises(dp.InputError, match=r"row 4, column mid: '0\.45' may mean 0\.45% or 45%"):
        curve_of(tmp_path, QUOTES, table("instrument,tenor,mid", (0.25, 0.35, 0.45), "swap,{}Y,{}"))


SOURCES = {
    QUOTES: lambda rates: table("instrument,tenor,rate_percent", rates, "swap,{}Y,{}"),
    ZERO: lambda rates: table("time,rate_percent", rates),
    'discount_factors = "c.csv"': lambda rates: table("time,discount_factor", np.exp(np.multiply(rates, YEARS) / -100)),
    'par_yields = "c.csv"': lambda rates: "Date,5 Yr,10 Yr,20 Yr\n03/29/2019,{},{},{}".format(*rates),
}


@pytest.mark.parametrize("keys", SOURCES)
def test_every_source_warns_of_a_slipped_decimal_point(tmp_path, keys):
    for ordinary in ((2.23, 2.41, 2.63), (3.8, 4.2, 3.9), (0.1, 0.9, 1.9)):
        curve_of(tmp_path, keys, SOURCES[keys](ordinary))
    for place, years in enumerate(YEARS):
        rates = np.array([2.23, 2.41, 2.63])
        rates[place] /= 10
        with pytest.warns(dp.InputWarning, match=rf" {years}(Y| years), in row \d, is an outlier") as caught:
            curve_of(tmp_path, keys, SOURCES[keys](rates))
        assert len(caught) == 1
    with pytest.warns(dp.InputWarning, match="means a rate of -6.0%"):
        curve_of(tmp_path, keys, SOURCES[keys]((-6, -5.9, -5.8)))


def test_par_yields_that_give_no_curve_are_refused_by_cell(tmp_path):
    keys = 'par_yields = "c.csv"'
    with pytest.raises(dp.InputError, match=r"row 2, column 20_yr: '26.3' \(par yield 20Y\) is met by no"):
        curve_of(tmp_path, keys, SOURCES[keys]((2.23, 2.41, 26.3)))
    with pytest.warns(dp.InputWarning, match="If they are decimals"):
        curve_of(tmp_path, keys, SOURCES[keys]((0.0223, 0.0241, 0.0263)))
    with pytest.warns(dp.InputWarning, match="flat_rate: means a rate of -45.0%"):
        curve_of(tmp_path, "flat_rate = -0.45")


def test_rounded_discount_factors_are_no_outliers(tmp_path):
    rows = (f"{days / 365},{np.exp(-0.043 * days / 365):.4f}" for days in (1, 2, 3, 4, 7, 30))
    curve_of(tmp_path, 'discount_factors = "c.csv"', "\n".join(["time,discount_factor", *rows]))


def test_smith_wilson_says_where_its_rates_end(tmp_path):
    keys = ZERO + ", smith_wilson = { last_liquid_point = 20, ultimate_forward_rate = 0.033 }"
    with pytest.warns(dp.InputWarning, match="last pillar that Smith-Wilson keeps is at 10 years"):
        curve_of(tmp_path, keys, "time,zero_rate\n1,0.01\n10,0.01\n30,0.01")
    whole = curve_of(tmp_path, keys, "time,zero_rate\n1,0.01\n20,0.01\n30,0.01")
    assert float(dp.smith_wilson(whole).discount_factor(20.0)) == pytest.approx(0.81873, abs=1e-5)


def test_the_quote_at_the_last_liquid_point_is_kept_on_every_day():
    for day in np.arange("2024-12-16", "2025-01-06", dtype="datetime64[D]").tolist():
        quotes = dp.CurveQuotes.from_rows([("swap", tenor, 0.02) for tenor in ("30Y", "50Y", "601M")], day, "EUR-6M")
        assert dp.Extrapolation.beyond(quotes, 50, 0.033).liquid.labels == ("swap 30Y", "swap 50Y")


def normal_volatility(folder, cell, **options):
    (folder / "v.csv").write_text(f"expiry,1Y,2Y\n1Y,{cell},{cell}\n2Y,{cell},{cell}")
    return dp.read_swaptions(folder / "v.csv", date(2017, 10, 20), "EUR-6M", "normal", **options).volatilities[0]


def test_normal_volatilities_that_may_be_black_need_their_unit(tmp_path):
    for cell, unit in (("0.107", "percent"), ("10.7", "bp")):
        with pytest.raises(dp.InputError, match=r"normal volatility of 10\.7 bp, or a Black one of 10\.7%.*--unit"):
            normal_volatility(tmp_path, cell)
        assert normal_volatility(tmp_path, cell, unit=unit) == pytest.approx(0.00107)
    with pytest.warns(dp.InputWarning, match="taken as percent, so as 75 bp"):
        assert normal_volatility(tmp_path, "0.75") == pytest.approx(0.0075)
    assert [normal_volatility(tmp_path, cell) for cell in ("0.0075", "75", "0.75%")] == pytest.approx([0.0075] * 3)
    with pytest.raises(dp.InputError, match="gives its volatilities in percent"):
        normal_volatility(tmp_path, "75%", unit="bp")
    (tmp_path / "v.csv").write_text("expiry,1Y,2Y\n,bp,bp\n1Y,20,21\n2Y,22,23")
    assert dp.read_swaptions(tmp_path / "v.csv", date(2017, 10, 20), "EUR-6M", "normal").volatilities[0] == 0.002


@pytest.mark.parametrize(("days", "ratio"), [(1, 3 / 2), (1, 5 / 4), (7, 4 / 3), (30, 3 / 2), (30, 2 / 3), (30, 4)])
def test_a_split_stands_out_from_the_series_own_moves(tmp_path, days, ratio):
    dates = np.datetime64("2010-01-04") + np.arange(120) * np.timedelta64(days, "D")
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.14 * np.sqrt(days / 365), 120).cumsum())

    def read():
        (tmp_path / "p.csv").write_text("\n".join(["date,close", *map("{},{}".format, dates, prices)]))
        return read_series(tmp_path / "p.csv", None, "prices")

    read()
    prices[60:] /= ratio
    with pytest.warns(dp.InputWarning, match="jumps in row 62. Look for a split"):
        read()


@real
def test_real_crashes_and_real_humps_raise_no_alarm(tmp_path):
    with pytest.warns(dp.InputWarning, match="has no value") as caught:
        read_series(REAL / "history" / "yahoo_STOXX50E_1986-2017.csv", None, "prices")
    assert len(caught) == 1
    text = (REAL / "curves" / "ust_par_2024-2025_resaved.csv").read_text()
    for month, day, year in re.findall(r"(?m)^(\d+)/(\d+)/(\d{4})", text)[::40]:
        curve_of(tmp_path, 'par_yields = "c.csv"', text, str(date(int(year), int(month), int(day))))
