"""How many partners may have been missed, judged by how narrowly those that were found passed."""

import functools

import numpy as np
from scipy import special

from olfdata.core.arrays import Bools, Floats

# The logarithm of a partner's score over the threshold is taken to be logistic. Its long lower
# tail leaves room for faint and rarely active cells.
_CENTRES = np.linspace(-2.0, 3.0, 101)[:, np.newaxis]
_WIDTHS = np.geomspace(0.08, 0.8, 25)
_EDGES = np.r_[np.linspace(0, 4, 81), np.inf]
# Cells whose events stay below the detector's threshold pile up beyond any smooth tail.
_UNSEEN = 2.0
_ALLOWED_DROP = special.ndtri(0.95) ** 2 / 2  # in log likelihood, for a one-sided 95% limit


def most_missed(scores: Floats, partner: Bools, threshold: float) -> Floats:
    """Return an upper limit on the missed partners of each interneuron.

    `scores` (interneuron, cell) are normal deviates, NaN where a pair could not be tested. The
    scores of the partners found are a sample cut off at `threshold`, and its likelihood says how
    much may lie below. Interneurons differ in its centre and share its width. Scores below the
    threshold are not used, since shared drive can raise them as well as partnership can.
    """
    threshold = max(threshold, 1.0)
    counts = np.array(
        [
            np.histogram(np.log(np.maximum(own[found] / threshold, 1)), _EDGES)[0]
            for own, found in zip(scores, partner, strict=True)
        ]
    )
    likelihood = _log_shares() @ counts.T  # (centre, width, interneuron)
    best = likelihood.max(axis=0)
    profile = likelihood - best + best.sum(axis=1, keepdims=True)
    odds = _UNSEEN * np.exp(-_CENTRES / _WIDTHS)[..., np.newaxis]
    most = np.where(profile >= profile.max() - _ALLOWED_DROP, odds, 0).max(axis=(0, 1))
    found, tested = partner.sum(axis=1), ~np.isnan(scores)
    # Untested pairs are partners as often as the others, and a count scatters about its mean.
    expected = np.maximum(found, 1) * (1 + most) / np.maximum(tested.mean(axis=1), 1e-9) - found
    return np.asarray(np.minimum(expected + np.sqrt(expected), partner.shape[1] - found))


@functools.cache
def _log_shares() -> Floats:
    """Return the log of the found partners' share in each bin (centre, width, bin)."""
    beyond = special.expit((_CENTRES[..., np.newaxis] - _EDGES) / _WIDTHS[:, np.newaxis])
    return np.asarray(np.log(np.maximum(-np.diff(beyond) / beyond[..., :1], 1e-300)))
