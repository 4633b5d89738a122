"""What people mean by the column names that they type."""

import functools
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

# For each unit that a contract column can end in, the factor from each unit that people use.
UNIT_FACTORS = {
    "um": {"um": 1.0, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6},
    "s": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0},
}
# What people call the rows and columns in which a spreadsheet sums up the others.
SUMMARY_WORDS = frozenset(
    {"total", "totals", "grand_total", "sum", "mean", "average", "avg", "median"}
    | {"sd", "std", "stdev", "sem", "summe", "mittelwert", "moyenne"}
)
# Starts the name of a column that stepped aside for one which `columns=` mapped.
DISPLACED = "unmapped "
_SPELLINGS = {
    **{
        f"{prefix}{word}{plural}": short + unit
        for prefix, short in {"": "", "centi": "c", "milli": "m", "micro": "u"}.items()
        for word, unit in {"meter": "m", "metre": "m", "second": "s"}.items()
        for plural in ("", "s")
    },
    **{f"{short}sec{plural}": f"{short}s" for short in ("", "m", "u") for plural in ("", "s")},
    **dict.fromkeys(["minute", "minutes"], "min"),
    **dict.fromkeys(["micron", "microns"], "um"),
    **dict.fromkeys(["odor", "odour", "odorant", "odourant"], "stimulus"),
    **dict.fromkeys(["pval", "pvalue"], "p_value"),
    "center": "centre",
}


def column_key(name: object) -> str:
    """Reduce a column name to its meaning: "X (µm)" and "x_um" both give "x_um"."""
    return _key(str(name))


@functools.lru_cache(maxsize=1 << 16)
def _key(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold().replace("μ", "u")
    return "_".join(_SPELLINGS.get(word, word) for word in re.findall(r"[^\W_]+", text))


def matching_columns(name: str, columns: Iterable[object]) -> dict[object, float]:
    """Find the columns that mean `name`, each with the factor that brings it to `name`'s unit."""
    return {column: factor for column in columns if (factor := _factor(name, str(column)))}


@functools.lru_cache(maxsize=1 << 16)
def _factor(name: str, column: str) -> float | None:
    stem, _, unit = name.rpartition("_")
    key = _key(column)
    # "onsets" names no unit, and nor does ImageJ's "XM", the centre of mass.
    if stem and key in (f"{stem}s" if unit == "s" else None, f"{stem.replace('_', '')}m"):
        return None
    factors = {f"{stem}_{u}": f for u, f in UNIT_FACTORS.get(unit, {}).items()} or {name: 1.0}
    return {own.replace("_", ""): f for own, f in factors.items()}.get(key.replace("_", ""))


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
