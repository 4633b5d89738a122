"""What the bulb model predicts over many wirings, beside what was measured."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats
from olfdata.core.checks import check_count
from olfdata.core.errors import InputError
from olfdata.core.intervals import quantity
from olfdata.core.predictions import Prediction, prediction_table
from olfdata.core.progress import track
from olfdata.core.responses import ResponsesLike, as_responses
from olfdata.core.results import Simulation, recorded
from olfdata.core.seeds import spawn_seeds
from olfdata.decorrelation.bulb import length_constant, simulate_bulb
from olfdata.decorrelation.comparison import Estimate, Pairs
from olfdata.decorrelation.matching import Matched, match
from olfdata.decorrelation.measurement import method_of
from olfdata.decorrelation.recording import SIMILAR_PAIRS
from olfdata.patterns.similarity import pattern_correlations

LOW_BASELINE_HZ = 0.98
_READOUTS = {
    "output_correlation_similar": ("output correlation, most similar pairs", ""),
    "output_correlation": ("output correlation, all pairs", ""),
    "fraction_active": ("fraction of cells active", ""),
    "mean_rate_hz": ("mean rate", "Hz"),
    "rate_sd_hz": ("SD of rates over cells", "Hz"),
}


@recorded
def predict_bulb(
    glomeruli: "ResponsesLike | None" = None,
    outputs: "ResponsesLike | None" = None,
    follower_fit: xr.Dataset | None = None,
    *,
    n_cells: int = 240,
    fan_in: int = 12,
    total_weight: float = -4.5,
    baseline_hz: float = 8.8,
    input_sd_hz: float = 7.0,
    topographic: bool = True,
    length_constant_um: float | None = None,
    networks: int = 12,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Predict the mitral cells' steady state, and what it owes to wiring and baseline.

    Parameters
    ----------
    glomeruli, follower_fit, n_cells, fan_in, total_weight, baseline_hz, input_sd_hz
        As for `simulate_bulb`.
    topographic, length_constant_um, seed
        As for `simulate_bulb`.
    outputs
        Measured mitral responses (trial, cell) to the stimuli of `glomeruli`.
    networks
        How many wirings to draw of each variant.
    level
        The share of wirings that a predicted range should hold, and the confidence level.

    Returns
    -------
    xarray.Dataset
        `predicted`, `measured` and `verdict` (quantity); `input_correlation_similar`; and
        `variant_correlation` (variant, network), the output correlation of the ten most similar
        pairs as given, without topography, with all-to-all wiring and with a low baseline.
    """
    check_count("networks", networks, 2)
    if outputs is not None and glomeruli is None:
        raise InputError("Measured outputs need the maps that drove them. Give `glomeruli=`.")
    length_um = length_constant(follower_fit, length_constant_um, topographic)
    matched = None
    if glomeruli is not None and outputs is not None:
        matched = match(glomeruli, outputs)
        glomeruli = as_responses(glomeruli, stimuli=list(matched.stimuli))
    reference: dict[str, Any] = {
        "n_cells": n_cells,
        "fan_in": fan_in,
        "total_weight": total_weight,
        "baseline_hz": baseline_hz,
        "input_sd_hz": input_sd_hz,
        "topographic": topographic,
        "length_constant_um": length_um if topographic else None,
    }
    flat = {"topographic": False, "length_constant_um": None}
    variants: dict[str, dict[str, Any]] = {
        "as given": {},
        "not topographic": flat,
        "all to all": flat | {"fan_in": n_cells - 1},
        "low baseline": {"baseline_hz": LOW_BASELINE_HZ},
    }
    runs = [
        [
            _readouts(simulate_bulb(glomeruli, **reference | change, seed=each), matched)
            for change in variants.values()
        ]
        for each in track(spawn_seeds(seed, networks), "Simulating bulbs")
    ]
    found = {name: np.array([[one[name] for one in run] for run in runs]).T for name in runs[0][0]}
    rows = [
        Prediction(name, words, found[name][0].mean(), units, _range(found[name][0], level))
        for name, (words, units) in _READOUTS.items()
    ]
    method = f"predicted: Student's range for a further wiring, from {networks}"
    if matched is not None:
        rows[:2] = _compared(rows[:2], matched, level)
        method += f"; measured: {method_of(matched.comparison)}"
    return (
        prediction_table(rows, level=level, method=method)
        .assign(
            variant=list(variants),
            variant_correlation=quantity(
                found["output_correlation_similar"],
                _READOUTS["output_correlation_similar"][0],
                dims=("variant", "network"),
            ),
            input_correlation_similar=quantity(
                found["input_correlation_similar"].mean(), "input correlation, most similar pairs"
            ),
            length_constant_um=quantity(length_um, "length constant", "µm"),
        )
        .assign_attrs({} if matched is None else matched.attrs)
    )


def _most_similar(correlations: Floats, usable: Bools) -> Bools:
    ranks = np.argsort(np.argsort(-np.where(usable, correlations, -np.inf), kind="stable"))
    return np.asarray(usable & (ranks < SIMILAR_PAIRS))


def _readouts(simulation: Simulation, matched: Matched | None) -> dict[str, float]:
    """Read one bulb, over the same pairs of stimuli as the measurement if there is one."""
    inputs, outputs = (simulation.data[side]["response"].values for side in ("inputs", "outputs"))
    pairs = np.triu_indices(len(inputs), 1)
    before, after = pattern_correlations(inputs)[pairs], pattern_correlations(outputs)[pairs]
    usable, ranked = np.isfinite(before + after), before
    if matched is not None:
        usable, ranked = matched.comparison.usable, matched.comparison.inputs.correlation
    similar = _most_similar(ranked, usable)
    return {name: float(simulation.truth[name]) for name in _READOUTS} | {
        "output_correlation": float(np.nanmean(after[usable])),
        "output_correlation_similar": float(np.nanmean(after[similar])),
        "input_correlation_similar": float(np.nanmean(before[similar])),
    }


def _range(values: Floats, level: float) -> tuple[float, float]:
    spread = float(values.std(ddof=1) * np.sqrt(1 + 1 / len(values)))
    return Estimate(float(values.mean()), spread, len(values) - 1).interval(level)


def _compared(rows: list[Prediction], matched: Matched, level: float) -> list[Prediction]:
    comparison, usable = matched.comparison, matched.comparison.usable
    sets = _most_similar(comparison.inputs.correlation, usable), usable
    estimates = [comparison.mean(Pairs(chosen), outputs=1) for chosen in sets]
    return [
        replace(row, measured=estimate.value, measured_ci=estimate.interval(level))
        for row, estimate in zip(rows, estimates, strict=True)
    ]
