"""Instruments that need only the curve."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.market.curves import DiscountCurve
from diffprice.market.legs import Leg, annuity, floating_value, forward_interest, payment_factors
from diffprice.numerics.checks import require
from diffprice.numerics.trees import pytree


@pytree
@dataclass(frozen=True)
class ZeroBond:
    """Pays `notional` at the time `maturity`."""

    maturity: ArrayLike
    notional: ArrayLike = 1.0


@pytree
@dataclass(frozen=True)
class CouponBond:
    """Pays the rate `coupon` on each period of `leg`, and `notional` with the last."""

    leg: Leg
    coupon: ArrayLike
    notional: ArrayLike = 1.0


@pytree
@dataclass(frozen=True)
class FloatingRateNote:
    """Pays the curve's rate plus `spread` on each period of `leg`, and `notional` with the last.

    `fixing` is the rate of the running period, without the spread. It is needed once that period has begun.
    """

    leg: Leg
    spread: ArrayLike = 0.0
    fixing: ArrayLike | None = None
    notional: ArrayLike = 1.0


@pytree
@dataclass(frozen=True)
class Swap:
    """Pays the fixed `rate` on `leg` and receives the floating rate. A negative `notional` receives fixed.

    It must not have begun. A running swap is a `FloatingRateNote` less a `CouponBond`.
    """

    leg: Leg
    rate: ArrayLike
    notional: ArrayLike = 1.0


@pytree
@dataclass(frozen=True)
class ForwardRateAgreement:
    """Pays `rate` and receives the simple rate from the time `start` to `end`, over the year fraction `accrual`."""

    start: ArrayLike
    end: ArrayLike
    accrual: ArrayLike
    rate: ArrayLike
    notional: ArrayLike = 1.0

    @property
    def leg(self) -> Leg:
        """Its one period."""
        start, end, accrual = jnp.broadcast_arrays(
            *(jnp.asarray(x, float) for x in (self.start, self.end, self.accrual))
        )
        return Leg(jnp.stack([start, end], -1), accrual[..., None], end[..., None])


def par_rate(leg: Leg, curve: DiscountCurve) -> Array:
    """The fixed rate at which a swap or an FRA on this leg is worth 0.

    >>> round(float(par_rate(Leg.regular(0, 10), DiscountCurve.flat(0.02))), 6)
    0.020201
    """
    return not_begun(leg) * floating_value(leg, curve) / annuity(leg, curve)


def present_value(
    instrument: ZeroBond | CouponBond | FloatingRateNote | Swap | ForwardRateAgreement, curve: DiscountCurve
) -> Array:
    """The value of the payments after time 0, with accrued interest. One curve discounts and projects.

    >>> round(float(present_value(FloatingRateNote(Leg.regular(0, 5, 2), notional=100), DiscountCurve.flat(0.02))), 9)
    100.0
    """
    match instrument:
        case ZeroBond(maturity):
            maturity = jnp.asarray(maturity, float)
            unit = jnp.where(maturity <= 0, 0.0, curve.discount_factor(maturity))
        case CouponBond(leg, coupon):
            unit = annuity(leg, curve) * coupon + payment_factors(leg, curve)[..., -1]
        case FloatingRateNote(leg, spread, fixing):
            unit = _floating_coupons(leg, fixing, curve) + present_value(CouponBond(leg, spread), curve)
        case Swap(leg=leg, rate=rate) | ForwardRateAgreement(leg=leg, rate=rate):
            unit = annuity(leg, curve) * (par_rate(leg, curve) - rate)
        case _:
            raise InputError(
                f"present_value takes bonds, notes, swaps and FRAs, not a {type(instrument).__name__}. "
                "For an option, use hull_white_price or swaption_price."
            )
    return unit * instrument.notional


def not_begun(leg: Leg) -> Array:
    """As `require`, for a leg whose rates are all still to be fixed."""
    remedy = "Value a running swap as a FloatingRateNote with its fixing, less a CouponBond."
    return require(jnp.asarray(leg.times)[..., 0] >= 0, f"The leg starts before the valuation date. {remedy}")


def _floating_coupons(leg: Leg, fixing: ArrayLike | None, curve: DiscountCurve) -> Array:
    factors, fixed = payment_factors(leg, curve), jnp.asarray(leg.times)[..., :-1] < 0
    valid = jnp.ones(())
    if fixing is None:
        message = "The note's running period was fixed before the valuation date. Give its fixing."
        valid, fixing = require(~(fixed & (factors > 0)).any(-1), message), 0.0
    rate = jnp.broadcast_to(jnp.asarray(fixing, float)[..., None], np.shape(leg.accruals))
    return valid * jnp.sum(factors * jnp.where(fixed, rate * leg.accruals, forward_interest(leg, curve)), -1)
