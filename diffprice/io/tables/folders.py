"""A folder of Parquet files that together hold one table."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from diffprice.errors import InputError
from diffprice.io.messages import warn
from diffprice.io.tables.sources import unreadable

PARQUET_SUFFIXES = (".parquet", ".pq")
_OTHER_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".gz", ".orc", ".avro")
_UNFINISHED = "_temporary"
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def is_parquet(path: Path) -> bool:
    """By its suffix, or else by its first bytes. Some databases export files with no suffix."""
    if path.suffix.lower() in PARQUET_SUFFIXES:
        return True
    with unreadable(path), path.open("rb") as file:
        return file.read(4) == b"PAR1"


def parquet_files(folder: Path) -> list[Path]:
    """Those in it and below it, in order of name, with `part.2` before `part.10`."""
    files = _below(folder)
    if not files:
        raise InputError(f"{folder}: is a folder with no Parquet file. Name a file, or a folder of Parquet files.")
    return files


def _below(folder: Path) -> list[Path]:
    with unreadable(folder):
        names = sorted(os.listdir(folder), key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))
    if "_delta_log" in names:
        raise InputError(f"{folder}: is a Delta table, whose files also hold deleted rows. Export it as plain Parquet.")
    if _UNFINISHED in names:
        raise InputError(f"{folder}: holds {_UNFINISHED}, so its export has not finished. Wait, or export it again.")
    files = []
    for path in (folder / name for name in names if not name.startswith((".", "_"))):
        if path.is_dir():
            files += _below(path)
        elif is_parquet(path):
            files.append(path)
        elif path.suffix.lower() in _OTHER_TABLES:
            raise InputError(f"{path}: is in a folder of Parquet files, but is not one. Convert it, or move it away.")
        else:
            warn(str(folder), f"{path.name}: is not Parquet, so it is left out.")
    for name in names:
        if name.startswith("_") and (name.lower().endswith(PARQUET_SUFFIXES) or "=" in name):
            warn(str(folder), f"{name}: is left out, because its name starts with an underscore.")
    return files


def columns_in_path(file: Path, folder: Path) -> dict[str, str | None]:
    """The cells that subfolders named like `guarantee=rollup` give to all of a file's rows."""
    pairs = (map(unquote, name.split("=", 1)) for name in file.relative_to(folder).parts[:-1] if "=" in name)
    return {column: None if cell == _NO_VALUE else cell for column, cell in pairs}
