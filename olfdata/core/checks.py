"""Checks of option values, so that every function refuses them in the same words."""

from collections.abc import Collection, Hashable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from olfdata.core.errors import InputError, suggestion


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, Hashable) or value not in choices:
        raise InputError(f"`{name}=` cannot be {value!r}. {suggestion(value, choices)}")


def check_range(
    name: str,
    value: ArrayLike,
    low: float = -np.inf,
    high: float = np.inf,
    *,
    closed: bool = True,
) -> None:
    """Refuse anything but finite numbers between the limits, which `closed` includes."""
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"`{name}=` must be a number, not {value!r}.") from None
    inside = (values >= low) & (values <= high) if closed else (values > low) & (values < high)
    inside &= np.isfinite(values)
    if not inside.all():
        words = ("at least", "at most") if closed else ("above", "below")
        limits = [f"{w} {x:g}" for w, x in zip(words, (low, high), strict=True) if np.isfinite(x)]
        wanted = " and ".join(limits) or "finite"
        raise InputError(f"`{name}=` must be {wanted}, not {values[~inside].flat[0]:g}.")


def check_positive(**values: ArrayLike) -> None:
    """Refuse anything but finite numbers above zero."""
    for name, value in values.items():
        check_range(name, value, 0, closed=False)


def check_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"`{name}=` must be a whole number of at least {minimum}, not {value!r}.")
