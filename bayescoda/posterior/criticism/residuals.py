"""The residuals of the fitted rows, and the share of the variance that they leave unexplained."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.data.weighting import resampled_weights
from bayescoda.mean.partial import mean_without_x, observable
from bayescoda.point.summaries import describe_draws
from bayescoda.posterior.criticism.fitted import FittedRows
from bayescoda.posterior.predictive import means_by_chunk, thin

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

_DRAWS = 1000


def residual_table(posterior: "Posterior", standardised: bool) -> pd.DataFrame:
    """Return y less its prediction, by row and part: in shares, or in sds on the modelled scale.

    A part that was not on offer or not measured has none, and gets NaN.
    """
    design = posterior.design.fetched
    rows = design.rows
    seen = observable(design)
    posterior = posterior.on_rows(design)
    if not standardised:
        values = rows.y - posterior.expected(posterior.mean.fitted_cases(rows))
    else:
        values = FittedRows(posterior).pearson
        if not posterior.problem.likelihood.has_density:  # each part has a dispersion of its own
            values = values * np.sqrt(design.mean(seen) / (design.mean(values**2) + 1e-300))
    return pd.DataFrame(np.where(seen, values, np.nan), rows.index, design.layout.column_index)


def r_squared(
    posterior: "Posterior", by_part: bool, ci_prob: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Summarise one less the squared error over y's variance: for each part, or in one row for all."""
    problem = FittedRows(posterior).problem
    design = problem.design
    centred = design.target - mean_without_x(design)
    errors = []
    spreads = []
    for means, _ in means_by_chunk(problem, thin(posterior.draws, _DRAWS)):
        weights = resampled_weights(design, rng, len(means))
        errors.append(np.einsum("di,dik->dk", weights, (design.target - means) ** 2))
        spreads.append(weights @ centred**2 - (weights @ centred) ** 2 / weights.sum(axis=1, keepdims=True))
    error = np.vstack(errors)
    spread = np.vstack(spreads)
    if not by_part:
        error = error.sum(axis=1, keepdims=True)
        spread = spread.sum(axis=1, keepdims=True)
    shares = 1 - error / np.where(spread > 0, spread, np.nan)
    index = design.layout.column_index if by_part else pd.Index(["r_squared"])
    return describe_draws(np.maximum(shares, 0), index, ci_prob)
