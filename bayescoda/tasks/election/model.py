"""The model of an election night: one robust B from the reported units, and the swing that it leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.answers.totals import unit_checks
from bayescoda.answers.totals.regression import SUSPECT, distances_of
from bayescoda.answers.totals.swing import Swing
from bayescoda.answers.totals.units import Units
from bayescoda.bayes.fitting import ModelOfPeople
from bayescoda.core import part_matching
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note, quiet, warn_of
from bayescoda.data.context import Cases
from bayescoda.point.result import record_of
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.election.reading.live_table import LiveTable, holds_shares

_SWITCH, _LOYAL = 1.0, 4.0  # the prior of a row of B: spread over all parties, and added to its own
_ENOUGH_TO_SCALE = 5  # final units with totals, to show by how much the others' totals are off
_SEEN = 0.02  # of a party's earlier votes: with fewer in the reported units, it has hardly been seen


def same_party(table: LiveTable) -> Array:
    """Return whether each earlier party is each present one: (parts of x, parts of y)."""
    same = np.zeros((table.x.shape[1], table.y.shape[1]), dtype=bool)
    for j, k in part_matching.pairs(list(table.x), list(table.y)):
        same[j, k] = True
    return same


def _standing(table: LiveTable, reported: Array) -> Array:
    """The parts of y that have votes, or whose earlier voters live where nothing has been counted."""
    earlier = table.x.to_numpy()
    unseen = earlier[reported].sum(axis=0) < _SEEN * earlier.sum(axis=0) * np.mean(reported)
    regional = unseen @ same_party(table)
    standing = (table.y.to_numpy().any(axis=0) | regional) & (np.arange(table.y.shape[1]) != table.rest)
    if standing.sum() < 2:
        raise InputError(
            f"y: only {listing(table.y.columns[standing])} has any votes, so there is no race to project."
        )
    if (absent := ~standing & ~table.idle).any():
        Note(
            "absent_party",
            f"{listing(table.y.columns[absent])} has no votes so far, and was taken not to stand.",
        ).warn()
    return standing


def _plausible(x: Array, y: Array) -> Array:
    """The units that least squares does not find to be far out. A typing error would pull B, and widen it."""
    x = close(x)
    sizes = y.sum(axis=1)
    y = close(y)
    weights = 1 / np.sqrt(1 + np.median(sizes) / sizes)[:, None]
    kept = np.ones(len(x), dtype=bool)
    if len(x) < 4 * x.shape[1]:  # so few can fit each other by chance
        return kept
    for limit in (SUSPECT / 2, SUSPECT):
        b = np.linalg.lstsq((weights * x)[kept], (weights * y)[kept], rcond=1e-3)[0]
        kept = distances_of(weights * (y - x @ b), np.ones(len(x))) < limit
    return kept


def _sizes(table: LiveTable) -> tuple[Array, Array]:
    """What each unit's turnout is measured against, and its final total where that is taken as known."""
    earlier = table.x.to_numpy().sum(axis=1)
    known = ~np.isnan(table.totals)
    if known[~table.is_new].all():  # the reported units then show how good the caller's totals are
        return table.totals, np.full(len(known), np.nan)
    final = table.totals
    shown = known & (table.counted == 1)
    if shown.sum() >= _ENOUGH_TO_SCALE:
        final = final * np.median(table.y.to_numpy().sum(axis=1)[shown] / final[shown])
    if holds_shares(table.x.to_numpy()) and table.electorate is not None:
        return table.electorate, final
    if holds_shares(table.x.to_numpy()):
        if not known[table.counted < 1].all():
            Note(
                "assumed_sizes",
                "x: holds shares, so the waiting units were taken to be as large as the others. Give totals.",
            ).warn()
        return np.ones(len(known)), final
    return earlier, final


def _fit(
    y: pd.DataFrame, x: pd.DataFrame, counted: Array, prior: Array, sampling: dict[str, Any]
) -> Posterior:
    given: dict[str, Any] = {"x": x, "prior": prior, "checks": False}
    if (counted < 1).any():
        given |= {"weights": counted, "weight_kind": "importance"}
    with quiet() as raised:  # the swing allows for a mean that is not linear, or not determined
        try:
            model = ModelOfPeople(y=y, likelihood="robust", **given)
        except InputError:  # with so few units, or no noise, the residuals give it no scale
            model = ModelOfPeople(y=y.round(), likelihood="dirichlet_multinomial", **given)
        posterior: Posterior = record_of(model.fit(**sampling))
    warn_of(note for note in raised if note.code == "not_converged")
    return posterior


@dataclass(frozen=True, eq=False)
class NightModel:
    swing: Swing
    reported: Array  # the table's rows that the model learns from
    waiting: Array  # and those that it predicts; a partly counted one is in both
    standing: Array  # the parts of y that it has

    @classmethod
    def of(cls, table: LiveTable, seed: int, sampling: dict[str, Any]) -> "NightModel":
        has_votes = (table.counted > 0) & table.y.loc[:, ~table.idle].to_numpy().any(axis=1)
        reported = has_votes & ~table.is_new
        waiting = (table.counted < 1) & ~table.is_new
        standing = _standing(table, reported)
        stood = table.x.to_numpy().any(axis=0)
        if stood.sum() < 2:
            raise InputError("x: needs earlier votes for at least two parties.")
        x = table.x.loc[:, stood]
        y = table.y.loc[:, standing]
        prior = _SWITCH / y.shape[1] + _LOYAL * same_party(table)[stood][:, standing]
        fitted = np.flatnonzero(reported)[_plausible(x.to_numpy()[reported], y.to_numpy()[reported])]
        posterior = _fit(
            y.iloc[fitted], x.iloc[fitted], table.counted[fitted], prior, sampling | {"random_seed": seed}
        )

        (base, final) = _sizes(table)
        covariates = table.covariates.to_numpy(float)
        if table.electorate is not None and table.electorate[~table.is_new].all():
            covariates = np.c_[covariates, np.log(table.electorate / np.maximum(base, 1e-9) + 1e-9)]
        groups = np.empty((len(base), 0), dtype=int) if table.regions is None else table.regions.groups
        cases = Cases(close(x.to_numpy() + 1e-300), table.names)
        units = Units(cases, base, y.to_numpy(), table.counted, final, covariates, groups, np.ones(len(base)))
        known = units.take(reported)
        unfinished = unit_checks.unfinished(known) & (known.counted == 1) & (known.base != 1).any()
        swing = Swing(posterior, known, units.take(waiting), unfinished)
        return cls(swing, np.flatnonzero(reported), np.flatnonzero(waiting), standing)
