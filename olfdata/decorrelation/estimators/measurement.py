"""Measuring how much less alike response patterns are after a circuit than before it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_count
from olfdata.core.intervals import assemble, quantity, with_interval
from olfdata.core.progress import track
from olfdata.core.results import recorded
from olfdata.decorrelation.estimators.comparison import (
    UNKNOWN,
    Comparison,
    Estimate,
    Pairs,
    most_similar,
)
from olfdata.decorrelation.estimators.decoding import decode
from olfdata.decorrelation.estimators.jackknife import square
from olfdata.decorrelation.estimators.matching import Matched, match
from olfdata.decorrelation.estimators.recordings import Recording
from olfdata.decorrelation.estimators.rivals import (
    by_thresholding,
    threshold_spread,
    with_equal_gains,
)
from olfdata.tables.responses import ResponsesLike

Variables = dict[str, xr.DataArray]
_ROUNDING = 1e-12


@recorded
def measure(
    inputs: ResponsesLike,
    outputs: "ResponsesLike | None" = None,
    *,
    paired: bool = False,
    before_s: tuple[float, float] | None = None,
    after_s: tuple[float, float] | None = None,
    similar_pairs: int = 10,
    fraction_active: float | None = None,
    decoding: bool = True,
    level: float = 0.95,
    seed: int | None = None,
    blank: str | None = None,
    n_output_cells: int | Sequence[int] | None = None,
) -> xr.Dataset:
    """Compare the correlations between stimuli's patterns in inputs and outputs.

    Parameters
    ----------
    inputs, outputs
        Responses (trial, cell), optionally with time, matched by the names of their stimuli.
        Without `outputs`, two spans of the inputs' time courses are compared.
    paired
        Whether both hold the same cells or, with several animals, the same animals.
    before_s, after_s
        For time courses, the half-open spans over which inputs and outputs are averaged.
    similar_pairs
        How many pairs of stimuli, the most correlated in the input, to summarise apart.
    fraction_active
        The fraction of output responses above threshold. By default it is counted, taking a
        silent cell's response to be zero. Where all cells share a signal, such as neuropil, its
        interval is that of `olfdata.sparseness.estimate`.
    decoding
        Whether to decode the stimulus from single trials.
    level, seed
        Confidence level, and the seed of the correction for choosing the most similar pairs.
    blank
        A stimulus without odour, in either layer or both. Each round's blank is subtracted, without
        its noise or a drifting baseline making patterns alike. Its trials must have been treated
        as the others were, so subtract a mean blank from all or from none.
    n_output_cells
        The number of output cells, those without an ROI included, which count as silent. With
        several animals: a number for each, their total, or, if below the total of ROIs, that of
        every animal.

    Returns
    -------
    xarray.Dataset
        `decorrelation`, which is `input_correlation` minus `output_correlation`, each a mean over
        pairs corrected for reliability where there are repeats; `threshold_decorrelation`, what
        thresholding alone predicts at `fraction_active`, and `excess_decorrelation` beyond it;
        the same five with `_similar` appended; `threshold_spread`, which the intervals of the last
        two allow for; `decorrelation_scaled`, with each cell divided by its standard deviation;
        the plain values `decorrelation_uncorrected` and `decorrelation_similar_uncorrected`;
        `correlation` and `correlation_uncorrected` (layer, stimulus, other); `reliability` (layer,
        stimulus); `decoding_accuracy` (layer); and for time courses
        `correlation_over_time` (pairs, time).
    """
    check_count("similar_pairs", similar_pairs)
    matched = match(
        inputs,
        outputs,
        paired=paired,
        before_s=before_s,
        after_s=after_s,
        fraction_active=fraction_active,
        blank=blank,
        n_output_cells=n_output_cells,
        level=level,
    )
    comparison, usable = matched.comparison, matched.comparison.usable
    everything = Pairs(usable)
    similar = most_similar(comparison.inputs, usable, similar_pairs, seed)
    spread = threshold_spread(comparison) if matched.check_active() else np.nan
    estimates = {"fraction_active": ("fraction of output responses active", comparison.active)}
    estimates |= _means(comparison, everything, spread)
    estimates["decorrelation_scaled"] = "decorrelation, cells scaled", with_equal_gains(matched)
    for name, (words, estimate) in _means(comparison, similar, spread).items():
        estimates[f"{name}_similar"] = f"{words}, most similar pairs", estimate
    variables = {"threshold_spread": quantity(spread, "spread of thresholds", "input SD")}
    for name, (words, estimate) in estimates.items():
        numbers = _within(2 if "decorrelation" in name else 1, estimate, level)
        method = comparison.method
        if name == "fraction_active" and comparison.activity.common_signal:
            method = "that of the fraction responding, which spans a common signal"
        value, lower, upper = np.clip(numbers, 0, 1) if name == "fraction_active" else numbers
        variables |= with_interval(
            name, quantity(value, words), (lower, upper), level=level, method=method
        )
    variables["has_common_signal"] = quantity(
        comparison.activity.common_signal, "the outputs share a signal"
    )
    variables |= _details(matched, similar) | _decoding(matched, decoding, level)
    labels = {"layer": ["input", "output"], "stimulus": matched.stimuli, "other": matched.stimuli}
    result = assemble(variables, labels, matched.attrs)
    if matched.course is not None:
        result.update(_over_time(matched.course, comparison, (everything, similar), level))
    return result


def _within(limit: float, estimate: Estimate, level: float) -> Floats:
    """Return a value and its interval, which ends at ±`limit` unless the value lies beyond."""
    value = estimate.value
    numbers = np.clip([value, *estimate.interval(level)], min(-limit, value), max(limit, value))
    return np.where(np.abs(numbers) < _ROUNDING, 0.0, numbers)


def _means(comparison: Comparison, pairs: Pairs, spread: float) -> dict[str, tuple[str, Estimate]]:
    by_threshold = excess = UNKNOWN
    if not np.isnan(spread):
        by_threshold, excess = by_thresholding(comparison, pairs, spread)
    return {
        "decorrelation": ("decorrelation", comparison.mean(pairs, inputs=1, outputs=-1)),
        "input_correlation": ("input correlation", comparison.mean(pairs, inputs=1)),
        "output_correlation": ("output correlation", comparison.mean(pairs, outputs=1)),
        "threshold_decorrelation": ("decorrelation by thresholding alone", by_threshold),
        "excess_decorrelation": ("decorrelation beyond thresholding", excess),
    }


def _details(matched: Matched, similar: Pairs) -> Variables:
    layers, usable = matched.comparison[:2], matched.comparison.usable
    sides = matched.inputs, matched.outputs
    raw, by_pair = np.array([layer.uncorrected for layer in layers]), ("layer", "stimulus", "other")
    corrected = np.where(usable, [layer.correlation for layer in layers], np.nan)
    reliability = [layer.reliability for layer in layers]
    return {
        "decorrelation_uncorrected": quantity(
            np.mean(raw[0, usable] - raw[1, usable]), "decorrelation, not corrected for noise"
        ),
        "decorrelation_similar_uncorrected": quantity(
            np.mean((raw[0] - raw[1])[similar.chosen]),
            "decorrelation, most similar pairs, not corrected",
        ),
        "correlation": quantity(square(corrected), "pattern correlation", dims=by_pair),
        "correlation_uncorrected": quantity(
            square(raw), "pattern correlation, not corrected for noise", dims=by_pair
        ),
        "is_similar": quantity(
            square(similar.chosen.astype(float)) == 1,
            "among the most similar",
            dims=by_pair[1:],
        ),
        "reliability": quantity(reliability, "reliability of the mean pattern", dims=by_pair[:2]),
        "n_cells": quantity([side.n_cells for side in sides], "cells", dims="layer"),
        "n_animals": quantity([len(side.animals) for side in sides], "animals", dims="layer"),
    }


def _decoding(matched: Matched, wanted: bool, level: float) -> Variables:
    if not wanted:
        return {}
    sides = (matched.inputs, matched.outputs)
    accuracy, bounds, chance = zip(*(decode(side, level) for side in sides), strict=True)
    lower, upper = np.transpose(bounds)
    return with_interval(
        "decoding_accuracy",
        quantity(accuracy, "share of trials decoded", dims="layer"),
        (lower, upper),
        level=level,
        method="Wilson, for half the number of trials",
    ) | {"decoding_chance": quantity(chance, "share decoded by chance", dims="layer")}


def _over_time(
    course: Recording, comparison: Comparison, sets: tuple[Pairs, Pairs], level: float
) -> xr.Dataset:
    times = np.asarray(course.times_s)
    found = np.empty((3, 2, len(times)))
    for sample in track(range(len(times)), "Correlating"):
        moment = Comparison(comparison.inputs, course.during([sample]).layer(), comparison.paired)
        for row, pairs in enumerate(sets):
            estimate = moment.mean(pairs, outputs=1)
            found[:, row, sample] = _within(1, estimate, level)
    variables = with_interval(
        "correlation_over_time",
        quantity(found[0], "mean pattern correlation", dims=("pairs", "time")),
        (found[1], found[2]),
        level=level,
        method=comparison.method,
    )
    labels = {"pairs": ["all", "similar"], "time": ("time", times, {"units": "s"})}
    return xr.Dataset(variables, labels)
