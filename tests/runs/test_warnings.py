"""Warnings are grouped by where they come from, whatever their words."""

import warnings
from pathlib import Path
from types import SimpleNamespace

from diffprice.errors import holding_warnings, warn_of_input
from diffprice.runs.ledger import Ledger
from diffprice.runs.tasks import Piece


def said_by(*partitions):
    """What a run says, if each function gives the warnings of one partition."""
    ledger = Ledger([SimpleNamespace(file=Path("book.csv"))] * len(partitions))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for number, work in enumerate(partitions):
            with holding_warnings() as held:
                work()
            ledger.enter(number, Piece(1, 0, {}, held, {}))
        ledger.close()
    return [str(each.message) for each in caught]


def saying(*messages, about=""):
    def work():
        for message in messages:
            warn_of_input(message, about=about)

    return work


def test_one_source_is_one_kind_in_any_words():
    assert said_by(saying("A"), saying("A"), saying("policy 7"), saying("Zeile 8")) == [
        "A",
        "2 more partitions have a warning like this one: A",
    ]


def test_another_caller_subject_or_number_of_warnings_is_news():
    assert said_by(saying("row 1"), lambda: saying("row 2")()) == ["row 1", "row 2"]
    assert said_by(saying("row 1", about="fee"), saying("row 2", about="age")) == ["row 1", "row 2"]
    assert said_by(saying("A"), saying("A", "B")) == ["A", "B"]
