"""The balance between mitral and granule cells, and the transients that it predicts."""

from olfdata.granule.balance import steady_state
from olfdata.granule.dynamics import time_course
from olfdata.granule.network import random_weights
from olfdata.granule.predict import predict
from olfdata.granule.simulate import simulate_sniffs
from olfdata.granule.theory import balanced_response, transient_time_constant
from olfdata.granule.threshold import fit_threshold
from olfdata.granule.transience import transients

__all__ = [
    "balanced_response",
    "fit_threshold",
    "predict",
    "random_weights",
    "simulate_sniffs",
    "steady_state",
    "time_course",
    "transient_time_constant",
    "transients",
]
