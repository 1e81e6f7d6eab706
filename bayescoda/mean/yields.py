"""Estimated yields r, and how they vary.

    mu_i      = sum over predictors m of a_m close(x_i^m * r_i^m) B_i^m
    log r_i   = log r + sum over the row's terms t of z_it yield_tilt_t
    B_i[j, k] is proportional to B[j, k] exp(sum over those terms of z_it tilt_t[k])

Log yields and their tilts are normal around zero, and sum to zero within each predictor. A tilt of B is
shared by its rows: the yields do the work that single cells' tilts would, without their modes. The common
log yields have a scale of their own, and each factor, covariate and surface has two:

    scale / its limit ~ Beta(1, 2)

Where B sends nearly all of each part to one place, only the yields vary. A tilt could then matter only by
swelling some cell near zero many times over, and each such cell would be a mode.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescoda.core.errors import quote
from bayescoda.data.context import Cases
from bayescoda.data.layout import Layout
from bayescoda.mean.base import (
    Dims,
    Draws,
    Mean,
    by_chunks_of_draws,
    draw_scales,
    log_prior_of_effects,
    log_prior_of_scales,
    sent_through,
)
from bayescoda.mean.varying import Tilted, draw_tilts, summed_tilts
from bayescoda.simplex.arrays import Array, helmert, weigh

#: The limit of the scale of B's tilts. Larger ones predicted real data about 1% better, and gave some modes.
TILT_LIMIT = 0.5
#: That limit where only the yields vary.
NO_TILT = 1e-6
# With larger tilts of the yields than these, the yields mix the rows of B at will, and in several modes.
_SOURCE_LIMIT = 1.25
_SURFACE_LIMIT = 0.5
_LOCAL_TILT_LIMIT = 0.2  # a surface over x could otherwise do the work of B and the yields themselves


def log_basis(block_of_row: Array) -> Array:
    """Return orthonormal directions in which the log yields can change: (directions, x parts)."""
    sizes = np.bincount(block_of_row)
    identity = np.eye(len(block_of_row))
    return np.vstack([helmert(int(size)) @ identity[block_of_row == m] for m, size in enumerate(sizes)])


def term_basis(layout: Layout) -> tuple[Array, Array]:
    """Return the tilt that each of a term's effects stands for, (effects, y parts + x parts), and its kind.

    The kind is 0 for a tilt of B's columns, and 1 for one of the yields.
    """
    rows, parts = layout.shape
    of_yields = log_basis(layout.block_of_row)
    basis = np.zeros((parts - 1 + len(of_yields), parts + rows))
    basis[: parts - 1, :parts] = helmert(parts)
    basis[parts - 1 :, parts:] = of_yields
    return basis, np.repeat([0, 1], [parts - 1, len(of_yields)])


@dataclass(frozen=True, eq=False)
class WithYields(Mean):
    """One B, and estimated yields. The common log yields have the first scale, and are the last term."""

    graph = "yields"
    estimates_yields = True
    effects: ClassVar[tuple[str, ...]] = ("yields",)

    def _given(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        return by_chunks_of_draws(self._of_chunk, transitions, draws, cases, sum(self.layout.shape))

    def _of_chunk(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        return sent_through(self.own_shares(cases.x, draws, cases), transitions, cases.offered)

    def common_log_yields(self, draws: Draws) -> Array:
        return np.log(draws["yields"])

    def own_shares(self, x: Array, draws: Draws, cases: Cases) -> Array:
        return weigh(x, self.own_log_yields(draws, cases), self.layout.block_of_row)

    def parameters_at(self, draws: Draws, case: Cases) -> dict[str, Array]:
        yields = np.exp(self.own_log_yields(draws, case)[:, 0])
        return super().parameters_at(draws, case) | {"yields": yields}

    @property
    def dims(self) -> Dims:
        return {"yield_scale": (), "yields": ("x_part",)}

    @property
    def scale_limits(self) -> Array:
        return np.array([self.limits.yields])

    def named(self, scales: Array, tilts: Array) -> dict[str, Array]:
        y_parts = self.layout.shape[1]
        return {"yield_scale": scales[:, 0], "yields": np.exp(tilts[:, -1, y_parts:])}

    def draw_prior(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        scales = draw_scales(rng, self.scale_limits, count)
        return self.named(scales, draw_tilts(rng, self._scales_by_term(scales), *term_basis(self.layout)))

    def log_prior(self, draws: Draws) -> dict[str, Array]:
        scale = draws["yield_scale"]
        logs = self.common_log_yields(draws)[:, None]
        return {
            "yield_scale": log_prior_of_scales(scale, self.scale_limits[0]),
            "yields": log_prior_of_effects(logs, log_basis(self.layout.block_of_row), scale[:, None, None]),
        }

    def _scales_by_term(self, scales: Array) -> Array:
        """Return each term's two scales, (draws, terms, kinds). The common yields do not tilt B."""
        return scales[:, :1, None] * [0.0, 1.0]


@dataclass(frozen=True, eq=False, kw_only=True)
class VaryingWithYields(Tilted, WithYields):
    """Each row has its own yields, and its own tilt of B's columns."""

    only_yields_vary: bool = False  # B is too near a plain matching of the parts to vary

    scale_kinds = ("shared", "yields")
    effects = ("yields", "tilt", "yield_tilt")

    def _of_chunk(self, transitions: Array, draws: Draws, cases: Cases) -> Array:
        factors = np.exp(summed_tilts(draws, "tilt", cases))
        if cases.offered is not None:
            factors *= cases.offered
        return sent_through(self.own_shares(cases.x, draws, cases), transitions, factors)

    def own_log_yields(self, draws: Draws, cases: Cases) -> Array:
        return super().own_log_yields(draws, cases) + summed_tilts(draws, "yield_tilt", cases)

    @property
    def dims(self) -> Dims:
        tilts: Dims = {"tilt": ("term", "y_part"), "yield_tilt": ("term", "x_part")}
        return super().dims | {"scale": ("source", "kind")} | tilts

    def _default_limits(self) -> tuple[Array, Array]:
        surface_tilt = _LOCAL_TILT_LIMIT if self.depends_on_x else TILT_LIMIT
        return np.array([TILT_LIMIT, _SOURCE_LIMIT]), np.array([surface_tilt, _SURFACE_LIMIT])

    @property
    def source_limits(self) -> Array:
        limits = super().source_limits
        if self.only_yields_vary:
            limits[:, 0] = NO_TILT
        return limits

    @property
    def scale_limits(self) -> Array:
        return np.r_[super().scale_limits, self.source_limits.ravel()]

    def named(self, scales: Array, tilts: Array) -> dict[str, Array]:
        by_source = {"scale": scales[:, 1:].reshape(len(scales), -1, 2)}
        return super().named(scales, tilts) | by_source | self._split(tilts[:, :-1])

    def log_prior(self, draws: Draws) -> dict[str, Array]:
        by_term = draws["scale"][:, self.context.source_of_term]
        of_yields = log_basis(self.layout.block_of_row)
        return super().log_prior(draws) | {
            "scale": log_prior_of_scales(draws["scale"], self.source_limits),
            "tilt": log_prior_of_effects(draws["tilt"], helmert(self.layout.shape[1]), by_term[..., :1]),
            "yield_tilt": log_prior_of_effects(draws["yield_tilt"], of_yields, by_term[..., 1:]),
        }

    def _scales_by_term(self, scales: Array) -> Array:
        by_source = scales[:, 1:].reshape(len(scales), -1, 2)
        by_term = by_source[:, self.context.source_of_term]
        return np.concatenate([by_term, super()._scales_by_term(scales)], axis=1)

    def _draw_terms(self, rng: np.random.Generator, scales: Array) -> dict[str, Array]:
        return self._split(draw_tilts(rng, scales, *term_basis(self.layout)))

    def _split(self, tilts: Array) -> dict[str, Array]:
        """Part flat tilts into those of B's columns and those of the yields."""
        y_parts = self.layout.shape[1]
        return {"tilt": tilts[..., :y_parts], "yield_tilt": tilts[..., y_parts:]}

    def _what_varies(self) -> str:
        if self.only_yields_vary:
            return (
                "The yields vary, and yields_at gives them. B is held the same in all rows, since it sends "
                "nearly all of each part to one place."
            )
        return super()._what_varies() + " The yields vary too, and yields_at gives them."

    def summary_labels(self, x: Array) -> tuple[list[str], Array]:
        """The predicted shares of y, which B and the yields both move."""
        parts = self.layout.response.parts
        names = [f"the predicted share of {quote(part)} at the average x" for part in parts]
        return names, np.ones(len(parts))

    def summary_values(self, b: Array, flows: Array) -> Array:
        return flows.sum(axis=1)
