from datetime import date

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import diffprice as dp
from tests.helpers import rows_like

TODAY = date(2014, 8, 1)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "book.csv"
        if isinstance(content, list):
            content = pl.DataFrame([{name: str(cell) for name, cell in row.items()} for row in content])
        if isinstance(content, pl.DataFrame):
            content = content.write_csv()
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return dp.read_policies(path, TODAY)

    return read


def assert_same_book(ours, expected):
    np.testing.assert_array_equal(jax.tree.leaves(ours), jax.tree.leaves(expected))
    for name in ("policy_id", "sex", "term"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(expected, name))


def test_every_source_gives_the_same_book(policies, book, read, tmp_path):
    policies.write_parquet(tmp_path / "book.parquet")
    frame = pd.DataFrame(policies.to_dict(as_series=False))
    for source in (tmp_path / "book.parquet", policies.lazy(), frame, frame.set_index("policy_id")):
        assert_same_book(dp.read_policies(source, TODAY), book)
    assert_same_book(read(policies), book)
    np.testing.assert_array_equal(book.account_value, policies["account_value"])


def test_habits_of_spreadsheets_change_nothing(policies, book, read):
    text = policies.rename(lambda name: name.replace("_", " ").title()).write_csv(line_terminator="\r\n")
    assert_same_book(read("\ufeff" + text.replace(",F,", ", female ,") + ",,,,,,,,,,,\r\n\r\n"), book)


def test_optional_columns_have_their_defaults_and_ids_stay_text(read):
    book = read("policy_id,sex,age,term,account_value,guarantee,guarantee_base\n007,F,40,5,1,premium,2\n")
    assert book.policy_id.tolist() == ["007"]
    np.testing.assert_array_equal([book.fee, book.lapse_rate, book.death_benefit, book.count], [[0], [0], [1], [1]])


def test_dates_become_years_of_365_days(read):
    rows = rows_like({"birth_date": "1974-08-01", "maturity_date": "2024-08-01 00:00:00"})
    book = read(pl.DataFrame(rows).drop("age", "term"))
    assert (book.age[0], book.term[0]) == (14610 / 365, 3653 / 365)


@pytest.mark.parametrize(
    ("column", "cell", "complaint"),
    [
        ("account_value", "lots", "'lots' is not a number"),
        ("account_value", "nan", "'nan' is not a number"),
        ("account_value", "", "is empty"),
        ("guarantee_base", -5, "'-5' is negative"),
        ("count", -1, "is negative"),
        ("policy_id", "P0", "'P0' repeats row 2"),
        ("policy_id", " ", "is empty"),
        ("term", 0, "has matured"),
        ("term", 400, "more than 150 years"),
        ("age", 1960, "above 130"),
        ("fee", 1.5, "write 1.5% as 0.015"),
        ("lapse_rate", 3, "outside 0 to 1"),
        ("sex", "X", "Use F, M or U"),
        ("death_benefit", "perhaps", "Use yes or no"),
        ("guarantee", "cliquet", "'cliquet' is not understood"),
    ],
)
def test_a_bad_cell_is_refused_by_file_row_and_column(read, column, cell, complaint):
    with pytest.raises(dp.InputError, match=rf"book\.csv, row 3.*, column {column}: .*{complaint}"):
        read(rows_like({}, {column: cell}))


def test_the_first_several_bad_rows_are_listed_in_order(read):
    with pytest.raises(dp.InputError) as refusal:
        read(rows_like({"fee": 2}, {}, {"age": "old"}, *[{"term": -1}] * 20))
    title, *lines, rest = str(refusal.value).splitlines()
    assert title.endswith("has 22 problems:")
    assert [line.split()[1] for line in lines] == ["2", *map(str, range(4, 13))]
    assert rest.strip() == "and 12 more."


def test_bad_dates_are_refused(read):
    rows = rows_like({"maturity_date": "01/02/2030"}, {"maturity_date": "2014-08-01"})
    with pytest.raises(dp.InputError, match=r"(?s)row 2.*day or the month first.*row 3.*has matured"):
        read(pl.DataFrame(rows).drop("term"))
    with pytest.warns(dp.InputWarning), pytest.raises(dp.InputError, match="disagrees with maturity_date"):
        read(rows_like({"maturity_date": "2050-01-01"}))


def test_a_missing_column_is_named_with_its_likely_misspelling(read):
    with pytest.raises(dp.InputError, match=r"column account_value: missing\. Rename 'acount_value'"):
        read(pl.DataFrame(rows_like({})).rename({"account_value": "acount_value"}))


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda text: "", "is empty"),
        (lambda text: text.replace("110.0", "1,100.0", 1), "row 2: 13 cells under 12 headers"),
        (lambda text: text[:-10], "row 3: 10 cells under 12 headers"),
        (lambda text: text.replace("P1", '"P1'), "quotation mark"),
        (lambda text: text.replace("count", "fee"), "column fee: appears more than once"),
        (lambda text: b"PAR1" + text.encode(), "not a whole Parquet file"),
    ],
)
def test_a_damaged_file_is_refused(read, damage, complaint):
    with pytest.raises(dp.InputError, match=complaint):
        read(damage(pl.DataFrame(rows_like({}, {})).write_csv()))


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(dp.InputError, match=r"nowhere\.csv: cannot be read"):
        dp.read_policies(tmp_path / "nowhere.csv", TODAY)


def test_whatever_is_ignored_or_filled_in_gives_a_warning(read):
    with pytest.warns(dp.InputWarning, match="column lapse: ignored. If it means lapse_rate"):
        read(pl.DataFrame(rows_like({})).rename({"lapse_rate": "lapse"}))
    with pytest.warns(dp.InputWarning, match="column fee: empty in row 3"):
        assert read(rows_like({}, {"fee": ""})).fee[1] == 0
    with pytest.warns(dp.InputWarning, match="column rollup_rate: not used in row 2"):
        assert read(rows_like({"guarantee": "premium"})).rollup_rate[0] == 0
