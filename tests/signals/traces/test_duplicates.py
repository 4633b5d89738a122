import numpy as np

from olfdata.signals.traces.duplicates import repeated_cells


def test_only_copies_and_correlated_cells_in_one_place_are_repeats():
    rng = np.random.default_rng(0)
    own = rng.normal(size=500)
    values = np.array([own, own, own, own, 0 * own, own]) + 0.2 * rng.normal(size=(6, 500))
    values[5], values[1, 7] = values[4], np.nan
    places = [(0, 0, 0), (2, 1, 20), (30, 0, 0), (0, 0, 90), (1, 1, 0), (np.nan,) * 3]
    assert np.flatnonzero(repeated_cells(values, np.array(places))).tolist() == [1, 5]
    second_first = repeated_cells(values, np.array(places), 2, order=np.array([1, 0, 4, 5]))
    assert np.flatnonzero(second_first).tolist() == [0, 5]


def test_sparse_events_may_be_alike():
    events = np.zeros((2, 500))
    events[:, [10, 200]] = 1
    assert not repeated_cells(events, np.zeros((2, 3))).any()


def test_shared_neuropil_does_not_make_two_cells_one():
    surround, *noise = np.random.default_rng(0).normal(size=(3, 500))
    values, places = 5 * surround + noise, np.zeros((2, 3))
    assert repeated_cells(values, places).any()
    assert not repeated_cells(values, places, neuropil=(5, np.tile(surround, (2, 1)))).any()
