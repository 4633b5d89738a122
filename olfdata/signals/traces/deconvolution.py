"""One trace as a sum of jumps that decay alike, of which only the certain ones are kept."""

import math

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.kernels import kernel

SD_PER_MAD = 1.4826
# Firing that waxes and wanes passes for a slow decay, and too slow a decay hides events.
_DECAY_RANGE_S = (0.5, 1.1)
# The baseline is first a low quantile, and then the median of what a fit leaves over.
_FIRST_BLOCK_S, _SECOND_BLOCK_S = 16.0, 4.0
_LOW_QUANTILE, _SDS_BELOW_MEAN = 0.15, 1.036
# In units of the trace's roughness. Smaller jumps in a bright cell are mostly neuropil.
_SMALLEST_JUMP = 1.65
# A jump must also show in the frames beside it, as one that only makes up for drift does not.
_NEARBY_FRAMES, _NEARBY_SDS = 3, 2.0
_NEARBY = np.arange(-_NEARBY_FRAMES, _NEARBY_FRAMES)
# The threshold rises in stages, so that the weakest jumps are the first to go.
_STAGES = (0.0, 0.4, 0.7, 0.85, 1.0)
_FEWEST_SAMPLES = 8


def deconvolve(trace: Floats, frame_s: float, threshold_sd: float) -> tuple[Ints, Floats]:
    """Return the frames at which calcium jumps, and the jumps in the trace's own units.

    The decay, the noise and a slow baseline are estimated from the trace. NaN marks a gap.
    """
    frames, values, resumes, bends = _measured(np.ascontiguousarray(trace))
    if len(bends) < _FEWEST_SAMPLES or not (roughness := math.sqrt(bends @ bends / len(bends))):
        return np.empty(0, np.int64), np.empty(0)
    bends.partition(median := round((len(bends) - 1) / 2))
    # A denoised trace has no noise to measure, and every ripple would count.
    noise = max(SD_PER_MAD * float(bends[median]), roughness / 10)
    blocks = _sorted_blocks(values, _FIRST_BLOCK_S / frame_s)
    decay = _decay(_less_quantile(values, blocks, 0.5), frame_s)
    values = _less_quantile(values, blocks, _LOW_QUANTILE) - _SDS_BELOW_MEAN * noise
    calcium, _ = _fit_jumps(values, resumes, decay, threshold_sd * noise)
    blocks = _sorted_blocks(values - calcium, _SECOND_BLOCK_S / frame_s)
    values = _less_quantile(values, blocks, 0.5)
    _, jumps = _fit_jumps(values, resumes, decay, threshold_sd * noise)
    found = (jumps > _SMALLEST_JUMP * roughness).nonzero()[0]
    nearby = values.take(found[:, np.newaxis] + _NEARBY, mode="clip")
    before, after = nearby.reshape(-1, 2, _NEARBY_FRAMES).sum(axis=2).T / _NEARBY_FRAMES
    fallen = (1 - decay**_NEARBY_FRAMES) * np.maximum(before, 0)
    found = found[after - before + fallen > _NEARBY_SDS * noise * math.sqrt(2 / _NEARBY_FRAMES)]
    return frames[found], jumps[found]


@kernel
def _measured(trace: Floats) -> tuple[Ints, Floats, Bools, Floats]:
    """Return the measured frames, their values, which follow a gap, and the bends between gaps."""
    frames, values = np.empty(len(trace), np.int64), np.empty(len(trace))
    resumes, bends = np.empty(len(trace), np.bool_), np.empty(len(trace))
    count = bent = run = 0
    for frame in range(len(trace)):
        run = run + 1 if math.isfinite(trace[frame]) else 0
        if run:
            frames[count], values[count], resumes[count] = frame, trace[frame], run == 1
            count += 1
        if run > 2:  # scaled so that white noise keeps its size
            bends[bent] = abs(trace[frame] - 2 * trace[frame - 1] + trace[frame - 2]) * 6**-0.5
            bent += 1
    return frames[:count], values[:count], resumes[:count], bends[:bent]


def _sorted_blocks(values: Floats, frames: float) -> Floats:
    """Return evenly spaced blocks that overlap by half, each in rising order."""
    blocks = _blocks(values, min(max(round(frames), _FEWEST_SAMPLES), len(values)))
    blocks.sort()  # faster than a partition, in rows this short
    return blocks


@kernel(error_model="numpy")
def _blocks(values: Floats, size: int) -> Floats:
    blocks = np.empty((2 * len(values) // size, size))
    for row in range(len(blocks)):
        rest = values[row * (len(values) - size) // (len(blocks) - 1) :]
        for step in range(size):
            blocks[row, step] = rest[step]
    return blocks


@kernel(error_model="numpy")
def _less_quantile(values: Floats, blocks: Floats, share: float) -> Floats:
    """Subtract the line that passes through a quantile of each sorted block, at its middle."""
    (count, size), left = blocks.shape, np.empty(len(values))
    levels, start = blocks[:, round(share * (size - 1))], 0
    for row in range(count + 1):
        middle = row * (len(values) - size) // (count - 1) + size // 2
        stop, level = middle if row < count else len(values), levels[max(row - 1, 0)]
        slope = (levels[min(row, count - 1)] - level) / (stop - start)
        own, out = values[start:stop], left[start:stop]
        for step in range(len(own)):
            out[step] = own[step] - (level + slope * step)
        start = stop
    return left


def _decay(values: Floats, frame_s: float) -> float:
    """Return what is left of a jump after one frame, from lags that white noise does not reach."""
    centred = values - values.sum() / len(values)
    lagged = [float(centred[lag:] @ centred[: len(centred) - lag]) for lag in range(5)]
    has_signal = min(lagged[1], sum(lagged[1:4])) > 0.1 * lagged[0]
    ratio = sum(lagged[2:]) / sum(lagged[1:4]) if has_signal else 0.0
    least, most = (math.exp(-frame_s / decay_s) for decay_s in _DECAY_RANGE_S)
    return min(max(ratio, least), most)


@kernel(error_model="numpy")
def _fit_jumps(values: Floats, resumes: Bools, decay: float, least: float) -> tuple[Floats, Floats]:
    """Return the fitted calcium, and its jumps.

    Each frame starts as a pool of its own, within which calcium only decays. A pool joins the one
    before unless the jump between them, over its standard error at unit noise, exceeds `least`.
    """
    count = len(values)
    start, weighted = np.arange(count + 1), values.copy()
    weight, remaining = np.ones(count), np.full(count, decay)
    for stage in _STAGES:
        k = -1
        for i in range(count):
            first, total, mass, kept = start[i], weighted[i], weight[i], remaining[i]
            while not resumes[first]:
                left = remaining[k] if weighted[k] > 0 else 0.0
                # The jump and its variance, both multiplied through by the two weights.
                jump = total * weight[k] - left * weighted[k] * mass
                variance = (weight[k] + left * left * mass) * mass * weight[k]
                if jump * abs(jump) > (stage * least) ** 2 * variance:
                    break
                first, total = start[k], weighted[k] + remaining[k] * total
                mass, kept = weight[k] + remaining[k] ** 2 * mass, remaining[k] * kept
                k -= 1
            k += 1
            start[k], weighted[k], weight[k], remaining[k] = first, total, mass, kept
        count = k + 1
    start[count] = len(values)
    calcium, jumps = np.zeros(len(values)), np.zeros(len(values))
    for k in range(count):
        level = max(weighted[k] / weight[k], 0.0)
        if not resumes[start[k]]:
            jumps[start[k]] = level - decay * calcium[start[k] - 1]
        for frame in range(start[k], start[k + 1]):
            calcium[frame] = level
            level *= decay
    return calcium, jumps
