"""What is kept of a validated chunk of a table. Tallies add up to what the whole table would give."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing
from bayescoda.data.arguments.sides import Side
from bayescoda.data.build import layout_of
from bayescoda.data.chunks.passes import Chunk
from bayescoda.data.design import Design
from bayescoda.data.layout import Block, Layout
from bayescoda.data.rows import Moments, Rows
from bayescoda.data.screening import total_rows
from bayescoda.data.screening.checks import OVERRIDE, refuse_single_part, row_sums
from bayescoda.data.screening.screen import Log, Purpose, Screen
from bayescoda.data.screening.total_columns import Columns, check_columns
from bayescoda.files.reading import Reading
from bayescoda.simplex.arrays import Array

Orders = tuple[tuple[str, ...], ...]  # for each side, the order of levels that its column declares


class SubtotalInChunks(InputError):
    """A subtotal may span chunks, so it can be dropped only from a table that is held."""


def _merge_block(known: Block, new: Block, order: tuple[str, ...]) -> Block:
    """Return a side's labels with those of a further chunk, in which it may have new levels."""
    if known.category is None:
        return known
    levels = {*known.parts, *new.parts}
    limits.check_parts(known.name, len(levels), limits.MERGE)
    if known.crossing is not None and new.crossing is not None:
        crossing = known.crossing.merged(new.crossing)
        return replace(known, parts=crossing.parts, crossing=crossing)
    return replace(known, parts=tuple(sorted(levels, key=order.index if order else None)))


def placement(small: Layout, large: Layout) -> tuple[Array, Array]:
    """Return 0/1 matrices that carry the columns of x, and those of y, from one layout into a wider one."""
    return (
        np.eye(large.shape[0])[[large.row_keys.index(key) for key in small.row_keys]],
        np.eye(large.shape[1])[[large.response.parts.index(part) for part in small.response.parts]],
    )


def _widen(moments: Moments, small: Layout, large: Layout) -> Moments:
    """Return cross-products in a wider layout, with zeros for the levels that they lack."""
    if small == large:
        return moments
    x, y = placement(small, large)
    return replace(moments, xx=x.T @ moments.xx @ x, xy=x.T @ moments.xy @ y, yy=y.T @ moments.yy @ y)


@dataclass(frozen=True)
class Largest:
    """The largest row so far, which is the only one that could be the total of all."""

    values: Array
    label: Hashable
    named: bool  # whether a column of labels calls it a total
    position: int  # among all the rows that were given

    @classmethod
    def of(cls, screen: Screen, amounts: Array) -> "Largest":
        k = int(row_sums(amounts).argmax())
        return cls(amounts[k].copy(), screen.index[k], bool(screen.named_totals()[k]), int(screen.kept[k]))


@dataclass(frozen=True)
class Tally:
    """The cross-products of some chunks, with what the checks of the whole table need to know of them."""

    layout: Layout
    orders: Orders
    n_given: int  # rows before any was dropped
    log: Log
    moments: Moments
    columns: list[Columns]  # for each side that holds numbers
    sums: Array  # of each column of those sides, before closure
    largest: Largest | None
    ends_in_total: bool
    reading: Reading
    problem: InputError | None  # a bad row, which is no error if it turns out to be a totals row

    def __add__(self, later: "Tally") -> "Tally":
        orders = tuple(a if a == b else () for a, b in zip(self.orders, later.orders, strict=True))
        ours = (self.layout.response, *self.layout.predictors)
        theirs = (later.layout.response, *later.layout.predictors)
        response, *predictors = map(_merge_block, ours, theirs, orders)
        layout = Layout(response, tuple(predictors), self.layout.power)
        log = Log()
        log.add(self.log)
        log.add(later.log)
        largest = self.largest
        if later.largest and (not largest or later.largest.values.sum() > largest.values.sum()):
            largest = replace(later.largest, position=self.n_given + later.largest.position)
        pairs = zip(self.columns, later.columns, strict=False)
        return Tally(
            layout=layout,
            orders=orders,
            n_given=self.n_given + later.n_given,
            log=log,
            moments=_widen(self.moments, self.layout, layout) + _widen(later.moments, later.layout, layout),
            columns=[a + b for a, b in pairs] or self.columns or later.columns,
            sums=self.sums + later.sums,
            largest=largest,
            ends_in_total=later.ends_in_total,
            reading=later.reading if later.reading.notes else self.reading,
            problem=self.problem or later.problem,
        )

    def totals_rows(self) -> frozenset[int]:
        """Return the positions of the rows that add up the whole table."""
        found = {self.n_given - 1} if self.ends_in_total else set()
        if (row := self.largest) is not None:
            at_end = row.position in (0, self.n_given - 1)
            if total_rows.judge_grand_total(
                row.values, self.sums, self.n_given, row.label, row.named, at_end
            ):
                found.add(row.position)
        return frozenset(found)

    def refuse_whole_table(self) -> None:
        """Raise what a check of all the rows at once would."""
        if self.problem is not None:
            raise self.problem
        for block in (self.layout.response, *self.layout.predictors):
            refuse_single_part(Side(block.name, np.empty(0), block.parts, category=block.category))
        for side in self.columns:
            check_columns(side, self.log.notes)


def usable_rows(chunk: Chunk, skipped: frozenset[int]) -> tuple[Layout, Rows | None]:
    """Return a chunk's labels, and its usable rows if it has any, less those at ``skipped`` positions."""
    screen = chunk.open(Log())
    screen.drop(np.isin(screen.kept, list(skipped)), "of totals")
    screen.drop_unusable(chunk.inputs.missing)
    screen.leave_out_empty_combinations()
    return layout_of(chunk.inputs, screen), screen.rows() if len(screen.kept) else None


def tally_of(chunk: Chunk, skipped: frozenset[int]) -> Tally:
    """Validate a chunk, and return its tally. ``skipped`` holds the positions in it of known totals."""
    inputs = chunk.inputs
    log = Log()
    screen = chunk.open(log)
    size = len(screen.kept)
    orders = tuple(side.order for side in screen.sides)
    sums = np.zeros(1)
    largest = None
    ends_in_total = False
    problem = None
    if inputs.checks:
        amounts = screen.amounts()
        sums = np.ones(size) @ amounts
        largest = Largest.of(screen, amounts)
        ends_in_total = screen.ends_in_total()
    screen.drop(np.isin(screen.kept, list(skipped)), "of totals")
    try:
        if inputs.checks and len(screen.kept) and (subtotals := screen.find_totals(whole=False)).any():
            raise SubtotalInChunks(
                f"Rows {listing(screen.index[subtotals])} add up the rows beside them. Subtotals cannot be "
                f"dropped from a table that is read in chunks, so leave them out first. {OVERRIDE}"
            )
        screen.drop_unusable(inputs.missing)
        screen.settle_absent(nonzero=False)
        if inputs.checks:
            screen.check_rows(Purpose.FIT)
    except InputError as error:
        problem = error
    screen.leave_out_empty_combinations()
    layout = replace(layout_of(inputs, screen), power=inputs.exponent)
    usable = problem is None and len(screen.kept) > 0
    moments = Moments.of(np.empty((0, layout.shape[0])), np.empty((0, layout.shape[1])), None)
    if usable:
        moments = Design(replace(layout, power=1.0), screen.rows()).with_power(layout.power).moments
    columns = screen.columns() if usable and inputs.checks else []
    return Tally(
        layout, orders, size, log, moments, columns, sums, largest, ends_in_total, chunk.reading, problem
    )
