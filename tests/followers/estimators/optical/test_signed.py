import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import olfdata as od
from olfdata.followers import influence
from olfdata.report.text import as_text

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")


def responses(profile):
    """Give 8 animals, each with an offset of its own, the same 500 distances."""
    rng = np.random.default_rng(1)
    distances, animals = np.tile(rng.uniform(10, 300, 500), 8), np.repeat(np.arange(8), 500)
    values = profile(distances) + rng.normal(0, 0.004, 8)[animals] + rng.normal(0, 0.02, 4000)
    return pd.DataFrame({"distance_um": distances, "response": values, "animal": animals})


def centre_and_surround(distances):
    return 0.4 * np.exp(-distances / 20) - 0.05 * np.exp(-distances / 200)


def test_equal_animals_give_students_interval_of_their_means():
    table = responses(centre_and_surround)
    result = influence(table, bins_um=[20, 50, 100])
    means = table[table["distance_um"].between(50, 100)].groupby("animal")["response"].mean()
    assert result["influence"][1] == pytest.approx(means.mean())
    np.testing.assert_allclose(
        result["influence_ci"][1], stats.ttest_1samp(means, 0).confidence_interval()
    )


@pytest.mark.parametrize(("sign", "words"), [(1, "activation near"), (-1, "suppression near")])
def test_the_change_of_sign_is_found_in_either_direction(sign, words, tmp_path):
    result = influence(responses(lambda d: sign * centre_and_surround(d)))
    lower, upper = result["zero_crossing_um_ci"].values
    assert 40 < lower < np.log(8) / (1 / 20 - 1 / 200) < upper < 53
    assert words in as_text(result)
    assert list(od.plot(result)) == ["influence"]
    od.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)


def test_one_sign_or_none_gives_no_crossing():
    fading = influence(responses(lambda d: 0.4 * np.exp(-d / 20)))
    assert np.isnan(fading["zero_crossing_um"])
    assert fading["zero_crossing_um_ci"][1] == np.inf
    assert "neither activation nor suppression" in as_text(influence(responses(np.zeros_like)))


def test_the_result_says_which_distance_it_is():
    table = responses(centre_and_surround)
    kinds = [
        influence(table),
        influence(table, distance="nearest"),
        influence(table.assign(n_targets=1)),
        influence(table.assign(n_targets=10)),
    ]
    assert [r.attrs["distance_kind"] for r in kinds] == [
        "unknown",
        "nearest",
        "pairwise",
        "nearest",
    ]
    assert "are not pairwise" in " ".join(as_text(kinds[-1]).split())


def test_an_abrupt_excess_near_the_targets_does_not_move_the_change_of_sign():
    result = influence(responses(lambda d: centre_and_surround(d) + 2 * (d < 18)))
    assert result["zero_crossing_um"] == pytest.approx(np.log(8) / (1 / 20 - 1 / 200), abs=5)


def test_controls_call_responders_whose_false_share_is_the_floor():
    rng, table = np.random.default_rng(0), responses(np.zeros_like)
    responds = rng.random(4000) < 0.8 * np.exp(-table["distance_um"] / 40)
    control, response = rng.normal(size=(2, 4000)) * (1 + table["animal"].to_numpy())
    table = table.assign(control=control, response=response + 100 * responds)
    result = influence(table)
    for name, truth in {"length_constant_um": 40, "floor_probability": 0.025}.items():
        assert result[f"{name}_ci"][0] < truth < result[f"{name}_ci"][1] < 2 * truth
    assert "responders" in as_text(result)
    with pytest.raises(od.OlfdataError, match="marks control trials"):
        influence(table.assign(control=responds * 1))
