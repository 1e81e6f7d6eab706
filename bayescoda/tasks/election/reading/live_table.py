"""The live table as validated units: which have reported, which are waiting, and how large each is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoda.answers.totals.unit_checks import non_voters
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.notes import Note, quiet
from bayescoda.data.arguments.by_part import is_nonzero, with_offers
from bayescoda.data.arguments.sides import Side
from bayescoda.data.arguments.values import Role
from bayescoda.data.context import Cases
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Block
from bayescoda.data.pipeline import Opened, Request, open_data, open_rows
from bayescoda.data.screening import checks
from bayescoda.data.screening.absent import Absent, refuse_contradictions
from bayescoda.data.screening.screen import Log, Screen
from bayescoda.data.screening.total_columns import Columns, check_columns
from bayescoda.files.labels import can_label
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.wholes import all_whole, are_percentages, are_shares
from bayescoda.tasks.election.reading import screening
from bayescoda.tasks.election.reading.counting import electorates, rest_of_electorate, share_counted
from bayescoda.tasks.election.reading.regions import Regions, read_seats

_DISTINCT_SHARES = (0.9, 0.5)  # of its values differ, in a column that names the units; or failing that, half


@dataclass(frozen=True, eq=False)
class LiveTable:
    """An election night's units, each of them once, with the earlier result and the votes so far."""

    names: pd.Index
    x: pd.DataFrame  # the earlier result, which is all zero for a new unit
    y: pd.DataFrame  # the votes so far
    non_voters: Array  # for each part of y, whether it is no vote for anyone
    counted: Array  # the share of each unit's votes that is in: 0 if it is waiting, and 1 if it is final
    totals: Array  # each unit's expected total, or NaN
    covariates: pd.DataFrame
    regions: Regions | None
    seats: Array | None  # for each region
    offered: Array | None  # (units, parts of y): where each part stands; None if all do everywhere
    # An electorate's non-voters are known only at the end, so y has none in a unit that is not final.
    electorate: Array | None = None  # for each unit
    rest: int | None = None  # the position of those non-voters among the parts of y

    @property
    def is_new(self) -> Array:
        """For each unit, whether it has no earlier result."""
        return ~self.x.to_numpy().any(axis=1)


def holds_shares(votes: Array) -> bool:
    """Return whether the units that have any votes, if there are several, all add up to 1 or to 100."""
    sums = votes.sum(axis=1)
    return int((sums > 0).sum()) > 1 and are_shares(sums[sums > 0], votes.shape[1])


def _opened(inputs: Inputs) -> tuple[Opened, list[Side]]:
    """Open the table with its blanks as zeros. Return it, and y and x with their blanks still in them."""
    requests = [Request("y", inputs.y), Request("x", inputs.x)]
    data = open_data(requests, inputs)
    with quiet():
        as_given = open_rows(requests, replace(inputs, checks=False), data, Log()).screen.sides
    opened = open_rows(requests, replace(inputs, missing="zero"), data, Log())
    opened.screen.fill_with_zeros()
    for side, sums in zip(opened.screen.sides, opened.screen.totals, strict=True):
        if side.category is not None:
            raise InputError(
                f"{side.role}: needs a column of votes for each party, and {quote(side.category)} is text."
            )
        checks.refuse_single_part(side)
        checks.refuse_impossible_values(side, sums)
    return opened, as_given


def _key_columns(opened: Opened) -> list[pd.Series]:
    """Return the columns that may name a unit: the index, a first column that is no part, and the labels."""
    screen = opened.screen
    table = next(iter(opened.roster.tables), None)
    numbered = screen.index.dtype.kind in "iu" and screen.index.name in (None, "row")
    columns = [] if numbered else [screen.index.to_series()]
    if table is not None and table.frame.index.equals(screen.index) and table.frame.shape[1]:
        first = table.frame.iloc[:, 0]
        is_part = any(first.name in side.columns for side in screen.sides)
        if not is_part and (first.dtype.kind in "iu" or can_label(first)):
            columns.append(first)
    return [*columns, *screen.labels]


def _unit_names(keys: list[pd.Series]) -> pd.Index | None:
    """Return the first of these columns that tells enough of the rows apart, as an index."""
    for share in _DISTINCT_SHARES:
        for key in keys:
            if key.nunique() >= share * len(key):
                has_levels = key.dtype == object and isinstance(key.iloc[0], tuple)
                return key.index if has_levels else pd.Index(key)
    return None


def _warn_of_blanks(side: Side, kept: Array, names: pd.Index, begun: Array) -> None:
    """Warn of blanks in the units that have ``begun`` to count, unless the part is blank in all of them."""
    blank = np.isnan(side.values[kept])
    holes = blank & begun[:, None] & ~blank[begun].all(axis=0)
    if holes.any():
        Note(
            "guessed_reading",
            f"{side.role}: {listing(np.array(side.parts)[holes.any(axis=0)], 5)} is blank in "
            f"{count_of(holes.any(axis=1).sum(), 'unit')} that have other votes, and was read as none: "
            f"{listing(names[holes.any(axis=1)], 5)}.",
        ).warn()


def _check_columns(screen: Screen) -> None:
    """Look for a column of totals on each side, among the units that have votes there."""
    for side, sums in zip(screen.sides, screen.totals, strict=True):
        if (sums > 0).any():
            check_columns(Columns.of(side.role, side.parts, close(side.values[sums > 0])), screen.log.notes)


def _as_votes(y: Array, totals: Array, shares: Array, names: pd.Index) -> Array:
    """Return y in votes. If it holds shares, each unit has its ``totals`` times its share counted."""
    if not holds_shares(y):
        return y
    sums = y.sum(axis=1)
    may_be_counts = all_whole(y) and are_percentages(sums[sums > 0], y.shape[1])
    if may_be_counts and np.isnan(totals).all():
        Note(
            "shares_or_counts",
            "y: every unit that has reported adds up to about 100. If y is percentages, give totals.",
        ).warn()
        return y
    if (unsized := np.isnan(totals) & (sums > 0)).any():
        raise InputError(
            f"y: holds shares, so each unit needs its totals (--totals), and {listing(names[unsized], 5)} "
            "has none."
        )
    return close(y + 1e-300) * np.where(sums > 0, totals * shares, 0)[:, None]


def _totals(opened: Opened, names: pd.Index) -> Array:
    """Return the number of votes that the caller expects of each unit, or NaN."""
    totals = np.full(len(names), np.nan) if opened.totals is None else opened.totals[opened.screen.kept]
    if (wrong := (totals < 0) | np.isinf(totals)).any():
        raise InputError(f"totals: must be 0 or more, or blank, and is not for {listing(names[wrong], 5)}.")
    return np.where(totals > 0, totals, np.nan)  # a feed's total is zero until the unit reports


def _covariates(opened: Opened, is_new: Array, names: pd.Index) -> pd.DataFrame:
    """Return the units' covariates. Only a new unit may lack one, since the model does not predict those."""
    if opened.variables is None:
        return pd.DataFrame(index=range(len(names)))
    numbers = opened.variables.numbers.iloc[opened.screen.kept].reset_index(drop=True)
    if (holes := numbers[~is_new].isna()).any(axis=None):
        raise InputError(
            f"covariates: {listing(numbers.columns[holes.any()])} is blank for "
            f"{listing(names[~is_new][holes.any(axis=1)], 5)}. Fill it in, or leave that covariate out."
        )
    return numbers


def _offered(opened: Opened) -> Array | None:
    """Return where each part of y stands. The waiting units need that too, so no blank is allowed."""
    screen = opened.screen
    if opened.offered is None:
        return None
    y = screen.sides[0]
    units = Cases(y.values, screen.index)
    offered = with_offers(units, opened.offered.iloc[screen.kept], y.parts).offered
    refuse_contradictions(Absent(offered), y)
    return offered


def read_live_table(
    inputs: Inputs, given_counted: object, seats: object, given_non_voters: str | Sequence[str] | None
) -> LiveTable:
    """Read and check the live table."""
    if is_nonzero(inputs.offered):
        raise InputError(
            "offered: 'nonzero' cannot tell who stands in a waiting unit. Give a table of true and false."
        )
    opened, as_given = _opened(replace(inputs, further_values=(given_counted, seats)))
    screen = opened.screen
    unit_names = _unit_names(_key_columns(opened))
    every_name = screen.index if unit_names is None else unit_names
    labels = [] if opened.variables is None else [column for _, column in opened.variables.labels.items()]
    screen.sides = [replace(side, index=every_name) for side in screen.sides]
    if inputs.checks:
        screening.drop_totals(screen, labels)
        screening.drop_duplicates(screen, unit_names is not None, labels)
        _check_columns(screen)
    screen.log.announce()

    y, x = screen.sides
    kept = screen.kept
    names = screen.index
    non_voting = non_voters(Block("y", y.parts, shape=y.shape), given_non_voters)
    totals = _totals(opened, names)
    x_sums = screen.totals[1]
    y_sums = y.values[:, ~non_voting].sum(axis=1)
    _warn_of_blanks(as_given[0], kept, names, y_sums > 0)
    _warn_of_blanks(as_given[1], kept, names, x_sums > 0)
    stated = None
    if given_counted is not None:
        stated = opened.roster.column(given_counted, Role("counted")).numbers("counted")[kept]
    expected = np.where(x_sums > 0, x_sums, np.nan_to_num(totals))
    shares = share_counted(stated, y_sums, expected, names)
    votes = _as_votes(y.values, totals, shares, names)
    regions = Regions.of(opened.variables and opened.variables.take(kept), names)
    table = LiveTable(
        names=names,
        x=pd.DataFrame(x.values, columns=x.parts),
        y=pd.DataFrame(votes, columns=y.parts),
        non_voters=non_voting,
        counted=shares,
        totals=totals,
        covariates=_covariates(opened, x_sums == 0, names),
        regions=regions,
        seats=read_seats(seats, regions, opened.roster, kept),
        offered=_offered(opened),
    )
    if (rest := rest_of_electorate(votes, non_voting, shares)) is None:
        return table
    waiting_rest = (shares < 1)[:, None] & (np.arange(len(non_voting)) == rest)
    earlier_votes = table.x.loc[:, ~non_voters(Block("x", x.parts, shape=x.shape))]
    return replace(
        table,
        x=earlier_votes,
        y=table.y.mask(waiting_rest, 0.0),
        electorate=electorates(votes, x_sums),
        rest=rest,
    )
