"""What B may vary with: columns of labels (factors) and of numbers (covariates).

Each covariate, and each level of each factor, is a *term* with a tilt of its own. Terms are numbered with the
covariates first, and then each factor's levels.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.errors import DataWarning, InputError, listing, quote, warn
from bayescoda.names import find, fold
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True)
class Factor:
    name: str
    levels: tuple[str, ...]


@dataclass(frozen=True)
class Covariate:
    name: str
    mean: float
    sd: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Cases:
    """Rows to predict: their predictors and, if B varies, where each row stands."""

    x: Array
    index: pd.Index
    terms: Array | None = None  # (rows, factors); -1 stands for the typical group
    z: Array | None = None  # (rows, covariates), in sds from the fitted mean
    unseen: tuple[tuple[int, str], ...] = ()  # the factor and label of each term past the fitted ones
    totals: Array | None = None  # the first side's sums before closure

    def take(self, rows: Any) -> "Cases":
        terms, z, totals = (
            None if each is None else each[rows] for each in (self.terms, self.z, self.totals)
        )
        return replace(self, x=self.x[rows], index=self.index[rows], terms=terms, z=z, totals=totals)


@dataclass(frozen=True)
class Context:
    factors: tuple[Factor, ...]
    covariates: tuple[Covariate, ...]
    time: str | None = None  # after ``lagged``, the level that forecasts move forward
    time_step: float = 1.0

    @classmethod
    def of(cls, labels: pd.DataFrame, numbers: pd.DataFrame, time: str | None) -> "Context":
        factors = tuple(Factor(str(name), _in_order(column)) for name, column in labels.items())
        for factor in factors:
            if len(factor.levels) < 2:
                raise InputError(f"vary_by: {quote(factor.name)} has one label, so B cannot vary by it.")
        _refuse_redundant(numbers)
        covariates = tuple(
            Covariate(str(name), *map(float, (column.mean(), column.std(ddof=0), column.min(), column.max())))
            for name, column in numbers.items()
        )
        step = float(np.median(np.diff(np.unique(numbers[time])))) if time in numbers else 1.0
        return cls(factors, covariates, time, step)

    @property
    def sources(self) -> list[str]:
        """The covariates' names, and then the factors'."""
        return [each.name for each in self.covariates] + [each.name for each in self.factors]

    @property
    def source_of_term(self) -> Array:
        sizes = [1] * len(self.covariates) + [len(factor.levels) for factor in self.factors]
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def term_names(self) -> list[str]:
        levels = [f"{factor.name}={level}" for factor in self.factors for level in factor.levels]
        return [each.name for each in self.covariates] + levels

    def terms_of(self, factor: int) -> Array:
        return np.flatnonzero(self.source_of_term == len(self.covariates) + factor)

    def covariate(self, name: Any) -> int:
        if not self.covariates:
            raise InputError("This fit has no covariates. Give covariates= when fitting.")
        return find(name, [each.name for each in self.covariates], "covariate", "covariate")

    def place(self, x: Array, index: pd.Index, labels: pd.DataFrame, numbers: pd.DataFrame) -> Cases:
        """Cases at these labels and values. A column that is left out stands at its typical value."""
        terms, z = np.full((len(x), len(self.factors)), -1), np.zeros((len(x), len(self.covariates)))
        unseen: list[tuple[int, str]] = []
        for f, factor in enumerate(self.factors):
            if factor.name not in labels:
                continue
            exact = dict(zip(factor.levels, self.terms_of(f), strict=True))
            loose = {fold(level): term for level, term in exact.items()}
            codes, names = pd.factorize(labels[factor.name])
            for name in names:
                if name not in exact and fold(name) not in loose:
                    exact[name] = len(self.source_of_term) + len(unseen)
                    unseen.append((f, name))
            terms[:, f] = np.array([exact.get(name, loose.get(fold(name))) for name in names])[codes]
        for q, covariate in enumerate(self.covariates):
            if covariate.name in numbers:
                z[:, q] = (numbers[covariate.name].to_numpy(float) - covariate.mean) / covariate.sd
        return Cases(x, index, terms, z, tuple(unseen))

    def columns(self, cases: Cases) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The labels and the values that ``place`` was given."""
        assert cases.terms is not None and cases.z is not None
        every = [""] * len(self.covariates) + [level for factor in self.factors for level in factor.levels]
        names = np.array(every + [label for _, label in cases.unseen], dtype=object)
        labels = {factor.name: names[cases.terms[:, f]] for f, factor in enumerate(self.factors)}
        numbers = {each.name: each.mean + each.sd * cases.z[:, q] for q, each in enumerate(self.covariates)}
        return pd.DataFrame(labels, range(len(cases.x))), pd.DataFrame(numbers, range(len(cases.x)))

    def ahead(self, cases: Cases, steps: int) -> Cases:
        """The same units ``steps`` time points later: a time covariate moves on, and a time label is new."""
        labels, numbers = self.columns(cases)
        if self.time in labels:
            labels[self.time] = labels[self.time] + f" + {steps}"
        if self.time in numbers:
            numbers[self.time] += steps * self.time_step
        return replace(self.place(cases.x, cases.index, labels, numbers), totals=cases.totals)

    def doubt(self, cases: Cases) -> None:
        """Warn of labels that were not fitted, and of values far outside those that were."""
        assert cases.z is not None
        for f, factor in enumerate(self.factors):
            if factor.name != self.time and (new := [label for k, label in cases.unseen if k == f]):
                warn(
                    f"{quote(factor.name)} has labels that were not fitted ({listing(new, 5)}). They are "
                    "predicted from the population of groups, with wider intervals.",
                    DataWarning,
                )
        for each, z in zip(self.covariates, cases.z.T, strict=True):
            values, slack = each.mean + each.sd * z, 0.3 * (each.high - each.low)
            if (far := (values < each.low - slack) | (values > each.high + slack)).any():
                warn(
                    f"{quote(each.name)} is {values[far][0]:g} in row {quote(cases.index[far][0])}, far "
                    f"outside the fitted range of {each.low:g} to {each.high:g}. The data say nothing of B "
                    "there.",
                    DataWarning,
                )


def _in_order(column: pd.Series) -> tuple[str, ...]:
    levels = sorted(column.unique())
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
    return tuple(levels if numbers.isna().any() else [levels[k] for k in np.argsort(numbers.to_numpy())])


def _refuse_redundant(numbers: pd.DataFrame) -> None:
    values = numbers.to_numpy(float)
    for name, column in zip(numbers, values.T, strict=True):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise InputError(
                f"covariates: {quote(name)} is constant, so B cannot change with it. Leave it out."
            )
    if values.shape[1] > 1:
        variances, axes = np.linalg.eigh(np.corrcoef(values.T))
        if variances[0] < 1e-8:
            raise InputError(
                f"covariates: {listing(numbers.columns[np.abs(axes[:, 0]) > 1e-3])} are collinear, so their "
                "effects cannot be told apart. Leave one out."
            )
