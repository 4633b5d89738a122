"""Finding arrays by a path with wildcards, and folding repeated structure into such paths."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from olfdata.core.errors import listing, warn
from olfdata.core.kinds import in_natural_order
from olfdata.core.labels import integers_if_exact

from .stored_array import Arrays, StoredArray, stacked

_INDEX = re.compile(r"(?<=/)\d+(?=/|$)")
_INDICES = r"((?:/\d+)*)"
_NO_INDEX = r"(?!/\d+(?:/|$))"
_MANY = 5  # so many names that differ only in a number are listed as one


@dataclass(frozen=True)
class Family:
    """The arrays that one path reaches. Each wildcard in it is a level, and becomes an axis.

    Attributes
    ----------
    name
        The path, with "*" for each level.
    parts, keys
        The arrays by their own paths, and what the wildcards stand for in each.
    """

    name: str
    parts: dict[str, StoredArray]
    keys: list[tuple[str, ...]]

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """The labels along each level."""
        columns = zip(*self.keys, strict=True)
        return [in_natural_order(integers_if_exact(np.array(column))) for column in columns]

    @cached_property
    def places(self) -> list[tuple[int, ...]]:
        """Each part's position along the levels."""
        positions = [{str(label): k for k, label in enumerate(level)} for level in self.levels]
        return [
            tuple(p[label] for p, label in zip(positions, key, strict=True)) for key in self.keys
        ]

    @cached_property
    def array(self) -> StoredArray | None:
        """All parts as one array, if they are alike in type and number of axes."""
        parts = list(self.parts.values())
        return (
            stacked(parts, self.places, tuple(map(len, self.levels))) if self.levels else parts[0]
        )

    @property
    def size(self) -> int:
        """The number of values in all parts."""
        return sum(math.prod(part.shape) for part in self.parts.values())

    def describe(self) -> str:
        """Give its shape and type in a few words."""
        if self.array is None:
            return f"{len(self.parts):,} unlike arrays"
        is_ragged = self.array.padded or len(self.parts) < math.prod(map(len, self.levels))
        return ("up to " if is_ragged else "") + self.array.describe()


def slashed(name: str) -> str:
    """Write a place within a file one way: "a.b[0]" and MATLAB's "a.b{1}" both give "a/b/0"."""

    def indices(match: re.Match[str]) -> str:
        first = 0 if match[0][0] == "[" else 1
        items = [item.strip() for item in match[1].split(",")]
        return "".join(f"/{int(item) - first}" if item.isdecimal() else "/*" for item in items)

    return re.sub(r"[\[{(]((?: *(?:\d+|[*:]) *,?)+)[\]})]", indices, str(name)).replace(".", "/")


def folded(arrays: Arrays) -> dict[str, Family]:
    """Group all arrays into few families, the largest first. A table stands for its columns."""
    names = [n for n in arrays if n.rpartition("/")[0] not in arrays]
    forms = {name: re.sub(r"\d+", "*", name) for name in names}
    counts = Counter(
        forms[name] for name in {_INDEX.sub("0", name): name for name in names}.values()
    )
    found = []
    for name in names:
        level = re.compile(r"\d+") if counts[forms[name]] >= _MANY else _INDEX
        found.append((level.sub("*", name), name, tuple(level.findall(name))))
    families = _families(arrays, found)
    filled = {name: family for name, family in families.items() if family.size} or families
    return dict(sorted(filled.items(), key=lambda item: -item[1].size))


def reached(arrays: Arrays, wanted: str) -> dict[str, Family]:
    """Return what a path could mean. Its start and any of its indices may be left out."""
    spellings = dict.fromkeys([str(wanted), str(wanted).strip("/"), slashed(wanted).strip("/")])
    for spelling in spellings:
        if spelling in arrays:
            return _families(arrays, [(spelling, spelling, ())])
    for start in ("()", "(.*?)"):
        for lenient in (False, True):
            for spelling in spellings:
                if found := _matches(arrays, spelling, start, lenient):
                    return _families(arrays, found)
    # "rois/trace/1", with the index after the field, is "rois/1/trace".
    moved = re.sub(r"/([^/]*[^/\d][^/]*)/(\d+)(?=/|$)", r"/\2/\1", slashed(wanted).strip("/"))
    return _families(arrays, _matches(arrays, moved, "(.*?)", False))


def warn_of_unread(
    path: Path, arrays: Arrays, wanted: list[str], unread: list[str], why: str
) -> None:
    """Name what cannot be read, unless the user named other arrays, which are all there."""
    if unread and not (wanted and all(reached(arrays, name) for name in wanted)):
        warn(f"{path}: left out {listing(unread, 4)}: {why}")


def fields_around(arrays: Arrays, family: Family) -> dict[str, np.ndarray]:
    """Return, with a value for each part, the single numbers and names in its enclosing structs."""
    if not family.levels:
        return {}
    held: dict[str, dict[str, StoredArray]] = defaultdict(dict)
    for name, array in arrays.items():
        struct, _, field = name.rpartition("/")
        if math.prod(array.shape) == 1 and array.dtype.kind in "biufU" and not field.isdecimal():
            held[struct][field] = array
    values: dict[str, dict[int, object]] = defaultdict(dict)
    shallowest = family.name.partition("*")[0].count("/") + 1
    read: dict[tuple[str, str], object] = {}
    for position, name in enumerate(family.parts):
        steps = name.split("/")
        for struct in ("/".join(steps[:depth]) for depth in range(shallowest, len(steps))):
            for field, array in held.get(struct, {}).items():
                if (struct, field) not in read:
                    read[struct, field] = np.ravel(array.fetch())[0]
                if f"{struct}/{field}" not in family.parts:
                    values[field][position] = read[struct, field]
    fields = {}
    for field, known in values.items():
        absent = "" if any(isinstance(value, str) for value in known.values()) else np.nan
        fields[field] = np.array([known.get(k, absent) for k in range(len(family.parts))])
    return fields


def _families(
    arrays: Arrays, found: Iterable[tuple[str, str, tuple[str, ...]]]
) -> dict[str, Family]:
    families: dict[str, Family] = {}
    for path, name, key in found:
        family = families.setdefault(path, Family(path, {}, []))
        family.parts[name] = arrays[name]
        family.keys.append(key)
    # An empty [] where its kin hold more is no rival to them.
    deeper = {path.rpartition("/")[0] for path in families}
    return {path: f for path, f in families.items() if f.size or path not in deeper}


def _matches(
    arrays: Arrays, wanted: str, start: str, lenient: bool
) -> list[tuple[str, str, tuple[str, ...]]]:
    """Return each match's family, name and key. `lenient` lets one struct be an array of one."""
    pattern, wild = start, [False]
    for step in wanted.split("/"):
        if step == "*":
            pattern += f"(?:/([^/]+)|{_NO_INDEX})" if lenient else "/([^/]+)"
            wild.append(True)
        elif step.isdecimal():
            pattern += f"(?:/0|{_NO_INDEX})" if lenient and step == "0" else f"/{step}"
        else:
            pattern += f"{_INDICES}/" + "([^/]*)".join(map(re.escape, step.split("*")))
            wild += [False, *[True] * step.count("*")]
    form, found = re.compile(pattern + _INDICES), []
    for name in arrays:
        if match := form.fullmatch(text := f"/{name}"):
            path, key, done = "", list[str](), 0
            for group, is_wild in enumerate([*wild, False], 1):
                if (piece := match[group]) is None:
                    key.append("0")
                    continue
                key += [piece] if is_wild else _INDEX.findall(piece)
                path += text[done : match.start(group)] + (
                    "*" if is_wild else _INDEX.sub("*", piece)
                )
                done = match.end(group)
            found.append(((path + text[done:])[1:], name, tuple(key)))
    return found
