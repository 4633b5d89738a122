"""Which columns of a table hold responses, and which only describe its rows."""

import itertools
import re
from collections import Counter

import numpy as np
import pandas as pd

from olfdata.core.arrays import Ints
from olfdata.core.errors import counted, listing, warn
from olfdata.core.labels import as_labels
from olfdata.tables.columns import (
    DISPLACED,
    SUMMARY_WORDS,
    column_key,
    is_index_name,
    without_digits,
)
from olfdata.tables.groups import explaining_columns
from olfdata.tables.schemas import plain_columns
from olfdata.tables.verdicts import judges_rows

# What may come with each response, under these names.
MEASURES = ("p_value", "baseline_std")
_ID = r"(_?(id|no|nr|number|index|name))?"
_CELL = re.compile(rf"(cell|roi|neuron|unit|cluster|glomerulus)s?{_ID}")
_KIND_OF_CELL = re.compile(rf"(glom|receptor)s?{_ID}")  # which names cells only where it varies
_RECORDING = re.compile(
    rf"(animal|mouse|rat|fly|fish|larva|subject|session|exp|experiment|fov|plane){_ID}"
)
# Rows that differ in one of these are not repeats of one measurement.
_CONDITION = re.compile(
    rf"(log\d*_?)?(conc(entration)?|dilution|dose|pp[mb]|molarity)(_[a-z]+)*|{_RECORDING.pattern}"
    r"|condition|genotype|treatment|drug|(stimulus_)?(pair|series)|(opto|laser|led)(_on)?"
)
_DESCRIPTION = re.compile(
    rf"(trial|repeat|rep|repetition|replicate|block|run|sweep|frame|row){_ID}"
    r"|id|date|day|age|sex|order|timestamp|p_value|cell_type|is_?cell"
    r"|n_(trials|repeats|animals|cells)|cas(_[a-z]+)?|(pubchem_)?cid|mw|molecular_weight"
    r"|(time|onset|offset|duration|latency|depth|area|temperature)(_[a-z]+)?|[xyz]_([unm]m|px)"
)
# Beside a column for each stimulus, these describe a cell. Elsewhere they may be cells.
_OF_CELL = re.compile(
    r"(is_?cell|embedding|umap|t_?sne|cluster|label|snr|quality|skew|radius|n_?pix|centroid"
    r"|[xyz](id|pos)?|position|layer|region|type|class)(_[a-z]+)?_?\d*"
)
_ERROR = r"(sem?|sd|std|stdev|err|error|var|pval|p_value)"
_CONCENTRATION = re.compile(r"(log\d*_?)?(conc(entration)?|dilution|pp[mb]|molarity)(_[a-z]+)*")
_UNIT = re.compile(r"(log\d*_?)?(pp[mb]|molarity)")
_ROLES = {
    "animal": rf"(animal|mouse|rat|fly|fish|larva|subject){_ID}",
    "trial": rf"(trial|repeat|rep|repetition){_ID}",
}
_FEW_ROWS, _LEADING, _OFTEN_ZERO = 12, 6, 0.25
_FEW_SUMS, _ROUNDING = 6, 0.005
_STIMULUS = re.compile(
    r"(\w+_)?(stimulus|stimuli|stim|ratio|mix|mixture|morph|percent|pct|fraction|proportion)"
    r"(_[a-z]+)*"
)


def cell_id_column(columns: list[str]) -> str | None:
    """Return the first column that is named as if it said which cell a row is about."""
    return next((column for column in columns if _CELL.fullmatch(column_key(column))), None)


def role_column(columns: list[str], role: str) -> str | None:
    """Return the first column that is named as if it gave a row's "animal", or its "trial"."""
    return next((c for c in columns if re.fullmatch(_ROLES[role], column_key(c))), None)


def _names_recording(column: str) -> bool:
    """Tell whether a column is named as if it gave a row's animal, session or field."""
    return bool(_RECORDING.fullmatch(column_key(column)))


def concentration_column(frame: pd.DataFrame) -> str | None:
    """Return the one column of numbers that is named like a concentration."""
    named = [column for column in frame if _CONCENTRATION.fullmatch(column_key(column))]
    named = [c for c in named if not str(c).startswith(DISPLACED) and frame[c].dtype.kind in "iuf"]
    # A table may give the same in a unit too, beside the column that is called so.
    named = [column for column in named if not _UNIT.match(column_key(column))] or named
    return named[0] if len(named) == 1 else None


def with_concentration(table: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Give a checked table that names stimuli the concentrations of the same rows of `frame`."""
    if {"stimulus", "ratio"} & set(table) and (column := concentration_column(frame)) is not None:
        table["concentration"] = frame[column].astype(float).to_numpy()
    return table


def describing_columns(
    frame: pd.DataFrame, columns: list[str], *, of_trials: bool, of_cells: bool = False
) -> list[str]:
    """Return those of the columns whose name or contents show that they hold no responses."""
    known = {*frame.attrs.get("no_cells", ()), row_counter(frame)}

    def describes(column: str) -> bool:
        key = column_key(column)
        if key in SUMMARY_WORDS or _CONDITION.fullmatch(key) or _DESCRIPTION.fullmatch(key):
            return True
        if of_trials and (_STIMULUS.fullmatch(key) or re.fullmatch(r"%\D*", str(column))):
            return True
        return _is_words(frame[column]) or column in known

    found = {column for column in columns if is_index_name(column) or describes(column)}
    found |= _statistics_of_others(frame, columns)
    found |= set(summing_columns(frame, [column for column in columns if column not in found]))
    if of_cells:
        named = {column for column in columns if _OF_CELL.fullmatch(column_key(column))}
        found |= named if 2 * len(named) < len(columns) - len(found) else set()
        found |= _unlike_the_rest(frame, [column for column in columns if column not in found])
    return [column for column in columns if column in found]


def summing_columns(frame: pd.DataFrame, columns: list[str]) -> list[str]:
    """Return the first or last of some columns if it adds up the others, whatever its name."""
    if len(columns) < 4 or not pd.api.types.is_numeric_dtype(
        (block := frame[columns].values).dtype
    ):
        return []
    return [columns[end] for end in (0, -1) if is_sum(block.T, end)][-1:]


def is_sum(values: np.ndarray, row: int) -> bool:
    """Tell whether one row of a matrix adds up the others, as far as rounding allows."""
    own = np.nan_to_num(values[row].astype(float))
    others = np.nansum(values, axis=0) - own
    is_varied = np.count_nonzero(own) >= _FEW_SUMS and len(values) >= 4
    return bool(is_varied and np.abs(own - others).max() <= _ROUNDING * np.abs(own).max())


def _statistics_of_others(frame: pd.DataFrame, columns: list[str]) -> set[str]:
    """Find "c1_sem" beside "c1" or "c1_mean", and a column "n" of counts."""
    keys = {column: column_key(column) for column in columns}
    measured = {re.sub(r"^(mean|avg)_|_(mean|avg)$", "", key) for key in keys.values()}
    found = set()
    for column, key in keys.items():
        stem = re.sub(rf"^{_ERROR}_|_{_ERROR}$", "", key, count=1)
        is_count = key == "n" and frame[column].dtype.kind in "iu" and frame[column].min() > 0
        # Among cells called "a" to "z", there is one called "m".
        if (stem != key and stem in measured) or (is_count and "m" not in measured):
            found.add(column)
    return found


def _unlike_the_rest(frame: pd.DataFrame, columns: list[str]) -> set[str]:
    """Find columns at either end whose numbers are of another sort, as ids are beside calls."""
    if len(frame) < _FEW_ROWS or len(columns) < 4:
        return set()
    sorts = [_sort_of_numbers(frame[column]) for column in columns]
    usual, count = Counter(sorts).most_common(1)[0]
    others = {"calls": ("ids", "fractions"), "fractions": ("calls", "counts", "ids")}.get(usual, ())
    if usual == "fractions" and (frame[columns] == 0).to_numpy().mean() > _OFTEN_ZERO:
        others = ("ids",)  # among thresholded responses, some columns are whole by chance
    ends = (zip(columns, sorts, strict=True), zip(columns[::-1], sorts[::-1], strict=True))
    odd = {c for end in ends for c, _ in itertools.takewhile(lambda it: it[1] in others, end)}
    is_alone = count + len(odd) + sorts.count("") == len(columns)
    return odd if is_alone and count > len(odd) else set()


def _sort_of_numbers(column: pd.Series) -> str:
    values = column.dropna().unique()
    if column.dtype.kind not in "biuf" or len(values) < 2:
        return ""
    if (values != np.round(values.astype(float))).any():
        return "fractions"
    return "calls" if set(values) == {0, 1} else "ids" if len(values) > _FEW_ROWS else "counts"


def row_counter(frame: pd.DataFrame) -> str | None:
    """Return the first column if it only numbers the rows."""
    values = frame.iloc[:, 0]
    starts = values.dtype.kind == "i" and len(values) >= 4 and values.iloc[0] in (0, 1)
    return frame.columns[0] if starts and (np.diff(values) == 1).all() else None


def warn_of_left_out(source: object, columns: list[str]) -> None:
    """Name the columns that were taken to describe the rows, bar one that only numbers them."""
    if named := [column for column in columns if not is_index_name(column)]:
        warn(
            f"{source}: left out {counted(len(named), 'column')} unlike measurements: "
            f"{listing(named)}. To keep one, rename it."
        )


def warn_of_odd_names(source: str, columns: list[str]) -> None:
    """Point out a column such as "flow" among "c1", "c2", "c3" and so on."""
    forms = {column: without_digits(str(column)) for column in columns}
    odd = [column for column, form in forms.items() if "#" not in form]
    usual = Counter(form for form in forms.values() if "#" in form)
    if odd and max(usual.values(), default=0) >= 0.75 * len(columns):
        warn(
            f"{source}: the cells include {listing(odd)}, named unlike the others. Drop what is "
            "not a cell with `exclude=`."
        )


def pooled_columns(
    frame: pd.DataFrame,
    columns: list[str],
    keys: pd.DataFrame,
    values: np.ndarray | None,
    trials: Ints | None = None,
) -> list[str]:
    """Return the ignored columns in which rows differ that `keys` make repeats.

    These are named like a condition, such as a genotype, or stand out in `values` (row, _). Where a
    trial has several rows, `trials` numbers them.
    """
    if not columns or keys.columns.empty:
        return []
    columns = [c for c in plain_columns(frame[columns]) if c != concentration_column(frame)]
    repeats = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    named = [column for column in columns if _CONDITION.fullmatch(column_key(column))]
    found = [column for column in named if frame[column].groupby(repeats).nunique().max() > 1]
    if values is None:
        return found
    # Fractions, verdicts and what differs within a trial may well follow from the response.
    labels = [c for c in columns if c not in named and frame[c].dtype.kind != "f"]
    if trials is not None:
        labels = [c for c in labels if (frame[c].groupby(trials).nunique() > 1).mean() < 0.1]
    labels = [column for column in labels if not judges_rows(column)]
    return found + explaining_columns(frame, labels, values, repeats)


def warn_of_pooling(source: str, columns: list[str]) -> None:
    """Point out that trials count as repeats although they differ in these columns."""
    if columns:
        animal = role_column(columns, "animal") or next(filter(_names_recording, columns), None)
        remedy = (
            f"If '{animal}' names the animal, map it with `columns=` animal={animal}."
            if animal
            else f"Analyse one at a time, with `where=` {columns[0]}=VALUE."
        )
        warn(
            f"{source}: trials that differ in {listing(columns)} count as repeats, so what sets "
            f"them apart is averaged away, and passes for noise. {remedy}"
        )


def varying_kind_of_cell(frame: pd.DataFrame, columns: list[str]) -> str | None:
    """Return the first column that gives the rows different glomeruli or receptors."""
    named = (column for column in columns if _KIND_OF_CELL.fullmatch(column_key(column)))
    return next((column for column in named if frame[column].nunique() > 1), None)


def sorts_rows(frame: pd.DataFrame, column: str) -> bool:
    """Tell names that vary, and whole numbers that recur, from times, counters and constants."""
    kind, count = frame[column].dtype.kind, frame[column].nunique()
    return bool(kind != "f" and 1 < count < len(frame) + (kind in "OU"))


def possible_ids(frame: pd.DataFrame, columns: list[str], stimuli: np.ndarray) -> list[str]:
    """Return the columns of unknown name with recurring words, or one count for every stimulus."""
    order, found = np.argsort(stimuli, kind="stable"), []
    for column in columns[:_LEADING] if len(frame) >= _FEW_ROWS else []:
        values, key = frame[column].to_numpy(), column_key(column)
        if values.dtype.kind == "f" or _CONDITION.fullmatch(key) or _DESCRIPTION.fullmatch(key):
            continue
        codes, distinct = pd.factorize(values[order])
        rounds = np.split(codes, np.unique(stimuli[order], return_index=True)[1][1:])
        is_crossed = all(np.array_equal(own, rounds[0]) for own in rounds)
        recurs = 1 < len(distinct) <= len(frame) / 2 and _is_words(frame[column])
        if recurs or (len(rounds) > 1 and len(distinct) > 2 and is_crossed):
            found.append(column)
    return found


def _is_words(values: pd.Series) -> bool:
    if values.dtype.kind in "biuf":
        return False
    texts = set(as_labels(values)) - {""}
    return bool(texts) and not any(re.match(r"\W*\d", text) for text in texts)
