"""Telling whether a user changed the PyMC model, since the compiled density would not know of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from pymc import Model
    from pytensor.graph import Variable

_BY_HAND = "Sample such a model with pm.sample."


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
    """Refuse a model that lacks one of the parameters, has a fixed B, or was given other data.

    A fit reads the parameters by name, and checks them against the data that it was built from.
    """
    names = getattr(model, "named_vars", {})
    if absent := [name for name in [*problem.dims, "likelihood"] if name not in names]:
        raise InputError(f"pymc_model: must be a PyMC model that keeps {listing(absent)}. {_BY_HAND}")
    if not _is_random(model, "B"):
        raise InputError("pymc_model: B is fixed, so there is nothing to estimate.")
    for variable in _graph(model):
        ours = hasattr(variable, "get_value") and variable.name in problem.data and variable.name not in names
        if ours and not np.array_equal(variable.get_value(), problem.data[variable.name]):
            raise InputError(
                f"pymc_model: its data ({quote(variable.name)}) were changed, so the fit's checks would "
                "describe other data. Build a new Model."
            )


def _is_random(model: "Model", name: str) -> bool:
    """Whether this variable depends on any that is sampled."""
    from pytensor.graph import ancestors

    (value,) = model.replace_rvs_by_values([model[name]])
    return bool(set(ancestors([value])) & set(model.value_vars))


def fixed_value(model: "Model", name: str) -> Array:
    """Return the value of a parameter that ``pm.do`` or ``pm.observe`` has fixed."""
    (value,) = model.replace_rvs_by_values([model[name]])
    return np.asarray(value.eval(mode="FAST_COMPILE"), dtype=float)
