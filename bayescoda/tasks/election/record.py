"""What a projection is made of."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescoda._version import versions
from bayescoda.core.notes import Note
from bayescoda.simplex.arrays import Array

# A unit's draws would be too many to keep, so it keeps their quantiles at these levels.
_TAILS = np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.35])
LEVELS = np.r_[_TAILS, 0.5, 1 - _TAILS[::-1]]
WIDEST_INTERVAL = 0.99  # the probability between the outermost levels


@dataclass(frozen=True, eq=False)
class OpenUnits:
    """The votes of the units that are waiting or partly counted: so far, and as they stand to be."""

    names: pd.Index
    counted: Array  # (units, parts)
    mean: Array  # (units, parts)
    quantiles: Array  # (levels, units, parts)


@dataclass(frozen=True, eq=False)
class Night:
    """All that a projection keeps: the count so far and draws of the final votes, region by region."""

    parts: tuple[str, ...]
    non_voters: Array  # for each part, whether it is no vote for anyone
    regions: pd.Index | None  # without any, the arrays have one region
    progress: Array  # (regions, 3): how many units are final, partly counted and waiting
    counted: Array  # (regions, parts)
    draws: Array  # (draws, regions, parts), of the final votes
    seats: Array | None  # (regions,): how many each has
    units: OpenUnits
    outliers: pd.DataFrame  # as ``Projection.outliers`` describes
    notes: tuple[Note, ...]
    converged: bool
    random_seed: int
    likelihood: str | None = None  # the title of B's. It and the covariates' names are None in older files
    covariates: tuple[str, ...] | None = None
    versions: dict[str, str] = field(default_factory=versions)  # of the software that made it
