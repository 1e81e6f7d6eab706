"""What will the total be? The fitted rows as they were counted, and the new ones as predicted."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoda.aliases import Seed
from bayescoda.bayes.posterior import predictive
from bayescoda.bayes.posterior.record import Posterior
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.screening.screen import Purpose
from bayescoda.data.weighting import observations
from bayescoda.errors import DataWarning, InputError, counted, listing, warn
from bayescoda.point.prediction import for_fitted_rows, rows_to_predict
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array, close

_ROUNDING = 0.03  # rounded shares add up to their whole within this
_DONORS = 100_000  # observations enough to show how totals change
_GIVE_SIZES = "give those rows' sizes too, as fitted_totals (--fitted-totals)"


def _add_up_to(totals: Array, whole: float) -> bool:
    return bool(np.abs(totals / whole - 1).max() <= _ROUNDING)


def _are_shares(totals: Array) -> bool:
    return _add_up_to(totals, 1) or _add_up_to(totals, 100)


def _as_sizes(values: Array, index: pd.Index, role: str) -> Array:
    if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
        raise InputError(f"{role}: needs a number, 0 or more, and has none for {listing(index[wrong], 5)}.")
    return values


def _fitted_sizes(design: Design, fitted_totals: Any, new: Cases, notes: list[str]) -> Array:
    """How many each fitted row counted. Percentages would pass for units of 100."""
    rows = design.rows
    if fitted_totals is not None:
        return _as_sizes(for_fitted_rows(design, fitted_totals, "fitted_totals"), rows.index, "fitted_totals")
    individuals = rows.counted and rows.totals.max() == 1
    whole = next((each for each in (1, 100, 1000) if _add_up_to(rows.totals, each)), None)
    if whole is None or individuals:
        return rows.totals
    if new.totals is not None and not rows.counted and _are_shares(rows.totals):
        raise InputError(f"y was fitted as shares, so {_GIVE_SIZES}.")
    sizes = new.sums if new.totals is None else new.totals
    if sizes is not None and not _add_up_to(sizes, whole) and (new.totals is not None or whole < 1000):
        notes.append(
            f"Every fitted row adds up to about {whole}, and was counted as that many. If y was shares, "
            f"{_GIVE_SIZES}."
        )
        warn(notes[-1], DataWarning)
    return rows.totals


def _unlike(design: Design, new: Cases) -> list[str]:
    """What differs between the two sets of units by over half an sd, and by more than chance."""
    names, ours, theirs = list(design.layout.row_names), design.rows.x, new.x
    if design.rows.x_totals is not None and new.sums is not None and not _are_shares(design.rows.x_totals):
        names.append("size")
        ours, theirs = np.c_[ours, np.log(design.rows.x_totals)], np.c_[theirs, np.log(new.sums)]
    if design.context is not None and design.rows.z is not None and new.z is not None:
        names += [each.name for each in design.context.covariates]
        count = len(design.context.covariates)
        ours, theirs = np.c_[ours, design.rows.z[:, :count]], np.c_[theirs, new.z[:, :count]]
    both, copies = np.vstack([ours, theirs]), np.r_[design.copies, np.ones(len(theirs))]
    sds = np.sqrt(np.average((both - np.average(both, 0, copies)) ** 2, 0, copies))
    gaps = np.abs(design.sum(ours) / design.n_observations - theirs.mean(axis=0)) / (sds + 1e-9)
    limit = max(0.5, 3.3 * np.sqrt(1 / design.n_observations + 1 / len(theirs)))
    return [name for name, gap in zip(names, gaps, strict=True) if gap > limit]


def _guess_totals(x_totals: Array, totals: Array, new: Array, count: int, rng: np.random.Generator) -> Array:
    """Draws of the new rows' totals: x's, times a ratio whose doubt all share, times a like unit's luck."""
    weights = rng.standard_exponential((count, min(len(totals), 2000)))
    some = rng.permutation(len(totals))[: weights.shape[1]]
    overall, order = totals.sum() / x_totals.sum(), np.argsort(x_totals)
    shared = (weights @ totals[some]) / (weights @ x_totals[some])
    shared = overall + (shared - shared.mean()) * np.sqrt(len(some) / len(totals))
    reach = max(len(totals) // 4, 5)
    nearest = np.searchsorted(x_totals[order], new).clip(reach, max(len(totals) - reach, reach))
    donors = order[(nearest + rng.integers(-reach, reach, (count, len(new)))) % len(totals)]
    luck = (totals / x_totals / overall)[donors]
    return new * np.maximum(shared[:, None] + overall * (luck - luck.mean(axis=0)), 0)


def _new_sizes(
    design: Design, known: Array, new: Cases, count: int, rng: np.random.Generator, notes: list[str]
) -> Array:
    """How many each new row will count: (draws or 1, rows)."""
    if new.totals is not None:
        return _as_sizes(new.totals, new.index, "totals")[None]
    assert new.sums is not None
    x_totals = np.ones(len(known)) if design.rows.x_totals is None else design.rows.x_totals
    if _are_shares(x_totals) != _are_shares(new.sums) and len(new.x) > 2:
        raise InputError("totals: are needed, since x is counts in one table and shares in the other.")
    by_x, each = not _are_shares(x_totals), observations(design, _DONORS)
    before, after = (x_totals, new.sums) if by_x else (np.ones(len(known)), np.ones(len(new.x)))
    sizes = _guess_totals(before[each], known[each], after, count, rng)
    basis = "x's totals" if by_x else "those of the fitted rows"
    notes.append(f"The new rows' totals were predicted from {basis}: {sizes.sum(axis=1).mean():,.0f} in all.")
    return sizes


def _recentred(shares: Array, mean: Array) -> Array:
    """Borrowed or clipped noise is slightly off centre, which a sum would add up."""
    return close(shares + (mean - shares).mean(axis=0))


def project(
    posterior: Posterior, inputs: Inputs, fitted_totals: Any, ci_prob: float, random_seed: Seed
) -> pd.DataFrame:
    if inputs.x is None and inputs.data is None:
        raise InputError("project: give the units that have not reported, as x or data.")
    problem, design, rng = posterior.problem, posterior.design, posterior.generator(random_seed)
    cases, notes = rows_to_predict(posterior, inputs, Purpose.SUM), list[str]()
    known = _fitted_sizes(design, fitted_totals, cases, notes)
    count = posterior.count_draws(int(np.clip(2e7 // len(cases.x), 400, 2000)))
    sizes = _new_sizes(design, known, cases, count, rng, notes)

    sums = np.tile(design.sum(known[:, None] * design.rows.y), (count, 1))
    for some, draws, mean in posterior.by_rows(cases, count):
        usual_sizes = np.maximum(np.rint(sizes[:, some].mean(axis=0)), 1)
        shares = predictive.observe(problem, rng, mean, draws, usual_sizes)
        shares = _recentred(shares, mean) if design.layout.power == 1 else shares
        sums += (shares * sizes[:, some, None]).sum(axis=1)
    if unlike := _unlike(design, cases):
        notes.append(
            f"The {counted(design.n_observations, 'fitted unit')} do not resemble the rest, in "
            f"{listing(unlike, 5)}. If B differs with that, the projection is off by more than its "
            "intervals say."
        )
        warn(notes[-1], DataWarning)
    table = describe_draws(sums, design.layout.column_index, ci_prob)
    first = np.isclose(sums, sums.max(axis=1, keepdims=True), rtol=1e-12)
    table["prob_first"] = close(first.astype(float)).mean(axis=0)
    table.attrs["notes"] = tuple(notes)
    return table
