"""The types of the arguments that public functions share."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias, Union

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from bayescoda.data.arguments.parts import Parts
    from bayescoda.data.design import Design


class Frame(Protocol):
    """A pandas, Polars or Dask data frame."""

    @property
    def columns(self) -> Any: ...


#: A frame, a file's path, an open file, or the result of ``cross_products``.
TableLike: TypeAlias = Union[Frame, str, PathLike, IO, "Design"]
#: One value a row, or the name of a column of ``data``.
ColumnLike: TypeAlias = str | Sequence | np.ndarray | pd.Series | pd.Categorical
#: A composition a row, a column of labels, or names or a pattern of columns of ``data``.
SideLike: TypeAlias = Union[ColumnLike, Frame, "Parts"]
#: One predictor, or several by name.
PredictorsLike: TypeAlias = SideLike | Mapping[str, Any]
Seed: TypeAlias = int | np.random.Generator | None
