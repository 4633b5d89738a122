"""ROI sets, placed on a movie's pixels."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.kinds import source_of
from olfdata.signals.movies.streaming import position_of
from olfdata.tables.schemas import Schema, TableLike, as_table, place

ROIS = Schema(
    "ROI",
    {"cell": "label", "y_px": "number", "x_px": "number"},
    {
        "weight": "number",
        "plane": "number",
        "is_cell": "flag",
        "redcell": "flag",
        "cell_type": "note",
    },
)
_NEUROPIL_GAP_PX = 2
_NEUROPIL_AREA_RATIO = 4


class Masks(NamedTuple):
    """Masks as runs of adjacent pixels of equal weight. Each cell's weights add up to 1.

    A run is its first pixel in a flattened (plane, y, x) volume, the one after its last, and its
    cell. They are in the order of memory, which makes reading them several times faster.
    """

    runs: NDArray[np.uint64]
    weights: Floats


def place_rois(rois: TableLike, movie: xr.Dataset, plane: int | None) -> pd.DataFrame:
    """Return the ROIs' pixels that lie in the movie, grouped by cell in their own order.

    `plane` becomes a position in the movie, and `row` numbers the cells.
    """
    table = as_table(rois, ROIS)
    size = movie.sizes["y"], movie.sizes["x"]
    drawn_on = rois.attrs.get("height_px", size[0]), rois.attrs.get("width_px", size[1])
    if drawn_on != size:
        warn(
            f"{table.attrs['source']} was made for frames of {drawn_on[0]} × {drawn_on[1]} px, and "
            f"{source_of(movie, 'the movie')} has {size[0]} × {size[1]}. Unless one was cropped "
            "at its right or lower edge, the ROIs miss their cells."
        )
    if "weight" not in table:
        table["weight"] = 1.0
    where = table[["y_px", "x_px"]]
    if (bad := (where % 1 != 0).any(axis=1) | (table["weight"] < 0)).any():
        raise InputError(
            f"{place(table, bad.idxmax())}: an ROI needs whole pixels, and weights of at least 0. "
            "Give one row for each of its pixels."
        )
    table["plane"] = _plane_positions(table, movie, plane)
    inside = ((where >= 0) & (where < list(size))).all(axis=1)
    kept = table[inside & (table["weight"] > 0) & (table["plane"] >= 0)]
    _report_outside(table[table["plane"] >= 0], kept, inside, movie)
    kept = kept.astype({"y_px": int, "x_px": int}).assign(row=pd.factorize(kept["cell"])[0])
    _report_shared_names(kept, table.attrs["source"])
    return kept.sort_values(["row", "plane", "y_px", "x_px"])


def cell_masks(pixels: pd.DataFrame, shape: tuple[int, ...]) -> Masks:
    """Return the masks of placed ROIs."""
    return _as_runs(_flat(pixels, shape), pixels["row"].to_numpy(), pixels["weight"].to_numpy())


def neuropil_masks(pixels: pd.DataFrame, shape: tuple[int, ...]) -> Masks:
    """Surround each ROI with the nearest pixels of its plane that are clear of every ROI."""
    from scipy import ndimage

    taken = np.zeros(shape, dtype=bool)
    taken.flat[_flat(pixels, shape)] = True
    clear = np.array([ndimage.distance_transform_edt(~p) > _NEUROPIL_GAP_PX for p in taken])
    surrounds = []
    for _, roi in pixels.groupby("row"):
        plane = int(roi["plane"].iloc[0])
        y, x = _nearest_clear(clear[plane], roi["y_px"].to_numpy(), roi["x_px"].to_numpy())
        surrounds.append(np.ravel_multi_index((np.full(len(y), plane), y, x), shape))
    rows = np.repeat(np.arange(len(surrounds)), [*map(len, surrounds)])
    return _as_runs(np.concatenate(surrounds), rows, np.ones(len(rows)))


def _as_runs(pixels: Ints, rows: Ints, weights: Floats) -> Masks:
    continues = np.zeros(len(pixels), dtype=bool)
    continues[1:] = (np.diff(pixels) == 1) & (np.diff(rows) == 0) & (np.diff(weights) == 0)
    firsts = np.flatnonzero(~continues)
    runs = np.column_stack([pixels[firsts], pixels[firsts], rows[firsts]])
    runs[:, 1] += np.diff(firsts, append=len(pixels))
    shares = weights[firsts] / np.bincount(rows, weights)[rows[firsts]]
    order = np.argsort(runs[:, 0], kind="stable")
    return Masks(runs[order].astype(np.uint64), shares[order])


def _flat(pixels: pd.DataFrame, shape: tuple[int, ...]) -> Ints:
    position = tuple(pixels[["plane", "y_px", "x_px"]].to_numpy().T)
    return np.asarray(np.ravel_multi_index(position, shape))


def _nearest_clear(clear: Bools, y: Ints, x: Ints) -> tuple[Ints, Ints]:
    from scipy import ndimage

    wanted, reach = _NEUROPIL_AREA_RATIO * len(y), _NEUROPIL_GAP_PX + int(np.sqrt(len(y))) + 1
    while True:
        top, left = max(y.min() - reach, 0), max(x.min() - reach, 0)
        box = clear[top : y.max() + reach + 1, left : x.max() + reach + 1]
        outside = np.ones(box.shape, dtype=bool)
        outside[y - top, x - left] = False
        distance = ndimage.distance_transform_edt(outside)
        near = np.sort(distance[box & (distance <= reach)])
        if len(near) >= wanted or reach > sum(clear.shape):
            rows, columns = np.nonzero(box & (distance <= near[:wanted].max(initial=0)))
            return rows + top, columns + left
        reach *= 2


def _plane_positions(table: pd.DataFrame, movie: xr.Dataset, plane: int | None) -> Ints:
    """Return each pixel's plane as a position in the movie, or -1 if `plane` leaves it out."""
    if "plane" not in table or (movie.sizes["plane"] == 1 and table["plane"].nunique() == 1):
        return np.full(len(table), position_of(movie, "plane", plane))
    positions: Ints = pd.Index(movie["plane"].values).get_indexer(table["plane"])
    if plane is not None:
        chosen = position_of(movie, "plane", plane)
        return np.where(positions == chosen, chosen, -1)
    if (positions < 0).any():
        missing = np.unique(table["plane"][positions < 0]).astype(int)
        raise InputError(
            f"{table.attrs['source']} has ROIs in the planes {listing(missing)}, which "
            f"{source_of(movie, 'the movie')} lacks. Choose one with `plane=`, or if ImageJ stored "
            "frame numbers as planes, load the ROIs with `ignore_planes=` true."
        )
    return positions


def _report_shared_names(pixels: pd.DataFrame, source: str) -> None:
    spread = pixels["plane"] != pixels.groupby("row")["plane"].transform("first")
    if len(shared := pixels["cell"][spread].unique()):
        warn(
            f"{source}: the ROIs {listing(shared)} have pixels in several planes, which are "
            "averaged into one trace each. If they are different cells, name them differently."
        )


def _report_outside(
    wanted: pd.DataFrame, kept: pd.DataFrame, inside: pd.Series, movie: xr.Dataset
) -> None:
    frame = f"the {movie.sizes['y']} × {movie.sizes['x']} px of {source_of(movie, 'the movie')}"
    source = wanted.attrs["source"]
    if kept.empty:
        raise InputError(
            f"No ROI of {source} lies within {frame}. Check that they were drawn on this movie "
            "and plane."
        )
    lost = wanted["cell"][~wanted["cell"].isin(kept["cell"])].unique()
    if len(beyond := pd.unique(np.r_[wanted["cell"][~inside[wanted.index]].unique(), lost])):
        gone = f" Nothing remains of {listing(lost)}." if len(lost) else ""
        warn(
            f"{source}: the ROIs {listing(beyond)} reach beyond {frame}, and were cut at the "
            f"edge.{gone} Check that they were drawn on this movie."
        )
