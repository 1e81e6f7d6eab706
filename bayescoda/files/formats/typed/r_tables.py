"""A data frame or a matrix from a file of R. ``rdata`` parses it, and its vectors become columns here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, tidy
from bayescoda.core.notes import Note
from bayescoda.files.formats.chunks import CELL_BYTES, Pieces, Wanted, left_out, row_numbers
from bayescoda.files.formats.containers import CHOOSE, Content
from bayescoda.files.formats.typed.r_vectors import ATOMIC, RValue, tagged

_REMEDY = "Save the table as CSV or Parquet, which can be read in pieces."
_STRING_BYTES = 400  # what rdata spends on each cell of text
_STRING_STARTS = (b"\x00\x04\x00\x09", b"\x00\x00\x80\x09")  # of one in ASCII, and in UTF-8


def is_r(head: bytes) -> bool:
    return head.startswith((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00", b"A\n2\n", b"A\n3\n"))


@dataclass(frozen=True)
class _Column:
    name: str
    vector: RValue  # the one that holds it, which may be a matrix
    values: Callable[[], Any]


def _parsed(content: bytes) -> Any:
    """R stores 1:n by its ends, so a few bytes can stand for any number of rows."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    size = len(content)
    strings = sum(map(content.count, _STRING_STARTS))
    limits.check_memory(f"its {strings:,} cells of text", _STRING_BYTES * strings, _REMEDY)

    def counted(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def within_limits(state: Any) -> Any:
            nonlocal size
            count, start, step = state.value
            size += CELL_BYTES * int(count)
            limits.check_table("it unpacks to", size, _REMEDY)
            kind, one = expand(replace(state, value=np.array([1, start, 1])))  # rdata cuts n:1 short
            return kind, (start + step * np.arange(int(count))).astype(one.dtype)

        return within_limits

    expanding = {name: counted(f) if b"compact" in name else f for name, f in DEFAULT_ALTREP_MAP.items()}
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    return parse_data(content, altrep_constructor_dict=expanding, extension=extension).object


def _is_frame(value: RValue) -> bool:
    return value.kind == "VEC" and "data.frame" in value.classes


def _is_table(value: RValue) -> bool:
    return _is_frame(value) or (value.kind in ATOMIC and len(value.shape) == 2)


def _chosen(root: Any, member: str | None) -> RValue:
    """The one table in a workspace, in a named list, or by itself."""
    value = RValue(root)
    if value.kind == "VEC" and not _is_frame(value):
        objects = dict(zip(value.texts_of("names"), value.members, strict=False))
    else:
        objects = tagged(root) or {"": value}
    tables = {str(name): each for name, each in objects.items() if _is_table(each)}
    if member is not None:
        return list(tables.values())[find(member, list(tables), "member", "table")]
    if len(tables) > 1:
        raise InputError(f"it holds several tables: {listing(tables)}. {CHOOSE}")
    if not tables:
        classes = [name for each in objects.values() for name in each.classes[:1]]
        only = f", only objects of the class {listing(dict.fromkeys(classes))}" if classes else ""
        raise InputError(f"it holds no data frame or matrix{only}.")
    return next(iter(tables.values()))


def _dimension_names(matrix: RValue, axis: int) -> list[Any]:
    return matrix.attributes["dimnames"].members[axis].texts() if "dimnames" in matrix.attributes else []


def _columns(value: RValue, name: str) -> Iterator[_Column]:
    """Those of a matrix or a frame inside a frame are named as R prints them: outer.inner."""
    prefix = f"{name}." if name else ""
    if _is_frame(value):
        for inner, member in zip(value.texts_of("names"), value.members, strict=True):
            yield from _columns(member, f"{prefix}{inner or ''}")
    elif _is_table(value):
        (rows, width) = value.shape
        flat = cache(value.values)
        inner_names = _dimension_names(value, 1) or [k + bool(name) for k in range(width)]
        for k, inner in enumerate(inner_names):
            label = name if name and width == 1 else f"{prefix}{inner}"
            yield _Column(tidy(label), value, lambda k=k: flat()[k * rows : (k + 1) * rows])  # type: ignore[misc]
    else:
        yield _Column(tidy(name), value, value.values)


def _row_labels(table: RValue) -> pd.Index:
    if not _is_frame(table):
        names = _dimension_names(table, 0)
        return pd.Index(names, name="row") if names else row_numbers(1, table.shape[0])
    stored = table.attributes["row.names"]
    if stored.kind == "STR":
        return pd.Index(stored.texts(), name="row")
    numbers = stored.floats()
    if len(numbers) == 2 and np.isnan(numbers[0]):  # R's short way to write 1:n
        return row_numbers(1, int(abs(numbers[1])))
    counting = np.array_equal(numbers, np.arange(1, len(numbers) + 1))
    return row_numbers(1, len(numbers)) if counting else pd.Index(numbers.astype(int), name="row")


def _readable(columns: list[_Column], kept: list[int], wanted: Wanted) -> list[int]:
    """A column of another class is refused if it is asked for. One of objects cannot be, unless by name."""
    unknown = {k: name for k in kept if (name := columns[k].vector.unknown_class) is not None}
    for k in sorted(set(unknown) & wanted.named([column.name for column in columns])):
        cause = f"column {quote(columns[k].name)} has R's class {quote(unknown[k])}, which cannot be read"
        if wanted.specs is not None or columns[k].vector.kind in ATOMIC:
            raise InputError(f"{cause}. In R, leave it out, or convert it with as.numeric or as.character.")
        Note("guessed_reading", f"The file's {cause}, so it was left out.").warn()
    return [k for k in kept if k not in unknown]


def r_pieces(content: Content, wanted: Wanted) -> Pieces:
    limits.check_table("it unpacks to", content.size, _REMEDY)
    table = _chosen(_parsed(content.stream.read()), content.member)
    columns = list(_columns(table, ""))
    index = _row_labels(table)
    names = [column.name for column in columns]
    kept = wanted.among(
        names, lambda k: columns[k].vector.kind == "STR" or "factor" in columns[k].vector.classes
    )
    kept = _readable(columns, kept, wanted)
    if not len(index) or not kept:
        raise InputError("the file has no rows of data.")
    frame = pd.DataFrame({k: columns[k].values() for k in kept}, index)
    return Pieces(iter([frame.set_axis([names[k] for k in kept], axis=1)]), left_out(names, kept))
