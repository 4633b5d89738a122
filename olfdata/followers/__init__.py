"""Connection probability against distance, corrected for the field of view."""

from olfdata.followers.fitting import fit
from olfdata.followers.pairs import fit_pairs
from olfdata.followers.simulate import regular_fields, simulate_followers, simulate_pairs

__all__ = ["fit", "fit_pairs", "regular_fields", "simulate_followers", "simulate_pairs"]
