"""The outcomes of the controls of one or several recordings, joined to a result."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from olfdata.controls.measures.pictures import Variables
from olfdata.controls.notes import CONTROLS, is_picture, notes_of
from olfdata.core.errors import warn
from olfdata.core.intervals import assemble, quantity
from olfdata.core.patterns import nan_mean


def warn_of_failures(variables: Variables, recording: str = "") -> None:
    """Raise a warning for each failed control, for those who print no summary."""
    for note in notes_of(assemble(variables, {})):
        if note.ok is False:
            warn(note._replace(recording=recording).headline)


def with_controls(result: xr.Dataset, by_recording: Mapping[str, Variables]) -> xr.Dataset:
    """Add the controls to a result.

    Of several recordings, the plain names describe the most doubtful, `…_ok` holds for all of
    them together, and `…_by_recording` has each one's own. `recall` is their mean.
    """
    if not by_recording:
        return result
    flags = [flag for flag in CONTROLS if flag in next(iter(by_recording.values()))]
    shown = min(by_recording, key=lambda name: [bool(by_recording[name][f]) for f in flags])
    variables = dict(by_recording[shown])
    if len(by_recording) > 1:
        for name, variable in by_recording[shown].items():
            if set(variable.dims) <= {"bound"} and not is_picture(name):
                each = np.array([own[name].values for own in by_recording.values()])
                dims = ("recording", *variable.dims)
                variables[f"{name}_by_recording"] = xr.DataArray(
                    each, None, dims, attrs=variable.attrs
                )
                if name in flags:
                    variables[name] = variable.copy(data=each.all())
        variables |= _pooled_recall(list(by_recording.values()))
        variables["recording"] = quantity(list(by_recording), "recording", dims="recording")
        variables["shown_recording"] = quantity(shown, "recording in the pictures")
    added = assemble(variables, {})
    return result.assign(added.variables)


def _pooled_recall(each: list[Variables]) -> Variables:
    """Average the recall over the recordings in which responses could be planted."""
    if not (planted := [own for own in each if len(own.get("recall", ()))]):
        return {}
    first = planted[0]["recall"]
    found = [own["recall"].values if len(own["recall"]) else first.values * np.nan for own in each]
    return {
        "amplitude": planted[0]["amplitude"],
        "peak_amplitude": planted[0]["peak_amplitude"].copy(
            data=nan_mean([own["peak_amplitude"].values for own in planted])
        ),
        "recall": first.copy(data=nan_mean(found)),
        "recall_by_recording": quantity(
            found, first.attrs["long_name"], dims=("recording", "amplitude")
        ),
    }
