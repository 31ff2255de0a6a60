"""What a discount curve can be made from, and the way back for its derivatives."""

import dataclasses
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from diffprice.market.curves import DiscountCurve
from diffprice.market.quotes import CurveQuotes, bootstrap, gradient_by_quotes
from diffprice.market.smith_wilson import Extrapolation, smith_wilson
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import as_float64

CurveSource: TypeAlias = CurveQuotes | DiscountCurve | Extrapolation

_SAMPLES = np.r_[np.arange(1, 24) / 12, np.arange(8, 240) / 4, 60:151]  # Where a Smith-Wilson curve gets its pillars.


def curve_from(source: CurveSource) -> DiscountCurve:
    """The curve."""
    if isinstance(source, Extrapolation):
        return _sampled(_bare(source))
    return bootstrap(source) if isinstance(source, CurveQuotes) else source


def gradient_by_source(source: CurveSource, by_curve: DiscountCurve) -> CurveSource:
    """Carry a gradient by the curve back to what it was made from."""
    if not isinstance(source, Extrapolation):
        return gradient_by_quotes(source, by_curve) if isinstance(source, CurveQuotes) else by_curve
    return jax.tree.unflatten(jax.tree.structure(source), jax.tree.leaves(_pull_back(_bare(source), by_curve)))


def rates_in(source: CurveSource) -> CurveQuotes | DiscountCurve:
    """The market's own part of it."""
    return source.liquid if isinstance(source, Extrapolation) else source


def _bare(source: Extrapolation) -> Extrapolation:
    """Without labels, which would compile anew."""
    liquid = source.liquid
    unnamed = dataclasses.replace(liquid, labels=(), conventions="") if isinstance(liquid, CurveQuotes) else liquid
    return as_float64(dataclasses.replace(source, liquid=unnamed))


def _sample(source: Extrapolation) -> DiscountCurve:
    return DiscountCurve.from_discount_factors(jnp.asarray(_SAMPLES), smith_wilson(source).discount_factor(_SAMPLES))


_sampled = Program("Smith-Wilson", _sample)
_pull_back = Program("Smith-Wilson transposed", lambda source, by_curve: jax.vjp(_sample, source)[1](by_curve)[0])
