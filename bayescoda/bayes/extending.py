"""The side of a ``Model`` that faces PyMC: its graph, which a user may change."""

from functools import cached_property
from typing import TYPE_CHECKING

from bayescoda.inference import compat
from bayescoda.inference.user_model import Blueprint, refuse_unusable
from bayescoda.model.problem import Problem

if TYPE_CHECKING:
    import pymc as pm


class Extensible:
    """A problem whose PyMC model is built on first use."""

    _problem: Problem
    _blueprint: Blueprint | None = None  # of ``pymc_model`` as it was built

    @cached_property
    def pymc_model(self) -> "pm.Model":
        """The PyMC model. Add to it in a ``with`` block, or assign a changed one, then ``fit``."""
        compat.arviz()
        from bayescoda.model.graph import build_model

        model, _ = build_model(self._problem.to_sample)
        self._blueprint = Blueprint.of(model)
        return model

    def _changed(self) -> bool:
        """Whether the user changed ``pymc_model``. A change that cannot be sampled is refused."""
        if "pymc_model" not in vars(self):  # it was neither built nor assigned
            return False
        refuse_unusable(self.pymc_model, self._problem.to_sample)
        return self._blueprint is None or not self._blueprint.describes(self.pymc_model)
