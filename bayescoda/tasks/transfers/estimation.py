"""How many individuals moved from each part to each other, when both sides count the same people.

B describes aggregates. Three steps turn it into a table of individuals:

1. B is fitted in both directions, by the count likelihood and by two normal ones, and the draws are pooled.
2. Each draw's odds ratios are raised to a power, and each cell gets a factor, from a prior (``association``).
3. Each unit gets its own table, with those odds ratios and its own two margins.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayescoda.bayes.fitting import ModelOfPeople
from bayescoda.bayes.result import BayesFit
from bayescoda.core import progress
from bayescoda.core.aliases import ColumnLike, PredictorsLike, Seed, SideLike, TableLike
from bayescoda.core.arguments import finite_number, resolve_seed
from bayescoda.core.errors import InputError, MisfitWarning, listing
from bayescoda.core.notes import Note, quiet, warn_of
from bayescoda.data.arguments.matrices import is_matrix, read_allowed, read_matrix
from bayescoda.data.build import build_with_rows
from bayescoda.data.design import Design, Layout
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import kept_totals
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.wholes import all_whole, whole_of
from bayescoda.tasks.transfers import advice, margins
from bayescoda.tasks.transfers.association import Rule, unexplained
from bayescoda.tasks.transfers.ensemble import Ensemble
from bayescoda.tasks.transfers.raking import rake
from bayescoda.tasks.transfers.result import Transfers
from bayescoda.tasks.transfers.spread import Spread
from bayescoda.tasks.transfers.subsets import read_regions

_DRAWS = 600


def _read_survey(survey: Any, size: float | None, layout: Layout, free: Array) -> Array | None:
    if survey is None:
        if size is not None:
            raise InputError("survey_size: belongs to a survey. Give its cross-table as survey.")
        return None
    if not is_matrix(survey):
        raise InputError("survey: must be a table, with a row for each part of x and a column for each of y.")
    table = read_matrix(survey, layout, "survey")
    values = np.nan_to_num(table, posinf=-1)
    total = np.nansum(table)
    if (values < 0).any() or min(values.any(axis=0).sum(), values.any(axis=1).sum()) < 2:
        raise InputError("survey: needs numbers of 0 or more, in at least two rows and two columns.")
    if values[~free].any():
        raise InputError("survey: has people in a cell that is impossible. Correct one or the other.")
    sums = (np.array([total]), values.sum(axis=0), values.sum(axis=1))
    are_percentages = any(whole_of(each[each > 0], within=0.01) == 100 for each in sums)
    if size is None and (are_percentages or not all_whole(values)):
        raise InputError(
            "survey: looks like shares or weighted counts. Give its effective size as survey_size."
        )
    if size is not None and finite_number("survey_size", size) < 1:
        raise InputError(f"survey_size: must be 1 or more; got {size!r}.")
    return table if size is None else table * size / total


def _refuse_unreachable(design: Design, free: Array) -> None:
    if free.all():
        return
    gaps = np.array([rake(free[None], x, y)[1] for x, y in zip(*margins.margins_of(design), strict=True)])
    if (wrong := ~(gaps < 1e-5)).any():
        raise InputError(
            "impossible: no table with those cells empty meets both margins of "
            f"{listing(design.rows.index[wrong])}."
            " Some people there must be in those cells. Allow one of the cells, or leave those units out."
        )


def _fit(design: Design, free: Array, seed: int, sampling: dict[str, Any]) -> BayesFit:
    """A misfit is no news here: the prior on the association allows for it."""
    with quiet() as raised:
        model = ModelOfPeople(data=design, likelihood="dirichlet_multinomial", impossible=~free)
        fit = model.fit(random_seed=seed, **sampling)
    warn_of(note for note in raised if note.category is not MisfitWarning)
    return fit


def _one_direction(fit: BayesFit, count: int, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """Draws of log B from each likelihood; each unit's log tilt; and the share left unexplained."""
    posterior = record_of(fit)
    (x, y) = margins.margins_of(posterior.design)
    free = posterior.constraints.free
    b = posterior.coefficients
    mean = posterior.problem.mean
    average = {name: posterior.draws[name].mean(axis=0)[None] for name in mean.dims}
    tilts = mean.own_b(np.ones((1, *b.shape)), average, posterior.design.rows.cases)[0]
    draws = [posterior.transitions[np.linspace(0, len(posterior.transitions) - 1, count).astype(int)]]
    for alike in (True, False):
        drawn, settled = Spread(x, y, free, tilts, alike).draw(b, rng, count)
        draws.append(drawn)
        if not settled:
            Note(
                "approximate", "The search for a normal fit's mode stopped short, so the table is rough."
            ).warn()
    return np.log(np.concatenate(draws) + 1e-100) * free, np.log(tilts), unexplained(x, y, close(b * tilts))


def pool(forward: BayesFit, backward: BayesFit | None, rng: np.random.Generator) -> tuple[Ensemble, float]:
    """The draws that take aggregates at their word, and the share that their fits leave unexplained."""
    count = _DRAWS // (3 if backward is None else 6)
    posterior = record_of(forward)
    log_b, offsets, u = _one_direction(forward, count, rng)
    if backward is not None:
        log_back, offsets_back, u_back = _one_direction(backward, count, rng)
        log_b = np.concatenate([log_b, log_back.swapaxes(1, 2)])
        offsets = (offsets + offsets_back.swapaxes(1, 2)) / 2
        u = (u + u_back) / 2
    x, y = margins.margins_of(posterior.design)
    sources = np.arange(_DRAWS) // count
    nothing = np.zeros(log_b.shape)
    ensemble = Ensemble(x, y, posterior.constraints.free, log_b, sources, np.ones(_DRAWS), nothing, nothing)
    return ensemble if posterior.context is None else replace(ensemble, offsets=offsets), u


def _describe(powers: Array) -> str:
    return f"{powers.mean():.2f} (sd {powers.std():.2f})"


def transfers(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: str = "raise",
    checks: bool = True,
    totals: ColumnLike | None = None,
    changes: str = "raise",
    impossible: Any = None,
    by: ColumnLike | None = None,
    vary_by: SideLike | None = None,
    covariates: SideLike | None = None,
    survey: Any = None,
    survey_size: float | None = None,
    both_directions: bool = True,
    association: float | None = None,
    association_sd: float | None = None,
    random_seed: Seed = None,
    **sampling: Any,
) -> Transfers:
    """Estimate the table of individuals behind counts of the same people, such as two votes.

    Parameters
    ----------
    y, x, data, missing, checks, vary_by, covariates
        As for ``fit``, with counts on both sides.
    impossible : "diagonal", pairs or a matrix, optional
        Cells that hold nobody. ``"diagonal"`` is for ranked ballots, where nobody chooses one candidate
        twice. It rules out each part's namesake, except for parts such as "other" and "none".
    by : array or column name, optional
        Each unit's region, for ``Transfers.regions``. It does not change the fit.
    totals : array or column name, optional
        Each unit's number of people, if the sides hold shares.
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
        further_labels=(by,),
    )
    given, opened = build_with_rows(inputs)
    counts = margins.as_counts(given, kept_totals(opened, inputs))
    design, notes = margins.reconcile(counts, changes)
    kept = opened.screen.kept[~margins.differ_much(counts)] if changes == "drop" else opened.screen.kept
    regions = None if by is None else read_regions(by, opened.roster, kept)
    if survey is not None and is_matrix(survey) and design.layout != given.layout:
        with suppress(InputError):  # it may know of those who entered or left, or only of the given parts
            survey = given.layout.frame(read_matrix(survey, given.layout, "survey"))
    free = np.ones(design.layout.shape, dtype=bool)
    rows, parts = given.layout.shape
    free[:rows, :parts] = read_allowed(impossible, given.layout)
    free[rows:, parts:] = False
    sample = _read_survey(survey, survey_size, design.layout, free)
    _refuse_unreachable(design, free)

    forward = _fit(design, free, seed, sampling)
    backward = _fit(margins.reversed_design(design), free.T, seed, sampling) if both_directions else None
    rng = np.random.default_rng([seed, 6])
    with progress.chosen(sampling.get("progressbar")), progress.waiting("Finding the table of individuals"):
        ensemble, u = pool(forward, backward, rng)
        powers, factors = Rule().draw(rng, ensemble.log_b.shape, u, association, association_sd)
        ensemble, informed = replace(ensemble, powers=powers, factors=factors, survey=sample).surveyed(rng)
        tables = ensemble.tables()
    notes += advice.on_the_diagonal(given.layout, ensemble, tables.mean(axis=0), isinstance(impossible, str))
    notes.append(
        Note(
            "ecological",
            f"B leaves {u:.0%} of the units' variation unexplained. The odds ratios of individuals are "
            f"assumed to be those of aggregates to the power {_describe(powers)}.",
        )
    )
    if sample is not None and informed is None:
        notes.append(
            Note(
                "transfers", "The survey has respondents only in parts that hold nobody, so it was not used."
            )
        )
    elif sample is not None and informed is not None:
        moved = f"A survey of {np.nansum(sample):,.0f} people moves that to {_describe(informed.powers)}."
        notes.append(Note("transfers", " ".join([moved, *advice.on_thin_parts(design.layout, sample)])))
        notes += advice.on_conflict(informed.stray)
    return Transfers(forward, backward, tables, tuple(notes), ensemble, regions)
