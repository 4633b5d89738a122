"""Whether an experiment of the size that a pilot recommends delivers what the plan promised."""

import math
from functools import cache, partial
from itertools import islice
from typing import Any

from olfdata.core.seeds import spawn_seeds
from olfdata.core.topic.evidence import Case, Design, Outcomes, at_least
from olfdata.sparseness.estimators.estimation import estimate
from olfdata.sparseness.evidence.planning import design
from olfdata.sparseness.simulators.responses import simulate_responses

_CHANCE, _FEWEST_ODOURS = 0.8, 20
# A default plan establishes a chance of 0.8 if 85% of its experiments succeed. Fewer are run here.
_ESTABLISHED, _EXPERIMENTS = 0.85, 40
_DELIVERED, _ECONOMICAL = "goal reached", "at most twice the least size"


def _planned(seed: int, *, pilot_cells: int, pilot_odours: int, **truth: Any) -> Outcomes:
    """Plan from a simulated pilot, and then record and analyse as planned, under both truths."""
    seeds, fraction = spawn_seeds(seed, 4), truth["fraction"]
    pilot = simulate_responses(n_cells=pilot_cells, n_stimuli=pilot_odours, seed=seeds[0], **truth)
    question = design(estimate(pilot.data["responses"], seed=seed), fraction=fraction)
    assert question.series is not None
    for odours in (int(n) for n in question.series.values if n >= _FEWEST_ODOURS):
        if not math.isnan(cells := _needed(question, odours, _ESTABLISHED, seeds[1], _EXPERIMENTS)):
            break
    else:
        return {"no size recommended": True}
    excluded = []
    for true, wrong, own in zip((1, 2), (2, 1), seeds[2:], strict=True):
        size = {"n_cells": int(cells), "n_stimuli": odours, "fraction": true * fraction}
        result = estimate(simulate_responses(seed=own, **truth | size).data["responses"], seed=seed)
        lower, upper = result["fraction_responding_across_stimuli_ci"].values
        excluded.append(not lower <= wrong * fraction <= upper)
    return {
        "no size recommended": False,
        _DELIVERED: all(excluded),
        _ECONOMICAL: cells <= 2 * _least_size(odours, **truth),
    }


@cache
def _least_size(odours: int, **truth: Any) -> float:
    return _needed(design(**truth), odours, _CHANCE, 0, 100)


def _needed(question: Design, odours: int, chance: float, seed: int, experiments: int) -> float:
    """Return the first size that reaches the chance, or NaN."""
    allowed = int(experiments * (1 - chance) + 1e-9)
    for cells in question.size.values:
        seeds = spawn_seeds(seed, experiments, label=str(cells))
        failures = (s for s in seeds if not question.succeeds(s, n_cells=cells, n_stimuli=odours))
        if next(islice(failures, allowed, None), None) is None:  # it stops at one too many
            return cells
    return math.nan


def _case(name: str, **conditions: Any) -> Case:
    targets = [at_least(_DELIVERED, _CHANCE), at_least(_ECONOMICAL, _CHANCE)]
    return Case(name, partial(_planned, **conditions), targets, quick=3)


CASES = [
    _case(
        "plan from a pilot whose cells differ (CV 1.5)",
        pilot_cells=150,
        pilot_odours=20,
        fraction=0.05,
        stimulus_cv=0.3,
        cell_cv=1.5,
    ),
    _case(
        "plan from a small pilot with weak responses (CV 0.7)",
        pilot_cells=124,
        pilot_odours=6,
        fraction=0.11,
        stimulus_cv=0.3,
        cell_cv=0.7,
        amplitude=2.5,
    ),
    _case(
        "plan from a pilot whose cells share noise",
        pilot_cells=200,
        pilot_odours=20,
        fraction=0.02,
        stimulus_cv=0.5,
        noise_correlation=0.2,
    ),
]
