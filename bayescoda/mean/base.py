"""What every kind of mean answers, and the linear kind."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np

from bayescoda.data.context import Cases
from bayescoda.data.layout import Layout
from bayescoda.data.rows import Rows
from bayescoda.mean.limits import DEFAULT_LIMITS, Limits
from bayescoda.simplex.arrays import Array, close_over, weigh

#: Each parameter's values by its name, with the draws on the first axis.
Draws: TypeAlias = Mapping[str, Array]
#: Each parameter's dimensions by its name, without those of the draws.
Dims: TypeAlias = dict[str, tuple[str, ...]]

_CHUNK_VALUES = 500_000  # the most that the working arrays of one chunk of draws hold


@dataclass(frozen=True, eq=False)
class Mean(ABC):
    """How a row's predictors become the mean of its response.

    A mean holds no estimates. Its methods take ``draws`` of the parameters, ``cases``, which are the rows to
    answer for, and ``transitions``, the draws of C = the stacked a_m B^m, shaped (draws, x parts, y parts).

    The methods here answer for one B with fixed yields, and a kind overrides what it changes. An answer that
    is the same for every draw, or for every case, may have an axis of length 1 in their place.
    """

    layout: Layout
    _: KW_ONLY
    known_log_yields: Array | None = None  # (x parts,); None if the yields are equal or estimated
    limits: Limits = DEFAULT_LIMITS  # of the effects' scales, as far as the prior sets them

    #: Which PyMC graph computes this kind. Kinds that share a name share their compiled code.
    graph: ClassVar[str] = ""
    #: Whether all rows have one B and fixed yields.
    is_plain: ClassVar[bool] = False
    #: Whether rows have tilts of their own, from groups, covariates or a smooth surface.
    varies: ClassVar[bool] = False
    #: Whether the yields are among the draws.
    estimates_yields: ClassVar[bool] = False
    #: The parameters that are normal effects, given their scales.
    effects: ClassVar[tuple[str, ...]] = ()
    #: How many draws a prediction uses at most.
    most_draws: ClassVar[int] = sys.maxsize

    def is_linear_in(self, cases: Cases) -> bool:
        """Whether these means are ``weighed(x) @ C``, so that their average is that of the average C."""
        return self.is_plain and cases.observable is None

    @property
    def has_yields(self) -> bool:
        """Whether the parts of x have yields, known or estimated."""
        return self.estimates_yields or self.known_log_yields is not None

    @property
    def depends_on_x(self) -> bool:
        """Whether B itself changes with the shares of x, so that its cells are no flows."""
        return False

    # The means of rows, and what they are made of.

    def of_rows(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        """Return each case's mean on the modelled scale: (draws, cases, y parts).

        It is zero in the parts that are not on offer or not measured, and closed over the others. So a part
        of x whose row of B has nothing on offer gives nothing to y. If that is so of all, the mean is zero.
        """
        return close_over(self._given(transitions, draws, cases), cases.observable)

    @abstractmethod
    def _given(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        """Return what the parts of each case's x give to each part of y, before the sum is closed."""

    def own_b(self, b: Array, draws: Draws, cases: Cases) -> Array:
        """Return each case's B, from draws of the common one: (draws, cases or 1, x parts, y parts).

        Each row is closed over the parts on offer. One that has nothing on offer is zero.
        """
        return close_over(b[:, None], None if cases.offered is None else cases.offered[:, None])

    def own_transitions(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        """Return each case's C: (draws, cases or 1, x parts, y parts)."""
        if cases.offered is None and not self.varies:
            return transitions[:, None]
        return self.own_b(transitions, draws, cases) * transitions.sum(axis=2)[:, None, :, None]

    def common_log_yields(self, draws: Draws) -> Array | None:
        """Return the log yields of a typical row, (draws or 1, x parts), or None if they are equal."""
        return None if self.known_log_yields is None else self.known_log_yields[None]

    def own_log_yields(self, draws: Draws, cases: Cases) -> Array:
        """Return each case's log yields, which are zero if equal: (draws or 1, cases or 1, x parts)."""
        common = self.common_log_yields(draws)
        return np.zeros((1, 1, self.layout.shape[0])) if common is None else common[:, None]

    def weighed(self, x: Array) -> Array:
        """Return close(x * r) for each predictor under any known yields r, in the shape of x."""
        if self.known_log_yields is None:
            return x
        return weigh(x, self.known_log_yields, self.layout.block_of_row)

    def common_shares(self, x: Array, draws: Draws) -> Array:
        """Return the share of y that each part of one x gives in a typical row: (draws or 1, x parts)."""
        common = self.common_log_yields(draws)
        return x[None] if common is None else weigh(x, common, self.layout.block_of_row)

    def own_shares(self, x: Array, draws: Draws, cases: Cases) -> Array:
        """Return the share of y that each part of x gives. It broadcasts to (draws, cases, x parts)."""
        return self.weighed(x)

    def parameters_at(self, draws: Draws, case: Cases) -> dict[str, Array]:
        """Return the draws of ``"B"``, and of any estimated ``"yields"``, for a single case."""
        return {"B": self.own_b(draws["B"], draws, case)[:, 0]}

    # The rows to answer for.

    def fitted_cases(self, rows: Rows) -> Cases:
        """Return the fitted rows as cases, with all that this mean needs to know of them."""
        return rows.cases

    def with_unseen(self, draws: Draws, cases: Cases, seed: int) -> dict[str, Array]:
        """Return the draws with whatever else these cases need, such as the effects of unseen groups."""
        return dict(draws)

    def take(self, cases: Cases, rows: slice) -> Cases:
        """Return some of the cases, which then need only their own unseen groups."""
        return cases.take(rows)

    def moved(self, cases: Cases, x: Array, steps: int = 0) -> Cases:
        """Return the cases ``steps`` time points later and with this x, which may have an axis of draws."""
        return replace(cases, x=x)

    # The parameters besides B and the mixture weights. They are normal effects, whose scales are learned.

    @property
    def dims(self) -> Dims:
        """The dimensions of each of these parameters."""
        return {}

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels of those dimensions that are not B's."""
        return {}

    @property
    def scale_limits(self) -> Array:
        """The upper limit of each scale, flat, in the sampler's order. A mean without effects has none."""
        return np.empty(0)

    def named(self, scales: Array, tilts: Array) -> dict[str, Array]:
        """Return the parameters by name, from flat (draws, scales) and (draws, terms, a term's tilts)."""
        return {}

    def draw_prior(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Return ``count`` draws of these parameters from their prior."""
        return {}

    def log_prior(self, draws: Draws) -> dict[str, Array]:
        """Return these parameters' log prior densities, (draws,). An effect's is given its scale."""
        return {}


@dataclass(frozen=True, eq=False)
class Linear(Mean):
    """The paper's mean, x C, with x weighed by any fixed yields. Every point estimate has this kind."""

    is_plain = True

    def _given(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        return sent_through(self.weighed(cases.x), transitions, cases.offered)


def sent_through(shares: Array, transitions: Array, factors: Array | None) -> Array:
    """Return ``shares @ C``, with each case's ``factors`` on the columns of B, whose rows are closed again.

    The shares are (cases, x parts) and the factors (cases, y parts). Any of the three may have draws first.
    No case needs a whole B: only what closes each of its rows.
    """
    if factors is None:
        return shares @ transitions
    row_sums = factors @ transitions.swapaxes(-1, -2)
    amounts = shares * transitions.sum(axis=-1)[..., None, :]
    return (amounts / np.where(row_sums > 0, row_sums, np.inf)) @ transitions * factors


def by_chunks_of_draws(
    means_of: Callable[[Array, Draws, Cases], Array],
    transitions: Array,
    draws: Draws,
    cases: Cases,
    values_per_case: int,
) -> Array:
    """Return ``means_of(transitions, draws, cases)``, computed a few draws at a time to bound its memory."""
    size = max(_CHUNK_VALUES // (len(cases.index) * values_per_case), 1)
    means = []
    for start in range(0, len(transitions), size):
        some = slice(start, start + size)
        chunk = {name: values[some] for name, values in draws.items()}
        means.append(means_of(transitions[some], chunk, cases.for_draws(some)))
    return np.concatenate(means)


def draw_scales(rng: np.random.Generator, limits: Array, count: int) -> Array:
    """Draw the scales of the effects, (count, scales), from their prior: scale / limit ~ Beta(1, 2)."""
    return limits * rng.beta(1, 2, (count, len(limits)))


def log_prior_of_scales(scales: Array, limits: Array) -> Array:
    """Return the log density of that prior, (draws,), for ``scales`` with the draws on the first axis."""
    room = np.maximum(limits - scales, np.finfo(float).tiny)
    return np.log(2 * room / limits**2).reshape(len(scales), -1).sum(axis=1)


def log_prior_of_effects(tilts: Array, basis: Array, scales: Array) -> Array:
    """Return the log density, (draws,), of the normal effects behind ``tilts``: (draws, terms, a flat tilt).

    ``basis`` has an orthogonal row for each effect, and ``scales`` broadcasts to (draws, terms, effects).
    """
    effects = tilts @ basis.T / (basis**2).sum(axis=1)
    scales = np.maximum(scales, np.finfo(float).tiny)
    return -((effects / scales) ** 2 / 2 + np.log(scales * np.sqrt(2 * np.pi))).sum(axis=(1, 2))
