"""The projections between populations, and drawing their connections."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from olfdata.core.arrays import Floats, Ints
from olfdata.core.checks import check_range
from olfdata.core.errors import InputError
from olfdata.spiking.checks import as_numbers, check_number
from olfdata.spiking.populations import Cells, Population
from olfdata.spiking.synapses import Current, Graded, Local, Synapse

Sampler: TypeAlias = Callable[[np.random.Generator, int], ArrayLike]
Values: TypeAlias = ArrayLike | xr.Dataset | Sampler
Pairs: TypeAlias = tuple[Ints, Ints]


class Wiring(NamedTuple):
    """A projection's connections, with cells counted within their populations."""

    pre: Ints
    post: Ints
    weight: Floats
    delay_s: Floats


@dataclass(frozen=True, eq=False)
class Projection:
    """Connections of one type between two populations; `rule` is their probability or pairs."""

    pre: Population
    post: Cells
    synapse: Synapse
    release: Graded | Local | None
    rule: float | Pairs
    weight: Floats | Sampler
    delay_s: Floats | Sampler

    def __post_init__(self) -> None:
        shape = (self.post.count, self.pre.count)
        for name, values in (("weight", self.weight), ("delay_s", self.delay_s)):
            if callable(values):
                continue
            self._check(name, values)
            listed = isinstance(self.rule, tuple)
            wanted = self.rule[0].shape if isinstance(self.rule, tuple) else shape
            if values.shape not in ((), wanted):
                layout = "one value for each pair" if listed else "a matrix (post, pre)"
                raise InputError(
                    f"`{name}=` {self} must be a number or {layout}, of shape {wanted}, not "
                    f"{values.shape}."
                )

    def __str__(self) -> str:
        return f"from '{self.pre.name}' to '{self.post.name}'"

    def draw(self, rng: np.random.Generator) -> Wiring:
        """List the connections. Those of weight zero are left out."""
        if isinstance(self.rule, tuple):
            pre, post = self.rule
        else:
            chosen = _successes(self.pre.count * self.post.count, self.rule, rng)
            pre, post = np.divmod(chosen, self.post.count)
        weight = self._listed("weight", self.weight, (pre, post), rng)
        wiring = Wiring(pre, post, weight, self._listed("delay_s", self.delay_s, (pre, post), rng))
        return wiring if weight.all() else Wiring(*(column[weight != 0] for column in wiring))

    def _listed(
        self, name: str, values: Floats | Sampler, pairs: Pairs, rng: np.random.Generator
    ) -> Floats:
        pre, post = pairs
        if not callable(values):
            return values[post, pre] if values.ndim == 2 else np.full(len(pre), values)
        drawn = as_numbers(name, values(rng, len(pre)))
        if drawn.shape != pre.shape:
            raise InputError(f"The function for `{name}=` {self} must return {len(pre)} values.")
        self._check(name, drawn)
        return drawn

    def _check(self, name: str, values: Floats) -> None:
        if name == "delay_s":
            check_range(name, values, 0)
        elif not isinstance(self.synapse, Current) and (values < 0).any():
            raise InputError(
                f"`weight=` {self} is a conductance, and cannot be negative. To inhibit, use a low "
                "`reversal_mv=`, a Shunt, or a Current."
            )


def wiring_rule(
    pre: Population,
    post: Population,
    probability: float | None,
    pairs: tuple[ArrayLike, ArrayLike] | None,
) -> float | Pairs:
    """Return the chance of each connection, which is 1 by default, or the listed pairs."""
    if pairs is None:
        probability = 1.0 if probability is None else probability
        check_number("probability", probability)
        check_range("probability", probability, 0, 1)
        return float(probability)
    if probability is not None:
        raise InputError("Give `probability=` or `pairs=`, not both.")
    if len(pairs) != 2 or np.size(pairs[0]) != np.size(pairs[1]):
        raise InputError("`pairs=` takes two lists of equal length: (pre cells, post cells).")
    return pre.positions("pairs", pairs[0]), post.positions("pairs", pairs[1])


def _successes(trials: int, probability: float, rng: np.random.Generator) -> Ints:
    """Return which of many Bernoulli trials succeed, in time proportional to the successes."""
    if probability in (0, 1):
        return np.arange(trials if probability else 0)
    parts, last = [], -1
    while last < trials:
        gaps = rng.geometric(probability, int((trials - last) * probability * 1.01) + 16)
        parts.append(last + np.cumsum(np.minimum(gaps, trials + 1)))
        last = parts[-1][-1]
    chosen = np.concatenate(parts)
    return chosen[: np.searchsorted(chosen, trials)]
