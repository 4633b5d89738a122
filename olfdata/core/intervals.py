"""Estimates with their intervals, in the one layout that every result uses."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_count
from olfdata.core.errors import InputError

BOUNDS = ("lower", "upper")
_BOUND_COORDINATE = xr.Coordinates({"bound": list(BOUNDS)})


def quantity(
    value: ArrayLike, long_name: str, units: str = "", dims: str | Sequence[str] = ()
) -> xr.DataArray:
    """Label a result variable with the words and units that summaries and figures show."""
    attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return xr.DataArray(np.asarray(value), dims=dims, attrs=attrs)


def with_interval(
    name: str,
    estimate: xr.DataArray,
    bounds: tuple[ArrayLike, ArrayLike],
    *,
    level: float,
    method: str,
) -> dict[str, xr.DataArray]:
    """Return the variables `name` and `name_ci`. An open end is infinite, an unknown one NaN."""
    ends = [np.broadcast_to(np.asarray(end, dtype=float), estimate.shape) for end in bounds]
    interval = xr.DataArray(
        np.stack(ends, axis=-1),
        dims=(*estimate.dims, "bound"),
        coords=_BOUND_COORDINATE,
        attrs={**estimate.attrs, "level": level, "method": method},
    )
    return {name: estimate, f"{name}_ci": interval}


def join_quantities(
    variables: Mapping[str, xr.DataArray | xr.Variable],
    coords: Mapping[str, Any] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Join quantities into a Dataset.

    Their own coordinates are dropped, which spares xarray an alignment that would take longer
    than a fast estimator itself.
    """
    return xr.Dataset(_bare(variables), _bare(coords or {}), attrs)


def _bare(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: v.variable if isinstance(v, xr.DataArray) else v for name, v in given.items()}


def assemble(
    variables: Mapping[str, xr.DataArray | xr.Variable],
    coords: Mapping[str, Any],
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Join quantities and their intervals, as `join_quantities` does."""
    return join_quantities(variables, {**coords, "bound": np.array(BOUNDS)}, attrs)


def bounds_of(result: xr.Dataset, name: str) -> tuple[float, float]:
    """Return the interval of a scalar estimate, or NaN twice if it has none."""
    interval = result.variables.get(f"{name}_ci")
    lower, upper = (np.nan, np.nan) if interval is None else interval.values
    return float(lower), float(upper)


def percentile_interval(draws: ArrayLike, level: float) -> tuple[Floats, Floats]:
    """Return the equal-tailed interval of draws along the first axis, ignoring NaN."""
    ordered = np.sort(np.asarray(draws, dtype=float), axis=0)
    count = np.sum(~np.isnan(ordered), axis=0)
    # Order statistics, not interpolation, so that infinite draws give an open end.
    rank = np.maximum(np.floor((count + 1) * (1 - level) / 2 + 1e-9).astype(int) - 1, 0)
    lower, upper = (
        np.take_along_axis(ordered, index[np.newaxis], axis=0)[0]
        for index in (rank, np.maximum(count - 1 - rank, 0))
    )
    return lower, upper


def mean_interval(values: ArrayLike, level: float) -> tuple[Floats, Floats]:
    """Return Student's interval for the mean over the first axis; NaN with under two values."""
    from scipy import special

    sample = np.asarray(values, dtype=float)
    known = np.isfinite(sample)
    count = known.sum(axis=0)
    mean = np.where(known, sample, 0).sum(axis=0) / np.where(count > 0, count, np.nan)
    freedom = np.where(count > 1, count - 1, np.nan)
    variance = (np.where(known, sample - mean, 0) ** 2).sum(axis=0) / freedom
    margin = special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance / (freedom + 1))
    return mean - margin, mean + margin


def proportion_interval(
    successes: ArrayLike, trials: ArrayLike, level: float
) -> tuple[Floats, Floats]:
    """Return Wilson's binomial interval. Importing statsmodels for it would take a second."""
    found, total = np.asarray(successes, dtype=float), np.asarray(trials, dtype=float)
    z = z_score(level)
    with np.errstate(divide="ignore", invalid="ignore"):
        margin = z * np.sqrt(found * (total - found) / total + z**2 / 4)
    lower, upper = ((found + z**2 / 2 + sign * margin) / (total + z**2) for sign in (-1, 1))
    # Rounding leaves the limits a hair inside 0 and 1.
    return np.where(found == 0, 0.0, lower), np.where(found == total, 1.0, upper)


def z_score(level: float) -> float:
    """Return the half-width of a normal interval, in standard errors."""
    from scipy import special

    return float(special.ndtri((1 + level) / 2))


def rejects(p_value: float, level: float) -> bool:
    """Tell whether a test rejects at 1 - level, which rounding may put just below an equal p."""
    return bool(p_value <= 1 - level + 1e-12)


def check_can_reject(name: str, draws: int, level: float, sides: int = 1) -> None:
    """Refuse so few draws that a Monte Carlo test could not reject, whatever the data."""
    check_count(name, draws)
    if not rejects(sides / (draws + 1), level):
        raise InputError(
            f"With `{name}=` at {draws}, no p-value can reach {1 - level:.3g}, so the test could "
            f"find nothing. Give at least {math.ceil(sides / (1 - level) - 1 - 1e-9):,}."
        )
    check_count(name, draws, 20 * sides - 1)  # a lax level does not excuse a p coarser than 0.05


def monte_carlo_p_value(as_extreme: ArrayLike, draws: int) -> Floats:
    """Return the p-value that counts the observation among the draws, and so is never zero."""
    return np.asarray(np.add(as_extreme, 1) / (draws + 1), dtype=float)
