"""The recordings in which partners can be sought, and the types of their cells."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Ints
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.kinds import as_kind, source_of
from olfdata.core.labels import as_labels
from olfdata.pathways.inputs import AXES, is_interneuron
from olfdata.signals.traces.duplicates import repeated_cells
from olfdata.signals.traces.selection import accepted_cells
from olfdata.signals.trials import alignment

# Only a soma in the next plane is taken to show again, where their distance is unknown.
_USUAL_SPACING_UM = 25.0


def as_recording(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return traces, spikes, or trials with a time course, without the rejected cells."""
    if isinstance(data, xr.Dataset) and "spike_time" in data:
        return accepted_cells(alignment.as_recording(data))
    in_trials = {"trial", "time"} <= set(getattr(data, "dims", ()))
    recording = as_kind(data, "responses" if in_trials else "traces")
    if "cell" not in recording.coords:
        recording = recording.assign_coords(cell=np.arange(recording.sizes["cell"]))
    return accepted_cells(recording)


def named_cells(recording: xr.Dataset, option: str, listed: Sequence[object]) -> Bools:
    """Mark the cells that an option names."""
    names = as_labels(recording["cell"].values)
    wanted = as_labels(np.atleast_1d(np.asarray(listed, dtype=object)))
    if absent := sorted(set(wanted) - set(names)):
        raise InputError(
            f"`{option}=` names {listing(absent)}, which {source_of(recording)} lacks or has "
            f"rejected as a cell. Its cells are {listing(names)}."
        )
    return np.isin(names, wanted)


def sort_cells(recording: xr.Dataset, interneurons: Sequence[object] | None) -> tuple[Ints, Ints]:
    """Return the positions of the interneurons, and of the pyramidal cells."""
    source, names = source_of(recording), as_labels(recording["cell"].values)
    if interneurons is not None:
        types = named_cells(recording, "interneurons", interneurons)
    elif "cell_type" in recording:
        types = np.array([is_interneuron(t) for t in as_labels(recording["cell_type"].values)])
    elif "redcell" in recording:
        types = recording["redcell"].values.astype(bool)
    else:
        raise InputError(
            f"{source} gives no cell types, nor Suite2p's red cells. Name the interneurons with "
            "`interneurons=`."
        )
    inhibitory, pyramidal = np.flatnonzero(types == 1), np.flatnonzero(types == 0)
    if not (len(inhibitory) and len(pyramidal)):
        raise InputError(
            f"{source} has {counted(len(inhibitory), 'interneuron')} and "
            f"{counted(len(pyramidal), 'pyramidal cell')}, and partners need both. Name the "
            "interneurons with `interneurons=`."
        )
    if untyped := len(names) - len(inhibitory) - len(pyramidal):
        warn(f"Left out {counted(untyped, 'cell')} of {source}: neither interneuron nor pyramidal.")
    return inhibitory, pyramidal


def distinct_cells(
    recording: xr.Dataset, rows: Ints, columns: Ints, window: int, neuropil: float
) -> tuple[Ints, Ints]:
    """Drop the ROIs that repeat a soma. Where one of them is an interneuron, that is kept."""
    signal = recording["response" if "trial" in recording.dims else "trace"]

    def by_cell(array: xr.DataArray) -> np.ndarray:
        return array.variable.transpose("cell", ..., "time").values.reshape(
            signal.sizes["cell"], -1
        )

    values, surround = by_cell(signal), None
    if neuropil and "neuropil" in recording:
        surround = neuropil, by_cell(recording["neuropil"].broadcast_like(signal))
    unknown = np.full(len(values), np.nan)
    positions = np.column_stack([recording.variables.get(axis, unknown) for axis in AXES])
    if "z_um" not in recording.variables and "plane" in recording.coords:
        positions[:, 2] = np.unique(recording["plane"], return_inverse=True)[1] * _USUAL_SPACING_UM
    repeated = repeated_cells(values, positions, 2 * max(window, 1), np.r_[rows, columns], surround)
    if repeated[columns].all() or not repeated.any():
        return rows, columns
    warn(
        f"Left out {counted(repeated.sum(), 'ROI')} of {source_of(recording)} that copy another, "
        "or lie on another and share its activity, and so would count one soma twice: "
        f"{listing(recording['cell'].values[repeated])}."
    )
    return rows[~repeated[rows]], columns[~repeated[columns]]
