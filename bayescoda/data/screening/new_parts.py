"""Columns of new rows that look like parts, but that the fit has no place for."""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bayescoda.core.errors import InputError, listing
from bayescoda.core.names import Names, expand, fold
from bayescoda.core.notes import Note
from bayescoda.data.arguments.parts import Parts
from bayescoda.data.arguments.sides import Side, names_columns
from bayescoda.data.design import Block, Family
from bayescoda.files.cells import holds_labels
from bayescoda.files.table import Table

_MOST_PASSED_OVER = 50  # whoever left out more columns than this chose the few on purpose


def _patterns(spec: Any, side: Side) -> list[str]:
    """The caller's own or, failing those, what the names of the columns start or end with."""
    if names_columns(spec) or isinstance(spec, Parts):
        columns = spec.columns if isinstance(spec, Parts) else spec
        items = [columns] if isinstance(columns, str) else columns
        pieces = [piece.strip() for item in items for piece in str(item).split(",")]
        wild = [piece for piece in pieces if set(piece) & set("*?")]
        if any(not piece.startswith("!") for piece in wild):
            return wild
    names = [str(name) for name in side.columns if side.shape is None or name != side.shape.total]
    start = os.path.commonprefix(names)
    end = os.path.commonprefix([name[::-1] for name in names])[::-1]
    return [f"{start}*{end}"] if len(names) > 1 and (start or len(end) > 1) else []


def _members(patterns: Sequence[str], names: list[Any]) -> list[Any]:
    names = Names.of(names)
    wanted = {k for pattern in patterns if not pattern.startswith("!") for k in expand(pattern, names)}
    unwanted = {k for pattern in patterns if pattern.startswith("!") for k in expand(pattern[1:], names)}
    return [names[k] for k in sorted(wanted - unwanted)]


@lru_cache(maxsize=4)
def _unread_members(patterns: tuple[str, ...], unread: tuple[str, ...]) -> list[Any]:
    """Each chunk of a wide file asks the same."""
    return _members(patterns, list(unread))


def family_of(spec: Any, side: Side) -> Family | None:
    if side.category is not None or side.source is None or not (patterns := _patterns(spec, side)):
        return None
    taken = set(side.columns)
    members = _members(patterns, side.source.names) + _unread_members(
        tuple(patterns), side.source.reading.unread
    )
    passed_over = [str(name) for name in members if name not in taken]
    return Family(tuple(patterns), tuple(passed_over)) if len(passed_over) <= _MOST_PASSED_OVER else None


def _candidates(table: Table, fitted: Block, known: set[str], alone: bool) -> list[Any]:
    """A frame that was given ``alone`` as the side, and holds nothing else that is known, is all parts."""
    own = set(map(fold, [*fitted.sources, *fitted.parts]))
    others = [name for name in table.names if fold(name) not in own]
    strangers = [name for name in others if fold(name) not in known]
    if alone and strangers == others and all(kind.kind in "fiu" for kind in table.frame.dtypes):
        return strangers
    family = fitted.family or Family(())
    alike = {*table.reading.pivoted, *_members(family.patterns, strangers)} - set(family.passed_over)
    return [name for name in strangers if name in alike]


def new_parts_note(side: Side, fitted: Block, known: Sequence[Any], alone: bool) -> Note | None:
    """``known`` names the columns that have another use."""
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
