"""TIFF movies: plain, BigTIFF, OME-TIFF, ImageJ hyperstacks, and folders of any of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from olfdata.core.arrays import Ints
from olfdata.core.checks import check_count
from olfdata.core.errors import FormatError, InputError, collect_warnings, listing, warn
from olfdata.core.progress import track

from ._format import Claim, Format, reader
from ._frames import join_frames
from ._movie import Sampling, make_movie
from ._ome import find_ome, linked_files, read_ome
from ._tiff_pages import is_tiff, open_tiff, tiff_files
from ._tiff_stack import Stack, read_stack

_AXES = ("time", "plane", "channel")
_MOST_CHANNELS = 8
_AXIS_IN_NAME = re.compile(
    r"(?<![a-z])(?:(?:ch|chan|channel)[_-]?(?:\d+|[a-d](?![a-z]))|(?:c|z|plane)_?\d+)",
    re.IGNORECASE,
)


@reader
def read(
    path: Path,
    *,
    rate_hz: float | None = None,
    pixel_size_um: float | None = None,
    dims: Sequence[str] | None = None,
    planes: int | None = None,
    channels: int | None = None,
    series: int | None = None,
    pattern: str | None = None,
) -> xr.Dataset:
    """Open a TIFF file, or a folder of them, as a lazy `movie`.

    Parameters
    ----------
    path
        One file, or a folder whose files follow one another in time, in natural order.
    rate_hz, pixel_size_um
        Volumes per second and the side of a pixel. They replace what the file says.
    dims
        The stored axes, slowest first, from "time", "plane" and "channel"; "y" and "x" may
        follow. By default the file's own, and time where it names none.
    planes, channels
        Deal a flat run of pages out to this many planes and channels. The channel changes
        fastest and time slowest, unless `dims` gives another order.
    series
        The image to read, counted from 0, in an OME-TIFF file that holds several.
    pattern
        Chooses among the files of a folder, as in ``"*_green_*.tif"``.
    """
    files = tiff_files(path, pattern) if path.is_dir() else [path]
    if not files:
        raise FormatError(f"{path} holds no TIFF files named '{pattern or '*'}'. Check `pattern=`.")
    stacks = _read_stacks(files, series, follow_links=pattern is None)
    first, frames = stacks[0], join_frames([stack.frames for stack in stacks])
    if planes is None and channels is None:
        numbers = _join(stacks, files, dims)
    else:
        numbers = _deal(len(frames), path, dims, planes, channels)
    sampling = first.sampling
    if len(stacks) > 1 or numbers.shape != first.numbers.shape:
        same_planes = numbers.shape[1:] == first.numbers.shape[1:]
        sampling = (
            replace(sampling, times_s=None)
            if same_planes
            else Sampling(
                sampling.rate_hz if planes is None and channels is None else None,
                None,
                sampling.pixel_um,
            )
        )
    if first.z_step_um and numbers.shape[1] > 1:
        sampling = replace(sampling, z_um=np.arange(numbers.shape[1]) * first.z_step_um)
    names = np.array([file.name for file in frames.files])
    source = ("time", names[frames.places["file"][numbers[:, 0, 0]]])
    return make_movie(
        frames.lazy(numbers),
        sampling,
        rate_hz=rate_hz,
        pixel_size_um=pixel_size_um,
        coords={"file": source} if len(stacks) > 1 else None,
        software=first.software,
        missing_frames=stacks[-1].missing or None,
    )


def _read_stacks(files: list[Path], series: int | None, *, follow_links: bool) -> list[Stack]:
    stacks = []
    for file in track(files, "Finding frames"):
        with open_tiff(file) as tiff, collect_warnings(mute=True) as messages:
            ome = find_ome(file, tiff.pages.first.description)
            if ome is None and series:
                raise InputError(f"{file} holds one series. Leave out `series=`.")
            linked = set() if ome is None else linked_files(ome)
            if ome is not None and len(linked) > 1 and len(files) > 1 and follow_links:
                break
            stack = read_stack(file, tiff) if ome is None else read_ome(ome, [file], series)
        if stack.missing and len(files) > 1 and len(stack.frames) == 1:
            stack, messages = replace(stack, missing=0), []  # cut from a stack, with its header
        if stack.missing and file != files[-1]:
            raise FormatError(
                f"{file} is cut short after {len(stack.frames)} frames, so all later frames would "
                "get the wrong times. Copy it again, or choose files with `pattern=`."
            )
        for message in messages if file == files[-1] else ():
            warn(message)
        stacks.append(stack)
    else:
        _check_names(files)
        return stacks
    if others := [other.name for other in files if other.name not in linked]:
        raise FormatError(
            f"{file.parent} holds {listing(others, 3)} beside the linked files of {file.name}. "
            "Keep one movie in a folder, or choose its files with `pattern=`."
        )
    return [read_ome(ome, [file, *(other for other in files if other != file)], series)]


def _check_names(files: list[Path]) -> None:
    """Look for signs that the files are not one unbroken sequence in time."""
    folder, names = files[0].parent, [file.name for file in files]
    marks = [tuple(_AXIS_IN_NAME.findall(name)) for name in names]
    if len(set(marks)) > 1:
        other = next(name for name, mark in zip(names, marks, strict=True) if mark != marks[0])
        raise FormatError(
            f"{folder}: '{names[0]}' and '{other}' seem to be different channels or planes, which "
            "must not be joined in time. Choose one with `pattern=`."
        )
    forms = {re.sub(r"\d+", "#", name): name for name in names}
    if len(forms) > 1:
        warn(
            f"{folder}: files with unlike names ({listing(forms.values(), 3)}) were joined in the "
            "order of their names. If they are not one movie, choose among them with `pattern=`."
        )
        return
    counters = np.array([[int(n[-18:]) for n in re.findall(r"\d+", name)] for name in names])
    steps = np.diff(counters[:, (counters != counters[0]).any(axis=0)], axis=0)
    if steps.shape[1] == 1 and steps.min() == 1 and steps.max() > 1:
        gap = int(np.argmax(steps > 1))
        warn(
            f"{folder}: the numbering jumps from '{names[gap]}' to '{names[gap + 1]}'. If files "
            "are missing, later frames get the wrong times."
        )


def _join(stacks: list[Stack], files: list[Path], dims: Sequence[str] | None) -> Ints:
    """Return the frame numbers as (time, plane, channel), file after file."""
    parts, start = [], 0
    for stack, file in zip(stacks, files, strict=False):
        parts.append(start + _name_axes(stack, file, dims))
        start += len(stack.frames)
        if parts[-1].shape[1:] != parts[0].shape[1:]:
            raise FormatError(
                f"{file} has {parts[-1].shape[1:]} planes and channels, but {files[0].name} has "
                f"{parts[0].shape[1:]}. Choose the files of one movie with `pattern=`."
            )
    doubt, (length, planes, channels) = stacks[0].doubt, parts[0].shape
    if channels > _MOST_CHANNELS and length == 1:
        doubt = f"it declares {channels} channels and one time point"
    if doubt and dims is None and parts[0].size > 1:
        warn(
            f"{files[0]}: {doubt}. It was read as {length} time point(s) of {planes} plane(s); "
            "settle it with `dims=`, such as time,y,x or plane,y,x."
        )
    return np.concatenate(parts)


def _name_axes(stack: Stack, path: Path, dims: Sequence[str] | None) -> Ints:
    numbers, names = stack.numbers, list(stack.axes) if dims is None else _leading(dims)
    if dims is None or len(names) != numbers.ndim:
        if dims is None:
            names = [name for name, size in zip(names, numbers.shape, strict=True) if size > 1]
        numbers = numbers.squeeze() if numbers.size > 1 else numbers.reshape([1] * len(names))
    if dims is None and "time" not in names and names.count("") == 1:
        names[names.index("")] = "time"
    if len(names) != numbers.ndim or "" in names or len(set(names)) < len(names):
        shape = (*numbers.shape, *stack.frames.shape)
        cause = "does not name its axes" if dims is None else "`dims=` does not fit"
        raise InputError(
            f"{path} has the shape {shape}, and {cause}. Give `dims=` with one name for each "
            "axis, such as time,plane,y,x; to split one axis, give `planes=` or `channels=`."
        )
    return _in_order(numbers, names)


def _deal(
    count: int, path: Path, dims: Sequence[str] | None, planes: int | None, channels: int | None
) -> Ints:
    sizes = {
        "plane": 1 if planes is None else planes,
        "channel": 1 if channels is None else channels,
    }
    for name, size in sizes.items():
        check_count(f"{name}s", size)
    names = list(_AXES) if dims is None else _leading(dims)
    volume = sizes["plane"] * sizes["channel"]
    sizes["time"], spare = divmod(count, volume)
    if unnamed := [name for name in _AXES if sizes[name] > 1 and name not in names]:
        raise InputError(f"`dims=` must say where {listing(unnamed)} comes in {path}.")
    if not sizes["time"] or (spare and names[0] != "time"):
        raise InputError(
            f"{path} holds {count} frames, which do not divide into volumes of {volume}. "
            "Check `planes=` and `channels=`."
        )
    if spare:
        warn(f"{path}: left out the last {spare} frame(s), which make no complete volume.")
    return _in_order(np.arange(count - spare).reshape([sizes[name] for name in names]), names)


def _leading(dims: Sequence[str]) -> list[str]:
    names = dims.replace(" ", "").split(",") if isinstance(dims, str) else list(dims)
    names = names[:-2] if names[-2:] == ["y", "x"] else names
    if len(set(names) & set(_AXES)) < len(names):
        raise InputError(
            f"`dims=` of a TIFF takes {listing(_AXES)}, each at most once and then y, x; "
            f"not {listing(names)}."
        )
    return names


def _in_order(numbers: Ints, names: list[str]) -> Ints:
    names = names + [name for name in _AXES if name not in names]
    padded = numbers.reshape(numbers.shape + (1,) * (3 - numbers.ndim))
    return padded.transpose([names.index(name) for name in _AXES])


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    if path.is_dir():
        wanted = options.get("kind") in (None, "movie")
        return (
            Claim.CONTAINER if wanted and tiff_files(path, options.get("pattern")) else Claim.NONE
        )
    return Claim.CONTAINER if is_tiff(path) else Claim.NONE


FORMAT = Format("TIFF movie (plain, BigTIFF, OME, ImageJ)", _claims, read)
