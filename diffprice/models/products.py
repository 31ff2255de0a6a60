"""What all policies of one product have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from diffprice.models.lapse import Lapse
from diffprice.numerics.trees import pytree


class Cells(dict[str, Any]):
    """A product's cells by column. JAX needs them to have a hash."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(sorted(self)))


@pytree
@dataclass(frozen=True, kw_only=True)
class Product:
    """A product, which a policy names in its column `product`. Pass `assumptions.products` to `read_policies`.

    Attributes:
        columns: By the name of a policy's column, the cell for each row that leaves it out.
        lapse: Its own tables, in the place of all of `Assumptions.lapse`.
    """

    columns: Mapping[str, Any] | None = field(default=None, metadata={"static": True})
    lapse: Lapse | None = None

    def __post_init__(self) -> None:
        if self.columns is not None:
            object.__setattr__(self, "columns", Cells(self.columns))
