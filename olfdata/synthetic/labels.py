"""What is known about each cell, which every stage of a simulated recording passes on."""

import pandas as pd
import xarray as xr

from olfdata.core.arrays import Ints
from olfdata.core.errors import InputError
from olfdata.core.kinds import coords_along, source_of


def cell_labels(data: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the cells' ids, and the coordinates that describe them."""
    return {"cell": data["cell"].variable} | coords_along(data, "cell")


def spike_rows(spikes: xr.Dataset) -> Ints:
    """Return the position of each spike's cell among the cells."""
    rows: Ints = pd.Index(spikes["cell"].values).get_indexer(spikes["spike_cell"].values)
    if (rows < 0).any():
        raise InputError(
            f"{source_of(spikes)} has spikes of cells that its `cell` coordinate does not list. "
            "Select the spikes along with the cells, as olfdata.signals.select_cells does."
        )
    return rows
