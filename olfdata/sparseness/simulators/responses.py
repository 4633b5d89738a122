"""Simulated experiments: noisy recordings of some of a population's cells, with the truth."""

from collections.abc import Sequence

import numpy as np

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.errors import InputError
from olfdata.core.intervals import join_quantities, quantity
from olfdata.core.kinds import make
from olfdata.core.results import Simulation, recorded
from olfdata.sparseness.models import bits
from olfdata.sparseness.models.presets import Network, network_of

BLANK = "blank"


@recorded
def simulate_responses(
    *,
    n_cells: int = 200,
    n_stimuli: int = 20,
    repeats: int | Sequence[int] = 6,
    fraction: float | None = None,
    stimulus_cv: float = 0.0,
    cell_cv: float = 0.0,
    preset: str = "locust",
    threshold: float | None = None,
    amplitude: float = 4.0,
    amplitude_cv: float = 0.25,
    noise_sd: float = 1.0,
    noise_correlation: float = 0.0,
    missing: float = 0.0,
    blank: bool = False,
    seed: int | None = None,
) -> Simulation:
    """Simulate a recording of cells that respond sparsely.

    Which cells respond is decided by a whole randomly wired network (for the locust, 800 inputs
    to 50,000 cells), with one input state for each stimulus; or it is planted with `fraction`.

    Parameters
    ----------
    n_cells, n_stimuli
        How many are recorded and presented.
    repeats
        Trials of each stimulus: one number, or several that the stimuli take in turn.
    fraction
        The mean probability of responding, planted in place of the network.
    stimulus_cv, cell_cv
        How much a planted probability differs between stimuli and between cells, as coefficients
        of variation.
    preset, threshold
        The network, "locust" or "fly", and a threshold in active inputs to replace its own.
    amplitude, amplitude_cv
        The mean and the coefficient of variation of responses, which are log-normal.
    noise_sd, noise_correlation
        Gaussian noise on each trial, and its correlation between any two cells.
    missing
        The share of measurements that are lost at random.
    blank
        Add a stimulus "blank", to which nothing responds.
    seed
        Drawn and recorded if not given.

    Returns
    -------
    Simulation
        `data["responses"]` (trial, cell). The truth holds `fraction_responding`, in the whole
        population for these stimuli; `fraction_responding_recorded`, in the recorded cells; and
        their noise-free `mean_response` (stimulus, cell), `mean_lifetime` and `mean_population`.
    """
    check_count("n_cells", n_cells)
    check_count("n_stimuli", n_stimuli)
    turns = list(repeats) if np.iterable(repeats) else [repeats]
    for count in turns or [0]:
        check_count("repeats", count)
    check_positive(amplitude=amplitude)
    for name, value in (("amplitude_cv", amplitude_cv), ("noise_sd", noise_sd)):
        check_range(name, value, 0)
    for name, value in (("noise_correlation", noise_correlation), ("missing", missing)):
        check_range(name, value, 0, 1)
    rng = np.random.default_rng(seed)
    if fraction is None:
        if stimulus_cv or cell_cv:
            raise InputError("`stimulus_cv=` and `cell_cv=` apply to a planted `fraction=` only.")
        network = network_of(preset, threshold=threshold)
        responding, overall = _from_network(network, n_stimuli, n_cells, rng)
    elif threshold is not None:
        raise InputError("A planted `fraction=` replaces the network. Leave out `threshold=`.")
    else:
        responding, overall = _planted(fraction, (stimulus_cv, cell_cv), (n_stimuli, n_cells), rng)
    true = responding * amplitude * log_normal(amplitude_cv, responding.shape, rng)
    names = stimulus_names(n_stimuli)
    shown = _presentation_order(np.resize(turns, n_stimuli + blank), rng)
    trials = np.vstack([true, np.zeros(n_cells)])[shown]
    trials += noise_sd * _noise(trials.shape, noise_correlation, rng)
    trials[rng.random(trials.shape) < missing] = np.nan
    coords = {"cell": np.arange(n_cells), "stimulus": ("trial", np.append(names, BLANK)[shown])}
    responses = make("responses", {"response": (("trial", "cell"), trials)}, coords)
    truth = {
        "fraction_responding": quantity(overall, "fraction responding"),
        "fraction_responding_recorded": quantity(responding.mean(), "fraction of recorded cells"),
        "mean_lifetime": quantity(mean_index(true), "mean lifetime sparseness"),
        "mean_population": quantity(mean_index(true.T), "mean population sparseness"),
        "mean_response": quantity(true, "mean response", dims=("stimulus", "cell")),
    }
    return Simulation(
        {"responses": responses},
        join_quantities(truth, {"stimulus": names, "cell": coords["cell"]}),
    )


def stimulus_names(count: int) -> np.ndarray:
    """Name simulated odours so that they sort in order."""
    return np.array([f"odour {k + 1:0{len(str(count))}d}" for k in range(count)])


def log_normal(cv: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw positive factors with mean 1 and this coefficient of variation."""
    variance = np.log1p(cv**2)
    return rng.lognormal(-variance / 2, np.sqrt(variance), shape)


def _from_network(
    network: Network, n_stimuli: int, n_recorded: int, rng: np.random.Generator
) -> tuple[Bools, float]:
    if n_recorded > network.n_cells:
        raise InputError(f"The network has {network.n_cells:,} cells. Lower `n_cells=`.")
    wiring = bits.random_wiring(network.n_inputs, network.n_cells, network.connectivity, rng)
    states = rng.random((n_stimuli, network.n_inputs)) < network.activity
    fired = bits.fire(wiring, network.n_cells, states, np.full(n_stimuli, network.threshold))
    return fired[:, :n_recorded], np.count_nonzero(fired) / fired.size


def planted_chances(
    fraction: float, cvs: tuple[float, float], shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Bools, Floats]:
    """Return who responds (stimulus, cell), and each stimulus's chance of driving a mean cell."""
    by_stimulus = fraction * _gamma(cvs[0], shape[0], rng)[:, np.newaxis]
    return rng.random(shape) < by_stimulus * _gamma(cvs[1], shape[1], rng), by_stimulus


def _planted(
    fraction: float, cvs: tuple[float, float], shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Bools, float]:
    """Return who responds, and the fraction among very many such cells."""
    check_range("fraction", fraction, 0, 1)
    for name, cv in zip(("stimulus_cv", "cell_cv"), cvs, strict=True):
        check_range(name, cv, 0)
    responding, by_stimulus = planted_chances(fraction, cvs, shape, rng)
    if not cvs[1]:
        return responding, float(np.minimum(by_stimulus, 1).mean())
    others = _gamma(cvs[1], 20_000, rng)
    return responding, float(np.minimum(by_stimulus * others / others.mean(), 1).mean())


def _gamma(cv: float, count: int, rng: np.random.Generator) -> Floats:
    return rng.gamma(cv**-2, cv**2, count) if cv else np.ones(count)


def _presentation_order(repeats: Ints, rng: np.random.Generator) -> Ints:
    """Present the stimuli in order once, and then in shuffled rounds."""
    rounds = [np.flatnonzero(repeats > done) for done in range(repeats.max())]
    return np.concatenate([rounds[0], *map(rng.permutation, rounds[1:])])


def _noise(shape: tuple[int, ...], correlation: float, rng: np.random.Generator) -> Floats:
    shared, own = rng.standard_normal((shape[0], 1)), rng.standard_normal(shape)
    return np.asarray(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)


def mean_index(true: Floats) -> float:
    """Average the columns' sparseness, as the share of their power that is variance."""
    active = true[:, true.any(axis=0)]
    if len(active) < 2 or not active.size:
        return np.nan
    return float(np.mean(active.var(axis=0, ddof=1) / np.mean(active**2, axis=0)))
