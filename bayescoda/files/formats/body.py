"""Finding the table among a file's rows: below its title, above its footnotes."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby

import pandas as pd
import pyarrow as pa

from bayescoda.core import limits
from bayescoda.core.errors import InputError, count_of, quote
from bayescoda.core.names import tidy
from bayescoda.core.notes import Note
from bayescoda.files.cells import MISSING, TEXT, every_nth, looks_numeric
from bayescoda.files.formats.blocks import Shortcut
from bayescoda.files.formats.chunks import (
    EXAMINED_COLUMNS,
    LONGEST_LABEL,
    Cell,
    Chunks,
    Row,
    Wanted,
    left_out,
    row_numbers,
)
from bayescoda.files.formats.headers import (
    extent_of,
    filled_cells,
    find_header,
    join_names,
    names_rows,
    starts_with_row_names,
    without_subheadings,
)
from bayescoda.files.formats.merged import Merged, with_merged_labels
from bayescoda.files.formats.text import FEWEST_HEAD_ROWS, HEAD_ROWS
from bayescoda.files.labels import unescaped

_LIKE_A_FOOTNOTE = re.compile(
    r"^[*#(\[†‡¹²³©]|:|^(source|note|quelle|fuente|font)s?\b|(\S+\s+){4}", re.IGNORECASE
)
_HELD_BACK = 100  # footnotes are looked for among this many last rows
_HELD_CELLS = 500_000  # or among fewer, if they are very long; and so it is with the header
_CHUNK_CELLS = 400_000  # that the careful reader holds as Python's objects at once
_WIDE = 3 * limits.PARTS  # so wide that it is read whole, since it must be pooled
_JOINED_CELLS = 10_000_000  # in one frame of so wide a table
_OF_GEO = ("!Series_", "!Sample_", "!series_matrix_table")  # lines around a GEO series matrix
_LEADING = 8  # among the first columns, even one of numbers may end with the word "total"


@dataclass(frozen=True)
class Placing:
    """What is known of where the table stands."""

    header: tuple[int, ...] | None
    row_names: bool | None
    transposed: bool  # then a row of labels under the header is data
    merged: Sequence[Merged] = ()  # a workbook's own word on which cells are one


def _count_footnotes(rows: list[Row], width: int) -> int:
    """Return how many of the last rows are notes rather than data."""
    notes = 0
    unsure = 0
    for position in range(len(rows) - 1, 0, -1):
        line, cells = rows[position]
        filled = filled_cells(cells)
        like_a_note = _LIKE_A_FOOTNOTE.search(str(filled[0]).strip()) is not None
        values = sum(looks_numeric(cell) or str(cell).strip().lower() in MISSING for cell in filled[1:])
        if len(filled) >= width and (values or not like_a_note):
            break
        if values and not (like_a_note and values == 1 and len(filled) <= width / 2):
            break
        # A bare label straight under the data is a row whose values are missing, not a note.
        if like_a_note or line > rows[position - 1][0] + 1:
            notes += unsure + 1
            unsure = 0
        else:
            unsure += 1
    return notes


@dataclass(frozen=True)
class _Columns:
    """A table's columns, and which of them to read."""

    names: list[str]
    kept: list[int]
    typed: bool  # the cells are a workbook's, and not all text

    def cells(self, row: Row) -> Sequence[Cell]:
        """Return a row's kept cells. A short row is padded, and one that is too long is refused."""
        line, cells = row
        width = len(self.names)
        if len(cells) != width:
            if extent_of(cells) > width:
                raise InputError(
                    f"line {line} has {extent_of(cells)} cells, but the header has {width}. Quote cells that "
                    "hold the delimiter, or give --delimiter or --header."
                )
            cells = [*cells[:width], *[""] * (width - len(cells))]
        return cells if len(self.kept) == width else [cells[k] for k in self.kept]

    def batch(self, grid: list[Sequence[Cell]]) -> pd.DataFrame | pa.Table:
        """Return rows of kept cells as a frame if they are a workbook's, and else as an Arrow table."""
        if self.typed:
            return pd.DataFrame(grid, dtype=object)
        by_row = pa.array(list(chain.from_iterable(grid)), pa.large_string())
        return pa.table(dict(zip(map(str, self.kept), every_nth(by_row, len(self.kept)), strict=True)))


def _head(rows: Iterator[Row]) -> list[Row]:
    """Take the first rows, among which the header is looked for."""
    head = []
    size = 0
    for line, cells in rows:
        if len(cells) > limits.COLUMNS:
            raise InputError(
                f"line {line} has {len(cells):,} cells, and the limit is {limits.COLUMNS:,} columns. Save "
                "the columns that you need as a file of their own."
            )
        head.append((line, cells))
        size += len(cells)
        if len(head) == HEAD_ROWS or (size > _HELD_CELLS and len(head) >= FEWEST_HEAD_ROWS):
            break
    return head


def _names_and_body(head: list[Row], placing: Placing, notes: list[Note]) -> tuple[list[str], list[Row]]:
    """Split the first rows into the columns' names and the rows of data."""
    header = placing.header
    if header is None:
        names, used, first = find_header(head, not placing.transposed, notes)
        if used[0]:
            line, _ = head[used[0]]
            text = f"Skipped {count_of(used[0], 'line')} above the header on line {line}."
            notes.insert(0, Note("reading", text))
        return names, head[first:]
    if len(header) > 1:
        named = [cells for line, cells in head if line in header]
        names = join_names(named or [[]])
        body = [row for row in head if row[0] > header[-1]]
    else:
        names = [tidy(cell) for cell in head[0][1]]
        body = head[1:]
    return names, body if placing.transposed else without_subheadings(body, notes)


def _one_for_each_column(names: list[str], body: list[Row], row_names: bool | None) -> list[str]:
    """Return the names with one added if the rows have one cell more, and without blank extras."""
    extent = Counter(extent_of(cells) for _, cells in body).most_common(1)[0][0]
    if extent == len(names) + 1:
        # R's write.table leaves the row names' column out of the header.
        leading = starts_with_row_names(names, body) if row_names is None else row_names
        names = ["", *names] if leading else [*names, "unnamed"]
    return names[: max(extent_of(names), extent)]


def _holds_labels(names: list[str], body: list[Row], k: int) -> bool:
    """Return whether column ``k`` may hold labels, judged by its name or by its first cell of text."""
    if k < EXAMINED_COLUMNS and names_rows(names[k]):
        return True
    for _, cells in body if k < EXAMINED_COLUMNS else body[:1]:
        if k < len(cells) and not looks_numeric(cells[k]) and str(cells[k]).strip().lower() not in MISSING:
            return len(str(cells[k])) <= LONGEST_LABEL
    return False


def _batches(
    rows: Iterator[Row | pa.Table], columns: _Columns, notes: list[Note]
) -> Iterator[pd.DataFrame | pa.Table]:
    """Gather rows into batches, holding back the last ones until any footnotes can be told from data.

    Tables that Arrow has split may come among the rows, and pass straight through.
    """
    held_back = min(max(_HELD_CELLS // len(columns.names), FEWEST_HEAD_ROWS), _HELD_BACK)
    size = max(_CHUNK_CELLS // len(columns.kept), _HELD_BACK)
    grid = list[Sequence[Cell]]()
    last = deque[Row]()
    for row in rows:
        if isinstance(row, pa.Table):
            if grid or last:
                yield columns.batch([*grid, *map(columns.cells, last)])
            yield row
            grid = []
            last = deque()
            continue
        last.append(row)
        if len(last) > held_back:
            grid.append(columns.cells(last.popleft()))
        if len(grid) == size:
            yield columns.batch(grid)
            grid = []
    ending = list(last)
    if count := _count_footnotes(ending, len(filled_cells(columns.names))):
        opening = quote(str(filled_cells(ending[-count][1])[0])[:60])
        notes.append(
            Note("reading", f"Skipped {count_of(count, 'line')} below the table, starting with {opening}.")
        )
    if ending:
        yield columns.batch([*grid, *map(columns.cells, ending[: len(ending) - count])])


def _joined(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """Join the batches of a very wide table, since pandas pays for each column of each frame."""
    for _, alike in groupby(tables, lambda table: table.schema.types):
        waiting = []
        for table in alike:
            waiting.append(table)
            if table.num_columns <= _WIDE or sum(map(len, waiting)) * table.num_columns >= _JOINED_CELLS:
                yield pa.concat_tables(waiting)
                waiting = []
        if waiting:
            yield pa.concat_tables(waiting)


def _as_frame(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(types_mapper={pa.large_string(): TEXT}.get)


def _numbered(frames: Iterator[pd.DataFrame], columns: _Columns) -> Iterator[pd.DataFrame]:
    """Give the frames their columns' names, and number their rows from 1."""
    first = 1
    names = pd.Index([columns.names[k] for k in columns.kept])
    for frame in frames:
        frame.columns = names
        frame.index = row_numbers(first, len(frame))
        first += len(frame)
        yield frame


def table_chunks(
    rows: Iterator[Row | pa.Table],
    placing: Placing,
    wanted: Wanted,
    shortcut: Shortcut | None,
    notes: list[Note],
) -> Chunks:
    """Return the table among these rows as frames of unparsed cells, with rows numbered from 1.

    What is skipped is added to ``notes``. Text has a ``shortcut``, which is told the table's form here, and a
    workbook has none.
    """
    top = 1 if placing.header is None else placing.header[0]
    rows = (
        row
        for row in rows
        if isinstance(row, pa.Table) or (row[0] >= top and any(str(cell).strip() for cell in row[1]))
    )
    if placing.transposed and placing.header is None:
        rows = (row for row in rows if isinstance(row, pa.Table) or not str(row[1][0]).startswith(_OF_GEO))
    if not (head := _head(rows)):
        raise InputError(
            "the file is empty." if placing.header is None else f"there is nothing from line {top}."
        )
    names, body = _names_and_body(head, placing, notes)
    if not body:
        raise InputError("the file has a header but no rows of data.")
    names = _one_for_each_column(names, body, placing.row_names)
    if shortcut is not None:
        names = [tidy(unescaped(name)) for name in names]
    if placing.merged:
        body, said = with_merged_labels([*body, *rows], placing.merged, names, wanted, placing.transposed)
        notes += said
    wanted = replace(wanted, leading=max(wanted.leading, _LEADING))
    kept = wanted.among(names, partial(_holds_labels, names, body))
    columns = _Columns(names, kept, typed=shortcut is None)
    if shortcut is not None:
        usual = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
        shortcut.width = len(names)
        shortcut.cells = max(usual, len(names))
        shortcut.kept = columns.kept
    batches = _batches(chain(body, rows), columns, notes)
    frames = batches if columns.typed else map(_as_frame, _joined(batches))
    return Chunks(_numbered(frames, columns), left_out(names, columns.kept))
