"""What point and Bayesian fits share: everything that follows from values of the transition matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import finite_number, probability
from bayescoda.data.design import Design, Layout
from bayescoda.data.new_rows import new_rows
from bayescoda.errors import IdentificationWarning, InputError, listing, quote, warn
from bayescoda.point import dynamics
from bayescoda.point.constraints import Constraints
from bayescoda.point.identify import null_space, undetermined_rows
from bayescoda.simplex.arrays import Array, interval, spaced


def describe_draws(draws: Array, index: pd.Index, ci_prob: float) -> pd.DataFrame:
    """The mean, sd and equal-tailed interval of each quantity."""
    flat = draws.reshape(len(draws), -1)
    lower, upper = interval(flat, probability("ci_prob", ci_prob))
    columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=index)


def row_draws(layout: Layout, draws: Array, row: Any, parts: Any = None) -> tuple[Array, list[str]]:
    """Draws of one row of B and their labels; with ``parts``, of those parts and the rest."""
    values, names = draws[:, layout.row(row, "row")], list(layout.response.parts)
    return (values, names) if parts is None else against_rest(layout, values, parts)


def against_rest(layout: Layout, values: Array, parts: Any) -> tuple[Array, list[str]]:
    chosen = [layout.column(part, "parts") for part in ([parts] if isinstance(parts, str) else parts)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"parts: give one or more different response parts; got {parts!r}.")
    rest = [k for k in range(layout.shape[1]) if k not in chosen]
    groups = [[k] for k in chosen] + ([rest] if rest else [])
    names = [layout.response.parts[group[0]] if len(group) == 1 else "the rest" for group in groups]
    return np.stack([values[..., group].sum(axis=-1) for group in groups], axis=-1), names


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(ABC):
    _design: Design
    _constraints: Constraints

    @property
    @abstractmethod
    def _transitions(self) -> Array:
        """Values of C, the stacked a_m B^m: (draws, predictor parts, response parts)."""

    @property
    @abstractmethod
    def coef(self) -> pd.DataFrame:
        """B: predictor parts by response parts."""

    @property
    @abstractmethod
    def mixture(self) -> pd.DataFrame:
        """Each predictor's weight, with the range that the data can identify."""

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """In words, what the data could not determine."""

    @abstractmethod
    def _title(self) -> str:
        """One line that says what was fitted."""

    @property
    def _layout(self) -> Layout:
        return self._design.layout

    @property
    def unidentified(self) -> tuple[Any, ...]:
        """The rows of B that the data do not determine."""
        loose = undetermined_rows(self._design.moments.xx, self._constraints)
        loose |= ~self._transitions.any(axis=(0, 2))
        return tuple(key for key, flag in zip(self._layout.row_keys, loose, strict=True) if flag)

    def _mixture_table(self, *columns: Array) -> pd.DataFrame:
        names = ["estimate", "lower", "upper", "identified_min", "identified_max"]
        index = pd.Index([block.name for block in self._layout.predictors], name="predictor")
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index=index)

    def _mixture_notes(self, inside: str) -> list[str]:
        if not self._layout.several:
            return []
        ranges = ", ".join(
            f"{quote(name)} from {row.identified_min:.2f} to {row.identified_max:.2f}"
            for name, row in self.mixture.iterrows()
        )
        inside = inside if self._constraints.totals is None else "the weights were fixed beforehand"
        return [
            f"The data place the mixture weights only within ranges ({ranges}): inside them {inside}. "
            "The level of each predictor's coefficients shares that doubt; predictions and contrasts do not."
        ]

    def _new_rows(self, x: Any, data: Any, missing: str) -> tuple[Array, pd.Index]:
        if x is None and data is None:
            return self._design.rows.x, self._design.rows.index
        values, index = new_rows(self._layout, x, data, missing)
        if (unseen := self._undetermined(values)).any():
            self._warn_of_unidentified(f"The prediction for {listing(index[unseen], 5)}")
        return values, index

    def _undetermined(self, directions: Array) -> Array:
        """Which combinations of the rows of C lie outside the span of the data."""
        return np.abs(directions @ null_space(self._design.moments.xx)).max(axis=1, initial=0) > 1e-6

    def _warn_of_unidentified(self, subject: str) -> None:
        rows = f" ({listing(self.unidentified)})" if self.unidentified else ""
        warn(f"{subject} rests on rows of B that the data did not determine{rows}.", IdentificationWarning)

    def _expected(self, x: Array) -> Array:
        if self._layout.power == 1:
            return x @ self._transitions.mean(axis=0)
        chosen = self._transitions[spaced(len(self._transitions), 1000)]
        return np.asarray(sum(self._layout.to_shares(x @ each) for each in chosen)) / len(chosen)

    def predict(self, *, x: Any = None, data: Any = None, missing: str = "raise") -> pd.DataFrame:
        """The expected composition for each row of predictors; without any, for the fitted rows.

        Parameters
        ----------
        x : array, DataFrame, mapping or column names, optional
            Columns are matched by name, and others are ignored. An array is taken in the fit's order.
        data : DataFrame or path, optional
            Alone, it must have the columns that were fitted.
        missing : {"raise", "drop"}
        """
        values, index = self._new_rows(x, data, missing)
        return pd.DataFrame(self._expected(values), index=index, columns=self._layout.column_index)

    def _contrast(self, increase: Any, decrease: Any, by: float) -> Array:
        up, down = self._layout.row(increase, "increase"), self._layout.row(decrease, "decrease")
        if up == down or self._layout.block_of_row[up] != self._layout.block_of_row[down]:
            raise InputError("increase and decrease must be two different parts of one predictor.")
        if abs(finite_number("by", by)) > 1:
            raise InputError(f"by: is a share, at most 1 in size; got {by!r}. Write 10 points as 0.1.")
        direction = np.zeros((1, self._layout.shape[0]))
        direction[0, [up, down]] = 1, -1
        if self._undetermined(direction).any():
            self._warn_of_unidentified("This contrast")
        return by * (self._transitions[:, up] - self._transitions[:, down])

    def _stationary(self) -> Array:
        values = dynamics.stationary(self._layout, self._transitions)
        state = np.empty((1, self._layout.shape[0]))
        state[0, dynamics.lag_order(self._layout)] = values.mean(axis=0)
        if self._undetermined(state).any():
            self._warn_of_unidentified("The stationary composition")
        return values

    def _heading(self) -> str:
        power = "" if self._layout.power == 1 else f", response to the power {self._layout.power:g}"
        return f"{self._title()} ({self._design.n_rows:,} rows{power})"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes

    def __repr__(self) -> str:
        return "\n".join(
            [self._heading(), self.coef.round(4).to_string(max_rows=40, max_cols=20), *self._remarks()]
        )

    def _repr_html_(self) -> str:
        table = self.coef.to_html(float_format="{:.3f}".format, max_rows=40, max_cols=20, border=0)
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self._remarks())
        heading = f"<p><strong>{escape(self._heading())}</strong></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{table}{remarks}</div>'
