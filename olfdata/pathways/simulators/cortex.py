"""A block of cortex with partner groups, and a thin slab imaged through it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import join_quantities, quantity
from olfdata.core.kernels import kernel
from olfdata.core.patterns import nan_mean
from olfdata.core.results import Simulation, recorded
from olfdata.pathways.inputs import MEANS, PAIR, as_field, as_layer, check_yield
from olfdata.pathways.models.theory import check_firing
from olfdata.tables.schemas import make_table

_MOST_DRAWS = 2e8


class Tissue(NamedTuple):
    """The checked options of `simulate_cortex` that describe the tissue. Lengths are in µm."""

    radius: float
    density_per_mm3: float
    membership: float
    sharing: float
    falloff: float
    layer: tuple[float, float]
    roi_yield: float


class Block(NamedTuple):
    """The imaged cells' positions and partnerships (cell, pathway), and counts of all cells."""

    imaged: Floats
    partner: Bools
    shared: Ints
    nearby: Ints


@recorded
def simulate_cortex(
    *,
    interneurons: int = 5,
    positions_um: ArrayLike | None = None,
    field_um: Sequence[float] = (350.0, 350.0),
    thickness_um: float = 20.0,
    radius_um: float = 250.0,
    density_per_mm3: float = 54_000.0,
    membership: float = 0.5,
    sharing: float = 0.0,
    falloff_um: float | None = None,
    layer_um: Sequence[float] | None = None,
    roi_yield: float = 1.0,
    planes_um: Sequence[float] | None = None,
    p: float = 0.5,
    p0: float = 0.4,
    seed: int | None = None,
) -> Simulation:
    """Scatter pyramidal cells in three dimensions, draw partners, and image a slab of them.

    The defaults give counts like those in Table 1 of Smyrnakis et al.

    Parameters
    ----------
    interneurons
        How many to place at random in the slab.
    positions_um
        Their (x, y) positions, in place of random ones.
    field_um, thickness_um
        The slab's width and height, and its thickness.
    radius_um
        Partners lie within this distance of their interneuron.
    density_per_mm3
        The density of pyramidal cells.
    membership
        The probability that a cell within reach is a partner.
    sharing
        The correlation between a cell's memberships of two pathways, from 0 to 1.
    falloff_um
        If given, membership falls with distance as a Gaussian of this standard deviation.
    layer_um
        The lower and upper border of the layer that holds the cells, with the slab at 0.
    roi_yield
        The chance that a pyramidal cell in the slab is listed.
    planes_um
        The depths of several slabs, in place of one at 0. Interneurons take them in turn, and the
        table of cells gets `z_um`.
    p, p0
        The firing probabilities for the true D.
    seed
        Drawn and recorded if not given.

    Returns
    -------
    Simulation
        The tables `cells` and `partners`. The truth holds `projected`, `neighbourhood`,
        `discriminant` and their means, from counts of every cell in the block.
    """
    check_firing(p, p0)
    check_positive(thickness_um=thickness_um, radius_um=radius_um, density_per_mm3=density_per_mm3)
    check_positive(falloff_um=1 if falloff_um is None else falloff_um)
    check_range("membership", membership, 0, 1)
    check_range("sharing", sharing, 0, 1)
    check_yield(roi_yield)
    rng, field, layer = np.random.default_rng(seed), as_field(field_um), as_layer(layer_um)
    planes = np.atleast_1d(np.asarray(0 if planes_um is None else planes_um, dtype=float))
    check_range("planes_um", planes, *layer)
    centres = _place_interneurons(rng, interneurons, positions_um, field, thickness_um)
    centres[:, 2] += np.resize(planes, len(centres))
    falloff = falloff_um or np.inf
    tissue = Tissue(radius_um, density_per_mm3, membership, sharing, falloff, layer, roi_yield)
    block = draw_block(rng, tissue, centres, field, thickness_um, planes)
    tables = _tables(centres, block.imaged, block.partner, planes)
    return Simulation(tables, true_pathways(block.shared, block.nearby, p, p0))


def draw_block(
    rng: np.random.Generator,
    tissue: Tissue,
    centres: Floats,
    field: Floats,
    thickness: float,
    planes: Floats,
) -> Block:
    """Fill the space around some interneurons with cells, wire them, and image some planes."""
    low = np.minimum(centres.min(axis=0) - tissue.radius, [0, 0, planes.min() - thickness / 2])
    high = np.maximum(centres.max(axis=0) + tissue.radius, [*field, planes.max() + thickness / 2])
    low[2], high[2] = np.clip([low[2], high[2]], *tissue.layer)
    expected = tissue.density_per_mm3 * 1e-9 * np.prod(high - low)
    if expected * len(centres) > _MOST_DRAWS:
        raise InputError(
            f"{expected:,.0f} cells around {len(centres)} interneurons are too many to simulate. "
            "Lower `field_um=`, `density_per_mm3=` or `interneurons=`."
        )
    cells = low + (high - low) * rng.random((rng.poisson(expected), 3))
    draws = rng.random((len(cells), len(centres)))
    if tissue.sharing:
        common = rng.random(draws.shape) < np.sqrt(tissue.sharing)
        draws = np.where(common, rng.random((len(cells), 1)), draws)
    partner, shared, nearby = _wire(
        cells, centres, draws, float(tissue.radius), float(tissue.membership), float(tissue.falloff)
    )
    imaged = np.flatnonzero((np.abs(cells[:, 2:] - planes) <= thickness / 2).any(axis=1))
    imaged = imaged[((cells[imaged, :2] >= 0) & (cells[imaged, :2] <= field)).all(axis=1)]
    imaged = imaged[rng.random(len(imaged)) < tissue.roi_yield]
    return Block(cells[imaged], partner[imaged], shared, nearby)


def _place_interneurons(
    rng: np.random.Generator,
    count: int,
    positions_um: ArrayLike | None,
    field: Floats,
    thickness_um: float,
) -> Floats:
    if positions_um is None:
        check_count("interneurons", count, 2)
        positions_um = rng.random((count, 2)) * field
    check_range("positions_um", positions_um)
    positions = np.asarray(positions_um, dtype=float)
    if positions.shape[1:] != (2,) or len(positions) < 2:
        raise InputError("`positions_um=` takes an (x, y) pair for each of two or more cells.")
    return np.column_stack([positions, (rng.random(len(positions)) - 0.5) * thickness_um])


@kernel
def _wire(
    cells: Floats, centres: Floats, draws: Floats, radius: float, membership: float, falloff: float
) -> tuple[Bools, Ints, Ints]:
    """Return who is whose partner, the partners that each pair shares, and the cells in reach."""
    count = len(centres)
    partner = np.zeros((len(cells), count), np.bool_)
    shared, nearby = np.zeros((count, count), np.int64), np.zeros(count, np.int64)
    for cell in range(len(cells)):
        for i in range(count):
            squared = 0.0
            for axis in range(3):
                squared += (cells[cell, axis] - centres[i, axis]) ** 2
            if squared > radius * radius:
                continue
            nearby[i] += 1
            if draws[cell, i] < membership * np.exp(-squared / (2 * falloff * falloff)):
                partner[cell, i] = True
                for j in range(i + 1):
                    shared[i, j] += partner[cell, j]
                    shared[j, i] = shared[i, j]
    return partner, shared, nearby


def _tables(
    centres: Floats, cells: Floats, partner: Bools, planes: Floats
) -> dict[str, xr.Dataset]:
    count, positions = len(centres), np.vstack([centres, cells])
    interneuron, cell = np.nonzero(partner.T)
    columns = {
        "cell": np.arange(len(positions)),
        "x_um": positions[:, 0],
        "y_um": positions[:, 1],
        "cell_type": np.repeat(["interneuron", "pyramidal"], [count, len(cells)]),
    }
    if len(planes) > 1:
        columns["z_um"] = planes[np.abs(positions[:, 2:] - planes).argmin(axis=1)]
    return {
        "cells": make_table(columns),
        "partners": make_table({"interneuron": interneuron, "cell": cell + count}),
    }


def true_discriminants(shared: Ints, p: float, p0: float) -> Floats:
    """Return D (pathway, other) from the partners shared in the whole block."""
    # The firing of pathway i on signal j, summed over its cells; j = i is its own signal.
    groups = ((shared, p), (np.diag(shared)[:, np.newaxis] - shared, p0))
    mean = np.sum([count * chance for count, chance in groups], axis=0)
    sd = np.sqrt(np.sum([count * chance * (1 - chance) for count, chance in groups], axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        separation = ((np.diag(mean) - mean.T) / (np.diag(sd) + sd.T)).T
    np.fill_diagonal(separation, np.nan)
    return np.asarray(separation)


def true_pathways(shared: Ints, nearby: Ints, p: float, p0: float) -> xr.Dataset:
    """Return the truth of a block, from its shared partners and the cells within reach."""
    separation = true_discriminants(shared, p, p0)
    averaged = (separation, np.diag(shared), nearby)
    names = np.arange(len(shared))
    variables = {
        "projected": quantity(shared, "shared partners", "cells", PAIR),
        "neighbourhood": quantity(nearby, "neighbourhood N_n", "cells", "pathway"),
        "discriminant": quantity(separation, "discriminant D", dims=PAIR),
    }
    for (name, words), values in zip(MEANS.items(), averaged, strict=True):
        variables[name] = quantity(nan_mean(values, axis=None), *words)
    return join_quantities(variables, {"pathway": names, "other": names})
