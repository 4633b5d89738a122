"""Frames moved back by their measured displacements, lazily."""

import uuid
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from olfdata.core.arrays import Floats
from olfdata.core.kernels import blocks, kernel, map_threads
from olfdata.signals.movies.streaming import direct_source, for_kernels, in_blocks


def moved_back(pixels: Any, shifts: Floats) -> Any:
    """Return pixels (time, plane, channel, y, x) without their shifts (time, plane, yx)."""
    chunked, shifts = in_blocks(pixels), np.nan_to_num(shifts)
    meta = np.empty((0,) * 5, np.float32)
    if (source := direct_source(pixels)) is None:
        # Shaped like the movie, so that each block of frames meets its own shifts.
        offsets = da.from_array(shifts[:, :, None, None], chunks=(chunked.chunks[0], *[-1] * 4))
        return da.map_blocks(_move_block, chunked, offsets, chunks=chunked.chunks, meta=meta)
    frames = _MovedFrames(source, shifts[:, :, None, None], pixels.shape)
    lazy = da.from_array(
        frames, chunked.chunks, f"moved-{uuid.uuid4().hex}", fancy=False, meta=meta
    )
    return _FilledInPlace(lazy.dask, lazy.name, lazy.chunks, meta=meta)  # type: ignore[no-untyped-call]


class _MovedFrames:
    """Reads frames from a source that needs no dask, and moves them."""

    direct_reads, ndim, dtype = True, 5, np.dtype(np.float32)

    def __init__(self, source: Any, shifts: Floats, shape: tuple[int, ...]) -> None:
        self._source, self._shifts, self.shape = source, shifts, shape

    def __getitem__(self, key: Any) -> np.ndarray:
        key = (*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * 5)[:5]
        whole = [k if isinstance(k, slice) else slice(k, k + 1 or None) for k in key[:3]]
        kept = [slice(None) if isinstance(k, slice) else 0 for k in key[:3]]
        return self.read(*whole)[(*kept, *key[3:])]

    def read(self, *place: slice, out: np.ndarray | None = None) -> np.ndarray:
        return _move_block(self._source[place], self._shifts[place[:2]], out)


class _FilledInPlace(da.Array):
    """A dask array that becomes a NumPy array without joining its blocks, which is the slow part.

    Any operation on it gives a plain dask array.
    """

    def __array__(self, dtype: Any = None, copy: Any = None, **_: Any) -> np.ndarray:
        if (frames := direct_source(self)) is None:  # assigned to, and so no longer as it was made
            return np.asarray(da.Array.compute(self), dtype)
        out = np.empty(self.shape, np.float32)
        pieces = blocks(len(out), max(self.chunks[0]))
        map_threads(lambda times: frames.read(times, out=out[times]), pieces)
        return np.asarray(out, dtype)


def _move_block(frames: np.ndarray, shifts: Floats, out: np.ndarray | None = None) -> np.ndarray:
    frames = for_kernels(frames)
    moved = np.empty(frames.shape, np.float32) if out is None else out
    for index in np.ndindex(frames.shape[:3]):
        shift_y, shift_x = shifts[index[0], index[1], 0, 0]
        move_back(frames[index], shift_y, shift_x, moved[index])
    return moved


@kernel
def move_back(frame: np.ndarray, shift_y: float, shift_x: float, out: np.ndarray) -> None:
    """Undo a displacement by linear interpolation. Pixels that were not imaged become NaN."""
    height, width = frame.shape
    whole_y, whole_x = int(np.floor(shift_y)), int(np.floor(shift_x))
    down, right = np.float32(shift_y - whole_y), np.float32(shift_x - whole_x)
    up, left = np.float32(1) - down, np.float32(1) - right
    next_y, next_x = int(down > 0), int(right > 0)
    first = min(max(-whole_x, 0), width)
    last = max(min(width - whole_x - next_x, width), first)
    for y in range(height):
        row = y + whole_y
        if row < 0 or row + next_y >= height:
            out[y] = np.nan
            continue
        out[y, :first] = np.nan
        out[y, last:] = np.nan
        # Slices that all start at zero let the loop below be vectorised.
        start, target = first + whole_x, out[y, first:last]
        a, b = frame[row, start:], frame[row, start + next_x :]
        c, d = frame[row + next_y, start:], frame[row + next_y, start + next_x :]
        for x in range(len(target)):
            above = left * np.float32(a[x]) + right * np.float32(b[x])
            below = left * np.float32(c[x]) + right * np.float32(d[x])
            target[x] = up * above + down * below


def mean_moved_back(frames: np.ndarray, shifts: Floats) -> NDArray[np.float32]:
    """Average frames in register, each where it was imaged. Those with NaN shifts are left out."""
    moved, total, count = np.zeros((3, *frames.shape[1:]), np.float32)
    for index in np.flatnonzero(np.isfinite(shifts[:, 0])):
        move_back(frames[index], shifts[index, 0], shifts[index, 1], moved)
        _add_measured(moved.ravel(), total.ravel(), count.ravel())
    return np.asarray(total / np.where(count > 0, count, np.float32("nan")))


@kernel
def _add_measured(values: np.ndarray, total: np.ndarray, count: np.ndarray) -> None:
    for pixel in range(len(values)):
        seen = not np.isnan(values[pixel])
        total[pixel] += values[pixel] if seen else np.float32(0)
        count[pixel] += np.float32(seen)
