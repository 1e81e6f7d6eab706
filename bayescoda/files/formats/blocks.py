"""Long delimited text, a block of lines at a time. Arrow parses the plain blocks, and the careful reader
the rest.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np
import pandas as pd

from bayescoda.files.cells import TEXT

BLOCK_BYTES = 1 << 22


def _whole_lines(stream: IO[bytes]) -> bytes:
    """About a block, ending with a line and, where that can be told, outside quotation marks."""
    block = stream.read(BLOCK_BYTES) + stream.readline()
    inside, more = b'"' in block and block.count(b'"') % 2, list[bytes]()
    while inside and len(more) < 1000 and (line := stream.readline()):
        inside ^= line.count(b'"') % 2
        more.append(line)
    return b"".join([block, *more])


def blocks_of(stream: IO[bytes]) -> Iterator[tuple[bytes, bool]]:
    """Each block, and whether it is one of the last two, where footnotes may be."""
    ahead = [_whole_lines(stream) for _ in range(3)]
    while ahead[0]:
        yield ahead[0], not ahead[2]
        ahead = [*ahead[1:], _whole_lines(stream)]


def lines_of(block: bytes, encoding: str) -> Iterator[str]:
    return iter(io.StringIO(block.decode(encoding), newline=None))


@dataclass
class Shortcut:
    """What the first piece settled. Until ``numeric`` is known, every block is left to the careful reader."""

    numeric: list[bool] = field(default_factory=list)  # for each column
    decimal: str | None = None

    def parse(self, block: bytes, encoding: str, delimiter: str) -> pd.DataFrame | None:
        """A frame with a row for each line; None if the careful reader might read the block otherwise."""
        import pyarrow
        from pyarrow import csv

        if (
            not any(self.numeric)
            or (b'"' in block and b' "' in block)
            or (self.decimal is None and b"0x" in block.lower())
        ):
            return None
        number = pyarrow.float64() if self.decimal else pyarrow.int64()  # whole numbers prove no mark
        types = {str(k): number if numeric else pyarrow.string() for k, numeric in enumerate(self.numeric)}
        try:
            table = csv.read_csv(
                pyarrow.BufferReader(block),
                read_options=csv.ReadOptions(
                    column_names=list(types), encoding=encoding.removesuffix("-sig")
                ),
                parse_options=csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                convert_options=csv.ConvertOptions(
                    column_types=types, null_values=[""], decimal_point=self.decimal or "."
                ),
            )
        except (pyarrow.ArrowException, UnicodeError):
            return None
        frame = table.to_pandas(types_mapper={pyarrow.string(): TEXT}.get)
        gaps = ~np.isfinite(frame.loc[:, self.numeric].to_numpy(float))
        blanks = sum(column.null_count for column in table.columns)
        if gaps.sum() > blanks or (blanks and gaps.all(axis=1).any()):  # words such as inf, or empty rows
            return None
        return None if b'"' in block and len(frame) != block.count(b"\n") else frame
