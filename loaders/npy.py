"""NumPy's npy and npz files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ._arrays.npy import npy_array, npz_arrays
from ._arrays.reader import array_reader
from ._arrays.stored_array import Arrays
from ._base.format import Claim, Format, first_bytes


def _arrays(path: Path, wanted: list[str]) -> Arrays:
    is_archive = first_bytes(path, 2) == b"PK"
    return npz_arrays(path, wanted) if is_archive else {path.stem: npy_array(path)}


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    named = path.is_file() and path.suffix.lower() in (".npy", ".npz")
    return Claim.CONTAINER if named or first_bytes(path, 6) == b"\x93NUMPY" else Claim.NONE


read = array_reader(_arrays)
FORMAT = Format("NumPy array (npy, npz)", _claims, read)
