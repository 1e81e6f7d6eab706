"""Long delimited text, a block of lines at a time.

Python's ``csv`` module is the careful reader: it copes with titles, footnotes and ragged lines. Arrow is the
fast one, and splits only those blocks on which the two are sure to agree.
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, AnyStr

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescoda.core import limits
from bayescoda.core.errors import InputError

BLOCK_BYTES = 1 << 18
_JOINED = 16  # blocks that Arrow takes at once
_LAST = 2  # blocks that are kept from it, since they may hold footnotes
_MOST_QUOTED_LINES = 1000  # a block grows by no more than these to close a quotation


def next_line(stream: IO[AnyStr]) -> AnyStr:
    """Return the stream's next line, or refuse one that is past the limit without holding it all."""
    line = stream.readline(limits.LINE_BYTES + 1)
    if len(line) > limits.LINE_BYTES:
        raise InputError(
            f"a line is longer than the limit of {limits.LINE_BYTES / 1e6:g} MB. Check that the file is a "
            "table, or save it as Parquet."
        )
    return line


def _whole_lines(stream: IO[bytes]) -> bytes:
    """Read about a block, ending with a line and, where that can be told, outside quotation marks."""
    block = stream.read(BLOCK_BYTES) + next_line(stream)
    in_quotes = b'"' in block and block.count(b'"') % 2
    more = list[bytes]()
    size = 0
    while in_quotes and len(more) < _MOST_QUOTED_LINES and size < BLOCK_BYTES and (line := next_line(stream)):
        in_quotes ^= line.count(b'"') % 2
        more.append(line)
        size += len(line)
    return b"".join([block, *more])


def blocks_of(stream: IO[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Yield each block, and whether it is far enough from the header and the footnotes to hold only data."""
    yield _whole_lines(stream), False
    waiting: list[bytes] = []
    while block := _whole_lines(stream):
        waiting.append(block)
        if sum(map(len, waiting[:-_LAST])) >= _JOINED * BLOCK_BYTES:
            yield b"".join(waiting[:-_LAST]), True
            waiting = waiting[-_LAST:]
    if waiting[:-_LAST]:
        yield b"".join(waiting[:-_LAST]), True
    if waiting:
        yield b"".join(waiting[-_LAST:]), False


def lines_of(block: bytes, encoding: str) -> Iterator[str]:
    """Return the lines of a block as text, with any kind of line ending as a newline."""
    return iter(io.StringIO(block.decode(encoding), newline=None))


def _has_odd_quotes(block: bytes) -> bool:
    """Return whether a quotation opens after a space or outlasts the block. Arrow mishandles both."""
    return b' "' in block or block.count(b'"', block.rfind(b"\n", 0, -1) + 1) % 2 == 1


def _blanks(column: pa.ChunkedArray) -> pa.ChunkedArray:
    is_text = pa.types.is_large_string(column.type)
    return pc.equal(pc.utf8_trim_whitespace(column), "") if is_text else pc.is_null(column)


def _may_have_empty_rows(columns: Sequence[pa.ChunkedArray]) -> bool:
    """Return whether some row is blank in all these columns."""
    empty = _blanks(columns[0])
    for column in columns[1:]:
        if not pc.any(empty).as_py():
            break
        empty = pc.and_(empty, _blanks(column))
    return bool(pc.any(empty).as_py())


@dataclass
class Shortcut:
    """Arrow's reader of blocks, with what is known of the table so far.

    The fields are filled in as the file is read. Until the header is found, every block is left to the
    careful reader.
    """

    width: int = 0  # of the table
    cells: int = 0  # on a line, where any past the table's are empty
    kept: Sequence[int] = ()  # the positions of the columns to read
    numeric: Sequence[bool] = ()  # for each kept column, once a first chunk has shown it
    decimal: str | None = None

    def parse(self, block: bytes, encoding: str, delimiter: str) -> "pa.Table | None":
        """Return the block as a table with a row a line, or None if the careful reader might differ."""
        quoted = b'"' in block
        if not self.kept or (quoted and _has_odd_quotes(block)):
            return None
        if len(self.kept) ** 2 * self.cells > 100 * len(block):  # with so few lines, Arrow takes longer
            return None
        table = self._with_numbers(block, encoding, delimiter)
        table = self._cut(block, encoding, delimiter, {}) if table is None else table
        if table is None or (quoted and len(table) != block.count(b"\n")):
            return None
        kept = table.columns[: len(self.kept)]
        past_the_table = table.columns[len(self.kept) :]
        if _may_have_empty_rows(kept) or not all(pc.all(_blanks(each)).as_py() for each in past_the_table):
            return None
        return table.select(range(len(kept)))

    def _with_numbers(self, block: bytes, encoding: str, delimiter: str) -> "pa.Table | None":
        """Return the block with its numeric columns parsed, or None unless all are plain finite numbers."""
        if not any(self.numeric) or (self.decimal is None and b"0x" in block.lower()):
            return None
        number = pa.float64() if self.decimal else pa.int64()  # whole numbers prove no mark
        types = {str(k): number for k, numeric in zip(self.kept, self.numeric, strict=True) if numeric}
        if (table := self._cut(block, encoding, delimiter, types)) is None:
            return None
        gaps = (np.count_nonzero(~np.isfinite(table[name].to_numpy())) for name in types)
        has_words = sum(gaps) > sum(table[name].null_count for name in types)  # such as inf
        return None if has_words else table

    def _cut(
        self, block: bytes, encoding: str, delimiter: str, types: dict[str, pa.DataType]
    ) -> "pa.Table | None":
        """Return the block's columns as text, but for those in ``types``; None if Arrow cannot split it."""
        from pyarrow import csv

        wanted = [str(k) for k in (*self.kept, *range(self.width, self.cells))]
        try:
            return csv.read_csv(
                pa.BufferReader(block),
                read_options=csv.ReadOptions(
                    column_names=list(map(str, range(self.cells))),
                    encoding=encoding.removesuffix("-sig"),
                    block_size=len(block) + 1,
                    use_threads=False,
                ),
                parse_options=csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                convert_options=csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.large_string()) | types,
                    include_columns=wanted,
                    null_values=[""],
                    decimal_point=self.decimal or ".",
                ),
            )
        except (pa.ArrowException, UnicodeError):
            return None
