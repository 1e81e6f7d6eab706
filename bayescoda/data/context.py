"""What B may vary with: columns of labels (factors) and of numbers (covariates), and a smooth surface.

Each covariate, each of the surface's basis functions and each level of each factor is a *term* with a tilt of
its own. Terms are numbered in that order. Those of one *source* share their scales. Sources are numbered with
the covariates first, then the factors, and the surface last. Covariates that are the parts of a composition
stand together and are one source, so that the prior treats them alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import MAXYEAR, MINYEAR

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, matches
from bayescoda.core.notes import Note
from bayescoda.data.compositions import Composition
from bayescoda.data.surface import NAME as SURFACE, Surface
from bayescoda.data.time.clock import Clock, as_dates
from bayescoda.files.labels import in_order
from bayescoda.simplex.arrays import Array

_FAR = 0.3  # of a covariate's fitted range: this much past its ends, a value gets a warning
_CONSTANT = 1e-12  # a covariate whose range is this share of its size varies only by rounding
_COLLINEAR = 1e-8  # covariates are collinear if their correlation matrix has an eigenvalue under this
_INVOLVED = 1e-3  # and those with a loading over this on its eigenvector are named
_NOT_A_SUM = 0.1  # an eigenvector this far from the compositions' sums is another relation, and not rounding


def take_rows(values: Array | None, rows: Array | slice | list[int]) -> Array | None:
    """Return some rows of an array that may be absent."""
    return None if values is None else values[rows]


@dataclass(frozen=True)
class Factor:
    """A column of labels that B varies by, with the levels that were fitted."""

    name: str
    levels: tuple[str, ...]
    were_numbers: bool = False  # so they have no spelling of their own
    within: str | None = None  # the factor that it is nested in; its levels then read Iowa/Adams
    own_labels: tuple[str, ...] = ()  # and these read Adams
    paired: bool = False  # each level has one row for each label of x, so its cells' own effects are noise


@dataclass(frozen=True)
class Covariate:
    """A column of numbers or times that B varies with, and its fitted mean, sd and range."""

    name: str
    mean: float
    sd: float
    low: float
    high: float
    clock: Clock | None = None  # if it holds times

    @classmethod
    def of(cls, name: str, values: Array, weights: Array | None, clock: Clock | None) -> "Covariate":
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        return cls(name, float(mean), float(sd), float(values.min()), float(values.max()), clock)

    def as_given(self, values: Array) -> Array | pd.DatetimeIndex:
        """Return values of the covariate as dates, if it was given as dates, and otherwise as they are."""
        return as_dates(values, self.clock) if self.clock is not None and self.clock.dated else values

    def show(self, value: float) -> str:
        """Return one value as a message shows it."""
        is_date = self.clock is not None and self.clock.dated and MINYEAR <= value <= MAXYEAR
        if not is_date:
            return f"{value:g}"
        return str(self.as_given(np.array([value]))[0]).removesuffix(" 00:00:00")


@dataclass(frozen=True, eq=False)
class Variables:
    """Each row's labels and covariate values."""

    labels: pd.DataFrame
    numbers: pd.DataFrame
    numbered: frozenset[str] = frozenset()  # the columns of labels that came as numbers
    clocks: Mapping[str, Clock] = field(default_factory=dict)  # for the columns of numbers that came as times
    remarks: tuple[Note, ...] = ()  # on labels that may be marks of a missing value
    within: Mapping[str, str] = field(default_factory=dict)  # for the columns of labels that are nested
    given: frozenset[str] = frozenset()  # of new rows, those that the caller gave as values

    def take(self, rows: Array) -> "Variables":
        return replace(self, labels=self.labels.iloc[rows], numbers=self.numbers.iloc[rows])

    def factor(self, name: str) -> Factor:
        """Return the factor that one column of labels defines."""
        factor = Factor(name, in_order(self.labels[name]), name in self.numbered, self.within.get(name))
        if factor.within is None:
            return factor
        paths = self.labels[[factor.within, name]].drop_duplicates().to_numpy()
        return replace(factor, own_labels=in_order(path[len(outer) + 1 :] for outer, path in paths))


@dataclass(frozen=True, eq=False)
class Cases:
    """Rows to predict: their predictors and, if B varies, where each row stands."""

    x: Array
    index: pd.Index
    terms: Array | None = None  # (rows, factors); -1 stands for the typical group
    z: Array | None = None  # the covariates, in sds from the fitted mean, and then the surface's basis
    unseen: tuple[tuple[int, str], ...] = ()  # the factor and label of each term past the fitted ones
    sums: Array | None = None  # the first side's, before closure
    totals: Array | None = None  # how many each row will count, if the caller said
    beyond: Array | None = None  # the surface's further functions, which new rows need; see ``Process``
    x_noise: Array | None = None  # how much a sample leaves unknown of x, from 0 for an exact one
    # These are (rows, y parts) of true and false, and None stands for all true. Elsewhere y is zero.
    offered: Array | None = None  # each row of B is closed over these parts
    measured: Array | None = None  # and the mean is then closed over these, to be set beside an observed y

    @property
    def observable(self) -> Array | None:
        """Flag the parts of y that are both on offer and measured: (rows, y parts), or None for all."""
        if self.offered is None or self.measured is None:
            return self.measured if self.offered is None else self.offered
        return self.offered & self.measured

    def take(self, rows: Array | slice | list[int]) -> "Cases":
        """Return the cases at some positions."""
        return replace(
            self,
            x=self.x[..., rows, :],
            index=self.index[rows],
            terms=take_rows(self.terms, rows),
            z=take_rows(self.z, rows),
            sums=take_rows(self.sums, rows),
            totals=take_rows(self.totals, rows),
            beyond=take_rows(self.beyond, rows),
            x_noise=take_rows(self.x_noise, rows),
            offered=take_rows(self.offered, rows),
            measured=take_rows(self.measured, rows),
        )

    def for_draws(self, some: slice) -> "Cases":
        """Return the cases for some draws. In a forecast, x and its basis have an axis of draws."""

        def sliced(values: Array) -> Array:
            return values[some] if values.ndim == 3 else values

        z = None if self.z is None else sliced(self.z)
        beyond = None if self.beyond is None else sliced(self.beyond)
        return replace(self, x=sliced(self.x), z=z, beyond=beyond)


@dataclass(frozen=True)
class Context:
    """All that a fit's B varies with, and the numbering of its terms."""

    factors: tuple[Factor, ...]
    covariates: tuple[Covariate, ...]
    time: str | None = None  # after ``lagged``, the level that forecasts move forward
    time_step: float = 1.0
    surface: Surface | None = None
    compositions: tuple[Composition, ...] = ()  # among the covariates
    listed: tuple[str, ...] = ()  # the covariates in the caller's order, which unnamed new columns follow

    @classmethod
    def of(
        cls,
        variables: Variables,
        weights: Array | None,
        time: str | None,
        compositions: Sequence[Composition] = (),
    ) -> "Context":
        """Return the context of the rows to fit. Refuse a column that B cannot vary with."""
        labels = variables.labels
        numbers = variables.numbers.copy()
        factors = tuple(map(variables.factor, labels))
        for factor in factors:
            if len(factor.levels) < 2:
                raise InputError(f"vary_by: {quote(factor.name)} has one label, so B cannot vary by it.")
        _refuse_redundant(numbers, compositions)
        for each in compositions:
            numbers[list(each.parts)] = each.closed(numbers, "covariates")
        covariates = tuple(
            Covariate.of(name, numbers[name].to_numpy(), weights, variables.clocks.get(name))
            for source in _by_source(list(numbers), compositions)
            for name in source
        )
        step = float(np.median(np.diff(np.unique(numbers[time])))) if time in numbers else 1.0
        return cls(factors, covariates, time, step, compositions=tuple(compositions), listed=tuple(numbers))

    @property
    def columns(self) -> list[str]:
        """The covariates' names, and then the factors'."""
        return [each.name for each in self.covariates] + [each.name for each in self.factors]

    @property
    def numeric_sources(self) -> list[tuple[str, ...]]:
        """The names of the covariates, by source: a lone one, or all the parts of a composition."""
        return _by_source([each.name for each in self.covariates], self.compositions)

    @property
    def sources(self) -> list[str]:
        """The ``columns``, with the parts of each composition joined by commas into one name."""
        return [",".join(names) for names in self.numeric_sources] + [each.name for each in self.factors]

    @property
    def scaled_sources(self) -> list[str]:
        """The names of all that has a scale of its own: the ``sources``, and then any surface."""
        return self.sources + [SURFACE] * (self.surface is not None)

    @property
    def n_functions(self) -> int:
        """The number of the surface's basis functions, or 0 without a surface."""
        return 0 if self.surface is None else self.surface.process.size

    def is_smooth_in(self, name: str) -> bool:
        """Return whether there is a surface that runs over ``"covariates"``, ``"x"`` or ``"size"``."""
        return self.surface is not None and name in self.surface.over

    @property
    def source_of_term(self) -> Array:
        """For each term, its source's place among the ``scaled_sources``."""
        of_columns = self.source_of_column
        count = len(self.covariates)
        levels = np.repeat(of_columns[count:], [len(factor.levels) for factor in self.factors])
        return np.r_[of_columns[:count], np.full(self.n_functions, len(self.sources)), levels]

    @property
    def source_of_column(self) -> Array:
        """For each of the ``columns``, its source's place among the ``sources``."""
        sizes = [len(names) for names in self.numeric_sources] + [1] * len(self.factors)
        return np.repeat(np.arange(len(sizes)), sizes)

    def source_of_factor(self, factor: int) -> int:
        """Return a factor's place among the ``sources``."""
        return len(self.numeric_sources) + factor

    @property
    def term_names(self) -> list[str]:
        levels = [f"{factor.name}={level}" for factor in self.factors for level in factor.levels]
        functions = [f"{SURFACE} {k + 1}" for k in range(self.n_functions)]
        return [each.name for each in self.covariates] + functions + levels

    def outwards(self, factor: int) -> list[int]:
        """Return a factor's number, and then those of the factors that it is nested in, from the nearest."""
        outer = self.factors[factor].within
        names = [each.name for each in self.factors]
        return [factor] + ([] if outer is None else self.outwards(names.index(outer)))

    def terms_of(self, factor: int) -> Array:
        """Return the numbers of the terms of a factor's levels."""
        return np.flatnonzero(self.source_of_term == self.source_of_factor(factor))

    def column(self, name: object) -> int:
        """Return a name's place among the ``columns``.

        A lone covariate also answers to "z", and a lone factor to "group".
        """
        alike = self.covariates if name == "z" else self.factors if name == "group" else ()
        if len(alike) == 1 and not matches(name, self.columns):
            name = alike[0].name
        return find(name, self.columns, "at", "factor or covariate")

    def covariate(self, name: object) -> int:
        """Return the number of the covariate with this name. A lone one also answers to "z"."""
        if not self.covariates:
            raise InputError("This fit has no covariates. Give covariates= when fitting.")
        if name == "z" and len(self.covariates) == 1:
            return 0
        return find(name, [each.name for each in self.covariates], "covariate", "covariate")

    def composition_of(self, name: str) -> Composition | None:
        """Return the composition that a covariate is a part of, if there is one."""
        return next((each for each in self.compositions if name in each.parts), None)

    def _means(self, composition: Composition) -> Array:
        return np.array([each.mean for each in self.covariates if each.name in composition.parts])

    def completed(self, variables: Variables, role: str) -> Variables:
        """Return the variables with each composition adding up to its whole, unless all of it is left out."""
        numbers = variables.numbers.copy()
        for each in self.compositions:
            if numbers.columns.isin(each.parts).any():
                numbers[list(each.parts)] = each.completed(numbers, self._means(each), role)
        return replace(variables, numbers=numbers)

    def place(self, x: Array, index: pd.Index, variables: Variables, sums: Array | None = None) -> Cases:
        """Return cases at these labels and values. A column that is left out stands at its typical value.

        A label that was not fitted gets a new term, numbered after the fitted ones. Compositions must have
        been ``completed``.
        """
        terms = np.full((len(x), len(self.factors)), -1)
        z = np.zeros((len(x), len(self.covariates)))
        unseen: list[tuple[int, str]] = []
        n_terms = len(self.source_of_term)
        for f, factor in enumerate(self.factors):
            if factor.name not in variables.labels:
                continue
            term_of = dict(zip(factor.levels, self.terms_of(f), strict=True))
            codes, names = pd.factorize(variables.labels[factor.name])
            for name in (name for name in names if name not in term_of):
                term_of[name] = n_terms + len(unseen)
                unseen.append((f, name))
            terms[:, f] = np.array([term_of[name] for name in names])[codes]
        for q, covariate in enumerate(self.covariates):
            if covariate.name in variables.numbers:
                z[:, q] = (variables.numbers[covariate.name].to_numpy(float) - covariate.mean) / covariate.sd
        return self.with_x(Cases(x, index, terms, z, tuple(unseen), sums), x)

    def with_x(self, cases: Cases, x: Array) -> Cases:
        """Return the cases with this x, which may have an axis of draws, and their places on a surface."""
        if self.surface is None:
            return replace(cases, x=x)
        assert cases.z is not None
        z = cases.z[:, : len(self.covariates)]
        basis, beyond = self.surface.at(z, x, cases.sums)
        z = np.broadcast_to(z, (*basis.shape[:-1], z.shape[1]))
        return replace(cases, x=x, z=np.concatenate([z, basis], axis=-1), beyond=beyond)

    def ends_of_step(self, cases: Cases, name: str, by: float, against: str | None = None) -> list[Cases]:
        """Return the cases before and after a covariate rises ``by`` some of its units, in a centred step.

        A part of a composition takes that from the part ``against``, or else from all others in proportion.
        """
        assert cases.z is not None
        composition = self.composition_of(name)
        moving = [self.columns.index(each) for each in (composition.parts if composition else [name])]
        means = np.array([self.covariates[q].mean for q in moving])
        sds = np.array([self.covariates[q].sd for q in moving])
        z = np.array([cases.z, cases.z])
        if composition is None:
            z[..., moving] += np.reshape([-by / 2, by / 2], (2, 1, 1)) / sds
        else:
            values = means + sds * cases.z[:, moving]
            z[..., moving] = (composition.ends_of_move(values, means, name, against, by) - means) / sds
        return [self.with_x(replace(cases, z=end), cases.x) for end in z]

    def variables(self, cases: Cases) -> Variables:
        """Return the labels and the values of some cases. This is the inverse of ``place``."""
        assert cases.terms is not None and cases.z is not None
        every = [""] * cases.z.shape[1] + [level for factor in self.factors for level in factor.levels]
        names = np.array(every + [label for _, label in cases.unseen], dtype=object)
        rows = range(len(cases.z))
        labels = {factor.name: names[cases.terms[:, f]] for f, factor in enumerate(self.factors)}
        numbers = {each.name: each.mean + each.sd * cases.z[:, q] for q, each in enumerate(self.covariates)}
        return Variables(pd.DataFrame(labels, rows), pd.DataFrame(numbers, rows))

    def with_own_unseen(self, cases: Cases) -> Cases:
        """Return cases taken from a larger set, without the new labels that only its other rows have."""
        if not cases.unseen or cases.terms is None:
            return cases
        n_terms = len(self.source_of_term)
        terms = cases.terms.copy()
        new = terms >= n_terms
        used, places = np.unique(terms[new], return_inverse=True)
        terms[new] = n_terms + places
        return replace(cases, terms=terms, unseen=tuple(cases.unseen[term - n_terms] for term in used))

    def ahead(self, cases: Cases, steps: int, keeping: frozenset[str] = frozenset()) -> Cases:
        """Return the same units ``steps`` time points later: a time covariate moves on, and a time label is
        new.

        A time that is among the names in ``keeping`` stays as it is.
        """
        if self.time in keeping:
            return cases
        later = self.variables(cases)
        for f, factor in enumerate(self.factors):
            if self._is_timed(f):
                later.labels[factor.name] = later.labels[factor.name] + f" + {steps}"
        if self.time in later.numbers:
            later.numbers[self.time] += steps * self.time_step
        return replace(self.place(cases.x, cases.index, later, cases.sums), totals=cases.totals)

    def _is_timed(self, factor: int) -> bool:
        """Return whether a factor is the time, or is nested in it."""
        return any(self.factors[f].name == self.time for f in self.outwards(factor))

    def warn_of_extrapolation(self, cases: Cases) -> None:
        """Warn of labels that were not fitted, and of values far outside those that were."""
        assert cases.z is not None
        for f, factor in enumerate(self.factors):
            if not self._is_timed(f) and (new := [label for k, label in cases.unseen if k == f]):
                Note(
                    "new_groups",
                    f"{quote(factor.name)} has labels that were not fitted ({listing(new, 5)}). They are "
                    "predicted from the population of groups, with wider intervals.",
                ).warn()
        for each, z in zip(self.covariates, cases.z.T, strict=False):
            values = each.mean + each.sd * z
            slack = _FAR * (each.high - each.low)
            if (far := (values < each.low - slack) | (values > each.high + slack)).any():
                Note(
                    "extrapolation",
                    f"{quote(each.name)} is {each.show(values[far][0])} in row {quote(cases.index[far][0])}, "
                    f"far outside the fitted range of {each.show(each.low)} to {each.show(each.high)}. The "
                    "data say nothing of B there.",
                ).warn()
        if self.surface is not None and cases.sums is not None:
            self.surface.check_sizes(cases.sums, cases.index)


def _by_source(names: Sequence[str], compositions: Sequence[Composition]) -> list[tuple[str, ...]]:
    """Return covariates' names by source, with each composition in the place of its first part."""
    parts_of = {name: each.parts for each in compositions for name in each.parts}
    return list(dict.fromkeys(parts_of.get(name, (name,)) for name in names))


def _refuse_redundant(numbers: pd.DataFrame, compositions: Sequence[Composition]) -> None:
    """Refuse covariates that are constant, or collinear otherwise than as the parts of a composition."""
    for name, column in zip(numbers, numbers.to_numpy(float).T, strict=True):
        if np.ptp(column) <= _CONSTANT * np.abs(column).max():
            raise InputError(
                f"covariates: {quote(name)} is constant, so B cannot change with it. Leave it out."
            )
    if numbers.shape[1] < 2:
        return
    variances, axes = np.linalg.eigh(np.corrcoef(numbers.to_numpy(float).T))
    constant = axes[:, variances < _COLLINEAR]  # combinations of the standardised columns
    for each in compositions:
        its_sum = numbers.columns.isin(each.parts) * numbers.std().to_numpy()
        constant -= np.outer(its_sum, its_sum @ constant) / (its_sum @ its_sum)
    if np.linalg.norm(constant) > _NOT_A_SUM:
        involved = numbers.columns[np.linalg.norm(constant, axis=1) > _INVOLVED]
        raise InputError(
            f"covariates: {listing(involved)} are collinear, so their effects cannot be told apart. Leave "
            "one out. If they are the parts of a whole, give them as shares or in bc.parts."
        )
