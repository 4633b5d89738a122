"""The data contract: the kinds of Dataset that loaders return and analyses take."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_choice, check_positive
from olfdata.core.errors import InputError, listing

# Each kind's main variables, with their dimensions in the order in which they are stored.
KINDS: dict[str, dict[str, tuple[str, ...]]] = {
    "movie": {"movie": ("time", "plane", "channel", "y", "x")},
    "traces": {"trace": ("cell", "time")},
    "spikes": {"spike_time": ("spike",), "spike_cell": ("spike",)},
    "sweeps": {"signal": ("sweep", "channel", "time")},
    "responses": {"response": ("trial", "cell")},
    "connectivity": {"weight": ("post", "pre")},
    "table": {},
    "result": {},
}
_OPTIONAL_DIMS = {"responses": ("time",)}


def make(
    kind: str,
    variables: Mapping[str, Any],
    coords: Mapping[str, Any] | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """Assemble and check a Dataset. Whatever is None is unknown, and is left out."""
    dataset = xr.Dataset(_known(variables), _known(coords or {}), {"kind": kind, **_known(attrs)})
    return as_kind(dataset, kind)


def make_spikes(
    times_s: ArrayLike,
    cells: ArrayLike,
    *,
    all_cells: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    all_trials: ArrayLike | None = None,
    coords: Mapping[str, Any] | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """Assemble the `spikes` kind, sorted by trial and then time.

    `cells` and `trials` hold one id for each spike; `all_cells` and `all_trials` also list those
    without spikes. Pass `start_s` and `stop_s` where the recording's extent is known.
    """
    times_s, cells = np.asarray(times_s, dtype=float), np.asarray(cells)
    labels = {"cell": np.unique(cells) if all_cells is None else np.asarray(all_cells)}
    columns = {"spike_time": times_s, "spike_cell": cells}
    if trials is None:
        order = np.argsort(times_s, kind="stable")
    else:
        columns["spike_trial"] = trials = np.asarray(trials)
        labels["trial"] = in_natural_order(trials) if all_trials is None else np.asarray(all_trials)
        order = np.lexsort((times_s, trials))
    variables = {name: ("spike", values[order]) for name, values in columns.items()}
    spikes = make("spikes", variables, {**labels, **(coords or {})}, **attrs)
    spikes["spike_time"].attrs["units"] = "s"
    return spikes


def in_natural_order(labels: ArrayLike) -> np.ndarray:
    """Return the distinct labels in the order of their numbers: "trial2" before "trial10"."""
    distinct = np.unique(np.asarray(labels))
    if distinct.dtype.kind not in "OUT":
        return distinct
    pieces = [re.split(r"(\d+)", str(label)) for label in distinct]
    keys = [[int(piece) if at % 2 else piece for at, piece in enumerate(own)] for own in pieces]
    return distinct[sorted(range(len(keys)), key=keys.__getitem__)]


def time_axis(length: int, rate_hz: float | None, start_s: float = 0.0) -> xr.Variable | None:
    """Return an evenly sampled `time` coordinate, or None where the rate is unknown."""
    if rate_hz is None:
        return None
    check_positive(rate_hz=rate_hz)
    return xr.Variable("time", start_s + np.arange(length) / rate_hz, {"units": "s"})


def times_of(data: xr.Dataset | xr.DataArray, purpose: str) -> Floats:
    """Return the times in seconds, or name the option that would supply them."""
    if "time" not in data.coords:
        raise InputError(
            f"{purpose} needs times, and {source_of(data)} gives no sampling rate. "
            "Load it with `rate_hz=`."
        )
    return np.asarray(data["time"], dtype=float)


def as_kind(data: xr.Dataset | xr.DataArray, kind: str) -> xr.Dataset:
    """Check data against a kind, and return it with its dimensions in the usual order."""
    check_choice("kind", kind, KINDS)
    layout, source = KINDS[kind], source_of(data)
    if isinstance(data, xr.DataArray) and len(layout) == 1:
        data = data.to_dataset(name=next(iter(layout)))
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"Expected {kind} as an xarray Dataset, not {type(data).__name__}. "
            "Read files with olfdata.load, and name an array's dimensions with xarray.DataArray."
        )
    found = data.attrs.get("kind", kind)
    if found != kind:
        raise InputError(f"Expected {kind}, but {source} holds {found}.")
    checked = data.assign_attrs(kind=kind)
    for name, required in layout.items():
        if name not in data:
            raise InputError(f"{kind} data need a variable '{name}', which {source} lacks.")
        present = data.variables[name].dims
        dims = required + tuple(d for d in _OPTIONAL_DIMS.get(kind, ()) if d in present)
        if set(present) != set(dims):
            raise InputError(
                f"'{name}' needs the dimensions {listing(dims)}, but in {source} it has "
                f"{listing(present) or 'none'}. Rename them, or load it with `dims=`."
            )
        if present != dims:
            checked = checked.transpose(*dims, ...)
    return checked


def coords_along(data: xr.Dataset, dim: str) -> dict[str, xr.Variable]:
    """Return the coordinates that describe one dimension alone."""
    return {str(name): c for name, c in data.coords.variables.items() if c.dims == (dim,)}


def frame_along(data: xr.Dataset, dim: str) -> pd.DataFrame:
    """Return the variables and coordinates that lie along one dimension alone, as columns."""
    return pd.DataFrame({n: v.values for n, v in data.variables.items() if v.dims == (dim,)})


def source_of(data: object, fallback: str = "the input") -> str:
    """Name the file that data were loaded from, for a message."""
    encoding = data.encoding if isinstance(data, xr.Dataset | xr.DataArray) else {}
    return str(encoding.get("source", fallback))


def _known(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if value is not None}
