"""Influence: the signed mean response against distance, and where it changes sign."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_choice, check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import assemble, quantity, with_interval, z_score
from olfdata.core.results import recorded
from olfdata.followers.estimators.curves import bin_edges
from olfdata.followers.estimators.pairs import fit_pairs
from olfdata.followers.estimators.uncertainty import (
    LEAST_WIDTH,
    Groups,
    groups_of_rows,
    student_quantile,
)
from olfdata.followers.pair_tables import beyond, labels_in, with_distances
from olfdata.tables.schemas import Schema, TableLike, as_frame, as_table

RESPONSES = Schema(
    "pairs",
    {"distance_um": "measurement", "response": "measurement"},
    {"trigger": "label", "animal": "label", "n_targets": "number", "control": "measurement"},
)
DISTANCES = ("pairwise", "nearest")
_LEAST_ROWS, _CURVE_POINTS = 20, 400
# The spline has a knot at every third edge of the default bins, or at each if it would miss a bin's
# interval at this level.
_DEGREE, _BINS_PER_PIECE, _MISFIT_LEVEL = 2, 3, 0.999
# A response counts if it tops this share of the controls.
RESPONDER_QUANTILE = 0.975
_NEAR_REST = 0.1


class Shams(NamedTuple):
    """The sham trials (trial, cell) whose mean was subtracted, and the cell of each row."""

    responses: Floats
    cells: Ints


class _Band(NamedTuple):
    """Fitted values, their standard errors, and the half-widths of their intervals."""

    values: Floats
    errors: Floats
    margins: Floats

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.values - self.margins, self.values + self.margins


@recorded
def influence(
    pairs: TableLike,
    *,
    distance: str | None = None,
    bins_um: Sequence[float] | None = None,
    unit: str | None = None,
    exclude_um: float = 0.0,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Average signed responses against their distance from the stimulated cells.

    Parameters
    ----------
    pairs
        One row for each cell and stimulus: `distance_um`, `response` in any unit, and optionally
        `trigger` (the stimulated cell or ensemble), `animal`, and the stimulus's `n_targets`.
        With `control`, the same cell's response without stimulation, responders are fitted too.
    distance
        What the distances are: "pairwise", or to the "nearest" of several targets. By default
        this follows from `n_targets`, and without that column the result says that it is unknown.
    bins_um
        The edges of the bins; by default they follow the data. The change of sign ignores them.
    unit
        The column that names the independent units, such as fields of view.
    exclude_um
        Leave out the cells that are nearer than this.
    level
        Confidence level of the intervals. Their units are `unit`, animals, triggers or rows.
    seed
        Seeds the goodness-of-fit test of the responders' profile.

    Returns
    -------
    xarray.Dataset
        `influence` (distance) with its interval, a smooth `curve_influence`, and
        `zero_crossing_um`, which is NaN unless the data show both signs. The attribute
        `distance_kind` is "pairwise", "nearest" or "unknown". With `control`, also what
        `fit_pairs` gives for the responders: those above 97.5% of the controls of their `unit`, or
        else of their animal. False ones make a floor, so one is always fitted.
    """
    frame = as_frame(pairs, "pairs")
    table = as_table(frame, RESPONSES)
    if unit is not None:
        table["unit"] = labels_in(frame, unit, "unit")
    missing = table["response"].isna()
    table = beyond(with_distances(table[~missing]), exclude_um)
    _check_baseline(table)
    result = influence_of(table, distance=distance, bins_um=bins_um, unit=unit, level=level)
    if "control" in table:
        responders = table.assign(connected=table["response"] > _bars(table))
        own_unit = None if unit is None else "unit"
        fitted = fit_pairs(responders, unit=own_unit, floor="fit", level=level, seed=seed)
        result = result.assign(fitted.data_vars)
    return result.assign(n_missing=quantity(missing.sum(), "rows without a response"))


def _check_baseline(table: pd.DataFrame) -> None:
    far = table["response"][table["distance_um"] > table["distance_um"].median()]
    rests = [rest for rest in (1, 100) if abs(far.median() / rest - 1) < _NEAR_REST]
    if rests and (far > 0).mean() > 1 - _NEAR_REST:
        warn(
            f"The distant responses of {table.attrs['source']} lie around {rests[0]}, as ratios to "
            "a baseline do. If they are, all seem to be activation, and a change of sign is "
            f"missed: subtract {rests[0]}."
        )


def _bars(table: pd.DataFrame) -> Floats:
    """Return the response that each row must top, from the controls of its unit or animal."""
    if table["control"].nunique() <= 2:
        raise InputError(
            f"The column 'control' of {table.attrs['source']} must hold responses without "
            "stimulation. If it marks control trials, leave those rows out, and the column too."
        )
    groups = table.get("unit", table.get("animal", np.zeros(len(table))))
    controls = table["control"].groupby(groups)
    if (fewest := controls.count().min()) < 1 / (1 - RESPONDER_QUANTILE):
        raise InputError(
            f"{table.attrs['source']} has as few as {fewest} values of 'control' in a unit or "
            "animal, and calling responders takes 40. Choose a larger `unit=`, such as the session."
        )
    return np.asarray(controls.transform("quantile", RESPONDER_QUANTILE))


def influence_of(
    table: pd.DataFrame,
    *,
    distance: str | None = None,
    bins_um: Sequence[float] | None = None,
    unit: str | None = None,
    level: float,
    shams: Shams | None = None,
) -> xr.Dataset:
    """Estimate the influence from a checked table without gaps."""
    distances, responses = table["distance_um"].to_numpy(), table["response"].to_numpy()
    ordered = np.sort(distances)
    if len(table) < _LEAST_ROWS or len(values := np.unique(ordered)) <= _DEGREE:
        raise InputError(
            f"{table.attrs['source']} has {len(table)} responses, and a curve needs at least "
            f"{_LEAST_ROWS} at three different distances."
        )
    kind, groups = _distance_kind(table, distance), groups_of_rows(table, "response", unit)
    # Influence changes fastest near the targets, where cells are fewest.
    count = int(np.clip(len(table) ** (1 / 3), 2 * _BINS_PER_PIECE, 7 * _BINS_PER_PIECE))
    edges = bin_edges(ordered, count, 4 / max(float(np.median(ordered)), 1.0))
    for per_piece in (_BINS_PER_PIECE, 1):
        pieces = int(np.clip(round((len(edges) - 1) / per_piece), 1, len(values) - _DEGREE))
        knots = edges[np.round(np.linspace(0, len(edges) - 1, pieces + 1)).astype(int)]
        grid = np.interp(np.linspace(0, pieces, _CURVE_POINTS), np.arange(pieces + 1), knots)
        design, wanted = _splines(distances, knots), _splines(grid, knots)
        curve = _regress(design, wanted, responses, groups, shams, level)
        residuals = responses - np.interp(distances, grid, curve.values)
        misfit = _regress(_members(distances, edges), None, residuals, groups, None, _MISFIT_LEVEL)
        if np.all(np.abs(misfit.values) <= misfit.margins):
            break
    if bins_um is not None:
        check_range("bins_um", bins_um, 0)
        edges = np.unique(bins_um).astype(float)
    counts = np.histogram(ordered, edges)[0] if len(edges) > 1 else np.zeros(1)
    if not counts.all():
        raise InputError(
            "`bins_um=` takes edges with data between each two of them. The distances run from "
            f"{ordered[0]:.3g} to {ordered[-1]:.3g} µm."
        )
    members = _members(distances, edges)
    binned = _regress(members, None, responses, groups, shams, level)
    crossing, near_sign, *bounds = _crossing(grid, curve, pieces + _DEGREE, level)
    variables = {
        "near_sign": quantity(near_sign, "sign of the influence on the nearest cells"),
        "distance_edges_um": quantity(edges, "distance", "µm", "distance_edge"),
        "distance_count": quantity(counts, "responses", dims="distance"),
        "influence_distance_um": quantity(grid, "distance", "µm", "influence_curve"),
        "n_responses": quantity(len(table), "responses used"),
    }
    if "trigger" in table:
        variables["n_triggers"] = quantity(table["trigger"].nunique(), "cells or ensembles driven")
    for name, estimate, limits in (
        ("influence", quantity(binned.values, "mean response", dims="distance"), binned.bounds),
        (
            "curve_influence",
            quantity(curve.values, "mean response", "", "influence_curve"),
            curve.bounds,
        ),
        ("zero_crossing_um", quantity(crossing, "distance of the change of sign", "µm"), bounds),
    ):
        variables |= with_interval(
            name, estimate, (limits[0], limits[1]), level=level, method=groups.method
        )
    middles = quantity(distances @ members / counts, "mean distance", "µm", "distance")
    return assemble(variables, {"distance": middles.variable}, {"distance_kind": kind})


def _distance_kind(table: pd.DataFrame, stated: str | None) -> str:
    counted = "unknown"
    if "n_targets" in table:
        counted = "nearest" if table["n_targets"].max() > 1 else "pairwise"
    if stated is None:
        return counted
    check_choice("distance", stated, DISTANCES)
    if (stated, counted) == ("pairwise", "nearest"):
        warn(
            "The distances are called pairwise, but some stimuli had several targets. Each "
            "response then includes the other targets' influence, and overstates that of one."
        )
    return stated


def _members(distances: Floats, edges: Floats) -> Floats:
    index = np.searchsorted(edges, distances, side="right") - 1 - (distances == edges[-1])
    return np.asarray(np.equal.outer(index, np.arange(len(edges) - 1)), dtype=float)


def _splines(distances: Floats, knots: Floats) -> Floats:
    """Return a spline basis (distance, column), in a distance that is compressed far out."""
    from scipy.interpolate import BSpline

    scale = knots[1]
    padded = np.pad(np.log(knots + scale), _DEGREE, mode="edge")
    compressed = np.clip(np.log(distances + scale), padded[0], padded[-1])
    return np.asarray(BSpline.design_matrix(compressed, padded, _DEGREE).toarray())


def _regress(
    design: Floats,
    wanted: Floats | None,
    responses: Floats,
    groups: Groups,
    shams: Shams | None,
    level: float,
) -> _Band:
    """Fit by least squares, and evaluate the fit at the rows of `wanted`, or else each column.

    The jackknife over groups is exact. statsmodels would refit for each group, and has neither
    the degrees of freedom of unequal groups nor the shams' share of the error.
    """
    wanted = np.eye(design.shape[1]) if wanted is None else wanted
    order = np.argsort(groups.index, kind="stable")
    rows = np.split(order, np.searchsorted(groups.index[order], np.arange(1, groups.count)))
    products = np.array([design[own].T @ design[own] for own in rows])
    sums = np.array([responses[own] @ design[own] for own in rows])
    inverse = np.linalg.pinv(products.sum(axis=0), hermitian=True)
    coefficients, weights = inverse @ sums.sum(axis=0), wanted @ inverse
    weighted = design * (responses - design @ coefficients)[:, np.newaxis]
    variances = np.sum(weights @ (weighted.T @ weighted) * weights, axis=1)
    margins = z_score(level) * np.sqrt(variances)
    if groups.count > 1:
        others = np.linalg.pinv(products.sum(axis=0) - products, hermitian=True)
        left_out = np.einsum("gij,gj->gi", others, sums.sum(axis=0) - sums) @ wanted.T
        jackknife = np.var(left_out, axis=0) * (groups.count - 1)
        shares = np.sum(weights @ products * weights, axis=2)
        student = student_quantile(shares, level) * np.sqrt(jackknife)
        margins = np.maximum(student, LEAST_WIDTH * margins)
        margins[shares.max(axis=0) > 0.999 * shares.sum(axis=0)] = np.inf  # one group's word
        variances = np.maximum(jackknife, variances)
    if shams is not None:
        # All stimuli share the shams' noise, so that no comparison between stimuli can show it.
        by_cell = np.zeros((shams.responses.shape[1], design.shape[1]))
        np.add.at(by_cell, shams.cells, design)
        trials = np.nan_to_num(shams.responses) @ by_cell @ weights.T
        shared = np.var(trials, axis=0, ddof=1) / len(trials)
        student = student_quantile(np.ones(len(trials)), level) * np.sqrt(shared)
        variances, margins = variances + shared, np.hypot(margins, student)
    return _Band(wanted @ coefficients, np.sqrt(variances), margins)


def _crossing(grid: Floats, curve: _Band, freedom: int, level: float) -> tuple[float, ...]:
    """Return the first change of sign, the sign before it, and the change's two bounds.

    A sign counts where it is clear even though the whole curve was searched for it. The interval
    holds the distances around the change at which the curve's own interval includes zero.
    """
    clear = np.abs(curve.values) > z_score(1 - (1 - level) / freedom) * curve.errors
    # The nearest cells are asked first, and so need no allowance for a search.
    nearest = np.arange(len(grid)) < len(grid) / (freedom - _DEGREE) / 2
    clear |= nearest & (np.abs(curve.values) > z_score(level) * curve.errors)
    if not clear.any():
        return np.nan, 0.0, np.nan, np.nan
    start = int(np.argmax(clear))
    sign = float(np.sign(curve.values[start]))
    values, places = sign * curve.values, np.arange(len(grid))
    before, after = values > curve.margins, values < -curve.margins
    opposite = np.flatnonzero(clear & (values < 0))
    end = opposite[0] if len(opposite) else len(grid)
    changes = np.flatnonzero((values <= 0) & (places > start) & (places <= end))
    last_before = np.flatnonzero(before & (places < (changes[0] if len(changes) else end)))
    lower = float(grid[last_before[-1]]) if len(last_before) else 0.0
    if not len(opposite):
        # Unless the nearest cells show this sign too, it may have changed before them.
        return np.nan, sign, lower if before[nearest].any() else 0.0, np.inf
    # Where the curve wavers about zero, the change is placed amid its passages.
    passages = [i for i in range(changes[0], end + 1) if values[i - 1] * values[i] <= 0]
    middle = passages[len(passages) // 2]
    share = values[middle - 1] / (values[middle - 1] - values[middle])
    first_after = np.flatnonzero(after & (places >= passages[-1]))
    upper = float(grid[first_after[0]]) if len(first_after) else np.inf
    return float(grid[middle - 1] + share * (grid[middle] - grid[middle - 1])), sign, lower, upper
