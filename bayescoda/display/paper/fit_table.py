"""The table of a fit: B, and beside it any yields and mixture weights."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core.errors import count_of
from bayescoda.core.rounding import percent
from bayescoda.data.weighting import describe_weights
from bayescoda.display.effects import Effects, effects_of
from bayescoda.display.paper.estimates import (
    NO_WIDTH,
    Estimates,
    cells_of,
    monte_carlo_errors,
    normal_errors,
)
from bayescoda.display.paper.fit_methods import shape_sentences
from bayescoda.evaluation.bootstrap import Bootstrap
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.naming import Naming

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior


@dataclass(frozen=True)
class FitTable:
    """A posterior's table, or a point estimate's with the intervals of any bootstrap."""

    fit: "PointEstimate | Posterior"
    bootstrap: Bootstrap | None
    ci_prob: float

    @cached_property
    def _naming(self) -> Naming:
        return Naming.of_layout(self.fit.layout)

    def estimates(self) -> Estimates:
        fit = self.fit
        naming = self._naming
        blocks = [self._coefficients]
        if fit.log_yields is not None:
            blocks.append(self._yields())
        if fit.layout.several:
            blocks.append(self._weights())
        if self._effects is not None:
            blocks.append(self._changes(self._effects))
        parts = [part for _, part in fit.layout.row_pairs]
        counts = Counter(parts)
        return Estimates(
            caption=self._caption(),
            cells=pd.concat(blocks),
            notes=list(self._notes()),
            row_parts={
                label: part for label, part in zip(naming.rows, parts, strict=True) if counts[part] == 1
            },
            column_parts=dict(zip(naming.columns, fit.layout.response.parts, strict=True)),
        )

    @cached_property
    def _coefficients(self) -> pd.DataFrame:
        fit = self.fit
        interval = None
        errors = None
        if not isinstance(fit, PointEstimate):
            summary = fit.summary(ci_prob=self.ci_prob)
            interval = _ends(summary)
            effective = summary[["ess_bulk", "ess_tail"]].min(axis=1).to_numpy()
            errors = monte_carlo_errors(fit.draws["B"], self.ci_prob, effective)
        elif self.bootstrap is not None:
            interval = _ends(self.bootstrap.summary(ci_prob=self.ci_prob))
            _, of_ends = monte_carlo_errors(self.bootstrap.draws, self.ci_prob)
            errors = [of_ends, of_ends]  # the estimate has none, but needs no more digits than its interval
        cells = cells_of(*self._naming.axes, fit.coefficients, interval, errors)
        return cells.assign(undetermined=np.repeat(fit.loose_rows, fit.layout.shape[1]))

    @cached_property
    def _effects(self) -> Effects | None:
        return effects_of(self.fit)

    def _changes(self, effects: Effects) -> pd.DataFrame:
        """Return a row for each effect, to stand under those of B."""
        rows, columns = self._naming.axes
        summary = effects.table(self.ci_prob)
        estimate = summary["mean"].to_numpy()
        names = pd.Index(effects.names, name=rows.name)
        return cells_of(names, columns, estimate, _ends(summary), self._errors_of(summary))

    def _column(self, name: str) -> pd.Index:
        """Return the label of a further column, which no part of y has."""
        columns = self._naming.axes[1]
        while name in columns:
            name += "*"
        return pd.Index([name], name=columns.name)

    def _errors_of(self, summary: pd.DataFrame) -> list[Array]:
        """Return about the Monte Carlo errors of intervals whose own draws are not at hand."""
        if isinstance(self.fit, PointEstimate):
            assert self.bootstrap is not None
            count: float = len(self.bootstrap.draws)
        else:
            count = self.fit.diagnostics.min_ess
        return normal_errors((summary["upper"] - summary["lower"]).to_numpy(), self.ci_prob, max(count, 1))

    def _yields(self) -> pd.DataFrame:
        fit = self.fit
        axes = (self._naming.axes[0], self._column("yield"))
        estimate = np.exp(fit.typical_log_yields)
        if fit.estimates_yields and not isinstance(fit, PointEstimate):
            summary = fit.yields_table(None, self.ci_prob)
        elif fit.estimates_yields and self.bootstrap is not None:
            summary = self.bootstrap.yield_summary(ci_prob=self.ci_prob)
        else:
            summary = None
        if summary is None:
            cells = cells_of(*axes, estimate, unit="ratio")
        else:
            cells = cells_of(*axes, estimate, _ends(summary), self._errors_of(summary), "ratio")
        if isinstance(fit, PointEstimate) and fit.estimates_yields:
            return cells.assign(undetermined=fit.undetermined_yields)
        return cells

    def _weights(self) -> pd.DataFrame:
        """Return each predictor's weight, in the first of its rows."""
        fit = self.fit
        axes = (self._naming.axes[0][fit.constraints.first_rows], self._column("weight"))
        if not isinstance(fit, PointEstimate):
            summary = fit.mixture_at(self.ci_prob)
        elif self.bootstrap is not None:
            summary = self.bootstrap.mixture_summary(ci_prob=self.ci_prob)
        else:
            return cells_of(*axes, fit.mixture["estimate"].to_numpy())
        return cells_of(*axes, summary["estimate"].to_numpy(), _ends(summary), self._errors_of(summary))

    def _caption(self) -> str:
        x, y = self._naming.titles
        if not self.fit.layout.has_x:
            return f"The mean shares of {y or 'the response'}"
        what = "each part" if self.fit.log_yields is None else "the output of each part"
        return f"How {what} of {x or 'the predictor'} is shared out among the parts of {y or 'the response'}"

    def _notes(self) -> Iterator[str]:
        fit = self.fit
        design = fit.design
        yield self._kind_of_estimate()
        weights = f", with {describe_weights(design)}" if design.weighted else ""
        yield f"The fit has {count_of(design.n_rows, 'row')}{weights}."
        if self._effects is not None:
            yield f"{self._effects.caption}, stand in the last rows."
        yield from shape_sentences(fit.layout.shapes)
        if fit.layout.power != 1:
            yield f"The shares are those of the response raised to the power {fit.layout.power:g}."
        if fit.context is not None:
            yield "The fit varies between rows. These are its values in a typical one."
        if not fit.constraints.free.all():
            yield f"{count_of((~fit.constraints.free).sum(), 'cell')} had been fixed at zero."
        if fit.log_yields is not None:
            given = "" if fit.estimates_yields else ", and were given"
            yield f"Yields are relative to their geometric mean{given}."
        if fit.layout.several and fit.constraints.totals is None:
            yield "The data place the predictors' weights, and so the level of B, only within ranges."
        elif fit.layout.several:
            yield "The predictors' weights were given."
        if self._has_stuck_cell():
            yield (
                "An estimated cell without an interval stayed at its bound in nearly every resample. That "
                "does not show that it is known exactly."
            )

    def _kind_of_estimate(self) -> str:
        fit = self.fit
        level = percent(self.ci_prob)
        if not isinstance(fit, PointEstimate):
            likelihood = f"the {fit.problem.likelihood.title} likelihood"
            return f"Posterior means with {level} equal-tailed credible intervals, under {likelihood}."
        title = METHODS[fit.method].title
        if self.bootstrap is None:
            return f"{title} estimates, without intervals."
        resamples = len(self.bootstrap.draws)
        return f"{title} estimates with {level} bootstrap percentile intervals, from {resamples:,} resamples."

    def _has_stuck_cell(self) -> bool:
        """Whether a bootstrap interval has no width, though its cell is free to move."""
        free = self.fit.constraints.free
        can_move = (free & (free.sum(axis=1, keepdims=True) > 1)).ravel()
        cells = self._coefficients
        return self.bootstrap is not None and (can_move & (cells["upper"] - cells["lower"] < NO_WIDTH)).any()


def _ends(summary: pd.DataFrame) -> list[Array]:
    return [summary["lower"].to_numpy(), summary["upper"].to_numpy()]
