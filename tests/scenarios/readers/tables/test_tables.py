import csv
import gzip
import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables import reading as tables
from loadside.scenarios.readers.tables.headings import power_unit
from loadside.scenarios.readers.tables.named import NamedColumns, find_headings, import_note
from loadside.scenarios.readers.tables.reading import read_table

CLEAN = "load,min_mw,max_mw\n007,-0.5,1.5\npump,0,1200\nfan,0,2.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_table(InputFile("t.csv", data), **options)


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200"),
    "thousands by spaces": GERMAN.replace("1200", "1\u202f200,00"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "unicode minus": CLEAN.replace("-", "−"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "stated separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "titles": "Fleet of 2024, draft\nSite:,North\n,,\n" + CLEAN,
    "comments": "# one, two; three\n" + CLEAN.replace("pump", "# checked\npump"),
    "commented headings": "# " + CLEAN,
    "units row": CLEAN.replace("max_mw\n", "max_mw\n,MW,MW\n"),
    "units row of dashes": CLEAN.replace("max_mw\n", "max_mw\n,-,-\n"),
    "footers": CLEAN + "\nTotal,-0.5,1203.75\nSource: our own survey\n",
    "empty rows and columns": ",,,\n," + CLEAN.replace("\n", ",,\n\n,"),
    "joined files": CLEAN.replace("fan", "load,min_mw,max_mw\nfan"),
    "all quoted": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "headings respelt": CLEAN.replace("load,min_mw,max_mw", " LOAD ,Min MW,max-MW [MW]"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(fleet=CLEAN),
    "parquet": pd.read_csv(io.StringIO(CLEAN)).set_index("load").to_parquet(),
}


@pytest.mark.parametrize("expect", [(), ("load", "max_mw")])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_alike_however_it_was_saved(form, expect):
    table = read(SAVED[form], expect=expect)
    assert len(table.headings) == 3
    assert table.text(table.find("load")) == ["007", "pump", "fan"]
    assert table.numbers(table.find("min_mw")).tolist() == [-0.5, 0, 0]
    assert table.numbers(table.find("max_mw")).tolist() == [1.5, 1200, 2.25]


def test_a_workbook_gives_the_expected_sheet_with_ids_as_typed():
    rows = [["Fleet"], [], [None, "load", "max_mw"], [None, 101.0, 1.234], [None, "007", "2,5"]]
    table = read(workbook(About=[["key", "value"], ["year", 2024]], Loads=rows), expect=["load"])
    assert table.text("load") == ["101", "007"]
    assert table.numbers("max_mw").tolist() == [1.234, 2.5]
    assert table.line(1) == 5
    assert import_note(table, {"load": "load"}) == (
        "t.csv (sheet 'Loads'): used 'load'. Not used: 'max_mw'. Sheets not read: 'About'."
    )
    assert "set sheet to one of 'About'" in table.listing()


def test_a_workbooks_error_cell_reads_as_it_does_in_csv():
    table = read(workbook(a=[["class", "x"], ["#N/A", 1], ["b", "#DIV/0!"], ["c", 2]]))
    assert table.text("class") == ["#N/A", "b", "c"]
    with pytest.raises(InputError, match="row 3: 'x' is '#DIV/0!'"):
        table.numbers("x", missing_ok=True)


def test_a_stray_cell_far_out_in_a_sheet_is_named():
    book, buffer = openpyxl.load_workbook(io.BytesIO(workbook(a=[["x"], [1]]))), io.BytesIO()
    book["Sheet"]["A1"] = book["Sheet"]["XFD1048576"] = "oops"
    book.save(buffer)
    with pytest.raises(InputError, match=r"sheet 'Sheet'.*XFD1048576: delete"):
        read(buffer.getvalue())
    assert read_table(InputFile("t", buffer.getvalue(), sheet="a")).numbers("x") == [1]


def test_named_columns_come_in_our_units_with_an_import_note():
    table = read_table(InputFile("data/buses.csv", b"Nr,Demand (kW),kV\n1,1500,20\n"))
    names = ["bus", "demand_mw", "area"]
    buses = NamedColumns(table, find_headings(table, names, {"bus": "Nr"}, "columns"))
    assert (buses.text("bus"), buses.numbers("demand_mw"), "area" in buses) == (["1"], [1.5], False)
    assert buses.notes() == [
        "buses.csv (UTF-8): used 'Nr' as bus, 'Demand (kW)' as demand_mw (in kW). Not used: 'kV'."
    ]
    with pytest.raises(InputError, match=r"set columns\.bus to one of 'Nr'"):
        find_headings(table, names, {"bus": "Number"}, "columns")


def test_like_sheets_are_not_chosen_between_and_a_hidden_one_is_skipped():
    old, new = ([["load", "x"], ["a", x]] for x in (1, 2))
    assert read(workbook(hidden=old, new=new)).numbers("x") == [2]
    book = workbook(old=old, new=new)
    with pytest.raises(InputError, match=r"set sheet.*'old', 'new'"):
        read(book)
    assert read_table(InputFile("t", book, sheet="New")).numbers("x") == [2]
    for data, message in ((book, "no sheet 'x'"), (CLEAN.encode(), "not a workbook")):
        with pytest.raises(InputError, match=message):
            read_table(InputFile("t", data, sheet="x"))


def test_lines_count_comments_blanks_and_cells_of_several_lines():
    table = read('# a\nload,x\n\n"a,\n""b""",1\n5" pipe,2\nc,3\n')
    assert table.text("load") == ['a,\n"b"', '5" pipe', "c"]
    assert [table.line(row) for row in range(3)] == [4, 6, 7]


@pytest.mark.parametrize(
    "row", ["kiln", "kiln,0", "kiln,0,1.2.3", "kiln,x,y", '"kiln,0', "kiln,0,inf"]
)
@pytest.mark.parametrize("line", [2, 3, 5])
def test_a_damaged_row_is_refused_by_its_line_wherever_it_is(row, line):
    lines = CLEAN.splitlines()
    lines.insert(line - 1, row)
    with pytest.raises(InputError, match=f"line {line}: 'max_mw'"):
        read("\n".join(lines), expect=["load"]).numbers("max_mw")


@pytest.mark.parametrize("text", ["t,f\n0,50,01\n1,50,02\n", "t,f\n0,50,01\n1,50\n2,49\n"])
def test_a_bare_decimal_comma_between_commas_is_refused(text):
    with pytest.raises(InputError, match="line 2 has 3 cells"):
        read(text)


@pytest.mark.parametrize("last", ["Total,0,3", "#kiln,0,3"])
def test_a_row_that_is_left_out_is_noted(last):
    assert "line 5" in read(CLEAN + last).notes[0]


@pytest.mark.parametrize(("cell", "decimal"), [("1,234", ","), ("1.234", ".")])
def test_a_number_that_reads_two_ways_is_never_guessed(cell, decimal):
    def first(decimal):
        file = InputFile("t.csv", f"load;x\na;{cell}\nb;800\n".encode(), decimal=decimal)
        return read_table(file).numbers("x")[0]

    with pytest.raises(InputError, match=r"line 2: .* could be 1234 or 1\.2340.*set decimal"):
        first(None)
    assert first(decimal) == 1.234
    assert first(",.".replace(decimal, "")) == 1234


def test_missing_cells_are_nan_only_when_allowed():
    table = read("a,x\np,1\nq,\nr,N/A\n")
    np.testing.assert_equal(table.numbers("x", missing_ok=True), [1, np.nan, np.nan])
    with pytest.raises(InputError, match="line 3: 'x' is empty"):
        table.numbers("x")


def test_headings_are_found_hinted_or_forced():
    assert read("1,2\n3,4\n").headings == ["column 1", "column 2"]
    assert read("from,to\na,b\n", expect=["from"]).text("to") == ["b"]
    assert len(read("a,b\nb,c\n", expect=["from"])) == 2
    assert len(read("x,y\n1,2\n", header=True)) == 1
    assert len(read("1,2\n3,4\n", header=True)) == 1
    assert len(read("a,b\nb,c\n", header=False)) == 2


def test_two_columns_of_one_name_are_not_chosen_between():
    with pytest.raises(InputError, match="2 columns that could be 'x'"):
        read("x,x\n1,2\n").find("x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n,,\n", "is empty"),
        ("load,max_mw\n", "no rows"),
        ("<!DOCTYPE html>\n<p>Sign in", "web page"),
        (zipped(a="1", b="2"), "holds 2 files"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
        (SAVED["parquet"][:-9], "Parquet"),
        ("1," * 2001, "2,000 columns"),
    ],
    ids=range(7),
)
def test_what_is_no_table_says_why(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_archive_cannot_unpack_past_the_limit(monkeypatch):
    monkeypatch.setattr(tables, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(gzip.compress(b"1,2\n" * 1000))


def test_a_file_that_would_not_fit_in_memory_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr(tables, "available_bytes", lambda: 10_000)
    assert len(read(b"1,2\n" * 100)) == 100
    with pytest.raises(InputError, match="GB of memory to read"):
        read(gzip.compress(b"1,2\n" * 1000))


def test_a_heading_gives_its_unit_of_power():
    units = {"MW Load": "MW", "max_kw": "kW", "P [W]": "W", "maxKW": "kW", "Pmax (GW)": "GW"}
    units |= {"MW Load (kW)": "kW", "kWh": None, "pLoad": None, "flow": None}
    assert {heading: power_unit(heading) for heading in units} == units


NAMES = st.text('ab é,;"\n|', max_size=6).map(lambda middle: f"n{middle}x")
NUMBERS = st.floats(-1e6, 1e6).map(lambda x: round(x, 2))


@given(st.lists(st.tuples(NAMES, NUMBERS), min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_reads_back(rows, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("load", "x"), *rows])
    table = read(text.getvalue(), expect=["load", "x"])
    assert list(zip(table.text("load"), table.numbers("x"), strict=True)) == rows


PIECES = st.sampled_from([*',;\t "\n\n#-.é\0', "1", "1,234", "2.5", "load", "Total", "sep=", "MW"])
CONTAINERS = [SAVED["gzip"], SAVED["zip"], SAVED["parquet"], workbook(a=[["load"], [1]])]


@st.composite
def damaged(draw):
    data = draw(st.sampled_from([CLEAN.encode(), *CONTAINERS]))
    at, patch = draw(st.integers(0, len(data))), draw(st.binary(max_size=4))
    return data[:at] + patch + data[at + draw(st.sampled_from([len(patch), 0, 10**6])) :]


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(PIECES, max_size=25).map("".join) | damaged(), st.sampled_from([None, True, False]))
def test_any_file_gives_a_table_or_our_error(content, header):
    with suppress(InputError):
        table = read(content, expect=["load"], header=header)
        for heading in table.headings:
            assert len(table.text(heading)) == len(table) > 0
            with suppress(InputError):
                assert np.isfinite(table.numbers(heading)).all()


@pytest.mark.parametrize(
    "text",
    [
        "C,NEMP,X,2024\nI,F,1,HZ\nD,F,1,50.1\nD,F,1,49.9\nC,END OF REPORT,5\n",
        "HDR,SYSTEM FREQUENCY DATA\nFREQ,1,50.1\nFREQ,2,49.9\nFTR,2\n",
    ],
)
def test_a_publishers_own_records_are_not_rows(text):
    table = read(text)
    assert table.numbers(table.headings[-1]).tolist() == [50.1, 49.9]
