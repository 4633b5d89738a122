"""How the chance of being a partner falls with distance, and what that does to the projection."""

from typing import NamedTuple

import numpy as np
from scipy import special

from olfdata.core.arrays import Bools, Floats
from olfdata.core.errors import warn
from olfdata.pathways.estimators.sampling import CURVES

_POWERS = np.array([1, 2])  # an exponential and a Gaussian
_SLOPE_EDGES = np.sinh(np.linspace(-2, 3.6, 113))
_SLOPES = (_SLOPE_EDGES[1:] + _SLOPE_EDGES[:-1]) / 2
_LOG_PRIOR = np.log(np.diff(np.arctan(_SLOPE_EDGES / 2)))  # Cauchy, of scale 2
_PARTNERS_OF_DOUBT = 5
_FALLING_LEVEL, _RISING_LEVEL = 0.05, 0.01


class Decay(NamedTuple):
    """Equally plausible curves exp(−slope · distance^power), with distance in radii."""

    slopes: Floats
    powers: Floats

    def at(self, *distances: Floats) -> Floats:
        """Return every curve's product over some sets of distances, along a new first axis."""
        raised = np.array([sum(d**power for d in distances) for power in _POWERS])
        weights = -self.slopes[:, np.newaxis] * (self.powers[:, np.newaxis] == _POWERS)
        return np.asarray(np.exp(np.tensordot(weights, raised, 1)))

    @property
    def lengths(self) -> Floats:
        """The distance in radii at which each has fallen by e; infinite if it does not fall."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.maximum(self.slopes, 0) ** (-1 / self.powers))


def fit_decay(member: Bools, near: Bools, reach: Floats) -> Decay:
    """Return curves from the posterior, given where each interneuron's partners lie among cells.

    Each interneuron has a level of its own. `reach` (interneuron, cell) is in radii.
    """
    likelihood = np.zeros((len(_POWERS), len(_SLOPES)))
    raised = reach ** _POWERS[:, np.newaxis, np.newaxis]
    for i in np.flatnonzero(member.any(axis=1)):
        weights = np.exp(-_SLOPES[:, np.newaxis] * raised[:, [i]][..., near[i]])
        likelihood -= member[i].sum() * np.log(weights.sum(axis=-1))
        likelihood -= np.outer(raised[:, i] @ member[i], _SLOPES)
    shape, best = np.unravel_index(likelihood.argmax(), likelihood.shape)
    sharpness = _sharpness(member, near, raised[shape], _SLOPES[best])
    posterior = special.softmax(sharpness * likelihood + _LOG_PRIOR)
    exponentials = round(CURVES * posterior[0].sum())
    counts = [exponentials, CURVES - exponentials]
    slopes = [
        np.interp(
            (np.arange(count) + 0.5) / count * mass.sum(), np.r_[0, mass.cumsum()], _SLOPE_EDGES
        )
        for count, mass in zip(counts, posterior, strict=True)
    ]
    return Decay(np.concatenate(slopes), _POWERS.repeat(counts).astype(float))


def judge_trend(member: Bools, near: Bools, reach: Floats) -> tuple[float, bool]:
    """Test whether being a partner depends on distance, and tell whether it clearly falls."""
    scores, _ = _scores(member, near, reach, 0.0)
    if not np.any(np.abs(scores) > 1e-12):
        return np.nan, False
    p_value = float(2 * special.ndtr(-abs(scores.sum()) / np.linalg.norm(scores)))
    if p_value < _RISING_LEVEL and scores.sum() > 0:
        warn(
            f"Partners become more common with distance from the interneuron (p = {p_value:.1g}), "
            "so pathway sizes are too low. Check the positions, and whether near cells were "
            "harder to measure."
        )
    return p_value, bool(p_value < _FALLING_LEVEL and scores.sum() < 0)


def _scores(member: Bools, near: Bools, raised: Floats, slope: float) -> tuple[Floats, float]:
    """Return each cell's part in the score of a slope, and the likelihood's information."""
    weights = np.exp(-slope * raised * near) * near
    share = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    centred = raised - (share * raised).sum(axis=1, keepdims=True)
    expected = share * member.sum(axis=1, keepdims=True)
    return ((member - expected) * centred).sum(axis=0), float((expected * centred**2).sum())


def _sharpness(member: Bools, near: Bools, raised: Floats, slope: float) -> float:
    """Return the power of the likelihood that gives it the variance seen between cells.

    Cells are the independent units: one can be a partner only once, but of several interneurons.
    """
    scores, information = _scores(member, near, raised, slope)
    doubt = _PARTNERS_OF_DOUBT * information / max(member.sum(), 1)
    return float((information + doubt) / (scores @ scores + doubt)) if information else 1.0
