"""Possible followers in one plane, each with a p-value: spots in a movie, or given cells."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from olfdata.core.arrays import Bools, Floats, Strings
from olfdata.core.errors import InputError, counted, warn
from olfdata.core.labels import as_labels
from olfdata.followers.estimators.imaging.confounds import (
    common_change,
    is_too_small,
    median_of_cells,
    p_of_rise,
    scaling_share,
    spread_of_non_followers,
    trial_moments,
)
from olfdata.followers.estimators.imaging.repetitions import Repetitions, Timing, reduce_repetitions
from olfdata.followers.recordings import Plane
from olfdata.signals.traces.deconvolution import SD_PER_MAD
from olfdata.signals.trials.trial_tests import t_test

# Gaussian widths in soma radii: one matched to a soma, and one for its surroundings.
_CENTRE, _SURROUND = 0.6, 2.5
# A spot that is this much flatter along one direction than across it is a piece of dendrite.
_LEAST_ROUNDNESS = 0.2
# The published spots were outlined by eye; peaks this many SDs above the map's noise stand in.
_VISIBLE_SD = 3.0
# A spot must pass its own test at this level for its size to be worth measuring.
_CLEAR = 1e-3


class Candidates(NamedTuple):
    """Cells or spots, along the first axis of each array.

    `small` marks those too small for a soma. The p-value came from the `contrasts` (candidate,
    contrast, trial) and the `spread`.
    """

    xy_um: Floats
    cell: Strings
    dff: Floats
    p_value: Floats
    small: Bools
    contrasts: Floats
    spread: Floats

    def where(self, kept: Bools) -> "Candidates":
        """Keep some of them."""
        return Candidates._make(column[kept] for column in self)


@dataclass(frozen=True)
class Search:
    """The outcome of searching one plane. Positions count from its first pixel.

    Attributes
    ----------
    dimming
        The p-values of the places that darkened.
    shared
        Whether a clear change of the whole field was subtracted.
    n_tests
        The number of places that could have become a candidate.
    limits_um, map_limits_um
        The lower and upper corner (2, xy) of the searched field, and of `dff_map` (y, x).
    """

    candidates: Candidates
    dimming: Floats
    shared: bool
    n_tests: int
    n_repetitions: int
    limits_um: Floats
    map_limits_um: Floats
    dff_map: Floats | None = None


def search(plane: Plane, timing: Timing, soma_radius_um: float, subtract_common: bool) -> Search:
    """Test a plane's cells if it has any, and otherwise every place in its movie."""
    from scipy.spatial.distance import cdist

    if plane.pixels is None:
        return _test_cells(plane, timing, subtract_common)
    spots = _find_spots(plane, timing, soma_radius_um)
    if plane.cells is None:
        return spots
    cells = _test_cells(plane, timing, subtract_common)
    # An outline that holds a varicosity, and no spot of a soma's size, shows only the varicosity.
    clear = spots.candidates.where(spots.candidates.p_value < _CLEAR)
    near = cdist(cells.candidates.xy_um, clear.xy_um) < 1.5 * soma_radius_um
    small = near.any(axis=1) & ~near[:, ~clear.small].any(axis=1)
    candidates = cells.candidates._replace(small=small)
    return replace(
        cells, candidates=candidates, dff_map=spots.dff_map, map_limits_um=spots.map_limits_um
    )


def _test_cells(plane: Plane, timing: Timing, subtract_common: bool) -> Search:
    cells, source = plane.cells, plane.recording.source
    assert cells is not None
    if {"x_um", "y_um"} <= set(cells.variables):
        positions = np.column_stack([cells["x_um"], cells["y_um"]])
    elif {"x_px", "y_px"} <= set(cells.variables):
        positions = np.column_stack([cells["x_px"], cells["y_px"]]) * plane.pixel_um
    else:
        raise InputError(f"The cells of {source} have no positions. Give them 'x_um' and 'y_um'.")
    limits = plane.limits_um
    if not np.all((positions >= limits[0]) & (positions <= limits[1])):
        raise InputError(
            f"Some cells of {source} have no position, or lie outside its field. Check 'size_um', "
            "and that positions count from the first pixel."
        )
    trials = reduce_repetitions(cells["trace"].values.T, plane, timing)
    common, spread = np.zeros_like(trials.changes), 0.0
    if subtract_common and not timing.published:
        common = common_change(trials.changes, trials.rest)
        spread = spread_of_non_followers(trials.changes - common) if common.any() else 0.0
    residuals = trials.changes - common
    p_values = (
        _published_test(trials) if timing.published else p_of_rise(residuals[:, None], spread)
    )
    if untested := int(np.isnan(p_values).sum()):
        warn(
            f"Left out {counted(untested, 'cell')} of {source}: not measured often enough to test."
        )
    change = trial_moments(residuals)[0]
    found = Candidates(
        positions,
        as_labels(cells["cell"].values),
        _relative(change, trials.rest, cells["trace"].attrs.get("signal"), source),
        p_values,
        np.zeros(len(change), dtype=bool),
        residuals.T[:, np.newaxis],
        np.full(len(change), spread),
    ).where(~np.isnan(p_values))
    dimming = t_test(np.stack([trials.changes, residuals], axis=1), "decrease").max(axis=0)
    shared = bool(common.any() and t_test(np.nanmean(common, axis=1), "both") < _CLEAR / 10)
    return Search(found, dimming, shared, len(found.cell), len(trials.changes), limits, limits)


def _relative(change: Floats, rest: Floats, signal: str | None, source: str) -> Floats:
    if signal == "dff":
        return change
    if signal == "raw":
        return change / np.where(rest > 0, rest, np.nan)
    warn(
        f"{source} is not marked as raw fluorescence or ΔF/F, so its followers have no amplitudes. "
        "Set the trace's attribute 'signal' to raw or dff."
    )
    return np.full(len(change), np.nan)


def _published_test(trials: Repetitions) -> Floats:
    from scipy import stats

    if not trials.rest.size:
        return trials.rest
    after, before = trials.frames_after, trials.frames_before
    p_values = stats.mannwhitneyu(after, before, method="asymptotic").pvalue
    return np.where(after.mean(axis=0) <= before.mean(axis=0), 1.0, p_values)


def _find_spots(plane: Plane, timing: Timing, soma_radius_um: float) -> Search:
    assert plane.pixels is not None
    binning = max(int(soma_radius_um / plane.pixel_um.max() / 2), 1)
    trials = reduce_repetitions(plane.pixels.data, plane, timing, binning)
    trials, first = _measured_part(trials, plane.recording.source)
    step_um = plane.pixel_um * binning
    radius = soma_radius_um / step_um[::-1]
    corner = first * step_um - plane.pixel_um / 2
    map_limits = corner + np.array([(0, 0), trials.rest.shape[::-1]]) * step_um
    # Somata at the edge are cut off, so a margin is neither searched nor counted as imaged.
    limits = map_limits + np.outer([1, -1], np.maximum(soma_radius_um, step_um))
    if np.any(limits[1] <= limits[0]):
        raise InputError(
            f"The field of {plane.recording.source} is no wider than a soma. Check its pixel size "
            "and `soma_radius_um=`."
        )
    centre, surround = (_smooth(trials.changes, radius * width) for width in (_CENTRE, _SURROUND))
    rest, rest_around = (_smooth(trials.rest, radius * width) for width in (_CENTRE, _SURROUND))
    mean_centre, mean_surround = centre.mean(axis=0), surround.mean(axis=0)
    contrast = mean_centre - mean_surround
    rows, columns, offsets = _round_peaks(contrast, radius)
    peaks = (..., rows, columns)
    brightness = np.where(rest > 0, rest, np.nan)
    dff_map = mean_centre / brightness
    # A spot must change, and by more than a diffuse signal would make it, whether that is added to
    # the image or scales it.
    scale = np.divide(rest, rest_around, out=np.ones_like(rest), where=rest_around > 0)
    scale = 1 + (scale - 1) * scaling_share(contrast, (scale - 1) * mean_surround, scale)
    common = median_of_cells(centre[:, ::2, ::2].reshape(len(centre), -1))

    def contrasts_at(places: tuple[Any, ...]) -> Floats:
        diffuse = (common, surround[places], scale[places] * surround[places])
        return np.stack([centre[places] - part for part in diffuse], axis=1)

    contrasts, small = contrasts_at(peaks), np.zeros(len(rows), dtype=bool)
    if timing.published:
        frames = (trials.frames_before, trials.frames_after)
        averaged = (_smooth(images, radius * _CENTRE)[peaks] for images in frames)
        p_values = _published_test(Repetitions(rest[peaks], centre[peaks], *averaged))
        noise = SD_PER_MAD * np.median(np.abs(contrast - np.median(contrast)))
        p_values[contrast[peaks] < _VISIBLE_SD * noise] = 1
    else:
        p_values = p_of_rise(contrasts, 0.0)
        centres = (np.column_stack([rows, columns]) + offsets[:, ::-1])[p_values < _CLEAR]
        small[p_values < _CLEAR] = is_too_small(trials.changes.mean(axis=0), centres, radius)
    troughs = contrasts_at((..., *_round_peaks(-contrast, radius)[:2]))
    positions = corner + (np.column_stack([columns, rows]) + offsets + 0.5) * step_um
    dff = dff_map[peaks] - (0 if timing.published else common.mean() / brightness[peaks])
    inside = np.all((positions >= limits[0]) & (positions <= limits[1]), axis=1)
    found = Candidates(
        positions, np.full(len(dff), ""), dff, p_values, small, contrasts.T, np.zeros(len(dff))
    )
    return Search(
        found.where(inside),
        p_of_rise(-troughs, 0.0),
        False,
        contrast.size,
        len(centre),
        limits,
        map_limits,
        dff_map,
    )


def _measured_part(trials: Repetitions, source: str) -> tuple[Repetitions, Floats]:
    """Trim the edges that motion left unmeasured. Also return the first pixel's x and y."""
    missing: Bools = np.asarray(~np.isfinite(trials.changes).all(axis=0))
    top, bottom, left, right = 0, missing.shape[0], 0, missing.shape[1]
    while (part := missing[top:bottom, left:right]).any():
        shares = [edge.mean() for edge in (part[0], part[-1], part[:, 0], part[:, -1])]
        if not max(shares) or min(part.shape) == 1:
            raise InputError(
                f"{source} has unmeasured (NaN) pixels within its field. Crop the movie to a "
                "rectangle without them."
            )
        worst = np.argmax(shares)
        top, bottom = top + int(worst == 0), bottom - int(worst == 1)
        left, right = left + int(worst == 2), right - int(worst == 3)
    arrays = (array[..., top:bottom, left:right] for array in vars(trials).values())
    return Repetitions(*arrays), np.array([left, top], dtype=float)


def _smooth(images: Floats, widths: Floats) -> Floats:
    from scipy import ndimage

    return np.asarray(ndimage.gaussian_filter(images, widths, axes=(-2, -1), truncate=3))


def _round_peaks(image: Floats, radius: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Return the row, column and sub-pixel offset (x, y) of the peaks that are not ridges."""
    from scipy import ndimage

    size = 2 * np.maximum(radius.astype(int), 1) + 1
    highest = (image == ndimage.maximum_filter(image, size)) & (image > 0)
    rows, columns = (index + 1 for index in np.nonzero(highest[1:-1, 1:-1]))

    def at(down: int, across: int) -> Floats:
        return np.asarray(image[rows + down, columns + across])

    bend_x, bend_y = 2 * at(0, 0) - at(0, 1) - at(0, -1), 2 * at(0, 0) - at(1, 0) - at(-1, 0)
    twist = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    xx, yy, xy = bend_x * radius[1] ** 2, bend_y * radius[0] ** 2, twist * radius.prod()
    mean, half_gap = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    keep = mean - half_gap > _LEAST_ROUNDNESS * (mean + half_gap)
    slopes = np.column_stack([at(0, 1) - at(0, -1), at(1, 0) - at(-1, 0)])[keep] / 2
    return rows[keep], columns[keep], slopes / np.column_stack([bend_x, bend_y])[keep]
