"""Rates in fixed windows after the first inhalation, and their locking to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_positive, check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import monte_carlo_p_value
from olfdata.core.kernels import blocks, map_threads
from olfdata.core.progress import progress
from olfdata.granule.estimators.expectation import baseline_span
from olfdata.granule.estimators.sniffs import Sniffs
from olfdata.granule.estimators.trains import Trains
from olfdata.signals.trials.binning import Bins
from olfdata.signals.trials.trial_tests import adjust_fdr, t_test
from olfdata.signals.windows import as_window, whole_steps

_EARLY_S, _LATE_S = (0.0, 0.1), (0.1, 0.2)
_VALUES_PER_BLOCK = 250_000
_BEFORE_S, _PARTS = 0.24, 3
_SURELY = 0.01


@dataclass(frozen=True)
class Windows:
    """The windows in seconds; `fixed` if they, and not the shape, decide each cell's class."""

    early: tuple[float, float]
    late: tuple[float, float]
    baseline: tuple[float, float] | None
    bin_s: float
    fixed: bool

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Windows":
        """Check the options of `transients`."""
        early, late, baseline = (
            None if options[name] is None else as_window(name, options[name])
            for name in ("early_s", "late_s", "baseline_s")
        )
        fixed, early, late = bool(early or late), early or _EARLY_S, late or _LATE_S
        if early[0] < 0 or late[0] < early[1]:
            raise InputError(
                "`early_s=` must start at 0 or later, and end before `late_s=` starts."
            )
        check_positive(bin_s=options["bin_s"])
        check_range("bin_s", options["bin_s"], (late[1] - early[0]) / 1e4, (late[1] - early[0]) / 2)
        return cls(early, late, baseline, options["bin_s"], fixed)

    def bin_starts(self, reach_s: float) -> Floats:
        """Return the starts of the bins from the early window to `reach_s`."""
        count = whole_steps(reach_s - self.early[0], self.bin_s)
        return np.round(self.early[0] + self.bin_s * np.arange(count, dtype=np.float64), 12)


def compare_windows(trains: Trains, sniffs: Sniffs, windows: Windows) -> dict[str, Floats]:
    """Return each cell's rate in the three windows, and the p-values of their differences."""
    spans = {n: np.add.outer(getattr(windows, n), sniffs.inhalation_s) for n in ("early", "late")}
    spans["baseline"] = baseline_span(trains, sniffs, windows.baseline, np.ptp(windows.late))
    counts = {name: sniffs.counts(trains, *span) for name, span in spans.items()}
    lengths = {name: (stop - start)[:, np.newaxis] for name, (start, stop) in spans.items()}

    def p_value(window: str, other: str, direction: str) -> Floats:
        # At equal rates, a trial's spikes divide between two windows as their lengths do.
        share = lengths[window] / (lengths[window] + lengths[other])
        return t_test(counts[window] - share * (counts[window] + counts[other]), direction)

    return {
        **{f"{name}_hz": counts[name].sum(axis=0) / lengths[name].sum() for name in spans},
        # Without the baseline, a cell that is merely inhibited late would pass.
        "p_early": np.maximum(
            *(p_value("early", name, "increase") for name in ("late", "baseline"))
        ),
        "p_sustained": p_value("late", "baseline", "both"),
    }


def follows_breathing(trains: Trains, sniffs: Sniffs) -> bool:
    """Tell whether any cell's rate changes in the breath that ends at the first inhalation."""
    edges = np.add.outer(np.linspace(-_BEFORE_S, 0, _PARTS + 1), sniffs.inhalation_s)
    edges = np.maximum(edges, np.minimum(trains.start_s, sniffs.inhalation_s))
    counts = np.array([sniffs.counts(trains, *edges[part : part + 2]) for part in range(_PARTS)])
    shares = np.diff(edges, axis=0) / np.maximum(edges[-1] - edges[0], 1e-12)
    departures = (counts - shares[..., np.newaxis] * counts.sum(axis=0)).swapaxes(0, 1)
    # Student's test overrates a part that holds no spike at all, so only surpluses count.
    return bool((adjust_fdr(t_test(departures, "increase")) <= _SURELY).any())


def locking(
    trains: Trains,
    sniffs: Sniffs,
    windows: Windows,
    reach_s: float,
    draws: int,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """Compare each cell's modulation with that under latencies shuffled between trials."""
    latency, number = sniffs.inhalation_s - sniffs.onset_s, len(windows.bin_starts(reach_s))
    latencies = np.vstack([rng.permuted(np.tile(latency, (draws, 1)), axis=1), latency])

    def modulated(block: slice) -> tuple[Floats, Floats]:
        """Return each draw's modulation (draw, cell), and the sum of their rates (cell, bin)."""
        starts = (sniffs.onset_s + latencies[block] + windows.early[0]).ravel()
        widths, cuts = np.full(len(starts), windows.bin_s), np.resize(sniffs.cut, len(starts))
        rates = trains.counts(Bins(starts, widths, number, cuts), pooled=len(latency))
        rates /= len(latency) * windows.bin_s
        mean, square = (
            rates @ np.ones(number) / number,
            np.einsum("dcb,dcb->dc", rates, rates) / number,
        )
        advance(len(rates))
        return (square - mean**2) / np.maximum(mean, 1e-12), rates.sum(axis=0)

    parts = blocks(draws, _VALUES_PER_BLOCK // (trains.n_cells * number) + 1)
    with progress("Shuffling inhalations", draws + 1) as advance:
        (seen,), aligned_hz = modulated(slice(draws, None))
        each, summed_hz = zip(*map_threads(modulated, parts), strict=True)
    shuffled = np.concatenate(each)
    p_value = monte_carlo_p_value(np.sum(shuffled >= seen * (1 - 1e-5), axis=0), draws)
    if latency.std() < windows.bin_s:
        warn(
            "Inhalation follows the stimulus at nearly the same latency in every trial, so locking "
            "to the one cannot be told from locking to the other, and transients are not tested."
        )
        p_value[:] = np.nan
    by_chance = shuffled.mean(axis=0)
    return {
        "sharpness": seen / np.where(by_chance > 0, by_chance, np.nan),
        "p_sharpness": p_value,
        "aligned_hz": aligned_hz,
        "shuffled_hz": np.sum(summed_hz, axis=0) / draws,
    }
