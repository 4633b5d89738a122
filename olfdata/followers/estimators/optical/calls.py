"""Testing each cell's response to each ensemble, and allowing for followers that fail the test."""

import numpy as np
import xarray as xr
from scipy import special

from olfdata.core.arrays import Bools, Floats
from olfdata.core.errors import InputError, warn
from olfdata.followers.estimators.imaging.confounds import median_of_cells, trial_moments
from olfdata.followers.stimulations import SHAM, Stimulations

LEAST_TRIALS = 3
_NEARLY, _LENIENT, _BY_CHANCE = 0.05, 0.25, 0.005
_NEAR_SHARE, _FEW_MISSED, _LENIENT_POWER = 0.15, 0.1, 0.8


def compare_responses(trials: Floats, log: Stimulations, has_shams: bool) -> Floats:
    """Return mean responses (ensemble, cell) less the shams', and two p-values for a rise.

    The second is for a rise beyond that of the field as a whole, which stray light would cause.
    All of a cell's trials measure its noise, so that few repeats suffice. Where an ensemble's own
    trials scatter more they count instead, or one spontaneous event would pass for a response.
    """
    both = np.stack([trials, trials - median_of_cells(trials)], axis=1)
    groups = [*range(len(log.names)), *[SHAM] * has_shams]
    means, variances, counts = np.stack(
        [trial_moments(both[log.ensembles == group]) for group in groups], axis=1
    )
    freedom = np.maximum(counts - 1, 0)
    counts = np.where(counts >= LEAST_TRIALS, counts, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        pooled = np.nansum(variances * freedom, axis=0) / freedom.sum(axis=0)
        errors = np.fmax(variances, pooled) / counts
        if has_shams:
            means, errors = means[:-1] - means[-1], errors[:-1] + errors[-1]
        p_values = special.stdtr(freedom.sum(axis=0), -means / np.sqrt(errors))
    untested = np.isnan(p_values[:, 0]).all(axis=1)
    if untested.all():
        raise InputError(
            f"No ensemble has {LEAST_TRIALS} trials in the recording. Check the onsets. If the "
            "targets moved between trials, name their ensembles in a column 'trigger'."
        )
    if untested.any():
        warn(f"Left out {untested.sum()} of {len(untested)} ensembles, which have too few trials.")
    means[untested] = np.nan
    return np.array([means[:, 0], p_values[:, 0], p_values[:, 1]])


def allow_for_misses(
    result: xr.Dataset, distances: Floats, p_values: Floats, called: Bools
) -> xr.Dataset:
    """Raise the peak probability's upper limit where near cells nearly pass more than by chance."""
    near = distances <= np.quantile(distances, _NEAR_SHARE)
    found, others = int(called[near].sum()), p_values[near & ~called]
    # The test is strict, so fewer nearly pass by chance than its level says. Far cells show it.
    far = p_values[(distances > np.median(distances)) & ~called]
    chance = np.clip(np.sum(far < _NEARLY) / max(len(far), 1), _NEARLY / 5, _NEARLY)
    nearly = int(np.sum(others < _NEARLY))
    seen = nearly - chance * len(others)
    if seen <= _FEW_MISSED * found or special.bdtrc(nearly - 1, len(others), chance) > _BY_CHANCE:
        return result
    warn(
        f"Among the nearest cells, {found:,} pass the test and about {seen:,.0f} more nearly do. "
        "So followers are missed, and their number and probability are only lower limits. "
        "More repeats would find them."
    )
    if "peak_probability" not in result:
        return result
    # Suppression keeps near cells from passing by chance, so any that leans upwards may follow.
    missed = np.sum(others < _LENIENT) / _LENIENT_POWER
    bounds = result["peak_probability_ci"]
    lower, upper = bounds.values
    raised = upper * (1 + missed / max(found, 1))
    return result.assign(peak_probability_ci=bounds.copy(data=[lower, min(raised, max(upper, 1))]))
