"""Warnings about data on which the tests for a response mislead."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy import special

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.sparseness.estimators.noise import Table
from olfdata.tables.columns import column_key

_LEAST_FREEDOM = 3  # with two degrees of freedom, the 1% level asks for t = 7
_MOSTLY_NEGATIVE, _SEVERAL = 2, 20  # noise alone has the same sum of squares on either side
_CONTROL = re.compile(
    r"spontaneous.*|baseline|blank|control|ctr?l|solvent|vehicle|empty(_vial)?|no_stimulus"
    r"|(clean_)?air|(paraffin_|mineral_)?oil|mo|pfo"
)
_FEWEST_IN_TAIL = 4
_FEW_SILENT, _RARELY = 0.6, 0.01
_SHARED_NOISE, _TRIALS_FOR_SHARED_NOISE = 0.08, 60


def check_shared_noise(table: Table) -> None:
    """Warn where one unlucky trial can make many cells pass, and the interval cannot know."""
    few = len(table.codes) - len(table.labels) < _TRIALS_FOR_SHARED_NOISE
    if few and table.correlation > _SHARED_NOISE:
        warn(
            f"Cells share much of their noise (mean correlation {table.correlation:.2f}), so a few "
            "trials can make many pass by chance: the fraction responding may be too high, and its "
            "interval is too narrow. Look for motion or neuropil signals, and record more trials."
        )


def check_single_trials(table: Table) -> None:
    """Warn of pairs that have one trial, where others have repeats."""
    if (single := table.repeats == 1).any():
        stimuli = listing(table.labels[single.any(axis=1)])
        _warn_of_untested(
            f"{counted(single.sum(), 'cell–stimulus pair')} with one trial ({stimuli})"
        )


def _warn_of_untested(which: str) -> None:
    warn(
        f"The fraction responding leaves out {which}, which cannot be tested. If those are mostly "
        "silent, it is too high; if they mostly respond, too low."
    )


def warn_of_lower_limit(*, noise_unknown: bool) -> None:
    """Say why responses fail the test."""
    cause = (
        "Too few trials measure each cell's noise, and even large responses are"
        if noise_unknown
        else "Many responses are"
    )
    warn(
        f"{cause} too weak to pass the test, so the fraction responding is only a lower limit. "
        "Report its interval, or the fraction above a stated size. More repeats would find more, "
        "unless trials are mislabelled."
    )


def warn_of_floor() -> None:
    """Say what follows where noise does not scatter about zero."""
    warn(
        "Hardly any response is negative. Peak amplitudes, values cut off at zero and values with "
        "their baseline left in are positive without a response too, so the upper end of the "
        "fraction responding may be far too high. Give means over a window less the baseline, "
        "peaks with each trial's noise as 'baseline_std', or p-values."
    )


def check_baseline(means: Floats) -> None:
    """Warn of mean responses of which none comes near zero."""
    given = means[~np.isnan(means)]
    if given.size >= _SEVERAL and np.quantile(given, 0.05) > np.median(given) / 2 > 0:
        warn(
            f"Hardly any response is below {np.quantile(given, 0.05):.3g}. If they include a "
            "baseline, as F/F0 and plain rates do, the code seems far too dense: subtract it."
        )


def check_selection(passed: Floats) -> None:
    """Warn where fewer cells are silent than independent responses (stimulus, cell) would leave.

    Cells that differ in responsiveness leave more of them silent, never fewer.
    """
    measured, responded = ~np.isnan(passed), passed >= 0.5
    cells = measured.any(axis=0)
    shares = responded.sum(axis=1) / np.maximum(measured.sum(axis=1), 1)
    expected = np.prod(1 - measured * shares[:, np.newaxis], axis=0)[cells].mean()
    silent, n = int((cells & ~responded.any(axis=0)).sum()), int(cells.sum())
    if silent < _FEW_SILENT * expected * n and special.bdtr(silent, n, expected) < _RARELY:
        warn(
            f"Nearly every cell responds to something: {silent:,} of {n:,} do not, where about "
            f"{expected * n:,.0f} would by chance. If only responsive cells were segmented or "
            "sorted, the fraction responding is too high. Include all cells, or use `unseen=`."
        )


def check_sign(values: Floats, *, inverted: bool) -> None:
    """Warn where responses point downwards, since only positive ones count."""
    down, up = ((side(values, 0) ** 2).sum() for side in (np.fmin, np.fmax))
    if down > _MOSTLY_NEGATIVE * up and (values < 0).sum() >= _SEVERAL:
        remedy = (
            "If the signal rises with activity, leave out `invert=`"
            if inverted
            else "If the signal falls with activity, as intrinsic signals do, use `invert=`"
        )
        warn(
            "The responses are mostly negative. That counts as inhibition, so with the wrong sign "
            f"the fraction responding is far too low. {remedy}. Otherwise check the baseline."
        )


def check_controls(stimuli: Iterable[str], remedy: str) -> None:
    """Warn of stimuli that are named like a control, and count as odours."""
    if controls := [name for name in stimuli if _CONTROL.fullmatch(column_key(name))]:
        warn(
            f"The odours include {listing(controls)}, named like a control. If it is one, it "
            f"pulls every mean over odours towards its own value: {remedy}."
        )


def check_numbered(stimuli: Iterable[str]) -> None:
    """Warn of stimuli without repeats whose names differ only by a count, as repeats' names do."""
    numbered = [
        re.fullmatch(r"(.*[^\W\d_].*?)[ _.#-]+(?:rep|trial|r|t)?\d+", name) for name in stimuli
    ]
    stems = Counter(match[1] if match else "" for match in numbered)
    if "" not in stems and len(stems) > 1 and min(stems.values()) > 1:
        warn(
            f"The stimuli are {listing(stems, 3)}, each with several numbers. If those count "
            "repeats, cells seem too broadly tuned, and cannot be tested: leave the numbers off."
        )


def check_spans(window: float | None, baseline: float | None) -> None:
    """Warn where a short baseline skews the noise, which then passes more often than sign flips."""
    if window and baseline and window > 2 * baseline:
        warn(
            f"The window ({window:g} s) is over twice as long as the baseline ({baseline:g} s), so "
            "spontaneous bursts can pass for responses and raise the fraction responding. Lengthen "
            "the baseline, or name a `blank=`."
        )


def noise_unknown(table: Table) -> bool:
    """Tell whether so few trials measure the noise that large responses fail the test."""
    freedom = table.pooled.freedom[table.repeats > 1]
    return bool(len(freedom) and np.median(freedom) < _LEAST_FREEDOM)


def check_p_values(p_values: Floats, values: Floats) -> None:
    """Question p-values that may not be what they seem."""
    known = ~np.isnan(p_values + values)
    if (tail := known.sum() // 50) >= _FEWEST_IN_TAIL:
        ordered = p_values[known][np.argpartition(values[known], [tail, -tail])]
        if np.median(ordered[:tail]) < 0.1 and np.median(ordered[-tail:]) > 0.9:
            raise InputError(
                "The p-values are near 1 for the largest responses and near 0 for the most "
                "negative, so they test for a fall, and no cell would respond. Give 1 − p; or, if "
                "activity lowers the signal, change `invert=`."
            )
    if lacking := int((np.isnan(p_values) & ~np.isnan(values)).sum()):
        _warn_of_untested(f"{counted(lacking, 'response')} with no p-value")
    if set(np.unique(p_values[~np.isnan(p_values)])) == {0, 1}:
        warn(
            "Every p-value is 0 or 1, and 0 counts as a response. If the column marks responders "
            "with 1, the fraction is that of silent cells: give it as the response instead."
        )


def out_of_reach(p_values: Floats, alpha: float) -> bool:
    """Tell, and say, whether a discrete test cannot reach alpha at all."""
    if not len(p_values) or (least := p_values.min()) <= alpha:
        return False
    if (p_values == least).sum() < 2 or least == 1:
        return False
    warn(
        f"No p-value is below {least:.3g}, which several share: the test has too few trials to "
        f"reach {alpha:g}. The fraction responding is unknown, not zero. Raise `alpha=`, or "
        "record more trials."
    )
    return True
