"""Files as spreadsheets, databases and archivers leave them."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import zipfile
from datetime import date, datetime
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import diffprice as dp
from diffprice.io.tables.partitions import partitions_of
from diffprice.io.tables.reading import read_table
from diffprice.io.tables.workbooks import Workbook

TODAY = date(2024, 12, 31)
NAMES = ["policy_id", "sex", "age", "maturity_date", "account_value", "guarantee", "guarantee_base", "count"]
ROW = ["a", "M", 54, "2034-12-31", 100, "premium", 100, 1]
XLS = Path(__file__).with_name("from_1904.xls")


def lines(separator=",", size=2):
    return [separator.join(map(str, row)) for row in (NAMES, *([f"P{n}", *ROW[1:]] for n in range(size)))]


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(path, *rows):
    with xlsxwriter.Workbook(path) as book:
        for sheet, table in ((book.add_worksheet(), [["#DIV/0!"]]), (book.add_worksheet(), [NAMES, *rows])):
            for top, row in enumerate(table):
                for left, cell in enumerate(row):
                    if str(cell).startswith(("#", "=")):
                        sheet.write_formula(top, left, "=1+1", None, cell if cell[0] == "#" else "")
                    else:
                        sheet.write(top, left, cell)
    return path


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        (["b", *ROW[1:-1], "#REF!"], r"row 3 \('b'\), column count: '#REF!' is not a number"),
        (["#N/A"] * 8, "row 3 .*column account_value: '#N/A' is not a number"),
        (["#REF!", *ROW[1:]], "row 3, column policy_id: '#REF!' is an error"),
        (["#REF!"], "row 3, column policy_id: '#REF!' is an error"),
        (["b", *ROW[1:-1], "=1+1"], "column count: the cell is a formula with no saved value"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*empty in row")
def test_an_error_is_refused_by_its_cell_but_not_on_another_sheet(tmp_path, row, complaint):
    assert len(dp.read_policies(workbook(tmp_path / "a.xlsx", [*ROW, "#REF!"]), TODAY)) == 1
    with pytest.raises(dp.InputError, match=complaint):
        dp.read_policies(workbook(tmp_path / "a.xlsx", ROW, row), TODAY)


def test_errors_and_the_calendar_of_xls():
    assert dp.read_policies(f"{XLS}::sheet=Good", TODAY).term[0] == 3652 / 365
    with pytest.raises(dp.InputError, match="column count: '#REF!'"):
        dp.read_policies(f"{XLS}::sheet=Bad", TODAY)


def test_errors_of_ods(tmp_path):
    pd.DataFrame([[*ROW[:-1], "#DIV/0!"]], columns=NAMES).to_excel(
        path := tmp_path / "a.ods", index=False, engine="odf"
    )
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert b'office:string-value="#DIV/0!"' in parts["content.xml"]
    error = b'office:string-value="" xmlns:calcext="urn:calcext" calcext:value-type="error"'
    parts["content.xml"] = parts["content.xml"].replace(b'office:string-value="#DIV/0!"', error)
    path.write_bytes(zipped(parts))
    with pytest.raises(dp.InputError, match="column count: '#DIV/0!'"):
        dp.read_policies(path, TODAY)


def test_errors_and_the_calendar_of_xlsb():
    def records(*pairs):
        kinds = (bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) for kind, _ in pairs)
        return b"".join(kind + bytes([len(data)]) + data for kind, (_, data) in zip(kinds, pairs, strict=True))

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = bytes(8) + wide("rId1") + wide("One")
    cells = (
        (0, struct.pack("<I", 1) + bytes(13)),
        (5, struct.pack("<IId", 0, 0, 2.5)),
        (3, struct.pack("<IIB", 1, 0, 23)),
    )
    package = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    parts = {
        "_rels/.rels": link.format(f"{package}/officeDocument", "xl/workbook.bin"),
        "xl/workbook.bin": records((153, b"\1" + bytes(11)), (156, sheet), (144, b""), (132, b"")),
        "xl/_rels/workbook.bin.rels": link.format(f"{package}/worksheet", "worksheets/sheet1.bin"),
        "xl/worksheets/sheet1.bin": records((148, struct.pack("<4I", 1, 1, 0, 1)), (145, b""), *cells, (146, b"")),
    }
    book = Workbook(Path("a.xlsb"), zipped(parts))
    assert (book.rows("One"), book.counts_from_1904) == ([["", ""], ["2.5", "#REF!"]], True)


@pytest.mark.parametrize(("from_1904", "serial"), [(True, 47847), (False, 49309)])
def test_a_workbooks_dates_count_from_its_own_first_day(tmp_path, from_1904, serial):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx", {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate([NAMES, [*ROW[:3], serial, *ROW[4:]], ["b", *ROW[1:]]]):
            sheet.write_row(place, 0, row)
        sheet.write_datetime(2, 3, datetime(2034, 12, 31), book.add_format({"num_format": "yyyy-mm-dd"}))
    assert dp.read_policies(path, TODAY).term.tolist() == [3652 / 365] * 2


@pytest.mark.parametrize("header", ["fee (%)", "fee_percent"])
def test_a_cell_formatted_as_a_percentage_is_divided_once(tmp_path, header):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*NAMES, header])
        for place, (fee, style) in enumerate([(0.015, "0.0%"), (0.015, 10), (1.5, '0.0"%"'), (1.5, "0.0")], 1):
            sheet.write_row(place, 0, [place, *ROW[1:]])
            sheet.write(place, 8, fee, book.add_format({"num_format": style}))
    assert dp.read_policies(path, TODAY).fee.tolist() == [0.015] * 4


@pytest.mark.parametrize(
    "day",
    [
        "31DEC2034",
        "31dec2034:00:00:00",
        "31-DEC-2034 12.00.00.000000 AM",
        "2034-12-31 00:00:00.000",
        "2034-12-31 0:00+01",
    ],
)
def test_the_dates_of_statistics_packages_and_databases(day):
    frame = pl.DataFrame([dict(zip(NAMES, ROW, strict=True)) | {"maturity_date": day}])
    assert dp.read_policies(frame, TODAY).term[0] == 3652 / 365


BOX = "+-----+-----+"
EXPORTS = {
    "sql server": [*lines(), "", "(2 rows affected)", "", "Completion time: 2024-12-31T10:00:00.1234567+01:00"],
    "sqlcmd": [lines()[0], ",".join(["---"] * 8), *lines()[1:], "", "(2 Zeilen betroffen)"],
    "psql": [*lines("|"), "(2 rows)", "Time: 0.412 ms"],
    "psql aligned": [lines(" | ")[0], "-----+----+---", *lines(" | ")[1:], "(2 rows)", ""],
    "oracle": [
        "SQL> select * from policies;",
        "",
        *(line for row in lines("  ")[1:] for line in (lines("  ")[0], " ".join(["---"] * 8), row, "")),
        "2 rows selected.",
        "Elapsed: 00:00:00.01",
        "SQL> spool off",
    ],
    "mysql": [
        BOX,
        f"| {lines(' | ')[0]} |",
        BOX,
        *(f"| {x} |" for x in lines(" | ")[1:]),
        BOX,
        "2 rows in set (0.00 sec)",
    ],
    "db2": [*lines(";"), "", "  2 record(s) selected."],
}


@pytest.mark.parametrize("client", EXPORTS)
def test_a_databases_export_is_read_and_its_count_is_checked(tmp_path, client):
    (path := tmp_path / "a.txt").write_text(text := "\n".join(EXPORTS[client]) + "\n")
    assert dp.read_policies(path, TODAY).policy_id.tolist() in (["P0", "P1"], ["P0 ", "P1 "], [" P0 ", " P1 "])
    path.write_text(text.replace("2 r", "3 r").replace("2 Z", "3 Z"))
    with pytest.warns(dp.InputWarning, match="its footer counts 3 rows, but 2 stand above it"):
        dp.read_policies(path, TODAY)


@pytest.mark.parametrize("null", ["NULL", r"\N"])
def test_a_databases_null_is_an_empty_cell(tmp_path, null):
    (path := tmp_path / "a.csv").write_text(f"{lines()[0]},death_benefit\n{lines()[1][:-1]}{null},{null}")
    with pytest.warns(dp.InputWarning, match="empty in row 2, and taken as"):
        assert dp.read_policies(path, TODAY).count[0] == 1


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda x: zipped({"d/": "", "d/a.csv": x, "__MACOSX/._a": "x"})]


@pytest.mark.parametrize("pack", PACKERS)
def test_compressed_text_is_read_whole_or_in_partitions_in_any_order(tmp_path, monkeypatch, pack):
    (path := tmp_path / "a").write_bytes(whole := pack("\n".join([*lines(size=1000), "(1000 rows)"]).encode()))
    ids, parts = dp.read_policies(path, TODAY).policy_id.tolist(), partitions_of(path, 200)
    assert (ids, len(parts)) == ([f"P{n}" for n in range(1000)], 5)
    read = {place: read_table(parts[place], NAMES).frame["policy_id"] for place in (1, 2, 4, 0, 3)}
    assert [cell for place in range(5) for cell in read[place]] == ids

    monkeypatch.setattr("diffprice.io.tables.sources.LARGEST_FILE", len(whole))
    with pytest.raises(dp.InputError, match="unpacks to more than"):
        dp.read_policies(path, TODAY)
    monkeypatch.undo()
    path.write_bytes(whole[:-30])
    for attempt in (lambda: read_table(path), lambda: partitions_of(path, 200)):
        with pytest.raises(dp.InputError, match="damaged or cut short"):
            attempt()


def tar():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"a.csv": "", "b.csv": ""}), r"a zip archive of 2 files \('a.csv', 'b.csv'\)"),
        (zipped({"a.zip": zipped({"a.csv": "a"})}), "compressed twice"),
        (tar(), "a tar archive"),
        (b"\x28\xb5\x2f\xfd\0", "Zstandard"),
        (b'[{"policy_id": 1}]', "JSON"),
        (b"%PDF-1.7", "a PDF"),
    ],
    ids=range(6),
)
def test_another_format_is_named(tmp_path, content, cause):
    (path := tmp_path / "a").write_bytes(content)
    with pytest.raises(dp.InputError, match=cause):
        read_table(partitions_of(path, 200)[0])
