"""Recovery studies of the sparseness estimators, with the published values and the plan."""

from functools import partial

from olfdata.core.studies import Case, at_least, at_most, covers, unbiased
from olfdata.sparseness import experiments
from olfdata.sparseness.experiments import FRACTION, WEAK, recording
from olfdata.sparseness.planning import design
from olfdata.sparseness.published import PUBLISHED

__all__ = ["CASES", "PUBLISHED", "design"]

_RECOVERED = (covers(FRACTION), unbiased(FRACTION))
_INDICES = [check(name) for name in ("lifetime", "population") for check in (covers, unbiased)]
_CONNECTIVITY = (covers("connection probability"), unbiased("connection probability"))

CASES = [
    Case(
        "locust network, 200 cells, 20 odours",
        experiments.locust,
        [*_RECOVERED, at_most("true model rejected", 0.05)],
        quick=20,
    ),
    Case(
        "1% responders",
        partial(recording, fraction=0.01, with_indices=True),
        [*_RECOVERED, *_INDICES],
    ),
    Case(
        "30% responders",
        partial(recording, fraction=0.3, with_indices=True),
        [*_RECOVERED, *_INDICES],
    ),
    Case(
        "1% responders, 3 to 10 repeats, a tenth of values missing",
        partial(recording, fraction=0.01, repeats=(3, 4, 6, 10), missing=0.1),
        _RECOVERED,
    ),
    Case(
        "1% responders, noise correlated across cells",
        partial(recording, fraction=0.01, noise_correlation=0.2),
        _RECOVERED,
    ),
    Case(
        "2% responders, unequal cells and odours",
        partial(recording, fraction=0.02, stimulus_cv=0.5, cell_cv=1.0),
        [*_RECOVERED, covers("fraction, across stimuli")],
    ),
    Case(
        "no responders, noise correlated across cells",
        partial(recording, fraction=0.0, noise_correlation=0.2),
        [at_most("responders claimed", 0.05)],
    ),
    Case(
        "shared noise in too few trials",
        experiments.shared_noise,
        [at_least("warning", 0.9)],
        quick=20,
    ),
    Case(
        "1% responders, discrete spike counts",
        partial(experiments.spike_counts, fraction=0.01, baseline_hz=1.0),
        _RECOVERED,
        quick=20,
    ),
    Case("1% responders, p-values of a conservative test", experiments.sign_tests, _RECOVERED),
    Case("responses to the solvent, with a blank", experiments.solvent_responses, _RECOVERED),
    Case("five unequal animals", experiments.animals, _RECOVERED, quick=20),
    Case("responses too weak to count", experiments.weak_responses, [at_least(WEAK, 0.9)]),
    Case(
        "unseen cells, all alike",
        partial(experiments.unseen_cells, fraction=0.02),
        [covers(FRACTION), unbiased(FRACTION)],
        quick=20,
    ),
    Case(
        "unseen cells, unequal",
        partial(experiments.unseen_cells, fraction=0.02, cell_cv=1.0),
        [covers(FRACTION), at_least("warning", 0.9)],
        quick=20,
    ),
    Case(
        "unseen cells, unequal odours",
        partial(experiments.unseen_cells, fraction=0.02, stimulus_cv=1.5),
        _RECOVERED,
        quick=20,
    ),
    Case(
        "unseen cells, locust network",
        experiments.unseen_cells,
        [at_least("warning", 0.9)],
        quick=20,
    ),
    Case(
        "random connectome with unequal degrees",
        partial(experiments.connectome, preference=0.0),
        [at_most("structure found", 0.05), *_CONNECTIVITY],
    ),
    Case(
        "connectome with two communities",
        partial(experiments.connectome, preference=0.8),
        [at_least("structure found", 0.9)],
    ),
    Case("120 pairs on 15 unequal cells", experiments.paired_recordings, _CONNECTIVITY),
]
