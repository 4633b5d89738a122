import dataclasses

import numpy as np
import pytest

import olfdata as od
from olfdata.core.topic.evidence import Axis
from olfdata.sparseness import estimate, simulate_responses
from olfdata.sparseness.evidence import plan_cases
from olfdata.sparseness.evidence.cases import CASES
from olfdata.sparseness.evidence.planning import design
from olfdata.validation.planning import run_design


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
@pytest.mark.parametrize(
    "case", [c for c in CASES if c not in plan_cases.CASES[1:]], ids=lambda case: case.name
)
def test_each_case_reports_what_its_targets_judge(case):
    assert {target.outcome for target in case.targets} <= set(case.experiment(0))


def test_a_pilot_supplies_the_assumptions():
    truth = {"fraction": 0.1, "stimulus_cv": 0.6, "repeats": 5, "amplitude": 6}
    truth |= {"cell_cv": 0.8, "noise_correlation": 0.2}
    responses = simulate_responses(n_stimuli=150, seed=0, **truth).data["responses"]
    assumed = design(estimate(responses), other_fraction=0.3).assumptions
    assert assumed == pytest.approx(truth | {"other_fraction": 0.3}, rel=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"other_fraction": 0.01}, "must differ"),
        ({"repeats": 1}, "repeats"),
        ({"pilot": estimate(np.zeros((3, 3)))}, "Give `fraction=`"),
    ],
)
def test_impossible_plans_are_refused(options, message):
    with pytest.raises(od.OlfdataError, match=message):
        design(**options)


def test_a_planned_size_delivers_when_simulated_afresh():
    question = dataclasses.replace(
        design(fraction=0.05, other_fraction=0.12, repeats=3),
        size=Axis("n_cells", "cells", (5, 150)),
        series=Axis("n_stimuli", "odours", (20,)),
    )
    needed = int(run_design(question, 0.8, 40, 1, 0)["needed"][0])
    assert needed == 150

    def excludes(true, wrong, seed):
        size = {"n_cells": needed, "repeats": 3, "stimulus_cv": 0.5}
        responses = simulate_responses(fraction=true, seed=seed, **size).data["responses"]
        lower, upper = estimate(responses)["fraction_responding_across_stimuli_ci"].values
        return not lower <= wrong <= upper

    delivered = [excludes(0.05, 0.12, k) and excludes(0.12, 0.05, 100 + k) for k in range(25)]
    assert np.mean(delivered) >= 0.8
