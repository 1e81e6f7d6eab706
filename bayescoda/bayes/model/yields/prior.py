"""Estimated yields r, and how they vary, in NumPy.

    mu_i      = sum over predictors m of a_m close(x_i^m * r_i^m) B_i^m
    log r_i   = log r + sum over the row's terms t of z_it yield_tilt_t
    B_i[j, k] is proportional to B[j, k] exp(sum over those terms of z_it tilt_t[k])

Log yields and their tilts are normal around zero, and sum to zero within each predictor. A tilt of B is
shared by its rows: the yields do the work that single cells' tilts would, without their modes. The common
log yields have a scale of their own, and each factor and covariate has two:

    scale / its limit ~ Beta(1, 2)

Where B sends nearly all of each part to one place, only the yields vary. A tilt could then matter only by
swelling some cell near zero many times over, and each such cell would be a mode.
"""

from zlib import crc32

import numpy as np

from bayescoda.bayes.model.likelihoods.base import Draws
from bayescoda.data.context import Cases, Context
from bayescoda.data.design import Layout, weigh
from bayescoda.point.yields.mean import log_basis
from bayescoda.simplex.arrays import Array, close, helmert

KINDS = ("shared", "yields")
LIMIT = 2.5  # taxa's efficiencies in sequencing, the widest yields that we know, have a scale of about 1.3
TILT_LIMIT = 0.5  # larger ones predicted real data about 1% better, and gave some of them modes
NO_TILT = 1e-6
_PIECE = 500_000


def scale_limits(context: Context | None, b_varies: bool) -> Array:
    """The common yields', and then each source's two."""
    sources = 0 if context is None else len(context.sources)
    return np.r_[LIMIT, np.tile([TILT_LIMIT if b_varies else NO_TILT, LIMIT], sources)]


def term_basis(layout: Layout) -> tuple[Array, Array]:
    """What a term's effects stand for, (effects, response parts + predictor parts); and their KINDS."""
    (rows, parts), of_yields = layout.shape, log_basis(layout.block_of_row)
    basis = np.zeros((parts - 1 + len(of_yields), parts + rows))
    basis[: parts - 1, :parts], basis[parts - 1 :, parts:] = helmert(parts), of_yields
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


def with_unseen(layout: Layout, context: Context, draws: Draws, cases: Cases, seed: int) -> dict[str, Array]:
    """The tilts, with a term for each label that was not fitted. A label always gets the same ones."""
    extra = [
        _draw_tilts(
            np.random.default_rng([seed, 7, factor, crc32(label.encode())]),
            draws["scale"][:, len(context.covariates) + factor],
            layout,
        )
        for factor, label in cases.unseen
    ]
    added = _as_tilts(np.stack(extra, axis=1), layout) if extra else {}
    return {name: np.concatenate([draws[name], more], axis=1) for name, more in added.items()}


def summed(tilts: Array, cases: Cases) -> Array:
    """Each case's own: (draws, cases, ...) from tilts shaped (draws, terms, ...)."""
    assert cases.terms is not None and cases.z is not None
    logs = cases.z @ tilts[:, : cases.z.shape[1]]
    for terms in cases.terms.T:
        logs += tilts[:, terms] * (terms >= 0)[:, None]
    return np.clip(logs, -300, 300)


def log_yields(draws: Draws, cases: Cases) -> Array:
    """(draws, cases or 1, predictor parts)."""
    common = np.log(draws["yields"])[:, None]
    return common + summed(draws["yield_tilt"], cases) if "yield_tilt" in draws else common


def tilted(b: Array, tilts: Array, cases: Cases) -> Array:
    """Each case's own B for each draw: (draws, cases, predictor parts, response parts)."""
    return close(b[:, None] * np.exp(summed(tilts, cases))[:, :, None])


def _means(layout: Layout, transitions: Array, draws: Draws, cases: Cases, x: Array) -> Array:
    shares = weigh(x, log_yields(draws, cases), layout.block_of_row)
    if "tilt" not in draws:
        return shares @ transitions
    factors = np.exp(summed(draws["tilt"], cases))
    return (shares / (factors @ draws["B"].swapaxes(1, 2))) @ transitions * factors


def means(layout: Layout, transitions: Array, draws: Draws, cases: Cases) -> Array:
    """(draws, cases, parts), a few draws at a time. ``cases.x`` may have an axis of draws too."""
    size, found = max(_PIECE // (len(cases.index) * sum(layout.shape)), 1), []
    for some in (slice(start, start + size) for start in range(0, len(transitions), size)):
        x = cases.x[some] if cases.x.ndim == 3 else cases.x
        piece = {name: values[some] for name, values in draws.items()}
        found.append(_means(layout, transitions[some], piece, cases, x))
    return np.concatenate(found)
