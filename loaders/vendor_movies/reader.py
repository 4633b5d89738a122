"""Telling the vendors' files apart, and choosing one of their series."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.core.errors import FormatError, listing

from .._base.format import Claim, Format, reader
from .._base.movie import make_movie
from .._base.unsettled import choose
from . import leica, nikon, scanbox, zeiss

_VENDORS = {
    ".nd2": ("Nikon ND2", nikon.series),
    ".lif": ("Leica LIF", leica.series),
    ".czi": ("Zeiss CZI", zeiss.czi_series),
    ".lsm": ("Zeiss LSM", zeiss.lsm_series),
    ".sbx": ("Scanbox", scanbox.series),
}


@reader
def read(
    path: Path,
    *,
    variable: str | None = None,
    rate_hz: float | None = None,
    pixel_size_um: float | None = None,
) -> xr.Dataset:
    """Read a lazy movie (time, plane, channel, y, x), with the scales that the file states.

    Parameters
    ----------
    path
        An ND2, LIF, CZI, LSM or SBX file.
    variable
        The series, scene or stage position, where there are several.
    rate_hz, pixel_size_um
        Replace the file's own.
    """
    if path.suffix.lower() not in _VENDORS:
        raise FormatError(f"{path} ends in none of {listing(_VENDORS)}. Restore its ending.")
    vendor, list_series = _VENDORS[path.suffix.lower()]
    found = {
        name or "movie": series
        for whole, described in list_series(path).items()
        for name, series in described.separated(whole)
    }
    if not found:
        raise FormatError(f"{path} holds no images that can be read. Export them as OME-TIFF.")
    holds = {name: series.describe() for name, series in found.items()}
    name = choose(path, holds, variable, "series")
    series = found[name]
    movie = make_movie(
        series.pixels(), series.timed(), rate_hz=rate_hz, pixel_size_um=pixel_size_um, vendor=vendor
    )
    movie.encoding["others"] = {other: text for other, text in holds.items() if other != name}
    return movie


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    return Claim.EXACT if path.suffix.lower() in _VENDORS and path.is_file() else Claim.NONE


FORMAT = Format("Nikon, Leica, Zeiss or Scanbox movie", _claims, read)
