"""Tests that come with the data: p-values, or calls of 0 and 1."""

import numpy as np
from scipy import special

from olfdata.core.arrays import Floats, Ints
from olfdata.sparseness.estimators.noise import Table
from olfdata.sparseness.estimators.response_tests.repeats import LENIENT_ALPHA, Battery, Tests

_BAND = 5  # p-values up to this multiple of alpha show how the null is distributed
_ONE_SIDED = 0.25  # the share of small p-values of one sign, below which that sign was not tested


def from_p_values(
    p_values: Floats, amplitudes: Floats, stimulus: Ints, alpha: float
) -> tuple[Battery, Battery | None]:
    """Take one test from each p-value, for excitation or inhibition by the response's sign.

    Two-sided p-values share their false positives between the signs. One-sided ones, known by the
    signs of those that are small but fail, say nothing of inhibition.
    """
    given, down = p_values[~np.isnan(p_values)], amplitudes < 0
    near_misses = (p_values > alpha) & (p_values < 0.5)
    # Where all that fail are far from passing, only those that pass can show a second side.
    evidence = near_misses if near_misses.any() else p_values <= alpha
    two_sided = (down & evidence).sum() > _ONE_SIDED * evidence.sum()

    def at(level: float, *, inhibited: bool) -> Tests:
        small = np.where(np.isnan(p_values), np.nan, p_values <= level)
        size, passed = null_pass_rate(given, level), small * (down == inhibited)
        by_chance = (1 - small) * size / (1 - size) / (1 + two_sided)
        return Tests(passed, by_chance, stimulus, _between_trials(passed, stimulus))

    def battery(*, inhibited: bool) -> Battery:
        main = at(alpha, inhibited=inhibited)
        # They may stop at any size, so no harder test can tell how many lie near the noise.
        return Battery(main, main, at(LENIENT_ALPHA, inhibited=inhibited), main, main, main)

    return battery(inhibited=False), battery(inhibited=True) if two_sided else None


def from_calls(calls: Floats, stimulus: Ints) -> Battery:
    """Take a table of 0 and 1 at its word."""
    tests = Tests(calls, calls * 0, stimulus, _between_trials(calls, stimulus))
    return Battery(*[tests] * len(Battery._fields))


def null_pass_rate(p_values: Floats, alpha: float) -> float:
    """Return the share of true nulls that pass: alpha, unless the test shows itself conservative.

    Then the rate is extrapolated from the p-values just above alpha, as a power law.
    """
    below, above = p_values[p_values <= alpha], np.sort(p_values[p_values > alpha])
    band = np.searchsorted(above, _BAND * alpha, side="right")
    too_few = special.bdtr(band, len(above), (_BAND - 1) * alpha / (1 - alpha)) < 1e-3
    if not len(above) or not (too_few or _is_discrete(above)):
        return alpha
    if len(below) and not below.any() and (rate := _rate_of_zeros(above)):
        return rate
    above, n_failed = above[above < 1], len(above)
    if not len(above) or not len(below):
        return 0.0
    # Discrete p-values are exact only at values that they attain.
    start = below.max()
    near = above[min(int(np.searchsorted(above, _BAND * alpha)), len(above) - 1)]
    far = above[min(int(np.searchsorted(above, _BAND * near)), len(above) - 1)]
    to_near, to_far = np.searchsorted(above, [near, far], side="right") / n_failed
    rate = 0.0
    for _ in range(10):
        rise = np.log((to_far + rate) / (to_near + rate)) / np.log(far / near) if far > near else 1
        rate = (to_near + rate) * (start / near) ** max(rise, 1)
    return float(min(rate / (1 + rate), start))


def _rate_of_zeros(above: Floats) -> float:
    """Return how often a null gives 0, if the other p-values (sorted) lie on an even grid, or 0.

    Rounding leaves half a step at either end, and a count of shuffles over their number a whole.
    """
    steps = np.rint(above / above[0]).astype(int)
    counts = np.bincount(steps)[1:] if above[0] > 1e-3 else np.zeros(1)
    if len(counts) < 5 or not counts.all() or not np.allclose(steps * above[0], above):
        return 0.0
    is_rounded = counts[-1] < 0.75 * np.median(counts)
    return float(above[0] / 2 if is_rounded else above[0] / (1 + above[0]))


def _is_discrete(p_values: Floats) -> bool:
    """Tell whether p-values crowd onto a few values, as those of rank and count tests do."""
    counts = np.unique(p_values, return_counts=True)[1]
    return bool(counts.max() >= max(20, len(p_values) / 20))


def _between_trials(passed: Floats, stimulus: Ints) -> Floats:
    """Return how much more each trial's count of passes varies than if cells were independent."""
    residuals = Table.of(passed, stimulus).residuals
    across_cells = residuals.sum(axis=1) ** 2 - (residuals**2).sum(axis=1)
    repeats = np.bincount(stimulus)[stimulus]
    return np.asarray(across_cells * repeats / np.maximum(repeats - 1, 1))
