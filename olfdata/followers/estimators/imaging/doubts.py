"""Warnings about a search for followers."""

import numpy as np
import pandas as pd

from olfdata.core.errors import counted, warn
from olfdata.followers.estimators.imaging.candidates import Search

_FEW_REPETITIONS = 10
# Two somata make one spot when they are fewer than this many radii apart.
_RESOLVED_RADII = 2.25


def warn_of_doubts(
    followers: pd.DataFrame, searches: list[Search], fdr: float, n_dimmed: int, n_small: int
) -> None:
    """Warn of what may have made false followers, or hidden true ones."""
    if moved := n_dimmed > 0.1 * len(followers):
        warn(
            f"{counted(n_dimmed, 'cell')} dimmed with the stimulus. Unless that is inhibition, the "
            "tissue moves with the stimulus, and brightens others into false followers, which "
            "make the count too high and the length constant too long. It also masks true ones. "
            "Start `window_s=` after the stimulus has ended."
        )
    if shared := sum(s.shared for s in searches):
        warn(
            f"In {counted(shared, 'plane')} all cells changed together, which was taken for an "
            "artefact of the stimulus and subtracted. If the cells were chosen for responding, "
            "that hides followers: set 'subtract_common' to false."
        )
    if n_small > max(2 * len(followers), 5 * len(searches)):
        warn(
            f"{n_small} responding spots were too small for a soma, and left out. If they are "
            "somata, followers were missed: lower 'soma_radius_um'."
        )
    fewest = min(s.n_repetitions for s in searches)
    narrowly = len(followers) >= 10 and np.mean(followers["q_value"] > fdr / 10) > 0.25
    if fewest < _FEW_REPETITIONS or (narrowly and not moved):
        sign = "Many followers only just pass the test"
        if fewest < _FEW_REPETITIONS:
            sign = f"With as few as {fewest} repetitions, only very reliable responses are found"
        warn(
            f"{sign}, so others were probably missed and the followers per trigger are a lower "
            "limit. More repetitions or more light would help."
        )
    if len(followers) > max(sum(s.n_tests for s in searches) / 2, 10):
        warn(
            "Most of the tested cells respond. Unless they were chosen for responding, a stimulus "
            "artefact or a neuropil signal makes the count too high and the length constant too "
            "long."
        )


def warn_of_crowding(spots: pd.DataFrame, radius: float) -> None:
    """Judge how many spots merged from the pairs that lie just far enough apart to be told."""
    from scipy.spatial.distance import pdist

    resolved = _RESOLVED_RADII * radius
    positions, fields = spots[["x_um", "y_um"]].to_numpy(), spots["field"].to_numpy()
    gaps = (pdist(positions[fields == field]) for field in set(fields))
    # The ring out to twice that distance has three times the area of the disc within it.
    merged = sum(np.sum((gap > resolved) & (gap < 2 * resolved)) for gap in gaps) / 3
    if merged > max(0.1 * len(spots), 2):
        warn(
            f"Followers lie so close together that roughly {merged:.0f} may have merged with a "
            "neighbour, which lengthens the length constant. Outline the cells, and give the ROIs."
        )
