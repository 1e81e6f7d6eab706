"""The report of a forecast: its verdict and its sections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescoda.core import rounding
from bayescoda.display import share_tables
from bayescoda.display.sections import Picture
from bayescoda.display.verdict import Opening
from bayescoda.point.result import record_of
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.forecast import messages, plots
from bayescoda.tasks.forecast.result import Forecast, outlook_of, sampled_fit

_MOST_ROWS = 400
_MOST_FINDINGS = 4


@dataclass(frozen=True)
class ForecastSections:
    result: Forecast

    @property
    def heading(self) -> str:
        return messages.heading(outlook_of(self.result))

    @property
    def naming(self) -> Naming:
        return Naming.of(outlook_of(self.result).history.parts)

    def _findings(self) -> list[str]:
        """The largest changes by the last step, in the average unit."""
        outlook = outlook_of(self.result)
        history = outlook.history
        names = outlook.unit_names
        now = history.shares[history.last_rows].mean(axis=0)
        then = outlook.expected[-1].mean(axis=0)
        lower, upper = np.quantile(outlook.draws[:, -1].mean(axis=1), [0.025, 0.975], axis=0)
        times = outlook.index.get_level_values(-1)[-len(history.last_rows) :]
        when = f"in {str(times[0]).removesuffix(' 00:00:00')}" if times.nunique() == 1 else "at the last step"
        where = "" if names is None else ", on average over the units"
        return [
            f"{self.naming.columns[k]}: from {rounding.percentages(now[k], lower[k], upper[k])[0]}% to "
            f"{rounding.share_in_words(then[k], lower[k], upper[k])} {when}{where}."
            for k in np.argsort(-np.abs(then - now))[:_MOST_FINDINGS]
        ]

    def opening(self) -> Opening:
        skill, *limits = self.result.notes
        return Opening(
            self.result.verdict, skill, [], self._findings(), [*limits], "Warnings and assumptions"
        )

    def fan(self) -> Iterator[Any]:
        outlook = outlook_of(self.result)
        caption = "The history, and the forecast with its 50% and 95% intervals."
        if len(outlook.history.last_rows) > plots.MOST_UNITS:
            caption += f" These are {plots.MOST_UNITS} of the units, the largest if sizes differ."
        yield Picture(caption, lambda: plots.plot_forecast(self.result))

    def backtest(self) -> Iterator[Any]:
        yield (
            "The same method was run from earlier times, knowing only what was known then. A ratio under 1 "
            "beats repeating the last value, and the intervals should cover about 90% of the shares."
        )
        if self.result.backtest["ratio"].count() > 1:
            yield Picture("The backtest at each horizon.", lambda: plots.plot_backtest(self.result))
        yield messages.backtest_lines(outlook_of(self.result)).rename("step {}".format).rename_axis(None)

    def numbers(self) -> Iterator[Any]:
        lines = messages.forecast_lines(self.result.summary())
        yield "Percentages, with 95% intervals." + f" These are the first {_MOST_ROWS} rows." * (
            len(lines) > _MOST_ROWS
        )
        yield lines.head(_MOST_ROWS).rename_axis([None] * lines.index.nlevels)

    def matrix(self) -> Iterator[Any]:
        fit = self.result.fit
        step = outlook_of(self.result).history.step
        yield f"Where each part's share goes in one step of {step}, in percent, with 95% intervals."
        yield share_tables.share_matrix(record_of(fit), fit.summary())
        if not fit.yields.eq(1).all():
            yield "Before that, each part grows by its yield."
            yield (
                fit.yields_at()[["mean", "lower", "upper"]]
                .rename(self.naming.response.label)
                .rename_axis(None)
            )
        yield from (fit.diagnostics.headline, *fit.notes)

    def contents(self) -> dict[str, tuple[str, Callable[[], Iterator[Any]]]]:
        every = {"backtest": ("Backtest", self.backtest), "fan": ("Forecast", self.fan)}
        every["numbers"] = "Forecast shares", self.numbers
        if sampled_fit(self.result) is not None:
            every["matrix"] = "Transition matrix", self.matrix
        return dict(every)
