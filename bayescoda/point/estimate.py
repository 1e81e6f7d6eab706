"""The records behind a public fit, which ``evaluation``, ``display`` and ``storage`` work with."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from bayescoda._version import versions
from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note, Verdict
from bayescoda.data.context import Cases, Context
from bayescoda.data.design import Design
from bayescoda.data.layout import Layout
from bayescoda.data.pipeline import Fitted
from bayescoda.data.sampled import sampling_notes
from bayescoda.data.screening.screen import Purpose
from bayescoda.data.weighting import describe_weights, memory_notes, uneven_totals_note
from bayescoda.mean import Draws, Linear, Mean
from bayescoda.point.constraints import Constraints, undetermined_rows
from bayescoda.point.methods import METHODS
from bayescoda.point.partial.identifiability import unlinked_cells, unlinked_notes
from bayescoda.point.partial.suggesting import suggest_offered
from bayescoda.point.ridge import IdentifiedSet
from bayescoda.point.yields import identifiability
from bayescoda.point.yields.mean import Yields, open_directions
from bayescoda.point.yields.search import REACH
from bayescoda.simplex.arrays import Array, spaced

_POWER_DRAWS = 1000  # with a power, each draw's mean is transformed back by itself, so no more are used
_MOVES = 1e-4  # a smaller entry of a unit direction is rounding
_NO_SAMPLING_ERROR = (
    "The ranges leave out sampling error, so they are not intervals: bc.fit gives those, and so does "
    "bc.bootstrap(...).mixture_summary()."
)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(ABC):
    """Data, and values of the transition matrix that were fitted to them: one, or a posterior's draws."""

    design: Design
    constraints: Constraints

    @property
    @abstractmethod
    def transitions(self) -> Array:
        """Values of C, the stacked a_m B^m: (draws, predictor parts, response parts)."""

    @property
    @abstractmethod
    def coefficients(self) -> Array:
        """The one B that stands for the fit."""

    @property
    @abstractmethod
    def point(self) -> "PointEstimate":
        """The point estimate itself, or a posterior's SCLS."""

    @property
    @abstractmethod
    def mixture(self) -> pd.DataFrame:
        """Each predictor's weight, with the range that the data can identify."""

    @property
    @abstractmethod
    def weight_range(self) -> tuple[Array, Array]:
        """The ends of that range, each (predictors,)."""

    @property
    @abstractmethod
    def notes(self) -> tuple[Note, ...]:
        """What was assumed, what the data could not determine, and any warnings."""

    @property
    @abstractmethod
    def verdict(self) -> Verdict:
        """What the notes add up to, with what was checked and what was not."""

    @cached_property
    def unexplained_zeros(self) -> list[Note]:
        """A note of the parts of y that seem not to have been on offer, if the rows are at hand."""
        design = self.design.at_hand
        if design.held is None or design.held.y.all():
            return []
        return suggest_offered(design, self.point.linear_mean, self.point.transition, self._log_limit(design))

    def _log_limit(self, design: Design) -> Array | None:
        """Return the log detection limits of these rows' cells, if the fit has any."""
        return None

    @property
    def remarks(self) -> tuple[str, ...]:
        """All that is printed under the coefficients."""
        return self.notes

    @property
    @abstractmethod
    def title(self) -> str:
        """One line that says what was fitted."""

    @property
    def context(self) -> Context | None:
        """What this fit's B varies with, if anything."""
        return None

    def to_match(self, purpose: Purpose) -> Fitted:
        """Return the labels and the way of reading that new rows must match."""
        return Fitted(self.layout, self.context, self.design.reading, purpose, self.design.correction)

    @property
    def log_yields(self) -> Array | None:
        """The log yields, (draws or 1, predictor parts), or None for a fit without yields."""
        return None if self.point.yields is None else self.point.yields.logs[None]

    @property
    def estimates_yields(self) -> bool:
        return self.point.yields is not None and self.point.yields.estimated

    @property
    def typical_log_yields(self) -> Array:
        """The log yields averaged over any draws, (predictor parts,). They are zero without yields."""
        return np.zeros(self.layout.shape[0]) if self.log_yields is None else self.log_yields.mean(axis=0)

    @property
    def linear_mean(self) -> Linear:
        """The mean with one B, and any yields fixed at their typical values. It is a point estimate's own."""
        logs = None if self.log_yields is None else self.typical_log_yields
        return Linear(self.layout, known_log_yields=logs)

    @property
    def mean(self) -> Mean:
        """How a row's predictors become its mean."""
        return self.linear_mean

    def transitions_in(self, draws: Draws) -> Array:
        """Return the values of C in these draws. A point estimate has no draws, and returns its own."""
        return self.transitions

    def weighed(self, x: Array) -> Array:
        """Return the predictors as the shares of y that their parts give, under the typical yields."""
        return self.linear_mean.weighed(x)

    def expected(self, cases: Cases) -> Array:
        """Return the mean composition of each case: (cases, response parts)."""
        mean = self.linear_mean
        if self.layout.power == 1 and mean.is_linear_in(cases):
            return mean.of_rows(self.transitions.mean(axis=0), {}, cases)
        chosen = self.transitions[spaced(len(self.transitions), _POWER_DRAWS)]
        shares = (self.layout.to_shares(mean.of_rows(each, {}, cases)) for each in chosen)
        return np.asarray(sum(shares)) / len(chosen)

    def on_rows(self, design: Design) -> Self:
        """Return the same estimate beside other rows of its table."""
        return replace(self, design=design)

    @property
    def layout(self) -> Layout:
        return self.design.layout

    @property
    def heading(self) -> str:
        """The title, followed by the number of rows and any weights, power and yields."""
        power = "" if self.layout.power == 1 else f"response to the power {self.layout.power:g}"
        facts = [f"{self.design.n_rows:,} rows", describe_weights(self.design), power]
        if self.design.correction is not None:
            facts.append("sampled x")
        if self.linear_mean.has_yields:
            facts.append("estimated yields" if self.estimates_yields else "known yields")
        return f"{self.title} ({', '.join(filter(None, facts))})"

    @property
    def _gram_has_yields(self) -> bool:
        """Whether ``gram`` is that of the predictors weighed by known yields.

        Yields change which predictors repeat each other, but not which parts of one do.
        """
        known = self.point.yields is not None and not self.estimates_yields
        return known and self.layout.several and self.design.held is not None

    @property
    def gram(self) -> Array:
        """X'X, for judging what the data determine. Other rows are set beside it ``as_in_gram``."""
        return (self.point.linearised if self._gram_has_yields else self).design.moments.xx

    def as_in_gram(self, x: Array) -> Array:
        """Return other rows of predictors on the scale of ``gram``."""
        return self.weighed(x) if self._gram_has_yields else x

    @property
    def ridge(self) -> IdentifiedSet:
        return IdentifiedSet(self.gram, self.constraints)

    def weight_interval(
        self, draws: Array, ci_prob: float, second_centre: Array | None = None
    ) -> tuple[Array, Array]:
        """Return ``IdentifiedSet``'s interval for each weight. A fixed weight has no uncertainty."""
        if self.constraints.totals is None:
            return self.ridge.weight_interval(draws, ci_prob, second_centre)
        weights = self.constraints.totals[self.constraints.first_rows]
        return weights, weights

    @property
    def _loose_by_x(self) -> Array:
        """Flag the rows of B that x does not determine, with those of a predictor that has no weight."""
        return np.asarray(undetermined_rows(self.gram, self.constraints) | ~self.transitions.any(axis=(0, 2)))

    @property
    def loose_rows(self) -> Array:
        """Flag the rows of B that x leaves open, or that have a cell never observable beside the others."""
        return self._loose_by_x | unlinked_cells(self.design, self.constraints.free).any(axis=1)

    @property
    def unidentified(self) -> tuple[Hashable, ...]:
        """The names of the ``loose_rows``."""
        return tuple(compress(self.layout.row_keys, self.loose_rows))

    @property
    def unidentified_by_x(self) -> tuple[Hashable, ...]:
        """The names of the rows that x leaves open, whatever parts of y were on offer and measured."""
        return tuple(compress(self.layout.row_keys, self._loose_by_x))


@dataclass(frozen=True, eq=False, repr=False)
class PointEstimate(Estimate):
    """The one C that minimises a method's loss, with any yields that go with it."""

    transition: Array  # (predictor parts, response parts)
    method: str  # a key of METHODS
    loss: float
    converged: bool
    yields: Yields | None = None
    saved_versions: dict[str, str] | None = None  # if it was loaded; looking up the present ones takes time

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the software that made it."""
        return self.saved_versions or versions()

    @cached_property
    def linearised(self) -> "PointEstimate":
        """The same C without yields, beside predictors that have them built in."""
        if self.yields is None:
            return self
        return replace(self, design=self.design.with_yields(self.yields.logs), yields=None)

    @property
    def transitions(self) -> Array:
        return self.transition[None]

    @property
    def coefficients(self) -> Array:
        return self.constraints.coefficients(self.transition)

    @property
    def point(self) -> "PointEstimate":
        return self

    @property
    def mixture(self) -> pd.DataFrame:
        weights = self.constraints.mixture(self.transition)
        no_interval = np.full(len(weights), np.nan)
        return mixture_table(self.layout, weights, no_interval, no_interval, *self.weight_range)

    @property
    def weight_range(self) -> tuple[Array, Array]:
        return self.ridge.weight_range(self.transition)

    @property
    def loose_yields(self) -> Array:
        """Flag the estimated yields of which other values fit as well, though rows mix their parts."""
        assert self.yields is not None
        design = self.design.at_hand
        flat = open_directions(design, self.constraints, self.transition, self.yields.logs)
        # Each set of parts that never mixes with the rest opens a direction, which has its note already.
        between_sets = len(set(identifiability.linked_sets(design))) - len(self.layout.predictors)
        moves = (np.abs(flat).max(axis=0, initial=0) > _MOVES) & (len(flat) > between_sets)
        absent = np.diag(design.moments.xx) == 0  # so their rows of B are open too
        runs_away = np.abs(self.yields.logs) > REACH
        return np.asarray((moves & ~absent) | runs_away)

    @property
    def undetermined_yields(self) -> Array:
        """Flag those, and the yields of parts that the rows do not link to all the others."""
        unlinked = identifiability.never_mixed(self.design) | identifiability.in_separate_sets(self.design)
        return np.asarray(unlinked | self.loose_yields)

    @property
    def _yield_notes(self) -> list[Note]:
        """What the data leave open of any estimated yields."""
        design = self.design.at_hand
        if not self.estimates_yields or design.held is None:
            return []
        notes = identifiability.unlinked_notes(self.design, "They were left equal.")
        if (loose := self.loose_yields).any():
            text = (
                f"The data do not determine the yields of {identifiability.names_of(design, loose)}: "
                "other values fit as well, or the loss falls without end. Do not interpret them. "
                "bc.fit shrinks them to equal."
            )
            notes.append(Note("undetermined", text))
        return notes + identifiability.curve_notes(design)

    @property
    def undetermined_notes(self) -> list[Note]:
        """Which yields, and which rows of B, the data do not determine."""
        notes = self._yield_notes
        if rows := self.unidentified_by_x:
            text = (
                f"The data do not determine the rows of B for {listing(rows)}: the part is always zero, "
                "repeats others or has no weight, or there are too few observations. Of the equally good "
                "answers, the one nearest the barycentre is shown. Do not interpret those rows."
            )
            notes.append(Note("undetermined", text))
        return notes + unlinked_notes(
            self.design, self.constraints.free, "One of the equal answers is shown."
        )

    @property
    def notes(self) -> tuple[Note, ...]:
        inside = "every value fits equally well"
        if self.design.has_offers:
            inside = "only the rows where a part is not on offer tell the values apart"
        return (
            *([] if self.converged else [not_converged(self.method)]),
            *self.layout.notes,
            *memory_notes(self.design),
            *sampling_notes(self.design),
            *uneven_totals_note(self.design),
            *self.undetermined_notes,
            *self.unexplained_zeros,
            *mixture_notes(self, f"Inside them {inside}. {_NO_SAMPLING_ERROR}"),
            *self.design.cautions,
        )

    @property
    def verdict(self) -> Verdict:
        unchecked = ("whether the model suits the data, which bc.fit checks",)
        return replace(Verdict.of(self.notes), checked=("convergence",), unchecked=unchecked)

    @property
    def title(self) -> str:
        method = METHODS[self.method]
        return f"{method.title}, {method.loss_name} {self.loss:.6g}"


def mixture_table(layout: Layout, *columns: Array) -> pd.DataFrame:
    """Label the weights' estimates, the ends of their intervals, and those of their identified ranges."""
    names = ["estimate", "lower", "upper", "identified_min", "identified_max"]
    index = pd.Index(layout.predictor_names, name="predictor")
    return pd.DataFrame(dict(zip(names, columns, strict=True)), index=index)


def mixture_notes(estimate: Estimate, if_estimated: str) -> list[Note]:
    """Say within which ranges the data place the weights.

    ``if_estimated`` says what settles the weights there, unless they were fixed.
    """
    if not estimate.layout.several:
        return []
    ranges = ", ".join(
        f"{quote(block.name)} from {least:.2f} to {most:.2f}"
        for block, least, most in zip(estimate.layout.predictors, *estimate.weight_range, strict=True)
    )
    if_fixed = "The weights were fixed beforehand, so the ranges rest on them and are not intervals."
    inside = if_estimated if estimate.constraints.totals is None else if_fixed
    return [
        Note(
            "mixture_range",
            f"The data place the mixture weights only within ranges ({ranges}). {inside} "
            "The level of each predictor's coefficients is as uncertain; predictions and contrasts are not.",
        )
    ]


def not_converged(method: str) -> Note:
    return Note(
        "not_converged",
        f"{METHODS[method].title} did not converge: the optimality conditions do not hold, so the estimate "
        "may be off. Try pooling rare or nearly collinear parts.",
    )
