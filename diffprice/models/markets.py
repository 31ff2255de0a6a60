"""The market models."""

from diffprice.models.black_scholes import Equity
from diffprice.models.hybrid_market import HybridMarket
from diffprice.models.market_model import MarketModel

MODELS: list[MarketModel] = [HybridMarket()]
"""One that contains another goes before it, and suits only funds that need it."""


def model_for(*funds: Equity) -> MarketModel:
    """The first model that suits these funds."""
    return next(model for model in MODELS if model.suits(funds))
