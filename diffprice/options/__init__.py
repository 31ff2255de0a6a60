"""Options on shares, lattices and finite markets."""

from diffprice.options.arbitrage import Arbitrage, Quote, find_arbitrage
from diffprice.options.diagrams import draw_strategy
from diffprice.options.european import Position, black_scholes, implied_volatility, payoff, profit
from diffprice.options.exercise import Envelope, EnvelopePath, lattice_price, snell_envelope
from diffprice.options.finite_markets import FiniteMarket, PriceBounds, finite_market, price_bounds
from diffprice.options.lattices import Lattice
from diffprice.options.ruin import Ruin, gamblers_ruin

__all__ = [
    "Arbitrage",
    "Envelope",
    "EnvelopePath",
    "FiniteMarket",
    "Lattice",
    "Position",
    "PriceBounds",
    "Quote",
    "Ruin",
    "black_scholes",
    "draw_strategy",
    "find_arbitrage",
    "finite_market",
    "gamblers_ruin",
    "implied_volatility",
    "lattice_price",
    "payoff",
    "price_bounds",
    "profit",
    "snell_envelope",
]
