"""Describing a Bayesian model, and fitting it."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from inspect import signature
from typing import TYPE_CHECKING, TypedDict

from bayescoda.bayes.describing import Options, PriorLike, check_size, describe, with_yield_gain
from bayescoda.bayes.extending import Extensible
from bayescoda.bayes.priors import Prior
from bayescoda.bayes.result import BayesFit
from bayescoda.bayes.unobserved import describe_without_y, parts_named_by, with_totals
from bayescoda.core import limits, progress
from bayescoda.core.aliases import (
    ByRowAndPart,
    ColumnLike,
    CovarianceKind,
    LikelihoodName,
    Missing,
    MixtureLike,
    PredictorsLike,
    SampledLike,
    SamplerName,
    Seed,
    SideLike,
    SmoothLike,
    TableLike,
    WeightKind,
)
from bayescoda.core.arguments import resolve_seed, whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, warn_of
from bayescoda.core.process import interruptible
from bayescoda.data.chunks.streaming import build_any_size, build_for_passes
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.weighting import effective, settle_kind
from bayescoda.inference import compat
from bayescoda.inference.nuts import run_pymc
from bayescoda.inference.retries import LongerRuns, sample_with
from bayescoda.inference.sampling import available_cores, first_settings, lengths, sample_quickly
from bayescoda.model.prior.listing import priors_used
from bayescoda.model.problem import Problem
from bayescoda.point.estimators import ImpossibleLike, YieldsLike, are_estimated
from bayescoda.posterior.criticism import criticised
from bayescoda.posterior.record import Posterior

if TYPE_CHECKING:
    import xarray as xr


class Sampling(TypedDict, total=False):
    """The options of ``Model.fit`` that a caller passes on. That method describes them."""

    sampler: SamplerName
    draws: int | None
    tune: int | None
    chains: int
    cores: int | None
    target_accept: float | None
    progressbar: bool | None
    exact: bool


def refuse_unknown(sampling: Mapping[str, object], job: str) -> None:
    """Refuse a keyword that a job was given, and that is neither its own nor one of ``Sampling``."""
    for name in sampling.keys() - Sampling.__annotations__.keys():
        if name in signature(Model).parameters:
            raise InputError(f"{name}: belongs to bc.fit. {job} chooses its own model, so leave it out.")
        raise TypeError(f"{job}() got an unexpected keyword argument {name!r}")


@progress.waiting("Reading the data")
def _read(inputs: Inputs, options: Options) -> Design:
    """Read the data. Past memory, a Gaussian fit keeps only cross-products, and the others make passes."""
    by_sums = options.likelihood == "gaussian" and not are_estimated(options.yields)
    build = build_any_size if by_sums else build_for_passes
    return effective(settle_kind(build(inputs), "frequency"))


class Model(Extensible):
    """A Bayesian regression of one composition on another, checked and ready to fit.

    Parameters
    ----------
    y, x, data, missing, checks, mixture, impossible, power, offered, sampled_x
        As for ``scls``. With ``covariates`` or ``vary_by``, x may be left out. B then has one row, which is
        the mean of y.
    likelihood : {"auto", "robust", "dirichlet", "gaussian", "dirichlet_multinomial"}, optional
        ``"robust"`` assumes only that the mean is linear. ``"auto"`` keeps one of the others if it describes
        the data, and otherwise takes that one. By default the Dirichlet, or the count likelihood for a
        categorical response. With ``sampled_x`` it is always the robust one.
    prior : Prior, earlier fit, "learned", number, vector or matrix, optional
        A ``Prior`` sets every prior, and a fit is updated with the new rows. The other forms give the
        Dirichlet concentration of each cell of B. A vector runs over the response parts, and a DataFrame is
        matched by its labels. By default it is learned with ``"robust"`` and ``"auto"``, and otherwise 1.
    y_parts : list of names, optional
        In the place of ``y``, for a model that is only to ``sample_prior``. A labelled ``prior`` will do too.
    groups : array, column name or False, optional
        Rows of one group may be dependent, which only the robust likelihood can allow for. After
        ``lagged`` with several units, the time points are the groups, unless this is False.
    vary_by : column names, or a label for each row, optional
        A random effect for each: B differs between its groups, partially pooled. Several columns are crossed,
        and ``"state/county"`` is nested. After ``lagged``, name levels of the index.
    covariates : column names or a pattern, or numbers for each row, optional
        B changes with these. A date counts in years. Shares that add up to 1 or 100 are one composition, and
        so are counts that are named in ``bc.parts``.
    smooth : True, or any of "covariates", "x" and "size", optional
        B and any estimated yields also follow a smooth surface over the covariates, x's shares, or x's total.
        True takes all that the data have.
    detection_limit : float, a value for each part, or a table by row and part, optional
        The Dirichlet likelihood reads a zero as a share below this. Parts go by name or in order, and a table
        is matched by its labels, or named as columns of ``data``. By default it is half a count where the
        data are whole numbers, and otherwise half the smallest positive share.
    covariance : {"isotropic", "full"}
        For the Gaussian likelihood.
    yields : True, or a value for each predictor part, optional
        How much of y a unit of each part gives, so that the mean is ``close(x * yields) @ B``. True estimates
        them, shrunk towards equal by a learned scale; with ``vary_by`` or ``covariates`` they vary too. Known
        values, by name or in order, stay as they are.
    memory : float, optional
        After ``lagged``, a half-life in time steps: a row that is this much older has half the weight. The
        intervals are those of the effective number of rows, and of time points, that this leaves.
    weights : array or column name, optional
        Each row's log-likelihood is multiplied by its weight.
    weight_kind : {"frequency", "importance"}, optional
        By default a weight of 2 is two identical rows, so larger weights mean narrower intervals.
        Importance weights (survey weights, unit sizes) are scaled to the effective number of rows.

    Examples
    --------
    >>> model = bc.Model(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> model.fit(random_seed=1).diagnostics.ok
    True
    """

    _looks_for_yields = True
    _without_y: Problem | None = None  # in the place of ``_problem``

    def __init__(
        self,
        *,
        y: SideLike | None = None,
        x: PredictorsLike | None = None,
        data: TableLike | None = None,
        missing: Missing = "raise",
        checks: bool = True,
        likelihood: LikelihoodName | None = None,
        prior: PriorLike | None = None,
        detection_limit: ByRowAndPart | float | None = None,
        covariance: CovarianceKind = "isotropic",
        mixture: MixtureLike = "estimated",
        weights: ColumnLike | None = None,
        weight_kind: WeightKind | None = None,
        groups: ColumnLike | bool | None = None,
        vary_by: SideLike | None = None,
        covariates: SideLike | None = None,
        smooth: SmoothLike | None = None,
        impossible: ImpossibleLike | None = None,
        power: float | None = None,
        yields: YieldsLike | None = None,
        memory: float | None = None,
        offered: ByRowAndPart | None = None,
        sampled_x: SampledLike | None = None,
        y_parts: Sequence[str] | None = None,
    ) -> None:
        inputs = Inputs(
            y=y,
            x=x,
            data=data,
            missing=missing,
            checks=checks,
            weights=weights,
            weight_kind=weight_kind,
            groups=groups,
            vary_by=vary_by,
            covariates=covariates,
            smooth=smooth,
            memory=memory,
            power=power,
            offered=offered,
            sampled_x=sampled_x,
            detection_limit=detection_limit,
            takes_unmeasured=True,
        )
        options = Options(
            likelihood=likelihood,
            prior=prior,
            detection_limit=detection_limit,
            covariance=covariance,
            mixture=mixture,
            impossible=impossible,
            yields=yields,
        )
        if y_parts is None and y is None and x is not None:
            y_parts = parts_named_by(options.prior_record.rows)
        if y_parts is None:
            self._problem = describe(_read(inputs, options), options)
        else:
            self._without_y = describe_without_y(inputs, options, y_parts)

    @cached_property
    def _problem(self) -> Problem:  # type: ignore[override]
        """A model with a response sets this. One without is refused wherever it is needed."""
        raise InputError("y: this model has none, so it can only sample_prior(). Give y to fit it.")

    @property
    def prior(self) -> Prior:
        """Every prior that the model uses. It can be given as ``prior=``."""
        return Prior(**priors_used(problem_of(self)))

    def sample_prior(
        self, *, draws: int = 1000, totals: int | Sequence[int] | None = None, random_seed: Seed = None
    ) -> "xr.DataTree":
        """Prior and prior predictive draws, in ArviZ's container.

        They need no y: see ``y_parts``. If the model has one, they take from it only each row's total for a
        likelihood of counts, the likelihood that ``"auto"`` chose, and which tilts are held at zero.
        The robust likelihood says nothing of how rows scatter, so it predicts only their means.

        Parameters
        ----------
        draws : int
            How many.
        totals : int, or one for each row, optional
            For a likelihood of counts without y, how many each row counts.
        random_seed : int, optional
            Makes the draws repeatable.
        """
        from bayescoda.posterior import arviz_groups

        if self._changed():
            raise InputError("The PyMC model was changed, so draw from it with pm.sample_prior_predictive.")
        if self._without_y is None and totals is not None:
            raise InputError("totals: this model takes them from y. Leave them out.")
        problem = self._problem if self._without_y is None else with_totals(self._without_y, totals)
        limits.check_drawn("The prior", whole_number("draws", draws) * problem.prior.size, "Ask for fewer.")
        groups = arviz_groups.prior_groups(problem, draws, resolve_seed(random_seed))
        groups |= arviz_groups.observed_groups(problem)
        if self._without_y is not None:
            del groups["observed_data"]
        return compat.container(groups)

    @interruptible()
    def fit(
        self,
        *,
        sampler: SamplerName = "nutpie",
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        random_seed: Seed = None,
        progressbar: bool | None = None,
        exact: bool = False,
    ) -> BayesFit:
        """Sample the posterior by NUTS.

        Parameters
        ----------
        sampler : {"nutpie", "pymc"}
            A model that was changed through ``pymc_model`` is always sampled by PyMC.
        draws, tune, target_accept : optional
            By default 1,000 draws a chain after 400 tuning steps, at 0.8. If that does not converge,
            those that were left unset are raised and the run repeated. That happens at most twice, or
            three times with estimated yields. Without those, a B that varies gets up to four harder runs,
            and three restarts if its chains are in different modes.
        chains, cores : int
            By default four chains, on all the cores.
        random_seed : int, optional
            The same seed gives the same draws on one machine, whatever ``cores`` is.
        progressbar : bool, optional
            By default, shown on a terminal or in a notebook.
        exact : bool
            Read every row at every step. Otherwise, from 20,000 rows, NUTS runs on a surrogate for the
            likelihood if that passes a check against the true one. ``notes`` say which ran.
        """
        problem = self._problem
        changed = self._changed()
        talk = progress.wanted(progressbar)
        sampler = "pymc" if changed and sampler == "nutpie" else sampler
        settings = first_settings(problem, sampler, draws, tune, chains, target_accept, random_seed)
        workers = available_cores(cores, chains)
        problem = with_yield_gain(problem) if self._looks_for_yields else problem
        given = {"draws": draws, "tune": tune, "target_accept": target_accept}
        fixed = {name for name, value in given.items() if value is not None}
        if sampler == "nutpie":
            with progress.chosen(progressbar):
                run, convergence, diagnostics = sample_quickly(
                    problem.to_sample, settings, fixed, workers, talk, exact
                )
        else:
            model, original = self._models_to_sample(changed)
            once = partial(run_pymc, model=model, original=original, cores=workers, progressbar=talk)
            strategy = LongerRuns(problem.to_sample, settings, fixed, once, own_prior=not changed)
            run, convergence, diagnostics = sample_with(strategy, talk)
        if not diagnostics.ok:
            Note("not_converged", " ".join(diagnostics.messages)).warn()
        result = criticised(Posterior.of(problem, run, convergence, diagnostics))
        warn_of([*result.data_warnings, *result.undetermined_notes])
        return BayesFit(result)

    def __repr__(self) -> str:
        problem = self._without_y or self._problem
        kind = "Model" if self._without_y is None else "Model without y"
        return f"<{kind}: {problem.likelihood.title} likelihood, {problem.design.size_in_words}>"


def problem_of(model: Model) -> Problem:
    """Return the problem behind a model, with or without y. Refuse one whose PyMC model was changed."""
    if model._changed():  # noqa: SLF001
        raise InputError("The PyMC model was changed, so its priors are not known here.")
    return model._without_y or model._problem  # noqa: SLF001


class ModelOfPeople(Model):
    """A model whose x and y count the same people, so that it never suggests yields."""

    _looks_for_yields = False


class _Described(Model):
    """A model of a problem that is already described."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem


def fit(
    *,
    y: SideLike | None = None,
    x: PredictorsLike | None = None,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    likelihood: LikelihoodName | None = None,
    prior: PriorLike | None = None,
    detection_limit: ByRowAndPart | float | None = None,
    covariance: CovarianceKind = "isotropic",
    mixture: MixtureLike = "estimated",
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    groups: ColumnLike | bool | None = None,
    vary_by: SideLike | None = None,
    covariates: SideLike | None = None,
    smooth: SmoothLike | None = None,
    impossible: ImpossibleLike | None = None,
    power: float | None = None,
    yields: YieldsLike | None = None,
    memory: float | None = None,
    offered: ByRowAndPart | None = None,
    sampled_x: SampledLike | None = None,
    sampler: SamplerName = "nutpie",
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    random_seed: Seed = None,
    progressbar: bool | None = None,
    exact: bool = False,
) -> BayesFit:
    """Fit the Bayesian model in one call. The arguments are those of ``Model`` and ``Model.fit``.

    Examples
    --------
    >>> fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
    >>> bool(fit.coef.loc["mother_low", "father_low"] > 0.8)
    True
    """
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        weights=weights,
        weight_kind=weight_kind,
        groups=groups,
        vary_by=vary_by,
        covariates=covariates,
        smooth=smooth,
        memory=memory,
        power=power,
        offered=offered,
        sampled_x=sampled_x,
        detection_limit=detection_limit,
        takes_unmeasured=True,
    )
    options = Options(
        likelihood=likelihood,
        prior=prior,
        detection_limit=detection_limit,
        covariance=covariance,
        mixture=mixture,
        impossible=impossible,
        yields=yields,
    )
    # This is Model(...).fit(...), with the sampler's settings checked between reading and describing. Under
    # "auto", or if B varies, describing takes long, and a mistyped setting should not have to wait for it.
    with progress.chosen(progressbar):
        design = _read(inputs, options)
        check_size(design)
        lengths(design, sampler, draws, tune, chains)  # called only to fail early
        with progress.waiting("Fitting"):
            return _Described(describe(design, options)).fit(
                sampler=sampler,
                draws=draws,
                tune=tune,
                chains=chains,
                cores=cores,
                target_accept=target_accept,
                random_seed=random_seed,
                progressbar=progressbar,
                exact=exact,
            )
