"""A valuation as rows by policy and as sums, and a book's totals from those sums."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import polars as pl

from diffprice.guarantees.results import RESULT_COLUMNS, BookValuation
from diffprice.models.assumptions import Assumptions
from diffprice.numerics.sobol import REPLICATES, standard_error
from diffprice.portfolio.tolerance import Accuracy
from diffprice.risk.greeks import Greeks, errors_of
from diffprice.runs.tasks import Sums

_GRADIENT, _PATHS = "sensitivities", "paths"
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
        paths: With a tolerance, the mean number that a simulated policy got. Otherwise None.
    """

    policies: int
    simulated: int
    totals: dict[str, float]
    standard_errors: dict[str, float]
    sensitivities: Assumptions | None
    _replicates: tuple[Assumptions, ...] = field(repr=False)
    paths: float | None = None

    @property
    def sensitivity_errors(self) -> Assumptions | None:
        """The standard errors of `sensitivities`, in their shape."""
        return self.sensitivities and errors_of(self.sensitivities, self._replicates)


def _figures(result: BookValuation) -> dict[str, np.ndarray]:
    """Those by policy. Delta comes by fund too, where there are several."""
    columns = {
        each.name: getattr(result, each.name) for each in RESULT_COLUMNS if getattr(result, each.name, None) is not None
    }
    if isinstance(result, Greeks) and len(result.fund_deltas) > 1:
        columns |= {f"delta_{name}": column for name, column in result.fund_deltas.items()}
    return {name: np.asarray(column) for name, column in columns.items()}


def rows_of(result: BookValuation) -> pl.DataFrame:
    """A row for each policy. The method, the standard errors and any paths appear if a policy was simulated."""
    columns: dict[str, Any] = _figures(result)
    if (simulated := np.asarray(result.simulated)).any():
        errors = {f"{name}_standard_error": np.asarray(result.standard_errors[name]) for name in columns}
        method = pl.Series([_CLOSED_FORM, _SIMULATION]).gather(simulated.astype(np.uint32))
        columns |= {"method": method, "standard_error": errors.pop("net_liability_standard_error")} | errors
        if result.paths is not None:
            columns[_PATHS] = np.asarray(result.paths, np.int64)
    return pl.DataFrame(columns)


def all_rows(parts: list[pl.LazyFrame]) -> pl.LazyFrame:
    """The partitions' rows as one table. Those with nothing simulated gain the columns of the others."""
    schemas = [part.collect_schema() for part in parts]
    blanks = {
        name: pl.lit(_CLOSED_FORM if name == "method" else 0, dtype) for name, dtype in max(schemas, key=len).items()
    }
    return pl.concat(
        part.with_columns(blank.alias(name) for name, blank in blanks.items() if name not in own)
        for part, own in zip(parts, schemas, strict=True)
    )


def _replicates_of(name: str) -> str:
    return f"replicates of {name}"


def sums_of(result: BookValuation) -> Sums:
    """Each total, and its replicates. The partitions share their paths, so errors add up only by replicate."""
    sums = Sums()
    for name, column in _figures(result).items():
        sums[name] = column.sum()
        sums[_replicates_of(name)] = np.asarray(result._total_replicates.get(name, np.zeros(REPLICATES)))
    if isinstance(result, Greeks):
        sums[_GRADIENT] = gradient = _ravel(result.sensitivities)
        replicates = [_ravel(each) for each in result._replicates]
        sums[_replicates_of(_GRADIENT)] = np.array(replicates or np.zeros((REPLICATES, len(gradient))))
    if result.paths is not None:
        sums[_PATHS] = np.asarray(result.paths).sum(dtype=float)
    return sums


def accuracy_of(sums: Sums) -> Accuracy:
    """What a tolerance is held against."""
    return Accuracy(float(sums["guarantee_cost"]), float(standard_error(sums[_replicates_of("net_liability")])))


def totals_from(policies: int, simulated: int, sums: Sums, like: Assumptions) -> BookTotals:
    """The totals, with sensitivities in the shape of `like`."""
    names = [name for name in sums if name != _GRADIENT and _replicates_of(name) in sums]
    replicates = sums.get(_replicates_of(_GRADIENT), ()) if simulated else ()
    return BookTotals(
        policies,
        simulated,
        totals={name: float(sums[name]) for name in names},
        standard_errors={name: float(standard_error(sums[_replicates_of(name)])) for name in names},
        sensitivities=_unravel(sums[_GRADIENT], like) if _GRADIENT in sums else None,
        _replicates=tuple(_unravel(row, like) for row in replicates),
        paths=float(sums[_PATHS]) / simulated if _PATHS in sums and simulated else None,
    )


def _ravel(gradient: Assumptions) -> np.ndarray:
    return np.concatenate([np.asarray(leaf).ravel() for leaf in jax.tree.leaves(gradient)])


def _unravel(row: np.ndarray, like: Assumptions) -> Assumptions:
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(row, np.cumsum([np.size(leaf) for leaf in leaves])[:-1])
    return jax.tree.unflatten(structure, [x.reshape(np.shape(leaf)) for x, leaf in zip(parts, leaves, strict=True)])
