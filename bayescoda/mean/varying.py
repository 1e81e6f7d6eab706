"""A B that varies with groups, covariates and a smooth surface.

    B_i[j, k] is proportional to B[j, k] exp(sum over the row's terms t of z_it tilt_t[j, k])

z is 1 for the row's own level of each factor, a covariate's value in sds from its mean, and the value of each
of the surface's basis functions. A tilt has a part for each column, shared by all rows of B, which keeps the
odds ratios; and a part of each cell's own. Both are normal around zero, with scales that are learned for each
factor, each covariate and the surface. Covariates that are the parts of a composition share theirs:

    scale / limit ~ Beta(1, 2)

With larger effects of their own, a group's cells could explain its rows in several unlike ways, between which
no sampler moves. A group's data can still carry a cell far past the limit, which bounds only the prior's sd.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar
from zlib import crc32

import numpy as np

from bayescoda.core.errors import listing, quote
from bayescoda.data.context import Cases, Context
from bayescoda.data.rows import Rows
from bayescoda.mean.base import (
    Dims,
    Draws,
    Mean,
    by_chunks_of_draws,
    draw_scales,
    log_prior_of_effects,
    log_prior_of_scales,
)
from bayescoda.mean.limits import TILTED_BY
from bayescoda.simplex.arrays import Array, close, close_over, helmert
from bayescoda.simplex.matern import WAVES

#: The default limits of a factor's or a covariate's scales: of the cells' own effects, and of shared ones.
SCALE_LIMITS = np.array([0.5, 2.5])
_SURFACE_LIMITS = np.array([1.0, 1.25])
#: The scale of effects that are held at zero. Its limit is three times this, the mean of its prior being 1/3.
HELD = 1e-4
#: How many draws a prediction uses where each row has a B of its own.
VARYING_DRAWS = 1000
_LARGEST_TILT = 300  # so that its exponential cannot overflow
# The streams of random numbers that follow a fit's seed.
_UNSEEN_STREAM = 7
_BEYOND_STREAM = 8


def tilt_basis(shape: tuple[int, int]) -> tuple[Array, Array]:
    """Return the tilt of B that each independent effect stands for, (effects, cells), and each one's kind.

    The kind is 0 for an effect of the cells' own, and 1 for one that all rows of B share.
    """
    rows, parts = shape
    own = np.kron(helmert(rows), helmert(parts))
    shared = np.kron(np.ones((1, rows)), helmert(parts))
    return np.vstack([own, shared]), np.repeat([0, 1], [len(own), len(shared)])


def draw_tilts(rng: np.random.Generator, scales: Array, basis: Array, kind: Array) -> Array:
    """Draw flat tilts from the population, for ``scales`` shaped (..., kinds)."""
    effects = scales[..., kind] * rng.standard_normal((*scales.shape[:-1], len(basis)))
    return effects @ basis


def summed_tilts(draws: Draws, name: str, cases: Cases) -> Array:
    """Add up the tilts called ``name`` over each case's terms: (draws, cases, a flat tilt)."""
    assert cases.terms is not None and cases.z is not None
    tilts = draws[name].reshape(*draws[name].shape[:2], -1)
    logs = cases.z @ tilts[:, : cases.z.shape[-1]]
    for terms in cases.terms.T:
        logs += tilts[:, terms] * (terms >= 0)[:, None]  # -1 is the typical group, which has no tilt
    if cases.beyond is not None:
        logs += cases.beyond @ draws[f"{name}_beyond"].reshape(len(tilts), WAVES, -1)
    return np.clip(logs, -_LARGEST_TILT, _LARGEST_TILT)


@dataclass(frozen=True, eq=False, kw_only=True)
class Tilted(Mean):
    """What the kinds that vary have in common: terms with tilts, and two scales for each source of terms."""

    context: Context
    held: tuple[int, ...] = ()  # the sources whose effects are held at zero

    varies = True
    most_draws = VARYING_DRAWS
    #: The names of a source's two scales.
    scale_kinds: ClassVar[tuple[str, str]]

    @abstractmethod
    def _default_limits(self) -> tuple[Array, Array]:
        """Return the limits of the two scales of a factor or a covariate, and those of a smooth surface."""

    @abstractmethod
    def _draw_terms(self, rng: np.random.Generator, scales: Array) -> dict[str, Array]:
        """Draw the tilts of new terms by name, for ``scales`` shaped (draws, terms, kinds)."""

    @abstractmethod
    def summary_labels(self, x: Array) -> tuple[list[str], Array]:
        """Name the quantities by which an effect is described, and weigh how much each matters at this x."""

    @abstractmethod
    def summary_values(self, b: Array, flows: Array) -> Array:
        """Return those quantities, (draws, quantities), from a case's B and the share of y in each cell."""

    @property
    def depends_on_x(self) -> bool:
        return self.context.is_smooth_in("x")

    @property
    def description(self) -> str:
        """A sentence or two on what varies, and on what ``coef`` then is."""
        context = self.context
        if len(self.held) == len(context.scaled_sources):
            return f"This fit has the same {'B' if self.layout.has_x else 'mean'} in all rows."
        return self._what_varies()

    def _what_varies(self) -> str:
        where = []
        if self.context.factors:
            where.append("with the random effects at zero")
        if self.context.covariates:
            where.append("at the covariates' means")
        if self.context.surface is not None:
            where.append("at the smooth surface's average")
        subject = "B varies. coef is the common B" if self.layout.has_x else "coef is the mean of y"
        text = f"{subject}, {' and '.join(where)}; coef_at gives any other."
        if paired := [factor.name for factor in self.context.factors if factor.paired]:
            text += (
                f" The rows are paired: each group of {listing(paired)} has about one for each label of x. "
                "So a group moves all the rows of B alike, and a response of its own counts as noise."
            )
        return text

    @property
    def coords(self) -> dict[str, list[str]]:
        context = self.context
        return {"source": context.scaled_sources, "kind": list(self.scale_kinds), "term": context.term_names}

    @property
    def _arguments(self) -> list[str]:
        """For each source, the one of ``TILTED_BY`` that brought it."""
        context = self.context
        counts = [len(context.numeric_sources), len(context.factors), context.surface is not None]
        return [name for name, count in zip(TILTED_BY, counts, strict=True) for _ in range(count)]

    @property
    def stated_limits(self) -> dict[str, dict[str, float]]:
        """The prior's limits, before any effect is held: by the argument that B varies with, and by kind."""
        usual, surface = self._default_limits()
        stated = {}
        for name in self._arguments:
            defaults = zip(self.scale_kinds, (surface if name == "smooth" else usual).tolist(), strict=True)
            stated[name] = {**dict(defaults), **self.limits.tilts.get(name, {})}
        return stated

    @property
    def source_limits(self) -> Array:
        """The upper limits of the sources' scales: (sources, kinds)."""
        stated = self.stated_limits
        limits = np.array([[stated[name][kind] for kind in self.scale_kinds] for name in self._arguments])
        held = list(self.held)
        limits[held] = np.minimum(limits[held], 3 * HELD)
        paired = [
            self.context.source_of_factor(f) for f, each in enumerate(self.context.factors) if each.paired
        ]
        if "own" in self.scale_kinds:
            limits[paired, self.scale_kinds.index("own")] = 3 * HELD
        return limits

    def own_b(self, b: Array, draws: Draws, cases: Cases) -> Array:
        # A tilt has a row for each row of B, or one row that they all share.
        factors = np.exp(summed_tilts(draws, "tilt", cases))
        tilted = b[:, None] * factors.reshape(*factors.shape[:2], -1, b.shape[2])
        return close(tilted) if cases.offered is None else close_over(tilted, cases.offered[:, None])

    def fitted_cases(self, rows: Rows) -> Cases:
        return self.context.with_x(replace(rows.cases, sums=rows.x_totals), rows.x)

    def take(self, cases: Cases, rows: slice) -> Cases:
        return self.context.with_own_unseen(cases.take(rows))

    def moved(self, cases: Cases, x: Array, steps: int = 0) -> Cases:
        later = self.context.ahead(cases, steps) if steps else cases
        return self.context.with_x(later, x)

    def with_unseen(self, draws: Draws, cases: Cases, seed: int) -> dict[str, Array]:
        """Add tilts for the labels that were not fitted, and for a surface beyond the data.

        An unseen label's tilts follow those of the fitted terms. One seed always gives it the same ones.
        """
        scales = draws["scale"]
        unseen = []
        for factor, label in cases.unseen:
            rng = np.random.default_rng([seed, _UNSEEN_STREAM, factor, crc32(label.encode())])
            unseen.append(self._draw_by_name(rng, scales[:, self.context.source_of_factor(factor), None]))
        extended = dict(draws)
        for name in unseen[0] if unseen else ():
            extended[name] = np.concatenate([draws[name], *(each[name] for each in unseen)], axis=1)
        if cases.beyond is not None:
            rng = np.random.default_rng([seed, _BEYOND_STREAM])
            beyond = self._draw_by_name(rng, np.repeat(scales[:, -1:], WAVES, axis=1))
            extended |= {f"{name}_beyond": tilts for name, tilts in beyond.items()}
        return extended

    def _draw_by_name(self, rng: np.random.Generator, scales: Array) -> dict[str, Array]:
        """Draw new terms, dealt to the parts in the order of their names, so that no other order matters."""
        layout = self.layout
        orders = {
            "x_part": np.lexsort((np.array(layout.row_names), layout.block_of_row)),
            "y_part": np.argsort(layout.response.parts),
        }
        tilts = self._draw_terms(rng, scales)
        for name in tilts:
            for axis, dim in enumerate(self.dims[name][1:], start=2):
                tilts[name] = tilts[name].take(np.argsort(orders[dim]), axis)
        return tilts


@dataclass(frozen=True, eq=False, kw_only=True)
class Varying(Tilted):
    """Each row has its own B, whose every cell may be tilted. The yields are equal or known."""

    graph = "varying"
    scale_kinds = ("own", "shared")
    effects = ("tilt",)

    def _given(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        weighed = replace(cases, x=self.weighed(cases.x))
        return by_chunks_of_draws(self._of_chunk, transitions, draws, weighed, transitions[0].size)

    def _of_chunk(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        x = cases.x * transitions.sum(axis=2)[:, None]  # each part times its predictor's weight
        return np.einsum("nij,nijk->nik", x, self.own_b(transitions, draws, cases))

    @property
    def dims(self) -> Dims:
        return {"scale": ("source", "kind"), "tilt": ("term", "x_part", "y_part")}

    def _default_limits(self) -> tuple[Array, Array]:
        return SCALE_LIMITS, _SURFACE_LIMITS

    @property
    def scale_limits(self) -> Array:
        return self.source_limits.ravel()

    def named(self, scales: Array, tilts: Array) -> dict[str, Array]:
        count = len(scales)
        return {"scale": scales.reshape(count, -1, 2), "tilt": tilts.reshape(count, -1, *self.layout.shape)}

    def draw_prior(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        scales = draw_scales(rng, self.scale_limits, count).reshape(count, -1, 2)
        return {"scale": scales} | self._draw_terms(rng, scales[:, self.context.source_of_term])

    def log_prior(self, draws: Draws) -> dict[str, Array]:
        basis, kind = tilt_basis(self.layout.shape)
        tilts = draws["tilt"].reshape(*draws["tilt"].shape[:2], -1)
        by_term = draws["scale"][:, self.context.source_of_term]
        return {
            "scale": log_prior_of_scales(draws["scale"], self.source_limits),
            "tilt": log_prior_of_effects(tilts, basis, by_term[..., kind]),
        }

    def _draw_terms(self, rng: np.random.Generator, scales: Array) -> dict[str, Array]:
        shape = self.layout.shape
        return {"tilt": draw_tilts(rng, scales, *tilt_basis(shape)).reshape(*scales.shape[:-1], *shape)}

    def summary_labels(self, x: Array) -> tuple[list[str], Array]:
        """The cells of B, each weighed by its part's share of x."""
        parts = self.layout.response.parts
        names = [f"the cell {quote(j)} to {quote(k)}" for j in self.layout.row_names for k in parts]
        if not self.layout.has_x:
            names = [f"the share of {quote(k)}" for k in parts]
        return names, np.repeat(x, len(parts))

    def summary_values(self, b: Array, flows: Array) -> Array:
        return b.reshape(len(b), -1)
