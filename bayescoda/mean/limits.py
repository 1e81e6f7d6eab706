"""The upper limits of the effects' scales, which set their priors: scale / limit ~ Beta(1, 2)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

#: The default limit of the common log yields' scale. Taxa's efficiencies in sequencing, the widest yields
#: that we know, have a scale of about 1.3.
YIELD_SCALE_LIMIT = 2.5
#: The arguments that make B vary. The sources that one of them brings share their limits.
TILTED_BY = ("covariates", "vary_by", "smooth")


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits that a prior sets. Each kind of mean has its own default for a tilt that is left out."""

    yields: float = YIELD_SCALE_LIMIT
    tilts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by TILTED_BY, and then by kind


DEFAULT_LIMITS = Limits()
