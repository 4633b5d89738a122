from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import olfdata as od
from olfdata.core.results import warnings_of
from olfdata.followers import fit, regular_fields, simulate_followers
from olfdata.report.text import as_text
from olfdata.tables.schemas import as_frame

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")


def tables(fields=None, seed=1, **options):
    data = simulate_followers(fields, seed=seed, **options).data
    return as_frame(data["followers"], "followers"), as_frame(data["fields"], "fields")


def warned(result, text):
    return any(text in message for message in warnings_of(result))


@pytest.mark.parametrize("method", ["mle", "cvm"])
@pytest.mark.parametrize("geometry", ["sphere", "euclidean", "planar"])
def test_recovers_the_truth_which_the_uncorrected_fit_misses(geometry, method):
    layer = {"layer_thickness_um": 100} if geometry == "planar" else {}
    data = tables(geometry=geometry, followers_per_trigger=3000, length_constant_um=80)
    result = fit(*data, geometry=geometry, method=method, level=0.999, **layer)
    for name, truth in {"length_constant_um": 80, "followers_per_trigger": 3000}.items():
        lower, upper = result[f"{name}_ci"].values
        assert 0.7 * truth < lower < truth < upper < 1.4 * truth
    assert result["length_constant_uncorrected_um"] < 60


def test_the_papers_design_gives_the_reference_values():
    runs = []
    for seed in range(40):
        data = simulate_followers(seed=seed).data.values()
        mle, cvm = (fit(*data, method=method, density="even") for method in ("mle", "cvm"))
        names = "length_constant_um", "length_constant_uncorrected_um", "followers_per_trigger"
        runs.append([cvm[names[0]], *(mle[name] for name in names)])
    # Each margin is three standard errors of a mean of 40, plus the reference's rounding.
    assert np.all(np.abs(np.mean(runs, axis=0) - [102, 102, 45, 68]) < [5.7, 5.2, 1.3, 3])
    np.testing.assert_allclose(np.std(runs, axis=0, ddof=1)[:2], [11, 10], rtol=0.35)


def test_with_everything_imaged_the_fits_are_those_of_a_gamma_distribution():
    fields = regular_fields(8, field_um=(-570, 1030, -800, 800), planes_um=[0], thickness_um=1600)
    followers, fields = tables(fields, geometry="euclidean", length_constant_um=40)
    distances = np.linalg.norm(followers[["x_um", "y_um", "z_um"]] - [230, 0, 0], axis=1)
    closest = optimize.minimize_scalar(
        lambda scale: stats.cramervonmises(distances, stats.gamma(3, scale=scale).cdf).statistic,
        bounds=(20, 80),
    )
    for method, expected in {"mle": distances.mean() / 3, "cvm": closest.x}.items():
        result = fit(followers, fields, geometry="euclidean", method=method, density="even")
        assert result["length_constant_uncorrected_um"] == pytest.approx(expected, rel=1e-3)
        assert result["length_constant_um"] == pytest.approx(expected, rel=5e-3)
        assert result["followers_per_trigger"] == pytest.approx(len(followers) / 8, rel=5e-3)


def test_a_field_far_wider_than_the_reach_invents_no_floor():
    fields = regular_fields(8, field_um=(-570, 1030, -800, 800), planes_um=[0], thickness_um=1600)
    result = fit(*tables(fields, geometry="euclidean", length_constant_um=40), geometry="euclidean")
    assert "floor_share" not in result
    assert result["length_constant_um"] == pytest.approx(40, rel=0.1)


def test_threads_fitting_at_once_agree():
    data = tables(regular_fields(8))
    with ThreadPoolExecutor(4) as pool:
        lengths = list(pool.map(lambda _: float(fit(*data)["length_constant_um"]), range(4)))
    assert lengths == pytest.approx([float(fit(*data)["length_constant_um"])] * 4)


def test_triggers_without_followers_count():
    followers, _ = tables(regular_fields(16))
    half, full = (fit(followers, regular_fields(n)) for n in (32, 16))
    assert half["followers_per_trigger"] == pytest.approx(float(full["followers_per_trigger"]) / 2)
    assert half["length_constant_um"] == pytest.approx(float(full["length_constant_um"]))
    assert warned(half, "16 of 32 triggers have no follower")
    assert not warned(full, "no follower")


def test_triggers_and_unconnected_cells_among_the_followers_are_left_out():
    followers, fields = tables(regular_fields(8))
    own = pd.DataFrame({"trigger": fields["trigger"].unique(), "x_um": 231, "y_um": 1, "z_um": 0})
    others = followers.assign(x_um=100.0, connected=0)
    listed = pd.concat([pd.concat([followers, own]).assign(connected=1), others], ignore_index=True)
    result = fit(listed, fields)
    assert result["n_excluded"] == 8
    assert result["length_constant_um"] == fit(followers, fields)["length_constant_um"]
    with pytest.raises(od.OlfdataError, match="connected=is_follower"):
        fit(listed.rename(columns={"connected": "is_follower"}), fields)


def test_followers_that_are_nearly_all_floor_are_pointed_out():
    far, fields = tables(length_constant_um=1e6, followers_per_trigger=600)
    near = tables(length_constant_um=15, followers_per_trigger=3)[0]
    assert warned(fit(pd.concat([far, near]), fields), "do not depend on distance")


def test_copying_a_trigger_within_its_animal_adds_no_confidence():
    followers, fields = tables(
        regular_fields(10), length_constant_cv=0.4, followers_per_trigger=900
    )
    fields["animal"] = fields["trigger"]
    copies = [
        pd.concat(
            [table.assign(trigger=table["trigger"] + tag) for tag in "abcd"], ignore_index=True
        )
        for table in (followers, fields)
    ]
    # Without terms in position, whose priors would weigh less against the copies.
    once, by_animal = (fit(*data, density="even") for data in ((followers, fields), copies))
    by_trigger = fit(copies[0], copies[1].drop(columns="animal"), density="even")
    name = "length_constant_um_ci"
    np.testing.assert_allclose(by_animal[name], once[name], rtol=1e-5)
    assert np.ptp(by_trigger[name].values) < 0.6 * np.ptp(once[name].values)


def test_moving_each_trigger_with_its_fields_and_shuffling_rows_changes_nothing():
    followers, fields = tables(regular_fields(8))
    moved = [table.sample(frac=1, random_state=0) for table in (followers, fields)]
    moved[1]["centre_z_um"] = 0.0
    for table in moved:
        lengths = [name for name in table if name.endswith("_um") and name != "thickness_um"]
        table[lengths] = table[lengths].add(table["trigger"].str[1:].astype(int) * 64.0, axis=0)
    after, before = fit(*moved), fit(followers, fields)
    for name in ("length_constant_um_ci", "followers_per_trigger_ci"):
        np.testing.assert_allclose(after[name], before[name], rtol=1e-6)


def test_cell_counts_give_connection_probability_and_fan_in():
    result = fit(*tables(), n_targets=20_000, n_sources=1_500)
    followers = result["followers_per_trigger_ci"]
    np.testing.assert_allclose(result["connection_probability_ci"], followers / 20_000)
    np.testing.assert_allclose(result["fan_in_ci"], followers * 1_500 / 20_000)
    capped = fit(*tables(), n_targets=10)
    assert capped["connection_probability"] == 1
    assert warned(capped, "capped")


def test_spread_across_triggers_is_recovered():
    simulation = simulate_followers(regular_fields(400), count_ratio=3, seed=1)
    truth = float(simulation.truth["total_followers"].std())
    assert fit(**simulation.data)["followers_per_trigger_sd"] == pytest.approx(truth, rel=0.15)


def test_a_gaussian_profile_is_recognised():
    result = fit(*tables(profile="gaussian", length_constant_um=120, followers_per_trigger=300))
    assert result["goodness_of_fit_p_value"] < 0.01
    assert warned(result, "depart from an exponential")
    assert result["delta_aic"].idxmin() == "gaussian"
    assert result["profile_p_value"] < 0.01
    assert result["gaussian_sd_um"] == pytest.approx(120 / np.sqrt(2), rel=0.05)


@pytest.mark.parametrize("method", ["mle", "cvm"])
def test_no_decay_gives_an_open_interval(method):
    data = tables(length_constant_um=1e6, followers_per_trigger=200)
    result = fit(*data, method=method, level=0.999)
    assert result["length_constant_um_ci"][1] == np.inf
    assert warned(result, "not determined")
    assert as_text(result).startswith("These data do not determine")
    unbounded = fit(*data, geometry="euclidean", method=method, level=0.999)
    assert unbounded["followers_per_trigger_ci"][1] == np.inf
    assert len(od.plot(result)) == 3


def test_a_profile_that_rises_is_not_extrapolated():
    followers, fields = tables(length_constant_um=1e6, followers_per_trigger=400)
    result = fit(followers[followers["y_um"] > 80], fields, n_targets=20_000, density="even")
    assert warned(result, "more frequent with distance")
    assert np.isnan(result["followers_per_trigger"])
    assert np.isnan(result["connection_probability_ci"]).all()


def test_a_radius_far_beyond_the_triggers_is_pointed_out():
    data = tables()
    assert warned(fit(*data, radius_um=400), "may be too long")
    assert not warned(fit(*data), "may be too long")


def test_the_spheres_options_are_not_ignored_silently_in_another_geometry():
    data = tables(regular_fields(8), geometry="euclidean")
    assert warned(fit(*data, geometry="euclidean", radius_um=100), "have no effect")
    assert not warned(fit(*data, geometry="euclidean"), "have no effect")


def test_followers_of_only_one_among_several_triggers_determine_nothing():
    followers, _ = tables(regular_fields(1), followers_per_trigger=500)
    result = fit(followers, regular_fields(8))
    assert result["length_constant_um_ci"].values.tolist() == [0, np.inf]
    assert warned(result, "rests on a single trigger")
    assert len(od.plot(result)) == 3


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        (regular_fields(1), "one trigger"),
        (regular_fields(8, n_animals=1), "one animal"),
        (regular_fields(8, n_animals=3), "only 3 animals"),
    ],
)
def test_few_independent_units_are_pointed_out(fields, text):
    assert warned(fit(*tables(fields, followers_per_trigger=300)), text)


def test_followers_outside_the_tissue_are_dropped_and_counted():
    followers, fields = tables()
    radii = np.linalg.norm(followers[["x_um", "y_um", "z_um"]], axis=1)
    outside = np.sum((radii < 50) | (radii > 240))
    result = fit(followers, fields, radius_um=240)
    assert result["n_dropped"] == outside > 0
    assert warned(result, f"Left out {outside} of {len(followers)}")


def test_bounds_limit_both_the_exposure_and_the_total():
    fields = regular_fields(field_um=(0, 500, -200, 200), planes_um=[0], thickness_um=300)
    followers, fields = tables(fields, geometry="euclidean", followers_per_trigger=600)
    result = fit(followers, fields, geometry="euclidean", bounds_um=(0, 250, -200, 200, -50, 50))
    inside = ((followers["x_um"] < 250) & (followers["z_um"].abs() < 50)).sum()
    assert result["followers_per_trigger"] == pytest.approx(inside / 32)
    assert result["length_constant_um"] == pytest.approx(100, rel=0.12)


def test_a_layer_of_unknown_thickness_has_no_total():
    result = fit(*tables(geometry="planar"), geometry="planar", n_targets=1000)
    assert np.isnan(result["followers_per_trigger"])
    assert np.isnan(result["connection_probability_ci"]).all()
    assert warned(result, "layer_thickness_um")


def test_result_survives_saving(tmp_path):
    result = fit(*tables(regular_fields(12, n_animals=6)), n_targets=20_000)
    od.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        (0, "z_um", 10, "row 3: the follower at .* outside every field of trigger 't1'"),
        (0, "trigger", "t99", "row 3: trigger 't99' has no row"),
        (1, "trigger_x_um", 1, "row 3: 'trigger_x_um' differs"),
        (1, "x_max_um", 0, "row 3: the field is empty; x_max_um"),
        (1, "thickness_um", 0, "row 3: the field is empty; thickness_um"),
    ],
)
def test_a_bad_row_is_named(table, column, value, message):
    data = tables()
    data[table].loc[3, column] = value
    with pytest.raises(od.OlfdataError, match=message):
        fit(*data)


def test_unusable_tables_are_refused():
    followers, fields = tables()
    for data, message in [
        ((followers[:4], fields), "Too few followers"),
        ((followers[:0], fields), "Too few followers"),
        ((followers, fields[:0]), "no fields"),
        ((followers.drop(columns="y_um"), fields), "y_um"),
        ((followers, fields.drop(columns="centre_x_um")), "centre.*euclidean"),
        ((followers, fields.assign(centre_x_um=230)), "core"),
    ]:
        with pytest.raises(od.OlfdataError, match=message):
            fit(*data)
    with pytest.raises(od.OlfdataError, match="No profile"):
        fit(followers.assign(x_um=230, y_um=0, z_um=0), fields, geometry="euclidean")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"geometry": "spere"}, "Did you mean 'sphere'"),
        ({"method": "ols"}, "method"),
        ({"bounds_um": (0, 1) * 3}, "radius_um"),
        ({"geometry": "euclidean", "bounds_um": (1, 0) * 3}, "lowest and highest"),
        ({"layer_thickness_um": 50}, "only to the planar"),
        ({"geometry": "planar", "layer_thickness_um": 50}, "span 90 µm"),
        ({"n_sources": 5}, "n_targets"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(od.OlfdataError, match=message):
        fit(*tables(), **options)


def test_a_stack_of_thin_planes_is_one_thick_one_and_millimetres_are_refused():
    followers, fields = tables(regular_fields(8, planes_um=[0], thickness_um=10))
    stack = pd.concat([fields.assign(z_um=z, thickness_um=0.5) for z in np.arange(-4.75, 5, 0.5)])
    thick, thin = (fit(followers, own, density="even") for own in (fields, stack))
    assert thin["length_constant_um"] == pytest.approx(float(thick["length_constant_um"]), rel=0.01)
    with pytest.raises(od.OlfdataError, match="check its unit"):
        fit(followers, fields.assign(thickness_um=0.01))


def test_an_empty_column_of_verdicts_is_no_column():
    followers, fields = tables(regular_fields(8))
    found = fit(followers.assign(connected=np.nan), fields)
    assert found["length_constant_um"] == fit(followers, fields)["length_constant_um"]
