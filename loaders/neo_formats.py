"""The other electrophysiology formats that neo reads.

Only the readers listed here are used. Of the rest, one unpickles, one evaluates text, one downloads
a library, and some assume a sampling rate.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.core.checks import check_choice
from olfdata.core.clocks import TimingSource
from olfdata.core.errors import (
    FormatError,
    InputError,
    MissingDependencyError,
    listing,
    optional_import,
)
from olfdata.core.provenance import note_input

from ._arrays.hdf5 import is_hdf5, open_hdf5, survey
from ._base.foreign import refuse_if_foreign
from ._base.format import Claim, Format, check_size, first_bytes, reader, visible_entries
from ._neo.conversion import neo_messages
from ._neo.datasets import as_wanted
from ._neo.recording import Recording
from ._neo.systems import neuralynx, open_system, open_whole
from ._neo.timing import timing_sources

# Each system, with the endings that give it away. Those without any are named with `system=`.
_FILES = {
    "Axograph": (".axgd", ".axgx"),
    "Axona": (),
    "Biocam": (".brw",),
    "Blackrock": (".nev", ".ns1", ".ns2", ".ns3", ".ns4", ".ns5", ".ns6"),
    "BrainVision": (".vhdr",),
    "Ced": (".smrx",),
    "EDF": (".edf",),
    "Elan": (),
    "Intan": (".rhd", ".rhs"),
    "Maxwell": (),
    "MEArec": (),
    "Micromed": (".trc",),
    "NeuroExplorer": (".nex",),
    "NeuroNexus": (".xdat.json",),
    "NeuroScope": (),
    "NIX": (".nix",),
    "Plexon": (".plx",),
    "RawMCS": (),
    "SpikeGadgets": (".rec",),
    "WinEdr": (".edr",),
    "WinWcp": (".wcp",),
}
_FOLDERS = {
    "AlphaOmega": (".mpx",),
    "Neuralynx": (".ncs", ".nse", ".ntt"),
    "OpenEphys": (".continuous",),
    "OpenEphysBinary": (".oebin",),
    "SpikeGLX": (".ap.meta", ".lf.meta", ".nidq.meta", ".ap.bin", ".lf.bin", ".nidq.bin"),
    "Tdt": (".tsq", ".tev"),
}
_READ_WHOLE = {
    "BrainwareDam": (".dam",),
    "BrainwareF32": (".f32",),
    "BrainwareSrc": (),
    "Igor": (".ibw",),
    "NeoMatlab": (),
}
_SYSTEMS: dict[str, tuple[str, ...]] = {**_FILES, **_FOLDERS, **_READ_WHOLE}
_OPEN_EPHYS_HEADERS = ("*/*/*/structure.oebin", "*/*/structure.oebin", "*/structure.oebin")


@reader
def read(
    path: Path,
    *,
    system: str | None = None,
    variable: str | Sequence[str] | None = None,
    kind: str | None = None,
) -> xr.Dataset:
    """Read signals as sweeps, sorted units as spikes, or events as a table.

    Parameters
    ----------
    path
        A recording's file or folder.
    system
        The acquisition system, such as "Intan" or "NeuroScope", where the path does not show it.
    variable
        The names of the channels. By default all signals, or else all units, or else all events.
    kind
        "sweeps", "spikes" or "table".
    """
    recording = _open(path, system)
    if recording.clock == "Neuralynx" and path.is_file() and variable is None:
        variable, kind = neuralynx.wanted(path, recording, kind)
    with neo_messages(path):
        return as_wanted(recording, path, variable, kind)


def _timing(path: Path) -> dict[str, TimingSource]:
    # Without `system=` nothing is known of the file, and its channels are read by name.
    return timing_sources(_open(path, None)) if _system(path) else {}


def _open(path: Path, system: str | None) -> Recording:
    refuse_if_foreign(path)
    system = system or _system(path)
    if system is None:
        raise InputError(
            f"Say what wrote {path}, with `system=`: {listing(_SYSTEMS, len(_SYSTEMS))}."
        )
    check_choice("system", system, _SYSTEMS)
    optional_import("neo", f"Reading {system} files")
    _check_self_contained(path, system)
    home = path.parent if system in _FOLDERS and path.is_file() else path
    note_input(home)
    try:
        with neo_messages(path):
            return (open_whole if system in _READ_WHOLE else open_system)(system, home)
    except ImportError as error:
        library = (error.name or "").partition(".")[0]
        remedy = f"Install it with: pip install {library}" if library else str(error)
        raise MissingDependencyError(
            f"Reading {system} files needs a further library. {remedy}"
        ) from error


def _check_self_contained(path: Path, system: str) -> None:
    """Refuse a recording whose header would lead neo to files elsewhere."""
    outside: list[str] = []
    if is_hdf5(path):
        with open_hdf5(path) as file:
            outside = survey(file)[1]
    elif system in ("BrainVision", "OpenEphysBinary"):
        folder = path if path.is_dir() else path.parent
        for header in [path] if system == "BrainVision" else folder.rglob("*.oebin"):
            check_size(header, header.stat().st_size, 100, "It is not a header.")
            named = re.findall(
                r'(?:DataFile|MarkerFile|folder_name)"?\s*[=:]\s*"?([^"\r\n]*)',
                header.read_text("latin-1"),
            )
            outside += [name for name in named if re.search(r"^[/\\]|^\w:|(^|[/\\])\.\.", name)]
    if outside:
        raise FormatError(
            f"{path} points to {listing(outside)} in other places, which are not opened. Keep the "
            "recording's parts together, and name them without a path."
        )


def _system(path: Path) -> str | None:
    if path.is_dir():
        names = [entry.name.lower() for entry in visible_entries(path)]
        # Open Ephys nests recordings three folders deep, and SpikeGLX probes one.
        if any(next(path.glob(pattern), None) for pattern in _OPEN_EPHYS_HEADERS):
            return "OpenEphysBinary"
        names += [entry.name.lower() for entry in path.glob("*_imec*/*.meta")]
        return next(
            (s for s, ends in _FOLDERS.items() if any(n.endswith(ends) for n in names)), None
        )
    if path.suffix.lower() == ".nev" and first_bytes(path, 4) == b"####":
        return "Neuralynx"
    return next((s for s, ends in _SYSTEMS.items() if path.name.lower().endswith(ends)), None)


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    if options.get("system"):
        return Claim.EXACT
    if is_hdf5(path) and options.get("dims"):
        return Claim.NONE
    if _system(path) is None or path.suffix.lower() == ".smrx":
        return Claim.NONE
    # A sorter's output in the same folder is what the user is after.
    return Claim.CONTAINER if path.is_dir() else Claim.SPECIFIC


FORMAT = Format("electrophysiology, read by neo", _claims, read, timing=_timing)
