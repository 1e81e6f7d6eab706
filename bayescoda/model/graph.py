"""The PyMC model that is sampled: that of ``model.reference``, built from fused kernels for speed.

Every number that differs between data sets is a shared variable, sizes included. So the log density's graph
depends only on the problem's ``Structure``, and is compiled once for each.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayescoda.model import pinning
from bayescoda.model.distributions import dirichlet_rows, normal_effects, symmetric_rows
from bayescoda.model.kernels.fingerprint import Structure
from bayescoda.model.kernels.op import density, mapped
from bayescoda.model.likelihoods import LIKELIHOODS
from bayescoda.model.likelihoods.base import POINT, Tensors
from bayescoda.model.prior.compiled import FLOOR, SCALE_FRACTION_PRIOR

if TYPE_CHECKING:
    from bayescoda.model.problem import Problem

#: The data that the kernels of both kinds of mean read, in the order of their arguments.
_DATA_OF_MEANS = ("effects_basis", "effects_term_of", "row_x", "row_terms", "row_z", "row_offered")
#: The data of the Gaussian factor that an earlier fit adds to the prior of B, likewise.
_EVIDENCE = ("evidence_centre", "evidence_slope", "evidence_curvature")


def build_model(problem: "Problem") -> tuple[pm.Model, dict[str, TensorVariable]]:
    """Return the PyMC model, and the shared variables that hold the problem's data."""
    data = {name: pytensor.shared(values, name=name) for name, values in problem.data.items()}
    return model_of(Structure.of(problem), data, problem.coords), data


def model_of(structure: Structure, data: Tensors, coords: Mapping[str, list[str]]) -> pm.Model:
    """Return the model of a structure. The ``coords`` label its variables, and leave its density alone.

    The free variables are declared in the order in which ``Problem`` lays them out in a flat point.
    """
    likelihood = LIKELIHOODS[structure.family]  # untuned, so that tuning can enter only as data
    with pm.Model(coords=coords) as model:
        if structure.learned:
            excess = pm.LogNormal("concentration_excess", data["excess_prior"][0], data["excess_prior"][1])
            concentration = pm.Deterministic("concentration", FLOOR + excess)
            b = symmetric_rows("B", data, ("x_part", "y_part"), concentration)
        else:
            concentration = 1.0  # as a factor on the prior in the data
            b = dirichlet_rows("B", data, dims=("x_part", "y_part"))
        if _EVIDENCE[0] in data:
            pm.Potential("earlier_rows", density("quadratic", b, 1.0, *(data[name] for name in _EVIDENCE)))

        if structure.estimates_mixture:
            row_weights = dirichlet_rows("a", data, dims=("predictor",))[data["block_of_row"]]
        else:
            row_weights = data["row_weights"]
        transition = row_weights[:, None] * b  # C: with the predictors side by side, mu = X @ C

        if structure.pinned:
            place = pm.Beta("place", 1, 1, shape=data["ridge_open"].shape)
            pm.Potential("pin", pinning.log_ratio(transition, place, concentration, data))

        if "row_x" in data:
            means, point = _means(structure, b, row_weights, transition, data, varies="source" in coords)
            if "row_observable" in data:
                means = mapped("closed_over", means, data["row_observable"])
            log_likelihood = likelihood.log_likelihood_of_means(means, {**data, **point})
        else:
            log_likelihood = likelihood.log_likelihood(transition, data)
        pm.Potential("likelihood", log_likelihood + data["constant"])
    return model


def _means(
    structure: Structure,
    b: TensorVariable,
    row_weights: TensorVariable,
    transition: TensorVariable,
    data: Tensors,
    varies: bool,
) -> tuple[TensorVariable, Tensors]:
    """Declare any effects. Return the rows' means, (parts, rows), and the ``POINT`` if the mean has one."""
    of_rows = [data[name] for name in _DATA_OF_MEANS]
    if structure.estimates_yields:
        effects = _effects_with_yields(b, data, varies)
        means = mapped("yield_means", b, effects, row_weights, *of_rows, data["predictor_edges"])
        return means, {POINT: mapped("with_log_yields", transition, effects, data["common_yields"])}
    if structure.tilts_cells:
        return mapped("means", b, _effects_on_cells(b, data), row_weights, *of_rows), {}
    return mapped("means", b, data["no_effects"], row_weights, *of_rows), {POINT: transition}


def _effects(b: TensorVariable, data: Tensors) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Declare the scales and the normal effects. Return both, and each term's tilts as one flat row."""
    limits = data["scale_limits"]
    scales = limits * pm.Beta("scale_fraction", *SCALE_FRACTION_PRIOR, shape=limits.shape)
    effects = normal_effects("effects", data, scales, b)
    basis = data["effects_basis"]
    term_of = data["effects_term_of"].astype("int64")
    no_tilts = pt.zeros((term_of.max() + 1, basis.shape[1]))
    return scales, effects, pt.inc_subtensor(no_tilts[term_of], effects[:, None] * basis)


def _effects_on_cells(b: TensorVariable, data: Tensors) -> TensorVariable:
    """Declare and return the effects behind a B that varies, and name what a fit reports of them."""
    scales, effects, tilts = _effects(b, data)
    pm.Deterministic("scale", scales.reshape((-1, 2)), dims=("source", "kind"))
    pm.Deterministic("tilt", tilts.reshape((-1, b.shape[0], b.shape[1])), dims=("term", "x_part", "y_part"))
    return effects


def _effects_with_yields(b: TensorVariable, data: Tensors, varies: bool) -> TensorVariable:
    """Declare and return the effects behind estimated yields, and name what a fit reports of them.

    The common yields have the first scale and the last term. A term tilts B's columns, and then the yields.
    """
    scales, effects, tilts = _effects(b, data)
    parts = b.shape[1]
    pm.Deterministic("yield_scale", scales[0])
    pm.Deterministic("yields", pt.exp(tilts[-1, parts:]), dims="x_part")
    if varies:
        pm.Deterministic("scale", scales[1:].reshape((-1, 2)), dims=("source", "kind"))
        pm.Deterministic("tilt", tilts[:-1, :parts], dims=("term", "y_part"))
        pm.Deterministic("yield_tilt", tilts[:-1, parts:], dims=("term", "x_part"))
    return effects
