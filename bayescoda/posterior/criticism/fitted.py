"""What the checks share: the fitted rows with their means, and the form of a check's answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.mean import Draws
from bayescoda.mean.varying import VARYING_DRAWS
from bayescoda.model.problem import Problem
from bayescoda.posterior.predictive import means_by_chunk, thin
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

# Where the mean is not linear, it is averaged over draws. These bound that work.
_MOST_WORK = 5_000_000  # draws times rows times cells of B
_FEWEST_DRAWS = 10
_SHARE_DRAWS = 10
_LEAST_MEAN = 1e-100  # impossible cells can make a mean zero


@dataclass(frozen=True)
class Finding:
    """What one check found: a note for each fault, and any p-values to keep in the diagnostics."""

    notes: Sequence[Note] = ()
    pvalues: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FittedRows:
    """A posterior beside the rows that are in memory. Arrays are on the modelled scale, by row and part."""

    posterior: "Posterior"

    @cached_property
    def problem(self) -> Problem:
        return self.posterior.problem.on_rows(self.posterior.design.at_hand)

    @property
    def design(self) -> Design:
        return self.problem.design

    @cached_property
    def mean(self) -> Array:
        """The posterior mean of each row's mean."""
        rows = self.design.rows
        if self.problem.is_linear:
            return (
                self.problem.mean.of_rows(self.posterior.transitions.mean(axis=0), {}, rows.cases)
                + _LEAST_MEAN
            )
        count = np.clip(_MOST_WORK // (len(rows.x) * self.problem.prior.size), _FEWEST_DRAWS, VARYING_DRAWS)
        draws = thin(self.posterior.draws, int(count))
        total = sum(means.sum(axis=0) for means, _ in means_by_chunk(self.problem, draws))
        return np.asarray(total) / len(draws["B"]) + _LEAST_MEAN

    @cached_property
    def shares(self) -> Array:
        """The share of y that each part of x gives. It is x itself, unless there are yields."""
        rows = self.design.rows
        shares = self.problem.mean.own_shares(rows.x, thin(self.posterior.draws, _SHARE_DRAWS), rows.cases)
        return shares.reshape(-1, *rows.x.shape).mean(axis=0)

    @cached_property
    def noise(self) -> Draws:
        """The posterior mean of the likelihood's own parameters, as a single draw."""
        draws = self.posterior.draws
        return {name: draws[name].mean(axis=0, keepdims=True) for name in self.problem.likelihood.dims}

    @cached_property
    def residuals(self) -> Array:
        return self.design.target - self.mean

    @cached_property
    def variance(self) -> Array:
        """That which the likelihood gives each value of y."""
        variance = self.problem.likelihood.variance(self.mean[None], self.noise, self.design.rows.totals)[0]
        return np.maximum(variance, _LEAST_MEAN)

    @cached_property
    def pearson(self) -> Array:
        """The residuals over their sds."""
        return self.residuals / np.sqrt(self.variance)
