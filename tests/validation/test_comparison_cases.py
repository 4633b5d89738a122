import pytest

from olfdata import sparseness
from olfdata.comparing.matching import circumstances_of
from olfdata.core.intervals import bounds_of
from olfdata.pipeline.options import ANALYSES
from olfdata.validation.comparison_cases import _sparse_animal


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
@pytest.mark.parametrize(("noise", "changes"), [(1.0, {}), (1.5, {"repeats": 4, "fraction": 0.2})])
def test_the_short_cut_gives_the_numbers_that_a_study_compares(noise, changes):
    code = {"n_stimuli": 8, "fraction": 0.1} | changes
    data, _ = sparseness.simulate_responses(n_cells=60, noise_sd=noise, seed=3, **code)
    result = sparseness.estimate(data["responses"], seed=3)
    rows = {row.pop("quantity"): row for row in _sparse_animal(3, 60, noise, **changes)}
    assert set(rows) == set(ANALYSES["sparseness"].compared)
    for name, row in rows.items():
        lower, upper = bounds_of(result, name)
        expected = {"estimate": float(result[name]), "lower": lower, "upper": upper}
        assert row == pytest.approx(expected | circumstances_of(result))
