"""The log of an optical experiment: when the light came, and where it was aimed."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints, Strings
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.kinds import source_of
from olfdata.core.labels import as_labels
from olfdata.followers.layout import POSITION
from olfdata.signals.timing.stimulus_tables import onset_table
from olfdata.tables.columns import column_key
from olfdata.tables.groups import unread_columns
from olfdata.tables.schemas import Schema, TableLike, as_frame, as_table, find_column, place

_ONSETS = ("onset_s", "onset_frame")
LOG = Schema(
    "stimulations",
    {},
    {
        **dict.fromkeys(_ONSETS, "number"),
        **dict.fromkeys([*POSITION, "x_px", "y_px", "duration_s"], "measurement"),
        **dict.fromkeys(["cell", "trigger"], "note"),
        "sham": "flag",
    },
)
SHAM = -1
_POWER = re.compile(r"((laser|led|light)_?(power|intensity|on)?|power)(_(mw|w|pct|percent))?")


@dataclass(frozen=True)
class Stimulations:
    """A checked log.

    Attributes
    ----------
    onsets_s, ensembles
        Each trial's onset, in rising order, and the index of its ensemble or else `SHAM`.
    names, targets
        Each ensemble's name, and its targets' positions (target, 3) in µm.
    duration_s
        The longest time for which the light was on, or zero if that is unknown.
    """

    onsets_s: Floats
    ensembles: Ints
    names: Strings
    targets: list[Floats]
    duration_s: float


def cell_positions(traces: xr.Dataset, planes_um: Floats | None) -> Floats:
    """Return the cells' positions (cell, 3) in µm. A single plane of unknown depth is at NaN."""
    source = source_of(traces)
    if {"x_um", "y_um"} <= set(traces.variables):
        x, y = traces["x_um"].values, traces["y_um"].values
    elif {"x_px", "y_px"} <= set(traces.variables):
        x, y = (traces[axis].values * _pixel_um(traces) for axis in ("x_px", "y_px"))
    else:
        raise InputError(f"The cells of {source} have no positions. Give them 'x_um' and 'y_um'.")
    labels, planes = np.unique(traces.coords.get("plane", np.zeros(len(x))), return_inverse=True)
    if planes_um is None and "z_um" in traces.variables:
        return np.column_stack([x, y, np.broadcast_to(traces["z_um"], len(x))]).astype(float)
    depths = np.array([np.nan]) if planes_um is None else planes_um
    if len(depths) != len(labels):
        raise InputError(
            f"{source} holds {len(labels)} planes. Give the depth of each with `planes_um=`."
        )
    return np.column_stack([x, y, np.broadcast_to(depths[planes], len(x))])


def read_stimulations(log: TableLike, traces: xr.Dataset, cells: Floats) -> Stimulations:
    """Check a log with a row for each target of each trial. `cells` holds the cells' positions."""
    frame = as_frame(log, "stimulations")
    table, source = as_table(frame, LOG), frame.attrs["source"]
    if not (timed := [name for name in _ONSETS if name in table]):
        raise InputError(
            f"{source} lacks 'onset_s' or 'onset_frame', which says when each target was lit. Map "
            "a column with `columns=` onset_s=NAME."
        )
    _, first, trials = np.unique(table[timed[0]], return_index=True, return_inverse=True)
    onsets = onset_table(traces, frame.iloc[first][[find_column(frame, timed[0])]], None)
    positions = _target_positions(table, traces, cells)
    aimed = ~np.isnan(positions[:, :2]).any(axis=1) & ~np.asarray(table.get("sham", False))
    if "sham" not in table:
        aimed &= ~_without_power(frame, aimed)
    if not aimed.any():
        raise InputError(f"{source} holds only sham trials. Give the targets' positions.")
    given = table["trigger"].to_numpy() if "trigger" in table else np.full(len(table), "")
    found: dict[tuple[str, bytes], int] = {}
    targets: list[Floats] = []
    ensembles = np.full(len(first), SHAM)
    places, spots = np.unique(np.round(positions, 1) + 0.0, axis=0, return_inverse=True)
    lit = np.flatnonzero(aimed)
    for trial, rows in pd.Series(lit).groupby(trials[lit]).indices.items():
        own = lit[rows]
        points = places[sorted(set(spots[own]))]
        # A named ensemble stays one even if its targets were moved to follow the tissue.
        key = (given[own[0]], b"" if given[own[0]] else points.tobytes())
        if len(set(given[own])) > 1:
            raise InputError(
                f"{place(table, table.index[own[0]])}: targets lit together belong to different "
                "triggers. Name the ensemble in 'trigger', or leave that column out."
            )
        if key not in found:
            found[key] = len(targets)
            targets.append(points)
        ensembles[trial] = found[key]
    names = np.array([name or f"e{index + 1}" for index, (name, _) in enumerate(found)])
    duration = float(np.nanmax(table["duration_s"])) if "duration_s" in table else 0.0
    return Stimulations(onsets["onset_s"].to_numpy(), ensembles, names, targets, duration)


def _without_power(frame: pd.DataFrame, aimed: Bools) -> Bools:
    """Mark the rows in which every light whose power varies is at 0."""
    named = (c for c in unread_columns(frame, LOG) if _POWER.fullmatch(column_key(c)))
    off = {column: (frame[column] == 0).to_numpy(bool, na_value=False) for column in named}
    off = {column: rows for column, rows in off.items() if 0 < rows[aimed].sum() < aimed.sum()}
    dark: Bools = aimed & np.all([*off.values()], axis=0) if off else np.zeros_like(aimed)
    if dark.any():
        warn(
            f"{frame.attrs['source']}: {dark.sum():,} rows with a target have 0 in {listing(off)}, "
            "and count as sham trials. To decide otherwise, add a column 'sham'."
        )
    return dark


def _pixel_um(traces: xr.Dataset) -> float:
    if "pixel_size_um" not in traces.attrs:
        raise InputError(
            f"Positions in pixels need a scale, and {source_of(traces)} gives none. Load it with "
            "`pixel_size_um=`."
        )
    return float(traces.attrs["pixel_size_um"])


def _target_positions(table: pd.DataFrame, traces: xr.Dataset, cells: Floats) -> Floats:
    source = table.attrs["source"]
    if {"x_um", "y_um"} <= set(table):
        lateral = table[["x_um", "y_um"]].to_numpy()
    elif {"x_px", "y_px"} <= set(table):
        lateral = table[["x_px", "y_px"]].to_numpy() * _pixel_um(traces)
    elif "cell" in table:
        names = table["cell"].to_numpy()
        index = pd.Index(as_labels(traces["cell"].values)).get_indexer(names)
        if len(unknown := np.unique(names[(index < 0) & (names != "")])):
            raise InputError(
                f"{source} aims at cell {listing(unknown)}, which {source_of(traces)} lacks. Give "
                "the targets' positions instead."
            )
        return np.where(index[:, np.newaxis] < 0, np.nan, np.nan_to_num(cells[index]))
    else:
        raise InputError(
            f"{source} does not say where the light was aimed. It needs x_um and y_um (or x_px and "
            "y_px) in the frame of the traces, or the targets' names in 'cell'."
        )
    depths = np.unique(np.nan_to_num(cells[:, 2]))
    if "z_um" not in table:
        if len(depths) > 1:
            raise InputError(f"The cells lie at several depths, so {source} needs 'z_um' too.")
        return np.column_stack([lateral, np.full(len(table), depths[0])])
    z = table["z_um"].to_numpy()
    for row in table.index[np.isnan(z) & ~np.isnan(lateral[:, 0])][:1]:
        raise InputError(f"{place(table, row)}: the target has no 'z_um'. Fill it in.")
    if np.isnan(cells[:, 2]).all():
        if np.nanmax(z) > np.nanmin(z):
            raise InputError(
                f"The targets of {source} lie at several depths. Give that of the imaged plane "
                "with `planes_um=`."
            )
        z = np.zeros(len(z))
    return np.column_stack([lateral, z])
