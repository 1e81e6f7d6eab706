"""What will the total be? The fitted rows as they were counted, and the new ones as predicted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescoda.answers.totals import unit_checks
from bayescoda.answers.totals.swing import FEWEST, Swing
from bayescoda.answers.totals.units import Units
from bayescoda.core.aliases import ColumnLike, Seed
from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.notes import Note, warn_of
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.screening.screen import Purpose
from bayescoda.point.prediction import for_fitted_rows, rows_to_predict
from bayescoda.point.summaries import describe_draws
from bayescoda.posterior import predictive
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.wholes import WHOLES_WITH_PER_MILLE, are_shares, whole_of

_MOST_ROWS = 50_000  # of a fit's, enough to show what it leaves unexplained
_SMALL_COUNT = 10  # the residuals of rows that count fewer are too far from normal to be regressed
_DRAWN_UNITS = 4e6  # draws times units, which bounds the work
_FEWEST_DRAWS = 400
_MOST_DRAWS = 2000
_GIVE_SIZES = "give those rows' sizes too, as fitted_totals (--fitted-totals)"


def _as_sizes(values: Array, index: pd.Index, role: str) -> Array:
    """Return the values if all are finite and 0 or more. ``role`` is the argument that an error blames."""
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        raise InputError(f"{role}: needs a number, 0 or more, and has none for {listing(index[wrong], 5)}.")
    return values


def _fitted_sizes(
    design: Design, fitted_totals: ColumnLike | float | None, new: Cases
) -> tuple[Array, list[Note]]:
    """Return how many each fitted row counted, and a note if percentages may have passed for counts."""
    rows = design.rows
    if fitted_totals is not None:
        given = for_fitted_rows(design, fitted_totals, "fitted_totals")
        return _as_sizes(given, rows.index, "fitted_totals"), []
    n_parts = design.layout.shape[1]
    whole = whole_of(rows.totals, n_parts, wholes=WHOLES_WITH_PER_MILLE)
    if whole is None or rows.are_labels:
        return rows.totals, []
    has_totals = new.totals is not None
    if has_totals and not rows.counted and whole < 1000:
        raise InputError(f"y was fitted as shares, so {_GIVE_SIZES}.")
    sizes = new.totals if has_totals else new.sums
    new_rows_differ = sizes is not None and whole_of(sizes, n_parts, wholes=[whole]) is None
    if new_rows_differ and (has_totals or whole < 1000):
        note = Note(
            "shares_or_counts",
            f"Every fitted row adds up to about {whole}, and was counted as that many. If y was shares, "
            f"{_GIVE_SIZES}.",
        )
        note.warn()
        return rows.totals, [note]
    return rows.totals, []


def _turnout_bases(design: Design, known: Array, new: Cases) -> tuple[Array, Array]:
    """Return the bases of turnout in the fitted and the new rows: x's totals, or else y's, or else 1."""
    assert new.sums is not None
    x_totals = np.ones(len(known)) if design.rows.x_totals is None else design.rows.x_totals
    n_parts = len(design.layout.predictors[0].parts)
    fitted_shares = are_shares(x_totals, n_parts)
    new_shares = are_shares(new.sums, n_parts)
    in_one_form = fitted_shares == new_shares or len(new.x) <= 2
    if not fitted_shares and not new_shares:
        return x_totals, new.sums
    if new.totals is not None:
        return known, np.maximum(new.totals, 1e-6 * known.max())
    if not in_one_form:
        raise InputError("totals: are needed, since x is counts in one table and shares in the other.")
    return (np.ones(len(known)), np.ones(len(new.x))) if fitted_shares else (x_totals, new.sums)


def _covariates(design: Design, cases: Cases) -> Array:
    """Return the cases' standardised covariates: (cases, covariates)."""
    count = 0 if design.context is None else len(design.context.covariates)
    return np.empty((len(cases.x), 0)) if cases.z is None else cases.z[:, :count]


def _units(design: Design, known: Array, new: Cases, rng: np.random.Generator) -> tuple[Units, Units]:
    """Return the fitted rows, of the ``known`` sizes, as reported units, and the new rows as waiting ones.

    They have no groups, since the fit's own mean allows for any.
    """
    fitted_bases, new_bases = _turnout_bases(design, known, new)
    n_new = len(new_bases)
    reported = Units(
        cases=design.rows.cases,
        base=fitted_bases,
        votes=known[:, None] * design.rows.y,
        counted=np.ones(len(known)),
        final=known,
        covariates=_covariates(design, design.rows.cases),
        groups=np.empty((len(known), 0), dtype=int),
        frequencies=design.frequencies,
    )
    waiting = Units(
        cases=new,
        base=new_bases,
        votes=np.zeros((n_new, design.layout.shape[1])),
        counted=np.zeros(n_new),
        final=np.full(n_new, np.nan) if new.totals is None else _as_sizes(new.totals, new.index, "totals"),
        covariates=_covariates(design, new),
        groups=np.empty((n_new, 0), dtype=int),
        frequencies=np.ones(n_new),
    )
    rows = np.flatnonzero(known > 0)
    if not len(rows):
        raise InputError("fitted_totals: are all zero, so no unit has reported.")
    if len(rows) > _MOST_ROWS:
        rows = rng.choice(rows, _MOST_ROWS, replace=False)
    return reported.take(rows), waiting


def _recentred(shares: Array, mean: Array) -> Array:
    """Centre the draws on their means. Borrowed or clipped noise is slightly off, which a sum adds up."""
    return close(shares + (mean - shares).mean(axis=0))


def _by_the_likelihood(swing: Swing, count: int, rng: np.random.Generator) -> Iterator[tuple[slice, Array]]:
    """Yield what ``Swing.to_come`` does, from the fit's own mean and noise, where residuals teach nothing."""
    posterior = swing.posterior
    sizes = swing.totals(count, rng)
    for some, draws, mean in posterior.by_rows(swing.waiting.cases, count):
        usual_sizes = np.maximum(np.rint(sizes[:, some].mean(axis=0)), 1)
        shares = predictive.observe(posterior.problem, rng, mean, draws, usual_sizes)
        shares = _recentred(shares, mean) if posterior.layout.power == 1 else shares
        yield some, shares * sizes[:, some, None]


def _still_to_come(
    posterior: Posterior, known: Array, new: Cases, count: int, rng: np.random.Generator
) -> tuple[Array, list[Note], list[Note]]:
    """Return (draws, parts) of the new rows' sum, notes on what was assumed, and notes to warn of."""
    design = posterior.design
    reported, waiting = _units(design, known, new, rng)
    by_x = (reported.base != 1).any()
    unfinished = unit_checks.unfinished(reported)
    small_counts = design.rows.counted and design.quantile(known, 0.5) < _SMALL_COUNT
    regressed = reported.frequencies.sum() >= FEWEST and not (small_counts or design.layout.response.category)
    swing = Swing(posterior, reported, waiting, unfinished & by_x, bool(regressed))
    chunks = swing.to_come(count, rng) if regressed else _by_the_likelihood(swing, count, rng)
    sums = np.sum([votes.sum(axis=1) for _, votes in chunks], axis=0)

    assumed = []
    warnings = []
    if new.totals is None:
        source = "x's totals" if by_x else "those of the fitted rows"
        assumed.append(
            Note(
                "projection",
                f"The new rows' totals were predicted from {source}: {sums.sum(axis=1).mean():,.0f} in all.",
            )
        )
    if swing.unfinished.any():
        note = unit_checks.unfinished_note(reported, unfinished)
        warnings.append(note.followed_by("bc.project takes the share counted."))
    names = [] if design.context is None else [each.name for each in design.context.covariates]
    if unlike := unit_checks.unlike_note(reported, waiting, design.layout.row_names, names):
        warnings.append(unlike)
    if reported.frequencies.sum() < FEWEST:
        warnings.append(
            Note(
                "few_groups",
                f"Only {count_of(reported.frequencies.sum(), 'unit')} reported, so the intervals are rough.",
            )
        )
    return sums, assumed, warnings


def _not_yet_counted(posterior: Posterior, new: Cases) -> tuple[Cases, list[Note]]:
    """Return the new rows without those that were fitted too, and a note if there were any."""
    if not (twice := unit_checks.already_fitted(posterior.design, new)).any():
        return new, []
    note = Note(
        "repeated_rows",
        f"{twice.sum():,} of the {count_of(len(twice), 'new row')} were fitted too, so each was counted "
        f"once, as it reported: {listing(new.index[twice], 5)}.",
    )
    if twice.all():
        note = note.followed_by("No unit is left to project.")
        if where := posterior.design.reading.recipe.where:
            note = note.followed_by(f"The fit's filter ({listing(where)}) applies to new files too.")
    return new.take(~twice), [note]


def chance_of_leading(votes: Array, non_voters: Array) -> Array:
    """Return each part's chance of having the most votes, from draws shaped (draws, ..., parts).

    A tie is shared, and the parts that ``non_voters`` marks cannot lead.
    """
    contending = np.where(non_voters, -1.0, votes)
    first = np.isclose(contending, contending.max(axis=-1, keepdims=True), rtol=1e-12)
    return close(first.astype(float)).mean(axis=0)


def draws_for(posterior: Posterior, n_units: int) -> int:
    """Return how many draws a projection of this many units uses."""
    return posterior.count_draws(int(np.clip(_DRAWN_UNITS // max(n_units, 1), _FEWEST_DRAWS, _MOST_DRAWS)))


def draw_totals(
    posterior: Posterior, inputs: Inputs, fitted_totals: ColumnLike | float | None, random_seed: Seed
) -> tuple[Array, tuple[Note, ...]]:
    """Return draws of each part's total, (draws, parts), and the notes on them."""
    if inputs.x is None and inputs.data is None:
        raise InputError("project: give the units that have not reported, as x or data.")
    design = posterior.design
    if design.rows.measured is not None:
        raise InputError("project: the fitted rows have parts that were not measured, so no total is known.")
    design.require_exact_x(
        "project takes x for a count of each whole unit. Use predict_interval with draws=True, and add up "
        "the units."
    )
    rng = posterior.generator(random_seed)
    given = rows_to_predict(posterior, inputs, Purpose.SUM)
    known, notes = _fitted_sizes(design, fitted_totals, given)
    new, warnings = _not_yet_counted(posterior, given)
    count = draws_for(posterior, len(new.x) + min(design.n_rows, _MOST_ROWS))
    sums = np.tile(design.sum(known[:, None] * design.rows.y), (count, 1))
    if len(new.x):
        to_come, assumed, more = _still_to_come(posterior, known, new, count, rng)
        sums = sums + to_come
        notes = notes + assumed
        warnings = warnings + more
    if design.rows.offered is not None and inputs.offered is None:
        text = "Not every part was on offer in the fitted rows, but all were taken to be in the new ones."
        warnings.append(Note("absent_party", f"{text} Give offered for those too."))
    warnings += unit_checks.left_out_notes(design, len(new.x)) + unit_checks.repeat_notes(design, new)
    warn_of(warnings)
    return sums, (*notes, *warnings)


def project(
    posterior: Posterior,
    inputs: Inputs,
    fitted_totals: ColumnLike | float | None,
    ci_prob: float,
    random_seed: Seed,
) -> pd.DataFrame:
    """Return a row for each part: its projected total, the interval, and its chance of leading."""
    sums, notes = draw_totals(posterior, inputs, fitted_totals, random_seed)
    table = describe_draws(sums, posterior.layout.column_index, ci_prob)
    table["prob_first"] = chance_of_leading(sums, unit_checks.non_voters(posterior.layout.response))
    table.attrs["notes"] = notes
    return table
