"""What activity shared by the whole population explains of a cell's coincidences."""

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.pathways.estimators.search.coincidence import Bursts, odds_ratios

# Busier frames mix population events with other groups' events, and no level tells them apart.
QUIET_FRAMES = 0.75


def beyond_population(
    bursts: Bursts, hit: Bools, chance: Floats, half: Ints, present: Floats, window: int
) -> Floats:
    """Return the factor by which population activity changes each burst's odds of a hit.

    It is that of reference cells' bursts at the same level of activity, and NaN at busy times.
    The reference is the half of the cells that coincide least with the interneuron, so that its
    own group does not pass for the population. They are chosen on one `half` of the frames for use
    on the other, since cells chosen for chance misses would set the bar too low. `present` is the
    share of the cells that are measured in each frame.
    """
    if not len(hit):
        return np.empty(0)
    places = half[bursts.frame] * bursts.cells + bursts.cell
    totals = (np.bincount(places, x, 2 * bursts.cells).reshape(2, -1) for x in (None, hit - chance))
    reference = np.array([*map(_least_tied, *totals)])[::-1].take(places)
    chosen = np.flatnonzero(reference)
    counts = np.bincount(bursts.frame[chosen], minlength=len(half))
    active = np.convolve(counts, np.ones(2 * window + 1), "same")
    weight = present.max() / np.where(present > 0, present, np.inf)
    others = (active[bursts.frame] - reference) * weight[bursts.frame]
    quiet = others <= np.quantile((active * weight)[present > 0], QUIET_FRAMES)
    level = (2 * np.sqrt(others)).astype(np.int64)  # in steps of one Poisson SD
    # At a level without reference bursts, a hit tells nothing.
    odds = odds_ratios(level[chosen], hit[chosen], chance[chosen], level.max() + 1, doubt=1e-3)
    return np.where(quiet, odds[level], np.nan)


def _least_tied(bursts: Ints, excess: Floats) -> Bools:
    share, active = excess / np.maximum(bursts, 1), bursts > 0
    return np.asarray(active & (share <= np.median(share[active] if active.any() else 0)))
