import numpy as np
import pandas as pd
import pytest
import xarray as xr

import olfdata as od
from olfdata.sparseness import fit_network

pytestmark = pytest.mark.filterwarnings("ignore:Nearly every cell")

RNG = np.random.default_rng(0)
INPUTS, ODOURS = [f"DA{k}" for k in range(12)], [f"odour {k}" for k in range(16)]
WEIGHTS = RNG.multinomial(5, np.full(12, 1 / 12), 1500)
VALUES = RNG.exponential(size=(16, 12)) * RNG.uniform(0.5, 1.5, (16, 1))
WIRING = xr.DataArray(WEIGHTS, {"pre": INPUTS}, ("post", "pre"))


def labelled(values, cells=INPUTS, odours=ODOURS):
    cells = {} if cells is None else {"cell": cells}
    return xr.DataArray(values, {"stimulus": odours, **cells}, ("stimulus", "cell"))


def recorded(threshold, inhibition, odours=ODOURS):
    summed = VALUES @ WEIGHTS.T
    fired = summed - inhibition * summed.mean(axis=1, keepdims=True) >= threshold
    return labelled(fired.astype(float), None, odours)


def test_the_network_that_made_the_responses_is_recovered():
    result = fit_network(labelled(VALUES), WIRING, recorded(4, 0.7), shuffles=99, seed=0)
    assert (result["threshold"], result["inhibition"]) == pytest.approx((4, 0.7), rel=0.01)
    np.testing.assert_allclose(
        result["predicted_fraction"], result["measured_fraction"], atol=0.003
    )
    assert result["skill"] > 0.99 and result["p_value"] == 0.01
    assert set(od.plot(result)) == {"odours", "prediction"}


def test_odours_that_are_scored_play_no_part_in_the_fit():
    responses = recorded(4, 0.7)
    changed = responses.copy()
    changed[8:] = changed[8:] * (np.arange(1500) < 500)
    first, second = (
        fit_network(labelled(VALUES), WIRING, own, fit_on=ODOURS[:8], shuffles=19, seed=0)
        for own in (responses, changed)
    )
    xr.testing.assert_allclose(first["predicted_fraction"], second["predicted_fraction"])
    assert first["scored"].values.tolist() == [False] * 8 + [True] * 8
    assert second["error"] > 10 * first["error"]


def test_in_cross_validation_an_odour_does_not_move_its_own_prediction():
    responses = recorded(4, 0.7)
    changed = responses.copy()
    changed[3] = np.arange(1500) < 900
    first, second = (
        fit_network(labelled(VALUES), WIRING, own, shuffles=19, seed=0)["predicted_fraction"]
        for own in (responses, changed)
    )
    assert first[3] == pytest.approx(second[3].item()) and first.mean() < second.mean()


@pytest.mark.parametrize("values", [VALUES, VALUES > 1], ids=["graded", "binary"])
def test_a_fit_reproduces_its_target_and_so_does_its_threshold(values):
    data = (labelled(values.astype(float)), WIRING)
    result = fit_network(*data, fraction_responding=0.114, seed=0)
    again = fit_network(*data, threshold=result["threshold"].item(), seed=0)
    assert result["fraction_fitted"] == pytest.approx(0.114)
    assert again["predicted_fraction"].mean() == pytest.approx(0.114)
    assert "skill" not in result


def test_unmeasured_inputs_are_silent_or_like_the_measured_ones():
    part, options = labelled(VALUES[:, :6], INPUTS[:6]), {"threshold": 6, "seed": 0}
    silent = fit_network(part, WIRING, unmeasured="silent", **options)
    expected = (VALUES[:, :6] @ WEIGHTS[:, :6].T >= 6).mean(axis=1)
    np.testing.assert_allclose(silent["predicted_fraction"], expected, atol=0.003)
    draws = np.random.default_rng(1).integers(6, size=(300, 6))
    filled = [VALUES[:, [*range(6), *draw]] @ WEIGHTS.T >= 6 for draw in draws]
    similar = fit_network(part, WIRING, **options)
    np.testing.assert_allclose(similar["predicted_fraction"], np.mean(filled, (0, 2)), atol=0.03)
    assert similar["driven_by"].values.tolist() == [*INPUTS[:6], *[""] * 6]


@pytest.mark.parametrize("layout", ["plain", "reversed", "with notes", "without a header"])
def test_a_table_of_names_is_read_as_people_write_it(layout):
    receptors = [f"{k}a" for k in range(12)]
    rows = [[f"Or{k}a", name.lower()] for k, name in enumerate(INPUTS)]
    rows += [["odour 0", "vinegar"], ["Or99z", "DA3"], ["Or98z", ""]]
    names = pd.DataFrame(rows, columns=["receptor", "glomerulus"])
    names = {
        "plain": names,
        "reversed": names[["glomerulus", "receptor"]],
        "with notes": names.assign(sensillum="ab1")[["sensillum", "receptor", "glomerulus"]],
        "without a header": pd.DataFrame(rows[1:], columns=rows[0]),
    }[layout]
    responses = recorded(8, 0, ["vinegar", *(name.replace(" ", "-") for name in ODOURS[1:])])
    options = {"inhibition": 0, "shuffles": 19, "seed": 0}
    result = fit_network(labelled(VALUES, receptors), WIRING, responses, names, **options)
    assert result["driven_by"].values.tolist() == receptors
    assert result["scored"].all() and result["error"] < 0.002


def test_receptors_that_share_an_input_are_averaged_and_a_dead_end_is_named():
    names = pd.DataFrame({"ours": ["a", "b", "b", "c"], "theirs": ["DA0", "DA0", "DA1", "VA1lm"]})
    patterns, options = labelled(VALUES[:, :3], ["a", "b", "c"]), {"unmeasured": "silent"}
    summed = np.c_[VALUES[:, :2].mean(axis=1), VALUES[:, 1]] @ WEIGHTS[:, :2].T
    threshold = VALUES[5, 1]  # an input that cells get, since between those they are mixed
    with pytest.warns(od.OlfdataWarning, match="VA1lm"):
        result = fit_network(patterns, WIRING, names=names, threshold=threshold, seed=0, **options)
    np.testing.assert_allclose(
        result["predicted_fraction"], (summed >= threshold).mean(1), atol=0.01
    )
    assert result.attrs["unwired"] == "c"


def test_other_odours_lend_only_their_mean():
    responses = recorded(8, 0, [f"other {k}" for k in range(16)])
    with pytest.warns(od.OlfdataWarning, match="share 0 odours"):
        result = fit_network(labelled(VALUES), WIRING, responses, seed=0)
    assert result["fraction_fitted"] == pytest.approx(responses.mean().item())


def test_a_target_beyond_the_driven_cells_is_pointed_out():
    with pytest.warns(od.OlfdataWarning, match="cells that get none"):
        part = labelled(VALUES[:, :1], INPUTS[:1])
        fit_network(part, WIRING, unmeasured="silent", fraction_responding=0.6, seed=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"patterns": labelled(VALUES, list("abcdefghijkl"))}, "Give a table"),
        ({"names": pd.DataFrame({"a": ["x"], "b": ["y"]})}, "No row"),
        ({"fit_on": ODOURS}, "no odour to score"),
        ({"fit_on": ["odor 1"]}, "Did you mean"),
        ({"patterns": labelled(VALUES)[:1]}, "at least two"),
        ({"responses": recorded(8, 0), "fraction_responding": 0.1}, "no effect"),
        ({"responses": recorded(1e9, 0)}, "nothing to fit"),
        ({"unmeasured": "zero"}, "silent"),
    ],
)
@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
def test_bad_input_is_refused(options, message):
    with pytest.raises(od.OlfdataError, match=message):
        fit_network(**{"patterns": labelled(VALUES), "wiring": WIRING} | options, seed=0)


def test_a_control_among_the_patterns_is_pointed_out():
    rng = np.random.default_rng(0)
    names = ("trial", ["a", "b", "spontaneous firing rate"])
    patterns = xr.DataArray(rng.exponential(size=(3, 8)), {"stimulus": names}, ("trial", "cell"))
    with pytest.warns(od.OlfdataWarning, match="named like a control"):
        fit_network(patterns, rng.poisson(0.5, (50, 8)), seed=0)
