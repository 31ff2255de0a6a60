"""Assumptions that name swaptions. `calibrators` loads only for those, since optax is slow to import."""

import dataclasses
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np

from diffprice.errors import FitError, InputError
from diffprice.io.messages import warn
from diffprice.models.assumptions import Assumptions
from diffprice.risk.greeks import Greeks
from diffprice.runs.totals import BookTotals

Result = TypeVar("Result", Greeks, BookTotals)


def refitted(assumptions: Assumptions, path: Path) -> Assumptions:
    """The assumptions with Hull-White fitted to today's files, and a warning if the stored parameters differ."""
    if assumptions.calibration is None:
        return assumptions
    from calibrators import refit

    try:
        fitted = refit(assumptions)
    except (InputError, FitError) as error:
        raise type(error)(f"{path}, key hull_white.calibration: {error}") from None
    stored, found = (np.hstack(jax.tree.leaves(each.hull_white)) for each in (assumptions, fitted))
    if not np.allclose(stored, found, rtol=1e-4, atol=1e-7):
        volatility = f" and volatility {found[1]:.6g}" if len(found) == 2 else ""
        warn(
            str(path),
            "key hull_white: these parameters are not the fit to the swaptions, so that fit is used instead, with mean "
            f"reversion {found[0]:.6g}{volatility}. To use the file's own, remove [hull_white.calibration].",
        )
    return fitted


def through_calibration(assumptions: Assumptions, result: Result) -> Result:
    """A result on `refitted` assumptions, with its sensitivities carried through the fit if there is one."""
    if assumptions.calibration is None or result.sensitivities is None:
        return result
    from calibrators.risk import through_fit

    total, *replicates = (through_fit(assumptions, direct) for direct in (result.sensitivities, *result._replicates))
    return dataclasses.replace(result, sensitivities=total, _replicates=tuple(replicates))
