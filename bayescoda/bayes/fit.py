"""The result of sampling."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import finite_number, probability, resolve_seed, whole_number
from bayescoda.bayes import compat, groups, predictive
from bayescoda.bayes.diagnostics import Convergence, Diagnostics
from bayescoda.bayes.learning import narrowing_of, prior_pull
from bayescoda.bayes.problem import Problem
from bayescoda.bayes.samplers import Run
from bayescoda.data import limits
from bayescoda.data.matrices import read_b0
from bayescoda.errors import InputError, listing
from bayescoda.point import dynamics
from bayescoda.point.estimate import Estimate, describe_draws, row_draws
from bayescoda.point.fit import PointFit
from bayescoda.point.identify import weight_range
from bayescoda.simplex.arrays import Array, interval, spaced
from bayescoda.simplex.regions import DensityRegion, Region

_MOSTLY_PRIOR = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class BayesFit(Estimate):
    """The posterior of B, from ``fit`` or ``Model.fit``. Intervals are equal-tailed.

    Attributes
    ----------
    diagnostics : Diagnostics
        Whether to trust it.
    """

    _problem: Problem
    _run: Run
    _convergence: Convergence
    diagnostics: Diagnostics

    @cached_property
    def _draws(self) -> dict[str, Array]:
        return groups.pooled(self._run.posterior)

    @cached_property
    def _transitions(self) -> Array:
        return self._problem.transitions(self._draws)

    @property
    def _groups(self) -> dict[str, Any]:
        return groups.all_groups(self._problem, self._run)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container. The log-likelihood and predictive draws are computed when first read."""
        return compat.container(self._groups)

    @property
    def reference(self) -> PointFit:
        """The SCLS fit of the same data."""
        return self._problem.reference

    @property
    def likelihood(self) -> str:
        """The likelihood's name."""
        return self._problem.likelihood.name

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler's settings and seed, as finally used."""
        return asdict(self._run.settings)

    @property
    def coef(self) -> pd.DataFrame:
        """The posterior mean of B: predictor parts by response parts. Several predictors are stacked."""
        return self._layout.frame(self._draws["B"].mean(axis=0))

    @property
    def mixture(self) -> pd.DataFrame:
        """Each predictor's weight with its 95% interval, and the range that the data can identify.

        The range's ends are uncertain too, so each is taken at its outer 2.5% quantile.
        """
        weights = self._constraints.mixture(self._transitions)
        least, most = weight_range(self._transitions, self._design.moments.xx, self._constraints)
        ends = interval(least, 0.95)[0], interval(most, 0.95)[1]
        return self._mixture_table(weights.mean(axis=0), *interval(weights, 0.95), *ends)

    @cached_property
    def _narrowing(self) -> Array:
        return narrowing_of(self._problem.prior, self._draws["B"])

    @property
    def notes(self) -> tuple[str, ...]:
        """In words, what the data could not determine."""
        notes, loose = self._undetermined_notes(), self.unidentified
        pairs = zip(self._layout.row_keys, self._narrowing, strict=True)
        if weak := [key for key, narrowing in pairs if narrowing < _MOSTLY_PRIOR and key not in loose]:
            notes.append(
                f"The rows of B for {listing(weak)} are still mostly prior: the data removed less than half "
                "of their variance."
            )
        pairs = zip(self._layout.row_keys, prior_pull(self._problem.prior, self._draws["B"]), strict=True)
        if pulled := [key for key, pull in pairs if pull > 1]:
            notes.append(
                f"The rows of B for {listing(pulled)} lean on the prior: halving it would move a cell by "
                "more than its sd. If most cells are truly near zero, compare a smaller prior, such as 0.2."
            )
        return (*notes, *self._mixture_notes("the prior decides, not the data"))

    def _undetermined_notes(self) -> list[str]:
        if not (rows := self.unidentified):
            return []
        return [
            f"The data do not determine the rows of B for {listing(rows)}: the part is always zero or "
            "repeats others, or there are too few observations. The prior fills the gap."
        ]

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient: its posterior, the SCLS estimate and ArviZ's diagnostics.

        ``narrowing`` is the share of its row's prior variance that the data removed, and
        ``mostly_prior`` marks those under a half. ``attrs["notes"]`` holds the fit's ``notes``.
        """
        table = describe_draws(self._draws["B"], self._layout.cell_index, ci_prob)
        narrowing = np.repeat(self._narrowing, self._layout.shape[1])
        table = table.assign(scls=self.reference.coef.to_numpy().ravel(), **self._convergence["B"])
        table = table.assign(narrowing=narrowing, mostly_prior=narrowing < _MOSTLY_PRIOR)
        table.attrs["notes"] = self.notes
        return table

    def region(self, row: Any, *, ci_prob: float = 0.95, parts: Any = None) -> Region:
        """The highest-density region of one row of B; with ``parts``, of those parts against the rest."""
        return DensityRegion(*row_draws(self._layout, self._draws["B"], row, parts), ci_prob)

    def contrast(
        self, *, increase: Any, decrease: Any, by: float = 0.1, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """The expected change in the response when a share ``by`` moves between two predictor parts.

        With a ``power``, the change is in the transformed response.
        """
        return describe_draws(self._contrast(increase, decrease, by), self._layout.column_index, ci_prob)

    def predict_interval(
        self,
        *,
        x: Any = None,
        data: Any = None,
        missing: str = "raise",
        ci_prob: float = 0.95,
        totals: Any = None,
        random_seed: Any = None,
    ) -> pd.DataFrame:
        """Intervals for new observations, with the parts under ``"lower"`` and ``"upper"``.

        Parameters
        ----------
        x, data, missing
            As for ``predict``.
        totals : int or array, optional
            With the count likelihood, how many each new row counts; by default the data's median.
        random_seed : int, optional
            By default the fit's own.
        """
        values, index = self._new_rows(x, data, missing)
        totals = predictive.read_totals(self._problem, totals, len(values), x is None and data is None)
        bounds = self._bounds(values, totals, ci_prob, random_seed)
        lower, upper = (pd.DataFrame(bound, index, self._layout.column_index) for bound in bounds)
        return pd.concat({"lower": lower, "upper": upper}, axis=1, names=["bound"])

    def _bounds(self, x: Array, totals: Array, ci_prob: float, random_seed: Any) -> tuple[Array, Array]:
        ci_prob, rng = probability("ci_prob", ci_prob), self._generator(random_seed)
        return predictive.predictive_interval(self._problem, self._draws, x, totals, ci_prob, rng)

    def _generator(self, random_seed: Any) -> np.random.Generator:
        seed = self._run.settings.random_seed if random_seed is None else resolve_seed(random_seed)
        return np.random.default_rng([seed, 5])

    def forecast(
        self, *, x: Any, steps: int = 1, ci_prob: float = 0.95, totals: Any = None, random_seed: Any = None
    ) -> pd.DataFrame:
        """Run an autoregressive fit forward from ``x`` (see ``bc.latest``): a row for each start and step.

        The parts stand under ``"mean"``, ``"lower"`` and ``"upper"``. The intervals are for future
        observations: they carry the doubt about B, and the noise of every step on the way.
        """
        start, index = self._new_rows(x, None, "raise")
        problem, layout, rng = self._problem, self._layout, self._generator(random_seed)
        steps, ci_prob = whole_number("steps", steps), probability("ci_prob", ci_prob)
        draws = predictive.subset(self._draws, spaced(len(self._transitions), 4000))
        limits.check_drawn(
            "The forecast", 5 * start.size * len(draws["B"]), "Forecast fewer units at a time."
        )
        totals, transitions = (
            predictive.read_totals(problem, totals, len(start), False),
            problem.transitions(draws),
        )
        means = dynamics.run_forward(layout, transitions, start, steps, layout.to_shares)
        paths = dynamics.run_forward(
            layout,
            transitions,
            start,
            steps,
            lambda mean: predictive.observe(problem, rng, mean, draws, totals),
        )
        columns = pd.MultiIndex.from_product([["mean", "lower", "upper"], layout.column_index])
        frames = {
            step: pd.DataFrame(np.hstack([mean.mean(axis=0), *interval(path, ci_prob)]), index, columns)
            for step, (mean, path) in enumerate(zip(means, paths, strict=True), 1)
        }
        return pd.concat(frames, names=["step"])

    def stationary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """The composition at which an autoregressive fit comes to rest, with its interval."""
        return describe_draws(self._stationary(), self._layout.column_index, ci_prob)

    def _probability_beyond(self, distances: Array, by: float) -> float:
        if not 0 < finite_number("by", by) < 1:
            raise InputError(f"by: must be a share between 0 and 1; got {by!r}.")
        return float((distances.reshape(len(distances), -1).max(axis=1) > by).mean())

    def _rows_of(self, rows: Any) -> list[int]:
        chosen = [self._layout.row(row, "rows") for row in ([rows] if isinstance(rows, str) else rows)]
        if len(set(chosen)) < 2 or len(set(self._layout.block_of_row[chosen])) > 1:
            raise InputError("rows: give two or more different parts of one predictor.")
        return chosen

    def prob_rows_differ(self, rows: Any = None, *, predictor: str | None = None, by: float = 0.05) -> float:
        """The posterior probability that some rows of B differ by more than ``by`` in some part.

        With all rows (the default) this stands beside ``independence_test``; with chosen ``rows``,
        beside ``amalgamation_test``; with one ``predictor``'s, beside ``conditional_test``. Rows of
        several predictors are first multiplied by their weight, which the data do identify.
        """
        blocks = self._layout.block_of_row
        if rows is not None and predictor is not None:
            raise InputError("Give rows or predictor, not both.")
        chosen = np.unique(blocks) if predictor is None else [self._layout.predictor(predictor)]
        sets: list[Any] = [blocks == m for m in chosen] if rows is None else [self._rows_of(rows)]
        return self._probability_beyond(
            np.hstack([np.ptp(self._transitions[:, s], axis=1) for s in sets]), by
        )

    def prob_columns_differ(self, parts: Any, *, by: float = 0.05) -> float:
        """The posterior probability that these columns of B differ by more than ``by`` in some row."""
        chosen = {
            self._layout.column(part, "parts") for part in ([parts] if isinstance(parts, str) else parts)
        }
        if len(chosen) < 2:
            raise InputError("parts: give two or more different parts of the response.")
        return self._probability_beyond(np.ptp(self._draws["B"][..., list(chosen)], axis=2), by)

    def prob_differs_from(self, b0: Any, *, by: float = 0.05) -> float:
        """The posterior probability that some cell is more than ``by`` from ``b0``."""
        fixed = read_b0(b0, self._layout)
        return self._probability_beyond(np.abs(self._draws["B"] - fixed)[:, ~np.isnan(fixed)], by)

    def _title(self) -> str:
        return f"Posterior mean, {self._problem.likelihood.title} likelihood"

    def _remarks(self) -> tuple[str, ...]:
        return (self.diagnostics.headline, *self.diagnostics.messages, *self.notes)
