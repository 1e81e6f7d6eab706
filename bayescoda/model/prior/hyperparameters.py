"""The numbers of every prior but the concentrations of B's rows, with their defaults."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayescoda.core.arguments import positive_number
from bayescoda.core.errors import InputError
from bayescoda.mean.limits import DEFAULT_LIMITS, Limits
from bayescoda.model.prior.evidence import Evidence
from bayescoda.simplex.arrays import Array

_SDS_IN_95 = float(2 * ndtri(0.975))  # the width of a normal's central 95%


@dataclass(frozen=True, kw_only=True, repr=False)
class LogNormal:
    """The prior of a positive parameter, whose logarithm is normal.

    Parameters
    ----------
    median : float
        The median of the parameter itself.
    log_sd : float
        The sd of its natural logarithm.

    Examples
    --------
    >>> bc.LogNormal.between(10, 1000)
    LogNormal(median=100, log_sd=1.17)
    """

    median: float
    log_sd: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "median", positive_number("LogNormal: median", self.median))
        object.__setattr__(self, "log_sd", positive_number("LogNormal: log_sd", self.log_sd))

    @classmethod
    def between(cls, lower: float, upper: float) -> "LogNormal":
        """Return the log-normal that has its central 95% between these two values."""
        if positive_number("LogNormal: lower", lower) >= positive_number("LogNormal: upper", upper):
            raise InputError(f"LogNormal: lower must be under upper; got {lower!r} and {upper!r}.")
        return cls(median=math.sqrt(lower * upper), log_sd=math.log(upper / lower) / _SDS_IN_95)

    def __repr__(self) -> str:
        return f"LogNormal(median={float(f'{self.median:.3g}'):g}, log_sd={self.log_sd:.3g})"


def of_logarithm(prior: LogNormal) -> tuple[float, float]:
    """Return the mean and the sd of the parameter's logarithm."""
    return float(np.log(prior.median)), prior.log_sd


@dataclass(frozen=True, eq=False, kw_only=True)
class Hyperparameters:
    """What ``Prior`` states, complete and without labels. A model reads only those that it needs."""

    # Of a learned concentration's excess over its floor. Half of the concentration's prior lies under 0.57,
    # where rows favour their corners, and three tenths over 1.
    concentration: LogNormal = LogNormal(median=math.exp(-1), log_sd=1.5)
    precision: LogNormal = LogNormal(median=100, log_sd=2)  # 95% of it lies between 2 and 5,000
    sigma: LogNormal = LogNormal(median=0.05, log_sd=1.5)  # 95% of it lies between 0.003 and 0.9
    correlation: float = 2.0  # LKJ's eta
    mixture: Array | float = 1.0  # the Dirichlet concentration of each predictor's weight
    limits: Limits = DEFAULT_LIMITS
    evidence: Evidence | None = None  # what earlier rows said of B


DEFAULTS = Hyperparameters()
