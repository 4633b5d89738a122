"""Identifiers of cells, stimuli and animals, as text that loses nothing."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from olfdata.core.arrays import Strings
from olfdata.core.errors import listing, warn

_CANONICAL_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")


def as_labels(values: Iterable[object]) -> Strings:
    """Write identifiers as text, so that 7, 7.0 and "7" name one thing. Missing ones are empty."""
    if isinstance(values, np.ndarray | pd.Series) and values.dtype.kind in "iu":
        return np.asarray(values).astype(str)
    if isinstance(values, np.ndarray) and values.dtype.kind == "U" and values.size:
        return np.strings.strip(values)
    items = values.tolist() if isinstance(values, np.ndarray | pd.Series) else values
    return np.array([v.strip() if type(v) is str else _label(v) for v in items], dtype=str)


def integers_if_exact(labels: Strings) -> np.ndarray:
    """Turn labels into integers if that loses nothing: "7" but not "007"."""
    exact = all(_CANONICAL_INTEGER.fullmatch(label) for label in pd.unique(labels))
    return labels.astype(np.int64) if exact and labels.size else labels


def are_positions(labels: Iterable[str]) -> bool:
    """Tell labels that only count from "0", as those given to rows without names do."""
    return all(label == str(position) for position, label in enumerate(labels))


def are_shuffled_numbers(labels: Iterable[str]) -> bool:
    """Tell labels that number their things from 0 or from 1, but are listed in another order."""
    numbers = integers_if_exact(np.array(list(labels), dtype=str))
    if numbers.dtype.kind != "i" or numbers.min() not in (0, 1):
        return False
    counting = numbers.min() + np.arange(len(numbers))
    return np.array_equal(np.sort(numbers), counting) and not np.array_equal(numbers, counting)


def warn_if_shuffled(labels: Strings, what: str) -> None:
    """Point out that things numbered out of order were matched by position to an unnamed axis."""
    if are_shuffled_numbers(labels):
        warn(
            f"{what} are numbered out of order ({listing(labels, 3)}), and were matched by "
            "position to a matrix that names none. If it follows their numbers, they are "
            "miswired: sort them, or name them in the matrix."
        )


def _label(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()
