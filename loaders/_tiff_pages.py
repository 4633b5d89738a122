"""Finding every intact page of a TIFF file.

tifffile interprets and decodes the pages. The chain of directories is followed here, because
tifffile only logs a break in it, and takes evenly spaced pages on trust in some ScanImage files.
"""

import logging
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeAlias

import numpy as np

from olfdata.core.errors import FormatError, optional_import, warn

from ._format import first_bytes
from ._frames import PLACE, Frames, plain_frames

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffFormat, TiffPage

# A directory: by tag number, the number again, the type, the count, and the value or its offset.
_Tags: TypeAlias = dict[int, tuple[int, int, int, bytes]]

_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
_DESCRIPTION, _STRIP_OFFSETS, _STRIP_BYTES, _TILE_OFFSETS, _TILE_BYTES = 270, 273, 279, 324, 325
# Pages that agree in these tags are alike: role, size, depth, compression, samples and strips.
_LAYOUT_TAGS = (254, 256, 257, 258, 259, 266, 277, 278, 284, 317, 322, 323, 339)
_INTEGER_CODES = {2: "B", 3: "H", 4: "I", 16: "Q"}
_MOST_TAGS = 4096


@dataclass(frozen=True)
class Pages:
    """The intact pages of one file. A page with several samples gives a frame for each."""

    frames: Frames
    samples: int
    descriptions: list[bytes]  # the start of each page's, if asked for
    damaged: bool
    room: int  # how many frames could lie end to end from the first, listed or not

    def extended(self, count: int) -> "Pages":
        """Include frames that follow the first without directories, up to `count` in all."""
        frames, offsets = self.frames, self.frames.places["offset"]
        if min(count, self.room) <= len(frames) or any(np.diff(offsets) != frames.frame_bytes):
            return self
        longer = plain_frames(
            frames.files[0], offsets[0], min(count, self.room), frames.shape, frames.dtype
        )
        return replace(
            self, frames=replace(frames, places=longer.places), damaged=self.room < count
        )


def is_tiff(path: Path) -> bool:
    """Tell a TIFF file by its first bytes."""
    return first_bytes(path, 4) in _MARKS


def tiff_files(folder: Path, pattern: str | None = None) -> list[Path]:
    """Return a folder's visible TIFF files in natural order, so that 2 comes before 10."""
    files = [
        path
        for path in folder.glob(pattern or "*")
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")
    ]
    return sorted(files, key=_natural_key)


def _natural_key(path: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", str(path.parent / path.name.partition(".ome.")[0]).casefold())
    parts[-1] = parts[-1].removesuffix(path.suffix.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)]


@contextmanager
def open_tiff(path: Path) -> Iterator["TiffFile"]:
    """Open one file, following no links to others. Its faults are ours to report, not to log."""
    import tifffile

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(drop)
    try:
        try:
            tiff = tifffile.TiffFile(path, is_scanimage=False, is_lsm=False, is_ome=False)
        except (tifffile.TiffFileError, struct.error) as error:
            raise FormatError(
                f"{path} is not an intact TIFF file ({error}). Copy it again."
            ) from None
        with tiff:
            if not tiff.pages:
                raise FormatError(f"{path} holds no intact frame. Check that it was copied whole.")
            yield tiff
    finally:
        logger.removeFilter(drop)


def page_at(tiff: "TiffFile", offset: int) -> "TiffPage":
    """Return the page whose directory is at this offset; the first for 0."""
    from tifffile import TiffPage

    if offset in (0, tiff.pages.first.offset):
        return tiff.pages.first
    tiff.filehandle.seek(offset)
    return TiffPage(tiff, index=1)


def find_pages(path: Path, tiff: "TiffFile", *, description_bytes: int = 0) -> Pages:
    """List the pages up to the first damaged one, leaving out thumbnails."""
    first = tiff.pages.first
    stored, size = _stored_type(path, first), tiff.filehandle.size
    known: dict[object, TiffPage] = {}
    places: list[tuple[int, int, bool, int]] = []
    descriptions, damaged, limits = [], False, [size]
    with path.open("rb", buffering=0) as stream:
        chain = _Chain(stream, tiff.tiff)
        try:
            for offset, tags, following in chain.directories(first.offset):
                limits += [offset, following] if offset == first.offset else []
                layout = tuple(map(tags.get, _LAYOUT_TAGS))
                starts = chain.integers(tags.get(_TILE_OFFSETS) or tags[_STRIP_OFFSETS])
                page = known.get(layout) or known.setdefault(layout, page_at(tiff, offset))
                if page.is_reduced and not first.is_reduced:
                    continue
                if page.shaped != first.shaped or page.dtype != first.dtype:
                    raise _unlike_pages(path, len(places) // first.samplesperpixel, page, first)
                plain = page.is_final and page.samplesperpixel == 1
                if plain and len(starts) == 1:
                    lengths: tuple[int, ...] = (page.nbytes,)
                else:
                    lengths = chain.integers(tags.get(_TILE_BYTES) or tags[_STRIP_BYTES])
                ends = [start + length for start, length in zip(starts, lengths, strict=True)]
                if max(ends) > size or 0 in starts or 0 in lengths:
                    raise EOFError
                plain = plain and ends[:-1] == list(starts[1:])
                place = starts[0] if plain else offset
                places += [(0, place, plain, sample) for sample in range(page.samplesperpixel)]
                if description_bytes:
                    descriptions.append(chain.text(tags.get(_DESCRIPTION), description_bytes))
        except FormatError:
            raise
        except (EOFError, KeyError, OSError, OverflowError, ValueError, struct.error):
            damaged = True
    if not places:
        raise FormatError(f"{path} holds no intact frame. Check that it was copied whole.")
    frames = plain_frames(path, 0, 0, (first.imagelength, first.imagewidth), stored)
    _, start, plain, _ = places[0]
    room = (
        min(limit - start for limit in limits if limit > start) // frames.frame_bytes
        if plain
        else 0
    )
    frames = replace(frames, places=np.array(places, PLACE))
    return Pages(frames, first.samplesperpixel, descriptions, damaged, room)


def warn_if_cut(path: Path, pages: Pages, expected: int | None) -> None:
    """Say how many frames a file should hold and does hold, if they differ."""
    found = len(pages.frames)
    if pages.damaged or (expected or 0) > found:
        wanted = expected if expected and expected > found else f"at least {found + 1}"
        warn(
            f"{path} is cut short or damaged: expected {wanted} frames and found {found} intact, "
            "which are returned. If the recording was longer, copy the file again."
        )


def _stored_type(path: Path, page: "TiffPage") -> np.dtype:
    from tifffile import TIFF

    if page.dtype is None or page.imagedepth > 1:
        raise FormatError(f"{path} has an unusual pixel layout. Save it as a plain TIFF stack.")
    try:
        if page.compression != 1:
            TIFF.DECOMPRESSORS[page.compression]
            TIFF.UNPREDICTORS[page.predictor]
    except KeyError as error:
        optional_import("imagecodecs", f"Reading the compressed frames of {path}")
        raise FormatError(f"{path}: {error.args[0]}. Save it without compression.") from None
    return page.dtype.newbyteorder(page.parent.byteorder)


def _unlike_pages(path: Path, number: int, page: "TiffPage", first: "TiffPage") -> FormatError:
    return FormatError(
        f"{path}: page {number + 1} holds {page.dtype} {page.shape}, but the first holds "
        f"{first.dtype} {first.shape}, so they are not one movie. Save them as separate files."
    )


@dataclass(frozen=True)
class _Chain:
    """Reads the linked list of a file's directories."""

    stream: BinaryIO
    form: "TiffFormat"

    def directories(self, offset: int) -> Iterator[tuple[int, _Tags, int]]:
        """Yield each directory's offset, its tags and the offset of the next."""
        form, seen = self.form, set()
        while offset:
            (count,) = struct.unpack(form.tagnoformat, self._bytes(offset, form.tagnosize))
            if offset in seen or count > _MOST_TAGS:
                raise EOFError
            seen.add(offset)
            length = count * form.tagsize
            block = self._bytes(offset + form.tagnosize, length + form.offsetsize)
            entries = struct.iter_unpack(form.tagheaderformat, block[:length])
            (following,) = struct.unpack(form.offsetformat, block[length:])
            yield offset, {entry[0]: entry for entry in entries}, following
            offset = following

    def integers(self, tag: tuple[int, int, int, bytes]) -> tuple[int, ...]:
        """Return the values of a tag that holds whole numbers."""
        if tag[2] > 1 << 24:
            raise EOFError
        layout = f"{self.form.byteorder}{tag[2]}{_INTEGER_CODES[tag[1]]}"
        return struct.unpack_from(layout, self._value(tag[3], struct.calcsize(layout)))

    def text(self, tag: tuple[int, int, int, bytes] | None, limit: int) -> bytes:
        """Return the start of a tag that holds text."""
        return b"" if tag is None else self._value(tag[3], min(tag[2], limit))

    def _value(self, field: bytes, length: int) -> bytes:
        if length <= len(field):
            return field
        return self._bytes(struct.unpack(self.form.offsetformat, field)[0], length)

    def _bytes(self, offset: int, length: int) -> bytes:
        self.stream.seek(offset)
        return self.stream.read(length)
