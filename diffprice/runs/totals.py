"""A valuation as rows by policy and as sums, and a book's totals from those sums."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import polars as pl

from diffprice.guarantees.results import BookValuation
from diffprice.models.assumptions import Assumptions
from diffprice.numerics.sobol import REPLICATES, standard_error
from diffprice.risk.greeks import Greeks, errors_of
from diffprice.runs.tasks import Sums

_RESULTS = ("value", "guarantee_cost", "fee_income", "net_liability", "delta", "gamma", "vega", "rho")
_GRADIENT = "sensitivities"
_CLOSED_FORM, _SIMULATION = "closed form", "simulation"


@dataclass(frozen=True)
class BookTotals:
    """What `value_files` returns. The rows by policy go to its output file.

    Attributes:
        policies: Their number.
        simulated: How many of them were simulated.
        totals: The sum of each result over the book, by its name.
        standard_errors: Those of `totals`, which are 0 if nothing was simulated.
        sensitivities: As in `Greeks`, or None without greeks.
    """

    policies: int
    simulated: int
    totals: dict[str, float]
    standard_errors: dict[str, float]
    sensitivities: Assumptions | None
    _replicates: tuple[Assumptions, ...] = field(repr=False)

    @property
    def sensitivity_errors(self) -> Assumptions | None:
        """The standard errors of `sensitivities`, in their shape."""
        return self.sensitivities and errors_of(self.sensitivities, self._replicates)


def _figures(result: BookValuation) -> dict[str, np.ndarray]:
    """Those by policy. Delta comes by fund too, where there are several."""
    columns = {name: getattr(result, name) for name in _RESULTS if hasattr(result, name)}
    if isinstance(result, Greeks) and len(result.fund_deltas) > 1:
        columns |= {f"delta_{name}": column for name, column in result.fund_deltas.items()}
    return {name: np.asarray(column) for name, column in columns.items()}


def rows_of(result: BookValuation) -> pl.DataFrame:
    """A row for each policy. The method and the standard errors appear if any policy was simulated."""
    columns: dict[str, Any] = _figures(result)
    if (simulated := np.asarray(result.simulated)).any():
        errors = {f"{name}_standard_error": np.asarray(result.standard_errors[name]) for name in columns}
        method = pl.Series([_CLOSED_FORM, _SIMULATION]).gather(simulated.astype(np.uint32))
        columns |= {"method": method, "standard_error": errors.pop("net_liability_standard_error")} | errors
    return pl.DataFrame(columns)


def all_rows(parts: list[pl.LazyFrame]) -> pl.LazyFrame:
    """The partitions' rows as one table. Those with nothing simulated gain the columns of the others."""
    names = [part.collect_schema().names() for part in parts]
    widest = max(names, key=len)
    return pl.concat(
        part.with_columns(pl.lit(_CLOSED_FORM if name == "method" else 0.0).alias(name) for name in widest[len(own) :])
        for part, own in zip(parts, names, strict=True)
    )


def sums_of(result: BookValuation) -> Sums:
    """Each total, followed by its replicates. The partitions share their paths, so errors add up only by replicate."""
    sums = {
        name: np.r_[column.sum(), result._total_replicates.get(name, np.zeros(REPLICATES))]
        for name, column in _figures(result).items()
    }
    if isinstance(result, Greeks):
        rows = [np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(gradient)]) for gradient in _all(result)]
        sums[_GRADIENT] = np.pad(rows, [(0, 1 + REPLICATES - len(rows)), (0, 0)])
    return sums


def _all(result: Greeks) -> list[Any]:
    return jax.tree.map(np.asarray, [result.sensitivities, *result._replicates])


def totals_from(policies: int, simulated: int, sums: Sums, like: Assumptions) -> BookTotals:
    """The totals, with sensitivities in the shape of `like`."""
    figures = {name: row for name, row in sums.items() if name != _GRADIENT}
    gradients = [_unravel(row, like) for row in sums.get(_GRADIENT, ())][: None if simulated else 1]
    return BookTotals(
        policies,
        simulated,
        {name: float(row[0]) for name, row in figures.items()},
        {name: float(standard_error(row[1:])) for name, row in figures.items()},
        next(iter(gradients), None),
        tuple(gradients[1:]),
    )


def _unravel(row: np.ndarray, like: Assumptions) -> Assumptions:
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(row, np.cumsum([np.size(leaf) for leaf in leaves])[:-1])
    return jax.tree.unflatten(structure, [x.reshape(np.shape(leaf)) for x, leaf in zip(parts, leaves, strict=True)])
