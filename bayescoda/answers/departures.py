"""The posterior's counterparts of the tests: a null about B, and how far B is from it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, warn_of
from bayescoda.data.arguments.matrices import read_b0
from bayescoda.data.design import Design
from bayescoda.model.likelihoods.base import Draws
from bayescoda.model.problem import Problem
from bayescoda.point.nulls import hidden
from bayescoda.point.nulls.hypothesis import read_predictors
from bayescoda.posterior.criticism.fitted import FittedRows
from bayescoda.posterior.record import Posterior
from bayescoda.posterior.varying import refuse_if_local
from bayescoda.simplex.arrays import Array


def _listed(names: Iterable[Hashable]) -> list[Hashable]:
    return [names] if isinstance(names, str) else list(names)


@dataclass(frozen=True, eq=False)
class Null:
    """A hypothesis about B: equal rows (all, some, or some predictors'), equal columns, or fixed cells."""

    rows: Iterable[Hashable] | None = None
    predictor: str | Iterable[str] | None = None
    columns: Iterable[Hashable] | None = None
    b0: object = None

    def read(self, problem: Problem) -> tuple[list[Array], Array | None]:
        """Return the cells that the null ties, and the matrix of those that it fixes, if it fixes any.

        A tie holds flat positions in B, shaped (members, quantities), and makes its members equal.
        """
        layout = problem.design.layout
        options = {"rows": self.rows, "predictor": self.predictor, "columns": self.columns, "b0": self.b0}
        given = [name for name, value in options.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"Give {given[0]} or {given[1]}, not both.")
        refuse_if_local(problem, "A hypothesis about B")
        if self.b0 is not None:
            return [], read_b0(self.b0, layout)
        cells = np.arange(problem.prior.size).reshape(layout.shape)
        if self.columns is not None:
            columns = {layout.column(part, "parts") for part in _listed(self.columns)}
            if len(columns) < 2:
                raise InputError("parts: give two or more different parts of the response.")
            return [cells[:, sorted(columns)].T], None
        layout.require_x("A hypothesis about the rows of B")
        blocks = layout.block_of_row
        if self.rows is None:
            chosen = np.unique(blocks) if self.predictor is None else read_predictors(self.predictor, layout)
            return [cells[blocks == m] for m in chosen], None
        rows = sorted({layout.row(row, "rows") for row in _listed(self.rows)})
        if len(rows) < 2 or len(set(blocks[rows])) > 1:
            raise InputError("rows: give two or more different parts of one predictor.")
        return [cells[rows]], None

    def sets(self, problem: Problem, draws: Draws) -> list[Array]:
        """Return arrays shaped (draws, members, quantities), whose members the null makes equal."""
        ties, b0 = self.read(problem)
        b = draws["B"]
        if b0 is not None:
            return [np.stack(np.broadcast_arrays(b, b0), axis=1)[:, :, ~np.isnan(b0)]]
        compared = problem.transitions(draws) if self.columns is None else b
        return [compared.reshape(len(b), -1)[:, cells] for cells in ties]

    def hidden_in(self, posterior: Posterior) -> list[Note]:
        """Return a note if the constraints on B hide a departure from this null, or one row decides it."""
        ties, b0 = self.read(posterior.problem)
        layout = posterior.layout
        design = _as_linear(posterior)
        if design is None:
            return []
        if b0 is not None:  # with several predictors, the data do not fix the level of each B
            return [] if layout.several else hidden.on_cells(design, b0)
        rows, columns = np.unravel_index([member[0] for tie in ties for member in tie], layout.shape)
        if self.columns is not None:
            return hidden.on_columns(design, columns.tolist())
        if self.rows is not None:
            return hidden.on_rows(design, rows.tolist())
        return hidden.on_predictors(design, np.unique(layout.block_of_row[rows]).tolist())


def _as_linear(posterior: Posterior) -> Design | None:
    """Return data whose mean is x C under this fit, or None if that takes rows that were not kept.

    The yields are built into x. What B's variation explains is taken out of y, so a predictor that is
    also a covariate counts only for what the fit left.
    """
    if posterior.problem.is_linear:
        return posterior.problem.reference.on_rows(posterior.design.at_hand).linearised.design
    if posterior.design.at_hand.held is None:
        return None
    fitted = FittedRows(posterior)
    x = posterior.weighed(fitted.design.rows.x)
    y = x @ posterior.transitions.mean(axis=0) + fitted.residuals
    return fitted.design.with_rows(x=x).with_working_response(y)


def probability_beyond(posterior: Posterior, null: Null, by: float) -> float:
    """Return the share of draws in which things that the null makes equal differ by more than ``by``."""
    if not 0 < finite_number("by", by) < 1:
        raise InputError(f"by: must be a share between 0 and 1; got {by!r}.")
    ranges = np.hstack([np.ptp(each, axis=1) for each in null.sets(posterior.problem, posterior.draws)])
    warn_of(null.hidden_in(posterior))
    return float((ranges.max(axis=1) > by).mean())
