"""A file of Stata. Its codes stay codes here, and their labels go beside them."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO, Any

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.core.names import tidy
from bayescoda.files.formats.chunks import CELL_BYTES, LONGEST_LABEL, Pieces, Wanted, left_out, row_numbers

_CHUNK_BYTES = 1 << 25
# The format %tC counts the leap seconds, each of which came just before one of these months.
_LEAPS = pd.to_datetime(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
).sort_values()


def is_stata(head: bytes) -> bool:
    older = len(head) > 3 and 102 <= head[0] <= 115 and head[1:3] in (b"\x01\x01", b"\x02\x01")
    return older or head.startswith(b"<stata_dta>")


def _for_pandas(form: str) -> str:
    """A year is a number. pandas knows no date that is aligned left, and leaves %tC as it is."""
    form = form.replace("%-", "%", 1)
    return "%g" if form.startswith("%ty") else form.replace("%tC", "%tc", 1)


def _without_leaps(times: pd.Series) -> pd.Series:
    as_counted = _LEAPS + pd.to_timedelta(np.arange(1, len(_LEAPS) + 1), "s")
    leaps = np.searchsorted(as_counted.to_numpy("M8[ms]"), times.to_numpy("M8[ms]"), side="right")
    return times - leaps.astype("m8[s]")


def _frames(
    reader: Any, stored: list[str], leaping: list[str], rows: int, step: int
) -> Iterator[pd.DataFrame]:
    for start in range(0, rows, step):
        frame = reader.read(step, columns=stored)
        for name in leaping:
            frame[name] = _without_leaps(frame[name])
        yield frame.rename(columns=tidy).set_axis(row_numbers(start + 1, len(frame)))


def stata_pieces(stream: IO[bytes], wanted: Wanted, opened: ExitStack) -> Pieces:
    reader: Any = opened.enter_context(pd.read_stata(stream, convert_categoricals=False, iterator=True))
    stored = list(reader.variable_labels())
    # pandas has no public way to tell a column's format, or which set of labels it has.
    header = vars(reader)
    rows = header["_nobs"]
    formats = list(header["_fmtlist"])
    sets = list(header["_lbllist"])
    header["_fmtlist"] = [_for_pandas(form) for form in formats]
    if not rows or not stored:
        raise InputError("the file has no rows of data.")
    widths = [kind if isinstance(kind, int) else 0 for kind in header["_typlist"]]  # of text
    names = [tidy(name) for name in stored]
    kept = wanted.among(names, lambda k: 0 < widths[k] <= LONGEST_LABEL or bool(sets[k]))
    leaping = [stored[k] for k in kept if re.match("%-?tC", formats[k])]
    step = max(_CHUNK_BYTES // (CELL_BYTES * len(stored) + sum(widths)), 1)
    frames = _frames(reader, [stored[k] for k in kept], leaping, rows, step)
    first = next(frames)  # pandas passes over the long strings if it has read the labels before them
    labels = reader.value_labels()
    value_labels = {names[k]: labels[sets[k]] for k in kept if sets[k] in labels}
    size = rows * first.memory_usage(index=False, deep=True).clip(CELL_BYTES * len(first)).sum() // len(first)
    return Pieces(chain([first], frames), left_out(names, kept), int(size), value_labels, ordered=True)
