"""From recordings of repeated stimulation to followers and the fields that were searched."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_choice, check_positive, check_range
from olfdata.core.errors import InputError, listing
from olfdata.core.intervals import quantity
from olfdata.core.progress import track
from olfdata.core.results import recorded
from olfdata.followers.estimators.amplitude import amplitude_trend
from olfdata.followers.estimators.imaging.candidates import Candidates, Search, search
from olfdata.followers.estimators.imaging.confounds import p_of_rise
from olfdata.followers.estimators.imaging.doubts import warn_of_crowding, warn_of_doubts
from olfdata.followers.estimators.imaging.repetitions import MIN_REPETITIONS, Timing
from olfdata.followers.estimators.uncertainty import largest_groups
from olfdata.followers.layout import POSITION, Layout, keep_fields, kept_fields, read_layout
from olfdata.followers.recordings import Recording, planes_of
from olfdata.signals.traces.duplicates import repeated_cells
from olfdata.signals.windows import as_window
from olfdata.tables.schemas import make_table

PUBLISHED_LEVEL = 0.05
_CURVE_POINTS, _RUNS, _MOST_OUTLINES = 10, 8, 4
_COLUMNS = ("trigger", *POSITION, "dff", "p_value", "q_value", "cell")


@recorded
def detect(
    recordings: Sequence[Recording],
    *,
    method: str = "trials",
    fdr: float = 0.01,
    baseline_s: tuple[float, float] = (-2.0, 0.0),
    window_s: tuple[float, float] = (0.0, 2.0),
    soma_radius_um: float = 4.0,
    trigger_radius_um: float = 10.0,
    subtract_common: bool = True,
    channel: int | str | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Find the cells that respond when a trigger is driven.

    Parameters
    ----------
    recordings
        Every recording of the experiment, also those in which nothing responded.
    method
        "trials" takes repetitions as the units of a t-test, and counts every place that was
        searched towards the false discovery rate. "published" compares the frames of the averaged
        response by a Mann–Whitney test at 0.05, and finds many false followers.
    fdr
        The false discovery rate, over all recordings together. The published method has none.
    baseline_s, window_s
        The spans, in seconds from onset, whose fluorescence is compared.
    soma_radius_um
        The size of the spots to look for. Those under two thirds of it are taken for varicosities.
    trigger_radius_um
        Responses this near the trigger are taken to be its own soma.
    subtract_common
        Whether to subtract from cells' traces what all of a plane's cells do together, such as
        stray light. Turn it off if the cells were chosen for responding.
    channel
        The indicator's channel, in movies with several.
    level
        Confidence level for the dependence of amplitude on distance.

    Returns
    -------
    xarray.Dataset
        For each follower: `follower_trigger`, its position, `follower_dff`, `follower_q_value`
        and its straight-line `follower_distance_um`. Also `dff_map` (field, map_y, map_x) of each
        plane, and `dff_slope` and `dff_correlation` against distance. `followers_found`
        (repetitions_used) shows how the count grows with the repetitions. `detected_tables` turns
        the result into the input of `fit`.
    """
    check_choice("method", method, ("trials", "published"))
    check_range("fdr", fdr, 0, 1, closed=False)
    check_positive(soma_radius_um=soma_radius_um)
    check_range("trigger_radius_um", trigger_radius_um, 0)
    spans = as_window("baseline_s", baseline_s), as_window("window_s", window_s)
    if spans[0][1] > spans[1][0]:
        raise InputError("`baseline_s=` must end before `window_s=` starts.")
    if isinstance(recordings, Recording):
        recordings = [recordings]
    if not recordings or not all(isinstance(item, Recording) for item in recordings):
        raise InputError("Pass a list of olfdata.followers.Recording, one for each movie.")
    timing = Timing(*spans, published=method == "published")
    searches, rows, found = [], [], []
    for recording in track(recordings, "Finding followers"):
        for plane in planes_of(recording, channel):
            searches.append(outcome := search(plane, timing, soma_radius_um, subtract_common))
            rows.append(plane.field_row(outcome.limits_um))
            found.append(_placed(outcome.candidates, recording, plane.z_um, trigger_radius_um))
    layout = _layout(rows)
    n_tests = sum(s.n_tests for s in searches)
    candidates = _as_table(found, layout)
    small = candidates["small"].to_numpy(dtype=bool)
    n_small = len(_significant(candidates[small], n_tests, method, fdr))
    followers = _once_each(_significant(candidates[~small], n_tests, method, fdr), soma_radius_um)
    n_dimmed = int(np.sum(_q_values(np.concatenate([s.dimming for s in searches]), n_tests) <= fdr))
    warn_of_doubts(followers, searches, fdr, n_dimmed, n_small)
    warn_of_crowding(followers[followers["cell"] == ""], soma_radius_um)
    owners = layout.owners[followers["field"].to_numpy()]
    distances = np.linalg.norm(followers[POSITION].to_numpy() - layout.positions_um[owners], axis=1)
    members = largest_groups(layout.triggers, layout.animals).of(owners)
    variables = {
        **_follower_variables(followers, distances),
        **amplitude_trend(distances, followers["dff"].to_numpy(), members, level),
        **keep_fields(layout),
        **_maps(searches, layout),
        "repetitions": quantity([s.n_repetitions for s in searches], "repetitions", dims="field"),
        "n_tests": quantity(n_tests, "places or cells tested"),
        "n_small": quantity(n_small, "responding spots too small for a soma"),
        "n_dimmed": quantity(n_dimmed, "places or cells that darkened"),
        "n_followers": quantity(len(followers), "followers found"),
    }
    if method == "trials":
        variables["followers_found"] = _by_repetitions(followers, searches, fdr)
    steps = dict.fromkeys(filter(None, (item.data.attrs.get("preparation") for item in recordings)))
    return xr.Dataset(variables, attrs={"preparation": " ".join(steps)} if steps else {})


def detected_tables(detection: xr.Dataset) -> dict[str, xr.Dataset]:
    """Turn a result of `detect` into tables, as in ``fit(**detected_tables(detection))``.

    Parameters
    ----------
    detection
        What `detect` returned.

    Returns
    -------
    dict
        The tables `followers`, with each one's ΔF/F and p-value, and `fields`.
    """
    if getattr(detection, "attrs", {}).get("analysis") != "followers.detect":
        raise InputError("Pass what olfdata.followers.detect returned.")
    columns = {name: detection[f"follower_{name}"].values for name in _COLUMNS}
    if not np.any(columns["cell"] != ""):
        del columns["cell"]
    return {"followers": make_table(columns), "fields": kept_fields(detection)}


def example_map(detection: xr.Dataset) -> xr.Dataset:
    """Return the map with the most followers, in a form that a fit can carry for its figures."""
    fields = detection["follower_field"].values
    shown = int(np.argmax(np.bincount(fields, minlength=1)))
    spots = [detection[f"follower_{axis}"].values[fields == shown] for axis in ("x_um", "y_um")]
    return (
        detection[["dff_map", "map_limits_um"]]
        .isel(field=shown)
        .assign(
            map_field=quantity(shown, "index of the field in the map"),
            map_spots_um=quantity(np.column_stack(spots), "x and y", "µm", ("spot", "axis")),
        )
    )


def _placed(found: Candidates, recording: Recording, z_um: float, radius: float) -> Candidates:
    """Move candidates into the trigger's frame, and drop the trigger itself."""
    found = found._replace(xy_um=found.xy_um + recording.origin_um)
    depth = max(abs(z_um - recording.trigger_um[2]) - recording.thickness_um / 2, 0)
    lateral = np.linalg.norm(found.xy_um - recording.trigger_um[:2], axis=1)
    return found.where(np.hypot(lateral, depth) >= radius)


def _as_table(found: list[Candidates], layout: Layout) -> pd.DataFrame:
    """Join the candidates of all fields."""
    fields = np.repeat(np.arange(len(found)), [len(own.cell) for own in found])
    parts = dict(zip(Candidates._fields, zip(*found, strict=True), strict=True))
    contrasts = pd.Series([one for own in parts.pop("contrasts") for one in own], dtype=object)
    columns = {name: np.concatenate(values) for name, values in parts.items()}
    columns |= zip(POSITION, (*columns.pop("xy_um").T, layout.columns["z_um"][fields]), strict=True)
    triggers = layout.triggers[layout.owners[fields]]
    return pd.DataFrame(columns | {"field": fields, "trigger": triggers, "contrasts": contrasts})


def _layout(rows: list[dict[str, object]]) -> Layout:
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1))
    for column, key in {"animal": "animal", "centre_x_um": "centre_um"}.items():
        if column in table and (lacking := table[column].isna()).any():
            raise InputError(
                f"Trigger {listing(table['trigger'][lacking].unique())} has no '{key}', although "
                "others do. Give it for all triggers or for none."
            )
    table.attrs = {"source": "the experiment", "position": "plane"}
    return read_layout(table)


def _significant(candidates: pd.DataFrame, n_tests: int, method: str, fdr: float) -> pd.DataFrame:
    if method == "published":
        return candidates[candidates["p_value"] < PUBLISHED_LEVEL].assign(q_value=np.nan)
    q_values = _q_values(candidates["p_value"].to_numpy(dtype=float), n_tests)
    return candidates.assign(q_value=q_values)[q_values <= fdr]


def _q_values(p_values: Floats, n_tests: int) -> Floats:
    """Return Benjamini and Hochberg's q-values along the last axis.

    Spots were picked for standing out, so each place that could have been picked is a test.
    """
    order, q_values = np.argsort(-p_values), np.empty(p_values.shape)
    ranks = np.sum(~np.isnan(p_values), axis=-1, keepdims=True) - np.arange(p_values.shape[-1])
    falling = np.take_along_axis(p_values, order, -1) * n_tests / np.maximum(ranks, 1)
    np.put_along_axis(q_values, order, np.minimum.accumulate(falling, axis=-1), -1)
    return np.asarray(np.minimum(q_values, 1))


def _by_repetitions(followers: pd.DataFrame, searches: list[Search], fdr: float) -> xr.DataArray:
    """Count the followers that fewer repetitions would have found, averaged over runs of them."""
    most, n_tests = max(s.n_repetitions for s in searches), sum(s.n_tests for s in searches)
    sizes = np.unique(np.linspace(MIN_REPETITIONS, most, _CURVE_POINTS).round().astype(int))
    p_values = np.empty((len(sizes), _RUNS, len(followers)))
    contrasts, spreads = followers["contrasts"].to_numpy(), followers["spread"].to_numpy()
    for shape in {own.shape for own in contrasts}:
        alike = np.array([own.shape == shape for own in contrasts])
        trials = np.stack(list(contrasts[alike])).T
        runs = np.stack([np.roll(trials, k * len(trials) // _RUNS, 0) for k in range(_RUNS)], 2)
        p_values[..., alike] = [p_of_rise(runs[:size], spreads[alike]) for size in sizes]
    counts = np.sum(_q_values(p_values, n_tests) <= fdr, axis=2).mean(axis=1)
    counts[-1] = len(followers)  # the test of all candidates, which is a shade more lenient
    found = quantity(counts, "followers found", dims="repetitions_used")
    return found.assign_coords(repetitions_used=sizes)


def _once_each(followers: pd.DataFrame, radius: float) -> pd.DataFrame:
    """Keep only the clearest sighting of a soma that was outlined twice, or shows in two planes."""
    order = np.argsort(followers["p_value"].to_numpy(), kind="stable")
    triggers, contrasts = followers["trigger"].to_numpy(), followers["contrasts"].to_numpy()
    positions, repeated = followers[POSITION].to_numpy(), np.zeros(len(order), dtype=bool)
    fields = followers["field"].to_numpy()
    for trigger in set(triggers):
        own = order[triggers[order] == trigger]
        gaps = positions[own, np.newaxis] - positions[own]
        same = (np.hypot(gaps[..., 0], gaps[..., 1]) < radius) & (abs(gaps[..., 2]) <= 2.5 * radius)
        # More than a few outlines of one plane on one place are not one soma, but ill placed.
        piled = same.sum(axis=1) > _MOST_OUTLINES
        same[piled] &= np.not_equal.outer(fields[own[piled]], fields[own])
        repeated[own], own = np.tril(same, -1).any(axis=1), own[~piled]
        # Farther apart, only the same ups and downs from trial to trial show one soma.
        if len(own) > 1 and len({c.shape for c in contrasts[own]}) == 1:
            trials = np.array([c[0] for c in contrasts[own]])
            repeated[own] |= repeated_cells(trials, positions[own])
    return followers[~repeated]


def _follower_variables(followers: pd.DataFrame, distances: Floats) -> dict[str, xr.DataArray]:
    variables = {"follower_distance_um": quantity(distances, "distance", "µm", "follower")}
    for name in (*_COLUMNS, "field"):
        values = followers[name].to_numpy(dtype=str if name in ("trigger", "cell") else None)
        units = "µm" if name in POSITION else ""
        variables[f"follower_{name}"] = quantity(
            values, name.removesuffix("_um"), units, "follower"
        )
    return variables


def _maps(searches: list[Search], layout: Layout) -> dict[str, xr.DataArray]:
    """Stack the maps, padded with NaN to one size, with the extent of each in its frame."""
    images = [np.full((1, 1), np.nan) if s.dff_map is None else s.dff_map for s in searches]
    shape = np.max([image.shape for image in images], axis=0)
    stack = np.full((len(images), *shape), np.nan, dtype=np.float32)
    extents = []
    for index, (image, outcome) in enumerate(zip(images, searches, strict=True)):
        stack[index, : image.shape[0], : image.shape[1]] = image
        low, high = outcome.map_limits_um + layout.boxes_um[index, 0, :2] - outcome.limits_um[0]
        stretch = 1 if outcome.dff_map is None else (shape / image.shape)[::-1]
        extents.append(np.column_stack([low, low + (high - low) * stretch]).ravel())
    limits = quantity(extents, "lowest and highest x, then y", "µm", ("field", "limit"))
    maps = quantity(stack, "ΔF/F", dims=("field", "map_y", "map_x"))
    return {"dff_map": maps, "map_limits_um": limits}
