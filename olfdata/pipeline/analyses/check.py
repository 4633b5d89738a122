"""From a recording and its stimuli, in files or in memory, to all of its controls."""

import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import xarray as xr

from olfdata.controls.measures.session import Session
from olfdata.controls.measures.sham import SHAM_REPEATS, sham_table
from olfdata.controls.running import Settings, check, run_without_stimuli
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError, counted
from olfdata.core.kinds import source_of
from olfdata.core.seeds import ensure_seed
from olfdata.pipeline.analyses import followers, pathways
from olfdata.pipeline.files.controlling import Controls
from olfdata.pipeline.files.onsets import read_onsets, timings_for
from olfdata.pipeline.files.reader import Reader
from olfdata.pipeline.files.responses import load_responses, measured, take_loading_options
from olfdata.pipeline.options import sparseness
from olfdata.pipeline.options.check import OF_PARTNERS
from olfdata.signals.timing.placement import cut_dimension
from olfdata.signals.timing.stimulus_tables import onset_table
from olfdata.signals.trials.alignment import as_recording
from olfdata.signals.trials.reduction import Reduction
from olfdata.sparseness import estimate
from olfdata.tables.responses import as_responses

_IN_MEMORY = (xr.Dataset, xr.DataArray)


def analyse(
    path: Any,
    reader: Reader,
    *,
    amplitudes: Sequence[float] | None = None,
    partners: bool = False,
    seed: int | None = None,
    **options: Any,
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Run all controls, and give the estimate that they bear on.

    Takes the options of `load_responses` and of `estimate`; for an experiment on followers, or
    with `partners`, those of that detector.
    """
    if amplitudes is not None:
        check_range("amplitudes", amplitudes, 0, closed=False)
    seed = ensure_seed(seed)
    reader.controls = Controls(
        Settings.of(options, thorough=True, amplitudes=amplitudes, seed=seed)
    )
    if partners or "interneurons" in options:
        _check_apply(path, options, OF_PARTNERS, "planted partners")
        found = pathways.analyse(_only(path), reader, **options)[0]
    elif isinstance(one := _only(path), Path) and one.suffix.lower() == ".toml":
        _check_apply(path, options, ("baseline_s", "window_s", "fdr"), "an experiment on followers")
        found = followers.analyse(one, reader, detect_only=True, **options)[0]
    else:
        for name in options.keys() & {*OF_PARTNERS} - sparseness.ANALYSIS.options.keys():
            raise InputError(f"`{name}=` applies only with `partners=`. Leave it out.")
        found = _responses(path, reader, seed, options)
    return check(found, amplitudes=amplitudes, seed=seed), {}


def _only(path: Any) -> Any:
    return path[0] if isinstance(path, list) and len(path) == 1 else path


def _check_apply(path: Any, options: dict[str, Any], allowed: Sequence[str], what: str) -> None:
    if not isinstance(_only(path), Path):
        raise InputError(f"For {what}, give the path of one file or folder.")
    for name in sorted(options.keys() - set(allowed)):
        raise InputError(f"`{name}=` does not apply to {what}. Leave it out.")


def _responses(path: Any, reader: Reader, seed: int, options: dict[str, Any]) -> xr.Dataset:
    if "window_s" not in options:
        raise InputError(
            "The controls need traces or spikes, and the spans to measure in them. Give "
            "`baseline_s=` and `window_s=` and, if there were stimuli, `stimulus_table=`. To plant "
            "partners in spontaneous activity, give `partners=`."
        )
    stimuli, loading = options.pop("stimuli", None), take_loading_options(options)
    table = loading.get("stimulus_table")
    if table is None and not isinstance(one := _only(path), list):
        data = as_recording(one) if isinstance(one, _IN_MEMORY) else reader.load(one)
        if data.attrs["kind"] in ("traces", "spikes") and cut_dimension(data) is None:
            given = loading | options | ({"stimuli": stimuli} if stimuli else {})
            return _without_stimuli(data, reader, **given)
    if isinstance(path, _IN_MEMORY) or not isinstance(table, os.PathLike | list | None):
        responses = _from_memory(path, reader, **loading)
    else:
        responses = load_responses(path, reader, **loading)
    return estimate(responses, stimuli=stimuli, seed=seed, **options)


def _without_stimuli(
    data: xr.Dataset, reader: Reader, *, frame_clock: Any = None, **options: Any
) -> xr.Dataset:
    """Check a recording of spontaneous activity, at onsets that are made up."""
    spans = [field.name for field in fields(Reduction)]
    for name in sorted(options.keys() - {*spans, "alpha", "invert", "level"}):
        raise InputError(f"`{name}=` needs stimuli. Give `stimulus_table=`, or leave it out.")
    options.setdefault("baseline_s", None)
    how = Reduction(**{name: options[name] for name in spans if name in options})
    (timing,) = timings_for(1, None, None, frame_clock, None)
    data = read_onsets(data, reader, timing)[0]
    table = sham_table(Session.without_trials(data, how))
    steps = measured(data, table, how).attrs["preparation"]  # this also checks the spans
    assert reader.controls is not None
    found = run_without_stimuli(Session.of(data, table, how), reader.controls.settings)
    reader.controls.keep(Path(source_of(data, "the recording")), found)
    placed = (
        "No stimuli were given, so the whole recording was taken as spontaneous. Sham onsets were "
        f"spread evenly over it, as {SHAM_REPEATS} repeats of each of "
        f"{counted(len(table) // SHAM_REPEATS, 'made-up stimulus', 'made-up stimuli')}."
    )
    return xr.Dataset(attrs={"preparation": f"{placed} {steps}"})


def _from_memory(
    recording: Any,
    reader: Reader,
    *,
    window_s: tuple[float, float],
    baseline_s: tuple[float, float] | None = None,
    stimulus_table: Any = None,
    labels: Path | None = None,
    frame_clock: Path | None = None,
    clock_offset_s: float | None = None,
    exclude: Sequence[str] | None = None,
    neuropil: float | None = None,
    dff: bool | None = None,
    all_cells: bool = False,
    **for_files: Any,
) -> xr.Dataset:
    """Measure one recording, where it or its table of stimuli is loaded already."""
    from_file = isinstance(stimulus_table, os.PathLike | list | None)
    for name in [*for_files, *["labels"] * bool(labels and not from_file)]:
        raise InputError(f"`{name}=` applies only to files. Leave it out.")
    if isinstance(recording, list):
        raise InputError("With several recordings, give paths for them and for their stimuli.")
    data = as_recording(recording if isinstance(recording, _IN_MEMORY) else reader.load(recording))
    own = (stimulus_table, labels, frame_clock, clock_offset_s)
    (timing,) = timings_for(1, *(own if from_file else (None, None, frame_clock, None)))
    data, table = read_onsets(data, reader, timing)
    table = table if from_file else onset_table(data, stimulus_table, clock_offset_s)
    how = Reduction(baseline_s, window_s, neuropil, dff, all_cells)
    responses = measured(data, table, how)
    assert reader.controls is not None
    reader.controls.run(Path(source_of(data, "the recording")), data, table, how)
    return as_responses(responses, exclude=exclude)
