"""The followers that a fit uses, beside the tissue or the cells in which they were sought."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.errors import InputError, warn
from olfdata.followers.estimators.exposure import (
    N_POINTS,
    Exposure,
    Places,
    anchors_of,
    imaged_tissue,
    locate,
)
from olfdata.followers.layout import Layout
from olfdata.followers.tissue import Tissue

MIN_FOLLOWERS = 5
# A few followers in the core are expected; more than this share is worth a warning.
_USUAL_IN_CORE = 0.06
# A follower and a listed cell are the same soma if they lie within this distance.
_SAME_SOMA_UM = 6.0
# A listed cell this near a trigger is the trigger.
_TRIGGER_UM = 1.0
# A follower within this distance in x and y, and that in depth, may be the trigger's own ROI.
_OWN_ROI_UM = 4.0, 10.0


class TooFewFollowersError(InputError):
    """An experiment that found too few followers for a fit."""


@dataclass(frozen=True)
class Sample:
    """An experiment, ready to be fitted.

    Attributes
    ----------
    followers, dff
        The followers that count, in order of distance, and their responses.
    imaged, cells
        The imaged tissue, and the cells that were visible in it if they are known.
    n_dropped, n_excluded
        The followers outside the tissue, and those in the zone around the trigger.
    """

    tissue: Tissue
    layout: Layout
    followers: Places
    dff: Floats
    imaged: Exposure
    cells: Exposure | None
    n_dropped: int
    n_excluded: int

    @property
    def exposure(self) -> Exposure:
        """Where followers could have been found."""
        return self.cells or self.imaged

    @cached_property
    def n_shells(self) -> int:
        """The number of shells out to the farthest place."""
        every = (self.followers, self.imaged.places, self.exposure.places)
        return max(int(places.shells.max(initial=0)) for places in every) + 1

    @cached_property
    def anchors(self) -> Floats:
        """Each trigger's position (trigger, 3) in the frame in which density may vary."""
        return anchors_of(self.tissue, self.layout)

    def points(self, places: Places) -> Floats:
        """Return positions (3, point) in that frame."""
        return np.asarray(places.offsets + self.anchors.T.take(places.owners, axis=1))


def collect(
    tissue: Tissue,
    layout: Layout,
    followers: tuple[Ints, Floats, Floats],
    cells: tuple[Ints, Floats] | None = None,
    *,
    source: str = "the followers table",
    n_points: int = N_POINTS,
) -> Sample:
    """Keep the followers (trigger, position, ΔF/F) and cells (trigger, position) that count."""
    owners, positions, dff = followers
    places, inside, near = locate(tissue, layout, owners, positions)
    _report_dropped(tissue, positions[~inside] - layout.centres_um[owners[~inside]], len(owners))
    near |= _are_triggers(places)
    used = np.flatnonzero(inside & ~near)
    if len(used) < MIN_FOLLOWERS:
        zone = " beyond `exclude_um=`" if near.any() else ""
        raise TooFewFollowersError(
            f"Too few followers: {source} has {len(used)} in the tissue{zone}, and a fit needs at "
            f"least {MIN_FOLLOWERS}. Add more triggers."
        )
    used = used[np.argsort(places.distances[used], kind="stable")]
    imaged, middles = imaged_tissue(tissue, layout, n_points)
    if _lie_at_mid_plane(layout, owners, positions):
        # Their depths name only a plane, so the depths that they are compared with must too.
        offsets = np.vstack([imaged.places.offsets[:2], middles])
        imaged = replace(imaged, places=replace(imaged.places, offsets=offsets))
    visible = None
    if cells is not None:
        visible = _visible(tissue, layout, *_with_followers(*cells, owners[used], positions[used]))
    counts = int(np.sum(~inside)), int(np.sum(inside & near))
    return Sample(tissue, layout, places[used], dff[used], imaged, visible, *counts)


def _are_triggers(followers: Places) -> Bools:
    """Mark the followers that lie on their trigger, if they far outnumber those just beside it."""
    lateral = np.hypot(*followers.offsets[:2]) / _OWN_ROI_UM[0]
    level = np.abs(followers.offsets[2]) <= _OWN_ROI_UM[1]
    on, beside = level & (lateral < 1), level & (lateral >= 1) & (lateral < 3)  # 8 times the area
    return np.asarray(on & (beside.sum() + 2 < on.sum() < len(on)))


def _report_dropped(tissue: Tissue, from_centre: Floats, n_followers: int) -> None:
    where, options = "outside the tissue's bounds", "`bounds_um=`"
    dropped, expected = len(from_centre), 0.0
    if tissue.geometry == "sphere":
        where = (
            f"less than {tissue.core_um:g} or more than {tissue.radius_um:g} µm from the bulb's "
            "centre"
        )
        options = "`core_um=` or `radius_um=`"
        if np.all(np.linalg.norm(from_centre, axis=1) < tissue.core_um):
            expected = _USUAL_IN_CORE * n_followers
    if dropped > expected:
        warn(
            f"Left out {dropped} of {n_followers} followers for lying {where}. If the tissue "
            f"reaches that far, the followers per trigger are too low: change {options}."
        )


def _lie_at_mid_plane(layout: Layout, owners: Ints, positions: Floats) -> bool:
    planes = zip(layout.owners, np.round(layout.boxes_um[:, :, 2].mean(axis=1), 1), strict=True)
    return set(planes).issuperset(zip(owners, np.round(positions[:, 2], 1), strict=True))


def _with_followers(
    owners: Ints, positions: Floats, follower_owners: Ints, followers: Floats
) -> tuple[Ints, Floats]:
    """Add the followers that the list of cells lacks, since they were evidently visible."""
    from scipy.spatial import KDTree

    apart = 2 * _SAME_SOMA_UM  # a fourth axis keeps the triggers apart
    tree = KDTree(np.column_stack([positions, owners * apart]), balanced_tree=False)
    lacking = tree.query(np.column_stack([followers, follower_owners * apart]))[0] > _SAME_SOMA_UM
    if lacking.mean() > 0.1:
        warn(
            f"{lacking.sum()} of {len(lacking)} followers are not among `cells=`, and were added "
            "to them. If the list should hold them, it has another origin or unit, and the "
            "probabilities are too low."
        )
    return np.r_[owners, follower_owners[lacking]], np.vstack([positions, followers[lacking]])


def _visible(tissue: Tissue, layout: Layout, owners: Ints, positions: Floats) -> Exposure:
    order = np.argsort(owners, kind="stable")
    places, inside, near = locate(tissue, layout, owners[order], positions[order])
    places = places[inside & ~near & (np.linalg.norm(places.offsets, axis=0) > _TRIGGER_UM)]
    return Exposure(places, np.ones(len(places)), np.arange(len(layout.triggers)))
