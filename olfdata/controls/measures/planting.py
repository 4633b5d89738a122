"""How many responses of known sizes the test for a response finds in a recording's own noise."""

import math

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.patterns import StimulusMeans, stimulus_means
from olfdata.sparseness.estimators.detection import responding

_PLANTED_SHARE, _PLANTED_PER_SIZE, _MOST_RUNS = 0.1, 400, 40
_ENOUGH_IF_ALL_FOUND = 60
_ROUND = np.array([1, 1.5, 2, 3, 5, 7])
_RANGE_SE = (0.5, 40)
_CLEAR_SE, _FEWEST_CLEAR = 4, 5


def sizes_around(error: float) -> Floats:
    """Return round sizes, from well within a standard error to far above it."""
    decades = math.floor(math.log10(error)) + np.arange(-1.0, 3)
    sizes = np.array([float(f"{size:.2g}") for size in np.outer(10**decades, _ROUND).ravel()])
    return np.asarray(sizes[(sizes >= _RANGE_SE[0] * error) & (sizes <= _RANGE_SE[1] * error)])


def variability(responses: xr.Dataset, noise: xr.Dataset) -> float:
    """Return the CV from trial to trial of the clear responses, beyond noise and Poisson counts."""
    means, quiet = _means(responses), _means(noise)
    variance = np.ma.masked_invalid(quiet.variance).mean(axis=0).filled(np.nan)
    errors = np.sqrt(variance / np.maximum(means.repeats, 1))
    clear = (means.repeats > 1) & (means.mean > _CLEAR_SE * errors)
    if clear.sum() < _FEWEST_CLEAR:
        return 0.0
    excess = means.variance - variance
    if "count" in responses:
        excess -= means.mean / responses.attrs["window_duration_s"]
    squared = (excess[clear] / means.mean[clear] ** 2).mean()
    return math.sqrt(np.clip(squared, 0, 1))


def without_responses(responses: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Stand in for sham trials by each trial's departure from its mean, with a random sign."""
    means = _means(responses)
    repeats = np.maximum(means.repeats, 2)[means.codes]
    rest = (responses["response"].values - means.mean[means.codes]) * (1 - 1 / repeats) ** -0.5
    signs = rng.choice([-1, 1], (len(rest), 1))
    return responses.assign(response=responses["response"].copy(data=rest * signs))


def gains(cv: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw the factors, of mean 1, by which a response varies from trial to trial."""
    return rng.gamma(cv**-2, cv**2, shape) if cv > 0.01 else np.ones(shape)


def train_of(times: np.ndarray, onsets: np.ndarray, lags: np.ndarray, shape: Floats) -> Floats:
    """Return the sum of a transient, given at some lags, from each of several onsets."""
    train = np.zeros(len(times))
    for onset in onsets:
        during = slice(*np.searchsorted(times, onset + lags[[0, -1]]))
        train[during] += np.interp(times[during] - onset, lags, shape)
    return train


def recall(
    noise: xr.Dataset, size: float, cv: float, alpha: float, rng: np.random.Generator
) -> float:
    """Add responses of one mean size to some cell–stimulus pairs, and return the share found.

    A response is a window's mean less a baseline's, so adding a transient to a trace comes to
    adding its mean to the response. Spikes are added as Poisson counts.
    """
    means, counted = _means(noise), "count" in noise
    tested = np.flatnonzero(means.repeats > 1)
    number = max(round(_PLANTED_SHARE * len(tested)), 1)
    found = []
    for _ in range(min(math.ceil(_PLANTED_PER_SIZE / number), _MOST_RUNS)):
        planted = np.zeros(means.mean.shape, dtype=bool)
        planted.flat[rng.choice(tested, number, replace=False)] = True
        added = size * planted[means.codes] * gains(cv, noise["response"].shape, rng)
        if counted:
            window_s = noise.attrs["window_duration_s"]
            added = rng.poisson(added * window_s) / window_s
        values = noise["response"].values + added
        found.append(responding(values, means.codes, alpha, counted=counted)[planted])
        if np.size(found) >= _ENOUGH_IF_ALL_FOUND and np.all(found):
            break
    return float(np.mean(found))


def _means(responses: xr.Dataset) -> StimulusMeans:
    return stimulus_means(responses["response"].values, responses["stimulus"].values)
