"""Mixture ratios as people write them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from olfdata.core.arrays import Floats, Strings
from olfdata.core.errors import InputError
from olfdata.core.labels import as_labels

MIN_RATIOS = 5


def as_ratios(ratios: Sequence[float] | Floats, source: str = "`ratios=`") -> Floats:
    """Check the distinct ratios of a series, in percent, and return them in rising order."""
    levels = np.unique(np.asarray(ratios, dtype=float))
    for ratio in levels[~((levels >= 0) & (levels <= 100))]:
        raise InputError(
            f"Ratios are percentages from 0 to 100, and {source} has {ratio:g}. If that marks a "
            "blank or another odour, leave those trials out."
        )
    if len(levels) < MIN_RATIOS:
        found = "only " + ", ".join(f"{ratio:g}%" for ratio in levels) if len(levels) else "none"
        raise InputError(
            f"Blockiness needs at least five ratios, and {source} has {found}. "
            "Include the pure odours, or measure more mixtures."
        )
    return levels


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
