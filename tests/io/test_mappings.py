import json
import math
from datetime import date
from statistics import NormalDist

import numpy as np
import pandas as pd
import polars as pl
import pytest

import diffprice as dp
from tests.helpers import REAL, real

TODAY = date(2020, 1, 1)
FILE = "Nr;Geschl;Geburt;Monate;Wert TEUR;Tarif;Kosten bp;count\n"
FILE += "007;2;01/02/1970;126;1,5;G1;150;3\n008;1;03/04/1960;12;2;G2;;1\n"
MAPPING = """
[file]
dates = "day-first"
[columns]
policy_id = "Nr"
sex = { column = "geschl", codes = { 1 = "M", 2 = "F" } }
birth_date = "Geburt"
term = { formula = "Monate / 12" }
account_value = { column = "Wert TEUR", scale = 1000 }
guarantee = { column = "Tarif", codes = { G1 = "premium", G2 = "ratchet" } }
guarantee_base = { formula = "max(1600, wert_teur * 1000)" }
fee = { column = "Kosten bp", scale = 0.0001 }
lapse_rate = { constant = 0.02 }
"""
pytestmark = pytest.mark.filterwarnings("ignore:.*empty in row")


def read(folder, mapping=MAPPING, text=FILE):
    (folder / "map.toml").write_text(mapping)
    (folder / "own.csv").write_text(text)
    return dp.read_policies(folder / "own.csv", TODAY, mapping=folder / "map.toml")


def test_a_mapping_translates_names_codes_and_units_and_check_shows_it(folder, run):
    book = read(folder)
    assert (book.policy_id.tolist(), book.sex.tolist()) == (["007", "008"], ["F", "M"])
    ours = [book.term, book.account_value, book.guarantee_base, book.fee, book.lapse_rate, book.count]
    np.testing.assert_allclose(ours, [[10.5, 1], [1500, 2000], [1600, 2000], [0.015, 0], [0.02, 0.02], [3, 1]])
    assert book.age[0] == (TODAY - date(1970, 2, 1)).days / 365

    line = "check own.csv --mapping map.toml --assumptions assumptions.toml"
    columns = json.loads(run(f"{line} --json").stdout)["files"]["own.csv"]["columns"]
    assert columns["birth_date"] == {
        "source": "Geburt",
        "read_as": "date, day-first",
        "values": "1960-04-03 to 1970-02-01",
    }
    assert "2 policies can be valued, 1 of them by simulation" in run(line).stdout


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (', G2 = "ratchet"', "", r"row 3 \('008'\), column Tarif: 'G2' is not understood"),
        ("0.0001", "0.01", r"column fee \(from 'Kosten bp'\): '1.5' is outside"),
        ("lapse_rate", "lapse_rat", "Did you mean lapse_rate"),
        ('"Geburt"', '"Birth"', "column Birth: missing"),
        ("Monate / 12", "Monate.real", "the formula .* is not understood"),
        ("Monate / 12", "Monate / 0", "column term .* is not a number"),
        (
            "0.02 }",
            '0.02 }\n[[refuse]]\nwhen = "Monate < 24"\nbecause = "too short."',
            "row 3.*cannot be valued: too short",
        ),
    ],
)
def test_a_bad_mapping_is_refused(folder, old, new, complaint):
    with pytest.raises(dp.InputError, match=complaint):
        read(folder, MAPPING.replace(old, new))


def test_lifelibs_layout_is_recognised_and_level_premiums_are_refused():
    row = {"point_id": 1, "spec_id": "A", "age_at_entry": 20, "sex": "M", "policy_term": 10, "policy_count": 100}
    row |= {"sum_assured": 500, "duration_mth": 0, "premium_pp": 450, "av_pp_init": 0}
    with pytest.warns(dp.InputWarning, match="lifelib|CashValue"):
        book = dp.read_policies(
            pl.DataFrame([row, row | {"point_id": 2, "duration_mth": 18, "av_pp_init": 470}]), TODAY
        )
    np.testing.assert_array_equal([book.age, book.term, book.account_value], [[20, 21.5], [10, 8.5], [450, 470]])
    with pytest.raises(dp.InputError, match="'C' cannot be valued: this is whole life"):
        dp.read_policies(pl.DataFrame([row | {"spec_id": "C"}]), TODAY, mapping="lifelib-savings")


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
@pytest.mark.filterwarnings("ignore::diffprice.InputWarning")
def test_the_other_published_layouts():
    book = dp.read_policies(REAL / "policies" / "lifelib_appliedlife_model_point_2023Q4IF_GMXB.csv", date(2023, 12, 31))
    assert book.extras["maturity_benefit"].tolist() == [0] * 4 + [1] * 4
    assert book.term[0] == pytest.approx(6.79, abs=0.01)

    path = REAL / "policies" / "vamc_VAPort.csv"
    with pytest.raises(
        dp.InputError, match=r"(?s)12 problems.*'ABRP' cannot be valued: this accumulation benefit renews"
    ):
        dp.read_policies(path, TODAY)
    plain = pl.read_csv(path).filter(pl.col("productType").str.contains("^(DB[RSM]|MB)"))
    serials = (pl.col("^.*Date$").str.to_date() - date(1899, 12, 30)).dt.total_days()
    book = dp.read_policies(plain.with_columns(serials).rename(str.upper), TODAY, mapping="gan-valdez")
    assert book.guarantee.tolist() == ["premium", "rollup", "ratchet"] * 2 + ["ratchet"]
    np.testing.assert_allclose(book.account_value, plain.select(pl.sum_horizontal("^fundValue.*$"))[:, 0])
    assert book.term[0] == (date(2036, 11, 1) - TODAY).days / 365


def test_a_renamed_column_keeps_its_unit_and_a_scale_or_formula_takes_it_as_written(folder):
    text = FILE.replace("count\n", "count\n;;;[Monate];;;[bp];\n")
    for mapping in (
        MAPPING,
        MAPPING.replace('{ formula = "Monate / 12" }', '"Monate"').replace(", scale = 0.0001", ""),
    ):
        book = read(folder, mapping, text)
        np.testing.assert_allclose([book.term, book.fee], [[10.5, 1], [0.015, 0]])
    with pytest.warns(dp.InputWarning, match="column Kosten bp: seems to be in 'bp', but is not converted"):
        assert read(folder, MAPPING.replace(", scale = 0.0001", ""), FILE.replace("150", "0,2")).fee[0] == 0.2
    with pytest.warns(dp.InputWarning, match="column Monate: is in .*, but the mapping does not convert it"):
        read(folder, MAPPING.replace("Monate / 12", "Monate"), text)


def test_a_column_may_have_the_name_of_a_function(folder):
    book = read(folder, MAPPING.replace("Monate / 12", "floor(floor / 12)"), FILE.replace("Monate", "Floor."))
    assert book.term.tolist() == [10, 1]


@pytest.mark.parametrize(("issued", "years"), [("2000-01-01", 20), ("2000-01-02", 20 - 1 / 366), ("2019-01-01", 1)])
def test_years_since_is_whole_exactly_on_an_anniversary(folder, issued, years):
    mapping = MAPPING + 'duration = { formula = "years_since(Beginn)" }'
    text = FILE.replace("count", "Beginn").replace(";3\n", f";{issued}\n").replace(";1\n", f";{issued}\n")
    duration = float(read(folder, mapping, text).extras["duration"][0])
    assert (duration, duration.is_integer()) == (pytest.approx(years, abs=1e-12), isinstance(years, int))


def gan_valdez(product, today):
    row = {"recordID": 1, "survivorShip": 1, "gender": "F", "productType": product, "birthDate": "1960-01-01"}
    row |= {"issueDate": "2005-07-01", "matDate": "2020-07-01", "currentDate": today}
    row |= {"baseFee": 0, "riderFee": 0, "rollUpRate": 0.05, "gbAmt": 100_000}
    for fund in range(1, 11):
        row |= {f"fundNum{fund}": fund, f"fundValue{fund}": 100_000 * (fund == 1), f"fundFee{fund}": 0}
    with pytest.warns(dp.InputWarning, match="gan-valdez|Gan and Valdez"):
        book = dp.read_policies(pl.DataFrame([row]), today)
    return float(book.guarantee_base[0] * np.exp(book.rollup_rate[0] * book.term[0])), float(book.term[0])


@pytest.mark.parametrize(
    ("product", "today", "left"),
    [("MBRU", date(2014, 6, 30), 7), ("MBRU", date(2014, 7, 1), 6), ("DBRU", date(2016, 2, 29), 5), ("MBRP", TODAY, 0)],
)
def test_gan_and_valdezs_guarantee_rolls_up_on_each_anniversary_that_is_left(product, today, left):
    assert gan_valdez(product, today)[0] == pytest.approx(100_000 * 1.05**left, rel=1e-13)


def test_their_maturity_guarantee_is_a_put_at_that_strike():
    strike, term = gan_valdez("MBRU", date(2014, 6, 1))
    present, spread, normal = strike * math.exp(-0.02 * term), 0.2 * math.sqrt(term), NormalDist().cdf
    middle = math.log(present / 100_000) / spread
    assert round(present * normal(middle + spread / 2) - 100_000 * normal(middle - spread / 2)) == 36_255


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


@real
@pytest.mark.filterwarnings("ignore::diffprice.InputWarning")
def test_lifelibs_own_files_with_their_table_of_products():
    assert len(dp.read_policies(REAL / "policies" / "lifelib_savings_EX1_model_point_1.xlsx", TODAY)) == 1
    points = REAL / "policies" / "lifelib_savings_ME_model_point_samples.xlsx"
    with pytest.raises(dp.InputError, match=r"(?s)2 problems.*'C' cannot be valued"):
        dp.read_policies(points, TODAY)
    products = pd.read_excel(REAL / "policies" / "lifelib_savings_ME_product_spec_table.xlsx", engine="calamine")
    joined = pd.read_excel(points, engine="calamine").merge(products)[:2]
    assert dp.read_policies(joined, TODAY).account_value.tolist() == [450_000, 500_000]
