"""Writing fitted parameters into an assumptions file, with the user's other settings and comments kept."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Table

from diffprice.errors import InputError
from diffprice.io.assumptions.schema import path_keys
from diffprice.io.assumptions.settings import check_settings, lookup, read_toml
from diffprice.io.messages import warn
from diffprice.io.mortality.schema import is_bundled
from diffprice.io.output import whole_file

Changes = Mapping[str, Any]
"""New values by key. A nested mapping changes a section, a tuple of pairs is an inline table, None removes a key."""

_NEEDED = (
    ("valuation_date",),
    ("curve",),
    ("hull_white",),
    ("equity", "rate_correlation"),
    ("mortality", "female"),
    ("mortality", "male"),
)


def path_from(target: Path, assumptions: Path) -> str:
    """How the file `assumptions` names `target`."""
    resolved = target.parent.resolve() / target.name
    try:
        return Path(os.path.relpath(resolved, assumptions.parent.resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return resolved.as_posix()


def write_assumptions(base: Path | None, out: Path, changes: Changes) -> None:
    """Write `base`, or an empty file, to `out` with the changes made, and with paths that work from there."""
    text, settings = read_toml(base) if base else ("", {})
    document = tomlkit.parse(text.replace("\r\n", "\n"))
    edits: list[Changes] = [changes]
    if base and base.parent.resolve() != out.parent.resolve():
        for keys in path_keys(settings):
            if isinstance(name := lookup(settings, keys), str) and not os.path.isabs(name) and not is_bundled(name):
                edit: Any = path_from(base.parent / name, out)
                for key in reversed(keys):
                    edit = {key: edit}
                edits.insert(0, edit)
    try:
        for edit in edits:
            _apply(document, edit)
            _apply(settings, edit)
        written = tomlkit.dumps(document).lstrip("\n")
        faithful = tomllib.loads(written) == settings
    except (ValueError, tomlkit.exceptions.TOMLKitError):
        faithful = False
    if not faithful:
        raise InputError(f"{base}: its layout cannot be edited safely. Write each section under its own [header].")

    missing = [".".join(keys) for keys in _NEEDED if lookup(settings, keys) is None]
    missing = [name for name in missing if not (name.startswith("mortality") and settings.get("mortality") == "none")]
    if not missing:
        check_settings(settings, base or out)
    with whole_file(out) as file:
        file.write(written.replace("\n", "\r\n" if "\r\n" in text else "\n").encode())
    if missing:
        warn(str(out), f"still needs {', '.join(missing)} before a valuation. Add them, or give --assumptions.")


def _apply(section: Any, changes: Changes) -> None:
    """Change a tomlkit table, or the plain dictionary that it is checked against."""
    plain = type(section) is dict
    # Comments at the end of a section introduce the next one, so they must stay below whatever is added.
    tail = _detach_tail(section)
    for key, value in changes.items():
        if value is None:
            section.pop(key, None)
        elif isinstance(value, Mapping):
            if not isinstance(section.get(key), Mapping):
                section.pop(key, None)
                inline = isinstance(section, tomlkit.items.InlineTable)
                only_sections = all(isinstance(inner, Mapping) for inner in value.values())
                section[key] = {} if plain else tomlkit.inline_table() if inline else tomlkit.table(only_sections)
            _apply(section[key], value)
        elif isinstance(value, tuple):
            if isinstance(section.get(key), Table):
                del section[key]
            pairs: Any = {} if plain else tomlkit.inline_table()
            pairs.update(value)
            section[key] = pairs
        else:
            section[key] = value
    if tail:
        _last_table(section).value.body.extend(tail)


def _last_table(table: Table) -> Table:
    last = table.value.body[-1][1] if table.value.body else None
    return _last_table(last) if isinstance(last, Table) else table


def _detach_tail(section: Any) -> list[Any]:
    body = _last_table(section).value.body if isinstance(section, Table) else []
    tail: list[Any] = []
    while body and isinstance(body[-1][1], tomlkit.items.Comment | tomlkit.items.Whitespace):
        tail.insert(0, body.pop())
    return tail
