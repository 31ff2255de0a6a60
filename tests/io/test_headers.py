"""Units and headings in a table's header."""

from datetime import date

import polars as pl
import pytest

import diffprice as dp
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.reading import read_table

TODAY = date(2024, 12, 31)
NAMES = "policy_id,sex,age,term,account_value,guarantee,guarantee_base,fee"
RENAMED = "policy_id,sex,age,{},{},guarantee,{},{}"


@pytest.fixture
def file(tmp_path):
    def write(*lines):
        (tmp_path / "a.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (f"{NAMES}\n,,[years],[months],[EUR],,[EUR],[%]", "120,100000,premium,120000,0.2"),
        (f"{NAMES}\n,,,,,,,bp", "10,100000,premium,120000,20"),
        (f"{NAMES}\nUnit,M/F,Jahre,Monate,TEUR,-,Mio. €,in % p.a.", "120,100,premium,0.12,0.2"),
        (f"{NAMES}\n,,y,d,EUR '000,,000s,‰", "3650,100,premium,120,2"),
        (f",,years,months,k€,,k€,%\n{NAMES}", "120,100,premium,120,0.2%"),
        (f",,,,Amounts (kEUR),,,Rates in %\n{NAMES}", "10,100,premium,120,0.2"),
        (
            RENAMED.format("term [months]", "Account value (kEUR)", "guarantee base ($000)", "fee (%)"),
            "120,100,premium,120,0.2",
        ),
        (RENAMED.format("TermMonths", "account_value_eur", "guarantee_base", "fee_bps"), "120,1e5,premium,120000,20"),
        (
            RENAMED.format("term months", "account_value", "guarantee_base", "fee (%) ").replace(",", " , "),
            "120,1e5,premium,120000,0.2",
        ),
        (RENAMED.format("term in years", "account_value", "guarantee_base", "Fee%"), "10,1e5,premium,120000,0.2"),
    ],
)
def test_a_stated_unit_is_used(file, header, cells):
    book = dp.read_policies(file(header, f"P1,F,60,{cells}"), TODAY)
    ours = [float(x[0]) for x in (book.age, book.term, book.account_value, book.guarantee_base, book.fee)]
    assert ours == pytest.approx([60, 10, 100_000, 120_000, 0.002], rel=1e-15)


@pytest.mark.parametrize(
    ("header", "complaint"),
    [
        (f"{NAMES}\n,,years,years,EUR,,EUR,EUR", "column fee: cannot be read in the unit 'EUR'"),
        (f"{NAMES}\n,,years,years,EUR,,EUR,% per month", "column fee: cannot be read in the unit '% per month'"),
        (f"{NAMES}\n,,years,years,EUR,,%,%", "column guarantee_base: cannot be read in the unit '%'"),
        (f"{NAMES}\n,,,,kEUR,,,", "column guarantee_base: has no unit, but account_value is in 'kEUR'"),
        (f"{NAMES}\n,,,,EUR,,USD,", "is in EUR, but guarantee_base is in 'USD'"),
        (f",,,,kEUR,,,\n{NAMES}", "column guarantee_base: the unit 'kEUR' to its left may apply too"),
        (f"{NAMES} (%)\n,,,,,,,bp", "column fee: has the units"),
    ],
)
def test_a_unit_that_does_not_suit_or_leaves_a_doubt_is_refused(file, header, complaint):
    with pytest.raises(dp.InputError, match=complaint):
        dp.read_policies(file(header, "P1,F,60,10,100,premium,120,0.2"), TODAY)


def test_an_unknown_unit_and_a_doubtful_percentage_are_named(file):
    with pytest.warns(dp.InputWarning, match="column term: 'trimestres' is not known as a unit"):
        dp.read_policies(file(NAMES, ",,ans,trimestres,EUR,,EUR,", "P1,F,60,10,100,premium,120,0.02"), TODAY)
    with pytest.warns(dp.InputWarning, match="column fee: is in percent, but looks like decimals"):
        dp.read_policies(file(f"{NAMES} (%)", "P1,F,60,10,100,premium,120,0.015"), TODAY)


def test_a_reader_can_ask_for_the_unit_and_its_own_must_agree(file):
    columns = Columns(read_table(file("instrument,tenor,rate_percent,bid,ask", ",,%,,bp", "swap,2Y,2.1,2,220")))
    assert [columns.stated_unit(name) for name in ("rate_percent", "bid", "ask")] == [100, None, 10_000]
    assert columns.number("rate_percent", unit=100) == pytest.approx([0.021])
    with pytest.raises(dp.InputError, match="column ask: is in 'bp', but its name or a setting says 1/100"):
        columns.number("ask", unit=100)


def test_a_frame_states_units_too_but_a_name_that_is_asked_for_keeps_its_numbers():
    columns = Columns(read_table(pl.DataFrame({"Fee (bp)": [20], "bonus_percent": [5]})))
    columns.require(["fee", "bonus_percent"])
    assert [columns.number(name, unit=1)[0] for name in ("fee", "bonus_percent")] == [0.002, 5]


@pytest.mark.parametrize(
    "lines",
    [
        ("Males,,,Females,", "age,qx,,age,qx", "60,0.2,,60,0.1"),
        ("Life table", "Males,,Females", "", "age,qx,age,qx", "60,0.2,60,0.1"),
        ("Age,Males,,Females,", ",lx,qx,lx,qx", "60,9,0.2,9,0.1"),
        (",Males,,Females,,", "age,lx,qx,lx,qx,", "60,9,0.2,9,0.1,"),
        ("Sex,Males,Females", "age,qx,qx", "60,0.2,0.1"),
    ],
)
def test_a_heading_labels_every_column_under_it(file, lines):
    table = read_table(file(*lines), ["age", "qx"])
    by_labels = {labels: table.frame[name][0] for name, labels in table.labels.items()}
    assert (by_labels["Males", "qx"], by_labels["Females", "qx"]) == ("0.2", "0.1")


def test_a_heading_counts_only_for_the_columns_that_it_suits(file):
    row = ",P1,F,60,10,100,premium,120,0.02"
    book = dp.read_policies(file(",Amounts in kEUR", f",{NAMES}", row), TODAY)
    assert (book.term[0], book.guarantee_base[0], book.fee[0]) == (10, 120_000, 0.02)
    with pytest.raises(dp.InputError, match="column count: the unit 'thousands' to its left may apply too"):
        dp.read_policies(file(",Amounts in thousands", f",{NAMES},count", f"{row},2"), TODAY)


def test_a_column_of_no_known_kind_keeps_its_numbers(file):
    columns = Columns(read_table(file("id,cap,volume", ",EUR,thousands", "a,5,7")))
    assert columns.number("cap", unit=1)[0] == 5
    with pytest.warns(dp.InputWarning, match="column volume: its unit 'thousands' is not used"):
        assert columns.number("volume")[0] == 7


def test_a_lifelong_policys_empty_term_is_the_same_in_any_unit(file):
    def term(name):
        names = RENAMED.format(name, "account_value", "guarantee_base", "withdrawal_rate,death_base")
        return dp.read_policies(file(names, "P1,F,60,,100,glwb,100,0.05,0"), TODAY).term[0]

    assert term("term (months)") == term("term")
