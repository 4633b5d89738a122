"""Spontaneous activity of the simulated cortex, as calcium traces."""

from typing import Any

import numpy as np
import xarray as xr

from olfdata.core.arrays import Bools, Floats, Ints
from olfdata.core.checks import check_count, check_positive, check_range
from olfdata.core.intervals import quantity
from olfdata.core.kinds import make_spikes
from olfdata.core.results import Simulation, options_of, recorded
from olfdata.core.seeds import spawn_seeds
from olfdata.pathways.inputs import AXES
from olfdata.pathways.simulators.cortex import simulate_cortex, true_pathways
from olfdata.synthetic import simulate_calcium
from olfdata.synthetic.noise import wandering
from olfdata.tables.schemas import make_table

_EXTRA_SPIKES, _JITTER_S = 2.0, 0.03
_RATE_PERIOD_S = 300.0
_STRENGTHS = (0.25, 0.5, 0.75, 1.0)  # of population events
_AROUSAL_S, _AROUSAL_STEP_S = 2.0, 0.05
_STIMULUS_PERIOD_S, _STIMULUS_S, _LATENCY_S = 4.0, 1.0, 0.15
_BEST_RESPONSE, _TUNING = 0.7, 2.0  # the chance of an event, and von Mises's concentration
_WINDOW_S = 0.3
_NEUROPIL_SHARE = 0.35  # of a soma's resting fluorescence, in `simulate_calcium`
# The times of events, and the cell of each.
Events = tuple[Floats, Ints]


@recorded
def simulate_recording(
    *,
    duration_s: float = 600.0,
    rate_hz: float = 7.5,
    group_rate_hz: float = 0.1,
    participation: float = 0.5,
    background_hz: float = 0.05,
    population_rate_hz: float = 0.0,
    rate_drift: float = 0.0,
    arousal_sd: float = 0.0,
    n_stimuli: int = 0,
    rate_spread: float = 0.0,
    amplitude_spread: float = 0.0,
    interneuron_hz: float = 0.0,
    decay_s: float = 0.6,
    noise: float = 0.06,
    noise_s: float = 0.0,
    drift: float = 0.0,
    pixel_size_um: float = 1.0,
    seed: int | None = None,
    **cortex: Any,
) -> Simulation:
    """Simulate the raw traces of a slab in which interneurons fire together with their partners.

    An event is a burst of on average three spikes, each of which adds 0.2 to ΔF/F.

    Parameters
    ----------
    duration_s, rate_hz
        The length of the recording, and its frame rate.
    group_rate_hz, participation
        How often an interneuron's group is active, and the chance that a partner joins in.
    background_hz
        How often each cell has an event of its own.
    population_rate_hz
        How often all cells are driven together. Events differ in strength, and cells in coupling.
    rate_drift
        The depth, from 0 to 1, of a slow swing in all event rates.
    arousal_sd
        The SD of the logarithm of a gain on all event rates, which wanders over 2 s.
    n_stimuli
        The number of gratings, of which one is shown for 1 s every 4 s. Cells are tuned to them.
    rate_spread, amplitude_spread
        The SDs between cells of the logarithms of their rates and of their transients' sizes. A
        pyramidal cell's rate scales its own events, and its odds of joining its groups'.
    interneuron_hz
        The rate of single spikes that interneurons fire besides.
    decay_s, noise, noise_s, drift
        As for `olfdata.synthetic.simulate_calcium`.
    pixel_size_um
        The scale of the image.
    seed
        Drawn and recorded if not given.
    **cortex
        Options of `simulate_cortex`.

    Returns
    -------
    Simulation
        `traces`, with the interneurons as red cells, and `stimuli` if there are any. The truth is
        that of `simulate_cortex`, and `partner` (pathway, cell) for the imaged cells. Unless `p`
        or `p0` is given, its D is for the probabilities with which those partners fired.
    """
    check_positive(duration_s=duration_s, pixel_size_um=pixel_size_um)
    rates = {
        "group_rate_hz": group_rate_hz,
        "background_hz": background_hz,
        "population_rate_hz": population_rate_hz,
        "arousal_sd": arousal_sd,
        "rate_spread": rate_spread,
        "amplitude_spread": amplitude_spread,
        "interneuron_hz": interneuron_hz,
    }
    for name, value in rates.items():
        check_range(name, value, 0)
    check_range("participation", participation, 0, 1)
    check_range("rate_drift", rate_drift, 0, 1)
    check_count("n_stimuli", n_stimuli, 0)
    cortex_seed, event_seed, noise_seed, cell_seed = spawn_seeds(seed, 4)
    tables, truth = simulate_cortex(seed=cortex_seed, **cortex)
    cells, pairs, groups = tables["cells"], tables["partners"], truth.sizes["pathway"]
    count, rng = cells.sizes["row"], np.random.default_rng(event_seed)
    partner: Bools = np.zeros((groups, count), dtype=bool)
    partner[pairs["interneuron"].values, pairs["cell"].values] = True

    # Each source of events, with the chance that each cell joins one.
    traits = np.random.default_rng(cell_seed)
    eagerness, brightness = traits.lognormal(0, [[rate_spread], [amplitude_spread]], (2, count))
    joins = participation * eagerness / (1 - participation + participation * eagerness)
    sources = [(group_rate_hz, row) for row in joins * partner + np.eye(groups, count)]
    coupling = rng.uniform(0.2, 1, count)
    sources += [(population_rate_hz / len(_STRENGTHS), s * coupling) for s in _STRENGTHS]
    steps = int(duration_s / _AROUSAL_STEP_S) + 1
    arousal = np.exp(arousal_sd * wandering(traits, (steps,), _AROUSAL_STEP_S, _AROUSAL_S))
    events = _events(rng, sources, background_hz * eagerness, duration_s, rate_drift, arousal)
    data = {}
    if n_stimuli:
        data["stimuli"], evoked = _evoked(traits, n_stimuli, count, duration_s, arousal)
        events = _joined([events, evoked])
    tonic = traits.integers(groups, size=traits.poisson(interneuron_hz * duration_s * groups))
    times, owners = _joined(
        [_bursts(rng, events, duration_s), (traits.uniform(0, duration_s, len(tonic)), tonic)]
    )

    labels = {"redcell": ("cell", np.arange(count) < groups)}
    labels |= {name: ("cell", cells[name].values) for name in AXES if name in cells}
    labels |= {f"{a}_px": ("cell", cells[f"{a}_um"].values / pixel_size_um) for a in "xy"}
    spikes = make_spikes(
        times, owners, all_cells=np.arange(count), coords=labels, start_s=0.0, stop_s=duration_s
    )
    optics = {"decay_s": decay_s, "noise": noise, "noise_s": noise_s, "drift": drift}
    filmed, calcium = simulate_calcium(spikes, rate_hz=rate_hz, seed=noise_seed, **optics)
    traces = filmed["traces"]
    if amplitude_spread:
        dff = calcium["dff"].values
        typical = [np.median(values[:, ::4], axis=1) for values in (traces["trace"].values, dff)]
        resting = typical[0] / (1 + _NEUROPIL_SHARE + typical[1])
        traces["trace"].values += (resting * (brightness - 1))[:, np.newaxis] * dff
    width, height = (int(np.ceil(s / pixel_size_um)) for s in options_of(truth)["field_um"])
    traces.attrs.update(width_px=width, height_px=height, pixel_size_um=pixel_size_um)
    if not {"p", "p0"} & cortex.keys():
        p, p0 = _firing(events, partner, duration_s, rate_hz)
        truth = true_pathways(truth["projected"].values, truth["neighbourhood"].values, p, p0)
    planted = quantity(partner[:, groups:], "is a partner", dims=("pathway", "cell"))
    variables = {**truth.variables, "partner": planted.variable}
    truth = xr.Dataset(variables, {"cell": np.arange(groups, count)})
    return Simulation({"traces": traces} | data, truth)


def _events(
    rng: np.random.Generator,
    sources: list[tuple[float, Floats]],
    own_hz: Floats,
    duration_s: float,
    swing: float,
    arousal: Floats,
) -> Events:
    """Draw the events of sources that cells join, and those of each cell alone."""
    rates = np.r_[[rate_hz for rate_hz, _ in sources], own_hz] * (1 + swing)
    owners = np.repeat(np.arange(len(rates)), rng.poisson(rates * duration_s))
    moments = np.sort(rng.uniform(0, duration_s, len(owners)))
    rng.shuffle(owners)
    # Time runs faster for a cell that is aroused.
    clock = np.r_[0, arousal.cumsum()] / arousal.sum() * duration_s
    moments = np.interp(moments, clock, np.arange(len(clock)) * _AROUSAL_STEP_S)
    gain = 1 + swing * np.sin(2 * np.pi * (moments / _RATE_PERIOD_S + rng.random()))
    owners[rng.uniform(0, 1 + swing, len(moments)) >= gain] = -1
    alone = owners >= len(sources)
    parts = [(moments[alone], owners[alone] - len(sources))]
    for source, (_, chances) in enumerate(sources):
        own, able = moments[owners == source], np.flatnonzero(chances)
        which, joining = np.nonzero(rng.random((len(own), len(able))) < chances[able])
        parts.append((own[which], able[joining]))
    return _joined(parts)


def _evoked(
    rng: np.random.Generator, stimuli: int, cells: int, duration_s: float, arousal: Floats
) -> tuple[xr.Dataset, Events]:
    """Show gratings in random order, and return their table and the events that they cause."""
    onsets = np.arange(_STIMULUS_PERIOD_S / 2, duration_s - _STIMULUS_S, _STIMULUS_PERIOD_S)
    shown = rng.permutation(len(onsets)) % stimuli
    angles = 2 * np.pi * (shown[:, np.newaxis] / stimuli - rng.random(cells))
    gain = arousal[(onsets / _AROUSAL_STEP_S).astype(int), np.newaxis] / arousal.mean()
    chances = gain * _BEST_RESPONSE * np.exp(_TUNING * (np.cos(angles) - 1))
    trial, cell = np.nonzero(rng.random(chances.shape) < chances)
    times = onsets[trial] + np.minimum(rng.gamma(2, _LATENCY_S, len(trial)), _STIMULUS_S)
    columns = {"onset_s": onsets, "stimulus": np.char.add("grating ", (shown + 1).astype(str))}
    return make_table(columns | {"duration_s": np.full(len(onsets), _STIMULUS_S)}), (times, cell)


def _bursts(rng: np.random.Generator, events: Events, duration_s: float) -> Events:
    """Return the time and the cell of every spike."""
    burst = 1 + rng.poisson(_EXTRA_SPIKES, len(events[0]))
    spikes = events[0].repeat(burst) + rng.normal(0, _JITTER_S, burst.sum())
    inside = (spikes >= 0) & (spikes < duration_s)
    return spikes[inside], events[1].repeat(burst)[inside]


def _joined(parts: list[Events]) -> Events:
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def _firing(
    events: Events, partner: Bools, duration_s: float, rate_hz: float
) -> tuple[float, float]:
    """Return the share of windows in which partners fire: on an interneuron's events, and off."""
    reach, frames = max(round(_WINDOW_S * rate_hz), 1), int(duration_s * rate_hz) + 1
    moments, cells = np.minimum(events[0] * rate_hz, frames - 1).astype(int), events[1]

    def around(chosen: Bools, width: int) -> Bools:
        marked = np.zeros((partner.shape[1], frames), dtype=bool)
        for step in range(-width, width + 1):
            marked[cells[chosen], np.clip(moments[chosen] + step, 0, frames - 1)] = True
        return marked

    leading = cells < len(partner)
    fired, busy = around(leading, 0), around(leading, 2 * reach)
    within = around(np.isin(cells, partner.nonzero()[1]), reach)
    shares = [
        [within[own].sum(axis=0, dtype=np.uint16)[when].mean() / own.sum() for when in (on, ~off)]
        for own, on, off in zip(partner, fired, busy, strict=False)
        if own.any() and on.any() and not off.all()
    ]
    p, p0 = np.mean(shares, axis=0) if shares else (np.nan, np.nan)
    return float(p), float(p0)
