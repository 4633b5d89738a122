import numpy as np
import pandas as pd
import pytest

import olfdata as od
from olfdata.core.kinds import make, time_axis
from olfdata.signals import align, dff, subtract_neuropil

DIMS = ("cell", "time")


def traces(values, rate_hz=10, signal="raw", **more):
    values = np.atleast_2d(values)
    variables = {"trace": (DIMS, values, {"signal": signal})} | {
        n: (DIMS, v) for n, v in more.items()
    }
    coords = {"cell": np.arange(len(values)) + 7, "time": time_axis(values.shape[1], rate_hz)}
    return make("traces", variables, coords)


def test_neuropil_is_subtracted_once_in_floating_point_and_recorded():
    raw = traces(np.uint16([[10, 200]]), neuropil=np.uint16([[100, 100]]))
    corrected = subtract_neuropil(raw, coefficient=0.5)
    assert corrected.trace.values.tolist() == [[-40, 150]]
    assert "0.5" in corrected.preparation
    with pytest.raises(od.OlfdataError, match="no neuropil"):
        subtract_neuropil(corrected)


def test_the_running_baseline_is_a_rolling_percentile():
    values = np.random.default_rng(0).normal(100, 5, 500) * np.linspace(1, 0.5, 500)
    baseline = pd.Series(values).rolling(51, center=True).quantile(0.2, "nearest")
    for converted in (
        dff(traces(values), window_s=5.1),
        dff(traces(values, None), window_frames=51),
    ):
        np.testing.assert_allclose(converted.trace[0, 25:-25], (values / baseline - 1)[25:-25])
    with pytest.raises(od.OlfdataError, match="rate_hz="):
        dff(traces(values, None))


def test_gaps_stay_gaps_and_spoil_nothing_else():
    values = np.full(100, 50.0)
    values[20:30], values[60] = np.nan, 75
    expected = np.where(np.isnan(values), np.nan, 0.5 * (values == 75))
    np.testing.assert_array_equal(dff(traces(values), window_s=2).trace[0], expected)


def test_a_baseline_that_is_not_positive_gives_nan_and_names_the_cells():
    raw = traces(np.array([[20.0], [0], [-5]]) + 10 * (np.arange(100) // 10 == 5))
    aligned = align(raw, pd.DataFrame({"onset_s": [5]}), window_s=(-2, 1))
    with pytest.warns(od.OlfdataWarning, match="2 of 3 cells.*'8', '9'"):
        running = dff(raw).trace.values
    with pytest.warns(od.OlfdataWarning, match="2 of 3 cells.*'8', '9'"):
        before = dff(aligned, baseline_s=(-2, 0)).response.values[0]
    for values in (running, before):
        assert values[0].max() == 0.5
        assert np.isnan(values[1:]).all()


def test_a_baseline_lost_in_its_noise_is_reported():
    raw = traces(np.array([[0.1], [100]]) + np.resize([5, -5], 100))
    aligned = align(raw, pd.DataFrame({"onset_s": [5]}), window_s=(-2, 1))
    with pytest.warns(od.OlfdataWarning, match="'7'.* within its noise of zero"):
        dff(aligned, baseline_s=(-2, 0))


@pytest.mark.parametrize("signal", ["dff", "denoised", "noisy"])
def test_only_fluorescence_is_converted(signal):
    with pytest.raises(od.OlfdataError, match="needs raw fluorescence"):
        dff(traces(np.ones(10), signal=signal))
