"""The options of `check`."""

from dataclasses import replace

from olfdata.pipeline.options import pathways, sparseness
from olfdata.pipeline.options.declaration import Analysis, Group, Option, by_key
from olfdata.pipeline.options.shared import CONTROLS, TIMING

_HELP = """Run controls on a recording: timing, window, sham onsets, planted responses, stability.

Give traces or spikes with --stimuli TABLE --baseline A B --window A B, as for sparseness; without
--stimuli, sham onsets are spread over a spontaneous recording. Or give the file of an experiment
on followers, or spontaneous activity with --partners. Nothing is moved or corrected.
"""
_PLANTING = [
    Option(
        "amplitudes",
        list[float],
        "Size to plant, in the units of the responses; may be repeated.",
        default="a range around the noise",
        flag="--amplitude",
        metavar="SIZE",
    ),
]
_SEARCH = ("interneurons", "cells", "window_frames", "fdr", "null", "detector", "threshold_sd")
OF_PARTNERS = (*_SEARCH, "exclude", "neuropil", *by_key([TIMING]))
_PARTNERS = [
    Option("partners", bool, "Plant partners of the interneurons, in place of responses."),
    *(pathways.ANALYSIS.options[key] for key in _SEARCH),
]

ANALYSIS = Analysis(
    "check",
    _HELP,
    module="check",
    input=replace(
        sparseness.ANALYSIS.input,
        help="Traces or spikes: one file, or one for each animal.",
        metavar="RECORDING",
    ),
    groups=[
        Group("Planted responses", _PLANTING),
        *(group for group in sparseness.ANALYSIS.groups if group is not CONTROLS),
        Group("Planted partners", _PARTNERS),
    ],
    compared=[],
    takes_data=True,
)
