"""The commands for public data sets that no analysis's own tests run."""

import numpy as np
import pandas as pd
import pytest


def test_nothing_responds_at_made_up_onsets_in_real_noise(cli, shared):
    folder = shared("data/neuronsxnets_v1/suite2p")
    options = ["--rate-hz", 6, "--baseline", -2, 0, "--window", 0, 2, "--seed", 0]
    found = cli("check", folder, *options, "--json").json
    assert found["sham_fraction_responding_ci"][0] == 0
    assert found["sham_fraction_responding"] < 0.1


def test_two_laboratories_tables_are_matched_by_their_odours(cli, shared):
    receptors = shared("data/hallem2006_orn/Hallem_Carlson_2006_S1.csv")
    glomeruli = shared("data/badel2016_pn_morph/Badel_et_al_2016_raw.xls")
    run = cli("decorrelation", receptors, glomeruli, "--column", "stimulus=column_1", "--json")
    tables = (
        pd.read_csv(receptors, index_col=0),
        pd.read_excel(glomeruli, 0, index_col=0, engine="calamine"),
    )
    tables = [table.rename(index=str.lower) for table in tables]
    common = tables[0].index.intersection(tables[1].index)
    before, after = (np.corrcoef(t.loc[common])[np.triu_indices(25, 1)].mean() for t in tables)
    assert run.json["decorrelation"] == pytest.approx(before - after)
