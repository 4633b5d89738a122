import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, special, stats

from olfdata.pathways import find_partners
from olfdata.pathways.estimators.search.coincidence import Bursts, excess_scores
from olfdata.pathways.estimators.search.missed import most_missed
from olfdata.pathways.estimators.search.nulls import _fit
from olfdata.pathways.estimators.search.rasters import widen


@pytest.mark.parametrize("seed", range(4))
def test_scores_give_the_exact_tail_of_a_sum_of_unequal_chances(seed):
    chance = np.random.default_rng(seed).uniform(0.02, 0.5, 20 + 20 * seed)
    exact = np.ones(1)
    for p in chance:
        exact = np.convolve(exact, [1 - p, p])
    bursts = Bursts(np.zeros(len(chance), int), np.arange(len(chance)), 1)
    for hits in range(1, len(chance)):
        score = excess_scores(bursts, np.arange(len(chance)) < hits, chance, np.ones(1))
        assert special.ndtr(-score[0]) == pytest.approx(exact[hits:].sum(), rel=0.06)


def test_bursts_that_share_their_outcome_count_as_one():
    chance, hit = np.full(200, 0.2), np.arange(200) < 60
    pairs = Bursts(np.zeros(200, int), np.arange(200) // 2 * 10 + np.arange(200) % 2, 1)
    score = excess_scores(pairs, hit, chance, np.ones(2))[0]
    assert score == pytest.approx(stats.norm.isf(stats.binom.sf(29, 100, 0.2)), abs=0.1)


def test_the_null_is_a_logistic_regression():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    first, second = rng.integers(5, size=600), rng.integers(4, size=600)
    hit = rng.random(600) < special.expit(0.5 * first - second)
    design = np.column_stack([np.eye(5)[first], np.eye(4)[second][:, 1:]])
    expected = sm.Logit(hit, design).fit(disp=False).predict()
    np.testing.assert_allclose(
        _fit(hit, hit | True, np.array([first, second])), expected, atol=1e-6
    )


def test_tiling_coefficient_worked_by_hand():
    events = np.zeros((3, 104))  # two frames at either end do not count
    events[0, [10, 50]], events[1, [11, 30, 70, 90]], events[2, [10, 50]] = 1, 1, 1
    traces = xr.DataArray(events, dims=("cell", "time"))
    expected = ((1 / 2 - 0.12) / (1 - 0.12 / 2) + (1 / 4 - 0.06) / (1 - 0.06 / 4)) / 2
    found = find_partners(traces, interneurons=[0], window_frames=1)
    np.testing.assert_allclose(found["sttc"], [[expected, 1]])


@pytest.mark.parametrize(("median", "widest"), [(9, 0.1), (4, 0.8)])
def test_the_limit_on_missed_partners_holds_and_is_not_idle(median, widest):
    rng, held, limits = np.random.default_rng(0), [], []
    for _ in range(20):
        scores = np.hstack([rng.lognormal(np.log(median), 0.3, (3, 80)), np.zeros((3, 80))])
        limit = most_missed(scores, scores > 3, 3)
        held.extend(limit.round() >= np.sum(scores[:, :80] <= 3, axis=1))
        limits.extend(limit)
    assert np.mean(held) >= 0.9
    assert np.median(limits) < widest * 80


def test_widening_is_a_dilation_in_time():
    marked = np.random.default_rng(0).random((4, 60)) < 0.05
    np.testing.assert_array_equal(
        widen(marked, 3), ndimage.binary_dilation(marked, np.ones((1, 7)))
    )
