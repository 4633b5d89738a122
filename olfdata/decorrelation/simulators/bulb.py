"""The olfactory bulb as mitral cells that inhibit each other reciprocally (Wiechert 2010)."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse

from olfdata.core.arrays import Floats
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.errors import InputError, warn
from olfdata.core.intervals import quantity
from olfdata.core.kinds import source_of
from olfdata.core.results import Simulation, recorded
from olfdata.core.seeds import spawn_seeds
from olfdata.decorrelation.simulators.dynamics import steady_state, time_course
from olfdata.decorrelation.simulators.glomeruli import MitralInputs, mitral_inputs
from olfdata.decorrelation.simulators.recording import (
    check_recording,
    record,
    sample_times,
    true_readouts,
)
from olfdata.decorrelation.simulators.wiring import LENGTH_CONSTANT_UM, draw_wiring
from olfdata.tables.responses import ResponsesLike

_ADAPTATION = 0.8
_ADAPTATION_S = 0.6
RISE_RATES_HZ = (4.94, 84.7)  # with which the input peaks after 400 and after 50 ms


@dataclass(frozen=True)
class Bulb:
    """The checked parameters of `simulate_bulb`. Without topography, the length is infinite."""

    n_cells: int
    fan_in: int
    total_weight: float
    baseline_hz: float
    input_sd_hz: float
    length_constant_um: float

    def __post_init__(self) -> None:
        check_count("fan_in", self.fan_in)
        check_count("n_cells", self.n_cells, self.fan_in + 1)
        check_range("total_weight", self.total_weight, high=0)
        check_range("baseline_hz", self.baseline_hz, 0)
        check_positive(input_sd_hz=self.input_sd_hz)

    def respond(self, cells: MitralInputs, seed: int, times_s: Floats | None = None) -> Floats:
        """Wire the cells, and return their potentials in Hz: at rest, or else at these times."""
        weights, inputs = self._wire(cells.positions_um, seed), cells.inputs_hz
        offset = self.baseline_hz * (1 - self.total_weight)
        if times_s is None:
            # Symmetric weights always come to rest, but can take very long over the last digits.
            tolerance = 1e-4 * self.input_sd_hz
            return steady_state(
                offset + inputs, weights, tolerance=tolerance, max_time_constants=1e5
            )
        rises = np.clip(inputs / inputs.max() * RISE_RATES_HZ[1], *RISE_RATES_HZ)
        drive = functools.partial(afferent_input, adapted=inputs, rise_hz=rises, offset=offset)
        return time_course(drive, weights, times_s, start=self.baseline_hz)

    def _wire(self, positions_um: Floats | None, seed: int) -> sparse.csr_array:
        size = -self.total_weight / self.fan_in
        draw = functools.partial(
            draw_wiring, self.n_cells, fan_in=self.fan_in, weight=size, seed=seed
        )
        if np.isinf(self.length_constant_um):
            return draw(wiring="reciprocal")
        if positions_um is None:
            raise InputError(
                "Topographic wiring needs the glomeruli's positions as coordinates x_um and y_um. "
                "Add them (`positions=` on the command line), or turn `topographic=` off."
            )
        return draw(
            wiring="distance", positions_um=positions_um, length_constant_um=self.length_constant_um
        )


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
    length_um = length_constant(follower_fit, length_constant_um, topographic)
    bulb = Bulb(n_cells, fan_in, total_weight, baseline_hz, input_sd_hz, length_um)
    check_recording(repeats, noise_sd)
    axis = None if duration_s is None else sample_times(duration_s)
    for_maps, for_wiring, for_noise = spawn_seeds(seed, 3)
    cells = mitral_inputs(glomeruli, n_cells, input_sd_hz, for_maps)
    potentials = bulb.respond(cells, for_wiring, None if axis is None else axis.values)
    labels: dict[str, object] = {"glomerulus": ("cell", cells.glomerulus)}
    if (places := cells.positions_um) is not None:
        labels |= {"x_um": ("cell", places[:, 0]), "y_um": ("cell", places[:, 1])}
    rng, rates = np.random.default_rng(for_noise), np.maximum(potentials, 0)
    data = {
        "inputs": record(cells.inputs_hz, cells.names, repeats, noise_sd, rng, **labels),
        "outputs": record(rates, cells.names, repeats, noise_sd, rng, time=axis, **labels),
    }
    truth = bulb_readouts(cells.inputs_hz, potentials if axis is None else potentials[..., -1])
    truth["length_constant_um"] = quantity(length_um, "length constant", "µm")
    return Simulation(data, xr.Dataset(truth))


def bulb_readouts(inputs_hz: Floats, potentials_hz: Floats) -> dict[str, xr.DataArray]:
    """Add the mean and spread of the rates to `true_readouts`."""
    rates = np.maximum(potentials_hz, 0)
    return true_readouts(inputs_hz, potentials_hz) | {
        "mean_rate_hz": quantity(rates.mean(), "mean rate", "Hz"),
        "rate_sd_hz": quantity(rates.std(axis=1).mean(), "SD of rates over cells", "Hz"),
    }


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
        length_um = LENGTH_CONSTANT_UM if given_um is None else given_um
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
        warn("The follower fit's interval is open, so the true length constant may be far longer.")
    return float(fitted["length_constant_um"])
