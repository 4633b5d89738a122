"""Finding the formats, and the one that a path is in."""

import functools
import importlib
import os
import pkgutil
from collections import deque
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.core.checks import check_choice
from olfdata.core.errors import FormatError, OlfdataError, listing
from olfdata.core.files import PathLike
from olfdata.core.kinds import KINDS, as_kind
from olfdata.core.provenance import glancing
from olfdata.tables.responses import as_responses

from .foreign import refuse_if_foreign
from .format import ANY_TEXT, Claim, Format, existing_path, first_bytes, visible_entries
from .plugins import installed_formats
from .unsettled import UnsettledError

_APPLE_DOUBLE = b"\x00\x05\x16\x07"
# A folder given by mistake could be a whole disk.
_MOST_ENTRIES = 300
_MOST_DEPTH = 6
# A plain table is spared the import of these, which takes far longer than reading it.
_NEVER_PLAIN_TEXT = {
    *("abf", "caiman", "hdf5", "imagej_rois", "matlab", "neo_formats", "netcdf", "npy", "nwb"),
    *("phy", "scanimage", "spike2", "suite2p", "thorimage", "thorsync", "tiff", "trial_folder"),
    "vendor_movies",
}
_UNSEEN = {"…": "perhaps more, which was not looked at"}


def load(
    path: PathLike | object, *, format: str | None = None, kind: str | None = None, **options: Any
) -> xr.Dataset:
    """Read a file or folder as a labelled Dataset.

    Parameters
    ----------
    path
        A file or folder in one of the supported formats, or a folder that holds just one. Or an
        object of pynapple, SpikeInterface, neo or roiextractors.
    format
        The name of a module of `olfdata.loaders`, where the format is not to be recognised.
    kind
        The kind wanted, where a file could be read as several: a table as "responses", say.
    **options
        Passed to the format's reader: `rate_hz`, `pixel_size_um`, `variable`, `columns` and
        so on. What neither the file nor an option says stays unknown.

    Returns
    -------
    xarray.Dataset
        Its ``attrs["kind"]`` is "movie", "traces", "spikes", "sweeps", "responses",
        "connectivity", "table" or "result". Time is in seconds and length in micrometres.

    Raises
    ------
    OlfdataError
        If the file is missing, damaged or ambiguous. The message names the remedy.
    """
    if isinstance(path, str | os.PathLike):
        return read_as(*locate(path, {"format": format, "kind": kind, **options}), kind, options)
    from .._objects import convert_object

    return _of_kind(convert_object(path, kind, options), kind)


def read_as(path: Path, chosen: Format, kind: str | None, options: dict[str, Any]) -> xr.Dataset:
    """Read what `locate` found."""
    asked = {"kind": kind} if kind is not None and "kind" in chosen.options else {}
    return _of_kind(chosen.read(path, **options, **asked), kind)


def _of_kind(data: xr.Dataset, kind: str | None) -> xr.Dataset:
    if kind is None:
        return data
    checked = as_responses(data) if kind == "responses" else as_kind(data, kind)
    if kind == "movie":
        checked.set_close(data.close)
    return checked


def choose_format(path: PathLike, options: Mapping[str, Any]) -> Format:
    """Return the format that `load` would use for this path with these options."""
    return locate(path, options)[1]


def readable_within(
    folder: Path, options: Mapping[str, Any], *, ignore: Collection[str] = ()
) -> dict[str, str]:
    """Describe by relative path what could be loaded from a folder, bar files ending `ignore`."""
    found: dict[str, str] = {}
    unseen, waiting, seen = {}, deque([folder]), 0
    while waiting:
        for entry in visible_entries(waiting.popleft()):
            if entry.suffix.lower() in ignore:
                continue
            name, seen = entry.relative_to(folder), seen + 1
            if seen > _MOST_ENTRIES:
                return found | _UNSEEN
            try:
                claimants = _claimants(entry, options)
            except OlfdataError:  # empty or unreadable
                continue
            if claimants:
                found[name.as_posix()] = " or ".join(_format(c).description for c in claimants)
            elif entry.is_dir() and len(name.parts) < _MOST_DEPTH:
                waiting.append(entry)
            elif entry.is_dir():
                unseen = _UNSEEN
    return found | unseen


def locate(path: PathLike, options: Mapping[str, Any]) -> tuple[Path, Format]:
    """Return the file or folder that `load` would read, which may lie within, and its format."""
    path = existing_path(path)
    if options.get("kind") is not None:
        check_choice("kind", options["kind"], KINDS)
    if options.get("format") is not None:
        check_choice("format", options["format"], _names())
        return path, _format(options["format"])
    names = _claimants(path, options)
    if not names:
        refuse_if_foreign(path)
        names = _claimants(path, {**options, ANY_TEXT: True}) if path.is_file() else []
    if len(names) == 1:
        return path, _format(names[0])
    if names:
        raise UnsettledError(
            f"{path} could be read as {listing(names)}. Choose with `format=`.",
            {name: _format(name).description for name in names},
            {"format": names[0]},
        )
    try:
        inside = readable_within(path, options) if path.is_dir() else {}
    except OSError as error:
        raise FormatError(f"{path} cannot be searched: {error}. Name the data file.") from error
    if len(inside) > 1:
        raise UnsettledError(
            f"{path} holds several things that can be read: {listing(inside, 5)}. Name one.",
            inside,
            {"path": path / next(iter(inside))},
        )
    if inside and inside != _UNSEEN:
        return locate(path / next(iter(inside)), options)
    for entry in visible_entries(path)[:_MOST_ENTRIES] if path.is_dir() else []:
        refuse_if_foreign(entry)
    fault = "holds nothing in a format" if path.is_dir() else "is in no format"
    raise FormatError(
        f"{path} {fault} that olfdata recognises. Name the data file itself, or give `format=` as "
        f"one of {listing(_names(), len(_names()))}."
    )


def _claimants(path: Path, options: Mapping[str, Any]) -> list[str]:
    """Return the formats with the surest claim to a path."""
    try:
        if path.is_file() and path.stat().st_size == 0:
            raise FormatError(f"{path} is empty. Check that it was saved or copied completely.")
        if (start := first_bytes(path, 256)).startswith(_APPLE_DOUBLE):
            raise FormatError(
                f"{path} holds only macOS's notes on another file. Name the one without '._'."
            )
        is_plain = path.suffix.lower() in (".csv", ".tsv", ".txt") and start and 0 not in start
        spared = _NEVER_PLAIN_TEXT if is_plain and "system" not in options else ()
        asked = {name: _format(name) for name in _names() if name not in spared}
        with glancing():
            claims = {name: known.claims(path, options) for name, known in asked.items()}
    except OSError as error:
        raise FormatError(f"{path} cannot be opened: {error.strerror or error}.") from error
    surest = max(claims.values())
    return [name for name, claim in claims.items() if claim == surest != Claim.NONE]


def formats() -> dict[str, Format]:
    """Return the formats by name: the modules here, and those that other packages declare."""
    return {name: _format(name) for name in _names()}


def _format(name: str) -> Format:
    found: Format = _names()[name] or importlib.import_module(f"..{name}", __package__).FORMAT
    return found


@functools.cache
def _names() -> dict[str, Format | None]:
    """Name all formats without importing our own, and give those of other packages."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parents[1])])]
    own = [name for name in names if not name.startswith("_") and name != "backend"]
    return {**dict.fromkeys(own), **installed_formats(own)}
