"""Finding each interneuron's partners in a recording."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.checks import check_choice, check_count, check_positive, check_range
from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.intervals import join_quantities, quantity
from olfdata.core.kernels import blocks, map_threads
from olfdata.core.kinds import source_of
from olfdata.core.progress import progress
from olfdata.core.results import recorded
from olfdata.pathways.estimators.firing import UNMEASURED, measure_firing
from olfdata.pathways.estimators.search import nulls
from olfdata.pathways.estimators.search.coincidence import Bursts, tiling_coefficients
from olfdata.pathways.estimators.search.largest import Ladder, telling_bursts
from olfdata.pathways.estimators.search.missed import most_missed
from olfdata.pathways.estimators.search.population import QUIET_FRAMES
from olfdata.pathways.estimators.search.rasters import Raster, make_raster
from olfdata.pathways.estimators.search.recordings import as_recording, distinct_cells, sort_cells
from olfdata.pathways.estimators.search.timeline import Timeline, as_counts, stimulus_classes
from olfdata.pathways.inputs import AXES, FROM_RECORDING
from olfdata.signals.timing.placement import cut_dimension
from olfdata.signals.timing.presentations import presentations
from olfdata.signals.traces.events import METHODS, Detector
from olfdata.signals.trials.trial_tests import adjust_fdr
from olfdata.signals.windows import frames_in, sampling_interval
from olfdata.tables.schemas import TableLike, make_table

_DIMS = ("interneuron", "cell")
_BINS_PER_WINDOW = 3
_FEWEST_DOUBTED, _FEW_SURVIVORS, _LEAST_TIED = 10, 0.5, 0.15


@recorded
def find_partners(
    traces: xr.Dataset | xr.DataArray,
    *,
    interneurons: Sequence[int | str] | None = None,
    stimuli: "TableLike | None" = None,
    null: str | None = None,
    window_s: float = 0.3,
    window_frames: int | None = None,
    fdr: float = 0.01,
    discount_population: bool = False,
    detector: str = "deconvolution",
    threshold_sd: float = 3.5,
    neuropil: float = 0.7,
) -> xr.Dataset:
    """Find the pyramidal cells whose events coincide with an interneuron's.

    Coincidence is tested against a ladder of nulls, each of which keeps more of the activity that
    cells share. Nothing is shuffled: p-values are computed, and need no seed.

    Parameters
    ----------
    traces
        Traces (cell, time), trials (trial, cell, time) or spikes. Traces may be fluorescence, or
        activity already: 0 or 1, counts, or deconvolved. A pair is compared where neither is NaN.
        A variable `event` is used as it is; ROIs whose `is_cell` is false are left out, and so
        are those that repeat a soma.
    interneurons
        The interneurons' ids, which count from 0 where the file names no cells; all other cells
        are then pyramidal. By default the coordinate `cell_type` says, or else Suite2p's `redcell`.
    stimuli
        A table of stimuli or task events, as for `olfdata.signals.align`. Without it, trials keep
        their own labels.
    null
        The rung that partners must pass: "drift", "fluctuations", "stimulus" or "population". By
        default "stimulus" where there are stimuli or trials, and otherwise "fluctuations".
    window_s
        Events coincide if at most this far apart. It is rounded to frames, at least one.
    window_frames
        The window in frames instead, which is needed where the rate is unknown.
    fdr
        The false discovery rate, over all pairs.
    discount_population
        The same as ``null="population"``.
    detector, threshold_sd
        The `method` and threshold of `olfdata.signals.detect_events`. With "none", a variable
        `deconvolved` is preferred to the traces.
    neuropil
        The share of the neuropil to subtract first, where the traces come with it.

    Returns
    -------
    xarray.Dataset
        Along (interneuron, cell): `partner`, the spike time tiling coefficient `sttc`, `p_value`
        and `q_value`; the last three are NaN where a pair could not be tested. Along `null`:
        `survivors` counts the partners at each rung, `survives` says which, and `null_used` marks
        the rung of `partner`. Along `interneuron`: `missed_partners`, an upper limit, and the
        firing probabilities `firing_p` (with its error `firing_se`) and `firing_p0`.
        `partner_tables` turns the result into the input of `overlap`.
    """
    check_range("fdr", fdr, 0, 1, closed=False)
    check_range("neuropil", neuropil, 0, 2)
    check_choice("detector", detector, METHODS)
    check_positive(window_s=window_s)
    recording = as_recording(traces)
    rows, columns = sort_cells(recording, interneurons)
    staged = stimuli is not None or cut_dimension(recording) is not None
    null = _rung(null, discount_population, staged)
    trials = presentations(recording, stimuli) if staged else None
    if recording.attrs["kind"] == "spikes":
        if window_frames is not None:
            raise InputError("Spikes have no frames. Give the window as `window_s=`.")
        recording, detector = as_counts(recording, window_s / _BINS_PER_WINDOW), "none"
    window, window_words = _window(recording, window_s, window_frames)
    rows, columns = distinct_cells(recording, rows, columns, window, neuropil)
    timeline = Timeline.of(recording, gap=max(window, 1))
    classes = [] if trials is None else stimulus_classes(recording, trials, timeline, window)
    raster, history = _events(recording, timeline, window, detector, threshold_sd, neuropil)
    sttc, ladder, thinned = _test(raster, rows, columns, classes, null)

    p_values = {name: special.ndtr(-scores) for name, scores in ladder.items()}
    q_values = {name: adjust_fdr(p_value) for name, p_value in p_values.items()}
    survives = np.array([q_value <= fdr for q_value in q_values.values()])
    partner, tested = q_values[null] <= fdr, np.isfinite(sttc).sum()
    threshold = -special.ndtri(fdr * max(partner.sum(), 1) / max(tested, 1))
    events, names = np.bitwise_count(raster.event).sum(axis=1, dtype=int), recording["cell"].values
    _warn_of_silence(names[rows[events[rows] == 0]])
    _warn_of_population(ladder[null], partner, survives[-1])
    firing = [
        UNMEASURED if diluted else measure_firing(raster, row, columns[own])
        for diluted, row, own in zip(thinned, rows, partner, strict=True)
    ]
    summaries = [most_missed(ladder[null], partner, threshold), *np.transpose(firing)]
    coords: dict[str, object] = {"interneuron": names[rows], "cell": names[columns]}
    for axis in set(AXES) & set(recording.variables):
        coords[axis] = ("cell", recording[axis].values[columns])
        coords[f"centre_{axis}"] = ("interneuron", recording[axis].values[rows])
    history += " " + _describe(window, window_words, fdr, null, staged)
    if any(thinned):
        history += (
            f" With {counted(sum(thinned), 'interneuron')} whose events were frequent, only the "
            "largest bursts were used, as those coincided clearly more."
        )
    share = partner.sum() / (tested or np.nan)
    return join_quantities(
        {
            "partner": quantity(partner, "is a partner", dims=_DIMS),
            "sttc": quantity(sttc, "spike time tiling coefficient", dims=_DIMS),
            "p_value": quantity(p_values[null], "p-value", dims=_DIMS),
            "q_value": quantity(q_values[null], "q-value", dims=_DIMS),
            "survives": quantity(survives, "is a partner under the null", dims=("null", *_DIMS)),
            "survivors": quantity(survives.sum(axis=(1, 2)), "partners", dims="null"),
            "null_used": quantity([n == null for n in ladder], "decides partners", dims="null"),
            "interneuron_events": quantity(events[rows], "events", dims="interneuron"),
            "cell_events": quantity(events[columns], "events", dims="cell"),
            "fraction_partners": quantity(share, "fraction of tested pairs that are partners"),
            **{
                name: quantity(values, words, dims="interneuron")
                for (name, words), values in zip(FROM_RECORDING.items(), summaries, strict=True)
            },
        },
        dict(sorted(coords.items())) | {"null": list(ladder)},
        {"preparation": history.strip()},
    )


def partner_tables(found: xr.Dataset) -> dict[str, xr.Dataset]:
    """Turn a result of `find_partners` into tables, as in ``overlap(**partner_tables(found))``.

    Parameters
    ----------
    found
        What `find_partners` returned.

    Returns
    -------
    dict
        The tables `cells` and `partners`. The first has positions where they are known and, for
        each interneuron, the limit on its missed partners and its firing probabilities.
    """
    if getattr(found, "attrs", {}).get("analysis") != "pathways.find_partners":
        raise InputError(f"{source_of(found)} is not a result of find_partners.")
    interneurons, pyramidal = found["interneuron"].values, found["cell"].values
    cells = {"cell": np.concatenate([interneurons, pyramidal])}
    for axis in filter(found.coords.__contains__, AXES):
        cells[axis] = np.concatenate([found[f"centre_{axis}"].values, found[axis].values])
    cells["cell_type"] = np.repeat(["interneuron", "pyramidal"], found["partner"].shape)
    for name in filter(found.__contains__, FROM_RECORDING):
        cells[name] = np.concatenate([found[name].values, np.full(len(pyramidal), np.nan)])
    i, j = np.nonzero(found["partner"].values)
    partners = {"interneuron": interneurons[i], "cell": pyramidal[j]}
    partners |= {name: found[name].values[i, j] for name in ("sttc", "q_value")}
    return {"cells": make_table(cells), "partners": make_table(partners)}


def _rung(null: str | None, discount_population: bool, staged: bool) -> str:
    if null is None:
        return "population" if discount_population else "stimulus" if staged else "fluctuations"
    check_choice("null", null, nulls.NULLS)
    if discount_population and null != "population":
        raise InputError("`discount_population=` chooses a null too. Leave it out.")
    if null == "stimulus" and not staged:
        raise InputError(
            "The null 'stimulus' needs to know when each stimulus came. Pass a table as the "
            "stimuli or, to a command or study, as `stimulus_table=`."
        )
    return null


def _window(recording: xr.Dataset, window_s: float, window_frames: int | None) -> tuple[int, str]:
    """Return the window in frames, and in words."""
    if window_frames is None:
        interval = sampling_interval(recording, "A window in seconds (and not `window_frames=`)")
        window_frames = max(frames_in(window_s, interval), 1)
        words = f"{counted(window_frames, 'frame')}, or {window_frames * interval:.3g} s"
    else:
        check_count("window_frames", window_frames, 0)
        words = counted(window_frames, "frame")
    if 4 * (window_frames + 1) >= recording.sizes["time"]:
        raise InputError(
            f"The {recording.sizes['time']} frames of {source_of(recording)} are too few for a "
            f"window of {words}. Shorten it with `window_s=` or `window_frames=`."
        )
    return window_frames, words


def _events(
    recording: xr.Dataset,
    timeline: Timeline,
    window: int,
    method: str,
    threshold_sd: float,
    neuropil: float,
) -> tuple[Raster, str]:
    """Detect events unless there are some, and return them with an account of how."""
    signal = recording["response" if "trial" in recording.dims else "trace"]
    for name in ("event", "deconvolved")[: 1 + (method == "none")]:
        if name in recording and recording[name].ndim == signal.ndim:
            signal, method = recording[name].astype(np.float32).where(signal.notnull()), "none"
            break
    frame_s = sampling_interval(recording, "Events") if "time" in recording.coords else None
    detector = Detector.of(signal, method, threshold_sd, max(window, 1), frame_s)
    steps, surround = [recording.attrs.get("preparation", "")], None
    if neuropil and "neuropil" in recording and detector.method != "none":
        surround = neuropil, recording["neuropil"].broadcast_like(signal)
        steps.append(f"Neuropil fluorescence, weighted by {neuropil:g}, was subtracted.")
    steps += [detector.describe()] * (signal.name != "event")
    return make_raster(signal, surround, timeline, detector, window), " ".join(steps)


def _test(
    raster: Raster, rows: Ints, columns: Ints, classes: list[Ints], null: str
) -> tuple[Floats, Ladder, tuple[bool, ...]]:
    """Return the tiling coefficient and the deviate under each null, as (interneuron, cell).

    Also tell for which interneurons only the largest bursts were used.
    """
    present = np.zeros(raster.length)
    for some in blocks(len(columns), 256):
        present += raster.unpack(raster.measured[columns[some]]).sum(axis=0, dtype=np.uint16)

    def test_interneuron(row: int) -> tuple[Floats, Ladder, bool]:
        def climb(kept: Raster) -> Ladder:
            return nulls.climb(kept, row, Bursts.of(kept, columns), present / len(columns), classes)

        scores, thinned = telling_bursts(raster, row, columns, climb, null)
        advance(1)
        return tiling_coefficients(raster, row, columns), scores, thinned

    with progress("Finding partners", len(rows)) as advance:
        coefficients, scores, thinned = zip(*map_threads(test_interneuron, rows), strict=True)
    sttc = np.array(coefficients)
    ladder = {n: np.where(np.isnan(sttc), np.nan, [own[n] for own in scores]) for n in scores[0]}
    return sttc, ladder, thinned


def _warn_of_silence(names: np.ndarray) -> None:
    if len(names):
        warn(
            f"No event was found in the interneurons {listing(names)}, so they can have no "
            "partners. Check that the right cells are named, and that they were measured."
        )


def _warn_of_population(scores: Floats, partner: Bools, beyond: Bools) -> None:
    if partner.sum() < _FEWEST_DOUBTED or beyond.sum() >= _FEW_SURVIVORS * partner.sum():
        return
    # That null also loses real partners, so ask whether even the least tied cells coincide.
    if np.mean(scores[np.isfinite(scores)] < 0) < _LEAST_TIED:
        warn(
            f"Nearly all cells coincide with the interneurons, and only {beyond.sum()} of the "
            f"{partner.sum()} partners survive the null 'population'. If events that recruit all "
            "cells explain the rest, sizes and overlaps are too high. `null=` chooses that null."
        )


def _describe(window: int, words: str, fdr: float, null: str, staged: bool) -> str:
    tiles = nulls.SEGMENT_TILES if null == "drift" else nulls.INTERVAL_TILES
    given = [f"the interneuron's activity in each stretch of {tiles * (2 * window + 1)} frames"]
    if staged and null in ("stimulus", "population"):
        given.append("its activity at each latency from each stimulus")
    if null == "population":
        given.append(
            f"in the quietest {QUIET_FRAMES:.0%} of frames, the coincidences of reference cells at "
            "the same level of population activity"
        )
    margin = ", with a margin for rates that change within a stretch" * (null != "drift")
    return (
        "Partners were the pyramidal cells whose bursts of events coincided with an interneuron's "
        f"(within {words}) more often than expected from {', and '.join(given)}{margin}, at a "
        f"Benjamini–Hochberg false discovery rate of {fdr:g}."
    )
