"""A column that an analysis does not ask for must not change what the rows mean unnoticed."""

import numpy as np
import pandas as pd
import pytest

import olfdata as od
from olfdata.tables.responses import as_responses
from olfdata.tables.schemas import as_frame
from olfdata.tables.verdicts import verdicts_of

N_CELLS, N_SLICES = 120, 6


@pytest.fixture(scope="module")
def sliced():
    """Return cells in slices that share their coordinates, and every pair within a slice."""
    rng = np.random.default_rng(0)
    xy, slices = rng.uniform(0, 250, (N_CELLS, 2)), np.arange(N_CELLS) % N_SLICES
    cells = pd.DataFrame({"cell": np.arange(N_CELLS), "x_um": xy[:, 0], "y_um": xy[:, 1]})
    pre, post = np.nonzero(np.equal.outer(slices, slices) & ~np.eye(N_CELLS, dtype=bool))
    distances = np.linalg.norm(xy[pre] - xy[post], axis=1)
    connected = rng.random(len(pre)) < 0.5 * np.exp(-distances / 100)
    pairs = {"pre": pre, "post": post, "distance_um": distances, "connected": connected}
    return cells.assign(prep=slices), pd.DataFrame(pairs)


def assert_same_fit(found, pairs):
    listed = pairs[["distance_um", "connected"]].assign(trigger=pairs["pre"])
    expected = od.followers.fit_pairs(listed, seed=0)
    for name in ("n_pairs", "n_connected", "length_constant_um", "peak_probability"):
        assert found[name].item() == pytest.approx(expected[name].item())


def test_pairs_across_groups_that_nothing_joins_were_not_tested(sliced):
    cells, pairs = sliced
    edges = pairs.loc[pairs["connected"], ["pre", "post"]]
    with pytest.warns(od.OlfdataWarning, match="differ in 'prep'"):
        found = od.followers.fit_pairs(edges, cells=cells.assign(day=cells["prep"] % 2), seed=0)
    assert_same_fit(found, pairs)


@pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")
def test_groups_that_only_lie_apart_stay_tested(sliced):
    cells, pairs = sliced
    edges = pairs.loc[pairs["connected"], ["pre", "post"]]
    apart = cells.assign(x_um=cells["x_um"] + 2000 * cells["prep"])
    found = od.followers.fit_pairs(edges, cells=apart, seed=0)
    assert found["n_pairs"] == N_CELLS * (N_CELLS - 1)


@pytest.mark.parametrize(("name", "size"), [("n_synapses", 3), ("IPSP amplitude (mV)", -0.4)])
def test_a_strength_of_zero_is_no_connection(sliced, name, size):
    cells, pairs = sliced
    edges = pairs[["pre", "post"]].assign(**{name: size * pairs["connected"]})
    with pytest.warns(od.OlfdataWarning, match="count as unconnected"):
        assert_same_fit(od.followers.fit_pairs(edges, cells=cells, seed=0), pairs)


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
@pytest.mark.parametrize(
    ("columns", "connected", "lists_tested"),
    [
        ({"weight": [2, 0, 1, np.nan]}, [1, 0, 1, 1], False),
        ({"epsp": [0, 0, 0, 0, 1], "ipsp": [0, 0, np.nan, 2, 0]}, [0, 0, 0, 1, 1], None),
        ({"weight": [0, 0, 0, 1]}, [0, 0, 0, 1], True),
        ({"post_synapse_count": [0, 0, 5], "weight": [0, 0, 0]}, [1, 1, 1], False),
        ({"failure_count": [0, 0, 5], "synapse": [0, 1, 2], "p": [0.4, 0.5, 0.6]}, [1] * 3, False),
        ({"connected": [1, 1, 0], "weight": [0, 1, 1], "p": [1, 1, 1]}, [1, 1, 0], True),
    ],
)
def test_what_strengths_say(columns, connected, lists_tested):
    found = verdicts_of(as_frame(pd.DataFrame(columns), "connections"))
    assert (found.connected.tolist(), found.lists_tested) == (connected, lists_tested)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"amp": [1] + [np.nan] * 5}, "have nothing in"),
        ({"p": [0.01, 0.6]}, "holds p-values"),
        ({"dF/F": [-1, 1] * 50}, "0 or less in 50"),
    ],
)
def test_signs_that_a_list_holds_all_that_were_tested(columns, words):
    with pytest.warns(od.OlfdataWarning, match=words):
        assert verdicts_of(as_frame(pd.DataFrame(columns), "followers")).connected.all()


def test_followers_with_large_p_values_are_refused_until_selected(tmp_path):
    data = od.followers.simulate_followers(seed=0).data
    real, fields = (as_frame(data[name], name) for name in ("followers", "fields"))
    others = real.assign(p_value=np.linspace(0.01, 1, len(real)))
    pd.concat([real.assign(p_value=1e-5), others]).to_csv(tmp_path / "all.csv", index=False)
    fields.to_csv(tmp_path / "fields.csv", index=False)
    given = {"fields": tmp_path / "fields.csv", "seed": 0}
    with pytest.raises(od.OlfdataError, match="'p_value' exceeds"):
        od.analyse("followers", tmp_path / "all.csv", **given)
    found = od.analyse("followers", tmp_path / "all.csv", where={"p_value": "<0.001"}, **given)
    expected = od.followers.fit(real, fields, seed=0)
    assert found["length_constant_um"].item() == pytest.approx(
        expected["length_constant_um"].item()
    )


def test_pathways_of_several_recordings_are_not_one_field(sliced):
    cells, pairs = sliced
    cells = cells.assign(cell_type=np.where(cells["cell"] < 12, "interneuron", "pyramidal"))
    own = pairs[pairs["connected"] & (pairs["pre"] < 12) & (pairs["post"] >= 12)]
    partners = own[["pre", "post"]].set_axis(["interneuron", "cell"], axis=1)
    with pytest.raises(od.OlfdataError, match="several recordings"):
        od.pathways.overlap(cells, partners, field_um=(250, 250))


@pytest.mark.parametrize("name", ["Total", "all inputs"])
def test_a_matrix_loses_the_sums_that_a_spreadsheet_added(tmp_path, name):
    weights = pd.DataFrame(np.random.default_rng(0).poisson(1, (9, 7))).add_prefix("PN")
    summed = weights.assign(**{name: weights.sum(axis=1)})
    summed.loc["all cells"] = summed.sum()
    summed.to_csv(tmp_path / "wiring.csv")
    with pytest.warns(od.OlfdataWarning, match=f"{name}|adds up the rows"):
        loaded = od.load(tmp_path / "wiring.csv", dims="post,pre")
    np.testing.assert_array_equal(loaded["weight"], weights)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("differs", [False, True])
def test_a_column_of_any_name_that_splits_the_repeats_is_named(recwarn, long, differs):
    rng = np.random.default_rng(0)
    stimulus, bottle = np.arange(48) % 6, np.arange(48) // 24
    values = rng.normal(size=(2, 6, 10))[bottle * differs, stimulus] + rng.normal(0, 0.5, (48, 10))
    table = pd.DataFrame(values).add_prefix("c")
    table = table.assign(stimulus=stimulus, bottle=np.array(["old", "new"])[bottle])
    if long:
        table = table.melt(["stimulus", "bottle"], var_name="cell", value_name="response")
    as_responses(table)
    assert any("differ in 'bottle'" in str(one.message) for one in recwarn) == differs


@pytest.mark.parametrize("name", ["z", "Depth (µm)", "plane", "celldepthZ", "zcoord"])
def test_cells_at_several_depths_are_not_put_in_one_plane(sliced, name):
    cells, pairs = sliced
    cells = cells.rename(columns={"prep": name})
    with pytest.raises(od.OlfdataError, match="have no 'z_um'"):
        od.followers.fit_pairs(pairs[["pre", "post", "connected"]], cells=cells)
    typed = cells.assign(cell_type=np.where(cells["cell"] < 2, "interneuron", "pyramidal"))
    partners = pd.DataFrame({"interneuron": [0, 1], "cell": [5, 6]})
    with pytest.raises(od.OlfdataError, match="have no 'z_um'"):
        od.pathways.overlap(typed, partners, field_um=(250, 250))


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [("result", "EPSP", "none"), ("status", "follower", "non-follower"), ("outcome", "+", "-")],
)
def test_an_outcome_in_words_is_not_ignored(name, yes, no):
    with pytest.raises(od.OlfdataError, match="says no in 2"):
        verdicts_of(as_frame(pd.DataFrame({name: [yes, no, no]}), "connections"))
    labelled = pd.DataFrame({"proofread": ["yes", "no"], "drug": ["none", "TTX"]})
    assert verdicts_of(as_frame(labelled, "connections")).connected.all()


def test_minus_one_is_a_code_unless_it_follows_the_cells(sliced):
    cells, pairs = sliced
    matrix = np.full((N_CELLS, N_CELLS), np.nan)
    matrix[pairs["pre"], pairs["post"]] = pairs["connected"]
    signs = np.where(np.arange(N_CELLS) % 3, 1, -1)[:, np.newaxis]
    assert_same_fit(od.followers.fit_pairs(matrix * signs, cells=cells), pairs)
    with pytest.raises(od.OlfdataError, match="holds -1 in"):
        od.followers.fit_pairs(np.nan_to_num(matrix, nan=-1), cells=cells)


def test_cells_that_share_the_origin_have_no_position(sliced):
    cells, pairs = sliced
    lost = cells["cell"] < 24
    cells = cells.assign(x_um=cells["x_um"].mask(lost, 0), y_um=cells["y_um"].mask(lost, 0))
    with pytest.warns(od.OlfdataWarning, match="puts 24 cells at 0|have no distance"):
        found = od.followers.fit_pairs(pairs[["pre", "post", "connected"]], cells=cells)
    assert_same_fit(found, pairs[(pairs["pre"] >= 24) & (pairs["post"] >= 24)])


def test_partners_that_were_tested_in_part_are_questioned(sliced):
    cells, pairs = sliced
    cells = cells.assign(cell_type=np.where(cells["cell"] < 12, "interneuron", "pyramidal"))
    own = pairs[(pairs["pre"] < 12) & (pairs["post"] >= 12)]
    partners = own.rename(columns={"pre": "interneuron", "post": "cell"})
    with pytest.warns(od.OlfdataWarning, match="verdict on 216 of 1,296"):
        od.pathways.overlap(cells.drop(columns="prep"), partners, field_um=(250, 250))


def test_a_depth_within_the_plane_and_a_matrix_headed_pre_are_read(sliced):
    cells, pairs = sliced
    matrix = pairs.pivot(index="pre", columns="post", values="connected").astype(float)
    cells = cells.assign(depth_um=(900 - cells["y_um"]).round())
    assert_same_fit(od.followers.fit_pairs(matrix.reset_index(), cells=cells), pairs)


@pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")
def test_harmless_columns_change_nothing(sliced):
    def cluttered(table):
        notes = pd.DataFrame([["a", "b"]] * len(table), table.index, ["note", "note"])
        return pd.concat([table, notes], axis=1).assign(times=[[1, 2]] * len(table))

    cells, pairs = sliced
    rng = np.random.default_rng(0)
    long = pd.DataFrame({"cell": np.arange(400) % 10, "stimulus": np.arange(400) // 80})
    long["response"] = rng.normal(size=400)
    found = as_responses(cluttered(long.assign(sign=np.sign(long["response"]).astype(int))))
    np.testing.assert_array_equal(found["response"], as_responses(long)["response"])
    edges = cluttered(pairs.loc[pairs["connected"], ["pre", "post"]])
    assert_same_fit(od.followers.fit_pairs(edges, cells=cluttered(cells), unit="prep"), pairs)
    swept = pairs.assign(n_tested=20, trigger=pairs["pre"])
    assert od.followers.fit_pairs(swept)["n_pairs"] == len(pairs)
    given = long.assign(dilution=long.index // 40 % 2, ppm=long.index // 40 % 2 * 50)
    assert set(as_responses(given)["concentration"].values) == {0, 1}


@pytest.mark.parametrize(("odd", "words"), [("about 2", "holds 'about 2'"), (None, "has nothing")])
def test_one_odd_strength_is_not_passed_over(odd, words):
    with pytest.raises(od.OlfdataError, match=f"row 5.*{words}"):
        verdicts_of(as_frame(pd.DataFrame({"weight": [0, 0, 0, 1, odd]}), "connections"))
