"""The `fields` and `followers` tables: where each trigger is, and what was imaged around it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints, Strings
from olfdata.core.errors import InputError, listing, suggestion, warn
from olfdata.tables.schemas import Schema, TableLike, as_frame, as_table, make_table, place
from olfdata.tables.verdicts import connected_rows

POSITION = ["x_um", "y_um", "z_um"]
TRIGGER_POSITION = [f"trigger_{axis}" for axis in POSITION]
CENTRE = [f"centre_{axis}" for axis in POSITION]
EXTENT = ["x_min_um", "x_max_um", "y_min_um", "y_max_um", "z_um", "thickness_um"]

FOLLOWERS = Schema(
    "followers",
    {"trigger": "label", **dict.fromkeys(POSITION, "number")},
    {"dff": "measurement", "connected": "flag"},
)
CELLS = Schema("cells", dict.fromkeys(POSITION, "number"), {"trigger": "label", "animal": "label"})
FIELDS = Schema(
    "fields",
    {"trigger": "label", **dict.fromkeys(TRIGGER_POSITION + EXTENT, "number")},
    {**dict.fromkeys(CENTRE, "number"), "animal": "label"},
)

# Coordinates typed as whole micrometres may lie this far outside the field they came from.
_ROUNDING_UM = 0.5
# A soma shows over several micrometres of depth, so fields that add up to less are in another unit.
_THINNEST_UM = 0.5


@dataclass(frozen=True)
class Layout:
    """A checked fields table.

    Attributes
    ----------
    table, columns
        The table, and its columns as arrays.
    triggers, animals, positions_um, centres_um
        One entry for each trigger, in the order of first appearance. Unknown centres are NaN.
    owners
        The index of each field's trigger.
    boxes_um
        Each field's lower and upper corner (field, 2, 3).
    """

    table: pd.DataFrame
    columns: dict[str, np.ndarray]
    triggers: Strings
    animals: Strings | None
    positions_um: Floats
    centres_um: Floats
    owners: Ints
    boxes_um: Floats

    def boxes_of(self, trigger: int) -> Floats:
        """Return the fields of one trigger."""
        return np.asarray(self.boxes_um[self.owners == trigger])


def read_layout(fields: TableLike) -> Layout:
    """Check a fields table, and arrange it by trigger."""
    table = as_table(fields, FIELDS)
    if table.empty:
        raise InputError(f"{table.attrs['source']} lists no fields. Add a row for each plane.")
    columns = {name: values.to_numpy() for name, values in table.items()}
    owners, triggers = pd.factorize(columns["trigger"])
    first = np.unique(owners, return_index=True)[1]
    for name in columns.keys() & {*TRIGGER_POSITION, *CENTRE, "animal"}:
        for row in np.flatnonzero(columns[name] != columns[name][first][owners])[:1]:
            raise InputError(
                f"{place(table, table.index[row])}: '{name}' differs from an earlier row of "
                f"trigger '{triggers[owners[row]]}'. Correct it, or give different triggers "
                "different names."
            )
    unknown = np.full(len(table), np.nan)
    filled = {"centre_z_um": columns["trigger_z_um"]} | columns
    positions, centres = (
        np.column_stack([filled.get(name, unknown)[first] for name in names])
        for names in (TRIGGER_POSITION, CENTRE)
    )
    animals = columns["animal"][first].astype(str) if "animal" in columns else None
    boxes = _boxes(table, columns, owners)
    return Layout(table, columns, triggers.astype(str), animals, positions, centres, owners, boxes)


def read_followers(followers: TableLike, layout: Layout) -> tuple[Ints, Floats, Floats]:
    """Check followers against their fields. Return each one's trigger, position and ΔF/F."""
    table = as_table(connected_rows(as_frame(followers, "followers")), FOLLOWERS)
    names, owners = table["trigger"].to_numpy(), _owners(table, layout)
    positions = np.column_stack([table[axis].to_numpy() for axis in POSITION])
    seen = _in_own_fields(layout, owners, positions)
    for row in np.flatnonzero(~seen)[:1]:
        where = ", ".join(f"{value:g}" for value in positions[row])
        raise InputError(
            f"{place(table, table.index[row])}: the follower at ({where}) µm lies outside every "
            f"field of trigger '{names[row]}' ({np.sum(~seen)} of {len(seen)} followers lie "
            "outside theirs). Check that both tables use the same origin and units, or add the "
            f"missing plane to {layout.table.attrs['source']}."
        )
    if (repeated := table.round(1).duplicated().to_numpy()).any():
        warn(
            f"{table.attrs['source']} repeats a follower in {table.attrs['position']} "
            f"{listing(table.index[repeated])}. Every row is counted, so duplicates make the "
            "followers per trigger too high. Remove them."
        )
    return owners, positions, np.asarray(table.get("dff", np.full(len(table), np.nan)))


def read_cells(cells: TableLike, layout: Layout) -> tuple[Ints, Floats]:
    """Return the trigger and position of each cell that lay in a trigger's fields.

    A cell that names no trigger counts for each, or for each of its animal, in whose fields it is.
    """
    # Lists joined from several triggers repeat their cells, which would dilute the probability.
    table = as_table(cells, CELLS).drop_duplicates()
    positions = np.column_stack([table[axis].to_numpy() for axis in POSITION])
    if "trigger" in table:
        rows = np.flatnonzero(_in_own_fields(layout, owners := _owners(table, layout), positions))
        owners = owners[rows]
    else:
        fields = map(layout.boxes_of, range(len(layout.triggers)))
        seen = np.array([in_any_box(positions, boxes, _ROUNDING_UM) for boxes in fields])
        if "animal" in table and layout.animals is not None:
            seen &= np.equal.outer(layout.animals, table["animal"].to_numpy(dtype=str))
        owners, rows = np.nonzero(seen)
    lacking = np.bincount(owners, minlength=len(layout.triggers)) == 0
    if lacking.any():
        raise InputError(
            f"{table.attrs['source']} has no cell in the fields of trigger "
            f"{listing(layout.triggers[lacking])}. List every cell that was visible, with the "
            "origin and units of the fields."
        )
    return owners, positions[rows]


def keep_fields(layout: Layout) -> dict[str, xr.Variable]:
    """Return the fields table as variables of a result."""
    return {
        f"field_{name}": xr.Variable("field", column.astype(float if name.endswith("_um") else str))
        for name, column in layout.columns.items()
    }


def kept_fields(result: xr.Dataset) -> xr.Dataset:
    """Return the fields table that a result holds."""
    names = [name for name in (*FIELDS.required, *FIELDS.optional) if f"field_{name}" in result]
    return make_table({name: result[f"field_{name}"].values for name in names})


def in_any_box(points: Floats, boxes: Floats, margin: float = 0.0) -> Bools:
    """Tell which points (point, 3) lie in at least one of the boxes (box, 2, 3)."""
    inside = np.ones((len(boxes), len(points)), dtype=bool)
    for values, (low, high) in zip(points.T, boxes.T[..., np.newaxis], strict=True):
        inside &= (values >= low - margin) & (values <= high + margin)
    return np.asarray(inside.any(axis=0))


def _owners(table: pd.DataFrame, layout: Layout) -> Ints:
    names = table["trigger"].to_numpy()
    owners = pd.Index(layout.triggers).get_indexer(names)
    for row in np.flatnonzero(owners < 0)[:1]:
        raise InputError(
            f"{place(table, table.index[row])}: trigger '{names[row]}' has no row in "
            f"{layout.table.attrs['source']}. {suggestion(names[row], layout.triggers)} "
            "Correct the name, or add its fields."
        )
    return np.asarray(owners)


def _in_own_fields(layout: Layout, owners: Ints, positions: Floats) -> Bools:
    fields = np.argsort(layout.owners, kind="stable")
    first, counts = np.unique(layout.owners[fields], return_index=True, return_counts=True)[1:]
    lows, highs = layout.boxes_um[fields].T.swapaxes(0, 1)
    seen = np.zeros(len(owners), dtype=bool)
    for rank in range(counts.max()):  # of each trigger's fields
        own = (first + np.minimum(rank, counts - 1))[owners]
        beyond = np.maximum(lows.take(own, 1) - positions.T, positions.T - highs.take(own, 1))
        seen |= (beyond <= _ROUNDING_UM).all(axis=0)
    return seen


def _boxes(table: pd.DataFrame, columns: dict[str, np.ndarray], owners: Ints) -> Floats:
    x_min, x_max, y_min, y_max, z, thickness = (columns[name] for name in EXTENT)
    boxes = np.array([[x_min, y_min, z - thickness / 2], [x_max, y_max, z + thickness / 2]])
    rules = ("x_max_um must exceed x_min_um", "y_max_um must exceed y_min_um")
    empty = boxes[1] <= boxes[0]
    empty[2] |= np.bincount(owners, thickness)[owners] <= _THINNEST_UM
    for axis, row in np.argwhere(empty)[:1]:
        depth = f"thickness_um must be above 0, and sum to over {_THINNEST_UM} (check its unit)"
        rule = (*rules, depth)[axis]
        raise InputError(f"{place(table, table.index[row])}: the field is empty; {rule}.")
    return boxes.transpose(2, 0, 1)
