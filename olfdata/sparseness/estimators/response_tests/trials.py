"""One animal's trials as arrays, and the choice of a test for them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.errors import InputError
from olfdata.core.patterns import stimulus_means
from olfdata.sparseness.estimators import cautions
from olfdata.sparseness.estimators.noise import Table
from olfdata.sparseness.estimators.response_tests import given, repeats
from olfdata.sparseness.estimators.response_tests.repeats import Battery
from olfdata.tables.padding import check_dead_cells, check_gaps, check_padding
from olfdata.tables.responses import amplitudes_of

OWN_TESTS = ("repeats", "counts")


class Trials(NamedTuple):
    """What responses hold. Arrays are (trial, cell), and whatever they lack is None."""

    table: Table
    p_values: Floats | None
    baseline_sd: Floats | None
    spikes: Floats | None  # in the window and the baseline together
    window_s: float | None
    baseline_s: float | None

    @classmethod
    def of(cls, responses: xr.Dataset, test: str) -> "Trials":
        """Take the arrays that a test needs."""
        own, baseline_sd = responses.variables, None
        if "baseline_std" in own:
            noise = responses["baseline_std"].broadcast_like(responses["response"])
            baseline_sd = noise.transpose("trial", "cell").values
        return cls(
            Table.of(own["response"].values, own["stimulus"].values),
            _p_values(responses) if test == "p_values" else None,
            baseline_sd,
            own["count"].values + own["baseline_count"].values if test == "counts" else None,
            responses.attrs.get("window_duration_s"),
            responses.attrs.get("baseline_duration_s"),
        )


def choose_test(responses: xr.Dataset) -> str:
    """Name what decides whether a cell responds: p_values, counts, calls, repeats or none."""
    values = amplitudes_of(responses)
    if "p_value" in responses and not np.isnan(_p_values(responses)).all():
        return "p_values"
    if "count" not in responses and ((values == 0) | (values == 1) | np.isnan(values)).all():
        return "calls"
    labels = responses.variables["stimulus"].values
    if "animal" in responses:  # another animal's trial is no repeat
        labels = pd.MultiIndex.from_arrays([responses["animal"].values, labels]).factorize()[0]
    if stimulus_means(values, labels).repeats.max() < 2:
        return "none"
    if "baseline_count" in responses and "baseline_duration_s" in responses.attrs:
        return "counts"
    return "repeats"


def run_tests(
    trials: Trials, readings: list[Table], test: str, alpha: float
) -> list[tuple[Battery, Battery | None]]:
    """Return each reading's tests for excitation and, where it can be seen, for inhibition."""
    table, p_values = trials.table, trials.p_values
    check_gaps(table.values, table.codes, "the code seems far too dense")
    check_dead_cells(table.values, "the code seems too sparse")
    if test == "none":
        cautions.check_numbered(table.labels)
        cautions.check_baseline(table.mean)
        return []
    if test == "calls":
        return [(given.from_calls(table.values, table.codes), None)]
    if p_values is not None:
        cautions.check_p_values(p_values, table.values)
        if cautions.out_of_reach(p_values[~np.isnan(p_values)], alpha):
            return []
        return [given.from_p_values(p_values, table.values, table.codes, alpha)]
    check_padding(table.values, table.codes, "the fraction responding and reliability are too low")
    cautions.check_single_trials(table)
    cautions.check_shared_noise(readings[0])
    outcomes = [repeats.from_repeats(reading, alpha) for reading in readings]
    if trials.spikes is None or not trials.window_s or not trials.baseline_s:
        return list(outcomes)
    share = trials.window_s / (trials.window_s + trials.baseline_s)
    return [repeats.without_skew(outcomes[0], trials.spikes, share, table.codes, alpha)]


def _p_values(responses: xr.Dataset) -> Floats:
    given = responses["p_value"]
    if set(given.dims) != {"trial", "cell"} or given.dtype.kind not in "iuf":
        raise InputError(
            "'p_value' must hold a number for each trial and cell, as 'response' does."
        )
    p_values = given.transpose("trial", "cell").values.astype(float)
    if (outside := (p_values < 0) | (p_values > 1)).any():
        trial, cell = np.argwhere(outside)[0]
        raise InputError(
            f"Cell '{responses['cell'].values[cell]}' has the p-value {p_values[trial, cell]:g} "
            f"for '{responses['stimulus'].values[trial]}'. P-values lie between 0 and 1."
        )
    return p_values
