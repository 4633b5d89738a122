import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import nnls
from sklearn.linear_model import ElasticNet

import olfdata as od
from olfdata.granule import balanced_response, random_weights, steady_state
from olfdata.granule.models import solver


def binary(shape, seed=0):
    return np.random.default_rng(seed).integers(0, 2, shape).astype(float)


@pytest.mark.parametrize("gain", [0.5, np.inf])
@pytest.mark.parametrize(("threshold", "epsilon"), [(0, 1), (1.5, 2), (9, 1)])
def test_one_granule_cell(threshold, epsilon, gain):
    options = {"gain": gain, "epsilon": epsilon}
    result = steady_state(np.ones(8), np.ones((8, 1)), threshold=threshold, **options)
    rate = max(8 - epsilon * threshold, 0) / (8 + epsilon / gain)
    assert result["granule"].item() == pytest.approx(rate)
    assert balanced_response(8, threshold, **options) == pytest.approx(1 - rate)
    np.testing.assert_allclose(result["mitral"], 1 - rate, atol=1e-12)


@pytest.mark.parametrize("synapses", [2, 8, 30])
def test_threshold_zero_is_non_negative_least_squares(synapses):
    weights, inputs = random_weights(60, 600, synapses=synapses, seed=0), binary((3, 60))
    dense = weights.toarray()
    expected = [x - dense @ nnls(dense, x)[0] for x in inputs]
    np.testing.assert_allclose(steady_state(inputs, weights)["mitral"], expected, atol=1e-6)


@pytest.mark.parametrize("gain", [0.2, np.inf])
@pytest.mark.parametrize("sweeps", [1000, 1], ids=["by descent", "by the exact step"])
def test_agrees_with_the_elastic_net(monkeypatch, gain, sweeps):
    if sweeps == 1:
        monkeypatch.setattr(solver, "_descend", lambda *arguments: False)
    weights, x = random_weights(40, 300, synapses=6, seed=0).toarray(), binary(40)
    cost, ridge = 2 * 0.5, 2 / gain
    options = {"fit_intercept": False, "positive": True, "tol": 1e-13, "max_iter": 10**5}
    peer = ElasticNet((cost + ridge) / 40, l1_ratio=cost / (cost + ridge), **options)
    expected = x - peer.fit(weights, x).predict(weights)
    result = steady_state(x, weights, threshold=0.5, gain=gain, epsilon=2)
    np.testing.assert_allclose(result["mitral"][0], expected, atol=1e-6)


@given(st.integers(0, 10**6), st.integers(2, 25), st.floats(-6, 0))
def test_the_minimum_is_optimal_with_at_most_one_granule_cell_for_each_mitral(seed, cells, power):
    rng = np.random.default_rng(seed)
    weights = rng.random((cells, 200)) * (rng.random((cells, 200)) < 0.3)
    x, thresholds = rng.random(cells), 10**power * rng.uniform(0.5, 1.5, 200)
    result = steady_state(x, weights, threshold=thresholds)
    rates = result["granule"].values[0]
    slope = weights.T @ (x - weights @ rates) - thresholds
    assert rates.min() >= 0 and slope.max() < 1e-8 and np.all(slope[rates > 0] > -1e-8)
    assert np.count_nonzero(rates) == result["n_active"] <= cells


def test_at_finite_gain_more_can_be_active():
    weights = random_weights(20, 400, synapses=4, seed=0)
    assert steady_state(binary(20), weights, gain=0.01)["n_active"] > 20


@pytest.mark.parametrize(("cells", "mean", "sd"), [(100, 29, 4), (400, 61, 9)])
def test_active_cells_under_dense_binary_wiring(cells, mean, sd):
    active = steady_state(binary((8, cells), 1), binary((cells, 10 * cells)))["n_active"]
    assert abs(active.mean() - mean) < 3 * sd / np.sqrt(8)


@pytest.mark.parametrize("synapses", [10, 40])
def test_active_cells_under_sparse_wiring_are_of_the_order_of_the_estimate(synapses):
    weights = random_weights(400, 4000, synapses=synapses, seed=0)
    active = steady_state(binary((4, 400)), weights)["n_active"].mean()
    assert 1 / 1.5 < active / (2 * 400 / np.sqrt(synapses)) < 1.5


def test_the_four_classes():
    result = steady_state([1, 1, 0, 0], np.array([[0, 1, 1, 0.0]]).T, threshold=0.2)
    assert result["mitral_class"].values.tolist() == [[1, 2, 3, 4]]


def test_feedback_chooses_which_overlap_is_removed():
    odours = np.array([[1, 1, 1, 1, 0, 0], [0, 1, 1, 1, 1, 0.0]])
    tuned = np.array([[0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1.0]]).T
    removed = steady_state(odours, tuned, threshold=[0, 9])
    np.testing.assert_allclose(removed["mitral"], np.eye(6)[[0, 4]], atol=1e-9)
    assert removed["mitral_correlation"][0, 1] < 0 < removed["input_correlation"][0, 1]
    assert steady_state(odours, tuned, threshold=[9, 0])["mitral"][:, 1:4].min() == 1


def test_labelled_weights_are_matched_by_name():
    inputs = xr.DataArray([[1, 1, 0.0]], {"stimulus": ["a"], "cell": list("xyz")})
    weights = xr.DataArray([[0, 1, 1.0]], {"pre": [0], "post": list("zyx")})
    assert np.abs(steady_state(inputs, weights)["mitral"]).max() < 1e-9


def test_the_result_is_the_same_on_two_threads_and_survives_saving(monkeypatch, tmp_path):
    arguments = binary((5, 30)), random_weights(30, 200, synapses=5, seed=0)
    od.save(steady_state(*arguments, threshold=1), tmp_path / "result.nc")
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    result = steady_state(*arguments, threshold=1)
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)
    assert list(od.plot(result)) == ["classes"]


def test_a_minimum_that_is_not_reached_is_an_error(monkeypatch):
    monkeypatch.setattr(solver, "_ROUNDS", 1)
    with pytest.raises(od.OlfdataError, match="not reached"):
        steady_state(binary(20), random_weights(20, 100, synapses=4, seed=0))


@pytest.mark.parametrize(
    ("inputs", "weights", "options", "message"),
    [
        ([1, 1], np.ones((3, 2)), {}, "2 cells, and the weights 3"),
        ([1, np.nan], np.ones((2, 2)), {}, "lack an input"),
        ([1, 1], -np.ones((2, 2)), {}, "weights"),
        ([1, 1], np.ones((2, 2)), {"threshold": [1, 2, 3]}, "one for each of 2"),
        ([1, 1], np.ones((2, 2)), {"threshold": -1}, "threshold"),
        ([1, 1], np.ones((2, 2)), {"gain": 0}, "gain"),
    ],
)
def test_bad_input_is_explained(inputs, weights, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        steady_state(inputs, weights, **options)


def test_random_wiring_draws_every_set_of_mitral_cells_equally_often():
    weights = random_weights(6, 20_000, synapses=3, seed=0).toarray()
    assert set(weights.ravel()) == {0, 1}
    counts = np.unique(weights.T, axis=0, return_counts=True)[1]
    assert len(counts) == 20
    assert stats.chisquare(counts).pvalue > 0.001


def test_inputs_are_matched_to_weights_by_name_whatever_the_names_type():
    inputs = xr.DataArray([[0, 0, 1.0]], {"cell": ["3", "2", "1"]}, ("trial", "cell"))
    weights = xr.DataArray([[1.0], [0], [0]], {"post": [1, 2, 3]}, ("post", "pre"))
    mitral = steady_state(inputs, weights, threshold=0.25)["mitral"]
    assert mitral.sel(cell="1").item() == pytest.approx(0.25)


def test_names_that_cannot_be_matched_are_pointed_out():
    inputs = xr.DataArray([[0, 0, 1.0]], {"cell": ["c", "b", "a"]}, ("trial", "cell"))
    weights = xr.DataArray([[1.0], [0], [0]], {"post": ["A", "B", "C"]}, ("post", "pre"))
    with pytest.warns(od.OlfdataWarning, match="matched by position"):
        assert steady_state(inputs, weights)["n_active"] == 0
    assert not steady_state(inputs, weights.drop_vars("post")).attrs["warnings"]


def test_cells_numbered_out_of_order_are_not_matched_to_unnamed_weights_in_silence():
    weights = xr.DataArray(np.eye(3), dims=("post", "pre"))
    inputs = xr.DataArray([[1.0, 2.0, 3.0]], {"cell": [3, 1, 2]}, ("stimulus", "cell"))
    with pytest.warns(od.OlfdataWarning, match="numbered out of order"):
        steady_state(inputs, weights)
