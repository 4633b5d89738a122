import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import olfdata as od
from olfdata.granule import random_weights, steady_state, time_course, transient_time_constant


def network(seed):
    rng = np.random.default_rng(seed)
    weights = random_weights(15, 60, synapses=4, seed=seed).toarray() * rng.uniform(0.5, 1.5, 60)
    return rng.random(15), weights, rng.random(60)


@pytest.mark.parametrize("gain", [0.5, 20])
def test_agrees_with_solve_ivp_on_the_granule_potentials(gain):
    (x, weights, thresholds), times = network(0), np.linspace(0, 0.2, 21)

    def mitral(u):
        return x - weights @ (gain * np.maximum(u - thresholds, 0))

    def slope(t, u):
        return (weights.T @ mitral(u) / 1.5 - u) / 0.05

    reference = solve_ivp(slope, (0, 0.2), np.zeros(60), t_eval=times, rtol=1e-10, atol=1e-11)
    result = time_course(
        x, weights, times, threshold=thresholds, gain=gain, epsilon=1.5, tau_s=0.05
    )
    expected = np.transpose([mitral(u) for u in reference.y.T])
    np.testing.assert_allclose(result["mitral"][0], expected, atol=1e-5)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0.1, 10))
def test_the_lyapunov_function_never_rises_and_stays_above_its_minimum(seed, gain):
    x, weights, thresholds = network(seed)
    options = {"threshold": thresholds, "gain": gain}
    course = time_course(x, weights, np.geomspace(1e-4, 0.5, 40), **options)["lyapunov"].values[0]
    assert np.diff(course).max() <= 1e-7
    assert course[-1] >= steady_state(x, weights, **options)["lyapunov"] - 1e-9


def test_the_dynamics_end_in_the_steady_state():
    x, weights, thresholds = network(1)
    end = time_course(x, weights, [0, 3], threshold=thresholds)
    steady = steady_state(x, weights, threshold=thresholds, gain=1)
    np.testing.assert_allclose(end["mitral"][..., -1], steady["mitral"], atol=1e-5)
    assert end["lyapunov"][0, -1] == pytest.approx(steady["lyapunov"].item())
    assert list(od.plot(end)) == ["classes", "lyapunov"]


@pytest.mark.parametrize("synapses", [10, 100])
def test_the_transient_decays_faster_with_more_synapses(synapses):
    decay_s, times = 0.1 / (1 + 2 * synapses), np.linspace(0, 0.01, 11)
    assert transient_time_constant(synapses, gain=2) == pytest.approx(decay_s)
    result = time_course(np.ones(synapses), np.ones((synapses, 1)), times, gain=2)
    left = 1 / (1 + 2 * synapses)
    expected = left + (1 - left) * np.exp(-times / decay_s)
    np.testing.assert_allclose(result["mitral"][0, 0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("times", "gain", "message"),
    [([0, 1], np.inf, "finite"), ([1, 0], 1, "rising"), ([0, 1], 1e9, "too fast")],
)
def test_what_cannot_be_integrated_is_refused(monkeypatch, times, gain, message):
    monkeypatch.setattr("olfdata.granule.simulators.dynamics._MAX_EVALUATIONS", 1000)
    with pytest.raises(od.OlfdataError, match=message):
        time_course([1, 1], np.ones((2, 1)), times, gain=gain)
