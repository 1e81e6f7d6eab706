"""The table of some of the units: each alone, a region, or any set."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.names import Names, matches, unknown
from bayescoda.core.notes import Note
from bayescoda.data.arguments.values import Role, Roster
from bayescoda.files.labels import in_order, label_text
from bayescoda.simplex.arrays import Array, interval
from bayescoda.tasks.transfers.ensemble import Ensemble
from bayescoda.tasks.transfers.groups import shares_of

NO_REGION = "(no region)"


def read_regions(by: object, roster: Roster, kept: Array | None = None) -> pd.Series:
    """Read ``by`` as a region's label for each unit. ``kept`` are the roster's rows that are units."""
    column = roster.column(by, Role("by", numbered_by_position=True))
    labels = column.labels() if kept is None else column.labels().iloc[kept]
    if (blank := labels.isna().to_numpy()).any():
        Note(
            "guessed_reading",
            f"by: is blank for {count_of(blank.sum(), 'unit')}, which stand together as {NO_REGION!r}: "
            f"{listing(labels.index[blank], 5)}.",
        ).warn()
    return labels.astype(object).where(~blank, NO_REGION).rename(str(column.name or "region"))


def members(regions: pd.Series) -> dict[str, Array]:
    """Return the positions of each region's units."""
    places = regions.reset_index(drop=True).groupby(regions.to_numpy()).indices
    return {name: places[name] for name in in_order(regions)}


def _as_text(label: object) -> str:
    """Spell a unit's label, which may have several levels, as one string."""
    return "\t".join(map(label_text, label if isinstance(label, tuple) else [label]))


def _is_mask(given: Sequence[object]) -> bool:
    """Return whether these are true and false, and so no labels.

    Three or more ones and zeros count too, since as labels they would name two units over and over.
    """
    known = [each for each in given if isinstance(each, tuple) or pd.notna(each)]
    if not known or not all(isinstance(each, bool | np.bool_ | Real) and each in (0, 1) for each in known):
        return False
    return isinstance(known[0], bool | np.bool_) or len(given) > 2


def chosen_units(units: object, index: pd.Index) -> Array:
    """Return the positions in ``index`` of some labels, or of the rows where a mask is true."""
    if isinstance(units, Mapping):
        given = list(units.values())
    elif np.iterable(units) and not isinstance(units, str):
        given = list(units)
    else:
        given = [units]
    if _is_mask(given):
        mask = Roster(index, screened=True).column(units, Role("units", numbered_by_position=True)).values
        if mask.isna().any():
            raise InputError(f"units: says nothing of {listing(index[mask.isna().to_numpy()], 5)}.")
        places = np.flatnonzero(mask.to_numpy(bool)).tolist()
    elif isinstance(units, Mapping):
        raise InputError(
            "units: a mapping must give true or false for each unit. For regions, use regions()."
        )
    else:
        names = Names(map(_as_text, index))
        places = []
        for label in given:
            if not (found := matches(_as_text(label), names)):
                raise unknown(label, list(index), "units", "unit")
            places += found
    if not places:
        raise InputError("units: chooses none. Leave it out for the whole table.")
    return np.unique(places)


def unit_and_cell_labels(units: pd.Index, cells: pd.Index) -> pd.DataFrame:
    """Return a row of labels for each unit and cell. A level of ``units`` that has no name is given one."""
    names = [name or ("unit" if units.nlevels == 1 else f"unit_{k}") for k, name in enumerate(units.names)]
    return units.set_names(names).to_frame(index=False).merge(cells.to_frame(index=False), how="cross")


def of_each_unit(
    ensemble: Ensemble, shown: Array, ci_prob: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return each unit's people in the ``shown`` columns, and those as shares of their rows.

    Both are (3, units, rows, shown columns): the means, and the two ends of the intervals.
    """
    people = []
    shares = []
    for unit, tables in enumerate(ensemble.unit_tables()):
        expected = tables[..., shown]
        scattered = ensemble.scatter(unit, tables, rng)[..., shown]
        people.append([expected.mean(axis=0), *interval(scattered, ci_prob)])
        shares.append([shares_of(expected).mean(axis=0), *interval(shares_of(scattered), ci_prob)])
    return np.swapaxes(people, 0, 1), np.swapaxes(shares, 0, 1)


def tables_of(ensemble: Ensemble, sets: Sequence[Array], seed: int) -> Iterator[tuple[Array, Array]]:
    """Yield, for each set of units, its expected table and the draws that give its intervals.

    Each unit has odds ratios of its own, but their effects cancel over all the units. So they count as the
    variance of a sample from a finite population does.
    """
    for places in sets:
        some = ensemble.of_units(places)
        rng = np.random.default_rng([seed, 8])
        expected = np.zeros(ensemble.log_b.shape)
        scattered = np.zeros(ensemble.log_b.shape)
        for unit, tables in enumerate(some.unit_tables()):
            expected += tables
            scattered += some.scatter(unit, tables, rng)
        share_outside = max(1 - some.y.sum() / ensemble.y.sum(), 0)
        yield expected.mean(axis=0), expected + np.sqrt(share_outside) * (scattered - expected)
