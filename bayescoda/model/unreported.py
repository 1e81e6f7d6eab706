"""The values, in NumPy, of the variables that the PyMC model names and a fit does not report.

Those are its data, and the free variables behind some reported parameters. To predict, PyMC draws a free
variable from its prior unless the trace has it, and then recomputes all that depends on it. So a fit's
posterior group must hold them all.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayescoda.mean import Draws
from bayescoda.mean.varying import tilt_basis
from bayescoda.mean.yields import term_basis
from bayescoda.model.prior.compiled import FLOOR, sds_and_factors
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

#: The reported parameters that the likelihood does not read, and the free variable that it reads instead.
READ_THROUGH = {
    "scale": "scale_fraction",
    "yield_scale": "scale_fraction",
    "tilt": "effects",
    "yield_tilt": "effects",
    "yields": "effects",
    "covariance": "scales",
}
#: The dimensions of the free variables. The Gaussian's are Helmert contrasts of the parts of y.
FREE_DIMS: Mapping[str, tuple[str, ...]] = {
    "concentration_excess": (),
    "scale_fraction": ("effect_scale",),
    "effects": ("effect",),
    "scales": ("contrast",),
    "correlation_factor": ("contrast", "other_contrast"),
}


@dataclass(frozen=True, eq=False)
class EffectAxes:
    """What each normal effect stands for. The effects of one term are orthogonal."""

    basis: Array  # the tilt of each: (effects, a term's flat tilt)
    term_of: Array  # the term that it tilts
    scale_of: Array  # its place among the flat scales

    @property
    def dual(self) -> Array:
        """The rows whose products with a term's tilt are its effects."""
        return self.basis / (self.basis**2).sum(axis=1, keepdims=True)


def plain_axes(problem: Problem) -> EffectAxes:
    """Return Helmert contrasts, term by term. The sampler's own axes depend on the data, and are not saved.

    The effects of the common yields come first, though their term is the last.
    """
    layout = problem.design.layout
    context = problem.design.context
    sources = np.empty(0, int) if context is None else context.source_of_term
    basis, kind = term_basis(layout) if problem.estimates_yields else tilt_basis(layout.shape)
    common = basis[kind == 1] if problem.estimates_yields else basis[:0]
    term_of = np.repeat(np.arange(len(sources)), len(basis))
    scale_of = problem.estimates_yields + (2 * sources[:, None] + kind).ravel()
    return EffectAxes(
        basis=np.vstack([common, np.tile(basis, (len(sources), 1))]),
        term_of=np.r_[np.full(len(common), len(sources)), term_of],
        scale_of=np.r_[np.zeros(len(common), int), scale_of],
    )


def _flat_tilts(problem: Problem, draws: Draws) -> Array:
    """Return each term's tilts: (draws, terms, a flat tilt). The common log yields are the last term."""
    count, _, y_parts = draws["B"].shape
    if not problem.estimates_yields:
        return draws["tilt"].reshape(*draws["tilt"].shape[:2], -1)
    common = np.c_[np.zeros((count, y_parts)), np.log(draws["yields"])][:, None]
    if not problem.varies:
        return common
    return np.concatenate([np.dstack([draws["tilt"], draws["yield_tilt"]]), common], axis=1)


def _effects(problem: Problem, draws: Draws) -> dict[str, Array]:
    """Return the normal effects along the ``plain_axes``, and each scale as a share of its limit."""
    axes = plain_axes(problem)
    dual = axes.dual
    tilts = _flat_tilts(problem, draws)
    effects = np.empty((len(tilts), len(dual)))
    for term in range(tilts.shape[1]):
        own = axes.term_of == term
        effects[:, own] = tilts[:, term] @ dual[own].T
    scales = [
        draws[name].reshape(len(tilts), -1) for name in ("yield_scale", "scale") if name in problem.dims
    ]
    return {"scale_fraction": np.hstack(scales) / problem.mean.scale_limits, "effects": effects}


def _factors(covariance: Array) -> dict[str, Array]:
    """Return the sds of the Helmert contrasts, and the Cholesky factor of their correlations."""
    scales, factor = sds_and_factors(covariance)
    return {"scales": scales, "correlation_factor": factor}


def free_variables(problem: Problem, draws: Draws) -> dict[str, Array]:
    """Return the draws of the free variables that are not reported, from those of the parameters."""
    free = {}
    if problem.learned:
        free["concentration_excess"] = draws["concentration"] - FLOOR
    if not problem.mean.is_plain:
        free |= _effects(problem, draws)
    if "covariance" in problem.dims:
        free |= _factors(draws["covariance"])
    return free


def row_data(problem: Problem) -> dict[str, Array]:
    """Return the fitted values of the data that can be set. Each has the rows on its first axis."""
    design = problem.design
    if not design.has_rows:
        return {}
    rows = design.rows
    data = {"x": rows.x}
    if problem.likelihood.counts:
        data["totals"] = rows.totals
    masks = {"offered": rows.offered, "measured": rows.measured}
    data |= {name: flags for name, flags in masks.items() if flags is not None}
    context = design.context
    if context is not None and context.factors:
        assert rows.terms is not None
        data["vary_by"] = rows.terms
    if context is not None and context.covariates:
        data["covariates"] = context.variables(rows.cases).numbers.to_numpy()
    return {name: np.array(values, dtype=float) for name, values in data.items()}
