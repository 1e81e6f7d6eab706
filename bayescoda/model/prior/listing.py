"""The priors that a problem uses: as the arguments of ``Prior``, and in words."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoda.mean import Tilted
from bayescoda.model.prior.compiled import FLOOR
from bayescoda.model.prior.earlier import EarlierFit
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array


def _rows(problem: Problem) -> "str | float | pd.DataFrame | EarlierFit":
    """Return the prior of B in its shortest form."""
    layout = problem.design.layout
    possible = problem.prior[problem.constraints.free]
    if problem.evidence is not None:
        return EarlierFit(layout, problem.prior, problem.evidence)
    if problem.learned:
        return "learned"
    return layout.frame(problem.prior) if np.ptp(possible) else float(possible[0])


def priors_used(problem: Problem) -> dict[str, Any]:
    """Return the value of each field of ``Prior`` that applies to this problem."""
    given = problem.hyperparameters
    used: dict[str, Any] = {"rows": _rows(problem)}
    if problem.learned:
        used["concentration"] = given.concentration
    used |= {name: getattr(given, name) for name in problem.likelihood.priors}
    if problem.estimates_mixture:
        names = problem.design.layout.predictor_names
        used["mixture"] = dict(zip(names, problem.mixture_prior.tolist(), strict=True))
    if problem.estimates_yields:
        used["yields"] = given.limits.yields
    return used | (problem.mean.stated_limits if isinstance(problem.mean, Tilted) else {})


def limits_in_force(problem: Problem, argument: str, by_kind: dict[str, float]) -> dict[str, float]:
    """Return the limits of one argument's tilts, less that of single cells if those have no effects."""
    design = problem.design
    are_pairs = argument == "vary_by" and design.context and all(f.paired for f in design.context.factors)
    has_own = design.layout.has_x and not are_pairs
    return {kind: limit for kind, limit in by_kind.items() if has_own or kind != "own"}


def _dirichlet(concentrations: Array) -> str:
    least = f"{concentrations.min():.3g}"
    most = f"{concentrations.max():.3g}"
    return f"Dirichlet({least})" if least == most else f"Dirichlet({least} to {most})"


def priors_in_words(problem: Problem) -> dict[str, str]:
    """Return each prior that the problem uses as a short formula, under its name in ``Prior``."""
    used = priors_used(problem)
    rows = (
        "Dirichlet(concentration)" if problem.learned else _dirichlet(problem.prior[problem.constraints.free])
    )
    if problem.evidence is not None:
        rows += f" times the likelihood of {problem.evidence.n_rows:,.6g} earlier rows"
    words = {}
    for name, value in used.items():
        if name == "rows":
            words[name] = rows
        elif name == "concentration":
            words[name] = f"{FLOOR} + {value}"
        elif name == "correlation":
            words[name] = f"LKJ({value:g})"
        elif name == "mixture":
            words[name] = f"Dirichlet({', '.join(f'{each:g}' for each in value.values())})"
        elif name == "yields":
            words[name] = f"Normal(0, s) in logs, s up to {value:g}"
        elif isinstance(value, dict):
            by_kind = limits_in_force(problem, name, value)
            limits = " and ".join(f"{limit:g} ({kind})" for kind, limit in by_kind.items())
            limits = limits if problem.design.layout.has_x else f"{value['shared']:g}"  # B has no other kind
            words[name] = f"Normal(0, s) tilts, s up to {limits}"
        else:
            words[name] = str(value)
    return words


def priors_in_a_line(problem: Problem) -> str:
    """Return one sentence that gives every prior of the problem."""
    return f"Priors: {'; '.join(f'{name} ~ {text}' for name, text in priors_in_words(problem).items())}."
