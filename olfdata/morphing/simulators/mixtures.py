"""Simulated mixture series with noisy repeats."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_choice, check_count, check_positive, check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import join_quantities, quantity
from olfdata.core.kernels import kernel
from olfdata.core.kinds import make
from olfdata.core.labels import as_labels
from olfdata.core.results import Simulation, recorded
from olfdata.morphing.simulators.truth import true_blockiness, true_sharpness
from olfdata.tables.ratios import as_ratios, parse_ratios

MODELS = ("switching", "linear", "syntopic", "minimal")
EVEN_RATIOS = (0.0, 12.5, 25.0, 37.5, 50.0, 62.5, 75.0, 87.5, 100.0)
UNEVEN_RATIOS = (0, 1, 10, 30, 50, 70, 90, 99, 100)
DEFAULT_HILL = 1.5
# Nothing is published for the spread of half-saturation concentrations; this choice is ours.
_AFFINITY_SD_DECADES = 0.5
_MEAN_RESPONSE_HZ, _RESPONSE_SD_HZ = 24.0, 6.0


@recorded
def simulate_series(
    *,
    model: str = "switching",
    ratios: Sequence[float] = EVEN_RATIOS,
    n_cells: int = 100,
    repeats: int | Sequence[int] = 5,
    n_animals: int = 1,
    switch_ratio: float = 55.0,
    switching_fraction: float = 1.0,
    hill: float = DEFAULT_HILL,
    concentration: float = 3.0,
    noise_sd: float = 1.0,
    noise_correlation: float = 0.0,
    noise_growth: float = 1.0,
    missing_fraction: float = 0.0,
    seed: int | None = None,
) -> Simulation:
    """Simulate responses to mixtures of two odours, whose own patterns are unit normal.

    Parameters
    ----------
    model
        "switching": cells jump together from one odour's response to the other's. "linear": they
        blend the two. "syntopic": the odours compete for saturating receptors. "minimal": every
        cell jumps, and equally many do so at each step.
    ratios
        The mixtures, in percent of the first odour, or as fractions if none is above 1.
    n_cells, repeats, n_animals
        Cells in each animal; trials at every ratio, or at each in rising order; animals.
    switch_ratio, switching_fraction
        For "switching": the ratio in percent from which on cells have jumped, and the share of
        cells that jump. The others blend.
    hill, concentration
        For "syntopic": the Hill coefficient, and the total concentration over the median
        half-saturation concentration. Those are log-normal, with an SD of half a decade.
    noise_sd, noise_correlation, noise_growth
        The SD of a trial at 0%; the correlation of any two cells' noise; the factor by which the
        SD has grown at 100%.
    missing_fraction
        The chance that a single response is not measured.
    seed
        Seeds the patterns and the noise; drawn and recorded if not given.

    Returns
    -------
    Simulation
        The data `responses`. The truth holds the noise-free `pattern` (ratio, cell), its
        Euclidean `blockiness` and `sharpness_corrected` (means over animals), and the
        `boundary_ratio` of a switch.
    """
    check_choice("model", model, MODELS)
    levels = as_ratios(parse_ratios(ratios))
    check_count("n_cells", n_cells)
    check_count("n_animals", n_animals)
    check_positive(hill=hill, concentration=concentration, noise_growth=noise_growth)
    check_range("noise_sd", noise_sd, 0)
    check_range("noise_correlation", noise_correlation, 0, 1)
    check_range("switching_fraction", switching_fraction, 0, 1)
    check_range("missing_fraction", missing_fraction, 0, 0.9)
    step = _steps_of_trials(repeats, len(levels))
    rng, total = np.random.default_rng(seed), n_cells * n_animals

    jumps_at, boundary = np.full(n_cells, np.nan), math.nan
    midpoints = (levels[1:] + levels[:-1]) / 2
    if model == "switching":
        check_range("switch_ratio", switch_ratio, levels[0], levels[-1], closed=False)
        jumps_at = _jumps(n_cells, switch_ratio, switching_fraction)
        boundary = midpoints[np.searchsorted(levels, switch_ratio) - 1]
    elif model == "minimal":
        jumps_at = np.resize(midpoints, n_cells)
    ends = rng.standard_normal((2, total))
    if model == "syntopic":
        half_saturation = 10 ** rng.normal(0, _AFFINITY_SD_DECADES, (2, total)) / concentration
        pattern = _compete(levels, ends, half_saturation, float(hill))
    else:
        pattern = _blend_or_jump(levels, ends, np.tile(jumps_at, n_animals))

    spread = noise_sd * (1 + (noise_growth - 1) * levels[step, np.newaxis] / 100)
    trials = np.full((n_animals, len(step), total), np.nan)
    for animal, cells in enumerate(np.split(np.arange(total), n_animals)):
        noise = _unit_noise(len(step), n_cells, noise_correlation, rng)
        noise[rng.random(noise.shape) < missing_fraction] = np.nan
        trials[animal][:, cells] = pattern[step][:, cells] + spread * noise

    parts = np.split(pattern, n_animals, axis=1)
    index, step_size = np.mean([(true_blockiness(p), true_sharpness(p)) for p in parts], axis=0)
    truth = join_quantities(
        {
            "pattern": quantity(pattern, "true response", dims=("ratio", "cell")),
            "blockiness": quantity(index, "blockiness without noise"),
            "sharpness_corrected": quantity(step_size, "sharpness without noise"),
            "boundary_ratio": quantity(boundary, "ratio midway across the switch", "%"),
        },
        {"ratio": quantity(levels, "mixture ratio", "%", "ratio"), "cell": np.arange(total)},
    )
    return Simulation({"responses": _as_responses(trials, levels[step])}, truth)


def switching_trials(
    ratios: Floats,
    rng: np.random.Generator,
    *,
    n_cells: int,
    repeats: int,
    switch_ratio: float,
    switching_fraction: float,
    noise_sd: float,
    noise_correlation: float,
) -> tuple[Floats, Ints]:
    """Return the bare trials (trial, cell) of a switching series, and each one's place in `ratios`.

    Planning needs thousands, and labelling them would take longer than analysing them.
    """
    jumps_at = _jumps(n_cells, switch_ratio, switching_fraction)
    pattern = _blend_or_jump(ratios, rng.standard_normal((2, n_cells)), jumps_at)
    step = _steps_of_trials(repeats, len(ratios))
    return pattern[step] + noise_sd * _unit_noise(len(step), n_cells, noise_correlation, rng), step


def as_rates_hz(responses: xr.Dataset) -> xr.DataArray:
    """Turn simulated responses into firing rates, so high that no clipping at zero bends a line."""
    return _MEAN_RESPONSE_HZ + _RESPONSE_SD_HZ * responses["response"]


def _jumps(n_cells: int, switch_ratio: float, switching_fraction: float) -> Floats:
    return np.where(np.arange(n_cells) < round(switching_fraction * n_cells), switch_ratio, np.nan)


def _unit_noise(
    n_trials: int, n_cells: int, correlation: float, rng: np.random.Generator
) -> Floats:
    noise = math.sqrt(1 - correlation) * rng.standard_normal((n_trials, n_cells))
    return noise + math.sqrt(correlation) * rng.standard_normal((n_trials, 1))


def _steps_of_trials(repeats: int | Sequence[int], n_ratios: int) -> Ints:
    counts = np.atleast_1d(repeats)
    if len(counts) not in (1, n_ratios):
        raise InputError(f"`repeats=` needs one number, or one for each of the {n_ratios} ratios.")
    for count in counts.tolist():
        check_count("repeats", count)
    return np.repeat(np.arange(n_ratios), np.broadcast_to(counts, n_ratios))


def _as_responses(trials: Floats, ratio: Floats) -> xr.Dataset:
    """Label trials (animal, trial, cell), in which other animals' cells are NaN."""
    n_animals, n_trials, n_cells = trials.shape
    ratio = np.tile(ratio, n_animals)
    names = np.repeat([f"animal{k + 1}" for k in range(n_animals)], n_trials)
    coords = {
        "cell": np.arange(n_cells),
        "ratio": ("trial", ratio, {"units": "%"}),
        "stimulus": ("trial", as_labels([f"mix {value:g}" for value in ratio])),
        "animal": ("trial", names) if n_animals > 1 else None,
    }
    return make("responses", {"response": (("trial", "cell"), trials.reshape(-1, n_cells))}, coords)


@kernel
def _blend_or_jump(ratios: Floats, ends: Floats, jumps_at: Floats) -> Floats:
    """Give each cell's response (ratio, cell); a cell that jumps nowhere (NaN) blends."""
    pattern = np.empty((len(ratios), len(jumps_at)))
    for k in range(len(ratios)):
        for cell in range(len(jumps_at)):
            if math.isnan(jumps_at[cell]):
                share = ratios[k] / 100
                pattern[k, cell] = share * ends[0, cell] + (1 - share) * ends[1, cell]
            else:
                pattern[k, cell] = ends[0 if ratios[k] >= jumps_at[cell] else 1, cell]
    return pattern


@kernel
def _compete(ratios: Floats, ends: Floats, half_saturation: Floats, hill: float) -> Floats:
    """Share each cell's receptors between the odours, which alone give their end responses."""
    pattern = np.zeros((len(ratios), ends.shape[1]))
    for k in range(len(ratios)):
        for cell in range(ends.shape[1]):
            receptors = 1.0  # all states together, relative to the unbound one
            for odour in range(2):
                dose = ratios[k] / 100 if odour == 0 else 1 - ratios[k] / 100
                bound = (dose / half_saturation[odour, cell]) ** hill
                occupancy_alone = 1 / (1 + half_saturation[odour, cell] ** hill)
                pattern[k, cell] += bound * ends[odour, cell] / occupancy_alone
                receptors += bound
            pattern[k, cell] /= receptors
    return pattern
