"""Several fits of the same data, side by side."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.data.sampled import uncorrected
from bayescoda.evaluation.leave_one_out import HIGH_PARETO_K, leave_one_out, loo_jsd
from bayescoda.mean.partial import free_values
from bayescoda.model.sandwich import is_categorical
from bayescoda.point.estimate import Estimate, PointEstimate
from bayescoda.point.result import Fit, record_of
from bayescoda.simplex.arrays import close
from bayescoda.simplex.measures import jsd, kld

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior


def _measure(fit: "Posterior") -> Hashable:
    """Return what a fit's likelihood is a density of. LOO compares fits only where this is the same."""
    problem = fit.problem
    rows = fit.design.rows
    if not problem.likelihood.has_density:  # its score is of the shares, whatever the totals and the power
        return "labels" if is_categorical(fit.design) else ("loss", round(free_values(fit.design), 9))
    if problem.likelihood.counts:
        return "counts", rows.totals.tobytes()
    if rows.y.all():
        return "shares"
    log_limit = problem.likelihood.log_limit(fit.design)
    limits = None if log_limit is None else log_limit[rows.y == 0].round(9).tobytes()
    return problem.likelihood.name, fit.layout.power, limits


def _comparable(fits: Mapping[str, "Posterior"]) -> list[str]:
    """Return the names of the largest set of fits whose densities are on one scale."""
    by_measure: dict[Hashable, list[str]] = {}
    for name, fit in fits.items():
        key = _measure(fit), round(fit.design.moments.weight, 6)
        by_measure.setdefault(key, []).append(name)
    names = max(by_measure.values(), key=len, default=[])
    # A tie between lone fits leaves nothing to compare.
    return names if len(names) > 1 or len(fits) == 1 else []


def _loo_table(fits: Mapping[str, "Posterior"]) -> tuple[pd.DataFrame, list[Note]]:
    """Return the PSIS-LOO columns, with notes. Robust fits are ranked only against one another."""
    with_density = {name: fit for name, fit in fits.items() if fit.problem.likelihood.has_density}
    robust = {name: fit for name, fit in fits.items() if name not in with_density}
    elpd, notes = _ranked(with_density, "elpd")
    if not robust:
        return elpd, notes
    quasi, quasi_notes = _ranked(robust, "quasi")
    text = (
        f"A robust fit has no density, and so no elpd. The quasi_loo of {listing(robust)} can be compared "
        "only with that of another robust fit. Compare it with other fits by loo_jsd."
    )
    return pd.concat([elpd, quasi]), [Note("scores", text), *notes, *quasi_notes]


def _ranked(fits: Mapping[str, "Posterior"], prefix: str) -> tuple[pd.DataFrame, list[Note]]:
    """Return the PSIS-LOO columns of the fits that can be compared by them, and notes on the rest."""
    notes = []
    names = _comparable(fits)
    if others := [name for name in fits if name not in names]:
        text = (
            f"LOO is left out for {listing(others)}: counts, shares, censored zeros and kinds of weight "
            "are scored on different scales, so those likelihoods cannot be compared. Use loo_jsd."
        )
        notes.append(Note("not_comparable", text).warn())
    try:
        scores = {name: leave_one_out(fits[name]) for name in names}
    except InputError as error:
        notes.append(Note("scores", str(error)))
        scores = {}
    rows = {}
    for name, loo in scores.items():
        best = max(scores.values(), key=lambda other: other.total)
        behind = loo.elpd - best.elpd
        rows[name] = [
            loo.total,
            loo.standard_error(loo.elpd),
            loo.frequencies @ behind,
            loo.standard_error(behind),
            loo.effective_parameters,
            loo.unreliable,
        ]
        if loo.unreliable:
            text = (
                f"LOO of {quote(name)} is unreliable for {count_of(loo.unreliable, 'row')} with a Pareto "
                f"k above {HIGH_PARETO_K}. Check those rows for outliers, or use bc.cross_validate."
            )
            notes.append(Note("approximate", text).warn())
    columns = [f"{prefix}_{end}" for end in ("loo", "se", "diff", "diff_se")] + ["p_loo", "high_pareto_k"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns, dtype=float), notes


def _same_data(ours: Design, theirs: Design) -> bool:
    """Return whether two designs agree in y, in their relative weights, and in any predictor they share."""
    if ours.rows.y.shape != theirs.rows.y.shape or ours.layout.response.parts != theirs.layout.response.parts:
        return False
    if not np.allclose(ours.rows.y, theirs.rows.y, rtol=1e-9, atol=1e-12):
        return False
    if not np.allclose(close(ours.rows.row_weights), close(theirs.rows.row_weights), atol=0):
        return False
    for m, block in enumerate(ours.layout.predictors):
        if block in theirs.layout.predictors:
            our_x = ours.rows.x[:, ours.layout.block_of_row == m]
            their_x = theirs.rows.x[:, theirs.layout.block_of_row == theirs.layout.predictors.index(block)]
            if not np.allclose(our_x, their_x, rtol=1e-9):
                return False
    return True


def _refuse_other_data(fits: Mapping[str, Estimate]) -> None:
    first, *rest = fits
    for name in rest:
        if not _same_data(uncorrected(fits[first].design)[0], uncorrected(fits[name].design)[0]):
            raise InputError(
                f"{quote(first)} and {quote(name)} are fits of different data: their rows, parts, values or "
                "weights differ. Fit both to one table."
            )


def _distance(first: Estimate, second: Estimate) -> float:
    """Return the largest difference in any coefficient, or NaN if the two B do not correspond."""
    if first.layout.row_keys != second.layout.row_keys or first.layout.power != second.layout.power:
        return np.nan
    return float(np.abs(first.coefficients - second.coefficients).max())


def scls_inside(fit: "Posterior", ci_prob: float) -> pd.Series:
    """Return whether each row's SCLS estimate lies in its credible region."""
    rows = zip(fit.layout.row_keys, fit.point.coefficients, strict=True)
    return pd.Series(
        [fit.region(key, ci_prob=ci_prob).contains(row) for key, row in rows], fit.layout.row_index
    )


def compare(fits: Mapping[str, Fit] | None = None, /, *, ci_prob: float = 0.95, **named: Fit) -> pd.DataFrame:
    """Set Bayesian and point fits of the same data side by side.

    Parameters
    ----------
    fits : mapping from a name to a fit
        Keyword arguments name fits too.
    ci_prob : float
        The level of the credible regions.

    Returns
    -------
    DataFrame
        A row for each fit, with remarks in ``attrs["notes"]``, and these columns:

        - ``in_sample_kld``, ``in_sample_jsd``, ``in_sample_squared_loss``: means over the fitted
          rows, so they flatter flexible fits.
        - ``loo_jsd``, ``loo_jsd_diff_se``: the mean JSD of each row from a fit without it, which every kind
          of fit shares; and the standard error of its difference from the best. A posterior's is by
          importance sampling, and a note says if that is unreliable. A point estimate is refitted, on 30
          folds past 300 rows.
        - ``distance_to_<name>``: the largest difference in any coefficient.
        - ``scls_in_regions``, ``scls_outside``: whether SCLS lies in every row's credible region,
          and the rows where it does not.
        - ``elpd_loo``, ``elpd_diff`` (0 for the best, otherwise negative), their standard errors,
          ``p_loo`` and ``high_pareto_k``: PSIS-LOO, for the likelihoods that can be compared.
        - ``quasi_loo``, ``quasi_diff`` and their standard errors, if any fit is robust: a leave-one-out score
          from its loss. Higher is better. It ranks robust fits only, and is never comparable with an elpd.

    Examples
    --------
    >>> data = {"data": bc.examples.education(), "y": "father_*", "x": "mother_*"}
    >>> bc.compare({"scls": bc.scls(**data), "tflr": bc.tflr(**data)})["in_sample_kld"].idxmin()
    'tflr'
    """
    probability("ci_prob", ci_prob)
    given = {**(fits or {}), **named} if fits is None or isinstance(fits, Mapping) else {}
    if not given or not all(isinstance(fit, Fit) for fit in given.values()):
        raise InputError("Give the fits by name, as in compare({'bayes': fit, 'scls': fit.reference}).")
    every = {name: record_of(fit) for name, fit in given.items()}
    _refuse_other_data(every)
    bayesian = {name: fit for name, fit in every.items() if not isinstance(fit, PointEstimate)}
    rows = {}
    left_out = {name: loo_jsd(fit) for name, fit in every.items()}
    means = {name: every[name].design.mean(losses.jsd) for name, losses in left_out.items()}
    best = left_out[min(means, key=lambda name: np.nan_to_num(means[name], nan=np.inf))]
    for name, fit in every.items():
        observed = fit.design.rows.y
        fitted = fit.expected(fit.design.rows.cases)
        row: dict[str, object] = {
            "in_sample_kld": fit.design.mean(kld(observed, fitted)),
            "in_sample_jsd": fit.design.mean(jsd(observed, fitted)),
            "in_sample_squared_loss": fit.design.mean(((observed - fitted) ** 2).sum(axis=1)),
            "loo_jsd": means[name],
            "loo_jsd_diff_se": fit.design.standard_error(left_out[name].jsd - best.jsd),
        }
        row |= {f"distance_to_{other}": _distance(fit, every[other]) for other in every}
        if not isinstance(fit, PointEstimate):
            inside = scls_inside(fit, ci_prob)
            row |= {"scls_in_regions": bool(inside.all()), "scls_outside": list(inside.index[~inside])}
        rows[name] = {"fit": fit.title, **row}
    notes = [
        Note("scores", "Columns that start with in_sample are measured on the fitted rows, not on new ones.")
    ]
    notes += [
        Note("not_converged", f"{quote(name)} did not converge.")
        for name, fit in bayesian.items()
        if not fit.diagnostics.ok
    ]
    if grouped := [name for name, fit in every.items() if fit.design.rows.groups is not None]:
        text = (
            f"The rows of {listing(grouped)} are in groups, but the scores leave out rows and their standard "
            "errors take them as independent. To score new groups, give groups to bc.cross_validate."
        )
        notes.append(Note("scores", text))
    notes += filter(None, (losses.reliability_note(quote(name)) for name, losses in left_out.items()))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")
    if bayesian:
        loo_columns, loo_notes = _loo_table(bayesian)
        table = table.join(loo_columns)
        notes += loo_notes
    table.attrs["notes"] = tuple(notes)
    return table
