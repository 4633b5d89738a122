"""Interneuron partner groups, their overlap and the capacity that it implies."""

from olfdata.pathways.matrices import from_projected
from olfdata.pathways.projection import overlap
from olfdata.pathways.simulate import simulate_cortex
from olfdata.pathways.theory import best_threshold, discriminant, error_rates, largest_overlap

__all__ = [
    "best_threshold",
    "discriminant",
    "error_rates",
    "from_projected",
    "largest_overlap",
    "overlap",
    "simulate_cortex",
]
