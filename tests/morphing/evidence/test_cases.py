import dataclasses

import numpy as np
import pytest
from scipy import stats

import olfdata as od
from olfdata.morphing import blockiness, simulate_series
from olfdata.morphing.estimators.boundaries import Rule
from olfdata.morphing.estimators.nulls import DEFAULT_NULL, compare, outcome
from olfdata.morphing.estimators.series import as_series
from olfdata.morphing.evidence.planning import design
from olfdata.validation.planning import run_design


def rejects(draws, **conditions):
    series = as_series(simulate_series(**conditions).data["responses"])
    compared = compare(series, Rule(), DEFAULT_NULL, None, draws, np.random.default_rng(0))
    return outcome(compared).p_value <= 0.05


def test_the_null_holds_its_level_with_correlated_noise():
    conditions = {"model": "linear", "noise_sd": 3, "noise_correlation": 0.3, "n_cells": 30}
    rejected = sum(rejects(99, seed=seed, **conditions) for seed in range(100))
    assert stats.binomtest(rejected, 100, 0.05, alternative="greater").pvalue > 0.01


def test_a_planned_size_delivers_when_simulated_afresh():
    question = design(noise_sd=1.5)
    narrowed = dataclasses.replace(
        question,
        size=question.size._replace(values=(10, 40, 160)),
        series=question.series._replace(values=(5,)),
    )
    needed = int(run_design(narrowed, 0.8, 40, 1, 0)["needed"].item())
    found = [rejects(199, n_cells=needed, noise_sd=1.5, seed=seed) for seed in range(40)]
    assert needed > 10 and np.mean(found) >= 0.8


def test_a_pilot_supplies_the_noise_and_the_ratios():
    data, _ = simulate_series(n_cells=400, noise_sd=1.5, ratios=[0, 10, 50, 90, 100], seed=0)
    pilot = blockiness(data["responses"], draws=19)
    assumptions = design(pilot).assumptions
    assert assumptions["noise_sd"] == pytest.approx(1.5, rel=0.15)
    assert assumptions["ratios"] == "0 10 50 90 100"
    assert design(pilot, noise_sd=3).assumptions["noise_sd"] == 3
    with pytest.raises(od.OlfdataError, match="no repeats"):
        design(pilot.assign(noise_to_signal=np.nan))


def test_published_values_agree_or_are_explained():
    assert od.validation.check_papers("morphing")["agrees"].values.tolist() == [1, 1, 1, 0]
