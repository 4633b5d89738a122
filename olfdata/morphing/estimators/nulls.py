"""Comparing each animal's series with a null, and the animals together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_choice, check_range
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.intervals import monte_carlo_p_value
from olfdata.morphing.estimators.boundaries import Rule, is_constant, sharpness
from olfdata.morphing.estimators.linear import fit_lines
from olfdata.morphing.estimators.noise import Noise, copied_trials, has_repeats, measure_noise
from olfdata.morphing.estimators.scaled import ScaledFit, fit_scaled, null_experiment
from olfdata.morphing.estimators.series import Series
from olfdata.morphing.estimators.syntopic import (
    HILL_RANGE,
    fit_curves,
    fit_hill,
    without_fitted_noise,
)

DEFAULT_NULL = "scaled"
NULLS = {
    "scaled": "scaled linear mixing",
    "linear": "linear mixing",
    "syntopic": "receptor saturation",
}


@dataclass(frozen=True)
class Comparison:
    """One animal's series beside a null.

    Attributes
    ----------
    fitted, hill
        The null model's patterns (ratio, cell), and its Hill coefficient (NaN if it has none).
    noise
        The trial noise; None without repeats.
    measured, null
        "blockiness" and "sharpness": as measured, and in each draw (NaN without repeats).
    scaled
        The gains and read-out of the scaled null.
    """

    series: Series
    fitted: Floats
    hill: float
    noise: Noise | None
    measured: dict[str, Floats]
    null: dict[str, Floats]
    scaled: ScaledFit | None = None


class Outcome(NamedTuple):
    """A statistic's mean over animals, draws of that mean under the null, and its tests.

    `pooled_p_value` speaks for the animals recorded, and `p_value` for animals like them.
    """

    measured: float
    null: Floats
    p_value: float
    pooled_p_value: float


def compare(
    animals: Mapping[str, Series],
    rule: Rule,
    null: str,
    hill: float | None,
    draws: int,
    rng: np.random.Generator,
) -> list[Comparison]:
    """Measure each animal's index, fit the null model, and draw the index under it."""
    check_choice("null", null, NULLS)
    if hill is not None:
        check_range("hill", hill, 0.1, 20)
        if null != "syntopic":
            raise InputError("`hill=` belongs to the syntopic model. Set `null=` to syntopic.")
    if rule.metric == "correlation":
        for animal, series in animals.items():
            _check_correlatable(series, animal)
    n_ratios = len(next(iter(animals.values())).ratios)
    vial_errors = rng.standard_normal((draws if null == "scaled" else 0, n_ratios))
    comparisons = [
        _compare(series, rule, null, hill, draws, rng, vial_errors) for series in animals.values()
    ]
    _warn_of_missing_repeats(animals)
    if copies := sum(map(copied_trials, animals.values())):
        warn(
            f"The trials include {counted(copies, 'exact copy', 'exact copies')}. Copies hide the "
            "noise, which makes the p-value too small and the interval too narrow. Give each once."
        )
    if hill is None and any(c.hill > 0.8 * HILL_RANGE[1] for c in comparisons):
        warn(
            f"The fitted Hill coefficient is near its limit of {HILL_RANGE[1]:g}. So steep a curve "
            "is as blocky as a switch, which the index then misses: go by the sharpness. If the "
            "receptors' own coefficient is known, give it with `hill=`."
        )
    return comparisons


def outcome(comparisons: list[Comparison], statistic: str = "blockiness") -> Outcome:
    """Test whether a statistic is higher than the null allows; with several animals, across them.

    That is Student's one-sided test of each animal's excess over its null. The index takes so few
    values that a few animals often agree exactly, so the pooled test must reject too.
    """
    measured = float(np.mean([comparison.measured[statistic] for comparison in comparisons]))
    null = np.mean([comparison.null[statistic] for comparison in comparisons], axis=0)
    if np.isnan(null).all():
        return Outcome(measured, null, np.nan, np.nan)
    # Ties count against rejection, and so do draws that are undefined.
    as_high = np.sum(~(null < measured - 1e-9))
    p_value = pooled = float(monte_carlo_p_value(as_high, len(null)))
    if len(comparisons) > 1:
        excess = np.array(
            [c.measured[statistic] - np.nanmean(c.null[statistic]) for c in comparisons]
        )
        error = max(excess.std(ddof=1), 1e-12) / np.sqrt(len(excess))
        p_value = max(pooled, float(special.stdtr(len(excess) - 1, -excess.mean() / error)))
    return Outcome(measured, null, p_value, pooled)


def statistics(patterns: Floats, rule: Rule, distances: Floats | None = None) -> dict[str, Floats]:
    """Return both statistics of patterns, or of the `distances` of experiments like them."""
    distances = rule.distances(patterns) if distances is None else distances
    index = rule.index_of_distances(distances, patterns)
    return {"blockiness": index, "sharpness": sharpness(distances)}


def _compare(
    series: Series,
    rule: Rule,
    null: str,
    hill: float | None,
    draws: int,
    rng: np.random.Generator,
    vial_errors: Floats,
) -> Comparison:
    measured = statistics(series.means, rule)
    noise = measure_noise(series) if has_repeats(series) else None
    scaled = fit_scaled(series, noise) if null == "scaled" else None
    if null == "syntopic":
        hill = fit_hill(series, noise, rng) if hill is None else hill
        fitted = fit_curves(series, series.means, hill)
    else:
        fitted, hill = fit_lines(series) if scaled is None else scaled.patterns, np.nan
    if noise is None:
        unknown = dict.fromkeys(measured, np.full(draws, np.nan))
        return Comparison(series, fitted, hill, noise, measured, unknown, scaled)
    if scaled is not None:
        patterns, added = null_experiment(series, scaled, noise)
    elif null == "linear":
        patterns, added = fit_lines(series, noise.variance), noise
    else:
        patterns, added = without_fitted_noise(series, fitted, hill, noise, rng), noise
    drawn = statistics(series.means, rule, added.distances(patterns, rule, draws, rng, vial_errors))
    drawn["sharpness"] = _widened(drawn["sharpness"])
    return Comparison(series, fitted, hill, noise, measured, drawn, scaled)


def _widened(null: Floats) -> Floats:
    """Double the variance, since the null's centre is estimated from data as noisy as each draw.

    The index needs no such allowance: it moves in steps, and its ties count against rejection.
    """
    centre = np.nanmean(null) if np.isfinite(null).any() else np.nan
    return np.asarray(np.minimum(centre + np.sqrt(2) * (null - centre), 1))


def _check_correlatable(series: Series, animal: str) -> None:
    whose = f" of animal '{animal}'" if animal else ""
    if len(series.cells) < 3:
        raise InputError(
            f"Correlating patterns needs at least three cells, and the series{whose} has "
            f"{len(series.cells)}. Set `metric=` to euclidean."
        )
    if len(constant := np.flatnonzero(is_constant(series.means))):
        raise InputError(
            f"The pattern{whose} at {series.ratios[constant[0]]:g}% (stimulus "
            f"'{series.stimuli[constant[0]]}') is constant across cells, so it has no correlation "
            "with the others. Drop it with `exclude=`, or set `metric=` to euclidean."
        )


def _warn_of_missing_repeats(animals: Mapping[str, Series]) -> None:
    lacking = [animal for animal, series in animals.items() if not has_repeats(series)]
    if lacking:
        whose = f" of {listing(lacking)}" if len(animals) > 1 else ""
        remedy = (
            " If the animals are repeats of the same identified cells, drop their column with "
            "`exclude=` animal."
            if len(lacking) == len(animals) > 1
            else ""
        )
        warn(
            f"There is no p-value, because the null takes its noise from repeats, and the series"
            f"{whose} has too few: about two trials at each ratio are needed. Noise alone raises "
            f"the index, so give single trials if you have them.{remedy}"
        )
