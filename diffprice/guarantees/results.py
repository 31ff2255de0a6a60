"""What a valuation returns."""

from dataclasses import dataclass, field

from jax import Array

from diffprice.numerics.trees import pytree


@pytree
@dataclass(frozen=True)
class Valuation:
    """Present values, times each policy's `count`. For a book, each has one entry a policy, in the file's order.

    Attributes:
        value: All that the policyholder receives.
        guarantee_cost: The top-ups from the account to the guaranteed amount.
        fee_income: The insurer's fees and surrender charges.
        net_liability: `guarantee_cost` less `fee_income`.
    """

    value: Array
    guarantee_cost: Array
    fee_income: Array
    net_liability: Array


@pytree
@dataclass(frozen=True)
class BookValuation(Valuation):
    """A book's `Valuation`, with its sampling errors. Those are 0 where the closed form applies.

    Attributes:
        simulated: Which policies were simulated.
        standard_errors: For each result, by its name: the standard error of each policy's figure.
        total_standard_errors: Likewise, that of the sum over the book. It allows for policies that share paths.
        paths: With a tolerance, the number that each policy got. Otherwise None.
    """

    simulated: Array
    standard_errors: dict[str, Array]
    total_standard_errors: dict[str, Array]
    _total_replicates: dict[str, Array] = field(repr=False)  # The simulated part of those sums.
    paths: Array | None = field(default=None, kw_only=True)

    @property
    def standard_error(self) -> Array:
        """That of each policy's net liability."""
        return self.standard_errors["net_liability"]


@pytree
@dataclass(frozen=True)
class FairFee:
    """The fee at which the net liability is 0, compounded as the policy's own rates are.

    Attributes:
        fee: The fee, or infinity where there is none.
        exists: False where no fee up to 99% a year pays for the guarantee.
        standard_error: That of a simulated policy's fee, and 0 for any other.
    """

    fee: Array
    exists: Array
    standard_error: Array
