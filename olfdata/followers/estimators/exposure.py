"""The exposure: where followers could have been seen, and how much of that lay at each distance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.errors import InputError
from olfdata.followers import models
from olfdata.followers.layout import Layout, in_any_box
from olfdata.followers.tissue import Tissue

# Shells widen to 2.5% of their distance, so that one grid resolves any length constant.
_SHELL_SCALE_UM, _SHELL_GROWTH = 2.0, 0.025
SHELL_EDGES_UM = _SHELL_SCALE_UM * np.sinh(_SHELL_GROWTH * np.arange(561))
SHELL_MIDDLES_UM = (SHELL_EDGES_UM[:-1] + SHELL_EDGES_UM[1:]) / 2
# Volumes are integrated over up to this many points, or a thirty-second of it in each field.
N_POINTS = 2**14


def shell_of(distance_um: Floats) -> Ints:
    """Return the index of the shell that holds each distance."""
    shells = (np.arcsinh(distance_um / _SHELL_SCALE_UM) / _SHELL_GROWTH).astype(np.int64)
    if shells.max(initial=0) >= len(SHELL_MIDDLES_UM):
        raise InputError(
            f"A distance of {distance_um.max():.3g} µm is more than a metre. Give lengths in µm, "
            "or name their unit in the column, as in x_nm."
        )
    return shells


@dataclass(frozen=True)
class Places:
    """Points around triggers.

    Attributes
    ----------
    owners
        The index of each point's trigger.
    offsets
        The position (3, point) relative to that trigger, in µm.
    distances
        The distance from it, as the tissue measures it.
    """

    owners: Ints
    offsets: Floats
    distances: Floats

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, chosen: Bools | Ints) -> "Places":
        kept = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Places(self.owners[kept], self.offsets.take(kept, axis=1), self.distances[kept])

    @cached_property
    def shells(self) -> Ints:
        """The shell that holds each point."""
        return shell_of(self.distances)


@dataclass(frozen=True)
class Exposure:
    """Places, in order of their triggers, that each stand for a volume in µm³ or for one cell.

    Triggers that were imaged alike share their places: `twins` gives, for each trigger, the one
    under which they are listed.
    """

    places: Places
    amounts: Floats
    twins: Ints

    @cached_property
    def pooled(self) -> Floats:
        """What each place stands for over all triggers."""
        return np.asarray(self.amounts * np.bincount(self.twins)[self.places.owners])

    def by_shell(self, n_shells: int = len(SHELL_MIDDLES_UM)) -> Floats:
        """Sum the amounts (trigger, shell)."""
        index = self.places.owners * n_shells + self.places.shells
        sums = np.bincount(index, self.amounts, len(self.twins) * n_shells)
        return np.asarray(sums.reshape(-1, n_shells)[self.twins], dtype=float)


def locate(
    tissue: Tissue, layout: Layout, owners: Ints, positions: Floats
) -> tuple[Places, Bools, Bools]:
    """Place cells (cell, 3). Also tell which lie in the tissue, and which in the excluded zone."""
    offsets = np.ascontiguousarray((positions - layout.positions_um[owners]).T)
    distances, inside = tissue.measure(offsets, _centres(layout).T.take(owners, axis=1))
    inside &= in_any_box(positions, tissue.bounds_box[np.newaxis])
    return Places(owners, offsets, distances), inside, tissue.excludes(offsets, distances)


def anchors_of(tissue: Tissue, layout: Layout) -> Floats:
    """Return each trigger's position (trigger, 3) in the frame in which density may vary.

    That is the bulb's frame, or that of the bounds. Otherwise triggers may have origins of their
    own, so x and y count from the middle of each one's fields.
    """
    if tissue.geometry == "sphere":
        return -_centres(layout)
    anchors = layout.positions_um.copy()
    if tissue.bounds_um is None:
        for trigger, anchor in enumerate(anchors):
            corners = layout.boxes_of(trigger)[:, :, :2].reshape(-1, 2)
            anchor[:2] -= (corners.min(axis=0) + corners.max(axis=0)) / 2
    return anchors


def imaged_tissue(
    tissue: Tissue, layout: Layout, n_points: int = N_POINTS
) -> tuple[Exposure, Floats]:
    """Fill the imaged tissue with places. Also return the depth of each one's mid-plane.

    Overlapping planes count once. Depths count from the trigger.
    """
    limits = tissue.bounds_box[:, np.newaxis, np.newaxis]
    if tissue.geometry == "sphere":
        reach = tissue.radius_um * np.array([-1.0, 1.0])[:, np.newaxis, np.newaxis, np.newaxis]
        limits = layout.centres_um[layout.owners, np.newaxis] + reach
    origins = layout.positions_um[layout.owners, np.newaxis]
    # Rounded, so that triggers imaged alike are recognised wherever their origins lie.
    boxes = np.round(np.clip(layout.boxes_um, *limits) - origins, 6) + 0.0
    fields, twins = _distinct_fields(boxes, layout.owners, anchors_of(tissue, layout))
    owners, boxes = layout.owners[fields], boxes[fields]
    count = n_points >> min((max(len(fields), 1) - 1).bit_length(), 5)
    # In a sphere, short distances run along the whole radius, not only near the trigger.
    points, volumes = _fill(boxes, count, 4 if tissue.geometry == "sphere" else 16)
    overlaps = np.all((boxes[:, np.newaxis, 0] < boxes[:, 1]), axis=2)
    overlaps = np.tril(overlaps & overlaps.T & np.equal.outer(owners, owners), -1)
    for field in np.flatnonzero(overlaps.any(axis=1)):
        volumes[field] *= ~in_any_box(points[:, field].T, boxes[overlaps[field]])
    order = np.argsort(owners, kind="stable")
    source = np.repeat(order, count)
    offsets, volumes = points[:, order].reshape(3, -1), volumes[order].ravel()
    centres = _centres(layout)[owners[order]].T.repeat(count, axis=1)
    distances, counted = tissue.measure(offsets, centres)
    counted &= (volumes > 0) & ~tissue.excludes(offsets, distances)
    middles = (layout.boxes_um - origins)[fields, :, 2].mean(axis=1)
    places = Places(owners[source], offsets, distances)[counted]
    return Exposure(places, volumes[counted], twins), middles[source][counted]


def tissue_volumes(tissue: Tissue, layout: Layout) -> Floats:
    """Return all the tissue in µm³ (shell) around the average trigger, the excluded zone too.

    A layer of unknown thickness is given 1 µm.
    """
    if tissue.bounds_um is not None:
        everyone = np.arange(len(layout.triggers))
        boxes = np.broadcast_to(tissue.bounds_box, (len(everyone), 2, 3))
        whole = replace(layout, owners=everyone, boxes_um=boxes)
        exposure, _ = imaged_tissue(replace(tissue, exclude_um=0.0), whole)
        return np.asarray(exposure.by_shell().mean(axis=0))
    if tissue.geometry == "sphere":
        return np.diff(models.bulb_volume_within(SHELL_EDGES_UM, tissue.radius_um))
    if tissue.geometry == "euclidean":
        return np.diff(models.open_volume_within(SHELL_EDGES_UM))
    return np.diff(models.layer_volume_within(SHELL_EDGES_UM, tissue.layer_thickness_um or 1.0))


def _centres(layout: Layout) -> Floats:
    return layout.centres_um - layout.positions_um


def _distinct_fields(boxes: Floats, owners: Ints, anchors: Floats) -> tuple[Ints, Ints]:
    """Return the fields of one trigger of each arrangement, and every trigger's twin.

    Their order depends on the geometry alone, and not on that of the table's rows.
    """
    order = np.lexsort((*boxes.reshape(-1, 6).T, owners))
    order = order[np.all(boxes[order, 1] > boxes[order, 0], axis=1)]
    by_trigger = np.split(order, np.searchsorted(owners[order], np.arange(1, len(anchors))))
    first: dict[bytes, int] = {}
    twins = [
        first.setdefault(boxes[own].tobytes() + anchor.tobytes(), trigger)
        for trigger, (own, anchor) in enumerate(
            zip(by_trigger, np.round(anchors, 6) + 0.0, strict=True)
        )
    ]
    return np.concatenate([by_trigger[first[key]] for key in sorted(first)]), np.array(twins)


def _fill(boxes: Floats, count: int, crowding: float) -> tuple[Floats, Floats]:
    """Return points (3, box, point), crowded near the trigger, and their volumes (box, point).

    Each box continues the sequence of the last, so that their errors cancel.
    """
    unit = sobol_points(len(boxes) * count).reshape(3, len(boxes), count)
    sides = boxes[:, 1] - boxes[:, 0]
    scales = sides.max(axis=1)[:, np.newaxis] / crowding
    low, high = np.arcsinh(boxes.transpose(1, 2, 0)[..., np.newaxis] / scales)
    stretched = np.sinh(low + (high - low) * unit)
    weights = np.sqrt(np.prod(1 + stretched**2, axis=0))
    return scales * stretched, weights * (sides.prod(axis=1) / weights.sum(axis=1))[:, np.newaxis]


def sobol_points(count: int) -> Floats:
    """Return the first points (3, point) of Sobol's sequence, each at the middle of its cell.

    SciPy 1.14 fills its tables on first use, and a second thread can find them half filled. This
    shares no state.
    """
    bits = max(int(count - 1).bit_length(), 2)
    directions = np.array([[2, 2, 2], [1, 3, 3]] + [[0] * 3] * (bits - 2)) << (bits - 2)
    for bit in range(2, bits):
        (x, y, z), older = directions[bit - 1], directions[bit - 2, 2]
        directions[bit] = x >> 1, y ^ (y >> 1), z ^ older ^ (older >> 2)
    points = np.zeros((3, 1), dtype=np.int64)
    for direction in directions:
        points = np.hstack([points, points ^ direction[:, np.newaxis]])
    return np.asarray((points[:, :count] + 0.5) / 2**bits)
