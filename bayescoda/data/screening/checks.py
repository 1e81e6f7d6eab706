"""Checks of one side: values that are not parts, a table that is not what it seems, and new parts."""

import os
import re
from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from bayescoda.core import limits
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.names import Names, expand, fold
from bayescoda.core.notes import Note
from bayescoda.data.arguments.parts import Parts
from bayescoda.data.arguments.sides import Side
from bayescoda.data.arguments.values import are_names
from bayescoda.data.layout import NO_X, Block, Family
from bayescoda.files.cells import holds_labels
from bayescoda.files.shaping import long_hint
from bayescoda.files.table import Table
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import ROUNDING, all_whole, missed_whole, whole_of, whole_of_part

TOTAL_WORDS = r"(grand |sub)?total(s|e|es|t)?\b.*|sum|summe|suma|(ins)?gesamt|totaal|overall"
_TOTAL = re.compile(TOTAL_WORDS, re.I)
_COLUMN_ROUNDING = 0.015  # tighter than for rows, since a match is refused
_MOST_PASSED_OVER = 50  # whoever left out more columns than this chose the few on purpose
OVERRIDE = "If the table is right as it is, pass checks=False (--no-checks)."


def says_total(label: object) -> bool:
    """Return whether a label is a word for a total, in one of a few languages."""
    return isinstance(label, str) and _TOTAL.fullmatch(label.strip()) is not None


def row_sums(values: Array) -> Array:
    """Return the sum of each row, with no warning of overflow or NaN."""
    # A product is several times faster than sum(axis=1) over short rows.
    with np.errstate(over="ignore", invalid="ignore"):
        return values @ np.ones(values.shape[1])


def refuse_impossible_values(side: Side, totals: Array) -> None:
    """Refuse negative and infinite values, given the row sums. Missing ones are left to the caller."""
    assert side.index is not None
    if side.values.size == 0 or (side.values.min() >= 0 and totals.max() < np.inf):
        return
    for wrong, problem in ((np.isinf(side.values), "an infinite"), (side.values < 0, "a negative")):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"{side.role}: column {quote(side.parts[column])} has {problem} value "
                f"({side.values[row, column]:g}) in row {quote(side.index[row])}. "
                "Values must be finite, and zero or more."
            )
    if np.isinf(totals).any():
        raise InputError(
            f"{side.role}: row {quote(side.index[np.isinf(totals).argmax()])} is too large to sum."
        )


def refuse_single_part(side: Side) -> None:
    """Refuse a side with only one part, with advice that suits what the column holds."""
    if len(side.parts) > 1 or side.crossing == NO_X:
        return
    values = side.values[~np.isnan(side.values)]
    if side.category is not None:
        advice = f" Column {quote(side.category)} needs at least two different labels."
        advice += f" {side.remark}" if side.remark else ""
    elif not all_whole(values) and whole_of_part(values) is not None:
        advice = " If it is a share, add its complement with --complement (in Python, bc.parts)."
    else:
        advice = long_hint(side.source, next(iter(side.parts), None)) or (
            " If it is a count, add the rest with --y-total or --x-total (in Python, bc.parts). If it is a "
            "column of category codes, make it text or categorical (--text)."
        )
    if side.role.startswith("x") and side.category is None:
        advice += " If it is a measurement, such as age, give it as covariates= (--covariates), and not as x."
    raise InputError(
        f"{side.role}: has a single part ({listing(side.parts)}), and a composition needs at least "
        f"two.{advice} On the command line, put all the parts of one predictor in one --x."
    )


def columns_add_up(values: Array, totals: Array) -> int | None:
    """Return the whole that each column adds up to, if there is one and the rows' ``totals`` differ."""
    whole = whole_of(values.sum(axis=0), within=_COLUMN_ROUNDING)
    return None if whole is None or np.allclose(totals, totals.mean(), rtol=ROUNDING) else whole


def refuse_transposed(side: Side, totals: Array) -> None:
    if 2 <= len(totals) <= limits.PARTS and (whole := columns_add_up(side.values, totals)):
        raise InputError(
            f"{side.role}: each column adds up to {whole} and the rows do not, so the table looks "
            f"transposed. {limits.TRANSPOSE} {OVERRIDE}"
        )


def shares_that_miss(side: Side, totals: Array) -> Note | None:
    """Return a note if the rows look like proportions or percentages, but some do not add up."""
    assert side.index is not None
    if (missed := missed_whole(side.values, totals)) is None:
        return None
    whole, off = missed
    worst = int(np.abs(totals - whole).argmax())
    return Note(
        "incomplete_shares",
        f"{side.role}: the rows look like shares of {whole}, but {count_of(off.sum(), 'row')} "
        f"did not add up: {listing(side.index[off], 5)}. "
        f"The furthest, {quote(side.index[worst])}, sums to {totals[worst]:.4g}. "
        "A part may be left out or mistyped, or parts may overlap. Each row was rescaled to sum to one.",
    )


def _patterns(spec: object, side: Side) -> list[str]:
    """Return the caller's patterns for a side or, failing those, one of what its columns' names share."""
    if isinstance(spec, Parts) or are_names(spec):
        columns = spec.columns if isinstance(spec, Parts) else spec
        items = [columns] if isinstance(columns, str) else columns
        entries = [entry.strip() for item in items for entry in str(item).split(",")]
        wild = [entry for entry in entries if set(entry) & set("*?")]
        if any(not entry.startswith("!") for entry in wild):
            return wild
    names = [str(name) for name in side.columns if side.shape is None or name != side.shape.total]
    start = os.path.commonprefix(names)
    end = os.path.commonprefix([name[::-1] for name in names])[::-1]
    return [f"{start}*{end}"] if len(names) > 1 and (start or len(end) > 1) else []


def _members(patterns: Sequence[str], names: Sequence[Hashable]) -> list[Hashable]:
    """Return the names that the patterns choose. A pattern that starts with ! leaves names out."""
    names = Names.of(names)
    wanted = {k for pattern in patterns if not pattern.startswith("!") for k in expand(pattern, names)}
    unwanted = {k for pattern in patterns if pattern.startswith("!") for k in expand(pattern[1:], names)}
    return [names[k] for k in sorted(wanted - unwanted)]


@lru_cache(maxsize=4)
def _unread_members(patterns: tuple[str, ...], unread: tuple[str, ...]) -> list[Hashable]:
    """Return the ``_members`` among a file's unread columns. It is cached, since each chunk asks the same."""
    return _members(patterns, list(unread))


def family_of(spec: object, side: Side) -> Family | None:
    """Return the patterns by which to know further parts of a side in new rows, if it has any."""
    if side.category is not None or side.source is None or not (patterns := _patterns(spec, side)):
        return None
    taken = set(side.columns)
    members = _members(patterns, side.source.names)
    members += _unread_members(tuple(patterns), side.source.reading.unread)
    passed_over = [str(name) for name in members if name not in taken]
    return Family(tuple(patterns), tuple(passed_over)) if len(passed_over) <= _MOST_PASSED_OVER else None


def _candidates(table: Table, fitted: Block, known: set[str], alone: bool) -> list[Hashable]:
    """Return the columns of new rows that may be parts, though the fit lacks them.

    A frame that was given ``alone`` as the side, and holds nothing else that is ``known``, is all parts.
    """
    own = set(map(fold, [*fitted.sources, *fitted.parts]))
    others = [name for name in table.names if fold(name) not in own]
    strangers = [name for name in others if fold(name) not in known]
    if alone and strangers == others and all(kind.kind in "fiu" for kind in table.frame.dtypes):
        return strangers
    family = fitted.family or Family(())
    alike = {*table.reading.pivoted, *_members(family.patterns, strangers)} - set(family.passed_over)
    return [name for name in strangers if name in alike]


def new_parts_note(side: Side, fitted: Block, known: Sequence[Hashable], alone: bool) -> Note | None:
    """Return a note if new rows hold amounts in columns that look like parts which the fit lacks.

    ``known`` names the columns that have another use, and ``alone`` says that the table was given as the
    side.
    """
    if side.source is None or fitted.category is not None:
        return None
    table = side.source
    amounts = {}
    for name in _candidates(table, fitted, set(map(fold, known)), alone):
        try:
            column = table.column(name, side.role)
            amounts[name] = 0.0 if holds_labels(column.values) else np.nansum(column.numbers(side.role))
        except InputError:
            continue  # it holds no amounts
    if not (new := {name: amount for name, amount in amounts.items() if amount > 0}):
        return None
    share = sum(new.values()) / (sum(new.values()) + np.nansum(side.values))
    return Note(
        "new_parts",
        f"{side.role}: the fit has no part {listing(new)}, so those values were left out. They are "
        f"{share:.1%} of the whole. If they are parts, fit again with them, or add them to a fitted one.",
    )
