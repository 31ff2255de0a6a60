"""Long tables and grids of implied volatilities."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import diffprice as dp
from diffprice.io.market.option_quotes import Setting
from tests.helpers import REAL, real

TODAY = date(2014, 8, 1)
CURVE = dp.DiscountCurve.flat(0.03)
TIMES = np.repeat([184 / 365, 731 / 365], 3)  # To 1 February 2015 and 1 August 2016.
MONEYNESS = np.tile([0.9, 1.0, 1.1], 2)
VOLATILITIES = np.array([0.235, 0.2, 0.18, 0.23, 0.21, 0.195])


@pytest.fixture
def read(tmp_path):
    def run(text, curve=CURVE, **options):
        (path := tmp_path / "quotes.csv").write_text(text.replace("|", "\n") + "\n")
        return dp.read_surface(path, TODAY, curve, **options)

    return run


def long(header, expiries=("6M", "2Y"), strikes=(0.9, 1, 1.1), scale=1, ending="", more=("", "")):
    """The six quotes, last first."""
    rows = [
        f"{expiries[at // 3]},{strikes[at % 3]},{scale * VOLATILITIES[at]:g}{ending}{more[at // 3]}" for at in range(6)
    ]
    return "|".join([header, *rows[::-1]])


STRIKES = (2700, 3000, 3300)
LAYOUTS = {
    "tenors": (long("expiry,moneyness,volatility"), {}),
    "years": (long("time,moneyness,volatility", (184 / 365, 731 / 365)), {}),
    "days": (long("days,strike_over_spot,vol", (184, 731)), {}),
    "days in brackets": (long("Expiry (days),Moneyness,Implied Vol", (184, 731)), {}),
    "dates": (long("expiry,strike,volatility", ("2015-02-01", "2016-08-01"), STRIKES), {"spot": 3000}),
    "weekdays": (long("expiry,moneyness,volatility", ("Sun Feb 01 2015", "Mon Aug 01 2016")), {}),
    "a spot column": (long("expiry,strike,volatility,spot", strikes=STRIKES, more=(",3000", ",3000")), {}),
    "percent headers": (long("expiry,Strike (%),volatility_percent", strikes=(90, 100, 110), scale=100), {}),
    "percent cells": (long("expiry,strike,volatility", strikes=("90%", "100%", "110%"), scale=100, ending="%"), {}),
    "a unit": (long("expiry,moneyness,volatility", scale=100), {"unit": "percent"}),
    "grid": ("expiry,90%,100%,110%|6M,.235,.2,.18|2Y,.23,.21,.195", {}),
    "grid of shares": (",0.9,1,1.1|6m,23.5%,20%,18%|2 years,23%,21%,19.5%", {}),
    "grid of strikes": (",2700,3000,3300|2015-02-01,.235,.2,.18|2016-08-01,.23,.21,.195", {"spot": 3000}),
    "grid of days": (r"days\strike,90,100,110|184,.235,.2,.18|731,.23,.21,.195", {"spot": 100}),
    "turned": ("strike,6M,2Y|3000,20,21|3300,18,19.5|3600,,|2700,23.5,23", {"spot": 3000, "unit": "percent"}),
    "turned dates": ("Moneyness (%);01.02.2015;01.08.2016|90;0,235;0,23|100;0,2;0,21|110;0,18;0,195", {}),
    "turned days": ("moneyness/days,184,731|0.9,.235,.23|1,.2,.21|1.1,.18,.195", {}),
    "turned percent corner": ("Vol (%),6M,2Y|0.9,23.5,23|1,20,21|1.1,18,19.5", {}),
    "percent along the top": (r"expiry\strike (%),90,100,110|6M,.235,.2,.18|2Y,.23,.21,.195", {}),
    "days along the top": ("moneyness/expiry (d),184,731|0.9,.235,.23|1,.2,.21|1.1,.18,.195", {}),
    "a title": ("Spot,3000.0,||" + long("expiry,strike,volatility", strikes=STRIKES), {"spot": 3000}),
    "percent corner": ("Vol (%),90%,100%,110%|6M,23.5,20,18|2Y,23,21,19.5", {}),
}


@pytest.mark.parametrize(("text", "options"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_quotes(read, text, options):
    reading = read(text, **options)
    found = reading.surface
    np.testing.assert_allclose([found.times, found.moneyness, found.volatilities], [TIMES, MONEYNESS, VOLATILITIES])
    assert (reading.dropped, reading.arbitrage, reading.forwards) == ((), (), ())
    assert len(set(found.labels)) == 6
    assert {label.count("x") for label in found.labels} == {1}


def test_frames_and_workbooks_are_read(tmp_path):
    frame = pl.DataFrame({"time": TIMES, "moneyness": MONEYNESS, "volatility": VOLATILITIES, "weight": range(6)})
    np.testing.assert_array_equal(dp.read_surface(frame, TODAY, CURVE).surface.weights, range(6))
    with xlsxwriter.Workbook(tmp_path / "grid.xlsx") as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.0%"})
        sheet.write_column(0, 0, ["Implied volatilities", "", "Expiry", "6M", "2Y"])
        for row, cells in enumerate([MONEYNESS[:3], *VOLATILITIES.reshape(2, 3)], 2):
            sheet.write_row(row, 1, cells, percent)
    found = dp.read_surface(tmp_path / "grid.xlsx", TODAY, CURVE).surface
    assert found.labels == ("6Mx90%", "6Mx100%", "6Mx110%", "2Yx90%", "2Yx100%", "2Yx110%")
    np.testing.assert_allclose(found.volatilities, VOLATILITIES)


@pytest.mark.parametrize(
    ("column", "cells", "options", "growth"),
    [
        (",dividend_yield", (",0.02", ",4%"), {}, np.exp(TIMES * np.repeat([0.01, -0.01], 3))),
        ("", ("", ""), {"dividend_yield": 0.02}, np.exp(0.01 * TIMES)),
        (",zero_rate", (",0.05", ",0.05"), {"dividend_yield": 0.01}, np.exp(0.04 * TIMES)),
        (",forward", (",2970", ",2910"), {}, np.repeat([0.99, 0.97], 3)),
    ],
)
@pytest.mark.parametrize(("name", "strikes"), [("strike", STRIKES), ("moneyness", (0.9, 1, 1.1))])
def test_a_quote_keeps_its_ratio_of_strike_to_forward(read, column, cells, options, growth, name, strikes):
    table = long(f"expiry,{name},volatility{column}", strikes=strikes, more=cells)
    grid = f"expiry,{','.join(map(str, strikes))}{column}|6M,.235,.2,.18{cells[0]}|2Y,.23,.21,.195{cells[1]}"
    for text in (table, grid):
        found = read(text, spot=3000, **options).surface
        np.testing.assert_allclose(found.moneyness / np.exp(0.03 * TIMES), MONEYNESS / growth)


def test_strikes_with_forwards_need_no_spot(read):
    found = read(long("expiry,strike,volatility,forward", strikes=STRIKES, more=(",3000", ",3000"))).surface
    np.testing.assert_allclose(found.moneyness, MONEYNESS * np.exp(0.03 * TIMES))


def test_the_readers_discount_factors_are_the_curves():
    curve, times = dp.DiscountCurve(np.array([1.0, 3.0]), np.array([-0.01, 0.02])), np.array([0.1, 1, 2, 3, 40])
    ours = Setting(TODAY, curve, None, None, None).discount_factors(times)
    np.testing.assert_allclose(ours, curve.discount_factor(times), rtol=1e-14)


def test_ranges_choose_quotes_by_their_written_strikes(read):
    text = long("time,moneyness,volatility", (0.5, 2))
    assert read(text, expiries="6M:1Y", moneyness=":100%", dividend_yield=0.05).surface.labels == (
        "0.5Yx90%",
        "0.5Yx100%",
    )
    assert read(text, expiries="1Y:", moneyness="1.1:2").surface.labels == ("2Yx110%",)


def test_an_empty_volatility_is_dropped_and_counted(read):
    text = "expiry,moneyness,volatility|1Y,0.9,#N/A|1Y,1,0.2|1Y,1.1,"
    with pytest.warns(dp.InputWarning, match="2 of 3 quotes are dropped: no volatility: 2, first in row 2"):
        read(text)
    assert read(text, warn=False).dropped == ((2, "1Yx90%", "no volatility"), (4, "1Yx110%", "no volatility"))


HEAD = "expiry,moneyness,volatility|"
REFUSED = [
    (long(HEAD[:-1], scale=100), {}, r"column volatility: a typical volatility reads as 2050%.*--unit percent"),
    (long(HEAD[:-1]), {"unit": "percent"}, "reads as 0.2.%. If the numbers are decimals"),
    (long("expiry,moneyness,vol (%)", scale=100), {"unit": "decimal"}, "states another unit"),
    (HEAD + "1Y,1,0.2|2Y,1,0.2|3Y,1,21", {}, "row 4, column volatility: '21' is not a volatility"),
    (HEAD + "1Y,1,0.2|2Y,1,high", {}, "row 3, column volatility: 'high' is not a number"),
    (HEAD + "1Y,100,0.2", {}, "row 2, column moneyness: '100' is not a strike over the spot"),
    (HEAD + "1Y,1,0.2|12M,100%,0.21", {}, "row 3, column moneyness: '100%' repeats row 2"),
    (HEAD + "1Y,1,0.2|2Y,1,0.2|3,1,0.2", {}, "row 4, column expiry: '3' is not a tenor"),
    (HEAD + "2014-08-01,1,0.2", {}, "row 2, column expiry: '2014-08-01' is not after the valuation date"),
    (HEAD + "01/02/2015,1,0.2", {}, "may have the day or the month first"),
    (HEAD + "365,1,0.2", {}, "row 2, column expiry: '365' is over 100 years"),
    (HEAD + "30,1,0.2|60,1,0.2", {}, "row 3, column expiry: '60' may be days, months or years"),
    (HEAD + "Dec-15,1,0.2", {}, "row 2, column expiry: 'Dec-15' is not an expiry"),
    ("expiry,1Y,2Y|1Y,0.2,0.2", {}, "the header, column of strikes: '1y' is not a number"),
    (HEAD + "1Y,1,", {}, "no quote can be used"),
    (HEAD[:-1], {}, "has no quotes"),
    ("expiry,moneyness,price|1Y,1,0.2", {}, "column volatility: missing"),
    ("time,expiry,moneyness,volatility|1.5,2015-08-01,1,0.2", {}, "column expiry: .* disagrees with time"),
    ("expiry,strike,volatility|1Y,3000,0.2", {}, "its strikes need the spot"),
    ("expiry,strike,volatility|1Y,100,0.2", {"spot": 3000}, "its strikes are 3% to 3% of the spot"),
    ("expiry,moneyness,volatility,forward|1Y,1,0.2,3000", {}, "its forwards need the spot"),
    ("expiry,moneyness,volatility,forward|1Y,1,0.2,1.02", {"spot": 3000}, "forwards are too far from the spot"),
    ("expiry,moneyness,volatility,dividend_yield|1Y,1,0.2,2", {}, "row 2, column dividend_yield: '2' is over 25%"),
    ("expiry,moneyness,volatility,dividend_yield|1Y,1,0.2,0", {"dividend_yield": 0}, "given too"),
    ("expiry,strike,vol,forward|1Y,90,0.2,100|1Y,99,0.2,110", {}, "row 3, column forward: .* from that in row 2"),
    ("expiry,moneyness,volatility,weight|1Y,1,0.2,-1", {}, "row 2, column weight: '-1' is negative"),
    ("expiry,moneyness,volatility,weight|1Y,1,0.2,0", {}, "is 0 for every quote"),
    ("expiry,90,100|1Y,0.2,0.2", {"spot": 100}, "may be amounts or shares of the spot"),
    (",0.5,1|0.5,0.2,0.2|1,0.2,0.2", {}, "does not say which way"),
    ("expiry/delta,25%,50%|1Y,0.2,0.2", {}, "mentions 'delta'"),
    ("expiry,90%,1OO%|1Y,0.2,0.2", {}, "the header, column of strikes: '1oo%' is not a number"),
    ("expiry,90%,90%|1Y,0.2,0.2", {}, "the header, column of strikes: '90%' repeats"),
    ("expiry,90%,100%|1Y,0.2,0.2|2Y,0.2,-0.2", {}, "row 3, column 100%: '-0.2' is not a volatility"),
    ("strike,1Y,forward|3000,0.2,3000", {}, "column forward: needs a row for each expiry"),
    (HEAD + "1Y,1,0.2", {"spot": 0}, "The spot is 0"),
    (HEAD + "1Y,1,0.2", {"unit": "bp"}, "Use percent or decimal"),
    (HEAD + "1Y,1,0.2", {"dividend_yield": 2}, "The dividend yield is 2"),
    (HEAD + "1Y,1,0.2", {"expiries": "1Y"}, "Write it like 1M:5Y"),
    (HEAD + "1Y,1,0.2", {"moneyness": "70:130"}, "Write it like 70%:130%"),
    (HEAD + "1Y,1,0.2", {"expiries": "2Y:"}, "no quotes in the chosen ranges"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_bad_input_is_refused(read, text, options, message):
    with pytest.raises(dp.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "3,1,0.2|6,1,0.2", "whole numbers with no unit are taken as years"),
        ("expiry,moneyness,volatility,div|1Y,1,0.2,0.02", "column div: ignored"),
        ("expiry,strike,volatility|1Y,4000,0.2", "none is at the money"),
        ("expiry,strike,volatility,spot|1Y,4000,0.2,4000", "although the spot was given as 3000"),
        ("expiry,moneyness,volatility,zero_rate|1Y,1,0.2,0.2", "dividends of -17.0% a year"),
        ("Strikes in % of the forward||expiry,90%,100%,110%|1Y,0.21,0.2,0.19", "its title mentions 'forward'"),
        (HEAD + "1Y,1,0.2|2Y,1,", "None is left for 2Y"),
        ("Spot,2900,||expiry,strike,vol|1Y,3000,0.2", "its title has a spot of 2900, but 3000 is used"),
        ("expiry,90%,ATM,110%|1Y,0.21,0.2,0.19", "column atm: ignored"),
    ],
)
def test_doubtful_input_warns(read, text, message):
    with pytest.warns(dp.InputWarning, match=message):
        read(text, spot=3000)


def test_arbitrage_is_a_warning_and_data(read):
    text = "expiry,90%,100%,110%|1Y,0.2,0.25,0.2"
    with pytest.warns(dp.InputWarning, match="butterfly: 1. The largest sells 1Yx100% against 1Yx90% and 1Yx110%"):
        read(text)
    assert [trade[:3] for trade in read(text, warn=False).arbitrage] == [
        ("butterfly", "1Yx100%", ("1Yx90%", "1Yx110%"))
    ]
    assert read("expiry,moneyness,vol,weight|1Y,.9,.2,1|1Y,1,.25,0|1Y,1.1,.2,1").arbitrage == ()


@real
def test_the_published_surfaces():
    path = REAL / "options" / "dax_2002-07-05.csv"
    dax = dp.read_surface(path, date(2002, 7, 5), dp.DiscountCurve.flat(0.0), spot=4468.17, warn=False).surface
    assert (len(dax.labels), dax.labels[0], dax.volatilities[0]) == (104, "13Dx3400", 0.6625)
    assert dax.moneyness[0] == pytest.approx(3400 / 4468.17 / np.exp(0.0357 * 13 / 365))
    path = REAL / "options" / "sx5e_2010-03-01.csv"
    stoxx = dp.read_surface(path, date(2010, 3, 1), dp.DiscountCurve.flat(0.0), warn=False)
    assert len(stoxx.surface.labels) == len(path.read_text().splitlines()) - 1
