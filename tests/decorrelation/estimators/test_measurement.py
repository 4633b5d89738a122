import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import olfdata as od
from olfdata.decorrelation import measure, normal_stimuli, simulate_snore, threshold_correlation
from olfdata.decorrelation.estimators.comparison import Comparison, most_similar
from olfdata.decorrelation.estimators.layers import OneAnimal
from olfdata.decorrelation.simulators.recording import record
from olfdata.report.text import as_text
from olfdata.tables.responses import combine_animals

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
NAMES = list("abcdef")
PAIRS = np.triu_indices(6, 1)


def patterns(correlation, n_cells=200, mean=5.0, seed=0):
    return normal_stimuli(
        np.where(np.eye(6), 1, correlation), n_cells=n_cells, mean=mean, seed=seed
    )


def trials(values, repeats=1, noise=0.0, seed=0):
    return record(
        values, NAMES, repeats, noise, np.random.default_rng([seed, 1])
    )  # not the patterns' stream


def covers(result, name, value):
    lower, upper = result[f"{name}_ci"].values
    return lower <= value <= upper


def test_without_repeats_it_is_the_plain_difference_with_a_jackknife_interval():
    inputs, outputs = patterns(0.7, 40), patterns(0.3, 40, seed=1)
    outputs[np.random.default_rng(0).random(outputs.shape) < 0.1] = np.nan

    def difference(cells):
        before, after = (pd.DataFrame(side.T[cells]).corr().values for side in (inputs, outputs))
        return (before - after)[PAIRS].mean()

    with pytest.warns(od.OlfdataWarning, match="no repeats"):
        result = measure(inputs, outputs, paired=True)
    expected, left_out = (
        difference(slice(None)),
        [difference(np.arange(40) != k) for k in range(40)],
    )
    assert_allclose([result["decorrelation"], result["decorrelation_uncorrected"]], expected)
    freedom = min(39, 2 * 40 / (stats.kurtosis(left_out) + 2))
    interval = stats.t.interval(0.95, freedom, expected, np.sqrt(39 * np.var(left_out)))
    assert_allclose(result["decorrelation_ci"], interval)
    assert result["reliability"].isnull().all()
    assert result["decoding_accuracy"].isnull().all()


def test_correction_equals_covariance_between_different_trials():
    responses = trials(patterns(0.6), 3, 0.8)
    responses["response"] += np.random.default_rng(1).normal(0, 3, (18, 1))
    covariance = np.cov(responses["response"])
    np.fill_diagonal(covariance, np.nan)
    between = np.nanmean(covariance.reshape(6, 3, 6, 3), axis=(1, 3))
    expected = between / np.sqrt(np.outer(np.diag(between), np.diag(between)))
    assert_allclose(measure(responses, responses)["correlation"].values[0][PAIRS], expected[PAIRS])


def test_noise_is_not_taken_for_decorrelation_with_unequal_repeats():
    values = patterns(0.7, 4000)
    outputs = trials(values, 4, 1.0, seed=1).drop_isel(trial=[0, 1, 2, 4, 5, 8])
    result = measure(trials(values, 2, 0.1), outputs, paired=True, seed=0)
    assert result["decorrelation_uncorrected"] > 0.15
    assert abs(result["decorrelation"]) < 0.02
    expected = 1 / (1 + 1 / np.array([1, 2, 3, 4, 4, 4]))
    assert_allclose(result["reliability"].sel(layer="output"), expected, atol=0.03)


def test_recovers_the_simulated_truth():
    data, truth = simulate_snore(n_stimuli=8, recorded_cells=3000, repeats=3, noise_sd=0.3, seed=0)
    result = measure(data["inputs"], data["outputs"], paired=True, level=0.999, seed=0)
    for name in ("decorrelation", "input_correlation", "output_correlation", "fraction_active"):
        assert covers(result, name, truth[name])


def test_thresholding_alone_is_recognised():
    inputs = patterns(0.7, 20_000, mean=-1)
    result = measure(
        trials(inputs, 4, 0.3), trials(np.maximum(inputs, 0), 4, 0.3, 1), paired=True, seed=0
    )
    assert result["fraction_active"] == pytest.approx(stats.norm.sf(1), abs=0.02)
    assert result["threshold_decorrelation"] == pytest.approx(
        0.7 - threshold_correlation(0.7, 1), abs=0.012
    )
    assert abs(result["excess_decorrelation"]) < 0.025


def test_choosing_the_most_similar_pairs_does_not_invent_decorrelation():
    corrected, naive = [], []
    for seed in range(25):
        sides = patterns(0.5, 40, seed=seed), patterns(0.5, 2000, seed=100 + seed)
        result = measure(*sides, similar_pairs=2, decoding=False, seed=seed)
        corrected.append(result["decorrelation_similar"])
        naive.append(result["decorrelation_similar_uncorrected"])
    assert np.mean(naive) > 0.08
    assert abs(np.mean(corrected)) < 0.05


def test_similar_pairs_that_rest_on_a_few_cells_are_not_overcorrected():
    # Neighbouring stimuli are alike; with 7 of 100 cells active, many others seem so by chance.
    matrix = 0.8 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    population = np.maximum(normal_stimuli(matrix, n_cells=20_000, mean=-1.5, seed=0), 0)
    errors, truth = [], np.corrcoef(population)
    for sample in np.split(population[:, :1000], 10, axis=1):
        result = measure(sample, sample, decoding=False, seed=0)
        errors.append(result["input_correlation_similar"] - truth[result["is_similar"]].mean())
        assert "a few cells" in result.attrs["warnings"]
        assert "far from normal" in result.attrs["warnings"]
    assert abs(np.mean(errors)) < 0.12


def test_order_of_stimuli_and_cells_does_not_matter():
    inputs, outputs = trials(patterns(0.7), 2, 0.2), trials(patterns(0.7) ** 2, 2, 0.2)
    shuffled = outputs.isel(trial=slice(None, None, -1), cell=slice(None, None, -1))
    first, second = (measure(inputs, side, paired=True, seed=0) for side in (outputs, shuffled))
    xr.testing.assert_allclose(first, second)


def test_a_blank_and_an_unmatched_stimulus_are_left_out_by_name():
    values = patterns(0.7)
    values[2] = 0
    result = measure(
        trials(values, 3, 0.5), trials(values, 3, 0.5, 1).isel(trial=slice(15)), seed=0
    )
    assert "left out: 'f', which only one" in result.attrs["warnings"]
    assert "4 of 10 pairs" in result.attrs["warnings"]
    assert result["correlation"].sel(stimulus="c").isnull().all()


def test_matching_by_position_is_pointed_out():
    assert "matched by position" in measure(patterns(0.7), patterns(0.5)).attrs["warnings"]
    assert "position" not in measure(trials(patterns(0.7)), trials(patterns(0.5))).attrs["warnings"]


def test_names_match_in_any_case_unless_that_is_ambiguous():
    inputs = trials(patterns(0.7)).assign_coords(
        stimulus=("trial", ["a", "b c", "d", "ef", "EF", "g"])
    )
    outputs = trials(patterns(0.5)).assign_coords(
        stimulus=("trial", ["A", "B  c", "d", "Ef", "G", "g"])
    )
    result = measure(inputs, outputs)
    assert list(result["stimulus"]) == ["a", "b c", "d", "g"]
    expected = np.corrcoef(patterns(0.5)[[0, 1, 2, 5]])[np.triu_indices(4, 1)].mean()
    assert result["output_correlation"] == pytest.approx(expected)
    assert "6 pairs of 4 stimuli" in as_text(result)


def test_animals_are_the_unit_where_there_are_several():
    inputs = [patterns(0.8, 50, seed=k) for k in range(3)]
    outputs = [patterns(rho, 70, mean=20 * rho, seed=9) for rho in (0.2, 0.4, 0.6)]
    sides = [
        combine_animals(dict(zip("xyz", map(trials, side), strict=True)))
        for side in (inputs, outputs)
    ]
    before, after = ([np.corrcoef(p)[PAIRS].mean() for p in side] for side in (inputs, outputs))
    for paired, test in (
        (True, stats.ttest_rel(before, after)),
        (False, stats.ttest_ind(before, after, equal_var=False)),
    ):
        assert_allclose(
            measure(*sides, paired=paired)["decorrelation_ci"], test.confidence_interval()
        )


def test_decoding_is_cross_validated():
    noise = trials(np.zeros((6, 200)) + patterns(0.999)[0], 10, 1.0)
    result = measure(trials(patterns(0.5), 4, 0.5), noise, seed=0)
    assert result["decoding_accuracy"][0] == 1
    assert covers(result.isel(layer=1), "decoding_accuracy", 1 / 6)


def test_early_against_late_in_one_recording():
    steps = [patterns(rho) for rho in (0.9, 0.6, 0.2)]
    course = trials(np.stack([np.zeros((6, 200)), *steps], axis=-1)).assign_coords(
        time=[-1, 0, 1, 2]
    )
    result = measure(course, before_s=(0, 1), after_s=(2, 3), seed=0)
    expected = [np.corrcoef(step)[PAIRS].mean() for step in steps]
    assert_allclose(result["correlation_over_time"].sel(pairs="all"), [np.nan, *expected])
    assert result["decorrelation"] == pytest.approx(expected[0] - expected[2])


def test_responses_below_zero_are_warned_of_unless_the_active_fraction_is_given():
    inputs, outputs = patterns(0.7), patterns(0.5, mean=0.5)
    assert "below zero" in measure(inputs, outputs).attrs["warnings"]
    assert measure(inputs, -outputs)["excess_decorrelation"].isnull()
    given = measure(inputs, outputs, fraction_active=0.5)
    assert "below zero" not in given.attrs["warnings"]
    before = np.corrcoef(inputs)[PAIRS]
    expected = np.mean(before - threshold_correlation(before, 0))
    assert given["threshold_decorrelation"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("outputs", "options", "message"),
    [
        (None, {}, "no time courses"),
        (trials(patterns(0.5)), {}, "two stimuli in common"),
        (patterns(0.5)[:4], {}, "unnamed stimuli"),
        (patterns(0.5, 4), {}, "at least 5 cells"),
        (np.ones((6, 30)), {}, "No two patterns"),
        (patterns(0.5, 30), {"paired": True}, "same cells"),
        (patterns(0.5), {"after_s": (0, 1)}, "needs time courses"),
        (patterns(0.5), {"fraction_active": 30}, "at most 1"),
    ],
)
def test_refuses_what_cannot_be_compared(outputs, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        measure(patterns(0.7), outputs, **options)


def test_cells_that_were_never_measured_are_not_counted():
    inputs = np.hstack([patterns(0.7, 12), np.full((6, 30), np.nan)])
    result = measure(inputs, patterns(0.3, 40), decoding=False)
    assert list(result["n_cells"]) == [12, 40]
    assert "With 12 cells" in result.attrs["warnings"]


def test_rectified_noise_is_pointed_out():
    inputs = trials(patterns(0.7, 40, mean=0), 3, 0.3)
    outputs = inputs.clip(min=0)
    assert "stray event" in measure(inputs, outputs, decoding=False).attrs["warnings"]
    given = measure(inputs, outputs, fraction_active=0.5, decoding=False)
    assert "stray event" not in given.attrs["warnings"]


def test_decoding_ignores_a_large_offset():
    result = measure(*(trials(patterns(0.5, 40) + offset, 2, 0.1) for offset in (0, 1e9)))
    assert list(result["decoding_accuracy"]) == [1, 1]


def test_pairs_that_shared_noise_favours_are_corrected_for_it():
    rng, codes, errors = np.random.default_rng(0), np.repeat(np.arange(6), 5), []
    for seed in range(60):
        true = patterns(0.7, 1000, seed=seed)
        shared = 0.4 * np.outer(
            rng.normal(size=30), np.random.default_rng([seed, 1]).normal(size=1000)
        )
        layer = OneAnimal(true[codes] + shared, codes, 6)
        comparison = Comparison(layer, layer, paired=False)
        pairs = most_similar(layer, comparison.usable, 3, seed)
        plain = layer.correlation[pairs.chosen].mean()
        errors.append([plain - 0.7, comparison.mean(pairs, inputs=1).value - 0.7])
    plain, corrected = np.mean(errors, axis=0)
    assert abs(corrected) < plain / 3


def test_a_baseline_that_was_left_in_is_pointed_out():
    inputs, outputs = trials(patterns(0.6, mean=0)), patterns(0.2, mean=0, seed=1)
    assert "baseline" not in str(measure(inputs, trials(outputs)).attrs.get("warnings"))
    with pytest.warns(od.OlfdataWarning, match="of the outputs is zero or negative.*too low"):
        result = measure(inputs, trials(outputs + np.linspace(20, 60, 200)))
    assert result["threshold_decorrelation"] == 0


def test_intervals_end_where_correlations_do():
    outputs = patterns(0.2, mean=0)
    outputs[:, 0] = 50
    result = measure(trials(patterns(0.6, mean=0)), trials(outputs))
    assert result["output_correlation_ci"].values.tolist() == [-1, 1]
