import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata.core.kinds import make_spikes
from olfdata.core.results import warnings_of
from olfdata.granule import simulate_sniffs, transients
from olfdata.granule.summary import SUMMARIES
from olfdata.report.text import as_text

# Each cell's rate in Hz before inhalation, and in the first and second 100 ms after it.
CELLS = {
    "transient": (10, 70, 10),
    "both": (10, 110, 50),
    "step": (10, 60, 60),
    "inhibited late": (40, 40, 0),
    "steady": (20, 20, 20),
    "silent": (0, 0, 0),
}


def recording(latencies=None, locked=True, **attrs):
    rng = np.random.default_rng(0)
    latencies = rng.uniform(0.1, 0.3, 40) if latencies is None else latencies
    rows = []
    for trial, latency in enumerate(latencies):
        start = latency if locked else 0.2
        edges = [0, start, start + 0.1, 0.6]
        for cell, rates in CELLS.items():
            for rate, a, b in zip(rates, edges, edges[1:], strict=False):
                rows += [(t, cell, trial) for t in rng.uniform(a, b, rng.poisson(rate * (b - a)))]
    times, cells, trials = zip(*rows, strict=True)
    spikes = make_spikes(times, cells, trials=trials, all_cells=list(CELLS), **attrs)
    return spikes, pd.DataFrame({"onset_s": latencies})


@pytest.mark.parametrize("windows", [{}, {"early_s": (0, 0.1)}])
def test_each_kind_of_cell_is_told_apart(tmp_path, windows):
    spikes, breaths = recording()
    result = transients(spikes, breaths, fdr=0.002, draws=1999, seed=0, **windows)
    assert result["transient"].values.tolist() == [1, 1, 0, 0, 0, 0]
    assert result["sustained"].values.tolist() == [0, 1, 1, 1, 0, 0]
    assert result["fraction_sustained_excitation"] == pytest.approx(2 / 6)
    latency = spikes["spike_time"].values - breaths["onset_s"].values[spikes["spike_trial"].values]
    own = latency[spikes["spike_cell"].values == "both"]
    counts = np.histogram(own, np.linspace(0, 0.2, 21))[0]
    aligned = result["aligned_hz"].sel(cell="both")[:20]
    np.testing.assert_allclose(aligned, counts / 40 / 0.01, rtol=1e-5)
    assert result["early_hz"].sel(cell="both") == pytest.approx(counts[:10].sum() / 40 / 0.1)
    assert ("up to 0.1 s just before" if windows else "a constant baseline") in SUMMARIES[
        "granule.transients"
    ](result).methods
    od.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)


def test_a_transient_locked_to_the_stimulus_does_not_count():
    with pytest.warns(od.OlfdataWarning, match="do not follow breathing"):
        result = transients(*recording(np.linspace(0.16, 0.24, 40), locked=False), seed=0)
    assert result["p_early"].sel(cell="transient") < 0.05
    assert result["fraction_transient"] == 0


def test_without_jitter_transients_are_untested_not_absent():
    with pytest.warns(od.OlfdataWarning, match="same latency"):
        result = transients(*recording(np.full(20, 0.2)), seed=0)
    assert result["fraction_transient"].isnull() and result["fraction_sustained"] > 0
    assert "could not be tested" in " ".join(as_text(result).split())


def test_a_trial_that_ends_too_soon_is_left_out():
    spikes, breaths = recording(start_s=0.0, stop_s=0.6)
    breaths.loc[3, "onset_s"] = 0.5
    with pytest.warns(od.OlfdataWarning, match="1 of 40 trials"):
        assert transients(spikes, breaths, draws=199)["n_trials"] == 39


def test_each_stimulus_is_tested_on_its_own():
    spikes, breaths = recording()
    spikes = spikes.assign_coords(stimulus=("trial", ["a", "b"] * 18 + ["air"] * 4))
    result = transients(spikes, breaths, exclude=["air"], draws=199, seed=0)
    assert result["transient"].sel(cell="transient").values.tolist() == [1, 1]
    assert result["n_trials"].values.tolist() == [18, 18]
    assert "cell–odour pairs" in as_text(result) and len(od.plot(result)) == 3


def test_the_simulated_bulb_is_transient_awake_and_sustained_under_anaesthesia():
    data, truth = simulate_sniffs(seed=0)
    awake = transients(**data, baseline_s=(-0.2, 0), seed=0)
    assert awake["transient"][truth["early_hz"] - truth["late_hz"] > 25].mean() > 0.9
    assert awake["transient"][truth["input"] == 0].mean() < 0.1
    data, truth = simulate_sniffs(threshold=10, seed=0)
    anaesthetised = transients(**data, seed=0)
    assert anaesthetised["fraction_transient"] < 0.05
    lower, upper = anaesthetised["fraction_sustained_ci"]
    assert lower < truth["fraction_sustained"] < upper


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"late_s": (0.05, 0.2)}, "end before"),
        ({"late_s": (0.1, 2)}, "at least 5 trials"),
        ({"baseline_s": (-1, 0)}, "starts before"),
        ({"exclude": ["air"]}, "no stimulus 'air'"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(od.OlfdataError, match=message):
        transients(*recording(), **options)


@pytest.mark.parametrize("border_s", [None, 0.06, 0.14])
def test_mouse_mitral_cells_sharpen_when_aligned_but_give_no_verdict(shared, border_s):
    path = shared("data/wilson_sniff_mitral/pinene_data.npz")
    columns = {"time_ms": "spiketimes", "cell": "neuron_ids", "trial": "trials"}
    spikes = od.load(path, columns=columns, start_s=0, stop_s=0.5)
    breaths = od.load(path, columns={"onset_ms": "sniff_onsets"})
    windows = {"early_s": (0, border_s), "late_s": (border_s, 0.17)} if border_s else {}
    with pytest.warns(od.OlfdataWarning, match="too short for a verdict|do not cover"):
        result = transients(spikes, breaths, seed=0, **windows)
    assert 3 < result["sharpness"].mean() < 5
    assert result["fraction_transient"] > 0 == result["fraction_transient_ci"][0]
    assert SUMMARIES["granule.transients"](result).finding.startswith("The recording is too short")


def test_trials_before_the_recording_began_are_not_silence():
    data = simulate_sniffs(n_mitral=6, n_granule=20, synapses=3, n_trials=20, seed=0).data
    spikes, breaths, stimuli = data["spikes"], data["inhalations"], data["stimuli"]
    late = spikes.isel(spike=spikes["spike_time"].values >= 4).assign_attrs(start_s=4.0)
    with pytest.warns(od.OlfdataWarning, match="5 of 20 trials do not cover"):
        result = transients(late, breaths, stimuli, seed=0)
    expected = transients(spikes, breaths, stimuli.isel(row=slice(5, None)), seed=0)
    xr.testing.assert_equal(result, expected)


def test_trials_keep_their_own_stimulus_onsets():
    spikes, breaths = recording(start_s=0, stop_s=0.6)
    expected = transients(spikes, breaths, seed=0)
    moved = spikes.assign(spike_time=spikes["spike_time"] + 2).assign_attrs(stop_s=2.6)
    moved = moved.assign_coords(onset_s=("trial", np.full(40, 2.0))).assign_attrs(start_s=2)
    onsets = np.r_[np.full(40, 0.5), breaths["onset_s"] + 2]
    with_earlier = pd.DataFrame({"onset_s": onsets, "trial": np.tile(np.arange(40), 2)})
    xr.testing.assert_allclose(transients(moved, with_earlier, seed=0), expected)


def test_too_few_shuffles_for_any_discovery_are_reported():
    with pytest.warns(od.OlfdataWarning, match=r"Up to 2 more .* `draws=` to 120"):
        assert transients(*recording(), draws=19, seed=0)["fraction_transient"] == 0


def test_spikes_on_another_clock_are_pointed_out():
    data = od.granule.simulate_sniffs(n_mitral=20, n_granule=100, n_trials=6, seed=0).data
    spikes = data["spikes"].assign(spike_time=data["spikes"]["spike_time"] * 1000)
    with pytest.warns(od.OlfdataWarning, match="on one clock"):
        od.granule.transients(**data | {"spikes": spikes}, draws=19, seed=0)


@pytest.mark.filterwarnings("ignore:The recording is too short")
def test_inhalations_of_other_trials_are_suspected_and_sustained_responses_are_not():
    data, _ = simulate_sniffs(seed=0, threshold=5, n_mitral=20, n_granule=200, synapses=5)
    spikes, breaths, stimuli = (data[name] for name in ("spikes", "inhalations", "stimuli"))
    right = transients(spikes, breaths, stimuli, draws=99, seed=0)
    assert right["fraction_transient"] == 0 and not warnings_of(right)
    latency_s = (breaths["onset_s"] - stimuli["onset_s"]).values
    wrong = breaths.assign(onset_s=stimuli["onset_s"] + np.roll(latency_s, 1))
    with pytest.warns(od.OlfdataWarning, match="another clock"):
        transients(spikes, wrong, stimuli, draws=99, seed=0)
