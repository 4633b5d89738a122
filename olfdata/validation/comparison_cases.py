"""Whole studies, from each animal's responses to the comparison of conditions."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from olfdata import morphing, sparseness
from olfdata.comparing.conditions import compare_conditions
from olfdata.comparing.matching import circumstances_of, stimuli_of
from olfdata.core.errors import collect_warnings
from olfdata.core.intervals import bounds_of
from olfdata.core.topic.evidence import Case, Outcomes, Recovery, at_least, at_most, holds
from olfdata.sparseness.estimators.animal import Settings, analyse_animal

_LEVEL, _ALPHA, _ANIMALS = 0.95, 0.05, 6
_ANY = "any difference after Holm's correction"
_WARNED = "any warning"
_Rows = list[dict[str, Any]]


class _Condition(NamedTuple):
    """How one condition's animals are recorded; `changes` go to the simulator."""

    noise: float = 1.0
    cells: tuple[int, int] = (40, 200)
    changes: Mapping[str, Any] = {}


def _sparse_animal(seed: int, n_cells: int, noise: float, **changes: Any) -> _Rows:
    """Analyse as `estimate` does, without the labelling that takes as long again."""
    code: dict[str, Any] = {"n_stimuli": 8, "fraction": 0.1} | changes
    data, _ = sparseness.simulate_responses(n_cells=n_cells, noise_sd=noise, seed=seed, **code)
    settings = Settings("repeats", blank=None, alpha=0.01, unseen=False, level=_LEVEL)
    animal = analyse_animal(data["responses"], settings, np.random.default_rng(seed))[0]
    assert animal.corrected is not None
    shares = {
        "fraction_responding": animal.fractions.corrected,
        "mean_lifetime": animal.indices.mean_lifetime,
        "mean_population": animal.indices.mean_population,
        "mean_lifetime_corrected": animal.corrected.mean_lifetime,
        "mean_population_corrected": animal.corrected.mean_population,
    }
    known = {"noise": animal.signal.noise_sd, "repeats": animal.repeats, "cells": n_cells}
    return [_row(name, *np.clip(share[:3], 0, 1)) | known for name, share in shares.items()]


def _morphing_animal(seed: int, n_cells: int, noise: float, **changes: Any) -> _Rows:
    code: dict[str, Any] = {"switching_fraction": 0.2} | changes
    data, _ = morphing.simulate_series(n_cells=n_cells, noise_sd=noise, seed=seed, **code)
    result = morphing.blockiness(data["responses"], null="linear", draws=19, seed=seed)
    known = {**circumstances_of(result), "stimuli": stimuli_of(result)}
    return [
        _row(name, float(result[name]), *bounds_of(result, name)) | known
        for name in ("sharpness_corrected", "blockiness")
    ]


def _row(name: str, estimate: float, lower: float, upper: float) -> dict[str, Any]:
    return {"quantity": name, "estimate": estimate, "lower": lower, "upper": upper}


def _study(seed: int, analyse: Callable[..., _Rows], second: _Condition) -> Outcomes:
    rng, rows = np.random.default_rng(seed), []
    for label, condition in {"first": _Condition(), "second": second}.items():
        fewest, most = condition.cells
        for animal in range(_ANIMALS):
            own_seed, n_cells = rng.integers([0, fewest], [2**31, most + 1]).tolist()
            labels = {"analysis": "", "condition": label, "animal": f"{label}{animal}"}
            found = analyse(own_seed, n_cells, condition.noise, **condition.changes)
            rows += [row | labels for row in found]
    with collect_warnings(mute=True) as messages:
        table = compare_conditions(pd.DataFrame(rows), _LEVEL)
    return {_ANY: bool((table["p_adjusted"] <= _ALPHA).any()), _WARNED: bool(messages)}


def _factorial(seed: int, lost: float = 0.0) -> Outcomes:
    """Two genotypes of unequal size and spread, each animal with and without a drug that adds 1."""
    rng, rows = np.random.default_rng(seed), []
    for genotype, animals, spread in (("wild", 8, 1.0), ("mutant", 5, 2.0)):
        for animal in range(animals):
            own = rng.normal()
            for dose, drug in enumerate(("saline", "drug")):
                if animal > 2 and rng.random() < lost:
                    continue
                labels = {"genotype": genotype, "drug": drug, "animal": f"{genotype}{animal}"}
                recordings = own + rng.normal(0, 0.7) + rng.normal(0, 0.7, rng.integers(1, 6))
                rows += [
                    {**labels, "condition": genotype + drug, "estimate": dose + spread * value}
                    for value in recordings
                ]
    estimates = pd.DataFrame(rows).assign(analysis="", quantity="")
    factors = {name: name for name in ("genotype", "drug")}
    table = compare_conditions(estimates, _LEVEL, factors).set_index("effect")
    drug = table.loc["drug"]
    # Between wild animals; the last term is the variance of a mean of one to five recordings.
    wild, spread = table.loc["drug at genotype = wild"], math.sqrt(1.49 + 0.49 * 137 / 300)
    return {
        "genotype rejects": table.loc["genotype", "p_value"] <= _ALPHA,
        "interaction rejects": table.loc["genotype × drug", "p_value"] <= _ALPHA,
        "drug": Recovery(drug["difference"], 1, drug["lower"], drug["upper"]),
        "Hedges' g": Recovery(
            wild["effect_size"], 1 / spread, wild["effect_lower"], wild["effect_upper"]
        ),
    }


def _study_case(name: str, second: _Condition, *, differs: bool = False) -> Case:
    experiment = partial(_study, analyse=_sparse_animal, second=second)
    target = at_least(_ANY, 0.9) if differs else at_most(_ANY, 0.07)
    return Case(
        f"sparseness, 6 animals in each: {name}",
        experiment,
        [target, at_most(_WARNED, 0.1)],
        quick=3,
    )


_FACTORIAL_TARGETS = [
    at_most("genotype rejects", 0.07),
    at_most("interaction rejects", 0.07),
    holds("drug"),
    holds("Hedges' g"),
]

CASES = [
    _study_case("one code, recorded alike", _Condition()),
    _study_case("one code, 1.5 times the noise", _Condition(noise=1.5)),
    _study_case("one code, 20–40 cells and not 40–200", _Condition(cells=(20, 40))),
    _study_case("one code, 4 repeats and not 6", _Condition(changes={"repeats": 4})),
    _study_case(
        "twice as dense a code, 1.5 times the noise",
        _Condition(noise=1.5, changes={"fraction": 0.2}),
        differs=True,
    ),
    Case(
        "blockiness, 6 animals in each: one code, 1.5 times the noise",
        partial(_study, analyse=_morphing_animal, second=_Condition(noise=1.5)),
        [at_most(_ANY, 0.07)],
        quick=3,
    ),
    Case("two factors, 1–5 recordings in each animal", _factorial, _FACTORIAL_TARGETS, quick=20),
    Case(
        "two factors, some animals lack a condition",
        partial(_factorial, lost=0.3),
        _FACTORIAL_TARGETS,
        quick=20,
    ),
]
