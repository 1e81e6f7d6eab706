"""The types of the arguments that public functions share."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import IO, TYPE_CHECKING, Literal, Protocol, TypeAlias, Union

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from bayescoda.data.arguments.parts import Parts
    from bayescoda.data.design import Design


class Frame(Protocol):
    """A pandas, Polars or Dask data frame."""

    @property
    def columns(self) -> object: ...


#: A frame, a file's path, an open file, or the result of ``cross_products``.
TableLike: TypeAlias = Union[Frame, str, PathLike, IO, "Design"]
#: One value a row, or the name of a column of ``data``.
ColumnLike: TypeAlias = str | Sequence | np.ndarray | pd.Series | pd.Categorical
#: A composition a row, a column of labels, or names or a pattern of columns of ``data``.
SideLike: TypeAlias = Union[ColumnLike, Frame, "Parts"]
#: One predictor, or several by name.
PredictorsLike: TypeAlias = SideLike | Mapping[str, SideLike]
#: One number, or one for each part, source or class: in order, or by name.
ByPart: TypeAlias = float | Sequence[float] | Mapping[str, float] | np.ndarray | pd.Series
#: A value for each part of y, in order or by name; or for each row and part, as a table or columns' names.
ByRowAndPart: TypeAlias = ColumnLike | Frame | Mapping
#: Whether x holds a sample's counts, or the samples' sizes. A mapping says it for each of several predictors.
SampledLike: TypeAlias = bool | float | ColumnLike | Mapping[str, bool | float | ColumnLike]
#: What a smooth surface runs over: any of "covariates", "x" and "size", in a list or joined by commas.
#: True takes all that the data have.
SmoothLike: TypeAlias = bool | str | Sequence[str]
Seed: TypeAlias = int | np.random.Generator | None

# Options that take one of a few words. Check one with ``one_of(name, value, typing.get_args(Option))``.

#: What to do with an empty cell: refuse the table, drop the row, read it as 0 or, in y, as not measured.
Missing: TypeAlias = Literal["raise", "drop", "zero", "unmeasured"]
#: Whether a weight of 2 is two identical rows, or one row that matters twice as much.
WeightKind: TypeAlias = Literal["frequency", "importance"]
#: The ``likelihood`` of a Bayesian fit.
LikelihoodName: TypeAlias = Literal["dirichlet", "gaussian", "dirichlet_multinomial", "robust", "auto"]
#: The ``covariance`` of the Gaussian likelihood's errors.
CovarianceKind: TypeAlias = Literal["isotropic", "full"]
#: The library whose NUTS draws the posterior.
SamplerName: TypeAlias = Literal["nutpie", "pymc"]
#: The weights of several predictors: a rule, or the weights themselves, in order or by name.
MixtureLike: TypeAlias = (
    Literal["estimated", "equal"] | Sequence[float] | Mapping[str, float] | np.ndarray | pd.Series
)
