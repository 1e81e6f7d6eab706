"""Validation: the one road from a caller's arguments to a ``Design``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.arguments import one_of
from bayescoda.data import checks as check
from bayescoda.data.dependence import groups_spec, with_groups
from bayescoda.data.design import Block, Design, Layout, Rows
from bayescoda.data.inputs import Inputs
from bayescoda.data.sides import Side, align, label_rows, numbers_of, read_predictors, read_side, read_vector
from bayescoda.errors import DataWarning, InputError, counted, listing, quote, warn
from bayescoda.files.reader import as_file, as_table, reading_of
from bayescoda.simplex.arrays import Array


@dataclass
class Log:
    """What validation dropped or doubted. It can gather over the chunks of a long file."""

    dropped: dict[str, tuple[int, list[Any]]] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)

    def drop(self, reason: str, labels: pd.Index) -> None:
        count, first = self.dropped.get(reason, (0, []))
        self.dropped[reason] = count + len(labels), (first + list(labels[:10]))[:10]

    def announce(self) -> tuple[str, ...]:
        """Warn of each entry, and return the messages."""
        messages = [
            f"Dropped {counted(count, 'row')} {reason}: {listing(first)}{', ...' if count > 10 else '.'}"
            for reason, (count, first) in self.dropped.items()
        ] + list(self.doubts.values())
        for message in messages:
            warn(message, DataWarning)
        return tuple(messages)


@dataclass
class Screen:
    """Aligned sides, from which unusable rows are taken out."""

    sides: list[Side]
    log: Log
    weights: Side | None = None

    def __post_init__(self) -> None:
        self.totals = [check.row_sums(side.values) for side in self.sides]
        self.kept = np.arange(len(self.totals[0]))

    @property
    def index(self) -> pd.Index:
        return self.sides[0].index

    def drop(self, unwanted: Array, reason: str) -> None:
        if unwanted.any():
            self.log.drop(reason, self.index[unwanted])
            self.sides = [side.take(~unwanted) for side in self.sides]
            self.weights = self.weights and self.weights.take(~unwanted)
            self.totals = [totals[~unwanted] for totals in self.totals]
            self.kept = self.kept[~unwanted]

    def drop_totals_row(self, last_label: object) -> None:
        amounts = [k for k, side in enumerate(self.sides) if side.category is None]
        if not amounts or not len(self.kept):
            return
        row = check.find_totals_row([self.sides[k] for k in amounts], self.totals[amounts[0]])
        last = len(self.kept) - 1
        if check.says_total(last_label) or check.says_total(self.index[last]):
            row = last
        elif row is not None and not check.says_total(self.index[row]):
            raise check.totals_row_error(self.index[row])
        if row is not None:
            self.drop(np.arange(last + 1) == row, "of totals")

    def drop_unusable(self, missing: str) -> None:
        one_of("missing", missing, ("raise", "drop"))
        checked = list(zip(self.sides, self.totals, strict=True))
        checked += [(self.weights, self.weights.values[:, 0])] if self.weights else []
        absent = np.zeros(len(self.kept), dtype=bool)
        for side, totals in checked:
            check.refuse_impossible_values(side, totals)
            holes = np.isnan(totals)
            if missing == "raise" and holes.any():
                columns = (
                    [side.category]
                    if side.category
                    else np.array(side.parts)[np.isnan(side.values).any(axis=0)]
                )
                raise InputError(
                    f"{side.role}: values are missing in {counted(holes.sum(), 'row')}: "
                    f"{listing(self.index[holes])} (in {listing(columns)}). Fill them in, writing 0 for "
                    "none, or drop those rows with missing='drop' (--missing drop)."
                )
            absent |= holes
        self.drop(absent, "with missing values")
        for k, side in enumerate(list(self.sides)):
            self.drop(self.totals[k] == 0, f"where {side.role} is all zero")
        if self.weights:
            self.drop(self.weights.values[:, 0] == 0, "with a weight of zero")

    def check_meaning(self, shape_too: bool = True) -> None:
        for side, totals in zip(self.sides, self.totals, strict=True):
            if side.category is not None or not len(totals):
                continue
            if shape_too:
                check.refuse_transposed(side, totals)
                check.refuse_total_column(side, totals)
            if side.role not in self.log.doubts and (doubt := check.shares_that_miss(side, totals)):
                self.log.doubts[side.role] = doubt

    def closed(self) -> list[Array]:
        return [side.values / totals[:, None] for side, totals in zip(self.sides, self.totals, strict=True)]

    def rows(self) -> Rows:
        """The first side as the response, and the rest as predictors."""
        y, *x = self.closed()
        weights = None if self.weights is None else self.weights.values[:, 0].copy()
        counted = check.all_whole(self.sides[0].values)
        return Rows(
            y,
            x[0] if len(x) == 1 else np.hstack(x),
            self.index.copy(),
            self.totals[0],
            counted,
            weights,
            self.totals[1],
        )


def open_table(data: Any, specs: Sequence[Any]) -> pd.DataFrame | None:
    if data is None:
        return None
    table = as_table(data)
    return table if as_file(data) is None else label_rows(table, specs)


def _refuse_overlap(sides: Sequence[Side]) -> None:
    taken: dict[Any, str] = {}
    for side in sides:
        for column in side.columns:
            if taken.setdefault(column, side.role) != side.role:
                raise InputError(
                    f"Column {quote(column)} is chosen for both {taken[column]} and {side.role}. "
                    "Narrow the patterns, or list the columns by name."
                )


def open_sides(inputs: Inputs, table: pd.DataFrame | None, log: Log) -> tuple[Layout, Screen]:
    y, weights = inputs.y, inputs.weights
    if isinstance(y, Mapping):
        raise InputError("y: must be one composition, not a mapping. Only x can hold several.")
    predictors = read_predictors(inputs.x, table)
    sides = [read_side(y, table, "y"), *predictors.values()]
    for side in sides:
        if len(side.values) == 0:
            raise InputError(f"{side.role}: has no rows.")
        if len(side.parts) < 2:
            raise InputError(
                f"{side.role}: has a single part ({listing(side.parts)}), and a composition needs at least "
                "two. If it is a column of category codes, make it text or categorical (--text). "
                "On the command line, put all the parts of one predictor in one --x."
            )
    limits.check_parts("x", sum(len(side.parts) for side in predictors.values()))
    if weights is not None:
        column, labelled = read_vector(weights, table, "weights")
        values = numbers_of(column.to_frame(), "weights")
        name = (column.name,) if isinstance(weights, str) else ()
        sides.append(
            Side("weights", values, (str(column.name),), column.index if labelled else None, None, name)
        )
    _refuse_overlap(sides)
    sides = align(sides)
    blocks = [Block(name, side.parts, side.category) for name, side in predictors.items()]
    layout = Layout(Block("y", sides[0].parts, sides[0].category), tuple(blocks))
    return layout, Screen(sides, log) if weights is None else Screen(sides[:-1], log, sides[-1])


def last_label(table: pd.DataFrame | None) -> object:
    """The bottom left cell, where a table says "Total"."""
    return None if table is None or table.empty else table.iat[-1, 0]


def _named_in(inputs: Inputs, table: pd.DataFrame | None) -> pd.DataFrame | None:
    """Where further columns are looked up: in the table or, without one, among the levels of y's index."""
    if table is None and isinstance(inputs.y, pd.DataFrame) and any(inputs.y.index.names):
        return inputs.y.iloc[:, :0]
    return table


def read_column(spec: Any, table: pd.DataFrame | None, role: str, screen: Screen) -> pd.Series:
    """One more value for each of the screen's rows, in their order."""
    column, labelled = read_vector(spec, table, role)
    places = Side(role, np.arange(len(column))[:, None], (), column.index if labelled else None)
    return column.iloc[align([screen.sides[0], places])[1].values[:, 0]].set_axis(screen.index)


def build_with_columns(inputs: Inputs, extra: Mapping[str, Any]) -> tuple[Design, dict[str, pd.Series]]:
    """A design, and further per-row columns (groups, times) cut down to the rows that it kept."""
    power, data = inputs.exponent, inputs.data
    if isinstance(data, Design):
        if any(spec is not None for spec in inputs.specs) or power not in (1.0, data.layout.power):
            raise InputError("data: cross-products fix y, x, weights and power. Give those when gathering.")
        if extra or groups_spec(inputs) is not None:
            raise InputError("data: cross-products keep no other columns. Give the table itself.")
        return (replace(data, weight_kind=inputs.weight_kind) if inputs.weight_kind else data), {}
    if inputs.weight_kind is not None and inputs.weights is None:
        raise InputError("weight_kind: says what the weights mean, but there are none. Give weights.")
    table = open_table(data, inputs.specs)
    log = Log()
    layout, screen = open_sides(inputs, table, log)
    if (groups := groups_spec(inputs)) is not None:
        extra = {**extra, "groups": groups}
    columns = {
        role: read_column(spec, _named_in(inputs, table), role, screen) for role, spec in extra.items()
    }
    if inputs.checks:
        screen.drop_totals_row(last_label(table))
    screen.drop_unusable(inputs.missing)
    if inputs.checks:
        screen.check_meaning()
    reading = None if table is None else reading_of(table)
    notes = (tuple(reading.notes) if reading else ()) + log.announce()
    if not len(screen.kept):
        raise InputError(f"No rows are left to fit. {' '.join(notes)}")
    design = Design(layout, screen.rows(), notes=notes, weight_kind=inputs.weight_kind).with_power(power)
    columns = {role: column.iloc[screen.kept] for role, column in columns.items()}
    if groups is not None:
        design = with_groups(design, columns["groups"], by_default=inputs.groups is None)
    return design, columns


def build_design(inputs: Inputs) -> Design:
    return build_with_columns(inputs, {})[0]


def raw_arguments(design: Design) -> dict[str, Any]:
    """``y`` and ``x`` as labelled frames, for an estimator that takes the public arguments."""
    rows, layout = design.rows, design.layout
    x = {
        block.name: pd.DataFrame(rows.x[:, layout.block_of_row == m], columns=block.parts)
        for m, block in enumerate(layout.predictors)
    }
    y = pd.DataFrame(rows.counts if rows.counted else rows.y, columns=layout.response.parts)
    return {"y": y, "x": x if layout.several else x[layout.predictors[0].name]}
