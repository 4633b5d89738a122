"""Which cells respond to which stimuli."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from olfdata.core.arrays import Floats, Strings
from olfdata.core.checks import check_choice, check_range
from olfdata.core.errors import InputError, listing, warn
from olfdata.core.intervals import mean_interval, quantity, with_interval
from olfdata.core.kinds import coords_along
from olfdata.core.results import recorded
from olfdata.signals.trials.trial_tests import DIRECTIONS, adjust_fdr, count_test, sign_test, t_test
from olfdata.tables.responses import ResponsesLike, amplitudes_of, as_responses

# With two trials, a t test rests on one difference and wholly on its assumption of normal noise.
_LEAST_TRIALS = 3
# A test that needs a mean of more than this many trial-to-trial SDs misses ordinary responses.
_LARGE_EFFECT_SD = 3.0
_DIMS = ("stimulus", "cell")


@recorded
def responsiveness(
    responses: ResponsesLike,
    *,
    fdr: float = 0.05,
    direction: str = "increase",
    method: str | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Test each cell's response to each stimulus, with trials as the units.

    Parameters
    ----------
    responses
        Baseline-subtracted responses (trial, cell), as from `amplitudes`.
    fdr
        The false discovery rate, held over all cells and stimuli by Benjamini and Hochberg's rule.
    direction
        "increase", "decrease" or "both".
    method
        "t" for Student's test, "sign" for the sign test, or "counts" for a quasi-binomial test of
        spike counts. By default, "counts" where there are counts and otherwise "t".
    level
        Confidence level of the intervals of the mean responses.

    Returns
    -------
    xarray.Dataset
        Along (stimulus, cell): `mean_response` with its interval, `trials`, `p_value`, `q_value`
        and `responding`, which is 1, 0, or NaN where the trials are too few for any discovery.
        The scalar `discoveries` counts the pairs that respond, and `tests` those that were tested.
    """
    check_range("fdr", fdr, 0, 1, closed=False)
    responses = as_responses(responses)
    method = _method_for(responses, method)
    stimuli, p_value = p_values(responses, direction=direction, method=method)
    _report_skew(responses, method)
    repeats = _by_repeat(responses)
    trials = np.isfinite(repeats).sum(axis=0)
    one_tail = fdr / (2 if direction == "both" else 1)
    needed = int(np.ceil(-np.log2(one_tail))) if method == "sign" else _LEAST_TRIALS
    testable = trials >= needed
    q_value = adjust_fdr(np.where(testable, p_value, np.nan))
    found = q_value <= fdr
    if testable.any() and not found.any() and _lacks_power(trials[testable], one_tail, method):
        testable = np.zeros_like(testable)
    if (few := (trials > 0) & ~testable).any():
        warn(
            f"With at most {trials[few].max()} trials, {few.sum()} of {few.size} cell–stimulus "
            f"pairs (stimuli {listing(stimuli[few.any(axis=1)])}) have too few for a clear "
            "response to be discovered. Whether they respond is unknown (NaN). Record more "
            "trials, or estimate the fraction responding, which needs no single discovery."
        )
    mean = np.nansum(repeats, axis=0) / np.where(trials, trials, np.nan)
    lower, upper = mean_interval(repeats, level)
    units = responses["response"].attrs.get("units", "")
    estimate = quantity(mean, "mean response", units, _DIMS)
    variables = {
        **with_interval("mean_response", estimate, (lower, upper), level=level, method="Student"),
        "trials": quantity(trials, "trials", dims=_DIMS),
        "p_value": quantity(p_value, "p-value", dims=_DIMS),
        "q_value": quantity(q_value, "q-value", dims=_DIMS),
        "responding": quantity(np.where(testable, found, np.nan), "responding", dims=_DIMS),
        "discoveries": quantity(found.sum() if testable.any() else np.nan, "responding pairs"),
        "tests": quantity(np.isfinite(q_value).sum(), "cell–stimulus pairs tested"),
    }
    attrs = {n: v for n, v in responses.attrs.items() if n == "preparation"} | {"test": method}
    return xr.Dataset(variables, {"stimulus": stimuli, **coords_along(responses, "cell")}, attrs)


def p_values(
    responses: xr.Dataset, *, direction: str = "increase", method: str | None = None
) -> tuple[Strings, Floats]:
    """Return the stimuli in order of appearance, and unadjusted p-values (stimulus, cell)."""
    check_choice("direction", direction, DIRECTIONS)
    values, method = amplitudes_of(responses), _method_for(responses, method)
    groups, stimuli = pd.factorize(responses["stimulus"].values)
    if method == "counts":
        window, baseline = (responses.attrs[f"{n}_duration_s"] for n in ("window", "baseline"))
        counts = responses["count"].values, responses["baseline_count"].values
        p_value = count_test(*counts, groups, window / (window + baseline), direction)
    else:
        test = t_test if method == "t" else sign_test
        p_value = np.array([test(values[groups == g], direction) for g in range(len(stimuli))])
    return np.asarray(stimuli, dtype=str), p_value


def _by_repeat(responses: xr.Dataset) -> Floats:
    """Arrange responses as (repeat, stimulus, cell), with NaN for repeats that were not given."""
    values, (codes, stimuli) = amplitudes_of(responses), pd.factorize(responses["stimulus"].values)
    repeats = np.full((np.bincount(codes).max(), len(stimuli), values.shape[1]), np.nan)
    for code in range(len(stimuli)):
        own = values[codes == code]
        repeats[: len(own), code] = own
    return repeats


def _method_for(responses: xr.Dataset, method: str | None) -> str:
    counted = "baseline_count" in responses and "baseline_duration_s" in responses.attrs
    if "count" in responses and "baseline_count" not in responses:
        raise InputError(
            "These spike counts have no baseline to be tested against. Give one with `baseline_s=`."
        )
    if method is None:
        return "counts" if counted else "t"
    check_choice("method", method, ("t", "sign", "counts"))
    if method == "counts" and not counted:
        raise InputError(
            "The method 'counts' needs spike counts, as olfdata.signals.amplitudes gives for "
            "spikes. For other responses, use `method=` t or sign."
        )
    return method


def _report_skew(responses: xr.Dataset, method: str) -> None:
    """Warn where unequal spans let spontaneous events pass for responses."""
    window, baseline = (responses.attrs.get(f"{n}_duration_s") for n in ("window", "baseline"))
    if window is None or baseline is None or method == "counts":
        return
    if window > 2 * baseline or (method == "sign" and not np.isclose(window, baseline)):
        warn(
            f"The window ({window:g} s) and the baseline ({baseline:g} s) differ in length, so "
            f"spontaneous events give the {method} test more false discoveries than stated. Make "
            "them equal."
        )


def _lacks_power(trials: np.ndarray, fdr: float, method: str) -> bool:
    """Tell whether finding nothing was to be expected even of a clear responder."""
    most, threshold = int(trials.max()), fdr / trials.size
    if method == "sign":
        return bool(0.5**most > threshold)
    return bool(-special.stdtrit(most - 1, threshold) / most**0.5 > _LARGE_EFFECT_SD)
