"""Zeros that stand for responses which were never measured."""

import numpy as np

from olfdata.core.arrays import Floats, Ints
from olfdata.core.errors import counted, warn
from olfdata.core.patterns import stimulus_means

_LEAST_CELLS, _LEAST_TRIALS = 5, 6
_MOST_ZEROS, _FEWEST_NEGATIVE = 0.1, 0.1  # among the other values of noisy cells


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
    lost = empty[:, np.newaxis] & (sizes.mean > 0).all(axis=1)[sizes.codes, np.newaxis]
    if scattered < min((padded & (noisy | lost)).sum(), _MOST_ZEROS * others.sum()):
        warn(
            f"{counted(padded.any(axis=0).sum(), 'cell')} in "
            f"{counted(padded.any(axis=1).sum(), 'trial')} read exactly 0, for a whole trial or "
            f"stimulus. If those responses were not measured, {effect}: leave them empty."
        )
