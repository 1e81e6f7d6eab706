"""A B that varies with groups and covariates, in NumPy.

    B_i[j, k] is proportional to B[j, k] exp(sum over the row's terms t of z_it tilt_t[j, k])

z is 1 for the row's own level of each factor, and a covariate's value in sds from its mean. A tilt has a part
for each column, shared by all rows of B, which keeps the odds ratios; and a part of each cell's own. Both are
normal around zero, with scales that are learned for each factor and covariate:

    scale / limit ~ Beta(1, 2)

With larger effects of their own, a group's cells could explain its rows in several unlike ways, between which
no sampler moves. A group's data can still carry a cell far past the limit, which bounds only the prior's sd.
"""

from zlib import crc32

import numpy as np

from bayescoda import limits
from bayescoda.data.context import Cases, Context
from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array, close, helmert

KINDS = ("own", "shared")
SCALE_LIMITS = np.array([0.5, 2.5])
_PIECE = 500_000
_WORKING_COPIES = 10  # that inverting the information holds at once
_ROW_COPIES = 3


def check_size(design: Design) -> None:
    """From the counts alone, before anything of the normal approximation is built."""
    context, (rows, parts) = design.context, design.layout.shape
    if context is None:
        return
    effects, terms = rows * (parts - 1), 1 + len(context.source_of_term)
    narrow = terms - max((len(factor.levels) for factor in context.factors), default=0)
    remedy = "Use fewer groups, covariates or parts."
    limits.check_drawn("The effects' information", _WORKING_COPIES * effects**2 * terms * narrow, remedy)
    of_a_row = parts * effects + (1 + len(context.sources)) ** 2  # its slopes, and the pairs of its terms
    limits.check_memory(
        f"A B that varies over {design.n_rows:,} rows",
        8 * _ROW_COPIES * design.n_rows * of_a_row,
        f"{remedy} Or take a sample of the rows.",
    )


def tilt_basis(shape: tuple[int, int]) -> tuple[Array, Array]:
    """The tilts that independent effects stand for, (effects, cells); and each effect's place in KINDS."""
    rows, parts = shape
    own, shared = np.kron(helmert(rows), helmert(parts)), np.kron(np.ones((1, rows)), helmert(parts))
    return np.vstack([own, shared]), np.repeat([0, 1], [len(own), len(shared)])


def draw_tilts(rng: np.random.Generator, scales: Array, shape: tuple[int, int]) -> Array:
    """New tilts from the population, for ``scales`` shaped (..., kinds)."""
    basis, kind = tilt_basis(shape)
    effects = scales[..., kind] * rng.standard_normal((*scales.shape[:-1], len(basis)))
    return (effects @ basis).reshape(*scales.shape[:-1], *shape)


def with_unseen(context: Context, tilts: Array, scales: Array, cases: Cases, seed: int) -> Array:
    """``tilts`` with a term for each label that was not fitted. A label always gets the same ones."""
    extra = [
        draw_tilts(
            np.random.default_rng([seed, 7, factor, crc32(label.encode())]),
            scales[:, len(context.covariates) + factor],
            tilts.shape[2:],
        )[:, None]
        for factor, label in cases.unseen
    ]
    return np.concatenate([tilts, *extra], axis=1) if extra else tilts


def tilted(b: Array, tilts: Array, cases: Cases) -> Array:
    """Each case's own B for each draw: (draws, cases, predictor parts, response parts). Keep it small."""
    assert cases.terms is not None and cases.z is not None
    flat = tilts.reshape(*tilts.shape[:2], -1)
    logs = cases.z @ flat[:, : cases.z.shape[1]]
    for terms in cases.terms.T:
        logs += flat[:, terms] * (terms >= 0)[:, None]
    return close(b[:, None] * np.exp(np.clip(logs, -300, 300)).reshape(len(b), -1, *b.shape[1:]))


def means(transitions: Array, tilts: Array, cases: Cases) -> Array:
    """(draws, cases, parts), a few draws at a time. ``cases.x`` may have an axis of draws too."""
    x = cases.x * transitions.sum(axis=2)[:, None]
    size = max(_PIECE // (x.shape[1] * transitions[0].size), 1)
    pieces = (slice(start, start + size) for start in range(0, len(x), size))
    return np.concatenate(
        [
            np.einsum("nij,nijk->nik", x[some], tilted(transitions[some], tilts[some], cases))
            for some in pieces
        ]
    )
