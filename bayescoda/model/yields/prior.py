"""Estimated yields r, and how they vary, in NumPy.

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

from functools import partial

import numpy as np

from bayescoda.data.context import Cases, Context
from bayescoda.data.design import Layout, weigh
from bayescoda.model.likelihoods.base import Draws
from bayescoda.model.varying import variation
from bayescoda.model.varying.variation import in_pieces, summed
from bayescoda.point.yields.mean import log_basis
from bayescoda.simplex.arrays import Array, close, helmert

KINDS = ("shared", "yields")
LIMIT = 2.5  # taxa's efficiencies in sequencing, the widest yields that we know, have a scale of about 1.3
TILT_LIMIT = 0.5  # larger ones predicted real data about 1% better, and gave some of them modes
# With larger tilts than these, the yields mix the rows of B at will, and in several modes.
_SOURCE_LIMIT = 1.25
_SURFACE_LIMIT = 0.5
_LOCAL_TILT_LIMIT = 0.2  # a surface over x could otherwise do the work of B and the yields themselves
NO_TILT = 1e-6


def source_limits(context: Context, b_varies: bool) -> Array:
    tilt = TILT_LIMIT if b_varies else NO_TILT
    surface = [min(tilt, _LOCAL_TILT_LIMIT) if context.is_smooth_in("x") else tilt, _SURFACE_LIMIT]
    return variation.source_limits(context, np.array([tilt, _SOURCE_LIMIT]), np.array(surface))


def term_basis(layout: Layout) -> tuple[Array, Array]:
    """What a term's effects stand for, (effects, response parts + predictor parts); and their KINDS."""
    (rows, parts) = layout.shape
    of_yields = log_basis(layout.block_of_row)
    basis = np.zeros((parts - 1 + len(of_yields), parts + rows))
    basis[: parts - 1, :parts] = helmert(parts)
    basis[parts - 1 :, parts:] = of_yields
    return basis, np.repeat([0, 1], [parts - 1, len(of_yields)])


def _as_tilts(values: Array, layout: Layout) -> dict[str, Array]:
    return {"tilt": values[..., : layout.shape[1]], "yield_tilt": values[..., layout.shape[1] :]}


def named(layout: Layout, scales: Array, tilts: Array) -> dict[str, Array]:
    """The reported parameters. The common yields have the first scale, and the last of the tilts."""
    found = {"yield_scale": scales[:, 0], "yields": np.exp(tilts[:, -1, layout.shape[1] :])}
    if tilts.shape[1] == 1:
        return found
    return found | {"scale": scales[:, 1:].reshape(len(scales), -1, 2)} | _as_tilts(tilts[:, :-1], layout)


def _draw_tilts(rng: np.random.Generator, scales: Array, layout: Layout) -> Array:
    basis, kind = term_basis(layout)
    return scales[..., kind] * rng.standard_normal((*scales.shape[:-1], len(basis))) @ basis


def draw_prior(
    rng: np.random.Generator, count: int, layout: Layout, context: Context | None, limits: Array
) -> dict[str, Array]:
    sources = np.empty(0, int) if context is None else context.source_of_term
    scales = limits * rng.beta(1, 2, (count, len(limits)))
    of_terms = scales[:, 1:].reshape(count, len(set(sources)), 2)[:, sources]
    common = scales[:, :1, None] * [0.0, 1.0]
    return named(layout, scales, _draw_tilts(rng, np.concatenate([of_terms, common], axis=1), layout))


def draw_terms(layout: Layout, rng: np.random.Generator, scales: Array) -> dict[str, Array]:
    """New tilts from the population, for ``scales`` shaped (..., kinds)."""
    return _as_tilts(_draw_tilts(rng, scales, layout), layout)


def log_yields(draws: Draws, cases: Cases) -> Array:
    """(draws, cases or 1, predictor parts)."""
    common = np.log(draws["yields"])[:, None]
    return common + summed(draws, "yield_tilt", cases) if "yield_tilt" in draws else common


def tilted(b: Array, draws: Draws, cases: Cases) -> Array:
    """Each case's own B for each draw: (draws, cases, predictor parts, response parts)."""
    return close(b[:, None] * np.exp(summed(draws, "tilt", cases))[:, :, None])


def _means(layout: Layout, transitions: Array, draws: Draws, cases: Cases) -> Array:
    shares = weigh(cases.x, log_yields(draws, cases), layout.block_of_row)
    if "tilt" not in draws:
        return shares @ transitions
    factors = np.exp(summed(draws, "tilt", cases))
    return (shares / (factors @ draws["B"].swapaxes(1, 2))) @ transitions * factors


def means(layout: Layout, transitions: Array, draws: Draws, cases: Cases) -> Array:
    return in_pieces(partial(_means, layout), transitions, draws, cases, sum(layout.shape))
