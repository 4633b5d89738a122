import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import olfdata as od
from olfdata.core.errors import collect_warnings
from olfdata.core.kinds import make, make_spikes, time_axis
from olfdata.signals import align, amplitudes, select_cells
from olfdata.signals.trials.amplitude import spike_amplitudes


def onsets(*times, **columns):
    return pd.DataFrame({"onset_s": times, **columns})


def ramp(frames=100, rate_hz=10, **coords):
    values = np.arange(frames) + np.array([[0], [1000]])
    time = time_axis(frames, rate_hz)
    return make("traces", {"trace": (("cell", "time"), values)}, {"time": time, **coords})


def counts(aligned):
    return np.rint(aligned.response.values * aligned.bin_s)


@given(st.integers(0, 10**6), st.sampled_from([[3, 70, 9], ["b", "a", "c"], [-1, 10**17, 2]]))
def test_spikes_are_binned_as_by_a_histogram(seed, ids):
    rng = np.random.default_rng(seed)
    times, cells, starts = rng.uniform(0, 20, 300), rng.choice(ids[:2], 300), rng.uniform(1, 18, 5)
    spikes = make_spikes(times, cells, all_cells=ids, start_s=0, stop_s=20)
    shuffled = spikes.isel(spike=rng.permutation(300))
    aligned = align(shuffled, onsets(*starts), window_s=(-1, 2), bin_s=0.25)
    edges = np.linspace(-1, 2, 13)
    expected = [[np.histogram(times[cells == c] - s, edges)[0] for c in ids] for s in starts]
    np.testing.assert_array_equal(counts(aligned), expected)
    np.testing.assert_allclose(aligned.time, edges[:-1])


@pytest.mark.parametrize("clock_s", [0, 86_400, 1.7e9])
def test_a_spike_on_every_edge_falls_in_the_bin_that_starts_there(clock_s):
    times = clock_s + np.arange(0, 300_000, 30) / 30_000
    spikes = make_spikes(times, np.zeros(len(times), int), start_s=clock_s, stop_s=clock_s + 10)
    aligned = align(spikes, onsets(*times[700:9000:37]), window_s=(-0.3, 0.7), bin_s=0.001)
    assert aligned.sizes["time"] == 1000
    assert (counts(aligned) == 1).all()


def test_a_remainder_is_left_out_and_the_other_spikes_are_conserved():
    spikes = make_spikes([1.0, 1.3, 1.89, 1.9, 1.99], [0] * 5, start_s=0, stop_s=3)
    aligned = align(spikes, onsets(1), window_s=(0, 1), bin_s=0.3)
    assert counts(aligned).ravel().tolist() == [1, 1, 1]


@pytest.mark.parametrize("rate_hz", [29.97, 30, 30.03])
def test_a_rate_just_off_its_round_value_gains_and_loses_no_frame(rate_hz):
    aligned = align(ramp(300, rate_hz), onsets(100 / rate_hz), window_s=(-2, 1.5))
    found = amplitudes(aligned, baseline_s=(-2, 0), window_s=(0, 1.5)).isel(cell=0, trial=0)
    assert found.baseline == np.mean(range(40, 100))
    assert found.baseline + found.response == np.mean(range(100, 145))


def test_stimuli_under_an_unknown_heading_are_not_pooled_in_silence():
    with pytest.warns(od.OlfdataWarning, match="repeats of one.*stimulus=grating"):
        align(ramp(), onsets(1, 3, 5, grating=[0, 90, 0], end=[2, 4, 6]), window_s=(0, 1))
    align(ramp(), onsets(1, 3, 5, end=[2, 4, 6], rig="left"), window_s=(0, 1))


def test_a_bare_list_names_the_stimuli_of_trials():
    spikes = make_spikes([0.1] * 4, [0] * 4, trials=range(4), start_s=0, stop_s=1)
    aligned = align(spikes, pd.DataFrame({"1": [2, 3, np.nan, 2]}), window_s=(0, 1), bin_s=1)
    assert aligned.stimulus.values.tolist() == ["2", "3", "unknown", "2"]


@pytest.mark.parametrize("times", [[], [0.1]])
def test_windows_without_spikes_are_zero(times):
    spikes = make_spikes(times, [4] * len(times), all_cells=[4, 5], start_s=0, stop_s=10)
    aligned = align(spikes, onsets(3, 8), window_s=(0, 1), bin_s=0.5)
    assert aligned.response.shape == (2, 2, 2)
    assert (aligned.response == 0).all()


def test_time_past_the_recording_is_nan_and_reported():
    spikes = make_spikes([1.2, 9.2], [0, 0], start_s=0, stop_s=10)
    with pytest.warns(od.OlfdataWarning, match="1 of 2 trials run past.*'2'"):
        aligned = align(spikes, onsets(1, 9), window_s=(0, 2), bin_s=1)
    np.testing.assert_array_equal(aligned.response[:, 0], [[1, 0], [1, np.nan]])
    assert aligned.complete.values.tolist() == [True, False]
    assert np.isnan(amplitudes(aligned, baseline_s=None, window_s=(0, 2)).response[1, 0])
    with pytest.raises(od.OlfdataError, match="No trial lies within"):
        align(spikes, onsets(1000, 9000), window_s=(0, 2), bin_s=1)


def test_trials_long_after_the_last_spike_are_questioned_when_the_end_is_unknown():
    spikes = make_spikes(np.arange(1000) / 100, np.zeros(1000, int))
    with pytest.warns(od.OlfdataWarning, match="does not give its end, and 1 of 2"):
        align(spikes, onsets(5, 50), window_s=(0, 1), bin_s=1)


def test_spikes_cut_into_trials_are_matched_by_name_or_order():
    spikes = make_spikes([0.15, 0.35], [0, 0], trials=[7, 9], all_trials=[9, 8, 7], start_s=0)
    options = {"window_s": (0, 0.2), "bin_s": 0.1}
    named = align(spikes, onsets(0.1, 0.2, trial=[7, 9], stimulus=["a", "b"]), **options)
    assert counts(named)[:, 0].tolist() == [[1, 0], [0, 1]]
    assert counts(align(spikes, **options))[:, 0].tolist() == [[0, 0], [0, 0], [0, 1]]
    labelled = align(spikes, pd.DataFrame({"odor": list("xyz")}), **options)
    assert labelled.stimulus.values.tolist() == list("xyz")
    with pytest.raises(od.OlfdataError, match=r"3 trials.*2 rows"):
        align(spikes, onsets(0, 0), **options)
    with pytest.raises(od.OlfdataError, match="no trial '1'"):
        align(spikes, onsets(0, trial=[1]), **options)
    with pytest.raises(od.OlfdataError, match="names no unit"):
        align(spikes, pd.DataFrame({"onset": [0.1] * 3}), **options)


def test_cells_must_be_selected_with_their_spikes():
    spikes = make_spikes([1.1, 1.2], [0, 1], start_s=0, stop_s=5)
    with pytest.raises(od.OlfdataError, match="select_cells"):
        align(spikes.sel(cell=[0]), onsets(1), window_s=(0, 1), bin_s=1)
    kept = select_cells(spikes, [False, True])
    assert (kept.cell.item(), kept.spike_time.item()) == (1, 1.2)


def test_no_frame_after_an_onset_reaches_the_baseline():
    aligned = align(ramp(), onsets(0.3, 3.01, 4.99), window_s=(-0.2, 0.2))
    np.testing.assert_allclose(aligned.time, [-0.2, -0.1, 0, 0.1])
    assert aligned.response[:, 0, 2].values.tolist() == [3, 31, 50]
    wide = align(ramp(), onsets(3), window_s=(0, 1), bin_s=0.5)
    assert wide.response[0, 1].values.tolist() == [1032, 1037]


def test_a_plane_scanned_later_is_aligned_by_its_own_times():
    aligned = align(ramp(plane_offset_s=("cell", [0, 0.05])), onsets(3.03), window_s=(0, 0.1))
    assert aligned.response.values.ravel().tolist() == [31, 1030]


def test_a_pause_in_the_recording_gives_nan_and_not_other_frames():
    paused = ramp().drop_isel(time=range(30, 40))
    aligned = align(paused, onsets(3, 6), window_s=(-1, 2))
    with pytest.warns(od.OlfdataWarning, match="2 of 4 responses are NaN"):
        responses = amplitudes(aligned, baseline_s=(-1, 0), window_s=(0, 2))
    np.testing.assert_array_equal(responses.response, [[np.nan] * 2, [15, 15]])
    assert responses.baseline[1, 0] == 54.5


def test_aligned_data_are_not_shifted_a_second_time():
    table = onsets(3, 6, stimulus=["a", "b"])
    aligned = align(ramp(), table, window_s=(-1, 4))
    with pytest.warns(od.OlfdataWarning, match="count from stimulus onset already"):
        again = align(aligned, table, window_s=(0, 0.5))
    assert again.response[:, 0, 0].values.tolist() == [30, 60]


def test_spike_amplitudes_keep_exact_counts(tmp_path):
    spikes = make_spikes([3.1, 4.5, 5, 5.1, 5.29, 5.3], [0] * 6, start_s=0, stop_s=9)
    aligned = align(spikes, onsets(5), window_s=(-2, 1), bin_s=0.1)
    responses = amplitudes(aligned, baseline_s=(-2, 0), window_s=(0, 0.3))
    assert (responses["count"].item(), responses.baseline_count.item()) == (3, 2)
    assert responses.response.item() == pytest.approx(10 - 1)
    xr.testing.assert_identical(responses, spike_amplitudes(spikes, onsets(5), (-2, 0), (0, 0.3)))
    od.save(aligned, tmp_path / "aligned.nc")
    xr.testing.assert_identical(od.load(tmp_path / "aligned.nc"), aligned)
    with pytest.raises(od.OlfdataError, match="cuts through bins"):
        amplitudes(aligned, baseline_s=(-2, 0), window_s=(0, 0.25))


def test_rates_that_are_no_longer_counts_are_averaged_and_not_rounded():
    spikes = make_spikes([5.25, 5.55], [0, 0], start_s=0, stop_s=9)
    aligned = align(spikes, onsets(5), window_s=(-2, 2), bin_s=0.1)
    smooth = aligned.response.rolling(time=3, center=True, min_periods=1).mean(keep_attrs=True)
    responses = amplitudes(aligned.assign(response=smooth), baseline_s=(-1, 0), window_s=(0, 1))
    assert responses.response.item() == pytest.approx(2)
    assert "count" not in responses
    rates, stimuli = od.synthetic.simulate_session(np.array([[3.0]]), seed=0).data.values()
    aligned = align(rates, stimuli, window_s=(-1, 1))
    assert amplitudes(aligned, baseline_s=(-1, 0), window_s=(0, 1)).response.item() == 3


@pytest.mark.parametrize(
    ("baseline", "window", "message"),
    [
        ((-1, 0.5), (0, 1), "overlaps"),
        ((-3, 0), (0, 1), "reaches beyond"),
        ((-1, 0), (1, 0), "later stop"),
        ((-1, 0), (0.01, 0.02), "holds no sample"),
    ],
)
def test_unusable_spans_are_refused(baseline, window, message):
    aligned = align(ramp(), onsets(3), window_s=(-1, 1))
    with pytest.raises(od.OlfdataError, match=message):
        amplitudes(aligned, baseline_s=baseline, window_s=window)


def test_a_missing_rate_or_bin_names_its_option():
    with pytest.raises(od.OlfdataError, match="rate_hz="):
        align(ramp(rate_hz=None), onsets(1), window_s=(0, 1))
    with pytest.raises(od.OlfdataError, match="bin_s="):
        align(make_spikes([1], [1]), onsets(1), window_s=(0, 1))


def traces_at(times, values):
    return make("traces", {"trace": (("cell", "time"), np.atleast_2d(values))}, {"time": times})


@pytest.mark.parametrize("delay_s", [0, 0.0002, 0.02])
@pytest.mark.parametrize("error", ["jitter", "rounding"])
def test_each_frame_keeps_its_own_bin_when_timestamps_are_inexact(error, delay_s):
    exact, jitter = 50 + np.arange(900) / 30, np.random.default_rng(0).normal(0, 3e-4, 900)
    times = exact + jitter if error == "jitter" else exact.round(3)
    first = np.arange(100, 800, 71)
    aligned = align(
        traces_at(times, np.arange(900)), onsets(*times[first] - delay_s), window_s=(-0.99, 0.99)
    )
    np.testing.assert_array_equal(aligned.response[:, 0], first[:, None] + np.arange(-29, 30))


def test_a_trial_in_a_pause_of_acquisition_is_reported():
    paused = traces_at(np.r_[0:100, 300:400] / 10, np.ones(200))
    aligned = align(paused, onsets(3, 20, 35), window_s=(-1, 1))
    with pytest.warns(od.OlfdataWarning, match="1 of 3 responses are NaN"):
        responses = amplitudes(aligned, baseline_s=(-1, 0), window_s=(0, 1))
    np.testing.assert_array_equal(responses.response[:, 0], [0, np.nan, 0])


@pytest.mark.parametrize("kind", ["traces", "spikes", "spikes of one sweep"])
@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ((6.1, 2.1, 4.1), []),
        ((6, 2, 3.5), ["In 1 of 3 trials (the first at 3.5 s)"]),
        ((2, 6, 6), ["In 2 of 3 trials (the first at 6 s)"]),
    ],
)
def test_spans_that_reach_into_another_trials_response_are_reported(kind, times, expected):
    with collect_warnings(mute=True) as messages:
        if kind != "traces":
            trials = None if kind == "spikes" else [0]
            spikes = make_spikes([1.0], [0], trials=trials, start_s=0, stop_s=10)
            spike_amplitudes(spikes, onsets(*times), (-1, 0), (0, 1))
        else:
            aligned = align(ramp(), onsets(*times), window_s=(-2, 3))
            amplitudes(aligned, baseline_s=(-1, 0), window_s=(0, 1))
    assert [message.partition(", `window_s=`")[0] for message in messages] == expected
