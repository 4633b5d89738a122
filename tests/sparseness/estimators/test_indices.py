import numpy as np
import pytest

from olfdata.sparseness.estimators.indices import corrected_indices
from olfdata.sparseness.estimators.noise import Table


def mean_index(responses, axis):
    responses = np.compress(responses.any(axis), responses, 1 - axis)
    n = responses.shape[axis]
    return np.mean((n - responses.sum(axis)) / (n - 1))  # for equal responses


@pytest.mark.parametrize("fraction", [0.02, 0.1])
def test_intervals_hold_where_responses_fail_on_half_of_the_trials(fraction):
    rng, odours = np.random.default_rng(0), np.repeat(np.arange(8), 6)
    lifetime = mean_index(rng.random((8, 50_000)) < fraction, 0)
    population = mean_index(rng.random((3000, 150)) < fraction, 1)
    covered = []
    for _ in range(150):
        responds = (rng.random((8, 150)) < fraction)[odours] & (rng.random((48, 150)) < 0.5)
        table = Table.of(4.0 * responds + rng.standard_normal((48, 150)), odours)
        found = corrected_indices(table, np.ones(8, bool), 0.95)
        pairs = ((found.mean_lifetime, lifetime), (found.mean_population, population))
        covered.append([share.lower <= truth <= share.upper for share, truth in pairs])
    assert np.all(np.mean(covered, axis=0) >= 0.9)
