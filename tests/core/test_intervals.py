import numpy as np
import pytest
from scipy import stats

from olfdata.core.errors import InputError
from olfdata.core.intervals import (
    check_can_reject,
    mean_interval,
    percentile_interval,
    proportion_interval,
)
from olfdata.core.topic.predictions import Prediction


def test_the_mean_interval_matches_scipy_and_skips_missing_values():
    sample = [1.0, 4.0, 2.5, 7.0]
    lower, upper = mean_interval(np.transpose([[*sample, np.nan], [3.0] + [np.nan] * 4]), 0.9)
    assert (lower[0], upper[0]) == pytest.approx(
        stats.ttest_1samp(sample, 0).confidence_interval(0.9)
    )
    assert np.isnan([lower[1], upper[1]]).all()


def test_percentile_intervals_are_order_statistics_and_can_be_open():
    draws = np.arange(1.0, 1000.0)
    assert percentile_interval(np.append(draws, np.nan), 0.95) == (25, 975)
    assert percentile_interval(np.where(draws > 900, np.inf, draws), 0.95) == (25, np.inf)


@pytest.mark.parametrize(
    ("given", "verdict"),
    [
        ({}, "not measured"),
        ({"measured": 2}, "undecided"),
        ({"measured": 2, "measured_ci": (0.5, 3)}, "consistent"),
        ({"measured": 2, "measured_ci": (1.5, 3)}, "inconsistent"),
        ({"measured": 2, "measured_ci": (1.5, 3), "predicted_ci": (0, 1.6)}, "consistent"),
        ({"measured": 2, "measured_ci": (0.5, 3), "agrees": False}, "inconsistent"),
    ],
)
def test_verdicts(given, verdict):
    assert Prediction("x", "x", 1.0, **given).verdict == verdict


@pytest.mark.parametrize(("successes", "trials"), [(0, 5), (3, 10), (99, 100), (7, 7)])
def test_the_binomial_interval_is_wilsons(successes, trials):
    expected = stats.binomtest(successes, trials).proportion_ci(0.9, "wilson")
    assert proportion_interval(successes, trials, 0.9) == pytest.approx(tuple(expected))


def test_a_share_of_none_or_all_has_an_exact_limit():
    lower, upper = proportion_interval([0, 12], 12, 0.95)
    assert (lower[0], upper[1]) == (0, 1)


@pytest.mark.parametrize(("level", "sides", "least"), [(0.95, 1, 19), (0.95, 2, 39), (0.99, 1, 99)])
def test_a_test_that_could_never_reject_is_refused(level, sides, least):
    check_can_reject("draws", least, level, sides)
    with pytest.raises(InputError, match=f"at least {least}"):
        check_can_reject("draws", least - 1, level, sides)


@pytest.mark.parametrize(("sides", "least"), [(1, 19), (2, 39)])
def test_a_lax_level_needs_as_many_draws_as_the_usual_one(sides, least):
    check_can_reject("draws", least, 0.8, sides)
    with pytest.raises(InputError, match=f"at least {least}"):
        check_can_reject("draws", least - 1, 0.8, sides)
