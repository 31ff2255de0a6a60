import errno

import polars as pl
import pytest

import diffprice as dp
from diffprice.io.output import whole_file, write_table


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "No space"), dp.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, raised):
    path = tmp_path / "results.csv"
    path.write_text("old")

    def write():
        with whole_file(path) as file:
            file.write(b"half")
            raise failure

    with pytest.raises(raised):
        write()
    assert [(kept.name, kept.read_text()) for kept in tmp_path.iterdir()] == [("results.csv", "old")]


def test_csv_keeps_every_digit_and_warns_of_an_id_that_looks_like_a_formula(tmp_path):
    frame = pl.DataFrame({"policy_id": ["=1+1", 'a,"b"'], "value": [1 / 3, 1e-300]})
    with pytest.warns(dp.InputWarning, match="as a formula"):
        write_table(frame, tmp_path / "results.csv")
    assert pl.read_csv(tmp_path / "results.csv").equals(frame)
