"""The files of Stata and SPSS, and the way in to those of R. Each is known by its first bytes.

Codes with value labels stay codes here, and their labels are handed back beside them.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.core.names import tidy
from bayescoda.files.formats.chunks import CELL_BYTES, LONGEST_LABEL, Chunks, Wanted, left_out, row_numbers
from bayescoda.files.formats.containers import Content
from bayescoda.files.formats.r import is_r, r_chunks

if TYPE_CHECKING:
    from pandas.io.stata import StataReader

_STATA_CHUNK_BYTES = 1 << 25
# The format %tC counts the leap seconds, each of which came just before one of these months.
_LEAP_MONTHS = pd.to_datetime(
    [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
).sort_values()


def is_stata(head: bytes) -> bool:
    older = len(head) > 3 and 102 <= head[0] <= 115 and head[1:3] in (b"\x01\x01", b"\x02\x01")
    return older or head.startswith(b"<stata_dta>")


def _format_for_pandas(form: str) -> str:
    """Return a Stata format under which pandas reads the column rightly.

    A year stays a number. pandas knows no date that is aligned left, and would leave %tC unconverted.
    """
    form = form.replace("%-", "%", 1)
    return "%g" if form.startswith("%ty") else form.replace("%tC", "%tc", 1)


def _without_leap_seconds(times: pd.Series) -> pd.Series:
    """Return times of the format %tC as a clock showed them."""
    as_counted = _LEAP_MONTHS + pd.to_timedelta(np.arange(1, len(_LEAP_MONTHS) + 1), "s")
    leaps = np.searchsorted(as_counted.to_numpy("M8[ms]"), times.to_numpy("M8[ms]"), side="right")
    return times - leaps.astype("m8[s]")


def _stata_frames(
    reader: "StataReader", stored: list[str], with_leap_seconds: list[str], rows: int, step: int
) -> Iterator[pd.DataFrame]:
    """Yield the ``stored`` columns, ``step`` rows at a time."""
    for start in range(0, rows, step):
        frame = reader.read(step, columns=stored)
        for name in with_leap_seconds:
            frame[name] = _without_leap_seconds(frame[name])
        yield frame.rename(columns=tidy).set_axis(row_numbers(start + 1, len(frame)))


def stata_chunks(stream: IO[bytes], wanted: Wanted, opened: ExitStack) -> Chunks:
    """Return the wanted columns of a Stata file, and their value labels."""
    reader = opened.enter_context(pd.read_stata(stream, convert_categoricals=False, iterator=True))
    stored = list(reader.variable_labels())
    # pandas has no public way to tell a column's format, or which set of labels it has.
    header = vars(reader)
    rows = header["_nobs"]
    formats = list(header["_fmtlist"])
    label_sets = list(header["_lbllist"])
    header["_fmtlist"] = [_format_for_pandas(form) for form in formats]
    if not rows or not stored:
        raise InputError("the file has no rows of data.")
    widths = [kind if isinstance(kind, int) else 0 for kind in header["_typlist"]]  # of text
    names = [tidy(name) for name in stored]
    kept = wanted.among(names, lambda k: 0 < widths[k] <= LONGEST_LABEL or bool(label_sets[k]))
    with_leap_seconds = [stored[k] for k in kept if re.match("%-?tC", formats[k])]
    step = max(_STATA_CHUNK_BYTES // (CELL_BYTES * len(stored) + sum(widths)), 1)
    frames = _stata_frames(reader, [stored[k] for k in kept], with_leap_seconds, rows, step)
    first = next(frames)  # pandas passes over the long strings if it has read the labels before them
    labels = reader.value_labels()
    value_labels = {names[k]: labels[label_sets[k]] for k in kept if label_sets[k] in labels}
    first_bytes = first.memory_usage(index=False, deep=True).clip(CELL_BYTES * len(first)).sum()
    size = rows * first_bytes // len(first)
    return Chunks(chain([first], frames), left_out(names, kept), int(size), value_labels, ordered=True)


_SPSS_CHUNK_CELLS = 4_000_000  # large, since a compressed file is searched from its start for each chunk
_SPSS_EPOCH = np.datetime64("1582-10-14", "us")  # all its times are seconds from here
_DATES = {"DATE", "ADATE", "EDATE", "JDATE", "SDATE", "QYR", "MOYR", "WKYR"}
_MOMENTS = {"DATETIME", "YMDHMS"}
_DURATIONS = {"TIME", "DTIME", "MTIME"}


def is_spss(head: bytes) -> bool:
    return head.startswith((b"$FL2", b"$FL3"))


def _as_its_format(column: pd.Series, form: str) -> pd.Series:
    """Return a column as dates, times or durations if its SPSS format says that it holds those.

    pyreadstat would leave quarters and months as seconds, and wrap a duration round at 24 hours.
    """
    kind = re.sub(r"[\d.]+$", "", form)
    if kind not in _DATES | _MOMENTS | _DURATIONS:
        return column
    elapsed = (column.to_numpy(float) * 1e6).round().astype("m8[us]")
    times = pd.Series(elapsed if kind in _DURATIONS else _SPSS_EPOCH + elapsed, column.index)
    return times.dt.date if kind in _DATES else times


def _spss_frames(path: Path, stored: list[str], formats: Mapping[str, str]) -> Iterator[pd.DataFrame]:
    """Yield the ``stored`` columns, a chunk of rows at a time."""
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
    """Copy a stream to a temporary file for pyreadstat, which lasts until ``opened`` closes."""
    path = Path(opened.enter_context(tempfile.TemporaryDirectory())) / "table.sav"
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def spss_chunks(content: Content, wanted: Wanted, opened: ExitStack) -> Chunks:
    """Return the wanted columns of an SPSS file. Values that it declares missing are blanks."""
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
    """Return the name of the program whose files start with these bytes, if there is one."""
    return next((name for name, is_its in _PROGRAMS.items() if is_its(head)), None)


@contextmanager
def _explained(program: str) -> Iterator[None]:
    """Turn the errors of a program's reader into the package's own."""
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
    """Return the wanted columns of a file of this program."""
    with _explained(program):
        if program == "R":
            chunks = r_chunks(content, wanted)
        elif program == "SPSS":
            chunks = spss_chunks(content, wanted, opened)
        else:
            chunks = stata_chunks(content.seekable(), wanted, opened)
    return replace(chunks, frames=_each_explained(program, chunks.frames))
