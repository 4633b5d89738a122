"""Optical stimulation of ensembles in an imaged plane, with excitation near and suppression far."""

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.intervals import quantity
from olfdata.core.kernels import kernel
from olfdata.core.kinds import make, time_axis
from olfdata.core.results import Simulation, recorded
from olfdata.tables.schemas import make_table

_RATE_HZ, _INTERVAL_S, _LIGHT_S, _FIRST_ONSET_S = 5.0, 4.0, 0.2, 2.0
# All of ΔF/F: a driven target's response, a follower's, and what any trial adds to every cell.
_TARGET_DFF, _FOLLOWER_DFF, _CUE_DFF = 1.0, 0.3, 0.02
_DECAY_S, _TRIAL_CV, _SHARED_NOISE, _ARTEFACT_DFF = 0.6, 0.3, 0.2, 0.5
_TRUTH_ENSEMBLES, _TRUTH_BIN_UM = 3000, 2.0


@recorded
def simulate_mapping(
    *,
    n_cells: int = 600,
    field_um: float = 400.0,
    n_ensembles: int = 40,
    n_targets: int = 1,
    repetitions: int = 15,
    sham_share: float = 0.2,
    driven_share: float = 0.85,
    peak_probability: float = 0.6,
    length_constant_um: float = 25.0,
    suppression_dff: float = 0.05,
    suppression_um: float = 150.0,
    off_target_um: float = 6.0,
    noise: float = 0.08,
    seed: int | None = None,
) -> Simulation:
    """Light ensembles of cells in random order, and image all cells of the plane.

    Each driven target excites its followers by a ΔF/F of 0.3, and suppresses every cell a little.
    Influences add. The light also excites cells near its focus, and adds an artefact while it is
    on. Every trial, shams too, gives all cells a small response, and cells share some noise.

    Parameters
    ----------
    n_cells, field_um
        The cells, which lie at random in a square with this side.
    n_ensembles, n_targets, repetitions
        The number of ensembles, of targets in each, and of trials with each.
    sham_share
        The share of all trials that are shams.
    driven_share
        The share of cells that light can drive.
    peak_probability, length_constant_um
        A cell follows a target with the probability p₀·exp(−d/ℓ).
    suppression_dff, suppression_um
        Each target lowers ΔF/F by this much at no distance, and by e times less at that one.
    off_target_um
        The SD of the Gaussian spot of light.
    noise
        The SD of each frame's ΔF/F.
    seed
        Drawn and recorded if not given.

    Returns
    -------
    Simulation
        `traces` and `stimulations`, for `map_influence`. The truth holds `zero_crossing_um`, by
        the distance to the nearest driven target; `length_constant_um` of single connections; and
        `target_driven` (target), ensemble by ensemble.
    """
    for name, count in {"n_ensembles": n_ensembles, "repetitions": repetitions}.items():
        check_count(name, count)
    check_count("n_targets", n_targets)
    check_count("n_cells", n_cells, n_targets + 1)
    check_positive(
        field_um=field_um, length_constant_um=length_constant_um, suppression_um=suppression_um
    )
    check_range("sham_share", sham_share, 0, 0.9)
    for name, share in {"driven_share": driven_share, "peak_probability": peak_probability}.items():
        check_range(name, share, 0, 1)
    sizes = {"suppression_dff": suppression_dff, "off_target_um": off_target_um, "noise": noise}
    for name, size in sizes.items():
        check_range(name, size, 0)
    rng = np.random.default_rng(seed)
    cells, drivable = rng.uniform(0, field_um, (n_cells, 2)), rng.random(n_cells) < driven_share
    # Cells are dealt to the ensembles, so that none is a target twice before all have been once.
    targets = np.resize(rng.permutation(n_cells), (n_ensembles, n_targets))
    law = np.array([peak_probability, length_constant_um, suppression_dff, suppression_um])
    evoked = _evoke(rng, cells, targets, drivable, law, off_target_um)
    n_shams = round(n_ensembles * repetitions * sham_share / (1 - sham_share))
    order = rng.permutation(np.r_[np.repeat(np.arange(n_ensembles), repetitions), [-1] * n_shams])
    order = order.astype(np.int64)
    onsets = _FIRST_ONSET_S + _INTERVAL_S * np.arange(len(order))
    values = _film(rng, evoked, order, noise)
    coords: dict[str, object] = {"time": time_axis(values.shape[1], _RATE_HZ)}
    coords |= {f"{axis}_um": ("cell", cells[:, index]) for index, axis in enumerate("xy")}
    variables = {"trace": (("cell", "time"), values, {"signal": "dff"})}
    traces = make("traces", variables, coords, rate_hz=_RATE_HZ)
    rows = np.repeat(np.arange(len(order)), np.where(order < 0, 1, n_targets))
    aimed = np.full((len(rows), 2), np.nan)
    aimed[order[rows] >= 0] = cells[targets[order[order >= 0]].ravel()]
    log = {
        "onset_s": onsets[rows],
        "duration_s": np.full(len(rows), _LIGHT_S),
        "trigger": np.where(order[rows] < 0, "", np.char.add("e", (order[rows] + 1).astype(str))),
        "x_um": aimed[:, 0],
        "y_um": aimed[:, 1],
    }
    crossing = _true_crossing(rng, cells, drivable, n_targets, law)
    truth = {
        "zero_crossing_um": quantity(crossing, "distance of the change of sign", "µm"),
        "length_constant_um": quantity(length_constant_um, "length constant", "µm"),
        "target_driven": quantity(drivable[targets].ravel(), "target is driven", dims="target"),
    }
    return Simulation({"traces": traces, "stimulations": make_table(log)}, xr.Dataset(truth))


def _true_crossing(
    rng: np.random.Generator, cells: Floats, drivable: Bools, n_targets: int, law: Floats
) -> float:
    """Return where the mean influence turns negative: in closed form, or over many ensembles."""
    peak, length, suppression, reach = law
    if not 0 < suppression < peak * _FOLLOWER_DFF or length >= reach:
        return np.nan
    if n_targets == 1:
        return float(np.log(peak * _FOLLOWER_DFF / suppression) / (1 / length - 1 / reach))
    sums, counts = _mean_by_nearest(rng, cells, drivable, n_targets, law)
    means, middles = sums / np.maximum(counts, 1), (np.arange(len(sums)) + 0.5) * _TRUTH_BIN_UM
    first = int(np.argmax(means < 0))
    if not first:
        return np.nan
    return float(np.interp(0, means[[first, first - 1]], middles[[first, first - 1]]))


@kernel
def _mean_by_nearest(
    rng: np.random.Generator, cells: Floats, drivable: Bools, n_targets: int, law: Floats
) -> tuple[Floats, Floats]:
    sums, counts = np.zeros(200), np.zeros(200)
    for _ in range(_TRUTH_ENSEMBLES):
        targets = rng.integers(0, len(cells), n_targets)
        for cell in rng.integers(0, len(cells), 100):
            nearest, total = np.inf, 0.0
            for target in targets:
                if drivable[target]:
                    gap = np.sqrt(
                        (cells[cell, 0] - cells[target, 0]) ** 2
                        + (cells[cell, 1] - cells[target, 1]) ** 2
                    )
                    nearest = min(nearest, gap)
                    total += _FOLLOWER_DFF * law[0] * np.exp(-gap / law[1])
                    total -= law[2] * np.exp(-gap / law[3])
            if 0 < nearest < len(sums) * _TRUTH_BIN_UM:
                sums[int(nearest / _TRUTH_BIN_UM)] += total
                counts[int(nearest / _TRUTH_BIN_UM)] += 1
    return sums, counts


@kernel
def _evoke(
    rng: np.random.Generator,
    cells: Floats,
    targets: Ints,
    drivable: Bools,
    law: Floats,
    spot: float,
) -> Floats:
    """Return each cell's mean response (ensemble, cell)."""
    evoked = np.zeros((len(targets), len(cells)))
    for ensemble in range(len(targets)):
        for target in targets[ensemble]:
            for cell in range(len(cells)):
                gap = np.hypot(cells[cell, 0] - cells[target, 0], cells[cell, 1] - cells[target, 1])
                if drivable[cell]:
                    evoked[ensemble, cell] += _TARGET_DFF * np.exp(
                        -((gap / (spot + 1e-9)) ** 2) / 2
                    )
                if drivable[target] and cell != target:
                    follows = rng.random() < law[0] * np.exp(-gap / law[1])
                    evoked[ensemble, cell] += _FOLLOWER_DFF * follows - law[2] * np.exp(
                        -gap / law[3]
                    )
    return evoked


@kernel
def _film(rng: np.random.Generator, evoked: Floats, order: Ints, noise: float) -> Floats:
    """Return ΔF/F (cell, frame). A response is the mean over the second after the light."""
    period, first = round(_INTERVAL_S * _RATE_HZ), round(_FIRST_ONSET_S * _RATE_HZ)
    lit, kept = round(_LIGHT_S * _RATE_HZ), np.exp(-1 / (_RATE_HZ * _DECAY_S))
    peak = _RATE_HZ * (1 - kept) / (1 - kept**_RATE_HZ)
    values = np.empty((evoked.shape[1], first + period * len(order)))
    shared = _SHARED_NOISE * noise * rng.standard_normal(values.shape[1])
    for cell in range(len(values)):
        calcium = 0.0
        for frame in range(values.shape[1]):
            trial, phase = divmod(frame - first, period)
            ensemble = order[trial] if trial >= 0 else -1
            calcium *= kept
            if trial >= 0 and phase == lit:
                mean = _CUE_DFF + (evoked[ensemble, cell] if ensemble >= 0 else 0.0)
                calcium += peak * mean * (1 + _TRIAL_CV * rng.standard_normal())
            artefact = _ARTEFACT_DFF if ensemble >= 0 and phase < lit else 0.0
            values[cell, frame] = calcium + artefact + shared[frame] + noise * rng.standard_normal()
    return values
