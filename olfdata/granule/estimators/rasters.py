"""The spikes of one example of each class of response, breath by breath, for a figure."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from olfdata.core.intervals import quantity
from olfdata.granule.estimators.breaths import Breaths
from olfdata.granule.estimators.trains import Trains

_STEP_S, _SHOWN_S = 0.001, 0.4
_MOST_BREATHS = 40  # of each kind


def raster_variables(
    trains: Trains, examples: Mapping[str, tuple[str, int, Breaths, Breaths]], reach_s: float
) -> dict[str, xr.DataArray]:
    """Lay out examples, each a stimulus, a cell's position, and its resting and odour breaths."""
    steps = round(max(reach_s, _SHOWN_S) / _STEP_S)
    rows, latencies, owners = list[tuple[int, int, float]](), [], []
    for example, (_, cell, rest, odour) in enumerate(examples.values()):
        own = trains.of_cell(cell)
        whole = (rest.start_s >= rest.from_s) & (rest.start_s + rest.length_s <= rest.until_s)
        kinds = (rest, whole), (odour, odour.rank == 0), (odour, odour.rank > 0)
        for sniff, (breaths, of_kind) in enumerate(kinds):
            chosen = np.flatnonzero(of_kind)[:_MOST_BREATHS]
            if not len(chosen):
                continue
            chosen = chosen[np.argsort(breaths.length_s[chosen], kind="stable")]
            shown = Breaths._make(values[chosen] for values in breaths)
            bins, inside = shown.bins(trains, _STEP_S, steps)
            row, step = np.nonzero(inside & (own.counts(bins)[:, 0] > 0))
            latencies.append(np.round(step * _STEP_S, 3))
            owners.append(row + len(rows))
            rows += [(example, sniff, length) for length in shown.length_s]
    of_row = dict(zip(("example", "sniff", "length_s"), zip(*rows, strict=True), strict=True))
    stimuli, cells, *_ = zip(*examples.values(), strict=True)
    return {
        "raster_class": quantity(list(examples), "class of response", dims="example"),
        "raster_stimulus": quantity(stimuli, "stimulus", dims="example"),
        "raster_cell": quantity(trains.spikes["cell"].values[list(cells)], "cell", dims="example"),
        "raster_example": quantity(of_row["example"], "example", dims="breath"),
        "raster_sniff": quantity(of_row["sniff"], "0 at rest, 1 first, 2 later", dims="breath"),
        "raster_length_s": quantity(of_row["length_s"], "length of the breath", "s", "breath"),
        "raster_breath": quantity(np.concatenate(owners), "breath", dims="raster_spike"),
        "raster_latency_s": quantity(np.concatenate(latencies), "latency", "s", "raster_spike"),
    }
