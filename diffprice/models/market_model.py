"""What a valuation asks of a market model. `markets.py` lists the models."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from jax import Array

from diffprice.models.assumptions import Assumptions, Basis
from diffprice.models.black_scholes import Equity


class Paths(NamedTuple):
    """The market on each path, at the end of one step or, with a first axis, of each."""

    deflator: Array  # [path]
    funds: Array  # [fund, path]
    surprise: Array  # [path]: the short rate less its mean


class MarketState(NamedTuple):
    """What a model steps. The paths have two axes here, [point, replicate]."""

    log_deflator: Array
    log_funds: Array  # [fund, point, replicate]
    surprise: Array
    others: Any = None  # Whatever else the model carries, such as a variance.


class FundShocks(NamedTuple):
    """The Gaussian part of one step's log returns, given everything else."""

    shocks: Array  # [fund, point, replicate]
    covariance: Array  # [fund, fund], and then [point, replicate] if it differs by path.


class MarketModel(Protocol):
    """Pure functions, with no state of their own. Every derivative of them comes from autodiff."""

    def __hash__(self) -> int: ...

    @property
    def longest_step(self) -> float:
        """In years. A policy's dates are never more than one apart."""

    def suits(self, funds: Iterable[Equity]) -> bool:
        """Whether it can describe all of these funds."""

    def table_length(self, basis: Basis) -> int | None:
        """What `Basis.table_length` should be, for a basis that is not traced. With None, puts must still be right."""

    def put_table(self, basis: Basis, times: Array) -> Any:
        """What all puts that expire at each time share. Its leaves have the shape of the times.

        The basis has no curve, since `put` takes present values. A book with many dates interpolates the table, so it
        must be smooth in the time, but for 0 and the steps of each `TermStructure` in the basis.
        """

    def put(self, table: Any, asset: Array, strike: Array, log_moneyness: Array) -> Array:
        """A put, from the present values of the asset and the strike, and the log of their ratio."""

    def factors(self, assumptions: Assumptions) -> int:
        """How many normal shocks a step takes. The first matters most."""

    def step_table(self, assumptions: Assumptions, times: Array) -> Any:
        """What all paths share. Its leaves have the steps on their first axis."""

    def start(self, row: Any, zero: Array) -> MarketState:
        """The market today, from the first row of the table, on paths in the shape of `zero`."""

    def step(self, row: Any, state: MarketState, shocks: Array, hold_funds: bool) -> MarketState:
        """One step, from a row whose leaves end in two axes that broadcast over the paths.

        With `hold_funds` the values are the same, but a derivative keeps the funds where they are, and changes their
        likelihood instead. That likelihood ratio rides on the deflator. It makes derivatives right for flows that jump.
        """

    def fund_shocks(self, row: Any, state: MarketState, shocks: Array) -> FundShocks:
        """Those of a step, from a plain row of the table. Gamma comes from them."""

    def bond_table(self, assumptions: Assumptions, times: Array) -> Any:
        """What `bonds` needs."""

    def bonds(self, table: Any, times: Array, place: Array) -> tuple[Array, Array]:
        """On the date in that place, the log price at a surprise of 0 of a bond to each time, and its duration."""
