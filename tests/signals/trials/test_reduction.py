import numpy as np
import pandas as pd
import xarray as xr

from olfdata import signals
from olfdata.core.errors import collect_warnings
from olfdata.core.kinds import make
from olfdata.signals.trials import reduction


def test_blocks_of_cells_give_the_responses_and_warnings_of_the_single_steps(monkeypatch):
    trace, neuropil = np.random.default_rng(0).normal([[[100]], [[20]]], 5, (2, 7, 300))
    trace[1], trace[4], trace[6, 100:130] = -trace[1], trace[4] - 85, np.nan
    arrays = {"trace": trace, "neuropil": neuropil}
    variables = {name: (("cell", "time"), a, {"signal": "raw"}) for name, a in arrays.items()}
    coords = {"cell": list("abcdefg"), "time": np.arange(300) / 10}
    traces = make("traces", variables, coords, rate_hz=10)
    stimuli = pd.DataFrame({"onset_s": [3, 10, 17, 29.5], "stimulus": list("xyxy")})
    with collect_warnings(mute=True) as expected_warnings:
        aligned = signals.align(signals.subtract_neuropil(traces), stimuli, window_s=(-2, 1))
        converted = signals.dff(aligned, baseline_s=(-2, 0))
        expected = signals.amplitudes(converted, baseline_s=(-2, 0), window_s=(0, 1))
    monkeypatch.setattr(reduction, "_BLOCK_VALUES", 600)
    with collect_warnings(mute=True) as warnings:
        found = reduction.reduce_recording(traces, stimuli, reduction.Reduction((-2, 0), (0, 1)))
    xr.testing.assert_allclose(found, expected, atol=1e-9)
    assert found.attrs == expected.attrs
    assert len(warnings) == 3 and warnings == expected_warnings
