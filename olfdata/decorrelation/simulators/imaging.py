"""Two imaged layers that differ at most by a threshold, with the faults of real imaging."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri

from olfdata.core.arrays import Floats, Ints
from olfdata.core.kinds import make
from olfdata.decorrelation.simulators.recording import stimulus_names

BLANK = "blank"
_FAMILY = np.arange(12) // 4
_CORRELATIONS = np.where(np.eye(12), 1, np.where(_FAMILY[:, np.newaxis] == _FAMILY, 0.7, 0.3))
_MEAN = 1.0  # of responses that no threshold cuts
_SEGMENTED_SE = 3.0
_DRIFT_MEMORY = 0.95


@dataclass(frozen=True)
class Imaging:
    """Twelve odours in three families, shown in shuffled rounds to different cells in each layer.

    Sizes are in standard deviations of the input. The outputs are cut to leave `active` of them
    above zero, or not at all if that is 1, at thresholds of SD `threshold_sd`. They may carry
    `neuropil`, or be `segmented` only where they respond. The inputs may have `blanks`, whose mean
    may have been `subtracted`, a `drift` of each cell's baseline, and gains of log SD `gain_sd`.
    """

    n_cells: int = 150
    repeats: int = 4
    noise_sd: float = 0.7
    animals: int = 1
    active: float = 1.0
    threshold_sd: float = 0.0
    neuropil: float = 0.0
    segmented: bool = False
    blanks: bool = False
    subtracted: bool = False
    drift: float = 0.0
    gain_sd: float = 0.0


def record_layers(setup: Imaging, seed: int) -> list[xr.Dataset]:
    """Return the responses of the inputs and of the outputs."""
    rng = np.random.default_rng(seed)
    return [
        _labelled([layer(setup, rng) for _ in range(setup.animals)])
        for layer in (_inputs, _outputs)
    ]


def _inputs(setup: Imaging, rng: np.random.Generator) -> tuple[Floats, Ints]:
    patterns = _patterns(setup, rng) + _MEAN
    if setup.blanks:
        patterns = np.vstack([patterns, np.zeros(setup.n_cells)])
    values, codes = _trials(patterns, setup, rng)
    drift = rng.normal(size=values.shape)
    for trial in range(1, len(drift)):
        drift[trial] = (
            _DRIFT_MEMORY * drift[trial - 1] + np.sqrt(1 - _DRIFT_MEMORY**2) * drift[trial]
        )
    values = (values + setup.drift * drift) * rng.lognormal(0, setup.gain_sd, setup.n_cells)
    if setup.subtracted:
        values -= values[codes == len(_FAMILY)].mean(axis=0)
    return values, codes


def _outputs(setup: Imaging, rng: np.random.Generator) -> tuple[Floats, Ints]:
    patterns = _patterns(setup, rng) + rng.normal(0, setup.threshold_sd, setup.n_cells)
    if setup.active < 1:
        patterns = np.maximum(patterns + ndtri(setup.active) * np.hypot(1, setup.threshold_sd), 0)
    values, codes = _trials(patterns + _MEAN * (setup.active == 1) + setup.neuropil, setup, rng)
    if setup.segmented:
        means = np.array([values[codes == code].mean(axis=0) for code in range(len(_FAMILY))])
        values = values[:, means.max(axis=0) > _SEGMENTED_SE * setup.noise_sd / setup.repeats**0.5]
    return values, codes


def _patterns(setup: Imaging, rng: np.random.Generator) -> Floats:
    return np.linalg.cholesky(_CORRELATIONS) @ rng.normal(size=(len(_FAMILY), setup.n_cells))


def _trials(patterns: Floats, setup: Imaging, rng: np.random.Generator) -> tuple[Floats, Ints]:
    codes = np.concatenate([rng.permutation(len(patterns)) for _ in range(setup.repeats)])
    return patterns[codes] + rng.normal(0, setup.noise_sd, (len(codes), setup.n_cells)), codes


def _labelled(animals: list[tuple[Floats, Ints]]) -> xr.Dataset:
    """Join the animals' responses and stimulus codes, each with cells and trials of its own."""
    blocks, codes = zip(*animals, strict=True)
    of_trial, of_cell = (
        np.repeat(np.arange(len(blocks)), [own.shape[axis] for own in blocks]) for axis in (0, 1)
    )
    values = np.full((len(of_trial), len(of_cell)), np.nan)
    values[of_trial[:, np.newaxis] == of_cell] = np.concatenate([own.ravel() for own in blocks])
    labels = {
        "stimulus": ("trial", np.array([*stimulus_names(len(_FAMILY)), BLANK])[np.hstack(codes)]),
        "cell": np.arange(len(of_cell)),
        "animal": ("trial", of_trial.astype(str)) if len(blocks) > 1 else None,
    }
    return make("responses", {"response": (("trial", "cell"), values)}, labels)
