"""The arguments that say which data to use, gathered once behind the public signatures."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from bayescoda.core.aliases import (
    ByRowAndPart,
    ColumnLike,
    Frame,
    Missing,
    PredictorsLike,
    SampledLike,
    SideLike,
    SmoothLike,
    TableLike,
    WeightKind,
)
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError
from bayescoda.data.surface import is_wanted
from bayescoda.files.reader import TableFile
from bayescoda.files.table import Table
from bayescoda.simplex.transforms import check_power

#: A caller's table, or one that the package has begun to read.
AnyTable = TableLike | Table | TableFile
#: One or several columns: by name or pattern, as a frame or an array, or as a mapping from names to values.
ColumnsLike = ColumnLike | Frame | Mapping


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The data arguments as the caller gave them. ``scls`` describes each, and ``build_design`` validates
    them.
    """

    y: SideLike | None = None
    x: PredictorsLike | None = None
    data: TableLike | TableFile | None = None
    missing: Missing = "raise"
    checks: bool | None = True  # for new rows, None stands for the fit's
    weights: ColumnLike | None = None
    weight_kind: WeightKind | None = None
    groups: ColumnLike | bool | None = None
    vary_by: ColumnsLike | None = None
    covariates: ColumnsLike | None = None
    smooth: SmoothLike | None = None
    time: ColumnLike | None = None
    memory: float | None = None
    totals: ColumnLike | float | None = None
    power: float | None = None
    sampled_x: SampledLike | None = None  # for new rows, None stands for the fit's
    offered: ByRowAndPart | None = None
    detection_limit: ByRowAndPart | float | None = None
    takes_unmeasured: bool = False  # whether the caller's function can honour ``missing="unmeasured"``
    keeps_uncontested: bool = False  # whether it counts rows with one part on offer, which say nothing of B
    # A task's own arguments with a value for each row. They are listed so that a file's columns are read.
    further_values: tuple[object, ...] = ()  # those that hold numbers
    further_labels: tuple[object, ...] = ()  # those that hold labels
    vary_by_name: str = "vary_by"  # what the caller's function calls these two arguments, for messages
    totals_name: str = "totals"

    def __post_init__(self) -> None:
        one_of("missing", self.missing, get_args(Missing))
        if self.missing == "unmeasured" and not self.takes_unmeasured:
            raise InputError(
                "missing: 'unmeasured' is for the y that fit, a point estimator, bootstrap or cross_validate "
                "is given. Here, use 'drop' or 'zero'."
            )
        if self.groups is True:
            raise InputError("groups: give a column's name or a label for each row, or False for none.")
        if self.weight_kind is not None:
            one_of("weight_kind", self.weight_kind, get_args(WeightKind))

    @property
    def predictors(self) -> list[Any]:
        """The argument of each predictor."""
        return list(self.x.values()) if isinstance(self.x, Mapping) else [self.x]

    @property
    def specs(self) -> list[Any]:
        """The arguments y, each predictor, and any weights, in that order."""
        return [self.y, *self.predictors, *([] if self.weights is None else [self.weights])]

    @property
    def grouped(self) -> bool:
        """Whether the caller named groups of dependent rows."""
        return self.groups is not None and self.groups is not False

    @property
    def varies(self) -> bool:
        """Whether B is to vary from row to row."""
        return self.vary_by is not None or self.covariates is not None or is_wanted(self.smooth)

    @property
    def limits(self) -> object:
        """The ``detection_limit`` if it is more than one number for all, and otherwise None."""
        limit = self.detection_limit
        return limit if isinstance(limit, Sized) and getattr(limit, "shape", None) != () else None

    @property
    def describes_cells(self) -> bool:
        """Whether something is said of single cells of y, which cross-products cannot keep."""
        return self.offered is not None or self.limits is not None or self.missing == "unmeasured"

    @property
    def sample_sizes(self) -> list[Any]:
        """The entries of ``sampled_x`` that say that a predictor is a sample."""
        specs = self.sampled_x.values() if isinstance(self.sampled_x, Mapping) else [self.sampled_x]
        return [spec for spec in specs if spec is not None and spec is not False and spec is not np.False_]

    @property
    def exponent(self) -> float:
        """The checked ``power``, which is 1 by default."""
        return 1.0 if self.power is None else check_power(self.power)
