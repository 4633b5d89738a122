"""The command and digital outputs that Clampex sent, rebuilt from an ABF file's table of epochs.

neo rebuilds the command only for ABF 2, and draws ramps and trains as steps.
"""

import functools
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.errors import warn

from ..._base.format import first_bytes

BLOCK_BYTES = 512
_OFF, _STEP, _RAMP, _PULSES = range(4)
_FROM_EPOCHS = 1
_HOLDING_SHARE = 64  # the epochs begin after 1/64 of the sweep
_EPOCH_FIELDS = (
    "nEpochType",
    "fEpochInitLevel",
    "fEpochLevelInc",
    "lEpochInitDuration",
    "lEpochDurationInc",
)
# Places in the ABF 1 header of fields that neo does not read.
_UNITS_AT, _HOLDING_AT, _USER_LISTS_AT, _HEADER_BYTES = 1346, 1394, 3360, 6144
_DIGITAL_AT = (1588, 2668)  # each epoch's steady lines, and those that carry a train
_DIGITAL_LINES = 8


class _Output(NamedTuple):
    number: int
    units: str
    holding: float
    source: int
    keeps_last_level: bool
    epochs: list[Mapping[str, Any]]


@dataclass(frozen=True)
class Protocol:
    """The header of an episodic recording, with the number and length of its sweeps."""

    header: Mapping[str, Any]
    path: Path
    sweeps: int
    length: int

    def command(self) -> xr.Variable | None:
        """Return the active output's waveform (sweep, time), or None if it is off or unknown."""
        output, obstacle = self._active()
        if output is None:
            return None
        waves = None if obstacle else self._waves(output)
        if waves is None or np.isnan(waves).any():
            cause = obstacle or "epochs other than steps, ramps and pulse trains"
            fate = "is left out" if obstacle else "is NaN in them"
            warn(f"{self.path}: the protocol uses {cause}, so `command` {fate}.")
        attrs = {"units": output.units, "output": output.number}
        return None if waves is None else xr.Variable(("sweep", "time"), waves, attrs)

    def outputs(self) -> dict[str, Callable[[int, slice], Floats]]:
        """Return a way to draw part of a sweep of the command, and of each digital output used."""
        output, obstacle = self._active()
        known = {"command": output} if output and not obstacle else {}
        known |= {f"Digital OUT {line.number}": line for line in self._digital()}
        waves = functools.cache(lambda name: self._waves(known[name]))
        return {
            name: functools.partial(lambda n, k, span: waves(n)[k, span], name) for name in known
        }

    def _analogue(self) -> tuple[list[_Output], bool]:
        is_new = "protocol" in self.header
        return _outputs_v2(self.header) if is_new else _outputs_v1(self.header, self.path)

    def _active(self) -> tuple[_Output | None, str | None]:
        """Return the output to draw, and what makes it unknown."""
        settings = self.header.get("protocol", self.header)
        outputs, has_user_list = self._analogue()
        outputs = [output for output in outputs if output.source]
        if not outputs:
            return None, None
        driven = [
            o for o in outputs if o.source != _FROM_EPOCHS or any(e["nEpochType"] for e in o.epochs)
        ] or outputs
        output = next((o for o in driven if o.number == settings["nActiveDACChannel"]), driven[0])
        obstacles = {
            "a stimulus file": output.source != _FROM_EPOCHS,
            "a user list": has_user_list,
            "alternating outputs": settings.get("nAlternateDACOutputState"),
        }
        return output, next((name for name, used in obstacles.items() if used), None)

    def _digital(self) -> list[_Output]:
        """Describe each digital line as an output that steps between 0 and 1 with the epochs."""
        settings = self.header.get("protocol", self.header)
        outputs, has_user_list = self._analogue()
        timed_by = [o for o in outputs if o.number == settings["nActiveDACChannel"]]
        is_unknown = has_user_list or settings.get("nAlternateDigitalOutputState")
        if not settings["nDigitalEnable"] or not timed_by or is_unknown:
            return []
        if "protocol" in self.header:
            listed = {entry["nEpochNum"]: entry for entry in self.header["EpochInfo"]}
            entries = [listed.get(epoch["nEpochNum"], {}) for epoch in timed_by[0].epochs]
            words = [(e.get("nDigitalValue", 0), e.get("nDigitalTrainValue", 0)) for e in entries]
        else:
            block = first_bytes(self.path, _HEADER_BYTES)
            steady, trains = (struct.unpack_from("<10h", block, at) for at in _DIGITAL_AT)
            words = list(zip(steady, trains, strict=True))
        lines = []
        for bit in range(_DIGITAL_LINES):
            epochs = [
                _digital_epoch(epoch, steady >> bit & 1, train >> bit & 1)
                for epoch, (steady, train) in zip(timed_by[0].epochs, words, strict=True)
                if epoch["nEpochType"] != _OFF
            ]
            holding, keeps = (
                settings["nDigitalHolding"] >> bit & 1,
                settings["nDigitalInterEpisode"],
            )
            # Trains are drawn only in version 2, and only if they are active high.
            has_train = any(epoch["nEpochType"] == _PULSES for epoch in epochs)
            if has_train and not settings.get("nDigitalTrainActiveLogic"):
                continue
            if any(epoch["fEpochInitLevel"] != holding for epoch in epochs):
                lines.append(_Output(bit, "", holding, _FROM_EPOCHS, bool(keeps), epochs))
        return lines

    def _waves(self, output: _Output) -> Floats:
        waves, level = np.empty((self.sweeps, self.length)), output.holding
        for sweep, wave in enumerate(waves):
            level = _draw(wave, output, sweep, level)
        return waves


def _digital_epoch(epoch: Mapping[str, Any], is_high: int, is_train: int) -> Mapping[str, Any]:
    kind = _PULSES if is_train else _STEP
    return {**epoch, "nEpochType": kind, "fEpochInitLevel": is_high | is_train, "fEpochLevelInc": 0}


def _draw(wave: Floats, output: _Output, sweep: int, level: float) -> float:
    """Fill in one sweep, which starts from `level`, and return the level that it ends on."""
    start = len(wave) // _HOLDING_SHARE
    wave[:start] = level
    for epoch in (e for e in output.epochs if e["nEpochType"] != _OFF):
        target = float(epoch["fEpochInitLevel"] + sweep * epoch["fEpochLevelInc"])
        count = max(int(epoch["lEpochInitDuration"] + sweep * epoch["lEpochDurationInc"]), 0)
        part = wave[start : start + count]
        position = np.arange(len(part))
        if epoch["nEpochType"] == _STEP:
            part[:] = target
        elif epoch["nEpochType"] == _RAMP:
            part[:] = level + (target - level) * position / max(count - 1, 1)
        elif epoch["nEpochType"] == _PULSES and epoch.get("lEpochPulsePeriod"):
            part[:] = np.where(
                position % epoch["lEpochPulsePeriod"] < epoch["lEpochPulseWidth"], target, level
            )
        else:
            part[:] = np.nan
        start += count
        level = target if count and epoch["nEpochType"] in (_STEP, _RAMP) else level
    level = level if output.keeps_last_level else output.holding
    wave[start:] = level
    return level


def _outputs_v2(header: Mapping[str, Any]) -> tuple[list[_Output], bool]:
    outputs = [
        _Output(
            dac["nDACNum"],
            _text(dac["DACChUnits"]),
            dac["fDACHoldingLevel"],
            dac["nWaveformEnable"] and dac["nWaveformSource"],
            bool(dac["nInterEpisodeLevel"]),
            [e for _, e in sorted(header["dictEpochInfoPerDAC"].get(dac["nDACNum"], {}).items())],
        )
        for dac in header["listDACInfo"]
    ]
    return outputs, header["sections"]["UserListSection"]["llNumEntries"] > 0


def _outputs_v1(header: Mapping[str, Any], path: Path) -> tuple[list[_Output], bool]:
    if header["lDataSectionPtr"] * BLOCK_BYTES < _HEADER_BYTES:
        return [], False  # before version 1.6, the header ends ahead of these fields
    block = first_bytes(path, _HEADER_BYTES)
    units = struct.unpack_from("8s8s", block, _UNITS_AT)
    holding = struct.unpack_from("<2f", block, _HOLDING_AT)
    outputs = [
        _Output(
            dac,
            _text(units[dac]),
            holding[dac],
            header["nWaveformEnable"][dac] and header["nWaveformSource"][dac],
            bool(header["nInterEpisodeLevel"][dac]),
            [{name: header[name][10 * dac + k] for name in _EPOCH_FIELDS} for k in range(10)],
        )
        for dac in range(2)
    ]
    return outputs, any(struct.unpack_from("<4h", block, _USER_LISTS_AT))


def _text(stored: bytes) -> str:
    return stored.decode("latin-1").replace("µ", "u").strip(" \0")
