"""From `[curve]` to what a discount curve is made of."""

from pathlib import Path

import numpy as np

from diffprice.errors import InputError
from diffprice.io.assumptions.schema import Settings
from diffprice.io.market.curve_checks import Rates, check_flat_rate, check_rates
from diffprice.io.market.curve_quotes import read_par_yields, read_quotes
from diffprice.io.market.curves import read_discount_factors, read_zero_rates
from diffprice.io.market.eiopa import read_published
from diffprice.io.messages import warn
from diffprice.market.curves import DiscountCurve
from diffprice.market.quotes import CurveQuotes
from diffprice.market.smith_wilson import Extrapolation
from diffprice.market.sources import CurveSource, curve_from


def build_curve(settings: Settings, path: Path) -> CurveSource:
    """The source that the settings from `path` describe."""
    source, extension = _checked_rates(settings, path), settings.curve.smith_wilson
    if extension is None:
        return source
    try:
        extended = Extrapolation.beyond(source, **extension.model_dump())
        if not np.isfinite(curve_from(extended).zero_rates).all():
            raise InputError("No curve with positive discount factors converges so. Give a larger alpha.")
    except InputError as error:
        raise InputError(f"{path}, key curve.smith_wilson: {error}") from None
    return extended


def _checked_rates(settings: Settings, path: Path) -> CurveQuotes | DiscountCurve:
    if settings.curve.flat_rate is not None:
        check_flat_rate(settings.curve.flat_rate, str(path))
        return DiscountCurve.flat(settings.curve.flat_rate)
    found = _read(settings, path)
    check_rates(found)
    return found.source


def _read(settings: Settings, path: Path) -> Rates:
    curve, today, folder = settings.curve, settings.valuation_date, path.parent
    if curve.discount_factors is not None:
        return read_discount_factors(folder / curve.discount_factors, today)
    if curve.zero_rates is not None:
        return read_zero_rates(folder / curve.zero_rates, today, str(curve.compounding), curve.unit)
    if curve.par_yields is not None:
        return read_par_yields(folder / curve.par_yields, today, curve.date or today)
    if curve.quotes is not None:
        return read_quotes(folder / curve.quotes, today, str(curve.conventions), curve.unit)
    published, found = read_published(folder / str(curve.eiopa), str(curve.country), bool(curve.volatility_adjustment))
    if abs((published.reference_date - today).days) > 3:
        warn(
            str(path),
            f"key curve.eiopa: its rates are of {published.reference_date}, and are used as those of {today}.",
        )
    return found
