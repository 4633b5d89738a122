"""Pattern decorrelation by threshold-linear networks and the olfactory bulb."""

from olfdata.decorrelation.bulb import simulate_bulb
from olfdata.decorrelation.bulb_prediction import predict_bulb
from olfdata.decorrelation.dynamics import steady_state, time_course
from olfdata.decorrelation.fitting import fit
from olfdata.decorrelation.measurement import measure
from olfdata.decorrelation.predict import predict
from olfdata.decorrelation.simulate import simulate_snore
from olfdata.decorrelation.stimuli import matched_stimuli, normal_stimuli
from olfdata.decorrelation.thresholding import threshold_correlation
from olfdata.decorrelation.wiring import draw_wiring

__all__ = [
    "draw_wiring",
    "fit",
    "matched_stimuli",
    "measure",
    "normal_stimuli",
    "predict",
    "predict_bulb",
    "simulate_bulb",
    "simulate_snore",
    "steady_state",
    "threshold_correlation",
    "time_course",
]
