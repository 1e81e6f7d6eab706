"""Rival models to compare against in ``cross_validate``. They predict, but have no transition matrix.

Each takes ``y``, ``x``, ``data``, ``missing`` and ``checks`` as ``scls`` does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from bayescoda.core import part_matching
from bayescoda.core.aliases import Missing, PredictorsLike, SideLike, TableLike
from bayescoda.core.arguments import finite_number, whole_number
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note
from bayescoda.data.build import build_cases, build_design
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Layout
from bayescoda.data.pipeline import Fitted
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.transforms import alpha_transform, ilr_inverse

__all__ = ["BaselineFit", "alpha_pcr", "kernel", "log_ratio", "multinomial_logit", "no_change", "pls"]

#: Maps rows of one matrix to rows of another.
_RowMap: TypeAlias = Callable[[Array], Array]

_RANK_TOLERANCE = 1e-9  # of the largest singular value
_CONVERGED = 1e-5  # the largest gradient of a logit's mean loss


@dataclass(frozen=True, eq=False, repr=False)
class BaselineFit:
    """A fitted rival model."""

    method: str
    _fitted: Fitted
    _expected: _RowMap  # from x to the predicted shares

    def predict(
        self,
        *,
        x: PredictorsLike | None = None,
        data: TableLike | None = None,
        missing: Missing = "raise",
        checks: bool | None = None,
    ) -> pd.DataFrame:
        """The predicted composition for each row of predictors."""
        inputs = Inputs(x=x, data=data, missing=missing, checks=checks)
        cases = build_cases(inputs, self._fitted)
        return pd.DataFrame(
            self._expected(cases.x), index=cases.index, columns=self._fitted.layout.column_index
        )

    def __repr__(self) -> str:
        return f"<BaselineFit: {self.method}>"


def _baseline(method: str, design: Design, expected: _RowMap) -> BaselineFit:
    return BaselineFit(method, Fitted(design.layout, None, design.reading), expected)


def _coordinates(values: Array, parts: tuple[str, ...], role: str, power: float) -> Array:
    """Return the alpha-transform of one composition, which is its ilr at a power of 0."""
    if power <= 0 and not values.all():
        raise InputError(
            f"{role}: this model takes log-ratios or negative powers, so it cannot take zeros, and column "
            f"{parts[(values == 0).any(axis=0).argmax()]!r} has some. multinomial_logit can, and so can "
            "alpha_pcr with a positive power."
        )
    return alpha_transform(values, power)


def _features(layout: Layout, x: Array, power: float = 0.0) -> Array:
    """Return the predictors' coordinates, side by side."""
    blocks = enumerate(layout.predictors)
    return np.hstack([_coordinates(x[:, layout.block_of_row == m], b.parts, "x", power) for m, b in blocks])


def _with_intercept(features: Array) -> Array:
    return np.c_[np.ones(len(features)), features]


def _in_log_ratios(method: str, design: Design, train: Callable[[Array, Array], _RowMap]) -> BaselineFit:
    """Fit a model of ilr(y) on ilr(x). ``train`` takes x's and y's, and returns the map between them."""
    layout = design.layout
    features = _features(layout, design.rows.x)
    target = _coordinates(design.rows.y, layout.response.parts, "y", 0)
    predict = train(features, target)
    return _baseline(method, design, lambda x: ilr_inverse(predict(_features(layout, x))))


def _components(n_components: int | None, features: Array) -> int:
    """Check ``n_components``, which is all of them by default."""
    most = min(features.shape)
    if n_components is not None and whole_number("n_components", n_components) > most:
        raise InputError(f"n_components: these data have at most {most}; got {n_components}.")
    return n_components or most


def _same_parts(layout: Layout) -> list[int]:
    """Return the column of x that matches each part of y, in the first lag or else the first predictor."""
    names = layout.predictor_names
    block = names.index("lag1") if "lag1" in names else 0
    theirs = layout.predictors[block].parts
    ours = layout.response.parts
    row_of = {k: j for j, k in part_matching.pairs(theirs, ours)}
    if not len(row_of) == len(theirs) == len(ours):
        raise InputError(
            "no_change: needs the same parts on both sides, and x has "
            f"{listing(layout.predictors[block].parts)} where y has {listing(layout.response.parts)}."
        )
    return [np.flatnonzero(layout.block_of_row == block)[row_of[k]] for k in range(len(ours))]


def no_change(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
) -> BaselineFit:
    """Predict that y equals x; with several lags, the latest. Parts are matched by name, after any prefix.

    Examples
    --------
    >>> bc.baselines.no_change(data=bc.examples.education(), y="father_*", x="mother_*")
    <BaselineFit: no_change>
    """
    inputs = Inputs(y=y, x=x, data=data, missing=missing, checks=checks)
    design = build_design(inputs)
    rows = _same_parts(design.layout)
    return _baseline("no_change", design, lambda x: x[:, rows])


def log_ratio(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
) -> BaselineFit:
    """Least squares of ilr(y) on ilr(x). It cannot take zeros.

    Examples
    --------
    >>> bc.baselines.log_ratio(data=bc.examples.education(), y="father_*", x="mother_*")
    <BaselineFit: log_ratio>
    """

    def train(features: Array, target: Array) -> _RowMap:
        slopes = np.linalg.lstsq(_with_intercept(features), target)[0]
        return lambda new: _with_intercept(new) @ slopes

    inputs = Inputs(y=y, x=x, data=data, missing=missing, checks=checks)
    return _in_log_ratios("log_ratio", build_design(inputs), train)


def pls(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    n_components: int = 1,
) -> BaselineFit:
    """Partial least squares of ilr(y) on ilr(x). It cannot take zeros, and needs scikit-learn.

    Examples
    --------
    >>> bc.baselines.pls(data=bc.examples.education(), y="father_*", x="mother_*")
    <BaselineFit: pls>
    """
    try:
        from sklearn.cross_decomposition import PLSRegression
    except ImportError:
        raise InputError("pls needs scikit-learn. Install it, or bayescoda's 'baselines' extra.") from None

    def train(features: Array, target: Array) -> _RowMap:
        model = PLSRegression(_components(n_components, features), scale=False, tol=1e-12, max_iter=5000)
        model.fit(features, target)
        return lambda new: model.predict(new).reshape(len(new), -1)

    inputs = Inputs(y=y, x=x, data=data, missing=missing, checks=checks)
    return _in_log_ratios("pls", build_design(inputs), train)


def kernel(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    bandwidth: float | None = None,
) -> BaselineFit:
    """Nadaraya-Watson regression of ilr(y) on ilr(x). It cannot take zeros.

    The Gaussian kernel's ``bandwidth`` is in ilr units, and follows Scott's rule by default.

    Examples
    --------
    >>> bc.baselines.kernel(data=bc.examples.education(), y="father_*", x="mother_*")
    <BaselineFit: kernel>
    """
    if bandwidth is not None and finite_number("bandwidth", bandwidth) <= 0:
        raise InputError(f"bandwidth must be positive; got {bandwidth!r}.")

    def train(features: Array, target: Array) -> _RowMap:
        scott = np.sqrt(features.var(axis=0).mean()) * len(features) ** (-1 / (features.shape[1] + 4))
        width = bandwidth or scott or 1.0

        def at(row: Array) -> Array:
            squared_distances = (((features - row) / width) ** 2).sum(axis=1)
            return softmax(-squared_distances / 2) @ target

        return lambda new: np.array([at(row) for row in new])

    inputs = Inputs(y=y, x=x, data=data, missing=missing, checks=checks)
    return _in_log_ratios("kernel", build_design(inputs), train)


def _logit(method: str, design: Design, features: _RowMap) -> BaselineFit:
    """Fit a multinomial logit of y on ``features(x)``, by minimising the KLD."""
    from scipy.optimize import minimize

    y = design.rows.y
    raw = _with_intercept(features(design.rows.x))
    # An orthonormal basis makes the problem well conditioned, and drops redundant columns.
    _, singular, axes = np.linalg.svd(raw / np.sqrt(len(y)), full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    basis = axes[kept].T / singular[kept]
    z = raw @ basis

    def loss(slopes: Array) -> tuple[float, Array]:
        logs = log_softmax(z @ slopes.reshape(z.shape[1], -1), axis=1)
        return -np.vdot(y, logs) / len(y), (z.T @ (np.exp(logs) - y)).ravel() / len(y)

    options = {"gtol": 1e-9, "ftol": 0, "maxiter": 2000}
    result = minimize(loss, np.zeros(z.shape[1] * y.shape[1]), jac=True, method="L-BFGS-B", options=options)
    if np.abs(result.jac).max() > _CONVERGED:
        Note("not_converged", f"{method} did not converge, so its predictions may be off.").warn()
    slopes = basis @ result.x.reshape(z.shape[1], -1)
    return _baseline(method, design, lambda x: softmax(_with_intercept(features(x)) @ slopes, axis=1))


def multinomial_logit(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
) -> BaselineFit:
    """Multinomial-logit (KLD) regression of y on the shares of x. It takes zeros on both sides.

    Examples
    --------
    >>> bc.baselines.multinomial_logit(data=bc.examples.education(), y="father_*", x="mother_*")
    <BaselineFit: multinomial_logit>
    """
    inputs = Inputs(y=y, x=x, data=data, missing=missing, checks=checks)
    return _logit("multinomial_logit", build_design(inputs), np.asarray)


def alpha_pcr(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    power: float = 0.5,
    n_components: int | None = None,
) -> BaselineFit:
    """KLD regression on the principal components (all, by default) of the alpha-transformed x.

    Zeros in x need a positive ``power``.

    Examples
    --------
    >>> bc.baselines.alpha_pcr(data=bc.examples.education(), y="father_*", x="mother_*", n_components=1)
    <BaselineFit: alpha_pcr>
    """
    inputs = Inputs(y=y, x=x, data=data, missing=missing, checks=checks)
    design = build_design(inputs)  # this power is x's
    coordinates = _features(design.layout, design.rows.x, finite_number("power", power))
    axes = np.linalg.svd(coordinates - coordinates.mean(axis=0), full_matrices=False)[2]
    axes = axes[: _components(n_components, coordinates)]
    return _logit("alpha_pcr", design, lambda x: _features(design.layout, x, power) @ axes.T)
