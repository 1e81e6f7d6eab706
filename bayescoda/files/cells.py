"""Numbers from text, as statistics offices and spreadsheets write them.

``parse_numbers`` reads any one column, with care. ``plain_columns`` is the fast path: it settles many columns
at once, if they hold only bare numbers or words.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescoda.core.errors import InputError, quote
from bayescoda.simplex.arrays import Array

try:  # pandas 3's own type of text, under each name that it has had
    TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
except TypeError:
    TEXT = pd.StringDtype("pyarrow_numpy")
MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—"]
    + [".", "..", "...", "…", ":", "?"]
    + ["#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"]
)
_NUMBERS = (Real, Decimal)
_FLAGGED = r"([-0-9., ]*[0-9]|:) +[bcdefnprsuz]{1,3}|(:)[bcdefnprsuz]{1,3}"  # as Eurostat writes them
_CODE = r"0[0-9][0-9.]*|[0-9]{16,}"  # a number would lose its zeros, or its last digits
_GROUP = "[ \u00a0\u202f\u2009'’]"  # spaces and apostrophes that separate thousands
_EXAMINED_ROWS = 1000  # these show whether a column holds labels

# For the fast path.
_BATCH_CELLS = 1_000_000
_BLANKS = pa.array(["", "NA", "NaN", "nan"], pa.large_string())
_MISSING_IN_ARROW = pa.array(sorted(MISSING), pa.large_string())
# No grouping, no zero in front, and no more digits than a float holds.
_BARE = r"^-?(0|[1-9][0-9]{0,14})([.,][0-9]+)?([eE][+\-]?[0-9]+)?$"
_EITHER_WAY = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}([eE]|$)"  # 1.234 may be a fraction or a thousand


def _number_pattern(decimal: str) -> str:
    """Return the pattern of a number with this decimal mark, grouped in thousands or lakhs or not at all."""
    mark = r"\." if decimal == "." else ","
    other = "," if decimal == "." else r"\."
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{other}|{_GROUP})\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    number = rf"[+\-−]?(?:(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][+\-]?\d+)?(?:{_GROUP}?%)?"
    return number.replace(r"\d", "[0-9]")  # pandas' regex engines disagree about other scripts' digits


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}
# The choice is grouped, since pandas 2 would anchor only its two ends.
_EITHER = re.compile(f"(?:{'|'.join(_NUMBER.values())})")


def looks_numeric(cell: object) -> bool:
    """Return whether a cell is a number, or text that reads as one under either decimal mark."""
    return isinstance(cell, _NUMBERS) or (
        isinstance(cell, str) and _EITHER.fullmatch(cell.strip()) is not None
    )


def _text(column: pd.Series) -> pd.Series:
    """Return a column's text, stripped of spaces and flags. A cell that is already a number is blank."""
    if column.dtype == object:
        column = column.map(lambda cell: "" if isinstance(cell, _NUMBERS) else cell)
    text = column.astype(TEXT).fillna("").str.strip()
    return text.str.replace(f"^(?:{_FLAGGED})$", r"\1\2", regex=True) if has_flags(text) else text


def has_flags(column: pd.Series) -> bool:
    """Return whether some cell has one of Eurostat's flags after its value, as in ``12.5 p``."""
    return bool(column.astype(TEXT).str.strip().str.fullmatch(f"(?:{_FLAGGED})").any())


def holds_codes(column: pd.Series) -> bool:
    """Return whether some cell is a code that a number would spoil, such as ``007``."""
    return bool(column.astype(TEXT).str.strip().str.fullmatch(f"(?:{_CODE})").any())


@dataclass(frozen=True)
class Marks:
    """What some cells show of the decimal mark. Those of several columns or chunks can be added."""

    proven: frozenset[str] = frozenset()  # the marks without which some cell is no number
    open: bool = False  # a cell such as 1,234 reads both ways
    dotted: bool = False  # some number has a point in it
    mixed: bool = False  # a column has both 1.234 and whole numbers, as thousands would

    @classmethod
    def of(cls, column: pd.Series) -> "Marks":
        """Return what one column shows."""
        text = _text(column)
        point, comma = (text.str.fullmatch(_NUMBER[mark]) for mark in ".,")
        numeric = point | comma
        if 2 * numeric.sum() < (text != "").sum() or text.str.fullmatch(r"0[0-9][0-9.]*").any():
            return cls()  # a column of labels proves nothing
        proven = {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
        marked = numeric & text.str.contains("[.,]")
        dotted = bool((numeric & text.str.contains(".", regex=False)).any())
        whole = bool((numeric & ~marked & (text != "0")).any())
        reads_both_ways = bool((point & comma & marked).any())
        return cls(frozenset(proven), reads_both_ways, dotted, mixed=whole and bool(marked.any()))

    def __add__(self, other: "Marks") -> "Marks":
        return Marks(
            proven=self.proven | other.proven,
            open=self.open or other.open,
            dotted=self.dotted or other.dotted,
            mixed=self.mixed or other.mixed,
        )

    def decimal(self, comma_separated: bool = False) -> str | None:
        """Return the mark that the cells prove, or None if they leave it open or disagree."""
        # Where commas part the cells, 1.234 is a decimal, unless it sits among whole numbers like a thousand.
        if not self.proven and comma_separated and self.dotted and not self.mixed:
            return "."
        return min(self.proven) if len(self.proven) == 1 else None


def marks_of(columns: Iterable[pd.Series]) -> Marks:
    """Return what these columns show of the decimal mark, taken together."""
    return sum(map(Marks.of, columns), Marks())


def borrowed_decimal(own: Marks, others: Marks, comma_separated: bool) -> str | None:
    """Return the decimal mark of the fitted columns. The ``others`` count only if those leave it open.

    Even then a code such as 01.02 must not turn the thousands in 1.683 and 850 into a fraction.
    """
    if own.proven:
        return own.decimal()
    mark = (own + others).decimal(comma_separated)
    return None if own.mixed and mark == ("." if own.dotted else ",") else mark


def _read(text: pd.Series, decimal: str) -> Array:
    """Return each cell as a number under this decimal mark, or as NaN. A percentage becomes a share."""
    thousands = "," if decimal == "." else "."
    valid = text.where(text.str.fullmatch(_NUMBER[decimal]))
    bare = valid.str.replace(f"{_GROUP}|%|[{thousands}]|^\\+", "", regex=True)
    values = _to_float(bare.str.replace(",", ".").str.replace("−", "-"))
    return np.where(text.str.endswith("%"), values / 100, values)


def _to_float(text: pd.Series) -> Array:
    # Arrow's cast rounds correctly; pandas.to_numeric can be off in the last digit.
    return text.astype("float64[pyarrow]").to_numpy(dtype=float, na_value=np.nan)


def has_percent(column: pd.Series) -> bool:
    """Return whether some cell ends with a % sign."""
    return not pd.api.types.is_numeric_dtype(column) and bool(_text(column).str.endswith("%").any())


def parse_numbers(column: pd.Series, decimal: str | None, role: str) -> Array:
    """Return a column as floats, with NaN for missing cells. Any other cell that is no number is refused.

    If ``decimal`` is None, so is a cell whose value depends on the decimal mark.
    """
    if pd.api.types.is_complex_dtype(column):
        raise InputError(f"{role}: column {quote(column.name)} holds complex numbers.")
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)  # a category that is a number needs no decimal mark
    if decimal == "." and column.dtype == TEXT:
        try:
            return _to_float(column)
        except ValueError:
            pass  # not plain numbers: read them with care

    def refuse(wrong: Array, problem: str, remedy: str = "") -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            raise InputError(
                f"{role}: column {quote(column.name)} has {quote(str(column.iloc[row]).strip())} "
                f"in row {quote(column.index[row])}, {problem}",
                remedy=remedy,
            )

    text = _text(column)
    values = _read(text, decimal or ".")
    if decimal is None:
        other = _read(text, ",")
        refuse(
            (values != other) & ~(np.isnan(values) & np.isnan(other)),
            "and the table does not settle whether its decimal mark is a point or a comma.",
            "Say which with --decimal . or --decimal , (in Python, decimal= of bc.read_table).",
        )
    unread = np.isnan(values) & ~text.str.lower().isin(MISSING).to_numpy()
    refuse(
        unread & text.str.match("[<>≤≥]").to_numpy(),
        "which is a bound, not a value.",
        "Write 0 for a share too small to detect, and give the bound as detection_limit; a zero in the "
        "response is treated as lying below it.",
    )
    refuse(unread & text.str.fullmatch(_EITHER.pattern).to_numpy(), f"but the decimal mark is {decimal!r}.")
    refuse(
        unread,
        "which is not a number.",
        "Correct the cell, or leave the column out. If it marks a missing value, say so with --na-values (in "
        "Python, na_values= of bc.read_table).",
    )
    if column.dtype == object:
        typed = np.array([cell if isinstance(cell, _NUMBERS) else np.nan for cell in column], dtype=float)
        values = np.where(np.isnan(typed), values, typed)
    if (percent := text.str.endswith("%").to_numpy()).any():
        refuse(~percent & (values > 0), "while other cells have a % sign.", "Write them all one way.")
    return values


def holds_labels(column: pd.Series) -> bool:
    """Return whether a column is categorical rather than numbers with a few odd cells."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(column):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    cells = [
        cell for cell in column.iloc[:_EXAMINED_ROWS].dropna() if str(cell).strip().lower() not in MISSING
    ]
    return 2 * sum(map(looks_numeric, cells)) < len(cells)


@dataclass(frozen=True)
class Plain:
    """What ``Marks.of`` and ``parse_numbers`` would find in a column of bare numbers or of words."""

    marks: Marks
    numbers: Array | None = None  # None if it holds words
    mark: str | None = None  # the only one that the numbers have

    def reads_under(self, decimal: str | None) -> bool:
        """Return whether ``numbers`` is right if this is the table's decimal mark."""
        return self.mark in (None, decimal)


def end_to_end(columns: Sequence[pd.Series]) -> pa.Array:
    """Return columns of ``TEXT``, one after another, as one Arrow array."""
    chunks = [chunk for column in columns for chunk in column.array.__arrow_array__().chunks]
    return pa.chunked_array(chunks, pa.large_string()).combine_chunks()


def every_nth(cells: pa.Array, count: int) -> list[pa.Array]:
    """Return the ``count`` columns of a table whose cells are given row by row."""
    rows = len(cells) // count
    by_column = cells.take(np.arange(len(cells)).reshape(rows, count).T.ravel())
    return [by_column.slice(k * rows, rows) for k in range(count)]


def _are_words(text: pa.Array) -> pa.BooleanArray:
    """Return which cells start with a letter and mark neither a missing value nor infinity."""
    words = pc.match_substring_regex(text, "^[A-Za-z]")
    words = pc.and_not(words, pc.is_in(pc.utf8_lower(text), _MISSING_IN_ARROW))
    # Arrow reads "inf" as a number, so the careful reader must see a column of nothing else.
    return pc.and_not(words, pc.starts_with(text, "inf", ignore_case=True))


def _plain_batch(columns: Sequence[pd.Series]) -> Iterator[Plain | None]:
    """Yield the result for each of these columns of text, from one pass over all their cells."""
    text = pc.utf8_trim_whitespace(end_to_end(columns))
    rows = len(columns[0])

    def count(flags: pa.BooleanArray) -> Array:
        return flags.fill_null(False).to_numpy(zero_copy_only=False).reshape(-1, rows).sum(axis=1)

    # Each count has one number for each column.
    is_bare = pc.match_substring_regex(text, _BARE)
    cells = pc.if_else(is_bare, text, None)
    bare = count(is_bare)
    numeric = bare + count(pc.or_(pc.is_null(text), pc.is_in(text, _BLANKS))) == rows
    nothing = np.zeros(len(columns), int)
    words = nothing if numeric.all() else count(_are_words(text))
    points = count(pc.match_substring(cells, "."))
    commas = count(pc.match_substring(cells, ","))
    marked = points + commas
    either_way = count(pc.match_substring_regex(cells, _EITHER_WAY)) if marked.any() else nothing
    whole = bare - marked - count(pc.equal(cells, "0"))
    mostly_numbers = 2 * bare >= count(pc.not_equal(text, ""))
    cells = pc.replace_substring(cells, ",", ".") if commas.any() else cells
    numbers = np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False)).reshape(-1, rows)
    for k in range(len(columns)):
        if not numeric[k] or (points[k] and commas[k]):
            yield Plain(Marks()) if 2 * words[k] > rows else None
        elif not marked[k]:
            yield Plain(Marks(), numbers[k])
        else:
            mark = "." if points[k] else ","
            proven = frozenset(mark if marked[k] > either_way[k] else "")
            marks = Marks(proven, bool(either_way[k]), bool(points[k]), bool(whole[k]))
            yield Plain(marks if mostly_numbers[k] else Marks(), numbers[k], mark)


def plain_columns(columns: Sequence[pd.Series]) -> list[Plain | None]:
    """Return what each of a table's columns holds, or None for one that needs ``parse_numbers``."""
    text = [k for k, column in enumerate(columns) if column.dtype == TEXT and len(column)]
    size = max(_BATCH_CELLS // len(columns[0]), 1) if text else 1
    found = dict[int, Plain | None]()
    for start in range(0, len(text), size):
        batch = text[start : start + size]
        found |= zip(batch, _plain_batch([columns[k] for k in batch]), strict=True)
    return [found.get(k) for k in range(len(columns))]
