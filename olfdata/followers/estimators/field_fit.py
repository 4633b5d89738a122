"""Fitting a profile to followers and their exposure, with the points that outline its interval."""

from dataclasses import dataclass, replace

import numpy as np

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError
from olfdata.followers.estimators.decay import METHODS, moments, shell_shares
from olfdata.followers.estimators.density import (
    Regression,
    decay,
    regression,
    typical_tissue,
    uneven_regression,
)
from olfdata.followers.estimators.exposure import SHELL_MIDDLES_UM
from olfdata.followers.estimators.floor import fit_floor, outlined
from olfdata.followers.estimators.sample import Sample
from olfdata.followers.estimators.shells import Nuisance, Profile, ShellCounts
from olfdata.followers.estimators.uncertainty import Groups, confidence_ellipse, leave_out_steps

DENSITIES = ("smooth", "even")


@dataclass(frozen=True)
class Weighting:
    """The exposure, weighted by the fitted density of targets relative to the whole tissue's.

    Attributes
    ----------
    model, coefficients, logs
        The regression, its solution, and the log of the followers' density at each place.
    exposure
        The weighted exposure (trigger, shell).
    counts
        The same by group, with the followers.
    left_out
        How the terms' coefficients move without each group (group, term).
    covariance
        That of all coefficients, if followers were independent.
    lever
        How each term moves the log of the density that was seen over that of the whole tissue.
    """

    model: Regression
    coefficients: Floats
    logs: Floats
    exposure: Floats
    counts: ShellCounts
    left_out: Floats
    covariance: Floats
    lever: Floats


def fit_profile(
    sample: Sample, groups: Groups, *, method: str, density: str, floor: str, level: float
) -> tuple[Profile, Weighting]:
    """Fit the followers' density against distance, per unit of the weighted exposure."""
    rate = fit_rate(sample, method, sample.exposure.by_shell(sample.n_shells).sum(axis=0))
    if np.isnan(rate):
        raise InputError(
            "No profile can be fitted: the followers all lie at the nearest or the farthest "
            "distance that was imaged. Check their positions and the fields."
        )
    if density == "even" or sample.cells is not None:
        model = regression(sample, sample.followers, sample.exposure)
    else:
        model = uneven_regression(sample, sample.followers, rate)
    places = model.exposure.places
    weighting = _weigh(sample, groups, model, decay(places, rate))
    profile = _exponential(sample, groups, weighting.counts, method, level, weighting)
    floored, lever = fit_floor(weighting.counts, profile.rates[0], floor), weighting.lever
    variance = float(lever @ weighting.covariance[2:, 2:] @ lever)
    if floored is not None and len(lever):
        # Without the floor, the terms took up some of the misfit.
        logs = np.log(np.maximum(floored.at(SHELL_MIDDLES_UM[places.shells]), 1e-300))
        weighting = _weigh(sample, groups, model, logs)
        floored = fit_floor(weighting.counts, floored.rates[0], "fit")
    return outlined(weighting.counts, floored, level, variance) if floored else profile, weighting


def fit_even(sample: Sample, groups: Groups, method: str, level: float) -> Profile:
    """Fit as if targets filled the imaged tissue evenly, and without a floor."""
    counts = _counts(sample, groups, sample.imaged.by_shell(sample.n_shells))
    return _exponential(sample, groups, counts, method, level)


def fit_rate(sample: Sample, method: str, exposure: Floats) -> float:
    """Fit the decay rate to all followers, given the exposure in each shell."""
    distances = sample.followers.distances
    everyone, start = np.ones((1, len(distances)), dtype=bool), 1 / max(distances.mean(), 1e-3)
    return float(METHODS[method](distances, everyone, exposure[np.newaxis], start)[0])


def _counts(sample: Sample, groups: Groups, exposure: Floats) -> ShellCounts:
    observed = np.zeros((groups.count, sample.n_shells))
    np.add.at(observed, (groups.index[sample.followers.owners], sample.followers.shells), 1)
    return ShellCounts(observed, groups.total(exposure), SHELL_MIDDLES_UM[: sample.n_shells])


def _weigh(sample: Sample, groups: Groups, model: Regression, offsets: Floats) -> Weighting:
    coefficients, logs = model.solve(offsets)
    expected, n_shells = model.exposure.pooled * np.exp(logs), sample.n_shells
    typical, lever = typical_tissue(sample, model, coefficients, expected)
    weights = np.exp(coefficients[2:] @ model.at_places[2:] - typical)
    exposure = replace(model.exposure, amounts=model.exposure.amounts * weights).by_shell(n_shells)
    scores, information = model.by_group(logs, groups)
    prior = np.diag(model.precisions + 1e-9)
    total = information.sum(axis=0) + prior
    counts = _counts(sample, groups, exposure)
    if len(lever):
        shells = model.exposure.places.shells
        sums = np.array([np.bincount(shells, expected * x, n_shells) for x in model.at_places])
        means = np.where(sums[0] > 0, sums[2:] / (sums[0] + 1e-300), total[2:, :1] / total[0, 0]).T
        residuals = counts.observed - counts.exposure * sums[0] / (counts.pooled + 1e-300)
        pull = (prior @ coefficients)[2:] / groups.count
        within = scores[:, 2:] - residuals @ means - pull, total[2:, 2:] - sums[2:] @ means
        counts = replace(counts, nuisance=Nuisance(means, *within))
    left_out = leave_out_steps(scores, information, prior)[:, 2:]
    covariance = np.linalg.inv(total)
    return Weighting(model, coefficients, logs, exposure, counts, left_out, covariance, lever)


def _exponential(
    sample: Sample,
    groups: Groups,
    counts: ShellCounts,
    method: str,
    level: float,
    weighting: Weighting | None = None,
) -> Profile:
    """Work with the rate and the log of the count expected in all fields: they barely covary."""
    followers, pooled = sample.followers, counts.pooled
    rate = fit_rate(sample, method, pooled)
    shares = shell_shares(np.asarray(rate), pooled)[0]
    (mean, variance), others = moments(shares), (1 - np.eye(groups.count)) @ counts.exposure
    independent, shifts = np.diag([1 / variance, 1]) / counts.count, np.zeros(groups.count)
    if weighting is not None and counts.nuisance is not None:
        tilts = (counts.nuisance.means - shares @ counts.nuisance.means) @ weighting.left_out.T
        others *= np.exp(np.clip(tilts.T, -20, 20))
        lever, shifts = weighting.lever, weighting.left_out @ weighting.lever
        # The regression's second coefficient is minus the rate per 100 µm.
        to_ours = np.array([np.r_[0, -0.01, 0 * lever], np.r_[0, 0, -lever]])
        independent = to_ours @ weighting.covariance @ to_ours.T + np.diag([0, 1 / counts.count])
    included = groups.index[followers.owners] != np.arange(groups.count)[:, np.newaxis]
    rates = METHODS[method](followers.distances, included, others, rate)
    with np.errstate(divide="ignore"):
        log_peaks = np.log(included.sum(axis=1)) - shell_shares(rates, others)[1]
    left_out = np.column_stack([rates, log_peaks + shell_shares(rates, pooled)[1] - shifts])
    expected = counts.exposure * shares / np.where(pooled, pooled, 1)
    information = expected @ (counts.distances - mean) ** 2
    estimate = np.array([rate, np.log(counts.count)])
    ellipse = confidence_ellipse(estimate, left_out, information, independent, level)
    rates, log_counts = np.column_stack([estimate, ellipse])
    return Profile(rates, log_counts - shell_shares(rates, pooled)[1])
