import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata.core.kinds import make_spikes
from olfdata.signals import align_to_inhalation, detect_inhalations

ONSETS = 1 + np.cumsum(np.random.default_rng(0).uniform(0.15, 0.5, 60))
BREATHS = pd.DataFrame({"onset_s": ONSETS})


def locked(times):
    return make_spikes(times, np.zeros(len(times), int), start_s=0, stop_s=30)


def test_onsets_are_found_in_a_noisy_offset_trace():
    time = np.arange(ONSETS[0] - 0.1, ONSETS[-1] - 0.01, 0.001)
    flow = np.sin(2 * np.pi * np.interp(time, ONSETS, np.arange(60)))
    noise = np.random.default_rng(1).normal(0, 0.1, len(time))
    pressure = xr.DataArray(5 - flow + noise, coords={"time": time})
    found = detect_inhalations(pressure, inhalation="negative").onset_s.values
    np.testing.assert_allclose(found, ONSETS[:-1], atol=0.015)


@pytest.mark.parametrize(
    "breathing", [np.ones(9), locked(ONSETS), xr.DataArray(np.ones((2, 9)), dims=("cell", "time"))]
)
def test_anything_but_one_breathing_trace_is_refused(breathing):
    with pytest.raises(od.OlfdataError, match="needs a single trace"):
        detect_inhalations(breathing, inhalation="positive")


def test_latency_and_phase_each_sharpen_what_is_locked_to_them():
    by_latency, by_phase = locked(ONSETS + 0.055), locked(ONSETS[:-1] + 0.65 * np.diff(ONSETS))
    aligned = align_to_inhalation(by_latency, BREATHS, window_s=(0, 0.1), bin_s=0.01)
    np.testing.assert_allclose(aligned.response.mean("trial")[0], 100 * (np.arange(10) == 5))
    aligned = align_to_inhalation(by_phase, BREATHS[::-1], phase_bins=10)
    assert aligned.sizes["trial"] == len(BREATHS) - 1
    counts = aligned.response * aligned.breath_s / 10
    np.testing.assert_allclose(counts.mean("trial")[0], np.arange(10) == 6, atol=1e-6)
    assert aligned.phase[6] == 0.6


def test_each_stimulus_takes_its_first_inhalation_or_is_reported():
    stimuli = pd.DataFrame(
        {
            "onset_s": [ONSETS[20] - 0.05, ONSETS[5], ONSETS[30] + 0.01, 29],
            "duration_s": [1, 1, 0.05, 1],
            "stimulus": list("abcd"),
        }
    )
    with pytest.warns(od.OlfdataWarning, match="2 of 4 stimuli were never inhaled"):
        aligned = align_to_inhalation(
            locked(ONSETS), BREATHS, stimuli=stimuli, window_s=(0, 0.1), bin_s=0.1
        )
    assert aligned.stimulus.values.tolist() == ["a", "b"]
    np.testing.assert_array_equal(aligned.inhalation_s, ONSETS[[20, 5]])


def test_mitral_cell_responses_sharpen_when_aligned_to_inhalation(shared):
    path = shared("data/wilson_sniff_mitral/pinene_data.npz")
    columns = {"time_ms": "spiketimes", "cell": "neuron_ids", "trial": "trials"}
    spikes = od.load(path, columns=columns, start_s=0, stop_s=0.5)
    onsets = np.load(path)["sniff_onsets"] / 1000

    def modulation(times):
        table = pd.DataFrame({"onset_s": times})
        aligned = align_to_inhalation(spikes, table, window_s=(0, 0.17), bin_s=0.01)
        counts = aligned.response.sum("trial") * 0.01
        return float((counts.var("time") / counts.mean("time")).mean())

    rng = np.random.default_rng(0)
    assert modulation(onsets) > 3 * np.mean([modulation(rng.permutation(onsets)) for _ in range(5)])
    with pytest.raises(od.OlfdataError, match="Phase needs the end of a breath"):
        align_to_inhalation(spikes, pd.DataFrame({"onset_s": onsets}), phase_bins=8)
