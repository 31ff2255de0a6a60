"""What a valuation returns."""

from dataclasses import dataclass

import jax
from jax import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Valuation:
    """Present values, times each policy's `count`. For a book, each has one entry a policy, in the file's order.

    Attributes:
        value: All that the policyholder receives.
        guarantee_cost: The top-ups from the account to the guaranteed amount.
        fee_income: The fees taken from the account.
        net_liability: `guarantee_cost` less `fee_income`.
    """

    value: Array
    guarantee_cost: Array
    fee_income: Array
    net_liability: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FairFee:
    """The fee at which the net liability is 0, compounded as the policy's own rates are.

    Attributes:
        fee: The fee, or infinity where there is none.
        exists: False where no fee up to 99% a year pays for the guarantee.
    """

    fee: Array
    exists: Array
