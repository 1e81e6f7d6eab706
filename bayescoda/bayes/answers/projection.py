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
from bayescoda.data.weighting import has_frequencies
from bayescoda.errors import DataWarning, InputError, counted, listing, quiet, warn
from bayescoda.point.prediction import rows_to_predict
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array, close


def _are_shares(totals: Array) -> bool:
    return any(np.abs(totals / whole - 1).max() <= 0.03 for whole in (1, 100))


def _sizes(values: Any, count: int, role: str) -> Array:
    sizes = np.asarray(values)
    if (
        sizes.shape not in ((), (count,))
        or sizes.dtype.kind not in "iuf"
        or not (np.isfinite(sizes) & (sizes >= 0)).all()
    ):
        raise InputError(f"{role}: needs one number, 0 or more, or one for each of the {count} rows.")
    return np.broadcast_to(sizes.astype(float), count)


def _unlike(design: Design, new: Cases) -> list[str]:
    """What differs between the two sets of units by over half an sd, and by more than chance."""
    names, ours, theirs = list(design.layout.row_names), design.rows.x, new.x
    if design.rows.x_totals is not None and new.totals is not None and not _are_shares(design.rows.x_totals):
        names.append("size")
        ours, theirs = np.c_[ours, np.log(design.rows.x_totals)], np.c_[theirs, np.log(new.totals)]
    if design.context is not None and design.rows.z is not None and new.z is not None:
        names += [each.name for each in design.context.covariates]
        ours, theirs = np.c_[ours, design.rows.z], np.c_[theirs, new.z]
    gaps = np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / (np.vstack([ours, theirs]).std(axis=0) + 1e-9)
    limit = max(0.5, 3.3 * np.sqrt(1 / len(ours) + 1 / len(theirs)))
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


def project(
    posterior: Posterior, inputs: Inputs, totals: Any, fitted_totals: Any, ci_prob: float, random_seed: Seed
) -> pd.DataFrame:
    if inputs.x is None and inputs.data is None:
        raise InputError("project: give the units that have not reported, as x or data.")
    problem, design, rng = posterior.problem, posterior.design, posterior.generator(random_seed)
    rows, cases, notes = design.rows, rows_to_predict(posterior, inputs), []
    if totals is not None and fitted_totals is None and not rows.counted and _are_shares(rows.totals):
        raise InputError("y was fitted as shares, so give those rows' sizes too, as fitted_totals.")
    known = rows.totals if fitted_totals is None else _sizes(fitted_totals, design.n_rows, "fitted_totals")
    draws = predictive.thin(posterior.draws_for(cases), int(np.clip(2e7 // len(cases.x), 400, 2000)))
    count, x_totals = len(draws["B"]), np.ones(design.n_rows) if rows.x_totals is None else rows.x_totals
    if totals is None:
        assert cases.totals is not None
        if _are_shares(x_totals) != _are_shares(cases.totals) and len(cases.x) > 2:
            raise InputError("totals: are needed, since x is counts in one table and shares in the other.")
        by_x = not _are_shares(x_totals)
        sizes = _guess_totals(
            x_totals if by_x else np.ones(len(known)),
            known,
            cases.totals if by_x else np.ones(len(cases.x)),
            count,
            rng,
        )
        basis = "x's totals" if by_x else "those of the fitted rows"
        notes.append(
            f"The new rows' totals were predicted from {basis}: {sizes.sum(axis=1).mean():,.0f} in all."
        )
    else:
        with quiet():  # it has warned once
            given = (
                totals
                if np.ndim(totals) == 0 and not isinstance(totals, str)
                else rows_to_predict(posterior, inputs, totals).totals
            )
        sizes = _sizes(given, len(cases.x), "totals")[None]

    sums = np.tile((known * (rows.row_weights if has_frequencies(design) else 1)) @ rows.y, (count, 1))
    for some, mean in predictive.by_rows(problem, draws, cases):
        shares = predictive.observe(
            problem, rng, mean, draws, np.maximum(np.rint(sizes[:, some].mean(axis=0)), 1)
        )
        if (
            design.layout.power == 1
        ):  # borrowed or clipped noise is slightly off centre, which a sum would add up
            shares = close(shares + (mean - shares).mean(axis=0))
        sums += (shares * sizes[:, some, None]).sum(axis=1)
    if unlike := _unlike(design, cases):
        notes.append(
            f"The {counted(design.n_rows, 'fitted unit')} do not resemble the rest, in "
            f"{listing(unlike, 5)}. If B differs with that, the projection is off by more than its "
            "intervals say."
        )
        warn(notes[-1], DataWarning)
    table = describe_draws(sums, design.layout.column_index, ci_prob)
    table["prob_first"] = close(np.isclose(sums, sums.max(axis=1, keepdims=True), rtol=1e-12) * 1.0).mean(
        axis=0
    )
    table.attrs["notes"] = tuple(notes)
    return table
