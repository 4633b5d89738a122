"""How many partners that are planted in a recording the search for partners finds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from olfdata.controls import running
from olfdata.controls.measures import planting
from olfdata.controls.measures.pictures import Variables
from olfdata.controls.measures.session import Session, evenly
from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, collect_warnings
from olfdata.core.intervals import quantity
from olfdata.core.kinds import source_of
from olfdata.core.patterns import nan_mean
from olfdata.core.progress import hide_progress, track
from olfdata.pathways import find_partners
from olfdata.signals import detect_events, select_cells
from olfdata.signals.trials.reduction import Reduction, without_neuropil

_SHARES = (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)
_MOST_CELLS, _PLANTED_SHARE, _PLANTED_PER_SIZE, _MOST_RUNS = 400, 0.25, 100, 10
_BEFORE, _TRANSIENT_S, _FRAMES_WITHOUT_RATE = 3, 4.0, 30


def check_partners(
    recording: xr.Dataset, real: xr.Dataset, options: Mapping[str, Any], settings: running.Settings
) -> Variables:
    """Plant partners that join some share of an interneuron's events, and search for them.

    The interneurons' traces are first moved half-way through the recording, which leaves them
    their events and takes away their true partners. `real` is what `find_partners` gave with
    these `options`.
    """
    if recording.attrs["kind"] != "traces":
        raise InputError(
            f"Partners are planted in continuous traces, and {source_of(recording)} holds "
            f"{recording.attrs['kind']}."
        )
    given = settings.amplitudes
    shares = np.unique(_SHARES if given is None else given).astype(float)
    check_range("amplitudes", shares, 0, 1)
    rng = np.random.default_rng(settings.seed)
    how = Reduction(None, (0, 1), options.get("neuropil"))
    with collect_warnings(mute=True):
        chosen = [real["interneuron"], real["cell"][evenly(real.sizes["cell"], _MOST_CELLS)]]
        traces = select_cells(recording, np.isin(recording["cell"], np.concatenate(chosen)))
        traces = without_neuropil(traces, how).drop_vars(["event", "deconvolved"], errors="ignore")
        inhibitory = np.isin(traces["cell"], real["interneuron"])
        values = traces["trace"].values.astype(float)
        values[inhibitory] = np.roll(values[inhibitory], values.shape[1] // 2, axis=1)
        traces = traces.assign(trace=traces["trace"].copy(data=values))
        detecting = {"method": options.get("detector"), "threshold_sd": options.get("threshold_sd")}
        events = detect_events(traces, **{n: v for n, v in detecting.items() if v})["event"].values
        rate_hz = traces.attrs.get("rate_hz")
        length = round(_TRANSIENT_S * rate_hz) if rate_hz else _FRAMES_WITHOUT_RATE
        transients = _own_transients(values, events, inhibitory, length)
        options = {**options, "interneurons": real["interneuron"].values.tolist()}
        found = [
            _recall(traces, events[inhibitory], inhibitory, transients, share, options, rng)
            for share in track(shares, "Planting partners")
        ]
        variables = running.recall_variables(shares, found, "", 0.0, math.nan)
        if "time" in recording.coords:
            variables |= running.check_stability(Session.without_trials(recording, how))
    name = "share of its interneuron's events that a partner joins"
    return variables | {"amplitude": quantity(shares, name, dims="amplitude")}


def _own_transients(
    values: Floats, events: np.ndarray, inhibitory: np.ndarray, length: int
) -> Floats:
    """Return each cell's transient (cell, lag): the usual shape, at the cell's median height."""
    lags, means, heights = np.arange(-_BEFORE, length), [], np.full(len(values), np.nan)
    for cell in np.flatnonzero(~inhibitory):
        frames = np.flatnonzero(events[cell, _BEFORE:-length]) + _BEFORE
        around = values[cell, frames[:, np.newaxis] + lags]
        around = around[np.isfinite(around).all(axis=1)]
        if len(around):
            usual = np.median(around - around[:, :1], axis=0)
            heights[cell] = usual[: 3 * _BEFORE].max()
            means += [usual / heights[cell]] if heights[cell] > 0 else []
    if not means:
        raise InputError("No pyramidal cell has an event, so there is no shape to plant.")
    # A cell without events gets those that are usual for its noise.
    noise = nan_mean(np.abs(np.diff(values)), axis=1)
    usual = np.nanmedian((heights / np.where(noise > 0, noise, np.nan))[heights > 0]) * noise
    heights = np.where(heights > 0, heights, np.where(usual > 0, usual, np.nanmedian(heights)))
    return np.outer(heights, np.median(means, axis=0).clip(0))


def _recall(
    traces: xr.Dataset,
    driving: np.ndarray,
    inhibitory: np.ndarray,
    transients: Floats,
    share: float,
    options: Mapping[str, Any],
    rng: np.random.Generator,
) -> float:
    pyramidal: Ints = np.flatnonzero(~inhibitory)
    names = traces["cell"].values
    number, frames = max(round(_PLANTED_SHARE * len(pyramidal)), 1), np.arange(driving.shape[1])
    lags, found = np.arange(transients.shape[1]) - _BEFORE, []
    for _ in range(min(math.ceil(_PLANTED_PER_SIZE / number), _MOST_RUNS)):
        values, columns = traces["trace"].values.copy(), rng.permutation(len(pyramidal))[:number]
        rows = rng.permutation(max(number, len(driving)))[:number] % len(driving)
        for row, cell in zip(rows, pyramidal[columns], strict=True):
            joined = frames[driving[row] & (rng.random(len(frames)) < share)]
            values[cell] += planting.train_of(frames, joined, lags, transients[cell])
        with hide_progress():
            result = find_partners(
                traces.assign(trace=traces["trace"].copy(data=values)), **options
            )
        # The search may leave cells out, and those are not found.
        partner = result["partner"].reindex(interneuron=names[inhibitory], cell=names[pyramidal])
        found.append(partner.values[rows, columns] == 1)
    return float(np.mean(found))
