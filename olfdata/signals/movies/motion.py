"""Rigid motion correction of movies."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_positive
from olfdata.core.errors import InputError, warn
from olfdata.core.kinds import as_kind, source_of
from olfdata.core.progress import track
from olfdata.signals.movies.streaming import (
    for_each_block,
    position_of,
    sampled_frames,
)
from olfdata.signals.steps import with_step

_REFERENCE_FRAMES = 100
_DEFAULT_REACH = 0.1
_SMALLEST_FRAME_PX = 8


def correct_motion(
    movie: xr.Dataset,
    *,
    max_shift_px: float | None = None,
    channel: str | int | None = None,
    reference: ArrayLike | None = None,
) -> xr.Dataset:
    """Measure each frame's rigid displacement to a fraction of a pixel, and undo it.

    The movie is read once, a few frames at a time, to measure the shifts. They are applied only
    as frames are used, so the result is lazy. Each plane is registered on its own.

    Parameters
    ----------
    movie
        A movie (time, plane, channel, y, x).
    max_shift_px
        The largest displacement to look for along each axis. By default, a tenth of the frame.
    channel
        The channel in which to measure, if there are several. All channels are moved alike.
    reference
        An image (y, x) or (plane, y, x) to register to. By default, the registered mean of up to
        100 frames from throughout the movie, at their median position.

    Returns
    -------
    xarray.Dataset
        The movie as float32, linearly interpolated, and NaN at edges that moved out of view.
        `shift_y_px` and `shift_x_px` (time, plane) say how far the tissue had moved. They are NaN
        for a blank frame, which is left where it is.
    """
    from olfdata.signals.movies.registration import Matcher, build_reference
    from olfdata.signals.movies.shifting import moved_back

    movie = as_kind(movie, "movie")
    length, planes, _, height, width = movie["movie"].shape
    if not length or min(height, width) < _SMALLEST_FRAME_PX:
        raise InputError(
            f"{source_of(movie, 'The movie')} has {length} frames of {height} × {width} px, and "
            f"motion correction needs frames at least {_SMALLEST_FRAME_PX} px on a side."
        )
    reach = max(_DEFAULT_REACH * min(height, width), 3) if max_shift_px is None else max_shift_px
    check_positive(max_shift_px=reach)
    pixels, position = movie["movie"].data, position_of(movie, "channel", channel)
    if reference is None:
        images = [
            build_reference(sampled_frames(pixels[:, plane, position], _REFERENCE_FRAMES), reach)
            for plane in track(range(planes), "Building the reference")
        ]
    else:
        images = list(_checked_reference(reference, (planes, height, width)))
    matchers = [Matcher(image, reach) for image in images]
    shifts = np.empty((length, planes, 2))

    def measure(times: slice, frames: np.ndarray) -> None:
        shifts[times] = [[*map(Matcher.shift, matchers, volume)] for volume in frames]

    for_each_block(pixels, position, measure, "Measuring motion")
    _report(movie, shifts, reach)
    corrected = movie.assign(movie=movie["movie"].copy(data=moved_back(pixels, shifts)))
    corrected["movie"].encoding = {}
    for axis, values in zip("yx", np.moveaxis(shifts, -1, 0), strict=True):
        described = {"long_name": f"displacement in {axis}", "units": "px"}
        corrected[f"shift_{axis}_px"] = (("time", "plane"), values, described)
    sentence = (
        f"Rigid motion of up to {reach:.3g} pixels was measured to a fraction of a pixel by "
        "cross-correlation with a reference image, and undone by linear interpolation."
    )
    return with_step(corrected, movie, sentence)


def _checked_reference(reference: ArrayLike, shape: tuple[int, int, int]) -> np.ndarray:
    images = np.asarray(reference, dtype=np.float32)
    if images.shape not in (shape, shape[1:] if shape[0] == 1 else shape):
        raise InputError(
            f"`reference=` has the shape {images.shape}, and the movie needs (plane, y, x) = "
            f"{shape}."
        )
    return images.reshape(shape)


def _report(movie: xr.Dataset, shifts: Floats, reach: float) -> None:
    largest, source = np.abs(shifts).max(axis=2), source_of(movie, "the movie")
    if blank := np.isnan(largest).sum():
        warn(
            f"{blank} of {largest.size} frames of {source} are blank, and were not moved. They "
            "pull the traces towards zero."
        )
    if far := np.sum(largest > np.ceil(reach) - 0.5):
        warn(
            f"{far} of {largest.size} frames of {source} moved to the limit of the search "
            f"({reach:.3g} px), and may be misplaced. Raise `max_shift_px=`, unless they are too "
            "dim to register."
        )
