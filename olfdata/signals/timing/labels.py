"""Names for onsets that came without any, given in their order."""

import re

import numpy as np
import pandas as pd

from olfdata.core.errors import InputError, counted, listing, warn
from olfdata.core.labels import as_labels
from olfdata.signals.timing.conditions import with_conditions
from olfdata.tables.columns import is_index_name
from olfdata.tables.schemas import Schema, as_table, find_column

_LABELS = Schema("labels", {}, {"stimulus": "label", "ratio": "ratio"})
_IRREGULAR = 1.5
_HEADING = re.compile(r"odo|stim|name|label|cond|code|type|trial|order|seq|chem|compound", re.I)


def as_label_table(labels: pd.DataFrame, count: int | None = None) -> pd.DataFrame:
    """Return the columns `stimulus` and `ratio`. A list of `count` names needs no heading."""
    if any(find_column(labels, name) is not None for name in _LABELS.optional):
        return with_conditions(as_table(labels, _LABELS), labels, _LABELS)
    columns = [c for c in labels.columns if not is_index_name(c)] or list(labels.columns)
    if len(columns) != 1:
        raise InputError(
            f"{labels.attrs['source']} has no column 'stimulus' or 'ratio', but "
            f"{listing(labels.columns)}. Choose one with `columns=` stimulus=NAME."
        )
    names = as_labels(labels[columns[0]]).tolist()
    first, headed = str(columns[0]), len(labels) and labels.index[0] > 1
    if headed and first in names:  # the first name was taken for a heading
        names.insert(0, first)
    elif headed and len(names) + 1 == count and not _HEADING.search(first):
        names.insert(0, first)
        warn(
            f"{labels.attrs['source']}: '{first}' is taken for the first of {count} labels. If it "
            "is a heading, there is an onset too many, and those before it get the wrong labels."
        )
    listed = pd.DataFrame({"stimulus": names}, index=pd.RangeIndex(1, len(names) + 1))
    listed.attrs = {**labels.attrs, "position": "row"}
    return as_table(listed, _LABELS)


def labelled(onsets: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    """Name each row of a checked table of onsets, in place of any names that it has."""
    names = as_label_table(labels, len(onsets))
    if len(names) != len(onsets):
        raise InputError(
            f"{onsets.attrs['source']} has {counted(len(onsets), 'onset')}, and "
            f"{labels.attrs['source']} has {counted(len(names), 'label')}. "
            f"{_irregularities(onsets)}Give one label for each onset, under the heading "
            "'stimulus'. One that was no stimulus can be named so, and left out with `exclude=`."
        )
    unnamed = onsets.drop(columns=list(_LABELS.optional), errors="ignore")
    table = unnamed.assign(**{name: names[name].to_numpy() for name in names})
    return with_conditions(table, labels, _LABELS) if len(labels) == len(table) else table


def _irregularities(onsets: pd.DataFrame) -> str:
    """Say where the gaps between onsets suggest that one is missing or spurious."""
    if "onset_s" not in onsets or len(onsets) < 3:
        return ""
    if "trial" in onsets and onsets["trial"].nunique() > 1:
        counts = onsets["trial"].value_counts(sort=False)
        odd = counts[counts != counts.median()]
        return f"The sweeps {listing(odd.index)} have an unusual number. " if len(odd) else ""
    times = onsets["onset_s"].to_numpy()
    gaps = np.diff(times)
    usual = np.median(gaps)
    odd = np.flatnonzero((gaps > _IRREGULAR * usual) | (gaps < usual / _IRREGULAR))
    if not len(odd):
        return (
            f"The gaps are all about {usual:.3g} s, so look before the first onset, at "
            f"{times[0]:.1f} s, and after the last, at {times[-1]:.1f} s. "
        )
    places = ", ".join(
        f"{gaps[k]:.3g} s after onset {k + 1} (at {times[k]:.1f} s)" for k in odd[:6]
    )
    more = f", and {len(odd) - 6} more" * (len(odd) > 6)
    return f"The usual gap is {usual:.3g} s, and irregular ones are {places}{more}. "
