"""Files of death probabilities."""

from pathlib import Path

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.columns import Columns
from diffprice.io.tables import header_name, read_table
from diffprice.models.mortality import LifeTable

_HIGHEST_AGE = 200


def read_life_table(path: Path, sex: str, column: str | None, multiplier: float) -> LifeTable:
    """A row for each whole age, in any order. With no `column`, the one for that `sex` or a common one is used."""
    columns = Columns(read_table(path))
    names = (f"q_{sex}", "q", "qx") if column is None else (header_name(column),)
    columns.require(("age", names))
    name = next(name for name in names if name in columns)
    ages, probabilities = columns.number("age"), columns.number(name)
    if not len(ages):
        raise InputError(f"{path}: has no rows. Add one for each age.")

    odd = (ages < 0) | (ages > _HIGHEST_AGE) | (ages > np.floor(ages))
    columns.flag("age", odd, f"is not a whole age from 0 to {_HIGHEST_AGE}. Give one row for each year of age.")
    columns.unique("age", pl.Series(ages), "Keep one row for each age.")
    complaint = "is outside 0 to 1. Give a probability, not a rate in percent or per thousand."
    columns.flag(name, (probabilities < 0) | (probabilities > 1), complaint)
    columns.finish()
    columns.flag("age", (ages > ages.min()) & ~np.isin(ages - 1, ages), "follows a gap. Add the missing ages.")
    columns.finish()
    return LifeTable(probabilities[np.argsort(ages)], int(ages.min()), multiplier)
