import csv
import gzip
import io
import string

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import olfdata as od
from olfdata.loaders._tables import file as _table_file
from olfdata.tables.csv_text import write_csv
from olfdata.tables.schemas import Schema, as_table

HEADER = ["cell", "x_um", "y_um"]
ROWS = [["007", 1.5, -20.25], ["6510.10", 1234.5, 0.125], ["648518346349539887", -3.0, 7.0]]
CELLS = Schema("cells", {"cell": "label", "x_um": "number", "y_um": "number"})


def text_of(rows, delimiter=",", decimal=".", newline="\n", quoting=csv.QUOTE_MINIMAL):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    for row in rows:
        writer.writerow([repr(c).replace(".", decimal) if isinstance(c, float) else c for c in row])
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return od.load(path, **options)

    return read


CLEAN = text_of([HEADER, *ROWS])
SAVED_BY_PEOPLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": text_of([HEADER, *ROWS], "\t", newline="\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace("x_um", "X (µm)").encode("cp1252"),
    "Greek mu": CLEAN.replace("x_um", "x [μm]"),
    "decimal commas": text_of([HEADER, *ROWS], ";", ","),
    "quoted decimal commas": text_of([HEADER, *ROWS], ",", ","),
    "declared delimiter": "sep=|\n" + text_of([HEADER, *ROWS], "|"),
    "old Mac line ends": text_of([HEADER, *ROWS], newline="\r"),
    "title": "Mouse 12, left bulb\n\n" + CLEAN,
    "padded title": "Mouse 12,,\n,,\n" + CLEAN,
    "comment": "# exported\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "blank columns": text_of([["", *row, ""] for row in [HEADER, *ROWS]]),
    "case and spaces": CLEAN.replace("cell,x_um", " Cell , X UM ").replace(",", " , "),
    "aligned with spaces": text_of([HEADER, *ROWS], " ").replace(" ", "   "),
    "typographic minus": CLEAN.replace("-", "−"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "German thousands": text_of([HEADER, *ROWS], ";", ",").replace("1234,5", "1.234,5"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED_BY_PEOPLE)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, form):
    for name in ("table.csv", "table.xls"):
        assert as_table(read(SAVED_BY_PEOPLE[form], name), CELLS).to_numpy().tolist() == ROWS


def joined(alphabet, longest, mark, shortest_end):
    """Draw one word, or two with a mark between them."""
    first, end = (
        st.text(alphabet, min_size=1, max_size=longest),
        st.text(alphabet, min_size=shortest_end, max_size=3),
    )
    return first | st.tuples(first, end).map(mark.join)


@given(
    rows=st.lists(
        st.tuples(
            joined("0123456789", 18, ".", 2) | joined(string.ascii_lowercase + "é", 5, " ", 1),
            *[st.integers(-(10**7), 10**7).map(lambda n: n / 100)] * 2,
        ).map(list),
        min_size=1,
        max_size=8,
    ),
    marks=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
    newline=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from([[], [["Session 3"]], [["Session 3", "", ""], []]]),
)
def test_any_dialect_gives_the_same_values(
    tmp_path_factory, rows, marks, newline, quoting, encoding, title
):
    path = tmp_path_factory.mktemp("dialect") / "table.csv"
    path.write_bytes(text_of([*title, HEADER, *rows], *marks, newline, quoting).encode(encoding))
    assert as_table(od.load(path), CELLS).to_numpy().tolist() == rows


@given(
    st.lists(st.text("=+-@'0123456789.:/e%ab,;\"µ", min_size=1, max_size=8), min_size=1, max_size=6)
)
def test_written_labels_read_back_exactly_and_are_never_formulas(tmp_path_factory, labels):
    path = tmp_path_factory.mktemp("labels") / "table.csv"
    write_csv(pd.DataFrame({"cell": labels, "x_um": 0.1, "y_um": 2.0}), path)
    assert as_table(od.load(path), CELLS)["cell"].tolist() == labels
    for cell, *_ in csv.reader(path.read_text("utf-8-sig").splitlines()):
        assert cell[0] not in "=+@-" or float(cell) <= 0


@pytest.mark.parametrize("label", ["007", "6510.10", "70:30", "1-2", "1E5", "MARCH1", 10**17 + 1])
def test_what_a_spreadsheet_would_alter_is_marked_as_text(tmp_path, label):
    write_csv(pd.DataFrame({"cell": [label]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == f"cell\n'{label}\n"


def test_workbooks(tmp_path):
    new, old = openpyxl.Workbook(), xlwt.Workbook()
    sheet = old.add_sheet("cells")
    for i, row in enumerate([["A title"], [], HEADER, *ROWS]):
        new.active.append(row)
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    new.create_sheet("notes").append(["remark"])
    new.save(tmp_path / "new.xlsx")
    old.save(tmp_path / "old.xls")
    assert as_table(od.load(tmp_path / "old.xls"), CELLS).to_numpy().tolist() == ROWS
    with pytest.warns(od.OlfdataWarning, match="not 'notes'.*`sheet=`"):
        assert od.load(tmp_path / "new.xlsx").identical(od.load(tmp_path / "old.xls"))
    with pytest.raises(od.OlfdataError, match="Did you mean 'notes'"):
        od.load(tmp_path / "new.xlsx", sheet="note")


def test_long_identifiers_stay_exact_under_any_column_name(read):
    table = read("segment,code\n648518346349539887,007\n648518346349539888,12\n")
    assert table["segment"].values.tolist() == [648518346349539887, 648518346349539888]
    assert table["code"].values.tolist() == ["007", "12"]


def test_missing_values_are_nan_and_never_zero(read):
    table = read("cell,value\na,1.5\nb,\nNA,NA\nd,#N/A\n")
    np.testing.assert_array_equal(table["value"], [1.5, np.nan, np.nan, np.nan])
    assert table["cell"].values.tolist() == ["a", "b", "NA", "d"]


def test_an_ambiguous_comma_is_refused_until_it_is_settled(read):
    text = "cell;x_um\na;1,234\nb;12,500\n"
    with pytest.raises(od.OlfdataError, match=r"line 2: '1,234'.*`decimal=`"):
        read(text)
    assert read(text, decimal=",")["x_um"].values.tolist() == [1.234, 12.5]
    assert read(text, decimal=".")["x_um"].values.tolist() == [1234, 12500]


def test_a_guessed_code_page_is_announced(read):
    content = "stimulus,a\nÄther,1\n".encode("cp1252")
    with pytest.warns(od.OlfdataWarning, match="cp1252, giving 'Äther'"):
        read(content)
    assert read(content, encoding="cp1251")["stimulus"].item() == "Дther"


def test_one_column_with_decimal_commas(read):
    assert read("onset_s\n1,5\n2\n3,25\n")["onset_s"].values.tolist() == [1.5, 2, 3.25]


def test_a_matrix_without_a_header_keeps_its_first_row(read):
    assert read("0.5,1\n2,3\n").to_dataarray().values.T.tolist() == [[0.5, 1], [2, 3]]


def test_notes_below_the_table_are_left_out_with_a_warning(read):
    with pytest.warns(od.OlfdataWarning, match="line 6"):
        assert read(CLEAN + "\nExported on Monday\n").sizes["row"] == 3


def test_mapped_columns_and_other_units(read):
    table = read("id,PosX,x_um,y (mm)\n1,5,9,0.25\n", columns={"cell": "ID", "x_um": "PosX"})
    assert as_table(table, CELLS).to_numpy().tolist() == [["1", 5, 250]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("<html><table><tr><td>cell</td></tr></table></html>", "is a web page"),
        ("\n ,,\n", "all its rows are blank"),
        (CLEAN + "a,1,5,2,5\n", "line 5: 5 cells under 3 columns"),
        (CLEAN + 'a,1,"2\nb,1,2\n', "line 5: the quotation mark"),
        ("Title\n" + CLEAN + "a,12 um,2\n", "line 6: column 'x_um' holds '12 um'"),
        (CLEAN + "a,,2\n", "line 5: column 'x_um' is empty"),
        (CLEAN.replace("x_um", "x"), "Column 'x' names no unit"),
        (CLEAN.replace("x_um", "depth"), "lacks the cells table's column 'x_um'"),
    ],
)
def test_bad_tables_are_refused_with_place_and_cause(read, text, message):
    with pytest.raises(od.OlfdataError, match=message):
        as_table(read(text), CELLS)


def test_an_oversized_table_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(600_000_000)
    with pytest.raises(od.OlfdataError, match="over the limit of 500 MB"):
        od.load(tmp_path / "huge.csv")


def test_a_table_packed_with_gzip(read, monkeypatch):
    packed = gzip.compress(CLEAN.encode() + b"\n" * 2_000_000)
    assert read(gzip.compress(b"cell,time_s\n1,0.5\n"), "spikes.csv.gz").kind == "spikes"
    assert read(gzip.compress(CLEAN.encode()), "table.csv.gz").identical(read(CLEAN))
    with pytest.raises(od.OlfdataError, match="cut or damaged"):
        read(packed[:60], "table.csv.gz")
    monkeypatch.setattr(_table_file, "_LIMIT_MB", 1)
    with pytest.raises(od.OlfdataError, match="unpacks to more than the limit of 1 MB"):
        read(packed, "table.csv.gz")


def test_a_word_is_not_taken_for_true(read):
    with pytest.raises(od.OlfdataError, match="`cells_in_rows=` must be true or false, not 'no'"):
        read(CLEAN, cells_in_rows="no")


def test_mistyped_paths_and_options_get_the_nearest_name(read, tmp_path):
    with pytest.raises(od.OlfdataError, match="Did you mean 'encoding'"):
        read(CLEAN, encodin="utf-8")
    with pytest.raises(od.OlfdataError, match=r"Did you mean 'table\.csv'"):
        od.load(tmp_path / "tabel.csv")
