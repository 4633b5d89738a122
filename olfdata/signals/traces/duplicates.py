"""ROIs that show one soma: segmented twice, seen in two planes, or copied."""

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints

# ROIs can show one soma if they lie this near in x and y, and in depth.
_LATERAL_UM, _AXIAL_UM, _NEIGHBOURS = 8.0, 35.0, 3
# Distinct neighbours, even in one assembly, hardly correlate this much.
_SAME_ACTIVITY = 0.8
_SAMPLES_OF_COPIES, _FEWEST_CHANGES = 64, 15


def repeated_cells(
    values: np.ndarray,
    positions_um: Floats,
    bin_size: int = 1,
    order: Ints | None = None,
    neuropil: tuple[float, np.ndarray] | None = None,
) -> Bools:
    """Mark the cells of `values` (cell, sample) that repeat an earlier cell.

    They are exact copies, noise and all, or lie on that cell and rise and fall with it from one
    bin of samples to the next. Positions are (cell, xyz), and NaN where unknown. `order` lists the
    cells to consider, from the earliest on. Neighbours share their `neuropil`, so that share of
    it is subtracted.
    """
    from scipy.spatial import KDTree

    order = np.arange(len(values)) if order is None else order
    repeated = np.zeros(len(values), dtype=bool)
    seen = set()
    for cell in order:
        some = values[cell, :: max(values.shape[1] // _SAMPLES_OF_COPIES, 1)]
        # Events and counts have no noise, and can be alike in distinct cells.
        if (key := some.tobytes()) in seen and len(np.unique(some)) > _SAMPLES_OF_COPIES / 2:
            repeated[cell] = True
        seen.add(key)
    placed = order[np.isfinite(positions_um[order, :2]).all(axis=1)]
    points = np.nan_to_num(positions_um[placed]) / [_LATERAL_UM, _LATERAL_UM, _AXIAL_UM]
    nearest = KDTree(points).query(points, _NEIGHBOURS + 1, distance_upper_bound=1)[1]
    for later, rank in np.argwhere(nearest < np.arange(len(placed))[:, np.newaxis]):
        pair = placed[[nearest[later, rank], later]]
        own = values[pair] if neuropil is None else values[pair] - neuropil[0] * neuropil[1][pair]
        repeated[pair[1]] |= _correlation(own, bin_size) > _SAME_ACTIVITY
    return repeated


def _correlation(pair: np.ndarray, bin_size: int) -> float:
    """Correlate the changes between bins, which slow drift does not reach."""
    whole = pair[:, : pair.shape[1] // bin_size * bin_size]
    changes = np.diff(whole.reshape(2, -1, bin_size) @ np.ones(bin_size))
    first, second = changes.compress(np.isfinite(changes).all(axis=0), axis=1)
    if min(np.count_nonzero(first), np.count_nonzero(second)) < _FEWEST_CHANGES:
        return 0.0
    return float(first @ second / np.sqrt((first @ first) * (second @ second)))
