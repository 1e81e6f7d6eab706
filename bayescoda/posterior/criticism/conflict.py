"""Do the data contradict a prior? That is so if they lie far out in what the prior predicts.

Two summaries of the data are set against draws from the prior, and either can show a conflict.

- The posterior mean of any parameter. By the law of total variance, the prior predicts it with a variance
  of Var(prior) - E Var(posterior).
- For B, least squares. It also sees a prior so strong that the posterior has hardly moved.

A conflict counts only if the prior also moves the answer. Otherwise a flat prior would conflict with any B
that lies in a corner, however many rows had settled it.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.mean import Draws
from bayescoda.model.prior.hyperparameters import DEFAULTS
from bayescoda.model.problem import Problem
from bayescoda.posterior.criticism.fitted import Finding, FittedRows
from bayescoda.posterior.criticism.trend import Trend
from bayescoda.posterior.notes import is_strong
from bayescoda.posterior.predictive import thin
from bayescoda.simplex.arrays import Array

_LEVEL = 0.002  # for all the cells of B together, and for each other parameter
_LEAST_MOVE = 0.01  # of a share
_LEAST_NARROWING = 0.1  # the data are taken to remove at least this share of the variance
_DRAWS = 1000
_WIDENING = 1.3  # of the prior's draws around their mean, since so few do not reach its far tails
# How far a prior must move the answer, in the posterior's sds: a strong one, and any other.
_NEGLIGIBLE = 0.1
_LARGE = 0.5


def _surprise(prior: Array, posterior: Array) -> tuple[Array, Array]:
    """Return how far the mean moved, in sds that the prior predicts, and how far the prior holds it back.

    Both treat the draws as normal. The second is the distance from the posterior mean to that under no prior.
    """
    before = prior.var(axis=0) + 1e-300
    after = posterior.var(axis=0)
    learned = np.maximum(before - after, _LEAST_NARROWING * before)
    move = np.abs(posterior.mean(axis=0) - prior.mean(axis=0))
    return move / np.sqrt(learned), move * after / learned


def _is_surprising(surprise: Array) -> Array:
    """Mark the normal scores that pass Bonferroni's level."""
    return surprise > -ndtri(_LEVEL / 2 / surprise.size)


def _shares_by_posterior(prior: Array, posterior: Array) -> Array:
    """Mark the shares that conflict. Their roots are nearer normal, and their variance is more even."""
    surprise, _ = _surprise(np.arcsin(np.sqrt(prior)), np.arcsin(np.sqrt(posterior)))
    _, held_back = _surprise(prior, posterior)
    sds = posterior.std(axis=0)
    least = np.where(is_strong(prior)[..., None], _NEGLIGIBLE * sds, np.maximum(_LARGE * sds, _LEAST_MOVE))
    matters = held_back > least
    return _is_surprising(surprise) & matters & (np.ptp(prior, axis=0) > 1e-9)


def _cells_by_least_squares(b: Array, trend: Trend, prior: Array) -> Array:
    """Mark the cells in which least squares, with its own error, is far from nearly all the prior's draws."""
    centre = prior.mean(axis=0)
    reach = centre + _WIDENING * (prior - centre)
    estimate = (b + trend.moves).clip(0, 1)
    below = stdtr(trend.freedom, (estimate - reach) / trend.errors).mean(axis=0)
    is_far = np.minimum(below, 1 - below) < _LEVEL / 2 / below.size
    return is_far & (np.abs(estimate - b) > _LEAST_MOVE + 2 * trend.errors) & (np.ptp(prior, axis=0) > 1e-9)


def _on_rows(fitted: FittedRows, prior: Draws, draws: Draws) -> list[Note]:
    """Name the rows of B whose prior the data contradict, with the figures of the worst cell."""
    posterior = fitted.posterior
    layout = posterior.layout
    conflicts = _shares_by_posterior(prior["B"], draws["B"])
    if (trend := Trend.of(fitted)) is not None:
        conflicts |= _cells_by_least_squares(posterior.coefficients, trend, prior["B"])
    if not conflicts.any():
        return []
    expected = prior["B"].mean(axis=0)
    scls = posterior.point.coefficients
    j, k = np.unravel_index((np.abs(scls - expected) * conflicts).argmax(), layout.shape)
    rows = [layout.row_keys[row] for row in np.flatnonzero(conflicts.any(axis=1))]
    text = (
        f"The data contradict the prior of the rows of B for {listing(rows)}. From "
        f"{quote(layout.row_keys[j])} to {quote(layout.response.parts[k])}, the prior expects "
        f"{expected[j, k]:.2f}, least squares finds {scls[j, k]:.2f}, and the fit gives "
        f"{posterior.coefficients[j, k]:.2f}. Check the prior's labels and their order, or weaken it."
    )
    return [Note("prior_conflict", text)]


def _other_given_priors(problem: Problem) -> dict[str, str]:
    """Return the other parameters whose priors the user set, each with its name in ``bc.Prior``."""
    given = problem.hyperparameters
    is_set = {
        ("a", "mixture"): np.any(given.mixture != DEFAULTS.mixture),
        ("concentration", "concentration"): given.concentration != DEFAULTS.concentration,
        ("precision", "precision"): given.precision != DEFAULTS.precision,
        ("sigma", "sigma"): given.sigma != DEFAULTS.sigma,
        ("covariance", "sigma"): given.sigma != DEFAULTS.sigma,
        ("yields", "yields"): given.limits.yields != DEFAULTS.limits.yields,
    }
    return {name: argument for (name, argument), chosen in is_set.items() if chosen and name in problem.dims}


def _conflicts(name: str, prior: Array, posterior: Array) -> bool:
    """Whether the data contradict the prior of the mixture weights, or of positive parameters."""
    if name == "a":
        return bool(_shares_by_posterior(prior, posterior).any())
    if name == "covariance":
        prior, posterior = (np.trace(each, axis1=1, axis2=2) for each in (prior, posterior))
    surprise, held_back = _surprise(np.log(prior), np.log(posterior))
    matters = held_back > _LARGE * np.log(posterior).std(axis=0)
    return bool((_is_surprising(surprise) & matters).any())


def _on_tilts(problem: Problem) -> list[Note]:
    """Say so if the user's limits on the tilts keep the fit from following clear effects."""
    from bayescoda.model.varying.approximating import loss_by_limits  # its imports would slow other fits

    loss = loss_by_limits(problem.to_sample)
    if loss is None:
        return []
    text = (
        f"The data contradict the prior of the tilts: left-out rows are predicted about {loss:.0%} worse "
        "than under the default limits. Raise the limits in bc.Prior."
    )
    return [Note("prior_conflict", text)]


def check(fitted: FittedRows) -> Finding | None:
    """Say which of the user's priors the data contradict. That of a changed PyMC model is not known."""
    posterior = fitted.posterior
    problem = posterior.problem
    if posterior.run.changed:
        return None
    draws = thin(posterior.draws, _DRAWS)
    notes = _on_rows(fitted, problem.prior_sample, draws) if problem.has_informative_prior else []
    if problem.hyperparameters.limits.tilts:
        notes += _on_tilts(problem)
    for name, argument in _other_given_priors(problem).items():
        if _conflicts(name, problem.prior_sample[name], draws[name]):
            text = f"The data contradict the prior's {argument}. Check its scale, or widen it in bc.Prior."
            notes.append(Note("prior_conflict", text))
    return Finding(notes)
