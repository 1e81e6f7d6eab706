"""Why "auto" may reject a likelihood: it fails the predictive check, or it biases the mean.

Laplace draws show most faults, and need nothing compiled. A pilot chain decides where they are too crude.
"""

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.inference.nuts import PILOT, run_nutpie
from bayescoda.mean import Draws
from bayescoda.model.problem import Problem
from bayescoda.point import estimators
from bayescoda.point.yields.mean import Yields
from bayescoda.posterior import laplace_draws, predictive
from bayescoda.posterior.criticism.likelihood import MEANINGS, as_recorded, predictive_check
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.measures import jsd

# A wrong likelihood costs more than a needless robust one, so "auto" is stricter than the fit's own check.
_KEEP_LEVEL = 0.05
_SCREENING_LEVEL = 0.01  # for Laplace draws that a pilot chain will follow
_LEAST_BIAS = 0.02  # of TFLR's left-out error: a likelihood may be this far behind it
_CENSORED_DRAWS = 100  # of each row, to find what a detection limit takes from its mean
_TINY = 1e-300


def _misfit(candidate: Problem, draws: Draws, level: float = _KEEP_LEVEL) -> str | None:
    """Return what the predictive check's worst statistic means, if its p-value is under ``level``."""
    pvalues = predictive_check(candidate, draws, PILOT.random_seed)
    worst = min(pvalues, key=pvalues.__getitem__)
    return MEANINGS[worst] if pvalues[worst] < level else None


def _left_out(candidate: Problem, draws: Draws) -> Array:
    """Predict each left-out row as it would be recorded, which is lower in parts that a limit censors."""
    design = candidate.design
    shares = predictive.left_out(candidate, draws).shares
    if candidate.likelihood.log_limit(design) is None:
        return shares
    rng = np.random.default_rng(PILOT.random_seed)
    true = np.full(shares.shape, _TINY)
    recorded = true.copy()
    for mean, some in predictive.means_by_chunk(candidate, predictive.thin(draws, _CENSORED_DRAWS)):
        simulated = candidate.likelihood.simulate(rng, mean, some, design.rows.totals)
        true += design.layout.to_shares(simulated).sum(axis=0)
        recorded += design.layout.to_shares(as_recorded(candidate, design, simulated)).sum(axis=0)
    return close(shares * recorded / true)


def _bias(candidate: Problem, draws: Draws, *, from_nuts: bool = False) -> str | None:
    """Say if left-out rows are predicted clearly worse than by TFLR, whose mean needs no likelihood.

    A wrong likelihood can pass the predictive check, and still bias the mean.
    """
    design = candidate.design
    start = candidate.yield_start
    ours = jsd(design.rows.y, _left_out(candidate, draws))
    yields = None if start is None else Yields(start.centre.typical_log_yields)
    theirs = jsd(design.rows.y, estimators.left_out("tflr", design, candidate.constraints, yields, folds=10))
    # Laplace draws lack the skew of small cells, and so overstate the error by about one part in n.
    overstated = 1 if from_nuts else 1 + 1 / design.n_observations
    behind = ours / overstated - theirs
    is_worse = design.mean(behind) > max(2 * design.standard_error(behind), _LEAST_BIAS * design.mean(theirs))
    return "left-out rows are predicted worse than by TFLR" if is_worse else None


def _after_a_pilot(candidate: Problem) -> str | None:
    """Judge by one short chain with a fixed seed. Its model would be compiled anyway, if it were kept."""
    try:
        draws = run_nutpie(candidate, PILOT, cores=1, progressbar=False).draws
    except InputError:
        return "it cannot be sampled"
    if candidate.varies:  # its bias was judged with one B
        return _misfit(candidate, draws)
    return _misfit(candidate, draws) or _bias(candidate, draws, from_nuts=True)


def reason_to_reject(candidate: Problem) -> str | None:
    """Return the reason in words, or None if the candidate's likelihood describes the data."""
    one_b = laplace_draws.with_one_b(candidate)
    if candidate.varies:
        # TFLR has one B, so what the tilts gain would hide what the likelihood loses.
        found = _misfit(*laplace_draws.where_b_varies(candidate), _SCREENING_LEVEL) or (
            one_b and _bias(*one_b)
        )
        return found or _after_a_pilot(candidate)
    if one_b is None:
        return _after_a_pilot(candidate)
    if candidate.estimates_yields:
        return _misfit(*one_b, _SCREENING_LEVEL) or _bias(*one_b) or _after_a_pilot(candidate)
    return _misfit(*one_b) or _bias(*one_b)
