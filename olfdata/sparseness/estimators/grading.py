"""How large and how reliable responses are: what graded, fallible responses do determine."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Bools, Floats
from olfdata.core.patterns import nan_mean, zeroed
from olfdata.sparseness.estimators.fraction import Share, mean_score
from olfdata.sparseness.estimators.noise import Table, critical_t, ramp, ratio

_ROUND = np.array([1, 1.5, 2, 3, 5, 7])  # so that different recordings share their sizes
_LEAST_SIZE_SE, _MOST_SIZES = 2, 12
_CHOSEN_ALPHA = 2e-4
_RESPONDING_Z = (2.0, 4.0)
_LEAST_CELLS, _LEAST_SILENT = 3, 100


class Graded(NamedTuple):
    """Mean responses (stimulus, cell), with their standard errors as they are and at rest."""

    mean: Floats
    error: Floats
    at_rest: Floats


def sizes_between(error: float, largest: float) -> Floats:
    """Return round response sizes, from twice a mean's standard error up to the largest mean."""
    if not largest > 0:
        return np.empty(0)
    least = max(_LEAST_SIZE_SE * np.nan_to_num(error), largest / 1000)
    decades = range(math.floor(math.log10(least)), math.ceil(math.log10(max(largest, least))) + 1)
    sizes = np.array([float(f"{digit}e{decade}") for decade in decades for digit in _ROUND])
    return np.asarray(sizes[(sizes >= least) & (sizes <= max(largest, 3 * least))][-_MOST_SIZES:])


def graded(table: Table, stimuli: Bools) -> Graded:
    """Give the chosen stimuli's means their errors. A response's own variance adds to its error."""
    mean, repeats = table.mean[stimuli], table.repeats[stimuli]
    at_rest = table.error[stimuli]
    own = np.where(repeats > 1, np.sqrt(ratio(table.variance[stimuli], repeats)), at_rest)
    responding = ramp(ratio(np.abs(mean), at_rest), *_RESPONDING_Z)
    return Graded(mean, at_rest + responding * (own - at_rest), at_rest)


def fractions_above(readings: Sequence[Graded], sizes: Floats, level: float) -> list[Share]:
    """Estimate the share of cell–stimulus pairs whose true mean response reaches each size.

    Noise carries means across a size. Adding as much again would carry about as many, so that
    number is subtracted (simulation and extrapolation, in closed form), and then what silent pairs
    still contribute.
    """

    def curve(mean: Floats, error: Floats, at_rest: Floats) -> Iterator[Share]:
        # Scaled so that its mean is 1 for a silent pair, and it vanishes for a clear response.
        silent = math.sqrt(2) * zeroed(np.exp(-0.5 * ratio(mean, at_rest) ** 2))
        typical = np.sqrt(nan_mean(np.where(np.isnan(mean), np.nan, at_rest**2)))
        z = ratio(-sizes[:, np.newaxis], typical)
        by_chance = 2 * special.ndtr(z) - special.ndtr(z / math.sqrt(2))
        for size, own in zip(sizes, by_chance, strict=True):
            reached = np.heaviside(mean - size, 1)  # which keeps NaN
            blurred = np.where(error > 0, special.ndtr(ratio(mean - size, error)), reached)
            yield mean_score(2 * reached - blurred - silent * own, level)

    curves = [curve(*reading) for reading in readings]
    return [best.spanning(others) for best, *others in zip(*curves, strict=True)]


def reliability(table: Table, stimuli: Bools, level: float) -> Share:
    """Estimate the share of trials on which a responding cell responds.

    A failure is as often below zero as above, so the share is the mean sign of trials. Each trial
    counts if the pair's other trials show a response, so that choosing it does not favour success.
    Where noise is skewed, the mean sign of silent pairs' trials is taken as that of failures.
    """
    amplitudes, noise, rows = table.values, table.resting, table.codes
    others = np.where(
        stimuli[:, np.newaxis] & (noise.freedom >= table.repeats), table.repeats - 1, 0
    )
    critical = critical_t(noise.freedom, _CHOSEN_ALPHA) * np.sqrt(noise.variance * others.clip(0))
    rest = (table.mean * table.repeats)[rows] - amplitudes
    chosen = (others[rows] > 0) & (rest > critical[rows] + 1e-9 * np.abs(amplitudes))
    signs = np.sign(amplitudes)
    silent = (others[rows] > 0) & (np.abs(rest) <= critical[rows] / 2)
    failure = signs[silent].mean() if silent.sum() > max(chosen.sum(), _LEAST_SILENT) else 0.0
    return _by_cell(np.where(chosen, (signs - failure) / (1 - failure), np.nan), level)


def reliability_of_calls(table: Table, stimuli: Bools, level: float) -> Share:
    """Return the share of trials with a call, among those whose pair has one on another trial."""
    calls = table.values
    rest = (table.mean * table.repeats)[table.codes] - calls
    return _by_cell(np.where(stimuli[table.codes, np.newaxis] & (rest > 0.5), calls, np.nan), level)


def _by_cell(scores: Floats, level: float) -> Share:
    cells = ~np.isnan(scores).all(axis=0)
    if cells.sum() < _LEAST_CELLS:
        return Share()
    return mean_score(scores[:, cells], level)
