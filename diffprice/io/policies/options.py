"""Which optional columns each policy uses, and so which rule it gets."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from diffprice.guarantees.columns import idle_value
from diffprice.guarantees.contracts import Contract, declared, narrowed_to, options_of, uses
from diffprice.guarantees.riders import BUILT_IN
from diffprice.io.policies.cells import Numbers
from diffprice.io.policies.terms import Guarantees
from diffprice.io.tables.columns import Columns, Mask


class Options:
    """From the `numbers` that have been read, by column."""

    def __init__(self, guarantees: Guarantees, numbers: Mapping[str, Numbers]) -> None:
        self._guarantees, self._numbers, self._takers = guarantees, numbers, dict[str, Mask]()
        for contract, rows in guarantees.rows:
            for name in (name for name in options_of(contract) if name in numbers):
                if (takers := rows & (numbers[name] != idle_value(declared(contract)[name]))).any():
                    self._takers[name] = self.taking(name) | takers

    def taking(self, option: str) -> Mask:
        """The rows that use this optional column."""
        return self._takers.get(option, np.zeros(len(self._guarantees.codes), bool))

    def check(self, columns: Columns) -> None:
        """Flag the options that contradict another cell of their row."""
        numbers = self._numbers
        capped, renewing, ending = map(self.taking, ("base_cap", "renewal_years", "withdrawal_balance"))
        if capped.any():
            base = numbers["guarantee_base"] * self._guarantees.where(lambda contract: uses(contract, "guarantee_base"))
            is_below = numbers["base_cap"] < np.maximum(base, numbers.get("high_water_mark", 0.0))
            columns.flag("base_cap", capped & is_below, "is below today's guarantee. Raise it, or leave it empty.")
        if renewing.any() and "maturity_benefit" in numbers:
            complaint = "renews a guarantee at maturity, but maturity_benefit is no. Leave it empty."
            columns.flag("renewal_years", renewing & (numbers["maturity_benefit"] == 0), complaint)
        if ending.any() and (spent := ending & (numbers["withdrawal_balance"] == 0)).any():
            message = f"0 in {columns.rows(spent)}, which end on their next date. An empty cell means no limit."
            columns.warn("withdrawal_balance", message)

    def rules(self) -> tuple[dict[str, Contract], NDArray[np.int16]]:
        """Each contract, narrowed to each set of options that a row has, and every row's place among those."""
        contracts, codes = self._guarantees.contracts, self._guarantees.codes
        if not self._takers:
            return {name: narrowed_to(own, ()) for name, own in contracts.items()}, codes.astype(np.int16)
        is_level, places = self._is_level(), codes.astype(np.int64)
        for rows in (*self._takers.values(), is_level):
            places = 2 * (_ranks(places) if places.max() > 2**40 else places) + rows
        _, examples, places = np.unique(places, return_index=True, return_inverse=True)
        rules = {}
        for row in examples:
            name, contract = list(contracts.items())[codes[row]]
            options = tuple(option for option, rows in self._takers.items() if rows[row])
            title = name + f" with {', '.join(options)}" * bool(options) + " and no step-ups" * bool(is_level[row])
            rules[title] = narrowed_to(contract, options, ("step_up_years",) if is_level[row] else ())
        return rules, places.astype(np.int16)

    def _is_level(self) -> Mask:
        """The rows whose balance is used up on a day that is known today. No flow jumps in a rule without step-ups."""
        ending = self.taking("withdrawal_balance") & self._guarantees.where(lambda own: own == BUILT_IN["gmwb"])
        return ending & (self._numbers["step_up_years"] == 0) if ending.any() else ending


def _ranks(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.unique(numbers, return_inverse=True)[1].astype(np.int64)
