"""From a design and a caller's options to the posterior that is to be sampled."""

from dataclasses import dataclass, field, replace
from typing import TypeAlias, get_args

import numpy as np

from bayescoda.bayes.likelihood_checks import reason_to_reject
from bayescoda.bayes.priors import ConcentrationsLike, Prior, left_unused, refuse_unused, with_prior
from bayescoda.bayes.result import BayesFit
from bayescoda.core import limits, progress
from bayescoda.core.aliases import ByRowAndPart, CovarianceKind, LikelihoodName, MixtureLike
from bayescoda.core.arguments import one_of, probability
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.notes import Note, heard, with_cautions
from bayescoda.core.process import interruptible
from bayescoda.data.chunks.streaming import SAMPLE_ROWS
from bayescoda.data.context import Context
from bayescoda.data.dependence import count_groups
from bayescoda.data.design import Design
from bayescoda.data.rows import Rows
from bayescoda.data.weighting import some_rows
from bayescoda.model import sandwich, starts, yields
from bayescoda.model.likelihoods import LIKELIHOODS, NAMES
from bayescoda.model.likelihoods.dirichlet import settle_limit
from bayescoda.model.prior.listing import priors_used
from bayescoda.model.problem import Problem
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.estimators import ImpossibleLike, YieldsLike, fit_design, read_yields
from bayescoda.point.result import Fit
from bayescoda.point.yields.gain import CLEAR_GAIN, likely_gain

#: Every prior in one record, an earlier fit, or the prior of B's rows alone.
PriorLike: TypeAlias = Prior | BayesFit | ConcentrationsLike

# How many arrays of each size the normal approximation holds at once.
_INFORMATION_COPIES = 10
_ROW_COPIES = 3


def _as_record(prior: PriorLike | None) -> Prior:
    """Return the argument as a ``Prior``, with any earlier fit reduced to what it hands on."""
    record = prior if isinstance(prior, Prior) else Prior(rows=prior)
    if isinstance(record.rows, BayesFit):
        return replace(record, rows=record.rows.as_prior().rows)
    if isinstance(record.rows, Fit):
        raise InputError("prior: a point estimate does not say how sure it is. Give a fit from bc.fit.")
    return record


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of ``Model`` that are not data."""

    likelihood: LikelihoodName | None
    prior: PriorLike | None
    detection_limit: ByRowAndPart | float | None  # unless it is one number, the rows carry it
    covariance: CovarianceKind
    mixture: MixtureLike
    impossible: ImpossibleLike | None
    yields: YieldsLike | None
    prior_record: Prior = field(init=False)  # ``prior``, in whatever form it was given

    def __post_init__(self) -> None:
        if self.likelihood is not None:
            one_of("likelihood", self.likelihood, [*NAMES, "auto"])
        full = one_of("covariance", self.covariance, get_args(CovarianceKind)) == "full"
        if full and self.likelihood != "gaussian":
            raise InputError("covariance: 'full' belongs to the Gaussian. Add likelihood='gaussian'.")
        object.__setattr__(self, "prior_record", _as_record(self.prior))

    def has_limit(self, design: Design) -> bool:
        """Return whether a detection limit was given, here or with the rows."""
        rows = design.held or design.sample
        return self.detection_limit is not None or (rows is not None and rows.limits is not None)

    def family(self, design: Design) -> str:
        """Return the key of ``LIKELIHOODS`` that these options mean for these data, or ``"auto"``."""
        if self.likelihood in (None, "auto") and design.correction is not None:
            return "robust"
        if self.likelihood in (None, "dirichlet_multinomial") and sandwich.is_categorical(design):
            return "categorical"
        return "gaussian_full" if self.covariance == "full" else self.likelihood or "dirichlet"


def _with_family(problem: Problem, family: str, detection_limit: object = None) -> Problem:
    """Return the problem under this likelihood, with all that must be worked out before sampling."""
    design = problem.design
    linear = problem.reference.on_rows(problem.design.at_hand).linearised
    likelihood = LIKELIHOODS[family]
    likelihood.check(linear.design if likelihood.counts else starts.working(linear), linear.transition)
    problem = replace(problem, family=family)
    if family == "dirichlet":
        problem = replace(problem, tuning=settle_limit(design, detection_limit))
    if problem.estimates_yields:
        squared = problem.likelihood.name == "gaussian"
        start = yields.with_one_b(problem.reference, squared, problem.hyperparameters.limits.yields)
        problem = replace(problem, yield_start=start)
    if problem.varies:
        from bayescoda.model.varying.approximating import approximated  # its imports would slow other fits

        return approximated(problem)
    if family != "robust":
        return problem
    if problem.yield_start is not None:
        return replace(problem, tuning=yields.calibrate(problem.yield_start.centre))
    return replace(problem, tuning=sandwich.calibrate(design, problem.constraints, linear.transition))


def _limit_exceeds_a_count(rows: Rows, detection_limit: object) -> bool:
    """Return whether a limit was given that is over one count even in the smallest row."""
    if rows.limits is not None:
        return bool(np.nan_to_num(rows.limits).max() * rows.totals.min() > 1)
    if detection_limit is None:
        return False
    return bool(probability("detection_limit", detection_limit) * rows.totals.min() > 1)


def _families_to_try(design: Design, detection_limit: object) -> list[str]:
    """Return the likelihoods that "auto" tries for these data, in its order of preference.

    Whole numbers with a detection limit above one count may be amounts, and only the Dirichlet can use it.
    """
    rows = design.rows
    if sandwich.is_categorical(design):
        return ["categorical"]
    if rows.counted and design.layout.power == 1 and not rows.may_be_percentages:
        are_amounts = _limit_exceeds_a_count(rows, detection_limit)
        return ["dirichlet", "dirichlet_multinomial"] if are_amounts else ["dirichlet_multinomial"]
    return ["dirichlet"] if design.is_partial else ["dirichlet", "gaussian"]


def _robust_because(problem: Problem, reason: str) -> Problem:
    choice = Note("likelihood", f"'auto' took the robust likelihood, because {reason}.")
    return replace(_with_family(problem, "robust"), choice=choice)


def _choose(problem: Problem, options: Options) -> Problem:
    """Return the problem under the first likelihood that describes the data, or else under the robust one."""
    design = problem.design
    if count_groups(design) is not None:
        return _robust_because(problem, "only it allows for rows that are dependent within groups")
    if design.weight_kind == "importance":
        return _robust_because(problem, "only it measures the uncertainty that importance weights bring")
    too_few = design.moments.weight < design.layout.shape[0] + 1
    trial = problem
    if design.n_rows > SAMPLE_ROWS and not problem.varies:
        trial = problem.on_rows(some_rows(design.at_hand, SAMPLE_ROWS, np.random.default_rng(0)))
    reasons = []
    for family in _families_to_try(trial.design, options.detection_limit):
        candidate = _with_family(trial, family, options.detection_limit)
        title = candidate.likelihood.title
        if not too_few and (reason := reason_to_reject(candidate)) is not None:
            reasons.append(f"under the {title} likelihood {reason}")
            continue
        if trial is not problem:
            candidate = _with_family(problem, family, options.detection_limit)
        why = "the rows are too few for the robust one" if too_few else "it describes these data"
        choice = Note("likelihood", f"'auto' kept the {title} likelihood, because {why}.")
        return replace(candidate, choice=choice)
    return _robust_because(problem, ", and ".join(reasons))


def check_size(design: Design) -> None:
    """Refuse a model that is too large to sample."""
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
    """Record how much of the error yields would remove, if the fit has none and they would clearly help.

    Where B varies, a gain for one B only raises the suspicion: tilts may do the yields' work, or mimic them.
    """
    gain = None
    if not problem.mean.has_yields:
        gain = likely_gain(starts.working(problem.reference), problem.constraints)
    if gain is not None and problem.varies:
        from bayescoda.model.varying.approximating import gain_beside_tilts

        gain = gain_beside_tilts(problem)
    return replace(problem, yield_gain=gain) if gain is not None and gain > CLEAR_GAIN else problem


def check_options(design: Design, options: Options) -> None:
    """Refuse options that the likelihood cannot take, and a model that is too large."""
    family = options.family(design)
    dependence = design.dependence
    if family != "robust":
        design.require_exact_x(
            "y's errors around the corrected mean follow no named likelihood, and only the robust one "
            "carries the correction's uncertainty. Leave likelihood out, or use 'robust'."
        )
    if options.likelihood == "gaussian":  # it scatters in every part
        design.require_every_part("the Gaussian likelihood", "Use likelihood='dirichlet' or 'robust'.")
    if options.has_limit(design) and family not in ("dirichlet", "auto"):
        raise InputError("detection_limit: only the Dirichlet likelihood needs one. Leave it out.")
    if dependence is not None and not dependence.by_default and family not in ("robust", "auto"):
        raise InputError(
            f"groups: the {LIKELIHOODS[family].title} likelihood takes rows to be independent, and cannot "
            f"allow for {quote(dependence.name)}. Use likelihood='robust'."
        )
    check_size(design)


def stated(reference: PointEstimate, options: Options) -> Problem:
    """Return the model that the options state. It cannot yet be sampled, and its family may be "auto"."""
    family = options.family(reference.design)
    problem = Problem(reference, family, 1.0 * reference.constraints.free)
    problem = with_prior(problem, options.prior_record, learns_by_default=family in ("robust", "auto"))
    families = ["dirichlet", "gaussian"] if family == "auto" else [family]
    applying = {name for each in families for name in priors_used(replace(problem, family=each))}
    refuse_unused(options.prior_record, applying)
    return problem


def _owning_up(problem: Problem, options: Options) -> Problem:
    """Say which of the caller's options the likelihood that "auto" took has no use for."""
    title = problem.likelihood.title
    if options.has_limit(problem.design) and problem.family != "dirichlet":
        Note(
            "unused_argument",
            f"detection_limit was not used: 'auto' took the {title} likelihood, which reads a zero as a true "
            "zero. Small cells of B may be too small. Only likelihood='dirichlet' allows for the limit.",
        ).warn()
    if unused := left_unused(options.prior_record, priors_used(problem)):
        text = f"The prior of {listing(unused)} was not used: 'auto' took the {title} likelihood."
        return replace(problem, choice=problem.choice and problem.choice.followed_by(text))
    return problem


def _chosen(problem: Problem, options: Options) -> Problem:
    """Return the problem under the likelihood that "auto" takes. An earlier fit has no say in that."""
    given = problem.hyperparameters
    alone = replace(problem, hyperparameters=replace(given, evidence=None))
    return _owning_up(replace(_choose(alone, options), hyperparameters=given), options)


@interruptible()
@progress.waiting("Preparing the model")
def describe(design: Design, options: Options) -> Problem:
    """Check the options against the data, and return the posterior that they define."""
    check_options(design, options)
    with heard() as warned:
        constraints = Constraints.read(design, options.mixture, options.impossible)
        if (constraints.free.sum(axis=1) == 1).all():
            raise InputError("impossible: leaves one cell in every row, so there is nothing to estimate.")
        reference = fit_design("scls", design, constraints, read_yields(options.yields, design.layout))
        problem = stated(reference, options).to_sample
        if problem.family == "auto":
            problem = _chosen(problem, options)
        else:
            problem = _with_family(problem, problem.family, options.detection_limit)
    if design.correction is not None and options.likelihood != "robust":
        text = "The likelihood is the robust one, because only it allows for a sampled x."
        problem = replace(problem, choice=Note("likelihood", text))
    if (noted := with_cautions(reference.design, warned)) is not reference.design:
        reference = replace(reference, design=noted)
    return replace(problem, reference=reference)
