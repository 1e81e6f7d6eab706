"""Taking unusable rows out of aligned sides, and keeping an account of them."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np
import pandas as pd

from bayescoda.core.aliases import Missing
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.notes import Note, warn_of
from bayescoda.data.arguments.sides import Side
from bayescoda.data.rows import Dropped, Rows
from bayescoda.data.screening import checks as check, total_rows
from bayescoda.data.screening.absent import Absent, never_seen, refuse_contradictions
from bayescoda.data.screening.total_columns import Columns, refuse_repeated_percentages
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import all_whole

_NEARLY = 0.05  # sums that differ by no more than this share count as equal
_LABELS_KEPT = 10  # of the dropped rows, as many as a message lists
_TWICE = 1.99  # a total of two rows is twice the smallest or more, but for rounding
_FEW_ROWS = 4  # among so few, one often matches the rest by chance

# Topics in ``Log.notes``. They are finer than the notes' codes: the first three are all "suspect_total".
LARGEST_ROW = "largest row"
_KEPT_TOTALS = "kept totals"
_NAMED_TOTALS = "named totals"
_REPEATED_ROWS = "repeated rows"


class Purpose(Enum):
    """What rows are screened for. It decides how much harm a row of totals would do."""

    FIT = auto()
    SUM = auto()  # new rows whose answers are added up
    EACH = auto()  # new rows that each get their own answer


@dataclass
class Log:
    """The rows that validation dropped, and its notes. The logs of a long file's chunks can be added up."""

    # For each reason, the number of rows and the first few labels.
    dropped: dict[str, tuple[int, list[Hashable]]] = field(default_factory=dict)
    notes: dict[str, Note] = field(default_factory=dict)  # by topic, so that each is said once
    lost: Dropped = Dropped()

    def drop(self, reason: str, labels: pd.Index) -> None:
        """Record that the rows with these labels were dropped. ``reason`` follows "Dropped 3 rows"."""
        self._count(reason, len(labels), list(labels[:_LABELS_KEPT]))

    def _count(self, reason: str, count: int, labels: list[Hashable]) -> None:
        before, first = self.dropped.get(reason, (0, []))
        self.dropped[reason] = before + count, (first + labels)[:_LABELS_KEPT]

    def withdraw(self, topic: str) -> None:
        """Take back the note on a topic, if there is one."""
        self.notes.pop(topic, None)

    def add(self, other: "Log") -> None:
        """Add the log of a later chunk. Of two notes on one topic, the earlier is kept."""
        for reason, (count, labels) in other.dropped.items():
            self._count(reason, count, labels)
        self.notes = other.notes | self.notes
        self.lost += other.lost

    def announce(self) -> tuple[Note, ...]:
        """Warn of each entry, and return the notes."""
        notes = []
        for reason, (count, first) in self.dropped.items():
            rows = listing(first) + (", ..." if count > len(first) else ".")
            notes.append(Note("rows_dropped", f"Dropped {count_of(count, 'row')} {reason}: {rows}"))
        notes += self.notes.values()
        warn_of(notes)
        return tuple(notes)


def _advice_on_blanks(missing: Missing) -> str:
    if missing == "unmeasured":
        return "missing='unmeasured' is only for the parts of y."
    return "If a blank number means none, use missing='zero' (--missing zero)."


@dataclass
class Screen:
    """Aligned sides, from which unusable rows are taken out in place.

    ``kept`` holds the positions of the rows that are left among those first given, and ``totals`` holds each
    side's row sums.
    """

    sides: list[Side]
    log: Log
    weights: Side | None = None
    labels: list[pd.Series] = field(default_factory=list)  # columns of text, for all the rows first given
    sizes: Array | None = None  # and how many each of those will count, if the caller said
    absent: Absent = field(default_factory=Absent)  # of the response, for the rows that are left

    def __post_init__(self) -> None:
        self.totals = [check.row_sums(side.values) for side in self.sides]
        self.kept = np.arange(len(self.totals[0]))
        # These two are worked out when they are first needed, and again after any row is dropped.
        self._closed: list[Array] | None = None
        self._named: Array | None = None

    @property
    def index(self) -> pd.Index:
        return self.sides[0].index

    def drop(self, unwanted: Array, reason: str) -> None:
        """Take out the rows under a mask, and log them."""
        if unwanted.any():
            self.log.drop(reason, self.index[unwanted])
            self.sides = [side.take(~unwanted) for side in self.sides]
            self.weights = self.weights and self.weights.take(~unwanted)
            self.totals = [totals[~unwanted] for totals in self.totals]
            self.kept = self.kept[~unwanted]
            self.absent = self.absent.take(~unwanted)
            self._closed = None
            self._named = None

    def _drop_missing(self, unwanted: Array, reason: str = "with missing values") -> None:
        self.log.lost += Dropped(missing=int(unwanted.sum()))
        self.drop(unwanted, reason)

    def amounts(self) -> Array:
        """Return the sides that hold numbers, side by side, with 0 for what is missing or impossible."""
        numeric = [side.values for side in self.sides if side.category is None]
        values = np.hstack(numeric) if numeric else np.zeros((len(self.kept), 1))
        sound = all(np.isfinite(totals).all() for totals in self.totals) and values.min(initial=0) >= 0
        return values if sound else np.where(np.isfinite(values) & (values > 0), values, 0.0)

    def named_totals(self) -> Array:
        """Return a mask of the rows that a column of labels calls a total."""
        if self._named is None:
            labels = [column.iloc[self.kept] for column in self.labels]
            self._named = total_rows.named_totals(labels, len(self.kept))
        return self._named

    def find_totals(self, whole: bool, one_side: bool = False) -> Array:
        """Return a mask of the rows that add up others.

        ``whole`` says that this is the table and not a chunk, and ``one_side`` that these are new rows, with
        no response beside them.
        """
        sizes = [*self.totals, *([] if self.sizes is None else [self.sizes])]
        if not self.labels and all(each.max() < _TWICE * each.min() for each in sizes):
            return np.zeros(len(self.kept), dtype=bool)  # no row is large enough to add up two others
        labels = [column.iloc[self.kept] for column in self.labels]
        amounts = self.amounts()
        if one_side and self.sizes is not None and self._holds_shares():
            amounts = amounts * np.nan_to_num(self.sizes[self.kept]).clip(0)[:, None]
        if one_side:  # a match is weighed as if the other side's total tied one value, so give it that one
            amounts = np.c_[amounts, check.row_sums(amounts)]
        return total_rows.find_totals(amounts, self.named_totals(), labels, self.index, whole)

    def _holds_shares(self) -> bool:
        """Return whether the rows all have one sum, which then says nothing of their sizes."""
        sums = self.totals[0][self.totals[0] > 0]
        return bool(self._numeric()) and len(sums) > 0 and sums.max() < (1 + _NEARLY) * sums.min()

    def _note_largest(self) -> None:
        """Note a row that is about as large as the rest together.

        A blank or a rounded cell keeps arithmetic from proving a total, and a sum over the rows would count
        it.
        """
        sizes = check.row_sums(self.amounts()) if self.sizes is None else np.nan_to_num(self.sizes[self.kept])
        k = int(sizes.argmax())
        if (sizes > 0).sum() > _FEW_ROWS and abs(sizes.sum() - 2 * sizes[k]) <= _NEARLY * sizes[k]:
            self.log.notes[LARGEST_ROW] = Note(
                "suspect_total",
                f"Row {quote(self.index[k])} is about as large as all the others together, so it may be "
                "their total. It was counted. If it is no unit, leave it out.",
            )

    def ends_in_total(self) -> bool:
        """Return whether the last row calls itself a total, as one under a table of percentages does."""
        numeric = any(side.category is None for side in self.sides)
        return (
            numeric
            and bool(self.labels)
            and check.says_total(self.labels[0].iloc[-1])
            and self.named_totals()[-1]
        )

    def drop_totals(self, purpose: Purpose) -> None:
        """Drop the rows that add up others. New rows without labels, each to be answered, are only noted."""
        try:
            found = self.find_totals(whole=True, one_side=purpose is Purpose.SUM)
        except InputError:
            if purpose is not Purpose.EACH:
                raise
            return  # a mere suspicion of one row is no reason to deny the others their answers
        found[-1] |= self.ends_in_total()
        if purpose is not Purpose.EACH or self.labels:
            self.drop(found, "of totals")
            if purpose is Purpose.SUM and len(self.kept):
                self._note_largest()
        elif found.any():  # the caller can pair the answers with such rows only by position
            self.log.notes[_KEPT_TOTALS] = Note(
                "suspect_total",
                f"Rows {listing(self.index[found], 5)} add up other rows, so they look like totals. They "
                "were kept, since the rows have no labels.",
            )

    def fill_with_zeros(self) -> None:
        """Read every missing number as zero."""
        for k in self._numeric():
            values = self.sides[k].values
            self.sides[k] = replace(self.sides[k], values=np.where(np.isnan(values), 0.0, values))
            self.totals[k] = check.row_sums(self.sides[k].values)

    def _mark_unmeasured(self) -> None:
        """Record the response's blanks as not measured, and put zeros in their place."""
        blanks = np.isnan(self.sides[0].values)
        if blanks.any():
            self.absent = replace(self.absent, measured=~blanks)
            self.sides[0] = replace(self.sides[0], values=np.where(blanks, 0.0, self.sides[0].values))
            self.totals[0] = check.row_sums(self.sides[0].values)

    def settle_absent(self, nonzero: bool, keeps_uncontested: bool = False) -> None:
        """Check y against what was said of its cells, and drop the rows that hold no ratio of two parts.

        With ``nonzero``, a part was on offer wherever it was not measured as zero. ``keeps_uncontested``
        spares the rows with one part on offer.
        """
        y = self.sides[0]
        if nonzero and y.category is not None:
            raise InputError(
                "offered: with 'nonzero', a row of labels would have had only its own to choose. Give a "
                "table of true and false."
            )
        if nonzero:
            offered = y.values > 0 if self.absent.measured is None else (y.values > 0) | ~self.absent.measured
            self.absent = replace(self.absent, offered=None if offered.all() else offered)
        refuse_contradictions(self.absent, y)
        if self.absent.offered is not None and not keeps_uncontested:
            uncontested = self.absent.offered.sum(axis=1) < 2
            self.log.lost += Dropped(uncontested=int(uncontested.sum()))
            self.drop(uncontested, "with under two parts of y on offer")
        self._drop_barely_measured()
        if len(self.kept) and (note := never_seen(self.absent, y)):
            self.log.notes["never seen"] = note

    def _drop_barely_measured(self) -> None:
        seen = self.absent.observable
        if self.absent.measured is not None and seen is not None:
            self._drop_missing(seen.sum(axis=1) < 2, "with under two measured parts of y")

    def _missing(
        self, role: str, holes: Array, columns: list[Hashable], remarks: Sequence[str]
    ) -> InputError:
        """Return the error for the rows under the mask ``holes``, which lack values in these columns."""
        where = f"{count_of(holes.sum(), 'row')}: {listing(self.index[holes])} (in {listing(columns)})"
        remedy = "Fill them in, or drop those rows with missing='drop' (--missing drop)."
        return InputError(" ".join([f"{role}: values are missing in {where}.", remedy, *remarks]))

    def drop_incomplete(
        self, role: str, values: pd.DataFrame, missing: Missing, remarks: Sequence[Note] = ()
    ) -> None:
        """Drop or refuse, as ``missing`` says, the rows with a gap in ``values``, which has all the rows
        given.
        """
        holes = values.iloc[self.kept].isna()
        rows = holes.any(axis=1).to_numpy()
        if rows.any() and missing != "drop":
            raise self._missing(role, rows, list(values.columns[holes.any()]), remarks)
        self.log.notes |= {remark: remark for remark in remarks}
        self._drop_missing(rows)

    def drop_unusable(self, missing: Missing) -> None:
        """Refuse impossible values, treat gaps as ``missing`` says, and drop empty or weightless rows."""
        if missing == "zero":
            self.fill_with_zeros()
        elif missing == "unmeasured":
            self._mark_unmeasured()
        checked = list(zip(self.sides, self.totals, strict=True))
        checked += [(self.weights, self.weights.values[:, 0])] if self.weights else []
        absent = np.zeros(len(self.kept), dtype=bool)
        for side, totals in checked:
            check.refuse_impossible_values(side, totals)
            holes = np.isnan(totals)
            remarks = [] if side.remark is None else [side.remark]
            if missing != "drop" and holes.any():
                has_gaps = np.isnan(side.values).any(axis=0)
                columns = [side.category] if side.category else np.array(side.parts)[has_gaps]
                raise self._missing(side.role, holes, list(columns), remarks or [_advice_on_blanks(missing)])
            self.log.notes |= {remark: remark for remark in remarks}
            absent |= holes
        self._drop_missing(absent)
        self._drop_barely_measured()
        for k, side in enumerate(list(self.sides)):
            empty = self.totals[k] == 0
            if k > 0:  # the first side is the response
                self.log.lost += Dropped(empty_x=int(empty.sum()))
            self.drop(empty, f"where {side.role} is all zero")
        if self.weights:
            self.drop(self.weights.values[:, 0] == 0, "with a weight of zero")

    def leave_out_empty_combinations(self) -> None:
        """Take out the combinations of crossed factors whose rows were all dropped."""
        self.sides = [side.without_empty_combinations() for side in self.sides]
        self._closed = None

    def _numeric(self) -> list[int]:
        """Return the positions of the sides that hold numbers and not labels; none once no row is left."""
        return [k for k, side in enumerate(self.sides) if side.category is None and len(self.kept)]

    def _complete(self) -> Iterator[tuple[int, Side, Array | slice]]:
        """Yield each numeric side's position, its rows that have all their parts, and where those are."""
        for k in self._numeric():
            if k > 0 or self.absent.measured is None:
                yield k, self.sides[k], slice(None)
            elif len(rows := np.flatnonzero(self.absent.measured.all(axis=1))):
                yield k, self.sides[k].take(rows), rows

    def refuse_transposed(self) -> None:
        for k, side, rows in self._complete():
            check.refuse_transposed(side, self.totals[k][rows])

    def columns(self) -> list[Columns]:
        """Return a summary of each numeric side's columns, for ``check_columns``."""
        return [
            Columns.of(side.role, side.parts, self.closed()[k][rows]) for k, side, rows in self._complete()
        ]

    def check_rows(self, purpose: Purpose) -> None:
        """Make the checks that any chunk of a table can make by itself."""
        for k, side, rows in self._complete():
            if purpose is Purpose.FIT:
                refuse_repeated_percentages(side)
            totals = self.totals[k][rows]
            if k == 0 and self.absent.censored:  # a row lacks what lay under its limits
                whole = np.flatnonzero(side.values.all(axis=1))
                side = side.take(whole)
                totals = totals[whole]
            if len(totals) and (note := check.shares_that_miss(side, totals)):
                self.log.notes.setdefault(side.role, note)
        if self.labels and self._numeric() and purpose is not Purpose.EACH:
            self._note_named_totals()
            self._note_repeats()

    def _note_named_totals(self) -> None:
        if (named := self.named_totals()).any():
            self.log.notes[_NAMED_TOTALS] = Note(
                "suspect_total",
                f"Rows {listing(self.index[named], 5)} are labelled as totals, but do not add up other "
                "rows, so they were kept. If they are not units, leave them out with --where (in Python, "
                "where= of bc.read_table).",
            )

    def _note_repeats(self) -> None:
        """Note rows that repeat both another's labels and its values, where that cannot be chance."""
        labels = pd.DataFrame({k: column.iloc[self.kept].to_numpy() for k, column in enumerate(self.labels)})
        rows = np.flatnonzero(labels.duplicated(keep=False))
        labels_name_units = labels.duplicated().mean() <= 0.75  # otherwise they name groups
        if not rows.size or not labels_name_units:
            return
        values = self.amounts()[rows]
        whole_rows = pd.concat([labels.iloc[rows].reset_index(drop=True), pd.DataFrame(values)], axis=1)
        again = whole_rows.duplicated().to_numpy() & total_rows.is_proof(values, 1)
        if again.any():
            self.log.notes[_REPEATED_ROWS] = Note(
                "repeated_rows",
                f"{listing(labels[0].iloc[rows[again]].unique(), 5)} appears more than once, with the "
                "same values, and each copy was counted. Remove the copies if they are a mistake.",
            )

    def closed(self) -> list[Array]:
        """Return each side's values, scaled so that every row sums to one."""
        if self._closed is None:
            self._closed = [
                side.values / sums[:, None] for side, sums in zip(self.sides, self.totals, strict=True)
            ]
        return self._closed

    def rows(self) -> Rows:
        """Return the rows that are left, with the first side as the response and the rest as predictors."""
        y, *x = self.closed()
        weights = None if self.weights is None else self.weights.values[:, 0].copy()
        return Rows(
            y=y,
            x=x[0] if len(x) == 1 else np.hstack(x),
            index=self.index.copy(),
            totals=self.totals[0],
            counted=all_whole(self.sides[0].values),
            weights=weights,
            x_totals=self.totals[1],
            offered=self.absent.offered,
            measured=self.absent.measured,
            limits=self.absent.limits,
        )
