"""The fraction responding among all cells, when only those that fire can be found.

Each cell responds to a stimulus with a probability of its own, drawn from a beta distribution.
Fitting the counts of cells with at least one response tells how many have none.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.errors import warn
from olfdata.sparseness.estimators.fraction import Share

_LEAST_CELLS = 10
_MAJORITY = 0.5
_WELL_DETERMINED = 0.6  # the lower bound, as a share of the estimate
# Mean probabilities, and the correlation of one cell's responses: 0 where all cells are alike.
_MEANS = special.expit(np.linspace(-12, 7, 761))
_CORRELATIONS = np.concatenate([[0], np.geomspace(1e-3, 0.9, 40)])


class Unseen(NamedTuple):
    """The fraction responding with silent cells counted, and the number of cells in all."""

    fraction: Share = Share()
    cells: float = math.nan


def allow_for_unseen(calls: Floats, odours: Bools, recorded: Share, level: float) -> Unseen:
    """Scale the fraction among `recorded` cells by the share of all cells that were recorded.

    `calls` (stimulus, cell) is the share of tests clearly passed; a half or more is a response. A
    zero-truncated beta-binomial is fitted to each cell's number of them. Missing a response only
    thins those numbers, so the fit and the recorded cells lose alike, and their ratio is the share.
    The interval is the profile likelihood's over any degree of difference between cells. Where it
    is wide, the best fit is biased, and only the interval is given.

    A row that is not among the `odours` is the blank. Cells that answer it are left out of the
    fit, since they would pass for cells that answer every odour.
    """
    to_blank = (calls[~odours] >= _MAJORITY).any(axis=0)
    calls = calls[odours][:, ~to_blank]
    responded, measured = calls >= _MAJORITY, ~np.isnan(calls)
    responses, tested = responded.sum(axis=0), measured.sum(axis=0)
    seen = responses > 0
    if seen.sum() < _LEAST_CELLS or responses.max() < 2 or not recorded.value > 0:
        _warn_of_bounds(
            f"it takes {_LEAST_CELLS} cells with a clear response, and some with several"
        )
        return Unseen(Share(lower=0, upper=recorded.upper))
    profile = _log_likelihood(responses[seen], tested[seen]).max(axis=1)
    inside = np.flatnonzero(profile >= profile.max() - special.chdtri(1, 1 - level) / 2)
    shares = _MEANS * _unequal_stimuli(responded[:, seen], measured[:, seen])
    # The cells that were found cannot be more than all there are.
    shares = np.minimum(shares * tested.sum() / responses.sum(), 1)
    share, most = shares[np.argmax(profile)], shares[min(inside[-1] + 1, len(shares) - 1)]
    least = 0.0 if inside[0] == 0 else shares[inside[0] - 1]
    value = share * recorded.value
    lower = min(least * recorded.value, share * recorded.lower)
    reach = math.hypot(math.log(most / share), math.log(recorded.upper / recorded.value))
    bounds = Share(lower=lower, upper=min(value * math.exp(reach), recorded.upper))
    if least < _WELL_DETERMINED * share:
        _warn_of_bounds(
            "the more cells differ, the more never fired, and these counts leave it open"
        )
        return Unseen(bounds)
    return Unseen(bounds._replace(value=value), (tested > 0).sum() / share + to_blank.sum())


def _warn_of_bounds(reason: str) -> None:
    warn(
        f"The fraction with unseen cells has only bounds: {reason}. That among the cells found is "
        "too high, so report the interval. More stimuli would narrow it."
    )


def _unequal_stimuli(responded: Bools, measured: Bools) -> float:
    """Return the factor by which more cells are seen than equal stimuli would suggest.

    Responses that crowd onto a few stimuli meet in one cell less often (Darroch 1958).
    """
    tried = measured.any(axis=1)
    shares = responded.sum(axis=1)[tried] / measured.sum(axis=1)[tried]
    return _share_seen(shares) / _share_seen(np.full(len(shares), shares.mean()))


def _share_seen(shares: Floats) -> float:
    """Solve x = 1 - prod(1 - x * share), for the shares of seen cells that each stimulus drives."""
    candidates = np.geomspace(1e-5, 1, 4000)
    reached = 1 - np.prod(1 - np.outer(shares, candidates), axis=0)
    return float(candidates[reached >= candidates].max(initial=candidates[0]))


def _log_likelihood(responses: Ints, tested: Ints) -> Floats:
    """Return the log-likelihood up to a constant, as (mean, correlation)."""
    mean, spread = _MEANS[:, np.newaxis], _CORRELATIONS / (1 - _CORRELATIONS)
    total = np.zeros((len(_MEANS), len(spread)))
    log_silent = total.copy()
    for k in range(tested.max()):  # Pólya's urn, one draw at a time
        log_miss, log_all = np.log(1 - mean + k * spread), np.log1p(k * spread)
        if n_hit := (responses > k).sum():
            total += n_hit * np.log(mean + k * spread)
        total += (tested - responses > k).sum() * log_miss - (tested > k).sum() * log_all
        log_silent += log_miss - log_all
        if n_ending := (tested == k + 1).sum():
            total -= n_ending * np.log(-np.expm1(log_silent))
    return total
