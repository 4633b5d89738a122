import itertools

import numpy as np

from olfdata.sparseness.estimators.noise import Table
from olfdata.sparseness.estimators.response_tests.repeats import from_repeats, passes


def test_the_share_by_chance_is_what_testing_every_flip_gives():
    rng, stimulus = np.random.default_rng(0), np.repeat(np.arange(5), [4, 3, 4, 5, 2])
    values = rng.standard_t(3, (len(stimulus), 60))
    values[0, :5] = np.nan
    main = from_repeats(Table.of(values, stimulus), 0.1)[0].main
    flips = []
    for signs in itertools.product([-1, 1], repeat=4):
        flipped = values.copy()
        flipped[:4] *= np.array(signs)[:, np.newaxis]
        table = Table.of(flipped, stimulus)
        table.__dict__["resting"] = Table.of(values, stimulus).resting  # the null holds it fixed
        flips.append(passes(table, 0.1)[0])
    size = np.minimum(np.mean(flips, axis=0), 0.4)
    decided = flips[0] | flips[-1]
    assert size.any() and decided.any()
    np.testing.assert_array_equal(main.passed[0], flips[-1])
    np.testing.assert_allclose(main.by_chance[0], ~decided * size / (1 - 2 * size))
