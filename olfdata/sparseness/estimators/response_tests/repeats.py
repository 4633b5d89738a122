"""Our own tests, from repeats, with their true size found by flipping the signs of trials."""

from functools import cache
from typing import NamedTuple

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.kernels import blocks
from olfdata.core.patterns import zeroed
from olfdata.sparseness.estimators.noise import Table, critical_t

LENIENT_ALPHA, _STRICT_ALPHA = 0.1, 0.01
_MARGINS = (0.0, 0.5, 2.0)  # of the strict, firm and strong tests: standard errors above t
_ONE_TRIAL = 0.75  # the share of the critical sum that a single trial can supply
_LARGEST_SIZE = 0.4  # nearer a half, the few pairs that fail would stand for very many
_ENUMERATED_REPEATS = 8  # with more, as many sign patterns are sampled as these have
_LEAST_SURROGATES, _SURROGATE_TESTS = 3, 12_000  # so that they add little noise of their own
_FLIPPED_AT_ONCE = 2**16


class Tests(NamedTuple):
    """Test outcomes, each (row, cell) with NaN for no test. A row is a trial or a stimulus."""

    passed: Floats
    by_chance: Floats  # passed minus this has mean 0 without a response, 1 - this with a clear one
    stimulus: Ints  # of each row
    shared_variance: Floats  # what noise that cells share adds to each row's count of passes

    @property
    def excess(self) -> Floats:
        """Scores whose mean is the share of responses that the test finds."""
        return self.passed - self.by_chance

    def rows(self, chosen: Bools) -> "Tests":
        """Keep some rows."""
        return Tests(*(field[chosen] for field in self))  # type: ignore[arg-type]


class Battery(NamedTuple):
    """Tests for responses of one sign, which together bound the fraction that has one.

    `main` gives the estimate. `steady`, which responses on a few trials fail, gives the lower
    end. The other four, ever harder to pass, show how many responses lie near the noise.
    """

    main: Tests
    steady: Tests
    lenient: Tests
    strict: Tests
    firm: Tests
    strong: Tests

    def rows(self, chosen: Bools) -> "Battery":
        """Keep some rows."""
        return self if chosen.all() else Battery(*(tests.rows(chosen) for tests in self))


def from_repeats(table: Table, alpha: float) -> tuple[Battery, Battery]:
    """Test each cell's mean response to each stimulus, for excitation and for inhibition.

    Each test compares the sum of trials with a value that does not depend on their signs. So its
    true size is found by flipping them, which allows for discrete counts, heavy tails and unequal
    repeats.
    """
    criticals, limited = _critical_sums(table, alpha)
    totals, size = np.empty((2, *criticals.shape))
    shared = np.empty(criticals.shape[:2])
    order, counts = np.argsort(table.codes, kind="stable"), np.bincount(table.codes)
    both = zeroed(np.array([limited, table.values]))
    for count in set(counts.tolist()):
        rows, signs = np.flatnonzero(counts == count), _sign_patterns(count)
        trials = order[counts[table.codes[order]] == count].reshape(-1, count)
        for block in blocks(len(rows), max(_FLIPPED_AT_ONCE // (len(signs) * size.shape[2]), 1)):
            own = np.s_[:, rows[block]]
            totals[own], size[own], shared[own] = _flip(
                both[:, trials[block]], criticals[own], signs
            )
    untested, size = np.where(table.repeats > 1, 0, np.nan), np.minimum(size, _LARGEST_SIZE)
    by_chance, stimulus = size / (1 - 2 * size) + untested, [np.arange(len(counts))] * len(size)
    excited, inhibited = (
        Battery(*map(Tests, passed + untested, by_chance, stimulus, shared))
        for passed in (totals > criticals, totals < -criticals)
    )
    return excited, inhibited


def passes(table: Table, alpha: float) -> Bools:
    """Mark the (stimulus, cell) that pass the main test for excitation."""
    criticals, limited = _critical_sums(table, alpha)
    return np.asarray(table.with_values(limited).mean * table.repeats > criticals[0])


def without_skew(
    batteries: tuple[Battery, Battery],
    spikes: Floats,
    window_share: float,
    stimulus: Ints,
    alpha: float,
) -> tuple[Battery, Battery]:
    """Correct `from_repeats` for spike counts whose window and baseline differ in length.

    Their difference is skewed, which sign flips do not know. So each trial's `spikes` are dealt to
    the two spans at random, and whatever then seems to respond is added to the share by chance.
    The data seed the dealing, so that they have one estimate. Its error enters the interval.
    """
    if window_share == 0.5:
        return batteries
    n_stimuli, n_cells = batteries[0].main.passed.shape
    copies = max(_SURROGATE_TESTS // (n_stimuli * n_cells), _LEAST_SURROGATES)
    whole = zeroed(spikes).astype(int)
    in_window = np.random.default_rng(whole.sum()).binomial(np.tile(whole, copies), window_share)
    dealt = np.subtract(in_window, np.tile(window_share * spikes, copies), dtype=float)
    nulls = from_repeats(Table.of(dealt, stimulus), alpha)

    def corrected(tests: Tests, null: Tests) -> Tests:
        error = null.excess.reshape(n_stimuli, copies, n_cells).sum(axis=1) / copies
        return tests._replace(by_chance=tests.by_chance + (1 - tests.passed) * error)

    excited, inhibited = (
        Battery(*map(corrected, own, null)) for own, null in zip(batteries, nulls, strict=True)
    )
    return excited, inhibited


def _critical_sums(table: Table, alpha: float) -> tuple[Floats, Floats]:
    """Return the sums (test, stimulus, cell) that pass, and the main test's limited trials.

    The steady test is Student's, with the larger of the pair's own variance and the cell's pooled
    one. The others take the cell's noise at rest, so that failures do not count against a response.
    """
    n, pooled, resting = np.maximum(table.repeats, 2), table.pooled, table.resting
    squares = zeroed((n - 1) * table.variance + n * table.mean**2)
    known = pooled.freedom > n - 1

    def student(t: Floats) -> Floats:
        return np.asarray(t * np.sqrt(n * np.maximum(pooled.variance, squares / (n - 1 + t**2))))

    main, lenient, strict = (
        critical_t(resting.freedom, level) for level in (alpha, LENIENT_ALPHA, _STRICT_ALPHA)
    )
    t = np.array([main, lenient, *(strict + margin for margin in _MARGINS)])
    # A cell that is otherwise silent is judged by the signs of its trials.
    sums = t * np.sqrt(n * np.maximum(resting.variance, 1e-18 * squares))
    if not known.all():
        sums = np.where(known, sums, student(t))
    criticals = np.array([sums[0], student(critical_t(pooled.freedom, alpha)), *sums[1:]])
    criticals[:, table.repeats < 2] = np.inf
    limits = np.where(known, _ONE_TRIAL * criticals[0], np.inf)[table.codes]
    return criticals, np.clip(table.values, -limits, limits)


def _flip(trials: Floats, criticals: Floats, signs: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each test's sum and size (test, stimulus, cell), and each row's shared variance.

    `trials` (2, stimulus, trial, cell) are those of the main test, and those of all others.
    """
    totals = np.repeat(trials.sum(axis=2), [1, len(criticals) - 1], axis=0)
    # Charging only undecided pairs keeps cells of one sign from counting against the other.
    bounds = np.where(np.abs(totals) <= criticals, criticals, np.inf)[:, :, np.newaxis]
    passed = np.empty((2, *totals.shape[:2], len(signs), totals.shape[2]), dtype=bool)
    for tests, flipped in zip((np.s_[:1], np.s_[1:]), signs @ trials, strict=True):
        np.greater(flipped, bounds[tests], out=passed[0, tests])
        np.less(flipped, -bounds[tests], out=passed[1, tests])
    size = passed.view(np.uint8).sum(axis=(0, 3), dtype=np.uint8) / (2 * len(signs))
    # The same flip in all cells keeps the noise that they share.
    counts = np.bitwise_count(np.packbits(passed, axis=-1)).sum(axis=-1, dtype=float)
    return totals, size, counts.var(axis=(0, 3)) - (size * (1 - size)).sum(axis=-1)


@cache
def _sign_patterns(n: int) -> Floats:
    """Return patterns of ±1, (pattern, trial), each of which stands for its mirror image too."""
    if n <= _ENUMERATED_REPEATS:
        return 1.0 - 2 * (np.arange(2 ** (n - 1))[:, np.newaxis] >> np.arange(n) & 1)
    return np.random.default_rng(n).choice([-1.0, 1.0], (2 ** (_ENUMERATED_REPEATS - 1), n))
