"""Choosing cells."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.errors import InputError


def select_cells(recording: xr.Dataset, keep: ArrayLike) -> xr.Dataset:
    """Keep some cells of a recording and, if it holds spikes, only the spikes of those cells.

    Parameters
    ----------
    recording
        Traces, spikes or responses.
    keep
        True or false for each cell, such as ``spikes.quality == "good"``.
    """
    keep, cells = np.asarray(keep), recording.sizes.get("cell", 0)
    if keep.dtype != bool or keep.shape != (cells,):
        raise InputError(f"`keep` must be true or false for each of the {cells} cells.")
    if keep.all():
        return recording
    chosen = recording.isel(cell=keep)
    if "spike_cell" in chosen:
        chosen = chosen.isel(spike=np.isin(chosen["spike_cell"].values, chosen["cell"].values))
    return chosen
