"""Checks of a projection: units that look mistyped, and notes on what it had to assume."""

import numpy as np
import pandas as pd

from bayescoda.answers.totals import unit_checks
from bayescoda.answers.totals.regression import SUSPECT
from bayescoda.core.errors import count_of, listing, quote
from bayescoda.core.notes import Note
from bayescoda.tasks.election.model import NightModel
from bayescoda.tasks.election.reading.live_table import LiveTable, holds_shares
from bayescoda.tasks.election.record import Night

FEWEST_REPORTED = 5  # with fewer units in, the projection is refused
_FEW_REPORTED = 20  # with fewer, it is called imprecise
_OUTLIERS_KEPT = 100
_OUTLIERS_WARNED = 3
_OUTSIZE = 5  # a size that is off by this factor is taken for a slip, not for a change in turnout
_OUTSIZE_NEW = 2  # times the largest other unit


def _size_notes(table: LiveTable) -> list[Note]:
    """Return notes on sizes that look mistyped, in the units that the model cannot check."""
    earlier = table.x.to_numpy().sum(axis=1)
    votes = table.y.to_numpy().sum(axis=1)
    is_open = table.counted < 1
    ratios = table.totals / np.where(earlier > 0, earlier, np.nan)
    has_ratios = not (np.isnan(ratios).all() or holds_shares(table.x.to_numpy()))
    usual_ratio = np.nanmedian(ratios) if has_ratios else np.nan
    far_from_earlier = np.abs(np.log(ratios / usual_ratio)) > np.log(_OUTSIZE)
    second_largest = np.sort(earlier)[-2:][0]
    implied_totals = votes[~table.is_new] / np.maximum(table.counted[~table.is_new], 1e-9)
    largest_other = max(implied_totals.max(initial=0), earlier.max())
    outsize_new = table.is_new & (votes > _OUTSIZE_NEW * largest_other)
    reasons = {
        "its totals are far from its earlier total": is_open & far_from_earlier,
        "its earlier total is many times any other's": is_open & (earlier > _OUTSIZE * second_largest),
        "it has no earlier result, and is far larger than any other unit": outsize_new,
    }
    return [
        Note("suspect_value", f"Check {listing(table.names[found], 5)}: {reason}. It was taken as it stands.")
        for reason, found in reasons.items()
        if found.any()
    ]


def outlier_table(table: LiveTable, model: NightModel | None) -> pd.DataFrame:
    """Return the reported units that are furthest from what the others predict, each with its worst part."""
    if model is None:
        return pd.DataFrame({"y_part": [], "counted": [], "expected": [], "distance": []})
    units = model.swing.reported
    expected, distances = model.swing.left_out
    worst = (np.abs(units.votes - expected) / np.sqrt(units.votes + expected + 1)).argmax(axis=1)
    rows = np.argsort(-distances, kind="stable")[:_OUTLIERS_KEPT]
    columns = {
        "y_part": table.y.columns[model.standing][worst[rows]],
        "counted": units.votes[rows, worst[rows]],
        "expected": expected[rows, worst[rows]],
        "distance": distances[rows],
    }
    return pd.DataFrame(columns, table.names[model.reported[rows]])


def _outlier_notes(night: Night) -> list[Note]:
    """Return notes on the worst outliers, if they move their party's total by over half of its sd."""
    sds = pd.Series(night.draws.sum(axis=1).std(axis=0), night.parts)
    return [
        Note(
            "suspect_value",
            f"Check {quote(name)}: it reports {row['counted']:,.0f} for {quote(row['y_part'])}, "
            f"where about {row['expected']:,.0f} were expected. Its votes count as they stand, but "
            "hardly affect the other units.",
        )
        for name, row in night.outliers.head(_OUTLIERS_WARNED).iterrows()
        if row["distance"] > SUSPECT and abs(row["counted"] - row["expected"]) > sds[row["y_part"]] / 2
    ]


def warnings(table: LiveTable, model: NightModel, night: Night) -> list[Note]:
    """Return the notes to warn of: suspect values, and reported units that are few or unlike the rest."""
    swing = model.swing
    notes = []
    partly = (table.counted > 0) & (table.counted < 1)
    if partly.any() and (swing.reported.counted == 1).sum() < FEWEST_REPORTED:
        text = (
            "Hardly any unit is final, so nothing shows whether the votes that are counted first lean one "
            "way, as postal votes may. The intervals allow for only a modest lean."
        )
        notes.append(Note("unfinished_units", text))
    notes += _size_notes(table)
    if swing.unfinished.any():
        note = unit_checks.unfinished_note(swing.reported, swing.unfinished)
        notes.append(note.followed_by("Say how much, with counted."))
    if len(swing.waiting):
        stood = list(table.x.columns[table.x.any()])
        covariates = [*table.covariates, "electorate"][: swing.reported.covariates.shape[1]]
        if unlike := unit_checks.unlike_note(swing.reported, swing.waiting, stood, covariates):
            notes.append(unlike)
        if len(swing.reported) < _FEW_REPORTED:
            text = f"Only {len(swing.reported)} units have reported, so the projection is imprecise."
            notes.append(Note("few_groups", text))
    return notes + _outlier_notes(night)


def assumptions(table: LiveTable) -> list[Note]:
    """Return the notes that say what the totals hold and leave out. They are no warnings."""
    texts = []
    if (table.counted == 1).all():
        texts.append("Every unit is in, so these are the counts.")
    if (new := table.is_new & (table.counted > 0)).any():
        votes = table.y[new].to_numpy().sum()
        texts.append(
            f"The totals hold {votes:,.0f} votes from {count_of(new.sum(), 'unit')} with no earlier result."
        )
    if (partly := (table.counted > 0) & (table.counted < 1)).any():
        texts.append(
            f"The votes left in {count_of(partly.sum(), 'partly counted unit')} may differ from those "
            "counted. The intervals allow for that as far as the final units show it."
        )
    if table.offered is not None:
        texts.append(
            f"{listing(table.y.columns[~table.offered.all(axis=0)])} did not stand in every unit. Where a "
            "party is not on offer, each earlier party's voters divide among the others in proportion."
        )
    if table.non_voters.any():
        texts.append(
            f"Shares and the chance of leading leave out {listing(table.y.columns[table.non_voters])}."
        )
    return [Note("projection", text) for text in texts]
