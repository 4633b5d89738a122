"""From the partners counted in the imaged tissue to those in the whole volume."""

from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.errors import listing, warn
from olfdata.pathways.estimators.decay import Decay, fit_decay, judge_trend
from olfdata.pathways.estimators.firing import Firing
from olfdata.pathways.estimators.sampling import Counts, Sample
from olfdata.pathways.inputs import Slab
from olfdata.pathways.models.geometry import ball_size, distances, lens_nodes, shared_fraction

_FEWEST_DISTANT = 3
_THIN = 0.1  # of the radius


class Extrapolation(NamedTuple):
    """The counts in a slab, and how many cells each counted one stands for.

    Attributes
    ----------
    near, member, possible
        (pathway, cell): within the radius; a partner there; the highest chance of being one.
    even, scale
        (pathway, other): the scale for cells that are spread evenly, and that for partners.
    sample
        What the intervals need.
    decay, trend_p_value, falls
        The fall of partnership with distance, its test, and whether `scale` follows it.
    """

    near: Bools
    member: Bools
    possible: Floats
    even: Floats
    scale: Floats
    sample: Sample
    decay: Decay
    trend_p_value: float
    falls: bool

    @property
    def observed(self) -> Ints:
        """The shared partners counted, with each pathway's own on the diagonal."""
        return np.rint(self.sample.accounts[0].shared).astype(np.int64)


def extrapolate(
    slab: Slab,
    sampled: Floats,
    radius: float,
    layer: tuple[float, float],
    firing: Firing,
    unknown_depth: float = 0.0,
) -> Extrapolation:
    """Count and scale, given the volume (pathway, other) from which all cells are listed.

    Cells may differ in depth by `unknown_depth` more than their positions say.
    """
    reach = distances(slab.centres, slab.positions) / radius
    near = reach <= 1
    member = slab.partner & near
    _warn_if_not_local(slab.partner, near)
    decay, inside = fit_decay(member, near, reach), near
    if unknown_depth > _THIN * radius:
        # Some cells at the disc's rim then lie outside the sphere, which would pass for a decay.
        inside = np.hypot(reach, min(unknown_depth / radius, 0.5)) <= 1
    trend_p_value, falls = judge_trend(member & inside, inside, reach)
    in_layer, thinning = _averages(slab.centres, reach, decay, radius, layer)
    even = in_layer * _scales(slab, sampled, radius)
    scale = even * np.median(thinning, axis=0) if falls else even
    possible = _with_missed(member, near, slab.missed)
    sample = Sample(_accounts(member, possible, firing), even * thinning)
    return Extrapolation(near, member, possible, even, scale, sample, decay, trend_p_value, falls)


def _scales(slab: Slab, sampled: Floats, radius: float) -> Floats:
    """Return how many cells each counted cell stands for; NaN where nothing was sampled."""
    volume = ball_size(radius) * shared_fraction(distances(slab.centres, slab.centres) / radius)
    # Discs that barely touch share nothing, whatever rounding makes of their area.
    disjoint = volume < 1e-9 * radius**3
    scale = np.where(disjoint, 0, volume / np.where(sampled > 0, sampled, np.nan))
    if np.isnan(scale).any():
        names = slab.interneurons
        pairs = [f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.isnan(scale)) if i < j]
        warn(
            f"No part of the field lies within {radius:g} µm of both interneurons for "
            f"{listing(pairs) or 'some pairs'}. Their overlap and D are unknown."
        )
    return scale


def _averages(
    centres: Floats, reach: Floats, decay: Decay, radius: float, layer: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return the share of each pair's common volume that lies in the layer, and its thinning.

    That is how much rarer partners of both are there than among the imaged cells in it, under each
    curve. A pathway with itself needs partners of just the one.
    """
    count, near = len(centres), reach <= 1
    in_layer, whole = np.empty((count, count)), np.empty((len(decay.slopes), count, count))
    for i in range(count):
        to_first, to_second, weights = lens_nodes(centres[i], centres[i:], radius, layer)
        to_second[0] = 0
        in_layer[i, i:] = in_layer[i:, i] = weights.sum(axis=1)
        whole[:, i, i:] = whole[:, i:, i] = np.vecdot(decay.at(to_first, to_second), weights)
    chance = decay.at(np.minimum(reach, 1)) * near
    imaged, cells = chance @ chance.swapaxes(1, 2), near.astype(float) @ near.T
    imaged[:, range(count), range(count)] = chance.sum(axis=2)
    seen = (cells > 0) & (in_layer > 0)
    return in_layer, np.where(seen, whole * cells / np.where(seen, imaged * in_layer, 1), 1)


def _with_missed(member: Bools, near: Bools, missed: Floats) -> Floats:
    """Return each cell's highest chance of being a partner, found or not."""
    others = near & ~member
    share = np.minimum(np.nan_to_num(missed) / np.maximum(others.sum(axis=1), 1), 1)
    return np.asarray(member + others * share[:, np.newaxis])


def _accounts(member: Bools, possible: Floats, firing: Firing) -> list[Counts]:
    """Count the partners found; then add those missed to the other pathway, to its own, to both.

    A faint cell is missed by every pathway, so missed partners are shared as far as they can be.
    """
    found = member.astype(float)
    counted = Counts.of(np.rint(found @ found.T).astype(np.int64))
    if np.array_equal(found, possible):
        return [counted]
    sizes, mixed = possible.sum(axis=1), found @ possible.T
    both = np.array([np.minimum(own, possible).sum(axis=1) for own in possible])
    lowest = highest = counted.gap
    if firing.measured:
        # Missed partners may hardly respond. And where partners are missed, so are the events of
        # the others, which makes their measured probabilities too low.
        lowest = counted.sizes / np.maximum(sizes, 1e-9)
        highest = 1 / np.maximum(lowest, firing.p)
    return [
        counted,
        counted._replace(shared=mixed),
        counted._replace(sizes=sizes, shared=mixed.T, gap=highest),
        Counts(sizes, both, lowest),
    ]


def _warn_if_not_local(partner: Bools, near: Bools) -> None:
    if partner[~near].sum() < _FEWEST_DISTANT or not near.any():
        return
    within, beyond = partner[near].mean(), partner[~near].mean()
    if beyond > within / 2:
        warn(
            f"Partners are not local: they make up {beyond:.0%} of the cells beyond the radius, "
            f"and {within:.0%} of those within. Either `radius_um=` is too small, and so are the "
            "sizes; or activity shared by all cells makes sizes and overlaps too high (see "
            "`null=`); or the partners are numbered unlike the cells, or include unconnected pairs."
        )
