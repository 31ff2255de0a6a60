"""Columns of a policy file that are not used."""

from datetime import date

import polars as pl
import pytest

import diffprice as dp
from diffprice.io.tables.partitions import partitions_of
from tests.helpers import rows_like

TODAY = date(2024, 12, 31)


def frame(header, cells):
    return pl.DataFrame(rows_like(*[{}] * len(cells))).with_columns(pl.Series(header, cells))


@pytest.mark.parametrize(
    ("header", "harmless", "telling", "words"),
    [
        ("status", "In force", "Lapsed", "row 2 valued as in force"),
        ("PolicyStatusCode", "ACTIVE", "Not in force", "in force"),
        ("Vertragsstatus", "beitragsfrei", "storniert", "in force"),
        ("État du contrat", "En cours", "Racheté", "in force"),
        ("is_active", True, False, "in force"),
        ("lapsed", "N", "Y", "in force"),
        ("termination_date", date(9999, 12, 31), date(2020, 1, 1), "in force"),
        ("Date of death", None, "2020-01-01", "in force"),
        ("Stornodatum", "", "1.1.2020", "in force"),
        ("joint_age", 0, 65, "row 2 valued on one life"),
        ("Spouse DOB", "NULL", "1960-01-01", "one life"),
        ("sex_2", "-", "F", "one life"),
        ("joint_sex", "", "F", "one life"),
        ("life_basis", "Single", "Joint", "one life"),
        ("lives", 1, 2, "one life"),
        ("Joint age", 0, 65, "give second_sex and second_age"),
        ("Annual Premium", "0,00", "1200", "row 2 valued without further premiums. Give regular_premium"),
        ("Jahresbeitrag", 0, 600, "Give regular_premium"),
        ("PremiumMode", "Single", "Monthly", "Give premiums_per_year"),
        ("Stückkosten", 0.0, 30.0, "Give expense"),
        ("charge_basis", "AV", "Benefit base", "Give fee_basis"),
        ("max_benefit_base", None, 5e6, "Give base_cap"),
        ("StepUpEndAge", 0, 85, "Give growth_end_age"),
        ("currency", "EUR", "USD", "amounts in 'EUR' and 'USD'"),
        ("Währung", "€", "CHF", "amounts in 'CHF' and 'EUR'"),
        ("No. of policies", 1.0, 12.0, "row 2 valued as one policy each"),
        ("Anzahl Verträge", "1", "3", "one policy each"),
    ],
)
def test_a_column_that_would_change_the_value_is_named_unless_it_does_not(tmp_path, header, harmless, telling, words):
    dp.read_policies(frame(header, [harmless, harmless]).drop("count"), TODAY)
    book = frame(header, [harmless, telling]).drop("count")
    with pytest.warns(dp.InputWarning, match=f"is not used.*{words}") as caught:
        dp.read_policies(book, TODAY)
    (tmp_path / "map.toml").write_text(str(caught[0].message).split("put ")[1].split(" in a ")[0], encoding="utf-8")
    assert len(dp.read_policies(book, TODAY, mapping=tmp_path / "map.toml")) == 2


@pytest.mark.parametrize(
    "header", ["smoker_status", "state", "surrender_value", "partner", "policy_number", "share_class", "share_price"]
)
def test_other_columns_are_passed_over(header):
    assert len(dp.read_policies(frame(header, ["B", "7"]), TODAY)) == 2


def test_a_share_class_may_stand_beside_shares():
    book = frame("share_class", [1, 2]).with_columns(**{"share_a (%)": 60, "share_b (%)": 40})
    assert dp.read_policies(book, TODAY)._roster.funds == ("a", "b")


def test_currencies_are_compared_across_partitions(tmp_path):
    book = frame("currency", ["EUR"] * 199 + ["USD"] * 200)
    book.write_csv(tmp_path / "a.csv")
    book.write_parquet(tmp_path / "folder", partition_by="currency")
    for name in ("a.csv", "folder"):
        first, second = partitions_of(tmp_path / name, 200)
        dp.read_policies(first, TODAY)
        with pytest.warns(dp.InputWarning, match="'EUR' and 'USD'"):
            dp.read_policies(second, TODAY)


@pytest.mark.parametrize("title", ["Amounts in EUR thousands", "In force (kEUR)", "Rates in %"])
def test_a_unit_in_the_title_is_named(tmp_path, title):
    text = frame("note", ["a"]).write_csv()
    (path := tmp_path / "a.csv").write_text(f"Policies in force (EUR)\n{text}")
    dp.read_policies(path, TODAY)
    path.write_text(f"{title}\n{text}")
    with pytest.warns(dp.InputWarning, match="its title says"):
        dp.read_policies(path, TODAY)


def test_the_columns_of_a_second_life_share_one_warning():
    with pytest.warns(dp.InputWarning, match=r"ignore = \['joint_sex', 'joint_age'\]") as caught:
        dp.read_policies(frame("joint_sex", ["M"]).with_columns(joint_age=65), TODAY)
    assert len(caught) == 1


def test_a_row_that_fills_our_own_column_needs_no_warning():
    book = frame("Anzahl", [3, 4]).with_columns(count=pl.Series([3, None]))
    with pytest.warns(dp.InputWarning) as caught:
        dp.read_policies(book, TODAY)
    assert "leaves row 2 valued as one policy" in str(caught[0].message)
