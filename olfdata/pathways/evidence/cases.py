"""Recovery studies of the projection, the search for partners and the capacity formulas."""

from functools import cache, partial
from typing import Any

import numpy as np

from olfdata.core.results import warnings_of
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
from olfdata.pathways.estimators.projection import overlap
from olfdata.pathways.estimators.verdicts import HEADLINE_EPSILON
from olfdata.pathways.evidence import recordings
from olfdata.pathways.models.packing import log_capacity
from olfdata.pathways.models.predict import compare_with_independence
from olfdata.pathways.models.theory import best_threshold, error_rates
from olfdata.pathways.simulators.cortex import simulate_cortex
from olfdata.pathways.simulators.ideal import simulate_firing, simulate_tissue

_KNOWN = ("thickness_um", "layer_um", "roi_yield")
_log_capacity = cache(log_capacity)


def _projection(
    seed: int, *, field_um: tuple[float, float] = (350, 350), jitter_um: float = 0, **cortex: Any
) -> Outcomes:
    data, truth = simulate_cortex(field_um=field_um, seed=seed, **cortex)
    rng, cells = np.random.default_rng([seed, 1]), data["cells"]
    for axis, side in zip(("x_um", "y_um"), field_um, strict=True) if jitter_um else ():
        cells[axis] = (cells[axis] + rng.normal(0, jitter_um, cells.sizes["row"])).clip(0, side)
    known = {name: cortex[name] for name in _KNOWN if name in cortex}
    result = overlap(cells, data["partners"], field_um=field_um, **known)
    level = result["epsilon"].values.tolist().index(HEADLINE_EPSILON)
    true_d, cutoff = truth["discriminant"].values, result["cutoff"].values[level]
    interferes, passed = (
        min(true_d[0, 1], true_d[1, 0]) <= cutoff,
        result["verdict"].values == "pass",
    )
    wrong = passed[level, 0, 1] == interferes
    return {
        **recordings.pair_recoveries(result, truth),
        "wrong settled verdict": wrong and result["settled"].values[level, 0, 1],
        "wrong verdict, published (one direction, no interval)": (
            (result["discriminant"].values[0, 1] > cutoff) == interferes
        ),
        "warns": bool(warnings_of(result)),
        "fits a decay": bool(np.isfinite(result["decay_um"])),
        "independence rejected": compare_with_independence(result).verdict == "inconsistent",
    }


def _firing(seed: int, *, n: int, m: int, p: float, p0: float) -> Outcomes:
    responses = simulate_firing(n=n, m=m, p=p, p0=p0, trials=300, seed=seed).data["responses"]
    own, other = responses["response"].values.sum(axis=1).reshape(2, -1)
    threshold = best_threshold(n, m, p, p0)
    miss, interference = np.mean(own <= threshold), np.mean(other > threshold)
    exact, normal = (error_rates(n, m, p, p0, method=method) for method in ("exact", "normal"))
    return {
        "miss rate": Recovery(miss, exact.miss),
        "interference rate": Recovery(interference, exact.interference),
        "miss rate, published (normal)": Recovery(miss, normal.miss),
    }


def _packing(seed: int, *, model: str, m0: int, **tissue: Any) -> Outcomes:
    """Count the interfering pairs per pathway, which at capacity is the tolerance."""
    pathways, tolerance = 40, 0.5
    shared = simulate_tissue(model=model, pathways=pathways, seed=seed, **tissue).truth["overlap"]
    interfering = np.triu(shared.values >= m0, 1).sum() / pathways
    capacity = 10 ** _log_capacity(model, m0=m0, epsilon=tolerance, **tissue)
    expected = tolerance * (pathways - 1) / (capacity - 1)
    return {"interfering pairs per pathway": Recovery(interfering, expected)}


_NAMES = ("D", "overlap", "size", "N_n", "mean D")
_HONEST = [*map(covers, _NAMES), at_most("wrong settled verdict", 0.05)]
_SOUND = [*_HONEST, *map(unbiased, _NAMES), at_most("fits a decay", 0.05)]
_TISSUES: dict[str, dict[str, Any]] = {
    "a layer 250 µm thick": {"layer_um": (-125, 125)},
    "60% of cells have an ROI": {"roi_yield": 0.6},
    "partners thin out over 150 µm": {"falloff_um": 150},
    "three planes near a layer's border": {"planes_um": (0, 60, 120), "layer_um": (-40, 260)},
}
_PACKED = [unbiased("interfering pairs per pathway")]

CASES = [
    Case(
        "five interneurons, counts as in the paper",
        _projection,
        [*_SOUND, at_most("independence rejected", 0.05), at_most("warns", 0.1)],
    ),
    Case(
        "interneurons at the field's edge and corner",
        partial(_projection, positions_um=[(0, 0), (175, 0)]),
        _SOUND,
    ),
    Case(
        "an overlap of about ten cells",
        partial(_projection, positions_um=[(20, 100), (330, 250)]),
        _SOUND,
    ),
    Case(
        "close interneurons, D near the cut-off",
        partial(_projection, positions_um=[(160, 175), (190, 175)], sharing=0.35),
        [*_SOUND, at_least("independence rejected", 0.9)],
    ),
    Case(
        "small pathways in a narrow field",
        partial(_projection, field_um=(500, 100), interneurons=3, membership=0.25),
        _HONEST,
    ),
    Case(
        "three interneurons in a field of 250 µm",
        partial(_projection, field_um=(250, 250), interneurons=3),
        _SOUND,
    ),
    Case("a slab of 80 µm", partial(_projection, interneurons=2, thickness_um=80), _SOUND),
    Case("positions off by 10 µm", partial(_projection, interneurons=2, jitter_um=10)),
    *(
        Case(
            f"{name}, in {side} µm",
            partial(_projection, field_um=(side, side), **cortex),
            [*map(holds, ("D", "overlap", "size"))],
            quick=20,
        )
        for name, cortex in _TISSUES.items()
        for side in recordings.SIDES_UM
    ),
    *recordings.CASES,
    Case(
        "error rates of a pathway of 60 cells",
        partial(_firing, n=60, m=20, p=0.3, p0=0.05),
        [unbiased("miss rate"), unbiased("interference rate")],
    ),
    Case(
        "capacity of random pathways",
        partial(_packing, model="random", n=60, m0=8, cells=1000),
        _PACKED,
    ),
    Case(
        "capacity of local pathways",
        partial(_packing, model="local", n=20, m0=5, cells=1500, neighbourhood=90),
        _PACKED,
    ),
    Case(
        "capacity of graded pathways in a sheet",
        partial(_packing, model="graded", n=25, m0=5, cells=1500, neighbourhood=70, dimensions=2),
        _PACKED,
    ),
]
