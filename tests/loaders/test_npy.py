import numpy as np
import pytest
import xarray as xr

import olfdata as od

pytestmark = pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")


VALUES = np.arange(24.0).reshape(2, 3, 4)


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.fixture
def path(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    return tmp_path / "a.npy"


@pytest.mark.parametrize(
    ("dims", "name", "order"),
    [
        ("cell,time,trial", "response", (2, 0, 1)),
        ("Trials, ROIs, frames", "response", (0, 1, 2)),
        ("y,x,time", "movie", (2, 0, 1)),
        ("time,channel,sweep", "signal", (2, 1, 0)),
    ],
)
def test_the_axes_decide_the_kind(path, load, dims, name, order):
    data = load(path, dims=dims, rate_hz=10)
    np.testing.assert_array_equal(data[name].squeeze(), VALUES.transpose(order))
    assert data.time[1] == 0.1


def test_repeats_of_stimuli_become_trials(path, load):
    data = load(path, dims="repeats,odours,cells")
    assert data.stimulus.values.tolist() == ["0", "0", "1", "1", "2", "2"]
    np.testing.assert_array_equal(data.response[3], VALUES[1, 1])


def test_a_movie_is_lazy_and_keeps_its_type(tmp_path, load):
    np.save(tmp_path / "m.npy", VALUES.astype(">i2"))
    data = load(tmp_path / "m.npy", dims="time,y,x", pixel_size_um=2)
    assert (data.movie.chunks is not None, data.movie.dtype, data.x_um[3]) == (True, np.int16, 6)
    assert "time" not in data.coords


def test_masks_become_an_roi_table(path, load):
    rois = load(path, dims="cell,y,x")
    assert [int(rois[name][-1]) for name in ("cell", "y_px", "x_px", "weight")] == [1, 2, 3, 23]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"\(2, 3, 4\).*dims="),
        ({"dims": "cell,time"}, "names 2 axes"),
        ({"dims": "cell,cell,time"}, "cannot be"),
        ({"dims": "trial,cell,time", "pixel_size_um": 1}, "does not apply"),
        ({"dims": "trial,cell,time", "rate_hz": 0}, "above 0"),
        ({"dims": "trial,cell,time", "times_s": [0, 1, 1, 2]}, "do not rise"),
        ({"dims": "trial,cell,time", "times_s": [0, 1]}, "2 values"),
        ({"dims": "trial,cell,time", "times_s": [0, 1, 2, 3], "rate_hz": 5}, "does not apply"),
        ({"dims": "trial,cell,time", "rate_hz": 5, "time_unit": "ms"}, "does not apply"),
        ({"dims": "trial,cell,time", "rate_hz": "5"}, "`rate_hz=` must be a number, not '5'"),
    ],
)
def test_what_is_unclear_is_refused(path, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        od.load(path, **options)


def test_further_arrays_label_the_main_one(tmp_path, load):
    path = tmp_path / "r.npz"
    np.savez(path, r=VALUES[0], p=VALUES[0] / 24, mix=[0, 0.5, 1], ids=[9, 8, 7, 6], note="text")
    with pytest.raises(od.OlfdataError, match=r"several arrays.*variable="):
        od.load(path, dims="trial,cell")
    data = load(path, dims="trial,cell", columns={"p_value": "p", "ratio": "mix", "cell": "ids"})
    assert data.ratio.values.tolist() == [0, 50, 100]
    assert (data.response.sel(cell=7)[1], data.p_value.sel(cell=7)[1]) == (6, 0.25)
    with pytest.raises(od.OlfdataError, match="Did you mean 'mix'"):
        od.load(path, dims="trial,cell", columns={"ratio": "mixx"})


def test_records_are_rows(tmp_path, load):
    np.save(
        tmp_path / "s.npy", np.array([(3, 20.0), (1, 10.0)], [("cell", int), ("time_ms", float)])
    )
    assert load(tmp_path / "s.npy").spike_time.values.tolist() == [0.01, 0.02]


def test_pickles_are_never_opened(tmp_path):
    trap = np.array([Tripwire(tmp_path / "ran")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", trap=trap, trace=np.ones(3))
    with pytest.raises(od.OlfdataError, match="pickled"):
        od.load(tmp_path / "a.npy", dims="time")
    with pytest.warns(od.OlfdataWarning, match="left out 'trap'"):
        assert od.load(tmp_path / "a.npz", dims="time").trace.shape == (1, 3)
    assert not (tmp_path / "ran").exists()


def test_a_truncated_file_is_refused(path):
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(od.OlfdataError, match="184 of its 192 bytes"):
        od.load(path, dims="time,y,x")


def test_real_spikes_in_parallel_arrays(shared, load):
    path = shared("data/wilson_sniff_mitral/pinene_data.npz")
    columns = {"time_ms": "spiketimes", "cell": "neuron_ids", "trial": "trials"}
    spikes = load(path, columns=columns, start_s=0, stop_s=0.5)
    assert dict(spikes.sizes) == {"spike": 12551, "cell": 30, "trial": 45}
    assert (spikes.spike_time.min(), spikes.spike_time.max()) == (0, 0.499)
    onsets = load(path, columns={"onset_ms": "sniff_onsets"}).onset_ms.values
    assert (len(onsets), round(onsets.min()), round(onsets.max())) == (45, 32, 324)


def test_a_mapped_array_keeps_the_unit_in_its_name(tmp_path):
    np.savez(tmp_path / "a.npz", dff=np.ones((3, 2)), t_ms=[0, 500], unit=[4, 4])
    traces = od.load(
        tmp_path / "a.npz", variable="dff", dims="cell,time", columns={"time_s": "t_ms"}
    )
    spikes = od.load(tmp_path / "a.npz", columns={"time_s": "t_ms", "cell": "unit"})
    assert traces.time.values.tolist() == spikes.spike_time.values.tolist() == [0, 0.5]


def test_a_file_of_times_keeps_the_unit_in_its_header(path, tmp_path):
    (tmp_path / "t.csv").write_text("Time (ms)\n0\n250\n500\n750\n")
    data = od.load(path, dims="trial,cell,time", times_s=tmp_path / "t.csv")
    assert (data.time[-1], data.rate_hz) == (0.75, 4)


def test_a_number_that_numpy_or_xarray_holds_is_a_number(path):
    for rate_hz in (np.float32(4), np.array(4), xr.DataArray(4.0)):
        assert od.load(path, dims="trial,cell,time", rate_hz=rate_hz).time[1] == 0.25


def test_zeros_that_pad_spike_times_are_no_spikes(tmp_path):
    np.save(tmp_path / "padded.npy", [[0, 2, 3], [1, 0, 0], [0, 0, 0]])
    with pytest.warns(od.OlfdataWarning, match="padding"):
        spikes = od.load(tmp_path / "padded.npy", dims="cell,spike", time_unit="s")
    assert (spikes.spike_time.values.tolist(), spikes.cell.size) == ([0, 1, 2, 3], 3)
    np.save(tmp_path / "full.npy", [[-1, 0], [0, 1]])
    full = od.load(tmp_path / "full.npy", dims="cell,spike", time_unit="s", start_s=-1)
    assert full.spike_time.values.tolist() == [-1, 0, 0, 1]


def test_arrays_of_equal_length_are_offered_as_columns(tmp_path):
    np.savez(tmp_path / "s.npz", t=[0.1, 0.2, 0.3], unit=[1, 1, 2])
    with pytest.raises(od.OlfdataError, match=r"several arrays.*`columns=`.*time_s=NAME"):
        od.load(tmp_path / "s.npz")
