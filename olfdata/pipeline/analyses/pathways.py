"""From files to pathway overlap: tables of cells and partners, a matrix, or a recording."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.controls.analyses.partners import check_partners
from olfdata.core.checks import check_positive
from olfdata.core.errors import InputError, collect_warnings, warn
from olfdata.core.kinds import source_of
from olfdata.core.labels import as_labels
from olfdata.core.results import set_warnings
from olfdata.pathways import (
    find_partners,
    from_projected,
    overlap,
    partner_tables,
    simulate_recording,
)
from olfdata.pathways.estimators.search.recordings import named_cells
from olfdata.pathways.inputs import CELLS, PARTNERS, interneuron_flags
from olfdata.pipeline.files.cell_lists import numbered_from, warn_of_numbering, with_files_read
from olfdata.pipeline.files.onsets import read_onsets, timings_for
from olfdata.pipeline.files.reader import Reader
from olfdata.pipeline.files.settings import keyword_annotations
from olfdata.pipeline.options.shared import TIMING
from olfdata.signals.traces.selection import select_cells
from olfdata.synthetic import write_suite2p
from olfdata.tables.schemas import Schema, as_table, place

_TYPES = Schema(
    "cells",
    {"cell": "label", "cell_type": "label"},
    {"x_um": "number", "y_um": "number", "z_um": "measurement"},
)
_TIMING = [option.key for option in TIMING.options]
_OF_CELLS = ("cells", "exclude", "first_cell", "plane_spacing_um")
_EVIDENCE = ("sttc", "p_value", "q_value", "survives", "survivors", "null_used")


def analyse(
    path: Path,
    reader: Reader,
    *,
    partners: Path | None = None,
    projected: bool = False,
    observed: Path | None = None,
    cells: Path | None = None,
    seed: int | None = None,
    **options: Any,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Analyse a table of cells with its `partners`, a `projected` matrix, or else a recording.

    `observed` holds the counts behind a matrix, and `cells` the types and positions of a
    recording's cells. Other options are `exclude`, `first_cell`, `plane_spacing_um`, and those of
    `overlap`, `find_partners` and `timings_for`. Nothing here is random, so `seed` has no effect.
    """
    companions = {"partners": partners, "observed": observed, "cells": cells}
    given = [*options, *(name for name, file in companions.items() if file is not None)]
    if projected:
        _refuse(given, {"observed", *keyword_annotations(from_projected)}, "a projected matrix")
        counts = None if observed is None else _load_matrix(observed, reader.load_companion)
        return from_projected(_load_matrix(path, reader.load), counts, **options), {}
    if partners is not None:
        _refuse(given, {"partners", *keyword_annotations(overlap)}, "tables of cells and partners")
        if "field_um" not in options:
            raise InputError("Give the width and height of the imaged field, with `field_um=`.")
        tables = reader.load(path, kind="table"), reader.load_companion(partners, kind="table")
        reader.note_columns_read(CELLS, PARTNERS)
        return overlap(*tables, **options), {}
    allowed = {*_OF_CELLS, *_TIMING, *keyword_annotations(overlap, find_partners)}
    _refuse(given, allowed, "a recording")
    if {"window_s", "window_frames"} <= options.keys():
        raise InputError("Give `window_s=` or `window_frames=`, not both.")
    # A folder can hold a movie beside its Suite2p results, and it is the traces that are wanted.
    traces = {"kind": "traces"} if (path / "suite2p").is_dir() else {}
    recording = reader.load_recording(path, **traces)
    if recording.attrs["kind"] not in ("traces", "responses", "spikes"):
        raise InputError(
            f"{path} holds {recording.attrs['kind']} data, not traces. A table of cells needs "
            "`partners=`, a matrix of overlaps is given with `projected=`, a table of traces needs "
            "`dims=`, and a movie needs 'olfdata extract' first."
        )
    table = None if cells is None else as_table(reader.load_companion(cells, kind="table"), _TYPES)
    # A table that counts from 1 lacks cell 0, and shows itself only if it names the last cell.
    may_count_from_one = table is not None and "0" not in set(table["cell"])
    for name in options.keys() & {"interneurons", "exclude"}:
        options[name], from_file = with_files_read(options[name], recording, reader)
        may_count_from_one |= from_file or ".mat" in path.name.lower()
    if "first_cell" in options:
        recording = numbered_from(recording, options.pop("first_cell"))
    elif may_count_from_one:
        warn_of_numbering(recording)
    if table is not None:
        recording = _described(recording, table)
    if "plane_spacing_um" in options:
        recording = _stacked(recording, options.pop("plane_spacing_um"))
    if "exclude" in options:
        recording = select_cells(
            recording, ~named_cells(recording, "exclude", options.pop("exclude"))
        )
    with collect_warnings() as messages:
        (timing,) = timings_for(1, *(options.pop(key, None) for key in _TIMING))
        recording, stimuli = read_onsets(recording, reader, timing)
        options["stimuli"] = stimuli
        if reader.controls is None:
            result, extras = _from_recording(recording, options)
        else:  # a check, which plants partners and has no use for D
            result, extras = find_partners(recording, **options), {}
            found = check_partners(recording, result, options, reader.controls.settings)
            reader.controls.keep(path, found)
    set_warnings(result, messages)
    return result, extras


def write_recording(folder: Path, **options: Any) -> tuple[xr.Dataset, dict[str, str]]:
    """Write `simulate_recording` as a Suite2p folder. Return the truth, and the folder's name."""
    data, truth = simulate_recording(**options)
    write_suite2p(data["traces"], folder / "suite2p")
    return truth, {"traces": "suite2p"}


def _refuse(given: Iterable[str], allowed: set[str], what: str) -> None:
    for name in sorted(set(given) - allowed):
        raise InputError(f"`{name}=` does not apply to {what}. Leave it out.")


def _load_matrix(path: Path, load: Callable[..., xr.Dataset]) -> xr.Dataset:
    is_array = path.suffix.lower() in (".npy", ".npz", ".mat", ".h5", ".hdf5")
    return load(path, **({"dims": ("post", "pre")} if is_array else {}))


def _described(recording: xr.Dataset, table: pd.DataFrame) -> xr.Dataset:
    """Give the recording's cells the types and positions in a table; the rest get no type."""
    interneuron_flags(table)
    names = pd.Index(as_labels(recording["cell"].values))
    for row in table.index[~table["cell"].isin(names)]:
        raise InputError(
            f"{place(table, row)}: {source_of(recording)} has no cell '{table['cell'][row]}'. Its "
            f"cells run from '{names[0]}' to '{names[-1]}'. If the table counts from 1, set "
            "`first_cell=` to 1."
        )
    columns = table.set_index("cell").reindex(names).fillna({"cell_type": ""})
    return recording.assign_coords({n: ("cell", c.to_numpy()) for n, c in columns.items()})


def _stacked(recording: xr.Dataset, spacing_um: float) -> xr.Dataset:
    """Give each cell the depth of its plane, with the first plane at 0."""
    check_positive(plane_spacing_um=spacing_um)
    if "plane" not in recording.coords:
        raise InputError(
            f"{source_of(recording)} does not say which plane each cell is in. Leave out "
            "`plane_spacing_um=`, and give each cell's z_um in a table, with `cells=`."
        )
    planes = recording["plane"].values
    return recording.assign_coords(z_um=("cell", (planes - planes.min()) * spacing_um))


def _from_recording(
    recording: xr.Dataset, options: dict[str, Any]
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Find partners, and go on to D if the recording allows it."""
    searching = {n: v for n, v in options.items() if n in keyword_annotations(find_partners)}
    projecting = {n: v for n, v in options.items() if n not in searching}
    if {"width_px", "height_px", "pixel_size_um"} <= recording.attrs.keys():
        sides = (recording.attrs[f"{side}_px"] for side in ("width", "height"))
        projecting.setdefault("field_um", [s * recording.attrs["pixel_size_um"] for s in sides])
    found = find_partners(recording, **searching)
    tables = partner_tables(found)
    if obstacle := _obstacle(recording, found, projecting):
        if options.keys() - searching.keys():
            raise InputError(f"D cannot be computed: {obstacle}")
        warn(f"The analysis stops at partners: {obstacle}")
        return found, tables
    result = overlap(tables["cells"], tables["partners"], **projecting)
    evidence = found[list(_EVIDENCE)].rename(interneuron="pathway")
    result = result.assign({name: evidence[name].variable for name in _EVIDENCE})
    result = result.assign_coords(null=found["null"].values)
    return result.assign_attrs(preparation=found.attrs["preparation"]), tables


def _obstacle(recording: xr.Dataset, found: xr.Dataset, options: dict[str, Any]) -> str:
    """Say what keeps the partners from being projected, if anything."""
    source = source_of(recording)
    if not {"x_um", "y_um"} <= set(found.coords):
        if "x_px" in recording.coords:
            return f"{source} gives positions in pixels only. Give `pixel_size_um=`."
        return f"{source} gives no positions. List them in a table, with `cells=`."
    if "field_um" not in options:
        return f"{source} does not give the size of the field. Give `field_um=`."
    if found.sizes["interneuron"] < 2:
        return "overlap needs at least two interneurons."
    planes = len(np.unique(recording["plane"])) if "plane" in recording else 1
    if planes > 1 and "z_um" not in found.coords and "thickness_um" not in options:
        return (
            f"{source} has {planes} planes. Give the distance between them, with "
            "`plane_spacing_um=`."
        )
    return ""
