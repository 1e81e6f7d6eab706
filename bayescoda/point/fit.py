"""The result of a point estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import whole_number
from bayescoda.errors import listing
from bayescoda.point import dynamics
from bayescoda.point.estimate import Estimate
from bayescoda.point.identify import weight_range
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Estimate):
    """A point estimate of B, from ``scls``, ``tflr`` or ``median_regression``.

    Attributes
    ----------
    method : {"scls", "tflr", "median"}
    loss : float
        The minimised loss, summed over all cells.
    converged : bool
        Whether the optimality conditions hold.
    """

    _transition: Array
    method: str
    loss: float
    converged: bool

    @property
    def _transitions(self) -> Array:
        return self._transition[None]

    @property
    def coef(self) -> pd.DataFrame:
        """B: predictor parts by response parts. Several predictors are stacked."""
        return self._layout.frame(self._constraints.coefficients(self._transition))

    @property
    def mixture(self) -> pd.DataFrame:
        """Each predictor's weight, and the range that fits equally well. A point fit has no interval."""
        weights = self._constraints.mixture(self._transition)
        none = np.full(len(weights), np.nan)
        ends = weight_range(self._transition, self._design.moments.xx, self._constraints)
        return self._mixture_table(weights, none, none, *ends)

    @property
    def notes(self) -> tuple[str, ...]:
        """In words, what the data could not determine."""
        return (*self._undetermined_notes(), *self._mixture_notes("every value fits equally well"))

    def _undetermined_notes(self) -> list[str]:
        if not (rows := self.unidentified):
            return []
        return [
            f"The data do not determine the rows of B for {listing(rows)}: the part is always zero, repeats "
            "others or has no weight, or there are too few observations. Of the equally good answers, the "
            "one nearest the barycentre is shown. Do not interpret those rows."
        ]

    def contrast(self, *, increase: Any, decrease: Any, by: float = 0.1) -> pd.Series:
        """The expected change in the response when a share ``by`` moves between two predictor parts.

        With a ``power``, the change is in the transformed response.
        """
        return pd.Series(self._contrast(increase, decrease, by)[0], self._layout.column_index, name="change")

    def forecast(self, *, x: Any, steps: int = 1) -> pd.DataFrame:
        """Run an autoregressive fit forward from ``x`` (see ``bc.latest``): a row for each start and step."""
        start, index = self._new_rows(x, None, "raise")
        steps = whole_number("steps", steps)
        states = dynamics.run_forward(self._layout, self._transitions, start, steps, self._layout.to_shares)
        frames = {
            step: pd.DataFrame(s[0], index, self._layout.column_index) for step, s in enumerate(states, 1)
        }
        return pd.concat(frames, names=["step"])

    def stationary(self) -> pd.Series:
        """The composition at which an autoregressive fit comes to rest."""
        return pd.Series(self._stationary()[0], self._layout.column_index, name="stationary")

    def _title(self) -> str:
        method = METHODS[self.method]
        return f"{method.title}, {method.loss_name} {self.loss:.6g}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes if self.converged else ("The optimiser did not converge.", *self.notes)
