import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import olfdata as od
from olfdata.core.clocks import with_observed
from olfdata.core.errors import collect_warnings
from olfdata.core.kinds import make, make_spikes, time_axis
from olfdata.core.results import warnings_of
from olfdata.pathways import find_partners, overlap, partner_tables, simulate_recording

SMALL = {"field_um": (200, 200), "interneurons": 3}


def quietly(traces, **options):
    with collect_warnings(mute=True):
        return find_partners(traces, **options)


def from_events(events, measured=True, rate_hz=7.0):
    trace = np.where(measured, events, np.nan)
    variables = {"trace": (("cell", "time"), trace), "event": (("cell", "time"), events)}
    return make("traces", variables, {"time": time_axis(events.shape[1], rate_hz)})


@pytest.fixture(scope="module")
def planted():
    data, truth = simulate_recording(seed=0, **SMALL)
    return data["traces"], truth["partner"].values


def test_planted_partners_are_found(planted, tmp_path):
    traces, truth = planted
    found = find_partners(traces)
    assert found["partner"].values[truth].mean() >= 0.9
    assert truth[found["partner"].values].mean() >= 0.95
    assert partner_tables(found)["partners"].sizes["row"] == found["partner"].sum()
    od.save(found, tmp_path / "found.nc")
    xr.testing.assert_identical(od.load(tmp_path / "found.nc"), found)
    assert list(od.plot(found)) == ["partners", "nulls"]


def test_one_partner_among_a_thousand_cells_can_be_discovered():
    events = np.random.default_rng(0).random((1001, 2000)) < 0.01
    events[7] |= events[0]
    found = find_partners(from_events(events), interneurons=[0])
    assert found["cell"][found["partner"][0]].values.tolist() == [7]


def test_nothing_is_found_under_drift_and_autocorrelated_noise():
    disturbed = {"drift": 0.1, "noise_s": 0.5, "rate_drift": 0.8, "background_hz": 0.2}
    found = [
        quietly(simulate_recording(membership=0, seed=seed, **disturbed, **SMALL).data["traces"])
        for seed in range(5)
    ]
    with_any = sum(bool(result["partner"].any()) for result in found)
    assert stats.binomtest(with_any, 5, 0.01, "greater").pvalue > 0.001
    p_values = np.concatenate([result["p_value"].values.ravel() for result in found])
    assert stats.binomtest(sum(p_values <= 0.05), len(p_values), 0.05, "greater").pvalue > 0.001


def test_population_events_make_partners_unless_discounted():
    data, truth = simulate_recording(
        membership=0.2, population_rate_hz=0.2, duration_s=1800, seed=0, **SMALL
    )
    planted = truth["partner"].values
    found = quietly(data["traces"])
    assert found["partner"].values[~planted].mean() > 0.5
    assert "survive the null 'population'" in found.attrs["warnings"]
    discounted = quietly(data["traces"], discount_population=True)
    assert planted[discounted["partner"].values].mean() >= 0.95
    assert discounted["partner"].values[planted].mean() > 0.8
    np.testing.assert_array_equal(discounted["partner"], found["survives"].loc["population"])


def test_arousal_makes_partners_only_on_the_lowest_rung():
    aroused = {"arousal_sd": 0.6, "background_hz": 0.4, "duration_s": 1800}
    found = find_partners(**simulate_recording(membership=0, seed=0, **aroused, **SMALL).data)
    assert found["survivors"].loc["drift"] > 30
    assert not found["partner"].any()
    assert not warnings_of(found)


def test_gratings_make_partners_unless_they_are_given():
    options = {"membership": 0, "n_stimuli": 8, "duration_s": 1500}
    data, _ = simulate_recording(seed=0, **options, **SMALL)
    assert quietly(data["traces"])["partner"].sum() > 10
    assert not find_partners(**data)["partner"].any()
    trials = od.signals.align(data["traces"], data["stimuli"][{"row": slice(-1)}], window_s=(-1, 3))
    found = find_partners(trials)
    assert found["survivors"].loc["fluctuations"] > 10
    assert not found["partner"].any()


def test_events_counts_deconvolved_traces_and_spikes_need_no_detection():
    rng = np.random.default_rng(0)
    events = rng.random((6, 6000)) < 0.01
    events[2] |= events[0] & (rng.random(6000) < 0.6)
    specks = rng.exponential(0.02, events.shape) * (rng.random(events.shape) < 0.3)
    cell, frame = np.nonzero(events)
    recordings = [make_spikes(frame / 10 + 100.03, cell)]
    for values in (events, 3.0 * events, events * rng.uniform(1, 3, events.shape) + specks):
        recordings.append(
            make("traces", {"trace": (("cell", "time"), values)}, {"time": time_axis(6000, 10)})
        )
    noise = recordings[-1].assign(trace=(("cell", "time"), rng.normal(size=events.shape)))
    recordings.append(noise.assign(deconvolved=recordings[-1]["trace"]))
    for recording, detector in zip(recordings, ["deconvolution"] * 4 + ["none"], strict=True):
        found = find_partners(recording, interneurons=[0], detector=detector)
        assert found["cell"][found["partner"][0]].values.tolist() == [2]
        assert "taken as activity" in found.attrs["preparation"]


def test_time_without_observation_is_not_shared_silence():
    rng = np.random.default_rng(0)
    starts = np.arange(0, 2000, 4.0)
    times = rng.choice(starts, 3000) + rng.uniform(0, 1.5, 3000)
    spikes = make_spikes(times, rng.integers(6, size=3000))
    assert quietly(spikes, interneurons=[0], null="drift")["partner"].all()
    observed = with_observed(spikes, np.column_stack([starts, starts + 1.5]))
    assert not quietly(observed, interneurons=[0], null="drift")["partner"].any()


def test_firing_probabilities_are_measured_unless_one_is_given():
    rng = np.random.default_rng(0)
    events = rng.random((42, 20_000)) < 0.01
    events[2:22] |= events[0] & (rng.random((20, 20_000)) < 0.3)
    events[22:] |= events[1] & (rng.random((20, 20_000)) < 0.3)
    positions = {axis: ("cell", rng.uniform(0, 150, 42)) for axis in ("x_um", "y_um")}
    found = find_partners(from_events(events).assign_coords(positions), interneurons=[0, 1])
    result = overlap(**partner_tables(found), field_um=(150, 150))
    by_chance = 1 - 0.99**5
    assert result["firing_measured"]
    assert result["p"] == pytest.approx(0.3 + 0.7 * by_chance, abs=0.02)
    assert result["p0"] == pytest.approx(by_chance, abs=0.005)
    assert od.pathways.predict(result)["p"] == result["p"]
    given = overlap(**partner_tables(found), field_um=(150, 150), p=0.6)
    assert (given["p"], given["p0"], given["firing_measured"]) == (0.6, 0.4, False)


def test_cells_of_different_real_recordings_are_not_partners(shared):
    first, second = (
        od.load(shared(f"data/v1_eventograms/{name}_SA.txt"), dims=("time", "cell"))["trace"].values
        for name in ("PL3", "PL12")
    )
    for own, other in ((first, second), (second, first)):
        mixed = xr.DataArray(np.vstack([own[:10, :3000], other[:, :3000]]), dims=("cell", "time"))
        assert not quietly(mixed, interneurons=range(10), window_frames=2)["survivors"].any()


def test_a_pair_is_compared_only_where_both_were_measured():
    events = np.random.default_rng(0).random((4, 4000)) < 0.02
    events[1, 1000:2000] = events[0, 1000:2000]
    measured = np.ones(events.shape, bool)
    measured[0, 2000:] = measured[1, :1000] = measured[2, :2000] = False
    for discount in (False, True):
        found = quietly(
            from_events(events, measured), interneurons=[0], discount_population=discount
        )
        assert found["sttc"][0, 0] > 0.97
        assert found["partner"].values.tolist() == [[True, False, False]]
        assert np.isnan(found["p_value"][0, 1])


def test_events_either_side_of_a_pause_do_not_coincide():
    events = np.zeros((2, 2000), bool)
    events[0, 99:-1:100], events[1, 100::100] = True, True
    events[0, 30::100], events[1, 60::100] = True, True
    traces = from_events(events)
    assert quietly(traces, interneurons=[0])["partner"].item()
    paused = traces.assign_coords(time=traces["time"] + 60 * (np.arange(2000) // 100))
    assert not quietly(paused, interneurons=[0])["partner"].item()


def test_a_window_of_one_and_a_half_frames_is_rounded_alike_in_recordings_of_any_length():
    for frames in (500, 1000, 2000, 3000):
        events = np.random.default_rng(0).random((2, frames)) < 0.02
        found = quietly(from_events(events, rate_hz=5), interneurons=[0])
        assert "within 2 frames" in found.attrs["preparation"]


def test_given_events_are_used_in_trials_too():
    events = np.random.default_rng(0).random((20, 3, 100)) < 0.03
    events[:, 1] = events[:, 0]
    dims = ("trial", "cell", "time")
    trials = make(
        "responses", {"response": (dims, np.zeros(events.shape)), "event": (dims, events)}
    )
    found = quietly(trials, interneurons=[0], window_frames=1)
    assert found["partner"].values.tolist() == [[True, False]]


def test_intervals_from_a_short_recording_reach_the_sizes_from_a_long_one(planted):
    short, long = (
        overlap(**partner_tables(quietly(traces)), field_um=SMALL["field_um"])
        for traces in (planted[0].isel(time=slice(1000)), planted[0])
    )
    assert short["mean_size"] < 0.7 * long["mean_size"]
    assert short["mean_size_ci"][1] > long["mean_size"]
    assert (short["projected_ci"].sel(bound="upper") > long["projected"]).all()


def test_cell_types_come_from_a_list_then_labels_then_red_cells(planted):
    traces = planted[0]
    types = ["pyramidal"] * (traces.sizes["cell"] - 2) + ["", "Interneuron"]
    labelled = traces.assign_coords(cell_type=("cell", types), is_cell=traces["cell"] != 4)
    assert quietly(labelled, interneurons=["2", 1])["interneuron"].values.tolist() == [1, 2]
    found = quietly(labelled)
    assert found["interneuron"].values.tolist() == [len(types) - 1]
    assert set(range(len(types) - 1)) - set(found["cell"].values) == {4, len(types) - 2}


def test_thread_count_and_order_of_dimensions_change_nothing(planted, monkeypatch):
    expected = find_partners(planted[0])
    monkeypatch.setattr("olfdata.core.kernels.thread_count", lambda: 2)
    xr.testing.assert_identical(find_partners(planted[0].transpose()), expected)


@pytest.mark.parametrize(
    ("dropped", "options", "message"),
    [
        ("time", {}, "`window_frames=`.*`rate_hz=`"),
        ("redcell", {}, "no cell types.*`interneurons=`"),
        ([], {"interneurons": [999]}, "names '999'"),
        ([], {"interneurons": []}, "has 0 interneurons"),
        ([], {"window_s": 300}, "too few for a window"),
        ([], {"fdr": 5}, "`fdr=`"),
        ([], {"null": "stimulus"}, "when each stimulus came"),
        ([], {"null": "drift", "discount_population": True}, "chooses a null too"),
        ([], {"detector": "oasis"}, "`detector=`"),
        ([], {"stimuli": pd.DataFrame({"onset_s": [9e3, 1e4]})}, "No stimulus lies within"),
    ],
)
def test_bad_input_names_the_remedy(planted, dropped, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        find_partners(planted[0].drop_vars(dropped), **options)


def grouped_counts(rng, frames=9000):
    """Cell 0 leads bursts of three spikes, of which cells 1 to 10 each join half."""
    bursts = rng.random((50, frames)) < 0.01
    bursts[:11] |= (rng.random(frames) < 0.01) & (rng.random((11, frames)) < [[1]] + [[0.5]] * 10)
    return 3.0 * bursts


def partners_in(values):
    coords = {"time": time_axis(values.shape[1], 10)}
    return find_partners(
        make("traces", {"trace": (("cell", "time"), values)}, coords), interneurons=[0]
    )


@pytest.mark.parametrize("cause", ["ceaseless firing", "smoothing"])
def test_among_too_many_events_the_largest_show_the_partners(cause):
    rng = np.random.default_rng(0)
    values = grouped_counts(rng)
    if cause == "smoothing":
        calcium = signal.lfilter([0.17], [1, -0.88], values) + rng.normal(0, 0.06, values.shape)
        values = signal.lfilter(np.ones(5) / 5, 1, calcium)
    else:
        values[0] += rng.poisson(0.3, values.shape[1])
    found = partners_in(values)
    assert found["partner"][0, :10].sum() >= 9
    assert found["partner"][0, 10:].sum() <= 1
    assert "largest bursts" in found.preparation
    assert np.isnan(found["firing_p"]).all()


def test_chance_does_not_choose_the_largest_bursts():
    rng = np.random.default_rng(0)
    for _ in range(10):
        values = grouped_counts(rng, 3000)
        values[0] = rng.poisson(0.5, 3000)
        assert "largest bursts" not in partners_in(values).preparation


def test_bare_onsets_are_refused_in_words(planted):
    with pytest.raises(od.OlfdataError, match="table"):
        find_partners(planted[0], stimuli=np.arange(5.0, 100, 5))


def test_a_soma_that_was_segmented_again_counts_once(planted):
    traces, truth = planted
    partner = 3 + int(np.argmax(truth[0]))
    again = traces.isel(cell=[0, partner]).assign_coords(cell=[100, 101])
    again = again.assign_coords(x_um=again["x_um"] + 2, redcell=("cell", [False, False]))
    again["trace"] = again["trace"] + np.random.default_rng(0).normal(0, 25, again["trace"].shape)
    found = quietly(xr.concat([traces, again], "cell"))
    assert warnings_of(found)[0].endswith("twice: '100', '101'.")
    xr.testing.assert_equal(found["partner"], find_partners(traces)["partner"])
