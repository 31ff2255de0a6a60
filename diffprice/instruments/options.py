"""Options on rates and bonds."""

from dataclasses import dataclass, field

from jax.typing import ArrayLike

from diffprice.market.legs import Leg
from diffprice.numerics.trees import pytree


@pytree
@dataclass(frozen=True)
class Swaption:
    """The right, at the time `expiry`, to enter a swap on `leg` that pays the fixed rate `strike`, or receives it."""

    expiry: ArrayLike
    leg: Leg
    strike: ArrayLike
    notional: ArrayLike = 1.0
    payer: bool = field(default=True, metadata={"static": True})


@pytree
@dataclass(frozen=True)
class BondOption:
    """The right, at the time `expiry`, to buy or sell for `strike` a zero bond that pays 1 at `maturity`."""

    expiry: ArrayLike
    maturity: ArrayLike
    strike: ArrayLike
    notional: ArrayLike = 1.0
    call: bool = field(default=True, metadata={"static": True})


@pytree
@dataclass(frozen=True)
class Cap:
    """Pays what each period's simple rate exceeds `strike` by, or, as a `floor`, falls short of it by.

    Each rate is fixed at the start of its period. Every period of `leg` counts, the first one too.
    """

    leg: Leg
    strike: ArrayLike
    notional: ArrayLike = 1.0
    floor: bool = field(default=False, metadata={"static": True})
