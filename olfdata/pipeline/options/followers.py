"""The options of `followers`."""

from dataclasses import replace
from pathlib import Path

from olfdata.pipeline.options.declaration import Analysis, Group, Option
from olfdata.pipeline.options.shared import CLOCK_OFFSET, CONTROLS, FRAME_CLOCK, LEVEL, Span

_HELP = """Fit connection probability or influence against distance.

\b
The tables' columns, with optional ones in brackets:
  followers  trigger, x_um, y_um, z_um
  fields     a row for each imaged plane: trigger, trigger_x_um, trigger_y_um, trigger_z_um,
             x_min_um, x_max_um, y_min_um, y_max_um, z_um (mid-plane), thickness_um, [animal];
             and for the sphere, the bulb's centre_x_um, centre_y_um, [centre_z_um]
  cells      x_um, y_um, z_um; and [trigger] beside fields, or cell beside pairs
  pairs      distance_um, connected, [trigger, animal]; or counts: distance_um, tested, connected;
             or with --cells: pre, post; or a matrix
             with response in place of connected, the result is the signed influence;
             with control too (the response without stimulation), responders are fitted
  stimuli    a row for each target of each trial: onset_s, x_um, y_um, [z_um, duration_s, sham]

For example files, run "olfdata simulate followers --out DIR", also with --raw or --optical.
"""
_FILES = [
    Option("fields", Path, "The planes imaged around each trigger.", metavar="TABLE"),
    Option("pairs", bool, "Fit a list of tested pairs instead.", metavar="TABLE", given_as="input"),
    Option(
        "cells",
        Path,
        "The cells that were visible in the fields, or those of a list or matrix of connections.",
        metavar="TABLE",
    ),
    Option("detect_only", bool, "Find an experiment's followers, and fit nothing."),
]
_TISSUE = [
    Option(
        "geometry",
        str,
        "How distance is measured: as an arc along a sphere's surface, whatever the depth; in a "
        "straight line; or in x and y alone.",
        default="sphere",
        metavar="sphere|euclidean|planar",
    ),
    Option("radius_um", float, "Radius of the sphere, in µm.", default=250),
    Option("core_um", float, "Radius of the sphere's core, which is left out, in µm.", default=50),
    Option(
        "bounds_um",
        tuple[float, float, float, float, float, float],
        "Extent of a euclidean or planar tissue, in µm.",
        default="unbounded",
        metavar="X0 X1 Y0 Y1 Z0 Z1",
    ),
    Option(
        "layer_thickness_um",
        float,
        "Thickness of a planar tissue without bounds, in µm; for followers per trigger.",
    ),
    Option(
        "n_targets", int, "Number of possible followers in the tissue; for connection probability."
    ),
    Option("n_sources", int, "Number of cells of the triggers' type in the tissue; for fan-in."),
]
_FIT = [
    Option(
        "method",
        str,
        "Fit by likelihood, or by Cramér–von Mises as published.",
        default="mle",
        metavar="mle|cvm",
    ),
    Option(
        "density",
        str,
        "Let the targets' density and visibility vary with position, or take them to be even.",
        default="smooth",
        metavar="smooth|even",
    ),
    Option(
        "floor",
        str,
        "A constant floor of false or distant followers; auto fits one where the data call for it.",
        default="auto",
        metavar="auto|fit|none",
    ),
    Option(
        "exclude_um",
        float,
        "Leave out what lies this near a trigger or target, in µm. With --stimuli, it is 20 "
        "unless given.",
        default=0,
    ),
    LEVEL,
]
_PAIRS = [
    Option("by", str | list[str], "Also fit each value of this column.", metavar="COLUMN"),
    Option(
        "unit",
        str,
        "The column that names independent units, such as slices. With --cells, only pairs "
        "within one count as tested.",
        default="animals, or else triggers",
        metavar="COLUMN",
    ),
    Option(
        "triggers",
        str,
        "Which of the cells count as presynaptic, as in 'axon_um>=100'.",
        metavar="CONDITION",
    ),
    Option(
        "distance",
        str,
        "For responses: whether a distance is to the one target, or to the nearest of several.",
        metavar="pairwise|nearest",
    ),
    Option(
        "bins_um", list[float], "For responses: an edge of the bins; repeat for each.", metavar="UM"
    ),
]
_OPTICAL = [
    Option(
        "stimulus_table",
        Path,
        "The log of an optical stimulation, whose traces are the input. With --labels, the line "
        "that gives its onsets, as FILE::CHANNEL.",
        flag="--stimuli",
        metavar="TABLE",
    ),
    Option(
        "labels",
        Path,
        "A log without onsets, whose trials are in the pulses' order.",
        metavar="TABLE",
    ),
    replace(FRAME_CLOCK, kind=Path),
    replace(CLOCK_OFFSET, kind=float),
    Option(
        "baseline_s",
        Span,
        "Baseline, in seconds from onset.",
        default="-2 0, or with --stimuli up to 1 s before the light",
        flag="--baseline",
        metavar="A B",
    ),
    Option(
        "window_s",
        Span,
        "Response, in seconds from onset.",
        default="0 2, or with --stimuli up to 1 s after the light",
        flag="--window",
        metavar="A B",
    ),
    Option(
        "planes_um", list[float], "The depth of an imaged plane; repeat for each.", metavar="UM"
    ),
    Option("fdr", float, "False discovery rate of the followers.", default=0.01),
]

ANALYSIS = Analysis(
    "followers",
    _HELP,
    module="followers",
    input=Option(
        "path", Path, "A table of followers, an EXPERIMENT.toml, or traces.", metavar="FOLLOWERS"
    ),
    groups=[
        Group("The experiment", _FILES),
        Group("The tissue", _TISSUE),
        Group("The fit", _FIT),
        Group("Tested pairs and responses", _PAIRS),
        Group("Recordings of the stimulation", _OPTICAL),
        CONTROLS,
    ],
    compared=[
        "length_constant_um",
        "followers_per_trigger",
        "peak_probability",
        "zero_crossing_um",
    ],
)
