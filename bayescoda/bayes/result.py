"""The result of sampling."""

from collections.abc import Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass
from datetime import timedelta
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from bayescoda.answers import departures, drawn, intervals
from bayescoda.answers.factors import weighing
from bayescoda.answers.inverting import asking
from bayescoda.answers.inverting.fitted import FittedInstrument
from bayescoda.answers.totals import projection
from bayescoda.bayes.priors import Prior
from bayescoda.core import rounding
from bayescoda.core.aliases import (
    ByPart,
    ByRowAndPart,
    ColumnLike,
    Missing,
    PredictorsLike,
    SampledLike,
    Seed,
    SideLike,
    TableLike,
)
from bayescoda.data.contrasts import Levels
from bayescoda.data.inputs import ColumnsLike, Inputs
from bayescoda.inference import compat
from bayescoda.inference.diagnostics import Diagnostics
from bayescoda.model.prior.listing import priors_used
from bayescoda.point.result import Fit, PointFit
from bayescoda.point.summaries import describe_draws
from bayescoda.posterior.criticism.influence import influence_table
from bayescoda.posterior.criticism.residuals import r_squared, residual_table
from bayescoda.posterior.record import Posterior
from bayescoda.posterior.updating import as_earlier_fit
from bayescoda.posterior.varying import Place
from bayescoda.simplex.regions import Region

if TYPE_CHECKING:
    from bayescoda.evaluation.versus.result import VersusScls

#: Values for some cells of B: a table, or a mapping from row to column to value.
CellsLike: TypeAlias = TableLike | Sequence[Sequence[float]] | Mapping[str, object] | np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit(Fit):
    """The posterior of B, from ``fit`` or ``Model.fit``. Intervals are equal-tailed."""

    _record: Posterior

    @property
    def diagnostics(self) -> Diagnostics:
        """The checks of convergence, and the posterior predictive check."""
        return deepcopy(self._record.diagnostics)

    def _shown(self) -> pd.DataFrame:
        """Return each cell with its 95% interval, to the precision that this allows."""
        texts = rounding.to_precision(self.summary())[["mean", "lower", "upper"]].to_numpy().tolist()
        cells = np.array(list(map(rounding.cell, texts)), dtype=object)
        return self._record.layout.frame(cells.reshape(self._record.layout.shape))

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container. The log-likelihood and predictive draws are computed when first read."""
        from bayescoda.posterior import arviz_groups

        return compat.container(arviz_groups.all_groups(self._record.problem, self._record.run))

    @cached_property
    def idata_by_part(self) -> Any:
        """The container for ArviZ's LOO-PIT and its plot. Each part has its whole row's log-likelihood."""
        from bayescoda.posterior import arviz_groups

        return compat.container(arviz_groups.groups_by_part(self._record.problem, self._record.run))

    @cached_property
    def reference(self) -> PointFit:
        """The SCLS fit of the same data."""
        return PointFit(self._record.point)

    @property
    def likelihood(self) -> str:
        """The likelihood's name; after ``"auto"``, that of the one chosen. ``notes`` say why."""
        return self._record.problem.likelihood.name

    @property
    def concentration(self) -> float | None:
        """With ``prior="learned"``, the posterior median of the concentration; otherwise None."""
        return self._record.concentration

    @property
    def prior(self) -> Prior:
        """Every prior that the fit used. It can be given as ``prior=``."""
        self._record.refuse_unknown_prior()
        return Prior(**priors_used(self._record.problem))

    def as_prior(self, *, weight: float = 1.0) -> Prior:
        """This posterior as the prior of a fit of new rows, whose parts are matched to these by label.

        It carries B, with the correlations of its cells, and the precision or sigma. Yields and a full
        covariance start afresh. A fit whose B varies, or whose mixture weights were estimated, is refused.
        ``prior=fit`` is short for ``prior=fit.as_prior()``.

        Parameters
        ----------
        weight : float
            What each of this fit's rows counts for beside a new one: over 0, and at most 1.

        Examples
        --------
        >>> table = bc.examples.education()
        >>> first = bc.fit(data=table[:15], y="father_*", x="mother_*", random_seed=1)
        >>> both = bc.fit(data=table[15:], y="father_*", x="mother_*", prior=first.as_prior(), random_seed=1)
        >>> both.prior.rows
        <an earlier fit that counts as 15 rows>
        """
        return Prior(rows=as_earlier_fit(self._record, weight))

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler's settings and seed, as finally used."""
        return asdict(self._record.run.settings)

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient: its posterior, the SCLS estimate and ArviZ's diagnostics.

        ``narrowing`` is the share of its row's prior variance that the data removed, and
        ``mostly_prior`` marks those under a half. ``attrs["notes"]`` holds the fit's ``notes``.
        """
        return self._record.summary(ci_prob=ci_prob)

    def residuals(self, *, standardised: bool = False) -> pd.DataFrame:
        """Each fitted row's shares of y, less their prediction: rows by response parts.

        If ``standardised``, they are in the sds that the likelihood gives them, after any ``power``. A robust
        fit takes each part's sd to grow as the root of mu (1 - mu), with a scale of the part's own.
        """
        return residual_table(self._record, standardised)

    def influence(self) -> pd.DataFrame:
        """How far each fitted row moves each row of B: the largest change in a cell without it, in sds.

        The change is approximated without a refit, and the sds are the posterior's. A row with a frequency
        weight loses one of its observations. The note ``influential_rows`` names any row that decides a row
        of B. A wild row can do so with a small figure here, since it widens the intervals too.

        Examples
        --------
        >>> fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
        >>> bool(fit.influence().max(axis=None) < 2)
        True
        """
        return influence_table(self._record)

    def r_squared(self, *, by_part: bool = False, ci_prob: float = 0.95, random_seed: Seed = None) -> Any:
        """The share of y's variance that the fit explains: its mean, sd and interval, as a Series.

        It is one less the squared error over the variance, summed over the parts, and at least zero. The
        interval carries the uncertainty of B and, by a Bayesian bootstrap, of which rows or groups were
        seen. Where B varies, it includes what the groups and covariates explain. ``by_part`` gives a table
        with a row for each part of y.
        """
        table = r_squared(self._record, by_part, ci_prob, self._record.generator(random_seed))
        return table if by_part else table.iloc[0]

    def loo_pit(self) -> pd.DataFrame:
        """For each row and part, the chance of a smaller value of y under a fit without that row.

        Each part's values are uniform if the model is right.
        """
        from bayescoda.posterior import arviz_groups

        return arviz_groups.loo_pit(self._record.problem, self._record.run)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How much each cell's posterior changes when the prior, or the likelihood, is raised to a power.

        This is power-scaling, found by reweighting the draws. Under ``prior`` and ``likelihood``, over 0.05
        is sensitive. ``prior_shift`` and ``likelihood_shift`` are the change in the mean, in sds, for each
        doubling of the power. A flat prior is the same at any power, so ``concentration_shift`` gives the
        change for a doubling of every concentration.
        """
        from bayescoda.posterior import sensitivity

        return sensitivity.table(self._record)

    def versus_scls(self) -> "VersusScls":
        """What this fit changed from SCLS, why, and whether it predicts better. It does not fit again.

        The result has a table of the ``cells``, the ``held_out`` errors, the ``test`` of independence beside
        the posterior's answer, and a ``conclusion`` in one sentence. Its ``notes`` say what cannot be told.

        Examples
        --------
        >>> fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
        >>> fit.versus_scls().held_out["error"].idxmax()
        'mean'
        """
        self._record.layout.require_x("versus_scls")
        compare = resolve_name("bayescoda.evaluation.versus.result:versus_scls")  # a layer above this one
        return compare(self._record)

    def coef_at(self, at: Place = None, /, *, ci_prob: float = 0.95, **named: object) -> pd.DataFrame:
        """B for a group or for covariate values: a row for each cell, with its mean, sd and interval.

        Name each factor and covariate, in a mapping or as keywords. One that is left out stands at its
        typical value. A label that was not fitted is drawn from the population of groups. A covariate of
        times takes a time. Lists of values give a curve, with those as the outer levels of the index. If
        ``smooth`` runs over them, ``x`` (its shares) and ``size`` (its total) are names too. Parts of a
        composition that are left out share what the given ones leave, in their usual proportions.

        Examples
        --------
        >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
        >>> fit = bc.fit(y=y, x=x, likelihood="robust", vary_by="region", covariates="year", random_seed=1)
        >>> fit.coef_at(region="R01", year=1995)["mean"].unstack().shape
        (4, 4)
        """
        return self._record.table_at("B", {**({} if at is None else at), **named}, ci_prob)

    def effect(
        self,
        covariate: str,
        *,
        by: float | timedelta | None = None,
        against: str | None = None,
        at: Place = None,
        ci_prob: float = 0.95,
    ) -> pd.DataFrame:
        """The change in each cell of B, in shares, for one unit more of a covariate.

        It is the slope at the covariate's mean, in a typical group. With ``by``, it is the change over a step
        of that size, centred on the mean. Dates count in years, and their step may be a ``Timedelta``.
        ``at`` is as for ``coef_at``, and gives it elsewhere or along a curve.

        A part of a composition cannot rise alone. The part named in ``against`` falls by as much, or else all
        the others do, in proportion. A step that would take a part below zero is moved until it does not.
        """
        return self._record.effect_table(covariate, by, against, at, ci_prob)

    @property
    def variation(self) -> pd.DataFrame:
        """The size of each random effect, covariate and smooth surface, as a share of y.

        It is the share that passes through other cells than under the common B, at the average x: in an
        average group, one sd from a covariate's mean, or at an average place on the surface. So 0.02 is two
        percentage points. ``clear`` is false where the data cannot tell it from zero.
        """
        return self._record.variation.copy()

    def yields_at(self, at: Place = None, /, *, ci_prob: float = 0.95, **named: object) -> pd.DataFrame:
        """The estimated yields: a row for each predictor part, with its mean, sd and interval.

        Where they vary, name a group or covariate values as for ``coef_at``. Each draw has a geometric mean
        of 1 for each predictor.

        Examples
        --------
        >>> farms = {"data": bc.examples.harvests(), "y": "tonnes_*", "x": "area_*"}
        >>> fit = bc.fit(**farms, likelihood="robust", yields=True, random_seed=1)
        >>> fit.yields_at()["mean"].idxmax()
        'area_maize'
        """
        return self._record.yields_table({**({} if at is None else at), **named}, ci_prob)

    def region(
        self,
        row: Hashable,
        *,
        ci_prob: float = 0.95,
        parts: Sequence[Hashable] | None = None,
        at: Place = None,
    ) -> Region:
        """The highest-density region of one row of B; with ``parts``, of those parts against the rest.

        Where B varies, ``at`` says which one, as for ``coef_at``. So it does for ``contrast`` and
        ``stationary``.
        """
        return self._record.region(row, ci_prob=ci_prob, parts=parts, at=at)

    def contrast(
        self,
        *,
        increase: Any,
        decrease: Any,
        by: float | None = None,
        between: Sequence[Levels] | None = None,
        ci_prob: float = 0.95,
        at: Place = None,
    ) -> pd.DataFrame:
        """The expected change in the response when a share ``by`` moves between two predictor parts.

        With a ``power``, the change is in the transformed response. With ``yields``, or a surface over x, it
        depends on the start, which is the average predictor, or the nearest one that has that share to give.

        The two may also be parts of a composition among the covariates. The change is then at the average x,
        over the step that ``effect`` takes. ``by`` is a share of 1 even if those parts are percentages.

        If x is several columns of labels, the two may be combinations such as ``"drug:male"``, or levels of
        one factor, as ``"drug"`` or ``{"treatment": "drug"}``. Levels give the main effect, averaged equally
        over the levels of the other factors.

        Parameters
        ----------
        by : float, optional
            By default 0.1. For crossed factors it is 1, which gives the whole difference.
        between : two levels of another factor, optional
            Give the interaction: the effect at the first of these, less that at the second.
        """
        changes = self._record.contrast(increase, decrease, by, at, between)
        return describe_draws(changes, self._record.layout.column_index, ci_prob)

    def predict_interval(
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
        kind: Literal["new", "mean"] = "new",
        ci_prob: float = 0.95,
        totals: ColumnLike | float | None = None,
        draws: bool = False,
        random_seed: Seed = None,
    ) -> Any:
        """Intervals for new observations or for their mean, with the parts under ``"lower"`` and ``"upper"``.

        Parameters
        ----------
        x, data, missing, checks, vary_by, covariates, offered, sampled_x
            As for ``predict``.
        kind : {"new", "mean"}
            ``"new"`` is for the shares of one new row. ``"mean"`` is for what ``predict`` estimates, so it
            leaves out the row's own noise, and takes neither ``totals`` nor ``random_seed``. For a group that
            was not fitted, it is for that group's own mean, and so holds the spread between groups.
        totals : column name, number, or a value for each row, optional
            For a fit of counts, how many each new row counts; by default the data's median or, after
            ``lagged``, as many as the row's own x.
        draws : bool
            Give the draws instead, as a ``DataArray``: (draw, row, y_part). Rows share each draw of B,
            so they can be added up or compared.
        random_seed : int, optional
            By default the fit's own.
        """
        drawn.check(draws, ci_prob)
        inputs = Inputs(
            x=x,
            data=data,
            missing=missing,
            checks=checks,
            vary_by=vary_by,
            covariates=covariates,
            totals=totals,
            offered=offered,
            sampled_x=sampled_x,
        )
        if draws:
            return intervals.predicted_draws(self._record, inputs, random_seed, kind)
        table = intervals.predict_with_bounds(self._record, inputs, ci_prob, random_seed, kind)
        return pd.concat({end: table[end] for end in ("lower", "upper")}, axis=1, names=["bound"])

    def forecast(
        self,
        *,
        x: PredictorsLike,
        steps: int = 1,
        checks: bool | None = None,
        ci_prob: float = 0.95,
        totals: ColumnLike | float | None = None,
        vary_by: ColumnsLike | None = None,
        covariates: ColumnsLike | None = None,
        offered: ByRowAndPart | None = None,
        draws: bool = False,
        random_seed: Seed = None,
    ) -> Any:
        """Run an autoregressive fit forward from ``x`` (see ``bc.latest``): a row for each start and step.

        The parts stand under ``"mean"``, ``"lower"`` and ``"upper"``. The intervals are for future
        observations: they carry the uncertainty of B, and the noise of every step on the way.

        The index is the step and then ``x``'s own, so it holds the time of the start. ``bc.forecast`` chooses
        its model by a backtest, and labels each row with the time that is forecast.

        Where B varies, the levels of ``x``'s index are read by name. If ``x`` is from ``bc.latest`` or is
        rows of ``lagged``'s y, the first step is one usual gap after its time. A time that is given in
        ``covariates`` or ``vary_by`` is that of the first step. Other columns are held as they are, and
        ``offered`` holds for every step.

        For a fit of counts, each unit is taken to count as many as its ``x`` does, unless ``totals`` says
        otherwise: a number, or a value for each row. ``draws`` gives the paths instead, as a ``DataArray``:
        (draw, step, row, y_part).
        """
        drawn.check(draws, ci_prob)
        inputs = Inputs(
            x=x, checks=checks, vary_by=vary_by, covariates=covariates, totals=totals, offered=offered
        )
        return intervals.forecast(self._record, inputs, steps, None if draws else ci_prob, random_seed)

    def invert(
        self,
        *,
        y: SideLike | None = None,
        data: TableLike | None = None,
        missing: Missing = "raise",
        checks: bool | None = None,
        vary_by: ColumnsLike | None = None,
        covariates: ColumnsLike | None = None,
        prior: ByPart | None = None,
        batch: bool = False,
        weights: ColumnLike | None = None,
        population: bool = False,
        mixture: bool = False,
        unknown: bool = False,
        ci_prob: float = 0.95,
        draws: bool = False,
        random_seed: Seed = None,
    ) -> Any:
        """What was x? For each new y, the parts of x under ``"mean"``, ``"lower"`` and ``"upper"``.

        The intervals carry B's uncertainty and y's noise. If x is a column of labels, each value is a
        class's calibrated probability. ``attrs["notes"]`` says what was given, and what y cannot tell.

        Parameters
        ----------
        y, data, missing, checks, vary_by, covariates
            The new responses, matched by name as for ``predict``.
        prior : number, vector or mapping, optional
            The Dirichlet concentration of each part of x. By default it has the mean and scatter of the
            fitted mixtures if those were sampled. If they were designed or pure, it is half flat and half
            sparse. For class probabilities it is the mix of classes, by default the fitted one.
        batch : bool
            For labels: one row, of each class's prevalence among all the new cases. Its prior is flat by
            default. If y is a label too, the batch may be a row, a Series or a mapping of their counts.
        weights : column name, or a value for each row, optional
            In a batch, how many cases each row stands for.
        population : bool
            Give the prevalence in the population that the batch was sampled from, with its sampling error.
        mixture : bool
            For labels: each new row is a mixed sample, and the classes are its sources.
        unknown : bool
            Add a part ``"unknown"`` to a mixture: the share that comes from no fitted source.
        draws : bool
            Give the draws instead, as a ``DataArray``: (draw, row, x_part).

        Examples
        --------
        >>> fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
        >>> fit.invert(y=[0.5, 0.3, 0.2])["mean"].shape
        (1, 3)
        """
        inputs = Inputs(
            y=y,
            data=data,
            missing=missing,
            checks=checks,
            weights=weights,
            vary_by=vary_by,
            covariates=covariates,
        )
        posterior = self._record
        posterior.layout.require_x("invert")
        asked = asking.Question(
            prior=prior,
            batch=batch,
            population=population,
            mixture=mixture,
            unknown=unknown,
            draws=draws,
            ci_prob=ci_prob,
        )
        return asking.invert(FittedInstrument(posterior), inputs, asked, posterior.generator(random_seed))

    def project(
        self,
        *,
        x: PredictorsLike | None = None,
        data: TableLike | None = None,
        missing: Missing = "raise",
        checks: bool | None = None,
        vary_by: ColumnsLike | None = None,
        covariates: ColumnsLike | None = None,
        offered: ByRowAndPart | None = None,
        totals: ColumnLike | float | None = None,
        fitted_totals: ColumnLike | float | None = None,
        ci_prob: float = 0.95,
        draws: bool = False,
        random_seed: Seed = None,
    ) -> Any:
        """What will the total be? Each response part's count over the fitted and the new rows together.

        Beside its mean, sd and interval stands ``prob_first``, the probability that it leads, which leaves
        out non-voters. What the fit leaves unexplained along size, x and any covariates is carried over to
        the new rows, and the intervals widen where those are unlike the fitted ones. For a live table, see
        ``bc.project``.

        Parameters
        ----------
        x, data, missing, checks, vary_by, covariates, offered
            The units that have not reported, as for ``predict``.
        totals : column name, number, or a value for each row, optional
            How many each will count. By default they are predicted from x's totals, as ``attrs["notes"]``
            says.
        fitted_totals : number, or a value for each fitted row, optional
            The sizes of the fitted rows, if y was given as shares.
        draws : bool
            Give the totals' draws instead, as a ``DataArray``: (draw, y_part).

        Examples
        --------
        >>> y, x = bc.lagged(bc.examples.elections(8), parts="party_*", time="year", unit="region")
        >>> fit = bc.fit(y=y[::2], x=x[::2], likelihood="dirichlet_multinomial", random_seed=1)
        >>> round(float(fit.project(x=x[1::2])["prob_first"].sum()))
        1
        """
        self._record.layout.require_x("project")
        drawn.check(draws, ci_prob)
        inputs = Inputs(
            x=x,
            data=data,
            missing=missing,
            checks=checks,
            vary_by=vary_by,
            covariates=covariates,
            offered=offered,
            totals=totals,
        )
        if draws:
            sums, notes = projection.draw_totals(self._record, inputs, fitted_totals, random_seed)
            return drawn.labelled(sums, {"y_part": self._record.layout.column_index}, notes)
        return projection.project(self._record, inputs, fitted_totals, ci_prob, random_seed)

    def stationary(self, *, ci_prob: float = 0.95, at: Place = None) -> pd.DataFrame:
        """The composition at which an autoregressive fit comes to rest, with its interval."""
        return describe_draws(self._record.stationary(at), self._record.layout.column_index, ci_prob)

    def prob_rows_differ(
        self,
        rows: Sequence[Hashable] | None = None,
        *,
        predictor: str | Sequence[str] | None = None,
        by: float = 0.05,
    ) -> float:
        """The posterior probability that some rows of B differ by more than ``by`` in some part.

        With all rows (the default) this stands beside ``independence_test``; with chosen ``rows``,
        beside ``amalgamation_test``; with those of a ``predictor``, or of each in a list, beside
        ``conditional_test``. Rows of several predictors are first multiplied by their weight, which the data
        do identify. The warning ``constraints_bind`` says that B has no room for a difference in the data.

        It measures a size, and is no evidence against the null: a vague posterior, or the prior alone,
        gives nearly 1. For evidence, see ``bayes_factor``.
        """
        return departures.probability_beyond(self._record, departures.Null(rows, predictor), by)

    def prob_columns_differ(self, parts: Sequence[Hashable], *, by: float = 0.05) -> float:
        """The posterior probability that these columns of B differ by more than ``by`` in some row."""
        return departures.probability_beyond(self._record, departures.Null(columns=parts), by)

    def prob_differs_from(self, b0: CellsLike, *, by: float = 0.05) -> float:
        """The posterior probability that some cell is more than ``by`` from ``b0``."""
        return departures.probability_beyond(self._record, departures.Null(b0=b0), by)

    def bayes_factor(
        self,
        *,
        rows: Sequence[Hashable] | None = None,
        predictor: str | Sequence[str] | None = None,
        columns: Sequence[Hashable] | None = None,
        b0: CellsLike | None = None,
    ) -> float:
        """How much the data favour a departure from a test's null. Under 1, they favour the null itself.

        The null is that all rows of B are equal (independence); or that some ``rows`` are, or those of a
        ``predictor`` or of each in a list; or that some ``columns`` are; or that B has the cells ``b0``. The
        factor is the ratio of the two models' marginal likelihoods, by importance sampling, and depends on
        the prior. A robust fit's is that of its quasi-likelihood. The warning ``constraints_bind`` says that
        B has no room for a departure that the data show.

        Returns
        -------
        float
            It is infinite if the null is impossible. Its ``kind`` is ``"estimate"``, and ``error`` is then
            the Monte Carlo error of its logarithm. A ``"lower bound"``, an ``"upper bound"`` or a ``"rough"``
            figure comes with the warning ``approximate``: expect one with a large B, several predictors,
            estimated yields or a B that varies.

        Examples
        --------
        >>> fit = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
        >>> fit.bayes_factor() > 100
        True
        """
        return weighing.bayes_factor(self._record, departures.Null(rows, predictor, columns, b0))
