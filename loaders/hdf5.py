"""Arrays in any HDF5 file, and in other programs' netCDF files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ._arrays.hdf5 import is_hdf5, open_hdf5, stored_dataset, survey
from ._arrays.netcdf import is_classic, is_netcdf, netcdf_arrays
from ._arrays.paths import warn_of_unread
from ._arrays.reader import array_reader
from ._arrays.stored_array import Arrays
from ._base.format import Claim, Format


def _arrays(path: Path, wanted: list[str]) -> Arrays:
    if is_classic(path):
        return netcdf_arrays(path, {})
    with open_hdf5(path) as file:
        datasets, elsewhere = survey(file)
        arrays = {name: stored_dataset(dataset) for name, dataset in datasets.items()}
    found = {name: array for name, array in arrays.items() if array is not None}
    warn_of_unread(path, found, wanted, elsewhere, "stored in other files. Open those directly.")
    return netcdf_arrays(path, found) if is_netcdf(path) and not elsewhere else found


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    named = path.is_file() and path.suffix.lower() in (".h5", ".hdf5", ".hdf", ".nc")
    return Claim.CONTAINER if named or is_hdf5(path) or is_classic(path) else Claim.NONE


read = array_reader(_arrays)
FORMAT = Format("HDF5 or netCDF", _claims, read)
