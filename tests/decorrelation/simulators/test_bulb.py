import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import olfdata as od
from olfdata.decorrelation import predict_bulb, simulate_bulb
from olfdata.decorrelation.simulators.bulb import RISE_RATES_HZ, afferent_input


@pytest.fixture
def maps():
    rng = np.random.default_rng(0)
    places = {axis: ("cell", rng.uniform(0, 400, 40)) for axis in ("x_um", "y_um")}
    return xr.DataArray(rng.normal(1, 1, (4, 40)), places, ("trial", "cell"))


def test_published_ordering():
    result = predict_bulb(networks=4, seed=0)
    means = result["variant_correlation"].mean("network").to_series()
    sparse, others = means[["as given", "not topographic"]], means[["all to all", "low baseline"]]
    assert sparse.max() + 0.1 <= others.min()


def test_generated_inputs_are_correlated_by_0_7_after_rectifying():
    truth = simulate_bulb(n_cells=5000, total_weight=0, topographic=False, seed=0).truth
    assert truth["input_correlation"] == pytest.approx(0.7, abs=0.025)


def test_input_starts_at_baseline_peaks_in_time_and_adapts():
    times = np.arange(0, 10, 0.001)
    inputs = np.array([afferent_input(t, 2.0, np.array(RISE_RATES_HZ), 5.0) for t in times])
    assert_allclose(times[inputs.argmax(axis=0)], [0.4, 0.05], atol=0.001)
    assert_allclose(inputs[[0, -1]], [[5, 5], [7, 7]], atol=1e-5)


def test_time_course_starts_at_the_baseline_and_decorrelates():
    rates = simulate_bulb(duration_s=0.5, seed=0).data["outputs"]["response"]
    assert_allclose(rates.isel(time=0), 8.8)
    early, late = (np.corrcoef(rates.isel(time=k))[np.triu_indices(16, 1)].mean() for k in (1, -1))
    assert late < early - 0.1


def test_cells_take_the_nearest_glomerulus(maps):
    inputs = simulate_bulb(maps, n_cells=60, seed=0).data["inputs"]
    cells, glomeruli = (np.column_stack([data.x_um, data.y_um]) for data in (inputs, maps))
    expected = np.maximum(maps.values[:, cdist(cells, glomeruli).argmin(axis=1)], 0)
    assert_allclose(inputs["response"] / inputs["response"].max(), expected / expected.max())


def test_length_constant_comes_from_a_follower_fit(maps):
    fitted = xr.Dataset({"length_constant_um": 35.0})
    taken, given, default = (
        simulate_bulb(maps, source, n_cells=60, length_constant_um=length, seed=0).data["outputs"]
        for source, length in ((fitted, None), (None, 35), (None, None))
    )
    assert taken.equals(given)
    assert not taken.equals(default)
    with pytest.raises(od.OlfdataError, match="did not determine"):
        simulate_bulb(maps, fitted * np.inf)


def test_refuses_maps_that_it_cannot_use(maps):
    with pytest.raises(od.OlfdataError, match="positions"):
        simulate_bulb(maps.values)
    with pytest.raises(od.OlfdataError, match="change their sign"):
        simulate_bulb(-maps)


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
def test_verdict_tells_the_model_that_made_the_outputs_from_another():
    data = simulate_bulb(n_cells=120, fan_in=119, topographic=False, seed=0).data
    options = {"n_cells": 120, "topographic": False, "networks": 4, "seed": 1}
    right, wrong = (
        predict_bulb(data["inputs"], outputs, fan_in=119, **options)["verdict"][1]
        for outputs in (
            data["outputs"],
            data["outputs"] * np.random.default_rng(0).random((16, 120)) ** 6,
        )
    )
    assert (right, wrong) == ("consistent", "inconsistent")


def test_an_odour_without_input_leaves_the_truth_of_the_others(maps):
    maps[0] = 0
    data, truth = simulate_bulb(maps, n_cells=60, seed=0)
    for side in ("input", "output"):
        others = np.corrcoef(data[f"{side}s"]["response"][1:])[np.triu_indices(3, 1)]
        assert truth[f"{side}_correlation"] == pytest.approx(others.mean())


def test_noise_in_the_maps_that_drive_the_model_is_pointed_out():
    options = {"n_cells": 40, "total_weight": -1, "topographic": False, "seed": 0}
    data = simulate_bulb(repeats=2, noise_sd=3, **options).data
    with pytest.warns(od.OlfdataWarning, match="predicted correlations are too low"):
        predict_bulb(data["inputs"], data["outputs"], networks=2, **options)
