"""Warnings of what limits a comparison of two layers."""

import numpy as np

from olfdata.core.arrays import Floats, Strings
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.patterns import nan_mean, stimulus_means, zeroed
from olfdata.decorrelation.estimators.comparison import Comparison
from olfdata.decorrelation.estimators.jackknife import pairs_of
from olfdata.decorrelation.estimators.recordings import Animal, Recording
from olfdata.tables.padding import check_dead_cells, check_gaps

_FEW_CELLS = 20
_SUPPRESSED = 0.05
_SKEWED = 1.0
_HARDLY_ANY, _ALL_ALIKE = 0.01, 0.8
_ENOUGH_REPEATS, _CLEARLY = 50, 3.0


def check_patterns(comparison: Comparison, names: Strings, alone: list[str], n_cells: int) -> None:
    """Warn of stimuli that are left out, `alone` in one layer or unusable, and of scant data."""
    usable = comparison.usable
    reasons = "constant, no different from noise, or measured in too few cells or animals"
    if not usable.any():
        raise InputError(
            f"No two patterns can be correlated in both inputs and outputs: they are {reasons}. "
            "Check the responses, or record more repeats."
        )
    left_out = [f"{listing(alone, 4)}, which only one layer has"] if alone else []
    if not usable.all():
        lost = listing(np.delete(names, np.array(pairs_of(len(names)))[:, usable]), 4)
        left_out.append(
            f"{np.sum(~usable)} of {len(usable)} pairs, in which a pattern is {reasons}"
            f"{lost and f' ({lost})'}"
        )
    if left_out:
        warn(f"Some stimuli were left out: {'; and '.join(left_out)}.")
    layers = {"inputs": comparison.inputs, "outputs": comparison.outputs}
    if single := [side for side, layer in layers.items() if np.isnan(layer.reliability).all()]:
        warn(
            f"The {' and '.join(single)} have no repeats, so their correlations are not corrected "
            "for noise, which lowers them. The decorrelation is too high if the outputs are the "
            "noisier layer, and too low if the inputs are."
        )
    if n_cells < _FEW_CELLS:
        warn(f"With {n_cells} cells, the intervals of correlations may be too narrow.")


def check_baselines(comparison: Comparison, inputs: Recording, outputs: Recording) -> None:
    """Warn of a layer whose patterns are all alike and above zero, as if it kept its baseline."""
    sides = {"inputs": (inputs, comparison.inputs), "outputs": (outputs, comparison.outputs)}
    raised = [
        name
        for name, (side, layer) in sides.items()
        if layer.correlation[comparison.usable].mean() > _ALL_ALIKE
        and any(map(_is_raised, side.animals))
    ]
    if raised:
        error = {"inputs": "too high", "outputs": "too low"}.get(" ".join(raised), "wrong")
        warn(
            f"Hardly any response of the {' or '.join(raised)} is zero or negative. If they "
            "include each cell's baseline, that makes all patterns alike, and the decorrelation is "
            f"{error}, even in sign. Subtract the baseline, or name a `blank=`."
        )


def _is_raised(animal: Animal) -> bool:
    if animal.blank is not None:
        return False
    means = stimulus_means(animal.values, animal.codes).mean
    return bool(np.sum(means <= 0) < _HARDLY_ANY * np.sum(means > 0))


def check_values(side: str, recording: Recording) -> None:
    """Warn of a layer whose responses are not what its cells did for each stimulus."""
    alike = "too high" if side == "inputs" else "too low"  # where patterns are made more alike
    for values, codes, *_ in recording.animals:
        check_gaps(values, codes, f"the {side}' correlations, and so the decorrelation, are wrong")
        check_dead_cells(values, f"the decorrelation is {alike}")
    if all(_ignores_stimuli(animal) for animal in recording.animals):
        warn(
            f"Among the {side}, repeats of a stimulus are no more alike than different stimuli. If "
            f"their trials are mislabelled, as by another recording's log, the decorrelation is "
            f"{alike}, even in sign. Check the labels."
        )


def check_centring(side: str, values: Floats) -> None:
    """Warn where each cell's mean over trials (trial, cell) was subtracted, as in z-scores."""
    means = nan_mean(values)
    spreads = np.sqrt(nan_mean((values - means) ** 2) / len(values))
    if np.sum(np.abs(means) < _HARDLY_ANY * spreads) > 0.9 * np.sum(spreads > 0):
        warn(
            f"Each cell of the {side} has a mean of 0 over stimuli, as after z-scoring. That takes "
            "out what patterns share and makes their correlations negative, so the decorrelation "
            f"is far too {'low' if side == 'inputs' else 'high'}. Give responses less the baseline."
        )


def _ignores_stimuli(animal: Animal) -> bool:
    """Tell, where there are enough repeats to, that they agree no better than any two trials."""
    sizes = np.bincount(animal.codes)
    n_same, n_pairs = sizes @ (sizes - 1), len(animal.codes) * (len(animal.codes) - 1)
    if n_same / 2 * (np.count_nonzero(sizes) - 1) < _ENOUGH_REPEATS:
        return False
    # Two trials agree by their product. Sums of these need no matrix of all pairs.
    centred = zeroed(animal.values - nan_mean(animal.values))
    own = np.vecdot(centred, centred)
    sums = np.equal.outer(np.arange(len(sizes)), animal.codes) @ centred
    narrow = centred if len(centred) > centred.shape[1] else centred.T
    mean = (np.sum(centred.sum(axis=0) ** 2) - own.sum()) / n_pairs
    variance = (np.sum((narrow.T @ narrow) ** 2) - own @ own) / n_pairs - mean**2
    excess = (np.sum(sums**2) - own.sum()) / n_same - mean
    return bool(excess < _CLEARLY * np.sqrt(max(variance, 0) * 2 / n_same))


def check_thresholding(comparison: Comparison, counted: Recording | None) -> bool:
    """Tell whether a model has a fraction of active outputs, given or `counted`, to work from."""
    activity, skewness = comparison.activity, comparison.inputs.skewness
    if not activity.fraction > 0:
        warn(
            "Output responses are no more often positive than negative, so they have no active "
            "fraction to give a model. Check their sign, or give `fraction_active=`."
        )
        return False
    causes = []
    if activity.suppressed > _SUPPRESSED:
        causes.append(
            f"{activity.suppressed:.0%} of the outputs lie below zero, which makes it too high"
        )
    if counted is not None and _has_rectified_noise(counted):
        causes.append(
            "no output is negative, so one stray event counts as a response and makes it too low"
        )
    remedy = " Give `fraction_active=` if it is known." if causes else ""
    if abs(skewness) > _SKEWED:
        effect = ", which tends to make it too high" if skewness > 0 else ""
        causes.append(f"the inputs are far from normal (skewness {skewness:.1f}){effect}")
    if causes:
        warn(
            "The decorrelation by thresholding is only a guide, as is what follows from it: "
            f"{'; '.join(causes)}.{remedy}"
        )
    return True


def _has_rectified_noise(outputs: Recording) -> bool:
    """Tell where noise can only make a silent cell seem active, since nothing falls below zero."""
    if any((values < 0).any() for values, *_ in outputs.animals):
        return False
    shares = (stimulus_means(np.sign(values), codes).mean for values, codes, *_ in outputs.animals)
    return any(((share > 0) & (share < 1)).any() for share in shares)
