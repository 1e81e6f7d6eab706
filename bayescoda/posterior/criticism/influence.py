"""How far each row moves B, by one step of Newton's method towards the fit without it.

The step uses the likelihood's own slopes and curvature at the posterior mean, and the prior's curvature.
Yields, mixture weights and the effects of groups or covariates are held at their fitted values.

A wild row widens the intervals, and would hide behind them. So its move is measured in the sds that the fit
would have without its share of the scatter.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.posterior.cell_normal import CellNormal
from bayescoda.posterior.criticism.fitted import Finding, Fitted
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

#: A row decides a row of B if it moves a cell by more than this many sds,
DECIDES = 2.0
_LEAST_MOVE = 0.01  # and by more than this share, which spares cells that are near zero with or without it
_LARGEST_SHARE = 0.99  # of the scatter, so that an sd shrinks at most tenfold
_CHUNK_VALUES = 2_000_000
_SUSPECT_VALUES = 50_000  # cells of B times the rows that the check looks at closely
_FEWEST_SUSPECTS = 100
_NAMED = 3  # rows in a note


def _moves(fitted: Fitted, chosen: Array) -> Array:
    """Return B less what it would be without one observation of each chosen row: (rows, x parts, y parts)."""
    problem = fitted.problem
    design = fitted.design
    free = problem.constraints.free
    b = fitted.posterior.coefficients
    x = fitted.shares * fitted.posterior.transitions.mean(axis=0).sum(axis=1)
    slopes, curvatures = problem.likelihood.derivatives(design, fitted.mean, fitted.noise)
    if problem.varies:  # a row's tilts stretch its mean's response to the common B
        stretch = fitted.mean / (x @ b + 1e-100)
        slopes = stretch * (slopes - (slopes * fitted.mean).sum(axis=1, keepdims=True))
        curvatures = stretch**2 * curvatures
    weighted = design.rows.row_weights[:, None] * curvatures
    normal = CellNormal.of(x, weighted, fitted.posterior.prior / (b + ~free) ** 2, free)

    parts = b.shape[1]
    lost = design.weight_of_one[:, None]
    moves = []
    for rows in np.array_split(chosen, len(chosen) * b.size * parts // _CHUNK_VALUES + 1):
        with_means = normal.with_means(x[rows])
        leverages = (lost[rows] * curvatures[rows])[..., None] * np.einsum(
            "ij,ikjl->ikl", x[rows], with_means
        )
        # Without the row, the curvature is smaller by its leverage (Woodbury's identity).
        pulls = np.linalg.solve(
            (1 + 1e-9) * np.eye(parts) - leverages, (lost[rows] * slopes[rows])[..., None]
        )
        moves.append(np.einsum("ik,ikjl->ijl", pulls[..., 0], with_means))
    return _within_simplex(b, np.concatenate(moves))


def _within_simplex(b: Array, moves: Array) -> Array:
    """Shorten the moves so that B without a row has no negative cell."""
    without = np.maximum(b - moves, 0)
    return b - without / without.sum(axis=2, keepdims=True)


def _in_sds(fitted: Fitted, chosen: Array, moves: Array) -> Array:
    """Return the size of each move in the sds of a fit without that row's share of the scatter."""
    design = fitted.design
    likelihood = fitted.problem.likelihood
    if likelihood.dims:  # the noise is estimated from all the residuals alike
        squares = (fitted.pearson**2).sum(axis=1) * design.weight_of_one
        share = (squares[chosen] / (design.sum(squares) + 1e-300))[:, None, None]
    elif likelihood.has_density:  # labels have no scatter to estimate
        share = np.zeros(1)
    else:  # the sandwich variance of a cell is the sum of its squared moves
        share = moves**2 / (np.tensordot(design.frequencies[chosen], moves**2, 1) + 1e-300)
    sds = fitted.posterior.draws["B"].std(axis=0) * np.sqrt(1 - np.minimum(share, _LARGEST_SHARE))
    return np.abs(moves) / np.maximum(sds, 1e-12)


def influence_table(posterior: "Posterior") -> pd.DataFrame:
    """Return, for each row of the data and each row of B, the largest move of a cell in sds."""
    design = posterior.design.fetched
    everything = np.arange(len(design.rows.y))
    limits.check_drawn("The influence", len(everything) * posterior.prior.size, "Fit a sample of the rows.")
    fitted = Fitted(posterior.on_rows(design))
    sizes = _in_sds(fitted, everything, _moves(fitted, everything))
    return pd.DataFrame(sizes.max(axis=2), design.rows.index, design.layout.row_index)


def _suspects(fitted: Fitted) -> Array:
    """Return the rows that could have most influence, by their leverage in x and their residuals."""
    design = fitted.design
    count = max(_SUSPECT_VALUES // fitted.problem.prior.size, _FEWEST_SUSPECTS)
    if design.n_rows <= count:
        return np.arange(design.n_rows)
    x = fitted.shares
    inverse = np.linalg.pinv((x.T * design.rows.row_weights) @ x, hermitian=True)
    leverage = design.weight_of_one * np.einsum("ij,ij->i", x @ inverse, x)
    squares = (fitted.pearson**2).mean(axis=1)
    return np.argpartition(-leverage * (squares + squares.mean()), count)[:count]


def check(fitted: Fitted) -> Finding:
    """Name the rows that decide a row of B, and say what the worst of them does."""
    layout = fitted.design.layout
    chosen = _suspects(fitted)
    moves = _moves(fitted, chosen)
    sizes = _in_sds(fitted, chosen, moves) * (np.abs(moves) > _LEAST_MOVE)
    largest = sizes.max(axis=(1, 2))
    deciding = np.argsort(-largest, kind="stable")[: (largest > DECIDES).sum()]
    if not len(deciding):
        return Finding()
    names = fitted.design.rows.index[chosen[deciding]]
    j, k = np.unravel_index(sizes[deciding[0]].argmax(), layout.shape)
    now = fitted.posterior.coefficients[j, k]
    text = (
        f"Row {quote(names[0])} of the data decides the row of B for {quote(layout.row_keys[j])}: without "
        f"it, the share that goes to {quote(layout.response.parts[k])} would be about "
        f"{now - moves[deciding[0], j, k]:.2f} instead of {now:.2f}."
    )
    if len(names) > 1:
        text += f" The fit leans as well on {listing(names[1:], _NAMED)}."
    advice = "Check the data, and report the fit with and without such rows. influence() has them all."
    return Finding([Note("influential_rows", f"{text} {advice}")])
