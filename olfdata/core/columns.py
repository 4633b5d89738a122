"""What people mean by the column names and values that they type."""

import functools
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from olfdata.core.arrays import Floats, Strings
from olfdata.core.errors import InputError

# For each unit that a contract column can end in, the factor from each unit that people use.
UNIT_FACTORS = {
    "um": {"um": 1.0, "nm": 1e-3, "mm": 1e3},
    "s": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0},
}
_SPELLINGS = {
    r"microns?|microm(eter|etre)s?": "um",
    r"secs?|seconds?": "s",
    r"msecs?|milliseconds?": "ms",
    r"center": "centre",
    r"odou?r(ant)?": "stimulus",
    r"pval(ue)?": "p_value",
}
_CANONICAL_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")


def column_key(name: object) -> str:
    """Reduce a column name to its meaning: "X (µm)" and "x_um" both give "x_um"."""
    return _key(str(name))


@functools.lru_cache(maxsize=1 << 16)
def _key(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold().replace("μ", "u")
    words = re.findall(r"[^\W_]+", text)
    for pattern, spelling in _SPELLINGS.items():
        words = [spelling if re.fullmatch(pattern, word) else word for word in words]
    return "_".join(words)


def matching_columns(name: str, columns: Iterable[object]) -> dict[object, float]:
    """Find the columns that mean `name`, each with the factor that brings it to `name`'s unit."""
    stem, _, unit = name.rpartition("_")
    factors = {f"{stem}_{u}": f for u, f in UNIT_FACTORS.get(unit, {}).items()} or {name: 1.0}
    factors = {key.replace("_", ""): factor for key, factor in factors.items()}
    keys = {column: column_key(column).replace("_", "") for column in columns}
    return {column: factors[key] for column, key in keys.items() if key in factors}


def as_labels(values: Iterable[object]) -> Strings:
    """Write identifiers as text, so that 7, 7.0 and "7" name one thing. Missing ones are empty."""
    if isinstance(values, np.ndarray | pd.Series) and values.dtype.kind in "iu":
        return np.asarray(values).astype(str)
    items = values.tolist() if isinstance(values, np.ndarray | pd.Series) else values
    return np.array([v.strip() if type(v) is str else _label(v) for v in items], dtype=str)


def integers_if_exact(labels: Strings) -> np.ndarray:
    """Turn labels into integers if that loses nothing: "7" but not "007"."""
    exact = all(_CANONICAL_INTEGER.fullmatch(label) for label in pd.unique(labels))
    return labels.astype(np.int64) if exact and labels.size else labels


def _label(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def parse_ratios(values: Iterable[object]) -> Floats:
    """Read mixture ratios as percentages of the first-named component.

    70, "70%" and "70:30" all give 70. Plain numbers that all lie between 0 and 1 are fractions,
    so 0.7 then gives 70 too. A missing ratio is NaN.
    """
    texts, position = np.unique(as_labels(values), return_inverse=True)
    parsed = [_ratio(str(text)) for text in texts]
    ratios = np.array([ratio for ratio, _ in parsed], dtype=float)
    plain = np.array([not marked for _, marked in parsed], dtype=bool) & ~np.isnan(ratios)
    if np.any(ratios[plain] > 0) and np.all((ratios[plain] >= 0) & (ratios[plain] <= 1)):
        if any(marked for _, marked in parsed):
            raise InputError(
                f"The ratio '{texts[plain][-1]}' could be a fraction or a percentage, since others "
                "are written with % or ':'. Write all ratios the same way."
            )
        ratios *= 100
    return np.array([float(f"{ratio:.12g}") for ratio in ratios])[position]


def _ratio(text: str) -> tuple[float, bool]:
    """Return the ratio, and whether the text marks it as a percentage."""
    if not text:
        return np.nan, False
    try:
        parts = [float(p.replace(",", ".").replace("%", "")) for p in re.split("[:/]", text)]
        if len(parts) == 1 and np.isfinite(parts[0]):
            return parts[0], "%" in text
        if len(parts) == 2 and min(parts) >= 0 and sum(parts) > 0:
            return 100 * parts[0] / sum(parts), True
    except ValueError:
        pass
    raise InputError(f"'{text}' is not a ratio. Write it like 70, 0.7, 70% or 70:30.")
