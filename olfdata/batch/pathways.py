"""From files to pathway overlap: tables of cells and partners, or a matrix."""

from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.batch.reader import Reader
from olfdata.core.errors import InputError
from olfdata.pathways import from_projected, overlap


def analyse(
    path: Path,
    reader: Reader,
    *,
    partners: Path | None = None,
    projected: bool = False,
    observed: Path | None = None,
    seed: int | None = None,
    **options: Any,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Analyse a table of cells with its `partners`, or a `projected` matrix."""
    if projected:
        counts = None if observed is None else reader.load_companion(observed)
        return from_projected(reader.load(path), counts, **options), {}
    if partners is None or "field_um" not in options:
        raise InputError("A table of cells needs `partners=` and `field_um=`.")
    return overlap(reader.load(path), reader.load_companion(partners), **options), {}
