"""One call from files to a result, for Python, the commands and studies alike."""

import importlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from olfdata.controls.running import Settings
from olfdata.core.checks import check_choice
from olfdata.core.errors import InputError, suggestion
from olfdata.core.files import PathLike, check_replaceable
from olfdata.core.provenance import trace_provenance
from olfdata.pipeline.files.controlling import Controls
from olfdata.pipeline.files.reader import Reader, reading_keys
from olfdata.pipeline.files.settings import mentions_path
from olfdata.pipeline.options import ANALYSES
from olfdata.pipeline.options.declaration import Analysis, Option


def analyse(
    analysis: str,
    path: PathLike | Sequence[PathLike],
    *,
    load: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    force: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Take files to the result that the command of the same name gives.

    Parameters
    ----------
    analysis
        "followers", "pathways", "blockiness", "sparseness", "decorrelation", "granule" or "check".
    path
        The main file or folder. Blockiness and sparseness also take one for each animal.
    load
        Options for the readers, such as `rate_hz`, `columns` and `where`. They may also stand
        among the other options, where the analysis has none of that name.
    seed
        Seeds the random draws; drawn and recorded if not given.
    out, force
        A folder for the report, figures and tables, and whether to replace files in it.
    **options
        The keys of the analysis's section in a study file, such as `stimulus_table`, `baseline_s`
        and `window_s`. Times are in seconds and lengths in micrometres.

    Returns
    -------
    xarray.Dataset
        The analysis's result, with its input files and all warnings in `attrs`.
    """
    check_choice("analysis", analysis, ANALYSES)
    own, for_readers = ANALYSES[analysis].options, reading_keys()
    for key in options.keys() - own.keys() - for_readers:
        raise InputError(
            f"{analysis} has no option '{key}'. {suggestion(key, [*own, *sorted(for_readers)])}"
        )
    loading = {key: options.pop(key) for key in list(options) if key not in own}
    reader = Reader(_given({**(load or {}), **loading}))
    if out is not None:
        check_replaceable(Path(out) / "result.nc", replace=force)
    with trace_provenance() as provenance:
        result, extras = run_analysis(analysis, path, reader, seed, options)
        reader.check_all_used()
    reader.selection.note_in(result)
    provenance.stamp(result, "", with_hashes=out is not None)
    if out is not None:
        from olfdata.report.folder import write_result

        write_result(result, Path(out), extras=extras, replace=force)
    return result


def check(recording: Any, stimuli: Any = None, **options: Any) -> xr.Dataset:
    """Run controls on a recording: timing, window, sham onsets, planted responses and stability.

    Parameters
    ----------
    recording
        Traces, spikes or sweeps: a path, a path for each animal, or a loaded Dataset.
    stimuli
        The table of onsets: a path, or a loaded table. It may also be given as `stimulus_table`.
        Beside that, `stimuli` names the stimuli to keep, as it does in `analyse`. Without onsets,
        sham ones are placed throughout the recording.
    **options
        As for ``analyse("sparseness", ...)``: `baseline_s` and `window_s` in seconds from onset,
        options for the readers, `seed` and `out`. `amplitudes` lists the sizes to plant.

    Returns
    -------
    xarray.Dataset
        `timing_ok`, `window_ok`, `sham_ok` and `stability_ok`. `timing_offset_s` and
        `timing_scale`: the best onsets are scale × given + offset, which is the given ones unless
        others are clearly better. `sham_fraction_responding`, beside `fraction_responding`.
        `recall` (amplitude), with amplitudes in the units of the responses.
    """
    key = "stimuli" if options.get("stimulus_table") is not None else "stimulus_table"
    return analyse("check", recording, **options | {key: stimuli})


def run_analysis(
    analysis: str,
    path: PathLike | Sequence[PathLike],
    reader: Reader,
    seed: int | None,
    options: Mapping[str, Any],
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Return an analysis's result, and what was derived on the way, by file name."""
    declared = ANALYSES[analysis]
    if not isinstance(path, str | os.PathLike) and declared.input.kind is Path:
        raise InputError(f"{analysis} takes the path of one file or folder.")
    module = importlib.import_module(f"olfdata.pipeline.analyses.{declared.module}")
    given = {
        key: _with_paths(declared, declared.options[key], value)
        for key, value in _given(options).items()
    }
    if "controls" in declared.options and given.pop("controls", True):
        reader.controls = Controls(Settings.of(given) if analysis == "sparseness" else Settings())
    path = _with_paths(declared, declared.input, path)
    result, extras = module.analyse(path, reader, seed=seed, **given)
    return result if reader.controls is None else reader.controls.added_to(result), extras


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _with_paths(analysis: Analysis, option: Option, value: Any) -> Any:
    if not mentions_path(option.kind):
        return value
    if isinstance(value, list | tuple):
        return [_with_paths(analysis, option, item) for item in value]
    if not isinstance(value, str | os.PathLike):
        if analysis.takes_data and isinstance(value, xr.Dataset | xr.DataArray | pd.DataFrame):
            return value
        raise InputError(
            f"`{option.key}=` takes a path, not a {type(value).__name__}. Save it with od.save, or "
            "pass it to the analysis's own function."
        )
    return Path(value)
