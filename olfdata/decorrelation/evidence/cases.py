"""Recovery studies of measured decorrelation, the network fit and the dip in potentials."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.seeds import spawn_seeds
from olfdata.core.topic.evidence import (
    Case,
    Outcomes,
    Recovery,
    at_least,
    at_most,
    covers,
    holds,
    unbiased,
)
from olfdata.decorrelation.estimators.comparison import Comparison, most_similar
from olfdata.decorrelation.estimators.decoding import decode
from olfdata.decorrelation.estimators.fitting import fit
from olfdata.decorrelation.estimators.layers import OneAnimal
from olfdata.decorrelation.estimators.measurement import measure
from olfdata.decorrelation.estimators.potentials import density_ratio
from olfdata.decorrelation.estimators.recordings import Animal, Recording
from olfdata.decorrelation.evidence.realistic_cases import REALISTIC_CASES
from olfdata.decorrelation.simulators.dynamics import steady_state
from olfdata.decorrelation.simulators.recording import record, stimulus_names
from olfdata.decorrelation.simulators.stimuli import equal_correlations, normal_stimuli
from olfdata.decorrelation.simulators.wiring import draw_wiring

_STIMULI = 8
_SIMILAR = 5
_PAIRS = np.triu_indices(_STIMULI, 1)


@dataclass(frozen=True)
class Circuit:
    """A large population from which every experiment records a few cells."""

    threshold: float
    total_weight: float = 0.0
    fan_in: int = 20
    wiring: str = "random"
    tied: bool = False  # whether all pairs of stimuli are equally alike
    sparse: bool = False  # whether the inputs are thresholded too
    size: int = 30_000


def _settled(circuit: Circuit, seed: int) -> tuple[Floats, Floats]:
    """Return a network's inputs and potentials (stimulus, cell)."""
    chain = np.abs(np.subtract.outer(np.arange(_STIMULI), np.arange(_STIMULI)))
    matrix = equal_correlations(_STIMULI, 0.7) if circuit.tied else 0.85**chain
    seeds, size = spawn_seeds(seed, 2), -circuit.total_weight / circuit.fan_in
    inputs = normal_stimuli(matrix, n_cells=circuit.size, mean=-circuit.threshold, seed=seeds[0])
    if not size:
        return np.maximum(inputs, 0) if circuit.sparse else inputs, inputs
    weights = draw_wiring(
        circuit.size, fan_in=circuit.fan_in, weight=size, wiring=circuit.wiring, seed=seeds[1]
    )
    return inputs, steady_state(inputs, weights, tolerance=3e-3)


@cache
def _population(circuit: Circuit) -> tuple[Floats, Floats, Floats]:
    """Return one network's inputs and potentials, and their true correlations (side, pair)."""
    inputs, potentials = _settled(circuit, 0)
    truth = [np.asarray(np.corrcoef(side))[_PAIRS] for side in (inputs, np.maximum(potentials, 0))]
    return inputs, potentials, np.array(truth)


@dataclass(frozen=True)
class Session:
    """How a circuit is recorded. `noise` is the SD in inputs and in outputs."""

    cells: int = 150
    repeats: int = 4
    noise: tuple[float, float] = (0.3, 0.3)
    paired: bool = False
    shared_noise: float = 0.0
    missing: float = 0.0
    animals: int = 1


def _recorded(
    patterns: Floats, noise: float, session: Session, rng: np.random.Generator
) -> xr.Dataset:
    cells, animals = session.cells, session.animals
    names = stimulus_names(_STIMULI) * animals
    responses = record(np.tile(patterns, (animals, 1)), names, session.repeats, noise, rng)
    values = responses["response"].values
    values += session.shared_noise * np.outer(rng.normal(size=len(values)), rng.normal(1, 1, cells))
    values[rng.random(values.shape) < session.missing] = np.nan
    values[rng.random(len(values)) < session.missing] = np.nan
    if animals == 1:
        return responses
    owner = np.arange(len(values)) * animals // len(values)
    values[owner[:, np.newaxis] != np.arange(cells) % animals] = np.nan
    return responses.assign_coords(animal=("trial", owner))


def _experiment(circuit: Circuit, session: Session, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    rng = np.random.default_rng(seed)
    inputs, potentials, _ = _population(circuit)
    first, second = rng.integers(circuit.size, size=(2, session.cells))
    rates = np.maximum(potentials[:, first if session.paired else second], 0)
    return (
        _recorded(inputs[:, first], session.noise[0], session, rng),
        _recorded(rates, session.noise[1], session, rng),
    )


def _excludes_zero(result: xr.Dataset, name: str) -> float:
    lower, upper = result[f"{name}_ci"].values
    return float(lower > 0 or upper < 0)


def _measured(circuit: Circuit, session: Session, seed: int) -> Outcomes:
    sides, paired = _experiment(circuit, session, seed), session.paired
    result = measure(*sides, paired=paired, similar_pairs=_SIMILAR, decoding=False, seed=seed)
    _, potentials, (before, after) = _population(circuit)
    measured = result["correlation"].values[:, *_PAIRS]
    usable, similar = np.isfinite(measured[0]), result["is_similar"].values[_PAIRS]
    truth, truth_similar = (before - after)[usable].mean(), (before - after)[similar].mean()
    return {
        "decorrelation": Recovery.of(result, "decorrelation", truth),
        "uncorrected": Recovery(float(result["decorrelation_uncorrected"]), truth),
        "most similar": Recovery.of(result, "decorrelation_similar", truth_similar),
        "most similar, as published": Recovery(
            float(result["decorrelation_similar_uncorrected"]), truth_similar
        ),
        "fraction active": Recovery.of(result, "fraction_active", float(np.mean(potentials > 0))),
        "finds decorrelation": _excludes_zero(result, "decorrelation"),
        "finds it among the most similar": _excludes_zero(result, "decorrelation_similar"),
        "finds more or less than thresholding": _excludes_zero(result, "excess_decorrelation"),
        "warns": float(bool(result.attrs["warnings"])),
        "warns of no repeats": float("no repeats" in result.attrs["warnings"]),
    }


def _chosen_among_many(seed: int) -> Outcomes:
    """Choose 10 of 300 pairs that are truly alike, in as few cells as a fly has receptors."""
    patterns = normal_stimuli(equal_correlations(25, 0.5), n_cells=24, seed=seed)
    layer = OneAnimal(patterns, np.arange(25), 25)
    comparison = Comparison(layer, layer, paired=False)
    found = comparison.mean(most_similar(layer, comparison.usable, 10, seed + 1), inputs=1)
    return {"input correlation": Recovery(found.value, 0.5, *found.interval(0.95))}


def _fitted(circuit: Circuit, inputs: Floats, potentials: Floats) -> Outcomes:
    result = fit(
        inputs,
        np.maximum(potentials, 0),
        paired=True,
        total_weight=circuit.total_weight,
        recorded_fraction=inputs.shape[1] / circuit.size,
    )
    variance = circuit.total_weight**2 / circuit.fan_in
    return {
        "P": Recovery.of(result, "coupling_variance", variance),
        "threshold": Recovery.of(result, "threshold", circuit.threshold),
    }


def _fitted_afresh(circuit: Circuit, seed: int) -> Outcomes:
    """Draw a new network each time, since one network's own P differs from the nominal one."""
    return _fitted(circuit, *_settled(circuit, seed))


def _fitted_to_sample(circuit: Circuit, seed: int) -> Outcomes:
    cells = np.random.default_rng(seed).integers(circuit.size, size=1000)
    inputs, potentials, _ = _population(circuit)
    return _fitted(circuit, inputs[:, cells], potentials[:, cells])


def _dip(circuit: Circuit, seed: int) -> Outcomes:
    cells = np.random.default_rng(seed).integers(circuit.size, size=1000)
    _, (lower, upper) = density_ratio(_population(circuit)[1][:, cells], 0.95)
    return {"finds a dip or a step": float(not lower <= 1 <= upper)}


def _decoded_noise(seed: int) -> Outcomes:
    noise = np.random.default_rng(seed).normal(size=(4 * _STIMULI, 50))
    recording = Recording([Animal(noise, np.arange(len(noise)) % _STIMULI)], _STIMULI)
    accuracy, bounds, _ = decode(recording, 0.95)
    return {"accuracy": Recovery(accuracy, 1 / _STIMULI, *bounds)}


_THRESHOLDED, _NETWORK = Circuit(0.5), Circuit(-3, -4, 16)
_RECIPROCAL = Circuit(-3, -4, 28, "reciprocal", size=4000)
_COVERED = (covers("decorrelation"), covers("most similar"))
_QUIET = at_most("warns", 0.1)
CASES = [
    Case(
        "network, the same 300 cells",
        partial(_measured, _NETWORK, Session(cells=300, paired=True)),
        (*_COVERED, unbiased("decorrelation"), unbiased("fraction active"), _QUIET),
        quick=20,
    ),
    Case(
        "thresholding alone, different cells",
        partial(_measured, _THRESHOLDED, Session(cells=300)),
        (
            *_COVERED,
            unbiased("decorrelation"),
            at_most("finds more or less than thresholding", 0.05),
            _QUIET,
        ),
        quick=20,
    ),
    Case(
        "no change, noisier outputs, equally similar pairs",
        partial(_measured, Circuit(-10, tied=True), Session(repeats=3, noise=(0.3, 1.0))),
        (
            *_COVERED,
            at_most("finds decorrelation", 0.05),
            at_most("finds it among the most similar", 0.05),
        ),
        quick=20,
    ),
    Case(
        "noise shared by cells, missing cells and trials",
        partial(_measured, _NETWORK, Session(repeats=5, shared_noise=0.3, missing=0.1)),
        (*_COVERED, unbiased("most similar"), covers("fraction active")),
        quick=20,
    ),
    Case(
        "four animals of 50 cells",
        partial(_measured, _NETWORK, Session(cells=200, animals=4)),
        _COVERED,
        quick=10,
    ),
    Case(
        "30 cells, no repeats",
        partial(_measured, _NETWORK, Session(cells=30, repeats=1, noise=(0, 0))),
        (*_COVERED, at_least("warns of no repeats", 1.0)),
        quick=20,
    ),
    Case(
        "no change, 8 of 100 cells active",
        partial(_measured, Circuit(1.4, sparse=True), Session(cells=100, repeats=1, noise=(0, 0))),
        _COVERED,
        quick=20,
    ),
    Case(
        "the most similar of 300 pairs, in 24 cells",
        _chosen_among_many,
        [holds("input correlation")],
    ),
    Case("decoding pure noise", _decoded_noise, (covers("accuracy", continuous=False),)),
    Case(
        "fit to 2,000 cells of a random network",
        partial(_fitted_afresh, Circuit(-3, -4, 20, size=2000)),
        (covers("P"), unbiased("P"), covers("threshold", continuous=False), unbiased("threshold")),
        quick=15,
    ),
    Case(
        "wrong model: fit to a reciprocal network", partial(_fitted_to_sample, _RECIPROCAL), quick=5
    ),
    Case(
        "potentials, random wiring",
        partial(_dip, _NETWORK),
        (at_most("finds a dip or a step", 0.05),),
    ),
    Case(
        "potentials, reciprocal wiring",
        partial(_dip, _RECIPROCAL),
        (at_least("finds a dip or a step", 0.9),),
    ),
    *REALISTIC_CASES,
]
