"""Chains of prices, made by QuantLib's Black formula from known forwards and volatilities."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import QuantLib as ql  # noqa: N813

import diffprice as dp
from tests.helpers import REAL, real

TODAY = date(2022, 4, 1)
CURVE = dp.DiscountCurve.flat(0.01)
RATE, DIVIDENDS, SPOT = 0.04, 0.015, 4000
SIDE = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
HEADER = f"Expiration Date,Calls,{SIDE},Strike,Puts,{SIDE}"
TITLE = '\nS&P 500 INDEX,Last: 4000,Change: 1.5\n"Date: April 1, 2022 at 4:15 PM EDT",Bid: 3999,Ask: 4001,Size: 1*1\n'
STRIKES = range(3400, 4700, 100)


def smile(strike):
    return 0.22 - 0.2 * np.log(strike / SPOT)


def forward(days):
    return SPOT * np.exp((RATE - DIVIDENDS) * days / 365)


def row(days, strike, root="SPX", call=None, put=None, shifts=(0, 0)):
    """`call` and `put` replace a bid and an ask, and `shifts` move them."""
    day, sides = TODAY + timedelta(days), []
    for kind, given, shift in zip((ql.Option.Call, ql.Option.Put), (call, put), shifts, strict=True):
        deviation = smile(strike) * np.sqrt(max(days, 0) / 365)
        mid = ql.blackFormula(kind, strike, forward(days), deviation, np.exp(-RATE * days / 365)) + shift
        bid, ask = given or (mid - 0.5, mid + 0.5)
        sides.append(f"{root}{day:%y%m%d}X{strike},0,0,{bid},{ask},0,{smile(strike):.4f},0,0,0")
    return f"{day:%a %b %d %Y},{sides[0]},{strike},{sides[1]}"


CLEAN = [row(days, strike) for days in (105, 623) for strike in STRIKES]


@pytest.fixture
def read(tmp_path):
    def run(rows, title="", today=TODAY, header=HEADER, **options):
        (path := tmp_path / "chain.csv").write_text("\n".join([title + header, *rows]))
        return dp.read_surface(path, today, CURVE, **options)

    return run


def assert_recovered(reading):
    days, strikes = np.repeat([105, 623], len(STRIKES)), np.tile(STRIKES, 2)
    np.testing.assert_allclose(reading.surface.times, days / 365)
    np.testing.assert_allclose(reading.surface.volatilities, smile(strikes), atol=1e-10)
    np.testing.assert_allclose(reading.surface.moneyness * np.exp(-0.01 * days / 365), strikes / forward(days))
    for found, own in zip(reading.forwards, (105, 623), strict=True):
        assert (found.forward, found.discount_factor) == pytest.approx((forward(own), np.exp(-RATE * own / 365)))


@pytest.mark.parametrize("title", ["", TITLE, "Details,,Prices" + "," * 19 + "\n"])
def test_forwards_interest_and_volatilities_come_back(read, title):
    reading = read(CLEAN, title)
    assert_recovered(reading)
    assert (reading.dropped, reading.arbitrage, reading.surface.labels[0]) == ((), (), "2022-07-15x3400")


def test_a_frame_and_named_sides_are_read(read):
    assert_recovered(dp.read_surface(pl.read_csv("\n".join([HEADER, *CLEAN]).encode()), TODAY, CURVE))
    rows = [",".join(line.split(",")[at] for at in (0, 11, 15, 16, 4, 5)) for line in CLEAN]
    assert_recovered(read(rows, header="expiry,strike,put_bid,put_ask,call_bid,call_ask"))


def test_prices_in_ticks_with_noise_give_nearly_the_same(read):
    random, rows = np.random.default_rng(0), []
    for strike in range(3000, 5000, 25):
        cells = row(623, strike, shifts=random.uniform(-0.4, 0.4, 2)).split(",")
        rows.append(",".join(f"{float(cell):.1f}" if at in (4, 5, 15, 16) else cell for at, cell in enumerate(cells)))
    reading = read(rows)
    assert reading.forwards[0].forward == pytest.approx(forward(623), abs=0.2)
    np.testing.assert_allclose(reading.surface.volatilities, smile(np.arange(3000, 5000, 25)), atol=5e-4)


def test_stale_prices_in_the_money_do_not_move_the_forward(read):
    reading = read([row(105, 3400, shifts=(60, 0)), row(105, 3500, shifts=(-9, 0)), *CLEAN[2:]])
    assert_recovered(reading)
    assert [found.pairs for found in reading.forwards] == [11, 13]


def test_a_few_noisy_pairs_take_the_curves_interest(read):
    rows = [row(105, 4000 + 10 * at, shifts=(noise, 0)) for at, noise in enumerate([0.3, -0.3, 0.3, 0.3, -0.3])]
    (found,) = read(rows).forwards
    assert (found.is_interest_implied, found.discount_factor) == (False, pytest.approx(np.exp(-0.01 * 105 / 365)))
    assert found.forward == pytest.approx(forward(105), abs=0.3)


def test_each_unusable_row_is_dropped_with_its_reason(read):
    bad = {
        "expired": row(0, 4000, call=(1, 2), put=(1, 2)),
        "expires within a week": row(6, 4000),
        "second series of its expiry": row(105, 4000, "SPXW"),
        "no forward from put-call parity": row(200, 4000, "SPXW", call=(0, 1)),
        "no bid": row(105, 2000, put=(0, 0.05)),
        "no ask": row(105, 2100, put=(0.05, "")),
        "bid above ask": row(105, 2200, put=(0.3, 0.2)),
        "spread over half the price": row(105, 6000, call=(0.05, 0.1), put=("", "")),
        "volatility outside 1% to 300%": row(105, 2300, put=(2400, 2401)),
    }
    with pytest.warns(dp.InputWarning, match="9 of 35 quotes are dropped: expired: 1, first in row 2; expires within"):
        reading = read([*bad.values(), *CLEAN])
    assert [(quote.row, quote.reason) for quote in reading.dropped] == list(enumerate(bad, 2))
    assert_recovered(reading)


def test_only_arbitrage_beyond_the_spreads_is_reported(read):
    def rules(shift):
        rows = [*CLEAN, row(105, 3590), row(105, 3595, shifts=(shift, shift))]
        return [trade[:2] for trade in read(rows, warn=False).arbitrage if trade.rule == "butterfly"]

    assert (rules(0.9), rules(1.1)) == ([], [("butterfly", "2022-07-15x3595")])


def test_prices_of_another_day_are_noticed(read):
    with pytest.raises(dp.InputError, match="was saved on 2022-04-01"):
        read(CLEAN, TITLE, date(2022, 4, 4))
    with pytest.warns(dp.InputWarning, match="was saved on 2022-04-01"):
        read(CLEAN, TITLE, date(2022, 3, 31))
    with pytest.warns(dp.InputWarning, match="the prices imply volatilities of 0.8. times these"):
        read(CLEAN, today=date(2022, 1, 1), warn=False)
    with pytest.raises(dp.InputError, match="Check that the valuation date, 2014-08-01, is the day of the prices"):
        read(CLEAN, today=date(2014, 8, 1))


def test_options_on_a_share_warn(read):
    with pytest.warns(dp.InputWarning, match="SPY is taken as a European option"):
        read([row(105, strike, "SPY") for strike in STRIKES])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([*CLEAN, CLEAN[0]], {}, "row 28, column strike: '3400' repeats row 2"),
        ([row(105, 3000, call=("x", 1)), *CLEAN], {}, "row 2, column bid: 'x' is not a number"),
        ([row(105, 3000, put=(-1, 1)), *CLEAN], {}, "row 2, column bid #2: '-1' is a negative price"),
        (CLEAN, {"header": HEADER.replace("Ask", "Offer", 1)}, "column ask: a chain needs two"),
        (CLEAN, {"dividend_yield": 0.02}, "Leave out the dividend yield"),
        (CLEAN, {"today": date(2030, 1, 1)}, r"no quote can be used \(expired: 26"),
        (CLEAN, {"header": f"Expiration Date,Puts,{SIDE},Strike,Calls,{SIDE}"}, "no forward from put-call parity"),
    ],
)
def test_a_bad_chain_is_refused(read, rows, options, message):
    with pytest.raises(dp.InputError, match=message):
        read(rows, **options)


@real
def test_the_published_chain():
    curve = dp.DiscountCurve(np.array([0.25, 1, 2, 5]), np.array([0.006, 0.018, 0.025, 0.026]))  # About that day's.
    reading = dp.read_surface(REAL / "options" / "spx_cboe_2022-04-01.xlsx", TODAY, curve, warn=False)
    assert len(reading.surface.labels) + len(reading.dropped) == 5543
    assert Counter(quote.reason for quote in reading.dropped)["expired"] == 146
    for found in reading.forwards:  # The index closed at 4545.86, and paid about 1.4% a year.
        assert 0 < np.log(4545.86 / (found.forward * found.discount_factor)) + 0.002 < 0.004 + 0.025 * found.time
