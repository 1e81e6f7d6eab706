"""A B that varies with groups, covariates and a smooth surface, in NumPy.

    B_i[j, k] is proportional to B[j, k] exp(sum over the row's terms t of z_it tilt_t[j, k])

z is 1 for the row's own level of each factor, a covariate's value in sds from its mean, and the value of each
of the surface's basis functions. A tilt has a part for each column, shared by all rows of B, which keeps the
odds ratios; and a part of each cell's own. Both are normal around zero, with scales that are learned for each
factor, each covariate and the surface:

    scale / limit ~ Beta(1, 2)

With larger effects of their own, a group's cells could explain its rows in several unlike ways, between which
no sampler moves. A group's data can still carry a cell far past the limit, which bounds only the prior's sd.
"""

from collections.abc import Callable
from zlib import crc32

import numpy as np

from bayescoda.core import limits
from bayescoda.data.context import Cases, Context
from bayescoda.data.design import Design, Layout
from bayescoda.model.likelihoods.base import Draws
from bayescoda.simplex.arrays import Array, close, helmert
from bayescoda.simplex.matern import WAVES

KINDS = ("own", "shared")
SCALE_LIMITS = np.array([0.5, 2.5])
_SURFACE_LIMITS = np.array([1.0, 1.25])
HELD = 1e-4  # the scale of effects that a fit does not have
_PIECE = 500_000
_WORKING_COPIES = 10  # that inverting the information holds at once
_ROW_COPIES = 3


def check_size(design: Design) -> None:
    """From the counts alone, before anything of the normal approximation is built."""
    context = design.context
    (rows, parts) = design.layout.shape
    if context is None:
        return
    effects = rows * (parts - 1)
    terms = 1 + len(context.source_of_term)
    narrow = terms - max((len(factor.levels) for factor in context.factors), default=0)
    remedy = "Use fewer groups, covariates or parts."
    limits.check_drawn("The effects' information", _WORKING_COPIES * effects**2 * terms * narrow, remedy)
    of_a_row = (
        parts * effects + (1 + len(context.sources)) ** 2 + context.n_functions
    )  # its slopes, and the pairs of its terms
    limits.check_memory(
        f"A B that varies over {design.n_rows:,} rows",
        8 * _ROW_COPIES * design.n_rows * of_a_row,
        f"{remedy} Or take a sample of the rows.",
    )


def source_limits(context: Context, usual: Array = SCALE_LIMITS, surface: Array = _SURFACE_LIMITS) -> Array:
    """The largest scales: (sources, kinds)."""
    return np.array([usual] * len(context.sources) + [surface] * (context.surface is not None))


def tilt_basis(shape: tuple[int, int]) -> tuple[Array, Array]:
    """The tilts that independent effects stand for, (effects, cells); and each effect's place in KINDS."""
    rows, parts = shape
    own = np.kron(helmert(rows), helmert(parts))
    shared = np.kron(np.ones((1, rows)), helmert(parts))
    return np.vstack([own, shared]), np.repeat([0, 1], [len(own), len(shared)])


def draw_tilts(rng: np.random.Generator, scales: Array, shape: tuple[int, int]) -> Array:
    """New tilts from the population, for ``scales`` shaped (..., kinds)."""
    basis, kind = tilt_basis(shape)
    effects = scales[..., kind] * rng.standard_normal((*scales.shape[:-1], len(basis)))
    return (effects @ basis).reshape(*scales.shape[:-1], *shape)


def draw_terms(layout: Layout, rng: np.random.Generator, scales: Array) -> dict[str, Array]:
    return {"tilt": draw_tilts(rng, scales, layout.shape)}


def unfitted_tilts(
    context: Context,
    draws: Draws,
    cases: Cases,
    seed: int,
    draw: Callable[[np.random.Generator, Array], dict[str, Array]],
) -> dict[str, Array]:
    """The tilts that the cases need besides the fitted ones, which ``draw`` makes from their scales.

    Those of labels that were not fitted follow the fitted terms, and a label always gets the same ones.
    """
    scales = draws["scale"]
    found = {}
    unseen = [
        draw(
            np.random.default_rng([seed, 7, factor, crc32(label.encode())]),
            scales[:, len(context.covariates) + factor, None],
        )
        for factor, label in cases.unseen
    ]
    for name in unseen[0] if unseen else ():
        found[name] = np.concatenate([draws[name], *(each[name] for each in unseen)], axis=1)
    if cases.beyond is not None:
        beyond = draw(np.random.default_rng([seed, 8]), np.repeat(scales[:, -1:], WAVES, axis=1))
        found |= {f"{name}_beyond": tilts for name, tilts in beyond.items()}
    return found


def summed(draws: Draws, name: str, cases: Cases) -> Array:
    """Each case's own tilt, flat: (draws, cases, cells)."""
    assert cases.terms is not None and cases.z is not None
    tilts = draws[name].reshape(*draws[name].shape[:2], -1)
    logs = cases.z @ tilts[:, : cases.z.shape[-1]]
    for terms in cases.terms.T:
        logs += tilts[:, terms] * (terms >= 0)[:, None]
    if cases.beyond is not None:
        logs += cases.beyond @ draws[f"{name}_beyond"].reshape(len(tilts), WAVES, -1)
    return np.clip(logs, -300, 300)


def tilted(b: Array, draws: Draws, cases: Cases) -> Array:
    """Each case's own B for each draw: (draws, cases, predictor parts, response parts). Keep it small."""
    return close(b[:, None] * np.exp(summed(draws, "tilt", cases)).reshape(len(b), -1, *b.shape[1:]))


def in_pieces(
    means_of: Callable[[Array, Draws, Cases], Array],
    transitions: Array,
    draws: Draws,
    cases: Cases,
    cells: int,
) -> Array:
    """(draws, cases, parts), a few draws at a time, where each case takes so many ``cells``."""
    size = max(_PIECE // (len(cases.index) * cells), 1)
    found = []
    for some in (slice(start, start + size) for start in range(0, len(transitions), size)):
        piece = {name: values[some] for name, values in draws.items()}
        found.append(means_of(transitions[some], piece, cases.for_draws(some)))
    return np.concatenate(found)


def _means(transitions: Array, draws: Draws, cases: Cases) -> Array:
    x = cases.x * transitions.sum(axis=2)[:, None]
    return np.einsum("nij,nijk->nik", x, tilted(transitions, draws, cases))


def means(transitions: Array, draws: Draws, cases: Cases) -> Array:
    return in_pieces(_means, transitions, draws, cases, transitions[0].size)
