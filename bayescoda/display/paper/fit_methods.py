"""The sentences of a fit's methods paragraph. Each is read from the fit, so it is true after loading too."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.aliases import Missing
from bayescoda.core.errors import count_of, in_series, listing, quote
from bayescoda.data.context import Context
from bayescoda.data.dependence import count_groups
from bayescoda.data.design import Design
from bayescoda.data.layout import Block
from bayescoda.data.sampled import sampled_predictors
from bayescoda.display.paper.methods import cite, software
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.files.reading import Shape
from bayescoda.point.estimate import Estimate, PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.naming import Naming

if TYPE_CHECKING:
    from bayescoda.model.prior.hyperparameters import LogNormal
    from bayescoda.posterior.record import Posterior

_LISTED_PARTS = 6
_LISTED_VALUES = 40  # of a prior or of yields; more are said to vary, with their range
_SMOOTH_INPUTS = {"covariates": "the covariates", "x": "the predictor's shares", "size": "each row's size"}
_TILTS = {"own": "single cells", "shared": "whole columns", "yields": "the yields"}
_TILTED_BY = {"vary_by": "groups", "covariates": "covariates", "smooth": "surface"}
# The priors of a likelihood's own parameters, by their names in ``Prior``.
_NOISE = {"precision": "The precision", "sigma": "Each residual standard deviation"}


def _values(values: Array) -> str:
    """Return a few numbers in full, one number for equal ones, and otherwise their range."""
    texts = [f"{value:.3g}" for value in values]
    if len(set(texts)) == 1:
        return texts[0]
    if len(texts) <= _LISTED_VALUES:
        return in_series(texts)
    return f"{len(texts):,} given values between {values.min():.3g} and {values.max():.3g}"


# The data and the mean, which every kind of fit has.


def _side(block: Block, title: str) -> str:
    """Return a composition in words, such as ``'father' (3 parts)``."""
    if block.crossing is not None:
        return f"the {len(block.parts)} combinations of {in_series(list(map(quote, block.columns)))}"
    if block.category is not None:
        return f"{quote(block.category)} ({len(block.parts)} categories)"
    if title:
        return f"{quote(title)} ({count_of(len(block.parts), 'part')})"
    return f"the composition ({listing(block.parts, _LISTED_PARTS)})"


def shape_sentences(shapes: Iterable[Shape | None]) -> list[str]:
    """Return what was pooled or added to make some sides, from their shapes."""
    sentences = []
    for shape in filter(None, shapes):
        if shape.total is not None:
            sentences.append(
                f"The part {quote(shape.rest)} was what the others left of {quote(shape.total)}."
            )
        if shape.pooled:
            sentences.append(f"The parts {listing(shape.pooled, _LISTED_VALUES)} were pooled into one.")
    return list(dict.fromkeys(sentences))


def preparation_sentences(shapes: Iterable[Shape | None], missing: Missing, checks: bool) -> Iterator[str]:
    """Yield what was done to a table's parts."""
    yield from shape_sentences(shapes)
    if missing == "zero":
        yield "Any missing share was taken as zero."
    if not checks:
        yield "The table was not screened for totals or repeated rows."


def _lacking(mask: Array, design: Design) -> str:
    """Return the parts of y that a mask leaves out, with the number of rows for each."""
    counts = zip(design.layout.response.parts, (~mask).sum(axis=0), strict=True)
    named = [f"{quote(part)} in {count_of(count, 'row')}" for part, count in counts if count]
    if len(named) <= _LISTED_PARTS:
        return in_series(named)
    return f"{len(named)} parts, in {count_of((~mask).any(axis=1).sum(), 'row')}"


def absence_sentences(design: Design) -> Iterator[str]:
    """Yield which parts of y were not on offer, or not measured, and what the model made of that."""
    if (rows := design.held) is None:
        return
    if rows.offered is not None:
        yield (
            f"Some parts of y were not on offer ({_lacking(rows.offered, design)}), and there each row of B "
            "was closed over the other parts."
        )
    if rows.measured is not None:
        yield (
            f"Some parts of y were not measured ({_lacking(rows.measured, design)}), and there both y and "
            "its mean were closed over the other parts."
        )


def data_sentences(design: Design) -> Iterator[str]:
    """Yield what was done to the rows before they were fitted."""
    recipe = design.reading.recipe
    if design.lagged_by is not None:
        yield f"Each row paired a composition with an earlier one, by {quote(design.lagged_by)}."
    if recipe.where:
        yield f"Only rows with {listing(recipe.where)} were read."
    yield from preparation_sentences(design.layout.shapes, recipe.missing, recipe.checks)
    yield from (note for note in design.notes if note.code in ("calendar", "rows_dropped"))
    yield from absence_sentences(design)
    if design.memory is not None:
        yield f"A row's weight halved with every {design.memory:g} time steps of its age."
    if design.weighted and design.weight_kind is None:  # a point estimate does not depend on their kind
        yield "The rows were weighted."
    elif design.has_frequencies:
        yield f"The rows had frequency weights, and so count as {design.moments.weight:,.6g} observations."
    elif design.weighted:
        yield "The rows had importance weights."


def _sampling_sentences(fit: Estimate) -> Iterator[str]:
    """Yield how each sampled predictor was corrected."""
    design = fit.design
    if design.correction is None:
        return
    for columns, mixture, samples in sampled_predictors(design):
        name = quote(fit.layout.row_pairs[columns[0]][0]) if fit.layout.several else "x"
        size = design.quantile(samples.counts.sum(axis=1), 0.5)
        yield (
            f"We took {name} for a multinomial sample (of median size {size:,.0f}), and replaced it by the "
            f"expected true composition given its counts, under a Dirichlet mixture of "
            f"{count_of(mixture.n_components, 'component')}."
        )
    yield (
        f"This is regression calibration {cite('rosner1989')}. The mixture was fitted to the counts by "
        "penalised maximum likelihood, given the samples' sizes and the model's other variables, and AIC "
        "chose its components."
    )
    if not isinstance(fit, PointEstimate):
        yield "Its uncertainty was added to the sandwich variance by the delta method."


def _model(fit: Estimate) -> Iterator[str]:
    layout = fit.layout
    x_title, y_title = Naming.of_layout(layout).titles
    titles = layout.predictor_names if layout.several else [x_title]
    predictors = in_series(list(map(_side, layout.predictors, titles)))
    response = _side(layout.response, y_title)
    rows = count_of(fit.design.n_rows, "row")
    if layout.has_x:
        yield (
            f"We regressed {response} on {predictors} in {rows}, with the model E[y | x] = xB, where each "
            f"row of B is a composition {cite('tsagris2025')}."
        )
    else:
        yield f"We modelled the mean of {response} in {rows}, with a multinomial logit link."
    if layout.crossings:
        yield "A factor's main effect was averaged equally over the levels of the others."
    yield from data_sentences(fit.design)
    yield from _sampling_sentences(fit)
    if layout.several:
        fixed = fit.constraints.totals
        weights = "estimated" if fixed is None else f"fixed at {_values(fixed[fit.constraints.first_rows])}"
        yield f"Each predictor had its own B, and their means were mixed with weights that were {weights}."
    if layout.power != 1:
        yield f"The response was first raised to the power {layout.power:g} and closed."
    if not fit.constraints.free.all():
        yield f"We fixed {count_of((~fit.constraints.free).sum(), 'cell')} of B at zero."
    if fit.log_yields is not None:
        known = "" if fit.estimates_yields else f" ({_values(np.exp(fit.typical_log_yields))}, relatively)"
        kind = "an estimated" if fit.estimates_yields else "a known"
        yield f"Each part of x was multiplied by {kind} yield{known}, and x was closed again."


# Point estimates.


def point_sentences(fit: PointEstimate, bootstrap: Bootstrap | None) -> Iterator[str]:
    """Yield the methods of a point estimate, and of the bootstrap that gives its intervals."""
    method = METHODS[fit.method]
    yield from _model(fit)
    source = f" {cite(method.article)}" if method.article else ""
    yield f"{method.description.removesuffix('.')}{source}."
    yield f"The solution {'met' if fit.converged else 'did not meet'} the conditions of optimality."
    if bootstrap is None:
        return
    dependence = fit.design.dependence
    units = "the observations" if bootstrap.weight_kind == "frequency" else "the rows"
    if bootstrap.n_groups is not None and dependence is not None:
        units = f"the {bootstrap.n_groups:,} groups of {quote(dependence.name)}"
    seed = "" if bootstrap.random_seed is None else f", with the seed {bootstrap.random_seed}"
    yield (
        f"Intervals are percentiles of {len(bootstrap.draws):,} bootstrap resamples of {units} "
        f"{cite('efron1979')}{seed}."
    )
    if fit.design.correction is not None:
        yield "The mixture was refitted to each resample."
    if bootstrap.n_groups is not None:
        yield f"The percentiles were expanded to allow for the number of groups {cite('hesterberg2015')}."


# Posteriors.


def _sources(context: Context) -> list[str]:
    """Return all that B varies with, in words, in the order of ``Context.scaled_sources``."""
    sources = [
        f"the covariate {listing(names)}" if len(names) == 1 else f"the composition of {listing(names)}"
        for names in context.numeric_sources
    ]
    for factor in context.factors:
        nested = "" if factor.within is None else f" within {quote(factor.within)}"
        sources.append(f"random effects of {quote(factor.name)}{nested} ({len(factor.levels):,} groups)")
    if context.surface is not None:
        inputs = in_series([_SMOOTH_INPUTS[name] for name in context.surface.over])
        sources.append(f"a Gaussian process (Matérn 3/2) over {inputs}")
    return sources


def variation_sentences(fit: "Posterior") -> Iterator[str]:
    """Yield what B and the yields vary with, if anything."""
    if fit.context is None:
        return
    sources = _sources(fit.context)
    what = "B and the yields" if fit.estimates_yields else "B"
    what = "The yields" if fit.problem.only_yields_vary else what
    what = what if fit.layout.has_x else "The mean"
    yield f"{what} varied between rows, on the log scale, with {in_series(sources)}."
    if paired := [factor.name for factor in fit.context.factors if factor.paired]:
        yield f"The rows were paired within {listing(paired)}, whose groups had no effects on single cells."
    if held := [sources[k] for k in fit.problem.held]:
        yield f"Of these, we held {in_series(held)} near zero, since that predicted better."


def _limits(design: Design, settled: Array | None) -> str:
    """Return the detection limits in words. ``settled`` is the one limit, or each part's median."""
    if settled is None:
        return "half a count"
    limits = design.at_hand.rows.limits
    if limits is None:
        return _values(settled.ravel())
    if (np.abs(limits - settled) > 0).any():
        return f"a limit for its row and part, from {np.nanmin(limits):.3g} to {np.nanmax(limits):.3g}"
    given = ~np.isnan(limits).all(axis=0)
    named = zip(np.array(design.layout.response.parts)[given], settled[given], strict=True)
    return in_series([f"{limit:.3g} for {quote(part)}" for part, limit in named])


def _likelihood(fit: "Posterior") -> Iterator[str]:
    problem = fit.problem
    design = fit.design
    likelihood = problem.likelihood
    if likelihood.has_density:
        yield f"The likelihood was {likelihood.title}."
    else:
        yield (
            f"The likelihood was robust: a multinomial quasi-likelihood {cite('fiksel2022')}, scaled to "
            + (
                "the residuals' dispersion."
                if problem.varies
                else f"the sandwich variance {cite('chandler2007')}."
            )
        )
        if design.dependence is not None and (groups := count_groups(design)):
            yield f"It allowed for dependence in the {groups:,} groups of {quote(design.dependence.name)}."
    if problem.choice is not None:
        yield "The software chose that likelihood for these data."
    if likelihood.log_limit(design.at_hand) is not None:
        below = _limits(design, problem.tuning.get("detection_limit"))
        yield f"A zero was taken as a share censored below {below}."


def _log_normal(prior: "LogNormal") -> str:
    return f"a log-normal prior (median {prior.median:.3g}, log-sd {prior.log_sd:.3g})"


def _has_one_value_off_the_diagonal(matrix: Array) -> bool:
    rows, columns = matrix.shape
    return rows == columns and np.ptp(matrix[~np.eye(rows, dtype=bool)]) == 0


def _prior_of_rows(fit: "Posterior") -> str:
    from bayescoda.model.prior.compiled import FLOOR

    problem = fit.problem
    prior = problem.prior
    free = problem.constraints.free
    typical = "" if fit.layout.has_x else "The mean of a typical row"
    if problem.learned:
        excess = _log_normal(problem.hyperparameters.concentration)
        return (
            f"{typical or 'The rows of B'} had a symmetric Dirichlet prior with a learned concentration "
            f"(posterior median {fit.concentration:.2f}), whose excess over {FLOOR} had {excess}."
        )
    if np.ptp(prior[free]) == 0:
        concentration = f"concentration {_values(prior[free])}"
    elif (prior == prior[0]).all():
        concentration = f"concentrations {_values(prior[0])}"
    elif _has_one_value_off_the_diagonal(prior):
        off = prior[0, 1]
        concentration = f"concentration {_values(np.diag(prior))} on the diagonal, and {off:.3g} elsewhere"
    elif prior.size <= _LISTED_VALUES:
        rows = (", ".join(f"{value:.3g}" for value in row) for row in prior)
        concentration = f"concentrations, row by row, of ({'), ('.join(rows)})"
    else:
        concentration = f"concentrations of {_values(prior[free])}"
    text = f"{typical or 'Each row of B'} had a Dirichlet prior with {concentration}"
    if problem.evidence is not None:
        text += ", times a normal approximation to the likelihood of an earlier fit"
        text += f" that counts as {problem.evidence.n_rows:,.6g} rows"
    return f"{text}."


def _priors(fit: "Posterior") -> Iterator[str]:
    from bayescoda.model.prior.listing import limits_in_force, priors_used

    if fit.run.changed:
        yield "We changed the PyMC model by hand, and its priors and terms are not described here."
        return
    used = priors_used(fit.problem)
    yield _prior_of_rows(fit)
    for name, subject in _NOISE.items():
        if name in used:
            yield f"{subject} had {_log_normal(used[name])}."
    if "correlation" in used:
        yield f"The correlations had an LKJ({used['correlation']:g}) prior {cite('lewandowski2009')}."
    if "mixture" in used:
        yield f"The weights had a Dirichlet prior with concentration {_values(fit.problem.mixture_prior)}."
    limits = [f"{used['yields']:g} for the common log yields"] if "yields" in used else []
    for name, source in _TILTED_BY.items():
        by_kind = limits_in_force(fit.problem, name, used.get(name, {}))
        if by_kind and not fit.layout.has_x:  # B has one row, so its cells have no effects of their own
            limits.append(f"{by_kind['shared']:g} for the effect of the {source}")
            continue
        limits += [
            f"{limit:g} for the effect of the {source} on {_TILTS[kind]}" for kind, limit in by_kind.items()
        ]
    if limits:
        yield f"Effects were normal, each kind with an sd of Beta(1, 2) times a limit: {in_series(limits)}."


def sampler_sentences(fit: "Posterior") -> Iterator[str]:
    """Yield how a posterior was sampled, and whether the chains converged."""
    settings = fit.run.settings
    sampler = "nutpie" if settings.sampler == "nutpie" else "PyMC"
    thinned = f", thinned from {settings.draws * settings.thin:,}," if settings.thin > 1 else ""
    yield (
        f"We sampled with {sampler}'s No-U-Turn sampler {cite('hoffman2014')}: "
        f"{count_of(settings.chains, 'chain')} of {settings.draws:,} draws{thinned} after {settings.tune:,} "
        f"tuning steps, at a target acceptance rate of {settings.target_accept:g}, with the seed "
        f"{settings.random_seed}."
    )
    if fit.run.remark:
        yield fit.run.remark
    found = fit.diagnostics
    r_hat = f"the largest R-hat was {found.max_rhat:.3f}, " if settings.chains > 1 else ""
    yield (
        f"The sampler {'met' if found.ok else 'did not meet'} the criteria of convergence "
        f"{cite('vehtari2021')}: {r_hat}the smallest effective sample size was {found.min_ess:,.0f}, and "
        f"there {'was' if found.divergences == 1 else 'were'} {count_of(found.divergences, 'divergence')}."
    )


def software_that_sampled(fit: "Posterior") -> str:
    """Return the sentence on the software, as it was when the posterior was sampled."""
    return software(fit.run.versions, ["pymc", fit.run.settings.sampler, "arviz"])


def posterior_sentences(fit: "Posterior") -> Iterator[str]:
    """Yield the methods of a Bayesian fit."""
    yield from _model(fit)
    yield from variation_sentences(fit)
    yield from _likelihood(fit)
    yield from _priors(fit)
    yield from sampler_sentences(fit)
    yield "Estimates are posterior means, with equal-tailed credible intervals."
