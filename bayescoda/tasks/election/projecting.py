"""From the live table to a ``Projection``."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from bayescoda.answers.totals.projection import draws_for
from bayescoda.bayes.fitting import Sampling, refuse_unknown
from bayescoda.core import limits, progress
from bayescoda.core.aliases import ByRowAndPart, ColumnLike, Seed, SideLike, TableLike
from bayescoda.core.arguments import resolve_seed
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, heard, warn_of
from bayescoda.data.inputs import Inputs
from bayescoda.simplex.arrays import Array
from bayescoda.tasks.election.checks import FEWEST_REPORTED, assumptions, outlier_table, warnings
from bayescoda.tasks.election.model import NightModel
from bayescoda.tasks.election.reading import two_tables
from bayescoda.tasks.election.reading.live_table import LiveTable, read_live_table
from bayescoda.tasks.election.record import LEVELS, Night, OpenUnits
from bayescoda.tasks.election.result import Projection

_DRAWS_OF_A_COUNT = 1000  # with all in and no model, every draw is the count


def _with_non_voters(table: LiveTable, rows: Array, votes: Array) -> Array:
    """Cap these rows' draws of ``votes`` at what their electorates have left. The others are non-voters."""
    if table.electorate is None:
        return votes
    left = np.maximum(table.electorate[rows] - table.y.to_numpy()[rows].sum(axis=1), 0)
    left = np.where(table.electorate[rows] > 0, left, votes.sum(axis=2))
    votes = votes * np.minimum(left / (votes.sum(axis=2) + 1e-300), 1)[..., None]
    votes[..., table.rest] = np.maximum(left - votes.sum(axis=2), 0)
    return votes


@progress.waiting("Projecting the waiting units")
def _night(table: LiveTable, model: NightModel | None, seed: int) -> Night:
    """Draw the votes that are still to come, and add them up by region."""
    so_far = table.y.to_numpy()
    is_open = table.counted < 1
    region = np.zeros(len(so_far), dtype=int) if table.regions is None else table.regions.of_unit
    counted = pd.DataFrame(so_far).groupby(region).sum().to_numpy()
    stages = pd.DataFrame(np.c_[~is_open, is_open & (table.counted > 0), table.counted == 0])
    count = _DRAWS_OF_A_COUNT if model is None else draws_for(model.swing.posterior, len(so_far))
    limits.check_drawn(
        "The regions' draws", count * counted.size, "Give by larger regions, or pool small parties."
    )

    draws = np.tile(counted, (count, 1, 1))
    mean = so_far.copy()
    quantiles = np.tile(so_far, (len(LEVELS), 1, 1))
    ranks = np.rint(LEVELS * (count - 1)).astype(int)
    chunks = () if model is None else model.to_come(table, count, np.random.default_rng([seed, 5]))
    for rows, drawn in chunks:
        votes = _with_non_voters(table, rows, drawn)
        for each in np.unique(region[rows]):
            draws[:, each] += votes[:, region[rows] == each].sum(axis=1)
        mean[rows] += votes.mean(axis=0)
        ordered = np.sort(np.moveaxis(votes, 0, -1))
        quantiles[:, rows] += np.moveaxis(ordered[..., ranks], -1, 0)
    return Night(
        parts=tuple(table.y.columns),
        non_voters=table.non_voters,
        regions=None if table.regions is None else table.regions.names,
        progress=stages.groupby(region).sum().to_numpy(),
        counted=counted,
        draws=draws,
        seats=table.seats,
        units=OpenUnits(table.names[is_open], so_far[is_open], mean[is_open], quantiles[:, is_open]),
        outliers=outlier_table(table, model),
        notes=(),
        converged=model is None or model.swing.posterior.converged,
        random_seed=seed,
        likelihood=None if model is None else model.swing.posterior.problem.likelihood.title,
        covariates=tuple(map(str, table.covariates.columns)),
    )


@progress.waiting("Fitting the reported units")
def _model(table: LiveTable, seed: int, sampling: Sampling) -> NightModel | None:
    """Fit the model. Return None if all the units are in, and are too few to judge one by the others."""
    reported = ((table.counted > 0) & ~table.is_new & table.y.to_numpy().any(axis=1)).sum()
    if reported >= FEWEST_REPORTED:
        return NightModel.of(table, seed, sampling)
    if (table.counted == 1).all():
        return None
    raise InputError(
        f"Too few units have reported: {reported} of the {(~table.is_new).sum():,} with an earlier result. A "
        f"projection needs at least {FEWEST_REPORTED}."
    )


def _inputs(
    data: TableLike | tuple[TableLike, TableLike] | None,
    x: SideLike,
    y: SideLike,
    on: str | Sequence[str] | Mapping[str, str] | None,
    checks: bool,
) -> Inputs:
    """Return the two sides in one table, whether they were given in one or in two."""
    if isinstance(x, Mapping) or isinstance(y, Mapping):
        raise InputError("x and y: a projection takes one earlier result and one live one, not a mapping.")
    if on is not None or isinstance(data, tuple | list):
        if on is None or not isinstance(data, tuple | list) or len(data) != 2:
            raise InputError(
                "on: goes with two tables, as in data=(earlier, live), on='unit'. Give both, or neither."
            )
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
    on: str | Sequence[str] | Mapping[str, str] | None = None,
    by: SideLike | None = None,
    covariates: SideLike | None = None,
    counted: ColumnLike | None = None,
    totals: ColumnLike | float | None = None,
    seats: ColumnLike | Mapping[Hashable, float] | float | None = None,
    non_voters: str | Sequence[str] | None = None,
    offered: ByRowAndPart | None = None,
    checks: bool = True,
    random_seed: Seed = None,
    **sampling: Unpack[Sampling],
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
    offered : table of true and false, its columns in ``data``, or a mapping, optional
        Which parties stand in each unit, waiting or not, as for ``fit``. By default that is learned from the
        reported units.
    checks : bool
        Drop rows of totals and duplicates of a unit, and look for columns of totals.
    random_seed, **sampling
        As for ``Model.fit``.

    Examples
    --------
    >>> live = bc.examples.election_night()
    >>> night = bc.project(data=live, x="old_*", y="new_*", by="district", random_seed=1)
    >>> round(float(night.summary()["share"].sum()), 6)
    1.0
    """
    refuse_unknown(sampling, "project")
    seed = resolve_seed(random_seed)
    with heard() as warned:
        sides = _inputs(data, x, y, on, checks)
        inputs = replace(sides, vary_by=by, vary_by_name="by", covariates=covariates, totals=totals)
        table = read_live_table(replace(inputs, offered=offered), counted, seats, non_voters)
        model = _model(table, seed, sampling)
        night = _night(table, model, seed)
        if model is not None:
            warn_of(warnings(table, model, night))
    if (table.counted == 1).all():  # the totals are then counts, and owe nothing to the sampler
        warned = [note for note in warned if note.code != "not_converged"]
    return Projection(replace(night, notes=(*assumptions(table), *warned)))
