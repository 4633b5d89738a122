"""Sparseness of Kenyon-cell codes, measured and modelled."""

from olfdata.sparseness.estimation import estimate
from olfdata.sparseness.network import respond
from olfdata.sparseness.network_simulation import simulate_network
from olfdata.sparseness.predict import predict
from olfdata.sparseness.simulate import simulate_responses
from olfdata.sparseness.theory import (
    code_distance,
    implied_threshold,
    input_moments,
    response_probability,
    wiring_distance_probability,
)
from olfdata.sparseness.wiring import pair_connectivity, wiring_structure

__all__ = [
    "code_distance",
    "estimate",
    "implied_threshold",
    "input_moments",
    "pair_connectivity",
    "predict",
    "respond",
    "response_probability",
    "simulate_network",
    "simulate_responses",
    "wiring_distance_probability",
    "wiring_structure",
]
