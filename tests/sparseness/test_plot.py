import numpy as np
import pandas as pd
import pytest

import olfdata as od
from olfdata import sparseness
from olfdata.report.topics import summarise


def test_the_threshold_figure_puts_the_measurement_on_the_exact_curve():
    calls = np.arange(1000).reshape(10, 100) % 47 == 0
    result = sparseness.estimate(calls, preset="locust")
    figures = od.plot(result)
    assert list(figures) == ["responses", "distributions", "stimuli", "threshold"]
    exact, _, point = figures["threshold"].axes[0].lines
    (threshold,), (percent,) = point.get_data()
    assert percent == pytest.approx(100 * calls.mean())
    assert np.interp(threshold, *exact.get_data()) == pytest.approx(percent, rel=0.01)


def test_the_summary_lists_every_cell_and_credits_the_index():
    result = sparseness.estimate(np.random.default_rng(0).gamma(1, size=(4, 9)))
    summary = summarise(result)
    cells = summary.table.query("quantity == 'lifetime'")
    np.testing.assert_array_equal(cells["estimate"], result["lifetime"])
    np.testing.assert_array_equal(cells[["lower", "upper"]], result["lifetime_ci"])
    assert "Vinje" in summary.methods and "Vinje" in summary.references[0]


def test_the_controls_stay_out_of_the_table_and_leave_its_numbers_numbers():
    result = sparseness.estimate(np.random.default_rng(0).gamma(1, size=(4, 9)))
    controlled = result.assign(shown_titles=("shown_example", ["a"]), by_repeat=("repeat", [0.5]))
    table = summarise(controlled).table
    assert table["estimate"].dtype == float
    pd.testing.assert_frame_equal(table, summarise(result).table)


@pytest.mark.parametrize("responses", [np.zeros((3, 4)), -np.ones((1, 1))])
def test_results_without_any_response_can_still_be_shown(responses):
    result = sparseness.estimate(responses, preset="locust")
    assert "threshold" not in od.plot(result)
    assert "nan" not in summarise(result).finding


def test_wiring_results_say_what_was_found():
    halves = np.kron(np.eye(2), np.ones((30, 5))) * (
        np.random.default_rng(0).random((60, 10)) < 0.6
    )
    result = sparseness.wiring_structure(halves, shuffles=99, seed=0)
    assert "more variable sharing" in summarise(result).finding
    assert list(od.plot(result)) == ["structure"]
    pairs = sparseness.pair_connectivity(pd.DataFrame({"connected": [1, 0, 0, 0]}))
    assert "is 0.25 (95% CI" in summarise(pairs).finding
