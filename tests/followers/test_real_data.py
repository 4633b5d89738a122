import numpy as np
import pandas as pd
import pytest

from olfdata.followers import fit, fit_pairs

pytestmark = pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
AXES = ["x_um", "y_um", "z_um"]


@pytest.fixture(scope="module")
def microns(shared):
    """The somata, and every pair whose first cell has at least 100 µm of axon."""
    folder = shared("data/microns_l23_pyc")
    somata = pd.read_csv(folder / "soma.csv", index_col="segment_id")
    somata[AXES] = somata["loc"].str.strip("[]").str.split(expand=True).astype(float) / 1000
    synapses = pd.MultiIndex.from_frame(pd.read_csv(folder / "synapses.csv"))
    index = pd.MultiIndex.from_product([somata.index[somata["axon_len"] >= 100], somata.index])
    pre, post = (index.get_level_values(level) for level in (0, 1))
    pairs = somata.loc[post, AXES].reset_index(drop=True)
    pairs["distance_um"] = np.linalg.norm(pairs - somata.loc[pre, AXES].to_numpy(), axis=1)
    return somata, pairs.assign(trigger=pre, connected=index.isin(synapses))[pre != post]


def test_microns_pairs(microns):
    result = fit_pairs(microns[1])
    assert (result["n_connected"], result["n_pairs"]) == (1697, 40182)
    assert result["length_constant_um"] == pytest.approx(103.3, abs=0.05)
    assert result["peak_probability"] == pytest.approx(0.1144, abs=5e-5)
    np.testing.assert_allclose(result["length_constant_um_ci"], [89, 123], atol=1)


def test_microns_followers_in_their_bounding_box(microns):
    somata, pairs = microns
    low, high = somata[AXES].min(), somata[AXES].max()
    fields = somata.loc[pairs["trigger"].unique(), AXES].add_prefix("trigger_")
    fields = fields.assign(
        trigger=fields.index,
        **{f"{axis}_min_um": low[f"{axis}_um"] for axis in "xy"},
        **{f"{axis}_max_um": high[f"{axis}_um"] for axis in "xy"},
        z_um=(low + high)["z_um"] / 2,
        thickness_um=(high - low)["z_um"],
    )
    result = fit(pairs[pairs["connected"]], fields, geometry="euclidean")
    assert result.sizes["trigger"] == 111
    assert result["length_constant_um"] == pytest.approx(89, abs=1)
    assert result["length_constant_uncorrected_um"] == pytest.approx(30.3, abs=0.05)
    np.testing.assert_allclose(result["length_constant_um_ci"], [78, 104], atol=2)


def test_multipatch_pyramidal_cells_to_interneurons(shared):
    table = pd.read_excel(shared("data/peng2021_multipatch/tconnection.xlsx"), engine="calamine")
    names = {"Distance": "distance_um", "Connected": "connected", "IDpre": "trigger"}
    result = fit_pairs(
        table.loc[table["Synaptic_Type_PCIN"] == 2, list(names)].rename(columns=names)
    )
    assert (result["n_connected"], result["n_pairs"]) == (131, 794)
    assert result["length_constant_um"] == pytest.approx(85.1, abs=0.05)
    assert result["peak_probability"] == pytest.approx(0.383, abs=5e-4)
