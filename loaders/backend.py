"""Lets xarray open any supported file: `xr.open_dataset(path, engine="olfdata")`."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from ._registry import load


class OlfdataBackend(BackendEntrypoint):
    """Passes the path and options to `olfdata.load`."""

    description = "Two-photon and electrophysiology files, read by olfdata"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Open a file or folder."""
        data = load(filename_or_obj, **options)
        return data.drop_vars(drop_variables or [], errors="ignore")
