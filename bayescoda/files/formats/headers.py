"""A table's names, from a header of one row or several."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import InputError, quote
from bayescoda.core.names import fold, tidy
from bayescoda.core.notes import Note
from bayescoda.files.cells import MISSING, looks_numeric
from bayescoda.files.formats.chunks import EXAMINED_COLUMNS
from bayescoda.files.formats.text import Row

_NAMES_ROWS = re.compile(
    r"(id|key|code|name|label|unit|ward|precinct|station|district|region|county|state|country|town|city|area|"
    r"municipality|constituency|sample|site|geo|gebiet|gemeinde|commune|municipio)s?([ _.].*)?"
    r"|.*[ _.](id|code|name)"
)


def names_rows(name: str) -> bool:
    """Whether a column's name is one that usually stands over the names or codes of units."""
    return _NAMES_ROWS.fullmatch(fold(name)) is not None


def filled_cells(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if str(cell).strip()]


def extent_of(cells: list[Any]) -> int:
    return next((k for k in range(len(cells), 0, -1) if str(cells[k - 1]).strip()), 0)


def _examined(rows: Sequence[Row]) -> list[Row]:
    """With no more columns than it takes to tell names from data."""
    return [(line, cells[:EXAMINED_COLUMNS]) for line, cells in rows]


def read_lines(header: Any) -> tuple[int, ...]:
    """The header's lines, from a number, a list of them, or text such as ``3,4`` or ``3-5``."""
    if isinstance(header, str) and (span := re.fullmatch(r"(\d{1,6})-(\d{1,6})", header)):
        header = range(int(span[1]), int(span[2]) + 1)
    pieces = header.split(",") if isinstance(header, str) else header if np.iterable(header) else [header]
    if not pieces or not all(re.fullmatch(r"[1-9]\d*", str(piece).strip()) for piece in pieces):
        raise InputError(f"header: must be lines counted from 1, such as 3, or 3,4 or 3-5; got {header!r}.")
    return tuple(sorted({int(piece) for piece in pieces}))


def _nearest_names(head: list[Row], topmost: bool) -> int:
    """Where the row with most names stands. Among equals, the one nearest the numbers or the ``topmost``."""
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


def _whole(cell: Any) -> int | None:
    found = re.fullmatch(r"[(\[]?(\d{1,9})[)\].]?", str(cell).strip())
    return None if found is None else int(found[1])


def _column(rows: Sequence[Row], k: int) -> list[Any]:
    return [cells[k] for _, cells in rows if k < len(cells) and str(cells[k]).strip().lower() not in MISSING]


def _continues_header(cells: list[Any], below: Sequence[Row]) -> str | None:
    """What a row under the names holds, if not data: ``"units"``, ``"years"`` or ``"column numbers"``."""
    columns = [_column(below, k) for k in range(len(cells))]
    numeric = [
        k
        for k, values in enumerate(columns)
        if values and sum(map(looks_numeric, values)) > 0.6 * len(values)
    ]
    own = [cells[k] for k in numeric if str(cells[k]).strip()]
    labels = [str(cells[k]).strip() for k, values in enumerate(columns) if values and k not in numeric]
    if len(own) < 2:
        return None
    numbers = list(map(_whole, own))
    usual = [_whole(cell) for k in numeric for cell in columns[k]]
    unlabelled = bool(labels) and all(len(label) < 2 or _whole(label) is not None for label in labels)
    if None not in numbers:
        found = np.array(numbers)
        sizes = np.array([value or 0 for value in usual])
        if (np.abs(found - 1950) <= 150).all() and (np.abs(sizes - 1950) <= 150).mean() < 0.3:
            return "years" if unlabelled or len(set(numbers)) < len(numbers) else None
        counting = found[0] <= len(cells) - len(own) + 1 and (np.diff(found) == 1).all() and len(own) > 3
        like_data = all(
            len(str(cell)) < 2 for k, values in enumerate(columns) if k not in numeric for cell in values[:3]
        )
        stands_out = (unlabelled and not like_data) or np.median(sizes) > 10 * len(own) or None in usual
        return "column numbers" if counting and stands_out else None
    words = [str(cell).strip().lower() for cell in own if not re.match(r"[<>≤≥]?\s*\d", str(cell).strip())]
    if len(words) == len(own) and any(
        re.search(r"[^\W\d]{2}|%|^n$", word) and word not in MISSING for word in words
    ):
        return "units"
    return None


def join_names(rows: Sequence[list[Any]]) -> list[str]:
    """A merged cell is saved as one value and blanks. It runs on to the next value in its row, or above."""
    width = max(map(len, rows))
    pieces: list[list[str]] = [[] for _ in range(width)]
    starts = set[int]()
    for depth, cells in enumerate(rows):
        current = ""
        for k in range(width):
            cell = tidy(cells[k]) if k < len(cells) else ""
            current = cell if cell or k in starts or (depth and depth == len(rows) - 1) else current
            starts |= {k} if cell else set()
            pieces[k] += [current] if current and current not in pieces[k][-1:] else []
    return [" ".join(piece) for piece in pieces][: max(map(extent_of, rows))]


def _enough(names: list[str], rows: Sequence[Row]) -> bool:
    """Whether every column of data, but for a first of labels, has a name of its own."""
    counts = Counter(names)
    seen = set()
    for k, name in enumerate(names):
        if (counts[name] > 1 if name else k > 0) and _column(rows, k):
            if not name or name in seen:
                return False
            seen.add(name)
    return True


def find_header(head: list[Row], subheadings: bool, notes: list[Note]) -> tuple[list[str], list[int], int]:
    """The names, the positions of the rows that gave them, and that of the first row of data."""
    seen = _examined(head)
    best = _nearest_names(seen, topmost=not subheadings)
    first = best + 1
    kinds = {}
    last = min(best + 4, len(head) - 2) if subheadings else first
    while first < last and (kind := _continues_header(seen[first][1], seen[first + 1 :][:40])):
        kinds[first], first = kind, first + 1
    body = head[first:]
    used = [best]
    names = [tidy(cell) for cell in head[best][1]]
    if not _enough(names, body):
        top = best
        while (
            top > max(best - 3, 0)
            and head[top - 1][0] == head[top][0] - 1
            and len(filled_cells(head[top - 1][1])) > 1
        ):
            top -= 1
        block = [k for k in range(top, first) if kinds.get(k) != "column numbers"]
        joined = join_names([head[k][1] for k in block])
        if len(block) > 1 and len(set(joined)) > len(set(names)):
            names = joined
            used = block
            notes.append(
                Note(
                    "reading",
                    f"Joined lines {head[top][0]} to {head[block[-1]][0]} into names such as "
                    f"{quote(names[-1])}.",
                )
            )
    for k in sorted(set(kinds) - set(used)):
        notes.append(Note("reading", f"Skipped line {head[k][0]} under the header, which holds {kinds[k]}."))
    return names, used, first


def without_subheadings(body: list[Row], notes: list[Note]) -> list[Row]:
    """The rows under a header that the caller placed, less any of units, years or column numbers."""
    while len(body) > 2 and (kind := _continues_header(body[0][1][:EXAMINED_COLUMNS], body[1:41])):
        notes.append(Note("reading", f"Skipped line {body[0][0]} under the header, which holds {kind}."))
        body = body[1:]
    return body


def _has_kin(name: str, others: Sequence[str]) -> bool:
    def ends(text: str) -> set[str]:
        words = re.findall(r"[^\W\d_]+|\d+", fold(text))
        return {f"<{words[0]}", f"{words[-1]}>"} if len(words) > 1 else set()

    return any(ends(name) & ends(other) for other in others)


def _ends_in_sum(body: Sequence[Row]) -> bool:
    ends = (cells[: extent_of(cells)][-limits.PARTS :] for _, cells in body[:20])
    rows = [[_whole(cell) for cell in reversed(cells)] for cells in ends]
    return any(
        all(None not in row[: size + 1] and row[0] == sum(row[1 : size + 1]) for row in rows)  # type: ignore[arg-type]
        for size in range(2, min(map(len, rows)))
    )


def starts_with_row_names(names: list[str], body: Sequence[Row]) -> bool:
    """With one name too few: is the first column unnamed, as R writes it, or the last?"""
    first = [cells[0] for _, cells in body]
    if len(set(first)) < len(first) or any(re.search(r"^\d+[.,]\d", str(cell)) for cell in first):
        raise InputError(
            f"the rows have {len(names) + 1} cells, but the header has {len(names)} names. If the last "
            "column is the one without a name, give --no-row-names (in Python, row_names=False of "
            "bc.read_table)."
        )
    labels_first = not looks_numeric(first[0]) and looks_numeric(body[0][1][1])
    in_a_set = _has_kin(names[0], names[1:]) and not names_rows(names[0])
    counted_rows = list(map(_whole, first)) == list(range(1, len(first) + 1)) and not looks_numeric(
        body[0][1][1]
    )
    ends_in_sum = len(body) > 2 and _ends_in_sum(body)
    if in_a_set or (counted_rows and not ends_in_sum):
        return True
    last = ends_in_sum or (labels_first and (names_rows(names[0]) or _has_kin(names[1], names[2:])))
    Note(
        "guessed_reading",
        f"The header has one name too few. The {'last' if last else 'first'} column was taken to have none, "
        f"so {quote(names[0])} starts with {quote(body[0][1][0 if last else 1])}. If that is wrong, give "
        f"--{'' if last else 'no-'}row-names (in Python, row_names= of bc.read_table).",
    ).warn()
    return not last
