"""What a ready matrix is made of, and how it is read."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from bayescoda._version import versions
from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import refuse_repeats
from bayescoda.core.notes import Note, keeps_cautions
from bayescoda.data.arguments.matrices import read_known_yields, read_row, with_row_labels
from bayescoda.data.layout import Block, Layout
from bayescoda.files.labels import label_text
from bayescoda.files.opening import open_table
from bayescoda.files.parsing import Uses
from bayescoda.files.reader import as_file
from bayescoda.files.table import Table
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.wholes import all_whole, are_percentages, are_shares

_TURN = "Give its transpose, b.T (in the shell, --transpose)."
EQUAL_YIELDS = Note(
    "equal_yields",
    "The matrix was taken for a table of cases, whose rows have equal yields. If it is a signature of "
    "amounts, give its rows' sums as yields.",
)
_SUMS_AS_YIELDS = Note(
    "matrix",
    "In a mixture, each row's sum is taken as its yield, as in a signature of amounts for one unit of each "
    "source. If the sums only reflect how deeply each was measured, close the rows, or give yields.",
)
_ROUNDING = 0.02  # printed shares add up to within this
_SAME_TOTAL = 1e-3  # the relative gap within which a row counts as the sum of the others


@dataclass(frozen=True, eq=False)
class Matrix:
    """All that a ready matrix keeps: B, and what is known of its rows."""

    layout: Layout
    b: Array  # (sources or classes, parts of y), with each row closed
    sizes: Array | None  # how many cases or reads each row rests on; without any, B is exact
    log_yields: Array | None  # None where nothing is known of them
    yields_from: Literal["given", "sums", "unknown"]
    of_cases: bool  # it is a confusion matrix, so its rows have no yields
    notes: tuple[Note, ...]
    may_be_amounts: bool  # it was taken for a table of cases, though its rows have unequal sums
    versions: dict[str, str] = field(default_factory=versions)  # of the software that made it


def _frame(b: object) -> pd.DataFrame:
    """Read a file, a frame or an array as numbers, with text for the labels of its rows and columns."""
    table = Table.of(b) if as_file(b) is None else open_table(b, Uses(text=["x_part"]))
    if table is None:
        try:
            values = np.array(b, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 2:
            raise InputError("b: must be a table of numbers, with a row for each source or true class.")
        return pd.DataFrame(values).rename(index=lambda k: f"x{k + 1}", columns=lambda k: f"y{k + 1}")
    table = with_row_labels(table)
    first = table.frame.iloc[:, 0]
    others = set(map(str, table.names[1:]))
    is_unlabelled = isinstance(table.frame.index, pd.RangeIndex)
    if is_unlabelled and set(map(label_text, first)) == others and first.is_unique:
        # The first column repeats the other columns' names, as in a confusion matrix of numbered classes.
        table = table.holding(table.frame.iloc[:, 1:].set_axis(pd.Index(map(label_text, first))))
    frame = pd.DataFrame(table.numbers("b"), table.frame.index, table.frame.columns)
    only_numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    if only_numbered and set(map(str, frame.index)) != set(map(str, frame.columns)):
        frame = frame.rename(index=lambda k: f"x{k + 1}")
    return frame.rename(index=str, columns=str)


def _totals(frame: pd.DataFrame) -> list[str]:
    """Return the names of the rows and columns that are the sums of two or more others."""
    return [
        name
        for side in (frame, frame.T)
        for name, row in side.iterrows()
        if len(side) > 2 and row.any() and np.allclose(2 * row, side.sum(), rtol=_SAME_TOTAL)
    ]


def _refuse_unusable(frame: pd.DataFrame) -> None:
    values = frame.to_numpy()
    rows, columns = frame.shape
    if frame.index.nlevels > 1 or min(rows, columns) < 2:
        raise InputError("b: needs two or more rows with one label each, and two or more columns.")
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        j, k = np.argwhere(wrong)[0]
        raise InputError(
            f"b: has {values[j, k]:g} in row {quote(frame.index[j])}, column {quote(frame.columns[k])}. "
            "Every cell must be an amount, 0 or more. Undo any logarithm first."
        )
    if totals := _totals(frame):
        raise InputError(f"b: {quote(totals[0])} looks like a total of the others. Leave it out.")
    if rows > columns:
        raise InputError(
            f"b: needs a row for each source, and has {rows} rows for {columns} parts of y. {_TURN}"
        )
    columns_are_closed = are_shares(values.sum(axis=0), within=_ROUNDING)
    if columns_are_closed and not are_shares(values.sum(axis=1), within=_ROUNDING):
        raise InputError(f"b: its columns add up to a whole, and its rows do not. {_TURN}")
    if (empty := ~values.any(axis=1)).any():
        raise InputError(f"b: the row of {listing(frame.index[empty])} is all zero. Leave it out.")
    limits.check_parts("b", columns, "Keep the markers that tell the sources apart.")
    for names in (frame.index, frame.columns):
        refuse_repeats(list(names), "b")


def _read_sizes(given: object, layout: Layout) -> Array:
    """Read a size for each row of B, which is a row of B's transpose."""
    transposed = Layout(layout.predictors[0], (layout.response,))
    sizes = np.array(read_row(given, transposed, "sizes"))
    if not (np.isfinite(sizes) & (sizes >= 1)).all():
        raise InputError(f"sizes: needs a number, 1 or more, for each of {listing(layout.row_names)}.")
    return sizes


@keeps_cautions
def read_matrix(b: object, sizes: object, yields: object) -> Matrix:
    """Check the arguments of ``from_matrix``, and decide what the sums of the matrix's rows mean."""
    frame = _frame(b)
    _refuse_unusable(frame)
    values = frame.to_numpy()
    layout = Layout(Block("y", tuple(frame.columns)), (Block("x", tuple(frame.index)),))
    sums = values.sum(axis=1)
    is_whole = all_whole(values)
    is_closed = are_shares(sums, within=_ROUNDING)
    is_joint = are_shares(sums.sum(), within=_ROUNDING)  # the whole table adds up to one whole
    is_counted = is_whole and not is_closed
    is_nearly_square = values.shape[1] <= len(values) + 1
    has_same_labels = set(frame.index) == set(frame.columns)
    of_cases = has_same_labels or (is_nearly_square and (is_counted or is_closed or is_joint))
    if is_whole and are_percentages(sums, within=_ROUNDING) and sizes is None:
        Note(
            "shares_or_counts",
            "b: was read as percentages, and so as exact. If each row counts 100 cases, give sizes=100.",
        ).warn()

    notes = []
    row_sizes = None
    if sizes is not None:
        row_sizes = _read_sizes(sizes, layout)
    elif is_counted and of_cases:
        row_sizes = sums
        notes.append(Note("matrix", "The cells were taken as counts of cases, so each row rests on its sum."))
    else:
        notes.append(
            Note("matrix", "The matrix is taken as exact. To allow for its uncertainty, give sizes.")
        )

    if isinstance(yields, bool):
        raise InputError(
            "yields: cannot be estimated without rows. Give a known value for each source, or 1."
        )
    sums_differ = not np.allclose(sums, sums.mean(), rtol=_ROUNDING)
    log_yields = None
    may_be_amounts = False
    if yields is not None:
        by_source = np.full(len(sums), yields) if isinstance(yields, int | float) else yields
        log_yields = read_known_yields(by_source, layout)
    elif sums_differ and not of_cases:
        log_yields = np.log(sums) - np.log(sums).mean()
        notes.append(_SUMS_AS_YIELDS)
    elif sums_differ and not has_same_labels:
        may_be_amounts = True
        notes.append(EQUAL_YIELDS)
    return Matrix(
        layout=layout,
        b=close(values),
        sizes=row_sizes,
        log_yields=log_yields,
        yields_from="unknown" if log_yields is None else "sums" if yields is None else "given",
        of_cases=of_cases,
        notes=tuple(notes),
        may_be_amounts=may_be_amounts,
    )
