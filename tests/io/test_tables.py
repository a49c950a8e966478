import bz2
import gzip
import json
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gravgrid import GravgridWarning, InputError, read_table, write_table
from gravgrid.tables.cells import RECORD
from gravgrid.tables.stations import StationTable

pytestmark = pytest.mark.filterwarnings("error::gravgrid.GravgridWarning")

CLEAN = "station,lon,lat,height,note\n007,18.5,-34.25,1524.0,café\nA12,19.125,-33.5,30.48,1.50\n"
NUMBERS = [[18.5, 19.125], [-34.25, -33.5], [1524, 30.48]]
SPACED = CLEAN.replace(",", "  ")
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": SPACED,
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1524", "1.524"),
    "spaces and decimal commas": SPACED.replace(".", ","),
    "title": "Survey of height, gravity, 2024\n\n" + CLEAN,
    "sep": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# station, lon, lat\n" + CLEAN.replace("\nA12", "\n# lunch\nA12"),
    "commented header": "# Survey\n# " + SPACED,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "two files joined": CLEAN.replace("\nA12", "\nstation,lon,lat,height,note\nA12"),
    "geosoft": "/ XYZ EXPORT\n/ " + SPACED.replace("\n007", "\n/==== ===\nLine 10\n007"),
    "dms": CLEAN.replace("-34.25", "34°15'00\"S").replace("19.125", "E 19 07 30"),
    "feet": CLEAN.replace("height", "Elev (ft)").replace("1524.0", "5000").replace("30.48", "100"),
    "units row": CLEAN.replace("1524.0", "5000")
    .replace("30.48", "100")
    .replace("\n007", "\n,deg,deg,ft,\n007"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "ruled": CLEAN.replace("\n007", "\n,-,-,---,\n007"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "in.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def assert_clean(table):
    found = StationTable(table)
    assert list(found.text("station")) == ["007", "A12"]
    assert list(found.text("note")) == ["café", "1.50"] or table["note"][1] == "1,50"
    numbers = [found.numbers(name) for name in ("longitude", "latitude", "height")]
    np.testing.assert_allclose(numbers, NUMBERS, rtol=1e-14)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result_and_survives_writing(form, read, tmp_path):
    table = read(FORMS[form])
    assert_clean(table)
    write_table(table, tmp_path / "out.csv")
    assert_clean(read_table(tmp_path / "out.csv"))


def test_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.writestr("in.csv", CLEAN)
    assert_clean(read_table(tmp_path / "in.zip"))


def test_workbook_with_a_cover_a_title_and_a_padded_number(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in (["Survey"], [], ["station", "lon", "lat", "height", "note"]):
        sheet.append(row)
    sheet.append([7, 18.5, -34.25, 1524, "café"])
    sheet.append(["A12", 19.125, -33.5, 30.48, "1.50"])
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "in.xlsx")
    table = read_table(tmp_path / "in.xlsx")
    assert_clean(table)
    assert StationTable(table).name_rows([False, True]) == "line 5 (A12)"


def test_a_code_page_is_guessed_aloud_or_given(read):
    with pytest.warns(GravgridWarning, match="line 2.*`encoding`"):
        assert_clean(read(CLEAN.encode("cp1252")))
    assert read("name,x\nGyőr,1\n".encode("cp1250"), encoding="cp1250")["name"][0] == "Győr"


def test_a_stray_byte_spoils_no_other_line(read):
    with pytest.warns(GravgridWarning, match="line 1"):
        assert_clean(read(b"# \xb0\n" + CLEAN.encode()))


def test_a_total_is_no_station(read):
    with pytest.warns(GravgridWarning, match="line 4: 'Total'"):
        assert_clean(read(CLEAN + "Total,37.625,-67.75,1554.48,\n"))


def test_a_comma_in_a_note_is_no_decimal_comma(read):
    assert StationTable(read("x;y;note\n1.234;2;left, top\n")).numbers("x") == [1.234]


def test_geosoft_lines_and_dummies(read):
    table = read("/ X Y Z\nLine 10\n1 2 *\nTie 20\n3 4 5\n")
    assert list(table["line"]) == ["10", "20"]
    np.testing.assert_array_equal(StationTable(table).numbers("height"), [np.nan, 5])


def test_unknown_names_under_a_title(read):
    table = read("Messung Nord\nRechts;Hoch;Höhe\n1,5;2,5;3\n", columns="height=höhe:ft")
    assert list(table.iloc[0]) == ["1.5", "2.5", "3"]
    assert StationTable(table).numbers("height") == pytest.approx([0.9144])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("x,y,height\n", "no rows"),
        ("x,y,height\n1,2,3\n1,2,3,5\n", "line 3 has 4 fields"),
        ("x y height\n1 2 3\n1 2\n", "line 3 has 2 fields"),
        ('x,y,height\n1,2,"3\n4,5,6\n', "line 2: a quote"),
        ('x,y,height\n1,2,"1,234"\n', "line 2.*could be 1.234 or 1234"),
        ("x\ty\theight\n1.5\t2\t1,234\n", "could be 1.234 or 1234"),
        ("x;y;height\n1,5;2,5;987\n1;2;1.234\n", "line 3.*ambiguous"),
        ("# c\nx,y,height\n\n1,2,l2\n", "line 4.*'l2' is not a number.*columns="),
        (b"II*\0\x08\0\0\0", "not a text table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be unpacked"),
    ],
)
def test_refusals_name_the_cause(content, message, read):
    with pytest.raises(InputError, match=f"in.csv.*{message}"):
        StationTable(read(content)).numbers("height")


def test_a_short_row_stays_and_is_named(read):
    with pytest.warns(GravgridWarning, match="line 3"):
        assert list(read("x,y,height\n1,2,3\n4,5\n")["height"]) == ["3", ""]


def test_lines_follow_rows_through_filtering(read):
    table = read('x,y,note\n1,2,"two\nlines"\n\n3,4,b\n')
    assert StationTable(table[1:]).name_rows([True]) == "line 5"
    assert StationTable(table[1:].reset_index(drop=True)).name_rows([True]) == "row 0"


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@settings(max_examples=20)
@given(
    names=st.lists(st.text("=+-@'\"#/,;07.aé", max_size=5), min_size=1, max_size=4),
    value=st.floats(-1e7, 1e7),
)
def test_names_and_numbers_read_back(tmp_path_factory, suffix, names, value):
    path = tmp_path_factory.mktemp("table") / f"out{suffix}"
    write_table(pd.DataFrame({"station": names, "x": value, "y": 1.0, "tc": np.nan}), path)
    back = read_table(path)
    assert list(back["station"]) == names
    assert {float(cell) for cell in back["x"]} == {value}
    assert set(back["tc"]) == {""}


def test_a_formula_stays_text(tmp_path):
    table = pd.DataFrame({"station": ["=1+1", "007"], "height": [-1.5, 2]})
    write_table(table, tmp_path / "out.csv")
    write_table(table, tmp_path / "out.xlsx")
    assert (tmp_path / "out.csv").read_text() == "station,height\n'=1+1,-1.5\n007,2.0\n"
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [("=1+1", "s"), (-1.5, "n")]


def test_the_sidecar_keeps_the_mapping_until_the_table_changes(read, tmp_path):
    table = read("x,y,height,ground\n1,2,3,4\n", columns="height=ground")
    table.attrs["density"] = np.float64(2670)
    path = tmp_path / "out.csv"
    write_table(table, path)
    record = json.loads((tmp_path / "out.csv.json").read_text())
    assert (record["density"], record["source"], record["format_version"]) == (2670, "in.csv", 1)
    assert not any(key.startswith("_") for key in record)
    assert StationTable(read_table(path)).numbers("height") == [4]
    path.write_text("x,y,height,ground\n1,2,5,6\n")
    with pytest.warns(GravgridWarning, match='columns="height=ground"'):
        assert StationTable(read_table(path)).numbers("height") == [5]


def test_a_computed_column_replaces_a_mapped_one(read):
    table = read("x,y,old\n1,2,3\n", columns="terrain_correction=old")
    assert StationTable(table.assign(terrain_correction=7.0)).numbers("terrain_correction") == [7]


def test_an_output_needs_overwrite(read, tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(InputError, match="overwrite=True"):
        write_table(read(CLEAN), path)
    assert path.read_text() == "old"
    write_table(read(CLEAN), path, overwrite=True)
    assert_clean(read_table(path))


@pytest.mark.parametrize("name", ["in.csv", "in.csv.json"])
def test_neither_a_table_nor_its_sidecar_replaces_an_input(tmp_path, name):
    source = tmp_path / name
    source.write_bytes(CLEAN.encode())
    for table in (source, read_table(source), read_table(source).assign(more=1)[1:]):
        with pytest.raises(InputError, match="an input"):
            write_table(table, tmp_path / "in.csv", overwrite=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [CLEAN.encode()]


def test_the_record_is_read_even_after_an_edit_and_survives_conversion(read, tmp_path):
    table, path = read(CLEAN), tmp_path / "out.csv"
    assert RECORD not in table.attrs
    table.attrs["dem"] = "Győr.tif"
    write_table(table, path)
    path.write_bytes(CLEAN.replace("note", "remark").encode())
    written = json.loads((tmp_path / "out.csv.json").read_bytes())
    assert json.loads(read_table(path).attrs[RECORD]) == written
    write_table(path, tmp_path / "out.xlsx")
    converted = read_table(tmp_path / "out.xlsx")
    assert json.loads(converted.attrs[RECORD])["dem"] == "Győr.tif"
    assert list(converted["station"]) == ["007", "A12"]


@pytest.mark.parametrize("foreign", ['{"density": 1}', "[1]", "{"])
def test_another_programs_json_is_no_record(read, tmp_path, foreign):
    (tmp_path / "in.csv.json").write_text(foreign)
    assert RECORD not in read(CLEAN).attrs


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_values_as_numbers(form, read):
    text, table = StationTable(read(FORMS[form])), read(FORMS[form], numeric=True)
    assert table.select_dtypes("number").shape[1] == 3 + (form == "geosoft")
    assert list(table["station"]) == ["007", "A12"]
    for name in ("longitude", "latitude", "height"):
        np.testing.assert_array_equal(StationTable(table).numbers(name), text.numbers(name))


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("count", ["12", "-3"], [12, -3]),
        ("anomaly", ["1.5e-3", "n/a", "", "-9999", "-999"], [0.0015, *[np.nan] * 3, -999]),
        ("Elev (ft)", ["0100", "-999", "1,234.5"], [100, np.nan, 1234.5]),
        ("gravity", ["9.79", "9.78"], [9.79, 9.78]),
        ("x", ["-999", "1.0"], [-999.0, 1.0]),
        ("station", ["1", "2"], None),
        ("loop", ["1", ""], None),
        ("time", ["20240101.10"], None),
        ("code", ["007", "12"], None),
        ("n", ["007", "12"], None),
        ("code", ["12E3"], None),
        ("code", ["1_000"], None),
        ("code", ["12345678901234567890"], None),
        ("note", ["", "none"], None),
        ("height", ["1,234"], None),
        ("height", ["12", "l2"], None),
    ],
)
def test_which_columns_become_numbers(read, name, cells, expected):
    rows = "".join(f"1.5\t2.5\t{cell}\n" for cell in cells)
    column = read(f"lon\tlat\t{name}\n{rows}", numeric=True)[name]
    if expected is None:
        assert list(column) == cells
    else:
        np.testing.assert_array_equal(column.to_numpy(), np.array(expected), strict=True)


def test_numbers_follow_the_mapping_and_leave_doubt_as_text(read):
    content = "tag;x;top;y\n1;1,5;010;987\n2;2,5;020;1.234\n"
    table = read(content, numeric=True, columns="station=tag,height=top:ft")
    assert list(table.iloc[1]) == ["2", 2.5, 20, "1.234"]


@pytest.mark.parametrize("name", ["bushveld_gravity.csv", "southern-africa-gravity.csv.xz"])
def test_real_surveys_agree_with_pandas(name, shared):
    found, plain = (
        StationTable(read_table(shared / "data" / name)),
        pd.read_csv(shared / "data" / name),
    )
    np.testing.assert_allclose(found.positions()[1], plain["latitude"], rtol=1e-14)
    np.testing.assert_allclose(found.numbers("height"), plain.iloc[:, 2], rtol=1e-14)
    np.testing.assert_allclose(found.absolute_gravity(), plain.iloc[:, 3], rtol=1e-14)
