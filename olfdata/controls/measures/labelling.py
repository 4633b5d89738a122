"""Whether the stimuli's labels belong to the trials that they stand beside."""

import math

import numpy as np

from olfdata.controls.measures.activity import Patterns
from olfdata.controls.measures.scan import tail_sds
from olfdata.core.arrays import Floats, Ints

_SHIFTS = (1, -1, 2, -2)
_FAULT = 0.7  # the given labels must score under this share of the shifted ones
_DRAWS, _FALSE_ALARMS = 300, 1e-4


def label_shift(patterns: Patterns, onsets_s: Floats, latency_s: float) -> tuple[int, float]:
    """Return how many trials later each label belongs, if clearly not 0, and the given ones' share.

    Labels are scored by how alike their repeats are, in what sets a trial apart from all others.
    Stimuli in a fixed order score the same under any shift, and blocks nearly so.
    """
    groups, trials = patterns.groups, np.arange(len(onsets_s))
    if not groups.any():
        return 0, math.nan
    responses = patterns.at(onsets_s + latency_s) - patterns.at(onsets_s - patterns.width_s)
    responses -= responses.mean(axis=0)
    responses /= np.maximum(np.linalg.norm(responses, axis=1, keepdims=True), 1e-9)

    def score(labels: Ints, own: Ints) -> float:
        members = (labels == np.unique(labels)[:, np.newaxis]).astype(np.float32)
        sums = members @ (responses[own] - responses[own].mean(axis=0))
        return float(np.sum(sums**2 / members.sum(axis=1, keepdims=True)))

    def kept(shift: int) -> Ints:
        return trials[max(shift, 0) : len(trials) + min(shift, 0)]

    scores = {shift: score(groups[kept(shift) - shift], kept(shift)) for shift in _SHIFTS}
    shift = max(scores, key=scores.__getitem__)
    best, given = scores[shift], score(groups[kept(shift)], kept(shift))
    if best <= given:
        return 0, math.nan
    rng, labels = np.random.default_rng(0), groups[kept(shift) - shift]
    draws = np.array([score(rng.permutation(labels), kept(shift)) for _ in range(_DRAWS)])
    best, given, sd = best - draws.mean(), given - draws.mean(), draws.std()
    if sd and best > sd * tail_sds(draws, _FALSE_ALARMS) and given < _FAULT * best:
        return shift, max(given / best, 0)
    return 0, math.nan
