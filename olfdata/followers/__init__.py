"""Connection probability against distance, corrected for the field of view."""

from olfdata.followers.detection import detect, detected_tables
from olfdata.followers.filming import film_fields
from olfdata.followers.fitting import fit
from olfdata.followers.pairs import fit_pairs
from olfdata.followers.recordings import Recording
from olfdata.followers.simulate import regular_fields, simulate_followers, simulate_pairs

__all__ = [
    "Recording",
    "detect",
    "detected_tables",
    "film_fields",
    "fit",
    "fit_pairs",
    "regular_fields",
    "simulate_followers",
    "simulate_pairs",
]
