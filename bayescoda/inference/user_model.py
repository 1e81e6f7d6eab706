"""A PyMC model that a user may have changed: telling whether they did, checking it, and pickling it."""

import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.model.problem import Problem
from bayescoda.model.unreported import READ_THROUGH, row_data
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from pymc import Model
    from pytensor.graph import Variable

_BY_HAND = "Sample such a model with pm.sample."
ROUNDING = 1e-9  # data that are set back may differ from the fitted ones by this share
OTHER_DATA = (
    "pymc_model: its data were changed, which serves only to predict. Set them back, or build a new Model to "
    "fit other data."
)


def _graph(model: "Model") -> "list[Variable]":
    """Return the model's named variables, and all that they are computed from."""
    from pytensor.graph import ancestors

    return list(ancestors(list(model.named_vars.values())))


def _parts(model: "Model") -> list[object]:
    """Return every object whose identity decides the posterior."""
    tables = (model.rvs_to_values, model.rvs_to_transforms)
    variables = _graph(model)
    return [
        *(model, *model.free_RVs, *model.potentials, *model.observed_RVs),
        *(value for table in tables for value in table.values()),
        *variables,
        *(each for variable in variables if variable.owner for each in variable.owner.inputs),
    ]


@dataclass(frozen=True, eq=False)
class Blueprint:
    """The objects of a PyMC model as it was built, which are held so that their ids stay theirs."""

    parts: list[object]

    @classmethod
    def of(cls, model: "Model") -> "Blueprint":
        """Record the model as it stands."""
        return cls(_parts(model))

    def describes(self, model: "Model") -> bool:
        """Whether the model is still made of exactly these objects."""
        return list(map(id, _parts(model))) == list(map(id, self.parts))


def refuse_unusable(model: "Model", problem: Problem) -> None:
    """Refuse a model that lacks one of the parameters, has a fixed B, or would not fit the problem's data.

    A fit reads the parameters by name, and checks them against the data that it was built from.
    """
    names = getattr(model, "named_vars", {})
    data = row_data(problem)
    has_y = bool(data) and problem.likelihood.has_density
    of_rows = "y" if has_y else "likelihood"
    if absent := [name for name in [*problem.dims, *data, of_rows] if name not in names]:
        raise InputError(f"pymc_model: must be a PyMC model that keeps {listing(absent)}. {_BY_HAND}")
    if not _is_random(model, "B"):
        raise InputError("pymc_model: B is fixed, so there is nothing to estimate.")
    if model[of_rows] not in (model.observed_RVs if has_y else model.potentials):
        raise InputError(f"pymc_model: {quote(of_rows)} was replaced, so y would not be fitted. {_BY_HAND}")
    for name, source in READ_THROUGH.items():
        if name in problem.dims and not _follows(model, name, source):
            raise InputError(
                f"pymc_model: {quote(name)} was replaced, but it only reports {quote(source)}, which the "
                "likelihood reads. Change that instead."
            )
    if not all(hasattr(model[name], "get_value") for name in data) or other_data(model, problem):
        raise InputError(OTHER_DATA)


def other_data(model: "Model", problem: Problem) -> dict[str, Array]:
    """Return those of the model's data that are not the fitted ones."""
    other = {}
    for name, fitted in row_data(problem).items():
        held = model[name].get_value()
        if held.shape != fitted.shape or not np.allclose(held, fitted, rtol=ROUNDING, atol=0):
            other[name] = held
    return other


def _follows(model: "Model", name: str, source: str) -> bool:
    """Whether one variable is computed from another."""
    from pytensor.graph import ancestors

    return source in model.named_vars and model[source] in ancestors([model[name]])


def _is_random(model: "Model", name: str) -> bool:
    """Whether this variable depends on any that is sampled."""
    from pytensor.graph import ancestors

    (value,) = model.replace_rvs_by_values([model[name]])
    return bool(set(ancestors([value])) & set(model.value_vars))


def fixed_value(model: "Model", name: str) -> Array:
    """Return the value of a parameter that ``pm.do`` or ``pm.observe`` has fixed."""
    (value,) = model.replace_rvs_by_values([model[name]])
    return np.asarray(value.eval(mode="FAST_COMPILE"), dtype=float)


def _dispatchers() -> list[Any]:
    """Return the functions through which PyMC finds what belongs to a class of distribution."""
    from pymc.distributions.distribution import _support_point
    from pymc.distributions.shape_utils import _change_dist_size
    from pymc.logprob.abstract import _logcdf, _logprob

    return [_logprob, _logcdf, _support_point, _change_dist_size]


def pickled(model: "Model") -> bytes:
    """Return a model as bytes, from which another process can sample it.

    Each ``CustomDist`` is a new class, whose density PyMC keeps in a registry that no pickle would include.
    """
    import cloudpickle

    classes = {type(variable.owner.op) for variable in model.basic_RVs}
    registered = [
        {each: function.registry[each] for each in classes if each in function.registry}
        for function in _dispatchers()
    ]
    return cloudpickle.dumps((model, registered))


def unpickled(saved: bytes) -> "Model":
    """Return the model that ``pickled`` saved."""
    model, registered = pickle.loads(saved)
    for function, by_class in zip(_dispatchers(), registered, strict=True):
        for each, implementation in by_class.items():
            if each not in function.registry:
                function.register(each, implementation)
    return model
