import numpy as np
from scipy import special, stats

from olfdata.synthetic.noise import photon_counts, white


def test_counts_are_the_poisson_quantiles_of_the_deviates():
    rng = np.random.default_rng(0)
    means, deviates = 10 ** rng.uniform(-2, 4.5, 30_000), 1.2 * white(rng, (30_000,))
    exact = stats.poisson.ppf(special.ndtr(deviates.astype(float)), means)
    np.testing.assert_array_equal(photon_counts(means, deviates), exact)


def test_darkness_gives_nothing_and_glare_saturates():
    counts = photon_counts(np.array([-1, 0, 1e5, 1e12, 1e12]), np.float32([4, 4, -4, 0, 4]))
    assert counts.tolist() == [0, 0, 65535, 65535, 65535]


def test_white_noise_is_normal_and_its_halves_are_independent():
    noise = white(np.random.default_rng(0), (2, 100_001))
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    for power in (1, 2):
        assert abs(np.corrcoef(noise**power)[0, 1]) < 0.012
