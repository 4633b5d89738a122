"""Values that were left out, filled in or rescaled before the table was saved."""

import numpy as np
import pandas as pd
import pytest

import olfdata as od
from olfdata.sparseness.estimators.response_tests.given import null_pass_rate

N_STIMULI, REPEATS, N_CELLS = 8, 4, 60
STIMULI = np.tile(np.arange(N_STIMULI), REPEATS)


def table(values, stimuli=STIMULI):
    return pd.DataFrame(values).add_prefix("c").assign(stimulus=[f"odour {k}" for k in stimuli])


@pytest.fixture(scope="module")
def layers():
    """Return a dense layer, a sparse one, and where the sparse one responds, each (trial, cell)."""
    rng = np.random.default_rng(0)
    drive = (rng.normal(size=N_CELLS) + rng.normal(size=(N_STIMULI, N_CELLS)))[STIMULI]
    noise = rng.normal(0, 0.2, (2, *drive.shape))
    return drive + noise[0], np.where(drive > 1, drive, 0) + noise[1], drive > 1


def said(recwarn, words):
    return any(words in str(warning.message) for warning in recwarn)


def test_a_list_of_responses_alone_is_questioned_and_random_gaps_are_not(layers, recwarn):
    _, sparse, responds = layers
    od.sparseness.estimate(table(np.where(responds[:, ::-1], sparse, np.nan)), seed=0)
    assert not said(recwarn, "only responses were listed")
    od.sparseness.estimate(table(np.where(responds, sparse, np.nan)), seed=0)
    assert said(recwarn, "only responses were listed")


def test_ticks_and_blanks_are_not_calls(layers):
    with pytest.raises(od.OlfdataError, match="Write 0 where"):
        od.sparseness.estimate(table(np.where(layers[2], 1, np.nan)))


def test_p_values_of_the_wrong_tail_are_refused(layers):
    from scipy import special

    long = table(layers[1]).melt("stimulus", var_name="cell", value_name="response")
    with pytest.raises(od.OlfdataError, match="test for a fall"):
        od.sparseness.estimate(long.assign(p_value=special.ndtr(long["response"] / 0.2)))


FAULTS = {
    "z-scoring": lambda v: table((v - v.mean(axis=0)) / v.std(axis=0)),
    "empty ROIs": lambda v: table(np.hstack([v, np.zeros((len(v), 20))])),
    "mislabelled": lambda v: table(v, np.sort(STIMULI)),
}


@pytest.mark.parametrize("fault", [None, *FAULTS])
def test_what_distorts_a_decorrelation_is_named(layers, recwarn, fault):
    outputs = FAULTS.get(fault, table)(layers[1])
    od.decorrelation.measure(table(layers[0]), outputs, decoding=False, seed=0)
    assert [words for words in FAULTS if said(recwarn, words)] == [fault] * bool(fault)


@pytest.mark.parametrize(("coarsen", "rate"), [(np.round, 0.05), (np.floor, 1 / 11)])
def test_p_values_on_a_coarse_grid_are_zero_by_chance(coarsen, rate):
    steps = 10 if coarsen is np.round else 11  # as for a count of ten shuffles over their number
    p_values = coarsen(np.random.default_rng(0).random(5000) * steps) / 10
    assert null_pass_rate(p_values, 0.01) == pytest.approx(rate)
    assert np.mean(p_values == 0) == pytest.approx(rate, abs=0.01)


def test_numbered_repeats_are_pointed_out(layers, recwarn):
    od.sparseness.estimate(table(layers[1], np.arange(len(STIMULI))))
    assert not said(recwarn, "count repeats")
    od.sparseness.estimate(table(layers[1], [f"{k}_{n // 8}" for n, k in enumerate(STIMULI)]))
    assert said(recwarn, "count repeats")


def test_blanks_for_what_fell_below_zero_are_questioned(layers, recwarn):
    means = layers[0][:N_STIMULI] + 1
    od.sparseness.estimate(table(np.where(means > 0, means, np.nan), STIMULI[:N_STIMULI]))
    assert said(recwarn, "all the rest are above 0")


@pytest.mark.parametrize("baseline", [0, 1])
def test_means_that_keep_their_baseline_are_questioned(layers, recwarn, baseline):
    od.sparseness.estimate(table(baseline + layers[1][:N_STIMULI] / 2, STIMULI[:N_STIMULI]))
    assert said(recwarn, "include a baseline") == bool(baseline)
