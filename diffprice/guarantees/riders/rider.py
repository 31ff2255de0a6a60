"""A rider as a list of parts, which act in turn on one policy's ledger."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from jax import Array

from diffprice.guarantees.columns import Column
from diffprice.guarantees.contracts import Contract, Payments, Step

Policy: TypeAlias = Mapping[str, Array]


@dataclass
class Ledger:
    """One policy on one path, while the parts of one step work on it."""

    policy: Policy
    step: Step
    carried: tuple[str, ...]  # The balances that come from the step before. The others are today's.
    balances: dict[str, Array]  # By the names of their columns.
    account: Array
    paid: Payments

    def pay(self, **payments: Any) -> None:
        """Set fields of the step's `Payments`."""
        self.paid = self.paid._replace(**payments)


class Part(NamedTuple):
    """One thing that happens on a date. A policy without the optional column that it `needs` skips it."""

    apply: Callable[[Ledger], None]
    columns: tuple[Column, ...] = ()
    carries: tuple[str, ...] = ()  # The balances that it makes depend on the past.
    needs: str | None = None


@dataclass(frozen=True, eq=False)
class Rider:
    """Its `start` and `step` are a contract's rule. Its name labels the stored programs."""

    name: str
    parts: tuple[Part, ...]

    def start(self, policy: Policy) -> dict[str, Array]:
        """The balances that are carried."""
        return {name: policy[name] for part in self._active(policy) for name in part.carries if name in policy}

    def step(self, policy: Policy, state: dict[str, Array], step: Step) -> tuple[dict[str, Array], Payments]:
        """Each part in turn."""
        ledger = Ledger(policy, step, tuple(state), {**policy, **state}, step.account, Payments())
        for part in self._active(policy):
            part.apply(ledger)
        return {name: ledger.balances[name] for name in state}, ledger.paid

    def contract(self, *columns: Column, **terms: Any) -> Contract:
        """With the parts' columns, of which these `columns` replace those of their names."""
        own = {column.name: column for column in (*(each for part in self.parts for each in part.columns), *columns)}
        return Contract(self.start, self.step, tuple(own.values()), any_date=True, **terms)

    def _active(self, policy: Policy) -> list[Part]:
        return [part for part in self.parts if part.needs is None or part.needs in policy]
