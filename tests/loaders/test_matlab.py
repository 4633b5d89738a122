import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import olfdata as od
from olfdata.loaders.matlab.variables import _import_matio

pytestmark = pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")


MATRIX = np.arange(6.0).reshape(2, 3)
MOVIE = np.arange(60 * 70 * 80, dtype=np.float32).reshape(60, 70, 80)


def cells(*items):
    array = np.empty((1, len(items)), object)
    for position, item in enumerate(items):
        array[0, position] = item
    return array


CONTENT = {
    "one": np.arange(12.0).reshape(1, 3, 4),
    "s": {
        "dff": MATRIX,
        "movie": MOVIE,
        "trials": cells(MATRIX, MATRIX + 10),
        "units": cells(np.array([[1.0, 3.0]]), np.empty((0, 0)), np.array([[2.0]])),
        "names": cells("oil", "pinene"),
        "grid": cells(*(MATRIX + k for k in range(6))).reshape(2, 3),
    },
}


def write_hdf5(group, name, value):
    """Store a value as MATLAB 7.3 does: axes reversed, text as codes, cells as references."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, member in value.items():
            write_hdf5(item, field, member)
    elif isinstance(value, str):
        item, kind = (
            group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")),
            "char",
        )
    elif value.dtype == object:
        pool = group.file.require_group("#refs#")
        references = [[write_hdf5(pool, str(len(pool)), m).ref for m in row] for row in value.T]
        item, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
    else:
        item = group.create_dataset(name, data=value.T if value.size else np.zeros(2, "u8"))
        kind = "single" if value.dtype == np.float32 else "double"
        if not value.size:
            item.attrs["MATLAB_empty"] = 1
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


@pytest.fixture(params=["5", "7", "7.3"])
def path(request, tmp_path):
    path = tmp_path / "data.mat"
    if request.param != "7.3":
        scipy.io.savemat(path, CONTENT, do_compression=request.param == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in CONTENT.items():
            write_hdf5(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return path


def test_axes_are_matlabs_in_every_version(path, load):
    np.testing.assert_array_equal(load(path, variable="s.dff", dims="cell,time").trace, MATRIX)
    assert od.load(path, variable="one", dims="cell,time,trial").response.shape == (4, 1, 3)
    movie = od.load(path, variable="movie", dims="y,x,time").movie
    assert movie.chunks is not None
    np.testing.assert_array_equal(movie[-1, 0, 0], MOVIE[:, :, -1])


def test_cells_are_reached_singly_or_stacked(path, load):
    for name in ("s/trials/1", "s.trials[1]", "s.trials{2}"):
        assert od.load(path, variable=name, dims="cell,time").trace[0, 0] == 10
    data = load(path, variable="s.trials", dims="trial,cell,time", columns={"stimulus": "s.names"})
    assert data.stimulus.values.tolist() == ["oil", "pinene"]
    np.testing.assert_array_equal(data.response[1], MATRIX + 10)


def test_a_matrix_of_cells_keeps_its_rows_and_columns(path):
    data = od.load(path, variable="grid", dims="stimulus,trial,cell,time")
    assert data.response[:, 0, 0].values.tolist() == list(range(6))
    assert data.stimulus.values.tolist() == ["0"] * 3 + ["1"] * 3


def test_an_array_of_structs_is_read_by_field(tmp_path):
    structs = np.zeros((1, 2), [("trace", object), ("name", object)])
    structs[0] = [(MATRIX[0], "a"), (MATRIX[1], "b")]
    scipy.io.savemat(tmp_path / "a.mat", {"rois": structs})
    data = od.load(tmp_path / "a.mat", dims="cell,time", columns={"cell": "rois.name"})
    assert data.trace.sel(cell="b").values.tolist() == [3, 4, 5]
    assert od.load(tmp_path / "a.mat", variable="rois(2).trace", dims="time").trace[0, 0] == 3


@pytest.mark.parametrize("path", ["7.3"], indirect=True)
def test_the_handles_of_an_object_are_not_taken_for_data(path):
    with h5py.File(path, "r+") as file:
        file["t"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")
        file["t"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    warned = pytest.warns(od.OlfdataWarning, match="table2array")
    with warned, pytest.raises(od.OlfdataError, match="no arrays"):
        od.load(path, variable="t", dims="time")


def test_a_cell_array_of_spike_times_keeps_silent_units(path, load):
    spikes = load(path, variable="units", dims="cell,spike", time_unit="s")
    assert (spikes.spike_cell.values.tolist(), spikes.cell.size) == ([0, 2, 0], 3)


def test_several_arrays_are_listed(path):
    with pytest.raises(od.OlfdataError, match=r"'s/dff' \(2 × 3, float64\).*variable="):
        od.load(path)


def test_trials_of_unequal_length_end_in_nan(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"trials": cells(MATRIX, MATRIX[:, :2])})
    with pytest.warns(od.OlfdataWarning, match="NaN"):
        data = od.load(tmp_path / "a.mat", dims="trial,cell,time")
    np.testing.assert_array_equal(data.response[1], [[0, 1, np.nan], [3, 4, np.nan]])


def test_a_sparse_matrix_is_connectivity(tmp_path, load):
    scipy.io.savemat(tmp_path / "a.mat", {"w": scipy.sparse.csc_array(MATRIX), "gain": 2.0})
    np.testing.assert_array_equal(load(tmp_path / "a.mat", dims="pre,post").weight, MATRIX.T)


def test_a_damaged_file_is_named(path):
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(od.OlfdataError, match=r"data\.mat could not be read"):
        od.load(path, variable="s.dff", dims="cell,time")


def test_real_trace_with_uneven_times_in_another_file(shared, load):
    folder = shared("formats/mat-v7-caimdecoding")
    with pytest.warns(od.OlfdataWarning, match="0.001 to 0.479 s"):
        data = load(folder / "ca_trace.mat", dims="time", times_s=folder / "ca_time.mat")
    trace = data.trace.values
    assert trace.shape == (1, 26771)
    assert [trace.mean(), trace.min(), trace.max()] == pytest.approx(
        [0.02633228, -0.133824, 1.921037], abs=1e-6
    )
    assert [data.time.values[-1], np.median(np.diff(data.time))] == pytest.approx([900.006, 0.033])


def test_real_struct_of_cells(shared, load):
    path = shared("formats/mat-v7-cnmf/cNMFdata.mat")
    response = load(path, variable="dat.F_df", dims="trial,cell,time").response
    assert response.shape == (3, 5, 288)
    assert response[:, 0].mean("time").values == pytest.approx(
        [0.124764, 0.096254, 0.086519], abs=1e-6
    )
    footprints = od.load(path, variable="A", kind="table").to_dataframe()
    assert (footprints.shape, footprints.sum().sum()) == ((27456, 5), pytest.approx(9956.752137))
    assert od.load(path, variable="Coor{1}", dims="column,row").sizes["row"] == 38


def test_real_version_7_3(shared, load):
    [path] = shared("formats/mat-v73-extract").glob("*.mat")
    trace = load(path, variable="traces", dims="cell,time").trace
    assert (trace.shape, trace.dtype, "time" in trace.coords) == ((55, 750), np.float32, False)
    assert [trace.values[0].mean(), trace.values.mean(), trace.values.max()] == pytest.approx(
        [0.03461306, 0.00557456, 0.525307], rel=1e-5
    )
    first = od.load(path, variable="filters", dims="y,x,cell").to_dataframe().query("cell == 0")
    assert first.weight.sum() == pytest.approx(172.886233)
    assert first.loc[first.weight.idxmax(), ["y_px", "x_px"]].tolist() == [173, 78]


def test_real_trials_with_gaps_and_their_synapses(shared):
    folder = shared("data/kuan2024_ppc_ei")
    data = od.load(
        folder / "Act_combined_GB.mat",
        variable="Act_combined_GB",
        dims="cell,time,trial",
        columns={"stimulus": "Cue_combined_GB"},
    )
    assert data.response.shape == (572, 143, 76)
    assert data.response.isnull().mean() == pytest.approx(0.42, abs=0.005)
    assert set(data.stimulus.values) == {"2", "3", "4", ""}
    wiring = od.load(folder / "connections.mat", columns={"pre": "source_EI", "post": "target_EI"})
    assert wiring.weight.sum() == 113


def test_real_odour_responses(shared, load):
    folder = shared("data/chae2019_glom_mitral")
    mitral = load(
        folder / "MT_cell/tufted_cells/th_field_of_view_3.mat",
        variable="R",
        dims="odour,cell",
        columns={"p_value": "P"},
    )
    assert mitral.response.shape == mitral.p_value.shape == (55, 45)
    glomeruli = [
        od.load(p, dims="odour,cell").response for p in folder.rglob("*_ROI_responses.mat")
    ]
    assert {len(g) for g in glomeruli} == {57}
    assert (min(g.shape[1] for g in glomeruli), max(g.shape[1] for g in glomeruli)) == (65, 116)


def structs(*items):
    array = np.empty((1, len(items)), [(field, object) for field in items[0]])
    array[0] = [tuple(item.values()) for item in items]
    return array


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_tables_and_strings_are_read(tmp_path, cli, version):
    frame = pd.DataFrame(
        {
            "d": np.float32([10, 20, 30]),
            "odour": pd.Categorical(["oil", "rose", "oil"]),
            "onset": pd.to_timedelta([1500, 2500, 4000], "ms"),
        }
    )
    names = np.array([["α", "b"]], np.dtypes.StringDType())
    _import_matio()
    import matio

    matio.save_to_mat(tmp_path / "a.mat", {"t": frame, "names": names, "dff": MATRIX}, version)
    table = od.load(tmp_path / "a.mat", variable="t", columns={"distance_um": "d"})
    assert table.to_dataframe().values.tolist() == [
        [10, "oil", 1.5],
        [20, "rose", 2.5],
        [30, "oil", 4],
    ]
    assert list(table) == ["distance_um", "odour", "onset_s"]
    traces = od.load(
        tmp_path / "a.mat", variable="dff", dims="cell,time", columns={"cell": "names"}
    )
    assert traces.cell.values.tolist() == ["α", "b"]
    chosen = ("--column", "x_um=d", "--where", "odour=oil", "--where", "d>10")
    assert cli("info", tmp_path / "a.mat", *chosen, "--json").json["sizes"] == {"row": 1}


def test_a_struct_of_columns_or_of_rows_is_a_table(tmp_path):
    rows = structs({"onset_s": 1.0, "odour": "oil"}, {"onset_s": 9.0, "odour": "rose"})
    columns = {"onset_s": [1.0, 9.0], "odour": cells("oil", "rose"), "rate": 30.0}
    scipy.io.savemat(tmp_path / "a.mat", {"rows": rows, "columns": columns})
    for name in ("rows", "columns"):
        table = od.load(tmp_path / "a.mat", variable=name).to_dataframe()
        assert table.to_dict("list") == {"odour": ["oil", "rose"], "onset_s": [1, 9]}


def test_spikes_by_unit_and_trial(tmp_path, load):
    trains = cells(np.array([[1.0, 3]]), np.empty((0, 0)), np.array([[2.0], [4]]), 5.0).reshape(
        2, 2
    )
    scipy.io.savemat(tmp_path / "a.mat", {"spikes": trains, "odours": cells("oil", "rose")})
    options = {"dims": "cell,trial,spike", "time_unit": "s", "columns": {"stimulus": "odours"}}
    for name in ("spikes", "spikes{:,:}"):
        spikes = load(tmp_path / "a.mat", variable=name, **options)
        found = zip(spikes.spike_cell, spikes.spike_trial, spikes.spike_time, strict=True)
        assert list(found) == [(0, 0, 1), (1, 0, 2), (0, 0, 3), (1, 0, 4), (1, 1, 5)]
        assert (spikes.stimulus.values.tolist(), "observed" in spikes) == (["oil", "rose"], False)


@pytest.fixture
def nested(tmp_path):
    """Two mice. Unit k fires k spikes in the second of three bins, to the first odour alone."""

    def unit(k, good, names):
        raster = scipy.sparse.csc_array([[0.0, k, 0], [0, k, 0]])
        odours = [{"raster": raster * (n == "rose"), "name": n} for n in names]
        return {"good": good, "odor": structs(*odours)}

    first, second = ["rose", "oil"], ["oil", "rose"]
    mice = [
        [structs(unit(1, 1, first), unit(2, 0, first)), np.empty((0, 0))],
        [structs(unit(3, 1, second)), structs(unit(4, 1, second))],
    ]
    shanks = [{"shank": structs(*({"cell": units} for units in mouse))} for mouse in mice]
    scipy.io.savemat(tmp_path / "a.mat", {"mouse": structs(*shanks)})
    return tmp_path / "a.mat"


@pytest.mark.parametrize("name", ["mouse(*).shank(*).cell(*).odor(*).raster", "raster"])
def test_nested_rasters_keep_each_animals_cells_and_trials(nested, load, name):
    options = {"bin_s": 0.5, "start_s": -0.5, "columns": {"stimulus": "name"}}
    spikes = load(nested, variable=name, dims="animal,shank,cell,odour,trial,time", **options)
    assert spikes.cell.values.tolist() == ["0/0/0", "0/0/1", "1/0/0", "1/1/0"]
    assert (spikes.good.values.tolist(), spikes.stop_s) == ([1, 0, 1, 1], 1)
    rates = od.signals.align(spikes, window_s=(0, 0.5), bin_s=0.5).response[..., 0]
    assert rates.animal.values.tolist() == ["0"] * 4 + ["1"] * 4
    to_rose = rates[rates.stimulus == "rose"][::2] / 2
    np.testing.assert_array_equal(to_rose, [[1, 2, np.nan, np.nan], [np.nan, np.nan, 3, 4]])
    assert rates[rates.stimulus == "oil"].sum() == 0


def test_info_folds_nested_structs_and_its_command_works(nested, cli):
    record = cli("info", nested, "--json").json
    assert len(record["other_parts"]) == 3
    command = shlex.split(record["command"])[1:]
    assert cli(*command, "--json").json["sizes"] == {"spike": 20, "cell": 4, "trial": 8}
    assert cli(*command, "--where", "good=1", "--json").json["sizes"]["spike"] == 16
    sizes = cli(*command, "--where", "animal=1", "--json").json["sizes"]
    assert sizes == {"spike": 14, "cell": 2, "trial": 4}
    assert "Did you mean 'good'" in cli(*command, "--where", "god=1").err


def test_one_struct_is_an_array_of_one(nested):
    options = {"dims": "cell,odour,trial,time", "bin_s": 1}
    spikes = od.load(nested, variable="mouse(2).shank(1).cell(*).odor.raster", **options)
    assert dict(spikes.sizes) == {"spike": 6, "cell": 1, "trial": 4}
    by_field = od.load(nested, variable="mouse/shank/1/cell/1/odor/0/raster/1", dims="cell,time")
    assert by_field.trace.sum() == 8


def test_fields_named_by_stimulus_are_reached_by_a_wildcard(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"d": {"rose": {"r": MATRIX}, "oil": {"r": -MATRIX}}})
    data = od.load(tmp_path / "a.mat", variable="d.*.r", dims="stimulus,trial,cell")
    assert data.stimulus.values.tolist() == ["oil", "oil", "rose", "rose"]
    np.testing.assert_array_equal(data.response, [*-MATRIX, *MATRIX])


def test_a_field_does_not_clash_with_what_analyses_make(tmp_path):
    rois = structs(*({"trace": row, "baseline": 9.0, "snr": row[1]} for row in MATRIX))
    scipy.io.savemat(tmp_path / "a.mat", {"rois": rois})
    traces = od.load(tmp_path / "a.mat", variable="trace", dims="cell,time")
    assert (traces.snr.values.tolist(), "baseline" in traces) == ([1, 4], False)


def test_rates_are_no_raster(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"r": MATRIX / 2})
    with pytest.raises(od.OlfdataError, match=r"holds 0\.5, which is no count"):
        od.load(tmp_path / "a.mat", dims="cell,time", bin_s=0.01)


def test_real_objects_hide_nothing(shared):
    folder = shared("cases/matlab-v7-objects")
    traces = od.load(folder / "dff_and_strings.mat", variable="dff", dims="cell,time")
    np.testing.assert_array_equal(traces.trace, np.arange(12).reshape(3, 4))
    size = od.load(folder / "scanbox_info.mat", variable="sz", dims="row")
    assert size["1"].values.tolist() == [512, 796]
    with pytest.warns(od.OlfdataWarning, match="objects"), pytest.raises(od.OlfdataError):
        od.load(folder / "scanbox_info.mat")


def test_real_table_gives_the_published_mean(shared):
    table = od.load(shared("data/oldenburg2024_holography"), variable="cellTable").to_dataframe()
    assert table.query("offTarget == 0 and cellDist < 30").dff.mean() == pytest.approx(0.044, 0.01)
