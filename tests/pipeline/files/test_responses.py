import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata import synthetic
from olfdata.core.errors import collect_warnings
from olfdata.core.kinds import make, make_spikes, time_axis
from olfdata.pipeline.files.reader import Reader
from olfdata.pipeline.files.responses import load_responses
from olfdata.tables.schemas import as_frame

SPANS = {"baseline_s": (-2, 0), "window_s": (0, 1)}
FLAGS = ("--baseline", -2, 0, "--window", 0, 1)


@pytest.fixture
def stimuli(tmp_path):
    (tmp_path / "stimuli.csv").write_text("onset_s,odour\n3,a\n7,b\n")
    return tmp_path / "stimuli.csv"


def step_traces(**attrs):
    """Two cells that rest at 100, and rise to 150 for the first stimulus, under neuropil of 100."""
    values = np.full((2, 50), 170.0)
    values[:, 15:20] += 50
    variables = {"trace": (("cell", "time"), values, attrs)}
    variables["neuropil"] = (("cell", "time"), np.full((2, 50), 100.0))
    return make("traces", variables, {"time": time_axis(50, 5), "is_cell": ("cell", [False, True])})


def write_units(folder, quality):
    times, labels = [1.5, 3.1, 3.2, 3.3, 7.5], {"quality": ("cell", quality)}
    synthetic.write_phy(make_spikes(times, [5, 5, 5, 6, 6], coords=labels), folder)
    return folder


def test_raw_traces_are_corrected_and_the_steps_recorded(tmp_path, stimuli):
    synthetic.write_suite2p(step_traces(), tmp_path / "suite2p")

    def load(**options):
        return load_responses(
            tmp_path / "suite2p", Reader(), stimulus_table=stimuli, **SPANS, **options
        )

    responses = load()
    assert responses.cell.values.tolist() == [1]
    np.testing.assert_allclose(responses.response[:, 0], [0.5, 0])
    for step in ("(1 of 2) were left out", "weighted by 0.7", "ΔF/F", "from 0 to 1 s"):
        assert step in responses.preparation
    np.testing.assert_allclose(load(neuropil=0, all_cells=True).response[0], [50 / 170] * 2)
    assert load(dff=False).response[0, 0] == 50


def test_traces_of_unknown_nature_are_not_converted_silently(tmp_path, stimuli):
    od.save(step_traces().drop_vars("neuropil"), tmp_path / "traces.nc")
    with pytest.warns(od.OlfdataWarning, match="give `dff=`"):
        responses = load_responses(
            tmp_path / "traces.nc", Reader(), stimulus_table=stimuli, **SPANS
        )
    assert responses.response[0, 0] == 50


def test_animals_share_a_table_or_have_their_own_rows(tmp_path, stimuli):
    paths = [
        write_units(tmp_path / "m1" / "phy", ["good", "noise"]),
        write_units(tmp_path / "m2" / "phy", ["good", "good"]),
    ]
    responses = load_responses(paths, Reader(), stimulus_table=stimuli, **SPANS)
    assert responses.cell.values.tolist() == ["m1/5", "m2/5", "m2/6"]
    np.testing.assert_array_equal(
        responses.response[[0, 2]], [[1.5, np.nan, np.nan], [np.nan, 1.5, 1]]
    )
    assert "(1 of 2) were left out in m1." in responses.preparation
    assert responses.window_duration_s == 1

    stimuli.write_text("onset_s,odour,animal\n3,a,x\n7,b,y\n")
    own = load_responses(paths, Reader(), stimulus_table=stimuli, animals=["y", "x"], **SPANS)
    assert (own.animal.values.tolist(), own.stimulus.values.tolist()) == (["y", "x"], ["b", "a"])
    in_study = load_responses(paths[0], Reader(animal="y"), stimulus_table=stimuli, **SPANS)
    assert in_study.stimulus.values.tolist() == ["b"]
    only_a = Reader({"where": {"odour": "a"}})  # which leaves x's rows alone
    with pytest.raises(od.OlfdataError, match="no rows for 'y'"):
        load_responses(paths, only_a, stimulus_table=stimuli, animals=["y", "x"], **SPANS)
    with pytest.raises(od.OlfdataError, match="several animals, but has no rows for 'm1'"):
        load_responses(paths, Reader(), stimulus_table=stimuli, **SPANS)


def test_tables_pass_through_with_their_exclusions(tmp_path):
    (tmp_path / "one.csv").write_text("stimulus,notes,c1,c2\na,fine,1,2\nb,odd,3,4\n")
    (tmp_path / "two.csv").write_text("stimulus,c1\na,5\nb,6\n")
    paths = [tmp_path / "one.csv", tmp_path / "two.csv"]
    responses = load_responses(paths, Reader(), exclude=["notes", "b"], animals=["m", "m"])
    assert responses.cell.values.tolist() == ["m.1/c1", "m.1/c2", "m.2/c1"]
    assert responses.animal.values.tolist() == ["m", "m"]
    assert np.nansum(responses.response) == 8
    with pytest.raises(od.OlfdataError, match="is for traces or spikes"):
        load_responses(paths[1], Reader(), **SPANS)
    with pytest.raises(od.OlfdataError, match="given twice"):
        load_responses([paths[1]] * 2, Reader())


def test_trials_are_aligned_by_their_own_onsets_and_only_once(tmp_path, stimuli):
    values = np.zeros((2, 1, 10))
    values[0, 0, 3], values[1, 0, 7] = 1, 2
    coords = {
        "time": time_axis(10, 1),
        "onset_s": ("trial", [3.0, 7]),
        "stimulus": ("trial", ["x", "y"]),
    }
    trials = make("responses", {"response": (("trial", "cell", "time"), values)}, coords)
    od.save(trials, tmp_path / "cut.nc")
    assert load_responses(tmp_path / "cut.nc", Reader(), **SPANS).response[
        :, 0
    ].values.tolist() == [1, 2]
    od.save(od.signals.align(trials, window_s=(-2, 2)), tmp_path / "aligned.nc")
    with pytest.warns(od.OlfdataWarning, match="only the labels"):
        responses = load_responses(
            tmp_path / "aligned.nc", Reader(), stimulus_table=stimuli, **SPANS
        )
    assert responses.response[:, 0].values.tolist() == [1, 2]
    assert responses.stimulus.values.tolist() == ["a", "b"]


def test_current_clamp_sweeps_become_firing_rates(shared, tmp_path):
    pd.DataFrame({"stimulus": np.arange(-100, 301, 25)}).to_csv(tmp_path / "steps.csv", index=False)
    path = shared("formats/abf2-pyabf/171116sh_0018.abf")
    responses = load_responses(
        path, Reader(), stimulus_table=tmp_path / "steps.csv", window_s=(0, 3)
    )
    assert responses["count"].sum() == 117


def test_a_recording_without_its_options_names_the_flags(cli, tmp_path, stimuli):
    phy = write_units(tmp_path / "phy", ["mua", "noise"])
    assert "--stimuli, --baseline and --window" in cli("sparseness", phy).err
    assert "--all-cells" in cli("sparseness", phy, "--stimuli", stimuli, *FLAGS).err
    assert "continuous recording" in cli("sparseness", phy, "--all-cells", *FLAGS).err


def test_drift_and_bleaching_do_not_pass_for_responses(cli, tmp_path):
    labels = {"stimulus": ("trial", np.repeat(list("abcdefgh"), 8))}
    silent = xr.DataArray(np.zeros((64, 100)), labels, ("trial", "cell"))
    session = synthetic.simulate_session(silent, interval_s=8, drift=0.3, step_s=1, seed=1).data
    spikes = synthetic.simulate_spikes(session["rates"], seed=2).data["spikes"]
    options = {"rate_hz": 5, "noise_s": 0.5, "drift": 0.05, "bleach_s": 3000, "seed": 3}
    traces = synthetic.simulate_calcium(spikes, **options).data["traces"]
    synthetic.write_suite2p(traces, tmp_path / "suite2p")
    synthetic.write_phy(spikes, tmp_path / "phy")
    as_frame(session["stimuli"], "stimuli").to_csv(tmp_path / "stimuli.csv", index=False)
    for name in ("suite2p", "phy"):
        files = (tmp_path / name, "--stimuli", tmp_path / "stimuli.csv")
        result = cli("sparseness", *files, *FLAGS, "--seed", 0, "--json").json
        assert result["fraction_responding"] == pytest.approx(0, abs=0.015)
        assert "aligned to stimulus onset" in result["attrs"]["preparation"]


def test_p_values_that_only_one_animal_has_are_not_dropped_in_silence(tmp_path):
    (tmp_path / "a.csv").write_text("cell,odour,response,p_value\n1,x,2,0.001\n")
    (tmp_path / "b.csv").write_text("cell,odour,response\n1,x,2\n")
    with pytest.warns(od.OlfdataWarning, match="Only some of the recordings have 'p_value'"):
        load_responses([tmp_path / "a.csv", tmp_path / "b.csv"], Reader())


def test_spans_on_the_trials_clock_are_pointed_out(tmp_path, stimuli):
    synthetic.write_suite2p(step_traces(), tmp_path / "suite2p")
    late = {"baseline_s": (0, 1), "window_s": (1, 2)}
    for path in (tmp_path / "suite2p", write_units(tmp_path / "phy", ["good", "good"])):
        with pytest.warns(od.OlfdataWarning, match="past the stimulus's onset"):
            load_responses(path, Reader(), stimulus_table=stimuli, **late)


def test_a_table_of_trials_with_their_own_clocks_is_refused_for_a_continuous_recording(tmp_path):
    synthetic.write_suite2p(step_traces(), tmp_path / "suite2p")
    (table := tmp_path / "trials.csv").write_text("onset_s,odour\n3,a\n3,b\n3,a\n")
    with pytest.raises(od.OlfdataError, match=r"same onset.*give their folder"):
        load_responses(tmp_path / "suite2p", Reader(), stimulus_table=table, **SPANS)


def test_p_values_do_not_pass_for_responses(tmp_path):
    np.savez(tmp_path / "a.npz", **{n: np.full((3, 2), 0.4) for n in ("P", "p_val", "resp_values")})
    with collect_warnings(mute=True) as messages:
        load_responses(f"{tmp_path}/a.npz::resp_values", Reader({"dims": "stimulus,cell"}))
    assert not messages
    for name, options in (("a.npz::P", {}), ("a.npz::p_val", {}), ("a.npz", {"variable": "P"})):
        with pytest.warns(od.OlfdataWarning, match="p-values"):
            load_responses(tmp_path / name, Reader({"dims": "stimulus,cell", **options}))


def test_onsets_in_minutes_are_refused_until_their_column_says_so(tmp_path):
    onsets_s, table = 20 + 15 * np.arange(6), tmp_path / "onsets.csv"
    od.save(make_spikes(onsets_s + 0.5, [0] * 6, start_s=0, stop_s=100), tmp_path / "spikes.nc")
    pd.DataFrame({"onset_s": onsets_s / 60, "stimulus": "a"}).to_csv(table, index=False)
    with pytest.raises(od.OlfdataError, match="onset_min"):
        load_responses(tmp_path / "spikes.nc", Reader(), stimulus_table=table, **SPANS)
    table.write_text(table.read_text().replace("onset_s", "onset_min"))
    found = load_responses(tmp_path / "spikes.nc", Reader(), stimulus_table=table, **SPANS)
    np.testing.assert_allclose(found["response"], 1)


def test_a_share_of_neuropil_out_of_range_is_refused_by_its_own_name(tmp_path, stimuli):
    od.save(step_traces(signal="raw"), tmp_path / "a.nc")
    with pytest.raises(od.OlfdataError, match=r"neuropil.* at most 2"):
        load_responses(tmp_path / "a.nc", Reader(), stimulus_table=stimuli, neuropil=70, **SPANS)


def test_a_bare_table_of_traces_takes_concentrations_and_conditions_from_its_log(tmp_path):
    traces = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["ROI0", "ROI1"])
    traces.set_index(np.arange(100) / 5).to_csv(tmp_path / "traces.csv", index_label="time_s")
    log = {"onset_s": [3, 7, 11, 15], "odour": "a", "conc": [1, 10] * 2, "drug": list("xxyy")}
    pd.DataFrame(log).to_csv(path := tmp_path / "log.csv", index=False)
    with pytest.warns(od.OlfdataWarning, match="differ in 'drug'"):
        responses = load_responses(tmp_path / "traces.csv", Reader(), stimulus_table=path, **SPANS)
    assert responses["concentration"].values.tolist() == log["conc"]
    expected = traces[15:20].mean() - traces[5:15].mean()
    np.testing.assert_allclose(responses["response"][0], expected, rtol=1e-5)


def test_labels_bring_their_concentrations(tmp_path, stimuli):
    od.save(step_traces(signal="dff").drop_vars("neuropil"), tmp_path / "traces.nc")
    (tmp_path / "labels.csv").write_text("odour,ppm\nrose,1\nrose,10\n")
    timing = {"stimulus_table": stimuli, "labels": tmp_path / "labels.csv"}
    responses = load_responses(tmp_path / "traces.nc", Reader(), **timing, **SPANS)
    assert responses["concentration"].values.tolist() == [1, 10]


def test_cells_that_a_file_rejects_under_the_sorters_names_are_left_out(tmp_path, stimuli):
    from scipy.io import savemat

    noise = np.random.default_rng(0).normal(size=(3, 50))
    savemat(tmp_path / "own.mat", {"dff": noise, "iscell": [[1, 0.9], [0, 0.1], [1, 0.8]]})
    (tmp_path / "units.csv").write_text("cell,time_s,group\n0,0.5,good\n1,3.5,noise\n2,9,good\n")
    for file, options in (("own.mat::dff", {"dims": "cell,time", "rate_hz": 5}), ("units.csv", {})):
        responses = load_responses(
            tmp_path / file, Reader(options), stimulus_table=stimuli, **SPANS
        )
        assert responses["cell"].values.tolist() == [0, 2]
