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
# What people call the rows and columns in which a spreadsheet sums up the others.
SUMMARY_WORDS = frozenset(
    {"total", "totals", "grand_total", "sum", "mean", "average", "avg", "median"}
    | {"sd", "std", "stdev", "sem", "summe", "mittelwert", "moyenne"}
)
_SPELLINGS = {
    r"millim(eter|etre)s?": "mm",
    r"usecs?|microseconds?": "us",
    r"minutes?": "min",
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
    keys = {column: column_key(column) for column in columns}
    plural = f"{stem}s" if unit == "s" else None  # "onsets" names no unit
    keys = {column: key.replace("_", "") for column, key in keys.items() if key != plural}
    return {column: factors[key] for column, key in keys.items() if key in factors}


def in_unit_of(column: object, name: str) -> str:
    """Return `name` with the unit that a column states: "t (ms)" makes "onset_s" "onset_ms"."""
    stem, _, unit = name.rpartition("_")
    theirs, _, stated = column_key(column).rpartition("_")
    family = next((factors for factors in UNIT_FACTORS.values() if unit in factors), ())
    return f"{stem}_{stated}" if stem and theirs and stated in family else name


def converted(values: np.ndarray, column: object, name: str) -> np.ndarray:
    """Bring values from the unit that their column states, if it states one, to that of `name`."""
    ours, theirs = (text.rpartition("_")[2] for text in (name, in_unit_of(column, name)))
    factors = UNIT_FACTORS["s"] | UNIT_FACTORS["um"]
    return values if ours == theirs else values * (factors[theirs] / factors[ours])


def is_index_name(name: object) -> bool:
    """Tell the names that pandas, R and the table reader give to a column of row numbers."""
    return bool(re.fullmatch(r"|column_1|Unnamed: 0(\.\d+)?|index|level_0|\.\.\.1", str(name)))


def without_digits(name: str) -> str:
    """Reduce a name to its form, which "cell 7" and "cell 12" share."""
    return re.sub(r"\d+", "#", name)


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


def parse_ratios(values: Iterable[object], *, percent: bool = False) -> Floats:
    """Read mixture ratios as percentages of the first-named component.

    70, "70%" and "70:30" all give 70. Plain numbers that all lie between 0 and 1 are fractions,
    so 0.7 then gives 70 too; under a heading that says `percent` they are refused. A missing
    ratio is NaN.
    """
    texts, position = np.unique(as_labels(values), return_inverse=True)
    parts = [_ratio_parts(str(text)) for text in texts]
    _check_not_times(texts, parts)
    ratios = np.array([p[0] if len(p) == 1 else 100 * p[0] / sum(p) for p in parts], dtype=float)
    marked = np.array([len(p) > 1 or "%" in t for p, t in zip(parts, texts, strict=True)], bool)
    plain = ~marked & ~np.isnan(ratios)
    fractions = np.any(ratios[plain] > 0) and np.all((ratios[plain] >= 0) & (ratios[plain] <= 1))
    if fractions:
        if percent:
            raise InputError(
                "The ratios are headed % but all lie between 0 and 1. If they are fractions, take "
                "the % out of the heading; if they are percentages, write them like 0.5%."
            )
        if marked.any():
            raise InputError(
                f"The ratio '{texts[plain][-1]}' could be a fraction or a percentage, since others "
                "are written with % or ':'. Write all ratios the same way."
            )
        ratios *= 100
    return np.array([float(f"{ratio:.12g}") for ratio in ratios])[position]


def _ratio_parts(text: str) -> list[float]:
    if not text:
        return [np.nan]
    written = re.sub(r"^(\d+:\d\d):00$", r"\1", text)  # as a spreadsheet saves 70:30
    try:
        parts = [float(p.replace(",", ".").replace("%", "")) for p in re.split("[:/]", written)]
    except ValueError:
        parts = []
    is_pair = len(parts) == 2 and min(parts) >= 0 and 0 < sum(parts) < np.inf
    if is_pair and "/" in text and min(parts) > 0 and sum(parts) < 99 and sum(parts) != 1:
        raise InputError(f"'{text}' could be a fraction or two parts. Write it like 70% or 70:30.")
    if not (is_pair or (len(parts) == 1 and np.isfinite(parts[0]))):
        raise InputError(f"'{text}' is not a ratio. Write it like 70, 0.7, 70% or 70:30.")
    return parts


def _check_not_times(texts: Strings, parts: list[list[float]]) -> None:
    """Refuse what a spreadsheet makes of 20:80: the time 21:20, or that share of a day."""
    if not any(len(p) == 2 and sum(p) == 100 for p in parts):
        return
    for text, (first, *rest) in zip(texts, parts, strict=True):
        carried = bool(rest) and first + rest[0] == 100 - 60 + 1
        if carried or (not rest and 0 < first < 2 and first != 1 and "%" not in text):
            raise InputError(
                f"The ratio '{text}' looks like one that a spreadsheet turned into a time. Write "
                "all ratios as percentages, like 70."
            )
