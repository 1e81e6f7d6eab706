"""Why a posterior mean differs from SCLS. The way from one to the other is cut into three steps.

    SCLS  ->  the likelihood's own optimum  ->  the mean under a flat prior  ->  the posterior mean
        weighting                        boundary                          prior

SCLS weighs all residuals alike, and another likelihood does not: that is the first step. An optimum can lie
on an edge of the simplex, but a mean cannot, and near an edge the likelihood is skewed: that is the second.
The third is what the fit's prior adds to a flat one. The steps add up to the whole difference.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.answers.factors.density import Density
from bayescoda.answers.factors.integration import mean_of_b
from bayescoda.answers.factors.likelihoods import log_likelihood_of
from bayescoda.answers.factors.restrictions import Restriction
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note
from bayescoda.evaluation.versus.optimum import optimum_of
from bayescoda.model.prior.hyperparameters import DEFAULTS
from bayescoda.model.problem import Problem
from bayescoda.posterior.notes import MOSTLY_PRIOR
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array

STEPS = ("weighting", "boundary", "prior")
UNSPLIT = "boundary or prior"  # the cause, if only the sum of those two steps is known
UNKNOWN = "unknown"
DIFFERS = 0.5  # posterior sds. The Monte Carlo error of a converged mean is at most a tenth of this.

_NO_SD = 1e-12  # a cell with less is fixed by the constraints


def _refuse_other_models(fit: Posterior) -> None:
    """Raise an InputError if more than the three steps lies between SCLS and the posterior."""
    if fit.run.changed:
        raise InputError("The PyMC model was changed, so its prior and its likelihood are not known here.")
    if fit.problem.varies:
        raise InputError("This fit lets B or its yields vary and SCLS does not, so the two models differ.")
    if fit.design.is_partial:
        raise InputError("They are known only where every part of y is on offer and measured in every row.")
    if fit.estimates_yields:
        raise InputError("Each fit estimated its own yields, and B moves with them.")
    if fit.layout.several:
        raise InputError(
            "With several predictors the data fix neither the mixture weights nor the level of each B, so "
            "SCLS is only one of many equally good answers."
        )


def _flat_mean(fit: Posterior, flat: Problem) -> Array | None:
    """Return the posterior mean of the problem ``flat``, or None if importance sampling cannot find it."""
    problem = fit.problem
    same_noise = all(
        getattr(problem.hyperparameters, name) == getattr(DEFAULTS, name)
        for name in problem.likelihood.priors
    )
    same_rows = not problem.learned and problem.evidence is None and np.array_equal(problem.prior, flat.prior)
    if same_noise and same_rows:
        return fit.coefficients
    log_likelihood = log_likelihood_of(flat)
    unrestricted = Restriction.of(flat.constraints.free)
    if log_likelihood is None or unrestricted is None:
        return None
    with suppress(np.linalg.LinAlgError):
        return mean_of_b(Density(flat, unrestricted, log_likelihood, fit.draws), fit.generator())
    return None


def _steps(fit: Posterior) -> tuple[Array, list[Note]]:
    """Return the three steps, (steps, x parts, y parts), with NaN for any that is not known, and why."""
    free = fit.constraints.free
    flat = replace(fit.problem, prior=free.astype(float), learned=False, hyperparameters=DEFAULTS)
    unknown = np.full(free.shape, np.nan)
    try:
        _refuse_other_models(fit)
        optimum = optimum_of(flat)
    except InputError as error:
        return np.array([unknown] * len(STEPS)), [Note("versus", f"The causes cannot be told. {error}")]
    notes = []
    flat_mean = _flat_mean(fit, flat)
    if flat_mean is None:
        flat_mean = unknown
        text = (
            "The boundary and the prior cannot be told apart, since importance sampling did not find the "
            "mean under a flat prior. A fit with prior=1 would show it."
        )
        notes.append(Note("versus", text))
    return np.diff([fit.point.coefficients, optimum, flat_mean, fit.coefficients], axis=0), notes


def _cause(difference: float, steps: Array) -> str:
    """Name the step that goes furthest in the direction of the whole difference.

    A sparse prior takes back most of the boundary's step. Where the two oppose, only what is left counts.
    """
    weighting, boundary, prior = steps * np.sign(difference)
    rest = abs(difference) - weighting
    if np.isnan(weighting):
        return UNKNOWN
    if np.isnan(prior):
        return "weighting" if weighting >= rest else UNSPLIT
    if weighting >= min(max(boundary, prior), rest):
        return "weighting"
    return "boundary" if boundary >= prior else "prior"


def _notes_on_rows(fit: Posterior, causes: Array) -> list[Note]:
    """Name the rows of B that the data do not determine, or hardly do. ``causes`` is shaped as B."""
    notes = []
    if fit.unidentified:
        text = (
            f"The rows of B for {listing(fit.unidentified)} are not compared: the data do not determine them."
        )
        notes.append(Note("versus", text))
    is_vague = (fit.narrowing < MOSTLY_PRIOR) & (causes == "boundary").any(axis=1)
    if rows := [fit.layout.row_keys[j] for j in np.flatnonzero(is_vague)]:
        text = (
            f"The data say little about the rows of B for {listing(rows)}, so there the boundary's step is "
            "the pull of a flat prior towards even shares."
        )
        notes.append(Note("versus", text))
    return notes


def compare_cells(fit: Posterior) -> tuple[pd.DataFrame, list[Note]]:
    """Return the table that ``VersusScls.cells`` describes, and notes on what it cannot tell."""
    sds = fit.draws["B"].std(axis=0, ddof=1)
    units = np.where(sds > _NO_SD, sds, np.inf)
    units[fit.loose_rows] = np.nan
    steps, notes = _steps(fit)
    steps = (steps / units).reshape(len(STEPS), -1)
    differences = ((fit.coefficients - fit.point.coefficients) / units).ravel()
    differs = np.abs(differences) > DIFFERS
    causes = np.array([_cause(differences[c], steps[:, c]) if differs[c] else "" for c in range(sds.size)])
    columns = {
        "bayes": fit.coefficients.ravel(),
        "scls": fit.point.coefficients.ravel(),
        "difference": differences,
        "differs": differs,
        "cause": causes,
    }
    table = pd.DataFrame(columns | dict(zip(STEPS, steps, strict=True)), fit.layout.cell_index)
    return table, notes + _notes_on_rows(fit, causes.reshape(sds.shape))
