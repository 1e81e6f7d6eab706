"""From the live table to a ``Projection``."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.answers.totals import unit_checks
from bayescoda.answers.totals.projection import draws_for
from bayescoda.answers.totals.regression import SUSPECT
from bayescoda.core import limits, progress
from bayescoda.core.aliases import ColumnLike, Seed, SideLike, TableLike
from bayescoda.core.arguments import resolve_seed
from bayescoda.core.errors import InputError, counted as count_of, listing, quote
from bayescoda.core.notes import Note, heard, warn_of
from bayescoda.data.inputs import Inputs
from bayescoda.simplex.arrays import Array
from bayescoda.tasks.election import new_units
from bayescoda.tasks.election.model import NightModel
from bayescoda.tasks.election.outliers import outlier_table, size_doubts
from bayescoda.tasks.election.reading import two_tables
from bayescoda.tasks.election.reading.live_table import LiveTable, read_live_table
from bayescoda.tasks.election.record import LEVELS, Night, OpenUnits
from bayescoda.tasks.election.result import Projection

_FEWEST, _FEW = 5, 20  # reported units: with fewer there is no projection, or only a rough one
_NO_OUTLIERS = pd.DataFrame({"y_part": [], "counted": [], "expected": [], "distance": []})


def _to_come(
    table: LiveTable, model: NightModel, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Some rows of the table, and draws of the votes that they have still to count."""
    for some, votes in model.swing.without_errors().to_come(count, rng) if len(model.waiting) else ():
        every_part = np.zeros((*votes.shape[:2], len(model.standing)))
        every_part[..., model.standing] = votes
        yield model.waiting[some], every_part
    yield from new_units.to_come(table, count, rng)


def _with_non_voters(table: LiveTable, rows: Array, votes: Array) -> Array:
    """No more can vote than the electorate has left, and the others are its non-voters."""
    if table.electorate is None:
        return votes
    left = np.maximum(table.electorate[rows] - table.y.to_numpy()[rows].sum(axis=1), 0)
    left = np.where(table.electorate[rows] > 0, left, votes.sum(axis=2))
    votes = votes * np.minimum(left / (votes.sum(axis=2) + 1e-300), 1)[..., None]
    votes[..., table.rest] = np.maximum(left - votes.sum(axis=2), 0)
    return votes


@progress.waiting("Projecting the waiting units")
def _night(table: LiveTable, model: NightModel | None, seed: int) -> Night:
    so_far = table.y.to_numpy()
    is_open = table.counted < 1
    region = np.zeros(len(so_far), dtype=int) if table.regions is None else table.regions.of_unit
    counted = pd.DataFrame(so_far).groupby(region).sum().to_numpy()
    stages = pd.DataFrame(np.c_[~is_open, is_open & (table.counted > 0), table.counted == 0])
    count = 1000 if model is None else draws_for(model.swing.posterior, len(so_far))
    limits.check_drawn(
        "The regions' draws", count * counted.size, "Give by larger regions, or pool small parties."
    )

    draws = np.tile(counted, (count, 1, 1))
    mean = so_far.copy()
    quantiles = np.tile(so_far, (len(LEVELS), 1, 1))
    pieces = () if model is None else _to_come(table, model, count, np.random.default_rng([seed, 5]))
    for rows, drawn in pieces:
        votes = _with_non_voters(table, rows, drawn)
        for each in np.unique(region[rows]):
            draws[:, each] += votes[:, region[rows] == each].sum(axis=1)
        mean[rows] += votes.mean(axis=0)
        ordered = np.sort(np.moveaxis(votes, 0, -1))
        quantiles[:, rows] += np.moveaxis(ordered[..., np.rint(LEVELS * (count - 1)).astype(int)], -1, 0)
    return Night(
        tuple(table.y.columns),
        table.idle,
        None if table.regions is None else table.regions.names,
        stages.groupby(region).sum().to_numpy(),
        counted,
        draws,
        table.seats,
        OpenUnits(table.names[is_open], so_far[is_open], mean[is_open], quantiles[:, is_open]),
        _NO_OUTLIERS if model is None else outlier_table(table, model),
        (),
        model is None or model.swing.posterior.converged,
        seed,
    )


@progress.waiting("Fitting the reported units")
def _model(table: LiveTable, seed: int, sampling: dict[str, Any]) -> NightModel | None:
    """None if all is counted, and too little to judge one unit by the others."""
    reported = ((table.counted > 0) & ~table.is_new & table.y.to_numpy().any(axis=1)).sum()
    if reported >= _FEWEST:
        return NightModel.of(table, seed, sampling)
    if (table.counted == 1).all():
        return None
    raise InputError(
        f"Too few units have reported: {reported} of the {(~table.is_new).sum():,} with an earlier result. A "
        f"projection needs at least {_FEWEST}."
    )


def _doubt(table: LiveTable, model: NightModel, night: Night) -> None:
    swing = model.swing
    found = size_doubts(table)
    if swing.unfinished.any():
        note = unit_checks.unfinished_note(swing.reported, swing.unfinished)
        found.append(note.followed_by("Say how much, with counted."))
    if len(swing.waiting):
        stood = list(table.x.columns[table.x.any()])
        covariates = [*table.covariates, "electorate"][: swing.reported.covariates.shape[1]]
        if unlike := unit_checks.unlike_note(swing.reported, swing.waiting, stood, covariates):
            found.append(unlike)
        if len(swing.reported) < _FEW:
            found.append(
                Note(
                    "few_groups",
                    f"Only {len(swing.reported)} units have reported, so the projection is rough.",
                )
            )
    sds = pd.Series(night.draws.sum(axis=1).std(axis=0), night.parts)
    for name, row in night.outliers.head(3).iterrows():
        if row["distance"] > SUSPECT and abs(row["counted"] - row["expected"]) > sds[row["y_part"]] / 2:
            found.append(
                Note(
                    "suspect_value",
                    f"Check {quote(name)}: it reports {row['counted']:,.0f} for {quote(row['y_part'])}, "
                    f"where about {row['expected']:,.0f} were expected. Its votes count as they stand, but "
                    "hardly affect the other units.",
                )
            )
    warn_of(found)


def _notes(table: LiveTable, model: NightModel | None) -> list[Note]:
    notes = []
    partly = (table.counted > 0) & (table.counted < 1)
    if (table.counted == 1).all():
        notes.append(Note("projection", "Every unit is in, so these are the counts."))
    if (new := table.is_new & (table.counted > 0)).any():
        votes = table.y[new].to_numpy().sum()
        notes.append(
            Note(
                "projection",
                f"The totals hold {votes:,.0f} votes from {count_of(new.sum(), 'unit')} with no earlier "
                "result.",
            )
        )
    if partly.any():
        notes.append(
            Note(
                "projection",
                f"The votes left in {count_of(partly.sum(), 'partly counted unit')} may differ from those "
                "counted. The intervals allow for that as far as the final units show it.",
            )
        )
    if model is not None and partly.any() and (model.swing.reported.counted == 1).sum() < _FEWEST:
        Note(
            "unfinished_units",
            "Hardly any unit is final, so nothing shows whether the votes that are counted first lean one "
            "way, as postal votes may. The intervals allow for only a modest lean.",
        ).warn()
    if table.idle.any():
        notes.append(
            Note(
                "projection",
                f"Shares and the chance of leading leave out {listing(table.y.columns[table.idle])}.",
            )
        )
    return notes


def _inputs(data: Any, x: Any, y: Any, on: Any, checks: bool) -> Inputs:
    if isinstance(x, Mapping) or isinstance(y, Mapping):
        raise InputError("x and y: a projection takes one earlier result and one live one, not a mapping.")
    if isinstance(data, tuple | list) != (on is not None) or (on is not None and len(data) != 2):
        raise InputError(
            "on: goes with two tables, as in data=(earlier, live), on='unit'. Give both, or neither."
        )
    if on is not None:
        both = two_tables.joined(data[0], data[1], on, x, y, checks)
        return Inputs(data=both.data, x=both.x, y=both.y, checks=checks)
    if isinstance(data, pd.DataFrame) and any(data.attrs.get("unmatched", {}).values()):
        Note(
            "units_left_out",
            "This table comes from bc.join, which left out the units that only one table has, so their "
            "votes are missing. Give data=(earlier, live) and on= instead.",
        ).warn()
    return Inputs(data=data, x=x, y=y, checks=checks)


def project(
    *,
    x: SideLike,
    y: SideLike,
    data: TableLike | tuple[TableLike, TableLike] | None = None,
    on: Any = None,
    by: SideLike | None = None,
    covariates: SideLike | None = None,
    counted: ColumnLike | None = None,
    totals: Any = None,
    seats: Any = None,
    non_voters: Any = None,
    checks: bool = True,
    random_seed: Seed = None,
    **sampling: Any,
) -> Projection:
    """Project an election's final result from its live table, which has a row for every unit.

    Parameters
    ----------
    x, y
        The votes at an earlier election, and those counted so far, as for ``fit``. A waiting unit's y is
        blank or all zero, and so is a new unit's x.
    data : DataFrame or path, or a pair of them
        The table; or the earlier result and the live one, which may lack the waiting units.
    on : str, list of str or mapping, optional
        With two tables, the columns that name a unit, as for ``join``.
    by : column name, or a label for each unit, optional
        The regions. Each gets its own result and its own swing. ``"state/district"`` is nested.
    covariates : column names or a pattern, optional
        What else the swing may follow, such as the share of graduates.
    counted : column name, or a value for each unit, optional
        The share or the percentage of its votes that each unit has counted. By default, any with votes is
        final.
    totals : column name, or a value for each unit, optional
        How many votes each unit is expected to count in all. By default that is predicted from x.
    seats : number, column name, or a mapping from regions, optional
        The seats that each region's winner takes.
    non_voters : list of str, optional
        The parts of y that cannot lead. By default, the remainder of a total, and those with names such as
        "abstention" or "invalid".
    checks : bool
        Drop rows of totals and copies of a unit, and look for columns of totals.
    random_seed, **sampling
        As for ``Model.fit``.

    Examples
    --------
    >>> live = bc.examples.election_night()
    >>> night = bc.project(data=live, x="old_*", y="new_*", by="district", random_seed=1)
    >>> round(float(night.summary()["share"].sum()), 6)
    1.0
    """
    seed = resolve_seed(random_seed)
    with heard() as warned:
        sides = _inputs(data, x, y, on, checks)
        inputs = replace(sides, vary_by=by, vary_by_name="by", covariates=covariates, totals=totals)
        table = read_live_table(inputs, counted, seats, non_voters)
        model = _model(table, seed, sampling)
        night = _night(table, model, seed)
        notes = _notes(table, model)
        if model is not None:
            _doubt(table, model, night)
    if (table.counted == 1).all():  # the totals are then counts, and owe nothing to the sampler
        warned = [note for note in warned if note.code != "not_converged"]
    return Projection(replace(night, notes=(*notes, *warned)))
