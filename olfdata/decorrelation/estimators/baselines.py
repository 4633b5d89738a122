"""Errors of the baseline that all stimuli share, and which so pass for a likeness between them."""

import numpy as np

from olfdata.core.arrays import Floats, Ints
from olfdata.core.errors import InputError
from olfdata.core.patterns import StimulusMeans, nan_mean, stimulus_means
from olfdata.decorrelation.estimators.jackknife import pairs_of
from olfdata.signals.trials.trial_tests import t_test

_EVIDENCE = 1e-3
_MOST_TRIALS = 2000  # in the fit of the drift, which takes their square in memory
_LEAST_SIGNAL = 0.2  # the share of a pattern's variance that drift must leave


def by_round(responses: Floats, codes: Ints, blank: Floats, n_stimuli: int) -> Floats:
    """Return (round, stimulus, cell) responses, each less the blank of its own round.

    Every stimulus's trials are divided, in their order, into as many rounds as there are blanks or
    repeats, whichever is fewer.
    """
    codes = np.append(codes, np.full(len(blank), n_stimuli))
    repeats = np.bincount(codes)
    rounds = min(len(blank), repeats[:n_stimuli].max())
    if rounds < 2:
        raise InputError(
            "`blank=` needs two or more trials of the blank, and of the odours, to tell its noise "
            "from their likeness. Drop it with `exclude=` instead."
        )
    rank = np.empty(len(codes), dtype=int)
    rank[np.argsort(codes, kind="stable")] = np.concatenate([np.arange(n) for n in repeats])
    place = rank * rounds // repeats[codes] * (n_stimuli + 1) + codes
    means = stimulus_means(np.vstack([responses, blank]), place)
    grid = np.full((rounds * (n_stimuli + 1), responses.shape[1]), np.nan)
    grid[means.labels] = means.mean
    grid = grid.reshape(rounds, n_stimuli + 1, -1)
    return grid[:, :-1] - grid[:, -1:]


def drift_shift(
    residuals: Floats, means: StimulusMeans, signal: Floats, correlation: Floats
) -> Floats:
    """Return how much each pair's correlation would change without the cells' slow drift.

    The drift's mean over the session adds one pattern to all stimuli. Its size is extrapolated from
    the covariance of the `residuals` (trial, cell), taken to decay exponentially with the lag. They
    are scaled as a mean's errors, and `signal` is each pattern's variance without those.
    """
    measured = residuals.any(axis=1)
    codes, none = means.codes[measured], np.zeros(len(correlation))
    repeats = np.bincount(codes, minlength=len(signal))
    changes = np.diff(codes) != 0
    # In a table that is sorted by stimulus, the order of the trials is lost.
    if 2 * changes.sum() <= len(codes):
        return none
    errors = residuals[measured] * np.sqrt(repeats * (repeats - 1))[codes, np.newaxis]
    if not t_test((errors[1:] * errors[:-1])[changes].sum(axis=0)) < _EVIDENCE:
        return none
    step = -(-len(codes) // _MOST_TRIALS)
    errors, codes = errors[::step], codes[::step]
    member = codes == np.arange(len(signal))[:, np.newaxis]
    averaging = member / np.maximum(member.sum(axis=1, keepdims=True), 1)
    drift = _fitted_drift(errors, averaging, codes)
    # Part of the drift was already taken out of the variances, as noise.
    counted = averaging @ np.diag(_within_stimuli(drift, averaging, codes))
    shared = averaging @ drift @ averaging.T
    left = signal - np.diag(shared) + counted / np.maximum(repeats - 1, 1)
    first, second = pairs_of(len(signal))
    sizes = np.sqrt(
        [np.fmax(own, 1e-300) for own in (signal, np.fmax(left, _LEAST_SIGNAL * signal))]
    )
    before, after = sizes[:, first] * sizes[:, second]
    without = (correlation * before - shared[first, second]) / after
    return np.asarray(np.nan_to_num(np.clip(without, -1, np.fmax(correlation, 1)) - correlation))


def _within_stimuli(covariance: Floats, averaging: Floats, codes: Ints) -> Floats:
    """Return the covariance (trial, trial) of departures from each stimulus's mean."""
    rows = covariance - (averaging @ covariance)[codes]
    return np.asarray(rows - (rows @ averaging.T)[:, codes])


def _fitted_drift(errors: Floats, averaging: Floats, codes: Ints) -> Floats:
    """Fit white noise plus a drift no slower than the session; return the drift's covariance."""
    from scipy.optimize import nnls

    trials = np.arange(len(codes))
    lags, found = np.abs(np.subtract.outer(trials, trials)), []
    observed = (errors @ errors.T / nan_mean((errors != 0).sum(axis=1))).ravel()
    white = _within_stimuli(np.eye(len(codes)), averaging, codes).ravel()
    for slowness in np.geomspace(1, len(codes), 12):
        slow = _within_stimuli(np.exp(-lags / slowness), averaging, codes).ravel()
        (_, variance), misfit = nnls(np.column_stack([white, slow]), observed)
        found.append((misfit, variance, slowness))
    _, variance, slowness = min(found)
    return np.asarray(variance * np.exp(-lags / slowness))
