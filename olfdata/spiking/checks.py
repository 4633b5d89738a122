"""Checks of options that are one number, one for each cell, or one for each connection."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError
from olfdata.core.kinds import as_kind


def check_number(name: str, value: float, low: float = -np.inf, *, closed: bool = True) -> None:
    """Refuse anything but one finite number from `low` on."""
    if np.ndim(value) or isinstance(value, str) or value is None:
        raise InputError(f"`{name}=` must be a single number, not {value!r}.")
    check_range(name, value, low, closed=closed)


def per_cell(name: str, value: ArrayLike, count: int) -> Floats:
    """Return one number for each cell."""
    values = np.asarray(value, dtype=float)
    if values.shape not in ((), (count,)):
        raise InputError(
            f"`{name}=` needs one value, or one for each of {count} cells, but has the shape "
            f"{values.shape}."
        )
    return np.full(count, values)


def as_numbers(name: str, values: ArrayLike | xr.Dataset) -> Floats:
    """Copy finite numbers; a labelled matrix is read by its dimensions, `post` and `pre`."""
    if isinstance(values, xr.Dataset) or (isinstance(values, xr.DataArray) and values.ndim == 2):
        values = as_kind(values, "connectivity")["weight"].values
    check_range(name, values)
    return np.array(values, dtype=float)
