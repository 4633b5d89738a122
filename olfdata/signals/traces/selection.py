"""Choosing cells, and the one rule for what counts as a cell."""

from collections import Counter

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.errors import InputError
from olfdata.core.kinds import source_of
from olfdata.signals.steps import with_step

# The words of Phy, Kilosort, Bombcell, MountainSort, Combinato and the acquisition systems, as
# letters alone. Phy's "unsorted" is none of them: it means that nobody has judged the cluster.
_REJECTING_LABELS = {
    "clusters labelled as noise or multi-unit": (
        *("noise", "artefact", "artifact", "bad", "invalid", "reject", "rejected"),
        *("mua", "mu", "multi", "multiunit", "nonsomamua"),
    ),
    "groups of unsorted waveforms": ("unclassified",),
}
_REASONS = {label: reason for reason, labels in _REJECTING_LABELS.items() for label in labels}
# The curator's and the sorter's, under our names and those that tables exported from Phy keep.
_VERDICTS = (("quality", "group", "cluster_group", "label"), ("sorter_quality", "KSLabel"))
_UNJUDGED = ("", "unsorted", "nan", "none")


def select_cells(recording: xr.Dataset, keep: ArrayLike) -> xr.Dataset:
    """Keep some cells of a recording and, if it holds spikes, only the spikes of those cells.

    Parameters
    ----------
    recording
        Traces, spikes or responses.
    keep
        True or false for each cell, such as ``spikes.quality == "good"``.

    Returns
    -------
    xarray.Dataset
        Data of the same kind, with those cells in their order and under their ids.
    """
    keep, cells = np.asarray(keep), recording.sizes.get("cell", 0)
    if keep.dtype != bool or keep.shape != (cells,):
        raise InputError(f"`keep` must be true or false for each of the {cells} cells.")
    if keep.all():
        return recording
    chosen = recording.isel(cell=keep)
    if "spike_cell" in chosen:
        chosen = chosen.isel(spike=np.isin(chosen["spike_cell"].values, chosen["cell"].values))
    return chosen


def why_left_out(recording: xr.Dataset) -> xr.DataArray:
    """Say of each ROI or unit why the analyses do not count it as a cell.

    `is_cell` decides where the recording has it. Otherwise a unit is left out if its `quality`
    marks it as noise, multi-unit or unsorted waveforms, or if a sorter lists it without spikes.
    Where nobody judged a unit, its `sorter_quality` stands in for `quality`.

    Parameters
    ----------
    recording
        Traces, spikes or responses.

    Returns
    -------
    xarray.DataArray
        The reason along `cell`, which is empty for the cells that count.
    """
    reasons = _text(recording, "left_out_as")
    if "is_cell" in recording:
        reasons[reasons == ""] = "ROIs not classified as cells"
        reasons[recording["is_cell"].values != 0] = ""
    else:
        labels = zip(*(_labels(recording, names) for names in _VERDICTS), strict=True)
        for cell, (curators, sorters) in enumerate(labels):
            if curators in _UNJUDGED and sorters in _REASONS:
                reasons[cell] = reasons[cell] or f"uncurated {_REASONS[sorters]} by the sorter"
            else:
                reasons[cell] = reasons[cell] or _REASONS.get(curators, "")
    cells = {"cell": recording["cell"].values} if "cell" in recording.coords else None
    return xr.DataArray(reasons.astype(str), cells, "cell", "left_out_as")


def accepted_cells(recording: xr.Dataset) -> xr.Dataset:
    """Drop the ROIs and units that `why_left_out` rejects, and record how many for each reason."""
    reasons = why_left_out(recording).values
    counts = Counter(reasons[reasons != ""].tolist())
    if not counts:
        return recording
    if counts.total() == len(reasons):
        raise InputError(
            f"{source_of(recording)} holds only {' and '.join(counts)}. To use them, give "
            "`all_cells=`."
        )
    groups = " and the ".join(f"{why} ({n} of {len(reasons)})" for why, n in counts.items())
    kept = select_cells(recording, reasons == "").drop_vars("left_out_as", errors="ignore")
    return with_step(kept, recording, f"The {groups} were left out.")


def _text(recording: xr.Dataset, name: str) -> np.ndarray:
    """Return a copy of a label of the cells, or empty text where there is no such label."""
    labels = recording.variables.get(name)
    if labels is None or labels.dims != ("cell",) or labels.dtype.kind not in "OUT":
        return np.full(recording.sizes.get("cell", 0), "", dtype=object)
    return np.array([str(label) for label in labels.values], dtype=object)


def _labels(recording: xr.Dataset, names: tuple[str, ...]) -> list[str]:
    name = next((name for name in names if any(_text(recording, name))), "")
    return ["".join(filter(str.isalpha, label.lower())) for label in _text(recording, name)]
