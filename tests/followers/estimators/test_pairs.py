import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import olfdata as od
from olfdata.core.results import warnings_of
from olfdata.followers import fit_pairs, simulate_pairs
from olfdata.tables.schemas import as_frame

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")


def pairs(**options):
    return as_frame(simulate_pairs(seed=1, **options).data["pairs"], "pairs")


@pytest.mark.filterwarnings("ignore:The Log link function")
def test_agrees_with_statsmodels():
    table = pairs(n_triggers=150, pairs_per_trigger=60, count_ratio=8)
    family = sm.families.Binomial(sm.families.links.Log())
    model = sm.GLM(table["connected"], sm.add_constant(table["distance_um"]), family)
    glm = model.fit(cov_type="cluster", cov_kwds={"groups": table["trigger"]})
    result = fit_pairs(table)
    assert result["length_constant_um"] == pytest.approx(-1 / glm.params.iloc[1], rel=1e-5)
    assert result["peak_probability"] == pytest.approx(np.exp(glm.params.iloc[0]), rel=1e-5)
    intercepts, slopes = glm.conf_int().to_numpy()
    np.testing.assert_allclose(result["length_constant_um_ci"], -1 / slopes, rtol=0.02)
    np.testing.assert_allclose(result["peak_probability_ci"], np.exp(intercepts), rtol=0.02)
    flat = sm.GLM(table["connected"], np.ones(len(table)), family).fit()
    assert result["delta_aic"].sel(profile="flat") == pytest.approx(flat.aic - glm.aic)


@pytest.mark.parametrize("peak", [0.3, 1.0])
def test_recovers_the_truth_also_where_near_pairs_are_certain(peak):
    result = fit_pairs(pairs(n_triggers=500, pairs_per_trigger=40, peak_probability=peak))
    assert result["length_constant_um"] == pytest.approx(100, rel=0.1)
    assert result["peak_probability"] == pytest.approx(peak, rel=0.1)


def test_independent_pairs_are_assumed_aloud_and_their_order_does_not_matter():
    table = pairs().drop(columns="trigger")
    result, shuffled = fit_pairs(table), fit_pairs(table.sample(frac=1, random_state=0))
    assert "taken to be independent" in warnings_of(result)[0]
    np.testing.assert_allclose(result["peak_probability_ci"], shuffled["peak_probability_ci"], 1e-5)


def test_a_narrow_range_of_distances_gives_an_open_interval():
    result = fit_pairs(pairs(extent_um=5), level=0.999)
    assert result["length_constant_um_ci"][1] == np.inf
    assert not result["length_constant_determined"]
    assert set(od.plot(result)) == {"probability", "cumulative"}


def test_pairs_without_a_distance_are_counted():
    table = pairs()
    table.loc[:10, "distance_um"] = np.nan
    assert warnings_of(fit_pairs(table))[0].startswith("Left out 10 of 900")


def test_distances_in_mixed_units_are_pointed_out():
    table = pairs()
    table.loc[:200, "distance_um"] /= 1000
    assert "under 1 µm in 22% of the pairs" in warnings_of(fit_pairs(table))[0]


@pytest.mark.parametrize(
    ("distances", "connected", "message"),
    [
        (range(10), [1] * 4 + [0] * 6, "Too few"),
        (range(10), [1] * 10, "Every pair"),
        ([20] * 10, [1] * 5 + [0] * 5, "range of distances"),
        ([20] * 5 + [50] * 5, [1] * 5 + [0] * 5, "range of distances"),
        (range(-1, 9), [1, 0] * 5, "row 1: the distance is negative"),
    ],
)
def test_unusable_pairs_are_refused(distances, connected, message):
    with pytest.raises(od.OlfdataError, match=message):
        fit_pairs(pd.DataFrame({"distance_um": distances, "connected": connected}))
