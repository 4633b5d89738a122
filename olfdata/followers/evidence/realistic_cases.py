"""Validation cases in which tissue, light and detection break the simple model's assumptions."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from olfdata.core.intervals import bounds_of
from olfdata.core.results import warnings_of
from olfdata.core.seeds import spawn_seeds
from olfdata.core.topic.evidence import Case, Outcomes, Recovery, Target, at_least, at_most, holds
from olfdata.followers.estimators.fitting import fit
from olfdata.followers.estimators.imaging.detection import detect, detected_tables
from olfdata.followers.estimators.optical.mapping import map_influence
from olfdata.followers.layout import POSITION
from olfdata.followers.simulators.bulb import N_TARGETS, Bulb
from olfdata.followers.simulators.connections import regular_fields, simulate_followers
from olfdata.followers.simulators.filming import film_fields
from olfdata.followers.simulators.holography import simulate_mapping
from olfdata.followers.simulators.plane import N_FOLLOWERS, RADIUS_UM, CrowdedPlane

_LENGTH, _TOTAL, _EVEN = "length constant", "followers per trigger", "length constant (even tissue)"
_NAMES = {
    _LENGTH: ("length_constant_um", "length_constant_um"),
    _TOTAL: ("followers_per_trigger", "followers_per_trigger"),
    _EVEN: ("length_constant_even_um", "length_constant_um"),
}
_WARNED = "any warning"
_REACH, _MOVED, _CROSSING = "warns of the reach in depth", "warns of movement", "change of sign"
_PEAK, _LOWER_LIMIT = "peak probability", "warns of missed followers"
_AROUND, _BELOW = regular_fields(), regular_fields(planes_um=(0, 20, 40, 60, 80))
_FILMED = regular_fields(20, planes_um=(20,))


def _says(result: xr.Dataset, words: str) -> float:
    return float(any(words in message for message in warnings_of(result)))


def _recovered(result: xr.Dataset, truth: xr.Dataset) -> dict[str, Recovery | float]:
    return {
        words: Recovery.of(result, name, float(truth[true]))
        for words, (name, true) in _NAMES.items()
    }


def _in_bulb(seed: int, bulb: Bulb, fields: xr.Dataset, listed: bool, **options: Any) -> Outcomes:
    data, truth = bulb.simulate(fields, seed)
    if listed:
        options |= {"cells": data["cells"], "n_targets": N_TARGETS}
    result = fit(data["followers"], data["fields"], seed=seed, **options)
    return {**_recovered(result, truth), _REACH: _says(result, "shorter in depth")}


def _aimed(seed: int) -> Outcomes:
    """Image a small field around each follower that a survey found, and declare only those."""
    data, truth = simulate_followers(regular_fields(16), seed=seed)
    found = data["followers"]
    x, y, z = (found[axis].values for axis in POSITION)
    extent = {"x_min_um": x - 25, "x_max_um": x + 25, "y_min_um": y - 25, "y_max_um": y + 25}
    columns = {"trigger": found["trigger"].values, "z_um": z, **extent}
    fields = regular_fields(len(x), planes_um=[0]).assign(
        {n: ("row", v) for n, v in columns.items()}
    )
    return {_LENGTH: _recovered(fit(found, fields, seed=seed), truth)[_LENGTH]}


def _in_plane(seed: int, plane: CrowdedPlane) -> Outcomes:
    movie, traces, planted = plane.simulate(seed)
    outcomes: dict[str, float] = {}
    for where, recording in {"in movies": movie, "on ROIs": traces}.items():
        result = detect([recording])
        found = np.column_stack([result["follower_x_um"], result["follower_y_um"]])
        hits = np.linalg.norm(found[:, np.newaxis] - planted, axis=2) < RADIUS_UM
        outcomes |= {
            f"false discoveries {where}": np.sum(~hits.any(axis=1)) / max(len(found), 1),
            f"recall {where}": np.sum(hits.any(axis=0)) / N_FOLLOWERS,
            f"{_MOVED} {where}": _says(result, "tissue moves"),
            f"{_WARNED} {where}": _says(result, ""),
        }
    return outcomes


def _from_movies(seed: int) -> Outcomes:
    planted = simulate_followers(_FILMED, followers_per_trigger=100, seed=seed)
    filming = {"interval_s": 5, "rate_hz": 1, "pixel_size_um": 2.5, "response_dff": 0.2}
    movies = film_fields(planted, seed=spawn_seeds(seed, 1)[0], **filming)  # type: ignore[arg-type]
    tables = detected_tables(detect(list(movies)))
    return _recovered(fit(tables["followers"], tables["fields"], seed=seed), planted.truth)


def _optical(seed: int, **model: Any) -> Outcomes:
    data, truth = simulate_mapping(n_cells=300, field_um=250, repetitions=6, seed=seed, **model)
    result = map_influence(data["traces"], data["stimulations"], seed=seed)
    driven, states = truth["target_driven"].values, result["target_state"].values
    # The result lists ensembles as they first came, and so only the numbers are compared.
    return {
        _CROSSING: Recovery.of(result, "zero_crossing_um", float(truth["zero_crossing_um"])),
        "targets driven": Recovery(float(np.mean(states == "driven")), float(driven.mean())),
        _WARNED: _says(result, ""),
    }


def _few_repeats(seed: int, noise: float) -> Outcomes:
    model: dict[str, Any] = {"n_cells": 120, "field_um": 200, "length_constant_um": 50}
    model |= {"n_ensembles": 12, "repetitions": 4}
    data, _ = simulate_mapping(peak_probability=0.6, noise=noise, seed=seed, **model)
    result = map_influence(data["traces"], data["stimulations"], seed=seed)
    bounds = bounds_of(result, "peak_probability")
    peak = Recovery(float(result.get("peak_probability", np.nan)), 0.6, *bounds)
    return {_PEAK: peak, _LOWER_LIMIT: _says(result, "lower limits")}


def _bulb_case(
    name: str,
    bulb: Bulb,
    targets: list[Target],
    *,
    fields: xr.Dataset = _AROUND,
    listed: bool = False,
    **options: Any,
) -> Case:
    experiment = functools.partial(_in_bulb, bulb=bulb, fields=fields, listed=listed, **options)
    return Case(name, experiment, targets, quick=8)


def _plane_case(name: str, plane: CrowdedPlane, targets: list[Target]) -> Case:
    return Case(f"60 somata: {name}", functools.partial(_in_plane, plane=plane), targets, quick=8)


def _everywhere(make: Any, outcome: str, rate: float) -> list[Target]:
    return [make(f"{outcome} {where}", rate) for where in ("in movies", "on ROIs")]


_BOTH = [holds(_LENGTH), holds(_TOTAL)]
_CLEAN = [*_everywhere(at_most, "false discoveries", 0.05), *_everywhere(at_least, "recall", 0.9)]
_DIM = Bulb(dimming_um=100)

REALISTIC = [
    _bulb_case("single cells in even tissue", Bulb(), [*_BOTH, at_most(_REACH, 0.1)]),
    _bulb_case("the outer 70 µm at 15% of the density", Bulb(outer_density=0.15), _BOTH),
    _bulb_case("the outer 70 µm at 50% of the density", Bulb(outer_density=0.5), _BOTH),
    _bulb_case(
        "the outer 70 µm at 15%, cells listed", Bulb(outer_density=0.15), _BOTH, listed=True
    ),
    _bulb_case("visibility falls by e over 100 µm of depth", _DIM, _BOTH, fields=_BELOW),
    _bulb_case("visibility falls, cells listed", _DIM, _BOTH, fields=_BELOW, listed=True),
    _bulb_case("10% false followers, floor fitted", Bulb(false_share=0.1), _BOTH, floor="fit"),
    _bulb_case("25% false followers, floor fitted", Bulb(false_share=0.25), _BOTH, floor="fit"),
    _bulb_case(
        "light drives near cells, 50 µm left out", Bulb(stray_light=True), _BOTH, exclude_um=50
    ),
    _bulb_case("reach halved in depth", Bulb(reach_in_depth=0.5), [at_least(_REACH, 0.9)]),
    Case("wrong design: fields aimed at followers seen beforehand", _aimed, quick=4),
    _plane_case(
        "no fault",
        CrowdedPlane(),
        [*_CLEAN, *_everywhere(at_most, _MOVED, 0.1), *_everywhere(at_most, _WARNED, 0.1)],
    ),
    _plane_case(
        "stimulation light adds 30% of the background", CrowdedPlane(stray_light=0.3), _CLEAN
    ),
    _plane_case(
        "the tissue moves 0.5 µm in depth",
        CrowdedPlane(shift_um=0.5),
        _everywhere(at_least, _MOVED, 0.9),
    ),
    _plane_case(
        "four varicosities of the trigger",
        CrowdedPlane(varicosities=4),
        [at_most("false discoveries in movies", 0.1), at_least("recall in movies", 0.9)],
    ),
    Case("from movies of 20 triggers to the length constant", _from_movies, [holds(_LENGTH)], 2),
    Case(
        "optical mapping, one target at a time",
        _optical,
        [holds(_CROSSING), at_most(_WARNED, 0.1)],
        quick=5,
    ),
    Case(
        "optical mapping, five targets at a time",
        functools.partial(_optical, n_targets=5, n_ensembles=20, suppression_dff=0.02),
        [holds(_CROSSING)],
        quick=5,
    ),
    Case(
        "optical mapping, four repeats, with most followers too weak to pass",
        functools.partial(_few_repeats, noise=0.16),
        [holds(_PEAK), at_least(_LOWER_LIMIT, 0.9)],
        quick=5,
    ),
]
