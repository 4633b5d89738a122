import numpy as np
import pandas as pd
import pytest

import olfdata as od
from olfdata.followers import fit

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
    assert result["length_constant_um_ci"][0] < 103.3 < result["length_constant_um_ci"][1]
    assert result["length_constant_even_um"] == pytest.approx(89, abs=1)
    assert result["length_constant_uncorrected_um"] == pytest.approx(30.3, abs=0.05)
    np.testing.assert_allclose(result["length_constant_even_um_ci"], [78, 104], atol=2)


def analysed(cli, path, flags):
    run = cli("followers", "--pairs", path, *flags.split(), "--json")
    assert run.status == 0, run.err
    return run.json


def test_microns_synapses_and_somata(cli, shared):
    folder = shared("data/microns_l23_pyc")
    flags = "--column cell=segment_id --column position_nm=loc --triggers axon_len>=100"
    result = analysed(cli, folder / "synapses.csv", f"--cells {folder / 'soma.csv'} {flags}")
    assert (result["n_connected"], result["n_pairs"]) == (1697, 40182)
    assert result["length_constant_um"] == pytest.approx(103.3, abs=0.05)
    assert result["peak_probability"] == pytest.approx(0.1144, abs=5e-5)
    np.testing.assert_allclose(result["length_constant_um_ci"], [89, 123], atol=1)
    files = ("--pairs", folder / "synapses.csv", "--cells", folder / "soma.csv")
    with_cut_axons = cli("followers", *files, *flags.split()[:4])
    assert "of 363 cells make no connection" in with_cut_axons.err


def test_multipatch_in_presubiculum_by_type_and_slice(shared):
    path = shared("data/peng2021_multipatch/tconnection.xlsx")
    options = {
        "columns": {"distance_um": "Distance"},
        "by": "Synaptic_Type_PCIN",
        "unit": "Idslice",
    }
    result = od.analyse("followers", path, pairs=True, **options).sel(type="2")
    assert (result["type_n_connected"], result["type_n_pairs"]) == (131, 794)
    assert result["type_length_constant_um"] == pytest.approx(85.1, abs=0.05)
    assert result["type_peak_probability"] == pytest.approx(0.383, abs=5e-4)


def test_multipatch_in_visual_cortex_in_metres(shared):
    path, columns = (
        shared("data/hage2022_multipatch/MP.npz"),
        {"distance_m": "*_d", "connected": "*_syn"},
    )
    result = od.analyse("followers", path, pairs=True, columns=columns).sel(type="l23pv_l23pyr")
    assert (result["type_n_connected"], result["type_n_pairs"]) == (26, 65)
    assert result["type_length_constant_um"] == pytest.approx(144, abs=0.5)


def test_holographic_ensembles_activate_near_cells_and_suppress_far_ones(cli, shared):
    path = shared("data/oldenburg2024_holography/cellTable250622.mat")
    flags = "--column distance_um=cellDist --column response=dff --where offTarget=0"
    bins = " ".join(f"--bins-um {edge}" for edge in (15, 30, 50, 150))
    result = analysed(cli, path, f"{flags} --column trigger=ensNum {bins}")
    assert result["n_responses"] == 105_261
    np.testing.assert_allclose(result["influence"][::2], [0.0440, -0.0134], atol=5e-5)
    assert 22 < result["zero_crossing_um_ci"][0] < 30 < result["zero_crossing_um_ci"][1] < 38
    responders = analysed(cli, path, f"{flags} --column control=ctlResp_noStim --unit expNum")
    assert responders["length_constant_um"] == pytest.approx(8.9, abs=0.05)
    assert responders["floor_probability"] == pytest.approx(0.029, abs=5e-4)
