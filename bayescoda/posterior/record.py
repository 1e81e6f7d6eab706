"""What a Bayesian fit is made of."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescoda.core.aliases import Seed
from bayescoda.core.arguments import resolve_seed
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases, Context
from bayescoda.data.dependence import describe_groups, effective_groups
from bayescoda.data.design import Design
from bayescoda.data.weighting import memory_notes, uneven_totals_note
from bayescoda.inference.diagnostics import Convergence, Diagnostics
from bayescoda.inference.nuts import Run
from bayescoda.mean import Draws
from bayescoda.mean.varying import VARYING_DRAWS
from bayescoda.model.problem import Problem
from bayescoda.point.constraints import weight_range
from bayescoda.point.estimate import Estimate, PointEstimate, mixture_notes, mixture_table
from bayescoda.point.summaries import describe_draws, describe_places, row_draws
from bayescoda.point.yields import identifiability as yield_doubts
from bayescoda.point.yields.gain import describe_gain
from bayescoda.posterior import predictive, variation_notes, varying
from bayescoda.posterior.prior_influence import narrowing_of, prior_pull
from bayescoda.simplex.arrays import Array, close, interval
from bayescoda.simplex.regions import DensityRegion, Region

_MOSTLY_PRIOR = 0.5  # the share of a row's prior variance that the data must remove
_FEWEST_GROUPS = 5  # to measure the scatter between groups


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Estimate):
    problem: Problem
    run: Run
    convergence: Convergence
    diagnostics: Diagnostics

    @classmethod
    def of(
        cls, problem: Problem, run: Run, convergence: Convergence, diagnostics: Diagnostics
    ) -> "Posterior":
        return cls(problem.design, problem.constraints, problem, run, convergence, diagnostics)

    def on_rows(self, design: Design) -> Self:
        return replace(self, design=design, problem=self.problem.on_rows(design))

    @cached_property
    def draws(self) -> dict[str, Array]:
        return self.run.draws

    @cached_property
    def transitions(self) -> Array:
        return self.problem.transitions(self.draws)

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
        every = min(len(self.transitions), self.problem.mean.most_draws)
        return every if most is None else min(every, most)

    def draws_for(self, cases: Cases, most: int | None = None) -> dict[str, Array]:
        """Return the draws that predict a few cases, with the effects of any groups that were not fitted."""
        mean = self.problem.mean
        draws = self.draws
        if len(self.transitions) > mean.most_draws:
            draws = predictive.thin(draws, mean.most_draws)
        draws = mean.with_unseen(draws, cases, self.run.settings.random_seed)
        return draws if most is None else predictive.thin(draws, most)

    def in_chunks(self, cases: Cases, size: int) -> Iterator[tuple[slice, Cases]]:
        """Yield ``size`` cases at a time, each chunk beside its place among all of them."""
        for start in range(0, len(cases.index), size):
            rows = slice(start, start + size)
            yield rows, self.problem.mean.take(cases, rows)

    def by_rows(self, cases: Cases, most: int | None = None) -> Iterator[tuple[slice, Draws, Array]]:
        """A few rows at a time, with their draws and their means: (draws, rows, parts)."""
        size = predictive.rows_at_a_time(self.problem, self.count_draws(most), cases)
        draws = None
        for rows, piece in self.in_chunks(cases, size):
            draws = self.draws_for(piece, most) if draws is None or cases.unseen else draws
            yield rows, draws, self.problem.means(draws, piece)

    def expected(self, cases: Cases) -> Array:
        if self.problem.mean.is_linear:
            return super().expected(cases)
        pieces = self.by_rows(cases, VARYING_DRAWS)
        return np.vstack([self.layout.to_shares(mean).mean(axis=0) for _, _, mean in pieces])

    def draws_at(self, at: Mapping[str, Any] | None) -> dict[str, Array]:
        """The draws, with B and any yields at these labels and covariate values."""
        if self._is_common(at):
            return self.draws
        return self.draws | next(self.at_each(varying.places(self.problem, at, several=False)[0]))

    def _is_common(self, at: Mapping[str, Any] | None) -> bool:
        """A surface need not be zero where all its inputs are typical."""
        return at is None or not (len(at) or (self.context and self.context.surface))

    def at_each(self, cases: Cases, most: int | None = None) -> Iterator[dict[str, Array]]:
        draws = self.draws if most is None else predictive.thin(self.draws, most)
        return varying.at_each(self.problem, draws, cases, self.run.settings.random_seed)

    def table_at(self, name: str, at: Mapping[str, Any] | None, ci_prob: float) -> pd.DataFrame:
        """Of B or of the yields, at one place or at several."""
        index = self.layout.cell_index if name == "B" else self.layout.row_index
        if self._is_common(at):
            return describe_draws(self.draws[name], index, ci_prob)
        cases, keys = varying.places(self.problem, at, several=True)
        return describe_places((each[name] for each in self.at_each(cases)), keys, index, ci_prob)

    def effect_table(
        self, covariate: Any, by: Any, at: Mapping[str, Any] | None, ci_prob: float
    ) -> pd.DataFrame:
        cases, keys = varying.places(self.problem, at, several=True)
        changes = varying.effects(
            self.problem, self.draws, cases, covariate, by, self.run.settings.random_seed
        )
        return describe_places(changes, keys, self.layout.cell_index, ci_prob)

    @cached_property
    def log_yields(self) -> Array | None:
        return self.problem.mean.common_log_yields(self.draws)

    def yields_table(self, at: Mapping[str, Any] | None, ci_prob: float) -> pd.DataFrame:
        if not self.estimates_yields:
            raise InputError("This fit did not estimate yields. Give yields=True when fitting.")
        return self.table_at("yields", at, ci_prob)

    @cached_property
    def variation(self) -> pd.DataFrame:
        return variation_notes.variation_table(self.problem, self.draws)

    @cached_property
    def _variation_notes(self) -> list[Note]:
        return variation_notes.describe_variation(self.problem, self.draws, self.variation)

    @property
    def converged(self) -> bool:
        return self.diagnostics.ok

    @property
    def mixture(self) -> pd.DataFrame:
        weights = self.constraints.mixture(self.transitions)
        least, most = weight_range(self.transitions, self.gram, self.constraints)
        ends = interval(least, 0.95)[0], interval(most, 0.95)[1]
        return mixture_table(self.layout, weights.mean(axis=0), *interval(weights, 0.95), *ends)

    @property
    def concentration(self) -> float | None:
        """The posterior median of a learned prior's."""
        return float(np.median(self.draws["concentration"])) if self.problem.learned else None

    @property
    def prior(self) -> Array:
        return self.problem.prior * (self.concentration or 1.0)

    @property
    def method_notes(self) -> list[Note]:
        """What was chosen, learned or assumed on the way."""
        problem = self.problem
        dependence = self.design.dependence
        varied = [] if self.context is None else [factor.name for factor in self.context.factors]
        notes = [] if problem.choice is None else [problem.choice]
        if self.run.route:
            notes.append(Note("sampler", self.run.route))
        notes += memory_notes(self.design)
        if problem.learned:
            lower, upper = interval(self.draws["concentration"], 0.95)
            notes.append(
                Note(
                    "prior",
                    f"The prior's concentration was learned: {self.concentration:.2f} "
                    f"(95% interval {lower:.2f} to {upper:.2f}).",
                )
            )
        elif np.ptp(problem.prior[self.constraints.free]) and not np.ptp(problem.prior, axis=0).any():
            pairs = zip(self.layout.response.parts, problem.prior[0], strict=True)
            notes.append(
                Note(
                    "prior",
                    "The prior of each row is "
                    f"{', '.join(f'{quote(part)} {value:g}' for part, value in pairs)}.",
                )
            )
        if self.design.held is not None and not problem.likelihood.uses_totals(self.design):
            notes += uneven_totals_note(self.design)
        if self.context is not None:
            notes += self._variation_notes
        if not problem.likelihood.has_density:
            return notes + describe_groups(self.design, "taken as dependent within")
        if dependence is not None and not dependence.series and dependence.name not in varied:
            notes.append(
                Note(
                    "dependent_rows",
                    "This likelihood takes the rows as independent. If units move alike at one "
                    f"{quote(dependence.name)}, the intervals are too narrow. likelihood='robust' allows "
                    "for it.",
                )
            )
        return notes

    @property
    def data_warnings(self) -> list[Note]:
        """What the data's groups and covariates keep the model from doing."""
        notes = variation_notes.data_warnings(self.problem)
        count = effective_groups(self.design)
        if not self.problem.likelihood.has_density and count is not None and count < _FEWEST_GROUPS:
            text = f"{count:.2g} groups are too few to measure what their rows share."
            notes.append(Note("few_groups", f"{text} The intervals are only rough."))
        return notes

    @cached_property
    def narrowing(self) -> Array:
        return narrowing_of(self.prior, self.draws["B"])

    @property
    def _undetermined_yields(self) -> list[Note]:
        if not self.estimates_yields:
            return []
        outcome = "They stay at their prior."
        if not yield_doubts.never_mixed(self.design).all():
            outcome += " The others' intervals widen with theirs, since all have a geometric mean of 1."
        return yield_doubts.unlinked_notes(self.design, outcome) + yield_doubts.curve_notes(self.design)

    @property
    def _yield_notes(self) -> list[Note]:
        if self.problem.yield_gain is not None:
            return [Note("yields_suggested", describe_gain(self.design, self.problem.yield_gain))]
        if (
            self.log_yields is None
            or not self.estimates_yields
            or yield_doubts.never_mixed(self.design).all()
        ):
            return []
        sets = yield_doubts.linked_sets(self.design)
        mixed = ~yield_doubts.never_mixed(self.design)
        within_sets = self.log_yields - self.log_yields @ close(1.0 * (sets[:, None] == sets))
        lower, upper = interval(within_sets[:, mixed], 1 - 0.05 / mixed.sum())
        if ((lower < 0) & (upper > 0)).all():
            where = "" if self.context is None else " in a typical group"
            return [
                Note(
                    "yields",
                    f"The data cannot tell the yields from equal{where}, so they were shrunk towards 1.",
                )
            ]
        return []

    @property
    def undetermined_notes(self) -> list[Note]:
        if not (rows := self.unidentified):
            return self._undetermined_yields
        return [
            *self._undetermined_yields,
            Note(
                "undetermined",
                f"The data do not determine the rows of B for {listing(rows)}: the part is always zero or "
                "repeats others, or there are too few observations. The prior fills the gap.",
            ),
        ]

    @property
    def notes(self) -> tuple[Note, ...]:
        notes = self.undetermined_notes
        loose = self.unidentified
        pairs = zip(self.layout.row_keys, self.narrowing, strict=True)
        if weak := [key for key, narrowing in pairs if narrowing < _MOSTLY_PRIOR and key not in loose]:
            notes.append(
                Note(
                    "mostly_prior",
                    f"The rows of B for {listing(weak)} are still mostly prior: the data removed less than "
                    "half of their variance.",
                )
            )
        pairs = zip(self.layout.row_keys, prior_pull(self.problem.prior, self.draws["B"]), strict=True)
        if (pulled := [key for key, pull in pairs if pull > 1]) and not self.problem.learned:
            notes.append(
                Note(
                    "prior_sensitive",
                    f"The rows of B for {listing(pulled)} lean on the prior: halving it would move a cell by "
                    "more than its sd. prior='learned' lets the data choose it.",
                )
            )
        if not self.diagnostics.predictive_pvalues:
            notes.append(Note("unchecked", "Without the rows, the likelihood could not be checked."))
        every = [
            *self.diagnostics.messages,
            *self.method_notes,
            *notes,
            *self._yield_notes,
            *self.data_warnings,
            *mixture_notes(self, "the prior decides, not the data"),
            *self.design.cautions,
        ]
        return tuple(dict.fromkeys(every))

    @property
    def remarks(self) -> tuple[str, ...]:
        return (self.diagnostics.headline, *self.notes)

    @property
    def title(self) -> str:
        common = "" if self.context is None else " of the common B"
        return f"Posterior mean{common}, {self.problem.likelihood.title} likelihood"

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        table = describe_draws(self.draws["B"], self.layout.cell_index, ci_prob)
        narrowing = np.repeat(self.narrowing, self.layout.shape[1])
        table = table.assign(scls=self.point.coefficients.ravel(), **self.convergence["B"])
        table = table.assign(narrowing=narrowing, mostly_prior=narrowing < _MOSTLY_PRIOR)
        table.attrs["notes"] = self.notes
        return table

    def region(self, row: Any, *, ci_prob: float = 0.95, parts: Any = None, at: Any = None) -> Region:
        return DensityRegion(*row_draws(self.layout, self.draws_at(at)["B"], row, parts), ci_prob)

    def generator(self, random_seed: Seed = None) -> np.random.Generator:
        """The source of predictive noise: the fit's own, unless a seed is given."""
        seed = self.run.settings.random_seed if random_seed is None else resolve_seed(random_seed)
        return np.random.default_rng([seed, 5])
