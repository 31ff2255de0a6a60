"""Swaption prices and Hull-White fits, against QuantLib and Koller."""

import dataclasses
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
import polars as pl
from scipy.interpolate import CubicSpline

import calibrators
import diffprice as dp
from diffprice.market.schedules import add_months
from diffprice.market.tenors import parse_tenor
from experiments import REFERENCE
from experiments.reproduce.comparison import Comparison


def quantlib_swaptions() -> Iterator[Comparison]:
    """QuantLib's strikes, Black prices and Hull-White prices for the 238 swaptions of 2014."""
    curve, quotes = dp.example_assumptions().discount_curve(), dp.example_swaptions()
    swaptions = dp.Swaption(quotes.expiries, quotes.legs, dp.par_rate(quotes.legs, curve))
    ours = {
        "strike": np.asarray(swaptions.strike),
        "black_price": np.asarray(dp.swaption_price(swaptions, curve, quotes.volatilities, "black")),
        "hull_white_price": np.asarray(dp.hull_white_price(swaptions, curve, dp.HullWhite(0.03, 0.007))),
    }
    for row in pl.read_csv(REFERENCE / "quantlib_swaptions.csv").rows(named=True):
        label = f"{row['expiry']}x{row['tenor']}"
        for name, column in ours.items():
            yield Comparison(f"{label} {name}", row[name], column[quotes.labels.index(label)], 2e-6 * row[name])


def quantlib_fits() -> Iterator[Comparison]:
    """QuantLib's Hull-White fits: to the 2014 matrix, and in its own test suite."""
    fit = calibrators.fit_hull_white(dp.example_assumptions().curve, dp.example_swaptions())
    yield from _compare("2014", fit, (0.036045, 0.0072751, 0.00474869), (5e-7, 5e-8, 5e-9))

    rows = [("1Y", "5Y", 0.1148), ("2Y", "4Y", 0.1108), ("3Y", "3Y", 0.1070), ("4Y", "2Y", 0.1021), ("5Y", "1Y", 0.1)]
    quotes = dp.SwaptionQuotes.from_rows(rows, date(2002, 2, 19), "EUR-6M", "black")
    # That test counts Black's time from 15 February, and everything else from the 19th.
    longer = np.sqrt(1 + np.divide(4 / 365, quotes.expiries))
    quotes = dataclasses.replace(quotes, volatilities=longer * quotes.volatilities)
    fit = calibrators.fit_hull_white(dp.DiscountCurve.flat(0.04875825), quotes, errors="relative")
    yield from _compare("test suite", fit, (0.04640, 0.005799), (2e-5, 2e-5))


def koller_fit() -> Iterator[Comparison]:
    """Koller's Hull-White fit: our calibrator, on his conventions."""
    # He splines the discount factors, counts time from spot by ACT/360, and pays exactly half a year's coupon on
    # unadjusted dates, from the expiry on.
    quotes, spot = dp.example_swaptions(), np.datetime64("2014-08-05")
    factors = pl.read_csv(REFERENCE / "koller_discount_factors.csv", try_parse_dates=True)
    pillars = (factors["date"].to_numpy() - spot) / np.timedelta64(360, "D")
    spline = CubicSpline([0, *pillars], [1, *factors["discount_factor"]])

    expiry, tenor = np.array([[parse_tenor(part).months for part in label.split("x")] for label in quotes.labels]).T
    months = expiry[:, None] + np.minimum(6 * np.arange(tenor.max() // 6 + 1), tenor[:, None])
    times = (add_months(spot, months) - spot) / np.timedelta64(360, "D")
    curve = dp.DiscountCurve.from_discount_factors(np.unique(times), spline(np.unique(times)))
    his = dataclasses.replace(quotes, expiries=times[:, 0], legs=dp.Leg(times, np.diff(months) / 12, times[:, 1:]))
    fit = calibrators.fit_hull_white(curve, his)
    yield from _compare("recomputed", fit, (0.0380987, 0.00746778, 0.00555197), (5e-8, 5e-9, 5e-9))
    # His roots have a tolerance of 1e-6 in the short rate, which shows in the fourth digit of the squared error.
    yield from _compare("as printed", fit, (0.0380985, 0.00746790, 0.00554913), (5e-7, 2e-7, 5e-6))


def _compare(
    case: str, fit: calibrators.HullWhiteFit, published: Sequence[float], tolerances: Sequence[float]
) -> Iterator[Comparison]:
    ours = {**vars(fit.parameters), "squared_error": fit.squared_error}
    for (name, number), theirs, tolerance in zip(ours.items(), published, tolerances, strict=False):
        yield Comparison(f"{case}, {name}", theirs, float(number), tolerance)
