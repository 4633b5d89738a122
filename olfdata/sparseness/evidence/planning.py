"""How many cells and odours tell one fraction responding from another."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import z_score
from olfdata.core.kinds import source_of
from olfdata.core.topic.evidence import Axis, Design
from olfdata.sparseness.estimators.fraction import Tally
from olfdata.sparseness.evidence.outcomes import Conditions, dealt_tests
from olfdata.sparseness.simulators.responses import planted_chances

_DEFAULTS = {
    "fraction": 0.01,
    "stimulus_cv": 0.5,
    "cell_cv": 0.0,
    "repeats": 6,
    "amplitude": 4.0,
    "noise_correlation": 0.0,
}
_CVS = ("stimulus_cv", "cell_cv")
_CELLS = np.array([10, 15, 25, 35, 50, 70, 100, 150, 200, 300, 400, 600, 800, 1200, 1600, 2400])
_SIZES_TRIED = 7
_STIMULI = (10, 20, 40)
_MORE_STIMULI, _VERY_UNEQUAL = (20, 40, 80), 0.9  # with this CV, ten odours settle nothing
_ALPHA, _LEVEL = 0.01, 0.95


class _Uncertain(NamedTuple):
    """A coefficient of variation, with its standard error on either side."""

    value: float
    below: float = 0.0
    above: float = 0.0

    def draw(self, rng: np.random.Generator) -> float:
        z = rng.standard_normal()
        cv = self.value + z * (self.above if z > 0 else self.below)
        return cv if cv > 1e-3 else 0.0


def design(
    pilot: xr.Dataset | None = None,
    *,
    fraction: float | None = None,
    other_fraction: float | None = None,
    stimulus_cv: float | None = None,
    repeats: int | None = None,
    amplitude: float | None = None,
    cell_cv: float | None = None,
    noise_correlation: float | None = None,
) -> Design:
    """Ask for an interval, valid for other odours too, that excludes the wrong fraction.

    `stimulus_cv` and `cell_cv` are the coefficients of variation of the chance of a response
    between odours and between cells, `amplitude` is the mean response in SDs of one trial's noise,
    and `noise_correlation` that between two cells. A pilot supplies all but `other_fraction`. Each
    simulated experiment draws the pilot's two coefficients from their intervals.
    """
    given = {
        "fraction": fraction,
        "stimulus_cv": stimulus_cv,
        "repeats": repeats,
        "amplitude": amplitude,
        "cell_cv": cell_cv,
        "noise_correlation": noise_correlation,
    }
    assumed: dict[str, Any] = _DEFAULTS | ({} if pilot is None else _from_pilot(pilot))
    assumed |= {name: value for name, value in given.items() if value is not None}
    if not assumed["fraction"] > 0 and fraction is None:
        raise InputError("The pilot shows no fraction responding above zero. Give `fraction=`.")
    first = assumed.pop("fraction")
    check_range("fraction", first, 0, 1, closed=False)
    second = min(2 * first, (1 + first) / 2) if other_fraction is None else other_fraction
    check_range("other_fraction", second, 0, 1, closed=False)
    for name in _CVS:
        check_range(name, assumed[name], 0)
    check_range("noise_correlation", assumed["noise_correlation"], 0, 0.99)
    check_count("repeats", assumed["repeats"], 2)
    check_positive(amplitude=assumed["amplitude"])
    if second == first:
        raise InputError("`other_fraction=` must differ from `fraction=`.")
    cvs = [_uncertain(name, assumed[name], pilot if given[name] is None else None) for name in _CVS]
    sizes = _sizes_around(first, second, assumed["stimulus_cv"], assumed["cell_cv"])
    stimuli = _MORE_STIMULI if cvs[0].value + cvs[0].above > _VERY_UNEQUAL else _STIMULI
    # Rounded, so that similar plans share their simulated recording.
    amplitude = float(f"{assumed['amplitude']:.2g}")
    conditions = Conditions(
        n_stimuli=0,
        repeats=assumed["repeats"],
        noise_correlation=round(assumed["noise_correlation"], 2),
        spikes=pilot is not None and pilot.attrs.get("test") == "counts",
        alpha=_ALPHA,
        most_cells=sizes[-1],
    )
    return Design(
        goal=f"tell {100 * first:.3g}% responding from {100 * second:.3g}%, whichever is true",
        succeeds=functools.partial(_tells_apart, (first, second), cvs, amplitude, conditions),
        size=Axis("n_cells", "cells", sizes),
        series=Axis("n_stimuli", "odours", stimuli),
        assumptions={"fraction": first, "other_fraction": second, **assumed},
    )


def _sizes_around(first: float, second: float, stimulus_cv: float, cell_cv: float) -> list[int]:
    """Start at half the cells that counting alone would need, with the middle number of odours."""
    larger = max(first, second)
    variance = (larger + _ALPHA) / _STIMULI[1] + (larger * cell_cv) ** 2
    # Unequal odours use up part of the precision, so counting must be the more exact.
    counting = 9 * variance * (1 + min(stimulus_cv, 1) ** 2) / (first - second) ** 2
    start = min(int(np.searchsorted(_CELLS, counting / 2)), len(_CELLS) - _SIZES_TRIED)
    return [int(size) for size in _CELLS[start : start + _SIZES_TRIED]]


def _tells_apart(
    pair: tuple[float, float],
    cvs: list[_Uncertain],
    amplitude: float,
    conditions: Conditions,
    seed: int,
    *,
    n_cells: int,
    n_stimuli: int,
) -> bool:
    """Simulate under each truth in turn. Both intervals must lie on their own side of the other."""
    rng = np.random.default_rng(seed)
    stimulus_cv, cell_cv = (cv.draw(rng) for cv in cvs)
    conditions = conditions._replace(
        n_stimuli=n_stimuli, most_cells=max(conditions.most_cells, n_cells)
    )
    for true, wrong in (pair, pair[::-1]):
        responding = planted_chances(true, (stimulus_cv, cell_cv), (n_stimuli, n_cells), rng)[0]
        tests = dealt_tests(responding, amplitude, conditions, rng)
        found = Tally(tests, None, _LEVEL).share(across_stimuli=True)
        if not (found.upper < wrong if true < wrong else found.lower > wrong):
            return False
    return True


def _uncertain(name: str, value: float, pilot: xr.Dataset | None) -> _Uncertain:
    if pilot is None or name not in pilot or pilot[name].isnull():
        return _Uncertain(value)
    interval = pilot[f"{name}_ci"]
    return _Uncertain(value, *np.abs(interval.values - value) / z_score(interval.attrs["level"]))


def _from_pilot(pilot: xr.Dataset) -> dict[str, float]:
    if pilot.attrs.get("analysis") != "sparseness.estimate":
        raise InputError(f"{source_of(pilot, 'The pilot')} is not a result of olfdata sparseness.")
    fraction = float(pilot["fraction_responding"])
    found = {name: float(pilot.get(name, math.nan)) for name in (*_CVS, "noise_correlation")}
    found["noise_correlation"] = shared = float(np.clip(found["noise_correlation"], 0, 0.99))
    # The pilot's responses were compared with what noise was left after the common signal.
    left = 1 - shared if float(pilot.get("common_signal", 0)) > 0 else 1
    found["amplitude"] = float(pilot["signal_to_noise"]) * math.sqrt(left)
    if (repeats := int(pilot["repeats"])) > 1:
        found["repeats"] = repeats
    by_stimulus = pilot["stimulus_fraction"].dropna("stimulus").values
    if "stimulus_cv" not in pilot and fraction > 0 and len(by_stimulus) > 2:  # saved by 0.1.0
        raw = float(pilot["fraction_responding_raw"])
        sampling = raw * (1 - raw) / pilot.sizes["cell"]
        found["stimulus_cv"] = math.sqrt(max(by_stimulus.var(ddof=1) - sampling, 0)) / fraction
    return {"fraction": fraction} | {n: value for n, value in found.items() if math.isfinite(value)}
