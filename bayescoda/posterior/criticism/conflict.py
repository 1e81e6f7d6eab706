"""Do the data contradict a prior? That is so if they lie far out in what the prior predicts.

Two summaries of the data are set against draws from the prior, and either can show a conflict.

- The posterior mean of any parameter. Before the data, its variance was the prior's less the posterior's.
- SCLS, for one B of one predictor. It also sees a prior so strong that the posterior has hardly moved.

A conflict counts only if the prior also moves the answer. Otherwise a flat prior would conflict with any B
that lies in a corner, however many rows had settled it.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.mean import Draws
from bayescoda.point.estimate import PointEstimate
from bayescoda.posterior.criticism.fitted import Finding, Fitted
from bayescoda.posterior.predictive import thin
from bayescoda.simplex.arrays import Array

_LEVEL = 0.002  # for all the cells of B together, and for each other parameter
_LEAST_MOVE = 0.01  # of a share
_LEAST_NARROWING = 0.1  # the data are taken to remove at least this share of the variance
_DRAWS = 1000
_WIDENING = 1.2  # of the prior's draws around their mean, since so few do not reach its far tails
_OTHER_PRIORS = {
    "a": "the mixture weights",
    "precision": "the precision",
    "sigma": "sigma",
    "concentration": "the concentration",
}


def _surprise(prior: Array, posterior: Array) -> tuple[Array, Array]:
    """Return how far the mean moved, in sds that the prior predicts, and how far the prior holds it back.

    Both treat the draws as normal. The second is the distance from the posterior mean to that under no prior.
    """
    before = prior.var(axis=0) + 1e-300
    after = posterior.var(axis=0)
    learned = np.maximum(before - after, _LEAST_NARROWING * before)
    move = np.abs(posterior.mean(axis=0) - prior.mean(axis=0))
    return move / np.sqrt(learned), move * after / learned


def _shares_by_posterior(prior: Array, posterior: Array) -> Array:
    """Mark the shares that conflict. Their roots are nearer normal, and their variance is more even."""
    surprise, _ = _surprise(np.arcsin(np.sqrt(prior)), np.arcsin(np.sqrt(posterior)))
    _, held_back = _surprise(prior, posterior)
    matters = held_back > np.maximum(_LEAST_MOVE, posterior.std(axis=0) / 2)
    return (surprise > -ndtri(_LEVEL / 2 / surprise.size)) & matters & (np.ptp(prior, axis=0) > 1e-9)


def _cells_by_scls(fitted: Fitted, prior: Array) -> Array:
    """Mark the cells in which SCLS, with its own error, is far from nearly all of the prior's draws."""
    posterior = fitted.posterior
    scls = posterior.point.linearised
    design = scls.design
    freedom = design.moments.weight - len(scls.transition)
    if posterior.problem.varies or design.layout.several or posterior.estimates_yields or freedom < 1:
        return np.zeros(scls.transition.shape, dtype=bool)
    errors = _scls_errors(scls, freedom)
    centre = prior.mean(axis=0)
    reach = centre + _WIDENING * (prior - centre)
    below = stdtr(freedom, (scls.transition - reach) / errors).mean(axis=0)
    is_far = np.minimum(below, 1 - below) < _LEVEL / 2 / below.size
    return is_far & (np.abs(posterior.coefficients - scls.transition) > _LEAST_MOVE + 2 * errors)


def _scls_errors(scls: PointEstimate, freedom: float) -> Array:
    """Return each cell's standard error without the constraints: the largest of the usual estimates."""
    design = scls.design
    xx = design.moments.xx
    inverse = np.linalg.inv(xx + 1e-12 * np.trace(xx) * np.eye(len(xx)))
    squares = np.diag(design.residual_products(scls.transition)[1])
    variances = np.outer(np.diag(inverse), np.maximum(squares, squares.mean()) / freedom)
    if (rows := design.held) is not None:
        pulls = rows.row_weights[:, None] * (rows.x @ inverse)
        residuals = design.target - rows.x @ scls.transition
        variances = np.maximum(variances, (pulls.T**2 / design.frequencies) @ residuals**2)
        if rows.groups is not None:
            sums = [[np.bincount(rows.groups, pull * part) for part in residuals.T] for pull in pulls.T]
            variances = np.maximum(variances, np.square(sums).sum(axis=2))
    return np.sqrt(variances) + 1e-12


def _on_rows(fitted: Fitted, prior: Draws, draws: Draws) -> list[Note]:
    """Name the rows of B whose prior the data contradict, with the figures of the worst cell."""
    posterior = fitted.posterior
    layout = posterior.layout
    conflicts = _shares_by_posterior(prior["B"], draws["B"]) | _cells_by_scls(fitted, prior["B"])
    if not conflicts.any():
        return []
    expected = prior["B"].mean(axis=0)
    scls = posterior.point.coefficients
    j, k = np.unravel_index((np.abs(scls - expected) * conflicts).argmax(), layout.shape)
    rows = [layout.row_keys[row] for row in np.flatnonzero(conflicts.any(axis=1))]
    text = (
        f"The data contradict the prior of the rows of B for {listing(rows)}. Of {quote(layout.row_keys[j])}, "
        f"the prior sends {expected[j, k]:.2f} to {quote(layout.response.parts[k])}, and least squares sends "
        f"{scls[j, k]:.2f}, so the fit's {posterior.coefficients[j, k]:.2f} may suit neither. Check the "
        "prior's labels and their order, or weaken it."
    )
    return [Note("prior_conflict", text)]


def _conflicts(name: str, prior: Array, posterior: Array) -> bool:
    """Whether the data contradict the prior of the mixture weights, or of one positive parameter."""
    if name == "a":
        return bool(_shares_by_posterior(prior, posterior).any())
    surprise, held_back = _surprise(np.log(prior), np.log(posterior))
    return bool(surprise > -ndtri(_LEVEL / 2) and held_back > np.log(posterior).std())


def check(fitted: Fitted) -> Finding | None:
    """Say which priors the data contradict. The prior of a model that the user changed is not known."""
    posterior = fitted.posterior
    problem = posterior.problem
    if posterior.run.changed:
        return None
    prior = problem.draw_prior(posterior.generator(), _DRAWS)
    draws = thin(posterior.draws, _DRAWS)
    notes = _on_rows(fitted, prior, draws) if problem.has_informative_prior else []
    for name, subject in _OTHER_PRIORS.items():
        if name in draws and _conflicts(name, prior[name], draws[name]):
            text = f"The data contradict the prior of {subject}. Check its scale, or widen it with bc.Prior."
            notes.append(Note("prior_conflict", text))
    return Finding(notes)
