"""A table's names, from a header of one row or several."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import InputError, quote
from bayescoda.core.names import fold, tidy
from bayescoda.core.notes import Note
from bayescoda.files.cells import MISSING, looks_numeric
from bayescoda.files.formats.chunks import EXAMINED_COLUMNS, Cell, Row
from bayescoda.files.years import look_like_years

Subheading = Literal["units", "years", "column numbers"]

_MOST_SUBHEADINGS = 3
_MOST_LINES_ABOVE = 3  # that may be joined to the names
_ROWS_BELOW = 40  # with which a possible subheading is compared
_SUMMED_ROWS = 20  # in which the last column is tested for being a total
_MOSTLY_NUMBERS = 0.6  # of a column's cells
_FEW_YEARS = 0.3  # if more of the data look like years, a row of years is only data
_NAMES_ROWS = re.compile(
    r"(id|key|code|name|label|unit|ward|precinct|station|district|region|county|state|country|town|city|area|"
    r"municipality|constituency|sample|site|geo|gebiet|gemeinde|commune|municipio)s?([ _.].*)?"
    r"|.*[ _.](id|code|name)"
)


def names_rows(name: str) -> bool:
    """Return whether a column's name is one that usually stands over the names or codes of units."""
    return _NAMES_ROWS.fullmatch(fold(name)) is not None


def filled_cells(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells that are not blank."""
    return [cell for cell in cells if str(cell).strip()]


def extent_of(cells: Sequence[Cell]) -> int:
    """Return the number of cells up to the last one that is not blank."""
    return next((k for k in range(len(cells), 0, -1) if str(cells[k - 1]).strip()), 0)


def read_lines(header: object) -> tuple[int, ...]:
    """Return the header's lines, from a number, a list of them, or text such as ``3,4`` or ``3-5``."""
    if isinstance(header, str) and (span := re.fullmatch(r"(\d{1,6})-(\d{1,6})", header)):
        header = range(int(span[1]), int(span[2]) + 1)
    if isinstance(header, str):
        lines = header.split(",")
    elif isinstance(header, Iterable) and np.iterable(header):  # an array of no dimensions is not
        lines = [str(line) for line in header]
    else:
        lines = [str(header)]
    if not lines or not all(re.fullmatch(r"[1-9]\d*", line.strip()) for line in lines):
        raise InputError(f"header: must be lines counted from 1, such as 3, or 3,4 or 3-5; got {header!r}.")
    return tuple(sorted(set(map(int, lines))))


def _row_of_names(head: list[Row], topmost: bool) -> int:
    """Return the position of the row above the data that has the most distinct names.

    Among equals it is the one nearest the data, or else the ``topmost``.
    """
    counts = Counter(len(filled_cells(cells)) for _, cells in head if len(filled_cells(cells)) > 1)
    if not counts:
        raise InputError(
            "found no table with two or more columns. If the delimiter was missed, give --delimiter."
        )
    width = max(counts, key=lambda size: (counts[size] * size, size))
    wide = [k for k, (_, cells) in enumerate(head) if len(filled_cells(cells)) >= max(2, width - 1)]
    # A header may hold numbers, such as years. Data start where they make up much of a row.
    data = next((k for k in wide[1:] if 3 * sum(map(looks_numeric, head[k][1])) >= width), None)
    if data is None:
        return wide[0]
    below = {
        (column, cell) for _, cells in head[data:] for column, cell in enumerate(cells) if str(cell).strip()
    }

    def merit(k: int) -> tuple[int, bool, int]:
        """A row whose cells recur further down is data with an odd value, as in a long table."""
        recurring = len(below & set(enumerate(head[k][1])))
        return len(set(filled_cells(head[k][1]))), 2 * recurring < width, -k if topmost else k

    return max((k for k in wide if k < data), key=merit)


def _as_integer(cell: Cell) -> int | None:
    """Return the whole number in a cell such as ``3``, ``(3)`` or ``3.``, or None if it has none."""
    found = re.fullmatch(r"[(\[]?(\d{1,9})[)\].]?", str(cell).strip())
    return None if found is None else int(found[1])


def _values_in_column(rows: Sequence[Row], k: int) -> list[Cell]:
    """Return the cells of column ``k`` that are not missing."""
    return [cells[k] for _, cells in rows if k < len(cells) and str(cells[k]).strip().lower() not in MISSING]


def are_years(cells: Sequence[Cell]) -> bool:
    """Return whether every cell is a whole number that looks like a year."""
    return bool(look_like_years(np.array([_as_integer(cell) or 0 for cell in cells])).all())


def _are_units(cells: Sequence[Cell]) -> bool:
    """Return whether no cell starts as a number or a bound does, and some cell is a word, % or n."""
    texts = [str(cell).strip() for cell in cells]
    if any(re.match(r"[<>≤≥]?\s*\d", text) for text in texts):
        return False
    return any(re.search(r"[^\W\d]{2}|%|^n$", word) and word not in MISSING for word in map(str.lower, texts))


def _kind_of_subheading(cells: Sequence[Cell], below: Sequence[Row]) -> Subheading | None:
    """Return what a row under the names holds, or None if it is data like the rows ``below`` it."""
    columns = [_values_in_column(below, k) for k in range(len(cells))]
    numeric = [
        k
        for k, values in enumerate(columns)
        if values and sum(map(looks_numeric, values)) > _MOSTLY_NUMBERS * len(values)
    ]
    worded = [k for k, values in enumerate(columns) if values and k not in numeric]
    over_numbers = [cells[k] for k in numeric if str(cells[k]).strip()]
    if len(over_numbers) < 2:
        return None
    integers = list(map(_as_integer, over_numbers))
    if None in integers:
        return "units" if _are_units(over_numbers) else None

    own = np.array(integers)
    data = [_as_integer(cell) for k in numeric for cell in columns[k]]
    sizes = np.array([value or 0 for value in data])
    labels = [str(cells[k]).strip() for k in worded]
    unlabelled = bool(labels) and all(len(label) < 2 or _as_integer(label) is not None for label in labels)
    if look_like_years(own).all() and look_like_years(sizes).mean() < _FEW_YEARS:
        repeats_a_year = len(set(integers)) < len(integers)
        return "years" if unlabelled or repeats_a_year else None

    starts_low = own[0] <= len(cells) - len(own) + 1
    counts_up = starts_low and (np.diff(own) == 1).all() and len(own) > 3
    data_are_unlabelled = all(len(str(cell)) < 2 for k in worded for cell in columns[k][:3])
    data_are_larger = np.median(sizes) > 10 * len(own)
    stands_out = (unlabelled and not data_are_unlabelled) or data_are_larger or None in data
    return "column numbers" if counts_up and stands_out else None


def join_names(rows: Sequence[Sequence[Cell]]) -> list[str]:
    """Return one name for each column of a header of several rows.

    A merged cell is saved as one value and then blanks. It is taken to run on until a value starts in its
    own row or in one above. The last of several rows has no merged cells.
    """
    width = max(map(len, rows))
    words: list[list[str]] = [[] for _ in range(width)]
    starts = set[int]()
    for depth, cells in enumerate(rows):
        is_last = 0 < depth == len(rows) - 1
        current = ""
        for k in range(width):
            cell = tidy(cells[k]) if k < len(cells) else ""
            if cell:
                starts.add(k)
            if k in starts or is_last:
                current = cell
            if current and current not in words[k][-1:]:
                words[k].append(current)
    return [" ".join(each) for each in words[: max(map(extent_of, rows))]]


def _names_every_column(names: list[str], rows: Sequence[Row]) -> bool:
    """Return whether every column of data, but for a first of labels, has a name of its own."""
    counts = Counter(names)
    seen = set()
    for k, name in enumerate(names):
        if (counts[name] > 1 if name else k > 0) and _values_in_column(rows, k):
            if not name or name in seen:
                return False
            seen.add(name)
    return True


def _top_of_header(head: list[Row], names_row: int) -> int:
    """Return the position of the first row of several cells in the unbroken run that ends at the names."""
    top = names_row
    while top > max(names_row - _MOST_LINES_ABOVE, 0):
        line_above, cells_above = head[top - 1]
        if line_above != head[top][0] - 1 or len(filled_cells(cells_above)) < 2:
            break
        top -= 1
    return top


def find_header(head: list[Row], subheadings: bool, notes: list[Note]) -> tuple[list[str], list[int], int]:
    """Return the names, the positions of the rows that gave them, and that of the first row of data.

    With ``subheadings``, rows of units, years or column numbers under the names are not data. What is
    joined or skipped is added to ``notes``.
    """
    examined = [(line, cells[:EXAMINED_COLUMNS]) for line, cells in head]
    best = _row_of_names(examined, topmost=not subheadings)
    first = best + 1
    kinds: dict[int, Subheading] = {}
    last = min(first + _MOST_SUBHEADINGS, len(head) - 2) if subheadings else first
    while first < last:
        below = examined[first + 1 :][:_ROWS_BELOW]
        if (kind := _kind_of_subheading(examined[first][1], below)) is None:
            break
        kinds[first] = kind
        first += 1
    used = [best]
    names = [tidy(cell) for cell in head[best][1]]
    if not _names_every_column(names, head[first:]):
        top = _top_of_header(head, best)
        block = [k for k in range(top, first) if kinds.get(k) != "column numbers"]
        joined = join_names([head[k][1] for k in block])
        if len(block) > 1 and len(set(joined)) > len(set(names)):
            names = joined
            used = block
            lines = f"{head[top][0]} to {head[block[-1]][0]}"
            notes.append(Note("reading", f"Joined lines {lines} into names such as {quote(names[-1])}."))
    for k in sorted(set(kinds) - set(used)):
        notes.append(Note("reading", f"Skipped line {head[k][0]} under the header, which holds {kinds[k]}."))
    return names, used, first


def without_subheadings(body: list[Row], notes: list[Note]) -> list[Row]:
    """Return the rows under a header that the caller placed, less any of units, years or column numbers."""
    while len(body) > 2:
        line, cells = body[0]
        if (kind := _kind_of_subheading(cells[:EXAMINED_COLUMNS], body[1 : _ROWS_BELOW + 1])) is None:
            break
        notes.append(Note("reading", f"Skipped line {line} under the header, which holds {kind}."))
        body = body[1:]
    return body


def _shares_a_word(name: str, others: Sequence[str]) -> bool:
    """Return whether a name of several words starts or ends as one of the others does."""

    def ends(text: str) -> set[str]:
        words = re.findall(r"[^\W\d_]+|\d+", fold(text))
        return {f"<{words[0]}", f"{words[-1]}>"} if len(words) > 1 else set()

    return any(ends(name) & ends(other) for other in others)


def _ends_in_sum(body: Sequence[Row]) -> bool:
    """Return whether the last column is the sum of two or more of the whole numbers just before it."""
    ends = (cells[: extent_of(cells)][-limits.PARTS :] for _, cells in body[:_SUMMED_ROWS])
    backwards = [[_as_integer(cell) for cell in reversed(cells)] for cells in ends]

    def adds_up(row: list[int | None], terms: int) -> bool:
        return None not in row[: terms + 1] and row[0] == sum(filter(None, row[1 : terms + 1]))

    shortest = min(map(len, backwards))
    return any(all(adds_up(row, terms) for row in backwards) for terms in range(2, shortest))


def starts_with_row_names(names: list[str], body: Sequence[Row]) -> bool:
    """Guess whether a header with one name too few lacks the first, as R writes it, or the last.

    It warns unless the table shows clearly that the first column names the rows.
    """
    first = [cells[0] for _, cells in body]
    if len(set(first)) < len(first) or any(re.search(r"^\d+[.,]\d", str(cell)) for cell in first):
        raise InputError(
            f"the rows have {len(names) + 1} cells, but the header has {len(names)} names. If the last "
            "column is the one without a name, give --no-row-names (in Python, row_names=False of "
            "bc.read_table)."
        )
    _, top_row = body[0]
    second_is_number = looks_numeric(top_row[1])
    labels_first = not looks_numeric(first[0]) and second_is_number
    first_name_is_a_part = _shares_a_word(names[0], names[1:]) and not names_rows(names[0])
    counts_from_one = list(map(_as_integer, first)) == list(range(1, len(first) + 1))
    counted_rows = counts_from_one and not second_is_number
    ends_in_sum = len(body) > 2 and _ends_in_sum(body)
    if first_name_is_a_part or (counted_rows and not ends_in_sum):
        return True
    last = ends_in_sum or (labels_first and (names_rows(names[0]) or _shares_a_word(names[1], names[2:])))
    Note(
        "guessed_reading",
        f"The header has one name too few. The {'last' if last else 'first'} column was taken to have none, "
        f"so {quote(names[0])} starts with {quote(top_row[0 if last else 1])}. If that is wrong, give "
        f"--{'' if last else 'no-'}row-names (in Python, row_names= of bc.read_table).",
    ).warn()
    return not last
