"""Round cell bodies in a field of view."""

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError

_ATTEMPTS_PER_CELL = 200


def given_centres(cells: xr.Dataset) -> Floats | None:
    """Return the cells' own (y, x) in pixels, if they have any."""
    if "y_px" not in cells.coords or "x_px" not in cells.coords:
        return None
    return np.column_stack([cells["y_px"].values, cells["x_px"].values]).astype(float)


def scatter_centres(
    rng: np.random.Generator, count: int, shape: tuple[int, int], radius_px: float
) -> Floats:
    """Place somata at random (y, x), clear of each other and of the field's edges."""
    margin, centres = radius_px + 1, np.empty((0, 2))
    attempts = _ATTEMPTS_PER_CELL * count if min(shape) > 2 * margin + 1 else 0
    for _ in range(attempts):
        candidate = rng.uniform(margin, np.array(shape) - 1 - margin)
        if np.all(np.hypot(*(centres - candidate).T) > 2 * margin):
            centres = np.vstack([centres, candidate])
        if len(centres) == count:
            return centres
    raise InputError(
        f"{count} cells of radius {radius_px:g} px do not fit in {shape[0]} × {shape[1]} px. "
        "Enlarge the field, or give the cells the coordinates 'y_px' and 'x_px'."
    )


def soma_pixels(centres: Floats, shape: tuple[int, int], radius_px: float) -> pd.DataFrame:
    """List each soma's pixels within the field: its `row`, `y_px`, `x_px` and `cover` (0 to 1)."""
    reach = np.arange(-np.ceil(radius_px) - 1, np.ceil(radius_px) + 2)
    centre_y, centre_x = centres.T[:, :, None, None]
    y, x = np.broadcast_arrays(np.rint(centre_y) + reach[:, None], np.rint(centre_x) + reach)
    cover = np.clip(radius_px + 0.5 - np.hypot(y - centre_y, x - centre_x), 0, 1)
    seen = (cover > 0) & (y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1])
    columns = {"row": np.nonzero(seen)[0], "y_px": y[seen], "x_px": x[seen]}
    return pd.DataFrame(columns).astype(int).assign(cover=cover[seen])
