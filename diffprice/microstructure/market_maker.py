"""Garman's market maker, who quotes once and trades with Poisson orders until stock or cash runs out."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.microstructure.ruin import ROUNDING, RiskProcess, checked_process
from diffprice.microstructure.sampling import draw_orders
from diffprice.microstructure.sizes import UNIT, Sizes
from diffprice.numerics.checks import require
from diffprice.numerics.derivatives import without_derivative
from diffprice.numerics.trees import pytree
from diffprice.options.ruin import gamblers_ruin


@pytree
@dataclass(frozen=True, kw_only=True)
class MarketMaker:
    """Customers buy at the `ask` and sell at the `bid`, at these rates and sizes. Each unit traded has a `cost`."""

    bid: ArrayLike
    ask: ArrayLike
    buy_rate: ArrayLike
    sell_rate: ArrayLike
    buy_sizes: Sizes = UNIT
    sell_sizes: Sizes = UNIT
    cost: ArrayLike = 0.0

    def stock_process(self) -> RiskProcess:
        """The stock lost. Its capital is the stock held today."""
        return RiskProcess(self.buy_rate, self.buy_sizes, self.sell_rate, self.sell_sizes)

    def cash_process(self) -> RiskProcess:
        """The cash lost. Its capital is the cash held today."""
        paid, received = jnp.add(self.bid, self.cost), jnp.subtract(self.ask, self.cost)
        return RiskProcess(
            self.sell_rate, self.sell_sizes._scaled(paid), self.buy_rate, self.buy_sizes._scaled(received)
        )

    def profit(self) -> Array:
        """The expected gain in cash for each unit of time."""
        cash = self.cash_process()
        return cash.gains._moments()[0] * cash.gain_rate - cash.losses._moments()[0] * cash.loss_rate


class Inventories(NamedTuple):
    """The time of each order, and what is held after it. They start with today, and go on past ruin."""

    times: Array
    stock: Array
    cash: Array


class BarrierExit(NamedTuple):
    """The chances that stock and that cash run out first, and the expected time until either does."""

    stock: Array
    cash: Array
    time: Array


def simulate_inventories(
    maker: MarketMaker, stock: ArrayLike, cash: ArrayLike, orders: int, *, seed: int = 0
) -> Inventories:
    """One path of the order flow. It has no derivatives."""
    if orders < 1:
        raise InputError("Simulate at least one order.")
    own = without_derivative(maker, "A simulated order flow has no derivative.")
    process, (waiting, sizing) = checked_process(own.stock_process()), jax.random.split(jax.random.key(seed))
    waits = jax.random.exponential(waiting, (orders,)) / jnp.add(process.loss_rate, process.gain_rate)
    sold = draw_orders(process, sizing, orders)
    income = sold * jnp.where(sold > 0, own.ask, own.bid) - jnp.abs(sold) * own.cost
    changes = (0.0, waits), (stock, -sold), (cash, income)
    return Inventories(*(jnp.pad(jnp.cumsum(steps), (1, 0)) + jnp.asarray(start, float) for start, steps in changes))


def barrier_exit(
    stock: ArrayLike, cash: ArrayLike, price: ArrayLike, buy_rate: ArrayLike, sell_rate: ArrayLike
) -> BarrierExit:
    """Single units trade at one price, until the stock is gone or the cash buys no further unit."""
    numbers = (jnp.asarray(number, float) for number in (stock, cash, price, buy_rate, sell_rate))
    held, money, each, buys, sells = jnp.broadcast_arrays(*numbers)
    holds = (held >= 1) & (held == jnp.round(held)) & (money >= 0) & (each > 0) & (buys > 0) & (sells > 0)
    valid = require(holds, "Give a whole stock from 1, cash from 0, and a price and rates above 0.")
    affordable = jnp.floor(money / each * (1 + ROUNDING))
    out_of_stock = gamblers_ruin(held, held + affordable, sells / (buys + sells))
    out_of_cash = gamblers_ruin(affordable, held + affordable, buys / (buys + sells))
    time = out_of_stock.duration / (buys + sells)
    return BarrierExit(out_of_stock.probability * valid, out_of_cash.probability * valid, time * valid)
