"""The files of Stata, SPSS and R."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.core.names import tidy
from bayescoda.files.formats.chunks import CELL_BYTES, LONGEST_LABEL, Chunks, Wanted, left_out, row_numbers
from bayescoda.files.formats.containers import Content
from bayescoda.files.formats.r import is_r, r_chunks

_STATA_CHUNK_BYTES = 1 << 25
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


def _stata_frames(
    reader: Any, stored: list[str], leaping: list[str], rows: int, step: int
) -> Iterator[pd.DataFrame]:
    for start in range(0, rows, step):
        frame = reader.read(step, columns=stored)
        for name in leaping:
            frame[name] = _without_leaps(frame[name])
        yield frame.rename(columns=tidy).set_axis(row_numbers(start + 1, len(frame)))


def stata_chunks(stream: IO[bytes], wanted: Wanted, opened: ExitStack) -> Chunks:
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
    step = max(_STATA_CHUNK_BYTES // (CELL_BYTES * len(stored) + sum(widths)), 1)
    frames = _stata_frames(reader, [stored[k] for k in kept], leaping, rows, step)
    first = next(frames)  # pandas passes over the long strings if it has read the labels before them
    labels = reader.value_labels()
    value_labels = {names[k]: labels[sets[k]] for k in kept if sets[k] in labels}
    size = rows * first.memory_usage(index=False, deep=True).clip(CELL_BYTES * len(first)).sum() // len(first)
    return Chunks(chain([first], frames), left_out(names, kept), int(size), value_labels, ordered=True)


_SPSS_CHUNK_CELLS = 4_000_000  # large, since a compressed file is searched from its start for each piece
_EPOCH = np.datetime64("1582-10-14", "us")  # all its times are seconds from here
_DATES = {"DATE", "ADATE", "EDATE", "JDATE", "SDATE", "QYR", "MOYR", "WKYR"}
_MOMENTS = {"DATETIME", "YMDHMS"}
_DURATIONS = {"TIME", "DTIME", "MTIME"}


def is_spss(head: bytes) -> bool:
    return head.startswith((b"$FL2", b"$FL3"))


def _as_its_format(column: pd.Series, form: str) -> pd.Series:
    """pyreadstat would leave quarters and months as seconds, and wrap a duration round at 24 hours."""
    kind = re.sub(r"[\d.]+$", "", form)
    if kind not in _DATES | _MOMENTS | _DURATIONS:
        return column
    elapsed = (column.to_numpy(float) * 1e6).round().astype("m8[us]")
    times = pd.Series(elapsed if kind in _DURATIONS else _EPOCH + elapsed, column.index)
    return times.dt.date if kind in _DATES else times


def _spss_frames(path: Path, stored: list[str], formats: dict[str, Any]) -> Iterator[pd.DataFrame]:
    import pyreadstat

    start = 0
    step = max(_SPSS_CHUNK_CELLS // len(stored), 1)
    options: dict[str, Any] = {"usecols": stored, "row_limit": step, "disable_datetime_conversion": True}
    while len(frame := pyreadstat.read_sav(str(path), row_offset=start, **options)[0]):
        columns = {name: _as_its_format(frame[name], formats.get(name) or "") for name in stored}
        yield pd.DataFrame(columns).rename(columns=tidy).set_axis(row_numbers(start + 1, len(frame)))
        start += len(frame)
        if len(frame) < step:
            break
    if not start:
        raise InputError("the file has no rows of data.")


def _on_disk(stream: IO[bytes], opened: ExitStack) -> Path:
    path = Path(opened.enter_context(tempfile.TemporaryDirectory())) / "table.sav"
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def spss_chunks(content: Content, wanted: Wanted, opened: ExitStack) -> Chunks:
    """Values that the file declares missing are blanks."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError("an SPSS file needs pyreadstat. Install it, or bayescoda's 'spss' extra.") from None
    path = content.path or _on_disk(content.seekable(), opened)
    header: Any = pyreadstat.read_sav(str(path), metadataonly=True)[1]
    stored = header.column_names
    labels = header.variable_value_labels
    names = [tidy(name) for name in stored]
    kept = wanted.among(
        names, lambda k: header.readstat_variable_types[stored[k]] == "string" or stored[k] in labels
    )
    return Chunks(
        _spss_frames(path, [stored[k] for k in kept], header.original_variable_types),
        left_out(names, kept),
        CELL_BYTES * max(header.number_rows or 0, 0) * len(kept),
        {names[k]: labels[stored[k]] for k in kept if stored[k] in labels},
    )


_PROGRAMS = {"Stata": is_stata, "SPSS": is_spss, "R": is_r}


def program_of(head: bytes) -> str | None:
    return next((name for name, is_its in _PROGRAMS.items() if is_its(head)), None)


@contextmanager
def _explained(program: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"cannot read it as a file of {program} ({error}).") from None


def _each_explained(program: str, frames: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    with _explained(program):
        yield from frames


def statistical_chunks(program: str, content: Content, wanted: Wanted, opened: ExitStack) -> Chunks:
    with _explained(program):
        if program == "R":
            pieces = r_chunks(content, wanted)
        elif program == "SPSS":
            pieces = spss_chunks(content, wanted, opened)
        else:
            pieces = stata_chunks(content.seekable(), wanted, opened)
    return replace(pieces, frames=_each_explained(program, pieces.frames))
