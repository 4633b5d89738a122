"""A recording in bins, as each cell's departure from rest, and how well that repeats."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from olfdata.controls.measures.session import Session
from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.kernels import blocks
from olfdata.signals.trials.alignment import binned
from olfdata.signals.trials.binning import Bins
from olfdata.signals.trials.reduction import without_neuropil

Singles = NDArray[np.float32]

_LONGEST_WIDTH_S, _STEPS_PER_WIDTH, _MOST_BINS = 1.5, 6, 40_000
_SLOW_S = 60.0  # slower changes are drift
_LIMIT_SD = 4.0  # so that one large transient cannot outweigh many cells
_NOISE_SQUARE = 4.0
_SHARED_MODES, _MODE_LIMIT = 4, 0.5
_REST_QUANTILES = (0.3, 0.7)
_CELLS_AT_ONCE, _SUMS_AT_ONCE = 50, 1 << 17


@dataclass(frozen=True)
class Grid:
    """Bins of time, the same in each cut. They are numbered through all cuts."""

    start_s: float
    step_s: float
    bins: int
    cuts: int

    @classmethod
    def of(cls, session: Session) -> "Grid":
        """Choose whole frames to a bin, and several bins to the response window."""
        start, stop = session.extent_s
        step = max(
            _width_s(session) / _STEPS_PER_WIDTH, (stop - start) * session.n_cuts / _MOST_BINS
        )
        if frame := session.frame_s:
            step = frame * max(round(step / frame), 1)
        return cls(start, step, max(math.floor((stop - start) / step + 1e-6), 1), session.n_cuts)

    def place(self, times_s: ArrayLike) -> Ints:
        """Return the bins of a cut, if it had no ends, that start nearest to some times."""
        # A frame at the very onset counts as after it, as it does in the analyses.
        steps = (np.asarray(times_s) - self.start_s) / self.step_s
        return np.asarray(np.ceil(steps - 0.500001), dtype=np.int64)

    def rows(self, times_s: ArrayLike, cut: ArrayLike) -> Ints:
        """Return those bins, numbered through all cuts; one past the last where there is none."""
        place = self.place(times_s)
        inside = (place >= 0) & (place < self.bins)
        return np.where(inside, np.multiply(cut, self.bins) + place, self.cuts * self.bins)

    def measure(self, session: Session) -> Singles:
        """Return the signal or firing rate (bin, cell), with NaN where nothing was recorded."""
        each = np.ones(self.cuts)
        bins = Bins(self.start_s * each, self.step_s * each, self.bins, np.arange(self.cuts))
        parts, even, frames = [session.recording], False, 1
        if parts[0].attrs["kind"] == "traces":
            steps, frames = np.diff(parts[0]["time"].values), round(self.step_s / session.frame_s)
            even = np.ptp(steps) < 1e-4 * steps[0] and "plane_offset_s" not in parts[0].coords
            parts = [parts[0].isel(cell=some) for some in blocks(session.n_cells, _CELLS_AT_ONCE)]
        values, filled = np.empty((self.cuts, self.bins, session.n_cells), np.float32), 0
        for part in parts:
            if even:
                means = without_neuropil(self._averaged(part, frames), session.how)["trace"].values[
                    None
                ]
            else:
                means = binned(without_neuropil(part, session.how), bins, {})["response"].values
            values[:, :, filled : (filled := filled + means.shape[1])] = means.swapaxes(1, 2)
        return values.reshape(-1, session.n_cells)

    def _averaged(self, traces: xr.Dataset, frames: int) -> xr.Dataset:
        """Bin evenly spaced frames, several times as fast as aligning them would."""
        weights, variables = np.full(frames, 1 / frames, np.float32), {}
        for name in traces.data_vars.keys() & {"trace", "neuropil"}:
            values = traces[name].transpose("cell", "time").values[:, : self.bins * frames]
            means = values.reshape(-1, frames) @ weights
            variables[name] = (("cell", "time"), means.reshape(-1, self.bins), traces[name].attrs)
        return xr.Dataset(variables, attrs=traces.attrs)


@dataclass(frozen=True)
class Patterns:
    """The cells' mean activity over `width_s` from the start of each bin, and the trials.

    `values` is (bin, cell), with a last row of zeros for times outside the recording.
    """

    values: Singles
    grid: Grid
    width_s: float
    cut: Ints
    groups: Ints

    def at(self, times_s: Floats) -> Singles:
        """Return the pattern (trial, cell) from one time in each trial."""
        return self.values[self.grid.rows(times_s, self.cut)]

    def of_most_active(self, most: int) -> "Patterns":
        """Keep the cells with the most large excursions, which needs no onsets to tell."""
        if self.values.shape[1] <= most:
            return self
        chosen = np.argsort(np.abs(self.values * self.values * self.values).sum(axis=0))[-most:]
        return replace(self, values=np.ascontiguousarray(self.values[:, chosen]))

    def agreement(self, times_s: Floats) -> Floats:
        """Score how far cells depart from rest in every repeat, at times (..., trial).

        Each cell and stimulus adds its squared mean, in standard errors, beyond what noise usually
        gives. So a few cells that respond are not drowned by many that do not.
        """
        from scipy import sparse

        order = np.argsort(self.groups, kind="stable")
        rows = self.grid.rows(times_s, self.cut).reshape(-1, len(order))[:, order]
        sizes = np.bincount(self.groups)
        ends, weights = np.cumsum(sizes), np.repeat(sizes**-0.5, sizes).astype(np.float32)
        total = np.empty(len(rows))
        for some in blocks(len(rows), max(_SUMS_AT_ONCE // (len(ends) * self.values.shape[1]), 1)):
            own = rows[some]
            starts = np.append(0, ends + len(order) * np.arange(len(own))[:, np.newaxis])
            repeats = sparse.csr_array(
                (np.tile(weights, len(own)), own.ravel(), starts),
                shape=(len(starts) - 1, len(self.values)),
            )
            total[some] = _beyond_noise((repeats @ self.values).reshape(len(own), -1))
        return np.asarray(total.reshape(times_s.shape[:-1]))

    def agreement_along(self, times_s: Floats, stride: int, count: int) -> Floats:
        """Score one set of times in a continuous recording, and again every `stride` bins later.

        Each trial then adds one slice, which is several times as fast as looking its bins up.
        """
        rows, total = self.grid.place(times_s), np.zeros(count)
        sums = np.empty((count, self.values.shape[1]), np.float32)
        for group in range(self.groups.max() + 1):
            sums[:] = 0
            for row in (repeats := rows[self.groups == group].tolist()):
                first, stop = max(-(row // stride), 0), min(row + count * stride, self.grid.bins)
                inside = self.values[row + first * stride : max(stop, 0) : stride]
                sums[first : first + len(inside)] += inside
            total += _beyond_noise(sums, len(repeats))
        return total

    def rise(self, times_s: Floats) -> Floats:
        """Return how much better repeats agree just after these times than just before."""
        return self.agreement(times_s) - self.agreement(times_s - self.width_s)

    def of_others(self, patterns: Singles) -> Singles:
        """Sum, for each trial, the patterns (trial, cell) of its stimulus's other repeats."""
        sums = np.zeros((self.groups.max() + 1, patterns.shape[1]), np.float32)
        np.add.at(sums, self.groups, patterns)
        return np.asarray(sums[self.groups] - patterns)


@dataclass(frozen=True)
class Activity:
    """A session in bins.

    Attributes
    ----------
    measured
        The signal (bin, cell) in its own units.
    departures
        That less its drift and its resting level, in each cell's SD; 0 where it is unknown.
    observed
        Which bins were recorded. This and `departures` have a last row for times outside.
    """

    session: Session
    grid: Grid
    measured: Singles
    departures: Singles
    observed: Bools

    @classmethod
    def of(cls, session: Session) -> "Activity":
        """Bin a session."""
        grid = Grid.of(session)
        measured = grid.measure(session)
        known = np.isfinite(measured)
        departures = np.zeros((len(measured) + 1, session.n_cells), np.float32)
        trial_s = min(session.interval_s, grid.bins * grid.step_s)
        slow = round(max(_SLOW_S, 4 * trial_s) / grid.step_s)
        values = _without_drift(measured, known, slow)
        values -= _rest(values, session, grid)
        np.divide(values, _spread(values), out=departures[:-1], where=known)
        return cls(session, grid, measured, departures, np.append(known.any(axis=1), False))

    def patterns(self, width_s: float | None = None) -> Patterns:
        """Average over a width, by default near the response window's, of at least two bins."""
        grid, session = self.grid, self.session
        width = max(round((width_s or _width_s(session)) / grid.step_s), 2)
        sums = np.cumsum(self.departures[:-1].reshape(grid.cuts, grid.bins, -1), axis=1)
        values = np.zeros_like(self.departures)
        means = values[:-1].reshape(sums.shape)[:, : max(grid.bins - width + 1, 0)]
        means[:] = sums[:, width - 1 :]
        means[:, 1:] -= sums[:, :-width]
        values /= _spread(values)
        _weaken_shared(values)
        np.clip(values, -_LIMIT_SD, _LIMIT_SD, out=values)
        return Patterns(values, grid, width * grid.step_s, session.cut, session.groups)

    def rows(self, onsets_s: Floats, lags_s: Floats) -> Ints:
        """Return the bins (trial, lag) that start at some lags from each trial's onset."""
        return self.grid.rows(onsets_s[:, np.newaxis] + lags_s, self.session.cut[:, np.newaxis])

    def lags(self, start_s: float, stop_s: float) -> Floats:
        """Return the lags, whole bins from onset, at which the bins of a span start."""
        first, last = (round(edge / self.grid.step_s) for edge in (start_s, stop_s))
        return np.asarray(np.arange(first, max(last, first + 1)) * self.grid.step_s, dtype=float)


def _beyond_noise(sums: Singles, variance: int = 1) -> Floats:
    """Add up, along each row, what the squares have beyond noise. This spoils `sums`."""
    np.square(sums, out=sums)
    sums -= _NOISE_SQUARE * variance
    sums += np.abs(sums)  # twice the positive part, and faster than `maximum`
    return np.asarray(sums @ np.ones(sums.shape[1], np.float32) / (2 * variance), dtype=float)


def _width_s(session: Session) -> float:
    start, stop = session.how.window_s
    return min(stop - start, _LONGEST_WIDTH_S)


def _spread(values: Singles) -> Singles:
    """Return each cell's root mean square, or infinity for a cell that never changes."""
    spread = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
    return np.where(spread > 0, spread, np.inf).astype(np.float32)


def _weaken_shared(values: Singles) -> None:
    """Limit what many cells do together, so that bursts and movement cannot drown the rest."""
    sample = values[:: max(len(values) // 1000, 1)]
    modes = np.random.default_rng(0).standard_normal((values.shape[1], _SHARED_MODES), np.float32)
    for _ in range(4):
        modes = np.linalg.qr(sample.T @ (sample @ modes))[0]
    strengths = values @ modes
    limit = max(_MODE_LIMIT * math.sqrt(values.shape[1]), 1.5)
    kept = np.sqrt(limit / np.maximum(np.mean(strengths**2, axis=0), limit))
    values -= (strengths * (1 - kept)) @ modes.T
    values /= _spread(values)


def _without_drift(measured: Singles, known: Bools, slow: int) -> Singles:
    """Subtract a line through the means of stretches of `slow` bins."""
    # Taking a value of its own first leaves a constant cell exactly zero.
    values = np.where(
        known, measured - measured[known.argmax(axis=0), np.arange(known.shape[1])], 0
    )
    parts = np.array_split(np.arange(len(values)), max(round(len(values) / slow), 1))
    spans = [slice(part[0], part[-1] + 1) for part in parts]
    counts = np.array([known[span].sum(axis=0) for span in spans])
    sums = np.array([values[span].sum(axis=0) for span in spans])
    overall = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), overall).astype(np.float32)
    centres, bins = [part.mean() for part in parts], np.arange(len(values))
    weights = np.column_stack([np.interp(bins, centres, one) for one in np.eye(len(parts))])
    values -= weights.astype(np.float32) @ means
    return np.asarray(values * known)


def _rest(values: Singles, session: Session, grid: Grid) -> Singles:
    """Return each cell's level before the onsets, but no level that the cell is seldom near.

    The median alone would be the response, where that fills over half of the time. The level
    before the onsets alone would be the response too, if they come late.
    """
    lower, upper = np.quantile(values[:: max(len(values) // 500, 1)], _REST_QUANTILES, axis=0)
    lags = -grid.step_s * np.arange(2, 2 + _STEPS_PER_WIDTH)
    rows = grid.rows(session.onset_s[:, np.newaxis] + lags, session.cut[:, np.newaxis])
    before = values[rows[rows < len(values)]]
    level = np.median(before, axis=0) if len(before) else 0
    return np.clip(level, lower, upper).astype(np.float32)
