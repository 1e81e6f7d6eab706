"""How a file is read, and what its columns and rows seem to be."""

import re
import shlex
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.aliases import TableLike
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.names import expand, fold
from bayescoda.core.notes import Note, quiet
from bayescoda.data.screening import total_rows
from bayescoda.data.screening.checks import columns_add_up
from bayescoda.data.screening.total_columns import Columns, find_subsets, find_subtotal, is_named_total
from bayescoda.files.cells import holds_codes, holds_labels
from bayescoda.files.formats.chunks import only_numbers_rows
from bayescoda.files.labels import can_label
from bayescoda.files.opening import label_rows, open_table
from bayescoda.files.reader import as_file
from bayescoda.files.shaping import holds_packed_times, likely_pivot, long_hint
from bayescoda.files.table import Column, Table
from bayescoda.files.transposing import names_parts
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.wholes import all_whole

Sets = list[tuple[str, list[str]]]  # patterns, each with the names that it picks out

_MOST_SHOWN = 200  # columns in the printed table, and labels tried as the names of parts
_CELL_WIDTH = 30  # characters shown of each column's first value
_MOST_SUBTOTALS = 10  # columns that are sought in one side
_LARGEST_SIDE = 0.75  # a pattern that picks out more of the columns than this leaves too few for another side
# How the names of samples, and those of genes and taxa, usually start.
_SAMPLE = re.compile(r"(sample|gsm|srr|err|drr|sam[ned]a?|tcga|donor|patient|subject)[ _.\-]?\d|tcga-")
_PART = re.compile(r"(otu|zotu|asv|gene|taxon|ensg|ensmusg)[ _.\-]?\d|[dk]__")


@dataclass(frozen=True, repr=False)
class Inspection:
    """The result of ``inspect``.

    Attributes
    ----------
    n_rows : int
    guesses : dict
        The format and, for text, the encoding, the delimiter and the decimal mark.
    notes : tuple of str
        What was passed over, and what looks like a total, or a long or transposed table.
    columns : DataFrame
        Each column's kind, how many values it lacks, and its first value.
    command : str
        One to start from.
    """

    n_rows: int
    guesses: dict[str, str]
    notes: tuple[Note, ...]
    columns: pd.DataFrame
    command: str

    def __repr__(self) -> str:
        guesses = ", ".join(f"{name} {value!r}" for name, value in self.guesses.items())
        size = f"{count_of(self.n_rows, 'row')} and {count_of(len(self.columns), 'column')}: {guesses}."
        columns = self.columns.to_string(max_rows=_MOST_SHOWN)
        return "\n".join([size, "", columns, "", *self.notes, "", f"To start from:\n  {self.command}"])


def _read_column(read: Column) -> tuple[str, Array | None]:
    """Return a column's kind in words, and its values if they are numbers."""
    column = read.values
    if column.dtype.kind == "M":
        return "dates", None
    if holds_packed_times(column):
        return "times", None
    if column.dtype.kind == "m":
        return "durations", None
    if column.dtype.kind == "O" and not can_label(column):
        return "objects", None
    if read.is_coded:
        return f"codes with value labels ({column.nunique():,} different)", None
    if holds_labels(column) or (column.dtype.kind not in "fiu" and holds_codes(column)):
        return f"labels ({column.nunique():,} different)", None
    try:
        values = read.numbers("")
    except InputError as error:
        return f"unreadable{error.problem.removesuffix('.')}", None  # with no role, it starts with a colon
    known = values[~np.isnan(values)]
    if not len(known):
        return "empty", None
    if all_whole(known):
        return "counts", values
    return "shares" if 0 <= known.min() <= known.max() <= 1 else "numbers", values


def _sets(names: list[str]) -> Sets:
    """Return the two patterns that pick out most of the names, with no name in both, in the names' order."""
    found = defaultdict(list)
    for name in names:
        for cut in re.finditer(r"(?<=[_ .:])(?=.)|(?<=\D)(?=\d)", name):
            found[name[: cut.start()] + "*"].append(name)
            found["*" + name[cut.start() :]].append(name)
    chosen = Sets()
    taken = set[str]()
    for pattern, members in sorted(found.items(), key=lambda item: (-len(item[1]), -len(item[0]))):
        if 1 < len(members) <= _LARGEST_SIDE * len(names) and taken.isdisjoint(members):
            chosen.append((pattern, members))
            taken.update(members)
    return sorted(chosen[:2], key=lambda item: names.index(item[1][0]))


def _total_columns(numbers: pd.DataFrame, notes: list[Note]) -> list[str]:
    """Return the columns that look like totals, and add a note on each to ``notes``."""
    totals = [name for name in numbers if is_named_total(name)]
    notes += [
        Note("suspect_total", f"By its name, column {quote(name)} looks like a total.") for name in totals
    ]
    for _ in range(_MOST_SUBTOTALS):
        values = numbers.drop(columns=totals)
        values = values[values.sum(axis=1) > 0]
        if not len(values):
            break
        found = find_subtotal(Columns.of("", tuple(values), close(values.to_numpy())))
        if found is None:
            break
        total, members = found
        text = f"Column {quote(total)} looks like the total of {listing(members, 5)}."
        notes.append(Note("suspect_total", text))
        totals.append(total)
    return totals


def _subset_columns(numbers: pd.DataFrame, totals: list[str], notes: list[Note]) -> list[str]:
    """Return the "of which" columns, and add a note on each to ``notes``.

    Any other column that a total leaves out is only noted, since it may be a true part, as spoilt votes are.
    """
    parts = numbers.loc[:, ~numbers.columns.isin(totals)]
    filled = parts[parts.sum(axis=1) > 0]
    if not len(filled):
        return []
    subsets = dict(find_subsets(Columns.of("", tuple(parts), close(filled.to_numpy()))))
    for subset, whole in subsets.items():
        notes.append(Note("suspect_total", f"Column {quote(subset)} looks like a subset of {quote(whole)}."))
    for total in numbers.columns.intersection(totals):
        excess = parts.sum(axis=1) - numbers[total]
        for name in parts.columns[parts.eq(excess, axis=0).all() & parts.any()].difference(list(subsets)):
            text = (
                f"{quote(total)} does not count column {quote(name)}. If another column does, leave it out."
            )
            notes.append(Note("suspect_total", text))
    return list(subsets)


def _total_rows(table: pd.DataFrame, numbers: pd.DataFrame) -> list[Note]:
    """Return a note on the rows that are called totals, or that add up others."""
    labels = total_rows.label_columns(table)
    named = total_rows.named_totals(labels, len(table))
    try:
        found = named | total_rows.find_totals(numbers.to_numpy(), named, labels, table.index, whole=True)
    except InputError as error:
        return [Note("suspect_total", str(error))]
    if not found.any():
        return []
    text = f"{count_of(found.sum(), 'row')} look like totals: {listing(table.index[found])}."
    return [Note("suspect_total", text)]


def _is_transposed(table: Table, numbers: pd.DataFrame) -> bool:
    """Return whether the parts seem to be in the rows, by the sums or by the rows' and columns' names."""
    frame = table.frame
    if table.reading.recipe.transpose or table.reading.pivoted or min(numbers.shape) < 2:
        return False
    if only_numbers_rows(frame.index) or not isinstance(frame.index[0], str):
        heading = frame.columns[0]
        labels = frame.iloc[:, 0]
    else:
        heading = frame.index.name
        labels = frame.index.to_series()
    if not isinstance(labels.iloc[0], str) and not names_parts(heading):
        return False
    if columns_add_up(numbers.to_numpy(), numbers.sum(axis=1).to_numpy()) is not None:
        return True
    if 2 * labels.nunique() < len(labels):  # as in a long table
        return False
    samples = sum(_SAMPLE.match(fold(name)) is not None for name in numbers)
    return names_parts(heading) or 2 * samples > numbers.shape[1] or _mostly_match(_PART, labels)


def _mostly_match(pattern: re.Pattern[str], labels: pd.Series) -> bool:
    first = labels.iloc[:_MOST_SHOWN]
    return 2 * sum(pattern.match(fold(label)) is not None for label in first) > len(first)


def _side_flags(sets: Sets, totals: list[str]) -> list[str]:
    """Return the flags that choose x and y, without their totals. Placeholders stand in for unknown sides."""
    patterns = [
        ",".join([pattern, *(f"!{name}" for name in members if name in totals)]) for pattern, members in sets
    ]
    x, y = patterns if len(patterns) == 2 else ("A,B", "C,D")
    flags = ["--x", x, "--y", y]
    if any(len(members) > limits.PARTS for _, members in sets):
        flags += ["--pool", "0.01"]
    return flags


def _flags(table: Table, numbers: pd.DataFrame, lacking: set[Hashable], notes: list[Note]) -> list[str]:
    """Return the flags of a command to start from, and add what they rest on to ``notes``.

    ``lacking`` names the columns that have missing values.
    """
    if _is_transposed(table, numbers):
        notes.append(Note("reading", f"The table seems to have a row for each part. {limits.TRANSPOSE}"))
        labels = table.frame.iloc[:, 0] if only_numbers_rows(table.frame.index) else table.frame.index
        return ["--transpose", *_side_flags(_sets([str(label) for label in labels.unique()]), [])]
    sets = [("", list(table.reading.pivoted))] if table.reading.pivoted else _sets(list(numbers))
    groups = [members for _, members in sets] or [list(numbers)]
    if max(map(len, groups)) > limits.PARTS:
        notes.append(Note("reading", f"A side may have {limits.PARTS} parts. {limits.POOL}"))
    few = [members for members in groups if len(members) <= limits.PARTS]
    totals = [name for members in few for name in _total_columns(numbers[members], notes)]
    totals += [name for members in few for name in _subset_columns(numbers[members], totals, notes)]
    if numbers.shape[1] > 1:
        notes += _total_rows(table.frame, numbers[[name for members in groups for name in members]])
    times = [str(name) for name, column in table.frame.items() if holds_packed_times(column)]
    turned = ["--transpose"] * table.reading.recipe.transpose
    if len(sets) < 2 and (pivot := likely_pivot(table)):
        notes.append(Note("reading", long_hint(table).strip()))
        parts, values = map(str, pivot)
        widening = ["--pivot", parts, "--values", values, "--y", values]
        return [*turned, *widening, "--time", times[0] if len(times) == 1 else "TIME", "--unit", "UNIT"]
    gaps = any(lacking.intersection(members) for _, members in sets)
    sets = [(pattern, members + [times[k] for k in expand(pattern, times)]) for pattern, members in sets]
    return [*turned, *_side_flags(sets, totals + times), *["--missing", "drop"] * gaps]


def inspect(data: TableLike) -> Inspection:
    """Show how a table is read: the guesses, each column's kind, what looks like a total, and a command.

    To try other options, give it the result of ``read_table``.

    Examples
    --------
    >>> bc.inspect(bc.examples.education()).command
    "bayescoda fit FILE --x 'father_*' --y 'mother_*' --likelihood auto"
    """
    with quiet() as raised:
        table = label_rows(open_table(data))
    file = as_file(data)
    frame = table.frame
    reading = table.reading
    notes = [*raised, *reading.notes]
    kinds, values = zip(*map(_read_column, table.each_column()), strict=True)
    absent = [
        frame.iloc[:, k].isna().sum() if each is None else np.isnan(each).sum()
        for k, each in enumerate(values)
    ]
    first = [str(cell)[:_CELL_WIDTH] for cell in frame.iloc[:1].to_numpy(dtype=object)[0]]
    columns = pd.DataFrame({"kind": kinds, "missing": absent, "first": first}, frame.columns)
    numeric = {str(name): each for name, each in zip(frame, values, strict=True) if each is not None}
    numbers = pd.DataFrame(numeric).fillna(0).clip(lower=0)
    flags = _flags(table, numbers, set(columns.index[columns["missing"] > 0]), notes)
    command = shlex.join(
        ["bayescoda", "fit", file.source.name if file else "FILE", *flags, "--likelihood", "auto"]
    )
    guessed = {
        "format": reading.format,
        "encoding": reading.encoding,
        "delimiter": reading.delimiter,
        "decimal": reading.decimal,
    }
    guesses = {name: guess for name, guess in guessed.items() if guess}
    return Inspection(len(frame), guesses, tuple(notes), columns, command)
