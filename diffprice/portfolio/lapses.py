"""Which lapse tables each policy has: its product's, or else the general ones."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from diffprice.models.assumptions import Assumptions
from diffprice.models.lapse import Lapse
from diffprice.portfolio.book import Roster


def lapse_tables(roster: Roster, assumptions: Assumptions) -> list[Lapse | None]:
    """Those of each number that `roster.product` can have."""
    products = (assumptions.products.get(name) for name, _ in roster.products)
    return [assumptions.lapse, *((product and product.lapse) or assumptions.lapse for product in products)]


def where_lapse(roster: Roster, assumptions: Assumptions, test: Callable[[Lapse], object]) -> NDArray[np.bool_]:
    """Which policies have tables that pass the test."""
    passes = np.array([bool(own and test(own)) for own in lapse_tables(roster, assumptions)])
    return np.full(len(roster.rule), passes[0]) if roster.product is None else passes[roster.product]


def is_dynamic(lapse: Lapse) -> bool:
    """Whether surrenders depend on the market."""
    return bool(lapse.moneyness)


def is_stepped(lapse: Lapse) -> bool:
    """Whether they jump as it moves."""
    return bool(lapse.moneyness) and lapse.stepped
