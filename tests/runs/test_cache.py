from typing import NamedTuple

import numpy as np

import diffprice as dp
from diffprice.numerics.programs import Program


class Theirs(NamedTuple):
    volatility: np.ndarray


def test_python_keeps_programs_but_none_that_holds_the_callers_code(tmp_path, monkeypatch):
    monkeypatch.setattr(Program, "store", None)
    monkeypatch.setenv("DIFFPRICE_CACHE", str(tmp_path))
    folder, one = dp.keep_compiled_programs(), np.ones(())
    for argument, second in ((dp.Equity(one, one), 2), (Theirs(one), 3)):
        assert Program("scaled", lambda fund: 2 * fund.volatility)(argument) == 2
        assert Program("scaled", lambda fund: 3 * fund.volatility)(argument) == second
    assert len(list(folder.iterdir())) == 1
    monkeypatch.setenv("DIFFPRICE_CACHE", "")
    assert dp.keep_compiled_programs() is None
