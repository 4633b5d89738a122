"""What is known about each cell, which every stage of a simulated recording passes on."""

import xarray as xr

from olfdata.core.kinds import coords_along


def cell_labels(data: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the cells' ids, and the coordinates that describe them."""
    return {"cell": data["cell"].variable} | coords_along(data, "cell")
