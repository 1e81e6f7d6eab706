"""The methods that are cross-validated, each with the arguments that it shares or has bound."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoda import baselines
from bayescoda.core.aliases import (
    LikelihoodName,
)
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import quiet, warn_of
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.evaluation.folds import RowsToSplit
from bayescoda.point.estimators import YieldsLike, read_yields
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array


class Predicts(Protocol):
    """What a method returns: anything with ``predict(x=)``."""

    @property
    def predict(self) -> Callable[..., ArrayLike]: ...


#: A function of ``y=`` and ``x=``.
Fitter: TypeAlias = Callable[..., Predicts]
MethodsLike: TypeAlias = str | Fitter | Iterable[str | Fitter] | Mapping[str, str | Fitter]

_LIKELIHOODS = {"bayes": None} | {name: name for name in get_args(LikelihoodName)}
_BASELINES = {name: getattr(baselines, name) for name in baselines.__all__ if name.islower()}
NAMES = [*METHODS, *_LIKELIHOODS, *_BASELINES]
# A method may bind these for itself, and its rows are then read again with them.
_OWN_DATA = ("x", "vary_by", "covariates", "smooth", "offered", "sampled_x", "detection_limit")


@dataclass(frozen=True)
class Entry:
    """One of the methods that are compared."""

    name: str
    fit: Fitter
    baseline: str | None  # if the caller chose a baseline by its name

    @classmethod
    def of(cls, name: str, method: str | Fitter, seed: int) -> "Entry":
        """Read one method. The whole table is checked already, and one seed should fix every fold."""
        sampling = {"random_seed": seed, "progressbar": False}
        if callable(method):
            function = getattr(method, "func", method)
            if not getattr(function, "__module__", "").startswith("bayescoda."):
                return cls(name, method, None)
            defaults = {"checks": False} | (sampling if function.__name__ == "fit" else {})
            return cls(name, partial(function, **(defaults | getattr(method, "keywords", {}))), None)
        if one_of("methods", method, NAMES) in METHODS:
            return cls(name, partial(METHODS[method].function, checks=False), None)
        if method in _BASELINES:
            return cls(name, partial(_BASELINES[method], checks=False), method)
        from bayescoda.bayes.fitting import fit

        sampler: Fitter = fit
        return cls(name, partial(sampler, likelihood=_LIKELIHOODS[method], checks=False, **sampling), None)

    @property
    def own(self) -> dict[str, Any]:
        """The arguments that ``functools.partial`` has bound to it."""
        return dict(getattr(self.fit, "keywords", {}))

    def takes(self, argument: str) -> bool:
        return argument in inspect.signature(self.fit).parameters

    def told_of_cells(self, design: Design) -> dict[str, object]:
        """Return the arguments that say which cells of these rows' y were on offer, measured or censored."""
        rows = design.rows
        parts = design.layout.response.parts
        arguments: dict[str, object] = {}
        if self.takes("offered"):
            arguments["offered"] = None if rows.offered is None else pd.DataFrame(rows.offered, columns=parts)
        if rows.limits is not None:
            arguments["detection_limit"] = pd.DataFrame(rows.limits, columns=parts)
        if rows.measured is not None:
            if self.baseline or not self.takes("missing"):
                raise InputError(f"missing: the method {self.name!r} cannot take 'unmeasured'. Leave it out.")
            arguments["missing"] = "unmeasured"
        return arguments

    def powers(self, shared: list[float | None]) -> list[float | None]:
        """Return the powers at which to score it: its own, or else the shared ones if it takes any."""
        if "power" in self.own:
            return [self.own["power"]]
        return [None] if self.baseline and not self.takes("power") else shared

    @property
    def takes_shared_yields(self) -> bool:
        """Whether it accepts yields, and has none of its own."""
        parameters = inspect.signature(self.fit).parameters.values()
        accepts = any(each.name == "yields" or each.kind is each.VAR_KEYWORD for each in parameters)
        return accepts and "yields" not in self.own


def read_methods(methods: MethodsLike, seed: int) -> list[Entry]:
    if isinstance(methods, Mapping):
        named = {str(name): method for name, method in methods.items()}
    else:
        listed = (
            list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        )
        named = {_default_name(method): method for method in listed}
        if len(named) < len(listed):
            raise InputError("methods: some share a name. Give a mapping from names to methods.")
    if not named:
        raise InputError(f"methods: give at least one, such as {listing(METHODS)}.")
    return [Entry.of(name, method, seed) for name, method in named.items()]


def _default_name(method: str | Fitter) -> str:
    if isinstance(method, str):
        return str(method)
    return getattr(getattr(method, "func", method), "__name__", "method")


def shared_yields(yields: YieldsLike | None, design: Design, entry: Entry) -> bool | Array | None:
    """Return the ``yields`` to pass to a method: None, True, or known ones in the order of its parts."""
    if not entry.takes_shared_yields or (found := read_yields(yields, design.layout)) is None:
        return None
    if "x" in entry.own and not found.estimated and not isinstance(yields, Mapping | pd.Series):
        raise InputError(f"yields: {entry.name!r} has its own x, so give the yields by the parts' names.")
    return found.estimated or np.exp(found.logs)


def refuse_unused_yields(yields: YieldsLike | None, design: Design, entries: list[Entry]) -> None:
    if read_yields(yields, design.layout) and not any(entry.takes_shared_yields for entry in entries):
        names = listing(entry.name for entry in entries)
        raise InputError(f"yields: {names} would not use them. Leave them out, or add a method.")


def refuse_unused_memory(memory: float | None, entries: list[Entry], forward: bool) -> None:
    if memory is not None and not any(entry.takes("memory") for entry in entries):
        names = listing(entry.name for entry in entries)
        raise InputError(f"memory: {names} would not use it. Leave it out, or add a method.")
    remembers = memory is not None or any(entry.own.get("memory") is not None for entry in entries)
    if remembers and not forward:
        raise InputError("memory: helps only in predicting later rows from earlier ones. Give time too.")


def _refuse_own_rows(entry: Entry, design: Design) -> None:
    """Refuse a method that binds what would score it on other rows than the rest."""
    shared = ["y"]
    if "x" in entry.own:  # its x is read from the shared table
        shared.append("data")
    if design.weighted:
        shared.append("weights")
    for key in shared:
        if key in entry.own:
            raise InputError(
                f"methods: {entry.name!r} has its own {key}, but all methods must be scored on the same "
                f"rows. Give {key} to cross_validate alone."
            )


def design_for(inputs: Inputs, shared: RowsToSplit, entry: Entry) -> Design:
    """Return the shared rows, with any predictors that a method has bound in place of the shared ones."""
    _refuse_own_rows(entry, shared.design)
    own = {key: value for key, value in entry.own.items() if key in _OWN_DATA}
    if not own:
        return shared.design
    with quiet() as raised:
        table = RowsToSplit.read(replace(inputs, **own))
    warn_of(note for note in raised if note.severity != "info" and note not in shared.design.notes)
    design = table.design.take(np.flatnonzero(np.isin(table.positions, shared.positions)))
    if design.n_rows != shared.design.n_rows:
        raise InputError(
            f"methods: {entry.name!r} would drop rows that the others keep. Drop them from the table."
        )
    if not np.allclose(design.rows.y, shared.design.rows.y):
        raise InputError(
            f"methods: the x of {entry.name!r} has other rows than the shared x, or another order."
        )
    return design
