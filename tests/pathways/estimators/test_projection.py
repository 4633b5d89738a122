import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import olfdata as od
from olfdata.core.errors import collect_warnings
from olfdata.pathways import discriminant, overlap, simulate_cortex
from olfdata.pathways.estimators.sampling import Counts, Sample, discriminant_interval
from olfdata.report.topics import summarise

FIELD = (350, 350)


def tables(interneurons, pyramidal, partners):
    rows = [(name, *xy, "interneuron") for name, xy in interneurons.items()]
    rows += [(name, *xy, "Pyramidal") for name, xy in pyramidal.items()]
    return (
        pd.DataFrame(rows, columns=["cell", "x_um", "y_um", "cell_type"]),
        pd.DataFrame([tuple(pair) for pair in partners], columns=["interneuron", "cell"]),
    )


@pytest.fixture
def by_hand():
    """Two whole discs one radius apart. Cell d is a partner of B from beyond its radius."""
    pyramidal = {"a": (370, 300), "b": (400, 320), "c": (100, 300), "d": (60, 290), "e": (700, 300)}
    partners = ["Ba", "Aa", "Ab", "Ac", "Ad", "Bd", "Be"]
    return tables({"B": (500, 300), "A": (250, 300)}, pyramidal | {"f": (790, 590)}, partners)


def test_counts_and_projection_worked_by_hand(by_hand):
    result = overlap(*by_hand, field_um=(800, 600))
    assert result["pathway"].values.tolist() == ["B", "A"]
    assert result["observed"].values.tolist() == [[2, 1], [1, 4]]
    whole = 4 / 3 * 250 / 20
    lens = (5 / 12 * np.pi * 250) / ((2 * np.pi / 3 - np.sqrt(3) / 2) * 20)
    np.testing.assert_allclose(result["projected"], [[2 * whole, lens], [lens, 4 * whole]])
    np.testing.assert_allclose(result["neighbourhood"], [3 * whole, 4 * whole])
    assert result["discriminant"].loc["A", "B"] == pytest.approx(discriminant(4 * whole, lens))
    assert np.isnan(np.diag(result["discriminant"])).all()
    assert "leave out 1 partner beyond the radius" in " ".join(summarise(result).details)


def test_recovers_the_simulated_block_and_its_intervals_cover():
    estimates, truths, covered = [], [], []
    for seed in range(40):
        data, truth = simulate_cortex(seed=seed)
        with collect_warnings(mute=True):
            result = overlap(**data, field_um=FIELD)
        names = ("projected", "neighbourhood", "discriminant")
        estimates.append([np.nanmean(result[name]) for name in names])
        truths.append([np.nanmean(truth[name]) for name in names])
        lower, upper = result["discriminant_ci"].values[0, 1]
        covered.append(lower <= truth["discriminant"][0, 1] <= upper)
    np.testing.assert_allclose(np.mean(estimates, axis=0), np.mean(truths, axis=0), rtol=0.04)
    assert stats.binomtest(int(np.sum(covered)), 40, 0.95).pvalue > 0.001


def test_the_lattice_gives_the_interval_of_random_draws():
    rng = np.random.default_rng(0)
    counts, scale = np.array([[73, 13], [13, 42]]), np.array([[2700.0, 1400], [1400, 2800]])
    shared, unshared = rng.gamma([[13.5], [29.5]], size=(2, 400_000))
    draws = discriminant((shared + unshared) * 2800, shared * 1400)
    lower, upper = discriminant_interval(
        Sample([Counts.of(counts)], scale[None]), 0.5, 0.4, 0, 0.95
    )
    assert (lower[1, 0], upper[1, 0]) == pytest.approx(np.quantile(draws, [0.025, 0.975]), rel=0.01)


def test_discs_that_meet_only_outside_the_field_are_unknown_and_distant_ones_share_nothing():
    interneurons = {"A": (50, -200), "B": (450, -200), "C": (900, 100)}
    pyramidal = {"a": (50, 10), "b": (450, 10), "c": (950, 190)}
    with pytest.warns(od.OlfdataWarning) as caught:
        result = overlap(*tables(interneurons, pyramidal, ["Aa", "Bb", "Cc"]), field_um=(1000, 200))
    assert any("both interneurons for 'A with B'" in str(w.message) for w in caught)
    assert np.isnan(result["projected"].loc["A", "B"])
    assert np.isnan(result["discriminant"].loc["A", "B"])
    assert (result["verdict"].loc[:, "A", "B"] == "unknown").all()
    assert result["projected"].loc["A", "C"] == 0
    assert np.isfinite(result["discriminant_ci"].loc["A", "C"]).all()
    assert np.isfinite(result["mean_discriminant_ci"]).all()
    assert set(od.plot(result)) == {"discriminant", "overlaps", "field"}


def test_an_interneuron_without_partners_gets_no_verdict_of_passing(by_hand):
    cells, partners = by_hand
    with pytest.warns(od.OlfdataWarning, match="have no partners: 'B'"):
        result = overlap(cells, partners[partners["interneuron"] == "A"], field_um=(800, 600))
    assert result["discriminant"].loc["B"].isnull().all()
    assert not (result["verdict"] == "pass").any()


def test_without_any_partner_nothing_is_claimed(by_hand):
    with pytest.warns(od.OlfdataWarning, match="have no partners"):
        result = overlap(by_hand[0], by_hand[1][:0], field_um=(800, 600))
    assert result["mean_size_ci"].isnull().all()
    summary = summarise(result)
    assert summary.finding.startswith("No pair")
    assert "not given" not in " ".join(summary.details)
    with pytest.raises(od.OlfdataError, match="holds no partners"):
        od.pathways.predict(result)


def test_repeated_partnerships_count_once(by_hand):
    cells, partners = by_hand
    result = overlap(cells, pd.concat([partners, partners]), field_um=(800, 600))
    assert result["observed"].values.tolist() == [[2, 1], [1, 4]]


def test_warns_of_a_field_larger_than_the_cells_fill():
    with pytest.warns(od.OlfdataWarning, match="span only"):
        overlap(**simulate_cortex(seed=1).data, field_um=(512, 512))


@pytest.mark.parametrize(
    ("known", "hidden"),
    [
        ({}, {"membership": 1, "falloff_um": 120}),
        ({"layer_um": (-50, 200), "roi_yield": 0.6}, {"falloff_um": 150}),
        ({"layer_um": (-40, 260)}, {"planes_um": (0, 60, 200)}),
    ],
)
def test_recovers_a_dense_block_that_is_not_an_even_sphere(known, hidden):
    data, truth = simulate_cortex(density_per_mm3=2e6, seed=0, **known, **hidden)
    result = overlap(**data, field_um=FIELD, **known)
    np.testing.assert_allclose(np.diag(result["projected"]), np.diag(truth["projected"]), rtol=0.1)
    assert result["projected"].values.sum() == pytest.approx(
        truth["projected"].values.sum(), rel=0.08
    )
    np.testing.assert_allclose(result["neighbourhood"], truth["neighbourhood"], rtol=0.06)
    if "falloff_um" in hidden:
        assert result["decay_um"].item() == pytest.approx(2**0.5 * hidden["falloff_um"], rel=0.1)


def test_a_layer_cuts_caps_off_the_sphere(by_hand):
    whole = overlap(*by_hand, field_um=(800, 600))["projected"]
    cut = overlap(*by_hand, field_um=(800, 600), layer_um=(-50, 200), roi_yield=0.5)["projected"]
    share = sum(3 * h / 4 - h**3 / 4 for h in (0.2, 0.8))
    np.testing.assert_allclose(np.diag(cut / whole), share / 0.5, rtol=0.004)


def test_depths_within_one_slab_change_nothing(by_hand):
    cells, partners = by_hand
    deep = overlap(cells.assign(z_um=200 + np.arange(8.0)), partners, field_um=(800, 600))
    xr.testing.assert_equal(deep, overlap(cells, partners, field_um=(800, 600)))


def test_result_survives_saving(tmp_path, by_hand):
    result = overlap(*by_hand, field_um=(800, 600))
    od.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        (0, "cell", "a", "row 7: cell 'a' is listed twice"),
        (0, "cell_type", "glia", "row 7: the cell type 'glia' is unknown"),
        (0, "x_um", -5, "row 7: cell 'e' .* outside the field"),
        (1, "cell", "z", "row 7: 'z' .* not a pyramidal cell"),
        (1, "interneuron", "a", "row 7: 'a' .* not an interneuron"),
    ],
)
def test_a_bad_row_is_named(by_hand, table, column, value, message):
    by_hand[table].loc[6, column] = value
    with pytest.raises(od.OlfdataError, match=message):
        overlap(*by_hand, field_um=(800, 600))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0.3}, "must exceed"),
        ({"layer_um": (100, 350)}, "does not hold the imaged plane"),
        ({"layer_um": (100, -100)}, "lower and upper border"),
        ({"roi_yield": 60}, "`roi_yield=`"),
        ({"field_um": 800}, "width and height"),
        ({"radius_um": 0}, "`radius_um=` must be above 0"),
    ],
)
def test_bad_options_are_refused(by_hand, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        overlap(*by_hand, **{"field_um": (800, 600)} | options)


def test_one_interneuron_makes_no_pair(by_hand):
    with pytest.raises(od.OlfdataError, match="at least two interneurons"):
        overlap(by_hand[0][1:], by_hand[1], field_um=(800, 600))


def test_the_rim_of_a_thick_slab_does_not_pass_for_a_decay():
    # Every cell within the sphere is a partner, so only the unknown depths make a trend.
    positions = np.random.default_rng(0).uniform([0, 0, -50], [500, 500, 50], (4000, 3))
    positions[:2] = [(250, 250, 45), (240, 250, -45)]
    cells = pd.DataFrame(positions[:, :2], columns=["x_um", "y_um"]).assign(cell=range(4000))
    cells["cell_type"] = np.where(cells["cell"] < 2, "interneuron", "pyramidal")
    within = np.linalg.norm(positions[:2, np.newaxis] - positions[2:], axis=-1) < 250
    partners = pd.DataFrame(np.argwhere(within) + np.array([0, 2]), columns=["interneuron", "cell"])
    result = od.pathways.overlap(cells, partners, field_um=(500, 500), thickness_um=100)
    assert np.isinf(result["decay_um"])
