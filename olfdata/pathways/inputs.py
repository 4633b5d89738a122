"""Checking the tables of cells and partners against each other and against the field."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from olfdata.core.arrays import Bools, Floats, Strings
from olfdata.core.checks import check_positive, check_range
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.tables.groups import unjoined_groups, unread_columns
from olfdata.tables.schemas import Schema, TableLike, as_frame, as_table, place
from olfdata.tables.verdicts import verdicts_of

AXES = ("x_um", "y_um", "z_um")
# What a recording tells of each interneuron. The table of cells carries it to the projection.
FROM_RECORDING = {
    "missed_partners": "partners missed, at most",
    "firing_p": "firing probability of partners at the interneuron's bursts",
    "firing_p0": "firing probability of partners otherwise",
    "firing_se": "standard error of the firing probability at bursts",
}
CELLS = Schema(
    "cells",
    {"cell": "label", "x_um": "number", "y_um": "number", "cell_type": "label"},
    dict.fromkeys(["z_um", *FROM_RECORDING], "measurement"),
)
PARTNERS = Schema("partners", {"interneuron": "label", "cell": "label"}, {"connected": "flag"})
# What estimates and simulated truths are both labelled with.
PAIR = ("pathway", "other")
MEANS = {
    "mean_discriminant": ("mean discriminant D", ""),
    "mean_size": ("mean pathway size", "cells"),
    "mean_neighbourhood": ("mean neighbourhood N_n", "cells"),
}
_IS_INTERNEURON = {"interneuron": True, "inhibitory": True, "pyramidal": False, "excitatory": False}


class Slab(NamedTuple):
    """The imaged cells. Positions are (cell, xyz) in µm; `partner` is (interneuron, pyramidal).

    `missed` (interneuron) and `firing` (interneuron, 3) are those of `FROM_RECORDING`, or NaN.
    """

    interneurons: Strings
    centres: Floats
    pyramidal: Strings
    positions: Floats
    partner: Bools
    missed: Floats
    firing: Floats


def as_field(field_um: Sequence[float]) -> Floats:
    """Check a field's width and height."""
    if np.shape(field_um) != (2,):
        raise InputError(f"`field_um=` takes the field's width and height, not {field_um!r}.")
    check_positive(field_um=field_um)
    return np.asarray(field_um, dtype=float)


def as_layer(layer_um: Sequence[float] | None) -> tuple[float, float]:
    """Check a layer's borders. Without any it is endless."""
    if layer_um is None:
        return -np.inf, np.inf
    if np.shape(layer_um) != (2,) or not layer_um[0] < layer_um[1]:
        raise InputError(
            "`layer_um=` takes the layer's lower and upper border, with the imaged plane at 0, "
            f"not {layer_um!r}."
        )
    return float(layer_um[0]), float(layer_um[1])


def check_yield(roi_yield: float) -> None:
    """Refuse a share of cells with an ROI that is none, or more than all."""
    check_positive(roi_yield=roi_yield)
    check_range("roi_yield", roi_yield, 0, 1)


def as_slab(cells: TableLike, partners: TableLike, field: Floats) -> Slab:
    """Check both tables, and arrange them as arrays in the order of the cells table."""
    table = as_table(frame := as_frame(cells, "cells"), CELLS)
    names, positions = table["cell"].to_numpy(str), np.column_stack([table["x_um"], table["y_um"]])
    inhibitory = interneuron_flags(table)
    if inhibitory.sum() < 2 or inhibitory.all():
        raise InputError(
            f"{table.attrs['source']} lists {counted(inhibitory.sum(), 'interneuron')} and "
            f"{counted((~inhibitory).sum(), 'pyramidal cell')}. Overlap needs at least two "
            "interneurons, and the pyramidal cells around them. Check the column 'cell_type'."
        )
    _check_field(table, positions, inhibitory, field)
    connected, lists_tested = verdicts_of(pairs := as_frame(partners, "partners"))
    listed = as_table(pairs if connected.all() else pairs[connected], PARTNERS)
    partner = _partner_matrix(listed, names[inhibitory], names[~inhibitory])
    if lists_tested is not False and 2 * connected.sum() < len(pairs) < 0.9 * partner.size:
        warn(
            f"{pairs.attrs['source']} has a verdict on {len(pairs):,} of {partner.size:,} pairs, "
            "and the rest count as no partners. If they were not tested, sizes and D are too low. "
            "List only cells that were tested with every interneuron, and give `roi_yield=`."
        )
    if unread := unread_columns(frame, CELLS):
        _check_one_recording(frame[unread], positions, inhibitory, partner)
    positions = np.column_stack([positions, _depths(table)])
    unknown = np.full(len(table), np.nan)
    measured = np.column_stack([table.get(name, unknown) for name in FROM_RECORDING])[inhibitory]
    for name, values in zip(FROM_RECORDING, measured.T, strict=True):
        for k in np.flatnonzero((values < 0) | (values > 1) & ("firing" in name)):
            row = table.index[inhibitory][k]
            raise InputError(f"{place(table, row)}: '{name}' cannot be {table[name][row]:g}.")
    return Slab(
        names[inhibitory],
        positions[inhibitory],
        names[~inhibitory],
        positions[~inhibitory],
        partner,
        measured[:, 0],
        measured[:, 1:],
    )


def interneuron_flags(table: pd.DataFrame) -> Bools:
    """Tell which rows of a checked table of cells are interneurons."""
    for row in table.index[table["cell"].duplicated()]:
        raise InputError(
            f"{place(table, row)}: cell '{table['cell'][row]}' is listed twice. Give each cell one "
            "row and a name of its own."
        )
    flags = [is_interneuron(word) for word in table["cell_type"].tolist()]
    if None in flags:
        row = table.index[flags.index(None)]
        raise InputError(
            f"{place(table, row)}: the cell type '{table['cell_type'][row]}' is unknown. Write "
            "'interneuron' or 'pyramidal'."
        )
    return np.array(flags, dtype=bool)


def is_interneuron(cell_type: str) -> bool | None:
    """Read a cell type; None if it is neither sort."""
    return _IS_INTERNEURON.get(cell_type.casefold())


def _depths(table: pd.DataFrame) -> Floats:
    if "z_um" not in table:
        return np.zeros(len(table))
    for row in table.index[table["z_um"].isna()]:
        warn(
            f"{place(table, row)} has no z_um, so all cells are taken to lie in one plane. If "
            "there were several, sizes and D are too high."
        )
        return np.zeros(len(table))
    return np.asarray(table["z_um"], dtype=float)


def _check_field(table: pd.DataFrame, positions: Floats, inhibitory: Bools, field: Floats) -> None:
    size = f"{field[0]:g} × {field[1]:g} µm"
    outside = ((positions < 0) | (positions > field)).any(axis=1)
    for k in np.flatnonzero(outside & ~inhibitory):
        raise InputError(
            f"{place(table, table.index[k])}: cell '{table['cell'].iloc[k]}' at "
            f"({positions[k, 0]:g}, {positions[k, 1]:g}) µm lies outside the field of {size}. "
            "Measure positions from a corner of the field, and check `field_um=`."
        )
    if outside.any():
        warn(
            f"Some interneurons lie outside the field of {size}: "
            f"{listing(table['cell'][outside])}. If their positions have another origin or unit, "
            "their partners seem far away, and their pathways too small."
        )
    spanned = np.ptp(positions[~inhibitory], axis=0)
    share, count = (spanned / field).min(), (~inhibitory).sum()
    chance_if_uniform = share ** (count - 1) * (count - (count - 1) * share)
    if share < 0.9 and chance_if_uniform < 1e-4:
        warn(
            f"The pyramidal cells span only {spanned[0]:.0f} × {spanned[1]:.0f} µm of the field of "
            f"{size}. If the rest was not imaged, the projected counts are too low: check "
            "`field_um=` and the units of the positions."
        )


def _check_one_recording(
    labels: pd.DataFrame, positions: Floats, inhibitory: Bools, partner: Bools
) -> None:
    first, second = np.nonzero(np.outer(inhibitory, ~inhibitory))
    distances = np.linalg.norm(positions[first] - positions[second], axis=1)
    if apart := unjoined_groups(labels, (first, second), distances, partner.ravel()):
        raise InputError(
            f"No interneuron has a partner that differs from it in '{apart[0]}', so "
            f"{labels.attrs['source']} seems to hold several recordings. As one field they would "
            f"give too high a D. Choose one with `where=` {apart[0]}=VALUE, with that column in "
            "both tables, or give each its own files in a study."
        )


def _partner_matrix(table: pd.DataFrame, interneurons: Strings, pyramidal: Strings) -> Bools:
    places = []
    for column, names, sort in (
        ("interneuron", interneurons, "an interneuron"),
        ("cell", pyramidal, "a pyramidal cell"),
    ):
        places.append(pd.Index(names).get_indexer(table[column]))
        for row in table.index[places[-1] < 0]:
            raise InputError(
                f"{place(table, row)}: '{table[column][row]}' in column '{column}' is not {sort} "
                "in the cells table. Correct the name or the cell's type, or remove the row."
            )
    partner = np.zeros((len(interneurons), len(pyramidal)), dtype=bool)
    partner[places[0], places[1]] = True
    return partner
