"""``Prior``, the record that lists and sets every prior, and how it enters a problem."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from textwrap import indent
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from bayescoda.core.arguments import finite_number, one_of, positive_number
from bayescoda.core.errors import InputError
from bayescoda.data.arguments.matrices import read_mixture_prior, read_prior
from bayescoda.mean import Tilted
from bayescoda.mean.limits import DEFAULT_LIMITS, TILTED_BY, Limits
from bayescoda.model.prior.earlier import EarlierFit
from bayescoda.model.prior.hyperparameters import Hyperparameters, LogNormal
from bayescoda.model.problem import Problem

if TYPE_CHECKING:
    from bayescoda.bayes.result import BayesFit

#: ``"learned"``, or concentrations: one for all cells, one for each part of y, or one for each cell.
ConcentrationsLike: TypeAlias = (
    Literal["learned"]
    | float
    | Sequence[float]
    | Sequence[Sequence[float]]
    | Mapping[str, object]
    | np.ndarray
    | pd.Series
    | pd.DataFrame
)
#: The limit of each kind of tilt's scale, or one for both kinds.
LimitsLike: TypeAlias = float | Mapping[str, float]

#: The fields that hold a ``LogNormal``.
LOG_NORMALS = ("concentration", "precision", "sigma")
# Under the first, a scale is as good as held at zero. Past the second, effects of e^10 are usual.
_LEAST_LIMIT = 0.001
_MOST_LIMIT = 10
#: What a model must have, if each field is to apply to it.
_NEEDS = {
    "precision": "the Dirichlet likelihood, or the Dirichlet-multinomial of counts over 1",
    "sigma": "likelihood='gaussian'",
    "correlation": "likelihood='gaussian' and covariance='full'",
    "mixture": "several predictors whose weights are estimated",
    "yields": "yields=True",
    "covariates": "covariates=",
    "vary_by": "vary_by=",
    "smooth": "smooth=",
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Prior:
    """Every prior of the model. One that is left out has its default, and one that does not apply is refused.

    Give it as ``prior=``. ``Model.prior`` and ``fit.prior`` are the record with all that the model uses.

    Parameters
    ----------
    rows : "learned", number, vector, matrix or earlier fit, optional
        The Dirichlet concentration of each cell of B. A vector runs over the response parts, and labels are
        matched. By default it is learned with ``"robust"`` and ``"auto"``, and otherwise 1. For an earlier
        fit, see ``BayesFit.as_prior``.
    concentration : LogNormal, optional
        Of a learned concentration's excess over 0.2. Giving it means ``rows="learned"``.
    precision : LogNormal, optional
        Of the Dirichlet's or the Dirichlet-multinomial's precision.
    sigma : LogNormal, optional
        Of the Gaussian's sd or, with a full covariance, of each of its sds.
    correlation : float, optional
        The shape of the LKJ prior of a full covariance. 1 is flat, and more favours small correlations.
    mixture : number, or one for each predictor, optional
        The Dirichlet concentration of the predictors' weights.
    yields : float, optional
        The largest sd of the log yields. The sd itself is learned, as this limit times a Beta(1, 2).
    covariates, vary_by, smooth : float or mapping, optional
        Likewise, the largest sd of the tilts that each of these arguments brings. A mapping sets each kind
        apart: ``"own"`` and ``"shared"`` or, with estimated yields, ``"shared"`` and ``"yields"``.

    Examples
    --------
    >>> prior = bc.Prior(rows=2, precision=bc.LogNormal(median=50, log_sd=1))
    >>> bc.Model(data=bc.examples.education(), y="father_*", x="mother_*", prior=prior).prior
    Prior(rows=2.0, precision=LogNormal(median=50, log_sd=1))
    """

    rows: "ConcentrationsLike | BayesFit | EarlierFit | None" = None
    concentration: LogNormal | None = None
    precision: LogNormal | None = None
    sigma: LogNormal | None = None
    correlation: float | None = None
    mixture: float | Sequence[float] | Mapping[str, float] | pd.Series | None = None
    yields: float | None = None
    covariates: LimitsLike | None = None
    vary_by: LimitsLike | None = None
    smooth: LimitsLike | None = None

    def __post_init__(self) -> None:
        if isinstance(self.rows, str) and self.rows != "learned":
            raise InputError(f"prior: {self.rows!r} is not known. Give 'learned', or positive numbers.")
        if self.concentration is not None and not (self.rows is None or isinstance(self.rows, str)):
            raise InputError("prior: concentration belongs to rows='learned'. Leave out one of the two.")
        for name, value in _given(self).items():
            if name in LOG_NORMALS and not isinstance(value, LogNormal):
                raise InputError(
                    f"prior: {name} must be bc.LogNormal(median=, log_sd=), or bc.LogNormal.between(lower, "
                    f"upper); got {value!r}."
                )
            if name == "correlation":
                object.__setattr__(self, name, positive_number("prior: correlation", value))
            if name in (*TILTED_BY, "yields"):
                by_kind = name in TILTED_BY and isinstance(value, Mapping)
                for limit in value.values() if by_kind else [value]:
                    _check_limit(name, limit)

    def __repr__(self) -> str:
        texts = [f"{name}={_shown(value)}" for name, value in _given(self).items()]
        line = f"Prior({', '.join(texts)})"
        if len(line) <= 100 and "\n" not in line:
            return line
        return "Prior(\n" + "".join(indent(f"{text},\n", "    ") for text in texts) + ")"


def _given(prior: Prior) -> dict[str, Any]:
    """Return the fields that are set."""
    values = {each.name: getattr(prior, each.name) for each in fields(prior)}
    return {name: value for name, value in values.items() if value is not None}


def _shown(value: object) -> str:
    """Return a value's repr, which starts on a line of its own if it has several."""
    text = repr(value)
    return f"\n{indent(text, '    ')}" if "\n" in text else text


def _check_limit(name: str, limit: object) -> None:
    if not _LEAST_LIMIT <= finite_number(f"prior: {name}", limit) <= _MOST_LIMIT:
        raise InputError(
            f"prior: {name} is the largest sd of a logarithm, and must lie between {_LEAST_LIMIT} and "
            f"{_MOST_LIMIT}; got {limit!r}."
        )


def left_unused(prior: Prior, applying: Collection[str]) -> list[str]:
    """Return the fields that are set, and that only some models have, and that are not among these."""
    return [name for name in _given(prior) if name in _NEEDS and name not in applying]


def refuse_unused(prior: Prior, applying: Collection[str]) -> None:
    """Refuse a field that is set, and is not among those that apply to the model."""
    for name in left_unused(prior, applying):
        raise InputError(f"prior: {name} applies only to a model with {_NEEDS[name]}. Leave it out.")


def _limits(prior: Prior, problem: Problem) -> Limits:
    """Return the limits that the prior sets, each under a kind of tilt that this problem has."""
    tilts = {}
    for name, given in _given(prior).items():
        if name in TILTED_BY and isinstance(problem.mean, Tilted):
            kinds = problem.mean.scale_kinds
            by_kind = given if isinstance(given, Mapping) else dict.fromkeys(kinds, given)
            tilts[name] = {one_of(f"prior: {name}", kind, kinds): float(by_kind[kind]) for kind in by_kind}
    return Limits(float(prior.yields or DEFAULT_LIMITS.yields), tilts)


def with_prior(problem: Problem, prior: Prior, learns_by_default: bool) -> Problem:
    """Return the problem under this prior. An earlier fit in it must already be an ``EarlierFit``."""
    layout = problem.design.layout
    free = problem.constraints.free
    rows = prior.rows
    numbers: dict[str, Any] = {"limits": _limits(prior, problem)}
    learned = isinstance(rows, str) or (
        rows is None and (learns_by_default or prior.concentration is not None)
    )
    if isinstance(rows, EarlierFit):
        if problem.estimates_mixture:
            raise InputError(
                "prior: after an earlier fit, the predictors' weights must be fixed. Give mixture=."
            )
        concentrations, numbers["evidence"] = rows.matched(layout, free)
        numbers |= rows.noise
    else:
        concentrations = read_prior(1.0 if learned or rows is None else rows, layout, free)
    numbers |= {name: value for name, value in _given(prior).items() if name in (*LOG_NORMALS, "correlation")}
    if prior.mixture is not None and problem.estimates_mixture:
        numbers["mixture"] = read_mixture_prior(prior.mixture, layout)
    return replace(problem, prior=concentrations, learned=learned, hyperparameters=Hyperparameters(**numbers))
