"""Units abreast, inside a compiled program. Their arrays are [unit, path], and those are called lanes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.guarantees import projection, schedule
from diffprice.guarantees.annuities import Annuity, Prices, make_annuities, payment_price
from diffprice.guarantees.contracts import traits
from diffprice.guarantees.decrements import InForce
from diffprice.guarantees.projection import Exits, PathFlows, State
from diffprice.guarantees.schedule import Dates, Fixed, Rates, Weights
from diffprice.guarantees.variants import Policies, Variant
from diffprice.models.assumptions import Compounding, MortalityBySex
from diffprice.models.lapse import Lapse
from diffprice.models.market_model import MarketModel, Paths
from diffprice.numerics.elementary import stored
from diffprice.numerics.loops import Loop, put, stacked, take
from diffprice.numerics.precision import Precision, cast
from diffprice.numerics.sobol import BLOCK, REPLICATES
from diffprice.numerics.trees import add


class Sweep(NamedTuple):
    """What decides the program of a task."""

    variant: Variant
    model: MarketModel
    funds: tuple[str, ...]
    policy_rates: Compounding
    paths: int  # Those of a unit.
    loop: Loop


class Task(NamedTuple):
    """Spare units repeat the last, with a count of 0."""

    numbers: Array  # [tile, unit, number]: as `Variant.policies` takes them
    steps: Array  # [tile, unit]
    slices: Array  # [tile, unit]
    tiles: Array  # How many are in use.
    fund: Array


class Lives(NamedTuple):
    """All that a tile reads of the assumptions, but for the paths. The book's sensitivities flow back through it."""

    cohorts: tuple[Any, ...]  # Those of the whole task.
    lapse: Lapse | None  # The `combined` tables.
    horizons: tuple[Any, Any]
    bonds: Any


class Run(NamedTuple):
    """A tile between two steps."""

    state: State
    flows: PathFlows


def policies_of(sweep: Sweep, task: Task) -> Policies:
    """Those of all tiles."""
    return schedule.with_continuous_rates(sweep.policy_rates, sweep.variant.policies(task.numbers, task.steps))


def replicate_sums(lanes: Array) -> Array:
    """From paths, on the last axis, to replicates, in float64. XLA vectorises sums of slices, but not `sum`."""
    lanes = cast(lanes)
    while (size := lanes.shape[-1]) > REPLICATES:
        lanes = functools.reduce(jnp.add, jnp.split(stored(lanes), min(size // REPLICATES, 8), -1))
    return lanes


class Tile:
    """One tile of a task, on one block of paths. It lives only while a program is traced."""

    def __init__(
        self,
        sweep: Sweep,
        task: Task,
        policies: Policies,
        number: Array,
        laws: MortalityBySex,
        dates: Dates,
        lives: Lives,
    ) -> None:
        self.sweep, self.variant, self.dates, self.lives = sweep, sweep.variant, dates, lives
        self.policies, self.slices = take((policies, task.slices), number)
        self.length, self.limit = self.policies.steps[0], len(dates.time)
        self.zero = jnp.zeros((len(self.slices), sweep.paths), sweep.variant.precision)
        self._task, self._number, self._laws = task, number, laws

        # The schedule, [step, unit]. Worked out step by step, its many small kernels would cost more than the lanes.
        places = jnp.arange(self.limit, dtype=self.length.dtype)
        self.fixed = jax.vmap(functools.partial(schedule.fixed_at, self.variant, self.policies, dates))(places)
        self.rates = self.rates_from(lives, jnp.zeros_like(self.length), self.limit)

        self.weigh = functools.partial(schedule.weigh, self.variant, self.policies)

        def count(index: Array, before: InForce) -> tuple[InForce, InForce]:
            return self.weigh(index, before, take(self.rates, index))[0], before

        today = schedule.in_force_today(self.variant, self.policies)
        self.in_force = stacked(sweep.loop, count, today, self.length, self.limit)[1]
        self.weights = jax.vmap(self.weigh)(places, self.in_force, self.rates)[1]

    def on_lanes(self, by_path: Array, precision: Precision | None = None) -> Array:
        """From a block's [..., path] to [..., unit, path], by default in the variant's precision."""
        by_slice = by_path.reshape(*by_path.shape[:-1], -1, self.sweep.paths).astype(precision or self.zero.dtype)
        if by_slice.shape[-2] == 1:
            return jnp.broadcast_to(by_slice, (*by_path.shape[:-1], *self.zero.shape))
        return by_slice.at[..., self.slices, :].get(mode="promise_in_bounds")

    def add_lanes(self, by_slice: Array, row: Array, lanes: Array) -> Array:
        """The transpose of `on_lanes`, added to a row of a table that has been cut into slices: [slice, path]."""
        lanes, slices = cast(lanes), BLOCK // self.sweep.paths
        if slices > 1:
            return by_slice.at[row * slices + self.slices].add(lanes, mode="promise_in_bounds")
        return put(
            by_slice, row, take(by_slice, row) + (functools.reduce(jnp.add, lanes) if len(lanes) <= 8 else lanes.sum(0))
        )

    def held(self, by_fund: Array, axis: int = 0) -> Array:
        """The funds that these policies can hold: all, or their one."""
        return (
            by_fund
            if self.variant.spread
            else lax.dynamic_index_in_dim(by_fund, self._task.fund, axis, allow_negative_indices=False)
        )

    def held_places(self, funds: int) -> list[Array]:
        """Their places in the assumptions."""
        own = self._task.fund
        return [jnp.full_like(own, place) for place in range(funds)] if self.variant.spread else [own]

    def market_at(self, paths: Paths, index: Array) -> tuple[Array, Array]:
        """The funds that are held [fund, unit, path], and the deflator."""
        return self.on_lanes(self.held(take(paths.funds, index))), self.on_lanes(take(paths.deflator, index))

    def rates_from(self, lives: Lives, first: Array, count: int) -> Rates:
        """Those of so many steps, [step, unit]."""
        whole = self._task.steps.shape
        cohorts = jax.tree.map(lambda leaf: take(leaf, self._number) if leaf.shape == whole else leaf, lives.cohorts)

        def one(horizons: Any, now: Fixed) -> Rates:
            survival = schedule.survival_at(self._laws, cohorts, horizons, self.policies)
            return schedule.rates_at(self.variant, survival, lives.lapse, self.policies, now)

        def some(leaf: Array) -> Array:
            return lax.dynamic_slice_in_dim(leaf, first, count, allow_negative_indices=False)

        return jax.vmap(one)(*jax.tree.map(some, (lives.horizons, self.fixed)))

    def annuities(self, lives: Lives) -> tuple[Annuity, ...]:
        """Their terms, [date, unit]."""
        survival = self.rates_from(lives, jnp.zeros_like(self.length), self.limit).survival

        def one(survival: tuple[Array, ...], start: Array, years: Array) -> tuple[Annuity, ...]:
            bonds = self.sweep.model.bonds(lives.bonds, self.dates.time, start)
            return make_annuities(survival, bonds, self.dates.anniversary, start, years)

        return jax.vmap(one, (1, 0, 0), 1)(survival, self.policies.steps - 1, self.policies.columns["annuity years"])

    def over_payments(self, annuity: Annuity, body: Callable[[Array, Any], Any], carry: Any) -> Any:
        """A loop over the dates on which any of the annuities pays."""
        first, places = self.policies.steps.min() - 1, jnp.arange(1, self.limit + 1, dtype=self.length.dtype)
        end = jnp.where((annuity.values != 0).any(1), places, 0).max()
        return self.sweep.loop(lambda later, carry: body(first + later, carry), carry, end - first, self.limit)

    def surprise_at_maturity(self, paths: Paths) -> Array:
        """By lane."""
        by_slice = paths.surprise.reshape(self.limit, -1, self.sweep.paths)
        return by_slice[self.policies.steps - 1, self.slices].astype(self.zero.dtype)

    def annuity_prices(self, paths: Paths) -> Prices:
        """By lane, if the rule asks for them."""
        if not traits(self.variant.contract).uses_annuity:
            return ()
        annuities, surprise = cast(self.annuities(self.lives), self.zero.dtype), self.surprise_at_maturity(paths)

        def add_payment(terms: Annuity, index: Array, total: Array) -> Array:
            value, duration = take(terms, index)
            return total + payment_price(value[:, None], duration[:, None], surprise)

        return tuple(self.over_payments(own, functools.partial(add_payment, own), self.zero) for own in annuities)

    def today(self, zero: Array | None = None) -> Run:
        """Before the first step, on the tile's lanes or on those of `zero`."""
        zero = self.zero if zero is None else zero
        state = jax.vmap(functools.partial(projection.start, self.variant))(self.policies, zero)
        return Run(state, projection.no_flows(self.variant, zero))

    def advance(
        self, now: Fixed, weights: Weights, state: State, funds: Array, deflator: Array, prices: Prices
    ) -> tuple[State, PathFlows, Exits | None]:
        """One step of the lanes. The weights are by unit or by lane."""
        policies, now, weights = cast((self.policies, now, weights), self.zero.dtype)
        one = functools.partial(projection.advance, self.variant)
        return jax.vmap(one, (0, 0, 0, 0, 1, 0, 0))(policies, now, weights, state, funds, deflator, prices)

    def step(
        self, index: Array, before: Run, funds: Array, deflator: Array, prices: Prices
    ) -> tuple[Run, Exits | None]:
        """The step at `index`, with its flows added."""
        now, weights = take((self.fixed, self.weights), index)
        state, flows, exits = self.advance(now, weights, before.state, funds, deflator, prices)
        return Run(state, add(before.flows, flows)), exits

    def project(self, paths: Paths, prices: Prices) -> PathFlows:
        """The flows of all steps."""

        def add_step(index: Array, before: Run) -> Run:
            return self.step(index, before, *self.market_at(paths, index), prices)[0]

        return self.sweep.loop(add_step, self.today(), self.length, self.limit).flows

    def liability(self, paths: Paths, prices: Prices, first: Array, later: Array) -> Array:
        """The net liability alone, with the funds times those factors on the first date and on all later ones."""

        def add_step(index: Array, before: tuple[State, Array]) -> tuple[State, Array]:
            (now, weights), (funds, deflator) = take((self.fixed, self.weights), index), self.market_at(paths, index)
            funds *= jnp.where(index == 0, first, later)[None]
            state, flows, _ = self.advance(now, weights, before[0], funds, deflator, prices)
            return state, before[1] + flows.net_liability

        return self.sweep.loop(add_step, (self.today().state, self.zero), self.length, self.limit)[1]
