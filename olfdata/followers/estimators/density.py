"""How the density and visibility of targets vary with position, judged from the followers alone.

The logarithm of the followers' density is a profile in distance plus terms in position: a Poisson
regression over the places of the exposure. statsmodels would need the followers as further rows,
and is too slow for planning, so Newton's steps are written out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Floats
from olfdata.core.errors import ConvergenceError
from olfdata.followers.estimators.exposure import (
    SHELL_MIDDLES_UM,
    Exposure,
    Places,
)
from olfdata.followers.estimators.sample import Sample
from olfdata.followers.estimators.uncertainty import Groups

DEPTH, RADIUS = "a slope in depth", "a smooth term in radius"
# Normal priors keep the terms finite where there are few followers. They allow the density to
# change by e^1.5 from one knot to the next, and by e² over 100 µm of a slope.
_STEP_SD, _SLOPE_SD = 1.5, 2.0
# A term that the fields can hardly tell from distance is left out, unless it is essential. This
# is the most that all terms together may multiply the variance of the decay rate.
_MOST_INFLATION = 3.0
_KNOTS_PER_RADIUS = 7.5
# The last step is still taken, and leaves about the square of this.
_MAX_STEPS, _TOLERANCE = 100, 1e-4


class Term(NamedTuple):
    """Columns (column, point) of the regression, from points (3, point) in the tissue's frame."""

    name: str
    columns: Callable[[Floats, Places], Floats]
    prior_sd: float
    essential: bool = False


@dataclass(frozen=True)
class Regression:
    """Places and followers with their columns (column, point): a constant, a shape, then terms.

    `names` gives the term of each column, and `precisions` its prior.
    """

    exposure: Exposure
    followers: Places
    at_places: Floats
    at_followers: Floats
    names: np.ndarray
    precisions: Floats

    def keeping(self, columns: np.ndarray) -> "Regression":
        """Drop all but some columns."""
        arrays = (self.at_places, self.at_followers, self.names, self.precisions)
        return Regression(self.exposure, self.followers, *(array[columns] for array in arrays))

    def with_column(self, name: str, column: Callable[[Places], Floats]) -> "Regression":
        """Add a column without a prior."""
        return replace(
            self,
            at_places=np.vstack([self.at_places, column(self.exposure.places)]),
            at_followers=np.vstack([self.at_followers, column(self.followers)]),
            names=np.append(self.names, name),
            precisions=np.append(self.precisions, 0.0),
        )

    def information(self, expected: Floats) -> Floats:
        """Return the curvature of the log posterior, given the followers expected at each place."""
        weighted = self.at_places * np.sqrt(expected)
        return np.asarray(weighted @ weighted.T + np.diag(self.precisions + 1e-9))

    def solve(self, offsets: Floats, terms: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Fit the columns on top of a log density at each place, starting from these `terms`.

        Returns the coefficients, and the logarithm of the fitted density at each place.
        """
        amounts, observed = self.exposure.pooled, self.at_followers.sum(axis=1)
        coefficients = np.zeros(len(observed))
        coefficients[2:] = terms
        logs = offsets + coefficients @ self.at_places
        coefficients[0] = np.log(len(self.followers) / (amounts @ np.exp(logs)))
        logs += coefficients[0]
        for _ in range(_MAX_STEPS):
            expected = amounts * np.exp(logs)
            score = observed - self.at_places @ expected - self.precisions * coefficients
            step = np.linalg.solve(self.information(expected), score)
            change = step @ self.at_places
            # No place's expectation may leap past a few times the present total.
            leaps = change > 1
            room = np.maximum(np.log(expected.sum() / (expected[leaps] + 1e-300)) / 2, 1)
            shrink = np.max(change[leaps] / room, initial=1)
            coefficients, logs = coefficients + step / shrink, logs + change / shrink
            if step @ score < _TOLERANCE:
                return coefficients, logs
        raise ConvergenceError(
            "The fit did not settle. Check the positions, or give `density=` even."
        )

    def by_group(self, logs: Floats, groups: Groups) -> tuple[Floats, Floats]:
        """Return each group's score (group, column) and information (group, column, column)."""
        exposure, size = self.exposure, len(self.names)
        weighted = self.at_places * (exposure.amounts * np.exp(logs))
        ends = np.searchsorted(exposure.places.owners, np.arange(len(exposure.twins) + 1))
        products = np.zeros((len(exposure.twins), size, size))
        for trigger in np.unique(exposure.twins):
            own = slice(ends[trigger], ends[trigger + 1])
            products[trigger] = weighted[:, own] @ self.at_places[:, own].T
        information = groups.total(products[exposure.twins])
        observed = groups.of(self.followers.owners).total(self.at_followers.T)
        return observed - information[:, 0], information


def regression(
    sample: Sample, followers: Places, exposure: Exposure, terms: Sequence[Term] = ()
) -> Regression:
    """Set up a regression whose shape is the distance, in units of 100 µm."""

    def blocks(places: Places) -> list[Floats]:
        points = sample.points(places)
        plain = np.array([np.ones(len(places)), SHELL_MIDDLES_UM[places.shells] / 100])
        return [plain[:1], plain[1:], *(term.columns(points, places) for term in terms)]

    at_places, at_followers = blocks(exposure.places), np.vstack(blocks(followers))
    at_followers[1] = followers.distances / 100
    sizes = [len(block) for block in at_places]
    names = np.repeat(["constant", "distance", *(term.name for term in terms)], sizes)
    precisions = np.repeat([0, 0, *(term.prior_sd**-2 for term in terms)], sizes)
    return Regression(exposure, followers, np.vstack(at_places), at_followers, names, precisions)


def uneven_regression(sample: Sample, followers: Places, rate: float) -> Regression:
    """Set up the terms in position that the fields can tell from a decay at about this rate."""
    imaged = sample.imaged
    expected = imaged.pooled * np.exp(decay(imaged.places, rate))
    expected *= len(followers) / expected.sum()
    terms = _terms(sample, expected)
    full = regression(sample, followers, imaged, terms)
    information = full.information(expected)

    def variance(columns: np.ndarray) -> float:
        return float(np.linalg.inv(information[np.ix_(columns, columns)])[1, 1])

    kept = np.isin(full.names, ["constant", "distance"])
    most = _MOST_INFLATION * variance(kept)
    for term in terms:
        wider = kept | (full.names == term.name)
        if term.essential or variance(wider) <= most:
            kept = wider
    return full if kept.all() else full.keeping(kept)


def decay(places: Places, rate: float) -> Floats:
    """Return the logarithm of an exponential profile at each place's shell; at most zero."""
    logs = -rate * SHELL_MIDDLES_UM[places.shells]
    return np.asarray(logs - logs.max())


def typical_tissue(
    sample: Sample, model: Regression, coefficients: Floats, expected: Floats
) -> tuple[float, Floats]:
    """Return the sum of the terms in the tissue as a whole, and how it differs from what was seen.

    In a sphere, the whole is the average over all radii, as visible as at the triggers' depth.
    Other tissue is taken to be like that in which the followers were seen. The difference is the
    gradient, by the coefficients, of the log of seen over whole density.
    """
    terms, shares = model.at_places[2:], expected / expected.sum()
    seen = terms @ shares
    if RADIUS not in model.names:
        return -float(np.log(shares @ np.exp(-coefficients[2:] @ terms))), np.zeros(len(seen))
    radii = (np.arange(50) + 0.5) / 50 * sample.tissue.radius_um
    whole = np.repeat(seen[:, np.newaxis], len(radii), axis=1)
    whole[model.names[2:] == RADIUS] = _ramps(radii, _radial_knots(sample))
    whole[model.names[2:] == DEPTH] = sample.anchors[:, 2].mean() / 100
    weights = radii**2 * np.exp(coefficients[2:] @ whole) / np.sum(radii**2)
    return float(np.log(weights.sum())), seen - whole @ weights / weights.sum()


def _terms(sample: Sample, expected: Floats) -> list[Term]:
    """List the terms, the most needed first."""

    def slope(name: str, axis: int, essential: bool = False) -> Term:
        return Term(name, lambda points, _: points[axis : axis + 1] / 100, _SLOPE_SD, essential)

    lateral = [slope("a slope in x", 0), slope("a slope in y", 1)]
    if sample.tissue.geometry == "sphere":
        knots = _radial_knots(sample)

        def radial(points: Floats, _: Places) -> Floats:
            return _ramps(np.sqrt(np.sum(points**2, axis=0)), knots)

        return [Term(RADIUS, radial, _STEP_SD, True), slope(DEPTH, 2, True), *lateral]
    imaged = sample.points(sample.imaged.places)

    def smooth(name: str, axis: int, least_um: float, most: int) -> list[Term]:
        middle = np.average(imaged[axis], weights=expected)
        spread = np.sqrt(np.average((imaged[axis] - middle) ** 2, weights=expected))
        ends = np.clip(
            middle + spread * np.array([-2.5, 2.5]), imaged[axis].min(), imaged[axis].max()
        )
        knots = np.linspace(ends[0], ends[1], min(int(np.ptp(ends) / least_um), most) + 1)
        term = Term(name, lambda points, _: _ramps(points[axis], knots), _STEP_SD)
        return [term] if len(knots) > 2 else []

    return [
        Term(DEPTH, lambda _, places: places.offsets[2:] / 100, _SLOPE_SD, True),
        *smooth("a smooth term in depth", 2, 19, 6),
        *lateral,
        *smooth("a smooth term in x", 0, 40, 4),
        *smooth("a smooth term in y", 1, 40, 4),
    ]


def _radial_knots(sample: Sample) -> Floats:
    squares = np.sum(sample.points(sample.imaged.places) ** 2, axis=0)
    low, high = np.sqrt([squares.min(), squares.max()])
    count = max(round((high - low) / sample.tissue.radius_um * _KNOTS_PER_RADIUS), 1)
    return np.asarray(np.linspace(low, high + 1e-6, count + 1))


def _ramps(values: Floats, knots: Floats) -> Floats:
    """Return columns that each rise by one between two knots, and so stay level beyond the last."""
    ramps = (values - knots[0]) / (knots[1] - knots[0]) - np.arange(len(knots) - 1)[:, np.newaxis]
    return np.asarray(ramps.clip(0, 1, out=ramps))
