"""From a design and a caller's options to the posterior that is to be sampled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescoda.bayes.likelihood_checks import objection_to
from bayescoda.core import limits, progress
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.data.arguments.matrices import read_prior
from bayescoda.data.chunks.streaming import SAMPLE_ROWS
from bayescoda.data.context import Context
from bayescoda.data.dependence import count_groups
from bayescoda.data.design import Design
from bayescoda.data.weighting import some_rows
from bayescoda.model import sandwich
from bayescoda.model.likelihoods import LIKELIHOODS, NAMES
from bayescoda.model.likelihoods.dirichlet import settle_limit
from bayescoda.model.problem import Problem
from bayescoda.model.yields.sandwich import calibrate as calibrate_with_yields
from bayescoda.model.yields.start import with_one_b
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimators import fit_design, read_yields
from bayescoda.point.yields.gain import CLEAR_GAIN, likely_gain

# How many arrays of each size the normal approximation holds at once.
_INFORMATION_COPIES = 10
_ROW_COPIES = 3


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of ``Model`` that are not data."""

    likelihood: str | None
    prior: Any
    detection_limit: float | None
    covariance: str
    mixture: Any
    impossible: Any
    yields: Any

    def __post_init__(self) -> None:
        if self.likelihood is not None:
            one_of("likelihood", self.likelihood, [*NAMES, "auto"])
        full = one_of("covariance", self.covariance, ("isotropic", "full")) == "full"
        if full and self.likelihood != "gaussian":
            raise InputError("covariance: 'full' belongs to the Gaussian. Add likelihood='gaussian'.")
        if isinstance(self.prior, str) and self.prior != "learned":
            raise InputError(f"prior: {self.prior!r} is not known. Give 'learned', or positive numbers.")

    @property
    def learned(self) -> bool:
        return self.likelihood in ("robust", "auto") if self.prior is None else isinstance(self.prior, str)

    def family(self, design: Design) -> str:
        if self.likelihood in (None, "dirichlet_multinomial") and sandwich.is_categorical(design):
            return "categorical"
        return "gaussian_full" if self.covariance == "full" else self.likelihood or "dirichlet"


def _with_family(problem: Problem, family: str, detection_limit: float | None = None) -> Problem:
    design = problem.design
    linear = problem.reference.on_rows(problem.design.at_hand).linearised
    LIKELIHOODS[family].check(linear.design, linear.transition)
    problem = replace(problem, family=family)
    if family == "dirichlet":
        problem = replace(problem, tuning=settle_limit(design, detection_limit))
    if problem.estimates_yields:
        problem = replace(
            problem, yield_start=with_one_b(problem.reference, problem.likelihood.name == "gaussian")
        )
    if problem.varies:
        from bayescoda.bayes.approximating import approximated  # its imports would slow other fits

        return approximated(problem)
    if family != "robust":
        return problem
    if problem.yield_start is not None:
        return replace(problem, tuning=calibrate_with_yields(problem.yield_start.centre))
    return replace(problem, tuning=sandwich.calibrate(design, problem.constraints, linear.transition))


def _candidates(problem: Problem, detection_limit: float | None) -> Iterator[Problem]:
    design = problem.design
    rows = problem.design.rows

    if sandwich.is_categorical(design):
        families = ["categorical"]
    elif rows.counted and design.layout.power == 1 and not rows.may_be_percentages:
        families = ["dirichlet_multinomial"]
    else:
        families = ["dirichlet", "gaussian"]
    return (_with_family(problem, family, detection_limit) for family in families)


def _choose(problem: Problem, detection_limit: float | None) -> Problem:
    """The first likelihood that describes the data, or else the robust one."""
    design = problem.design
    objections = []
    if count_groups(design) is not None:
        reason = "only it allows for rows that are dependent within groups"
    elif design.weight_kind == "importance":
        reason = "only it measures the doubt that importance weights bring"
    else:
        too_few = design.moments.weight < design.layout.shape[0] + 1
        trial = problem
        if design.n_rows > SAMPLE_ROWS and not problem.varies:
            trial = problem.on_rows(some_rows(design.at_hand, SAMPLE_ROWS, np.random.default_rng(0)))
        for candidate in _candidates(trial, detection_limit):
            title = candidate.likelihood.title
            if too_few or (objection := objection_to(candidate)) is None:
                why = "the rows are too few for the robust one" if too_few else "it describes these data"
                kept = (
                    candidate
                    if trial is problem
                    else _with_family(problem, candidate.family, detection_limit)
                )
                return replace(
                    kept, choice=Note("likelihood", f"'auto' kept the {title} likelihood, because {why}.")
                )
            objections.append(f"under the {title} likelihood {objection}")
        reason = ", and ".join(objections)
    return replace(
        _with_family(problem, "robust"),
        choice=Note("likelihood", f"'auto' took the robust likelihood, because {reason}."),
    )


def check_size(design: Design) -> None:
    rows, columns = design.layout.shape
    if rows * columns > limits.SAMPLED_COEFFICIENTS:
        raise InputError(
            f"B would have {rows} x {columns} = {rows * columns:,} coefficients, and the limit for sampling "
            f"is {limits.SAMPLED_COEFFICIENTS:,}. Pool the small parts with --pool (in Python, pool= of "
            "bc.parts), or use SCLS."
        )
    if design.context is not None:
        _check_size_of_effects(design, design.context)


def _check_size_of_effects(design: Design, context: Context) -> None:
    """Refuse a B that varies too richly, from the counts alone, before its approximation is built."""
    rows, parts = design.layout.shape
    effects = rows * (parts - 1)
    terms = 1 + len(context.source_of_term)
    narrow = terms - max((len(factor.levels) for factor in context.factors), default=0)
    remedy = "Use fewer groups, covariates or parts."
    limits.check_drawn("The effects' information", _INFORMATION_COPIES * effects**2 * terms * narrow, remedy)
    slopes = parts * effects
    pairs_of_terms = (1 + len(context.sources)) ** 2
    limits.check_memory(
        f"A B that varies over {design.n_rows:,} rows",
        8 * _ROW_COPIES * design.n_rows * (slopes + pairs_of_terms + context.n_functions),
        f"{remedy} Or take a sample of the rows.",
    )


def with_yield_gain(problem: Problem) -> Problem:
    """Where B varies, one B only raises the suspicion: its tilts may do the yields' work, or mimic them."""
    gain = None if problem.mean.has_yields else likely_gain(problem.design, problem.constraints)
    if gain is not None and problem.varies:
        from bayescoda.bayes.approximating import gain_beside_tilts

        gain = gain_beside_tilts(problem)
    return replace(problem, yield_gain=gain) if gain is not None and gain > CLEAR_GAIN else problem


@progress.waiting("Preparing the model")
def describe(design: Design, options: Options) -> Problem:
    family = options.family(design)
    dependence = design.dependence
    if options.detection_limit is not None and family not in ("dirichlet", "auto"):
        raise InputError("detection_limit: only the Dirichlet likelihood needs one. Leave it out.")
    if dependence is not None and not dependence.by_default and family not in ("robust", "auto"):
        raise InputError(
            f"groups: the {LIKELIHOODS[family].title} likelihood takes rows to be independent, and cannot "
            f"allow for {quote(dependence.name)}. Use likelihood='robust'."
        )
    check_size(design)
    constraints = Constraints.read(design, options.mixture, options.impossible)
    if (constraints.free.sum(axis=1) == 1).all():
        raise InputError("impossible: leaves one cell in every row, so there is nothing to estimate.")
    given = 1.0 if options.learned or options.prior is None else options.prior
    prior = read_prior(given, design.layout, constraints.free)
    reference = fit_design("scls", design, constraints, read_yields(options.yields, design.layout))
    problem = Problem(reference, family, prior, learned=options.learned).to_sample
    limit = options.detection_limit
    problem = _choose(problem, limit) if family == "auto" else _with_family(problem, family, limit)
    return replace(problem, reference=reference)
