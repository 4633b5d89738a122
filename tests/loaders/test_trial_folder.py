import numpy as np
import pytest

import olfdata as od

pytestmark = pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")


@pytest.fixture
def folder(tmp_path):
    for trial in range(1, 12):
        np.savetxt(
            tmp_path / f"trial{trial}.csv", trial + np.arange(12).reshape(3, 4) / 16, delimiter=","
        )
    return tmp_path


def write_labels(folder, onsets):
    rows = "".join(f"odour {k % 2},{onset},0.5\n" for k, onset in enumerate(onsets))
    (folder / "labels.csv").write_text(f"Odor,onset_s,frame_period_s\n{rows}")


def test_trials_follow_their_numbers_and_axes_are_not_guessed(folder, load):
    with pytest.raises(od.OlfdataError, match="dims="):
        od.load(folder)
    data = load(folder, dims="cell,time")
    assert data.response[:, 1, 2].values.tolist() == [k + 6 / 16 for k in range(1, 12)]
    assert "time" not in data.coords
    assert od.load(folder, dims="time,cell").response.shape == (11, 4, 3)


def test_labels_timing_and_p_values_are_joined(folder, load):
    write_labels(folder, [1] * 11)
    p_values = np.linspace(0.01, 0.9, 33).reshape(3, 11)
    np.savetxt(folder / "p_values.csv", p_values, delimiter=",")
    data = load(folder)
    assert data.time.values.tolist() == [-1, -0.5, 0, 0.5]
    assert data.stimulus.values[:2].tolist() == ["odour 0", "odour 1"]
    np.testing.assert_allclose(data.p_value, p_values.T)


def test_onsets_that_differ_are_kept_for_each_trial(folder):
    write_labels(folder, range(11))
    data = od.load(folder, dims="cell,time")
    assert (data.time[0], data.onset_s[4]) == (0, 4)


def test_trials_whose_onsets_differ_are_not_measured_as_if_aligned(folder):
    write_labels(folder, np.resize([0.5, 1], 11))
    data = od.load(folder, dims="cell,time")
    with pytest.warns(od.OlfdataWarning, match="begin at different times"):
        od.signals.amplitudes(data, baseline_s=None, window_s=(0, 0.5))
    aligned = od.signals.align(data, window_s=(0, 0.5))
    found = od.signals.amplitudes(aligned, baseline_s=None, window_s=(0, 0.5))
    assert found.response[:2, 0].values.tolist() == [1 + 1 / 16, 2 + 2 / 16]


def test_a_missing_trial_never_shifts_the_labels(folder):
    write_labels(folder, [1] * 11)
    (folder / "trial4.csv").unlink()
    gap = pytest.warns(od.OlfdataWarning, match="gaps, the first at 4")
    with gap, pytest.raises(od.OlfdataError, match="11 trials, but there are 10 files"):
        od.load(folder, dims="cell,time")
    (folder / "labels.csv").write_text(
        "trial,stimulus\n" + "".join(f"{k},s{k}\n" for k in range(11, 0, -1))
    )
    with pytest.warns(od.OlfdataWarning, match="gaps"):
        assert od.load(folder, dims="cell,time").stimulus.sel(trial=5) == "s5"


def test_shuffled_labels_under_other_numbers_are_refused(folder):
    rows = "".join(f"{k},s{k}\n" for k in range(10, -1, -1))
    (folder / "labels.csv").write_text(f"trial,stimulus\n{rows}")
    with pytest.raises(od.OlfdataError, match=r"out of order.*\(1 to 11\)"):
        od.load(folder, dims="cell,time")


def test_what_the_tables_leave_open_can_be_settled(tmp_path):
    for trial in (1, 2):
        (tmp_path / f"trial{trial}.csv").write_text(f"time;a\n0;{trial},250\n500;3,125\n")
    data = od.load(tmp_path, decimal=",", time_unit="ms")
    assert data.response[:, 0].values.tolist() == [[1.25, 3.125], [2.25, 3.125]]
    assert data.time.values.tolist() == [0, 0.5]


def test_short_trials_end_in_nan_and_missing_cells_are_refused(folder):
    np.savetxt(folder / "trial2.csv", np.full((3, 2), 0.5), delimiter=",")
    assert od.load(folder, dims="cell,time").response[1].isnull().sum() == 6
    np.savetxt(folder / "trial2.csv", np.full((2, 4), 0.5), delimiter=",")
    with pytest.raises(od.OlfdataError, match=r"trial2\.csv differs"):
        od.load(folder, dims="cell,time")


def test_one_of_several_series_is_chosen(folder):
    for trial in (1, 2):
        np.save(folder / f"raw_{trial}.npy", np.ones((2, 5)))
    with pytest.raises(od.OlfdataError, match="variable="):
        od.load(folder, dims="cell,time")
    assert od.load(folder, dims="cell,time", variable="raw_*.npy").response.shape == (2, 2, 5)


def test_real_kenyon_cells(shared, load):
    folder = shared("data/campbell2013_kc")
    data = load(folder)
    assert data.response.shape == (42, 124, 44)
    np.testing.assert_array_equal(
        data.response[9], np.loadtxt(folder / "tseries_data10.csv", delimiter=",")
    )
    assert [float(data.response.min()), float(data.response.max())] == pytest.approx(
        [-0.59, 2.74], abs=0.005
    )
    assert data.time.values[:2] == pytest.approx([-7, -7 + 0.42966])
    responding = (data.p_value < 0.01).mean("cell").groupby("stimulus").mean()
    assert responding.sel(stimulus=["2-heptanone", "paraffin-oil"]).values == pytest.approx(
        [0.216, 0.081], abs=5e-4
    )
