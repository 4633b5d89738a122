import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from olfdata.core.patterns import nan_mean, nan_median, stimulus_means


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_pandas_on_unequal_repeats_and_gaps(seed):
    rng = np.random.default_rng(seed)
    labels = rng.choice(list("zaqbm"), 14)
    responses = np.where(rng.random((14, 9)) < 0.4, np.nan, rng.normal(1e6, 1, (14, 9)))
    found = stimulus_means(responses, labels)
    groups = pd.DataFrame(responses).groupby(labels, sort=False)
    assert list(found.labels) == list(groups.mean().index)
    assert_array_equal(found.labels[found.codes], labels)
    assert_array_equal(found.repeats, groups.count())
    assert_allclose(found.mean, groups.mean(), rtol=1e-12)
    assert_allclose(found.variance, groups.var(), rtol=1e-6)


@pytest.mark.filterwarnings("error")
def test_the_mean_of_nothing_is_nan_without_a_warning():
    values = [[1, np.nan], [4, np.nan]]
    assert_array_equal(nan_mean(values), [2.5, np.nan])
    assert_array_equal(nan_mean(values, axis=1), [1, 4])


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("axis", [0, 1])
def test_the_median_is_numpys(axis):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((6, 40)) < 0.7, np.nan, rng.normal(size=(6, 40)))
    np.testing.assert_allclose(nan_median(values, axis), np.nanmedian(values, axis))
    assert np.isnan(nan_median(values[:0])).all()
