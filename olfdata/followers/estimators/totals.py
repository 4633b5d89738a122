"""From the fitted profile to the followers in all of the tissue, and what their number implies."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.errors import warn
from olfdata.core.intervals import quantity
from olfdata.followers import models
from olfdata.followers.estimators.decay import shell_shares
from olfdata.followers.estimators.density import DEPTH, typical_tissue, uneven_regression
from olfdata.followers.estimators.exposure import Places
from olfdata.followers.estimators.field_fit import Weighting
from olfdata.followers.estimators.sample import Sample
from olfdata.followers.estimators.shells import Profile
from olfdata.followers.estimators.uncertainty import Groups, span

# A total that is more than this many times what was seen rests on the profile's tail.
_FAR_EXTRAPOLATION = 50
# A slope in depth of this many standard errors shows that some planes were seen better.
_CLEAR_SLOPE = 2.6
# The standard errors at which the reach in depth counts as shorter, the usual case, or longer.
_SHORTER_IN_DEPTH, _LONGER_IN_DEPTH = 1.65, 2.8


def followers_per_trigger(
    sample: Sample, profile: Profile, weighting: Weighting, whole: Floats, n_targets: int | None
) -> Floats:
    """Integrate the exponential over `whole`, the tissue by shell: the estimate and two bounds."""
    tissue, rates = sample.tissue, profile.rates
    if not tissue.is_bounded and tissue.geometry == "planar" and not tissue.layer_thickness_um:
        warn("The followers per trigger are unknown without `layer_thickness_um=`.")
        return np.full(3, np.nan)
    if np.all(rates <= 0):  # a profile that rises with distance cannot be extrapolated
        return np.full(3, np.nan)
    log_density, hidden = _log_density(sample, profile, weighting, whole, n_targets)
    with np.errstate(over="ignore"):
        totals = np.exp(
            profile.log_peaks + log_density + shell_shares(rates, np.trim_zeros(whole, "b"))[1]
        )
    totals = np.where((rates <= 0) & (not tissue.is_bounded), np.inf, totals)
    seen = len(sample.followers) / len(sample.layout.triggers)
    if _FAR_EXTRAPOLATION * seen < totals[0] < np.inf:
        warn(
            f"The fields held only 1 in {totals[0] / seen:,.0f} of the estimated followers per "
            "trigger. That number relies on the profile staying exponential far beyond what was "
            "imaged, and is too high if the profile falls off faster there."
        )
    lower, upper = span(totals[1:])
    return np.array([totals[0], lower, upper * hidden])


def _log_density(
    sample: Sample, profile: Profile, weighting: Weighting, whole: Floats, n_targets: int | None
) -> tuple[Floats | float, float]:
    """Return the log of the exposure in a µm³ of typical tissue, and the most that dimness hid."""
    model, coefficients, covariance = weighting.model, weighting.coefficients, weighting.covariance
    expected: Floats = model.exposure.pooled * np.exp(weighting.logs)
    log_density: Floats | float = 0.0
    if sample.cells is not None and sample.tissue.geometry != "sphere":
        imaged = sample.imaged.by_shell(sample.n_shells).sum(axis=0)
        cells, volume = (
            shell_shares(profile.rates, amounts)[1] for amounts in (weighting.counts.pooled, imaged)
        )
        return cells - volume, 1.0
    if sample.cells is not None:
        if n_targets is not None:
            return float(np.log(n_targets / whole.sum())), 1.0
        # The cells are fitted as followers are, but with no dependence on distance.
        model = uneven_regression(sample, sample.cells.places, 0.0)
        model.precisions[1] = 1e12
        coefficients, logs = model.solve(np.zeros(len(sample.imaged.places)))
        expected = sample.imaged.pooled * np.exp(logs)
        log_density = coefficients[0] + typical_tissue(sample, model, coefficients, expected)[0]
        covariance = np.asarray(np.linalg.inv(model.information(expected)))
    for depth in np.flatnonzero(model.names == DEPTH):
        if abs(coefficients[depth]) > _CLEAR_SLOPE * np.sqrt(covariance[depth, depth]):
            lever = typical_tissue(sample, model, coefficients, expected)[1][depth - 2]
            typical = np.average(model.at_places[depth], weights=expected) - lever
            brightest = np.max(coefficients[depth] * (model.at_places[depth] - typical))
            return log_density, float(np.exp(max(brightest, 0)))
    return log_density, 1.0


def check_reach_in_depth(sample: Sample, weighting: Weighting, groups: Groups) -> None:
    """Warn if followers thin out faster or slower in depth than within the planes."""
    tissue, centres = sample.tissue, sample.layout.centres_um - sample.layout.positions_um
    if tissue.geometry == "planar":
        return

    def distance_in_depth(places: Places) -> Floats:
        offsets = places.offsets
        if tissue.geometry == "sphere":  # only the part across the radius makes a distance
            poles = (centres.T / np.linalg.norm(centres, axis=1)).take(places.owners, axis=1)
            offsets = offsets - poles * np.sum(offsets * poles, axis=0)
        squares = offsets**2
        return np.asarray(places.distances / 100 * squares[2] / (squares.sum(axis=0) + 1e-9))

    # One Newton step from the fit, to a model with this column in place of layers in depth.
    model = weighting.model.with_column("reach", distance_in_depth)
    scores, information = model.by_group(weighting.logs, groups)
    total, fitted = information.sum(axis=0), np.append(weighting.coefficients, 0)
    kept = model.names != "a smooth term in depth"
    covariance = np.linalg.inv((total + np.diag(model.precisions + 1e-9))[np.ix_(kept, kept)])
    pulls = scores.sum(axis=0) - model.precisions * fitted + total[:, ~kept] @ fitted[~kept]
    variance = covariance[-1, -1]
    if groups.count > 1:
        variance = max(variance, groups.count * np.var(scores[:, kept] @ covariance[-1], ddof=1))
    statistic = covariance[-1] @ pulls[kept] / np.sqrt(variance)
    if not -_SHORTER_IN_DEPTH < statistic < _LONGER_IN_DEPTH:
        reach, error = ("shorter", "high") if statistic < 0 else ("longer", "low")
        layers = "" if tissue.geometry == "sphere" else ", or targets lie in layers"
        warn(
            f"The reach of connections seems {reach} in depth (z) than within the planes{layers}. "
            "One length constant then blends the two, and the followers per trigger are probably "
            f"too {error}; or the depths of triggers and planes differ in sign, origin or unit, "
            "and both numbers are void. Check z, and image a wider range of depths."
        )


def implied(
    totals: Floats, n_targets: int | None, n_sources: int | None
) -> dict[str, tuple[Floats, str]]:
    """Return each quantity that follows from the totals, with its description."""
    found = {"followers_per_trigger": (totals, "followers per trigger")}
    if n_targets is None:
        return found
    if totals[0] > n_targets:
        warn(
            "A trigger is estimated to have more followers than `n_targets=`, so the connection "
            "probability is capped at 1. That count is too low, or the tissue's extent too large."
        )
    possible = np.minimum(totals, n_targets)
    probability = models.connection_probability(possible, n_targets)
    found["connection_probability"] = (probability, "connection probability")
    if n_sources is not None:
        found["fan_in"] = (models.fan_in(possible, n_targets, n_sources), "inputs per target")
    return found


def by_trigger(sample: Sample, expected: Floats, total: float) -> dict[str, xr.DataArray]:
    """Count followers by trigger, and estimate how much triggers differ in all of the tissue."""
    n_triggers, count = len(expected), len(sample.followers)
    observed = np.bincount(sample.followers.owners, minlength=n_triggers)
    # Even at half of the mean count, chance would leave far fewer triggers without a follower.
    if (barren := np.sum(observed == 0)) > max(n_triggers / 4, 3 * np.exp(-expected / 2).sum() + 1):
        warn(
            f"{barren} of {n_triggers} triggers have no follower, far more than chance allows. If "
            "they were not driven, or their followers are not listed, the followers per trigger "
            "are too low: remove their fields."
        )
    squares = float(np.sum((observed - expected) ** 2))
    spread = published = np.nan
    if n_triggers > 1 and np.isfinite(total):
        # Scatter beyond Poisson's is a difference between triggers, and grows with the mean.
        excess = max(squares * n_triggers / (n_triggers - 1) - count, 0) / np.sum(expected**2)
        spread, published = np.sqrt(total + excess * total**2), np.sqrt(total * squares / count)
    words, imaged = "SD of followers across triggers", sample.imaged.by_shell(sample.n_shells)
    return {
        "followers_per_trigger_sd": quantity(spread, words),
        "followers_per_trigger_sd_published": quantity(published, f"{words}, as published"),
        "observed": quantity(observed, "followers seen", dims="trigger"),
        "expected": quantity(expected, "followers expected", dims="trigger"),
        "imaged_um3": quantity(imaged.sum(axis=1), "imaged tissue", "µm³", "trigger"),
    }
