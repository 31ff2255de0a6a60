"""Products fill the cells that rows leave out. The expected book is the one whose file spells every cell."""

import dataclasses
import tomllib
from datetime import date

import jax
import numpy as np
import polars as pl
import pytest

import diffprice as dp
from diffprice.io.assumptions.editing import write_assumptions

TODAY = date(2024, 12, 31)
BANDS = {"ages": [55, 59.5, 65], "rates": [0.035, 0.04, 0.05]}
INCOME = {"guarantee": "glwb", "withdrawal_rate": BANDS, "death_benefit": False, "withdrawals_per_year": 1}
SAVER = {"guarantee": "rollup", "rollup_rate": 0.015, "fee": 0.0125, "lapse_rate": "3%", "death_benefit": False}
BASIC = {"guarantee": "premium", "fee": 0.01}
ROWS = {"policy_id": ["a", "b", "c"], "product": ["Saver", "basic", " SAVER "], "sex": ["F", "M", "F"]}
ROWS |= {"age": [40, 50, 60], "term": [10, 5, 8], "account_value": [100, 200, 300], "guarantee_base": [90, 210, 300]}
SPELT = {"guarantee": ["rollup", "premium", "rollup"], "rollup_rate": [0.015, 0, 0.015], "fee": [0.0125, 0.01, 0.02]}
SPELT |= {"lapse_rate": [0.03, 0, 0.03], "death_benefit": ["no", "yes", "no"]}


def products(**changes):
    cells = {"Saver": SAVER, "basic": BASIC} | changes
    return {name: dp.Product(columns=own) for name, own in cells.items()}


def frame(**columns):
    return pl.DataFrame({name: cells for name, cells in (ROWS | columns).items() if cells is not None}, strict=False)


def read(source, own=None, **options):
    return dp.read_policies(source, TODAY, products=own or products(), **options)


def assert_as_spelt(book):
    expected = dp.read_policies(frame(**SPELT), TODAY)
    assert book.guarantee.tolist() == expected.guarantee.tolist()
    for found, wanted in zip(jax.tree.leaves(book), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(found, wanted)


def test_a_row_takes_what_it_leaves_out():
    book = read(frame(fee=[None, None, 0.02]))
    assert_as_spelt(book)
    assert book._roster.product.tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    ("header", "cells", "separator"),
    [
        ("fee", ["", "NULL", "0.02"], ","),
        ("Fee (%)", ["", " ", "2"], ","),
        ("fee_bp", ["", "", "200"], ","),
        ("fee", ["", "", "0,02"], ";"),
        ("FEE in %", ["", "", "2,000"], ";"),
    ],
)
def test_the_files_units_and_marks_do_not_touch_a_products_cell(tmp_path, header, cells, separator):
    ages = ["40,0", "50,0", "60,0"] if separator == ";" else ROWS["age"]
    frame(**{header: cells}, age=ages).write_csv(tmp_path / "book.csv", separator=separator, quote_style="never")
    assert_as_spelt(read(tmp_path / "book.csv"))


def test_amounts_in_thousands_leave_a_products_amount_in_ones():
    amounts = {"account_value (kEUR)": [1, 2, 3], "guarantee_base (kEUR)": [1, 2, 3]}
    own = products(basic={"guarantee": "ratchet", "high_water_mark": 2500, "fee": 0.01, "expense": 30})
    book = read(frame(account_value=None, guarantee_base=None, **amounts), own)
    assert (book.account_value[1], book.extras["high_water_mark"][1]) == (2000, 2500)
    assert book.extras["expense"].tolist() == [0, 30, 0]


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_typed_columns(tmp_path, suffix):
    typed = frame(
        product=[7.0, 8.0, 7.0],
        fee=[None, None, 0.02],
        rollup_rate=pl.Series([None, 0, None], dtype=pl.Int8),
        death_benefit=[None, True, None],
        guarantee=pl.Series([None, "premium", None], dtype=pl.Categorical),
    )
    path = tmp_path / f"book.{suffix}"
    typed.write_parquet(path) if suffix == "parquet" else typed.write_excel(path)
    assert_as_spelt(read(path, {"7": dp.Product(columns=SAVER), "8": dp.Product(columns=BASIC)}))


def test_a_mapping_comes_first(tmp_path):
    (tmp_path / "map.toml").write_text('[columns]\nproduct = "tariff"\nfee = { column = "charge", scale = 0.5 }')
    source = frame(product=None, tariff=ROWS["product"], charge=[None, None, 0.04])
    assert_as_spelt(read(source, mapping=tmp_path / "map.toml"))


def test_a_products_date_does_not_settle_the_files_order_of_day_and_month():
    own = products(Saver=SAVER | {"maturity_date": "25/03/2040"})
    book = read(frame(term=None, maturity_date=[None, "2030-12-31", None]), own)
    np.testing.assert_allclose(book.term[0], (date(2040, 3, 25) - TODAY).days / 365)
    with pytest.raises(dp.InputError, match=r"row 2 .* may have the day or the month first"):
        read(frame(term=None, maturity_date=[None, "01/02/2030", None]), own)


def test_a_rows_other_way_to_say_it_wins():
    own = products(Saver=SAVER | {"term": 3, "share_equity": 0.6, "share_bonds": 0.4})
    book = read(frame(term=None, maturity_date=["2034-12-31"] * 3, fund=[None, "equity", "bonds"]), own)
    assert book.term.min() > 10
    assert book._roster.shares.tolist() == [[0.4, 0.6], [0, 1], [1, 0]]
    own = products(Saver=SAVER | {"fund": "bonds"})
    assert read(frame(), own)._roster.shares.tolist() == [[1, 0], [0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"fee": 1.25}, r"key products.Saver.fee of the assumptions, for rows 1, 3: '1.25' is outside 0 to 0.25"),
        ({"fee": "low"}, r"products.Saver.fee .*'low' is not a number"),
        ({"guarantee": "rolup"}, r"products.Saver.guarantee .*'rolup' is not understood"),
        ({"death_benefit": 2}, r"products.Saver.death_benefit .*'2' is not understood. Use yes or no"),
        ({"lapse_rte": 0.1}, r"products.Saver.lapse_rte: is not a column of policies. Did you mean lapse_rate\?"),
        ({"jump": 0.1}, r"Move it under \[products.Saver.lapse\]"),
        ({"steps_per_year": 12}, r"move it under \[policies\]"),
        ({"policy_id": "x"}, r"products.Saver.policy_id: each policy needs its own"),
        ({"fee": float("nan")}, r"not a finite number"),
        ({"fee": " "}, r"products.Saver.fee: is empty"),
        ({"fee": [0.01, 0.02]}, r"Give one number, word or date"),
        ({"withdrawal_rate": {"ages": [65, 60], "rates": [0.1, 0.1]}}, r"give increasing ages"),
        ({"withdrawal_rate": {"ages": [60], "rates": [4]}}, r"Write 5% as 0.05"),
        ({"withdrawal_rate": {"60": 0.04}}, r"bands like \{ ages"),
    ],
)
def test_a_products_fault_is_reported_once_and_as_its_own(cells, message):
    with pytest.raises(dp.InputError, match=message) as error:
        read(frame(), products(Saver=SAVER | cells))
    assert "\n" not in str(error.value)


def test_a_rows_fault_stays_the_rows():
    with pytest.raises(dp.InputError, match=r"^the data frame, row 3 \('c'\), column fee: '2.0' is outside"):
        read(frame(fee=[None, None, 2.0]))


def test_years_and_dates_do_not_mix():
    with pytest.raises(dp.InputError, match=r"products.Saver.term: other policies .* have maturity_date"):
        read(frame(term=None, maturity_date=[None, "2030-12-31", None]), products(Saver=SAVER | {"term": 3}))


def test_a_product_that_no_row_names_refuses_nothing():
    assert_as_spelt(read(frame(fee=[None, None, 0.02]), products(other={"fee": 9, "cap": 0.04, "fund": "gold"})))


def test_names_of_products():
    with pytest.raises(dp.InputError, match=r"^the data frame, row 2 .* 'basik' is not a product .* mean 'basic'\?$"):
        read(frame(product=["saver", "basik", "saver"]))
    with pytest.raises(dp.InputError, match="differs from 'basic' only in case"):
        read(frame(), products(BASIC=BASIC))
    with pytest.warns(dp.InputWarning, match="column product: empty in row 2, where no product gives"):
        assert read(frame(**SPELT, product=["saver", None, "saver"]))._roster.product.tolist() == [1, 0, 1]
    assert dp.read_policies(frame(**SPELT), TODAY)._roster.products == (
        ("SAVER", None),
        ("Saver", None),
        ("basic", None),
    )
    assert read(frame(**SPELT, product=None))._roster.product is None
    assert len(read(frame().clear())) == 0
    with pytest.raises(dp.InputError, match=r"column product or guarantee: missing. Rename 'product_code'"):
        read(frame().rename({"product": "product_code"}))


def test_a_fee_that_only_some_products_give_is_missed():
    with pytest.warns(dp.InputWarning, match="column fee: empty in row 2, and taken as 0"):
        read(frame(), products(basic={"guarantee": "premium"}))


def test_a_misspelt_column_does_not_lose_to_the_product_in_silence():
    with pytest.warns(dp.InputWarning, match="column fees: ignored. If it means fee, rename it"):
        read(frame(fees=[0.02] * 3))


def test_a_product_gives_the_columns_of_a_contract_of_ones_own():
    def step(policy, state, now):
        return state, dp.Payments(survival=policy["gift"] * now.matures)

    own, contracts = (
        products(basic=BASIC | {"guarantee": "gift", "gift": 7}),
        {"gift": dp.Contract(len, step, ("gift",))},
    )
    assert read(frame(), own, contracts=contracts).extras["gift"].tolist() == [0, 7, 0]
    with pytest.raises(dp.InputError, match=r"products.basic.gift: .* --contracts"):
        read(frame(), own)


def rates(**columns):
    size = len(next(iter(columns.values())))
    common = {"policy_id": range(size), "product": "income", "sex": "F", "account_value": 1, "guarantee_base": 1}
    source = pl.DataFrame(common | ({} if "maturity_date" in columns else {"term": 1}) | columns, strict=False)
    return read(source, {"income": dp.Product(columns=INCOME)}).extras["withdrawal_rate"].tolist()


def test_bands_go_by_the_age_when_the_deferral_ends():
    assert rates(age=[50, 50, 50, 59.7, 59.6, 80], withdrawal_start=[5, 9.4, 9.5, 5.3, 5.3, 1]) == [
        *(0.035, 0.035, 0.04, 0.05, 0.04, 0.05)
    ]


@pytest.mark.parametrize("dated", [{}, {"maturity_date": "2025-12-31"}])
def test_a_band_begins_on_the_birthday(dated):
    # In days over 365, all of the first three would be 65 by 31 December 2029.
    born = ["1964-12-31", "1965-01-01", "1965-01-10", "1970-06-30", "1970-07-01"]
    assert rates(birth_date=born, withdrawal_start=5, **dated) == [0.05, 0.04, 0.04, 0.04, 0.035]
    days = (date(2030, 3, 14) - TODAY).days
    assert rates(birth_date=["1965-03-14", "1965-03-20"], withdrawal_start=days / 365, **dated) == [0.05, 0.04]


def test_of_two_lives_the_younger_counts():
    columns = {"age": [66, 66, 56, 66], "withdrawal_start": 1, "second_sex": ["M", "M", "M", None]}
    assert rates(**columns, second_age=[60, 70, 70, 0]) == [0.04, 0.05, 0.035, 0.05]
    born = ["1961-01-01", "1960-12-31", "1950-01-01", None]
    assert rates(**columns, second_birth_date=born) == [0.04, 0.05, 0.035, 0.05]


def test_the_first_age_may_have_a_unit():
    assert rates(age=[70, 70], **{"First withdrawal age (months)": [713, 714]}) == [0.035, 0.04]


def test_a_policy_that_withdraws_already_says_since_when():
    columns = {"age": [70, 70, 70], "withdrawal_start": 0, "first_withdrawal_age": [60, 66, None]}
    assert rates(**columns, withdrawal_rate=[None, None, 0.07]) == [0.04, 0.05, 0.07]
    with pytest.raises(dp.InputError, match=r"^the data frame, row 3 .* Give first_withdrawal_age, or the policy's"):
        rates(**columns)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": [45], "withdrawal_start": 9.9}, "bands begin at age 55"),
        ({"age": [70], "first_withdrawal_age": 54}, "bands begin at age 55"),
        ({"age": [60], "first_withdrawal_age": 65}, "'65' is above the age today"),
        ({"age": [50], "withdrawal_start": 10, "first_withdrawal_age": 65}, "'65' disagrees"),
        ({"age": ["old"], "withdrawal_start": 10}, "column age: 'old' is not a number"),
        ({"birth_date": ["soon"], "withdrawal_start": 10}, "column birth_date: 'soon' is not a date"),
    ],
)
def test_bands_refuse(columns, message):
    with pytest.raises(dp.InputError, match=message) as error:
        rates(**columns)
    assert "\n" not in str(error.value)


SECTIONS = """
[policies]
steps_per_year = 12

[products."Saver 2.0"]  # Closed in 2019.
guarantee = "rollup"
fee = 0.0125
withdrawal_rate = { ages = [60], rates = [0.04] }

[products."Saver 2.0".lapse]
surrender_charges = [0.05, 0.02, 0]
jump = 0.2
"""


def with_sections(folder, text):
    path = folder / "assumptions.toml"
    path.write_text(path.read_text().partition("\n[products")[0] + text)
    return path


def test_the_assumptions_file(folder):
    market = dp.read_assumptions(path := with_sections(folder, SECTIONS))
    product = market.products["Saver 2.0"]
    assert market.steps_per_year == 12
    assert product.columns == {"guarantee": "rollup", "fee": 0.0125, "withdrawal_rate": {"ages": [60], "rates": [0.04]}}
    assert (product.lapse.jump, product.lapse.surrender_charges.tolist()) == (0.2, [0.05, 0.02, 0])

    write_assumptions(path, out := folder / "new.toml", {"hull_white": {"volatility": 0.02}})
    assert tomllib.loads(out.read_text())["products"] == tomllib.loads(SECTIONS)["products"]
    assert "Closed in 2019" in out.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 12", "= 3", "policies.steps_per_year: 3 is not allowed. Use 1, 2, 4 or 12"),
        ("= 12", "= true", "policies.steps_per_year: 'True' is not allowed"),
        ("jump", "jmup", r"products.Saver 2.0.lapse.jmup: unknown key. Did you mean jump\?"),
        ("0.2\n", "20\n", "lapse.jump: .* Use a decimal"),
        ("surrender_charges", "rates", "Add surrender_charges"),
        (", 0]", "]", "End them with a 0"),
        (".lapse]", ".lapses]", r"Only lapse and withdrawal_rate are tables. Did you mean lapse\?"),
        ("fee =", "policy_id =", r"assumptions.toml, key products.Saver 2.0.policy_id: each policy needs its own"),
        ("[policies]", "[products.x]\nlapse = 0.03\n[policies]", "the column lapse_rate"),
        ("[policies]", "[products]\nfee = 0.03\n[policies]", r"under its own \[products.NAME\]"),
        ("[products.", "[product.", r"Did you mean products\?"),
    ],
)
def test_the_assumptions_file_refuses(folder, old, new, message):
    with pytest.raises(dp.InputError, match=message):
        dp.read_assumptions(with_sections(folder, SECTIONS.replace(old, new)))


FURTHER = {
    "plan": {"guarantee": "rollup", "rollup_rate": 0.01, "regular_premium": 1200, "premiums_per_year": 12}
    | {"premium_load": 0.04, "premium_end_date": date(2030, 6, 1), "expense": 30, "expense_inflation": 0.02},
    "renewing": {"guarantee": "ratchet", "renewal_years": 5, "renewals": 2, "fee_basis": "base", "base_cap": 900}
    | {"growth_end_age": 80, "share_equity": 0.7, "share_bonds": 0.3, "rebalance": True},
    "couple": {"guarantee": "glwb", "withdrawal_rate": 0.04, "bonus_rate": 0.05, "utilisation": 0.9, "sex": "U"}
    | {"male_share": 0.5, "second_sex": "U", "second_birth_date": date(1960, 2, 29), "death_base": 50},
}


@pytest.mark.filterwarnings("ignore:.*empty in row")
def test_every_kind_of_term_reads_as_it_does_in_the_file():
    rows = frame(product=list(FURTHER), sex=["F", "M", None], term=None, maturity_date=["2034-03-01"] * 3)
    spelt = pl.DataFrame(list(FURTHER.values())).with_columns(sex=pl.Series(["F", "M", "U"]))
    spelt = spelt.with_columns(pl.col("share_equity").fill_null(1))
    expected = dp.read_policies(rows.drop("sex").hstack(spelt), TODAY)
    book = read(rows, {name: dp.Product(columns=cells) for name, cells in FURTHER.items()})
    assert list(book.extras) == list(expected.extras)
    for found, wanted in zip(jax.tree.leaves(book), jax.tree.leaves(expected), strict=True):
        np.testing.assert_array_equal(found, wanted)
    assert dataclasses.replace(book._roster, products=expected._roster.products) == expected._roster
