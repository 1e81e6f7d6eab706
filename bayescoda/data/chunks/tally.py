"""What is kept of a validated chunk of a table. Tallies add up to what the whole table would give."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing
from bayescoda.data.arguments.sides import Side
from bayescoda.data.chunks.passes import Chunk
from bayescoda.data.design import Block, Design, Layout, Moments, Rows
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
    """A categorical side may meet new levels in any chunk."""
    if known.category is None:
        return known
    levels = {*known.parts, *new.parts}
    limits.check_parts(known.name, len(levels), limits.MERGE)
    return replace(known, parts=tuple(sorted(levels, key=order.index if order else None)))


def placement(small: Layout, large: Layout) -> tuple[Array, Array]:
    """Matrices that carry the predictor and response columns of one layout into a wider one."""
    return (
        np.eye(large.shape[0])[[large.row_keys.index(key) for key in small.row_keys]],
        np.eye(large.shape[1])[[large.response.parts.index(part) for part in small.response.parts]],
    )


def _widen(moments: Moments, small: Layout, large: Layout) -> Moments:
    if small == large:
        return moments
    x, y = placement(small, large)
    return replace(moments, xx=x.T @ moments.xx @ x, xy=x.T @ moments.xy @ y, yy=y.T @ moments.yy @ y)


@dataclass(frozen=True)
class Largest:
    """The largest row so far, which is the only one that could be the total of all."""

    values: Array
    label: Any
    named: bool
    position: int

    @classmethod
    def of(cls, screen: Screen, amounts: Array) -> "Largest":
        k = int(row_sums(amounts).argmax())
        return cls(amounts[k].copy(), screen.index[k], bool(screen.named_totals()[k]), int(screen.kept[k]))


@dataclass(frozen=True)
class Tally:
    layout: Layout
    orders: Orders
    n_given: int  # rows before any was dropped
    log: Log
    moments: Moments
    columns: list[Columns]
    sums: Array
    largest: Largest | None
    ends_in_total: bool
    reading: Reading
    problem: InputError | None  # a bad row, which is no error if it turns out to be a totals row

    def __add__(self, later: "Tally") -> "Tally":
        orders = tuple(a if a == b else () for a, b in zip(self.orders, later.orders, strict=True))
        ours, theirs = ((each.response, *each.predictors) for each in (self.layout, later.layout))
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
            layout,
            orders,
            self.n_given + later.n_given,
            log,
            _widen(self.moments, self.layout, layout) + _widen(later.moments, later.layout, layout),
            [a + b for a, b in pairs] or self.columns or later.columns,
            self.sums + later.sums,
            largest,
            later.ends_in_total,
            later.reading if later.reading.notes else self.reading,
            self.problem or later.problem,
        )

    def totals_rows(self) -> frozenset[int]:
        """The positions of the rows that add up the whole table."""
        found = {self.n_given - 1} if self.ends_in_total else set()
        largest = self.largest
        if largest is not None:
            at_end = largest.position in (0, self.n_given - 1)
            facts = self.n_given, largest.label, largest.named, at_end
            found |= (
                {largest.position}
                if total_rows.judge_grand_total(largest.values, self.sums, *facts)
                else set()
            )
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
    """``skipped`` holds positions in the chunk."""
    layout, screen = chunk.open(Log())
    screen.drop(np.isin(screen.kept, list(skipped)), "of totals")
    screen.drop_unusable(chunk.inputs.missing)
    return layout, screen.rows() if len(screen.kept) else None


def tally_of(chunk: Chunk, skipped: frozenset[int]) -> Tally:
    """``skipped`` holds the positions, in the chunk, of rows that are known to be totals."""
    inputs = chunk.inputs
    log = Log()
    layout, screen = chunk.open(log)
    layout = replace(layout, power=inputs.exponent)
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
        if inputs.checks:
            screen.check_rows(Purpose.FIT)
    except InputError as error:
        problem = error
    usable = problem is None and len(screen.kept) > 0
    moments = Moments.of(np.empty((0, layout.shape[0])), np.empty((0, layout.shape[1])), None)
    if usable:
        moments = Design(replace(layout, power=1.0), screen.rows()).with_power(layout.power).moments
    columns = screen.columns() if usable and inputs.checks else []
    return Tally(
        layout, orders, size, log, moments, columns, sums, largest, ends_in_total, chunk.reading, problem
    )
