"""The outcome of each control in words."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from olfdata.core.errors import counted
from olfdata.core.topic.summaries import format_number

# The flag of each control that can fail, the gravest first.
CONTROLS = {
    "timing_ok": "Timing",
    "sham_ok": "Sham onsets",
    "window_ok": "Window",
    "stability_ok": "Stability",
}
FAILED, _FAILURE = "Failed control", "Failed: "
LEAST_WINDOW_SHARE, MOST_CARRY_OVER = 0.25, 0.25
_USUALLY = 0.8
Values = dict[str, Any]


class Note(NamedTuple):
    """One control of one recording. `ok` is None where there was nothing to pass or fail."""

    control: str
    ok: bool | None
    brief: str
    text: str
    recording: str = ""

    @property
    def title(self) -> str:
        """The control's name, with its outcome."""
        return self.control + {True: ", passed", False: ", failed", None: ""}[self.ok]

    @property
    def cell(self) -> str:
        """The outcome, for a table."""
        return _FAILURE * (self.ok is False) + self.brief

    @property
    def headline(self) -> str:
        """A failure in one sentence."""
        where = f" in {self.recording}" if self.recording else ""
        return f"{FAILED}{where} ({self.control.lower()}): {self.brief}."


def is_picture(name: object) -> bool:
    """Tell the variables that are kept only to draw the recording."""
    return str(name).startswith("shown_")


def notes_of(result: xr.Dataset) -> list[Note]:
    """Put a result's controls into words; there are none for a result without controls."""
    notes = [
        Note(CONTROLS[flag], *describe(values), recording)
        for recording, values in _by_recording(result)
        for flag, describe in _DESCRIBERS.items()
        if flag in values
    ]
    return notes + ([_planted(result)] if "recall" in result and result["recall"].ndim else [])


def overview(notes: list[Note]) -> pd.DataFrame:
    """Tabulate the controls of several recordings, a row for each."""
    rows: dict[str, dict[str, str]] = {}
    for note in filter(lambda note: note.recording, notes):
        rows.setdefault(note.recording, {"Recording": note.recording})[note.control] = note.cell
    return pd.DataFrame(rows.values())


def is_failure(cell: object) -> bool:
    """Tell a failed control in a table."""
    return isinstance(cell, str) and cell.startswith(_FAILURE)


def _by_recording(result: xr.Dataset) -> Iterator[tuple[str, Values]]:
    if not CONTROLS.keys() & result.variables.keys():
        return
    values = {str(name): variable.values[()] for name, variable in result.variables.items()}
    if "recording" not in result.dims:
        yield "", values
        return
    for index, recording in enumerate(values["recording"]):
        own = {n: v[index] for n, v in values.items() if n.endswith("_by_recording")}
        yield str(recording), {name.removesuffix("_by_recording"): v for name, v in own.items()}


def _percent(share: float) -> str:
    return f"{format_number(100 * share + 0, 2)}%"


def _timing(values: Values) -> tuple[bool | None, str, str]:
    verdict, offset, scale = (values[f"timing_{name}"] for name in ("verdict", "offset_s", "scale"))
    if verdict == "untested":
        return None, "not tested", "It needs five separate trials, and time before each onset."
    if verdict == "no response":
        text = "No response repeats clearly, at these onsets or at any tried, so they are unproven."
        return None, "no clear response", text
    if verdict == "fits":
        return (
            True,
            "the stimulus onsets fit",
            "No other offset or scale makes responses repeat clearly better.",
        )
    given = "labels" if verdict == "labels" else "onsets"
    cost = f"The given {given} reach {values['timing_share']:.0%} of the repeatability found "
    ending = " Nothing was moved, so do not rely on this result."
    if verdict == "labels":
        shift = int(values["timing_label_shift"])
        return (
            False,
            f"repeats agree far better with each label moved {counted(abs(shift), 'trial')} "
            f"{'later' if shift > 0 else 'earlier'}",
            f"{cost}then. Mixed stimuli make cells seem weak and broadly tuned. Look for a missed "
            f"or extra pulse or row.{ending}",
        )
    if verdict == "offset" or (verdict == "scale" and math.isclose(scale, 1)):
        side = "before" if offset < 0 else "after"
        other = "" if offset < 0 else " If that is their true latency, move the window instead."
        return (
            False,
            f"responses start {abs(offset):.1f} s {side} the onsets",
            f"{cost}there. Check the clocks, or add {offset:+.1f} s (which includes the latency) "
            f"to the clock offset.{other}{ending}",
        )
    if verdict == "jump":
        jump, at = values["timing_jump_s"], values["timing_jump_at_s"]
        return (
            False,
            f"responses come {abs(jump):.1f} s {'early' if jump < 0 else 'late'} from about the "
            f"onset at {at:.0f} s on",
            f"{cost}with that step. Look for lost frames, a pause or a missed pulse.{ending}",
        )
    shifted = f", and is {abs(offset):.0f} s off" if abs(offset) >= 1 else ""
    return (
        False,
        f"the onsets' clock runs {_percent(abs(1 / scale - 1))} {'fast' if scale < 1 else 'slow'} "
        f"against the recording's{shifted}",
        f"{cost}at {scale:.4f} × onset {'−' if offset < 0 else '+'} {abs(offset):.1f} s. Check the "
        f"sampling rate, which would have to be {scale:.4f} times the one given, or give the frame "
        f"clock. If the shift is a whole trial, look for a missed or extra row.{ending}",
    )


def _sham(values: Values) -> tuple[bool | None, str, str]:
    fraction, onsets = values["sham_fraction_responding"], values["sham_onsets"]
    if math.isnan(fraction):
        why = (
            "repeats of a stimulus" if onsets else "room for a baseline and a window between trials"
        )
        return None, "not tested", f"It needs {why}."
    lower, upper = (_percent(end) for end in values["sham_fraction_responding_ci"])
    text = f"That is at {counted(onsets, 'sham onset')}, with an interval of {lower} to {upper}."
    brief = f"{_percent(fraction)} respond when nothing is presented"
    if not values.get("timing_ok", True):
        return None, brief, f"{text} With wrong onsets, sham ones may fall on stimuli."
    if values["sham_ok"]:
        return True, brief, text
    return (
        False,
        brief,
        f"{text} So the responses are overstated. Look for drift, for activity that anticipates or "
        "outlasts the stimuli, and for stimuli that the table lacks.",
    )


def _window(values: Values) -> tuple[bool | None, str, str]:
    share, left, end = values["window_share"], values["carry_over"], values["response_end_s"]
    if math.isnan(share):
        return None, "not tested", "It needs a response that repeats clearly."
    text = (
        f"The response rises at {values['response_rise_s']:.1f} s, peaks at "
        f"{values['response_peak_s']:.1f} s and "
        + ("is not seen to end." if math.isinf(end) else f"is down to a quarter at {end:.1f} s.")
    )
    caught = f"the spans catch {_percent(np.clip(share, 0, 1))} of what a window as long could"
    spill = f"{_percent(np.clip(left, 0, 1))} of the response's peak is left in the baseline"
    both = text if math.isnan(left) else f"{text} By the next trial, {spill}."
    if not values["timing_ok"]:
        return None, f"at the best onsets, {caught}", both
    if values["window_ok"]:
        return True, caught, both
    if left > MOST_CARRY_OVER:
        return (
            False,
            f"{spill} of the next trial",
            f"{text} So each response is lowered by the one before it: cells seem inhibited, and "
            "in a fixed order the stimuli seem less alike.",
        )
    return False, caught, f"{both} Unless that is meant, move the window or the baseline."


def _stability(values: Values) -> tuple[bool | None, str, str]:
    found = {}
    if not math.isnan(bleaching := values["bleaching"]):
        change = f"{'fell' if bleaching > 0 else 'rose'} by {_percent(abs(bleaching))}"
        found["bleaching"] = f"brightness {change}"
    cells = [
        f"{_percent(values[f'fraction_{fault}'])} of cells are {fault}"
        for fault in ("lost", "saturated", "drifting")
        if values[f"fraction_{fault}"]
    ]
    found["cells"] = ", ".join(cells) or "no cell is lost, saturated or drifting"
    if values["dead_s"]:
        trials = counted(values["dead_trials"], "trial")
        found["dead"] = f"there is no signal for {values['dead_s']:.0f} s, which touches {trials}"
    if math.isfinite(fading := values["fading"]):
        found["fading"] = (
            f"responses {'fade' if fading > 0 else 'grow'} by {_percent(abs(fading))} from the "
            f"first repeat to the last (p = {format_number(values['fading_p_value'], 1)})"
        )
    failed = [found.pop(name) for name in str(values["stability_verdict"]).split() if name in found]
    rest = "; ".join(found.values())
    text = f"{rest[0].upper()}{rest[1:]}." if rest else ""
    return not failed, "; ".join(failed) or "no large change", text


def _planted(result: xr.Dataset) -> Note:
    sizes, found = result["amplitude"].values, np.maximum.accumulate(result["recall"].values)
    if not np.isfinite(found).any():
        return Note("Planted", None, "not tested", "It needs repeats, and room to plant in.")
    units = f" {result['amplitude'].attrs.get('units', '')}".rstrip()
    if found[-1] < _USUALLY:
        brief = f"at most {_percent(found[-1])} are found, at sizes up to {sizes[-1]:g}{units}"
    else:
        last = int(np.argmax(found >= _USUALLY)) + 1
        size = np.interp(_USUALLY, found[:last][-2:], sizes[:last][-2:])
        brief = f"{_USUALLY:.0%} are found at a size of {format_number(size, 2)}{units}"
    text = f"A size is the {result['amplitude'].attrs['long_name']}."
    if "planted_cv" in result and (cv := float(result["planted_cv"])):
        text += f" They vary by {_percent(cv)} between trials, as the clear responses do."
    return Note("Planted", None, brief, text)


_DESCRIBERS: dict[str, Callable[[Values], tuple[bool | None, str, str]]] = {
    "timing_ok": _timing,
    "window_ok": _window,
    "sham_ok": _sham,
    "stability_ok": _stability,
}
