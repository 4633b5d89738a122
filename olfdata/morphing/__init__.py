"""Blockiness of mixture series: whether patterns change with the ratio smoothly or in steps."""

from olfdata.morphing.estimation import blockiness
from olfdata.morphing.predict import predict
from olfdata.morphing.simulate import simulate_series
from olfdata.morphing.theory import expected_blockiness

__all__ = ["blockiness", "expected_blockiness", "predict", "simulate_series"]
