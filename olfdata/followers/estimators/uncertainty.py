"""Intervals that respect triggers and animals, from leaving out one at a time."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats, Ints, Strings
from olfdata.core.errors import warn
from olfdata.core.intervals import quantity, with_interval, z_score
from olfdata.core.topic.summaries import format_number

# Below this, sign flips cannot reach p = 0.05.
FEW_GROUPS = 6
# More units than this are left out several at a time, so that work grows only with the data.
_MAX_GROUPS = 200
# The least width of an interval, relative to that for independent connections.
LEAST_WIDTH = 0.8
_ANGLES = np.linspace(0, 2 * np.pi, 40, endpoint=False)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
Labels: TypeAlias = "Strings | Ints | pd.Series"


@dataclass(frozen=True)
class Groups:
    """The independent units of an experiment: `index` gives each item's group."""

    unit: str
    index: Ints
    count: int

    @property
    def method(self) -> str:
        """How the intervals came about."""
        return f"jackknife over {self.unit}s" if self.count > 1 else "likelihood curvature"

    def of(self, items: Ints) -> "Groups":
        """Return the groups of some items, such as the trigger of each follower."""
        return Groups(self.unit, self.index[items], self.count)

    def total(self, values: Floats) -> Floats:
        """Sum the items' values within each group."""
        if values.ndim == 1:
            return np.bincount(self.index, values, self.count).astype(float)
        return np.tensordot(self.index == np.arange(self.count)[:, np.newaxis], values, 1)


def group_by(unit: str, labels: Labels) -> Groups:
    """Make a group of each label."""
    index, names = pd.factorize(labels, sort=True)
    return Groups(unit, index % _MAX_GROUPS, min(len(names), _MAX_GROUPS))


def largest_groups(triggers: Labels, animals: "Labels | None") -> Groups:
    """Group by animal where there are several, and otherwise by trigger."""
    if animals is not None and len(pd.unique(animals)) > 1:
        return group_by("animal", animals)
    return group_by("trigger", triggers)


def independent_groups(triggers: Labels, animals: "Labels | None") -> Groups:
    """Return the `largest_groups`, and warn where they limit what the intervals mean."""
    groups = largest_groups(triggers, animals)
    return _checked(groups, one_animal=animals is not None and groups.unit == "trigger")


def groups_of_rows(table: pd.DataFrame, outcome: str, unit: str | None) -> Groups:
    """Group a table of pairs by its `unit`, or else its animals, its triggers or its rows."""
    if unit is not None:
        return _checked(group_by(f"'{unit}' group", table["unit"]))
    animals = table.get("animal")
    if "trigger" in table:
        return independent_groups(table["trigger"], animals)
    if animals is not None and len(pd.unique(animals)) > 1:
        return independent_groups(animals, animals)
    warn(
        "The pairs are taken to be independent. If some share a cell, a slice or an animal, the "
        "intervals may be too narrow: add a 'trigger' or 'animal' column, or give `unit=`."
    )
    # Dealt out by distance, so that the order of the rows does not matter. Outcomes at one
    # distance are shuffled, since dealing them in turn would make the groups too alike.
    order = np.lexsort((table[outcome], table["distance_um"]))
    shuffled = np.random.default_rng(0).random(len(order))
    order = order[np.lexsort((shuffled, table["distance_um"].to_numpy()[order]))]
    return group_by("pair", np.argsort(order))


def _checked(groups: Groups, one_animal: bool = False) -> Groups:
    limits = []
    if groups.count == 1 or one_animal:
        unit = groups.unit if groups.count == 1 else "animal"
        limits.append(
            f"All data come from one {unit}, so the intervals describe only that one, and are too "
            f"narrow for {unit}s in general."
        )
    if 1 < groups.count < FEW_GROUPS:
        limits.append(
            f"With only {groups.count} {groups.unit}s the intervals are wide and themselves "
            f"uncertain, and the shape of the profile cannot be tested; that takes {FEW_GROUPS}."
        )
    if limits:
        warn(" ".join(limits))
    return groups


def leave_out_steps(scores: Floats, information: Floats, prior: Floats | float = 0.0) -> Floats:
    """Return how the parameters move without each group (group, parameter), by one Newton step."""
    others = information.sum(axis=0) - information + prior
    shares = information[:, :1, 0] / information[:, 0, 0].sum()
    residuals = scores - shares * scores.sum(axis=0)
    return np.asarray(-np.einsum("gij,gj->gi", np.linalg.pinv(others, hermitian=True), residuals))


def student_quantile(weights: Floats, level: float) -> Floats:
    """Return Student's t for groups (first axis) with these shares of the information.

    Unequal shares leave fewer degrees of freedom.
    """
    from scipy import special

    effective = weights.sum(axis=0) ** 2 / (np.sum(weights**2, axis=0) + 1e-300)
    return np.asarray(special.stdtrit(np.maximum(effective - 1, 1), (1 + level) / 2))


def confidence_ellipse(
    estimate: Floats, left_out: Floats, weights: Floats, independent: Floats, level: float
) -> Floats:
    """Return points (2, point) over which any function of two parameters spans its interval.

    Parameters
    ----------
    estimate, left_out
        The parameters from all data, and without each group (group, 2). If a group cannot be
        done without, the points are NaN.
    weights
        Each group's share of the information.
    independent
        The covariance if all connections were independent. Few groups can agree by chance, so no
        interval is much narrower than this one implies: the points outline both ellipses.
    """
    count, shape = len(left_out), independent * z_score(level) ** 2
    shapes = [shape]
    if count > 1:
        if not np.isfinite(left_out).all():
            return np.full((2, len(_ANGLES)), np.nan)
        jackknife = np.cov(left_out.T, bias=True) * (count - 1)
        student = student_quantile(weights, level)
        shapes = [jackknife * student**2, shape * LEAST_WIDTH**2]
    roots = np.linalg.cholesky(shapes + np.diag(np.diag(np.sum(shapes, axis=0))) * 1e-10)
    return np.asarray(estimate[:, np.newaxis] + np.hstack(list(roots @ _CIRCLE)))


def span(values: Floats) -> tuple[Floats, Floats]:
    """Return the range of a positive quantity over an ellipse (last axis); open if unknown."""
    lower, upper = values.min(axis=-1), values.max(axis=-1)
    return np.where(np.isnan(lower), 0, lower), np.where(np.isnan(upper), np.inf, upper)


def length_of(rate: Floats | float) -> Floats:
    """Turn decay rates into length constants, which are infinite without decay."""
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.abs(np.maximum(rate, 0.0)))


def length_constant(
    rate: float, rates: Floats, level: float, groups: Groups
) -> dict[str, xr.DataArray]:
    """Label the length constant and its interval, and warn if the data leave it open."""
    lower, upper = span(length_of(rates))
    if np.isinf(upper):
        reason = (
            "the data allow no decay at all, so its interval is open above "
            f"{format_number(float(lower))} µm. Check that each position belongs to its cell; "
            f"if so, sample a wider range of distances, or more {groups.unit}s."
        )
        if np.isnan(rates).any():
            reason = (
                f"the fit rests on a single {groups.unit}, so its interval is open. Record more "
                f"{groups.unit}s."
            )
        elif np.isinf(lower):
            reason = (
                "connections become more frequent with distance, not less. Check the positions "
                "and the geometry."
            )
        warn(f"The length constant is not determined: {reason}")
    estimate = quantity(length_of(rate), "length constant", "µm")
    return {
        **with_interval(
            "length_constant_um", estimate, (lower, upper), level=level, method=groups.method
        ),
        "length_constant_determined": quantity(np.isfinite(upper), "interval is closed"),
    }
