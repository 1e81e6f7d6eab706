"""How many individuals moved from each part to each other, when both sides count the same people.

B describes aggregates. Three steps turn it into a table of individuals:

1. The count model is fitted in both directions, and the draws are pooled.
2. Each draw's odds ratios are raised to a power below one. People resemble their neighbours, so
   aggregates overstate how strongly one side depends on the other, by an amount that they cannot
   reveal. The power therefore comes from a prior.
3. Each row of the data gets its own table, with those odds ratios and its own two margins.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.aliases import PredictorsLike, Seed, SideLike, TableLike
from bayescoda.arguments import finite_number, resolve_seed
from bayescoda.bayes.fitting import Model
from bayescoda.bayes.posterior.result import BayesFit
from bayescoda.data.build import build_design
from bayescoda.data.design import Design, Layout, Rows
from bayescoda.data.inputs import Inputs
from bayescoda.errors import InputError, counted, listing
from bayescoda.point.result import record_of
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array, spaced

_DRAWS = 500  # from each direction


@dataclass(frozen=True, eq=False, repr=False)
class Transfers:
    """The posterior of the table of individuals, from ``transfers``.

    Attributes
    ----------
    forward, backward : BayesFit
        The count fits of y on x and of x on y (None if that was not wanted), with their diagnostics.
    draws : array
        Tables of counts: (draws, predictor parts, response parts).
    """

    forward: BayesFit
    backward: BayesFit | None
    draws: Array

    @property
    def table(self) -> pd.DataFrame:
        """The expected number in each cell. Its margins are those of the data."""
        return record_of(self.forward).layout.frame(self.draws.mean(axis=0))

    @property
    def coef(self) -> pd.DataFrame:
        """The table's rows as shares; NaN for a part that nobody was in."""
        return self.table.div(self.table.sum(axis=1), axis=0)

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each cell: the mean, sd and equal-tailed interval of its count."""
        return describe_draws(self.draws, record_of(self.forward).layout.cell_index, ci_prob)

    def __repr__(self) -> str:
        return f"Expected transfers\n{self.table.round(1).to_string(max_rows=40, max_cols=20)}"


def rake(seeds: Array, x: Array, y: Array) -> Array:
    """For each seed, the sum over rows of the table with its odds ratios and that row's margins."""
    tables = np.zeros(seeds.shape)
    size = max(200_000 // (len(seeds) * sum(seeds.shape[1:])), 1)
    for start in range(0, len(x), size):
        rows, columns = x[start : start + size], y[start : start + size]
        down = rows / seeds.sum(axis=2)[:, None]
        for _ in range(2000):  # iterative proportional fitting
            across = columns / (down @ seeds)
            reached = across @ seeds.swapaxes(1, 2)
            if (np.abs(down * reached - rows) <= 1e-6 * rows).all():
                break
            down = rows / reached
        tables += seeds * (down.swapaxes(1, 2) @ across)
    return tables


def _refuse_other_people(forward: Rows) -> None:
    x_totals = forward.x_totals
    assert x_totals is not None
    if not forward.counted or not np.allclose(
        x := forward.x * x_totals[:, None], np.rint(x), rtol=1e-12, atol=0
    ):
        raise InputError("transfers needs whole counts on both sides. For shares, use bc.fit.")
    if (apart := np.abs(x_totals - forward.totals) > 0.1 * forward.totals + 2).any():
        raise InputError(
            "y and x must count the same individuals, but their totals differ by over 10% in "
            f"{counted(apart.sum(), 'row')}: {listing(forward.index[apart])}. Add a part for those who are "
            "absent from one side, such as non-voters."
        )


def _reversed(design: Design) -> Design:
    """The same rows, with x as the response."""
    layout, rows = design.layout, design.rows
    assert rows.x_totals is not None
    turned = Layout(replace(layout.predictors[0], name="y"), (replace(layout.response, name="x"),))
    return Design(turned, Rows(rows.x, rows.y, rows.index, rows.x_totals, counted=True), notes=design.notes)


def transfers(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: str = "raise",
    checks: bool = True,
    both_directions: bool = True,
    association: float = 0.75,
    association_sd: float = 0.1,
    random_seed: Seed = None,
    **sampling: Any,
) -> Transfers:
    """Estimate the table of individuals behind counts of the same people, such as two votes.

    Parameters
    ----------
    y, x, data, missing, checks
        As for ``scls``, with counts on both sides. Where a row's totals differ a little, y's is used.
    both_directions : bool
        Also fit x on y, which suits two choices made at once. Alone, it overstates the association.
    association, association_sd : float
        The mean and sd of a normal prior on the power that takes the odds ratios of aggregates to those
        of individuals. In one direction, 1 and 0 take B at its word. The defaults were chosen on
        split-ticket voting in New Zealand. The data cannot correct them, so try others.
    random_seed, **sampling
        As for ``Model.fit``.

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(), parts="party_*", time="year", unit="region")
    >>> result = bc.transfers(y=y, x=x, random_seed=1)
    >>> bool((result.table.sum().round() == y.sum()).all())
    True
    """
    if not 0 < finite_number("association", association) <= 2:
        raise InputError(f"association must be above 0, and at most 2; got {association!r}.")
    if not 0 <= finite_number("association_sd", association_sd) <= 1:
        raise InputError(f"association_sd must be from 0 to 1; got {association_sd!r}.")
    seed = resolve_seed(random_seed)
    if isinstance(x, Mapping):
        raise InputError("x: transfers takes one predictor, not a mapping.")
    design = build_design(Inputs.among(locals()))
    _refuse_other_people(design.rows)

    def fit(side: Design) -> BayesFit:
        return Model(data=side, likelihood="dirichlet_multinomial").fit(random_seed=seed, **sampling)

    forward, backward = fit(design), fit(_reversed(design)) if both_directions else None
    chosen = spaced(len(record_of(forward).transitions), _DRAWS)
    seeds = record_of(forward).transitions[chosen]
    if backward is not None:
        seeds = np.concatenate([seeds, record_of(backward).transitions[chosen].swapaxes(1, 2)])
    powers = np.random.default_rng([seed, 6]).normal(association, association_sd, (len(seeds), 1, 1))
    rows = design.rows
    return Transfers(
        forward, backward, rake(seeds ** powers.clip(0), rows.x * rows.totals[:, None], rows.counts)
    )
