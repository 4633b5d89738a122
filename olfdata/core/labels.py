"""Identifiers of cells, stimuli and animals, as text that loses nothing."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from olfdata.core.arrays import Strings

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


def _label(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()
