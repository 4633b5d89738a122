"""Tables that could be misread without any error."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import olfdata as od
from olfdata.core.errors import collect_warnings
from olfdata.tables.responses import amplitudes_of, as_responses
from olfdata.tables.schemas import Schema, as_table

ONSETS = Schema("onsets", {"onset_s": "number"})
BODY = "0,0.5,1.5,-2\n50,2.5,3.5,4\n100,4.5,5.5,6\n"
WIDE = "ratio,c1,c2,c3\n" + BODY
VALUES = [[0.5, 1.5, -2], [2.5, 3.5, 4], [4.5, 5.5, 6]]


@pytest.fixture
def read(tmp_path):
    """Return what is read, and the warnings as one text."""

    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with collect_warnings(mute=True) as warnings:
            return od.load(path, **options), " ".join(warnings)

    return read


def with_column(text, name, values, first=False):
    lines = zip(text.splitlines(), [name, *values], strict=True)
    return "".join(f"{new},{line}\n" if first else f"{line},{new}\n" for line, new in lines)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("ratio,1,2,3\n" + BODY, ""),
        ("Mouse 12,left bulb,day 3,\nratio,1,2,3\n" + BODY, ""),
        ("Stimuli,Cells,Cells,Cells\n" + WIDE, ""),
        ("# rig 2, left bulb, day 3, awake\n" + WIDE, ""),
        ("Rate,30,Zoom,2\n" + WIDE, "line 1 was taken for a title"),
        ("ratio,c1,c2,c3\n%,dF/F,dF/F,dF/F\n" + BODY, ""),
        ("# made on rig two\n# " + WIDE.replace(",", " "), ""),
        ("a, b\nc, d\ne, f\n" + WIDE.replace(",", ";").replace(".", ","), ""),
        (WIDE + "Mean,2.5,3.5,2.7\nSD,2,2,4\n", "a note or a total"),
        ("```csv\n" + WIDE + "```\n", "a note"),
        (with_column(WIDE, "", [0, 1, 2], first=True), ""),
        (with_column(with_column(WIDE, "Unnamed: 0", "012", True), "", "012", True), ""),
        ("ratio\tc1\tc2\tc3\n" + with_column(BODY, 1, "23", True).replace(",", "\t"), "row names"),
        (
            with_column(WIDE, "Time (s)", [10, 20, 30]),
            "left out 1 column unlike measurements: 'Time (s)'",
        ),
        (with_column(WIDE, "dose_uM", [1, 1, 1]), "'dose_uM'"),
        (with_column(WIDE, "Mouse", [4, 4, 4]), "'Mouse'"),
        (with_column(WIDE, "mean", [0, 3.3, 5.3]), "'mean'"),
        (with_column(WIDE, "remark", ["ok", "", "moved"]), "'remark'"),
    ],
)
def test_what_surrounds_the_responses_is_not_among_them(read, text, warning):
    responses, warnings = read(text, kind="responses")
    assert responses["response"].values.tolist() == VALUES
    assert responses["ratio"].values.tolist() == [0, 50, 100]
    assert warning in warnings if warning else not warnings


@given(
    before=st.lists(st.sampled_from(["Mouse 12", "Date,3 May", "# note", ",,,", "a,b,c,d"])),
    after=st.lists(st.sampled_from(["", "Total,1,2,3", "Saved on Monday", "# end"]), max_size=3),
    names=st.sampled_from(["c1,c2,c3", "1,2,3", "7,3,12", "6510.10,6510.1,007", "DA1,D,V"]),
    delimiter=st.sampled_from(",;\t"),
)
def test_any_titles_and_notes_leave_the_same_responses(
    tmp_path_factory, before, after, names, delimiter
):
    path = tmp_path_factory.mktemp("surrounded") / "table.csv"
    lines = [*before[:4], f"Ratio,{names}", *BODY.split(), *after]
    path.write_text("\n".join(lines).replace(",", delimiter))
    with collect_warnings(mute=True):
        responses = od.load(path, kind="responses")
    assert responses["response"].values.tolist() == VALUES
    assert ",".join(map(str, responses["cell"].values)) == names


def test_a_column_named_unlike_the_cells_is_pointed_out(read):
    assert "cells include 'flow'" in read(with_column(WIDE, "flow", "123"), kind="responses")[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("neuron,odor,dff\n1,rose,0.5\n2,rose,0.7\n", "'neuron' seems to name cells"),
        ("ROI,rose,mint\n1,0.5,0.1\n2,0.7,0.2\n", "`cells_in_rows=`"),
        ("% A,a,b\n0,0.5,0.1\n50,0.7,0.2\n", "ratio=% A"),
        ("odor_id,a,b\n4,0.5,0.1\n9,0.7,0.2\n", "stimulus=odor_id"),
        ("time,a,b\n0.1,0.5,0.1\n0.2,0.7,0.2\n", "`dims=` time,cell"),
    ],
)
def test_labels_under_other_names_never_become_cells(read, text, message):
    with pytest.raises(od.OlfdataError, match=message):
        read(text, kind="responses")


@pytest.mark.parametrize(
    "text",
    [
        ",cell,0,50\n0,7,0.5,1.5\n1,9,2.5,3.5\n",
        "0,50,cell\n0.5,1.5,7\n2.5,3.5,9\n",
        "cell,x_um,0,50,Mean\n7,12,0.5,1.5,1\n9,40,2.5,3.5,3\nTotal,52,3,5,4\n",
        "cell,0,50,\n7,0.5,1.5,dim\n9,2.5,3.5,bright\n",
    ],
)
def test_cells_in_rows_among_other_columns(read, text):
    responses = read(text, cells_in_rows=True)[0]
    assert responses["response"].values.tolist() == [[0.5, 2.5], [1.5, 3.5]]
    assert responses["cell"].values.tolist() == [7, 9]
    assert responses["stimulus"].values.tolist() == ["0", "50"]


def test_a_column_that_was_left_out_can_still_be_excluded(read):
    responses = read("cell,rose,Mean\n7,1,1\n", cells_in_rows=True)[0]
    assert as_responses(responses, exclude=["mean"])["stimulus"].values.tolist() == ["rose"]


def test_pooled_conditions_are_pointed_out(read):
    text = "cell,odour,genotype,response\n1,rose,wt,2\n1,{},ko,1\n"
    assert "differ in 'genotype' count as repeats" in read(text.format("rose"), kind="responses")[1]
    assert not read(text.format("mint"), kind="responses")[1]
    wide = "odour,genotype,a\nrose,wt,2\nrose,ko,1\n"
    assert "count as repeats" in read(wide, kind="responses")[1]


@pytest.mark.parametrize("start", ["cell,odour,dilution,response\n1,", "odour,Conc (M),a\n"])
def test_concentrations_label_trials_and_are_not_pooled_in_silence(read, start):
    second = "1," if start.startswith("cell") else ""
    responses, said = read(f"{start}rose,1.00E-04,2\n{second}rose,0.01,1\n", kind="responses")
    assert (responses.concentration.values.tolist(), said) == ([1e-4, 0.01], "")
    with pytest.warns(od.OlfdataWarning, match="differ in 'concentration' count as repeats"):
        amplitudes_of(responses)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("NA,1.5,2\n3,4.5,5\n", 2),
        (",1.5,2\n3.5,4.5,5\n0.5,1,1\n", 3),
        ("c1,0.3,-1.2\nc2,0.1,0.4\n", 2),
        ("1,2,3,4\n0,5,0,2\n7,0,0,1\n", 2),
        ("event,t\nstimulus,1.5\nreward,2.5\n", 2),
        ("id,PosX,type\n1,2.5,interneuron\n2,3.5,pyramidal\n", 2),
        ("name,value\nunit 1,0.5\nunit 2,\n", 2),
    ],
)
def test_headers_and_data_are_told_apart(read, text, rows):
    assert read(text)[0].sizes["row"] == rows


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Breaths of mouse 3\n\nonset_s\n1.5\n2\n", None),
        ("Exported by,Rig 2\nonset_s,valve\n1.5,a\n2,b\n", None),
        ("onset,valve\n[ms],\n1500,a\n2000,b\n", None),
        ("Valve open (ms)\n1500\n2000\n", {"onset_s": "valve open (ms)"}),
        ("t\n1500\n2000\n", {"onset_ms": "t"}),
    ],
)
def test_onsets_arrive_in_seconds(read, text, columns):
    assert as_table(read(text, columns=columns)[0], ONSETS)["onset_s"].tolist() == [1.5, 2]


def test_a_plural_is_not_a_unit(read):
    with pytest.raises(od.OlfdataError, match="'Onsets' names no unit"):
        as_table(read("Onsets\n1500\n")[0], ONSETS)


def test_two_columns_of_one_name_are_pointed_out(read):
    with pytest.warns(od.OlfdataWarning, match="two columns 'onset_s'"):
        as_table(read("onset_s,onset_s\n1,2\n")[0], ONSETS)


def test_a_short_row_is_pointed_out(read):
    assert "line 3 is short" in read(WIDE.replace("2.5,", ""))[1]


def test_fractions_headed_as_percent_are_ambiguous(read):
    with pytest.raises(od.OlfdataError, match="headed % but all lie between 0 and 1"):
        read("Ratio (%),a\n0,1\n0.1,2\n1,3\n", kind="responses")


def test_one_stimulus_spelled_in_several_ways_stays_one(read):
    names = ["rosé oil", "rosé oil", "rose\u0301 oil", "rosé\u00a0oil", "Rosé Oil", "Ab", "aB"]
    table, warnings = read("stimulus,a\n" + "".join(f"{name},1\n" for name in names))
    assert table["stimulus"].values.tolist() == ["rosé oil"] * 5 + ["Ab", "aB"]
    assert "'Rosé Oil' was read as 'rosé oil'" in warnings
    mixed = "stimulus,a\nrosé,1\n".encode() + "rosé,2\n".encode("cp1252")
    assert read(mixed)[0]["stimulus"].values.tolist() == ["rosé"] * 2


def test_numbers_in_a_workbook_are_never_ambiguous_but_text_can_be(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x_um", "y_um"], [1.234, "1,234"], ["NA", "12,500"]]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(od.OlfdataError, match=r"'1,234'.*`decimal=`"):
        od.load(tmp_path / "book.xlsx")
    table = od.load(tmp_path / "book.xlsx", decimal=",")
    np.testing.assert_array_equal(table.to_dataarray(), [[1.234, np.nan], [1.234, 12.5]])


def test_the_index_that_pandas_writes_changes_nothing(read):
    edges = pd.DataFrame({"pre": [1, 2], "post": [5, 5], "weight": [3, 4]})
    spikes = pd.DataFrame({"neuron": ["6510.10", "6510.1", "6510.1"], "time_s": [0.1, 0.2, 0.3]})
    for frame in (edges, spikes):
        data, warnings = read(frame.to_csv())
        assert data.identical(read(frame.to_csv(index=False))[0])
        assert not warnings
    assert data.sizes["cell"] == 2


@pytest.mark.parametrize(
    ("ids", "read_as"),
    [
        (["7.0", "12.0"], [7, 12]),
        (["7.000e+00", "1.200e+01"], [7, 12]),
        (["6510.0", "6510.10"], ["6510.0", "6510.10"]),
    ],
)
def test_ids_written_as_floats_match_whole_ones(read, ids, read_as):
    assert read("\n".join(["cell", *ids]))[0]["cell"].values.tolist() == read_as


@pytest.mark.parametrize(
    "text",
    [
        '"a","b"\n"r1",1,2\n"r2",3,4\n',
        "a,b\nr1,1.0,2.0\nr2,3.0,4.0\n",
        '"10" "20"\n"1" 1 2\n"2" 3 4\n',
        "7 9\n7 1 2\n9 3 4\n",
    ],
)
def test_the_matrices_that_r_writes_have_row_names(read, text):
    data, warnings = read(text, dims="post,pre")
    assert data["weight"].values.tolist() == [[1, 2], [3, 4]]
    assert ("row names" in warnings) != text.startswith('"')


def test_a_bare_decimal_comma_is_not_taken_for_row_names(read):
    with pytest.raises(od.OlfdataError, match="3 cells under 2 columns"):
        read("cell,x_um\na,1,5\nb,2,5\n")


@pytest.mark.parametrize("delimiter", ", \t")
@pytest.mark.parametrize(
    ("text", "triangle"),
    [("9\n1,8\n2,3,7\n", np.tril), ("9,1,2\n8,3\n7\n", np.triu)],
    ids=["lower", "upper"],
)
def test_a_bare_triangle_keeps_its_diagonal(read, text, triangle, delimiter):
    data, warnings = read(text.replace(",", delimiter), dims="post,pre")
    whole = np.array([[9, 1, 2], [1, 8, 3], [2, 3, 7]])
    np.testing.assert_array_equal(data["weight"], np.where(triangle(whole), whole, np.nan))
    assert warnings


def test_short_rows_under_a_header_are_no_triangle(read):
    data = read("stimulus,c1,c2,c3\na,1,2,3\nb,4,5\nc,6\n", kind="responses")[0]
    np.testing.assert_array_equal(data["response"][2], [6, np.nan, np.nan])


def test_traces_that_are_all_called_mean_are_all_kept(read):
    data = read("Mean,Mean,Mean\n1,2,3\n4,5,7\n", dims="time,cell")[0]
    assert data["trace"].values[:, 1].tolist() == [4, 5, 7]


def test_a_named_upper_triangle_ends_in_the_last_column(read):
    weight = read(",a,b,c,d\na,1,2,3\nb,4,5\nc,6\n", dims="post,pre")[0]["weight"]
    assert (weight.sel(post="a", pre="b"), weight.sel(post="c", pre="d")) == (1, 6)
