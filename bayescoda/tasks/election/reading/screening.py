"""Rows of a live table that are not units of their own: totals, and duplicates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing
from bayescoda.data.screening.checks import OVERRIDE
from bayescoda.data.screening.screen import LARGEST_ROW, Log, Purpose, Screen
from bayescoda.data.screening.total_rows import is_proof, matches
from bayescoda.simplex.arrays import Array

_SAYS_TOTAL = r"(?i)(?<![a-z])(?:(?:sub)?totals?|(?:ins)?gesamt|totaal)(?![a-z])"
_LAGGING = 0.7, 1.1  # of the others' votes: what a grand total holds if it lags behind the count
_FEWEST_TO_SUM = 6  # rows with votes: among fewer, one unit may well be as large as all the others
_TELLING = 50  # earlier votes: two smaller units may have the same by chance
_RARE_REPEATS = 10  # names that repeat at most once in so many rows are meant to be unique


def _totals_of_groups(values: Array, labels: Array, has_x: Array) -> Array:
    """Mark the rows that hold half of their group's sum, and so equal the sum of its other rows."""
    codes = pd.factorize(labels)[0] + 1
    has_votes = values.any(axis=1)
    sums = pd.DataFrame(values).groupby(codes).transform("sum").to_numpy()
    halves = has_votes & matches(2 * values, sums)
    members = np.bincount(codes, has_votes)
    of_several = halves & (members[codes] > 2)
    if of_several.sum() < max((members > 2).sum() / 2, 2):
        return of_several & is_proof(values, len(members))
    # In a table that has them, a group of one unit has its total too: the row with no x, or else the later.
    twins = np.flatnonzero(halves & ~of_several)
    twins = twins[np.argsort(~has_x[twins], kind="stable")]
    of_several[twins[pd.Series(codes[twins]).duplicated().to_numpy()]] = True
    return of_several


def _called_totals(screen: Screen) -> Array:
    """Mark the rows that call themselves totals. A word that may name a place, as Suma, needs a large row."""
    large = np.any([sums > 2 * np.median(sums[sums > 0]) for sums in screen.totals if sums.any()], axis=0)
    found = screen.named_totals() & large
    for column in screen.labels:
        says = column.iloc[screen.kept].astype(str).str.contains(_SAYS_TOTAL).to_numpy(bool)
        found |= says & (2 * says.sum() <= len(says))
    return found


def _lagging_total(screen: Screen) -> Array:
    """Mark a row with no earlier result, larger than any unit was, and about the sum of the others."""
    votes, earlier = screen.totals
    others = votes.sum() - votes
    like_a_sum = (_LAGGING[0] * others < votes) & (votes < _LAGGING[1] * others) & (earlier == 0)
    has_enough_rows = (votes > 0).sum() >= _FEWEST_TO_SUM
    return like_a_sum & has_enough_rows & (votes > earlier.max())


def drop_totals(screen: Screen, regions: Sequence[pd.Series]) -> None:
    """Drop the rows of totals. One may lack a side or lag behind, so each side is judged alone too."""
    screen.drop_totals(Purpose.SUM)
    screen.log.withdraw(LARGEST_ROW)  # early in the night, one unit may well hold half of the votes
    for k in (1, 0):  # x, and then y
        alone = Screen(
            [screen.sides[k]], Log(), labels=[column.iloc[screen.kept] for column in screen.labels]
        )
        screen.drop(alone.find_totals(whole=True, one_side=True), "of totals")
        for column in (*regions, *screen.labels):
            labels = column.to_numpy()[screen.kept]
            screen.drop(_totals_of_groups(screen.sides[k].values, labels, screen.totals[1] > 0), "of totals")
    screen.drop(_called_totals(screen), "of totals")
    screen.drop(_lagging_total(screen), "of totals")


def _repeats(*columns: Array) -> Array:
    """Mark the rows that equal an earlier row in all of these columns."""
    return pd.concat(map(pd.DataFrame, columns), axis=1).duplicated().to_numpy()


def drop_duplicates(screen: Screen, named: bool, regions: Sequence[pd.Series]) -> None:
    """Keep one row of each unit, and refuse a unit whose rows have different counts.

    Two rows are one unit if they have the same name, region and earlier result. ``named`` says that the index
    names the units. Otherwise a row is dropped only if its counts repeat another's beyond chance.
    """
    y, x = (side.values for side in screen.sides)
    if not named:
        screen.drop(_repeats(y, x) & is_proof(np.c_[y, x], len(x) ** 2), "that repeat others")
        return
    places = [column.to_numpy()[screen.kept] for column in regions]
    key = pd.MultiIndex.from_arrays([screen.index.factorize()[0], *places]).factorize()[0]
    has_y, has_x = (sums > 0 for sums in screen.totals)
    names_seldom_repeat = _RARE_REPEATS * _repeats(key).sum() <= len(key)
    identified = has_x & ((screen.totals[1] >= _TELLING) | names_seldom_repeat)
    unit = pd.DataFrame(np.c_[key, x]).groupby(list(range(x.shape[1] + 1))).ngroup().to_numpy()
    if not _repeats(key[has_x]).any():  # the names are sound, so they alone identify a row with no x
        unit = key
        identified = np.ones(len(key), dtype=bool)

    order = np.lexsort((~has_x, ~has_y))  # of one unit's rows, the fullest comes first
    back = np.argsort(order)
    duplicate = _repeats(unit[order])[back] & identified
    same_y = _repeats(unit[order], y[order])[back]
    first_has_x = pd.Series(has_x[order]).groupby(unit[order]).transform("first").to_numpy()[back]
    differ = duplicate & ((has_y & ~same_y) | (has_x & ~first_has_x))
    if differ.any():
        raise InputError(
            f"{listing(screen.index[differ].unique(), 5)} appears more than once, with different counts. "
            f"Keep its latest row, or add its rows up. {OVERRIDE}"
        )
    screen.drop(duplicate, "that repeat others")
