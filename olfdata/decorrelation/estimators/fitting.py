"""Fitting a randomly wired network to measured decorrelation.

The fraction of active cells gives η_x, and the decorrelation beyond thresholding gives P. That is
all: every total weight Λ has an input threshold η_a that yields the same two readouts.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from olfdata.core.checks import check_count, check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import quantity, with_interval
from olfdata.core.results import recorded
from olfdata.decorrelation.estimators.comparison import Comparison, Estimate, Pairs, Transfer
from olfdata.decorrelation.estimators.matching import match
from olfdata.decorrelation.models.skew import skewed_state
from olfdata.decorrelation.models.theory import TRUSTED, RandomState
from olfdata.tables.responses import ResponsesLike

_Triple = tuple[float, float, float]  # an estimate, and its lower and upper bound
_UNKNOWN = (np.nan, np.nan, np.nan)
_WORDS = {
    "coupling_variance": "summed squared weight P",
    "output_threshold": "threshold of the potentials η_x",
    "total_weight": "total weight Λ",
    "fan_in": "fan-in p",
    "threshold": "threshold of the input η_a",
}


@dataclass(frozen=True)
class _Family:
    """The inhibitory networks, one for each P = Λ²/p, that share whichever of Λ and p is known."""

    total_weight: float | None
    fan_in: int | None

    def synapses(self, variance: float) -> tuple[float, float]:
        """Return Λ and p."""
        if self.total_weight is not None:
            return self.total_weight, self.total_weight**2 / variance if variance else np.inf
        if self.fan_in is not None:
            return 0 - float(np.sqrt(variance * self.fan_in)), self.fan_in
        return np.nan, np.nan

    def state(self, variance: float, active: float) -> RandomState:
        """Return the steady state; where λ is unknown, that of many weak synapses."""
        total, count = self.synapses(variance)
        return skewed_state(active, variance, float(np.nan_to_num(-total / count)))

    def transfer(self, variance: float) -> Transfer:
        return lambda rho, active: self.state(variance, active).correlations(rho)[1]

    def threshold(self, variance: float, active: float) -> float:
        """Return η_a."""
        state = self.state(variance, active)
        mean = state.threshold + self.synapses(variance)[0] * state.mean_rate
        return float(mean / np.sqrt(max(state.input_share, 1e-12)))


@recorded
def fit(
    inputs: ResponsesLike,
    outputs: "ResponsesLike | None" = None,
    *,
    total_weight: float | None = None,
    fan_in: int | None = None,
    recorded_fraction: float = 0.0,
    paired: bool = False,
    before_s: tuple[float, float] | None = None,
    after_s: tuple[float, float] | None = None,
    fraction_active: float | None = None,
    level: float = 0.95,
    blank: str | None = None,
    n_output_cells: int | Sequence[int] | None = None,
) -> xr.Dataset:
    """Find the random inhibitory network that decorrelates as much as was measured.

    Parameters
    ----------
    inputs, outputs, paired, before_s, after_s, fraction_active, level, blank, n_output_cells
        As for `measure`.
    total_weight, fan_in
        At most one of the summed weight onto a cell (negative) and its number of synapses, if
        known from elsewhere. Correlations cannot tell the two apart.
    recorded_fraction
        The share of the network's cells that was recorded. Unless it is small, the cells drive
        each other, and the interval must be wider.

    Returns
    -------
    xarray.Dataset
        `coupling_variance` P and `output_threshold` η_x, which the data determine, and
        `total_weight`, `fan_in` and `threshold` η_a, which are NaN unless one was given. Each has
        an interval. `model_correlation` (variance) is the fitted curve.
    """
    if total_weight is not None and fan_in is not None:
        raise InputError("`total_weight=` and `fan_in=` together leave nothing to fit. Give one.")
    if total_weight is not None:
        check_range("total_weight", total_weight, high=0, closed=False)
    if fan_in is not None:
        check_count("fan_in", fan_in)
    check_range("recorded_fraction", recorded_fraction, 0, 1)
    matched = match(
        inputs,
        outputs,
        paired=paired,
        before_s=before_s,
        after_s=after_s,
        fraction_active=fraction_active,
        blank=blank,
        n_output_cells=n_output_cells,
        level=level,
    )
    comparison, family = matched.comparison, _Family(total_weight, fan_in)
    found, variables = dict.fromkeys(_WORDS, _UNKNOWN), {}
    if matched.check_active():
        variance = _fit_variance(comparison, family, recorded_fraction, level)
        found |= _parameters(family, variance, comparison.active, level)
        variables = _curve(comparison, family, level)
    method = f"inverted test; {comparison.method}"
    for name, (value, lower, upper) in found.items():
        estimate = quantity(value, _WORDS[name])
        variables |= with_interval(name, estimate, (lower, upper), level=level, method=method)
    return xr.Dataset(variables, attrs=matched.attrs)


def _stability_limit(comparison: Comparison) -> float:
    """Return a P just short of P·M₀ = 1, where the input would have no share left."""
    return 0.999 / min(comparison.active.value, 1)


def _fit_variance(
    comparison: Comparison, family: _Family, recorded: float, level: float
) -> _Triple:
    """Find the P at which prediction and measurement agree, and all that are not refuted."""
    highest, pairs = _stability_limit(comparison), Pairs(comparison.usable)

    @functools.cache
    def excess(variance: float) -> Estimate:
        return comparison.predicted(pairs, family.transfer(variance), less_outputs=True)

    if not excess(0).value > excess(highest).value + 1e-9:
        warn("The network has no hold on these correlations, so P cannot be determined from them.")
        return np.nan, 0.0, np.inf
    value = min(_root(lambda variance: excess(variance).value, highest), highest)
    # The network amplifies the variance of its own chance fluctuations by 1/(1 − P·M₀).
    gain = min(value / highest, 0.9)
    widening = float(np.sqrt(1 + recorded * gain / (1 - gain)))

    def bounds(variance: float) -> tuple[float, float]:
        return excess(variance)._replace(error=excess(variance).error * widening).interval(level)

    if bounds(0)[1] < 0 or bounds(highest)[0] > 0:
        warn(
            "No P fits: the outputs are "
            + (
                "more correlated than thresholding alone leaves them."
                if bounds(0)[1] < 0
                else "less correlated than any stable random network leaves them. Reciprocal "
                "wiring, or inputs that are far from normal, can do this."
            )
        )
        return _UNKNOWN
    total, count = family.synapses(value)
    if value > TRUSTED * highest or -total >= count:
        warn(
            "The fitted network has so few and strong synapses that the theory overstates its "
            "decorrelation, so P may be too low."
        )
    upper = _root(lambda variance: bounds(variance)[1], highest)
    return value, _root(lambda variance: bounds(variance)[0], highest), upper


def _root(falling: Callable[[float], float], highest: float) -> float:
    from scipy.optimize import brentq

    if falling(0) <= 0:
        return 0.0
    return np.inf if falling(highest) > 0 else float(brentq(falling, 0, highest, xtol=1e-3))


def _parameters(
    family: _Family, variance: _Triple, active: Estimate, level: float
) -> dict[str, _Triple]:
    """Derive the rest, with ranges over the corners of the intervals of P and of the activity."""
    low, high = active.interval(level)
    best = float(np.nan_to_num(variance[0]))
    eta, lower, upper = (family.state(best, share).threshold for share in (active.value, high, low))
    found = {
        "coupling_variance": variance,
        "output_threshold": (eta, lower if high < 1 else -np.inf, upper if low > 0 else np.inf),
    }
    totals, counts = zip(*map(family.synapses, variance), strict=True)
    if np.isnan(totals[0] + counts[0]):
        return found
    corners = [family.threshold(p, f) for p in variance if np.isfinite(p) for f in (low, high)]
    return found | {
        "total_weight": (totals[0], totals[2], totals[1]),
        "fan_in": (counts[0], counts[2], counts[1]),
        "threshold": (
            family.threshold(best, active.value),
            min(corners) if np.isfinite(variance[2]) and high < 1 else -np.inf,
            max(corners) if np.isfinite(variance[2]) and low > 0 else np.inf,
        ),
    }


def _curve(comparison: Comparison, family: _Family, level: float) -> dict[str, xr.DataArray]:
    grid = np.linspace(0, _stability_limit(comparison), 13)
    rho = comparison.inputs.correlation[comparison.usable]
    curve = [family.transfer(variance)(rho, comparison.active.value).mean() for variance in grid]
    measured = comparison.mean(Pairs(comparison.usable), outputs=1)
    return {
        "variance": quantity(grid, _WORDS["coupling_variance"], dims="variance"),
        "model_correlation": quantity(curve, "mean output correlation", dims="variance"),
    } | with_interval(
        "output_correlation",
        quantity(measured.value, "output correlation"),
        measured.interval(level),
        level=level,
        method=comparison.method,
    )
