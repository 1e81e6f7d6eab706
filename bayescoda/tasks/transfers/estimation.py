"""How many individuals moved from each part to each other, when both sides count the same people.

B describes aggregates. Three steps turn it into a table of individuals:

1. B is fitted in both directions, by the count likelihood and by two normal ones, and the draws are pooled.
2. Each draw's odds ratios are raised to a power, and each cell gets a factor, from a prior (``ensemble``).
3. Each unit gets its own table, with those odds ratios and its own two margins.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

import numpy as np

from bayescoda.answers.totals import unit_checks
from bayescoda.bayes.fitting import ModelOfPeople, Sampling, refuse_unknown
from bayescoda.bayes.result import BayesFit
from bayescoda.core import progress
from bayescoda.core.aliases import (
    ByRowAndPart,
    ColumnLike,
    Missing,
    PredictorsLike,
    Seed,
    SideLike,
    TableLike,
)
from bayescoda.core.arguments import finite_number, resolve_seed
from bayescoda.core.errors import InputError, MisfitWarning, listing
from bayescoda.core.notes import Note, keeps_cautions, quiet, warn_of
from bayescoda.data.arguments.matrices import is_matrix, read_allowed, read_matrix
from bayescoda.data.build import build_with_rows
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Layout
from bayescoda.data.pipeline import kept_totals
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.wholes import all_whole, are_percentages
from bayescoda.tasks.transfers import margins, messages
from bayescoda.tasks.transfers.ensemble import LIKELIHOODS, AssociationPrior, Ensemble, unexplained
from bayescoda.tasks.transfers.normal_fit import NormalFit
from bayescoda.tasks.transfers.raking import rake
from bayescoda.tasks.transfers.result import Transfers
from bayescoda.tasks.transfers.subsets import read_regions

_DRAWS = 600  # in all; they divide into antithetic pairs among the fits
_ALL = slice(None)  # of the units
_PERCENT_ROUNDING = 0.01  # a survey whose sums are this near to 100 is taken for percentages


def _no_vote(non_voters: bool | str | Sequence[str] | None, given: Layout) -> tuple[str, ...]:
    """Return the ``given`` parts of y that are no vote, as ``non_voters`` or else their names say."""
    if isinstance(non_voters, bool | np.bool_):
        return ()
    if non_voters is not None and not np.iterable(non_voters):
        raise InputError(f"non_voters: give True, False or the names of parts of y; got {non_voters!r}.")
    response = given.response
    return tuple(np.compress(unit_checks.non_voters(response, non_voters), response.parts).tolist())


def _free_cells(impossible: object, given: Layout, layout: Layout) -> Array:
    """Mark the cells that may hold people. ``layout`` is the ``given`` one, with any entries and exits."""
    free = np.ones(layout.shape, dtype=bool)
    rows, columns = given.shape
    free[:rows, :columns] = read_allowed(impossible, given)
    free[rows:, columns:] = False  # nobody both enters and leaves
    return free


def _read_survey(
    survey: object, size: float | None, given: Layout, layout: Layout, free: Array
) -> Array | None:
    """Return the survey's effective counts in the shape of ``layout``, with NaN where it says nothing."""
    if survey is None:
        if size is not None:
            raise InputError("survey_size: belongs to a survey. Give its cross-table as survey.")
        return None
    if not is_matrix(survey):
        raise InputError("survey: must be a table, with a row for each part of x and a column for each of y.")
    if layout != given:
        with suppress(InputError):  # it may know of those who entered or left, or only of the given parts
            survey = given.frame(read_matrix(survey, given, "survey"))
    table = read_matrix(survey, layout, "survey")
    values = np.nan_to_num(table, posinf=-1)
    total = np.nansum(table)
    if (values < 0).any() or min(values.any(axis=0).sum(), values.any(axis=1).sum()) < 2:
        raise InputError("survey: needs numbers of 0 or more, in at least two rows and two columns.")
    if values[~free].any():
        raise InputError("survey: has people in a cell that is impossible. Correct one or the other.")
    sums = (np.array([total]), values.sum(axis=0), values.sum(axis=1))
    in_percent = any(are_percentages(each[each > 0], within=_PERCENT_ROUNDING) for each in sums)
    if size is None and (in_percent or not all_whole(values)):
        raise InputError(
            "survey: looks like shares or weighted counts. Give its effective size as survey_size."
        )
    if size is not None and finite_number("survey_size", size) < 1:
        raise InputError(f"survey_size: must be 1 or more; got {size!r}.")
    return table if size is None else table * size / total


def _refuse_unreachable(design: Design, free: Array) -> None:
    """Raise an error if the impossible cells leave some unit no table that meets both of its margins."""
    if free.all():
        return
    units = zip(*margins.margins_of(design), strict=True)
    gaps = np.array([rake(free[None], x, y)[1] for x, y in units])
    if (wrong := ~(gaps < 1e-5)).any():
        raise InputError(
            "impossible: no table with those cells empty meets both margins of "
            f"{listing(design.rows.index[wrong])}."
            " Some people there must be in those cells. Allow one of the cells, or leave those units out."
        )


def _fit(design: Design, free: Array, seed: int, sampling: Sampling) -> BayesFit:
    """Fit B by the count likelihood. A misfit gives no warning: the association's prior allows for it.

    Nor do counts that may be percentages, of which ``as_counts`` has warned with advice that fits here.
    """
    with quiet() as raised:
        model = ModelOfPeople(data=design, likelihood="dirichlet_multinomial", impossible=~free)
        fit = model.fit(random_seed=seed, **sampling)
    warn_of(note for note in raised if note.category is not MisfitWarning and note.code != "shares_or_counts")
    return fit


def _one_direction(
    fit: BayesFit, count: int, rng: np.random.Generator, units: Array | slice = _ALL
) -> tuple[Array, Array, float]:
    """Return ``count`` draws of log B from each likelihood, the log tilts, and the unexplained share.

    All three come from these ``units`` alone.
    """
    posterior = record_of(fit)
    x, y = (people[units] for people in margins.margins_of(posterior.design))
    free = posterior.constraints.free
    b = posterior.coefficients
    mean = posterior.problem.mean
    average = {name: posterior.draws[name].mean(axis=0)[None] for name in mean.dims}
    tilts = mean.own_b(np.ones((1, *b.shape)), average, posterior.design.rows.cases.take(units))[0]
    evenly_spaced = np.linspace(0, len(posterior.transitions) - 1, count).astype(int)
    draws = [posterior.transitions[evenly_spaced]]
    for alike in (True, False):
        drawn, converged = NormalFit(x, y, free, tilts, alike).draw(b, rng, count)
        draws.append(drawn)
        if not converged:
            text = "The search for a normal fit's mode stopped short, so the table is approximate."
            Note("approximate", text).warn()
    log_b = np.log(np.concatenate(draws) + 1e-100) * free
    offsets = np.log(np.where(tilts > 0, tilts, 1))  # a part that is not on offer is emptied by its margin
    return log_b, offsets, unexplained(x, y, close(b * tilts))


def pool(
    forward: BayesFit, backward: BayesFit | None, rng: np.random.Generator, contested: Array | slice = _ALL
) -> tuple[Ensemble, float]:
    """Pool the fits' draws, with a power of 1. Return them, and the share that the fits leave unexplained.

    ``backward`` is a fit of the ``contested`` units alone.
    """
    directions = 1 if backward is None else 2
    count = _DRAWS // (LIKELIHOODS * directions)
    posterior = record_of(forward)
    log_b, offsets, u = _one_direction(forward, count, rng, contested)
    if backward is not None:
        log_back, offsets_back, u_back = _one_direction(backward, count, rng)
        log_b = np.concatenate([log_b, log_back.swapaxes(1, 2)])
        offsets = (offsets + offsets_back.swapaxes(1, 2)) / 2
        u = (u + u_back) / 2
    x, y = margins.margins_of(posterior.design)
    unit_offsets = np.zeros((len(x), *log_b.shape[1:]))
    unit_offsets[contested] = offsets
    ensemble = Ensemble(
        x=x,
        y=y,
        free=posterior.constraints.free,
        log_b=log_b,
        sources=np.arange(_DRAWS) // count,
        powers=np.ones(_DRAWS),
        factors=np.zeros(log_b.shape),
        shifts=np.zeros(log_b.shape),
        offsets=None if posterior.context is None else unit_offsets,
    )
    return ensemble, u


@keeps_cautions
def transfers(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    totals: ColumnLike | None = None,
    non_voters: bool | str | Sequence[str] | None = None,
    changes: margins.Changes = "raise",
    impossible: object = None,
    offered: ByRowAndPart | None = None,
    by: ColumnLike | None = None,
    vary_by: SideLike | None = None,
    covariates: SideLike | None = None,
    survey: object = None,
    survey_size: float | None = None,
    both_directions: bool = True,
    association: float | None = None,
    association_sd: float | None = None,
    random_seed: Seed = None,
    **sampling: Unpack[Sampling],
) -> Transfers:
    """Estimate the table of individuals behind counts of the same people, such as two votes.

    Parameters
    ----------
    y, x, data, missing, checks, offered, vary_by, covariates
        As for ``fit``, with counts on both sides.
    impossible : "diagonal", pairs or a matrix, optional
        Cells that hold nobody. ``"diagonal"`` is for ranked ballots, where nobody chooses one candidate
        twice. It rules out the cells whose two parts have one name, except for such as "other" and "none".
    by : array or column name, optional
        Each unit's region, for ``Transfers.regions``. It does not change the fit.
    totals : array or column name, optional
        Each unit's number of people, if the sides hold shares. With ``non_voters=True`` it is for x alone.
    non_voters : bool or names of parts, optional
        For a study of how groups vote, whose report then leads with support among voters. True says that x
        counts everyone and y only the voters, and adds the rest to y as ``"non-voters"``. Names say which
        parts of y hold non-voters, and False that none does. By default, ``among="voters"`` leaves out the
        parts that ``project`` would.
    changes : {"raise", "parts", "rescale", "drop"}
        For units whose two totals differ. ``"parts"`` adds ``"entered"`` to x and ``"left"`` to y.
        Otherwise x is rescaled to y's total; past 10%, the unit is an error, is rescaled all the same, or
        is dropped.
    survey : DataFrame or matrix, optional
        A cross-table of a sample of these people, such as an exit poll. Cells that it lacks are ignored.
        Give the numbers who were really asked, since only its odds ratios are used.
    survey_size : float, optional
        Its effective size, which is spread over the cells in proportion. By default, its sum.
    both_directions : bool
        Also fit x on y, which suits two choices made at once. Alone, it overstates the association.
    association, association_sd : float, optional
        The mean and sd of a normal prior on the power that takes the odds ratios of aggregates to those
        of individuals. In one direction, 1 and 0 take B at its word. By default the mean falls from 1 as B
        explains less, and the sd is 0.15. Only a survey can correct them, so see ``Transfers.sensitivity``.
    random_seed, **sampling
        As for ``Model.fit``.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(), parts="party_*", time="year", unit="region")
    >>> result = bc.transfers(y=y, x=x, random_seed=1)
    >>> bool((result.table.sum().round() == y.sum()).all())
    True
    """
    if association is not None and not 0 < finite_number("association", association) <= 2:
        raise InputError(f"association must be above 0, and at most 2; got {association!r}.")
    if association_sd is not None and not 0 <= finite_number("association_sd", association_sd) <= 1:
        raise InputError(f"association_sd must be from 0 to 1; got {association_sd!r}.")
    refuse_unknown(sampling, "transfers")
    seed = resolve_seed(random_seed)
    if isinstance(x, Mapping):
        raise InputError("x: transfers takes one predictor, not a mapping.")
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        vary_by=vary_by,
        covariates=covariates,
        totals=totals,
        offered=offered,
        keeps_uncontested=True,
        further_labels=(by,),
    )
    given, opened = build_with_rows(inputs)
    given.layout.require_x("transfers")
    no_vote = _no_vote(non_voters, given.layout)
    adds_non_voters = isinstance(non_voters, bool | np.bool_) and bool(non_voters)
    counts, notes = margins.as_counts(given, kept_totals(opened, inputs), adds_non_voters)
    if adds_non_voters:
        counts = margins.with_non_voters(counts)
    design, on_totals = margins.reconcile(counts, changes)
    if adds_non_voters:
        notes.append(margins.non_voters_note(design))
    notes += on_totals
    kept = opened.screen.kept[~margins.differ_much(counts)] if changes == "drop" else opened.screen.kept
    regions = None if by is None else read_regions(by, opened.roster, kept)
    free = _free_cells(impossible, given.layout, design.layout)
    sample = _read_survey(survey, survey_size, given.layout, design.layout, free)
    _refuse_unreachable(design, free)
    if not len(contested := margins.contested(design, given.layout)):
        raise InputError("offered: no unit has two parts of y on offer, so there is nothing to estimate.")

    forward = _fit(design, free, seed, sampling)
    turned = margins.reversed_design(design if len(contested) == design.n_rows else design.take(contested))
    backward = _fit(turned, free.T, seed, sampling) if both_directions else None
    rng = np.random.default_rng([seed, 6])
    with progress.chosen(sampling.get("progressbar")), progress.waiting("Finding the table of individuals"):
        ensemble, u = pool(forward, backward, rng, contested)
        powers, factors = AssociationPrior().draw(rng, ensemble.log_b.shape, u, association, association_sd)
        ensemble, informed = replace(ensemble, powers=powers, factors=factors, survey=sample).surveyed(rng)
        tables = ensemble.tables()
    if isinstance(impossible, str):
        notes.append(messages.ruled_out_note(given.layout))
    else:
        notes += messages.diagonal_hint(given.layout, ensemble, tables.mean(axis=0))
    notes.append(messages.assumption_note(u, powers))
    if sample is not None:
        notes += messages.survey_notes(design.layout, sample, informed)
    no_vote += design.layout.response.parts[given.layout.shape[1] :]  # added: non-voters, and those who left
    is_of_groups = non_voters is not None
    return Transfers(forward, backward, tables, tuple(notes), ensemble, regions, no_vote, is_of_groups)
