"""Single steps of the estimate, on responses (trial, cell) with repeats, for other analyses."""

import math

import numpy as np
from numpy.typing import ArrayLike

from olfdata.core.arrays import Bools, Floats
from olfdata.sparseness.estimators import cautions, common
from olfdata.sparseness.estimators.fraction import Tally
from olfdata.sparseness.estimators.noise import Table
from olfdata.sparseness.estimators.response_tests.repeats import from_repeats, passes


def responding(values: Floats, stimulus: ArrayLike, alpha: float, *, counted: bool) -> Bools:
    """Mark the (stimulus, cell) that pass the test on which the fraction responding rests.

    Unless the values are `counted` spikes, a common signal is removed first.
    """
    table = Table.of(values, stimulus)
    return passes(table if counted else common.readings(table).tables[0], alpha)


def typical_error(values: Floats, stimulus: ArrayLike) -> float:
    """Return the standard error of a typical cell's mean response; NaN without repeats."""
    return _typical_error(Table.of(values, stimulus))


def common_signal(values: Floats, stimulus: ArrayLike) -> float:
    """Return the size of the signal that cells share, in typical errors; NaN without repeats."""
    found = common.readings(Table.of(values, stimulus))
    return found.common_signal / _typical_error(found.tables[0])


def fraction_interval(
    values: Floats, stimulus: ArrayLike, level: float, alpha: float = 0.01
) -> tuple[float, float]:
    """Return the interval of the fraction responding, as `estimate` gives it without a blank."""
    table = Table.of(values, stimulus)
    best, *others = (
        Tally(from_repeats(reading, alpha)[0], None, level).share()
        for reading in common.readings(table).tables
    )
    lower, upper = np.clip(best.spanning(others)[1:3], 0, 1)
    return float(lower), 1.0 if cautions.noise_unknown(table) else float(upper)


def _typical_error(table: Table) -> float:
    errors = table.error[(table.repeats > 1) & (table.error > 0)]
    return float(np.median(errors)) if len(errors) else math.nan
