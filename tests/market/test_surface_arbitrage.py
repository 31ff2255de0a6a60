"""The search for arbitrage, against every trade written out with QuantLib's prices."""

from itertools import combinations

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from diffprice.market.forward_prices import implied_deviation, time_value
from diffprice.market.surface_arbitrage import find_surface_arbitrage


def test_prices_and_their_inverse_are_quantlibs():
    ratios, deviations = np.array([0.3, 0.95, 1, 1.02, 4]), np.array([0.4, 0.02, 3, 0.01, 0.5])
    kinds = [ql.Option.Put if ratio < 1 else ql.Option.Call for ratio in ratios]
    prices = np.array([ql.blackFormula(*terms) for terms in zip(kinds, ratios, np.ones(5), deviations, strict=True)])
    np.testing.assert_allclose(time_value(ratios, deviations), prices, rtol=1e-10)
    np.testing.assert_allclose(implied_deviation(ratios, prices), deviations, rtol=1e-10)


def test_a_flat_surface_has_none():
    times, ratios = (axis.ravel() for axis in np.meshgrid([0.01, 0.011, 1, 50], np.linspace(0.1, 4, 80)))
    flat = np.full(len(times), 0.2)
    assert find_surface_arbitrage(list(map(str, range(len(times)))), times, ratios, flat, flat) == ()


@pytest.mark.parametrize("seed", range(3))
def test_each_quotes_best_trade_is_found(seed):
    random = np.random.default_rng(seed)
    times, ratios, mids = np.repeat([1, 1.2, 2], 8), random.uniform(0.7, 1.3, 24), random.uniform(0.15, 0.3, 24)
    bids, asks = (
        [ql.blackFormula(ql.Option.Call, k, 1, v * t**0.5) for t, k, v in zip(times, ratios, mids + half, strict=True)]
        for half in (-0.005, 0.005)
    )
    expected = {}

    def offer(rule, sold, cost):
        if bids[sold] - cost > expected.get((rule, str(sold)), 1e-8):
            expected[rule, str(sold)] = bids[sold] - cost

    for sold, strike in enumerate(ratios):
        for time in np.unique(times[times >= times[sold]]):
            is_later = time > times[sold]
            calls = [(0, 1), *sorted((ratios[at], asks[at]) for at in np.flatnonzero(times == time))]
            for (low, left), (high, right) in combinations(calls, 2):
                if low < strike < high:
                    mixture = left + (right - left) * (strike - low) / (high - low)
                    offer("calendar" if is_later else "butterfly", sold, mixture)
            for other, cost in calls[1:]:
                if not is_later:
                    offer("spread", sold, cost + max(other - strike, 0))
            if is_later and calls[-1][0] < strike:
                offer("calendar", sold, calls[-1][1])

    found = find_surface_arbitrage(list(map(str, range(24))), times, ratios, mids - 0.005, mids + 0.005)
    assert {rule for rule, _ in expected} == {"spread", "butterfly", "calendar"}
    assert {(trade.rule, trade.sell): trade.gain for trade in found} == pytest.approx(expected)
    for trade in found:
        strikes = ratios[list(map(int, trade.buy))]
        assert len(strikes) == 1 or strikes[0] < ratios[int(trade.sell)] < strikes[1]
