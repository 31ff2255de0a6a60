"""A program written against any release keeps working."""

import json
from pathlib import Path

import pytest

from tests.releases import surface

RELEASES = {path.parent.name: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*/surface.json")}
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(then, now):
    """How a call that suited the parameters `then` could fail, or mean something else, with those of `now`."""
    faults = [f"{name} is gone" for name in then if name not in now]
    for name, new in now.items():
        old = then.get(name)
        if old is None and new["default"] is None and not new["kind"].startswith("VAR"):
            faults.append(f"{name} is new and has no default")
        if old and old["default"] not in (None, new["default"]):
            faults.append(f"{name} has another default")
        if old and new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            faults.append(f"{name} is passed in another way")
    first, second = ([name for name in each if each[name]["kind"] in _BY_POSITION] for each in (then, now))
    return faults + ["the order differs"] * (second[: len(first)] != first)


def broken_flags(then, now):
    faults = [f"{flag} is gone" for flag in then if flag not in now]
    for flag, new in now.items():
        old = then.get(flag)
        if new["required"] and not (old and old["required"]):
            faults.append(f"{flag} is now required")
        if old and (old["default"], old["is_flag"]) != (new["default"], new["is_flag"]):
            faults.append(f"{flag} has another default or form")
        if old and new["choices"] and not set(old["choices"] or [None]) <= set(new["choices"]):
            faults.append(f"{flag} has lost a choice")
    return faults


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(
    ("part", "describe", "compare"),
    [("python", surface.python_names, broken_calls), ("commands", surface.command_lines, broken_flags)],
)
def test_nothing_released_is_gone_or_changed(release, part, describe, compare):
    now = describe()
    faults = {
        name: compare(then, now[name]) if name in now else ["is gone"] for name, then in RELEASES[release][part].items()
    }
    assert {name: own for name, own in faults.items() if own} == {}


@pytest.mark.parametrize(
    "later",
    [
        lambda book, *, paths=4096: None,
        lambda market, book, *, paths=4096: None,
        lambda book, market, *, paths=1024: None,
        lambda book, market, *, paths=4096, seed: None,
        lambda book, *, market, paths=4096: None,
    ],
)
def test_the_check_sees_each_kind_of_break(later):
    released = surface.parameters(lambda book, market, *, paths=4096: None)
    assert broken_calls(released, surface.parameters(later))
    assert not broken_calls(released, surface.parameters(lambda book, market, extra=0, *, paths=4096, seed=0: None))
