"""The effects that are shown beside B: the contrasts of crossed factors or, without x, of covariates."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core.notes import quiet
from bayescoda.data.contrasts import usual_contrasts
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

_MOST = 40  # effects that are shown


@dataclass(frozen=True)
class Effects:
    """Named changes in the mean of y."""

    caption: str
    names: list[str]
    parts: pd.Index
    draws: Array  # (draws, effects, response parts)

    def table(self, ci_prob: float) -> pd.DataFrame:
        """Return a row for each effect and part, with its mean, sd and interval."""
        index = pd.MultiIndex.from_product([pd.Index(self.names, name="effect"), self.parts])
        return describe_draws(self.draws, index, ci_prob)


def _steps(fit: "Posterior") -> dict[str, Array]:
    """Return the change in y over a step in each covariate: one sd, or that between its two values."""
    from bayescoda.posterior import varying

    context = varying.tilted_mean(fit.problem).context
    z = fit.design.rows.z
    assert z is not None
    found = {}
    for covariate, values in zip(context.covariates, z.T, strict=False):
        title = f"{covariate.name}: one sd ({covariate.sd:.3g}) more"
        step = covariate.sd
        at = {}
        if len(np.unique(values)) == 2 and covariate.clock is None:
            title = f"{covariate.name}: {covariate.high:g} - {covariate.low:g}"
            step = covariate.high - covariate.low
            at = {covariate.name: covariate.low + step / 2}
        place = varying.places(fit.problem, at, several=False)[0]
        seed = fit.run.settings.random_seed
        changes = next(varying.effects(fit.problem, fit.draws, place, covariate.name, step, None, seed))
        found[title] = changes[:, 0]  # B's only row
    return found


def effects_of(fit: "PointEstimate | Posterior") -> Effects | None:
    """Return the effects that a posterior of crossed factors, or one without x, shows beside B."""
    if isinstance(fit, PointEstimate):
        return None
    if fit.layout.has_x:
        what = "Main effects, averaged equally over the other factors, and interactions"
        weights = list(usual_contrasts(fit.layout).items())[: _MOST + 1]
        found = {name: each @ fit.transitions for name, each in weights}
    else:
        what = "The effect of each covariate, with the others at their means"
        with quiet():  # a step around a skewed covariate's mean may pass its range
            found = _steps(fit)
    if not found:
        return None
    caption = f"{what}, as changes in the shares of y"
    caption += f". These are the first {_MOST}" if len(found) > _MOST else ""
    names = list(found)[:_MOST]
    return Effects(caption, names, fit.layout.column_index, np.stack([found[name] for name in names], axis=1))
