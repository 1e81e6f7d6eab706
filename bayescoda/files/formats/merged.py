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


def _are_labels(
    k: int, merged_values: Sequence[Cell], values: Sequence[Cell], names: list[str], wanted: Wanted
) -> bool:
    """Return whether the merged ones among the values of variable ``k`` are labels, and no amounts."""
    if not any(map(looks_numeric, merged_values)):
        return True
    if k in select_any(wanted.sides, names):
        return False
    has_years = are_years([each for each in values if each != ""])
    return k in select_any(wanted.describing, names) or names_rows(names[k]) or has_years


def with_merged_labels(
    rows: list[Row], merged: Sequence[Merged], names: list[str], wanted: Wanted, across: bool
) -> tuple[list[Row], list[Note]]:
    """Return the rows of data with each merged label repeated over its range, and a note if any was.

    A variable is a column or, with ``across``, a row that its first cell names. An amount is never repeated,
    since it would count twice.
    """
    lines = [line for line, _ in rows]
    grid = [list(cells) for _, cells in rows]
    by_variable = defaultdict(list)
    for each in merged:
        top = bisect_left(lines, each.top)
        spanned = grid[top : bisect_right(lines, each.bottom)]
        width = min(each.right + 1, len(names)) - each.left if across and each.left else 1
        in_table = each.top >= lines[0] and each.left < len(names)
        if in_table and spanned and len(spanned) * width > 1 and spanned[0][each.left] != "":
            by_variable[top if across else each.left].append((each, spanned, width))
    if across:
        names = [str(cells[0]) for cells in grid]
    filled = []
    for k, ranges in sorted(by_variable.items()):
        merged_values = [spanned[0][each.left] for each, spanned, _ in ranges]
        values = grid[k][1:] if across else [cells[k] for cells in grid]
        if _are_labels(k, merged_values, values, names, wanted):
            filled.append(names[k])
            for value, (each, spanned, width) in zip(merged_values, ranges, strict=True):
                for cells in spanned:
                    cells[each.left : each.left + width] = [value] * width
        elif k in wanted.named(names):
            Note(
                "guessed_reading",
                f"{quote(names[k])} has numbers in merged cells, first on line {ranges[0][0].top}. "
                "Each was kept in its first cell alone, since an amount would count twice. If they are "
                "labels, name it in --text (in Python, text= of bc.read_table).",
            ).warn()
    notes = [Note("reading", f"Repeated the merged cells of {listing(filled)}.")] if filled else []
    return list(zip(lines, grid, strict=True)), notes
