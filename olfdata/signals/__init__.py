"""From recordings to responses: motion, extraction, ΔF/F, events and alignment."""

from olfdata.signals.action_potentials import detect_action_potentials
from olfdata.signals.alignment import align
from olfdata.signals.amplitude import amplitudes
from olfdata.signals.events import detect_events
from olfdata.signals.extraction import extract
from olfdata.signals.fluorescence import dff, subtract_neuropil
from olfdata.signals.inhalation import align_to_inhalation, detect_inhalations
from olfdata.signals.motion import correct_motion
from olfdata.signals.responders import responsiveness
from olfdata.signals.selection import select_cells

__all__ = [
    "align",
    "align_to_inhalation",
    "amplitudes",
    "correct_motion",
    "detect_action_potentials",
    "detect_events",
    "detect_inhalations",
    "dff",
    "extract",
    "responsiveness",
    "select_cells",
    "subtract_neuropil",
]
