"""The PyMC model that a user gets: the fast graph, with data to set, a named mean and an observed y.

Its density is the fast graph's, which reads the fitted rows alone. What is added serves to predict, and the
density refuses to be evaluated while that holds other data.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from bayescoda.core.errors import InputError
from bayescoda.data.context import Context
from bayescoda.inference.user_model import OTHER_DATA, ROUNDING
from bayescoda.model.distributions import Whitened
from bayescoda.model.graph import model_of
from bayescoda.model.kernels.fingerprint import Structure
from bayescoda.model.likelihoods import Likelihood
from bayescoda.model.problem import Problem
from bayescoda.model.unreported import EffectAxes, plain_axes, row_data
from bayescoda.simplex.arrays import Array

_DATA_DIMS = {
    "x": ("row", "x_part"),
    "totals": ("row",),
    "vary_by": ("row", "factor"),
    "covariates": ("row", "covariate"),
    "offered": ("row", "y_part"),
    "measured": ("row", "y_part"),
}


def usable_model(problem: Problem) -> pm.Model:
    """Return the problem's PyMC model. Without the rows, it has no data, mean or y."""
    model = _fast_model(problem.to_sample)
    fitted = row_data(problem)
    if not fitted:
        return model
    with model:
        data = {name: pm.Data(name, values.copy(), dims=_DATA_DIMS[name]) for name, values in fitted.items()}
        are_fitted = pt.all([_equal(data[name], values) for name, values in fitted.items()])
        mean = _mean(model, problem, data, are_fitted)
        power = problem.design.layout.power
        _name(model, "y_mean", mean if power == 1 else _close(mean ** (1 / power)), dims=("row", "y_part"))

        unguarded = model.named_vars.pop("likelihood")
        model.potentials.remove(unguarded)
        log_likelihood = _checked(unguarded, are_fitted, OTHER_DATA)
        if problem.likelihood.has_density:
            _name(model, "likelihood", log_likelihood)
            _observe(model, problem, mean, data)
        else:
            pm.Potential("likelihood", log_likelihood)
    return model


def _name(model: pm.Model, name: str, variable: TensorVariable, dims: tuple[str, ...] | None = None) -> None:
    """Name a variable without making it a ``Deterministic``, which ``pm.sample`` would store at each draw."""
    model.add_named_variable(variable.copy(name), dims)


def _checked(value: TensorVariable, holds: TensorVariable, message: str) -> TensorVariable:
    """Return the value, whose evaluation raises an ``InputError`` unless the condition holds."""
    return CheckAndRaise(InputError, message)(value, holds)


def _equal(variable: TensorVariable, values: Array) -> TensorVariable:
    """Return whether a variable, which may have any number of rows, has these values but for rounding."""
    rows = pt.minimum(variable.shape[0], len(values))
    fitted = pt.as_tensor(values)[:rows]
    same_values = (abs(variable[:rows] - fitted) <= ROUNDING * abs(fitted)).all()
    return same_values & pt.eq(variable.shape[0], len(values))


def _close(values: TensorVariable) -> TensorVariable:
    return values / values.sum(axis=-1, keepdims=True)


# The fast graph.


def _fast_model(problem: Problem) -> pm.Model:
    """Return the fast graph, with its effects along the axes that a fit's posterior group has.

    Its arrays are constants. PyMC 5 takes a shared one for changed data, and would draw B from its prior.
    """
    arrays = problem.data if problem.mean.is_plain else _on_plain_axes(problem)
    data = {name: pt.constant(values, name=name) for name, values in arrays.items()}
    model = model_of(Structure.of(problem), data, problem.coords)
    if not problem.mean.is_plain:
        whitening = problem.whitening
        own = EffectAxes(whitening.basis, whitening.term_of, whitening.scale_of)
        model.rvs_to_transforms[model["effects"]] = _Turned(own, plain_axes(problem))
    return model


def _on_plain_axes(problem: Problem) -> dict[str, Array]:
    """Return the problem's arrays, with those that say what each effect stands for replaced."""
    axes = plain_axes(problem)
    y_parts = problem.design.layout.shape[1]
    plain = {
        "effects_basis": axes.basis,
        "effects_term_of": axes.term_of.astype(float),
        "effects_scale_of": axes.scale_of,
    }
    if problem.estimates_yields:
        plain["common_yields"] = axes.basis[axes.scale_of == 0, y_parts:].copy()
    return problem.data | plain


def _restated(effects: TensorVariable, old: EffectAxes, new: EffectAxes) -> TensorVariable:
    """Return the effects along the ``new`` axes that give the same tilts."""
    no_tilts = pt.zeros((old.term_of.max() + 1, old.basis.shape[1]))
    tilts = pt.inc_subtensor(no_tilts[old.term_of], effects[:, None] * old.basis)
    return (tilts[new.term_of] * new.dual).sum(axis=1)


@dataclass(frozen=True, eq=False)
class _Turned(Whitened):
    """The sampler's coordinates, for effects along other axes.

    It turns only effects that share a term and a scale, so it changes neither their prior nor any volume.
    """

    own: EffectAxes  # the sampler's
    plain: EffectAxes

    def _own_inputs(self, inputs: tuple[TensorVariable, ...]) -> tuple[TensorVariable, ...]:
        """Return the variable's inputs, with its scales in the sampler's order."""
        rng, size, scale, *rest = inputs
        _, first_of_scale = np.unique(self.plain.scale_of, return_index=True)
        return rng, size, scale[first_of_scale[self.own.scale_of]], *rest

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return super().forward(_restated(value, self.plain, self.own), *self._own_inputs(inputs))

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return _restated(super().backward(value, *self._own_inputs(inputs)), self.own, self.plain)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return super().log_jac_det(value, *self._own_inputs(inputs))


# The mean of the rows that are set, from the parameters that a fit reports.


def _mean(
    model: pm.Model, problem: Problem, data: Mapping[str, TensorVariable], are_fitted: TensorVariable
) -> TensorVariable:
    """Return each row's mean on the modelled scale: (rows, y parts)."""
    blocks = problem.design.layout.block_of_row
    same_predictor = 1.0 * (blocks[:, None] == blocks)
    x = data["x"]
    is_valid = ((x >= 0) & (x < np.inf)).all() & (x @ same_predictor > 0).all()
    amounts = _checked(x, is_valid, "x: each predictor needs finite parts, none negative and not all zero.")
    if problem.estimates_yields:
        amounts = amounts * model["yields"]
    elif problem.mean.known_log_yields is not None:
        amounts = amounts * np.exp(problem.mean.known_log_yields)

    b = model["B"]
    if problem.varies:
        summed = partial(_summed, *_terms(model, problem, data, are_fitted))
        factors = pt.exp(summed(model["tilt"]))
        b = _close(b * (factors[:, None] if problem.estimates_yields else factors))
        if problem.estimates_yields:
            amounts = amounts * pt.exp(summed(model["yield_tilt"]))

    row_weights = model["a"][blocks] if problem.estimates_mixture else problem.constraints.totals
    shares = amounts / (amounts @ same_predictor) * row_weights
    if "offered" in data:
        on_offer = b * _flags(data, "offered")[:, None]
        sums = on_offer.sum(axis=-1, keepdims=True)
        return _close((shares[:, :, None] * on_offer / (sums + pt.eq(sums, 0))).sum(axis=1))
    return (shares[:, :, None] * b).sum(axis=1) if problem.varies else shares @ b


def _summed(z: TensorVariable | None, groups: TensorVariable | None, tilts: TensorVariable) -> TensorVariable:
    """Add up each row's tilts, over its numeric terms and its groups."""
    of_numbers = 0 if z is None else pt.tensordot(z, tilts[: z.shape[1]], axes=1)
    return of_numbers if groups is None else of_numbers + tilts[groups].sum(axis=1)


def _terms(
    model: pm.Model, problem: Problem, data: Mapping[str, TensorVariable], are_fitted: TensorVariable
) -> tuple[TensorVariable | None, TensorVariable | None]:
    """Return the rows' values of the numeric terms, and the terms of their groups, if there are any."""
    context = problem.design.context
    assert context is not None
    z = None
    if context.surface is not None:
        message = "pymc_model: a smooth surface is known here only at the fitted rows. Use fit.predict."
        z = _checked(pt.as_tensor(problem.design.rows.z), are_fitted, message)
    elif context.covariates:
        values = _for_each_row(data, "covariates")
        values = _checked(values, (abs(values) < np.inf).all(), "covariates: must be finite.")
        values = _with_compositions_closed(context, values)
        means = np.array([each.mean for each in context.covariates])
        sds = np.array([each.sd for each in context.covariates])
        z = (values - means) / sds
    return z, _groups(context, _for_each_row(data, "vary_by")) if context.factors else None


def _with_compositions_closed(context: Context, values: TensorVariable) -> TensorVariable:
    """Return the covariates, (rows, covariates), with the parts of each composition scaled to its whole."""
    message = "covariates: the parts of a composition must be zero or more, and not all zero."
    for composition in context.compositions:
        places = [context.columns.index(name) for name in composition.parts]
        parts = values[:, places]
        sums = parts.sum(axis=1, keepdims=True)
        sums = _checked(sums, (sums > 0).all() & (parts >= -ROUNDING * sums).all(), message)
        values = pt.set_subtensor(parts, composition.whole * parts / sums)
    return values


def _groups(context: Context, places: TensorVariable) -> TensorVariable:
    """Return the rows' terms as whole numbers, each of which must be a level of its column's factor."""
    first, last = np.transpose([context.terms_of(f)[[0, -1]] for f in range(len(context.factors))])
    are_levels = (places >= first) & (places <= last) & pt.eq(places, pt.floor(places))
    message = (
        "vary_by: each column needs the places of its factor's levels in coords['term']. For a group that "
        "was not fitted, use fit.predict."
    )
    return _checked(places, are_levels.all(), message).astype("int64")


def _flags(data: Mapping[str, TensorVariable], name: str) -> TensorVariable:
    """Return which parts of y each row has on offer, or measured."""
    flags = _for_each_row(data, name)
    are_valid = (pt.eq(flags, 0) | pt.eq(flags, 1)).all() & (flags.sum(axis=1) > 0).all()
    return _checked(flags, are_valid, f"{name}: needs 0 or 1 for each part of y, and a 1 in each row.")


def _for_each_row(data: Mapping[str, TensorVariable], name: str) -> TensorVariable:
    """Return one of the data, which must have as many rows as x."""
    rows = data["x"].shape[0]
    message = f"{name}: needs a row for each row of x. Set it too, in pm.set_data."
    checked = _checked(data[name], pt.eq(data[name].shape[0], rows), message)
    return checked[pt.arange(rows)]  # or PyTensor would compare the shapes first, with its own message


# The observed y.


def _observe(
    model: pm.Model, problem: Problem, mean: TensorVariable, data: Mapping[str, TensorVariable]
) -> None:
    """Declare y, one variable for all the rows, whose log density is the model's ``"likelihood"``."""
    likelihood = problem.likelihood
    design = problem.design
    observed = design.rows.counts.astype(np.int64) if likelihood.counts else design.target.copy()
    if "measured" in data:
        mean = _close(mean * _flags(data, "measured"))
    totals = pt.ones(mean.shape[0])
    if likelihood.counts:
        totals = _for_each_row(data, "totals")
        are_counts = (totals >= 1) & pt.eq(totals, pt.floor(totals))
        totals = _checked(totals, are_counts.all(), "totals: needs whole numbers, 1 or more.")
    pm.CustomDist(
        "y",
        model["likelihood"],
        mean,
        totals,
        *(model[name] for name in likelihood.dims),
        dist=partial(_new_y, likelihood),
        logp=partial(_logp, observed),
        signature=f"(),{_signature(likelihood)}",
        observed=observed,
        dims=("row", "y_part"),
    )


def _signature(likelihood: Likelihood) -> str:
    """Return the core shapes of the mean, the totals and the likelihood's parameters, and then of y."""
    parameters = [f"({','.join('d' * len(dims))})" for dims in likelihood.dims.values()]
    return ",".join(["(n,d)", "(n)", *parameters]) + "->(n,d)"


def _logp(
    observed: Array, value: TensorVariable, log_likelihood: TensorVariable, *_: object
) -> TensorVariable:
    return _checked(log_likelihood, _equal(value, observed), OTHER_DATA)


def _new_y(
    likelihood: Likelihood, _log_likelihood: TensorVariable, *inputs: TensorVariable
) -> TensorVariable:
    """Return a random y. It leaves out the log-likelihood, so that predictions never compute that."""
    *parameters, _size = inputs
    return pm.CustomDist.dist(
        *parameters,
        random=partial(_simulate, likelihood),
        signature=_signature(likelihood),
        dtype="int64" if likelihood.counts else "float64",
    )


def _simulate(
    likelihood: Likelihood, mean: Array, totals: Array, *noise: Array, rng: np.random.Generator, size: object
) -> Array:
    """Draw y once, as the fit's own predictive groups do."""
    draw = {name: np.asarray(value)[None] for name, value in zip(likelihood.dims, noise, strict=True)}
    shares = likelihood.simulate(rng, mean[None], draw, totals)[0]
    return np.rint(shares * totals[:, None]).astype(np.int64) if likelihood.counts else shares
