"""The granule threshold that a measured fraction of responding mitral cells implies."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import proportion_interval, quantity, with_interval
from olfdata.core.progress import track
from olfdata.core.results import recorded
from olfdata.granule.models.network import WeightsLike, as_inputs, as_network
from olfdata.granule.models.solver import solve
from olfdata.tables.responses import ResponsesLike

_THRESHOLDS = 33
_TOLERANCE = 1e-5


@recorded
def fit_threshold(
    inputs: ResponsesLike,
    weights: WeightsLike,
    *,
    fraction_responding: float,
    n_recorded: int | None = None,
    criterion: float = 0.5,
    gain: float = np.inf,
    epsilon: float = 1.0,
    level: float = 0.95,
) -> xr.Dataset:
    """Find the threshold at which the model's mitral cells respond as often as measured ones.

    The data fix only the product εθ, and only given the inputs, weights, gain and criterion.

    Parameters
    ----------
    inputs, weights, gain, epsilon
        As for `steady_state`. Give enough odours to represent those of the experiment.
    fraction_responding
        The measured fraction of cell–odour pairs whose sustained excitation exceeds `criterion`.
    n_recorded
        The number of independent cells behind it, without which there is no interval.
    criterion
        The steady response above which a model cell counts as responding, in the inputs' units.
    level
        The confidence level of the interval.

    Returns
    -------
    xarray.Dataset
        `threshold` and the measured `fraction_responding` with their intervals, and the model's
        `fraction_curve` (candidate_threshold).
    """
    measured = measured_fraction(fraction_responding, n_recorded, level)
    return invert_curve(fraction_curve(inputs, weights, criterion, gain, epsilon), measured)


def measured_fraction(fraction: float, n_recorded: int | None, level: float) -> xr.Dataset:
    """Label a fraction responding, with Wilson's interval if the number of cells is known."""
    check_range("fraction_responding", fraction, 0, 1)
    bounds = (np.array(np.nan), np.array(np.nan))
    if n_recorded is not None:
        check_count("n_recorded", n_recorded)
        bounds = proportion_interval(fraction * n_recorded, n_recorded, level)
    share = quantity(float(fraction), "measured fraction responding")
    return xr.Dataset(
        with_interval("fraction_responding", share, bounds, level=level, method="Wilson")
    )


def fraction_curve(
    inputs: ResponsesLike, weights: WeightsLike, criterion: float, gain: float, epsilon: float
) -> xr.DataArray:
    """Return the fraction responding at thresholds from zero to where no granule cell fires."""
    check_positive(criterion=criterion)
    matrix, x = as_network(weights, 0, gain, epsilon).weights, as_inputs(inputs, weights).values
    silencing = (x @ matrix).max() / epsilon
    if silencing <= 0 or not (x > criterion).any():
        raise InputError(
            "The threshold has no effect, because the inputs drive no granule cell or never exceed "
            f"`criterion=` ({criterion:g}). Lower it, or check the inputs."
        )
    thresholds, granule, fractions = np.linspace(0, silencing, _THRESHOLDS), None, []
    for threshold in track(thresholds[::-1], "Trying thresholds"):
        network = as_network(matrix, threshold, gain, epsilon)
        mitral, granule, _ = solve(network, x, _TOLERANCE, granule)
        fractions.append(np.mean(mitral > criterion))
    axis = quantity(thresholds, "granule threshold", "input units", "candidate_threshold")
    curve = quantity(fractions[::-1], "fraction responding", dims="candidate_threshold")
    return curve.assign_coords(candidate_threshold=axis)


def invert_curve(
    curve: xr.DataArray, measured: xr.Dataset, *, may_adapt: bool = False
) -> xr.Dataset:
    """Read the threshold, and its interval, off a `fraction_curve`.

    If the input `may_adapt` by an unknown amount, no inhibition is needed to explain the data.
    """
    thresholds, fractions = curve["candidate_threshold"].values, np.maximum.accumulate(curve.values)
    fraction, interval = measured["fraction_responding"].item(), measured["fraction_responding_ci"]
    # A fraction may lie beyond the curve by chance, as long as its interval reaches the curve.
    if np.fmin(fraction, interval.values[0]) > fractions[-1]:
        raise InputError(
            f"A fraction of {fraction:.3g} responds, but even without inhibition only "
            f"{fractions[-1]:.3g} of the model's cells do. Let more cells have input, or lower "
            "`criterion=`."
        )
    if np.fmax(fraction, interval.values[1]) < fractions[0]:
        raise InputError(
            f"A fraction of {fraction:.3g} responds, but even at threshold 0, {fractions[0]:.3g} "
            "of the model's cells do. Add granule cells, or raise `gain=` or `criterion=`."
        )
    # Where the curve is flat, many thresholds fit: the interval takes in all of them.
    lower = _first_reaching(interval.values[0], fractions, thresholds)
    upper = -_first_reaching(-interval.values[1], -fractions[::-1], -thresholds[::-1])
    if may_adapt or interval.values[1] >= fractions[-1]:  # it may be that no granule cell fires
        upper = np.inf
    estimate = _first_reaching(min(fraction, fractions[-1]), fractions, thresholds)
    fitted = with_interval(
        "threshold",
        quantity(estimate, "granule threshold", "input units"),
        (lower, upper),
        level=interval.attrs["level"],
        method="the measured fraction's interval, read off the model's curve",
    )
    return measured.assign({**fitted, "fraction_curve": curve})


def _first_reaching(value: float, rising: Floats, thresholds: Floats) -> float:
    end = int(np.searchsorted(rising, value)) + 1
    segment = slice(max(end - 2, 0), end)
    return (
        np.nan if np.isnan(value) else float(np.interp(value, rising[segment], thresholds[segment]))
    )
