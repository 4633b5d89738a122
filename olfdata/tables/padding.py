"""Zeros that stand for responses which were never measured, and gaps that stand for zeros."""

import numpy as np

from olfdata.core.arrays import Floats, Ints
from olfdata.core.errors import InputError, counted, warn
from olfdata.core.patterns import stimulus_means

_LEAST_CELLS, _LEAST_TRIALS = 5, 6
_MOST_ZEROS, _FEWEST_NEGATIVE = 0.1, 0.1  # among the other values of noisy cells
_MANY_GAPS, _SMALL = 0.3, 0.2


def check_padding(values: Floats, stimulus: Ints, effect: str) -> None:
    """Warn where noisy cells (trial, cell) are exactly 0 in a whole trial, or for a whole stimulus.

    `effect` says what such zeros do to the analysis. Counts and rounded values, which have
    many zeros elsewhere, draw no warning.
    """
    if not (values == 0).any():
        return
    zero, measured = values == 0, ~np.isnan(values)
    sizes = stimulus_means(np.abs(values), stimulus)
    empty = (zero == measured).all(axis=1) & (zero.sum(axis=1) >= _LEAST_CELLS)
    padded = zero & (empty[:, np.newaxis] | ((sizes.mean == 0) & (sizes.repeats > 1))[sizes.codes])
    others, scattered = (measured & ~padded).sum(axis=0), (zero & ~padded).sum()
    # Values that noise takes below zero, or that other repeats show, are never exactly zero.
    noisy = (others >= _LEAST_TRIALS) & ((values < 0).sum(axis=0) >= _FEWEST_NEGATIVE * others)
    lost = empty[:, np.newaxis] & (sizes.mean[sizes.codes] > 0).all(axis=1, keepdims=True)
    if scattered < min((padded & (noisy | lost)).sum(), _MOST_ZEROS * others.sum()):
        warn(
            f"{counted(padded.any(axis=0).sum(), 'cell')} in "
            f"{counted(padded.any(axis=1).sum(), 'trial')} read exactly 0, for a whole trial or "
            f"stimulus. If those responses were not measured, {effect}: leave them empty."
        )


def check_dead_cells(values: Floats, effect: str) -> None:
    """Warn of cells (trial, cell) that are 0 throughout, beside others that are noisy."""
    if not (zero := values == 0).any():
        return
    dead = (zero | np.isnan(values)).all(axis=0) & zero.any(axis=0)
    others = values[:, ~dead]
    if (
        dead.any()
        and len(values) >= _LEAST_TRIALS
        and 50 * (others == 0).sum() < (others < 0).sum()
    ):
        warn(
            f"Of {len(dead):,} cells, {dead.sum():,} read exactly 0 in every trial, while the rest "
            f"are noisy. They count as silent. If they are empty ROIs or padding, {effect}: leave "
            "them out."
        )


def check_gaps(values: Floats, stimulus: Ints, effect: str) -> None:
    """Question responses (trial, cell) that have many gaps, and nothing small between them."""
    if not (missing := np.isnan(values)).any():
        return
    if (values[~missing] == 1).all() and missing.mean() > _MANY_GAPS:
        raise InputError(
            "Every response is 1 or empty. Empty means not measured, so every cell would seem to "
            "respond to everything. Write 0 where a cell did not respond."
        )
    means = stimulus_means(values, stimulus).mean
    given = means[(known := ~np.isnan(means))]
    gaps = 1 - given.size / max(known.any(axis=0).sum() * known.any(axis=1).sum(), 1)
    if not given.size or gaps < _MANY_GAPS / 2:
        return
    sizes = np.abs(given)
    none_small = gaps > _MANY_GAPS and np.quantile(sizes, 0.05) > _SMALL * np.median(sizes)
    if none_small or given.min() > 0:
        rest = "hardly any of the rest is small" if none_small else "all the rest are above 0"
        warn(
            f"{gaps:.0%} of the cell–stimulus pairs have no value, and {rest}. Gaps count as not "
            f"measured. If only responses were listed, {effect}: list every cell and stimulus."
        )
