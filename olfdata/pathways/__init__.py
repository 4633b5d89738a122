"""Interneuron partner groups, their overlap and the capacity that it implies."""

from olfdata.pathways.matrices import from_projected
from olfdata.pathways.packing import expected_overlap, log_capacity, log_parallel_capacity
from olfdata.pathways.partners import find_partners, partner_tables
from olfdata.pathways.predict import predict
from olfdata.pathways.projection import overlap
from olfdata.pathways.simulate import simulate_cortex
from olfdata.pathways.simulate_activity import simulate_recording
from olfdata.pathways.simulate_models import simulate_firing, simulate_tissue
from olfdata.pathways.theory import best_threshold, discriminant, error_rates, largest_overlap

__all__ = [
    "best_threshold",
    "discriminant",
    "error_rates",
    "expected_overlap",
    "find_partners",
    "from_projected",
    "largest_overlap",
    "log_capacity",
    "log_parallel_capacity",
    "overlap",
    "partner_tables",
    "predict",
    "simulate_cortex",
    "simulate_firing",
    "simulate_recording",
    "simulate_tissue",
]
