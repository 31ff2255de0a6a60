import collections
import importlib.util
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import diffprice as dp
from diffprice.market.schedules import calendar_years
from tests.helpers import REAL, book_of, changed, real, rows_like

SOA = Path(importlib.util.find_spec("pymort").origin).parent / "table_xml"
pytestmark = pytest.mark.filterwarnings("ignore:.*its name or title says", "ignore:The inplace keyword")


def with_table(folder, settings):
    path = folder / "assumptions.toml"
    path.write_text(path.read_text().partition("[mortality.male]")[0] + f"[mortality.male]\n{settings}\n")
    return dp.read_assumptions(path)


@pytest.mark.slow
def test_every_table_of_the_society_loads_or_is_refused_with_a_true_reason():
    outcomes = collections.Counter()
    for path in SOA.glob("*.xml"):
        text, reason = path.read_text(encoding="utf-8-sig"), "loads"
        try:
            table = dp.read_life_table(path, "male")
        except dp.InputError as error:
            reason = re.search(
                r"not a mortality|not select and ultimate|is by|every age|outside 0 to 1|groups of ages|factors|"
                r"each year|remarriage",
                str(error),
            )[0]
        else:
            assert np.all((table.death_probabilities >= 0) & (table.death_probabilities <= 1))
            assert np.ravel(table.death_probabilities)[-1] > 0, path
        kind = re.search(r'<ContentType tc="(\d+)"', text)[1]
        assert (reason == "not a mortality") == (kind not in ("1", "2", "3", "4", "57", "78", "83", "84", "85")), path
        assert reason != "not select and ultimate" or text.count("<Table>") > 1
        outcomes[reason] += 1
    assert outcomes["loads"] > 1600


def test_the_tables_that_break_other_readers():
    assert dp.read_life_table(SOA / "t887.xml", "male").first_age == 5
    assert isinstance(dp.read_life_table(SOA / "t217.xml", "male"), dp.LifeTable)
    assert dp.read_life_table(SOA / "t1076.xml", "male").death_probabilities[-1, -1] == 1
    with pytest.raises(dp.InputError, match="2 tables that are not select and ultimate"):
        dp.read_life_table(SOA / "t2975.xml", "male")
    with pytest.raises(dp.InputError, match="abridged"):
        dp.read_life_table(SOA / "t2975.xml", "male", part=2)


def test_a_select_table_follows_pymort_in_the_closed_form_and_in_simulation(folder):
    import pymort

    select, ultimate = (
        part.Values["vals"] for part in pymort.MortXML((SOA / "t1076.xml").read_text("utf-8-sig")).Tables
    )
    market = with_table(folder, f'table = "{(SOA / "t1076.xml").as_posix()}"')
    expected = [select[50, year] for year in range(4, 26)] + [ultimate[age] for age in range(75, 80)]
    rows = rows_like(
        {"age": 53.4, "duration": 3.0, "term": 27.0}, {"age": 53.4, "duration": 3.0, "term": 27.0, "guarantee": "max"}
    )
    by_hand = changed(market, "mortality.male", dp.LifeTable(np.array(expected), 53))
    ours = dp.value(book_of(rows, market), market, paths=64)
    theirs = dp.value(book_of([row | {"age": 53.0} for row in rows], market), by_hand, paths=64)
    np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-12)
    assert dp.survival(market.mortality.male, 53, 1) == pytest.approx(1 - ultimate[53])
    with (
        pytest.warns(dp.InputWarning, match="gives its ultimate rates"),
        pytest.raises(dp.InputError, match="starts at age 16"),
    ):
        dp.value(book_of(rows_like({"age": 3.0}), market), market)


def published(number):
    import pymort

    return [part.Values["vals"] for part in pymort.MortXML((SOA / f"t{number}.xml").read_text("utf-8-sig")).Tables]


@pytest.mark.parametrize(("number", "period"), [(2360, 2), (2361, 2), (2362, 5), (2363, 5)])
def test_the_92_series_has_rows_by_attained_age(number, period):
    select, ultimate = published(number)
    table = dp.read_life_table(SOA / f"t{number}.xml", "male")
    row = table.death_probabilities[60 - table.first_issue_age, 60 - table.first_age :]
    expected = [*(select[60 + years, 1 + years] for years in range(period)), ultimate[60 + period]]
    assert row[: period + 1].tolist() == expected


@pytest.mark.parametrize(
    ("number", "age", "expected"),
    [
        (842, 16, [0.00051, 0.001096]),
        (2371, 17, [0.000458, 0.000555]),
        (2372, 17, [0.000216, 0.000302]),
        (2373, 17, [0.000329, 0.0004]),
    ],
)
def test_one_year_select_tables(number, age, expected):
    table = dp.read_life_table(SOA / f"t{number}.xml", "male")
    assert (table.first_age, table.first_issue_age) == (age, age)
    assert table.death_probabilities[0, :2].tolist() == expected


def test_ultimate_rates_by_age_at_issue_follow_the_select_period():
    table = dp.read_life_table(SOA / "t3601.xml", "male")
    assert table.death_probabilities[40, 54:56].tolist() == [0.00648, 0.00727]


@pytest.mark.parametrize(
    ("number", "born", "rate"),
    [
        (3295, "1960-01-10", 0.00203),
        (3295, "1959-12-31", 0.00212),
        (3287, "1959-03-31", 0.00292),
        (3287, "1959-07-31", 0.00278),
        (2585, "1959-07-31", 0.008106),
    ],
)
def test_the_age_at_issue_follows_the_basis_that_a_table_states(number, born, rate):
    age = np.diff(calendar_years([born, "2024-12-31"]))[0]
    table = dp.read_life_table(SOA / f"t{number}.xml", "male")
    assert 1 - dp.survival(table, age, 1.0, 0.0) == pytest.approx(rate, rel=1e-10)


def test_a_table_by_age_and_year_gives_one_year_or_a_life_s_own(folder):
    assert dp.read_life_table(SOA / "t1501.xml", "male", year=1901).death_probabilities[0] == 0.12802
    law = with_table(folder, f'table = "{(SOA / "t1578.xml").as_posix()}"').mortality.male
    (survivors,) = published(1578)
    assert law.death_probabilities[1954 - 1900, 60] == pytest.approx(1 - survivors[61, 1954] / survivors[60, 1954])


def test_avoe_2005r_improves_by_its_damped_trend(folder):
    law, base = with_table(folder, 'table = "AVOE2005R"').mortality.male, pl.read_csv(folder / "avoe_2005r.csv")[60:80]
    years = 1954 + base["age"].to_numpy()
    rates = base["q_male"].to_numpy() * np.exp(-base["trend_male"].to_numpy() * 100 * np.arctan((years - 2001) / 100))
    assert dp.survival(law, 60, 20) == pytest.approx(np.prod(1 - rates), rel=1e-13)


def test_a_scale_by_age_and_year_improves_a_base_table(folder):
    (folder / "scale.csv").write_text(
        "age,2014,2015,2016\n" + "".join(f"{age},0.3,0.01,0.02\n" for age in range(55, 62))
    )
    law = with_table(folder, 'table = "avoe_2005r.csv"\nbase_year = 2014\nscale = "scale.csv"').mortality.male
    rates = pl.read_csv(folder / "avoe_2005r.csv")["q_male"].to_numpy()[60:64] * [1, 0.99, 0.99 * 0.98, 0.99 * 0.98**2]
    assert dp.survival(law, 60, 4) == pytest.approx(np.prod(1 - rates), rel=1e-13)
    law = with_table(
        folder, f'table = "avoe_2005r.csv"\nbase_year = 2004\nscale = "{(SOA / "t924.xml").as_posix()}"'
    ).mortality.male
    assert 1 - dp.survival(law, 60, 1) == pytest.approx(rates[0] * 0.984**10)


def test_entities_are_not_expanded(tmp_path):
    (tmp_path / "t.xml").write_text(
        '<?xml version="1.0"?><!DOCTYPE XTbML [<!ENTITY a "0.1">]><XTbML><Table>&a;</Table></XTbML>'
    )
    with pytest.raises(dp.InputError, match="entities, which are not expanded"):
        dp.read_life_table(tmp_path / "t.xml", "male")


@pytest.mark.filterwarnings("ignore:.*footer")
def test_a_table_with_groups_of_columns_and_headings_for_years(tmp_path):
    lines = ["Tafel", ";männlich;;;;weiblich;;;", ";Tod [q(x)];;Leben [p(x)];;Tod [q(x)];;Leben [p(x)];", ";Ziffer" * 8]
    for year, digit in (("2020/22", 1), ("2022/24", 2)):
        lines += [year + ";" * 8, *(f"{age} Jahre;0,0{digit};e;0,9;e;0,00{digit};e;0,9;e" for age in range(3))]
    (path := tmp_path / "t.csv").write_text("\n".join([*lines, "_____", "© Ein Amt, 2025"]), encoding="utf-8-sig")
    assert dp.read_life_table(path, "female", year=2020).death_probabilities.tolist() == [0.001] * 3
    with pytest.warns(dp.InputWarning, match="the last is used|footer"):
        assert dp.read_life_table(path, "male").death_probabilities.tolist() == [0.02] * 3


@real
@pytest.mark.filterwarnings("ignore::diffprice.InputWarning")
@pytest.mark.parametrize(
    ("name", "sex", "options", "place", "rate"),
    [
        ("mortality/Sterbetafel2022-2024.csv", "female", {}, 100, 0.37225504),
        ("mortality/Sterbetafel2022-2024.csv", "male", {}, 1, 0.00025354),
        ("mortality/PerLifeTables_M_Hist_TR2020.csv", "male", {}, 119, 0.895041),
        ("mortality/PerLifeTables_M_Hist_TR2020.csv", "male", {"year": 1900}, 1, 0.03814),
        ("mortality/mltper_1x1.txt", "male", {}, 109, 0.51356),
        ("mortality/Austria_Annuities_AVOe2005R.csv", "female", {"column": "qy2001"}, 1, 0.00026128),
        ("mortality/Germany_Annuities_DAV1994R.csv", "female", {}, 1, 0.00205834307949996),
        ("mortality/Germany_Annuities_DAV1994R.csv", "male", {"column": "Basis M"}, 1, 0.000154),
        ("mortality/Germany_Annuities_DAV2004R.csv", "female", {"column": "Aggregattafel 1. Ordnung"}, 1, 0.00028),
        ("mortality/Germany_Annuities_DAV2004R.csv", "male", {"column": "Selektionstafel Bestand"}, -1, 0.689333),
        ("mortality/USA_PensionPlans_RP2014.csv", "male", {"column": "Total Males Employee"}, 0, 0.000328),
        ("mortality/USA_PensionPlans_RP2014.csv", "female", {"column": "females"}, 17, 0.00015),
        ("mortality/nltuk198020213.xlsx", "female", {}, 100, 0.354972),
        ("mortality/nltuk198020213.xlsx", "male", {"year": 2021}, 0, 0.004521),
        ("mortality/TGF05-TGH05.xls", "female", {"year": 1900}, 0, 1 - 80356 / 100000),
        ("mortality/TGF05-TGH05.xls", "male", {"year": 2005}, 1, 1 - 99583 / 99683),
        ("mortality/t2585.csv", "male", {}, 1, 0.000401),
        ("policies/vamc_mortTable.csv", "female", {}, 1, 0.000131),
        ("policies/lifelib_savings_EX2_mort_table.xlsx", "male", {"column": "5"}, 1, 0.000425),
    ],
)
def test_national_tables_are_read_as_they_come(name, sex, options, place, rate):
    assert dp.read_life_table(REAL / name, sex, **options).death_probabilities[place] == rate


@real
def test_rp_2014_improves_by_its_published_scale(folder):
    table, scale = (REAL / "mortality" / f"USA_PensionPlans_{name}.csv" for name in ("RP2014", "MP2014_Male"))
    settings = f'table = "{table.as_posix()}"\nscale = "{scale.as_posix()}"\nbase_year = 2014\n'
    law = with_table(folder, settings + 'column = "Total Males Employee"').mortality.male
    young = pl.read_csv(scale, skip_rows=1, infer_schema=False).row(0, named=True)
    expected = 0.000369 * (1 - float(young["2015"])) * (1 - float(young["2016"]))
    assert law.death_probabilities[2016 - 19 - law.first_birth_year, 19 - 18] == pytest.approx(expected)
