"""The layout of an OME-TIFF image, which may be spread over several files."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from olfdata.core.errors import FormatError, InputError, listing, warn
from olfdata.core.progress import track

from ._frames import join_frames
from ._movie import Sampling, rate_of
from ._tiff_pages import find_pages, open_tiff, warn_if_cut
from ._tiff_stack import Stack, in_units, pixel_size
from ._xml import parse_xml

_MOST_FRAMES = 10**8


def find_ome(path: Path, description: str) -> Element | None:
    """Return the OME metadata in a description, or in the companion file that it names."""
    if not description.rstrip().endswith("OME>"):
        return None
    root = parse_xml(path, description.encode())
    link = root.find("BinaryOnly")
    if link is not None:
        companion = path.with_name(Path(link.get("MetadataFile", "?")).name)
        if companion.suffix.lower() in (".ome", ".xml") and companion.is_file():
            root = parse_xml(companion)
    return root if root.find("Image/Pixels") is not None else None


def linked_files(root: Element) -> set[str]:
    """Return the names of the files that hold the frames."""
    return {uuid.get("FileName", "") for uuid in root.iterfind("Image/Pixels/TiffData/UUID")}


def read_ome(root: Element, files: Sequence[Path], series: int | None) -> Stack:
    """Arrange the frames of `files`. The first holds the metadata; alone, it is read alone."""
    path, linked = files[0], linked_files(root)
    pixels = _choose_series(root, path, series)
    spread = len(linked) > 1
    if spread and len(files) > 1 and (absent := linked - {file.name for file in files}):
        raise FormatError(
            f"{path.parent} lacks {len(absent)} of the {len(linked)} files that {path.name} lists: "
            f"{listing(sorted(absent), 3)}. Copy them in, or load the files one by one."
        )
    if spread and len(files) == 1:
        warn(f"{path} is read alone. To read all {len(linked)} linked files, load its folder.")
    parts = []
    for file in track(files, "Finding frames"):
        with open_tiff(file) as tiff:
            parts.append(find_pages(file, tiff))
    starts = np.cumsum([0, *(len(part.frames) for part in parts)])
    part_of = {file.name: number for number, file in enumerate(files)}
    samples = parts[0].samples
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in "TZC"}
    sizes["C"] = max(1, sizes["C"] // samples)
    if math.prod(sizes.values()) > _MOST_FRAMES:
        raise FormatError(f"{path} declares over {_MOST_FRAMES:,} frames. Its header is damaged.")
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    stored = [sizes[axis] for axis in order]
    numbers, expected = np.full(math.prod(stored), -1), [0] * len(files)
    for name, uuid, page, slot, count in _blocks(pixels, order, stored):
        part = 0 if not spread or (uuid and uuid == root.get("UUID")) else part_of.get(name)
        if part is not None:
            count = count or len(parts[part].frames) // samples
            frames = (page + np.arange(min(count, numbers.size - slot))) * samples
            expected[part] += len(frames) * samples
            frames = frames[frames < len(parts[part].frames)]
            numbers[slot : slot + len(frames)] = starts[part] + frames
    for file, pages, count in zip(files, parts, expected, strict=True):
        warn_if_cut(file, pages, count)
    if len(files) > 1 or not spread:
        missing = int(np.sum(numbers < 0))
        if missing and sum(expected) < numbers.size * samples:
            warn(
                f"{path} declares {numbers.size} frames, of which {numbers.size - missing} were "
                "found. If the others are in other files, load the folder."
            )
    else:
        missing = 0
    grid = numbers.reshape(stored).transpose([order.index(axis) for axis in "TZC"])
    kept = _complete_part(grid >= 0, path)
    grid = grid[np.ix_(*kept)]
    return Stack(
        join_frames([part.frames for part in parts]),
        (grid[..., None] + np.arange(samples)).reshape(*grid.shape[:2], -1),
        ("time", "plane", "channel"),
        _sampling(pixels, kept, samples),
        _length_um(pixels, "Z"),
        root.get("Creator"),
        missing=missing,
    )


def _choose_series(root: Element, path: Path, series: int | None) -> Element:
    images = root.findall("Image[Pixels]")
    if series is None and len(images) == 1:
        series = 0
    if series is None or not 0 <= series < len(images):
        names = listing(f"{k}: {image.get('Name', 'unnamed')}" for k, image in enumerate(images))
        raise InputError(f"{path} holds the series {names}. Choose one by number with `series=`.")
    return images[series].findall("Pixels")[0]


def _blocks(
    pixels: Element, order: str, stored: list[int]
) -> Iterator[tuple[str, str | None, int, int, int]]:
    """Yield each run of frames: its file's name and UUID, first page, first slot and length.

    A length of 0 stands for the whole file.
    """
    for block in pixels.findall("TiffData") or [Element("TiffData")]:
        first = [int(block.get(f"First{axis}", 0)) for axis in order]
        count = block.get("PlaneCount", block.get("NumPlanes", int("IFD" in block.attrib)))
        link = block.find("UUID")
        yield (
            "" if link is None else link.get("FileName", ""),
            None if link is None else link.text,
            int(block.get("IFD", 0)),
            int(np.ravel_multi_index(first, stored)),
            int(count),
        )


def _complete_part(present: np.ndarray, path: Path) -> list[np.ndarray]:
    """Return the times, planes and channels that make a block without holes."""
    planes, channels = (np.flatnonzero(present.any(axis=axes)) for axes in ((0, 2), (0, 1)))
    times = np.flatnonzero(present[:, planes][:, :, channels].all(axis=(1, 2)))
    if not times.size or not planes.size:
        raise FormatError(f"{path} holds no complete volume. Check that it was copied whole.")
    if spare := present.sum() - times.size * planes.size * channels.size:
        warn(f"{path}: left out {spare} frame(s), which make no complete volume.")
    return [times, planes, channels]


def _sampling(pixels: Element, kept: list[np.ndarray], samples: int) -> Sampling:
    times, planes, channels = kept
    stamps = {
        (int(plane.get("TheT", 0)), int(plane.get("TheZ", 0))): float(plane.attrib["DeltaT"])
        * (in_units(1, plane.get("DeltaTUnit", "s"), "s") or np.nan)
        for plane in pixels.iterfind("Plane[@DeltaT]")
        if int(plane.get("TheC", 0)) == channels[0]
    }
    times_s = np.array([stamps.get((time, planes[0]), np.nan) for time in times])
    offsets_s = np.array([stamps.get((times[0], plane), np.nan) for plane in planes]) - times_s[0]
    step_s = in_units(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"), "s")
    if len(times) > 1 and np.all(np.diff(times_s) > 0):
        rate_hz, times_s = rate_of(times_s), times_s - times_s[0]
    else:
        rate_hz, times_s = step_s and 1 / step_s, times * (step_s or np.nan)
    names = [channel.get("Name") or "" for channel in pixels.iterfind("Channel")]
    named = all(names) and len(set(names)) == len(names) > channels[-1]
    return Sampling(
        rate_hz,
        times_s if rate_hz else None,
        pixel_size(_length_um(pixels, "Y"), _length_um(pixels, "X")),
        plane_offset_s=offsets_s if len(planes) > 1 and np.all(offsets_s[1:] > 0) else None,
        channels=None if samples > 1 else np.array(names)[channels] if named else channels,
    )


def _length_um(pixels: Element, axis: str) -> float | None:
    key = f"PhysicalSize{axis}"
    return in_units(pixels.get(key), pixels.get(f"{key}Unit", "um"), "um")
