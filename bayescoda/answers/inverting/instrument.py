"""What an inversion needs to know of the way from x to y, whether that was fitted or given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayescoda.core.errors import quote
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Design, Layout
from bayescoda.data.pipeline import Fitted
from bayescoda.data.screening.screen import Purpose
from bayescoda.simplex.arrays import Array

# Both are sds of log yields. Those of real cell lines and tissues are 0.2 to 0.4, and their mixtures stray
# from a sum of the pure samples as if by about 0.15.
YIELD_DOUBT = 0.35
MIXING_DOUBT = 0.15
_SPARSE = 0.2


def open_prior(parts: int) -> Array:
    """Two Dirichlets, so that each sample can show whether it holds all the sources or only a few."""
    return np.outer([1, _SPARSE], np.ones(parts))


def root_distance(y: Array, mean: Array) -> Array:
    """The sum of squared errors in the roots of the shares."""
    return ((np.sqrt(y.clip(0)) - np.sqrt(mean)) ** 2).sum(axis=-1)


def confusions(layout: Layout, c: Array, doubt: Array, noise: float, prior: Array) -> list[Note]:
    """Parts whose rows of B differ by less than the noise, over the range that the prior gives them."""
    blocks = layout.block_of_row
    notes = []
    pairs = []
    totals = np.bincount(blocks, prior)
    for j, k in combinations(range(len(c)), 2):
        total = totals[blocks[j]]
        pair = prior[j] + prior[k]
        traded = (
            prior[j] * prior[k] / (pair * total * (total + 1))
        )  # the variance of what passes between them
        hidden = noise + traded * layout.shape[1] * (doubt[j] + doubt[k])
        if blocks[j] == blocks[k] and traded * ((c[j] - c[k]) ** 2).sum() < hidden / 2:
            pairs.append(f"{quote(layout.row_names[j])} from {quote(layout.row_names[k])}")
    if pairs:
        notes.append(
            Note(
                "undetermined",
                f"y can hardly tell {', or '.join(pairs[:5])}: their rows of B differ too little for its "
                "noise. How they divide their sum is mostly prior.",
            )
        )
    if layout.shape[0] - len(layout.predictors) > layout.shape[1] - 1:
        notes.append(
            Note(
                "undetermined",
                "x has more parts than y, so many x give the same y. The prior chooses among them.",
            )
        )
    return notes


@dataclass(frozen=True, eq=False)
class Forward:
    """For a few new rows. An axis of rows may have length one."""

    matrices: Array  # (draws, rows, x parts, y parts)
    log_yields: Array  # (draws, rows, x parts)
    density: Callable[[Array], Array]  # the log density of the rows' y, for means (draws, rows, y parts)
    variance: Callable[[Array], Array]  # of each share, for means (rows, y parts)
    out_of_reach: Callable[[Array], Array]  # for each row, from draws of its best mean


@dataclass(frozen=True, eq=False)
class Doubts:
    """What nothing in the data measures, as sds of the log yields."""

    sets: Array  # parts with the same number have a known ratio
    between_sets: float = 0.0  # the same in every sample
    each_sample: float = 0.0
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False)
class Classes:
    likelihoods: Callable[[Array], Array]  # for some new rows, up to a factor each: (draws, rows, classes)
    usual: Array  # the classes' shares where nothing else is known
    means: Array  # of y in each class
    variances: Array
    sizes: Array  # how many cases each class's mean rests on
    reach: float = np.inf  # the furthest that a known case lay from its class, in squared roots
    is_novel: Array | None = None  # for each new score, whether no known case had it


class Instrument(ABC):
    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @property
    @abstractmethod
    def has_labels(self) -> bool:
        """Whether each y is one label."""

    @property
    @abstractmethod
    def has_classes(self) -> bool:
        """Whether x is taken to be one class, unless the caller asks for a mixture."""

    @property
    @abstractmethod
    def takes_batches(self) -> bool: ...

    @abstractmethod
    def to_match(self, purpose: Purpose) -> Fitted: ...

    @abstractmethod
    def totals(self, cases: Cases, whole: Array) -> Array:
        """How many each new row counts. ``whole`` marks those that hold whole numbers."""

    @abstractmethod
    def source_prior(self) -> Array:
        """A Dirichlet, or a row for each of several."""

    @abstractmethod
    def doubts(self) -> Doubts: ...

    @abstractmethod
    def forwards(
        self, new: Design, cases: Cases, draws: int, rows: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Forward]]:
        """About so many ``rows`` at a time."""

    @abstractmethod
    def classes(self, new: Design, cases: Cases, draws: int, rng: np.random.Generator) -> Classes: ...

    @abstractmethod
    def limits(self, prior: Array, rows_behind: float) -> list[Note]:
        """What y cannot tell, when so many rows go into one answer."""
