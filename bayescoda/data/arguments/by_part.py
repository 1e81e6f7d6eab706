"""Arguments with a value for each part of y, or each row and part: ``offered`` and ``detection_limit``."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core import part_matching
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import fold, matches, unknown
from bayescoda.core.notes import Note
from bayescoda.data.arguments.parts import OTHER
from bayescoda.data.arguments.sides import Side
from bayescoda.data.arguments.values import Role, Roster, are_names, dimensions
from bayescoda.data.context import Cases
from bayescoda.data.layout import Block
from bayescoda.files.table import Column, labelled_column
from bayescoda.simplex.arrays import Array

NONZERO = "nonzero"  # as ``offered``: a part was on offer wherever it is positive
FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1"), 1.0)
FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0"), 0.0)
# A column with one of these words before or after a part's name is true where the part is not on offer.
_DENIALS = frozenset(
    ("no", "not", "non", "without", "absent", "missing", "unavailable", "excluded", "withdrew", "withdrawn")
)


def is_nonzero(spec: object) -> bool:
    """Return whether ``offered`` is the word "nonzero"."""
    return isinstance(spec, str) and spec == NONZERO


def names_in(spec: object) -> list[object]:
    """Return the pieces of such an argument that may name columns of ``data``, or bring row labels."""
    if is_nonzero(spec):
        return []
    return list(spec.values()) if isinstance(spec, Mapping) else [spec]


def has_own_rows(spec: object) -> bool:
    """Return whether such an argument holds values for each row, which are not columns of ``data``."""
    return any(map(dimensions, spec.values())) if isinstance(spec, Mapping) else dimensions(spec) > 1


def _words(name: Hashable) -> list[str]:
    return str(name).replace("_", " ").replace(".", " ").split()


def _part_named(name: Hashable, parts: Sequence[str], of_a_table: bool) -> int | None:
    """Return the position of the part with this name, which may lack the words that all the parts share.

    A column of a table may also add one word of its own, as ``stood_green`` does.
    """
    if len(found := matches(name, parts)) == 1:
        return found[0]
    own = [part for part in parts if part != OTHER]  # the pool's name may repeat a member's short one
    short = dict(zip(own, part_matching.shortened(own).names, strict=True))
    words = _words(name)
    for spelling in [words, words[1:], words[:-1]] if of_a_table else [words]:
        for known in (parts, [short.get(part, part) for part in parts]):
            if len(found := matches(" ".join(spelling), [" ".join(_words(part)) for part in known])) == 1:
                return found[0]
    return None


def _refuse_other_meanings(names: Sequence[Hashable], found: Sequence[str], role: str) -> None:
    """Refuse a column whose name adds to its part's a word that the other columns lack, or a denial.

    So ``dark_green`` beside ``red`` is not taken for green, nor ``green_absent`` for where it is on offer.
    """

    def words(name: Hashable) -> set[str]:
        return set(re.findall(r"[^\W\d_]+", fold(name)))

    shared = set.intersection(*map(words, names)) if names else set()
    for name, part in zip(names, found, strict=True):
        added = words(name) - words(part)
        if role == "offered" and added & _DENIALS:
            raise InputError(
                f"offered: by its name, {quote(name)} is true where {quote(part)} is not on offer. Give a "
                "column that is true where it is, under the part's own name."
            )
        if added - shared and added != words(name):
            raise InputError(
                f"{role}: there is no part of y {quote(name)}. If it stands for {quote(part)}, name all the "
                "columns alike, or give a mapping from parts to columns."
            )


def _parts_named(names: Sequence[Hashable], parts: Sequence[str], role: str, of_a_table: bool) -> list[str]:
    """Return the part that each name stands for. Refuse a name of none, and two names of one."""
    paired = dict(part_matching.pairs([str(name) for name in names], parts)) if of_a_table else {}
    found: list[str] = []
    for position, name in enumerate(names):
        place = _part_named(name, parts, of_a_table)
        place = paired.get(position) if place is None else place
        if place is None:
            raise unknown(name, parts, role, "part of y")
        if parts[place] in found:
            first = names[found.index(parts[place])]
            raise InputError(f"{role}: {listing([first, name])} both stand for {quote(parts[place])}.")
        found.append(parts[place])
    if of_a_table:
        _refuse_other_meanings(names, found, role)
    return found


def columns_by_part(
    spec: object, roster: Roster, role: str, parts: Sequence[str], further: Sequence[str] = ()
) -> dict[str, Column]:
    """Return a column, in the order of the rows, for each part that an argument names.

    A mapping or a series goes from parts to values. A table, or columns of ``data``, is matched by its labels
    on both axes. A vector or an array has all the ``parts``, in order. ``further`` parts may only be named.
    """
    names = [*parts, *further]
    if (series := labelled_column(spec)) is not None:
        if not series.values.index.is_unique:
            raise InputError(f"{role}: a Series needs one value for each part, but its labels are repeated.")
        spec = series.values.to_dict()
    if isinstance(spec, Mapping):
        columns = [roster.column(value, Role(role, one_for_all=True)) for value in spec.values()]
        return dict(zip(_parts_named(list(spec), names, role, of_a_table=False), columns, strict=True))
    if isinstance(spec, list | tuple) and len(set(map(np.shape, spec))) > 1:
        raise InputError(f"{role}: the rows have different lengths. Each needs every part.")
    if are_names(spec) or hasattr(type(spec), "columns") or dimensions(spec) == 2:
        columns = roster.columns(spec, Role(role, several=True))
    elif dimensions(spec) == 1:
        columns = [roster.column(value, Role(role, one_for_all=True)) for value in np.asarray(spec)]
    else:
        raise InputError(f"{role}: needs a table, or a mapping from parts of y to values; got {spec!r}.")
    labels = [column.name for column in columns]
    numbered = list(map(str, labels)) == list(map(str, range(len(labels)))) and "0" not in names
    if labels != [None] * len(labels) and not numbered:
        return dict(zip(_parts_named(labels, names, role, of_a_table=True), columns, strict=True))
    if further:
        raise InputError(f"{role}: some parts of y are pooled, so give it with the parts' names.")
    if len(columns) != len(parts):
        raise InputError(f"{role}: has {len(columns)} parts without names, but y has {listing(parts)}.")
    return dict(zip(parts, columns, strict=True))


def _as_flags(column: Column, part: str) -> Array:
    """Return a column of true and false as 1 and 0, with NaN for a blank. Refuse any other value."""
    values = column.values
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":
        flags = values.to_numpy(float)
    else:
        codes, levels = pd.factorize(column.labels())
        flags = np.array([*(FLAGS.get(fold(level), -1.0) for level in levels), np.nan])[codes]
    if (wrong := ~np.isin(flags, (0, 1)) & ~np.isnan(flags)).any():
        row = wrong.argmax()
        raise InputError(
            f"offered: must hold true and false, or 1 and 0, but has {quote(values.iloc[row])} for "
            f"{quote(part)} in row {quote(values.index[row])}."
        )
    return flags


def read_flags(
    spec: object, roster: Roster, parts: Sequence[str], further: Sequence[str] = ()
) -> pd.DataFrame:
    """Return ``offered`` as 1, 0 or NaN, with a column for each part that it names. The rows are numbered."""
    if is_nonzero(spec):
        raise InputError(
            "offered: 'nonzero' is read from y, and rows to predict have none. Give a table of true and "
            "false, or a mapping such as {'green': False}."
        )
    columns = columns_by_part(spec, roster, "offered", parts, further)
    flags = {part: _as_flags(column, part) for part, column in columns.items()}
    return pd.DataFrame(flags, pd.RangeIndex(len(roster.index)))


def _pooled_flags(flags: pd.DataFrame, pooled: Sequence[str]) -> pd.DataFrame:
    """Return the flags with the ``pooled`` parts as "other", which is on offer if any of them is."""
    named = [part for part in pooled if part in flags]
    others = flags.drop(columns=named)
    if named and len(named) == len(pooled) and OTHER not in others:
        any_offered = flags[named].eq(1).any(axis=1)
        return others.assign(**{OTHER: flags[named].max(axis=1, skipna=False).mask(any_offered, 1.0)})
    if withdrawn := [part for part in named if flags[part].eq(0).any()]:
        Note(
            "unused_argument",
            f"offered: what it says of {listing(withdrawn)} was not used, since that is pooled with other "
            f"parts as {quote(OTHER)}. Pool fewer parts, or name {quote(OTHER)} itself.",
        ).warn()
    return others


def read_offered(spec: object, roster: Roster, response: Block) -> pd.DataFrame:
    """Return ``offered`` as 1, 0 or NaN for a blank, with a column for each part of y that it names.

    It may also name the parts that were pooled as "other". ``offered_mask`` makes a mask of the result.
    """
    pooled = () if response.shape is None else response.shape.pooled
    further = [part for part in pooled if part not in response.parts]
    return _pooled_flags(read_flags(spec, roster, response.parts, further), pooled)


def read_y_and_offers(
    spec: object, y: Side, roster: Roster, frequencies: Array | None
) -> tuple[Side, pd.DataFrame]:
    """Return a y to fit, pooled and with zeros for its blanks where a part is not on offer, and the flags."""

    def filled(side: Side, flags: pd.DataFrame) -> Side:
        return side.with_zeros(flags.reindex(columns=side.parts).eq(0).to_numpy())

    further = [OTHER] if y.pool is not None else y.shape.pooled if y.shape is not None else ()
    flags = read_flags(spec, roster, y.parts, [part for part in further if part not in y.parts])
    y = filled(y, flags).pooled(frequencies)
    flags = _pooled_flags(flags, y.shape.pooled if y.shape is not None else ())
    if OTHER in flags and OTHER not in y.parts:
        raise InputError(f"offered: names {quote(OTHER)}, but no part of y is small enough to be pooled.")
    return filled(y, flags), flags


def offered_mask(flags: pd.DataFrame, parts: Sequence[str], unnamed: Array | None = None) -> Array | None:
    """Return (rows, parts) of true and false, or None if all are true. A blank counts as true.

    A part that the flags do not name is on offer, or else as it is in ``unnamed``.
    """
    mask = np.ones((len(flags), len(parts)), dtype=bool) if unnamed is None else unnamed.copy()
    for part, column in flags.items():
        mask[:, parts.index(str(part))] = column != 0
    return None if mask.all() else mask


def with_offers(cases: Cases, flags: pd.DataFrame, parts: Sequence[str]) -> Cases:
    """Return rows to predict with the parts that these flags name on offer, or not. The others are kept."""
    if (blank := flags.isna().any(axis=1).to_numpy()).any():
        raise InputError(f"offered: values are missing in {listing(cases.index[blank], 5)}. Fill them in.")
    mask = offered_mask(flags, parts, cases.offered)
    if mask is not None and (empty := ~mask.any(axis=1)).any():
        raise InputError(f"offered: no part is on offer in {listing(cases.index[empty], 5)}.")
    return replace(cases, offered=mask)


def read_limits(spec: object, roster: Roster, parts: Sequence[str]) -> Array:
    """Return ``detection_limit`` as shares, (rows, parts), with NaN where it gives none."""
    limits = np.full((len(roster.index), len(parts)), np.nan)
    for part, column in columns_by_part(spec, roster, "detection_limit", parts).items():
        limits[:, parts.index(part)] = column.numbers("detection_limit")
    if (wrong := (limits <= 0) | (limits >= 1)).any():
        row, place = np.argwhere(wrong)[0]
        raise InputError(
            f"detection_limit: must be a share between 0 and 1 (write 0.5% as 0.005), but is "
            f"{limits[row, place]:g} for {quote(parts[place])} in row {quote(roster.index[row])}."
        )
    return limits
