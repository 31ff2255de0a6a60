import json
from datetime import date

import numpy as np
import pytest

import diffprice as dp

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


def test_an_entry_may_hold_for_some_rows_and_give_way_to_the_file_or_the_product(folder):
    entries = """
    product = { column = "Tarif", join = ["Nr"] }
    lapse_rate = { constant = 0.02, fallback = true }
    manager_fee = { formula = "0.01 + is_old / 100", when = "Monate > 12" }
    duration = { constant = 3, when = "Monate > 1000" }
    count = { constant = 9, fallback = true }
    [values]
    is_old = { column = "Tarif", values = ["g1", "G7"] }
    """
    book = read(folder, MAPPING.replace("lapse_rate = { constant = 0.02 }", entries))
    np.testing.assert_allclose(
        [book.lapse_rate, book.extras["manager_fee"], book.count], [[0.02] * 2, [0.02, 0], [3, 1]]
    )
    assert "duration" not in book.extras

    products = {"g1_007": dp.Product(columns={"lapse_rate": 0.07}), "G2_008": dp.Product()}
    book = dp.read_policies(folder / "own.csv", TODAY, mapping=folder / "map.toml", products=products)
    assert book.lapse_rate.tolist() == [0.07, 0.02]


def test_results_can_be_grouped_by_a_column_that_the_mapping_reads(folder, run):
    read(folder, MAPPING.replace("ratchet", "premium"))
    line = "value own.csv --mapping map.toml --assumptions assumptions.toml --no-greeks --by Tarif"
    assert all(name in run(line).stdout for name in ("G1", "G2"))


LOOKUP = MAPPING + '[[lookup]]\ntable = "plans.csv"\non = ["Tarif"]\n'
PLANS = "Tarif,manager_fee [bp],maturity_benefit,note\n g2 ,12.5,no,1.000\nG9,,,\nG1,100,yes,2\n"


def test_a_lookup_gives_each_policy_its_row_in_that_files_own_units_and_marks(folder):
    (folder / "plans.csv").write_text(PLANS)
    book = read(folder, LOOKUP)
    np.testing.assert_allclose(book.extras["manager_fee"], [0.01, 0.00125])
    assert (book.extras["maturity_benefit"].tolist(), book.account_value.tolist()) == ([1, 0], [1500, 2000])

    (folder / "plans.csv").write_text("Tarif,Beginn,Sockel\nG1,01/02/2010,1.000\nG2,12/31/2014,2.000\n")
    formula = 'duration = { formula = "floor(12 * years_since(Beginn) + 0.5) * Sockel / 12" }\n[[lookup]]'
    np.testing.assert_allclose(read(folder, LOOKUP.replace("[[lookup]]", formula)).extras["duration"], [10, 10])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("G1", "G3", "own.csv, row 2, column Tarif: 'G1' has no row in .*plans.csv"),
        ("G9", "g1", "plans.csv, row 4, column Tarif: 'G1' repeats row 3"),
        ("note", "Monate", "plans.csv, column monate: is in .*own.csv too"),
        ("yes", "perhaps", r"row 2 .*column maturity_benefit \(from 'plans.csv'\): 'perhaps' is not understood"),
        ("Tarif", "Plan", "plans.csv: expected the columns Tarif"),
    ],
)
def test_a_bad_lookup_is_refused(folder, old, new, complaint):
    (folder / "plans.csv").write_text(PLANS.replace(old, new))
    with pytest.raises(dp.InputError, match=complaint):
        read(folder, LOOKUP)


@pytest.mark.parametrize("command", ["value --no-greeks", "cashflows"])
def test_no_result_replaces_a_table_that_is_looked_up(folder, run, command):
    (folder / "plans.csv").write_text(PLANS)
    read(folder, LOOKUP)
    run(f"{command} own.csv --mapping map.toml --assumptions assumptions.toml --out plans.csv", status=2)
    assert (folder / "plans.csv").read_text() == PLANS
