"""The analysis's tests, run once on a long simulated recording and dealt out to many experiments.

Given which pairs respond, and the noise that a stimulus's trials share, the tests of different
pairs are all but independent. So an experiment can borrow them, at a hundredth of the cost.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Bools, Floats
from olfdata.sparseness.estimators import common
from olfdata.sparseness.estimators.noise import Table
from olfdata.sparseness.estimators.response_tests.repeats import Battery, Tests, from_repeats
from olfdata.sparseness.simulators.responses import log_normal, simulate_responses

_STIMULI = 120
_LEAST_SILENT, _DRIVEN_CELLS, _RESPONSIVE_SHARE = 1200, 120, 0.25
_AMPLITUDE_CV = 0.25


class Conditions(NamedTuple):
    """What the outcomes of the tests depend on, where there is no response."""

    n_stimuli: int
    repeats: int
    noise_correlation: float
    spikes: bool  # from which no common signal is removed
    alpha: float
    most_cells: int


def dealt_tests(
    responding: Bools, amplitude: float, conditions: Conditions, rng: np.random.Generator
) -> Battery:
    """Return the tests of an experiment in which these pairs (stimulus, cell) respond."""
    conditions = conditions._replace(most_cells=max(conditions.most_cells, _LEAST_SILENT))
    silent, driven = _silent(conditions)[0], _driven(conditions, amplitude)
    n_stimuli, n_cells = responding.shape
    rows = rng.integers(silent.shape[2], size=n_stimuli)
    first = rng.integers(silent.shape[3] - n_cells + 1)
    outcomes = silent[:, :, rows, first : first + n_cells]
    stimuli, cells = responding.nonzero()
    outcomes[:, :, stimuli, cells] = driven[..., rng.integers(driven.shape[2], size=len(cells))]
    # Shared noise shows as differences between stimuli, which the planned interval allows for.
    stimulus, shared = np.arange(n_stimuli), np.zeros(n_stimuli)
    return Battery(*(Tests(passed, by_chance, stimulus, shared) for passed, by_chance in outcomes))


@functools.lru_cache(maxsize=16)
def _silent(conditions: Conditions) -> tuple[np.ndarray, list[Table]]:
    """Return outcomes (test, field, stimulus, cell) without responses, and some cells' noise."""
    outcomes, noise = [], []
    for seed in range(math.ceil(_STIMULI / conditions.n_stimuli)):
        responses = simulate_responses(
            n_cells=conditions.most_cells,
            n_stimuli=conditions.n_stimuli,
            repeats=conditions.repeats,
            fraction=0,
            noise_correlation=conditions.noise_correlation,
            seed=seed,
        ).data["responses"]
        table = Table.of(responses["response"].values, responses["stimulus"].values)
        table = table if conditions.spikes else common.readings(table).tables[0]
        outcomes.append(_outcomes(table, conditions.alpha))
        noise.append(table.with_values(table.values[:, :_DRIVEN_CELLS].copy()))
    return np.concatenate(outcomes, axis=2, dtype=np.float32), noise


@functools.lru_cache(maxsize=64)
def _driven(conditions: Conditions, amplitude: float) -> Floats:
    """Return outcomes (test, field, pair) for responses that are added to that noise."""
    rng, outcomes = np.random.default_rng(0), []
    for noise in _silent(conditions)[1]:
        responding = rng.random(noise.mean.shape) < _RESPONSIVE_SHARE
        true = responding * amplitude * log_normal(_AMPLITUDE_CV, responding.shape, rng)
        table = noise.with_values(noise.values + true[noise.codes])
        outcomes.append(_outcomes(table, conditions.alpha)[:, :, responding])
    return np.concatenate(outcomes, axis=2)


def _outcomes(table: Table, alpha: float) -> Floats:
    return np.array([(own.passed, own.by_chance) for own in from_repeats(table, alpha)[0]])
