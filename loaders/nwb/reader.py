"""Neurodata Without Borders, version 2."""

import functools
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from olfdata.core.clocks import TimingSource, on_clock
from olfdata.core.errors import FormatError, InputError, listing, optional_import

from .._arrays.hdf5 import is_hdf5_with, open_hdf5, survey
from .._arrays.kinds import axis_names
from .._base.format import Claim, Format, reader
from .._base.unsettled import choose, matching_names, unknown_column
from . import ephys, icephys, ophys, timing
from .series import Session, is_a

_ONLY_BY_NAME = 9


@dataclass(frozen=True)
class _Specifications:
    """The definitions of types that a file carries. Those of other files may be equal."""

    path: Path = field(compare=False)
    texts: tuple[str, ...]


class _Part(NamedTuple):
    """Something that can be read. Unless one is named, only those of the lowest rank compete."""

    kind: str
    rank: int
    description: str
    read: Callable[[], xr.Dataset]
    items: list[Any]


@reader
def read(
    path: Path,
    *,
    variable: str | None = None,
    kind: str | None = None,
    rate_hz: float | None = None,
    pixel_size_um: float | None = None,
    dims: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    follow_links: bool = False,
) -> xr.Dataset:
    """Read one part of a file: units, intracellular sweeps, traces, a movie, a series or a table.

    Parameters
    ----------
    path
        An nwb file.
    variable
        The part, where there are several: its path in the file or the end of that, such as
        "trials" or "DfOverF/RoiResponseSeries", or "current_clamp" or "voltage_clamp".
    kind
        Chooses among the parts by kind. "table" prefers the trials.
    rate_hz, pixel_size_um
        Supply or override what the file says.
    dims
        The order of an image's axes, in movies and masks alike. NWB prescribes ``("x", "y")``;
        many programs write ``("y", "x")``. By default NWB is believed, except for the masks of
        programs that are known to differ, and masks that fit the images only when turned.
    columns
        Names a table's columns, as ``{ours: theirs}``: ``{"onset_s": "odor_on_time"}``.
    follow_links
        Allow the file to bring in the other files that it links to.
    """
    image_axes = tuple(axis for axis in axis_names(dims or "x,y") if axis != "time")
    if sorted(image_axes) != ["x", "y"]:
        raise InputError("For NWB, `dims=` is the order of an image's axes: x,y or y,x.")
    with _opened(path, follow_links) as io:
        session = Session(path, io.read(), rate_hz, pixel_size_um, image_axes, dims is not None)
        parts = _parts(session, io.manager, columns or {})
        name = _chosen(path, parts, variable, kind)
        data = timing.without_invalid_times(parts[name].read(), session, parts[name].items)
        if data.attrs["kind"] != "table" or "onset_s" in data:
            data = on_clock(data, timing.file_clock(session, for_onsets="onset_s" in data))
    for ours in columns or ():
        if ours not in data:
            raise unknown_column(ours, f"'{name}' in {path} is not a table, and has no columns.")
    data.encoding["others"] = {n: part.description for n, part in parts.items() if n != name}
    return data.assign_attrs(series=name)


@contextmanager
def _opened(path: Path, follow_links: bool) -> Iterator[Any]:
    carried = _Specifications(path, _checked_specifications(path, follow_links))
    pynwb = optional_import("pynwb", "Reading NWB files")
    with warnings.catch_warnings():
        # What matters among pynwb's remarks on validity is checked here, and said with a remedy.
        warnings.filterwarnings("ignore", module="pynwb|hdmf|contextlib")
        manager = pynwb.BuildManager(_types(carried)) if carried.texts else None
        with pynwb.NWBHDF5IO(path, "r", manager=manager) as io:
            yield io


@functools.lru_cache(maxsize=4)
def _types(specifications: _Specifications) -> Any:
    """Build a file's types once, since that takes longer than most reads."""
    import pynwb

    types = pynwb.get_type_map()
    pynwb.NWBHDF5IO.load_namespaces(types, specifications.path)
    return types


def _timing(path: Path) -> dict[str, TimingSource]:
    """Offer the tables of intervals and events, and the series with few channels."""
    found: dict[str, TimingSource] = {}
    with _opened(path, follow_links=False) as io:
        session = Session(path, io.read(), None, None, ("x", "y"), False)
        for item in session.file.objects.values():
            if is_a(item, "TimeIntervals", "EventsTable"):
                if len(item) and item is not session.file.invalid_times:
                    place = _place(item, io.manager)
                    found[place] = functools.partial(read, path, variable=place)
            elif is_a(item, "TimeSeries"):
                place, own = _place(item, io.manager), timing.series_sources(item, session)
                found |= {place if len(own) == 1 else f"{place} {k}": s for k, s in enumerate(own)}
    uses = Counter(place.rpartition("/")[2] for place in found)
    short = {place: place.rpartition("/")[2] for place in sorted(found)}
    return {name if uses[name] == 1 else place: found[place] for place, name in short.items()}


def _place(item: Any, manager: Any) -> str:
    return str(manager.get_builder(item).path).removeprefix("root/")


def _is_version_2(file: Any) -> bool:
    return "nwb_version" in file.attrs


def _checked_specifications(path: Path, follow_links: bool) -> tuple[str, ...]:
    """Check that a file can be read, and return the specifications that it carries."""
    with open_hdf5(path) as file:
        if not _is_version_2(file):
            raise FormatError(
                f"{path} is not NWB 2, though it may be NWB 1. Read its arrays with `format=` "
                "hdf5, `variable=` and `dims=`."
            )
        if not follow_links and (elsewhere := survey(file)[1]):
            raise FormatError(
                f"{path} keeps {listing(elsewhere)} in other files, which are not opened unasked. "
                "If you trust it, set `follow_links=` to true."
            )
        stored = survey(file["specifications"])[0] if "specifications" in file else {}
        return tuple(f"{name} {text[()]}" for name, text in stored.items())


def _chosen(path: Path, parts: Mapping[str, _Part], variable: str | None, kind: str | None) -> str:
    holds = {name: part.description for name, part in parts.items()}
    fitting = {name: part for name, part in parts.items() if kind in (None, part.kind)}
    if variable is not None:
        # A container's name will do for the one series in it.
        inside = [name for name in fitting if f"/{variable.strip('/')}/" in f"/{name}"]
        is_container = inside and not matching_names(holds, variable)
        return choose(path, holds, None if is_container else variable, "parts", inside)
    fitting = {name: part for name, part in fitting.items() if part.rank != _ONLY_BY_NAME}
    if not fitting:
        raise FormatError(
            f"{path} holds no {kind or 'data'}. It has {listing(holds) or 'only metadata'}."
        )
    rank = min(part.rank for part in fitting.values())
    likely = [name for name, part in fitting.items() if part.rank == rank]
    return choose(path, holds, None, "parts", likely)


def _parts(session: Session, manager: Any, columns: Mapping[str, str]) -> dict[str, _Part]:
    parts, clamped = {}, defaultdict(list)
    for item in session.file.objects.values():
        if mode := icephys.clamp_mode(item, session):
            clamped[mode, icephys.sweep_rate(item)].append(item)
        elif part := _part(item, session, columns):
            parts[_place(item, manager)] = part
    for (mode, rate_hz), group in clamped.items():
        is_alone = sum(other == mode for other, _ in clamped) == 1
        name = mode if is_alone else f"{mode}_{rate_hz or 0:g}_hz"
        parts[name] = _clamp_part(group, 0, session)
        electrodes = {series.electrode.name for series in group}
        for electrode in electrodes if len(electrodes) > 1 else ():
            own = [series for series in group if series.electrode.name == electrode]
            parts[f"{name}/{electrode}"] = _clamp_part(own, 1, session)
    return dict(sorted(parts.items()))


def _clamp_part(group: list[Any], rank: int, session: Session) -> _Part:
    read_group = functools.partial(icephys.patch_sweeps, group, session)
    return _Part("sweeps", rank, f"sweeps, {len(group)} series", read_group, group)


def _part(item: Any, session: Session, columns: Mapping[str, str]) -> _Part | None:
    def part(
        kind: str, rank: int, size: str, read_part: Callable[..., xr.Dataset], *more: Any
    ) -> _Part:
        read_item = functools.partial(read_part, item, session, *more)
        return _Part(kind, rank, f"{kind}, {size}", read_item, [item])

    if is_a(item, "DynamicTable") and len(item):
        if is_a(item, "Units") and "spike_times" in item.colnames:
            return part("spikes", 0, f"{len(item):,} units", ephys.units)
        if is_a(item, "PlaneSegmentation"):
            return part("table", 4, f"masks of {len(item):,} ROIs", ophys.roi_table)
        rank = 2 if item is session.file.trials else 3 if is_a(item, "TimeIntervals") else 5
        rank = _ONLY_BY_NAME if item is session.file.invalid_times else rank
        return part("table", rank, f"{len(item):,} rows", ephys.trial_table, columns)
    if not is_a(item, "TimeSeries") or is_a(item, "PatchClampSeries"):
        return None
    shape = getattr(item.data, "shape", (0,))
    size = " × ".join(map(str, shape))
    if is_a(item, "ImageSeries"):
        rank = 6 if not all(shape) else 0 if hasattr(item, "imaging_plane") else 1
        return part("movie", rank, size if all(shape) else "pixels in another file", ophys.movie)
    if is_a(item, "RoiResponseSeries"):
        return part("traces", 1 if ophys.is_secondary(item) else 0, size, ophys.traces)
    if len(shape) <= 2 and all(shape) and getattr(item.data.dtype, "kind", "O") in "biuf":
        return part("sweeps", 1, size, ephys.sampled_series)
    return None


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    named = path.is_file() and path.suffix.lower() == ".nwb"
    return Claim.EXACT if named or is_hdf5_with(path, _is_version_2) else Claim.NONE


FORMAT = Format("NWB", _claims, read, timing=_timing)
