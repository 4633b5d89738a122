"""The test for a response on its own, for controls that plant responses in a recording's noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from olfdata.core.arrays import Bools, Floats
from olfdata.core.patterns import stimulus_means
from olfdata.sparseness.estimators import common
from olfdata.sparseness.estimators.noise import resting_noise, standard_error
from olfdata.sparseness.estimators.response_tests import from_repeats


def responding(values: Floats, stimulus: ArrayLike, alpha: float, *, counted: bool) -> Bools:
    """Mark the (stimulus, cell) that pass the test on which the fraction responding rests.

    `values` are (trial, cell). Unless they are `counted` spikes, a common signal is removed first.
    """
    means = stimulus_means(values, stimulus)
    if not counted:
        values = common.readings(values, means, np.zeros(len(means.labels), dtype=bool)).best
        means = stimulus_means(values, stimulus)
    tests = from_repeats(values, means, alpha, np.random.default_rng(0))[0]
    return np.asarray(tests.main.passed == 1)


def typical_error(values: Floats, stimulus: ArrayLike) -> float:
    """Return the standard error of a typical cell's mean response; NaN without repeats."""
    means = stimulus_means(values, stimulus)
    errors = standard_error(means, resting_noise(means), own=False)[means.repeats > 1]
    return float(np.median(errors[errors > 0])) if (errors > 0).any() else math.nan
