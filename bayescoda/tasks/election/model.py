"""The model of an election night: one robust B from the reported units, and the swing that it leaves.

Nothing predicts a new unit, which has no earlier result. So each of those borrows a reported unit's result.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayescoda.answers.totals import unit_checks
from bayescoda.answers.totals.regression import SUSPECT, distances_of
from bayescoda.answers.totals.swing import Swing
from bayescoda.answers.totals.units import Units
from bayescoda.bayes.fitting import ModelOfPeople, Sampling
from bayescoda.core import part_matching
from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.notes import Note, quiet, warn_of
from bayescoda.data.context import Cases
from bayescoda.point.result import record_of
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.election.reading.live_table import LiveTable, holds_shares

# The Dirichlet prior of a row of B favours a party keeping its voters.
_SWITCHING_WEIGHT = 1.0  # spread over all the parties
_LOYALTY_WEIGHT = 4.0  # added to the row's own party
_ENOUGH_TO_SCALE = 5  # final units with totals, to show by how much the others' totals are off
_SEEN = 0.02  # of the votes that its share of units should hold: with fewer, a party has hardly been seen
_UNITS_FOR_EACH_PART = 4  # fewer can fit each other by chance, and so show no typing error

_ENOUGH_NEW_UNITS = 3  # with this many new units in, the waiting ones borrow from those alone
_LENDERS = 8  # in one draw: so few that the borrowers share some of their uncertainty
_SIZE_SD = 0.2  # of the votes that a new unit has left, on the log scale, unless its total was given
_OUTSIZE_LENDER = 8  # times the median: a lender this large may be mistyped
_CHUNK = 200  # new units whose draws are held at once


def same_party(earlier: Sequence[str], present: Sequence[str]) -> Array:
    """Return whether each earlier party is each present one, by their names: (earlier, present)."""
    same = np.zeros((len(earlier), len(present)), dtype=bool)
    for j, k in part_matching.pairs(earlier, present, loosely=True):
        same[j, k] = True
    return same


def _standing(table: LiveTable, reported: Array, same: Array) -> Array:
    """Mark the parts of y that have votes, or that may yet get some where nothing has been counted.

    Those are the parts whose earlier voters live there, or that are on offer only there.
    """
    earlier = table.x.to_numpy()
    unseen = earlier[reported].sum(axis=0) < _SEEN * earlier.sum(axis=0) * np.mean(reported)
    regional = unseen @ same
    on_offer = np.ones(len(regional), dtype=bool)
    if table.offered is not None:
        on_offer = np.asarray(table.offered.any(axis=0))
        regional = (regional | ~table.offered[reported].any(axis=0)) & on_offer
    standing = (table.y.to_numpy().any(axis=0) | regional) & (np.arange(table.y.shape[1]) != table.rest)
    if standing.sum() < 2:
        raise InputError(
            f"y: only {listing(table.y.columns[standing])} has any votes, so there is no race to project."
        )
    if (absent := on_offer & ~standing & ~table.non_voters).any():
        Note(
            "absent_party",
            f"{listing(table.y.columns[absent])} has no votes so far, and was taken not to stand.",
        ).warn()
    return standing


def _plausible(x: Array, y: Array) -> Array:
    """Mark the units that least squares does not find far out. A typing error would pull B, and widen it."""
    x = close(x)
    sizes = y.sum(axis=1)
    y = close(y)
    weights = 1 / np.sqrt(1 + np.median(sizes) / sizes)[:, None]
    kept = np.ones(len(x), dtype=bool)
    if len(x) < _UNITS_FOR_EACH_PART * x.shape[1]:
        return kept
    for limit in (SUSPECT / 2, SUSPECT):  # strictly at first, while the errors still pull the fit
        b = np.linalg.lstsq((weights * x)[kept], (weights * y)[kept], rcond=1e-3)[0]
        kept = distances_of(weights * (y - x @ b), np.ones(len(x))) < limit
    return kept


def _sizes(table: LiveTable) -> tuple[Array, Array]:
    """Return what each unit's turnout is measured against, and its final total: NaN if to be predicted."""
    known = ~np.isnan(table.totals)
    if known[~table.is_new].all():  # the reported units then show how good the caller's totals are
        return table.totals, np.full(len(known), np.nan)
    final = table.totals
    shown = known & (table.counted == 1)
    if shown.sum() >= _ENOUGH_TO_SCALE:
        final = final * np.median(table.y.to_numpy().sum(axis=1)[shown] / final[shown])
    earlier = table.x.to_numpy()
    if not holds_shares(earlier):
        return earlier.sum(axis=1), final
    if table.electorate is not None:
        return table.electorate, final
    if not known[table.counted < 1].all():
        Note(
            "assumed_sizes",
            "x: holds shares, so the waiting units were taken to be as large as the others. Give totals.",
        ).warn()
    return np.ones(len(known)), final


def _units(table: LiveTable, x: Array, y: Array, offered: Array | None) -> Units:
    """Return every unit as the model of the swing takes it, with these votes as its two sides."""
    base, final = _sizes(table)
    covariates = table.covariates.to_numpy(float)
    if table.electorate is not None and table.electorate[~table.is_new].all():
        covariates = np.c_[covariates, np.log(table.electorate / np.maximum(base, 1e-9) + 1e-9)]
    groups = np.empty((len(base), 0), dtype=int) if table.regions is None else table.regions.groups
    cases = Cases(close(x + 1e-300), table.names, offered=offered)
    return Units(cases, base, y, table.counted, final, covariates, groups, np.ones(len(base)))


def _new_units_to_come(
    table: LiveTable, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield chunks of the new units that are not final, as ``NightModel.to_come`` does."""
    votes = table.y.to_numpy() * (np.arange(table.y.shape[1]) != table.rest)
    sums = votes.sum(axis=1)
    begun = (sums > 0) & (table.counted > 0)
    implied = sums / np.where(begun, table.counted, np.nan)  # the final total, if the count goes on alike
    has_new_lenders = (begun & table.is_new).sum() >= _ENOUGH_NEW_UNITS
    lenders = np.flatnonzero(begun & table.is_new if has_new_lenders else begun)
    lenders = lenders[implied[lenders] <= _OUTSIZE_LENDER * np.median(implied[lenders])]

    sizes = np.where(np.isnan(table.totals), implied, table.totals)
    if table.electorate is not None:
        turnout = implied[begun].sum() / table.electorate[begun].sum()
        sizes = np.where(np.isnan(sizes) & (table.electorate > 0), turnout * table.electorate, sizes)
    is_open = table.is_new & (table.counted < 1)
    if (unsized := is_open & np.isnan(sizes)).any():
        outcome = (
            "were taken to be like the new units that have reported" if has_new_lenders else "are left out"
        )
        Note(
            "assumed_sizes",
            f"There is no result, earlier or new, for {count_of(unsized.sum(), 'unit')}: "
            f"{listing(table.names[unsized], 5)}. They {outcome}. Give totals, if you know their size.",
        ).warn()

    borrowers = np.flatnonzero(is_open & (has_new_lenders | ~unsized))
    chosen = rng.choice(lenders, (count, _LENDERS))
    for start in range(0, len(borrowers), _CHUNK):
        rows = borrowers[start : start + _CHUNK]
        lender = np.take_along_axis(chosen, rng.integers(_LENDERS, size=(count, len(rows))), axis=1)
        final = np.where(np.isnan(sizes[rows]), implied[lender], sizes[rows])
        left = np.maximum(final - sums[rows], 0)
        noise = rng.lognormal(-(_SIZE_SD**2) / 2, _SIZE_SD, left.shape)
        left *= np.where(np.isnan(table.totals[rows]), noise, 1)
        own_weight = np.sqrt(table.counted[rows])[:, None]
        shares = own_weight * close(votes[rows] + 1e-300) + (1 - own_weight) * close(votes[lender])
        if table.offered is not None:
            shares = close((shares + 1e-12 * close(votes.sum(axis=0))) * table.offered[rows])
        yield rows, left[..., None] * shares


def _fit(
    y: pd.DataFrame, x: pd.DataFrame, units: Units, prior: Array, seed: int, sampling: Sampling
) -> Posterior:
    """Fit one B to some reported units. A partly counted one has its share counted as its weight."""
    counted = units.counted
    is_weighted = (counted < 1).any()
    model_of = partial(
        ModelOfPeople,
        x=x,
        prior=prior,
        offered=units.cases.offered,
        checks=False,
        weights=counted if is_weighted else None,
        weight_kind="importance" if is_weighted else None,
    )
    with quiet() as raised:  # the swing allows for a mean that is not linear, or not determined
        try:
            model = model_of(y=y, likelihood="robust")
        except InputError:  # with so few units, or no noise, the residuals give it no scale
            model = model_of(y=y.round(), likelihood="dirichlet_multinomial")
        posterior = record_of(model.fit(random_seed=seed, **sampling))
    warn_of(note for note in raised if note.code == "not_converged")
    return posterior


@dataclass(frozen=True, eq=False)
class NightModel:
    """The fitted swing, and where its units and parts stand in the live table."""

    swing: Swing
    reported: Array  # the table's rows that the model learns from
    waiting: Array  # and those that it predicts; a partly counted one is in both
    standing: Array  # for each part of y, whether the model has it

    @classmethod
    def of(cls, table: LiveTable, seed: int, sampling: Sampling) -> "NightModel":
        """Fit the model to the table's reported units."""
        has_votes = (table.counted > 0) & table.y.loc[:, ~table.non_voters].to_numpy().any(axis=1)
        reported = has_votes & ~table.is_new
        waiting = (table.counted < 1) & ~table.is_new
        same = same_party(list(table.x), list(table.y))
        standing = _standing(table, reported, same)
        stood = table.x.to_numpy().any(axis=0)
        if stood.sum() < 2:
            raise InputError("x: needs earlier votes for at least two parties.")
        x = table.x.loc[:, stood]
        y = table.y.loc[:, standing]
        prior = _SWITCHING_WEIGHT / y.shape[1] + _LOYALTY_WEIGHT * same[stood][:, standing]
        offered = None if table.offered is None else table.offered[:, standing]
        if offered is not None and (empty := waiting & ~offered.any(axis=1)).any():
            raise InputError(f"offered: no party that has votes stands in {listing(table.names[empty], 5)}.")
        units = _units(table, x.to_numpy(), y.to_numpy(), offered)
        fitted = np.flatnonzero(reported)[_plausible(x.to_numpy()[reported], y.to_numpy()[reported])]
        posterior = _fit(y.iloc[fitted], x.iloc[fitted], units.take(fitted), prior, seed, sampling)

        known = units.take(reported)
        has_sizes = (known.base != 1).any()
        unfinished = unit_checks.unfinished(known) & (known.counted == 1) & has_sizes
        swing = Swing(posterior, known, units.take(waiting), unfinished)
        return cls(swing, np.flatnonzero(reported), np.flatnonzero(waiting), standing)

    def to_come(
        self, table: LiveTable, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Yield chunks of the table's rows, with draws of their uncounted votes: (draws, rows, parts)."""
        if len(self.waiting):
            for chunk, votes in self.swing.without_errors().to_come(count, rng):
                every_part = np.zeros((*votes.shape[:2], len(self.standing)))
                every_part[..., self.standing] = votes
                yield self.waiting[chunk], every_part
        yield from _new_units_to_come(table, count, rng)
