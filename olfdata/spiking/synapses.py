"""Synapse types, and the two ways of driving them without spikes."""

import math
from dataclasses import KW_ONLY, dataclass

from olfdata.core.errors import InputError
from olfdata.spiking.checks import check_number

SHORTEST_TIME_CONSTANT_S = 1e-5


@dataclass(frozen=True)
class Kinetics:
    """A single exponential, or a double one if there is a `rise_s`."""

    _: KW_ONLY
    decay_s: float
    rise_s: float | None = None

    def __post_init__(self) -> None:
        check_number("decay_s", self.decay_s, SHORTEST_TIME_CONSTANT_S)
        if self.rise_s is not None:
            check_number("rise_s", self.rise_s, SHORTEST_TIME_CONSTANT_S)
            if self.rise_s > self.decay_s * (1 + 1e-12):
                raise InputError(
                    f"`rise_s=` ({self.rise_s:g}) must not exceed `decay_s=` ({self.decay_s:g}). "
                    "Swap them; the shape is the same."
                )


@dataclass(frozen=True)
class Synapse(Kinetics):
    """What all synapse types share."""

    _: KW_ONLY
    saturation: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.saturation is not None:
            check_number("saturation", self.saturation, 0, closed=False)


@dataclass(frozen=True, kw_only=True)
class Current(Synapse):
    """A current-based synapse. A weight is the peak current times the input resistance, in mV.

    Parameters
    ----------
    decay_s
        The decay time constant.
    rise_s
        The rise time constant of a double exponential; equal to `decay_s`, an alpha function.
    saturation
        A size, in the units of the weights, that a cell's summed input of this type never exceeds.
    name
        Keeps otherwise equal types apart, for saturation and for local synapses.
    """


@dataclass(frozen=True, kw_only=True)
class Conductance(Synapse):
    """A conductance-based synapse. A weight is the peak conductance over the leak conductance.

    Parameters
    ----------
    reversal_mv
        The reversal potential.
    decay_s, rise_s, saturation, name
        As for `Current`.
    """

    reversal_mv: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("reversal_mv", self.reversal_mv)


@dataclass(frozen=True, kw_only=True)
class Shunt(Synapse):
    """A conductance that reverses at the resting potential of its cell.

    Parameters
    ----------
    decay_s, rise_s, saturation, name
        As for `Current`.
    """


@dataclass(frozen=True, kw_only=True)
class Graded(Kinetics):
    """Release that follows the presynaptic voltage, measured from rest.

    A weight is the steady synaptic current or conductance for each mV of that voltage.

    Parameters
    ----------
    decay_s, rise_s
        The time constants of one or two low-pass filters between voltage and release.
    """


@dataclass(frozen=True)
class Local(Kinetics):
    """Dendrodendritic release, which follows one type of input to the presynaptic cell.

    A weight is the steady synaptic current or conductance for each mV of that input.

    Parameters
    ----------
    source
        The synapse type on the presynaptic cell that drives release.
    decay_s, rise_s
        The time constants of one or two low-pass filters between that input and release.
    """

    source: Current

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.source, Current):
            raise InputError(f"`source=` must be a Current, not {self.source!r}.")


def peak_response(kinetics: Kinetics) -> float:
    """Return the peak of the last filter after the first has jumped by one."""
    if kinetics.rise_s is None:
        return 1.0
    ratio = kinetics.rise_s / kinetics.decay_s
    return ratio * math.exp(-1 if ratio == 1 else ratio * math.log(ratio) / (1 - ratio))
