"""The columns that a book keeps, as labels."""

from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

import diffprice as dp
from diffprice.portfolio.labels import MOST_GROUPS, in_order
from tests.helpers import rows_like

TODAY = date(2014, 8, 1)


def labels_of(source, keep, **options):
    """By column, each policy's label."""
    kept = dp.read_policies(source, TODAY, keep=keep, **options)._roster.labels
    return {own.column: [own.names[code] for code in own.codes] for own in kept}


def with_columns(**columns):
    size = len(next(iter(columns.values())))
    return pl.DataFrame(rows_like(*[{}] * size)).with_columns(pl.Series(name, own) for name, own in columns.items())


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["1", "1.0", " 1.00 ", "007", "1.10", "1.000", "North"], ["1", "1", "1", "007", "1.10", "1.000", "North"]),
        ([None, "", " ", "NULL", r"\N", "NA"], ["", "", "", "", "", "NA"]),
        ([1.0, 2.5, None, float("nan")], ["1", "2.5", "", ""]),
        ([Decimal("10.0000"), Decimal("2.5000")], ["10", "2.5"]),
        ([datetime(2010, 1, 2), datetime(2011, 1, 2)], ["2010-01-02", "2011-01-02"]),
        ([None, None], ["", ""]),
    ],
)
def test_a_label_does_not_depend_on_how_its_cell_is_stored(cells, labels):
    assert labels_of(with_columns(branch=cells), ["branch"]) == {"branch": labels}


def test_our_own_choices_are_grouped_by_their_meaning():
    frame = with_columns(sex=["m", "Male", "W"], guarantee=["Rollup", "rollup", "ROLLUP"])
    assert labels_of(frame, ["sex", "guarantee"]) == {"sex": ["M", "M", "F"], "guarantee": ["rollup"] * 3}


def test_a_column_is_found_in_any_spelling_and_kept_once():
    frame = with_columns(**{"Sales Region": ["N", "S"]})
    assert labels_of(frame, ["sales-region", "SALES-REGION"]) == {"sales-region": ["N", "S"]}
    assert labels_of(frame, "Sales Region") == {"Sales Region": ["N", "S"]}


def test_a_mappings_source_and_a_column_that_it_ignores_can_be_kept(tmp_path):
    (path := tmp_path / "mapping.toml").write_text(
        'ignore = ["status"]\n[columns]\nsex = { column = "Gender", codes = { 1 = "M", 2 = "F" } }\n'
    )
    frame = with_columns(Gender=[1, 2], status=["x", "y"]).drop("sex")
    expected = {"Gender": ["1", "2"], "status": ["x", "y"], "sex": ["M", "F"]}
    assert labels_of(frame, list(expected), mapping=path) == expected


def test_a_column_that_a_product_fills_can_be_kept():
    products = {"A": dp.Product(columns={"fee": 0.01}), "B": dp.Product(columns={"fee": 0.02})}
    frame = with_columns(product=["A", "B", "A"]).drop("fee")
    assert labels_of(frame, ["fee"], products=products) == {"fee": ["0.01", "0.02", "0.01"], "product": ["A", "B", "A"]}


@pytest.mark.parametrize(
    ("keep", "complaint"),
    [
        ("regoin", "has no column 'regoin' to group by. Did you mean 'region'"),
        ("", "has no column '' to group by. Its columns are 'policy_id', "),
        ("lists", "column lists: holds List"),
        ("a.b", "column a.b: appears more than once"),
    ],
)
def test_a_column_that_cannot_be_kept_is_refused(keep, complaint):
    with pytest.raises(dp.InputError, match=complaint):
        labels_of(with_columns(region=["N"], lists=[[1]], ab=[1], a_b=[2]), [keep])


def test_too_many_groups_are_refused_only_if_they_were_asked_for():
    number = pl.int_range(MOST_GROUPS + 1)
    frame = dp.example_policies(MOST_GROUPS + 1).with_columns(product=number, upper=number // 100, lower=number % 100)
    assert list(labels_of(frame, ["upper"])) == ["upper"]
    assert list(labels_of(frame[1:], ["upper", "lower"])) == ["upper", "lower", "product"]
    for keep in (["product"], ["upper", "lower"]):
        with pytest.raises(dp.InputError, match=f"column {' and '.join(keep)}: gives more than 10,000 groups"):
            labels_of(frame, keep)


def test_labels_are_sorted_as_a_reader_would():
    labels = ["-3", "2", "2.5", "10", "a2", "A10", "b", ""]
    assert sorted(set(labels), key=lambda label: in_order((label,))) == labels
