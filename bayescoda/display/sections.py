"""The sections of a fit's report. Each yields its paragraphs, tables and pictures in order."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core.errors import count_of, quote
from bayescoda.data.sampled import uncorrected
from bayescoda.data.weighting import describe_weights
from bayescoda.display.effects import Effects, effects_of
from bayescoda.display.fit_view import share_caption, share_matrix
from bayescoda.display.paper.fit_methods import absence_sentences
from bayescoda.display.plots.canvas import Record
from bayescoda.display.plots.criticism import plot_influence, plot_residuals
from bayescoda.display.plots.evaluation import plot_energy, plot_null, plot_replicates, plot_traces
from bayescoda.display.plots.fits import (
    commonest_rows,
    plot_coefficients,
    plot_fitted,
    plot_flow,
)
from bayescoda.display.plots.intervals import plot_forest, plot_mixture
from bayescoda.display.plots.priors import plot_prior
from bayescoda.display.plots.ternary import MOST_PANELS, plot_ternary
from bayescoda.display.plots.variation import axes_of, likeliest_map, plot_effect, plot_groups
from bayescoda.display.plots.yields import plot_yields
from bayescoda.display.predictors import which_matter
from bayescoda.display.resampling import Resampling
from bayescoda.display.verdict import opening
from bayescoda.display.views import Item, Opening, Picture, Section
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.evaluation.independence import quick_independence_test
from bayescoda.evaluation.leave_one_out import leave_one_out
from bayescoda.mean.partial import observable
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.display.criticism import Criticism
    from bayescoda.posterior.record import Posterior

_LISTED_CELLS = 400  # in the table of coefficients


def _facts(facts: Mapping[str, object]) -> pd.DataFrame:
    """Return named facts as a table with one column of text."""
    return pd.DataFrame({"": [str(value) for value in facts.values()]}, list(facts))


@dataclass(frozen=True)
class Sections:
    """The report on a point estimate or a posterior. ``contents`` lists the sections that apply to it."""

    fit: Record

    @cached_property
    def resampling(self) -> Resampling:
        return Resampling(self.fit)

    @property
    def bayesian(self) -> bool:
        return not isinstance(self.fit, PointEstimate)

    @property
    def _posterior(self) -> "Posterior":
        """The fit, in the sections that only a Bayesian one has."""
        assert not isinstance(self.fit, PointEstimate)
        return self.fit

    def opening(self) -> Opening:
        """Return the verdict, led by B in percent with whatever intervals there are."""
        summary = None
        intervals = None
        if self.bayesian:
            summary = self._posterior.summary()
            intervals = "95% credible intervals"
        elif self.resampling.bootstrap is not None:
            summary = self.resampling.bootstrap.summary()
            intervals = "95% bootstrap intervals"
        lead = (share_caption(self.fit, intervals), share_matrix(self.fit, summary))
        predictors = (
            which_matter(self.resampling.point.design, self.resampling.seed)
            if self.fit.layout.several
            else []
        )
        return replace(opening(self.fit), lead=lead, predictors=predictors)

    @property
    def _at_hand(self) -> Record:
        """The fit with the rows that there are to show."""
        return self.fit.on_rows(self.fit.design.at_hand)

    @property
    def _sample_note(self) -> list[str]:
        sample = self.fit.design.sample
        return [] if sample is None else [f"What follows is of a random sample of {len(sample.y):,} rows."]

    def _intervals(self) -> Iterator[Item]:
        """Yield the picture of the intervals: a posterior's, and the bootstrap's of the point estimate."""
        bootstrap = self.resampling.bootstrap
        if bootstrap is None:
            yield f"There is no bootstrap here. {self.resampling.why_no_bootstrap}"
        elif bootstrap.notes:
            yield " ".join(["In the bootstrap:", *bootstrap.notes])
        yield Picture("Each coefficient's interval.", lambda: plot_forest(self.fit, bootstrap=bootstrap))

    @cached_property
    def _effects(self) -> Effects | None:
        return effects_of(self.fit)

    def effects(self) -> Iterator[Item]:
        assert self._effects is not None
        yield f"{self._effects.caption}. So 0.02 is two percentage points. The intervals are 95%."
        yield self._effects.table(0.95)

    def coefficients(self) -> Iterator[Item]:
        fit = self.fit
        if self.bayesian and not fit.layout.has_x:
            yield "The mean of y in a typical row, with its 95% interval and the sampler's diagnostics."
            yield self._posterior.summary().drop(columns=["scls", "mostly_prior"]).droplevel("x_part")
            return
        shared = "one predictor part" if fit.log_yields is None else "what one predictor part gives"
        yield f"Each row of B says how {shared} is shared out among the response parts."
        if isinstance(fit, PointEstimate):
            yield METHODS[fit.method].description
        yield Picture("The coefficients.", lambda: plot_coefficients(self._uncertain))
        if self.bayesian:
            table = self._posterior.summary().drop(columns="mostly_prior")
            yield (
                "Each cell's posterior and its 95% interval stand beside least squares (scls) and the "
                "sampler's diagnostics. Narrowing is the share of the row's prior variance that the data "
                "removed."
            )
        else:
            yield from self._intervals()
            bootstrap = self.resampling.bootstrap
            estimates = fit.layout.frame(fit.coefficients).stack().to_frame("estimate")
            table = estimates if bootstrap is None else bootstrap.summary()
        if len(table) > _LISTED_CELLS:
            yield f"The first {_LISTED_CELLS} of {len(table):,} coefficients follow."
        yield table.head(_LISTED_CELLS)
        where = ", if every part is on offer" if fit.design.has_offers else ""
        yield Picture(f"Where the average predictor goes{where}.", lambda: plot_flow(fit))

    @property
    def _uncertain(self) -> Record | Bootstrap:
        """Whatever best shows the sd of B: the posterior, or else any bootstrap."""
        return self.fit if self.bayesian else self._bootstrap_for_spread or self.fit

    @property
    def _bootstrap_for_spread(self) -> Bootstrap | None:
        """Any bootstrap whose sds and regions can be shown. With several predictors they are too narrow."""
        return None if self.fit.layout.several else self.resampling.bootstrap

    def yields(self) -> Iterator[Item]:
        fit = self.fit
        bootstrap = None if self.bayesian else self.resampling.bootstrap
        yield (
            "A yield says how much of the response one unit of a predictor part gives, as a multiple of "
            "their geometric mean."
        )
        yield Picture("The yields.", lambda: plot_yields(fit, bootstrap=bootstrap))
        if fit.estimates_yields and self.bayesian:
            yield self._posterior.yields_table(None, 0.95).assign(scls=np.exp(fit.point.typical_log_yields))
        elif fit.estimates_yields and bootstrap:
            yield bootstrap.yield_summary()
        else:
            yield pd.DataFrame({"yield": np.exp(fit.typical_log_yields)}, fit.layout.row_index)

    def mixture(self) -> Iterator[Item]:
        yield from (note for note in self.fit.notes if note.code == "mixture_range")
        bootstrap = None
        if not self.bayesian and self.fit.constraints.totals is None:
            bootstrap = self.resampling.bootstrap
        if bootstrap is None:
            yield self.fit.mixture.dropna(axis=1)
        else:
            yield "Here, lower and upper are a 95% bootstrap interval for the whole of each range."
            yield bootstrap.mixture_summary()
        caption = "Each weight, in the range that the data identify."
        yield Picture(caption, lambda: plot_mixture(self.fit, bootstrap=bootstrap))

    def variation(self) -> Iterator[Item]:
        fit = self._posterior
        yield (
            "The size of each effect is the share of y that passes through other cells than under the common "
            "B: in an average group, one sd from a covariate's mean, or at an average place on a smooth "
            "surface. So 0.02 is two percentage points."
            if fit.layout.has_x
            else "The size of each effect is the share of y that it moves: in an average group, one sd from "
            "a covariate's mean, or at an average place on a smooth surface. So 0.02 is two points."
        )
        yield fit.variation
        context = fit.context
        assert context is not None
        what = "The yields" if fit.problem.only_yields_vary else "B" if fit.layout.has_x else "The mean of y"
        for f, factor in enumerate(context.factors):
            if not fit.problem.only_yields_vary and context.source_of_factor(f) not in fit.problem.held:
                caption = f"The cells that vary most by {quote(factor.name)}."
                yield Picture(caption, partial(plot_groups, fit, factor.name))
        shares = [axis.name for axis in axes_of(fit) if axis.part is not None]
        for name in [axis.name for axis in axes_of(fit) if axis.part is None] + shares[:1]:
            rest = "the other parts in proportion and " if context.composition_of(name) else ""
            caption = f"{what} as {quote(name)} changes, with {rest}all else at its typical value."
            yield Picture(caption, partial(plot_effect, fit, name))
        if context.is_smooth_in("covariates") and len(context.numeric_sources) > 1:
            pair = likeliest_map([names[0] for names in context.numeric_sources])
            yield Picture(
                f"{what} over {quote(pair[0])} and {quote(pair[1])}.", partial(plot_effect, fit, pair)
            )

    def regions(self) -> Iterator[Item]:
        layout = self.fit.layout
        rows = sorted(commonest_rows(self.fit)[: MOST_PANELS // 2])
        caption = "Each row of B, zoomed to its own scale."
        if layout.shape[1] > 3:
            caption += " Its two largest parts stand against the rest."
        if len(rows) < layout.shape[0]:
            caption += f" These are the {len(rows)} commonest predictor parts."
        if layout.shape[1] == 2:
            caption = "With two response parts, a region is an interval."
        keys = [layout.row_keys[j] for j in rows]
        yield Picture(
            caption,
            lambda: plot_ternary(self.fit, bootstrap=self._bootstrap_for_spread, rows=keys, zoom=True),
        )

    def test(self) -> Iterator[Item]:
        result = quick_independence_test(self.fit.point, self.resampling.seed)
        yield str(result)
        yield Picture("The statistic in data resampled under the null.", lambda: plot_null(result))

    def versus(self) -> Iterator[Item]:
        from bayescoda.display import versus

        return versus.section(self._posterior, self._intervals())

    def check(self) -> Iterator[Item]:
        fit = self._at_hand
        yield from self._sample_note
        fit.design.rows  # noqa: B018 - raises, explaining that the rows are gone
        if not isinstance(fit, PointEstimate):
            from bayescoda.inference.diagnostics import MISFIT_LEVEL as LEVEL
            from bayescoda.posterior.criticism import likelihood, mean

            pvalues = fit.diagnostics.predictive_pvalues
            asked = "Data drawn from the fit should look like the real ones."
            asked = asked if fit.problem.likelihood.has_density else "This fit assumes only its mean."
            yield f"{asked} A p-value under {LEVEL} says not."
            columns = {"p-value": list(pvalues.values()), "flagged": [p < LEVEL for p in pvalues.values()]}
            yield pd.DataFrame(
                columns,
                pd.Index([(likelihood.MEANINGS | mean.MEANINGS)[name] for name in pvalues], name="Looks for"),
            )
            yield Picture("Sorted residuals, beside replicates.", lambda: plot_replicates(fit))
        yield Picture("Observed against fitted shares.", lambda: plot_fitted(fit))

    def _criticism(self, fit: Record) -> "Criticism":
        from bayescoda.bayes.result import BayesFit
        from bayescoda.display.criticism import Criticism

        assert not isinstance(fit, PointEstimate)
        return Criticism(BayesFit(fit))

    def single_rows(self) -> Iterator[Item]:
        fit = self._at_hand
        yield from self._sample_note
        yield from self._criticism(fit).explained()
        yield Picture(
            "Standardised residuals. A curve or a fan is a sign of misfit.", lambda: plot_residuals(fit)
        )
        yield Picture("The rows that move the fit furthest.", lambda: plot_influence(fit))

    def prior(self) -> Iterator[Item]:
        from bayescoda.model.prior.listing import priors_in_words

        fit = self._posterior
        fit.refuse_unknown_prior()
        criticism = self._criticism(fit)
        yield _facts(priors_in_words(fit.problem))
        yield Picture("Each cell's prior, and its posterior.", lambda: plot_prior(criticism.fit))
        yield from criticism.sensitivity()

    def diagnostics(self) -> Iterator[Item]:
        fit = self._posterior
        yield fit.diagnostics.headline
        yield from (note for note in fit.diagnostics.messages if note.code == "not_converged")
        worst = {
            name: [
                np.fmax.reduce(found["r_hat"]),
                *(np.fmin.reduce(found[k]) for k in ("ess_bulk", "ess_tail")),
            ]
            for name, found in fit.convergence.items()
        }
        table = pd.DataFrame.from_dict(worst, orient="index", columns=["r_hat", "ess_bulk", "ess_tail"])
        yield table.rename_axis("The worst entry of")
        yield Picture(
            "The slowest coefficients, a colour a chain. A cross marks a divergence.",
            lambda: plot_traces(fit),
        )
        energy = fit.run.statistics["energy"]
        bfmi = ((np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1, ddof=1)).min()
        caption = f"Energy. The lowest BFMI of a chain is {bfmi:.2f}; under 0.3 means poor exploration."
        yield Picture(caption, lambda: plot_energy(fit))

    def loo(self) -> Iterator[Item]:
        loo = leave_one_out(self._posterior)
        score = f"{loo.total:,.1f}, with standard error {loo.standard_error(loo.elpd):,.1f}"
        if self._posterior.problem.likelihood.has_density:
            parameters = f"{loo.effective_parameters:.1f} effective parameters"
            yield f"The expected log predictive density (PSIS-LOO) is {score} and {parameters}."
        else:
            yield (
                f"This fit has no density, so it is scored by its left-out loss: {score}. Higher is better. "
                "Compare it only with another robust fit of the same rows, and never with an elpd."
            )
        if not loo.unreliable:
            yield f"It is reliable: no Pareto k is above 0.7 (the largest is {loo.pareto_k.max():.2f})."
            return
        yield f"It is unreliable: Pareto k is above 0.7 in {count_of(loo.unreliable, 'influential row')}."
        table = pd.DataFrame({"Pareto k": loo.pareto_k}, self.fit.design.rows.index)
        yield table.nlargest(min(loo.unreliable, 10), "Pareto k")

    def data(self) -> Iterator[Item]:
        design = self.fit.design
        layout = self.fit.layout
        yield f"{count_of(design.n_rows, 'row')} were fitted, each scaled to sum to one on each side."
        yield from absence_sentences(design)
        yield from design.notes
        yield from self._sample_note
        if design.is_partial:
            yield "Below, each part of y is described over the rows that offer and measure it."
        at_hand = uncorrected(design.at_hand)[0]
        rows = at_hand.rows
        sides = {
            "response": pd.DataFrame(rows.y, rows.index, layout.response.parts).where(observable(at_hand)),
            "predictor": pd.DataFrame(rows.x, rows.index, layout.row_names),
        }
        if not layout.has_x:
            del sides["predictor"]
        table = []
        for shares in sides.values():
            mean = shares.mul(rows.row_weights, axis=0).sum() / (rows.row_weights @ shares.notna())
            columns = {"mean": mean, "min": shares.min(), "max": shares.max(), "zeros": shares.eq(0).sum()}
            table.append(pd.DataFrame(columns))
        yield pd.concat(table, keys=sides, names=["side", "part"])
        yield "The first rows:"
        for shares in sides.values():
            yield shares.iloc[:5, :30].T

    def settings(self) -> Iterator[Item]:
        fit = self.fit
        constraints = self.fit.constraints
        facts: dict[str, object] = {"fit": fit.title, "power": f"{fit.layout.power:g}"}
        facts["impossible cells"] = (~constraints.free).sum()
        facts["row weights"] = describe_weights(fit.design) or "none"
        if fit.layout.several:
            facts["mixture weights"] = "estimated" if constraints.totals is None else "fixed"
        if not isinstance(fit, PointEstimate):
            log_limit = fit.problem.likelihood.log_limit(fit.design.at_hand)
            if log_limit is not None:
                facts["detection limit"] = _span(np.exp(log_limit[fit.design.at_hand.rows.y == 0]))
            facts |= asdict(fit.run.settings)
        yield _facts(facts | {"seed of the report's resampling": self.resampling.seed})
        used = self._posterior.run.versions if self.bayesian else fit.point.versions
        yield "Versions: " + ", ".join(f"{name} {version}" for name, version in used.items()) + "."

    def contents(self) -> list[Section]:
        """Return the sections that apply to this fit."""
        has_x = self.fit.layout.has_x
        every = {
            "effects": ("Effects", self.effects, self._effects is not None),
            "coefficients": ("Coefficients", self.coefficients, True),
            "yields": ("Yields", self.yields, self.fit.log_yields is not None),
            "variation": (
                "What varies" if self.fit.estimates_yields or not has_x else "How B varies",
                self.variation,
                self.fit.context is not None,
            ),
            "mixture": ("Mixture weights", self.mixture, self.fit.layout.several),
            "regions": ("Regions", self.regions, has_x),
            "test": ("Test of independence", self.test, not self.bayesian),
            "versus": ("Bayes against SCLS", self.versus, self.bayesian and has_x),
            "check": ("Posterior predictive check" if self.bayesian else "Fitted values", self.check, True),
            "rows": ("Residuals and influence", self.single_rows, self.bayesian),
            "prior": ("The prior", self.prior, self.bayesian),
            "diagnostics": ("Sampler diagnostics", self.diagnostics, self.bayesian),
            "loo": ("Leave-one-out (LOO)", self.loo, self.bayesian),
            "data": ("The data as read", self.data, True),
            "settings": ("Settings and versions", self.settings, True),
        }
        return [Section(key, title, items) for key, (title, items, wanted) in every.items() if wanted]


def _span(values: Array) -> str:
    """Return the range of the values as text, or the one value if all round alike."""
    least = f"{values.min():.3g}"
    most = f"{values.max():.3g}"
    return least if least == most else f"{least} to {most}"
