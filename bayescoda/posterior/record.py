"""The record behind a ``BayesFit``: a problem, its draws, and their diagnostics."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from bayescoda.core.aliases import Seed
from bayescoda.core.arguments import resolve_seed
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, Verdict
from bayescoda.data.context import Cases, Context
from bayescoda.data.contrasts import Levels
from bayescoda.data.design import Design
from bayescoda.data.sampled import sampling_notes
from bayescoda.data.weighting import memory_notes, uneven_totals_note
from bayescoda.inference.diagnostics import Convergence, Diagnostics
from bayescoda.inference.nuts import Run
from bayescoda.mean import Draws, Mean
from bayescoda.mean.varying import VARYING_DRAWS
from bayescoda.model.prior.listing import priors_in_a_line
from bayescoda.model.problem import Problem
from bayescoda.point import prediction
from bayescoda.point.estimate import Estimate, PointEstimate, mixture_notes, mixture_table
from bayescoda.point.summaries import describe_draws, describe_places, row_draws
from bayescoda.posterior import criticism, notes as fit_notes, predictive, varying
from bayescoda.posterior.varying import Place
from bayescoda.simplex.arrays import Array, interval
from bayescoda.simplex.regions import DensityRegion, Region

_PREDICTIVE_STREAM = 5  # of the random numbers that follow a fit's seed


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimate):
    """A sampled posterior. ``BayesFit`` checks the arguments of its answers, and this computes them."""

    problem: Problem
    run: Run
    convergence: Convergence
    diagnostics: Diagnostics

    @classmethod
    def of(
        cls, problem: Problem, run: Run, convergence: Convergence, diagnostics: Diagnostics
    ) -> "Posterior":
        """Join a problem to a run of its sampler."""
        return cls(problem.design, problem.constraints, problem, run, convergence, diagnostics)

    def on_rows(self, design: Design) -> Self:
        return replace(self, design=design, problem=self.problem.on_rows(design))

    @cached_property
    def draws(self) -> dict[str, Array]:
        """Each parameter's draws, with the chains end to end."""
        return self.run.draws

    @cached_property
    def transitions(self) -> Array:
        return self.transitions_in(self.draws)

    def transitions_in(self, draws: Draws) -> Array:
        return self.problem.transitions(draws)

    @property
    def mean(self) -> Mean:
        return self.problem.mean

    @property
    def coefficients(self) -> Array:
        return self.draws["B"].mean(axis=0)

    @property
    def point(self) -> PointEstimate:
        return self.problem.reference

    @property
    def context(self) -> Context | None:
        return self.design.context

    def count_draws(self, most: int | None = None) -> int:
        """Return how many draws ``draws_for`` gives."""
        every = min(len(self.transitions), self.mean.most_draws)
        return every if most is None else min(every, most)

    def draws_for(self, cases: Cases, most: int | None = None) -> dict[str, Array]:
        """Return the draws that predict a few cases, with the effects of any groups that were not fitted."""
        mean = self.mean
        draws = self.draws
        if len(self.transitions) > mean.most_draws:
            draws = predictive.thin(draws, mean.most_draws)
        draws = mean.with_unseen(draws, cases, self.run.settings.random_seed)
        return draws if most is None else predictive.thin(draws, most)

    def in_chunks(self, cases: Cases, size: int) -> Iterator[tuple[slice, Cases]]:
        """Yield ``size`` cases at a time, each chunk beside its place among all of them."""
        for start in range(0, len(cases.index), size):
            rows = slice(start, start + size)
            yield rows, self.mean.take(cases, rows)

    def by_rows(self, cases: Cases, most: int | None = None) -> Iterator[tuple[slice, Draws, Array]]:
        """Yield a few cases at a time: their places, their draws, and their (draws, cases, parts) means."""
        size = predictive.rows_at_a_time(self.problem, self.count_draws(most), cases)
        draws = None
        for rows, chunk in self.in_chunks(cases, size):
            if draws is None or cases.unseen:
                draws = self.draws_for(chunk, most)
            yield rows, draws, self.problem.means(draws, chunk)

    def expected(self, cases: Cases) -> Array:
        if self.mean.is_linear_in(cases):
            return super().expected(cases)
        chunks = self.by_rows(cases, VARYING_DRAWS)
        return np.vstack([self.layout.to_shares(mean).mean(axis=0) for _, _, mean in chunks])

    def draws_at(self, at: Place) -> dict[str, Array]:
        """Return the draws, with B and any yields as they are at these labels and covariate values."""
        if self._is_common(at):
            return self.draws
        case, _ = varying.places(self.problem, at, several=False)
        return self.draws | next(self.at_each(case))

    def _is_common(self, at: Place) -> bool:
        """Whether this place has the common B. A surface need not be zero where its inputs are typical."""
        return at is None or not (len(at) or (self.context and self.context.surface))

    def at_each(self, cases: Cases, most: int | None = None) -> Iterator[dict[str, Array]]:
        """Yield the draws of ``"B"``, and of any estimated ``"yields"``, for one case at a time."""
        draws = self.draws if most is None else predictive.thin(self.draws, most)
        return varying.at_each(self.problem, draws, cases, self.run.settings.random_seed)

    def table_at(self, name: Literal["B", "yields"], at: Place, ci_prob: float) -> pd.DataFrame:
        """Summarise B or the yields, at one place or at several."""
        index = self.layout.cell_index if name == "B" else self.layout.row_index
        if self._is_common(at):
            return describe_draws(self.draws[name], index, ci_prob)
        cases, keys = varying.places(self.problem, at, several=True)
        return describe_places((each[name] for each in self.at_each(cases)), keys, index, ci_prob)

    def yields_table(self, at: Place, ci_prob: float) -> pd.DataFrame:
        """Summarise the yields, or refuse if they were not estimated."""
        if not self.estimates_yields:
            raise InputError("This fit did not estimate yields. Give yields=True when fitting.")
        return self.table_at("yields", at, ci_prob)

    def effect_table(
        self,
        covariate: Hashable,
        by: float | timedelta | None,
        against: str | None,
        at: Place,
        ci_prob: float,
    ) -> pd.DataFrame:
        """Summarise each cell's slope in a covariate, or its change over a step ``by``."""
        cases, keys = varying.places(self.problem, at, several=True)
        seed = self.run.settings.random_seed
        changes = varying.effects(self.problem, self.draws, cases, covariate, by, against, seed)
        return describe_places(changes, keys, self.layout.cell_index, ci_prob)

    def contrast(
        self,
        increase: Hashable,
        decrease: Hashable,
        by: float | None,
        at: Place,
        between: Sequence[Levels] | None = None,
    ) -> Array:
        """Return the change in y, (draws, parts), when a share ``by`` moves between two parts."""
        seed = self.run.settings.random_seed
        share = prediction.USUAL_MOVE if by is None else by
        if between is None and varying.names_a_covariate(self.problem, increase):
            return varying.covariate_contrast(self.problem, self.draws, increase, decrease, share, at, seed)
        if between is None and self.mean.depends_on_x and not prediction.moves_whole_rows(self, increase):
            ends = prediction.ends_of_move(self, increase, decrease, share)
            return varying.local_contrast(self.problem, self.draws, ends, at, seed)
        return prediction.contrast(self, self.draws_at(at), increase, decrease, by, between)

    def stationary(self, at: Place) -> Array:
        """Return the composition at which an autoregressive fit comes to rest: (draws, parts)."""
        varying.refuse_if_local(self.problem, "The resting point")
        return prediction.stationary(self, self.draws_at(at))

    @cached_property
    def log_yields(self) -> Array | None:
        return self.mean.common_log_yields(self.draws)

    @cached_property
    def variation(self) -> pd.DataFrame:
        """How much of y each source of variation sends through other cells of B."""
        table = varying.variation_table(self.problem, self.draws)
        is_noise = any(note.code == "overfitted" for note in self.diagnostics.messages)
        return table.assign(clear=False) if is_noise else table

    @property
    def converged(self) -> bool:
        return self.diagnostics.ok

    @property
    def mixture(self) -> pd.DataFrame:
        return self.mixture_at(0.95)

    def mixture_at(self, ci_prob: float) -> pd.DataFrame:
        """Return ``mixture`` with intervals of this probability."""
        weights = self.constraints.mixture(self.transitions).mean(axis=0)
        bounds = self.weight_interval(self.transitions, ci_prob, self._scls_if_prior_is_vague)
        return mixture_table(self.layout, weights, *bounds, *self.weight_range)

    @property
    def _scls_if_prior_is_vague(self) -> Array | None:
        """SCLS's C, if it estimates the same model and the prior was not meant to inform.

        A predictor without weight may have any B, so a vague prior has most room where one predictor takes
        all. With few rows and predictors that are alike, that pulls the draws from a true mixture.
        """
        problem = self.problem
        is_vague = not problem.has_informative_prior and not self.run.changed
        return self.point.transition if is_vague and not problem.varies else None

    @property
    def weight_range(self) -> tuple[Array, Array]:
        least, most = self.ridge.weight_range(self.transitions)
        return interval(least, 0.95)[0], interval(most, 0.95)[1]

    @property
    def concentration(self) -> float | None:
        """The posterior median of the prior's concentration, if that was learned."""
        return float(np.median(self.draws["concentration"])) if self.problem.learned else None

    def refuse_unknown_prior(self) -> None:
        """Raise an InputError if the draws come from a PyMC model that the user changed."""
        if self.run.changed:
            raise InputError("The PyMC model was changed, so its priors are not known here.")

    @cached_property
    def prior(self) -> Array:
        """Each cell's concentration. A learned one stands at its posterior median.

        After an earlier fit, these are the Dirichlets with the mean and variance of the prior's rows.
        """
        problem = self.problem
        if problem.evidence is None:
            return problem.prior * (self.concentration or 1.0)
        return fit_notes.concentrations_like(problem.prior_sample["B"])

    @cached_property
    def narrowing(self) -> Array:
        """For each row of B, the share of its prior variance that the data removed, if the prior is known."""
        if self.run.changed:
            return np.full(self.layout.shape[0], np.nan)
        return fit_notes.narrowing_of(self.prior, self.draws["B"])

    @cached_property
    def _variation_notes(self) -> list[Note]:
        if not self.mean.varies:
            return []
        return varying.describe_variation(self.problem, self.draws, self.variation)

    @property
    def method_notes(self) -> list[Note]:
        """What was chosen, learned or assumed on the way."""
        problem = self.problem
        design = self.design
        ignores_totals = design.held is not None and not problem.likelihood.uses_totals(design)
        return [
            *([] if problem.choice is None else [problem.choice]),
            *([Note("sampler", self.run.remark)] if self.run.remark else []),
            *self.layout.notes,
            *memory_notes(design),
            *sampling_notes(design),
            *fit_notes.on_the_prior(self),
            *(uneven_totals_note(design) if ignores_totals else []),
            *self._variation_notes,
            *fit_notes.on_dependence(problem),
        ]

    @property
    def data_warnings(self) -> list[Note]:
        """What the data's groups and covariates keep the model from doing."""
        return varying.data_warnings(self.problem) + fit_notes.on_few_groups(self.problem)

    @property
    def undetermined_notes(self) -> list[Note]:
        """Which yields, and which rows of B, the data do not determine."""
        return fit_notes.on_undetermined(self)

    def _log_limit(self, design: Design) -> Array | None:
        return self.problem.likelihood.log_limit(design)

    @property
    def notes(self) -> tuple[Note, ...]:
        unchecked = Note("unchecked", "Without the rows, the likelihood could not be checked.")
        every = [
            *self.diagnostics.messages,
            *self.method_notes,
            *self.undetermined_notes,
            *self.unexplained_zeros,
            *fit_notes.on_the_priors_influence(self),
            *([] if self.diagnostics.predictive_pvalues else [unchecked]),
            *fit_notes.suggest_yields(self.problem),
            *fit_notes.on_yields(self),
            *self.data_warnings,
            *mixture_notes(
                self, "Inside them the prior decides, not the data. Each 95% interval spans its range."
            ),
            *self.design.cautions,
        ]
        return tuple(dict.fromkeys(every))

    @property
    def verdict(self) -> Verdict:
        checked, unchecked = criticism.scope(self)
        return replace(Verdict.of(self.notes), checked=checked, unchecked=unchecked)

    @property
    def remarks(self) -> tuple[str, ...]:
        priors = [] if self.run.changed else [priors_in_a_line(self.problem)]
        return (self.diagnostics.headline, *priors, *self.notes)

    @property
    def title(self) -> str:
        common = " of the common B" if self.mean.varies else ""
        common = common if self.layout.has_x else " of y in a typical row"
        return f"Posterior mean{common}, {self.problem.likelihood.title} likelihood"

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Return a row for each cell of B: its posterior, its SCLS value, and how far to trust them."""
        table = describe_draws(self.draws["B"], self.layout.cell_index, ci_prob)
        narrowing = np.repeat(self.narrowing, self.layout.shape[1])
        table = table.assign(scls=self.point.coefficients.ravel(), **self.convergence["B"])
        table = table.assign(narrowing=narrowing, mostly_prior=narrowing < fit_notes.MOSTLY_PRIOR)
        table.attrs["notes"] = self.notes
        return table

    def region(
        self,
        row: Hashable,
        *,
        ci_prob: float = 0.95,
        parts: str | Sequence[Hashable] | None = None,
        at: Place = None,
    ) -> Region:
        """Return the highest-density region of one row of B, or of some of its parts against the rest."""
        return DensityRegion(*row_draws(self.layout, self.draws_at(at)["B"], row, parts), ci_prob)

    def generator(self, random_seed: Seed = None) -> np.random.Generator:
        """Return the source of predictive noise: the fit's own, unless a seed is given."""
        seed = self.run.settings.random_seed if random_seed is None else resolve_seed(random_seed)
        return np.random.default_rng([seed, _PREDICTIVE_STREAM])
