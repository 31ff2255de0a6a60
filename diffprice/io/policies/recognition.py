"""Finding which layout a policy file has."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from diffprice.errors import InputError, holding_warnings
from diffprice.io.messages import closest, warn
from diffprice.io.policies.unused import warn_of_unused
from diffprice.io.tables.grids import Table, squashed
from diffprice.io.tables.partitions import Partition
from diffprice.io.tables.reading import read_table
from diffprice.models.products import Product
from diffprice.portfolio.labels import column_names


def under_our_names(
    source: Any,
    mapping: str | os.PathLike[str] | None,
    names: list[str],
    today: date,
    keep: Sequence[str],
    products: Mapping[str, Product],
) -> Table:
    """The table, translated by the mapping that is given, or by a bundled one that suits it.

    Warns of a column that is not among the `names`, if it looks as if it changes the value.
    """

    def first_rows() -> Table | None:
        opening = source.opening() if isinstance(source, Partition) else None
        with holding_warnings():
            return read_table(opening, [*names, *table.frame.columns], table.layout) if opening else None

    table, mentioned = _translated(source, mapping, names, today, keep, products)
    warn_of_unused(table, [*names, *mentioned], first_rows)
    return table


def mapping_files(mapping: str | os.PathLike[str] | None) -> list[Path]:
    """The mapping's own file, and then the tables that it looks up."""
    if mapping is None:
        return []
    from diffprice.io.policies import mappings

    return mappings.Mapping(mapping).files


def _translated(
    source: Any,
    mapping: str | os.PathLike[str] | None,
    names: list[str],
    today: date,
    keep: Sequence[str],
    products: Mapping[str, Product],
) -> tuple[Table, list[str]]:
    """With the columns that its mapping has dealt with."""
    if mapping is None:
        table = read_table(source, [*names, "point_id", "age_at_entry", "recordID", "productType"])
        if {"guarantee", "accountvalue"} & set(map(squashed, table.frame.columns)):
            return table, []
    from diffprice.io.policies import mapping_rules, mappings

    if mapping is None:
        rules = next((rules for rules in map(mappings.Mapping, mapping_rules.BUNDLED) if rules.suits(table)), None)
        if rules is None:
            return table, []
        warn(table.name, f"its columns are those of {rules.name}, so that mapping is used.")
    else:
        rules = mappings.Mapping(mapping)
        if unknown := [name for name in rules.targets if name not in names and not name.startswith("share_")]:
            hint = f"Did you mean {near}?" if (near := closest(unknown[0], names)) else "Use the policy file's names."
            raise InputError(f"{rules.path}, key columns.{unknown[0]}: is not a column of policies. {hint}")
        table = read_table(source, [*rules.sources, *names], rules.layout)
    ours = set(map(squashed, names))  # A column of theirs with one of our names may mean something else.
    kept = [name for name in column_names(keep) if squashed(name) not in ours]
    return rules.apply(table, today, products, kept), rules.mentioned
