"""`diffprice curve`."""

from pathlib import Path

import jax
import numpy as np
import polars as pl
from jax.typing import ArrayLike

from diffprice.cli.screen import show_json, show_table, show_written
from diffprice.io.assumptions.reading import input_files
from diffprice.io.assumptions.settings import read_settings
from diffprice.io.market.curve_sources import build_curve
from diffprice.io.output import check_destination, write_table
from diffprice.market.curves import DiscountCurve
from diffprice.market.quotes import CurveQuotes
from diffprice.market.sources import curve_from


def run_curve(path: Path, out: Path | None, as_json: bool) -> None:
    """Build the curve of the assumptions at `path`, and report its pillars."""
    settings = read_settings(path)
    if out:
        check_destination(out, input_files(settings, path))
    source = build_curve(settings, path)
    curve = curve_from(source)
    pillars = pl.DataFrame(
        [np.asarray(column) for column in _pillars(curve)],
        ["time", "discount_factor", "zero_rate", "forward_rate"],
        orient="col",
    )
    if out:
        write_table(pillars, out)
    if as_json:
        show_json({"valuation_date": str(settings.valuation_date), "pillars": pillars.to_dicts()})
        return

    labels = source.labels if isinstance(source, CurveQuotes) else [str(number + 1) for number in range(len(pillars))]
    rows = [
        (label, f"{time:.4f}", f"{factor:.8f}", f"{zero:.4%}", f"{forward:.4%}")
        for label, (time, factor, zero, forward) in zip(labels, pillars.rows(), strict=True)
    ]
    header = ("Pillar", "Years", "Discount factor", "Zero rate", "Forward rate")
    show_table(f"Curve on {settings.valuation_date}, with continuous rates", [header, *rows])
    show_written(out)


@jax.jit
def _pillars(curve: DiscountCurve) -> tuple[ArrayLike, ...]:
    return curve.times, curve.discount_factor(curve.times), curve.zero_rates, curve.forward_rate(curve.times)
