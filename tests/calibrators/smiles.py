"""One shape of surface, so that all tests of the Heston fit share their programs."""

import dataclasses

import numpy as np

import diffprice as dp

FACTOR = dp.Heston(0.02, 0.045, 0.6, 0.45, -0.8)
FUND = dp.HestonFund(0.08, 0.5, heston=FACTOR)
TIMES, MONEYNESS = (axis.ravel() for axis in np.meshgrid([0.5, 2, 8, 25], [0.7, 0.85, 1, 1.1, 1.2], indexing="ij"))


def surface_of(market, fund=FUND, noise=0.0):
    smile = dp.hybrid_volatility(market.discount_curve(), market.hull_white, fund, 1.0, MONEYNESS, TIMES)
    return dp.OptionSurface.from_arrays(TIMES, MONEYNESS, np.asarray(smile) + noise * np.sin(np.arange(20.0) ** 2))


def with_volatilities(surface, volatilities):
    return dataclasses.replace(surface, volatilities=volatilities)
