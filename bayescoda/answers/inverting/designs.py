"""What the fitted rows say of new mixtures, which depends on whether they were sampled or designed."""

import numpy as np
import pandas as pd

from bayescoda.answers.inverting.instrument import MIXING_SD, UNKNOWN_YIELD_SD, YieldUncertainty, open_prior
from bayescoda.core.errors import count_of
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.data.sampled import errors_of_x
from bayescoda.point.yields import identifiability
from bayescoda.posterior import predictive
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array

_PURE = 0.999  # a row with this much of one part is a pure sample
_RECIPE_DIGITS = 4  # rows whose x agrees to this many decimals have one recipe
_FEWEST_RECIPES = 10  # with fewer mixed recipes, the rows are taken to be designed
_UNEVEN_TOTALS = 1.5  # x is taken to be counted if its totals differ by more than this factor
_RECIPES_FOR_CORNERS = 30  # with fewer, the prior's concentrations are at least 1, so it favours no corner
_LEAST_CONCENTRATION = 0.05  # with more
_RECIPES_TO_TRUST = 10  # this many mixed recipes halve the variance by which a new one may stray
_MEAN_DRAWS = 50  # of the posterior, averaged for the fitted rows' means


def _recipes(design: Design) -> tuple[Array, Array]:
    """Number the distinct rows of x, which are the recipes. Return each row's, and which rows are mixed."""
    x = design.rows.x
    codes = np.unique(x.round(_RECIPE_DIGITS), axis=0, return_inverse=True)[1].ravel()
    return codes, (x > _PURE).sum(axis=1) < len(design.layout.predictors)


def _is_designed(design: Design) -> bool:
    """Whether few of its rows are mixtures, or most repeat a recipe. Small counts repeat by chance."""
    if design.correction is not None:
        return False
    codes, mixed = _recipes(design)
    recipes = len(set(codes[mixed]))
    return recipes < _FEWEST_RECIPES or (recipes < mixed.sum() / 2 and not _counts_x(design))


def _counts_x(design: Design) -> bool:
    """Whether x seems to hold counts, whose totals differ from row to row."""
    totals = design.rows.x_totals
    return totals is not None and bool(totals.max() > _UNEVEN_TOTALS * totals.min())


def source_prior(whole: Design) -> Array:
    """Return a Dirichlet with the mean and scatter of the mixed rows, or the open prior for a design."""
    blocks = whole.layout.block_of_row
    design = whole.at_hand
    if design.held is None:
        mean = whole.moments.mean_x
        squares = np.diag(whole.moments.xx) / whole.moments.weight
        count = whole.n_rows
    elif _is_designed(design):
        return open_prior(len(blocks))
    else:
        codes, mixed = _recipes(design)
        some = design.take(np.flatnonzero(mixed))
        mean = some.mean(some.rows.x)
        squares = some.mean(some.rows.x**2)
        count = len(set(codes[mixed]))
    if design.correction is not None:  # expected compositions scatter less than true ones
        some, errors = errors_of_x(design)
        squares = squares + some.mean((errors**2).sum(axis=0))
    variance = (squares - mean**2) * (1 + 2 / max(count - 1, 1))
    precision = np.bincount(blocks, mean * (1 - mean)) / np.maximum(np.bincount(blocks, variance), 1e-6) - 1
    least = _LEAST_CONCENTRATION if count >= _RECIPES_FOR_CORNERS else 1
    return np.maximum(precision[blocks] * mean, least)


def _lack_of_fit(posterior: Posterior, design: Design) -> float:
    """Return the share, from 0 to 1, of the recipes' squared errors that replicates do not explain."""
    rows = design.rows
    codes = _recipes(design)[0]
    mean = posterior.problem.means(predictive.thin(posterior.draws, _MEAN_DRAWS), rows.cases).mean(axis=0)
    errors = np.sqrt(design.target) - np.sqrt(mean.clip(0))
    frequencies = design.frequencies
    sizes = np.bincount(codes, frequencies)
    of_recipes = pd.DataFrame(errors * frequencies[:, None]).groupby(codes).sum().to_numpy() / sizes[:, None]
    freedom_between = len(sizes) - design.layout.shape[0]
    freedom_within = frequencies.sum() - len(sizes)
    if min(freedom_between, freedom_within) < 1:
        return 1.0
    between = sizes @ (of_recipes**2).sum(axis=1) / freedom_between
    within = frequencies @ ((errors - of_recipes[codes]) ** 2).sum(axis=1) / freedom_within
    return float(max(1 - within / (between + 1e-300), 0))


def yield_uncertainty(posterior: Posterior) -> YieldUncertainty:
    """Return what the fitted rows leave unknown of the sources' yields, with the notes that say so."""
    design = posterior.design.at_hand
    notes = []
    sets = identifiability.linked_sets(posterior.design)
    between = 0.0
    each = 0.0
    if len(set(sets)) > len(design.layout.predictors) and not posterior.problem.mean.has_yields:
        between = UNKNOWN_YIELD_SD
        notes.append(
            Note(
                "inversion",
                "No fitted row mixes some of the sources, so nothing says whether a unit of each gives as "
                f"much of y. The intervals allow for yields that differ by about {np.expm1(between):.0%}. "
                "Fit a few known mixtures with yields=True, or give known yields, to narrow them.",
            )
        )
    if design.held is None or not _is_designed(design):
        return YieldUncertainty(sets, between, each, tuple(notes))
    codes, mixed = _recipes(design)
    recipes = len(set(codes[mixed]))
    each = MIXING_SD * np.sqrt(
        _lack_of_fit(posterior, design) * _RECIPES_TO_TRUST / (_RECIPES_TO_TRUST + recipes)
    )
    if not recipes:
        notes.append(
            Note(
                "inversion",
                "The fitted rows are all pure, so nothing shows how well a mixed sample follows their sum. "
                f"The intervals allow each source to stray by about {each:.0%}, besides any doubt about its "
                "yield.",
            )
        )
    elif each > MIXING_SD / 3:
        notes.append(
            Note(
                "inversion",
                f"The fitted rows hold only {count_of(recipes, 'mixed recipe')}, which the mean may not "
                f"follow exactly. The intervals allow each source to stray by about {each:.0%} in a new one.",
            )
        )
    return YieldUncertainty(sets, between, float(each), tuple(notes))
