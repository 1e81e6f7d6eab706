"""The regions that results are given for, and their seats."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.notes import Note
from bayescoda.data.arguments.values import Role, Roster
from bayescoda.data.arguments.variables import outer_names
from bayescoda.data.context import Variables
from bayescoda.files.labels import in_order, label_text, match_levels
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import is_whole

UNKNOWN = "(no region)"
_MOST_OUTER = 200  # an outer level of regions with more labels gets no effects of its own
_FEWEST_UNITS = 1.5  # in the mean region: the effect of a region of one unit is just that unit's noise


@dataclass(frozen=True, eq=False)
class Regions:
    """The regions of ``by``. Where they are nested, results are given for the innermost."""

    names: pd.Index
    of_unit: Array  # for each unit, its region's position among the names
    groups: Array  # (units, levels): the codes of the levels whose units may swing together

    @classmethod
    def of(cls, variables: Variables | None, units: pd.Index) -> "Regions | None":
        """Read the regions from the units' columns of labels. Return None if there are no such columns."""
        if variables is None or not variables.labels.shape[1]:
            return None
        labels = variables.labels
        n_nested = len(variables.within)
        is_one_chain = n_nested >= labels.shape[1] - 1 and len(set(variables.within.values())) == n_nested
        if not is_one_chain:
            raise InputError(
                f"by: takes one column, or nested ones written as {'/'.join(labels.columns)!r}, since a "
                "unit is in one region."
            )
        if (blank := labels.isna().any(axis=1).to_numpy()).any():
            Note(
                "guessed_reading",
                f"by: is blank for {count_of(blank.sum(), 'unit')}, which stand together as {UNKNOWN!r} and "
                f"hold no seat: {listing(units[blank], 5)}.",
            ).warn()
        outermost_first = sorted(labels, key=lambda name: len(outer_names(name, variables.within)))
        levels = [labels[name].fillna(UNKNOWN) for name in outermost_first]
        names = pd.Index(in_order(levels[-1]), name="/".join(str(level.name) for level in levels))
        codes = [pd.factorize(level, sort=True)[0] for level in levels]
        shared = [each for each in codes if _FEWEST_UNITS * (each.max() + 1) <= len(each)]
        outer = [each for each in shared[:-1] if each.max() < _MOST_OUTER]
        groups = np.array(outer + shared[-1:], dtype=int).reshape(-1, len(units)).T
        return cls(names, names.get_indexer(levels[-1]), groups)


def _by_region(seats: object, names: pd.Index) -> pd.Series | None:
    """Return seats that are labelled by region, under the regions' own spelling. Return None for others."""
    if not isinstance(seats, Mapping | pd.Series):
        return None
    given = pd.Series(seats)
    labels = ["/".join(map(label_text, key if isinstance(key, tuple) else [key])) for key in given.index]
    meant = match_levels(labels, list(names), "seats", given.index.dtype.kind in "fiu", by_value=True)
    if isinstance(seats, pd.Series) and (2 * len(meant) <= len(labels) or not given.index.is_unique):
        return None  # it has a value for each unit
    if unknown := [label for label in labels if label not in meant]:
        raise InputError(
            f"seats: the table has no unit in {listing(unknown, 5)}, so those seats would be lost."
        )
    if len(set(meant.values())) < len(labels):
        raise InputError("seats: gives one region twice.")
    return pd.to_numeric(given, errors="coerce").set_axis([meant[label] for label in labels])


def read_seats(seats: object, regions: Regions | None, roster: Roster, kept: Array) -> Array | None:
    """Return each region's number of seats. ``kept`` are the roster's rows that are units."""
    if seats is None:
        return None
    if regions is None:
        raise InputError("seats: go to the winner of each region, so give the regions as by (--by).")
    found = _by_region(seats, regions.names)
    if found is None:
        each_unit = roster.column(seats, Role("seats", one_for_all=True)).numbers("seats")[kept]
        grouped = pd.Series(each_unit).groupby(regions.names[regions.of_unit].to_numpy())
        if (differ := (grouped.nunique() > 1).drop(UNKNOWN, errors="ignore")).any():
            raise InputError(
                f"seats: differs between the units of {listing(differ.index[differ], 5)}. Give each unit "
                "the seats of its whole region."
            )
        found = grouped.first()
    values = np.where(regions.names == UNKNOWN, 0, found.reindex(regions.names).to_numpy(float))
    wrong = ~(np.isfinite(values) & (values >= 0) & is_whole(values))
    if wrong.any() or not values.any():
        where = listing(regions.names[wrong], 5) or "any region"
        raise InputError(
            f"seats: needs a whole number, 0 or more, for each region, and has none for {where}."
        )
    return values
