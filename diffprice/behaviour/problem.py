"""One policy, as the induction sees it."""

from typing import NamedTuple

from jax import Array

from diffprice.behaviour.grid import Grid
from diffprice.behaviour.moves import Move
from diffprice.guarantees.contracts import Step
from diffprice.guarantees.schedule import Fixed, Weights
from diffprice.guarantees.variants import Variant


class Form(NamedTuple):
    """What decides the arithmetic. Beside the account and the short rate, the state has a *level*.

    Values scale with a balance that steps up. The level is then the share of their scale that the other amounts have
    kept. With free withdrawals, it is what is left to withdraw. Otherwise there is only one.
    """

    variant: Variant
    stepping: str | None  # The balance that steps up.
    shrinking: str | None  # A balance that withdrawals reduce, which then sets the level.
    free_levels: int  # With free withdrawals, how many levels make one contractual withdrawal. Otherwise 0.


class Date(NamedTuple):
    """What no market changes about a date. The weights are shares of those alive today."""

    fixed: Fixed
    weights: Weights
    step: Step
    log_kept: Array  # Of the share of the account that this step's fees leave.
    before: dict[str, Array]  # The rule's state, if it has never stepped up.
    after: dict[str, Array]
    allowance: Array  # The contractual withdrawal.
    guaranteed: Array
    kink: Array  # The account at which the date's values bend most.


class Market(NamedTuple):
    """All that volatilities and rates reach, or its derivatives."""

    moves: Move
    annuity: Array  # Its price at maturity, by node of the rate.


class Problem(NamedTuple):
    """Its dates run on past the last, to a length that many policies share."""

    columns: dict[str, Array]
    dates: Date
    market: Market
    steps: Array
    grid: Grid
    levels: Array
    surrenders_freely: Array
    penalty: Array


class Prices(NamedTuple):
    """What a unit of each flow counts for. The derivatives by them are the flows' present values."""

    guarantee_cost: Array
    fee_income: Array
    expenses: Array
    manager_fees: Array
    premiums: Array
