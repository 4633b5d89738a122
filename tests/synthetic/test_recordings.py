import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import olfdata as od
from olfdata import synthetic
from olfdata.core.kinds import make_spikes


def series(values, rate_hz=1, **coords):
    time = np.arange(np.shape(values)[1]) / rate_hz
    return xr.DataArray(values, dims=("cell", "time"), coords={"time": time, **coords})


def spikes_at(times, cells=(0,), stop_s=10):
    return make_spikes(times, [0] * len(times), all_cells=cells, start_s=0, stop_s=stop_s)


def test_a_session_puts_each_response_at_its_own_stimulus():
    labels = {"ratio": ("trial", [0, 50, 100])}
    responses = xr.DataArray([[1.0], [2], [-9]], dims=("trial", "cell"), coords=labels)
    data, _ = synthetic.simulate_session(responses, baseline_hz=3, seed=3)
    aligned = od.signals.align(data["rates"], data["stimuli"], window_s=(-1, 2), bin_s=1)
    rates = aligned.sortby("ratio").response[:, 0]
    np.testing.assert_allclose(rates, [[3, 4, 3], [3, 5, 3], [3, 0, 3]])


def test_spikes_pass_a_time_rescaling_test():
    rates = np.array([np.tile([0, 40.0, 5], 100), np.zeros(300)])
    spikes = synthetic.simulate_spikes(series(rates), seed=0).data["spikes"]
    rescaled = np.interp(spikes.spike_time, np.arange(301), np.cumsum([0, *rates[0]]))
    assert stats.kstest(np.diff(rescaled), "expon").pvalue > 0.001
    assert not (spikes.spike_time % 3 < 1).any()
    assert (spikes.cell.values.tolist(), spikes.spike_cell.max()) == ([0, 1], 0)


def test_bursts_keep_the_rate_and_raise_the_variance():
    spikes = synthetic.simulate_spikes(series(np.full((1, 8000), 6)), spikes_per_burst=3, seed=0)
    counts = np.bincount(spikes.data["spikes"].spike_time.astype(int))
    assert counts.mean() == pytest.approx(6, rel=0.05)
    assert counts.var() / counts.mean() == pytest.approx(2 * 3 - 1, rel=0.1)


def test_transients_are_the_sum_of_double_exponentials_with_the_stated_peak():
    times = [1.234, 1.5, 6]
    data, truth = synthetic.simulate_calcium(spikes_at(times), rate_hz=30, noise=0, seed=0)

    def shape(age):
        return np.exp(-age.clip(0) / 0.6) - np.exp(-age.clip(0) / 0.05)

    expected = sum(shape(truth.time.values - t) for t in times) / shape(np.arange(0, 1, 1e-5)).max()
    np.testing.assert_allclose(truth.dff[0], 0.2 * expected, atol=1e-8)
    clean = od.signals.subtract_neuropil(data["traces"]).trace[0]
    np.testing.assert_allclose(clean / clean[0] - 1, truth.dff[0], atol=1e-5)


def test_noise_and_bleaching_have_the_stated_sizes():
    silent = spikes_at([], stop_s=3000)
    noisy = synthetic.simulate_calcium(silent, noise_s=0.5, neuropil=0, seed=0).data["traces"]
    trace = noisy.trace.values[0]
    assert trace.std() / trace.mean() == pytest.approx(0.05, rel=0.05)
    assert np.corrcoef(trace[5:], trace[:-5])[0, 1] == pytest.approx(np.exp(-1), abs=0.05)
    faded = synthetic.simulate_calcium(silent, noise=0, neuropil=0, bleach_s=100, seed=0)
    assert faded.data["traces"].trace[0, 1000] / faded.data["traces"].trace[0, 0] == pytest.approx(
        np.exp(-1)
    )


def test_a_movie_has_shot_noise_and_moves_as_its_truth_says():
    resting = series(np.zeros((1, 400)), y_px=("cell", [14]), x_px=("cell", [20]))
    options = {"height_px": 30, "width_px": 40, "background": 0, "seed": 0}
    centre = synthetic.simulate_movie(resting, **options).data["movie"].movie[:, 0, 0, 14, 20]
    assert centre.mean() == pytest.approx(30, rel=0.05)
    assert centre.var() == pytest.approx(30, rel=0.25)
    data, truth = synthetic.simulate_movie(resting[:, :20], motion_px=2, photons=3000, **options)
    light = data["movie"].movie[:, 0, 0].astype(float)
    centroid = (light * light.x).sum(["y", "x"]) / light.sum(["y", "x"])
    np.testing.assert_allclose(centroid, 20 + truth.shift_x_px, atol=0.05)
    with pytest.raises(od.OlfdataError, match="do not fit"):
        synthetic.simulate_movie(series(np.zeros((30, 2))), height_px=16, width_px=16)


@pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")
def test_written_files_load_back(tmp_path):
    labels = {"cell": [4, 9, 2], "redcell": ("cell", [True, False, False])}
    labels |= {"y_px": ("cell", [10, 20, 30]), "x_px": ("cell", [50, 8, 30])}
    rates = series(np.array([[5], [9], [0]]) * np.ones(6), **labels)
    spikes = synthetic.simulate_spikes(rates, seed=0).data["spikes"]
    calcium, truth = synthetic.simulate_calcium(spikes, rate_hz=7.5, seed=0)
    movie = synthetic.simulate_movie(truth.dff, pixel_size_um=1.5, seed=0).data["movie"]

    synthetic.write_phy(spikes, tmp_path / "phy")
    loaded = od.load(tmp_path / "phy")
    np.testing.assert_allclose(loaded.spike_time, spikes.spike_time, atol=1 / 30000)
    np.testing.assert_array_equal(loaded.spike_cell, spikes.spike_cell)
    assert loaded.cell.values.tolist() == [4, 9]

    synthetic.write_suite2p(calcium["traces"], tmp_path / "suite2p")
    loaded = od.load(tmp_path / "suite2p")
    for name in ("trace", "neuropil", "time", "redcell", "y_px", "x_px"):
        np.testing.assert_allclose(loaded[name], calcium["traces"][name], rtol=1e-6)

    for compress in (False, True):
        synthetic.write_tiff(movie, tmp_path / "movie.tif", compress=compress)
        loaded = od.load(tmp_path / "movie.tif")
        for name in ("movie", "time", "x_um"):
            np.testing.assert_allclose(loaded[name], movie[name])


def test_spikes_of_unlisted_cells_are_not_given_to_another(tmp_path):
    spikes = make_spikes([1, 2, 3], [0, 1, 2], start_s=0, stop_s=5).sel(cell=[0, 1])
    with pytest.raises(od.OlfdataError, match="select_cells"):
        synthetic.write_phy(spikes, tmp_path)
    with pytest.raises(od.OlfdataError, match="select_cells"):
        synthetic.simulate_calcium(spikes)


def test_rois_need_no_weights_to_be_written(tmp_path):
    rois = pd.DataFrame({"cell": 0, "y_px": [3, 4, 5], "x_px": 7})
    synthetic.write_suite2p(series(np.ones((1, 5))), tmp_path, rois=rois)
    loaded = od.load(tmp_path / "plane0")
    assert (loaded.y_px.item(), loaded.x_px.item()) == (4, 7)


def test_each_cell_fires_as_a_poisson_process_of_its_own_rate():
    rates = np.array([[0, 0, 0], [40, 0, 5], [0, 0, 0], [10, 90, 5], [0, 20, 0]], dtype=float)
    coords = {"cell": np.arange(5), "time": np.arange(6000) / 10}
    trace = xr.DataArray(np.tile(rates, 2000), coords, ("cell", "time"))
    spikes = od.synthetic.simulate_spikes(trace, seed=0).data["spikes"]
    edges = np.arange(6) - 0.5, np.arange(6001) / 10
    counts = np.histogram2d(spikes["spike_cell"], spikes["spike_time"], edges)[0].reshape(5, -1, 3)
    np.testing.assert_allclose(counts.mean(axis=1), rates / 10, rtol=0.1)
    np.testing.assert_allclose(counts.var(axis=1), rates / 10, rtol=0.15)
    assert abs(np.corrcoef(counts[[1, 3], :, 0])[0, 1]) < 0.07
