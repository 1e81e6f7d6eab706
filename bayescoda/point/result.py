"""The public face of a fit: what both kinds share, and the result of a point estimator."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from bayescoda.core.aliases import ByRowAndPart, Missing, PredictorsLike, SampledLike, TableLike
from bayescoda.core.arguments import whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, Verdict
from bayescoda.core.publishing import Publishable
from bayescoda.data.contrasts import Levels
from bayescoda.data.inputs import ColumnsLike, Inputs
from bayescoda.point import prediction
from bayescoda.point.estimate import Estimate, PointEstimate
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.bayes.result import BayesFit
    from bayescoda.posterior.record import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Publishable):
    """What a point estimate and a posterior both answer."""

    _record: Estimate

    @property
    def coef(self) -> pd.DataFrame:
        """B, or its posterior mean: predictor parts by response parts. Several predictors are stacked.

        If B varies, this is the common one: that of a typical group, with each covariate at its mean.
        """
        return self._record.layout.frame(self._record.coefficients)

    @property
    def yields(self) -> pd.Series:
        """How much of y a unit of each predictor part gives, with a geometric mean of 1 for each predictor.

        Without ``yields=`` all are 1. For a posterior it is the geometric mean of the draws and, if they
        vary, that of a typical group.
        """
        return pd.Series(np.exp(self._record.typical_log_yields), self._record.layout.row_index, name="yield")

    @property
    def mixture(self) -> pd.DataFrame:
        """Each predictor's weight, and the range that the data can identify.

        A point estimate's range leaves out sampling error: ``Bootstrap.mixture_summary`` adds an interval. A
        posterior takes each end of the range at its outer 2.5% quantile. Its ``lower`` and ``upper`` are a
        95% interval for the whole range, so they do not rest on where in it the prior puts the weight.
        """
        return self._record.mixture

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the fit chose or assumed, what the data could not determine, and any warnings.

        Each is a string with a ``code`` and a ``severity``.
        """
        return self._record.notes

    @property
    def verdict(self) -> Verdict:
        """How far to trust the fit: its ``severity`` and ``reasons``, and what was ``checked`` or not."""
        return self._record.verdict

    @property
    def unidentified(self) -> tuple[Hashable, ...]:
        """The rows of B that the data do not determine."""
        return self._record.unidentified

    @property
    def weight_kind(self) -> str | None:
        """What the row weights were taken to be: ``"frequency"``, ``"importance"``, or None without any."""
        design = self._record.design
        return (design.weight_kind or "frequency") if design.weighted else None

    def predict(
        self,
        *,
        x: PredictorsLike | None = None,
        data: TableLike | None = None,
        missing: Missing = "raise",
        checks: bool | None = None,
        vary_by: ColumnsLike | None = None,
        covariates: ColumnsLike | None = None,
        offered: ByRowAndPart | None = None,
        sampled_x: SampledLike | None = None,
    ) -> pd.DataFrame:
        """The expected composition for each row of predictors; without any, for the fitted rows.

        Parameters
        ----------
        x : array, DataFrame, mapping or column names, optional
            Columns are matched by name, and others are ignored. An array is taken in the fit's order.
        data : DataFrame or path, optional
            Alone, it must have the columns that were fitted.
        missing : {"raise", "drop", "zero"}
        checks : bool, optional
            As for ``scls``, and by default as in the fit. A labelled row that adds up others is dropped.
        vary_by, covariates : optional
            For a fit whose B varies, where the table does not hold those columns under their own names.
        offered : table of true and false, mapping or column names, optional
            Which parts of y each row can have, such as ``{"green": False}``. A part that is not named is on
            offer in new rows, and in the fitted rows stays as it was.
        sampled_x : bool, number, column name, a value for each row, or a mapping by predictor, optional
            After a fit with ``sampled_x``, the new rows are taken to be samples too, given in the same way.
            False says that they are true compositions. If they are sampled shares, give their sizes.
        """
        inputs = Inputs(
            x=x,
            data=data,
            missing=missing,
            checks=checks,
            vary_by=vary_by,
            covariates=covariates,
            offered=offered,
            sampled_x=sampled_x,
        )
        rows = prediction.rows_to_predict(self._record, inputs)
        return prediction.expected_table(self._record, rows)

    def _shown(self) -> pd.DataFrame:
        """Return B as the fit prints it."""
        return self.coef.round(4)

    def _printed(self) -> list[str | pd.DataFrame]:
        return [self._record.heading, self._shown(), *self._record.remarks]


@overload
def record_of(fit: "BayesFit | Posterior") -> "Posterior": ...
@overload
def record_of(fit: "PointFit | PointEstimate") -> PointEstimate: ...
@overload
def record_of(fit: object) -> "PointEstimate | Posterior": ...
def record_of(fit: object) -> Estimate:
    """Return the ``PointEstimate`` or ``Posterior`` behind a fit. Other layers reach it only this way."""
    if isinstance(fit, Estimate):
        return fit
    if not isinstance(fit, Fit):
        raise InputError(f"fit: must be a Bayesian or a point fit, not {type(fit).__name__}.")
    return fit._record  # noqa: SLF001


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """A point estimate of B, from ``scls``, ``tflr`` or another point estimator."""

    _record: PointEstimate

    @property
    def method(self) -> str:
        """The estimator's name as ``method=`` takes it, such as ``"scls"``, ``"tflr"`` or ``"median"``."""
        return self._record.method

    @property
    def loss(self) -> float:
        """The minimised loss, summed over all rows."""
        return self._record.loss

    @property
    def converged(self) -> bool:
        """Whether the optimality conditions hold."""
        return self._record.converged

    def contrast(
        self,
        *,
        increase: Any,
        decrease: Any,
        by: float | None = None,
        between: Sequence[Levels] | None = None,
    ) -> pd.Series:
        """The expected change in the response when a share ``by`` moves between two predictor parts.

        With a ``power``, the change is in the transformed response. With ``yields`` it depends on the start,
        which is the average predictor, or the nearest one that has that share to give. ``BayesFit.contrast``
        describes ``by``, and the contrasts of crossed factors.
        """
        change = prediction.contrast(self._record, {}, increase, decrease, by, between)[0]
        return pd.Series(change, self._record.layout.column_index, name="change")

    def forecast(
        self,
        *,
        x: PredictorsLike,
        steps: int = 1,
        checks: bool | None = None,
        offered: ByRowAndPart | None = None,
    ) -> pd.DataFrame:
        """Run an autoregressive fit forward from ``x`` (see ``bc.latest``): a row for each start and step."""
        estimate = self._record
        estimate.design.require_exact_x(prediction.WHY_NO_SAMPLED_FORECAST)
        layout = self._record.layout
        start = prediction.rows_to_predict(estimate, Inputs(x=x, checks=checks, offered=offered))
        steps = whole_number("steps", steps)

        def next_shares(state: Array, step: int) -> Array:
            return layout.to_shares(estimate.mean.of_rows(estimate.transitions, {}, replace(start, x=state)))

        path = prediction.run_forward(layout, start.x, steps, next_shares)
        frames = {
            step: pd.DataFrame(shares[0], start.index, layout.column_index)
            for step, shares in enumerate(path, 1)
        }
        return pd.concat(frames, names=["step"])

    def stationary(self) -> pd.Series:
        """The composition at which an autoregressive fit comes to rest."""
        rest = prediction.stationary(self._record, {})[0]
        return pd.Series(rest, self._record.layout.column_index, name="stationary")
