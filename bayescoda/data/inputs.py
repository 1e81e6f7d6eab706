"""The arguments that say which data to use, gathered once behind the public signatures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayescoda.core.aliases import ColumnLike, PredictorsLike, SideLike, TableLike
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError
from bayescoda.data.surface import is_wanted
from bayescoda.simplex.transforms import check_power


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """As the caller gave them: ``scls`` describes each, and ``build_design`` validates them."""

    y: SideLike | None = None
    x: PredictorsLike | None = None
    data: TableLike | None = None
    missing: str = "raise"
    checks: bool | None = True  # for new rows, None stands for the fit's
    weights: ColumnLike | None = None
    weight_kind: str | None = None
    groups: ColumnLike | bool | None = None
    vary_by: Any = None
    covariates: Any = None
    smooth: Any = None
    time: ColumnLike | None = None
    memory: float | None = None
    totals: Any = None
    power: float | None = None
    further_values: tuple[Any, ...] = ()  # more for each row, which the caller will read from the roster
    further_labels: tuple[Any, ...] = ()  # the same, where they are no amounts
    vary_by_name: str = "vary_by"  # what the caller's function calls these two arguments, for messages
    totals_name: str = "totals"

    def __post_init__(self) -> None:
        one_of("missing", self.missing, ("raise", "drop", "zero"))
        if self.groups is True:
            raise InputError("groups: give a column's name or a label for each row, or False for none.")
        if self.weight_kind is not None:
            one_of("weight_kind", self.weight_kind, ("frequency", "importance"))

    @property
    def predictors(self) -> list[Any]:
        return list(self.x.values()) if isinstance(self.x, Mapping) else [self.x]

    @property
    def specs(self) -> list[Any]:
        """Each argument that holds a value a row, or names columns that do."""
        return [self.y, *self.predictors, *([] if self.weights is None else [self.weights])]

    @property
    def grouped(self) -> bool:
        return self.groups is not None and self.groups is not False

    @property
    def varies(self) -> bool:
        return self.vary_by is not None or self.covariates is not None or is_wanted(self.smooth)

    @property
    def exponent(self) -> float:
        return 1.0 if self.power is None else check_power(self.power)
