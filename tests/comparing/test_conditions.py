import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

import olfdata as od
from olfdata.comparing.conditions import compare_conditions, holm
from olfdata.comparing.contrasts import contrast

A, B = [1.0, 2.5, 2.0, 4.0], [2.0, 2.9, 3.5, 7.0]
FACTORS = {"genotype": "genotype", "drug": "drug"}


def two_conditions(animals="abcdefgh", quantity="q", **columns):
    table = pd.DataFrame(
        {"estimate": A + B, "animal": list(animals), "condition": list("xxxxyyyy")}
    )
    return table.assign(analysis="sparseness", quantity=quantity, **columns)


def compared(table, factors=None):
    return compare_conditions(table, 0.95, factors).set_index("effect").squeeze(axis=0)


def factorial(values, animals):
    labels = pd.MultiIndex.from_product(
        [["wt", "ko"], ["off", "on"], range(5)], names=[*FACTORS, "n"]
    )
    table = labels.to_frame(index=False).assign(estimate=values.ravel(), analysis="a", quantity="q")
    return table.assign(condition=table["genotype"] + table["drug"], animal=animals)


@pytest.mark.parametrize(
    ("animals", "design", "reference"),
    [
        ("abcdabcd", "paired", stats.ttest_rel(B, A)),
        ("abcdefgh", "unpaired", stats.ttest_ind(B, A, equal_var=False)),
    ],
)
def test_all_or_no_shared_animals_give_the_paired_or_welch_test(animals, design, reference):
    found = compared(two_conditions(animals))
    expected = (*reference.confidence_interval(), reference.pvalue)
    assert tuple(found[["lower", "upper", "p_value"]]) == pytest.approx(expected)
    assert found["design"] == design


def test_hedges_g_is_the_textbooks_for_equal_spreads():
    found = compared(two_conditions(estimate=[*A, *np.add(A, 2)]))
    assert found["effect_size"] == pytest.approx(2 / np.std(A, ddof=1) * (1 - 3 / (4 * 8 - 9)))
    assert found["effect_lower"] < found["effect_size"] < found["effect_upper"]


@pytest.mark.parametrize("shift", [-30, -0.5, 0.5, 30])
def test_the_effect_size_excludes_zero_when_the_difference_does(shift):
    found = compared(two_conditions("abcdabcd", estimate=[*A, *np.add(B, shift)]))
    ends = found[["lower", "upper", "effect_lower", "effect_upper"]].to_numpy(float)
    np.testing.assert_array_equal(np.sign(ends[:2]), np.sign(ends[2:]))


def test_partly_shared_animals_hold_the_level():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(400):
        values = rng.normal(size=(8, 1)) + rng.normal(size=(8, 2))
        values[6:, 0] = values[:2, 1] = np.nan
        p_values.append(contrast(values, np.array([-1, 1]), 0.95).p_value)
    assert stats.binomtest(int(np.sum(np.less(p_values, 0.05))), 400, 0.05).pvalue > 0.001
    assert compared(two_conditions("abcdabce"))["design"] == "partly paired"


def test_more_recordings_of_one_animal_add_no_evidence():
    table = two_conditions("abcdabcd")
    repeated = compared(pd.concat([table] + [table[table["animal"] == "d"]] * 5))
    pd.testing.assert_series_equal(repeated.drop("recordings"), compared(table).drop("recordings"))
    assert repeated["recordings"] == 18


def test_two_factors_within_animals_give_the_repeated_measures_anova():
    table = factorial(np.random.default_rng(0).normal(size=20), lambda t: t["n"])
    anova = AnovaRM(table, "estimate", "animal", list(FACTORS)).fit().anova_table
    found = compared(table, FACTORS).loc[["genotype", "drug", "genotype × drug"]]
    np.testing.assert_allclose(found["p_value"], anova["Pr > F"])


def test_a_mixed_design_compares_the_animals_means_and_changes():
    values = np.random.default_rng(0).normal(size=(2, 2, 5))
    found = compared(factorial(values, lambda t: t["genotype"] + t["n"].astype(str)), FACTORS)
    for effect, (wt, ko) in {
        "genotype": values.mean(axis=1),
        "genotype × drug": values[:, 1] - values[:, 0],
        "genotype at drug = on": values[:, 1],
    }.items():
        expected = stats.ttest_ind(ko, wt, equal_var=False).confidence_interval()
        assert tuple(found.loc[effect, ["lower", "upper"]]) == pytest.approx(tuple(expected))
    assert found.loc["drug", "design"] == "mixed"


def test_what_noise_moves_is_tested_only_as_far_as_the_noise_is_alike():
    estimate = np.array([1.0, 1.1, 0.9, 1.0, 2.0, 2.1, 1.9, 2.0])
    given = {"estimate": estimate, "lower": estimate - 0.1, "repeats": 6, "cells": 100}
    alike, unlike = 1.0, np.repeat([1.5, 1.0], 4)

    def found(quantity, noise, reach=0.1):
        return compared(
            two_conditions(quantity=quantity, noise=noise, upper=estimate + reach, **given)
        )

    assert found("mean_lifetime", alike)["p_value"] < 0.01
    assert found("mean_lifetime_corrected", unlike)["p_value"] < 0.01
    for noise, reason in ((unlike, "differ in noise"), (np.nan, "noise unknown")):
        withheld = found("mean_lifetime", noise)
        assert np.isnan(withheld["p_value"]) and reason in withheld["note"]
    assert found("fraction_responding", unlike)["p_value"] < 0.01
    hidden = found("fraction_responding", unlike, reach=1.2)
    assert hidden["p_value"] == 1 and hidden["lower"] < 0 and hidden["effect_lower"] < 0


def test_the_error_is_that_of_a_regression_clustered_by_animal():
    values = np.random.default_rng(0).normal(size=(8, 2))
    values[6:, 0] = values[:2, 1] = np.nan
    found = contrast(values, np.array([-1, 1]), 0.95)
    animal, condition = np.nonzero(~np.isnan(values))
    fit = OLS(values[animal, condition], np.eye(2)[condition]).fit(
        cov_type="cluster", cov_kwds={"groups": animal, "use_correction": False}
    )
    t = abs(fit.t_test([-1, 1]).tvalue.item()) * np.sqrt(5 / 6)
    assert 2 * stats.t.sf(t, 10) < found.p_value < 2 * stats.t.sf(t, 5)


def test_holms_adjustment_is_that_of_statsmodels():
    p_values = [0.04, 0.001, 0.6, 0.011, 0.011, 0.9]
    expected = multipletests(p_values, method="holm")[1]
    np.testing.assert_allclose(holm([np.nan, *p_values]), [np.nan, *expected])


def test_conditions_with_different_stimuli_are_pointed_out():
    assert not compared(two_conditions(stimuli=["a", "b", "b", "a"] + ["b\na"] * 4))["note"]
    with pytest.warns(od.OlfdataWarning, match="Only some conditions had 'c'"):
        found = compared(two_conditions(stimuli=["a\nc"] * 4 + ["a"] * 4))
    assert found["note"] == "the stimuli differ"


def test_one_animal_gives_a_difference_and_no_test():
    found = compared(two_conditions("aaaaefgh"))
    assert np.isnan(found["p_value"]) and "at least two animals" in found["note"]
