import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata.tables.ratios import parse_ratios
from olfdata.tables.responses import as_responses, combine_animals, split_animals

VALUES = [[1.0, 2.0], [3.0, np.nan], [5.0, 6.0]]
STIMULI = ["rose", "rose", "mint"]
WIDE = pd.DataFrame({"Odor": STIMULI, "a": [1, 3, 5], "b": [2, None, 6]})
LONG = pd.DataFrame(
    {"cell": list("abaab"), "stimulus": ["rose"] * 3 + ["mint"] * 2, "response": [1, 2, 3, 5, 6]}
)
ARRAY = xr.DataArray(
    VALUES, {"stimulus": ("trial", STIMULI), "cell": ["a", "b"]}, ("trial", "cell")
)


@pytest.mark.parametrize(
    "data", [WIDE, WIDE.set_index("Odor"), LONG, LONG.assign(trial=[1, 1, 2, 1, 1]), ARRAY, ARRAY.T]
)
def test_every_form_gives_the_same_responses(data):
    xr.testing.assert_equal(as_responses(data)["response"], ARRAY)


def test_cells_in_rows_with_repeated_headers(tmp_path):
    (tmp_path / "r.csv").write_text(",rose,rose,mint\na,1,3,5\nb,2,,6\n")
    xr.testing.assert_equal(od.load(tmp_path / "r.csv", cells_in_rows=True)["response"], ARRAY)
    with pytest.raises(od.OlfdataError, match="could be stimuli or cells"):
        od.load(tmp_path / "r.csv", kind="responses")


def test_ratios_crossed_with_repeats_become_trials():
    values = np.arange(12).reshape(2, 3, 2)
    crossed = xr.DataArray(values, {"ratio": [0, 0.5, 1]}, ("trial", "ratio", "cell"))
    responses = as_responses(crossed)
    assert responses["ratio"].values.tolist() == [0, 0, 50, 50, 100, 100]
    assert responses["response"].values[2:4].tolist() == values[:, 1].tolist()
    xr.testing.assert_identical(as_responses(responses), responses)


def test_selecting_orders_and_excluding_drops():
    chosen = as_responses(WIDE, stimuli=["MINT", "rose"], exclude=["b"])
    assert chosen["response"].values.tolist() == [[5], [1], [3]]
    assert as_responses(ARRAY, exclude=["rose"])["response"].values.tolist() == [[5, 6]]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (WIDE, {"stimuli": ["rse"]}, "Did you mean 'rose'"),
        (WIDE, {"exclude": ["mnt"]}, "Did you mean 'mint'"),
        (WIDE, {"exclude": ["rose", "mint"]}, "no responses"),
        (WIDE.assign(c=[1, "ok", 2]), {}, "column 'c' holds 'ok'.*`exclude=`"),
        (LONG.assign(trial=1), {}, "row 3: cell 'a' has a second response"),
        (LONG.drop(columns="stimulus"), {}, "needs a column 'stimulus' or 'ratio'"),
        (ARRAY * np.inf, {}, "infinite"),
        (ARRAY.rename(cell="roi"), {}, "needs the dimensions 'trial', 'cell'"),
        (np.zeros(3), {}, "must be \\(trial, cell\\)"),
    ],
)
def test_bad_responses_are_refused(data, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        as_responses(data, **options)


def test_animals_share_no_cells():
    joined = combine_animals({"m2": ARRAY, "m1": ARRAY * 2})
    assert joined["cell"].values.tolist() == ["m2/a", "m2/b", "m1/a", "m1/b"]
    np.testing.assert_array_equal(split_animals(joined)["m1"]["response"], ARRAY * 2)


@pytest.mark.parametrize(
    "written",
    [
        [0, 70, 100],
        [0, 0.7, 1],
        ["0%", "70 %", "100%"],
        ["0:1", "70:30", "100:0"],
        ["0", "0,7", "1"],
        ["0", "70:30:00", "100/0"],
    ],
)
def test_ratios_however_written(written):
    assert parse_ratios(written).tolist() == [0, 70, 100]


@pytest.mark.parametrize(
    "written",
    [["0.7", "30%"], ["most"], ["1:2:3"], ["1/4"], ["21:20", "80:20"], ["1.708", "60:40"]],
)
def test_ambiguous_ratios_are_refused(written):
    with pytest.raises(od.OlfdataError, match="Write"):
        parse_ratios(written)


@pytest.mark.parametrize(
    "names", [["DA1", "DL5", "VM2", "V"], ["Or2a"] * 3 + ["Or7a"], [11, 12, 15, 19]]
)
@pytest.mark.parametrize("value", ["response", "peak"])
def test_a_long_table_whose_cells_have_an_unknown_heading_is_not_taken_for_one_cell(names, value):
    long = pd.DataFrame({"ORN": names * 3, "odor": np.repeat(list("abc"), 4)})
    with pytest.raises(od.OlfdataError, match="cell=ORN"):
        as_responses(long.assign(**{value: np.arange(12) / 7}))


def test_a_count_of_repeats_under_an_unknown_heading_is_no_cell():
    wide = pd.DataFrame({"odor": np.repeat(list("abc"), 4), "Wdh": [1, 2, 3, 4] * 3})
    with pytest.warns(od.OlfdataWarning, match="left out 1 column.*'Wdh'"):
        responses = as_responses(wide.assign(c1=np.arange(12) / 7, c2=np.arange(12) ** 2))
    assert responses.cell.values.tolist() == ["c1", "c2"]


def test_cells_of_several_animals_are_not_pooled_in_silence():
    rows = pd.DataFrame({"cell": list("wxyz"), "fly": [1, 1, 2, 2], "a": 0.5, "b": 0.1})
    with pytest.warns(od.OlfdataWarning, match="left out 1 column.*'fly'"):
        as_responses(rows, cells_in_rows=True)


def test_a_stimulus_with_only_0_and_1_among_thresholded_responses_is_kept():
    values = np.random.default_rng(0).normal(size=(20, 6)).clip(0, 1)
    rows = pd.DataFrame(values, columns=list("abcdef")).assign(g=np.arange(20) % 2)
    responses = as_responses(rows.assign(cell=range(20)), cells_in_rows=True)
    assert responses.stimulus.values.tolist() == list("abcdefg")


ONE_CELL = pd.DataFrame({"odor": np.repeat(list("abcd"), 4), "response": np.arange(16) / 7})


@pytest.mark.filterwarnings("ignore:.*left out 1 column")
@pytest.mark.parametrize(
    "other",
    [{"time_s": range(0, 320, 20)}, {"rig": "left"}, {"Unnamed: 0": range(16)}, {"glom": "DM2"}],
)
def test_what_cannot_name_cells_leaves_a_table_of_one_cell_readable(other):
    np.testing.assert_array_equal(
        as_responses(ONE_CELL.assign(**other)).response, ONE_CELL[["response"]]
    )


@pytest.mark.parametrize("other", [{"id": np.arange(16) // 2}, {"ORN": range(100, 116)}])
def test_numbers_that_may_name_cells_are_not_passed_over(other):
    with pytest.raises(od.OlfdataError, match="cell=NAME"):
        as_responses(ONE_CELL.assign(**other))


def test_a_glomerulus_beside_the_names_of_cells_only_describes_them():
    rows = pd.DataFrame({"glom": list("DDVV"), "roi": list("wxyz"), "a": 0.5, "b": 0.1})
    with pytest.warns(od.OlfdataWarning, match="left out 1 column.*'glom'"):
        assert as_responses(rows, cells_in_rows=True).cell.values.tolist() == list("wxyz")
    with pytest.raises(od.OlfdataError, match="cell=glom"):
        as_responses(rows.drop(columns="roi").assign(odor=list("stst")))


def test_dates_that_name_animals_keep_their_spelling():
    dated = as_responses(ONE_CELL.assign(animal=pd.Timestamp("2024-01-02")))
    assert set(dated.animal.values) == {"2024-01-02 00:00:00"}


def test_a_table_that_names_neither_axis_is_questioned_and_traces_are_suspected(tmp_path):
    path, noise = tmp_path / "bare.csv", np.random.default_rng(0).normal(size=(200, 40))
    np.savetxt(path, noise, delimiter=",")
    with pytest.warns(od.OlfdataWarning, match="200 rows were taken as stimuli"):
        np.testing.assert_allclose(as_responses(od.load(path))["response"], noise)
    with pytest.warns(od.OlfdataWarning, match="a stimulus is lost"):
        od.load(path, cells_in_rows=True)
    for axis, dims in enumerate(["time,cell", "cell,time"]):
        np.savetxt(path, noise.cumsum(axis), delimiter=",")
        with pytest.warns(od.OlfdataWarning, match=f"as frames are.*{dims} for traces"):
            as_responses(od.load(path))
