import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata.morphing import blockiness, simulate_series
from olfdata.report.text import as_text
from olfdata.report.topics import summarise

pytestmark = pytest.mark.filterwarnings("ignore:There is no p-value")
CLUSTERS = np.array([[0, 1, 2, 3, 20, 21, 22, 23, 24.0]]).T
EVEN = np.linspace(0, 100, 9)


def simulated(**options):
    return simulate_series(**{"seed": 0} | options).data["responses"]


def wide(stimuli, **labels):
    values = np.random.default_rng(0).normal(size=(len(stimuli), 4))
    return pd.DataFrame(values, columns=list("abcd")).assign(stimulus=stimuli, **labels)


def test_a_switch_is_found_where_it_was_planted():
    data, truth = simulate_series(switch_ratio=40, seed=0)
    result = blockiness(data["responses"], seed=0)
    assert result["p_value"] < 0.05 and result["sharpness_p_value"] < 0.01
    assert result["boundary_ratio"] == truth["boundary_ratio"] == 43.75
    lower, upper = result["blockiness_ci"].values
    assert lower <= truth["blockiness"] <= upper
    assert result["noise_to_signal"] == pytest.approx(1, abs=0.2)
    text = " ".join(as_text(result).split())
    assert "between 37.5 and 50%" in text
    assert "Noise inflates the index" in text
    assert "not for the index of the noise-free patterns" in text
    boundaries = summarise(result).table.set_index("from_ratio")
    assert boundaries["distance"].idxmax() == 37.5
    assert boundaries["boundary_score"].sum() == pytest.approx(result["blockiness"].item())


def test_linear_mixing_is_not_called_blocky():
    result = blockiness(simulated(model="linear"), seed=0)
    as_high = np.sum(result["null_distribution"].values >= result["blockiness"].item())
    assert result["p_value"] == (as_high + 1) / 2000 > 0.05
    assert result["expected_blockiness"] == od.morphing.expected_blockiness(8, 12.5)


def test_without_repeats_there_is_an_index_and_no_test():
    with pytest.warns(od.OlfdataWarning, match="no p-value"):
        result = blockiness(CLUSTERS, ratios=EVEN, null="linear")
    assert (result["blockiness"], result["fitted_blockiness"]) == (0.3125, 0)
    assert result["p_value"].isnull() and result["blockiness_ci"].isnull().all()
    assert result["line_length"].sel(boundary=43.75).values.tolist() == [5, 4]
    assert "cannot be tested" in as_text(result)


@pytest.mark.parametrize("null", ["scaled", "linear", "syntopic"])
def test_identical_repeats_of_identical_patterns_have_nothing_to_find(null):
    result = blockiness(np.ones((18, 3)), ratios=EVEN.repeat(2), null=null, hill=None, seed=0)
    assert (result["blockiness"], result["p_value"]) == (0, 1)
    assert result["boundary_ratio"].isnull()


def test_the_order_of_trials_and_dimensions_does_not_matter():
    responses = simulated(n_cells=20)
    shuffled = responses.isel(trial=np.random.default_rng(0).permutation(45)).transpose()
    first, second = (blockiness(data, draws=19) for data in (responses, shuffled))
    xr.testing.assert_allclose(first["distance"], second["distance"])


def test_the_seed_fixes_the_result_on_any_number_of_threads(monkeypatch):
    results = []
    for threads in (1, 2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(
            blockiness(simulated(n_cells=300), null="syntopic", hill=1, draws=199, seed=3)
        )
    xr.testing.assert_identical(*results)


def test_animals_are_analysed_apart_and_summarised_together(tmp_path):
    responses = simulated(n_animals=3, n_cells=40)
    result = blockiness(responses, draws=199, seed=0)
    alone = blockiness(responses.isel(trial=responses["animal"] == "animal2"), draws=19)
    assert result["animal_blockiness"].sel(animal="animal2") == alone["blockiness"]
    assert result["blockiness"] == pytest.approx(result["animal_blockiness"].mean())
    assert result["excess_blockiness_ci"][0] > 0
    assert list(od.plot(result)) == ["distances", "null", "animals"]
    od.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)


def test_animals_that_agree_exactly_do_not_give_an_interval_of_no_width():
    result = blockiness(simulated(n_animals=3, noise_sd=0, repeats=1))
    assert result["blockiness_ci"].values.tolist() == [0.3125 - 1 / 32, 0.3125 + 1 / 32]


def test_a_cell_missing_at_a_ratio_is_left_out_not_zeroed():
    responses = simulated(n_cells=10)
    complete = blockiness(responses.isel(cell=slice(1, None)), draws=19)
    responses["response"][:5, 0] = np.nan
    with pytest.warns(od.OlfdataWarning, match="1 of 10 cells"):
        result = blockiness(responses, draws=19)
    xr.testing.assert_allclose(result["distance"], complete["distance"])


def test_ratios_select_among_those_that_the_data_hold():
    responses = simulated(n_cells=5).isel(trial=slice(None, None, -1))
    result = blockiness(responses, ratios=[0, 25, 50, 75, 100], draws=19)
    assert result["stimulus"].values.tolist() == [f"mix {r}" for r in (0, 25, 50, 75, 100)]


def test_stimuli_named_by_their_ratio_need_no_more():
    result = blockiness(wide(["70:30", "0:100", "100:0", "30:70", "50:50"]))
    assert result["ratio"].values.tolist() == [0, 30, 50, 70, 100]


def test_assumed_spacing_and_dropped_trials_are_announced():
    with pytest.warns(od.OlfdataWarning, match="evenly spaced"):
        assert blockiness(CLUSTERS)["blockiness"] == 0.3125
    with pytest.warns(od.OlfdataWarning, match="no ratio.*'air'"):
        blockiness(wide([*"ABCDE", "air"], ratio=[0, 25, 50, 75, 100, None]))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (wide(list("ABCD"), ratio=[0, 30, 70, 100]), {}, "at least five ratios"),
        (wide(list("ABCDE")), {}, "no ratios"),
        (wide(list("ABCDE")), {"ratios": [0, 50, 100]}, "3 values for 5 stimuli"),
        (wide(list("ABCDEDBACE")), {"ratios": EVEN[::2]}, "no fixed order"),
        (wide(list("ABCDEF"), ratio=[0, 25, 50, 75, 100, 50]), {}, "'C', 'F' all have"),
        (wide(list("ABCDE"), ratio=EVEN[::2]), {"ratios": [0, 20, 50, 75, 100]}, "none is 20%"),
        (np.ones((9, 4)), {"ratios": EVEN, "metric": "correlation"}, "at 0%.*constant"),
        (CLUSTERS, {"ratios": EVEN, "metric": "correlation"}, "three cells"),
        (CLUSTERS, {"ratios": EVEN * 2}, "at most 100"),
        (CLUSTERS, {"ratios": EVEN, "metric": "cosine"}, "metric"),
        (CLUSTERS, {"ratios": EVEN, "tolerance": 5}, "For 5%"),
        (CLUSTERS, {"ratios": EVEN, "hill": 2}, "syntopic"),
        (np.where(np.eye(9), np.nan, 1), {"ratios": EVEN}, "no cell"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        blockiness(data, **options)


@pytest.mark.parametrize(
    ("odour", "euclidean", "correlation", "fitted"),
    [("Butanal", 0.2, 0.4, 0.1), ("Benzaldehyde", 0.3, 0.5, 0.0)],
)
def test_fly_projection_neurons(shared, odour, euclidean, correlation, fitted):
    table = od.load(shared("data/badel2016_pn_morph/Badel2016.csv"), cells_in_rows=True)
    mixtures = [f"Broth + {odour} ({100 - r}%/{r}%)" for r in (20, 40, 60, 80)]
    series = {"stimuli": ["Broth", *mixtures, odour], "ratios": [0, 20, 40, 60, 80, 100]}
    assert blockiness(table, **series)["blockiness"] == pytest.approx(euclidean)
    result = blockiness(table, metric="correlation", null="linear", **series)
    assert result["blockiness"] == pytest.approx(correlation)
    assert result["fitted_blockiness"] == pytest.approx(fitted)


@pytest.mark.parametrize("null", ["scaled", "linear", "syntopic"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_the_responses_does_not_matter(null, unit):
    responses, names = simulated(n_cells=15), ["blockiness_ci", "p_value", "sharpness_p_value"]
    names.append("sharpness_corrected_ci")
    plain, scaled = (
        blockiness(responses["response"] * factor, null=null, draws=99, seed=0)[names]
        for factor in (1, unit)
    )
    xr.testing.assert_allclose(plain, scaled)


def test_copied_trials_are_reported():
    once = simulated(model="linear", repeats=1)["response"]
    with pytest.warns(od.OlfdataWarning, match="9 exact copies"):
        blockiness(once.isel(trial=np.arange(18) % 9), draws=19)


@pytest.mark.parametrize(
    ("own", "given", "expected"),
    [
        ([0, 25, 50, 75, 100], [0, 50, 25, 75, 100, 10], "'B' is taken as 50% and not 25%"),
        (None, [0, 25, 25, 50, 75, 100], "count as repeats of one"),
        (None, [0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3], "as dilutions would"),
    ],
)
def test_doubtful_ratios_are_reported(own, given, expected):
    table = wide(list("ABCDEF"), **({} if own is None else {"ratio": [*own, 10]}))
    with pytest.warns(od.OlfdataWarning, match=expected):
        blockiness(table, stimuli=list("ABCDEF"), ratios=given)


def test_the_summary_says_which_stimulus_has_which_ratio():
    result = blockiness(wide(list("ABCDE")), ratios=[100, 75, 50, 25, 0])
    assert "0% 'E'; 25% 'D'; 50% 'C'; 75% 'B'; 100% 'A'" in as_text(result)


def test_a_larval_dose_series_gives_the_index_of_its_definition(shared):
    table = pd.read_csv(shared("data/si2019_larval_orn/Data S1.csv"))
    table = table[table["Odor"] == "ethyl butyrate"].drop(columns=["Odor", "Exp_ID"])
    means = table.groupby("Concentration").mean().to_numpy()
    distance = np.linalg.norm(means[:, None] - means, axis=2)
    lengths = [
        sum(d[k, k + 1 : m + 1].min() > d[k + 1, k + 1 : m + 1].max() for m in range(k + 1, 5))
        for d in (distance, distance[::-1, ::-1])
        for k in range(4)
    ]
    ratio = 25 * (np.log10(table.pop("Concentration")).round() + 8)
    result = blockiness(table.assign(ratio=ratio), draws=99, seed=0)
    np.testing.assert_allclose(result["distance"], distance)
    assert result["blockiness"] == np.maximum(np.array(lengths) - 2, 0).mean()


def test_lost_cells_that_were_saved_as_zeros_are_pointed_out():
    responses = simulate_series(model="linear", n_cells=30, seed=0).data["responses"]
    responses["response"][25:, :8] = 0
    with pytest.warns(od.OlfdataWarning, match="8 cells in 20 trials .* false boundary"):
        od.morphing.blockiness(responses, draws=19, seed=0)
