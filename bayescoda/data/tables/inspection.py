"""How a file is read, and what its columns and rows seem to be."""

import re
import shlex
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.aliases import TableLike
from bayescoda.data.screening import total_rows
from bayescoda.data.screening.checks import all_whole
from bayescoda.data.screening.total_columns import Columns, find_subtotal, is_named_total
from bayescoda.errors import InputError, counted, listing, quiet, quote
from bayescoda.files.cells import holds_codes, holds_labels
from bayescoda.files.opening import label_rows, open_table
from bayescoda.files.reader import as_file
from bayescoda.files.shaping import long_hint
from bayescoda.files.table import Column
from bayescoda.simplex.arrays import close


@dataclass(frozen=True, repr=False)
class Inspection:
    """The result of ``inspect``.

    Attributes
    ----------
    n_rows : int
    guesses : dict
        The format and, for text, the encoding, the delimiter and the decimal mark.
    notes : tuple of str
        What was passed over, and what looks like a total or a long table.
    columns : DataFrame
        Each column's kind, how many values it lacks, and its first value.
    command : str
        One to start from.
    """

    n_rows: int
    guesses: dict[str, Any]
    notes: tuple[str, ...]
    columns: pd.DataFrame
    command: str

    def __repr__(self) -> str:
        guesses = ", ".join(f"{name} {value!r}" for name, value in self.guesses.items())
        size = f"{counted(self.n_rows, 'row')} and {counted(len(self.columns), 'column')}: {guesses}."
        return "\n".join(
            [size, "", self.columns.to_string(), "", *self.notes, "", f"To start from:\n  {self.command}"]
        )


def _read_column(read: Column) -> tuple[str, np.ndarray | None]:
    column = read.values
    if column.dtype.kind == "M":
        return "dates", None
    if holds_labels(column) or (column.dtype.kind not in "fiu" and holds_codes(column)):
        return f"labels ({column.nunique():,} different)", None
    try:
        values = read.numbers("")
    except InputError as error:
        return f"unreadable{str(error).split('. ')[0]}", None
    known = values[~np.isnan(values)]
    if not len(known):
        return "empty", None
    if all_whole(known):
        return "counts", values
    return "shares" if 0 <= known.min() <= known.max() <= 1 else "numbers", values


def _sets(names: list[str]) -> list[tuple[str, list[str]]]:
    """Patterns that pick out several of the names, the largest first, with no name in two."""
    found = defaultdict(list)
    for name in names:
        for cut in re.finditer(r"(?<=[_ .:])(?=.)|(?<=\D)(?=\d)", name):
            found[name[: cut.start()] + "*"].append(name)
            found["*" + name[cut.start() :]].append(name)
    chosen: list[tuple[str, list[str]]] = []
    for pattern, members in sorted(found.items(), key=lambda item: (-len(item[1]), -len(item[0]))):
        if 1 < len(members) <= 0.75 * len(names) and not any(
            set(members) & set(taken) for _, taken in chosen
        ):
            chosen.append((pattern, members))
    return sorted(chosen[:2], key=lambda item: names.index(item[1][0]))


def _total_columns(numbers: pd.DataFrame, notes: list[str]) -> list[str]:
    totals = [name for name in numbers if is_named_total(name)]
    notes += [f"By its name, column {quote(name)} looks like a total." for name in totals]
    for _ in range(10):
        values = numbers.drop(columns=totals)
        values = values[values.sum(axis=1) > 0]
        if not len(values) or not (
            found := find_subtotal(Columns.of("", tuple(values), close(values.to_numpy())))
        ):
            break
        notes.append(f"Column {quote(found[0])} looks like the total of {listing(found[1], 5)}.")
        totals.append(found[0])
    return totals


def _total_rows(table: pd.DataFrame, numbers: pd.DataFrame) -> list[str]:
    labels = total_rows.label_columns(table)
    named = total_rows.named_totals(labels, len(table))
    try:
        found = named | total_rows.find_totals(numbers.to_numpy(), named, labels, table.index, whole=True)
    except InputError as error:
        return [str(error)]
    return (
        [f"{counted(found.sum(), 'row')} look like totals: {listing(table.index[found])}."]
        if found.any()
        else []
    )


def inspect(data: TableLike) -> Inspection:
    """Show how a table is read: the guesses, each column's kind, what looks like a total, and a command.

    To try other options, give it the result of ``read_table``.

    Examples
    --------
    >>> bc.inspect(bc.examples.education()).command
    "bayescoda fit FILE --x 'father_*' --y 'mother_*' --likelihood auto"
    """
    with quiet() as raised:
        opened = label_rows(open_table(data))
    file, table, reading = as_file(data), opened.frame, opened.reading
    notes = [*(message for messages in raised.values() for message in messages), *reading.notes]
    kinds, values = zip(*map(_read_column, opened.each_column()), strict=True)
    absent = [
        table.iloc[:, k].isna().sum() if each is None else np.isnan(each).sum()
        for k, each in enumerate(values)
    ]
    columns = pd.DataFrame(
        {"kind": kinds, "missing": absent, "first": table.iloc[0].astype(str).str[:30].to_numpy()},
        table.columns,
    )
    numbers = (
        pd.DataFrame({str(n): v for n, v in zip(table, values, strict=True) if v is not None})
        .fillna(0)
        .clip(lower=0)
    )
    sets = [("", list(reading.pivoted))] if reading.pivoted else _sets(list(numbers))
    totals = [
        name
        for _, members in sets or [("", list(numbers))]
        for name in _total_columns(numbers[members], notes)
    ]
    if numbers.shape[1] > 1:
        notes += _total_rows(
            table, numbers[[name for _, members in sets for name in members] or list(numbers)]
        )
    patterns = [
        ",".join([pattern, *(f"!{name}" for name in members if name in totals)]) for pattern, members in sets
    ]
    words = ["bayescoda", "fit", str(file.path) if file else "FILE"]
    if len(patterns) < 2 and (hint := long_hint(opened)):
        notes.append(hint.strip())
        words += [
            *shlex.split(hint[hint.index("--pivot") : hint.index(" (in Python")]),
            "--y",
            "VALUES",
            "--time",
            "TIME",
            "--unit",
            "UNIT",
        ]
        words[words.index("VALUES")] = words[words.index("--values") + 1]
    else:
        words += (
            ["--x", patterns[0], "--y", patterns[1]] if len(patterns) == 2 else ["--x", "A,B", "--y", "C,D"]
        )
        words += (
            ["--missing", "drop"] if any(columns.loc[members, "missing"].any() for _, members in sets) else []
        )
    guessed = ("format", "encoding", "delimiter", "decimal")
    guesses = {name: getattr(reading, name) for name in guessed if getattr(reading, name)}
    return Inspection(
        len(table), guesses, tuple(notes), columns, shlex.join([*words, "--likelihood", "auto"])
    )
