import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import olfdata as od
from olfdata.core.kinds import make, time_axis
from olfdata.core.results import warnings_of
from olfdata.followers import Recording, detect, detected_tables
from olfdata.report.text import as_text
from olfdata.tables.schemas import as_frame, make_table

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")

TIMES, ONSETS = np.arange(240) / 2, 2 + 6 * np.arange(20)
DRIVEN = (TIMES - 2) % 6 < 2
Y_UM, X_UM = np.mgrid[:40, :50] * 2.0
PLACE = {"trigger": "a", "trigger_um": (-50, 0, 0), "z_um": 0, "thickness_um": 10}


def soma(x_um, y_um):
    return np.clip(2.5 - np.hypot(X_UM - x_um, Y_UM - y_um) / 2, 0, 1)


def movie(*changes, rest=100.0, seed=0):
    """Make a movie with one plane for each image of the change that stimulation causes."""
    light = rest + DRIVEN[:, None, None, None] * (np.array(changes) + np.zeros_like(X_UM))
    frames = np.random.default_rng(seed).poisson(light)[:, :, None].astype(float)
    variables = {"movie": (("time", "plane", "channel", "y", "x"), frames)}
    return make("movie", variables, {"time": time_axis(240, 2)}, pixel_size_um=2.0)


def traces(values, signal="raw"):
    positions = np.linspace(5, 95, len(values))
    coords = {"time": time_axis(240, 2), "x_um": ("cell", positions), "y_um": ("cell", positions)}
    data = make("traces", {"trace": (("cell", "time"), values, {"signal": signal})}, coords)
    return recording(data, size_um=(100, 100))


def recording(data, **changes):
    return Recording(data=data, **({"onsets_s": ONSETS} | PLACE | changes))


def positions(result):
    return np.column_stack([result[f"follower_{axis}_um"] for axis in "xyz"])


def test_somata_are_placed_to_a_fraction_of_a_pixel_in_the_triggers_frame():
    data = movie(20 * soma(30.7, 21.2), 20 * soma(71, 50.5))
    result = detect([recording(data, z_um=(-15, 25), origin_um=(100, -40))])
    np.testing.assert_allclose(positions(result), [[130.7, -18.8, -15], [171, 10.5, 25]], atol=0.5)
    fields = as_frame(detected_tables(result)["fields"], "fields")
    extent = fields[["x_min_um", "x_max_um", "y_min_um", "y_max_um"]].iloc[0]
    assert extent.tolist() == [103, 195, -37, 35]


def test_the_map_is_the_relative_change_and_lazy_movies_give_the_same():
    data = movie(10)
    result = detect([recording(data)])
    assert result["dff_map"].mean() == pytest.approx(0.1, abs=0.002)
    xr.testing.assert_allclose(detect([recording(data.chunk(time=7))]), result)


def test_fine_and_oblong_pixels_give_the_same_place():
    data = movie(20 * soma(31, 21)).isel(y=np.arange(80) // 2, x=np.arange(200) // 4)
    del data.attrs["pixel_size_um"]
    data = data.assign_coords(y_um=("y", np.arange(80.0)), x_um=("x", np.arange(200) / 2))
    result = detect([recording(data, origin_um=(-0.75, -0.5))])
    np.testing.assert_allclose(positions(result), [[31, 21, 0]], atol=0.5)


def test_the_triggers_soma_and_dendrite_are_no_followers():
    dendrite = np.exp(-(((Y_UM - 20 - 0.3 * (X_UM - 20)) / 2) ** 2)) * (X_UM > 20)
    data = movie(100 * soma(20, 20) + 40 * dendrite + 20 * soma(40, 60))
    result = detect([recording(data, trigger_um=(20, 20, 0))])
    np.testing.assert_allclose(positions(result), [[40, 60, 0]], atol=0.5)
    assert (
        detect([recording(movie(50 * soma(20, 20)), trigger_um=(20, 20, 30))])["n_followers"] == 1
    )


@pytest.mark.parametrize("change", ["added", "scaled", "inhibited"])
def test_diffuse_or_negative_signals_make_no_followers(change):
    somata = soma(30, 20) + soma(60, 50) + soma(80, 25)
    rest = 100 + 300 * somata
    changes = {"added": 20, "scaled": 0.2 * rest, "inhibited": -200 * somata}
    assert detect([recording(movie(changes[change], rest=rest))])["n_followers"] == 0


def test_a_soma_in_two_neighbouring_planes_counts_once():
    data = movie(10 * soma(30, 20), 30 * soma(31, 20), 20 * soma(30, 20))
    assert positions(detect([recording(data, z_um=(0, 5, 30))]))[:, 2].tolist() == [5, 30]


def test_crowded_followers_are_pointed_out():
    def warnings_at(spacing_um):
        places = 12 + spacing_um * np.arange(3)
        change = 30 * sum(soma(x, y) for x in places for y in places)
        return " ".join(warnings_of(detect([recording(movie(change))])))

    assert "merged with a neighbour" in warnings_at(14)
    assert not warnings_at(26)


def test_unmeasured_edges_are_taken_off_the_field():
    data = movie(20 * soma(50, 40))
    data["movie"][3, ..., :5] = np.nan
    data["movie"][30] = np.nan
    result = detect([recording(data)])
    np.testing.assert_allclose(positions(result), [[50, 40, 0]], atol=0.5)
    assert result["field_x_min_um"] == 13
    assert result["repetitions"] == 19


def test_rois_replace_the_search():
    rows, columns = np.nonzero(soma(30, 20) + soma(70, 50) == 1)
    rois = make_table({"cell": np.where(rows < 18, "r1", "r2"), "y_px": rows, "x_px": columns})
    result = detect([recording(movie(20 * (soma(30, 20) + soma(50, 60))), rois=rois)])
    assert result["follower_cell"].values.tolist() == ["r1"]
    assert result["n_tests"] == 2
    assert result["follower_dff"] == pytest.approx(0.2, abs=0.02)
    np.testing.assert_allclose(positions(result), [[30, 20, 0]])


def test_traces_get_scipys_tests():
    noise = np.random.default_rng(0).normal(size=(30, 20, 12))
    noise[:, :, :4] -= noise[:, :, :4].mean(axis=2, keepdims=True)  # no drift to remove
    values = 100 + noise.reshape(30, 240) + DRIVEN * np.linspace(0, 2, 30)[:, None]
    trials = values.reshape(30, 20, 12)
    before, after = trials[..., :4].mean(axis=2), trials[..., 4:8].mean(axis=2)
    q_values = stats.false_discovery_control(
        stats.ttest_rel(after, before, axis=1, alternative="greater").pvalue
    )
    found = detect([traces(values)])
    np.testing.assert_allclose(found["follower_q_value"], q_values[q_values <= 0.01], rtol=1e-6)
    np.testing.assert_allclose(
        found["follower_dff"], (after - before).mean(axis=1)[q_values <= 0.01] / 100
    )
    assert found["dff_slope_ci"][0] > 0
    assert "rises with distance" in as_text(found)

    average = trials.mean(axis=1)
    test = stats.mannwhitneyu(average[:, 4:10], average[:, :4], axis=1, method="asymptotic")
    passed = test.pvalue[(test.pvalue < 0.05) & (test.statistic > 12)]
    assert len(passed) > 5
    published = detect([traces(values)], method="published")
    np.testing.assert_allclose(published["follower_p_value"], passed)


def test_drift_and_autocorrelated_noise_fool_only_the_published_test():
    rng = np.random.default_rng(0)
    noise = signal.lfilter([1], [1, -0.7], rng.normal(size=(4000, 240)))
    drift = rng.normal(0, 0.5, (4000, 1)) * TIMES
    null = [traces(1000 + noise + drift)]
    assert detect(null)["n_followers"] == 0
    assert detect(null, method="published")["n_followers"] > 400


def test_finding_nothing_with_few_repetitions_is_qualified(tmp_path):
    result = detect([recording(movie(0), onsets_s=[*ONSETS[:4], 500])])
    assert "Left out 1 stimulation that" in warnings_of(result)[0]
    assert "as few as 4 repetitions" in warnings_of(result)[1]
    assert as_text(result).startswith("Found 0 followers")
    assert list(od.plot(result)) == ["map"]
    od.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)


def test_what_is_unknown_or_inconsistent_is_named():
    data, cells = movie(0), traces(np.ones((3, 240)))
    for recordings, message in [
        ([], "Recording"),
        ([recording(data.drop_vars("time"))], "rate_hz"),
        ([recording(data.drop_attrs())], "pixel_size_um"),
        ([recording(data, z_um=(0, 10))], "holds 1 plane, and"),
        ([recording(data, onsets_s=ONSETS * 1000)], "in seconds"),
        ([recording(data, onsets_s=[2, 4, 6, 8])], "2 s apart"),
        ([recording(data.isel(channel=[0, 0]))], "channel"),
        ([recording(data, animal="f"), recording(data, trigger="b")], "'b' has no 'animal'"),
        ([recording(data), recording(data, trigger_um=(1, 2, 3))], "plane 2: 'trigger_"),
        ([dataclasses.replace(cells, size_um=None)], "size_um"),
        ([dataclasses.replace(cells, size_um=(50, 50))], "outside its field"),
        ([recording(cells.data.drop_vars("x_um"))], "no positions"),
    ]:
        with pytest.raises(od.OlfdataError, match=message):
            detect(recordings)
    with pytest.raises(od.OlfdataError, match="'trigger_um' takes 3 numbers"):
        recording(data, trigger_um=(0, 0))


def test_a_soma_outlined_twice_is_one_follower():
    rng = np.random.default_rng(0)
    values = 100 + rng.normal(size=(12, 240)) + 3 * DRIVEN * (np.arange(12) < 2)[:, None]
    data = traces(values).data
    again = data.isel(cell=[0]).assign_coords(x_um=("cell", [6.5]))
    again["trace"] += rng.normal(size=240)
    twice = recording(xr.concat([data, again], "cell"), size_um=(100, 100))
    assert detect([twice])["n_followers"] == 2
