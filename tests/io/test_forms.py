"""One book in every form, and damaged files."""

import csv
import io
import zipfile
from datetime import date, timedelta

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import diffprice as dp
from diffprice.io.output import write_table

TODAY = date(2014, 8, 1)
CLEAN = (
    dp.example_policies(30, seed=2)
    .with_columns(
        policy_id=pl.Series([f"00{n}" if n % 2 else f"Müller; {n}" for n in range(30)]),
        maturity_date=pl.Series([TODAY + timedelta(437 * n + 50) for n in range(30)]),
    )
    .drop("term")
)
NUMBERS = [
    lambda x: repr(x),
    lambda x: f"{x:,}",
    lambda x: repr(x).replace(".", ","),
    lambda x: f"{x:,}".translate(str.maketrans(".,", ",.")),
    lambda x: f"{x:,}".translate(str.maketrans(".,", ",\u00a0")),
    lambda x: f"{x:,}".replace(",", "'"),
]
DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%Y-%m-%d 00:00",
    "",
]
HEADERS = [str, str.upper, lambda name: name.replace("_", " ").title(), lambda name: name.title().replace("_", "")]


def written(seed, folder):
    """The clean book, as someone else might have saved it."""
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    kind, number, dates, percent = pick(["csv", "csv", "csv", "xlsx", "ods"]), pick(NUMBERS), pick(DATES), pick([0, 1])
    words = pick(
        [{}, {"F": "female", "M": "Male", "yes": "TRUE", "no": "FALSE"}, {"F": "w", "yes": "ja", "no": "nein"}]
    )
    native, names = kind != "csv" and pick([True, False]), random.permutation(CLEAN.columns).tolist()

    def cell(name, value):
        if isinstance(value, str):
            return words.get(value, value)
        if isinstance(value, date):
            return value if native else value.strftime(dates) if dates else str((value - date(1899, 12, 30)).days)
        if percent and not native and name in ("fee", "lapse_rate"):
            return number(round(100 * value, 6)) + "%"
        return value if native else number(value)

    rows = [[cell(name, row[name]) for name in names] for row in CLEAN.rows(named=True)]
    rows.insert(9, pick([[], [""] * len(names)]))
    above = pick([[], [["In force, by policy"], []], [["Date", "2014-08-01"], ["Source", "Admin"]]])
    below = pick([[], [[], ["Source: the admin system"]], [["Total", "", "12"]]])
    rows, path = [*above, list(map(pick(HEADERS), names)), *rows, *below], folder / f"book.{kind}"
    if kind != "csv":
        with pd.ExcelWriter(path) as book:
            pd.DataFrame([["Notes", "none"]]).to_excel(book, sheet_name="Read me", header=False, index=False)
            pd.DataFrame([row + [None] * (12 - len(row)) for row in rows]).to_excel(
                book, sheet_name="Policies", header=False, index=False
            )
        return path
    text, end = io.StringIO(), pick([[], [""]])
    csv.writer(text, delimiter=pick(",;\t"), lineterminator=pick(["\n", "\r\n"])).writerows(row + end for row in rows)
    path.write_bytes(text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])))
    return path


@pytest.mark.filterwarnings("ignore:.*(footer|Windows-1252)")
@pytest.mark.parametrize("seed", range(80))
def test_a_book_in_any_form_reads_back_the_same(seed, tmp_path):
    ours, clean = (dp.read_policies(source, TODAY) for source in (written(seed, tmp_path), CLEAN))
    for name in ("policy_id", "sex", "guarantee", "term"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(clean, name))
    np.testing.assert_allclose(jax.tree.leaves(ours), jax.tree.leaves(clean), rtol=1e-14)


@pytest.mark.filterwarnings("ignore::diffprice.InputWarning")
@pytest.mark.parametrize("seed", range(25))
def test_a_damaged_file_gives_a_message_or_a_sound_book(seed, tmp_path):
    path, random, refused = written(seed, tmp_path), np.random.default_rng(seed), []
    if seed % 8 == 0:
        CLEAN.write_parquet(path := tmp_path / "book.parquet")
    whole = path.read_bytes()
    for _ in range(12):
        start, length = random.integers(len(whole)), random.choice([1, 5, 200, len(whole)])
        path.write_bytes(whole[:start] + random.bytes(random.integers(4)) + whole[start + length :])
        try:
            assert np.isfinite(jax.tree.leaves(dp.read_policies(path, TODAY))).all()
        except dp.InputError as error:
            refused.append(str(error))
    assert refused
    assert all(path.name in message for message in refused)


HEADER = "policy_id;sex;age;maturity_date;account_value;guarantee;guarantee_base\n"


@pytest.mark.parametrize(
    ("row", "setting", "account", "days"),
    [
        ("a;F;40;2015-08-01;100.000;premium;5", "decimal=comma", 100_000, 365),
        ("a;F;40;2015-08-01;100,000;premium;5", "decimal=comma", 100, 365),
        ("a;F;40;2015-08-01;100,000;premium;5", "decimal=point", 100_000, 365),
        ("a;F;40;09/10/2014;100;premium;5", "dates=month-first", 100, 40),
        ("a;F;40;09/10/2014;100;premium;5", "dates=day-first", 100, 69),
    ],
)
def test_an_ambiguous_cell_names_the_setting_that_resolves_it(tmp_path, row, setting, account, days):
    (path := tmp_path / "book.csv").write_text(HEADER + row)
    with pytest.raises(dp.InputError, match=f"row 2.*::{setting}"):
        dp.read_policies(path, TODAY)
    book = dp.read_policies(f"{path}::{setting}", TODAY)
    assert (book.account_value[0], round(365 * book.term[0])) == (account, days)


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("a;F;40;1.8.34;100;premium;5", "with its century"),
        ("a;F;40;2034;100;premium;5", "is not a date"),
        ("a;F;40;2034-08-01;5%;premium;5", "is a percentage"),
        ("a;F;40;2034-08-01;1,2,3;premium;5", "is not a number"),
        ("a;F;40;2034-08-01;100;premium;5\nb;F;40", "row 3: 3 cells under 7 headers"),
        ("a;F;40;2034-08-01;100;premium;5\nP0002", "row 3: 1 cells under 7 headers"),
        ("a;F;40;2034-08-01;100;premium;5;7", "row 2: 8 cells under 7 headers"),
        ("a" * 200_000, "line 2: is longer than 100,000 bytes"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_refused(tmp_path, rows, complaint):
    (tmp_path / "book.csv").write_text(HEADER + rows)
    with pytest.raises(dp.InputError, match=complaint):
        dp.read_policies(tmp_path / "book.csv", TODAY)


def test_two_sheets_of_policies_need_a_choice_and_a_code_page_can_be_named(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for name, size in (("June", 2), ("July", 3)):
            pd.DataFrame(CLEAN[:size].to_dicts()).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(dp.InputError, match="::sheet=June or ::sheet=July"):
        dp.read_policies(path, TODAY)
    assert len(dp.read_policies(f"{path}::sheet=july", TODAY)) == 3
    (path := tmp_path / "book.csv").write_bytes((HEADER + "Иван;F;40;2034-08-01;100;premium;5").encode("cp1251"))
    with pytest.warns(dp.InputWarning, match="::encoding=cp1251"):
        dp.read_policies(path, TODAY)
    assert dp.read_policies(f"{path}::encoding=cp1251", TODAY).policy_id[0] == "Иван"


def test_workbooks_that_would_fill_the_memory_are_refused(tmp_path, monkeypatch):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "policy_id")
        sheet.write("XFD1048576", 1)
    with pytest.raises(dp.InputError, match="spans more than"):
        dp.read_policies(path, TODAY)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>' + " " * 2**21)
    with pytest.raises(dp.InputError, match="XML entities"):
        dp.read_policies(path, TODAY)
    monkeypatch.setattr("diffprice.io.tables.workbooks.LARGEST_UNPACKED", 2**20)
    with pytest.raises(dp.InputError, match="unpacks to more than"):
        dp.read_policies(path, TODAY)


def test_ids_stay_text_in_excel_and_a_long_table_is_refused(tmp_path):
    ids = ["=1+1", "007", "{=A1}", "http://a.b", "<r><t>x</t></r>"]
    write_table(
        CLEAN[:5].with_columns(pl.col("maturity_date").cast(str), policy_id=pl.Series(ids)), path := tmp_path / "a.xlsx"
    )
    assert dp.read_policies(path, TODAY).policy_id.tolist() == ids
    with zipfile.ZipFile(path) as archive:
        assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")
    with pytest.raises(dp.InputError, match="a sheet holds 1,048,575 rows"):
        write_table(pl.DataFrame({"a": np.zeros(2**20)}), tmp_path / "b.xlsx")
