"""A file of SPSS. Its codes stay codes here, and their labels go beside them."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.core.names import tidy
from bayescoda.files.formats.chunks import CELL_BYTES, Pieces, Wanted, left_out, row_numbers
from bayescoda.files.formats.containers import Content

_CHUNK_CELLS = 4_000_000  # large, since a compressed file is searched from its start for each piece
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


def _frames(path: Path, stored: list[str], formats: dict[str, Any]) -> Iterator[pd.DataFrame]:
    import pyreadstat

    start = 0
    step = max(_CHUNK_CELLS // len(stored), 1)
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


def spss_pieces(content: Content, wanted: Wanted, opened: ExitStack) -> Pieces:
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
    return Pieces(
        _frames(path, [stored[k] for k in kept], header.original_variable_types),
        left_out(names, kept),
        CELL_BYTES * max(header.number_rows or 0, 0) * len(kept),
        {names[k]: labels[stored[k]] for k in kept if stored[k] in labels},
    )
