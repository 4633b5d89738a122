"""The length constant from tested pairs, which need no field-of-view correction."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Floats
from olfdata.core.checks import check_choice
from olfdata.core.errors import ConvergenceError, InputError, collect_warnings, listing, warn
from olfdata.core.intervals import assemble, quantity, with_interval
from olfdata.core.results import recorded
from olfdata.followers.estimators.curves import floor_share, pair_curves, probabilities
from olfdata.followers.estimators.exposure import shell_of
from olfdata.followers.estimators.floor import FLOORS, fit_floor, outlined
from olfdata.followers.estimators.profiles import PROFILES, compare_profiles, goodness_of_fit
from olfdata.followers.estimators.sample import MIN_FOLLOWERS
from olfdata.followers.estimators.shells import LEAST_MISS, Profile, ShellCounts
from olfdata.followers.estimators.uncertainty import (
    Groups,
    confidence_ellipse,
    groups_of_rows,
    length_constant,
)
from olfdata.followers.pair_tables import beyond, read_pairs, with_distances
from olfdata.followers.wiring_tables import between_cells
from olfdata.tables.schemas import TableLike

_LOG_ALMOST_CERTAIN = -1e-4
_BY_TYPE = ("length_constant_um", "peak_probability", "floor_probability")
_MOST_TYPES = 200
# Pairs are pooled in steps of this share of their distance, which moves a fit by under 1e-6.
_POOLING = 1e-3


@recorded
def fit_pairs(
    pairs: "TableLike | Floats",
    *,
    cells: "TableLike | None" = None,
    triggers: str | None = None,
    by: str | Sequence[str] | None = None,
    unit: str | None = None,
    floor: str = "auto",
    exclude_um: float = 0.0,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Fit a connection probability of p₀·exp(−d/ℓ): a binomial model with a logarithmic link.

    Parameters
    ----------
    pairs
        One row for each tested pair: `distance_um` (or in another unit, as `distance_m`),
        `connected`, and optionally `trigger` (the presynaptic cell) and `animal`. Or one row for
        each bin: `distance_um` (or `from_um` and `to_um`) and the counts `tested` and `connected`.
        With `cells`, a list of connections (`pre`, `post`), or a matrix (pre, post) in which NaN
        marks an untested pair. Pairs without a distance are left out, with a warning.
    cells
        The cells of a list or matrix: `cell`, and `x_um`, `y_um`, `z_um` or a text `position_um`.
        Unless the list has a column `connected`, all pairs within an `animal` count as tested.
    triggers
        Which of `cells` count as presynaptic, as in "axon_um>=100" or "type=pyramidal".
    by
        Columns whose values are fitted separately too. With `cells`, these are columns of the
        cells, and each pairing of their values is a type.
    unit
        The column that names the independent units, such as slices. With `cells`, only pairs
        within a unit count as tested.
    floor
        A constant probability of false or distant connections: "fit", "none", or "auto" to fit
        one where the data call for it.
    exclude_um
        Leave out the pairs that are nearer than this.
    level
        Confidence level of the intervals. Their units are `unit`, animals, triggers or pairs.
    seed
        Seeds the goodness-of-fit test; no estimate or interval depends on it.

    Returns
    -------
    xarray.Dataset
        `length_constant_um`, `peak_probability` (floor included) and `floor_probability` with
        intervals, `goodness_of_fit_p_value` and `delta_aic` (profile). The length constant's
        interval is open if the data allow no decay. With `by`, the first three also come for each
        type, as `type_length_constant_um` (type) and so on.
    """
    check_choice("floor", floor, FLOORS)
    columns = [by] if isinstance(by, str) else list(by or ())
    if cells is None:
        table = read_pairs(pairs, triggers, columns, unit)
    else:
        table = between_cells(pairs, cells, triggers, columns, unit)
    table = beyond(with_distances(table), exclude_um)
    distances, connected = _arrays(table)
    groups = groups_of_rows(table, "connected", unit)
    plain, profile, counts = _fit(distances, connected, groups, floor, level)
    variables = {
        **length_constant(profile.rates[0], profile.rates[1:], level, groups),
        **probabilities(profile, level, groups.method),
        **floor_share(counts, profile, level, groups.method),
        "goodness_of_fit_p_value": goodness_of_fit(counts, profile, seed),
        **_compare(plain, distances, connected, groups),
        **pair_curves(distances, connected, profile, level, groups.method),
        "follower_distance_um": quantity(
            np.sort(distances[connected]), "distance", "µm", "follower"
        ),
        "n_pairs": quantity(len(table), "pairs tested"),
        "n_connected": quantity(connected.sum(), "pairs connected"),
    }
    if (peak := float(variables["peak_probability"])) > 1:
        warn(
            f"Extrapolated to distance zero, the probability is {peak:.2g}. The exponential "
            f"is too high below the nearest tested distance, {distances.min():.3g} µm."
        )
    labels: dict[str, object] = {"profile": list(PROFILES)}
    if columns:
        types = {str(name): own for name, own in table.groupby("type")}
        variables |= _by_type(types, variables, unit, floor, level)
        labels["type"] = list(types)
    return assemble(variables, labels)


def _fit(
    distances: Floats, connected: Bools, groups: Groups, floor: str, level: float
) -> tuple[Floats, Profile, ShellCounts]:
    """Return the rate and log peak without a floor, the profile that counts, and its data."""
    shells = shell_of(distances)
    size, index = shells.max() + 1, groups.index * (shells.max() + 1) + shells
    observed, tested = (
        np.bincount(own, minlength=groups.count * size).reshape(-1, size).astype(float)
        for own in (index[connected], index)
    )
    means = np.bincount(shells, distances) / np.maximum(tested.sum(axis=0), 1)
    counts = ShellCounts(observed, tested, means, binomial=True)
    plain = _maximise(distances, connected, 1)
    if floored := fit_floor(counts, plain[0], floor):
        return plain, outlined(counts, floored, level), counts
    return plain, Profile(*_with_ellipse(plain, distances, connected, groups, level)), counts


def _by_type(
    types: dict[str, pd.DataFrame],
    pooled: dict[str, xr.DataArray],
    unit: str | None,
    floor: str,
    level: float,
) -> dict[str, xr.DataArray]:
    if len(types) > _MOST_TYPES:
        raise InputError(f"`by=` makes {len(types):,} types. Name a column with fewer values.")
    found, unfitted = np.full((len(_BY_TYPE), 3, len(types)), np.nan), []
    for index, (name, table) in enumerate(types.items()):
        try:
            with collect_warnings(mute=True):  # an open interval speaks for itself in the table
                groups = groups_of_rows(table, "connected", unit)
                profile = _fit(*_arrays(table), groups, floor, level)[1]
                own = length_constant(profile.rates[0], profile.rates[1:], level, groups)
        except InputError:
            unfitted.append(name)
            continue
        own |= probabilities(profile, level, groups.method)
        found[..., index] = [np.r_[own[key].values, own[f"{key}_ci"].values] for key in _BY_TYPE]
    if unfitted:
        warn(
            f"No profile fits {listing(unfitted)}: a fit needs {MIN_FOLLOWERS} connections "
            "and some unconnected pairs, over a range of distances."
        )
    tested, connected = np.array([(len(t), t["connected"].sum()) for t in types.values()]).T
    variables = {
        "type_n_pairs": quantity(tested, "pairs tested", dims="type"),
        "type_n_connected": quantity(connected, "pairs connected", dims="type"),
    }
    for key, (values, lower, upper) in zip(_BY_TYPE, found, strict=True):
        labelled = xr.DataArray(values, dims="type", attrs=pooled[key].attrs)
        method = pooled[f"{key}_ci"].attrs["method"]
        variables |= with_interval(
            f"type_{key}", labelled, (lower, upper), level=level, method=method
        )
    return variables


def _arrays(table: pd.DataFrame) -> tuple[Floats, Bools]:
    """Return the distances and connections, unless they allow no fit."""
    source = table.attrs["source"]
    distances, connected = table["distance_um"].to_numpy(), table["connected"].to_numpy()
    if connected.sum() < MIN_FOLLOWERS:
        raise InputError(
            f"Too few connections: {source} has {connected.sum()}, and a fit needs at least "
            f"{MIN_FOLLOWERS}. Test more pairs."
        )
    if connected.all():
        raise InputError(
            f"Every pair in {source} is connected. List the unconnected pairs too, with 0 and not "
            "their noise, or give followers and fields instead."
        )
    if distances[connected].max() == distances.min() or (
        distances[connected].min() == distances.max()
    ):
        raise InputError(
            f"All connected pairs in {source} lie at its nearest or its farthest distance, so no "
            "profile can be fitted. Test pairs over a range of distances."
        )
    return distances, connected


def _probability(parameters: Floats, covariate: Floats) -> Floats:
    rate, log_peak = parameters
    return np.asarray(np.exp(np.minimum(log_peak - rate * covariate, _LOG_ALMOST_CERTAIN)))


def _log_likelihoods(probability: Floats, connected: Bools) -> Floats:
    return np.log(np.where(connected, np.maximum(probability, 1e-300), 1 - probability))


def _maximise(distances: Floats, connected: Bools, power: int) -> Floats:
    """Return the likeliest rate and log peak, against a power of the distance.

    The unknowns are the log probabilities at the two extreme distances, which simple bounds keep
    below zero. The usual reweighted least squares fails where a probability nears 1.
    """
    from scipy import optimize

    covariate = distances**power
    nearest, extent = covariate.min(), np.ptp(covariate)
    far, missed = (covariate - nearest) / extent, np.flatnonzero(~connected)
    hits = np.array([connected.sum() - far @ connected, far @ connected])
    steps = (np.log1p(distances[missed] - distances.min()) / _POOLING).astype(np.int64)
    counts = np.bincount(steps)
    pooled, counts = np.bincount(steps, far[missed])[counts > 0], counts[counts > 0]
    design = np.column_stack([1 - pooled / counts, pooled / counts])

    def cost(ends: Floats) -> tuple[float, Floats]:
        misses = -np.expm1(design @ ends)
        return -hits @ ends - counts @ np.log(misses), counts * (1 / misses - 1) @ design - hits

    best = optimize.minimize(
        cost,
        np.full(2, np.log(connected.mean())),
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, _LOG_ALMOST_CERTAIN)] * 2,
        options={"ftol": 1e-14, "gtol": 1e-7},
    )
    free = best.x < _LOG_ALMOST_CERTAIN
    if not best.success and np.abs(best.jac[free]).max(initial=0) > 1e-3 * np.sqrt(connected.sum()):
        raise ConvergenceError("The fit did not settle. Check the distances for outliers.")
    rate = (best.x[0] - best.x[1]) / extent
    return np.array([rate, best.x[0] + rate * nearest])


def _with_ellipse(
    estimate: Floats, distances: Floats, connected: Bools, groups: Groups, level: float
) -> Floats:
    """Return the estimate, then its ellipse. One scoring step stands in for each refit."""
    probability = _probability(estimate, distances)
    misses = np.maximum(1 - probability, LEAST_MISS)
    weights, residuals = probability / misses, (connected - probability) / misses
    centre = weights @ distances / weights.sum()
    nearer = centre - distances
    scores = np.column_stack([groups.total(residuals * nearer), groups.total(residuals)])
    squares, mixed, plain = map(groups.total, (weights * nearer**2, weights * nearer, weights))
    information = np.array([[squares, mixed], [mixed, plain]]).T
    others = information.sum(axis=0) - information
    steps = np.einsum("gij,gj->gi", np.linalg.pinv(others), scores.sum(axis=0) - scores)
    indispensable = np.bincount(groups.index[connected], minlength=groups.count) == connected.sum()
    steps[indispensable | (np.linalg.matrix_rank(others, rtol=1e-12) < 2)] = np.nan
    independent = np.linalg.inv(information.sum(axis=0))
    offsets = confidence_ellipse(np.zeros(2), steps, information[:, 0, 0], independent, level)
    offsets[1] += centre * offsets[0]
    return np.column_stack([estimate, estimate[:, np.newaxis] + offsets])


def _compare(
    estimate: Floats, distances: Floats, connected: Bools, groups: Groups
) -> dict[str, xr.DataArray]:
    flat, gaussian = np.array([0, np.log(connected.mean())]), _maximise(distances, connected, 2)
    fits = ((estimate, distances), (gaussian, distances**2), (flat, distances))
    log_likelihoods = [
        groups.total(_log_likelihoods(_probability(best if best[0] > 0 else flat, x), connected))
        for best, x in fits
    ]
    return compare_profiles(np.array(log_likelihoods), gaussian[0])
