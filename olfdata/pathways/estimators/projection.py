"""Counting shared partners in the imaged slab, and projecting them to three dimensions."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from olfdata.core.checks import check_positive, check_range
from olfdata.core.intervals import percentile_interval, quantity, with_interval
from olfdata.core.labels import integers_if_exact
from olfdata.core.results import recorded
from olfdata.pathways.estimators import means, sampling
from olfdata.pathways.estimators.extrapolation import extrapolate
from olfdata.pathways.estimators.firing import Firing
from olfdata.pathways.estimators.planes import imaged_slices
from olfdata.pathways.estimators.verdicts import judge_pairs, pair_result
from olfdata.pathways.inputs import (
    AXES,
    CELLS,
    FROM_RECORDING,
    MEANS,
    PAIR,
    as_field,
    as_layer,
    as_slab,
    check_yield,
)
from olfdata.pathways.models.geometry import distances
from olfdata.tables.groups import check_flat
from olfdata.tables.schemas import TableLike, as_frame

_ONE_PLANE_UM = 20.0


@recorded
def overlap(
    cells: TableLike,
    partners: TableLike,
    *,
    field_um: Sequence[float],
    radius_um: float = 250.0,
    thickness_um: float = _ONE_PLANE_UM,
    layer_um: Sequence[float] | None = None,
    roi_yield: float = 1.0,
    p: float | None = None,
    p0: float | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Measure how much interneurons' partner groups overlap, and whether they would interfere.

    Parameters
    ----------
    cells
        Every imaged cell: `cell`, `x_um`, `y_um` from a corner of the field, and `cell_type`
        ("interneuron" or "pyramidal"). With several planes, `z_um` is the depth of each cell's
        plane. `partner_tables` adds each interneuron's `missed_partners`, which the intervals
        allow for, and its firing probabilities.
    partners
        One row for each partnership: `interneuron`, `cell`.
    field_um
        The width and height of the field.
    radius_um
        A pathway is an interneuron's partners within this distance.
    thickness_um
        The thickness of the imaged slab, or of each plane.
    layer_um
        The lower and upper border of the layer that pathways keep to, with the imaged plane at 0.
        With several planes, they are measured as `z_um` is.
    roi_yield
        The share of the pyramidal cells in the slab that `cells` lists.
    p, p0
        The probability that a cell fires on its pathway's signal, and otherwise. If neither is
        given and `cells` holds measured ones, those are used. Otherwise they are 0.5 and 0.4.
    level
        The confidence level of the intervals.

    Returns
    -------
    xarray.Dataset
        Along (pathway, other), in the order of `cells`: the shared partners `observed` and
        `projected`, with each pathway's size on the diagonal; `discriminant` and `threshold`,
        for reading out `pathway`; and `capped`. Along (epsilon, pathway, other): `verdict`
        ("pass", "fail" or "unknown") and whether it is `settled` by the intervals.
        `neighbourhood` (pathway) is N_n. The scalars are `mean_discriminant`, `mean_size` and
        `mean_neighbourhood`; `p`, `p0` and `firing_measured`; `trend_p_value`, which tests that
        partners are as common far from the interneuron as near it; and `decay_um`, the distance
        over which they thin out by e, which is infinite where they do not clearly do so.
    """
    check_positive(radius_um=radius_um)
    check_range("thickness_um", thickness_um, 0, 2 * radius_um, closed=False)
    check_yield(roi_yield)
    field, layer = as_field(field_um), as_layer(layer_um)
    cells = as_frame(cells, "cells")
    if thickness_um <= _ONE_PLANE_UM:  # a thicker slab may be meant to hold all the planes
        check_flat(cells, CELLS, "sizes and D too high")
    slab, slices = imaged_slices(as_slab(cells, partners, field), thickness_um, layer, radius_um)
    firing = Firing.chosen(p, p0, slab.firing)
    imaged = slices.volumes(slab.centres, radius_um, field)
    unknown_depth = thickness_um * (len(slices.depths) == 1)
    counts = extrapolate(slab, imaged * roi_yield, radius_um, layer, firing, unknown_depth)
    near, member, possible, even, scale, sample, decay, trend_p_value, falls = counts
    observed, apart = counts.observed, distances(slab.centres, slab.centres)
    variables = judge_pairs(slab.interneurons, observed * scale, sample, firing, level)

    nearby, own = near.sum(axis=1), np.diag(even)[np.newaxis]
    neighbourhood = quantity(nearby * own[0], "neighbourhood N_n", "cells", "pathway")
    lower, upper = sampling.count_interval(nearby, own, level)
    bounds = np.minimum(lower, neighbourhood.values), upper
    lengths = decay.lengths * radius_um
    length = quantity(np.median(lengths) if falls else np.inf, "decay length of partnership", "µm")
    shortest, longest = percentile_interval(lengths, level)
    area = imaged / slices.thicknesses.sum()
    variables |= {
        "observed": quantity(observed, "observed shared partners", "cells", PAIR),
        **with_interval(
            "neighbourhood", neighbourhood, bounds, level=level, method=sampling.METHOD
        ),
        "area_um2": quantity(area, "area common to both discs and the field", "µm²", PAIR),
        "distance_um": quantity(apart, "distance between the interneurons", "µm", PAIR),
        "trend_p_value": quantity(trend_p_value, "p-value of a distance trend"),
        **with_interval(
            "decay_um",
            length,
            (shortest, np.maximum(longest, length.values)),
            level=level,
            method="posterior of an exponential or a Gaussian",
        ),
        "partner": quantity(slab.partner, "is a partner", dims=("pathway", "cell")),
        "missed_partners": quantity(slab.missed, FROM_RECORDING["missed_partners"], dims="pathway"),
    }
    known, own_scales = (
        np.isfinite(variables["discriminant"].values),
        sample.scales.diagonal(0, 1, 2),
    )
    averages = (
        means.mean_discriminant(member, sample, scale, known, firing, level),
        means.mean_count(member, possible, np.diag(scale), own_scales, level),
        means.mean_count(near, near.astype(float), own[0], own, level),
    )
    for (name, words), (mean, span) in zip(MEANS.items(), averages, strict=True):
        estimate = quantity(mean, *words)
        variables |= with_interval(name, estimate, span, level=level, method="second-order delta")
    coords: dict[str, object] = {"cell": integers_if_exact(slab.pyramidal)}
    for k, axis in enumerate(AXES[: 2 + (len(slices.depths) > 1)]):
        coords[axis] = ("cell", slab.positions[:, k])
        coords[f"centre_{axis}"] = ("pathway", slab.centres[:, k])
    return pair_result(slab.interneurons, variables, **coords)
