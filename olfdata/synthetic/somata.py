"""Round cell bodies in a field of view."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError
from olfdata.core.kernels import kernel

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
    margin = radius_px + 1.0
    if min(shape) > 2 * margin + 1:
        centres = _scatter(rng, count, np.array(shape) - 1 - margin, margin)
        if len(centres) == count:
            return centres
    raise InputError(
        f"{count} cells of radius {radius_px:g} px do not fit in {shape[0]} × {shape[1]} px. "
        "Enlarge the field, or give the cells the coordinates 'y_px' and 'x_px'."
    )


@kernel
def _scatter(rng: np.random.Generator, count: int, highest: Floats, margin: float) -> Floats:
    centres, placed = np.empty((count, 2)), 0
    for _ in range(_ATTEMPTS_PER_CELL * count):
        y, x = rng.uniform(margin, highest[0]), rng.uniform(margin, highest[1])
        for other in range(placed):
            if (centres[other, 0] - y) ** 2 + (centres[other, 1] - x) ** 2 <= 4 * margin**2:
                break
        else:
            centres[placed, 0], centres[placed, 1] = y, x
            placed += 1
            if placed == count:
                break
    return centres[:placed]


def soma_pixels(centres: Floats, shape: tuple[int, int], radius_px: float) -> dict[str, np.ndarray]:
    """List each soma's pixels within the field: its `row`, `y_px`, `x_px` and `cover` (0 to 1)."""
    reach = np.arange(-np.ceil(radius_px) - 1, np.ceil(radius_px) + 2)
    centre_y, centre_x = centres.T[:, :, None, None]
    y, x = np.broadcast_arrays(np.rint(centre_y) + reach[:, None], np.rint(centre_x) + reach)
    cover = np.clip(radius_px + 0.5 - np.hypot(y - centre_y, x - centre_x), 0, 1)
    seen = (cover > 0) & (y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1])
    places = {"row": np.nonzero(seen)[0], "y_px": y[seen].astype(int), "x_px": x[seen].astype(int)}
    return places | {"cover": cover[seen]}
