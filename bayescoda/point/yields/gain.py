"""Would yields predict better? A quick test for a fit that has none."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from bayescoda.data.dependence import canonical
from bayescoda.data.design import Design
from bayescoda.data.weighting import some_rows
from bayescoda.mean import Linear
from bayescoda.mean.yields import log_basis
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import METHODS
from bayescoda.point.yields.identifiability import counts_the_same_people, never_mixed
from bayescoda.point.yields.search import Search
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.measures import jsd

CLEAR_GAIN = 0.08  # of the held-out error; less is not worth a reader's time
# The test runs beside fits that did not ask for it, so these three keep it cheap.
_ROWS = 1000
_MOST_CELLS = 400
_FOLDS = 4
_ROWS_PER_PART = 3  # with fewer observations for each predictor part, nothing is tried
_LEVEL = 0.01  # of the score test, which decides whether to cross-validate
_USUAL_SCALE = 1.0  # of log yields: a prior so wide only keeps them finite


def _dispersion(search: Search, loss: float) -> float:
    """Return twice TFLR's loss for each degree of freedom: one over the effective count of a row."""
    rows, parts = search.design.layout.shape
    weight = search.design.moments.weight
    return 2 * loss / (max(weight - rows, weight / 4) * (parts - 1)) + 1e-12


def _promising(search: Search) -> tuple[bool, float]:
    """Return whether the score test at equal yields finds a gain worth checking, and the dispersion."""
    equal = search.at(np.zeros(search.design.layout.shape[0]))
    basis = log_basis(search.constraints.block_of_row)
    dispersion = _dispersion(search, equal.loss)
    gradient, curvature = search.profile(equal, exact=False)
    stiffness = basis @ curvature @ basis.T + dispersion / _USUAL_SCALE**2 * np.eye(len(basis))
    fall = basis @ gradient @ np.linalg.solve(stiffness, basis @ gradient) / 2
    significant = 2 * fall / dispersion > chdtri(len(basis), _LEVEL)
    sizeable = fall > CLEAR_GAIN / 4 * equal.loss
    return bool(significant and sizeable), dispersion


def _held_out(search: Search, units: Array) -> Array:
    """Return each row's JSD from fits without its unit, (2, rows): with equal yields, and estimated ones."""
    design = search.design
    losses = np.empty((2, search.design.n_rows))
    equal = np.zeros(design.layout.shape[0])
    start = equal
    fold_of = np.random.default_rng(0).permutation(units.max() + 1)[units] % _FOLDS
    for held in (fold_of == fold for fold in np.unique(fold_of)):
        others = replace(search, design=design.take(np.flatnonzero(~held)))
        fits = others.at(equal), others.minimum(start)
        start = fits[1].logs
        for each, found in zip(losses, fits, strict=True):
            mean = Linear(design.layout, known_log_yields=found.logs)
            each[held] = jsd(design.target[held], mean.weighed(design.rows.x[held]) @ found.transition)
    return losses


def likely_gain(design: Design, constraints: Constraints) -> float | None:
    """Return the share of the held-out error that yields would remove from one B, or None if unclear."""
    design = design.at_hand
    too_few = design.n_observations < _ROWS_PER_PART * design.layout.shape[0]
    if design.held is None or too_few or constraints.free.size > _MOST_CELLS or never_mixed(design).all():
        return None
    if design.rows.y.min() < 0:  # a Gaussian's own draws can leave the simplex, where TFLR is undefined
        return None
    design = some_rows(canonical(design), _ROWS, np.random.default_rng(0))
    design = design.with_rows(weights=design.rows.row_weights / design.rows.row_weights.mean())
    design = replace(design, weight_kind="importance")
    search = Search(METHODS["tflr"], design, constraints)
    promising, dispersion = _promising(search)
    groups = design.rows.groups
    units = np.arange(design.n_rows) if groups is None else np.unique(groups, return_inverse=True)[1]
    if not promising or units.max() < _FOLDS:
        return None
    shrunk = replace(search, ridge=dispersion / _USUAL_SCALE**2)
    equal, unequal = _held_out(shrunk, units) * design.rows.row_weights
    by_unit = np.bincount(units, equal - unequal)
    gain = by_unit.sum() / equal.sum()
    error = np.sqrt(len(by_unit)) * by_unit.std(ddof=1) / equal.sum()
    return float(gain) if gain > max(CLEAR_GAIN, 2 * error) else None


def describe_gain(design: Design, gain: float) -> str:
    """Return the advice to try yields, with the gain rounded to the nearest 5%."""
    percent = 5 * round(20 * gain)
    amount = f"about {percent}%" if percent < 100 else "over 95%"
    advice = (
        "The parts of x seem to give unequal amounts of y. With yields=True (--yields), the error on new "
        f"rows would be {amount} smaller."
    )
    if counts_the_same_people(design):
        return (
            f"{advice} Since x and y count the same things, yields would only describe a curve in the mean."
        )
    return advice
