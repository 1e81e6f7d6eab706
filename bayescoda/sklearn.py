"""A scikit-learn estimator for any of the methods. It needs the ``sklearn`` extra."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import bayescoda as bc
from bayescoda.core.aliases import LikelihoodName, MixtureLike, WeightKind
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError, listing
from bayescoda.core.names import select
from bayescoda.point.estimators import ImpossibleLike, YieldsLike
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array, close

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.exceptions import UndefinedMetricWarning
    from sklearn.utils import Tags, check_array, check_consistent_length
    from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data
except ImportError as error:
    raise ImportError(
        "bayescoda.sklearn needs scikit-learn 1.6 or later. Run: pip install 'bayescoda[sklearn]'"
    ) from error

__all__ = ["SimplexRegressor"]

# The further keywords of ``bc.fit`` that ``bayes_options`` takes. None of them has a value for each row.
_BAYES_OPTIONS = (
    *("detection_limit", "covariance"),
    *("sampler", "draws", "tune", "chains", "cores", "target_accept", "progressbar", "exact"),
)
_NO_VARIANCE = 1e-28  # shares that vary less than this differ only by rounding


class SimplexRegressor(RegressorMixin, BaseEstimator):
    """Regress one composition on another, by scikit-learn's conventions.

    ``X`` and ``y`` have a column for each part, and hold shares, percentages or counts. Their rows are paired
    by position. Predictions are shares.

    Parameters
    ----------
    method : {"scls", "tflr", "median", "spatial_median", "bayes"}
    predictors : mapping, optional
        For several predictors, each one's columns of ``X``: a pattern, or a list of names or positions.
        By default all of ``X`` is one composition.
    mixture, impossible, power, yields, weight_kind
        As for ``bc.scls``. Unnamed parts are called x1, x2, ... and y1, y2, ...
    checks : bool
        Whether ``fit`` looks for totals among the rows and columns. ``predict`` never drops a row.
    sampled_x : bool, number, or a mapping of them by predictor
        As for ``bc.scls``: ``X`` holds samples' counts, or their shares and all have this size. It holds for
        ``predict`` too.
    likelihood, prior
        As for ``bc.fit``. Only for ``method="bayes"``.
    bayes_options : mapping, optional
        ``detection_limit``, ``covariance`` or the sampler's settings, such as ``{"draws": 2000}``.
    random_state : int, Generator or RandomState, optional
        The seed of a Bayesian fit. The other methods draw nothing.

    Attributes
    ----------
    result_ : PointFit or BayesFit
        The fit itself, with its labelled ``coef``, its verdict and any intervals.
    coef_ : array, (parts of y, columns of X)
        B transposed, as scikit-learn's linear models have it. ``result_.mixture`` weighs several predictors.
    part_names_ : array of str
        The parts of y, in the order of the columns that ``predict`` returns.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> table = bc.examples.education()
    >>> X, y = table.filter(like="mother"), table.filter(like="father")
    >>> model = SimplexRegressor("tflr").fit(X, y)
    >>> model.predict(X).shape
    (31, 3)
    >>> model.part_names_.tolist()
    ['father_low', 'father_medium', 'father_high']
    """

    def __init__(
        self,
        method: str = "scls",
        *,
        predictors: Mapping[str, str | Sequence[str] | Sequence[int]] | None = None,
        mixture: MixtureLike = "estimated",
        impossible: ImpossibleLike | None = None,
        power: float | None = None,
        yields: YieldsLike | None = None,
        weight_kind: WeightKind | None = None,
        checks: bool = True,
        sampled_x: bool | float | Mapping[str, bool | float] = False,
        likelihood: LikelihoodName | None = None,
        prior: object = None,
        bayes_options: Mapping[str, object] | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> None:
        self.method = method
        self.predictors = predictors
        self.mixture = mixture
        self.impossible = impossible
        self.power = power
        self.yields = yields
        self.weight_kind = weight_kind
        self.checks = checks
        self.sampled_x = sampled_x
        self.likelihood = likelihood
        self.prior = prior
        self.bayes_options = bayes_options
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.target_tags.positive_only = True
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit B. ``sample_weight`` is ``weights`` of ``bc.scls``: by default, 2 is two identical rows."""
        self.__dict__.pop("result_", None)  # after a failure, no earlier fit may answer for new columns
        is_bayesian = one_of("method", self.method, [*METHODS, "bayes"]) == "bayes"
        arguments = self._bayes_arguments(is_bayesian)
        if y is None:
            raise InputError("SimplexRegressor requires y to be passed, but the target y is None.")
        x = self._features(X, reset=True)
        response = _response(y)
        check_consistent_length(x, response)
        estimator = bc.fit if is_bayesian else METHODS[self.method].function
        result = estimator(
            y=response.set_axis(x.index),
            x=self._by_predictor(x),
            weights=_weights(sample_weight, x),
            weight_kind=self.weight_kind,
            checks=self.checks,
            mixture=self.mixture,
            impossible=self.impossible,
            power=self.power,
            yields=self.yields,
            sampled_x=self.sampled_x,
            **arguments,
        )
        self.result_ = result
        order = np.concatenate(list(self._positions(list(x)).values()))
        self.coef_ = result.coef.to_numpy()[np.argsort(order)].T
        self.part_names_ = result.coef.columns.to_numpy(dtype=object)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the expected shares, (rows, parts of y): one row for each row of ``X``, in its order."""
        check_is_fitted(self)
        x = self._by_predictor(self._features(X, reset=False))
        for composition in x.values() if isinstance(x, dict) else [x]:
            _refuse_empty_rows(composition, "X")
        return self.result_.predict(x=x, checks=False).to_numpy(copy=True)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R² of y's shares: one less the squared error over the variance, summed over the parts.

        Counts and percentages are closed first. Predicting every row by the mean of ``y`` scores 0.
        """
        predicted = self.predict(X)
        observed = _response(y)
        fitted = list(self.part_names_)
        both_are_named = _names(y) is not None and fitted != _numbered("y", len(fitted))
        if observed.shape[1] != len(fitted) or (both_are_named and list(observed) != fitted):
            raise InputError(f"y: must have the fitted parts, in their order: {listing(fitted)}.")
        _refuse_empty_rows(observed, "y")
        shares = close(observed.to_numpy())
        weights = _weights(sample_weight, observed)
        check_consistent_length(shares, predicted)
        mean = np.average(shares, axis=0, weights=weights)
        variance = np.average(((shares - mean) ** 2).sum(axis=1), weights=weights)
        if variance < _NO_VARIANCE:
            warnings.warn(
                "R² is not defined where y's shares do not vary.", UndefinedMetricWarning, stacklevel=2
            )
            return np.nan
        error = np.average(((shares - predicted) ** 2).sum(axis=1), weights=weights)
        return float(1 - error / variance)

    def _bayes_arguments(self, is_bayesian: bool) -> dict[str, Any]:
        """Return the arguments that only ``bc.fit`` takes, and refuse them for any other method."""
        if not is_bayesian:
            for name in ("likelihood", "prior", "bayes_options"):
                if getattr(self, name) is not None:
                    raise InputError(
                        f"{name}: belongs to a Bayesian fit. Leave it out, or use method='bayes'."
                    )
            return {}
        options = dict(self.bayes_options or {})
        for name in options:
            one_of("bayes_options", name, _BAYES_OPTIONS)
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = int(seed.randint(2**31 - 1))
        return options | {"likelihood": self.likelihood, "prior": self.prior, "random_seed": seed}

    def _features(self, X: ArrayLike, reset: bool) -> pd.DataFrame:
        """Return ``X`` checked, under the fitted names. ``reset`` records those names first."""
        values = validate_data(self, X, reset=reset, dtype=np.float64, ensure_min_features=2 if reset else 1)
        check_non_negative(values, "SimplexRegressor (X)")
        names = getattr(self, "feature_names_in_", _numbered("x", values.shape[1]))
        return pd.DataFrame(values, X.index if isinstance(X, pd.DataFrame) else None, names)

    def _positions(self, names: list[str]) -> dict[str, list[int]]:
        """Return where each predictor's parts are among the columns of ``X``, which have these names."""
        if self.predictors is None:
            return {"x": list(range(len(names)))}
        if not isinstance(self.predictors, Mapping):
            raise InputError("predictors: must map each predictor's name to its columns of X.")
        positions = {name: _chosen(columns, names) for name, columns in self.predictors.items()}
        used = [k for each in positions.values() for k in each]
        if wrong := [name for k, name in enumerate(names) if used.count(k) != 1]:
            raise InputError(f"predictors: each column of X must be in exactly one, unlike {listing(wrong)}.")
        return positions

    def _by_predictor(self, x: pd.DataFrame) -> pd.DataFrame | dict[str, pd.DataFrame]:
        """Return the table as it is or, with ``predictors``, each one's columns of it."""
        if self.predictors is None:
            return x
        return {name: x.iloc[:, positions] for name, positions in self._positions(list(x)).items()}


def _chosen(columns: Any, names: list[str]) -> list[int]:
    """Return the positions of one predictor's columns, from a pattern or a list of names or positions."""
    if isinstance(columns, str) or not all(isinstance(each, Integral) for each in columns):
        return select(columns, names, "predictors")
    if outside := [each for each in columns if not 0 <= each < len(names)]:
        raise InputError(f"predictors: X has {len(names)} columns, and none at position {outside[0]}.")
    return list(columns)


def _numbered(side: str, parts: int) -> list[str]:
    """Return the names of parts that have none."""
    return [f"{side}{k + 1}" for k in range(parts)]


def _names(table: object) -> list[str] | None:
    """Return a table's column names if it has any, and all are text. That is scikit-learn's rule for X."""
    names = list(getattr(table, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None


def _response(y: ArrayLike) -> pd.DataFrame:
    """Return ``y`` checked, under its own names or y1, y2, ..."""
    values = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
    if values.ndim != 2 or values.shape[1] < 2:
        raise InputError(
            f"y: must have a column for each of two or more parts; got the shape {values.shape}. Give a "
            "single share p as the columns p and 1 - p, and labels as a column of 0 and 1 for each."
        )
    check_non_negative(values, "SimplexRegressor (y)")
    index = y.index if isinstance(y, pd.DataFrame) else None
    return pd.DataFrame(values, index, _names(y) or _numbered("y", values.shape[1]))


def _weights(sample_weight: ArrayLike | None, rows: pd.DataFrame) -> Array | None:
    """Return a weight for each of the rows, without labels, so that they go by position."""
    if sample_weight is None:
        return None
    weights = check_array(sample_weight, dtype=np.float64, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (len(rows),):
        raise InputError(f"sample_weight: must have the shape ({len(rows)},); got {weights.shape}.")
    check_non_negative(weights, "SimplexRegressor (sample_weight)")
    if not weights.any():
        raise InputError("sample_weight: every weight is zero.")
    return weights


def _refuse_empty_rows(composition: pd.DataFrame, role: str) -> None:
    empty = composition.index[composition.to_numpy().sum(axis=1) == 0]
    if len(empty):
        raise InputError(f"{role}: every part is zero in row {listing(empty, 5)}, so it has no shares.")
