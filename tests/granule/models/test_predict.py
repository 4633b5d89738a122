import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata.core.intervals import quantity, with_interval
from olfdata.granule import (
    fit_threshold,
    predict,
    random_weights,
    simulate_sniffs,
    steady_state,
    transients,
)
from olfdata.granule.simulators.breathing import Sniffing, record_sniffing
from olfdata.report.text import as_text

SMALL = {"n_mitral": 60, "n_granule": 600, "synapses": 8, "n_pairs": 6, "seed": 0}


def bulb(seed):
    inputs = np.random.default_rng(seed).integers(0, 2, (20, 80)).astype(float)
    return inputs, random_weights(80, 800, synapses=10, seed=seed)


def test_the_threshold_of_another_bulb_is_recovered():
    fraction = (steady_state(*bulb(1), threshold=3.5)["mitral"] > 0.5).mean().item()
    result = fit_threshold(*bulb(2), fraction_responding=fraction, n_recorded=100)
    assert result["threshold"] == pytest.approx(3.5, rel=0.1)
    assert result["threshold_ci"][0] < 3.5 < result["threshold_ci"][1] < np.inf
    assert "needs a granule threshold" in as_text(result)


def test_a_fraction_near_that_of_the_inputs_gives_an_open_interval():
    result = fit_threshold(*bulb(2), fraction_responding=0.45, n_recorded=30)
    assert result["threshold_ci"][1] == np.inf


def test_a_fraction_beyond_the_model_is_refused():
    with pytest.raises(od.OlfdataError, match="even without inhibition"):
        fit_threshold(*bulb(2), fraction_responding=0.8)
    with pytest.raises(od.OlfdataError, match="even at threshold 0"):
        fit_threshold(np.ones(4), np.eye(4, 1), fraction_responding=0.1)


def test_waking_makes_the_code_sparse_transient_and_less_overlapping():
    awake, anaesthetised = (predict(threshold=t, **SMALL)["predicted"].to_series() for t in (1, 8))
    assert awake["fraction_responding"] < 0.05 < 0.4 < anaesthetised["fraction_responding"]
    assert anaesthetised["fraction_transient"] == anaesthetised["n_active"] == 0
    assert awake["fraction_transient"] > 0.4
    assert awake["mitral_overlap"] < awake["input_overlap"] - 0.1
    assert anaesthetised["mitral_correlation"] == anaesthetised["input_correlation"]
    assert awake.filter(like="class").sum() == pytest.approx(1)


def test_a_stated_threshold_is_tested_and_a_fitted_one_is_not(tmp_path):
    measured = {"fraction_responding": 0.2, "n_recorded": 200, **SMALL}
    fitted = predict(**measured)
    assert fitted["predicted"][0] == pytest.approx(0.2, abs=0.02)
    assert fitted["verdict"][0] == "not measured"
    assert predict(threshold=fitted["threshold"].item(), **measured)["verdict"][0] == "consistent"
    assert predict(threshold=0.5, **measured)["verdict"][0] == "inconsistent"
    od.save(fitted, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), fitted)


def test_a_fraction_just_beyond_the_model_gives_an_open_interval():
    result = fit_threshold(*bulb(2), fraction_responding=0.55, n_recorded=60)
    lower, upper = result["threshold_ci"].values
    assert 3 < lower < result["threshold"] <= 10 < upper == np.inf


def test_small_residuals_in_spikes_do_not_pass_for_a_high_threshold():
    data, truth = simulate_sniffs(threshold=3, n_trials=120, seed=0)
    result = transients(**data, late_s=(0.1, 0.2), draws=199, seed=0)
    kept_half = (truth["late_hz"] - 20 > 50).mean().item()
    assert result["fraction_sustained_excitation"] > kept_half + 0.2
    steady = pd.DataFrame({"time_s": [0, 1], "input": [3, 3]})
    fitted = predict(result, gain=1, input_course=steady, **SMALL | {"synapses": 10})
    assert fitted["fraction_responding"] == pytest.approx(kept_half, abs=0.1)
    assert fitted["threshold_ci"][0] < 3 < fitted["threshold_ci"][1] < 4.5
    assert "counted as the model's are" in " ".join(as_text(fitted).split())


@pytest.mark.filterwarnings("ignore:The data allow:olfdata.OlfdataWarning")
def test_adaptation_does_not_pass_for_inhibition():
    setup = Sniffing(transient=0, sustained=0, adapting=0.5)
    result, control = (transients(**record_sniffing(setup, s), draws=199, seed=0) for s in (0, 1))
    unknown = predict(result, **SMALL)
    assert unknown["threshold_ci"][0] < 3 and unknown["threshold_ci"][1] == np.inf
    assert "looks like inhibition" in " ".join(as_text(unknown).split())
    assert "inconsistent" not in predict(result, threshold=8, **SMALL)["verdict"]

    times = np.linspace(0, 0.5, 501)
    course = pd.DataFrame({"time_ms": 1000 * times, "input": np.exp(-times / 0.1)})
    half = result["sniff_s"].item() / 2
    kept = 0.1 / half * (np.exp(-half / 0.1) - np.exp(-2 * half / 0.1))
    for given, error in (({"input_course": course}, 0.002), ({"control": control}, 0.05)):
        known = predict(result, **given, **SMALL)
        assert known["input_kept"] == pytest.approx(kept, abs=error)
        assert known["threshold_ci"][1] == np.inf
    for given, message in (
        ({"input_course": course, "control": control}, "one of"),
        ({"input_course": course[:50]}, "cover the"),
        ({"control": unknown}, "no result of the transient test"),
    ):
        with pytest.raises(od.OlfdataError, match=message):
            predict(result, **given, **SMALL)


def test_a_control_that_does_not_adapt_bounds_the_threshold():
    awake, control = (
        transients(**simulate_sniffs(n_mitral=40, n_granule=400, threshold=t, seed=0).data, seed=0)
        for t in (2, 10)
    )
    fitted = predict(awake, control=control, gain=1, **SMALL | {"synapses": 10})
    assert fitted["threshold_ci"][0] < 2 < fitted["threshold_ci"][1] < 6


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
def test_a_sparseness_result_brings_its_unseen_cells_and_its_level():
    variables = {}
    for name, value in {"fraction_responding": 0.3, "fraction_responding_with_unseen": 0.2}.items():
        bounds = value - 0.05, value + 0.05
        variables |= with_interval(name, quantity(value, name), bounds, level=0.9, method="given")
    measured = xr.Dataset(variables, attrs={"analysis": "sparseness.estimate"})
    tiny = {"n_mitral": 10, "n_granule": 20, "synapses": 3, "n_pairs": 2, "threshold": 1, "seed": 0}
    row = predict(measured, level=0.9, **tiny).sel(quantity="fraction_responding")
    np.testing.assert_allclose([row["measured"], *row["measured_ci"]], [0.2, 0.15, 0.25])
    with pytest.raises(od.OlfdataError, match=r"level of 0\.9, not 0\.95"):
        predict(measured, **tiny)
