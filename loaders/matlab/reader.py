"""Recognising a MATLAB file, and listing its arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._arrays.hdf5 import is_hdf5
from .._arrays.paths import slashed, warn_of_unread
from .._arrays.reader import array_reader
from .._arrays.stored_array import Arrays
from .._base.format import Claim, Format, first_bytes
from .values import flattened
from .variables import read_variables


def _arrays(path: Path, wanted: list[str]) -> Arrays:
    roots = {slashed(name).strip("/").partition("/")[0] for name in wanted}
    arrays, unreadable = flattened(read_variables(path, roots))
    remedy = "Save them as plain arrays (table2array, cellstr, struct)."
    warn_of_unread(
        path, arrays, wanted, unreadable, f"MATLAB objects that cannot be read. {remedy}"
    )
    return arrays


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    if is_hdf5(path):
        return Claim.NONE  # Octave's -hdf5
    named = path.is_file() and path.suffix.lower() == ".mat"
    return (
        Claim.CONTAINER
        if named or first_bytes(path, 9) in (b"MATLAB 5.", b"MATLAB 7.")
        else Claim.NONE
    )


read = array_reader(_arrays)
FORMAT = Format("MATLAB", _claims, read)
