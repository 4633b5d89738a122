"""The options of `pathways`."""

from pathlib import Path

from olfdata.pipeline.options import parsers
from olfdata.pipeline.options.declaration import Analysis, Group, Option
from olfdata.pipeline.options.shared import LEVEL, TIMING, Span

_HELP = """Measure how interneurons' partner groups overlap, and whether they interfere.

Takes CELLS --partners TABLE --field-um W H, or --projected MATRIX, or a RECORDING in which to find
the partners first.

\b
The tables' columns:
  cells     cell, x_um, y_um (from a corner of the field), cell_type (interneuron or pyramidal)
            and, with several planes, z_um
  partners  interneuron, cell, and optionally connected (1 or 0)
"""
_KNOWN = [
    Option("partners", Path, "Which cells are partners of which interneuron.", metavar="TABLE"),
    Option(
        "projected",
        bool,
        "Start from overlaps already projected to 3D.",
        metavar="MATRIX",
        given_as="input",
    ),
    Option("observed", Path, "The counts behind --projected, for intervals.", metavar="MATRIX"),
]
_SEARCH = [
    Option(
        "interneurons",
        list[int | str],
        "A recording's interneurons, or files that list them.",
        default="its cell types, or Suite2p's red cells",
        metavar="A,B,…",
        parse=lambda text: list(parsers.names(text)),
    ),
    Option(
        "exclude",
        list[int | str],
        "Cells of a recording to leave out, such as astrocytes, or files that list them.",
        metavar="A,B,…",
        parse=lambda text: list(parsers.names(text)),
    ),
    Option(
        "first_cell",
        int,
        "The number of the first cell, where cells have no names: 1 for lists made in MATLAB.",
        default="0",
    ),
    Option("cells", Path, "A recording's cell types, and optionally positions.", metavar="TABLE"),
    Option("window_s", float, "Events at most this many seconds apart coincide.", default=0.3),
    Option("window_frames", int, "That window in frames, in place of --window-s."),
    Option("fdr", float, "False discovery rate of partners.", default=0.01),
    Option(
        "null",
        str,
        "The shared activity that partners must exceed; each includes those before it.",
        default="stimulus if there are stimuli or trials, or else fluctuations",
        metavar="drift|fluctuations|stimulus|population",
    ),
    Option("discount_population", bool, "The same as --null population."),
    Option(
        "detector",
        str,
        "How to find calcium events; none takes the traces as events, counts or deconvolved.",
        default="deconvolution",
        metavar="deconvolution|rise|none",
    ),
    Option("threshold_sd", float, "Smallest calcium event, in SDs of the noise.", default=3.5),
    Option("neuropil", float, "Share of the neuropil to subtract, if there is any.", default=0.7),
]
_OVERLAP = [
    Option(
        "field_um",
        Span,
        "Width and height of the field, in µm.",
        default="a recording's",
        metavar="W H",
    ),
    Option("radius_um", float, "Reach of a pathway around its interneuron, in µm.", default=250),
    Option("thickness_um", float, "Thickness of each imaged plane, in µm.", default=20),
    Option(
        "plane_spacing_um", float, "Distance from each of a recording's planes to the next, in µm."
    ),
    Option(
        "layer_um",
        Span,
        "Borders of the layer, in µm from the imaged plane (the first, if there are several).",
        default="none",
        metavar="LOW HIGH",
    ),
    Option("roi_yield", float, "Share of the pyramidal cells that have an ROI.", default=1),
    Option(
        "p", float, "Chance that a cell fires on its pathway's signal.", default="measured, or 0.5"
    ),
    Option(
        "p0", float, "Chance that a cell fires without that signal.", default="measured, or 0.4"
    ),
    LEVEL,
]

ANALYSIS = Analysis(
    "pathways",
    _HELP,
    module="pathways",
    input=Option(
        "path", Path, "A table of cells, or traces, events or spikes.", metavar="CELLS_OR_RECORDING"
    ),
    groups=[
        Group("Partners that are known", _KNOWN),
        Group("Finding partners in a recording", _SEARCH),
        TIMING,
        Group("Overlap and D", _OVERLAP),
    ],
    compared=["mean_discriminant", "mean_size"],
)
