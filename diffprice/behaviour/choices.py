"""What the policyholder is free to choose, and how finely the induction looks."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from diffprice.errors import InputError

Choice: TypeAlias = Literal["surrender", "withdrawals", "both", "none"]


@dataclass(frozen=True)
class Options:
    """Those that the public functions share."""

    choice: Choice
    penalty: float | None
    refinement: int

    def __post_init__(self) -> None:
        if self.choice not in get_args(Choice):
            raise InputError(f"choice is {self.choice!r}. Use 'surrender', 'withdrawals', 'both' or 'none'.")
        if self.refinement not in (1, 2, 4):
            raise InputError(f"refinement is {self.refinement!r}. Use 1, 2 or 4.")
        if self.withdraws_freely and self.penalty is None:
            raise InputError(
                "Optimal withdrawals need a penalty: the share that is lost of whatever exceeds the contractual "
                "withdrawal. Give a decimal: 0.1 is 10%."
            )
        if self.penalty is not None and not self.withdraws_freely:
            raise InputError("A penalty applies only to withdrawals. Leave it out, or choose withdrawals or both.")
        if self.penalty is not None and not 0 <= self.penalty <= 1:
            raise InputError(f"penalty is {self.penalty:g}. Give a decimal from 0 to 1: 0.1 is 10%.")

    @property
    def surrenders_freely(self) -> bool:
        """Whether the best surrender takes the place of the lapse rates."""
        return self.choice in ("surrender", "both")

    @property
    def withdraws_freely(self) -> bool:
        """Whether the best withdrawals take the place of a `gmwb`'s contractual ones."""
        return self.choice in ("withdrawals", "both")
