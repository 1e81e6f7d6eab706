"""A forecast, with the backtest that says how far to trust it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayescoda.core.arguments import probability
from bayescoda.core.notes import Note
from bayescoda.core.publishing import Publishable
from bayescoda.simplex.arrays import close, interval
from bayescoda.storage.kinds import Packed
from bayescoda.storage.labels import index_facts, index_from
from bayescoda.storage.records import notes_facts, notes_from
from bayescoda.tasks.forecast import messages, one_step
from bayescoda.tasks.forecast.history import History
from bayescoda.tasks.forecast.record import Outlook

if TYPE_CHECKING:
    from bayescoda.bayes.result import BayesFit


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Publishable):
    """The coming compositions of a series or a panel, from ``forecast``. Intervals are equal-tailed."""

    _record: Outlook

    @property
    def notes(self) -> tuple[Note, ...]:
        """First, whether it beat no change or fell back on it. Then limits, assumptions and every warning."""
        outlook = self._record
        return (messages.skill(outlook), *messages.backtest_limits(outlook), *outlook.notes)

    @property
    def backtest(self) -> pd.DataFrame:
        """A row for each horizon: how the same method did from earlier origins, knowing only their past.

        ``error`` and ``no_change`` are mean Jensen-Shannon divergences, and a ``ratio`` under 1 is a gain.
        ``coverage`` is that of 90% intervals. They rest on so many ``forecasts``, from so many ``origins``.
        A forecast from or of a thin count has less weight in them.
        """
        return self._record.backtest.copy()

    @property
    def draws(self) -> xr.DataArray:
        """The draws of future shares: (draw, step, unit, y_part), or without ``unit``. Each is one path."""
        outlook = self._record
        names = self._record.unit_names
        times = np.array(outlook.index.get_level_values(-1)).reshape(outlook.steps, -1)
        labels = {
            "step": np.arange(1, outlook.steps + 1),
            "y_part": list(outlook.history.parts),
            "unit": [0] if names is None else list(names),
            "time": (("step", "unit"), times),
        }
        draws = xr.DataArray(close(outlook.draws.astype(float)), labels, ("draw", "step", "unit", "y_part"))
        return draws.isel(unit=0, drop=True) if names is None else draws

    @cached_property
    def fit(self) -> "BayesFit":
        """The posterior of one B for one step, whatever the gaps were. It is sampled when first read.

        It is a robust fit that leans to the identity, with yields and a memory if the backtest favours them.
        It says where shares go. The forecast weighs more candidates than this, and does not depend on it.
        """
        return one_step.sample(self._record)

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each step and unit, labelled with the time that is forecast.

        The parts stand under ``"mean"``, ``"lower"`` and ``"upper"``. The intervals are for future
        observations. ``attrs["notes"]`` holds the ``notes``.
        """
        outlook = self._record
        lower, upper = interval(outlook.draws, probability("ci_prob", ci_prob))
        values = np.dstack([outlook.expected, lower, upper]).reshape(len(outlook.index), -1)
        parts = pd.Index(outlook.history.parts, name="y_part")
        table = pd.DataFrame(
            values, outlook.index.copy(), pd.MultiIndex.from_product([["mean", "lower", "upper"], parts])
        )
        table.attrs["notes"] = self.notes
        return table

    def _printed(self) -> list[str | pd.DataFrame]:
        skill, *notes = self.notes
        heading = f"{messages.heading(self._record)}, in percent with 95% intervals"
        shares = messages.forecast_lines(self.summary())
        return [skill, messages.backtest_lines(self._record), heading, shares, *notes]


def outlook_of(forecast: Forecast) -> Outlook:
    """Return the record behind a forecast, for its plots and its view."""
    return forecast._record  # noqa: SLF001


def sampled_fit(forecast: Forecast) -> "BayesFit | None":
    """Return a forecast's ``fit`` if that has been sampled, without sampling it."""
    return forecast.__dict__.get("fit")  # where ``cached_property`` keeps it


def pack(result: Forecast) -> Packed:
    """Return all that is saved of a forecast. The backtest goes under its public columns' names."""
    outlook = outlook_of(result)
    history = outlook.history
    facts = {
        "has_growth": outlook.has_growth,
        "memory": outlook.memory,
        "random_seed": outlook.random_seed,
        "preparation": outlook.preparation,
        "fallen_back": outlook.fallen_back,
        "weighs_counts": outlook.weighs_counts,
        "versions": outlook.versions,
        "notes": notes_facts(outlook.notes),
        "parts": history.parts,
        "counted": history.counted,
        "step": history.step,
        "season": history.season,
        "rows": index_facts(history.index),
        "index": index_facts(outlook.index),
        "backtest": list(outlook.backtest.columns),
    }
    arrays = {
        "shares": history.shares,
        "totals": history.totals,
        "units": history.units,
        "positions": history.positions,
        "levels": outlook.levels,
        "expected": outlook.expected,
        "draws": outlook.draws,
    }
    for name, column in outlook.backtest.reset_index().items():
        arrays[f"backtest_{name}"] = column.to_numpy()
    return Packed(facts, arrays, sampled_fit(result))


def unpack(packed: Packed) -> Forecast:
    """Rebuild the result that ``pack`` described."""
    facts = packed.facts
    arrays = packed.arrays
    history = History(
        parts=tuple(facts["parts"]),
        index=index_from(facts["rows"]),
        shares=arrays["shares"],
        totals=arrays["totals"],
        counted=facts["counted"],
        units=arrays["units"],
        positions=arrays["positions"],
        step=facts["step"],
        season=facts["season"],
    )
    backtest = pd.DataFrame({name: arrays[f"backtest_{name}"] for name in ("step", *facts["backtest"])})
    outlook = Outlook(
        history=history,
        index=index_from(facts["index"]),
        levels=arrays.get("levels", history.shares[history.last_rows]),
        expected=arrays["expected"],
        draws=arrays["draws"],
        backtest=backtest.set_index("step"),
        has_growth=facts["has_growth"],
        memory=facts["memory"],
        notes=notes_from(facts["notes"]),
        random_seed=facts["random_seed"],
        preparation=tuple(facts.get("preparation", ())),
        fallen_back=tuple(facts.get("fallen_back", ())),
        weighs_counts=facts.get("weighs_counts", False),
        versions=facts["versions"],
    )
    result = Forecast(outlook)
    if packed.fit is not None:
        object.__setattr__(result, "fit", packed.fit)  # as if the cached property had been read
    return result
