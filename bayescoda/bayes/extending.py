"""The side of a ``Model`` that faces PyMC: its graph, which a user may change."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from bayescoda.core.errors import InputError
from bayescoda.inference import compat
from bayescoda.inference.user_model import Blueprint, other_data, pickled, refuse_unusable, unpickled
from bayescoda.model.problem import Problem

if TYPE_CHECKING:
    import pymc as pm


def _prepare_pymc() -> None:
    """Make ready to import PyMC. Refuse single precision, which only the compiled sampler can override."""
    compat.arviz()
    import pytensor

    if pytensor.config.floatX != "float64":
        raise InputError(
            f"PyTensor's floatX is {pytensor.config.floatX}, and this PyMC model needs float64. Set "
            "floatX=float64 in PYTENSOR_FLAGS or .pytensorrc. The default sampler works with either."
        )


class Extensible:
    """A problem whose PyMC model is built on first use."""

    _problem: Problem
    _blueprint: Blueprint | None = None  # of ``pymc_model`` as it was built

    @cached_property
    def pymc_model(self) -> "pm.Model":
        """The PyMC model. Add to it in a ``with`` block, or assign a changed one, then ``fit``.

        To predict, give ``pm.set_data`` a new ``"x"``, and ``pm.sample_posterior_predictive`` a fit's
        ``idata``. That draws ``"y"``, where there is a likelihood, or ``"y_mean"``.
        """
        _prepare_pymc()
        from bayescoda.posterior.pymc_model import usable_model

        model = usable_model(self._problem)
        self._blueprint = Blueprint.of(model)
        return model

    def _changed(self) -> bool:
        """Whether the user changed ``pymc_model``. A change that cannot be sampled is refused."""
        if "pymc_model" not in vars(self):  # it was neither built nor assigned
            return False
        refuse_unusable(self.pymc_model, self._problem)
        return not self._is_as_built()

    def _models_to_sample(self, changed: bool) -> tuple["pm.Model", "pm.Model"]:
        """Return the model for PyMC's own sampler, and that model without the user's changes."""
        _prepare_pymc()
        from bayescoda.model.graph import build_model
        from bayescoda.posterior.pymc_model import usable_model

        if changed:
            return self.pymc_model, usable_model(self._problem)
        plain, _ = build_model(self._problem.to_sample)  # its compiled code serves other data too
        return plain, plain

    def _is_as_built(self) -> bool:
        """Whether ``pymc_model`` has the graph that it was built with, whatever its data now hold."""
        return self._blueprint is not None and self._blueprint.describes(self.pymc_model)

    def __getstate__(self) -> dict[str, Any]:
        """Keep a changed PyMC model whole. Of any other, keep only the data that were set."""
        state = {
            name: value for name, value in vars(self).items() if name not in ("pymc_model", "_blueprint")
        }
        if "pymc_model" not in vars(self):
            return state
        if not self._is_as_built():
            return state | {"changed_model": pickled(self.pymc_model)}
        return state | {"set_data": other_data(self.pymc_model, self._problem)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        changed_model = state.pop("changed_model", None)
        set_data = state.pop("set_data", {})
        vars(self).update(state)
        if changed_model is not None:
            compat.arviz()
            self.pymc_model = unpickled(changed_model)
        for name, values in set_data.items():
            self.pymc_model.set_data(name, values)
