"""What a smooth surface runs over, and where a row stands on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.matern import Process
from bayescoda.simplex.wholes import usual_whole

NAME = "smooth surface"
INPUTS = ("covariates", "x", "size")
_FUNCTIONS = 30
_COUNTS = {"covariates": 1.0, "x": 1 / 3, "size": 1.0}  # x counts less, since B already follows it
_ALIKE = 0.03  # logarithms of totals that differ by less are those of rounded shares
_FAR = 0.3  # of the range of the logarithms: this much past its ends, a size gets a warning
_LACKING = {
    "covariates": "there are none. Give covariates=.",
    "x": "x is labels, or its rows are pure or all alike, so B itself describes them.",
    "size": "the rows of x, or of its first predictor, have about the same total. Give counts or amounts.",
}


def is_wanted(smooth: Any) -> bool:
    return smooth is not None and not (isinstance(smooth, bool | np.bool_) and not smooth)


def _chosen(smooth: Any, possible: dict[str, bool]) -> tuple[str, ...]:
    if isinstance(smooth, bool | np.bool_):
        if not any(possible.values()):
            raise InputError(f"smooth: has nothing to run over, since {_LACKING['x']} Give covariates=.")
        return tuple(name for name in INPUTS if possible[name])
    given = smooth.split(",") if isinstance(smooth, str) else smooth
    if not isinstance(given, list | tuple | set) or not given:
        raise InputError(f"smooth: give True, or any of 'covariates', 'x' and 'size'; got {smooth!r}.")
    names = [one_of("smooth", name.strip() if isinstance(name, str) else name, INPUTS) for name in given]
    if lacking := [name for name in names if not possible[name]]:
        raise InputError(f"smooth: cannot run over {lacking[0]!r}, since {_LACKING[lacking[0]]}")
    return tuple(name for name in INPUTS if name in names)


def _spread(values: Array, weights: Array) -> float:
    """The root of the columns' summed variances."""
    return float(np.sqrt(np.average((values - np.average(values, 0, weights)) ** 2, 0, weights).sum()))


def _mixed_columns(x: Array, block_of_row: Array) -> Array:
    """Those of the predictors that have a row with several parts."""
    mixed = np.bincount(block_of_row, ((x > 0) & (x < 1)).any(axis=0))
    return np.flatnonzero(mixed[block_of_row] > 0)


def _inputs(over: tuple[str, ...], x_columns: Array, z: Array, x: Array, log_sizes: Array) -> list[Array]:
    every = {"covariates": z, "x": np.sqrt(x[..., x_columns]), "size": log_sizes[:, None]}
    return [every[name] for name in over]


@dataclass(frozen=True, eq=False)
class Surface:
    """Its inputs are the covariates, the roots of x's shares, and the logarithm of x's total.

    Each is standardised and weighed by what it counts for, and together they have a variance of 1.
    """

    over: tuple[str, ...]
    x_columns: Array
    factors: Array  # what each of ``over`` is multiplied by
    usual_x: Array
    sizes: Array  # the least, the geometric mean and the largest
    process: Process

    @classmethod
    def of(
        cls, smooth: Any, z: Array, x: Array, sizes: Array, block_of_row: Array, weights: Array
    ) -> "Surface":
        x_columns = _mixed_columns(x, block_of_row)
        log_sizes = np.log(sizes)
        spreads = {"x": _spread(np.sqrt(x[:, x_columns]), weights), "size": _spread(log_sizes, weights)}
        has_sizes = spreads["size"] > _ALIKE and usual_whole(sizes, weights) is None
        possible = {"covariates": z.size > 0, "x": spreads["x"] > 1e-6, "size": has_sizes}
        over = _chosen(smooth, possible)
        total = sum(_COUNTS[name] * (z.shape[1] if name == "covariates" else 1) for name in over)
        factors = np.array([np.sqrt(_COUNTS[name] / total) / spreads.get(name, 1.0) for name in over])
        points = np.hstack(list(map(np.multiply, _inputs(over, x_columns, z, x, log_sizes), factors)))
        usual_size = np.exp(np.average(log_sizes, weights=weights))
        return cls(
            over,
            x_columns,
            factors,
            np.average(x, 0, weights),
            np.array([sizes.min(), usual_size, sizes.max()]),
            Process.over(points, weights, _FUNCTIONS),
        )

    @property
    def needs_x(self) -> bool:
        """Whether a row's place depends on its x, by its shares or by its total."""
        return self.over != ("covariates",)

    def check_sizes(self, sizes: Array, index: pd.Index) -> None:
        if "size" not in self.over:
            return
        least, usual, most = self.sizes
        fitted = f"The fitted rows' totals run from {least:,.6g} to {most:,.6g}"
        outside = (sizes < least / (most / least) ** _FAR) | (sizes > most * (most / least) ** _FAR)
        whole = usual_whole(sizes)
        whole = None if whole is None or 2 / 3 < usual / whole < 3 / 2 else whole  # a usual size is no sign
        if whole is not None and (outside.all() or len(sizes) > 5 or least > 2 * whole):
            raise InputError(
                f"x: B varies with each row's size, so give counts or amounts, and not shares. {fitted}. To "
                "leave size out, fit with smooth='x' or 'covariates'."
            )
        if whole is not None:
            Note(
                "shares_or_counts",
                f"B varies with each row's size, and x adds up to {whole}, which was taken for its size. If "
                "x is shares, give counts or amounts instead.",
            ).warn()
        elif outside.any():
            Note(
                "extrapolation",
                f"x's total is {sizes[outside][0]:,.6g} in row {quote(index[outside][0])}. {fitted}, so the "
                "data say nothing of B there.",
            ).warn()

    def at(self, z: Array, x: Array, sizes: Array | None) -> tuple[Array, Array]:
        """The basis functions at some rows, and those of ``Process.beyond``. ``x`` may have leading axes.

        An ``x`` without columns stands for the usual one, and no ``sizes`` for the usual size.
        """
        x = x if x.shape[-1] and "x" in self.over else np.tile(self.usual_x, (len(z), 1))
        log_sizes = np.log(np.full(len(z), self.sizes[1]) if sizes is None else sizes)
        inputs = _inputs(self.over, self.x_columns, z, x, log_sizes)
        rows = x.shape[:-1]
        columns = [
            np.broadcast_to(factor * each, (*rows, each.shape[-1]))
            for factor, each in zip(self.factors, inputs, strict=True)
        ]
        points = np.concatenate(columns, axis=-1).reshape(int(np.prod(rows)), -1)
        values, rest = self.process.at(points)
        return values.reshape(*rows, -1), self.process.beyond(points, rest).reshape(*rows, -1)
