"""The notes of a Bayesian fit: what was assumed, and what the data left to the prior."""

from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.dependence import describe_groups, effective_groups
from bayescoda.model.problem import Problem
from bayescoda.point.partial.identifiability import unlinked_notes
from bayescoda.point.yields import identifiability
from bayescoda.point.yields.gain import describe_gain
from bayescoda.simplex.arrays import Array, close, interval

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

#: The share of a row's prior variance that the data must remove, or else the row is mostly prior.
MOSTLY_PRIOR = 0.5
_STRONG = 0.25  # a prior is strong if it has under this share of a flat one's variance
_FEWEST_GROUPS = 5  # to measure the scatter between groups


def narrowing_of(prior: Array, draws: Array) -> Array:
    """Return, for each row of B, one minus its total posterior variance over its total prior variance.

    It is at least 0, though the variance grows where a strong prior and the data disagree.
    """
    mass = prior.sum(axis=1)
    before = (1 - ((prior / mass[:, None]) ** 2).sum(axis=1)) / (mass + 1)
    after = draws.var(axis=0).sum(axis=1)
    return np.maximum(1 - after / np.where(before > 0, before, np.nan), 0)


def is_strong(prior: Array) -> Array:
    """Return whether each composition has a strong prior, from draws of it: (draws, ..., parts)."""
    parts = prior.shape[-1]
    flat_variance = (parts - 1) / (parts * (parts + 1))  # summed over the parts
    return prior.var(axis=0).sum(axis=-1) < _STRONG * flat_variance


def concentrations_like(draws: Array) -> Array:
    """Return the Dirichlet for each row of B that has the mean and the total variance of these draws."""
    mean = draws.mean(axis=0)
    variance = draws.var(axis=0).sum(axis=1)
    ratio = np.divide(1 - (mean**2).sum(axis=1), variance, out=np.full(len(mean), 2.0), where=variance > 0)
    return mean * (ratio - 1)[:, None]


def prior_pull(prior: Array, draws: Array) -> Array:
    """Return, for each row of B, the most that halving its prior would move a cell's mean, in posterior sds.

    The slope of a posterior mean in the prior's scale is its covariance with sum(prior * log(B)).
    """
    score = (prior * np.log(np.maximum(draws, 1e-300))).sum(axis=2)
    slope = np.einsum("nj,njk->jk", score - score.mean(axis=0), draws) / len(draws)
    return (np.abs(slope) / 2 / np.maximum(draws.std(axis=0), 1e-12)).max(axis=1)


def on_the_prior(posterior: "Posterior") -> list[Note]:
    """Say what concentration was learned, or give a prior that differs by the parts of y alone."""
    problem = posterior.problem
    if posterior.run.changed:
        text = (
            "The PyMC model was changed, so its prior is not known here. The fit does not say how much the "
            "data narrowed it, and its checks take the mean and the likelihood to be the original ones."
        )
        return [Note("prior", text)]
    if problem.learned:
        lower, upper = interval(posterior.draws["concentration"], 0.95)
        learned = f"{posterior.concentration:.2f} (95% interval {lower:.2f} to {upper:.2f})"
        return [Note("prior", f"The prior's concentration was learned: {learned}.")]
    is_uneven = np.ptp(problem.prior[problem.constraints.free]) > 0
    rows_differ = np.ptp(problem.prior, axis=0).any()
    if not is_uneven or rows_differ or problem.evidence is not None:
        return []
    pairs = zip(posterior.layout.response.parts, problem.prior[0], strict=True)
    row = ", ".join(f"{quote(part)} {value:g}" for part, value in pairs)
    return [Note("prior", f"The prior of each row is {row}.")]


def on_the_priors_influence(posterior: "Posterior") -> list[Note]:
    """Name the rows of B that are still mostly prior, and those that a weaker prior would move."""
    keys = posterior.layout.row_keys
    unidentified = posterior.unidentified  # these have a note of their own
    notes = []
    problem = posterior.problem
    is_mostly_prior = posterior.narrowing < MOSTLY_PRIOR
    # A row that the user's own prior or an earlier fit settles is no reason for caution.
    is_settled = np.zeros(len(keys), dtype=bool)
    if problem.has_informative_prior and is_mostly_prior.any():
        is_settled = is_strong(problem.prior_sample["B"])
    if problem.evidence is not None:  # an earlier fit's rows are data too
        is_mostly_prior &= ~is_settled
    for settled in (False, True):
        chosen = np.flatnonzero(is_mostly_prior & (is_settled == settled))
        if rows := [keys[j] for j in chosen if keys[j] not in unidentified]:
            text = (
                f"The rows of B for {listing(rows)} are still mostly prior: the data removed less than half "
                "of their variance."
            )
            notes.append(Note("prior", text) if settled else Note("mostly_prior", text))
    if problem.learned or posterior.run.changed:
        return notes
    pulls = prior_pull(problem.prior, posterior.draws["B"])
    if pulled := [keys[j] for j in np.flatnonzero(pulls > 1)]:
        text = (
            f"The rows of B for {listing(pulled)} lean on the prior: halving it would move a cell by more "
            "than its sd. prior='learned' lets the data choose it."
        )
        notes.append(Note("prior_sensitive", text))
    return notes


def on_dependence(problem: Problem) -> list[Note]:
    """Say how the robust likelihood treated groups of rows, or that another likelihood ignored them."""
    design = problem.design
    if not problem.likelihood.has_density:
        return describe_groups(design, "taken as dependent within")
    dependence = design.dependence
    varied_by = [] if design.context is None else [factor.name for factor in design.context.factors]
    if dependence is None or dependence.series or dependence.name in varied_by:
        return []
    text = (
        "This likelihood takes the rows as independent. If units move alike at one "
        f"{quote(dependence.name)}, the intervals are too narrow. likelihood='robust' allows for it."
    )
    return [Note("dependent_rows", text)]


def on_few_groups(problem: Problem) -> list[Note]:
    """Warn if the robust likelihood has too few groups to measure the scatter between them."""
    count = effective_groups(problem.design)
    if problem.likelihood.has_density or count is None or count >= _FEWEST_GROUPS:
        return []
    text = f"{count:.2g} groups are too few to measure what their rows share. The intervals are approximate."
    return [Note("few_groups", text)]


def on_undetermined(posterior: "Posterior") -> list[Note]:
    """Name the yields and the rows of B that the data do not determine."""
    design = posterior.design
    notes = []
    if posterior.estimates_yields:
        outcome = "They stay at their prior."
        if not identifiability.never_mixed(design).all():
            outcome += " The others' intervals widen with theirs, since all have a geometric mean of 1."
        notes += identifiability.unlinked_notes(design, outcome) + identifiability.curve_notes(design)
    if rows := posterior.unidentified_by_x:
        text = (
            f"The data do not determine the rows of B for {listing(rows)}: the part is always zero or "
            "repeats others, or there are too few observations. The prior fills the gap."
        )
        notes.append(Note("undetermined", text))
    return notes + unlinked_notes(design, posterior.constraints.free, "The prior fills the gap.")


def suggest_yields(problem: Problem) -> list[Note]:
    """Suggest yields, if they would clearly help. This is a warning too if the mean's check finds a curve."""
    gain = problem.yield_gain
    return [] if gain is None else [Note("mean_misfit", describe_gain(problem.design, gain))]


def on_yields(posterior: "Posterior") -> list[Note]:
    """Say so if estimated yields cannot be told from equal."""
    design = posterior.design
    if not posterior.estimates_yields or not (mixed := ~identifiability.never_mixed(design)).any():
        return []
    # Only parts that some rows mix can be compared, so each log yield is measured from its own set's mean.
    sets = identifiability.linked_sets(design)
    logs = np.log(posterior.draws["yields"])
    within_sets = logs - logs @ close(1.0 * (sets[:, None] == sets))
    lower, upper = interval(within_sets[:, mixed], 1 - 0.05 / mixed.sum())  # Bonferroni's
    if not ((lower < 0) & (upper > 0)).all():
        return []
    where = " in a typical group" if posterior.problem.varies else ""
    return [
        Note("yields", f"The data cannot tell the yields from equal{where}, so they were shrunk towards 1.")
    ]
