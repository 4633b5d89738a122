"""ImageJ ROIs: one .roi file, a folder of them, or the ROI Manager's zip archive."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from olfdata.core.errors import FormatError, counted, listing, warn

from .._base.cells import make_rois
from .._base.format import (
    Claim,
    Format,
    check_size,
    first_bytes,
    numbering_repeats,
    reader,
    visible_entries,
)
from .masks import AREA_TYPES, MOST_PIXELS, roi_pixels

if TYPE_CHECKING:
    from roifile import ImagejRoi

_LIMIT_MB = 200
_REMEDY = "Save the ROIs again from ImageJ's ROI Manager, in several sets if need be."


@reader
def read(path: Path, *, ignore_planes: bool = False) -> xr.Dataset:
    """Read ROIs as a `table` with a row for each pixel: `cell`, `y_px`, `x_px` and `weight`.

    `cell` is the ROI's name. ROIs keep their stored order, which is that of the columns of a
    Multi Measure table. Lines and points enclose no pixels, and are left out with a warning.
    An ROI is cut at the top and left edges of the image, as ImageJ measures it.

    Parameters
    ----------
    path
        A zip archive, a .roi file, or a folder of .roi files.
    ignore_planes
        Leave out the column `plane`, which ROIs drawn on a hyperstack otherwise get.
    """
    rois = _read_rois(path)
    areas = {name: roi for name, roi in rois.items() if roi.roitype.name.lower() in AREA_TYPES}
    if sum(abs((r.bottom - r.top) * (r.right - r.left)) for r in areas.values()) > MOST_PIXELS:
        raise FormatError(f"{path}: the ROIs span over {MOST_PIXELS:,} pixels. {_REMEDY}")
    footprints, empty = {}, []
    for name, roi in rois.items():
        y, x = roi_pixels(roi) if name in areas else (np.zeros(0, int), np.zeros(0, int))
        inside = (y >= 0) & (x >= 0)
        if inside.any():
            footprints[name] = (y[inside], x[inside], np.ones(inside.sum()))
        else:
            empty.append(f"{name} ({'outside the image' if y.size else roi.roitype.name.lower()})")
    if not footprints:
        raise FormatError(
            f"{path} holds no ROI that encloses pixels{': ' * bool(empty)}{listing(empty)}. "
            "Outline the cells with one of ImageJ's area tools."
        )
    if empty:
        warn(f"{path}: left out {counted(len(empty), 'ROI')} without pixels: {listing(empty)}.")
    slices = np.array([rois[name].z_position for name in footprints])
    if slices.max() > 1 and not slices.all() and not ignore_planes:
        warn(
            f"{path}: only some ROIs name their plane, so none is given one, and those of "
            "different planes are taken from the same."
        )
    return make_rois(
        list(footprints.values()),
        {
            "cell": list(footprints),
            "plane": slices - 1 if slices.all() and not ignore_planes else None,
        },
        roi_names=list(rois),
        roi_types=["composite" if r.composite else r.roitype.name.lower() for r in rois.values()],
        roi_bounds_px=[[r.left, r.top, r.right, r.bottom] for r in rois.values()],
        roi_vertices=[roi.n_coordinates for roi in rois.values()],
    )


def _read_rois(path: Path) -> dict[str, "ImagejRoi"]:
    from roifile import ImagejRoi

    names, rois = [], []
    for entry, content in _contents(path):
        try:
            rois.append(ImagejRoi.frombytes(content))
        except Exception as error:  # a damaged file can raise anything
            raise FormatError(
                f"{path}: '{entry}' is not an intact ImageJ ROI. {_REMEDY}"
            ) from error
        names.append(Path(entry).stem)  # what the ROI Manager shows
    return dict(zip(numbering_repeats(names), rois, strict=True))


def _contents(path: Path) -> list[tuple[str, bytes]]:
    if first_bytes(path, 2) == b"PK":
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if _is_roi_name(entry.filename)]
            check_size(path, sum(entry.file_size for entry in entries), _LIMIT_MB, _REMEDY)
            return [(entry.filename, archive.read(entry)) for entry in entries]
    files = _roi_files(path) if path.is_dir() else [path]
    check_size(path, sum(file.stat().st_size for file in files), _LIMIT_MB, _REMEDY)
    return [(file.name, file.read_bytes()) for file in files]


def _roi_files(folder: Path) -> list[Path]:
    return [file for file in visible_entries(folder) if _is_roi_name(file.name)]


def _is_roi_name(name: str) -> bool:
    return name.lower().endswith(".roi") and not Path(name).name.startswith("._")


def _claims(path: Path, options: Mapping[str, Any]) -> Claim:
    if path.is_dir():
        return Claim.FALLBACK if _roi_files(path) else Claim.NONE
    start = first_bytes(path, 4)
    if start == b"Iout":
        return Claim.SPECIFIC
    if path.suffix.lower() != ".zip":
        return Claim.NONE
    try:
        with zipfile.ZipFile(path) as archive:
            return Claim.SPECIFIC if any(map(_is_roi_name, archive.namelist())) else Claim.NONE
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return Claim.FALLBACK if "roi" in path.name.lower() else Claim.NONE


FORMAT = Format("ImageJ ROIs", _claims, read)
