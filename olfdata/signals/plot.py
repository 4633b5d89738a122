"""The figure of a responsiveness test."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from olfdata.core.figures import BLACK, DIVERGING, axis_label, new_figure

_MOST_LABELS = 30


def _responsiveness(result: xr.Dataset) -> dict[str, Figure]:
    mean, responding = result["mean_response"].values, result["responding"].values == 1
    preferred = np.where(responding, np.abs(mean), -1).argmax(axis=0)
    order = np.lexsort((-np.nan_to_num(mean).max(axis=0), preferred, ~responding.any(axis=0)))
    figure, axes = new_figure(
        "Mean response of each cell to each stimulus. Dots mark the discoveries. Cells are sorted "
        "by the stimulus that they respond to most, and grey was not measured.",
        height_in=float(np.clip(1.6 + 0.16 * len(mean), 2.4, 6.5)),
    )
    limit = np.abs(np.nan_to_num(mean)).max() or 1
    axes.set_facecolor("0.8")
    image = axes.imshow(
        mean[:, order], cmap=DIVERGING, vmin=-limit, vmax=limit, aspect="auto", interpolation="none"
    )
    stimulus, cell = np.nonzero(responding[:, order])
    size = float(np.clip(600 / len(order), 1, 12))
    axes.scatter(cell, stimulus, s=size, color=BLACK, linewidths=0)
    labelled = np.arange(0, len(mean), -(-len(mean) // _MOST_LABELS))
    axes.set_yticks(labelled, [name[:24] for name in result["stimulus"].values[labelled]])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Cell (rank)", ylabel="Stimulus")
    figure.colorbar(image, label=axis_label(result["mean_response"]))
    return {"responsiveness": figure}


FIGURES = {"signals.responsiveness": _responsiveness}
