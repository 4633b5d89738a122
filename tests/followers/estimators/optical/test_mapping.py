import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata.core.results import warnings_of
from olfdata.followers import influence, map_influence, simulate_mapping
from olfdata.followers.estimators.optical.mapping import mapped_tables
from olfdata.report.text import as_text
from olfdata.tables.schemas import as_frame

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
SMALL = {"n_cells": 300, "field_um": 250, "repetitions": 10, "noise": 0.04, "seed": 1}


@pytest.fixture(scope="module")
def single():
    data, truth = simulate_mapping(**SMALL)
    return data, truth, map_influence(**data, level=0.99, seed=1)


def test_targets_followers_and_influence_are_recovered(single, tmp_path):
    _, truth, result = single
    order = np.argsort([int(name[1:]) for name in result["target_trigger"].values])
    np.testing.assert_array_equal(result["target_state"][order] == "driven", truth["target_driven"])
    for name in ("zero_crossing_um", "length_constant_um"):
        lower, upper = result[f"{name}_ci"].values / truth[name].values
        assert 0.6 < lower < 1 < upper < 1.5
    assert result["pair_distance_um"].min() >= 20
    assert "pairwise distances" in " ".join(as_text(result).split())
    assert list(od.plot(result)) == ["influence", "targets", "probability", "cumulative"]
    again = influence(mapped_tables(result)["responses"])
    np.testing.assert_allclose(again["influence"], result["influence"])
    od.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)


def test_a_log_may_name_cells_and_flag_its_shams(single):
    data, _, result = single
    log, traces = as_frame(data["stimulations"], "log"), data["traces"]
    cells = pd.Series(traces["cell"].values, traces["x_um"].values)
    named = log[["onset_s", "duration_s"]].assign(
        cell=cells.reindex(log["x_um"]).fillna(cells.iloc[0]).to_numpy(), sham=log["x_um"].isna()
    )
    same = map_influence(traces, named.sample(frac=1, random_state=1), level=0.99)
    assert same["zero_crossing_um"] == pytest.approx(float(result["zero_crossing_um"]), rel=0.01)


def test_without_shams_the_cue_shifts_the_curve_and_that_is_said(single):
    data, _, result = single
    log = as_frame(data["stimulations"], "log").dropna(subset="x_um")
    shifted = map_influence(data["traces"], log)
    assert "sham trials" in warnings_of(shifted)[0]
    gain = shifted["pair_response"].mean() - result["pair_response"].mean()
    assert gain == pytest.approx(0.02, abs=0.005)


def test_a_copied_trace_adds_no_pairs(single):
    data, _, result = single
    traces = data["traces"].isel(cell=[*range(300), 7]).assign_coords(cell=range(301))
    again = map_influence(traces, data["stimulations"])
    assert (again["n_repeated"], again["n_responses"]) == (1, result["n_responses"])


def test_several_targets_give_the_distance_to_the_nearest():
    data, truth = simulate_mapping(n_targets=4, n_ensembles=20, suppression_dff=0.02, **SMALL)
    result = map_influence(**data, level=0.99)
    assert result.attrs["distance_kind"] == "nearest"
    lower, upper = result["zero_crossing_um_ci"].values
    assert lower < truth["zero_crossing_um"] < upper < 70


def test_a_log_that_does_not_fit_the_traces_is_named(single):
    traces, log = single[0]["traces"], as_frame(single[0]["stimulations"], "log")
    elsewhere = map_influence(traces, log.assign(x_um=log["x_um"] + 300))
    assert "share their clock, origin and units" in warnings_of(elsewhere)[0]
    for changed, message in [
        (log.drop(columns="onset_s"), "onset_s"),
        (log.drop(columns="x_um"), "where the light was aimed"),
        (log.assign(z_um=np.arange(len(log))), "planes_um"),
        (log.assign(duration_s=9), "while the light is on"),
    ]:
        with pytest.raises(od.OlfdataError, match=message):
            map_influence(traces, changed)


def test_three_repeats_find_strong_followers_and_invent_none():
    quiet = {**SMALL, "repetitions": 3, "noise": 0.01, "suppression_dff": 0}
    result = map_influence(**simulate_mapping(**quiet).data)
    lower, upper = result["peak_probability_ci"].values
    assert 0.3 < lower < 0.6 < upper
    assert map_influence(**simulate_mapping(**quiet, peak_probability=0).data)["n_followers"] <= 1


def test_missed_followers_raise_the_upper_limit():
    weak = {**SMALL, "repetitions": 4, "noise": 0.16, "length_constant_um": 50}
    result = map_influence(**simulate_mapping(**weak).data)
    as_called = od.followers.fit_pairs(mapped_tables(result)["pairs"])
    assert as_called["peak_probability_ci"][1] < 0.6 < result["peak_probability_ci"][1]
    assert any("only lower limits" in message for message in warnings_of(result))


def test_trials_without_laser_power_are_shams(single):
    data, _, result = single
    log = as_frame(data["stimulations"], "log")
    aimed = log.fillna({"x_um": 5, "y_um": 5}).assign(power_mW=10 * log["x_um"].notna())
    same = map_influence(data["traces"], aimed)
    assert (same["n_shams"], same["n_followers"]) == (result["n_shams"], result["n_followers"])
