"""D from a matrix of overlaps that is already projected."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats, Strings
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import quantity
from olfdata.core.kinds import source_of
from olfdata.core.labels import as_labels
from olfdata.core.patterns import nan_mean
from olfdata.core.results import recorded
from olfdata.pathways.estimators.firing import Firing
from olfdata.pathways.estimators.sampling import Counts, Sample
from olfdata.pathways.estimators.verdicts import judge_pairs, pair_result
from olfdata.pathways.inputs import MEANS, PAIR
from olfdata.pathways.models.theory import check_firing
from olfdata.tables.columns import column_key
from olfdata.tables.schemas import as_frame, column_values

MatrixLike: TypeAlias = "xr.Dataset | pd.DataFrame | ArrayLike"
_NEIGHBOURHOOD_KEYS = ("n_n", "nn", "neighbourhood", "neighborhood")
_LAYOUT = (
    "A column of names or of N_n needs a row of headings, and an unused triangle is left empty."
)


class _Matrix(NamedTuple):
    source: str
    names: Strings
    values: Floats
    neighbourhood: Floats


@recorded
def from_projected(
    projected: MatrixLike,
    observed: "MatrixLike | None" = None,
    *,
    p: float = 0.5,
    p0: float = 0.4,
    level: float = 0.95,
) -> xr.Dataset:
    """Judge pairs of pathways from overlaps that are already projected to three dimensions.

    Parameters
    ----------
    projected
        A symmetric matrix of shared cells, with each pathway's size on the diagonal; one
        triangle is enough. A table may have a first column of names, and a column `N_n`.
    observed
        The cells counted in the slab, laid out alike. Without them D has no interval.
    p, p0
        The probability that a cell fires on its pathway's signal, and otherwise.
    level
        The confidence level of the intervals.

    Returns
    -------
    xarray.Dataset
        The variables of `overlap` that need no positions.
    """
    check_firing(p, p0)
    matrix = _as_matrix(projected, "projected")
    if (sizes := set(np.diag(matrix.values))) in ({1}, {100}):
        warn(
            f"Every pathway of {matrix.source} has the size {sizes.pop():g}. If its entries are "
            "shares, D is too low, since it grows with the numbers of cells: give those."
        )
    sample = None if observed is None else _sample(_as_matrix(observed, "observed"), matrix)
    result = judge_pairs(matrix.names, matrix.values, sample, Firing(p, p0), level)
    counts = (
        np.full(matrix.values.shape, np.nan)
        if sample is None
        else sample.accounts[0].shared.astype(int)
    )
    result["observed"] = quantity(counts, "observed shared partners", "cells", PAIR)
    result["neighbourhood"] = quantity(
        matrix.neighbourhood, "neighbourhood N_n", "cells", "pathway"
    )
    averaged = (result["discriminant"].values, np.diag(matrix.values), matrix.neighbourhood)
    for (name, words), values in zip(MEANS.items(), averaged, strict=True):
        result[name] = quantity(nan_mean(values, axis=None), *words)
    return pair_result(matrix.names, result)


def _sample(observed: _Matrix, projected: _Matrix) -> Sample:
    counts = observed.values
    # Mere numbering, from 0 or from 1, says nothing about which pathway is which.
    numbered = any(
        np.array_equal(observed.names, as_labels(np.arange(len(counts)) + k)) for k in (0, 1)
    )
    reordered = set(observed.names) == set(projected.names) or not numbered
    if counts.shape != projected.values.shape or (
        reordered and (observed.names != projected.names).any()
    ):
        raise InputError(
            f"{observed.source} and {projected.source} must list the same pathways in one order."
        )
    if np.any(counts != np.round(counts)) or np.any(counts > np.diag(counts)):
        raise InputError(
            f"{observed.source} must hold counted cells: whole numbers, none missing, and none "
            "above the diagonal entry of its row or column."
        )
    if np.any(np.diag(counts) > np.diag(projected.values)):
        raise InputError(
            f"{observed.source} counts more cells than {projected.source} projects. Are the two "
            "swapped?"
        )
    scale = projected.values / np.where(counts > 0, counts, np.nan)
    return Sample([Counts.of(counts.astype(np.int64))], scale[np.newaxis])


def _as_matrix(data: MatrixLike, name: str) -> _Matrix:
    source = source_of(data, f"the {name} matrix")
    if isinstance(data, xr.Dataset) and data.attrs.get("kind") == "connectivity":
        data = data["weight"]
    if isinstance(data, pd.DataFrame) and set(data.index) == set(data.columns):
        data = xr.DataArray(data[data.index])
    if isinstance(data, xr.Dataset | pd.DataFrame):
        matrix = _from_table(as_frame(data, name))
    else:
        values = np.atleast_2d(np.asarray(data, dtype=float))
        labels = data.coords.get(data.dims[0]) if isinstance(data, xr.DataArray) else None
        names = as_labels(np.arange(1, len(values) + 1) if labels is None else labels.values)
        matrix = _Matrix(source, names, values, np.full(len(values), np.nan))
    return matrix._replace(values=_symmetric(matrix))


def _from_table(frame: pd.DataFrame) -> _Matrix:
    extra = [c for c in frame.columns if column_key(c) in _NEIGHBOURHOOD_KEYS][:1]
    columns = [c for c in frame.columns if c not in extra]
    if len(frame) == len(columns) + 1 and frame[columns].iloc[0].nunique() == len(columns):
        # Numbered headings above whole numbers look like a row of data.
        frame = frame[1:].rename(columns=dict(zip(columns, frame[columns].iloc[0], strict=True)))
        columns = [c for c in frame.columns if c not in extra]
    names = as_labels(columns)
    if len(columns) == len(frame) + 1:
        names, columns = column_values(frame, columns[0], "label"), columns[1:]
        by_name = dict(zip(as_labels(columns), columns, strict=True))
        if by_name.keys() == set(names):
            columns = [by_name[name] for name in names]
    _check_square(frame.attrs["source"], (len(frame), len(columns)), names)
    neighbourhood = _numbers(frame, extra)[:, 0] if extra else np.full(len(frame), np.nan)
    return _Matrix(frame.attrs["source"], names, _numbers(frame, columns), neighbourhood)


def _numbers(frame: pd.DataFrame, columns: list[object]) -> Floats:
    return np.array([column_values(frame, column, "measurement") for column in columns]).T


def _check_square(source: str, shape: tuple[int, ...], names: Strings) -> None:
    if shape != (shape[0],) * 2 or shape[0] < 2 or len(set(names)) < shape[0]:
        raise InputError(
            f"{source} holds {' × '.join(map(str, shape))} entries. It needs one row and one "
            "column for each of at least two differently named pathways, with their sizes on the "
            f"diagonal. {_LAYOUT}"
        )


def _symmetric(matrix: _Matrix) -> Floats:
    values, names, source = matrix.values, matrix.names, matrix.source
    _check_square(source, values.shape, names)
    values = np.where(np.isnan(values), values.T, values)
    faults = {
        "must be a number of cells, zero or more": (values < 0) | np.isinf(values),
        "is the pathway's size, and must be given": np.diag(np.isnan(np.diag(values))),
        "differs from its mirror image, though two pathways share one set of cells": ~np.isclose(
            values, values.T, rtol=1e-6, equal_nan=True
        ),
    }
    for fault, where in faults.items():
        for i, j in np.argwhere(where):
            raise InputError(
                f"{source}: the entry in row '{names[i]}', column '{names[j]}' "
                f"({values[i, j]:g}) {fault}. Correct it. {_LAYOUT}"
            )
    return values
