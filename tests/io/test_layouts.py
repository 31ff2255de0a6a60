"""The bundled mappings, on made-up rows in their layouts."""

import math
from datetime import date
from importlib.resources import files

import numpy as np
import polars as pl
import pytest

import diffprice as dp
from tests.helpers import REAL, gan_valdez_row, real

TODAY = date(2020, 1, 1)
SAVINGS = {"point_id": 1, "spec_id": "A", "age_at_entry": 20, "sex": "M", "policy_term": 10, "policy_count": 100}
SAVINGS |= {"sum_assured": 500, "duration_mth": 0, "premium_pp": 450, "av_pp_init": 0}
APPLIED = {"point_id": 1, "product_id": "GMDB", "plan_id": "X", "entry_date": "2017/01/01", "age_at_entry": 60}
APPLIED |= {"sex": "F", "policy_term": 10, "fund_index": "FUND1", "policy_count": 2, "sum_assured": 500}
APPLIED |= {"premium_pp": 400, "av_pp_init": 450}
pytestmark = pytest.mark.filterwarnings("ignore::diffprice.InputWarning")


def read(row, *changes, today=TODAY, **options):
    key = next(iter(row))
    rows = [row | {key: number} | change for number, change in enumerate(changes or [{}])]
    return dp.read_policies(pl.DataFrame(rows), today, **options)


def with_table(folder, name, table, on, sheet=None):
    """A mapping that looks up a table, which is a file or else is written to a workbook."""
    if isinstance(table, list):
        pl.DataFrame(table).write_excel(table := folder / "table.xlsx", worksheet=sheet)
    text = f"extends = '{name}'\n[[lookup]]\ntable = '{table}'\non = {on}\n" + f"sheet = '{sheet}'" * bool(sheet)
    (folder / "map.toml").write_text(text)
    return folder / "map.toml"


def test_savings_has_single_and_level_premiums():
    level = {"spec_id": "C", "policy_term": 9999, "premium_pp": 3, "duration_mth": 6, "av_pp_init": 20}
    with pytest.warns(dp.InputWarning, match="lifelib-savings, so that mapping is used"):
        book = read(SAVINGS, {}, {"duration_mth": 18, "av_pp_init": 470}, level)
    ours = [book.age, book.term, book.account_value, book.extras["regular_premium"]]
    np.testing.assert_array_equal(ours, [[20, 21.5, 20.5], [10, 8.5, 94.5], [450, 470, 23], [0, 0, 36]])
    assert "regular_premium" not in read(SAVINGS).extras


def test_savings_follows_its_table_of_products(folder):
    table = [
        {"spec_id": "A", "premium_type": "LEVEL", "load_prem_rate": 0.2, "is_wl": False},
        {"spec_id": "E", "premium_type": "SINGLE", "load_prem_rate": 0.1, "is_wl": True},
    ]
    book = read(SAVINGS, {}, {"spec_id": "E"}, mapping=with_table(folder, "lifelib-savings", table, ["spec_id"]))
    ours = [book.term, book.account_value, book.extras["regular_premium"]]
    np.testing.assert_allclose(ours, [[10, 95], [360, 405], [5400, 0]])
    assert (book.extras["premium_load"][0], book.extras["premium_guarantee"][0]) == (0.2, 0)


def test_a_products_load_comes_off_todays_premium():
    products = {"A": dp.Product(columns={"premium_load": 0.1}), "D": dp.Product(columns={"premium_load": 0.2})}
    book = read(SAVINGS, {}, {"spec_id": "D"}, products=products)
    np.testing.assert_allclose([*book.account_value, book.extras["premium_load"][1]], [405, 360, 0.2])


@pytest.mark.parametrize("key", ["point_id", "poind_id", "policy_id"])
def test_lifelibs_load_and_maturity_guarantee_are_read_or_warned_of(key):
    row = {key: 7, "spec_id": "A", "age_at_entry": 20, "sex": "M", "policy_term": 10, "policy_count": 100}
    row |= {"sum_assured": 500, "duration_mth": 0, "premium_pp": 500, "av_pp_init": 0}
    for more, account, count in (({}, 500, 2), ({"load_prem_rate": 0.1, "maturity_benefit": "no"}, 450, 0)):
        with pytest.warns(dp.InputWarning) as caught:
            book = dp.read_policies(pl.DataFrame([row | more]), TODAY)
        assert (book.policy_id[0], book.account_value[0]) == ("7", account)
        assert sum("CashValue_ME" in str(each.message) for each in caught) == count
    assert book.extras["maturity_benefit"][0] == 0


def test_appliedlife_follows_its_parameter_workbook(folder):
    plan = {"product_id": "GMDB", "plan_id": "X", "has_gmdb": False, "has_gmab": True, "premium_type": "SINGLE"}
    plan |= {"load_prem_rate": 0.1, "is_wl": False, "maint_fee_rate": 0.02}
    table = [plan, plan | {"plan_id": "Y", "has_gmdb": True, "has_gmab": False, "premium_type": "LEVEL"}]
    mapping = with_table(folder, "lifelib-appliedlife", table, ["product_id", "plan_id"], "GMXB")
    book = read(APPLIED, {}, {"entry_date": "2020/01/02", "av_pp_init": 0}, {"plan_id": "Y"}, mapping=mapping)
    np.testing.assert_allclose([book.account_value, book.term, book.fee], [[450, 360, 450], [7, 10, 7], [0.02] * 3])
    ours = [book.death_benefit, book.extras["maturity_benefit"], book.extras["regular_premium"]]
    np.testing.assert_array_equal(ours, [[0, 0, 1], [1, 1, 0], [0, 0, 4800]])


def test_appliedlife_has_lifelibs_terms_unless_a_product_gives_others():
    assert read(APPLIED).fee[0] == 0.01
    products = {"GMDB_X": dp.Product(columns={"fee": 0.03}), "GMAB_X": dp.Product()}
    book = read(APPLIED, {}, {"product_id": "GMAB"}, products=products)
    np.testing.assert_array_equal([book.fee, book.extras["maturity_benefit"]], [[0.03, 0.01], [0, 1]])


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        (SAVINGS | {"spec_id": "E"}, "column spec_id: 'E' cannot be valued: the mapping knows the products A"),
        (SAVINGS | {"duration_mth": -1}, "not issued yet"),
        (APPLIED | {"entry_date": "2020/01/03", "av_pp_init": 0}, "not issued yet"),
        (APPLIED | {"entry_date": "2020/01/02", "av_pp_init": 0}, "needs its plan's premium load"),
        (APPLIED | {"av_pp_init": 0}, "the account is empty"),
        (APPLIED | {"is_wl": True}, "column is_wl: 'true' cannot be valued"),
        (APPLIED | {"product_id": "GLWB"}, "'GLWB' is not understood"),
        (gan_valdez_row("IBRP") | {"birthDate": "1920-01-01"}, "known only for ages 30 to 95"),
        (gan_valdez_row("WBRP") | {"gmwbBalance": -5}, "needs gmwbBalance"),
        (gan_valdez_row("XXRP"), "'XXRP' is not understood"),
    ],
)
def test_what_a_layout_cannot_mean_is_refused(row, complaint):
    with pytest.raises(dp.InputError, match=complaint):
        read(row)


@pytest.mark.parametrize(
    ("product", "today", "left"),
    [
        ("MBRU", date(2014, 6, 30), 7),
        ("MBRU", date(2014, 7, 1), 7),
        ("MBRU", date(2014, 7, 2), 6),
        ("MBRU", date(2005, 7, 1), 15),
        ("DBRU", date(2016, 2, 29), 5),
        ("MBRP", TODAY, 0),
    ],
)
def test_gan_and_valdezs_guarantee_rolls_up_on_each_anniversary_that_their_file_has_not_seen(product, today, left):
    book = read(gan_valdez_row(product, today), today=today)
    strike = book.guarantee_base[0] * math.exp(book.rollup_rate[0] * book.term[0])
    assert strike == pytest.approx(100_000 * 1.05**left, rel=1e-13)


def test_their_other_products_get_their_terms():
    today, products = date(2014, 7, 1), ["ABRU", "DBIB", "WBRU", "DBWB"]
    book = read(gan_valdez_row("", today), *({"productType": name} for name in products), today=today)
    assert book.guarantee.tolist() == ["rollup", "gmib", "gmwb", "gmwb"]
    assert (book.death_benefit.tolist(), book.extras["step_up_years"].tolist()) == ([0, 1, 0, 1], [0, 1, 0, 0])
    np.testing.assert_allclose(book.account_value, [90_000, 90_000, 84_750, 85_000])
    np.testing.assert_allclose(book.extras["withdrawal_balance"][2:], [54_750, 55_000])
    np.testing.assert_allclose(book.guarantee_base[2:], [np.mean(105_000 * 1.05 ** np.arange(1, 7)), 100_000])


@pytest.mark.parametrize(("sex", "table"), [("female", 1698), ("male", 1699)])
def test_their_guaranteed_annuity_is_that_of_the_1996_iam_table(sex, table):
    rates = np.asarray(dp.read_life_table(files("pymort") / "table_xml" / f"t{table}.xml", sex).death_probabilities)
    ages = [30, 48, 65, 80, 95]
    book = read(gan_valdez_row("IBRP") | {"gender": sex}, *({"birthDate": f"{2020 - age}-07-01"} for age in ages))
    prices = [1 + np.cumprod((1 - rates[age - 5 :]) * math.exp(-0.05)).sum() for age in ages]
    np.testing.assert_allclose(1 / book.extras["income_rate"], prices, rtol=1.4e-3)


@real
def test_lifelibs_workbook_gives_its_formula_values(run, folder):
    models = "[hull_white]\nmean_reversion = 0\nvolatility = 0\n[equity]\nvolatility = 0.03\nrate_correlation = 0\n"
    (folder / "a.toml").write_text(
        f'valuation_date = 2021-12-31\nmortality = "none"\n[curve]\nflat_rate = 0.02\n{models}'
    )
    run(f"value {REAL}/policies/lifelib_savings_EX1_model_point_moneyness.xlsx --assumptions a.toml --out a.csv")
    costs = pl.read_csv("a.csv")["guarantee_cost"].gather([0, 2, 4, 8])
    np.testing.assert_allclose(costs, [27_116.49, 340_559.4, 2_044_594, 10_937_000], rtol=3e-7)


@real
def test_the_publishers_files_are_read_whole(folder):
    published = REAL / "policies"
    table = published / "lifelib_appliedlife_model_parameters.xlsx"
    mapping = with_table(folder, "lifelib-appliedlife", table, ["product_id", "plan_id"], "GMXB")
    for own in (None, mapping):
        points = published / "lifelib_appliedlife_model_point_2023Q4IF_GMXB.csv"
        book = dp.read_policies(points, date(2023, 12, 31), mapping=own)
        assert book.extras["maturity_benefit"].tolist() == [0] * 4 + [1] * 4
        assert book.term[0] == pytest.approx(6.79, abs=0.01)

    assert len(dp.read_policies(published / "lifelib_savings_EX1_model_point_1.xlsx", TODAY)) == 1
    mapping = with_table(
        folder, "lifelib-savings", published / "lifelib_savings_ME_product_spec_table.xlsx", ["spec_id"]
    )
    book = dp.read_policies(published / "lifelib_savings_ME_model_point_samples.xlsx", TODAY, mapping=mapping)
    assert book.account_value.tolist() == [450_000, 500_000, 900, 950]

    assert len(dp.read_policies(REAL / "gan-valdez" / "policies_with_values.csv", date(2014, 6, 1))) == 680
    rows = pl.read_csv(published / "vamc_VAPort.csv")
    book = dp.read_policies(rows.rename(str.upper), TODAY, mapping="gan-valdez")
    np.testing.assert_allclose(book.account_value, rows.select(pl.sum_horizontal("^fundValue.*$"))[:, 0])
    assert book.term[0] == (date(2036, 11, 1) - TODAY).days / 365
