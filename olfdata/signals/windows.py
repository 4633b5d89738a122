"""Half-open windows and bins of time, safe against rounding at their edges."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError
from olfdata.core.kinds import source_of, times_of

Window: TypeAlias = Sequence[float]

# Far below any sampling interval, and far above the rounding of a day's seconds.
EDGE_TOLERANCE_S = 1e-9
# A measured rate may be off its round value by this share, as 29.97 Hz is from 30.
_RATE_SLACK, _MOST_FRAMES_OF_SLACK = 0.002, 0.25


def edge_tolerance(times_s: Floats) -> float:
    """Return how far below an edge a time still counts as on it. Clock times need more room."""
    return max(EDGE_TOLERANCE_S, 2 * float(np.spacing(np.nanmax(np.abs(times_s), initial=0))))


def as_window(name: str, window: Window) -> tuple[float, float]:
    """Check a start and a stop."""
    check_range(name, window)
    if np.shape(window) != (2,) or not window[0] < window[1]:
        raise InputError(
            f"`{name}=` takes a start and a later stop, in seconds from onset, not {window!r}."
        )
    return float(window[0]), float(window[1])


def describe(window: Window) -> str:
    """Write a window in words."""
    return f"{window[0]:g} to {window[1]:g} s"


def sampling_interval(data: xr.Dataset | xr.DataArray, purpose: str) -> float:
    """Return the usual time from one sample to the next, whatever gaps there are."""
    if "bin_s" in data.attrs:
        return float(data.attrs["bin_s"])
    steps = np.diff(times_of(data, purpose))
    if not len(steps) or not np.all(steps > 0):
        raise InputError(
            f"{purpose} needs two or more times in rising order, which {source_of(data)} lacks. "
            "Sort it by time and remove repeated frames."
        )
    # The mean is exact where timestamps are rounded, and the median tells which steps are gaps.
    return float(steps[steps < 1.5 * np.median(steps)].mean())


def frame_edges(window: Window, interval_s: float) -> Floats:
    """Move a window's edges so that a rate just off its round value gains or loses no frame."""
    edges = np.array(window, dtype=float)
    slack_s = np.minimum(_RATE_SLACK * np.abs(edges), _MOST_FRAMES_OF_SLACK * interval_s)
    return np.asarray(edges - slack_s)


def samples_within(data: xr.Dataset, name: str, window: Window) -> slice:
    """Return the samples of aligned data whose time lies in a half-open window."""
    start, stop = as_window(name, window)
    times, step = times_of(data, "A window in seconds"), sampling_interval(data, "A window")
    edges = frame_edges((start, stop), step)
    if start < times[0] - step or edges[1] > times[-1] + step + 1e-6:
        raise InputError(
            f"`{name}=` ({describe(window)}) reaches beyond the trials of {source_of(data)}, which "
            f"run from {describe((times[0], times[-1] + step))}. Choose a window within them."
        )
    first, last = np.searchsorted(times, edges - edge_tolerance(times))
    if first == last:
        raise InputError(
            f"`{name}=` ({describe(window)}) holds no sample, as they are {step:g} s apart. "
            "Widen it."
        )
    return slice(int(first), int(last))


def frames_in(seconds: float, interval_s: float) -> int:
    """Return the nearest number of frames. The interval's last digits cannot decide a tie."""
    return round(round(seconds / interval_s, 6))


def whole_steps(length: float, step: float) -> int:
    """Return how many steps fit into a length, forgiving rounding."""
    return math.floor(length / step + 1e-6)
