"""Our own netCDF files: what `save` writes, and reading it back identical."""

import json
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr

from olfdata.core.errors import FormatError, InputError, listing
from olfdata.core.files import PathLike, atomic_file
from olfdata.core.kinds import KINDS, as_kind
from olfdata.core.progress import progress
from olfdata.core.results import FORMAT_VERSION

FORMAT_ATTRIBUTE = "olfdata_format"
# Lists the attributes held as JSON, because netCDF would change or refuse their values.
_JSON_ATTRIBUTE = "olfdata_json"


def save(data: xr.Dataset, path: PathLike) -> None:
    """Write data of any kind, or a result, to a netCDF file that `load` reads back identical.

    The file appears only when it is complete, and then replaces any file of that name. Lazy
    movies are copied piece by piece.

    Parameters
    ----------
    data
        A Dataset whose ``attrs["kind"]`` is set, as loaders and analyses return it.
    path
        The file to write, by convention ending in ``.nc``.
    """
    from olfdata.core.netcdf import write_netcdf

    if not isinstance(data, xr.Dataset) or data.attrs.get("kind") not in KINDS:
        raise InputError(
            f"Only a Dataset whose attrs['kind'] is one of {listing(KINDS)} can be saved. "
            "Set it, or use xarray's to_netcdf."
        )
    as_kind(data, data.attrs["kind"])
    stored = data.drop_encoding().rename(
        {name: _escape(name) for name in data.variables if _escape(name) != name}
    )
    for variable in stored.variables.values():
        variable.attrs = _encode_attrs(variable.attrs)
    stored.attrs = _encode_attrs(stored.attrs) | {FORMAT_ATTRIBUTE: FORMAT_VERSION}
    with atomic_file(path) as partial, progress(f"Writing {Path(path).name}", 1) as advance:
        write_netcdf(stored, partial, advance)


def open_saved(path: Path) -> xr.Dataset:
    """Read a file written by `save`. A movie stays lazy, and its file open until `close`."""
    data = opened = xr.open_dataset(path, engine="h5netcdf", decode_timedelta=False)
    version = data.attrs.pop(FORMAT_ATTRIBUTE, FORMAT_VERSION)
    if version > FORMAT_VERSION:
        data.close()
        raise FormatError(
            f"{path} has format version {version}, and this olfdata reads up to "
            f"{FORMAT_VERSION}. Upgrade olfdata."
        )
    if data.attrs.get("kind") == "movie":
        data["movie"] = data["movie"].chunk(
            dict.fromkeys(data["movie"].dims, -1) | {"time": "32MiB"}
        )
    else:
        data.load().close()
    data = data.rename({n: unquote(str(n)) for n in data.variables if unquote(str(n)) != n})
    for variable in data.variables.values():
        variable.attrs = _decode_attrs(variable.attrs)
    data.attrs = _decode_attrs(data.attrs)
    if data.attrs.get("kind") == "movie":
        data.set_close(opened.close)
    return data


def _escape(name: Hashable) -> str:
    """Percent-encode what netCDF forbids in a name, and spaces, which split lists of names."""
    text = str(name)
    return "".join(quote(c, safe="") if c in "/% " or not c.isprintable() else c for c in text)


def _encode_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    awkward = [name for name, value in attrs.items() if not _survives_netcdf(value)]
    encoded = dict(attrs)
    for name in awkward:
        try:
            encoded[name] = json.dumps(attrs[name], default=lambda value: value.tolist())
        except (AttributeError, TypeError):
            raise InputError(
                f"The attribute '{name}' cannot be saved. Make it text, numbers or a list."
            ) from None
    return encoded | ({_JSON_ATTRIBUTE: json.dumps(awkward)} if awkward else {})


def _decode_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    decoded = {n: v.item() if isinstance(v, np.generic) else v for n, v in attrs.items()}
    for name in json.loads(decoded.pop(_JSON_ATTRIBUTE, "[]")):
        decoded[name] = json.loads(decoded[name])
    return decoded


def _survives_netcdf(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    if isinstance(value, str):
        return "\0" not in value
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 2**63
    return isinstance(value, float | np.integer | np.floating)
