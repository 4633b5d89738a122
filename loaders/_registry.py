"""Finding the formats, and the one that a path is in."""

import functools
import importlib
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.core.checks import check_choice
from olfdata.core.errors import FormatError, listing
from olfdata.core.files import PathLike
from olfdata.core.kinds import KINDS, as_kind
from olfdata.core.responses import as_responses

from ._format import Claim, Format, existing_path


def load(
    path: PathLike, *, format: str | None = None, kind: str | None = None, **options: Any
) -> xr.Dataset:
    """Read a file or folder as a labelled Dataset.

    Parameters
    ----------
    path
        A file or folder in one of the supported formats.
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
    chosen = choose_format(path, {"format": format, "kind": kind, **options})
    if kind is not None and "kind" in chosen.options:
        options["kind"] = kind
    data = chosen.read(path, **options)
    if kind == "responses":
        return as_responses(data)
    return data if kind is None else as_kind(data, kind)


def choose_format(path: PathLike, options: Mapping[str, Any]) -> Format:
    """Return the format that `load` would use for this path with these options."""
    path, known = existing_path(path), formats()
    if options.get("kind") is not None:
        check_choice("kind", options["kind"], KINDS)
    if options.get("format") is not None:
        check_choice("format", options["format"], known)
        return known[options["format"]]
    try:
        if path.is_file() and path.stat().st_size == 0:
            raise FormatError(f"{path} is empty. Check that it was saved or copied completely.")
        claims = {name: candidate.claims(path, options) for name, candidate in known.items()}
    except OSError as error:
        raise FormatError(f"{path} cannot be opened: {error.strerror or error}.") from error
    surest = max(claims.values())
    names = [name for name, claim in claims.items() if claim == surest]
    if surest == Claim.NONE:
        raise FormatError(
            f"{path} is in no format that olfdata recognises. Name the data file itself, or give "
            f"`format=` as one of {listing(known, len(known))}."
        )
    if len(names) > 1:
        raise FormatError(f"{path} could be read as {listing(names)}. Choose with `format=`.")
    return known[names[0]]


@functools.cache
def formats() -> dict[str, Format]:
    """Return the formats by module name. A new module is found without being listed."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    return {
        name: importlib.import_module(f".{name}", __package__).FORMAT
        for name in names
        if not name.startswith("_") and name != "backend"
    }
