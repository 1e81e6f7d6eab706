"""Telling whether a user changed the PyMC model, since the compiled density would not know of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.model.problem import Problem

_BY_HAND = "Sample such a model with pm.sample."


def _graph(model: Any) -> list[Any]:
    from pytensor.graph import ancestors

    return list(ancestors(list(model.named_vars.values())))


def _parts(model: Any) -> list[Any]:
    """Every object whose identity decides the posterior."""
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
    """A PyMC model as we built it."""

    parts: list[Any]

    @classmethod
    def of(cls, model: Any) -> "Blueprint":
        return cls(_parts(model))

    def describes(self, model: Any) -> bool:
        return list(map(id, _parts(model))) == list(map(id, self.parts))


def refuse_unusable(model: Any, problem: Problem) -> None:
    """A fit reads the model's parameters by name, and checks them against the data that it was given."""
    names = getattr(model, "named_vars", {})
    if absent := [name for name in [*problem.dims, "likelihood"] if name not in names]:
        raise InputError(f"pymc_model: must be a PyMC model that keeps {listing(absent)}. {_BY_HAND}")
    if not is_random(model, "B"):
        raise InputError("pymc_model: B is fixed, so there is nothing to estimate.")
    for variable in _graph(model):
        ours = hasattr(variable, "get_value") and variable.name in problem.data and variable.name not in names
        if ours and not np.array_equal(variable.get_value(), problem.data[variable.name]):
            raise InputError(
                f"pymc_model: its data ({quote(variable.name)}) were changed, so the fit's checks would "
                "describe other data. Build a new Model."
            )


def is_random(model: Any, name: str) -> bool:
    from pytensor.graph import ancestors

    (value,) = model.replace_rvs_by_values([model[name]])
    return bool(set(ancestors([value])) & set(model.value_vars))


def fixed_value(model: Any, name: str) -> Any:
    """The value of a parameter that ``pm.do`` or ``pm.observe`` has fixed."""
    return np.asarray(model.replace_rvs_by_values([model[name]])[0].eval(mode="FAST_COMPILE"), dtype=float)
