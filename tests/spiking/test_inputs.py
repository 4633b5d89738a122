import functools

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from olfdata import OlfdataError
from olfdata.spiking import Constant, Network, Oscillatory, PhasicTonic, Silent

GRID = np.linspace(0, 1, 50_001)


def trains(epochs, count, duration_s, seed=0):
    network = Network()
    network.add_poisson("input", count, epochs)
    spikes = network.run(duration_s, record="input", seed=seed).spikes
    return [spikes.spike_time.values[spikes.spike_cell.values == cell] for cell in range(count)]


def rescaling_p_value(trains, rates):
    """Lay the rescaled trains end to end, which censors no interval, and test for unit rate."""
    rescaled, offset = [], 0.0
    for train, rate in zip(trains, rates, strict=True):
        integral = cumulative_trapezoid(rate, GRID, initial=0)
        rescaled.append(offset + np.interp(train, GRID, integral))
        offset += integral[-1]
    intervals = np.diff(np.concatenate(rescaled), prepend=0)
    assert len(intervals) > 3000
    return stats.kstest(intervals, "expon").pvalue


@functools.cache
def unit_phasic(rise, decay, plateau):
    def shape(p, t):
        return p + (1 - p) * np.exp(-t / decay) - np.exp(-t / rise)

    p = brentq(lambda p: p / shape(p, GRID).max() - plateau, 0, 0.99)
    top = shape(p, GRID).max()
    return lambda t: shape(p, t) / top


def phasic(t, peak, rise, decay, plateau):
    return peak * unit_phasic(rise, decay, plateau)(t)


SCALES = np.linspace(0.5, 1.5, 40)
FORMS = {
    "constant": (Constant(1, rate_hz=150 * SCALES), lambda s: 150 * s + 0 * GRID),
    "phasic": (
        PhasicTonic(1, peak_hz=900 * SCALES, rise_s=0.02, decay_s=0.1),
        lambda s: phasic(GRID, 900 * s, 0.02, 0.1, 0),
    ),
    "phasic-tonic": (
        PhasicTonic(1, peak_hz=400 * SCALES, rise_s=0.02, decay_s=0.1, plateau=0.3, baseline_hz=20),
        lambda s: 20 + phasic(GRID, 400 * s, 0.02, 0.1, 0.3),
    ),
    "oscillatory": (
        Oscillatory(1, frequency_hz=20, offset_hz=-100, amplitude_hz=800, phase_cycles=SCALES),
        lambda s: np.maximum(-100 + 800 * np.cos(2 * np.pi * (20 * GRID + s)), 0),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_time_rescaling_accepts_the_true_rate_and_rejects_another(form):
    epoch, rate = FORMS[form]
    drawn = trains(epoch, len(SCALES), 1)
    assert rescaling_p_value(drawn, map(rate, SCALES)) > 0.001
    assert rescaling_p_value(drawn, (1.15 * rate(s) for s in SCALES)) < 0.001


def test_time_rescaling_across_epochs_with_refractoriness():
    epochs = [
        Oscillatory(0.23, frequency_hz=7, offset_hz=200, amplitude_hz=150, phase_cycles=-0.25),
        Constant(0.27, rate_hz=100, refractory_s=0.006),
        Silent(0.1),
        PhasicTonic(0.3, peak_hz=300, rise_s=0.01, decay_s=0.05, plateau=0.2),
    ]
    rate = np.select(
        [GRID < 0.23, GRID < 0.5, GRID < 0.6, GRID < 0.9],
        [
            200 + 150 * np.sin(2 * np.pi * 7 * GRID),
            100 / (1 - 0.6),
            0,
            phasic(np.abs(GRID - 0.6), 300, 0.01, 0.05, 0.2),
        ],
    )

    def hazard(train):
        since = GRID - np.append(-1, train)[np.searchsorted(train, GRID)]
        return rate * ~((since < 0.006) & (GRID >= 0.23) & (GRID < 0.5))

    drawn = trains(epochs, 50, 1)
    assert rescaling_p_value(drawn, map(hazard, drawn)) > 0.001
    assert rescaling_p_value(drawn, [rate] * 50) < 0.001
    for train in drawn:
        assert np.diff(train)[(train[1:] >= 0.23) & (train[1:] < 0.5)].min() >= 0.006
        assert not (((train > 0.5) & (train < 0.6)) | (train > 0.9)).any()


def test_a_refractory_input_has_the_mean_rate_asked_for():
    drawn = trains(Constant(1000, rate_hz=[0, 20, 190], refractory_s=0.005), 3, 200)
    assert [len(train) / 200 for train in drawn] == pytest.approx([0, 20, 190], rel=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Silent(-1), "duration_s"),
        (lambda: Constant(1, rate_hz=-1), "rate_hz"),
        (lambda: Constant(1, rate_hz=200, refractory_s=0.005), "below 200"),
        (lambda: Constant(1, rate_hz=[1, 2]), "each of 3 cells"),
        (lambda: PhasicTonic(1, peak_hz=1, rise_s=0.1, decay_s=0.1), "rise_s"),
        (lambda: PhasicTonic(1, peak_hz=1, rise_s=0.1, decay_s=0.2, plateau=1), "plateau"),
        (lambda: Oscillatory(1, frequency_hz=0, offset_hz=1, amplitude_hz=1), "frequency_hz"),
        (lambda: [], "must list epochs"),
        (lambda: 20.0, "must list epochs"),
        (lambda: Constant(1, rate_hz=1e12), "max_spikes"),
    ],
)
def test_invalid_inputs_are_refused(make, message):
    with pytest.raises(OlfdataError, match=message):
        trains(make(), 3, 1)
