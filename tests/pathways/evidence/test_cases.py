import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from olfdata.core.errors import collect_warnings
from olfdata.pathways import overlap, simulate_cortex
from olfdata.pathways.evidence.cases import CASES
from olfdata.pathways.evidence.planning import design
from olfdata.pathways.evidence.published import PUBLISHED
from olfdata.validation.planning import run_design


# A case in the large field differs from its twin in the small one only by the number of cells.
@pytest.mark.parametrize(
    "case", [c for c in CASES if "in 350 µm" not in c.name], ids=lambda case: case.name
)
def test_each_case_reports_the_outcomes_that_it_has_targets_for(case):
    with collect_warnings(mute=True):
        outcomes = pickle.loads(pickle.dumps(case.experiment))(0)
    assert outcomes
    assert {target.outcome for target in case.targets} <= outcomes.keys()


def test_published_values_agree_exactly_when_no_reason_is_given():
    for value in PUBLISHED:
        assert (abs(value.compute() - value.published) > value.tolerance) == bool(value.reason)


def test_a_pilot_supplies_the_simulated_truth():
    data, truth = simulate_cortex(interneurons=8, field_um=(700, 700), sharing=0.4, seed=0)
    assumed = design(overlap(**data, field_um=(700, 700), p=0.6), distance_um=40).assumptions
    assert assumed["size"] == pytest.approx(truth["mean_size"].item(), rel=0.2)
    assert assumed["sharing"] == pytest.approx(0.4, abs=0.2)
    assert (assumed["p"], assumed["distance_um"]) == (0.6, 40)


def test_a_planned_field_delivers_when_simulated_afresh():
    plan = design()
    plan = replace(
        plan,
        size=plan.size._replace(values=[100, 300, 500]),
        series=plan.series._replace(values=[20.0]),
    )
    side = run_design(plan, 0.8, 30, 1, seed=0)["needed"].item()
    assert side > 100
    with collect_warnings(mute=True):
        fresh = [plan.succeeds(seed, side_um=side, thickness_um=20.0) for seed in range(40)]
    assert stats.binomtest(int(np.sum(fresh)), 40, 0.8, "less").pvalue > 0.05
