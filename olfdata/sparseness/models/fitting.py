"""A connectome driven by measured inputs: fitted on some odours, and scored on the others."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats
from olfdata.core.checks import check_choice, check_range
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.intervals import (
    check_can_reject,
    mean_interval,
    monte_carlo_p_value,
    quantity,
    with_interval,
)
from olfdata.core.kinds import source_of
from olfdata.core.patterns import pattern_correlations
from olfdata.core.results import recorded
from olfdata.core.seeds import spawn_seeds
from olfdata.sparseness.estimators.cautions import check_controls
from olfdata.sparseness.models.coverage import checked_pairs, measured_by_odour, on_wiring
from olfdata.sparseness.models.inputs import mean_patterns, summed_inputs
from olfdata.sparseness.models.measurement import fractions_by_stimulus
from olfdata.sparseness.models.network import WiringLike, as_wiring
from olfdata.sparseness.models.presets import refuse_replaced
from olfdata.sparseness.models.threshold_curves import Curves, fit
from olfdata.tables.responses import ResponsesLike, as_responses, find_stimulus
from olfdata.tables.schemas import TableLike

_ASSUMED_FRACTION = 0.1
_INHIBITIONS = np.linspace(0, 3, 31)
_FOLDS = 10


class _Fold(NamedTuple):
    fitted: Bools
    scored: Bools


@recorded
def fit_network(
    patterns: ResponsesLike,
    wiring: WiringLike,
    responses: "ResponsesLike | None" = None,
    names: "TableLike | None" = None,
    *,
    fraction_responding: float | None = None,
    fit_on: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    unmeasured: str = "similar",
    threshold: float | None = None,
    inhibition: float | None = None,
    shuffles: int = 999,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Fit a connectome's threshold on some odours, and predict the fraction responding to others.

    A cell fires if its weighted input, less `inhibition` times the mean input of all cells,
    reaches the threshold.

    Parameters
    ----------
    patterns
        Responses of the inputs, as changes from rest. Repeats are averaged.
    wiring
        Weights (post, pre), used as they are.
    responses
        Kenyon cells' responses, or their result of `estimate`. If at least four of their odours
        are among the patterns, each is predicted and scored; otherwise only their mean is used.
    names
        A table that pairs names in the patterns with the wiring's inputs, and with the responses'
        odours. Names that it leaves out match their like, whatever the case, spaces and hyphens.
    fraction_responding
        In place of `responses`: the mean fraction to fit. With neither, 0.1 is assumed.
    fit_on
        The odours to fit on; the rest are scored. By default each tenth of the odours is predicted
        from a fit to the others.
    exclude
        Odours or inputs to leave out of the patterns.
    unmeasured
        An input without a pattern is "similar", responding to each odour like a measured input
        taken at random, or "silent".
    threshold, inhibition
        Values to use and not to fit; the threshold in units of weight × response. Inhibition is
        fitted only with the threshold and to single odours' fractions, and is otherwise 0.
    shuffles
        How often to shuffle the measured fractions between odours, for the p-value.
    level
        Level of the interval and of the verdict.
    seed
        Seeds the folds, shuffles and unmeasured inputs; drawn and recorded if not given.

    Returns
    -------
    xarray.Dataset
        `threshold` and `inhibition`; `fraction_target` and `fraction_fitted`, the mean fraction
        wanted and reached on the fitted odours; `fraction_held_out` and the root mean square
        `error` on the scored ones; with single odours' fractions also `error_of_mean`, `skill`,
        `correlation` and `p_value`. Along `stimulus`: `predicted_fraction`, `measured_fraction`,
        `fitted` and `scored`. Along `input`: `driven_by`, empty if unmeasured, and `weight_share`.
    """
    check_choice("unmeasured", unmeasured, ("similar", "silent"))
    check_can_reject("shuffles", shuffles, level)
    check_range("threshold", threshold or 0)
    check_range("inhibition", inhibition or 0, 0)
    seeds = spawn_seeds(seed, 2)
    rng = np.random.default_rng(seeds[0])
    given, weights = as_responses(patterns, exclude=exclude), as_wiring(wiring)
    means, recording = mean_patterns(given), None
    if responses is not None:
        refuse_replaced("measured responses", fraction_responding=fraction_responding)
        fraction_responding, recording = fractions_by_stimulus(responses, level, seeds[1])
    elif fraction_responding is not None:
        check_range("fraction_responding", fraction_responding, 0, 1, closed=False)
    pairs = checked_pairs(names, means, weights, recording)
    states, coverage = on_wiring(means, weights, pairs, source_of(given))
    stand_ins = means.values if unmeasured == "similar" else None
    summed = summed_inputs(weights.values.astype(float), states, stand_ins, rng)
    odours = means["stimulus"].values
    measured = measured_by_odour(odours.tolist(), recording, pairs)
    by_odour = not np.isnan(measured).all()
    target = _ASSUMED_FRACTION if fraction_responding is None else fraction_responding
    wanted = measured if by_odour else np.full(len(odours), target)
    known = ~np.isnan(wanted)
    check_controls(odours[known], "drop it with `exclude=`")
    named = [find_stimulus(given, name) for name in np.atleast_1d([] if fit_on is None else fit_on)]
    folds = _folds(odours, known, named, rng)
    fitted, scored = np.any(folds, axis=0)
    free = by_odour and threshold is None and inhibition is None
    candidates = [Curves.of(summed, g) for g in (_INHIBITIONS if free else [inhibition or 0])]
    whole = fit(candidates, wanted[np.newaxis], fitted, threshold)
    if threshold is None and not whole.inhibition[0]:
        _check_reached(summed[fitted], wanted[fitted].mean())

    sets = np.tile(wanted, (1 + shuffles * by_odour, 1))
    sets[1:, known] = rng.permuted(sets[1:, known], axis=1)
    predicted, guessed = np.tile(whole.fractions, (len(sets), 1)), np.empty(sets.shape)
    for fold in folds:
        fractions = fit(candidates, sets, fold.fitted, threshold).fractions
        predicted[:, fold.scored] = fractions[:, fold.scored]
        guessed[:, fold.scored] = sets[:, fold.fitted].mean(axis=1, keepdims=True)
    variables = {
        "threshold": quantity(whole.threshold[0], "threshold", "weight × response"),
        "inhibition": quantity(whole.inhibition[0], "inhibition, per unit of mean input"),
        "fraction_target": quantity(wanted[fitted].mean(), "fraction responding, to be fitted"),
        "fraction_fitted": quantity(whole.fractions[0, fitted].mean(), "the same, in the model"),
        **_scores(predicted[:, scored], guessed[:, scored], sets[:, scored], level),
        "predicted_fraction": quantity(predicted[0], "predicted fraction", dims="stimulus"),
        "measured_fraction": quantity(measured, "measured fraction", dims="stimulus"),
        "fitted": quantity(fitted, "used in a fit", dims="stimulus"),
        "scored": quantity(scored, "scored, by a fit without it", dims="stimulus"),
    }
    facts = {
        "n_cells": weights.sizes["post"],
        "n_folds": len(folds),
        "target_assumed": int(fraction_responding is None),
    }
    return coverage.assign(variables).assign_coords(stimulus=odours).assign_attrs(facts)


def _folds(
    odours: np.ndarray, known: Bools, named: list[str], rng: np.random.Generator
) -> list[_Fold]:
    """Split the odours whose fraction is known: as the user says, or in turn."""
    if known.sum() < 2:
        raise InputError("Fitting on some odours and scoring on others takes at least two.")
    if not named:
        turn, count = np.full(len(odours), -1), min(_FOLDS, known.sum())
        turn[known] = rng.permutation(known.sum()) % count
        return [_Fold(known & (turn != k), turn == k) for k in range(count)]
    chosen = np.isin(odours, named)
    if (chosen & ~known).any():
        raise InputError(
            f"`fit_on=` names {listing(odours[chosen & ~known])}, for which the responses give no "
            f"fraction. Choose from {listing(odours[known])}."
        )
    if chosen[known].all():
        raise InputError("`fit_on=` leaves no odour to score. Name fewer, or none.")
    return [_Fold(chosen, known & ~chosen)]


def _check_reached(summed: Floats, fraction: float) -> None:
    if (driven := (summed > 0).mean()) < fraction:
        warn(
            f"Only {driven:.1%} of the cells get any net excitation, so to reach {fraction:.1%} "
            "the model must fire cells that get none, and predicts too many for weak odours. It "
            "needs patterns for more of the inputs."
        )


def _scores(
    predicted: Floats, guessed: Floats, measured: Floats, level: float
) -> dict[str, xr.DataArray]:
    """Score (set, stimulus), where any sets after the first were fitted to shuffled fractions."""
    error, plain = (((side - measured) ** 2).mean(axis=1) for side in (predicted, guessed))
    mean = quantity(predicted[0].mean(), "fraction predicted for held-out odours")
    lower, upper = np.clip(mean_interval(predicted[0], level), 0, 1)
    method = "Student, across odours"
    scores = {
        **with_interval("fraction_held_out", mean, (lower, upper), level=level, method=method),
        "error": quantity(math.sqrt(error[0]), "RMS error for a held-out odour"),
    }
    if len(measured) == 1:
        return scores
    skill = 1 - error / np.where(plain > 1e-20, plain, np.nan)
    p_value = monte_carlo_p_value((~(skill[1:] < skill[0] - 1e-9)).sum(), len(skill) - 1)
    correlation = pattern_correlations(np.array([predicted[0], measured[0]]))[0, 1]
    return scores | {
        "error_of_mean": quantity(
            math.sqrt(plain[0]), "the same, guessing the fitted odours' mean"
        ),
        "skill": quantity(skill[0], "share of that squared error removed"),
        "correlation": quantity(correlation, "correlation of predicted and measured"),
        "p_value": quantity(p_value, "p-value of the skill"),
    }
