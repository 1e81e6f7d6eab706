"""What an inversion needs to know of the way from x to y, whether that was fitted or given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayescoda.core.errors import quote
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.data.layout import Layout
from bayescoda.data.pipeline import Fitted
from bayescoda.data.screening.screen import Purpose
from bayescoda.simplex.arrays import Array, weigh

# Both are sds of log yields. Those of real cell lines and tissues are 0.2 to 0.4, and their mixtures stray
# from a sum of the pure samples as if by about 0.15.
UNKNOWN_YIELD_SD = 0.35
MIXING_SD = 0.15
_SPARSE = 0.2  # the concentration of a Dirichlet under which a sample holds only a few sources


def open_prior(parts: int) -> Array:
    """Return a flat and a sparse Dirichlet, so that each sample can show whether it lacks some sources."""
    return np.outer([1, _SPARSE], np.ones(parts))


def root_distance(y: Array, mean: Array) -> Array:
    """Return the sum of squared errors in the roots of the shares."""
    return ((np.sqrt(y.clip(0)) - np.sqrt(mean)) ** 2).sum(axis=-1)


def confusions(layout: Layout, c: Array, row_variances: Array, noise: float, prior: Array) -> list[Note]:
    """Return notes on the parts of x that y cannot tell apart.

    Those are parts whose rows of ``c`` differ by less than the noise, over the range that the Dirichlet
    ``prior`` gives them. ``row_variances`` say how uncertain a cell of each row is.
    """
    blocks = layout.block_of_row
    notes = []
    pairs = []
    totals = np.bincount(blocks, prior)
    for j, k in combinations(range(len(c)), 2):
        total = totals[blocks[j]]
        pair = prior[j] + prior[k]
        # The prior variance of the share that passes between the two.
        traded = prior[j] * prior[k] / (pair * total * (total + 1))
        hidden = noise + traded * layout.shape[1] * (row_variances[j] + row_variances[k])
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
    """The way from x to y for a chunk of new rows. An axis of rows may have length one."""

    matrices: Array  # (draws, rows, x parts, y parts)
    log_yields: Array  # (draws, rows, x parts)
    density: Callable[[Array], Array]  # the log density of the rows' y, for means (draws, rows, y parts)
    variance: Callable[[Array], Array]  # of each share, for means (rows, y parts)
    out_of_reach: Callable[[Array], Array]  # for each row, from draws of its best mean

    def mean(self, x: Array, blocks: Array) -> Array:
        """Return the mean of y for x shaped (draws, rows, x parts). ``blocks`` are the parts' predictors."""
        shares = weigh(x, self.log_yields, blocks)
        if self.matrices.shape[1] == 1:
            return shares @ self.matrices[:, 0]
        return np.einsum("nij,nijk->nik", shares, self.matrices)


@dataclass(frozen=True, eq=False)
class YieldUncertainty:
    """What the data leave unknown of the sources' yields, as sds of their logarithms."""

    sets: Array  # parts with the same number have a known ratio
    between_sets: float = 0.0  # the same in every sample
    each_sample: float = 0.0  # drawn afresh for each sample
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False)
class Classes:
    """How likely the new rows are under each class, and what the known cases of each class look like."""

    likelihoods: Callable[[Array], Array]  # for some new rows, up to a factor each: (draws, rows, classes)
    usual: Array  # the classes' shares where nothing else is known
    means: Array  # of y in each class
    variances: Array
    sizes: Array  # how many cases each class's mean rests on
    reach: float = np.inf  # the furthest that a known case lay from its class, by root_distance
    is_novel: Array | None = None  # for each new score, whether no known case had it


class Instrument(ABC):
    """Something that turns x into y, and can be inverted: a Bayesian fit, or a ready matrix."""

    @property
    @abstractmethod
    def layout(self) -> Layout:
        """The labels of x and y."""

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
    def takes_batches(self) -> bool:
        """Whether it can give the prevalence of classes in a batch."""

    @abstractmethod
    def to_match(self, purpose: Purpose) -> Fitted:
        """Return what the new rows' columns and labels must match."""

    @abstractmethod
    def totals(self, cases: Cases, whole: Array) -> Array:
        """Return how many each new row counts. ``whole`` marks those that hold whole numbers."""

    @abstractmethod
    def source_prior(self) -> Array:
        """Return the default prior of x: a Dirichlet's concentrations, or a row for each of several."""

    @abstractmethod
    def yield_uncertainty(self) -> YieldUncertainty:
        """Return how far the yields of a mixed sample's sources may be off."""

    @abstractmethod
    def forwards(
        self, new: Design, cases: Cases, draws: int, rows: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Forward]]:
        """Yield chunks of about ``rows`` new rows: their places, and ``draws`` draws of their way to y."""

    @abstractmethod
    def classes(self, new: Design, cases: Cases, draws: int, rng: np.random.Generator) -> Classes:
        """Return the classes, with ``draws`` draws of each new row's likelihoods."""

    @abstractmethod
    def limits(self, prior: Array, rows_behind: float) -> list[Note]:
        """Return notes on what y cannot tell, when ``rows_behind`` rows go into one answer."""
