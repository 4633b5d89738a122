"""What imitates a follower: stray light, movement, and the trigger's own varicosities."""

import numpy as np

from olfdata.core.arrays import Bools, Floats
from olfdata.core.patterns import nan_median, zeroed
from olfdata.signals.trials.trial_tests import t_test

# Fewer cells than this cannot show what the field as a whole did.
LEAST_CELLS = 8
# The radii, relative to a soma's, of the discs that stand for a varicosity and for a soma.
_SMALL, _LARGE = (0.2, 0.35, 0.5, 0.6), (0.72, 0.85, 1.0, 1.25)
# In coarser pixels than this, all of them look alike.
_LEAST_RADIUS_PX = 1.3


def median_of_cells(values: Floats) -> Floats:
    """Return each trial's median (trial, 1) of values (trial, cell), or zero if none is known."""
    return zeroed(nan_median(values, axis=1))[:, np.newaxis].astype(
        np.result_type(values, np.float32)
    )


def trial_moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean, the variance and the number of the known values along the first axis."""
    known = np.isfinite(values)
    count = known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, values, 0).sum(axis=0) / count
        squares = np.sum(np.where(known, values - mean, 0) ** 2, axis=0)
        return mean, squares / np.maximum(count - 1, 0), count


def common_change(changes: Floats, rest: Floats) -> Floats:
    """Return the part of the cells' changes (trial, cell) that the whole field shared.

    It may add to each cell, as stray light does, or scale with its resting brightness.
    """
    from scipy import stats

    means, variances, _ = trial_moments(changes)
    usable = np.isfinite(means + rest)
    if usable.sum() < LEAST_CELLS:
        return np.zeros_like(changes)
    error = float(np.sqrt(np.nanmedian(variances) / len(changes)))
    lowest, low, middle = np.percentile(means[usable], [5, 10, 50])
    if lowest < 2 * error and low < 0.4 * middle - 1.28 * error and middle > 3 * error:
        return np.zeros_like(changes)  # stray light spares no cell, so most of these respond
    slope = 0.0
    if np.ptp(rest[usable]) > 0 and abs(middle) > error:
        every = max(usable.sum() // 500, 1)  # the estimator compares all pairs of cells
        slope, _, lower, upper = stats.theilslopes(means[usable][::every], rest[usable][::every])
        slope *= lower * upper > 0
    scaled = slope * (rest - np.median(rest[usable]))
    return np.asarray(median_of_cells(changes - scaled) + scaled)


def spread_of_non_followers(residuals: Floats) -> float:
    """Return how much cells' mean changes (trial, cell) differ without their responding.

    Movement and uneven light brighten some cells and dim others. Followers only brighten, so
    where several cells clearly dim, the lower half of the cells shows the spread.
    """
    count = residuals.shape[1]
    if count < LEAST_CELLS or np.sum(t_test(residuals, "decrease") < 0.05 / count) < 2:
        return 0.0
    means, variances, _ = trial_moments(residuals)
    middle, one_sd_below = np.nanpercentile(means, [50, 16])
    noise = float(np.nanmedian(variances)) / len(residuals)
    return float(np.sqrt(max((middle - one_sd_below) ** 2 - noise, 0)))


def p_of_rise(contrasts: Floats, spread: Floats | float) -> Floats:
    """Test that all contrasts (trial, contrast, ...) exceed zero, beyond a spread of places."""
    from scipy import special

    means, variances, counts = trial_moments(contrasts)
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.sqrt(variances / counts + np.square(spread))
        p_values = special.stdtr(counts.min(axis=0) - 1, -np.min(means / errors, axis=0))
    if (flat := np.any(errors <= 1e-12 * np.abs(means), axis=0)).any():
        p_values[flat] = t_test(contrasts[:, :, flat]).max(axis=0)  # which judges by signs
    return np.asarray(p_values)


def scaling_share(contrast: Floats, if_scaled: Floats, brightness: Floats) -> float:
    """Tell how far a diffuse signal scales the image (1) rather than adding to it (0).

    `if_scaled` is the contrast that scaling would give each pixel. Resting somata show which it
    is, and most of them are no followers.
    """
    telling = (brightness > np.percentile(brightness, 90)) & (if_scaled != 0)
    if not telling.any():
        return 1.0
    return float(np.clip(np.median(contrast[telling] / if_scaled[telling]), 0, 1))


def is_too_small(change: Floats, centres: Floats, radius: Floats) -> Bools:
    """Tell which spots of an image a disc far smaller than a soma fits best.

    `centres` (spot, 2) and the soma's `radius` are in rows and columns.
    """
    if radius.mean() < _LEAST_RADIUS_PX:
        return np.zeros(len(centres), dtype=bool)
    reach = np.ceil(1.6 * radius).astype(int) + 1
    offsets = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    pixels = np.rint(centres).astype(int)[:, :, np.newaxis] + offsets
    inside = np.clip(pixels, 0, np.array(change.shape)[:, np.newaxis] - 1)
    patches = change[inside[:, 0], inside[:, 1]]
    apart = np.linalg.norm((pixels - centres[:, :, np.newaxis]) / radius[:, np.newaxis], axis=1)
    sizes = np.array([*_SMALL, *_LARGE])[:, np.newaxis, np.newaxis]
    # A disc's edge is blurred over about a pixel.
    discs = np.clip((sizes - apart) * radius.mean() / 1.2 + 0.5, 0, 1)
    discs -= discs.mean(axis=2, keepdims=True)
    fits = np.sum(discs * patches, axis=2) / (np.linalg.norm(discs, axis=2) + 1e-12)
    return np.asarray(fits.argmax(axis=0) < len(_SMALL))
