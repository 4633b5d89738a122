import numpy as np
import pandas as pd
import pytest

import olfdata as od
from olfdata.controls.measures.activity import Activity, Grid
from olfdata.controls.measures.session import Session
from olfdata.controls.measures.sham import sham_session
from olfdata.controls.notes import notes_of
from olfdata.signals.trials.reduction import Reduction, reduce_recording

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
HOW = Reduction((-2, 0), (0, 2))


@pytest.mark.parametrize("kind", ["traces", "spikes"])
@pytest.mark.parametrize(("scale", "offset_s"), [(1, 3), (1, -41), (1.02, 0), (0.99, 7), (0.5, 0)])
def test_the_best_onsets_undo_an_error(rig, kind, scale, offset_s):
    found = rig.check(getattr(rig, kind)(), scale, offset_s)
    true = rig.stimuli["onset_s"].to_numpy()
    best = float(found["timing_scale"]) * (scale * true + offset_s) + float(
        found["timing_offset_s"]
    )
    assert not found["timing_ok"]
    assert np.abs(best - true - 0.2).max() < 0.7


def test_lost_frames_show_as_a_step(rig):
    late = np.arange(len(rig.stimuli)) >= 11
    found = rig.check(rig.traces(), offset_s=5 * late)
    assert found["timing_verdict"] == "jump"
    assert found["timing_jump_s"] == pytest.approx(-5, abs=0.5)
    assert found["timing_jump_at_s"] == pytest.approx(rig.stimuli["onset_s"][11] + 5, abs=13)


RESPONSES = {
    "a latency of 1 s": lambda rig: 0.5 * rig.evoked(1.0),
    "a slow rise": lambda rig: 4 * (rig.evoked(0.2, 2.5) - rig.evoked(0.2, 1.8)),
    "inhibition": lambda rig: -0.4 * rig.evoked(),
    "a larger one at the end": lambda rig: 0.5 * rig.evoked() + rig.evoked(5)[::-1],
    "a cue before": lambda rig: 0.5 * rig.evoked() + rig.evoked(-4, 0.5)[::-1],
}


@pytest.mark.parametrize("response", RESPONSES.values(), ids=RESPONSES)
def test_the_ways_in_which_cells_respond_are_no_errors(rig, response):
    found = rig.check(rig.traces(response(rig)))
    assert found["timing_verdict"] == "fits"
    assert (found["timing_offset_s"], found["timing_scale"]) == (0, 1)


@pytest.mark.parametrize("dff", [0.0, np.nan], ids=["noise", "constant"])
def test_no_response_is_no_error(rig, dff):
    traces = rig.traces(0.0)
    if np.isnan(dff):
        traces["trace"][:] = 100
    found = rig.check(traces)
    assert found["timing_ok"] and found["timing_verdict"] == "no response"


def test_trials_that_are_cut_already_are_scanned_for_an_offset(rig):
    cut = od.signals.align(rig.traces(), rig.stimuli, window_s=(-7, 5))
    assert od.check(cut, amplitudes=[1], **rig.spans)["timing_verdict"] == "fits"
    found = od.check(cut.assign_coords(time=cut["time"] - 2), amplitudes=[1], **rig.spans)
    assert not found["timing_ok"] and found["timing_offset_s"] == pytest.approx(-1.8, abs=0.4)


def test_the_window_is_placed_on_the_response(rig):
    traces = rig.traces(rig.evoked(0.4, 1.0))
    found = rig.check(traces)
    assert found["window_ok"] and found["response_rise_s"] == pytest.approx(0.4, abs=0.25)
    assert found["response_end_s"] == pytest.approx(0.4 + np.log(4), abs=0.5)
    missed = rig.check(traces, window_s=(3, 5))
    assert missed["timing_ok"] and not missed["window_ok"]
    assert missed["window_share"] == pytest.approx(np.exp(-2.6), abs=0.07)


def test_a_response_that_runs_into_the_next_baseline_fails(rig):
    found = rig.check(rig.traces(rig.evoked(0.2, 25.0)))
    assert found["timing_ok"] and not found["window_ok"] and found["carry_over"] > 0.4


def test_sham_spans_hold_no_stimulus_and_keep_the_repeats(rig):
    session = Session.of(rig.traces(), rig.stimuli.assign(duration_s=5.0), HOW)
    sham = sham_session(session, np.random.default_rng(0))
    lags = sham.onset_s[:, None] - session.onset_s
    assert ((lags + 2 <= 0) | (lags - 2 >= 5)).all()
    assert sorted(sham.stimulus) == sorted(session.stimulus)


def test_sham_onsets_show_activity_that_comes_without_a_stimulus(rig):
    quiet = rig.check(rig.traces())
    assert quiet["sham_ok"] and quiet["sham_fraction_responding"] < 0.02
    found = rig.check(rig.traces(0.5 * rig.evoked() + 0.4 * rig.evoked(-2.2, 0.6)[::-1]))
    assert found["timing_ok"] and not found["sham_ok"]
    assert found["sham_fraction_responding"] == pytest.approx(rig.responds.mean(), abs=0.06)


def test_without_room_between_trials_there_is_no_sham(rig):
    found = rig.check(
        rig.traces().sel(time=slice(12, rig.stop_s - 15)), baseline_s=(-8, 0), window_s=(0, 3)
    )
    assert found["sham_ok"] and found["sham_onsets"] == 0 and found["recall"] > 0.9


@pytest.mark.parametrize(("kind", "peak"), [("traces", 0.12), ("spikes", 6.0)])
def test_planted_responses_are_found_as_often_as_true_ones(new_rig, kind, peak):
    rig = new_rig(cells=200)
    recording = (
        rig.traces(peak * rig.evoked()) if kind == "traces" else rig.spikes(3 + peak * rig.evoked())
    )
    responses = reduce_recording(recording, rig.stimuli, HOW)
    size = responses["response"].values[rig.responds].mean()
    passed, share = (
        od.sparseness.estimate(responses, seed=0)["fraction_responding_raw"],
        rig.responds.mean(),
    )
    true = float(passed - 0.01 * (1 - share)) / share
    assert 0.2 < true < 0.8
    assert rig.check(recording, amplitudes=[size])["recall"].item() == pytest.approx(true, abs=0.1)


def test_a_steady_recording_is_stable(rig):
    for found in (rig.check(rig.traces()), rig.check(rig.spikes())):
        assert found["stability_ok"] and not found.sizes["faulty_cell"] and found["dead_s"] == 0


def test_faults_of_traces_are_named(rig):
    traces = rig.traces()
    values, late = traces["trace"].values, rig.times > rig.stop_s / 2
    values *= np.exp(-rig.times / rig.stop_s)
    values[1] = values[1].clip(max=np.quantile(values[1], 0.97))
    values[2, late] = 0
    values[3] *= 1 + 2 * rig.times / rig.stop_s
    values[:, (rig.times >= 100) & (rig.times < 130)] = rig.rng.normal(2, 0.1, (40, 150))
    found = rig.check(traces)
    faults = dict(zip(found["faulty_cell"].values, found["cell_fault"].values, strict=True))
    assert faults == {"1": "saturated", "2": "lost", "3": "drifting"}
    assert found["bleaching"] == pytest.approx(1 - np.exp(-0.9), abs=0.03)
    assert found["dead_s"] == pytest.approx(30, abs=1) and found["dead_trials"] in (2, 3)
    assert found["stability_verdict"] == "bleaching dead" and not found["stability_ok"]


def test_lost_units_and_fading_are_found(rig):
    repeat = rig.stimuli.groupby("stimulus").cumcount().to_numpy()
    rates = 3 + 25 * rig.evoked(gains=1 - 0.8 * repeat / repeat.max())
    rates[:8, rig.times > 0.6 * rig.stop_s] = 0
    found = rig.check(rig.spikes(rates))
    assert list(found["faulty_cell"].values[found["cell_fault"] == "lost"]) == list("01234567")
    assert found["fading"] == pytest.approx(0.8, abs=0.1)
    assert found["stability_verdict"] == "cells fading"


def test_even_frames_are_binned_as_any_others_are(rig):
    traces = rig.traces()
    traces["neuropil"] = traces["trace"].roll(cell=1) / 2
    even = Session.of(traces, rig.stimuli, Reduction((-2, 0), (0, 3)))
    offset = Session.of(traces.assign_coords(plane_offset_s=0.0 * traces["cell"]), rig.stimuli, HOW)
    grid = Grid(-0.1, 0.6, len(rig.times) // 3, 1)
    np.testing.assert_allclose(grid.measure(even), grid.measure(offset), rtol=1e-5)


@pytest.fixture
def tectum(shared):
    folder = shared("data/triplett2020_tectum")
    traces = od.load(folder / "zf1.ca2", dims=("cell", "time"), rate_hz=2.1646)
    codes = np.loadtxt(folder / "zf1.stim").astype(int)
    frames = np.flatnonzero(codes)
    return traces, pd.DataFrame({"onset_s": frames / 2.1646, "stimulus": codes[frames]})


def test_errors_in_the_onsets_of_real_tectum_data_are_found(tectum):
    traces, table = tectum
    for scale, offset_s in [(1, 0), (1.01, 0), (1.003, 0), (1, 2)]:
        given = table.assign(onset_s=scale * table["onset_s"] + offset_s)
        found = od.check(traces, given, baseline_s=(-3, 0), window_s=(0, 3), amplitudes=[1])
        assert found["timing_ok"] == ((scale, offset_s) == (1, 0))
        assert found["timing_scale"] == pytest.approx(1 / scale, abs=0.001)
        assert found["timing_offset_s"] == pytest.approx(-offset_s, abs=0.7)


def test_trials_that_overlap_are_not_scanned(rig):
    assert rig.check(rig.traces(), 1 / 60, 10)["timing_verdict"] == "untested"


def test_a_recording_without_stimuli_gets_sham_onsets_of_its_own(rig):
    quiet = rig.traces(dff=0)
    found = od.check(quiet, amplitudes=[0.01, 0.3], **rig.spans)
    assert found["sham_ok"] and found["stability_ok"] and found["sham_onsets"] == 36
    assert found["sham_fraction_responding"] < 0.02
    assert found["recall"][0] < 0.1 and found["recall"][1] == 1
    assert "No stimuli were given" in found.attrs["preparation"]
    spikes = rig.spikes(3 + 0 * rig.evoked())
    assert od.check(spikes, amplitudes=[20], **rig.spans)["recall"].item() == 1
    with pytest.raises(od.OlfdataError, match="too short for 6 sham trials"):
        od.check(quiet.isel(time=slice(200)), **rig.spans)
    with pytest.raises(od.OlfdataError, match="`blank=` needs stimuli"):
        od.check(quiet, blank="air", **rig.spans)


def test_slices_score_evenly_spaced_onsets_as_lookups_do(rig):
    session = Session.of(rig.traces(), rig.stimuli, Reduction(**rig.spans))
    patterns = Activity.of(session).patterns()
    for start_s in (-400, -30.03, 290):  # many trials then lie before or beyond the recording
        times = session.onset_s + start_s
        later = times + 3 * patterns.grid.step_s * np.arange(200)[:, np.newaxis]
        expected = patterns.agreement(later)
        np.testing.assert_allclose(patterns.agreement_along(times, 3, 200), expected, atol=1e-3)


def test_carry_over_is_named_even_where_the_window_catches_much(rig):
    found = rig.check(rig.traces())[["timing_ok", "response_rise_s", "response_peak_s"]]
    found = found.assign(window_ok=False, window_share=0.55, carry_over=0.45, response_end_s=20.0)
    found = found.assign(timing_verdict="fits", timing_offset_s=0.0, timing_scale=1.0)
    assert "left in the baseline of the next trial" in notes_of(found)[1].headline


@pytest.mark.parametrize(("kind", "moved"), [("traces", 1), ("spikes", -2)])
def test_labels_that_have_slipped_fail_the_timing(rig, kind, moved):
    rig.stimuli["onset_s"] += rig.rng.uniform(0, 7, len(rig.stimuli))  # no offset can undo it
    recording = getattr(rig, kind)()
    rig.stimuli["stimulus"] = np.roll(rig.stimuli["stimulus"], moved)
    found = rig.check(recording)
    assert not found["timing_ok"] and found["timing_label_shift"] == -moved
    assert ("1 trial earlier" if moved > 0 else "2 trials later") in notes_of(found)[0].brief


@pytest.mark.parametrize("shown", [np.arange(24) // 6, np.arange(24) % 4], ids=["blocks", "cycles"])
def test_labels_in_a_regular_order_have_not_slipped(rig, shown):
    rig.stimuli["stimulus"], rig.responds = shown, (rig.rng.random((4, 40)) < 0.2)[shown]
    assert rig.check(rig.traces())["timing_verdict"] == "fits"
