"""Precision and recall of follower detection, from simulated TIFF files through the commands.

Run as `python -m benchmarks.follower_detection`. It takes several minutes.
"""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import olfdata as od
from olfdata.cli.main import main

SIMULATIONS, TRIGGERS = 20, 6
MATCH_UM = 4.0


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(out.getvalue()) from None


def count_matches(found, planted):
    """Pair found and planted followers one to one, within a soma's radius and the same plane."""
    near = cdist(found[["x_um", "y_um"]], planted[["x_um", "y_um"]]) <= MATCH_UM
    near &= cdist(found[["z_um"]], planted[["z_um"]]) <= 5
    near &= np.equal.outer(found["trigger"].to_numpy(str), planted["trigger"].to_numpy(str))
    return near[linear_sum_assignment(near, maximize=True)].sum()


def experiment(seed, folder):
    command(
        "simulate", "followers", "--raw", "--n-triggers", TRIGGERS, "--seed", seed, "--out", folder
    )
    command("followers", folder / "experiment.toml", "--seed", seed, "--out", folder / "out")
    truth, result = od.load(folder / "truth.nc"), od.load(folder / "out" / "result.nc")
    found = pd.read_csv(folder / "out" / "followers.csv")
    planted = pd.DataFrame({n: truth[f"follower_{n}"] for n in ("trigger", "x_um", "y_um", "z_um")})
    hits, (lower, upper) = count_matches(found, planted), result["length_constant_um_ci"].values
    ideal = od.followers.fit(planted, od.followers.regular_fields(TRIGGERS))
    return {
        "planted": len(planted),
        "precision": hits / len(found),
        "recall": hits / len(planted),
        "median_dff": found["dff"].median(),
        "length_constant_um": float(result["length_constant_um"]),
        "from_planted_um": float(ideal["length_constant_um"]),
        "covered": float(lower <= truth["length_constant_um"] <= upper),
    }


def run():
    rows = []
    for seed in range(1, SIMULATIONS + 1):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(experiment(seed, Path(folder)))
        print(seed, {name: round(float(value), 3) for name, value in rows[-1].items()}, flush=True)
    table = pd.DataFrame(rows)
    print(table.agg(["mean", "sem", "median", "min", "max"]).round(3).to_string())
    return int(table["precision"].mean() < 0.95 or table["recall"].mean() < 0.9)


if __name__ == "__main__":
    raise SystemExit(run())
