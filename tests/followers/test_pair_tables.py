import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import olfdata as od
from olfdata.core.kinds import make
from olfdata.followers import fit_pairs
from olfdata.report.text import as_text

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
RNG = np.random.default_rng(1)
XYZ = RNG.uniform(0, 200, (60, 3))
NAMES = np.array([f"c{n}" for n in range(60)])
CELLS = pd.DataFrame(XYZ, columns=["x_um", "y_um", "z_um"]).assign(
    cell=NAMES, kind=["E", "E", "I"] * 20, axon=np.arange(60), section=np.arange(60) // 10
)
MATRIX = RNG.random((60, 60)) < 0.6 * np.exp(-cdist(XYZ, XYZ) / 80)
PRE, POST = np.nonzero(~np.eye(60, dtype=bool))
PAIRS = pd.DataFrame(
    {
        "trigger": NAMES[PRE],
        "distance_um": cdist(XYZ, XYZ)[PRE, POST],
        "connected": MATRIX[PRE, POST],
    }
)
EDGES = pd.DataFrame(NAMES[np.argwhere(MATRIX)], columns=["pre", "post"])
LABELLED = pd.DataFrame(MATRIX * 3, NAMES, NAMES)


def assert_same(result, expected):
    for name in ("length_constant_um_ci", "peak_probability_ci", "n_pairs"):
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-5)


@pytest.mark.parametrize(
    "connections",
    [
        MATRIX,
        pd.concat([EDGES, EDGES[:9]]),
        LABELLED.iloc[::-1],
        LABELLED.iloc[::-1, RNG.permutation(60)].reset_index(),
        PAIRS.assign(pre=NAMES[PRE], post=NAMES[POST])[["pre", "post", "connected"]],
        make("connectivity", {"weight": (("post", "pre"), MATRIX.T)}),
        make("connectivity", {"weight": LABELLED.T.rename_axis(index="post", columns="pre")[::-1]}),
    ],
    ids=["array", "synapses", "index", "first column", "tested edges", "weights", "named weights"],
)
def test_every_form_of_connections_gives_the_list_of_pairs(connections):
    assert_same(fit_pairs(connections, cells=CELLS), fit_pairs(PAIRS))


def test_a_matrix_without_a_header_is_in_the_order_of_cells_that_count_from_zero():
    counted = pd.DataFrame(MATRIX * 1, columns=np.arange(1, 61))
    assert_same(fit_pairs(counted, cells=CELLS.assign(cell=range(60))), fit_pairs(PAIRS))


def test_untested_pairs_other_units_and_other_triggers_are_left_out():
    chosen = fit_pairs(EDGES, cells=CELLS, triggers="axon>=20")
    assert_same(chosen, fit_pairs(PAIRS[PRE >= 20]))
    assert_same(fit_pairs(np.where(np.c_[:60] < 20, np.nan, MATRIX), cells=CELLS), chosen)
    within = PAIRS.assign(slab=PRE // 10)[PRE // 10 == POST // 10]
    assert_same(fit_pairs(EDGES, cells=CELLS, unit="section"), fit_pairs(within, unit="slab"))


def test_each_type_gets_its_own_fit():
    result = fit_pairs(EDGES, cells=CELLS, by="kind")
    alone = fit_pairs(PAIRS[(PRE % 3 < 2) & (POST % 3 == 2)])
    own = result["type_length_constant_um_ci"].sel(type="E → I")
    np.testing.assert_allclose(own, alone["length_constant_um_ci"], rtol=1e-5)
    assert "I → E" in as_text(result)
    assert "types" in od.plot(result)


def test_counts_in_bins_are_their_pairs():
    middles = PAIRS["distance_um"] // 40 * 40 + 20
    counts = PAIRS.groupby(middles)["connected"].agg(tested="size", connected="sum")
    expected = fit_pairs(pd.DataFrame({"distance_um": middles, "connected": PAIRS["connected"]}))
    bins = counts.reset_index(drop=True).assign(from_mm=(counts.index - 20) / 1e3)
    result = fit_pairs(bins.assign(to_mm=bins["from_mm"] + 0.04))
    assert_same(result, expected)
    assert result["bin_tested"].values.tolist() == counts["tested"].tolist()


@pytest.mark.parametrize(
    ("pairs", "options", "message"),
    [
        (PAIRS.assign(distance_um=PAIRS["distance_um"] / 1e6), {}, "distance_m"),
        (EDGES, {}, "cells="),
        (EDGES, {"cells": CELLS[5:]}, "name 5 cells"),
        (MATRIX[1:], {"cells": CELLS}, "a row and a column for each"),
        (PAIRS, {"cells": CELLS}, "neither a list"),
        (EDGES, {"cells": CELLS, "triggers": "axon>99"}, "No cell"),
        (PAIRS, {"by": "triger"}, "Did you mean 'trigger'"),
        (pd.DataFrame({"distance_um": [1], "tested": [5], "connected": [0.4]}), {}, "whole counts"),
    ],
)
def test_what_cannot_be_pairs_is_refused(pairs, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        fit_pairs(pairs, **options)


def test_a_matrix_of_numbered_cells_is_matched_to_a_table_in_another_order():
    numbered = make("connectivity", {"weight": (("post", "pre"), MATRIX.T)})
    shuffled = CELLS.assign(cell=range(60)).sample(frac=1, random_state=0)
    found = fit_pairs(numbered, cells=shuffled)["length_constant_um"]
    assert found == pytest.approx(float(fit_pairs(PAIRS)["length_constant_um"]), rel=1e-4)


SHUFFLED = np.random.default_rng(2).permutation(60)


@pytest.mark.filterwarnings("error:The matrix names no cells")
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("order", [np.arange(60), SHUFFLED], ids=["numbers", "rows"])
def test_a_bare_matrix_follows_the_numbers_or_the_rows_of_shuffled_cells(first, order):
    cells = CELLS.assign(cell=np.arange(60) + first).iloc[SHUFFLED]
    matrix, expected = MATRIX[np.ix_(order, order)], fit_pairs(PAIRS)
    for form in (matrix, pd.DataFrame(matrix * 1, columns=np.arange(1, 61))):
        assert_same(fit_pairs(form, cells=cells), expected)


def test_an_order_that_the_connections_do_not_settle_is_named():
    cells = CELLS.assign(cell=[1, 0, *range(2, 60)])
    with pytest.warns(od.OlfdataWarning, match="taken to follow the table's rows"):
        assert_same(fit_pairs(MATRIX, cells=cells), fit_pairs(PAIRS))


def test_an_axis_without_names_is_in_the_order_of_the_other():
    weights = (("pre", "post"), MATRIX[np.ix_(SHUFFLED, SHUFFLED)])
    headed = make("connectivity", {"weight": weights}, {"post": NAMES[SHUFFLED]})
    assert_same(fit_pairs(headed, cells=CELLS), fit_pairs(PAIRS))


def test_a_table_pasted_twice_counts_once_and_both_directions_of_a_pair_twice():
    pairs = PAIRS.drop(columns="trigger")
    once = fit_pairs(pairs)
    assert once["n_pairs"] == len(pairs)
    with pytest.warns(od.OlfdataWarning, match="occurs 2 times"):
        assert_same(fit_pairs(pd.concat([pairs, pairs])), once)


def test_numbers_of_planes_as_depths_are_pointed_out():
    with pytest.warns(od.OlfdataWarning, match="whole numbers from 0 to 9"):
        fit_pairs(MATRIX, cells=CELLS.assign(z_um=XYZ[:, 2] // 20))


@pytest.mark.parametrize("fill", [np.triu, np.tril, lambda both: both])
def test_connections_without_direction_count_each_pair_once(fill):
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 300, (80, 2))
    first, second = np.triu_indices(len(xy), 1)
    distances = np.linalg.norm(xy[first] - xy[second], axis=1)
    joined, matrix = rng.random(len(first)) < 0.5 * np.exp(-distances / 100), np.zeros((80, 80))
    matrix[first, second] = matrix[second, first] = joined
    with pytest.warns(od.OlfdataWarning, match="no direction"):
        found = od.followers.fit_pairs(
            fill(matrix), cells=pd.DataFrame(xy, columns=["x_um", "y_um"])
        )
    with pytest.warns(od.OlfdataWarning, match="independent"):
        listed = od.followers.fit_pairs(
            pd.DataFrame({"distance_um": distances, "connected": joined})
        )
    for name in ("n_pairs", "peak_probability"):
        assert found[name].item() == pytest.approx(listed[name].item())


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
def test_connected_pairs_may_be_given_in_percent():
    bins = {"distance_um": [25, 75, 125], "tested": [200, 400, 300], "Connected (%)": [40, 25, 10]}
    assert od.followers.fit_pairs(pd.DataFrame(bins))["n_connected"] == 80 + 100 + 30


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
def test_layers_keep_their_direction_and_triggers_all_their_pairs():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(rng.uniform(0, 200, (60, 2)), columns=["x_um", "y_um"]).assign(k=range(60))
    joined, layer = np.triu(rng.random((60, 60)) < 0.2, 1), np.arange(60) // 20
    forward = joined & np.equal.outer(layer + 1, layer)
    assert od.followers.fit_pairs(forward * 1.0, cells=cells)["n_pairs"] == 60 * 59
    last = od.followers.fit_pairs((joined | joined.T) * 1.0, cells=cells, triggers="k>=50")
    assert last["n_pairs"] == 10 * 50 + 45
