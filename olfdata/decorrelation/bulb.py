"""The olfactory bulb as mitral cells that inhibit each other reciprocally (Wiechert, 2010)."""

import functools

import numpy as np
import xarray as xr

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import quantity
from olfdata.core.kinds import source_of
from olfdata.core.responses import ResponsesLike
from olfdata.core.results import Simulation, recorded
from olfdata.core.seeds import spawn_seeds
from olfdata.decorrelation.dynamics import steady_state, time_course
from olfdata.decorrelation.glomeruli import mitral_inputs
from olfdata.decorrelation.recording import check_recording, record, sample_times, true_readouts
from olfdata.decorrelation.wiring import draw_wiring

_ADAPTATION = 0.8
_ADAPTATION_S = 0.6
RISE_RATES_HZ = (4.94, 84.7)  # with which the input peaks after 400 and after 50 ms


@recorded
def simulate_bulb(
    glomeruli: "ResponsesLike | None" = None,
    follower_fit: xr.Dataset | None = None,
    *,
    n_cells: int = 240,
    fan_in: int = 12,
    total_weight: float = -4.5,
    baseline_hz: float = 8.8,
    input_sd_hz: float = 7.0,
    topographic: bool = True,
    length_constant_um: float | None = None,
    duration_s: float | None = None,
    repeats: int = 1,
    noise_sd: float = 0.0,
    seed: int | None = None,
) -> Simulation:
    """Simulate mitral cells that each take the input of the nearest glomerulus.

    Parameters
    ----------
    glomeruli
        Measured responses (trial, cell), with coordinates `x_um` and `y_um` for topographic
        wiring. By default, 16 generated maps that are correlated by 0.7.
    follower_fit
        A result of `olfdata.followers.fit`, from which to take the length constant.
    n_cells, fan_in, total_weight
        The number of mitral cells, of partners of each, and their summed weight.
    baseline_hz
        The rate without an odour, in a network that is evenly active.
    input_sd_hz
        Scales the inputs to the size of normal ones of this standard deviation, once rectified.
    topographic, length_constant_um
        Whether the odds of connection fall with distance, and how fast; by default over 100 µm.
    duration_s
        Follow the response to a rising and adapting input for this long, not to its steady state.
    repeats, noise_sd
        How often each stimulus is recorded, and with how much noise, in Hz.
    seed
        Seed for maps, wiring and noise.

    Returns
    -------
    Simulation
        Data `inputs` (adapted, without the baseline) and `outputs` of the mitral cells in Hz, and
        the true readouts of the last state.
    """
    check_count("fan_in", fan_in)
    check_range("total_weight", total_weight, high=0)
    check_range("baseline_hz", baseline_hz, 0)
    check_recording(repeats, noise_sd)
    length_um = length_constant(follower_fit, length_constant_um, topographic)
    for_maps, for_wiring, for_noise = spawn_seeds(seed, 3)
    names, inputs, positions, owners = mitral_inputs(glomeruli, n_cells, input_sd_hz, for_maps)
    if topographic and positions is None:
        raise InputError(
            "Topographic wiring needs the glomeruli's positions as coordinates x_um and y_um. Add "
            "them (`positions=` on the command line), or turn `topographic=` off."
        )
    weights = draw_wiring(
        n_cells,
        fan_in=fan_in,
        weight=-total_weight / fan_in,
        wiring="distance" if topographic else "reciprocal",
        positions_um=positions if topographic else None,
        length_constant_um=length_um,
        seed=for_wiring,
    )
    offset, axis = baseline_hz * (1 - total_weight), None
    if duration_s is None:
        # Symmetric weights always come to rest, but can take very long over the last digits.
        last = potentials = steady_state(
            offset + inputs, weights, tolerance=1e-4 * input_sd_hz, max_time_constants=1e5
        )
    else:
        axis = xr.Variable("time", sample_times(duration_s), {"units": "s"})
        rises = np.clip(inputs / inputs.max() * RISE_RATES_HZ[1], *RISE_RATES_HZ)
        drive = functools.partial(afferent_input, adapted=inputs, rise_hz=rises, offset=offset)
        potentials = time_course(drive, weights, axis.values, start=baseline_hz)
        last = potentials[..., -1]
    labels: dict[str, object] = {"glomerulus": ("cell", owners)}
    if positions is not None:
        labels |= {"x_um": ("cell", positions[:, 0]), "y_um": ("cell", positions[:, 1])}
    rng, rates = np.random.default_rng(for_noise), np.maximum(last, 0)
    data = {
        "inputs": record(inputs, names, repeats, noise_sd, rng, **labels),
        "outputs": record(
            np.maximum(potentials, 0), names, repeats, noise_sd, rng, time=axis, **labels
        ),
    }
    truth = true_readouts(inputs, last) | {
        "mean_rate_hz": quantity(rates.mean(), "mean rate", "Hz"),
        "rate_sd_hz": quantity(rates.std(axis=1).mean(), "SD of rates over cells", "Hz"),
        "length_constant_um": quantity(length_um, "length constant", "µm"),
    }
    return Simulation(data, xr.Dataset(truth))


def afferent_input(
    time_s: float, adapted: Floats | float, rise_hz: Floats | float, offset: float = 0.0
) -> Floats:
    """Return the input, which rises from `offset`, overshoots and adapts to `adapted` above it."""
    shape = 1 - np.exp(-rise_hz * time_s) + _ADAPTATION * np.expm1(-time_s / _ADAPTATION_S)
    return np.asarray(offset + adapted * shape / (1 - _ADAPTATION))


def length_constant(fitted: xr.Dataset | None, given_um: float | None, topographic: bool) -> float:
    """Return the length constant in µm from whichever source gives it; infinite if it has none."""
    if (fitted is not None) + (given_um is not None) + (not topographic) > 1:
        raise InputError(
            "Give only one of `follower_fit=` and `length_constant_um=`, and neither if "
            "`topographic=` is off."
        )
    if fitted is None:
        length_um = 100.0 if given_um is None else given_um
        check_positive(length_constant_um=length_um)
        return length_um if topographic else np.inf
    source = source_of(fitted, "`follower_fit=`")
    if not isinstance(fitted, xr.Dataset) or "length_constant_um" not in fitted:
        raise InputError(f"{source} has no length_constant_um. Give the result of a follower fit.")
    if not 0 < float(fitted["length_constant_um"]) < np.inf:
        raise InputError(
            f"{source} did not determine a length constant. Give `length_constant_um=`."
        )
    if not np.isfinite(fitted.get("length_constant_um_ci", 0)).all():
        warn("The follower fit's interval is open, so its length constant is only a guess.")
    return float(fitted["length_constant_um"])
