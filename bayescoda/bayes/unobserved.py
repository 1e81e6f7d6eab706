"""A model without an observed y, from which only the prior can be drawn.

The pipeline and ``Problem`` both need a response. So a stand-in takes its place, and no draw depends on that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.bayes.describing import Options, check_options, stated
from bayescoda.core.arguments import whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import quiet
from bayescoda.data.arguments.by_part import offered_mask, read_flags
from bayescoda.data.arguments.matrices import read_allowed
from bayescoda.data.build import build_design, sides_to_fit
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import open_data, open_rows
from bayescoda.data.screening.screen import Log
from bayescoda.model.prior.earlier import EarlierFit
from bayescoda.model.problem import Problem
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.estimators import read_yields
from bayescoda.simplex.arrays import close, close_over


def parts_named_by(rows: object) -> list[str] | None:
    """Return the parts of y that a prior of B's rows names, or None if it has no such labels."""
    if isinstance(rows, EarlierFit):
        return list(rows.layout.response.parts)
    if isinstance(rows, Mapping) and all(isinstance(row, Mapping) for row in rows.values()):
        return list(dict.fromkeys(part for row in rows.values() for part in row))
    if isinstance(rows, pd.DataFrame):
        return list(rows.select_dtypes("number").columns)
    return list(rows.index.unique(level=-1)) if isinstance(rows, pd.Series) else None


def _stand_in(inputs: Inputs, parts: Sequence[str]) -> pd.DataFrame:
    """Return arbitrary shares of those of these parts that are on offer, with a row for each row of x."""
    requests = sides_to_fit(inputs)[1:]
    with quiet():
        data = open_data(requests, inputs, None)
        opened = open_rows(requests, replace(inputs, offered=None, detection_limit=None), data, Log(), None)
    index = opened.screen.index
    shares = close(np.random.default_rng(0).uniform(1, 2, (len(index), len(parts))))
    if inputs.offered is not None:
        names = list(map(str, parts))
        shares = close_over(shares, offered_mask(read_flags(inputs.offered, opened.roster, names), names))
    return pd.DataFrame(shares, index, list(parts))


def describe_without_y(inputs: Inputs, options: Options, parts: Sequence[str]) -> Problem:
    """Return the problem for these rows of x, and a response with these ``parts`` that was not observed."""
    if inputs.y is not None:
        raise InputError("y_parts: names the parts where there is no y. Leave out one of the two.")
    if isinstance(parts, str) or not np.iterable(parts) or len(set(parts)) < max(len(parts), 2):
        raise InputError(f"y_parts: needs a list of two or more different names; got {parts!r}.")
    if options.likelihood == "auto":
        raise InputError("likelihood: 'auto' chooses by y, so it needs one. Without y, name a likelihood.")
    if inputs.missing == "unmeasured":
        raise InputError("missing: 'unmeasured' is for blanks in y, and this model has no y.")
    design = build_design(replace(inputs, y=_stand_in(inputs, parts)))
    check_options(design, options)
    even = close(1.0 * read_allowed(options.impossible, design.layout))
    shares = close(design.rows.x @ even)  # no impossible cell contradicts them
    design = design.with_rows(y=close_over(shares, design.rows.offered))
    constraints = Constraints.read(design, options.mixture, options.impossible)
    transition = even / len(design.layout.predictors)
    yields = read_yields(options.yields, design.layout)
    reference = PointEstimate(
        design, constraints, transition, method="scls", loss=0.0, converged=True, yields=yields
    )
    return stated(reference, options)


def with_totals(problem: Problem, totals: int | Sequence[int] | None) -> Problem:
    """Return a problem without y whose rows count these ``totals``, if its likelihood is of counts."""
    if not problem.likelihood.counts:
        if totals is not None:
            raise InputError("totals: only the likelihood of counts needs them. Leave them out.")
        return problem
    n_rows = problem.design.n_rows
    if totals is None or np.shape(totals) not in ((), (n_rows,)):
        raise InputError(f"totals: say how many each row counts, by one number or by {n_rows:,} of them.")
    counts = np.array([whole_number("totals", each) for each in np.broadcast_to(totals, n_rows)], float)
    return problem.on_rows(problem.design.with_rows(totals=counts, counted=True))
