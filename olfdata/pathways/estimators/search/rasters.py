"""Every cell's events along one axis of frames, compact enough for thousands of cells."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.kernels import blocks, kernel, map_threads
from olfdata.core.progress import progress
from olfdata.pathways.estimators.search.timeline import Timeline
from olfdata.signals.traces.events import CELLS_PER_TASK, Detector

# Eight frames to a byte, padded to whole words of 64.
Bits = NDArray[np.uint8]
# The windows around a cell's bursts may cover this share of the frames; its smallest are dropped.
_MOST_COVERED = 0.4


class Raster(NamedTuple):
    """The events of some cells.

    Attributes
    ----------
    event, tiled, measured
        Bits (cell, frame): the events, the frames within the window of one, and the frames in
        which one could be seen.
    bursts, sizes
        For each cell, the frames that stand for its bursts of events, and how large those are.
    length, window
        The number of frames, and the window in frames.
    """

    event: Bits
    tiled: Bits
    measured: Bits
    bursts: list[Ints]
    sizes: list[Floats]
    length: int
    window: int

    def unpack(self, bits: Bits) -> Bools:
        """Return bits as truth values."""
        return np.unpackbits(bits, axis=-1, count=self.length).view(bool)

    def around_bursts(self, cell: int) -> Bools:
        """Mark the frames within the window of a cell's bursts."""
        marked = np.zeros(self.length, dtype=bool)
        marked[self.bursts[cell]] = True
        return widen(marked, self.window)

    def covered(self, cell: int) -> float:
        """Return the share of a cell's frames that windows on its bursts would cover, if apart."""
        frames = int(np.bitwise_count(self.measured[cell]).sum())
        return len(self.bursts[cell]) * (2 * self.window + 1) / max(frames, 1)

    def with_largest(self, cells: Iterable[int], most: int) -> "Raster":
        """Drop all but the largest bursts of some cells."""
        bursts, sizes = list(self.bursts), list(self.sizes)
        for cell in cells:
            bursts[cell], sizes[cell] = _largest(bursts[cell], sizes[cell], most)
        return self._replace(bursts=bursts, sizes=sizes)


def make_raster(
    signal: xr.DataArray,
    neuropil: tuple[float, xr.DataArray] | None,
    timeline: Timeline,
    detector: Detector,
    window: int,
) -> Raster:
    """Find the events in a signal, less a share of the neuropil, one cell at a time."""
    values = signal.transpose("cell", ..., "time").values
    share, surround = 0.0, values
    if neuropil is not None:
        share, surround = neuropil[0], neuropil[1].transpose("cell", ..., "time").values
    bits = np.zeros((3, len(values), -(-timeline.length // 64) * 8), dtype=np.uint8)
    margin = detector.rise_frames + 1

    def read(cell: int) -> tuple[Ints, Floats]:
        trace = timeline.lay(values[cell])
        if share:
            trace -= share * timeline.lay(surround[cell])
        # No cell can show an event beside a gap, and shared silence would look like coincidence.
        measured = ~widen(~np.isfinite(trace), margin)
        measured[:margin] = measured[-margin:] = False
        frames, sizes = detector.find(trace)
        frames, sizes = frames[measured[frames]], sizes[measured[frames]]
        event = np.zeros(len(trace), dtype=bool)
        event[frames] = True
        packed = np.packbits([event, widen(event, window), measured], axis=1)
        bits[:, cell, : packed.shape[1]] = packed
        most = int(_MOST_COVERED * np.count_nonzero(measured) / (2 * window + 1)) + 1
        return _largest(*_bursts(frames, np.asarray(sizes, dtype=float), window), most)

    def read_some(cells: slice) -> list[tuple[Ints, Floats]]:
        found = [read(cell) for cell in range(cells.start, cells.stop)]
        advance(len(found))
        return found

    with progress("Finding events", len(values)) as advance:
        parts = map_threads(read_some, blocks(len(values), CELLS_PER_TASK))
    bursts, sizes = zip(*(own for part in parts for own in part), strict=True)
    return Raster(bits[0], bits[1], bits[2], list(bursts), list(sizes), timeline.length, window)


def widen(marked: Bools, frames: int) -> Bools:
    """Mark also the frames within this many of a marked one."""
    wide = marked.copy()
    for step in range(1, frames + 1) if marked.any() else ():
        wide[..., step:] |= marked[..., :-step]
        wide[..., :-step] |= marked[..., step:]
    return wide


def count_common(first: Bits, second: Bits) -> Ints:
    """Count the frames that are marked in both, along the last axis."""
    common = np.bitwise_count(first.view(np.uint64) & second.view(np.uint64))
    return np.asarray(common.sum(axis=-1, dtype=np.int64))


def bits_at(bits: Bits, frames: Ints) -> Bools:
    """Read some frames of every row."""
    return np.asarray((bits[:, frames // 8] & (128 >> frames % 8).astype(np.uint8)) > 0)


def _largest(frames: Ints, sizes: Floats, most: int) -> tuple[Ints, Floats]:
    if len(frames) <= most:
        return frames, sizes
    kept = sizes >= np.sort(sizes)[-most]
    return frames[kept], sizes[kept]


@kernel
def _bursts(frames: Ints, sizes: Floats, window: int) -> tuple[Ints, Floats]:
    """Keep the events that more activity follows than any other nearby; of equals, the first."""
    ahead, leading = sizes.copy(), np.ones(len(frames), np.bool_)
    for k in range(len(frames) - 1, -1, -1):
        stop = k + 1
        while stop < len(frames) and frames[stop] - frames[k] <= window:
            ahead[k] += sizes[stop]
            stop += 1
        for later in range(k + 1, stop):
            leading[k if ahead[later] > ahead[k] else later] = False
    return frames[leading], ahead[leading]
