"""How a forecast is shown."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescoda.core import rounding
from bayescoda.core.errors import count_of
from bayescoda.core.rounding import percent
from bayescoda.display.fit_view import FitView, share_matrix
from bayescoda.display.paper.estimates import Estimates, cells_of, monte_carlo_errors
from bayescoda.display.paper.methods import cite, software
from bayescoda.display.views import Item, Line, Opening, Picture, Section, View, flat_columns, json_rows
from bayescoda.point.result import record_of
from bayescoda.simplex.naming import Naming
from bayescoda.tasks import ROWS_PRINTED, ROWS_REPORTED
from bayescoda.tasks.forecast import messages
from bayescoda.tasks.forecast.method.counts import RECENT_TIMES
from bayescoda.tasks.forecast.record import Outlook
from bayescoda.tasks.forecast.result import Forecast, outlook_of, sampled_fit

_MOST_FINDINGS = 4


class ForecastView(View[Forecast]):
    """The view of a result of ``forecast``. It shows the matrix of one step only if that was sampled."""

    @property
    def _outlook(self) -> Outlook:
        return outlook_of(self.result)

    @property
    def _matrix(self) -> FitView | None:
        fit = sampled_fit(self.result)
        return None if fit is None else FitView(fit, self.ci_prob)

    @property
    def heading(self) -> str:
        return messages.heading(self._outlook)

    @property
    def naming(self) -> Naming:
        return Naming.of(self._outlook.history.parts)

    def lines(self) -> Iterator[Line]:
        outlook = self._outlook
        skill, *notes = self.result.notes
        yield skill
        yield messages.backtest_lines(outlook)
        shares = messages.forecast_lines(self.result.summary(ci_prob=self.ci_prob))
        shown = max(ROWS_PRINTED // outlook.steps, 1) * outlook.steps
        yield f"{self.heading}, in percent with {percent(self.ci_prob)} intervals"
        yield shares.head(shown)
        if len(shares) > shown:
            yield f"{len(shares) - shown:,} more rows are not shown. --out and --json give them all."
        yield from notes
        if (matrix := self._matrix) is not None:
            yield f"\nThe transition matrix for a step of {outlook.history.step}"
            yield from matrix.lines()

    def as_json(self) -> dict[str, object]:
        result = self.result
        skill, *notes = result.notes
        members = {
            "verdict": skill,  # programs read this as a sentence, so the verdict itself has another key
            "beats_no_change": skill.code != "no_skill",
            "fallen_back": list(self._outlook.fallen_back),
            "full_verdict": result.verdict.as_facts(),
            "backtest": json_rows(result.backtest),
            "step": self._outlook.history.step,
            "forecast": json_rows(flat_columns(result.summary(ci_prob=self.ci_prob))),
            "ci_prob": self.ci_prob,
            "notes": notes,
        }
        if (matrix := self._matrix) is not None:
            members["matrix"] = matrix.as_json()
        return members

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "forecast.csv": flat_columns(self.result.summary(ci_prob=self.ci_prob)),
            "backtest.csv": self.result.backtest,
        }
        if (fit := sampled_fit(self.result)) is not None:
            tables["coefficients.csv"] = fit.coef
            tables["intervals.csv"] = FitView(fit, self.ci_prob).intervals()
        return tables

    def _findings(self) -> list[str]:
        """Return a sentence on each of the largest changes by the last step, in the average unit."""
        outlook = self._outlook
        history = outlook.history
        first = outlook.levels.mean(axis=0)
        last = outlook.expected[-1].mean(axis=0)
        lower, upper = np.quantile(outlook.draws[:, -1].mean(axis=1), [0.025, 0.975], axis=0)
        times = outlook.index.get_level_values(-1)[-len(history.last_rows) :]
        when = f"in {str(times[0]).removesuffix(' 00:00:00')}" if times.nunique() == 1 else "at the last step"
        where = "" if outlook.unit_names is None else ", on average over the units"
        return [
            f"{self.naming.columns[k]}: from {rounding.percentages(first[k], lower[k], upper[k])[0]}% to "
            f"{rounding.share_in_words(last[k], lower[k], upper[k])} {when}{where}."
            for k in np.argsort(-np.abs(last - first))[:_MOST_FINDINGS]
        ]

    def opening(self) -> Opening:
        skill, *limits = self.result.notes
        return Opening(
            verdict=self.result.verdict,
            headline=skill,
            checks=[],
            findings=self._findings(),
            limits=[*limits],
            limits_title="Warnings and assumptions",
        )

    def sections(self) -> list[Section]:
        sections = [
            Section("backtest", "Backtest", self._backtest_section),
            Section("fan", "Forecast", self._fan_section),
            Section("numbers", "Forecast shares", self._numbers_section),
        ]
        if sampled_fit(self.result) is not None:
            sections.append(Section("matrix", "Transition matrix", self._matrix_section))
        return sections

    def _backtest_section(self) -> Iterator[Item]:
        from bayescoda.tasks.forecast import plots

        yield (
            "The same method was run from earlier times, knowing only what was known then. A ratio under 1 "
            "beats repeating the last value, and the intervals should cover about 90% of the shares."
        )
        if self._outlook.weighs_counts:
            yield "A forecast from or of a thin count has less weight in these scores."
        if self.result.backtest["ratio"].count() > 1:
            yield Picture("The backtest at each horizon.", lambda: plots.plot_backtest(self.result))
        yield messages.backtest_lines(self._outlook).rename("step {}".format).rename_axis(None)

    def _fan_section(self) -> Iterator[Item]:
        from bayescoda.tasks.forecast import plots

        caption = "The history, and the forecast with its 50% and 95% intervals."
        if len(self._outlook.history.last_rows) > plots.MOST_UNITS:
            caption += f" These are {plots.MOST_UNITS} of the units, the largest if sizes differ."
        yield Picture(caption, lambda: plots.plot_forecast(self.result))

    def _numbers_section(self) -> Iterator[Item]:
        shares = messages.forecast_lines(self.result.summary())
        cut = f" These are the first {ROWS_REPORTED} rows." if len(shares) > ROWS_REPORTED else ""
        yield f"Percentages, with 95% intervals.{cut}"
        yield shares.head(ROWS_REPORTED).rename_axis([None] * shares.index.nlevels)

    def _matrix_section(self) -> Iterator[Item]:
        fit = self.result.fit
        step = self._outlook.history.step
        yield f"Where each part's share goes in one step of {step}, in percent, with 95% intervals."
        yield share_matrix(record_of(fit), fit.summary())
        if not fit.yields.eq(1).all():
            yield "Before that, each part grows by its yield."
            yields = fit.yields_at()[["mean", "lower", "upper"]]
            yield yields.rename(self.naming.response.label).rename_axis(None)
        yield fit.diagnostics.headline
        yield from fit.notes

    def estimates(self) -> Estimates:
        outlook = self._outlook
        summary = self.result.summary(ci_prob=self.ci_prob)
        errors = monte_carlo_errors(outlook.draws, self.ci_prob)
        order = messages.by_unit(summary.index)
        mean, *interval = (summary[end].to_numpy()[order] for end in ("mean", "lower", "upper"))
        errors = [each.reshape(len(summary), -1)[order] for each in errors]
        rows = summary.index.droplevel(0)[order]
        return Estimates(
            caption="The forecast shares",
            cells=cells_of(rows, pd.Index(self.naming.columns), mean, interval, errors),
            notes=[
                f"{self.heading}.",
                f"The {percent(self.ci_prob)} intervals are for future observations, from a backtest.",
                messages.skill(outlook),
            ],
        )

    def _method_sentences(self) -> Iterator[str]:
        outlook = self._outlook
        history = outlook.history
        subject = "one series" if outlook.unit_names is None else count_of(len(outlook.unit_names), "unit")
        yield (
            f"We forecast {len(history.parts)} shares in {subject}, {count_of(outlook.steps, 'step')} of "
            f"{history.step} ahead, from {count_of(len(history.units), 'row')}."
        )
        yield from outlook.preparation
        yield from (note for note in outlook.notes if note.code in ("calendar", "rows_dropped"))
        seasons = (
            "" if history.season is None else f", each with and without a cycle of {history.season} steps"
        )
        yield (
            "The forecast is a weighted mean of candidates: no change, smoothed levels, damped growth, and "
            f"flows between the parts by the model E[y | x] = xB {cite('tsagris2025')}{seasons}."
        )
        yield "At each horizon, the weights were those that had erred least from earlier origins (stacking)."
        if outlook.weighs_counts:
            yield (
                "Times with thin counts were weighed down by their multinomial variance, in the candidates, "
                "the stacking and the backtest. Each unit's coming counts were taken to be the median of its "
                f"last {RECENT_TIMES}."
            )
        yield (
            f"Intervals come from {len(outlook.draws):,} paths that were simulated from the errors of a "
            f"rolling backtest, with the seed {outlook.random_seed}."
        )
        yield messages.skill(outlook)
        yield from messages.backtest_limits(outlook)

    def _software(self) -> str:
        return software(self._outlook.versions)
