"""The look that all figures share. Imported only by code that draws."""

from typing import Any

import xarray as xr
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, GREY, BLACK = "#56B4E9", "#CC79A7", "#767676", "#000000"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "image.cmap": SEQUENTIAL,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # this and svg.fonttype keep text editable
    "svg.fonttype": "none",
    "svg.hashsalt": "olfdata",
    "text.parse_math": False,  # a "$" in a user's label is not mathematics
}


def new_figure(caption: str, *, height_in: float = 3.4) -> tuple[Figure, Axes]:
    """Start a figure of one panel, narrow enough for a journal column or a phone."""
    figure = Figure(figsize=(4.8, height_in), layout="constrained")
    figure.set_label(caption)
    return figure, figure.add_subplot()


def axis_label(variable: xr.DataArray) -> str:
    """Name a variable with its units."""
    name = str(variable.attrs.get("long_name", variable.name))
    units = variable.attrs.get("units")
    return name[:1].upper() + name[1:] + (f" ({units})" if units else "")
