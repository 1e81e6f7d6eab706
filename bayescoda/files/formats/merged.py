"""A workbook's merged cells, below its header. A merged label holds for all the rows that it spans."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from bayescoda.core.errors import listing, quote
from bayescoda.core.names import select_any
from bayescoda.core.notes import Note
from bayescoda.files.cells import looks_numeric
from bayescoda.files.formats.chunks import Cell, Row, Wanted
from bayescoda.files.formats.headers import are_years, names_rows


class Merged(NamedTuple):
    """A range of merged cells, with both ends. Lines count from 1, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


def _are_labels(k: int, values: Sequence[Cell], names: list[str], wanted: Wanted) -> bool:
    """Return whether the merged values of column ``k`` describe their rows, and are no amounts."""
    if not any(map(looks_numeric, values)):
        return True
    if k in select_any(wanted.sides, names):
        return False
    return k in select_any(wanted.describing, names) or names_rows(names[k]) or are_years(values)


def with_merged_labels(
    rows: list[Row], merged: Sequence[Merged], names: list[str], wanted: Wanted, across: bool
) -> tuple[list[Row], list[Note]]:
    """Return the rows of data with each merged label repeated down its range, and a note if any was.

    With ``across``, a label is repeated along its row too, as a table with samples in columns needs. An
    amount is never repeated, since it would count twice.
    """
    lines = [line for line, _ in rows]
    grid = [list(cells) for _, cells in rows]
    by_column = defaultdict(list)
    for each in merged:
        spanned = grid[bisect_left(lines, each.top) : bisect_right(lines, each.bottom)]
        width = min(each.right + 1, len(names)) - each.left if across and each.left else 1
        in_table = each.top >= lines[0] and each.left < len(names)
        if in_table and spanned and len(spanned) * width > 1 and spanned[0][each.left] != "":
            by_column[each.left].append((each, spanned, width))
    filled = []
    for k, ranges in sorted(by_column.items()):
        if _are_labels(k, [spanned[0][k] for _, spanned, _ in ranges], names, wanted):
            filled.append(names[k])
            for _, spanned, width in ranges:
                for cells in spanned:
                    cells[k : k + width] = [spanned[0][k]] * width
        elif k in wanted.named(names):
            Note(
                "guessed_reading",
                f"Column {quote(names[k])} has numbers in merged cells, first on line {ranges[0][0].top}. "
                "Each was kept in its first cell alone, since an amount would count twice. If they are "
                "labels, name the column in --text (in Python, text= of bc.read_table).",
            ).warn()
    notes = [Note("reading", f"Repeated the merged cells of {listing(filled)}.")] if filled else []
    return list(zip(lines, grid, strict=True)), notes
