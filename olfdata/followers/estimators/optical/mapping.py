"""From traces and a log of optical stimulation to driven targets, followers and influence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from olfdata import signals
from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.checks import check_choice, check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import quantity
from olfdata.core.kinds import as_kind, source_of
from olfdata.core.labels import as_labels
from olfdata.core.results import recorded
from olfdata.followers.estimators.floor import FLOORS
from olfdata.followers.estimators.imaging.confounds import median_of_cells, trial_moments
from olfdata.followers.estimators.optical.calls import (
    LEAST_TRIALS,
    allow_for_misses,
    compare_responses,
)
from olfdata.followers.estimators.optical.signed import Shams, influence_of
from olfdata.followers.estimators.pairs import fit_pairs
from olfdata.followers.estimators.sample import MIN_FOLLOWERS
from olfdata.followers.layout import POSITION
from olfdata.followers.stimulations import SHAM, Stimulations, cell_positions, read_stimulations
from olfdata.signals.traces.duplicates import repeated_cells
from olfdata.signals.trials.trial_tests import adjust_fdr
from olfdata.signals.windows import as_window
from olfdata.tables.schemas import TableLike, make_table

# A focus of light is about this many times longer in depth than it is wide.
AXIAL_STRETCH = 3.0
DRIVEN_FDR = 0.05
_TARGET_RADIUS_UM, _SPAN_S = 10.0, 1.0
_TARGET_COLUMNS = ("trigger", *POSITION, "cell", "response", "q_value", "state")
_PAIR_COLUMNS = ("trigger", "cell", "distance_um", "n_targets")

Span = tuple[float, float]


@recorded
def map_influence(
    traces: xr.Dataset,
    stimulations: TableLike,
    *,
    baseline_s: Span | None = None,
    window_s: Span | None = None,
    planes_um: Sequence[float] | None = None,
    exclude_um: float = 20.0,
    fdr: float = 0.01,
    floor: str = "auto",
    bins_um: Sequence[float] | None = None,
    level: float = 0.95,
    seed: int | None = None,
) -> xr.Dataset:
    """Find which targets were driven, which cells followed, and the influence against distance.

    Parameters
    ----------
    traces
        One field of view (cell, time), with the cells' positions.
    stimulations
        One row for each target of each trial: `onset_s` or `onset_frame`, and the target's `x_um`,
        `y_um` and `z_um` (or `x_px` and `y_px`, or its `cell`). Rows with one onset are lit
        together. A row without a target, with `sham` set or with no power is a sham trial.
        Optionally `duration_s` of the light, and `trigger` to name the ensemble.
    baseline_s, window_s
        The spans, in seconds from onset, that are compared. By default the second before the
        light and the second after it has gone off, or less where trials follow closely.
    planes_um
        The depth of each imaged plane, for traces that do not give `z_um`.
    exclude_um
        The light may have hit cells that lie this near a target in x and y, and within three
        times that in depth. They are left out.
    fdr
        The false discovery rate of followers, over all pairs.
    floor
        As for `fit_pairs`.
    bins_um, level
        As for `influence`. The ensembles are the units of the intervals.
    seed
        Seeds the goodness-of-fit test of the followers' profile.

    Returns
    -------
    xarray.Dataset
        What `influence` gives, and with five followers or more what `fit_pairs` gives. For each
        target, `target_state` ("driven", "not driven" or "not imaged") and `target_response`. For
        each pair of ensemble and cell, `pair_distance_um`, `pair_response` and `pair_connected`.
    """
    check_choice("floor", floor, FLOORS)
    check_range("exclude_um", exclude_um, 0)
    check_range("fdr", fdr, 0, 1, closed=False)
    traces = as_kind(traces, "traces")
    positions = cell_positions(traces, None if planes_um is None else np.asarray(planes_um, float))
    log = read_stimulations(stimulations, traces, positions)
    positions[:, 2] = np.nan_to_num(positions[:, 2])
    spans = _spans(log, baseline_s, window_s)
    trials = _responses(traces, log, *spans)
    shams = trials[log.ensembles == SHAM]
    has_shams = len(shams) >= LEAST_TRIALS
    if not has_shams:
        warn(
            f"With fewer than {LEAST_TRIALS} sham trials, whatever else comes with a trial (a "
            "sound, a visual stimulus, decay from the last) counts as influence, and can shift the "
            "whole curve."
        )
    means, p_values, own_p_values = compare_responses(trials, log, has_shams)
    names = as_labels(traces["cell"].values)
    targets = _targets(log, positions, names, means, p_values)
    repeated = repeated_cells(_fluctuations(trials, log).T, positions)
    pairs, n_lit = _pairs(targets, positions, exclude_um, np.isfinite(p_values) & ~repeated)
    place = pairs["ensemble"].to_numpy(), pairs["index"].to_numpy()
    tests = np.fmax(p_values, own_p_values)[place]
    pairs = pairs.assign(
        trigger=log.names[place[0]],
        cell=names[place[1]],
        response=means[place],
        connected=(called := adjust_fdr(tests) <= fdr),
    )
    pairs.attrs = {"source": source_of(traces), "position": "pair"}
    shared = Shams(shams, place[1]) if has_shams else None
    result = influence_of(pairs, bins_um=bins_um, level=level, shams=shared)
    if pairs["connected"].sum() >= MIN_FOLLOWERS:
        result = result.assign(fit_pairs(pairs, floor=floor, level=level, seed=seed).data_vars)
    result = allow_for_misses(result, pairs["distance_um"].to_numpy(), tests, called)
    listed = {}
    for dim, table, columns in (
        ("target", targets, _TARGET_COLUMNS),
        ("pair", pairs, (*_PAIR_COLUMNS, "response", "connected")),
    ):
        for name in columns:
            values = table[name].to_numpy(str if name in ("trigger", "cell", "state") else None)
            units = "µm" if name.endswith("_um") else ""
            words = name.removesuffix("_um")
            listed[f"{dim}_{name}"] = quantity(values, words, units, dim).variable
    result = result.assign(listed)
    steps = {name: traces.attrs[name] for name in ("preparation",) if name in traces.attrs}
    return result.assign(
        n_driven=quantity(np.sum(targets["state"] == "driven"), "targets driven"),
        n_followers=quantity(pairs["connected"].sum(), "followers found"),
        n_lit=quantity(n_lit, "pairs left out, since the light may have hit the cell"),
        n_repeated=quantity(repeated.sum(), "ROIs left out, since they repeat another"),
        n_shams=quantity(len(shams) * has_shams, "sham trials"),
        spans_s=quantity(np.ravel(spans), "baseline, then window", "s", "span_limit"),
    ).assign_attrs(steps)


def mapped_tables(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the targets of a `map_influence`, and its pairs for `influence` and `fit_pairs`."""

    def table(dim: str, names: Sequence[str]) -> xr.Dataset:
        return make_table({name: result[f"{dim}_{name}"].values for name in names})

    return {
        "targets": table("target", _TARGET_COLUMNS),
        "responses": table("pair", (*_PAIR_COLUMNS, "response")),
        "pairs": table("pair", (*_PAIR_COLUMNS, "connected")),
    }


def _spans(log: Stimulations, baseline_s: Span | None, window_s: Span | None) -> tuple[Span, Span]:
    gap = float(np.min(np.diff(log.onsets_s), initial=np.inf))
    if gap <= log.duration_s:
        raise InputError(
            f"Two trials start {gap:g} s apart, while the light is on. Give targets that were "
            "lit together, or pulses of one train, the same onset."
        )
    length = min(_SPAN_S, (gap - log.duration_s) / 2)
    baseline = as_window("baseline_s", baseline_s or (-length, 0.0))
    window = as_window("window_s", window_s or (log.duration_s, log.duration_s + length))
    if baseline[1] > window[0]:
        raise InputError("`baseline_s=` must end before `window_s=` starts.")
    if window[1] > gap + 1e-6 or log.duration_s - baseline[0] > gap + 1e-6:
        raise InputError(
            f"Trials start as little as {gap:g} s apart, so that a span reaches another trial's "
            "light. Shorten `baseline_s=` and `window_s=`."
        )
    return baseline, window


def _responses(traces: xr.Dataset, log: Stimulations, baseline: Span, window: Span) -> Floats:
    """Return each response (trial, cell): as ΔF/F of raw traces, or else in their own unit."""
    onsets = pd.DataFrame({"onset_s": log.onsets_s})
    aligned = signals.align(traces, onsets, window_s=(baseline[0], window[1]))
    measured = signals.amplitudes(aligned, baseline_s=baseline, window_s=window)
    responses = measured["response"].transpose("trial", "cell").values.astype(float)
    if traces["trace"].attrs.get("signal") != "raw":
        return responses
    rest = measured["baseline"].median("trial").values
    if (dark := ~(rest > 0)).any():
        warn(f"Left out {dark.sum()} of {len(dark)} cells, whose resting level is not above 0.")
    return np.asarray(responses / np.where(dark, np.nan, rest))


def _fluctuations(trials: Floats, log: Stimulations) -> Floats:
    """Return what neither the stimulus nor the field as a whole explains of the responses."""
    residuals = trials - median_of_cells(trials)
    for ensemble in np.unique(log.ensembles):
        own = log.ensembles == ensemble
        residuals[own] -= trial_moments(residuals[own])[0]
    return residuals


def _targets(
    log: Stimulations, positions: Floats, names: np.ndarray, means: Floats, p_values: Floats
) -> pd.DataFrame:
    """Match each target to the cell under it, and test whether that was driven."""
    from scipy.spatial import KDTree

    ensembles = np.repeat(np.arange(len(log.names)), [len(own) for own in log.targets])
    points, squeeze = np.vstack(log.targets), np.array([1, 1, 1 / AXIAL_STRETCH])
    gaps, cells = KDTree(np.nan_to_num(positions * squeeze, nan=1e9)).query(points * squeeze)
    imaged = gaps <= _TARGET_RADIUS_UM
    q_values = adjust_fdr(np.where(imaged, p_values[ensembles, cells], np.nan))
    states = np.select([q_values <= DRIVEN_FDR, imaged], ["driven", "not driven"], "not imaged")
    if np.mean(states == "driven") < 0.25:
        warn(
            f"Only {np.sum(states == 'driven')} of {len(states)} targets were seen to be driven "
            f"({np.sum(~imaged)} have no cell under them), so the influence may be too weak or "
            "misplaced. Check that the log and the traces share their clock, origin and units."
        )
    return pd.DataFrame(points, columns=POSITION).assign(
        ensemble=ensembles,
        trigger=log.names[ensembles],
        index=np.where(imaged, cells, -1),
        cell=np.where(imaged, names[cells], ""),
        response=np.where(imaged, means[ensembles, cells], np.nan),
        q_value=q_values,
        state=states,
    )


def _pairs(
    targets: pd.DataFrame, positions: Floats, exclude_um: float, tested: Bools
) -> tuple[pd.DataFrame, int]:
    """Pair each ensemble with the cells that its light spared, and count those that it did not.

    Distances are to the nearest target that was driven, or that may have been.
    """
    parts, n_lit = [], 0
    points, aimed_at = targets[POSITION].to_numpy(), targets["index"].to_numpy()
    may_be_driven = (targets["state"] != "not driven").to_numpy()
    for ensemble, own in targets.groupby("ensemble").indices.items():
        if not (active := may_be_driven[own]).any():
            continue
        offsets = positions[:, np.newaxis] - points[own]
        near = np.hypot(offsets[..., 0], offsets[..., 1]) < exclude_um
        lit = np.any(near & (np.abs(offsets[..., 2]) < AXIAL_STRETCH * exclude_um), axis=1)
        distances = np.linalg.norm(offsets[:, active], axis=2).min(axis=1)
        others = ~np.isin(np.arange(len(positions)), aimed_at[own]) & ~np.isnan(distances)
        others &= tested[ensemble]
        cells: Ints = np.flatnonzero(others & ~lit)
        n_lit += int(np.sum(others & lit))
        parts.append(np.broadcast_arrays(ensemble, cells, distances[cells], active.sum()))
    if not parts:
        raise InputError(
            "No target was driven. Check that the log and the traces share their clock, origin and "
            "units, and that `window_s=` holds the response."
        )
    columns = map(np.concatenate, zip(*parts, strict=True))
    names = ("ensemble", "index", "distance_um", "n_targets")
    return pd.DataFrame(dict(zip(names, columns, strict=True))), n_lit
