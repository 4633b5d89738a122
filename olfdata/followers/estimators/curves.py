"""What a result keeps of a fitted profile: its peak and floor, and data and curves for figures."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats
from olfdata.core.errors import warn
from olfdata.core.intervals import proportion_interval, quantity, with_interval
from olfdata.followers.estimators.decay import cumulate
from olfdata.followers.estimators.exposure import SHELL_EDGES_UM, SHELL_MIDDLES_UM
from olfdata.followers.estimators.sample import Sample
from olfdata.followers.estimators.shells import Profile, ShellCounts
from olfdata.followers.estimators.uncertainty import span

_BINS, _CURVE_POINTS = 12, 97
# Up to this many different distances are taken to be the experimenter's own bins.
_MOST_GIVEN_BINS = 30
_MOST_IN_FLOOR = 0.9


def probabilities(profile: Profile, level: float, method: str) -> dict[str, xr.DataArray]:
    """Label the peak and the floor of a profile that is a probability."""
    peaks = profile.curves(np.zeros(1))[0]
    lower, upper = np.minimum(span(peaks[1:]), 1 if peaks[0] <= 1 else np.inf)
    peak = quantity(peaks[0], "connection probability at distance zero")
    floor, bounds = 0.0, (np.asarray(np.nan), np.asarray(np.nan))
    if profile.floors is not None:
        floor, bounds = profile.floors[0], span(profile.floors[1:])
    labelled = quantity(floor, "floor of the connection probability")
    return {
        **with_interval("peak_probability", peak, (lower, upper), level=level, method=method),
        **with_interval("floor_probability", labelled, bounds, level=level, method=method),
    }


def floor_share(
    counts: ShellCounts, profile: Profile, level: float, method: str
) -> dict[str, xr.DataArray]:
    """Label the share of the observed connections that belongs to the floor, if there is one."""
    if profile.floors is None:
        return {}
    counts = counts.occupied()
    shares = (
        profile.floors * counts.pooled.sum() / (counts.pooled @ profile.curves(counts.distances))
    )
    lower, upper = np.minimum(span(shares[1:]), 1)
    is_determined = profile.rates.min() > 0
    if shares[0] > _MOST_IN_FLOOR and is_determined and not counts.binomial:
        warn(
            f"{shares[0]:.0%} of the followers do not depend on distance, and the length "
            "constant describes only the rest. If the positions of triggers and followers differ "
            "in their axes or origin, it is too short, and their number too low."
        )
    share = quantity(shares[0], "share of the connections in the floor")
    return with_interval("floor_share", share, (lower, upper), level=level, method=method)


def field_curves(
    sample: Sample, exposure: Floats, whole: Floats, profile: Profile, level: float, method: str
) -> dict[str, xr.DataArray]:
    """Describe a fit to fields, given the weighted exposure and all the tissue in each shell."""
    from scipy import special

    distances, imaged = sample.followers.distances, sample.imaged.by_shell(len(exposure))
    reach = min(SHELL_EDGES_UM[len(exposure)], 1.25 * distances.max())
    edges = np.linspace(sample.tissue.exclude_um, reach, _BINS + 1)
    counts, amounts = np.histogram(distances, edges)[0], np.diff(cumulate(exposure, edges))
    per_amount = 1 / np.where(amounts > 0, amounts, np.nan)
    tail = (1 - level) / 2
    lower = np.where(counts > 0, special.gammaincinv(np.maximum(counts, 1), tail), 0)
    bounds = lower * per_amount, special.gammaincinv(counts + 1, 1 - tail) * per_amount
    label = "follower density", "per µm³" if sample.cells is None else "per cell"
    density = quantity(counts * per_amount, *label, "bin")
    grid = np.linspace(0, reach, _CURVE_POINTS)
    expected = exposure * profile.at(SHELL_MIDDLES_UM[: len(exposure)])
    predicted, flat = (cumulate(x / x.sum(), grid) for x in (expected, exposure))
    return {
        **_bins(edges, counts),
        "bin_imaged_um3": quantity(
            np.diff(cumulate(imaged.sum(axis=0), edges)), "imaged tissue", "µm³", "bin"
        ),
        "bin_tissue_um3": quantity(
            np.diff(cumulate(whole, edges)), "tissue around one trigger", "µm³", "bin"
        ),
        **with_interval("bin_density", density, bounds, level=level, method="exact Poisson"),
        **_curve(grid, profile, label, level, method),
        "curve_cumulative": quantity(predicted, "fitted share of followers seen", dims="curve"),
        "curve_cumulative_flat": quantity(flat, "share of the imaged tissue", dims="curve"),
    }


def pair_curves(
    distances: Floats, connected: Bools, profile: Profile, level: float, method: str
) -> dict[str, xr.DataArray]:
    """Describe a fit to tested pairs, like `field_curves`."""
    ordered = np.sort(distances)
    count = int(np.clip(np.sqrt(connected.sum()), 4, 16))
    edges = bin_edges(ordered, count, max(profile.rates[0], 0))
    tested, counts = (np.histogram(d, edges)[0] for d in (ordered, distances[connected]))
    trials = np.where(tested > 0, tested, np.nan)
    middles = np.histogram(ordered, edges, weights=ordered)[0] / trials
    words = "connection probability"
    probability = quantity(counts / trials, words, dims="bin")
    bounds = proportion_interval(counts, trials, level)
    grid = ordered[-1] * np.linspace(0, 1, _CURVE_POINTS) ** 2
    nearer = np.searchsorted(ordered, grid, side="right")
    expected = np.cumsum(np.r_[0, profile.at(ordered)])
    return {
        **_bins(edges, counts),
        "bin_distance_um": quantity(middles, "mean distance", "µm", "bin"),
        "bin_tested": quantity(tested, "pairs tested", dims="bin"),
        **with_interval("bin_probability", probability, bounds, level=level, method="Wilson"),
        **_curve(grid, profile, (words, ""), level, method),
        "curve_cumulative": quantity(
            expected[nearer] / expected[-1], "fitted share of connections", dims="curve"
        ),
        "curve_cumulative_flat": quantity(nearer / len(ordered), "share of pairs", dims="curve"),
    }


def bin_edges(ordered: Floats, count: int, rate: float) -> Floats:
    """Choose about `count` bins for sorted distances: narrow where data are many or change fast.

    `rate` is that of the change, per µm. Distances that are already binned keep their bins.
    """
    values = np.unique(ordered)
    if len(values) <= _MOST_GIVEN_BINS and len(ordered) >= 3 * len(values):
        return np.asarray(np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]])
    offsets = ordered - ordered[0]
    along = offsets / offsets[-1]
    change = np.expm1(-rate * offsets) / np.expm1(-rate * offsets[-1]) if rate > 0 else along
    progress = 0.45 * np.linspace(0, 1, len(ordered)) + 0.35 * change + 0.2 * along
    ranks = np.searchsorted(progress, np.linspace(0, 1, count + 1)[1:-1])
    # No bin may be left with only a sliver of the data.
    least, kept = min(len(ordered) // (4 * count), 100) + 1, [0]
    for rank in ranks:
        if rank - kept[-1] >= least and len(ordered) - rank >= least:
            kept.append(rank)
    return np.unique(ordered[[*kept, -1]])


def _bins(edges: Floats, counts: np.ndarray) -> dict[str, xr.DataArray]:
    return {
        "bin_edges_um": quantity(edges, "distance", "µm", "edge"),
        "bin_followers": quantity(counts, "followers", dims="bin"),
    }


def _curve(
    grid: Floats, profile: Profile, label: tuple[str, str], level: float, method: str
) -> dict[str, xr.DataArray]:
    curves = profile.curves(grid)
    fitted = quantity(curves[:, 0], f"fitted {label[0]}", label[1], "curve")
    return {
        "curve_distance_um": quantity(grid, "distance", "µm", "curve"),
        **with_interval("curve_fit", fitted, span(curves[:, 1:]), level=level, method=method),
    }
