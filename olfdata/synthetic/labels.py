"""What is known about each cell, which every stage of a simulated recording passes on."""

import xarray as xr


def cell_labels(data: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the cells' ids, and the coordinates that describe them."""
    described = {str(n): c for n, c in data.coords.variables.items() if c.dims == ("cell",)}
    return {"cell": data["cell"].variable} | described
