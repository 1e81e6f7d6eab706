"""What a smooth surface runs over, and where a row stands on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core.aliases import SmoothLike
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.matern import Process
from bayescoda.simplex.wholes import ROUNDING, usual_whole

NAME = "smooth surface"
INPUTS = ("covariates", "x", "size")
_FUNCTIONS = 30  # the size of the basis that approximates the Gaussian process
# Each input's relative share of the variance. That of x is less, since B already follows it.
_VARIANCES = {"covariates": 1.0, "x": 1 / 3, "size": 1.0}
_NO_SPREAD = 1e-6  # roots of shares that spread less than this are all alike
_FEW_ROWS = 5  # up to so many new rows may all have a size of 1 or 100 by chance
_FAR = 0.3  # of the range of the logarithms: this much past its ends, a size gets a warning
_LACKING = {
    "covariates": "there are none. Give covariates=.",
    "x": "there is no x, or x is labels, or its rows are pure or all alike, so B itself describes them.",
    "size": "the rows of x, or of its first predictor, have about the same total. Give counts or amounts.",
}


def is_wanted(smooth: SmoothLike | None) -> bool:
    """Return whether the ``smooth`` argument asks for a surface."""
    return smooth is not None and not (isinstance(smooth, bool | np.bool_) and not smooth)


def _chosen(smooth: SmoothLike | None, possible: dict[str, bool]) -> tuple[str, ...]:
    """Return the inputs that ``smooth`` asks for, in the order of ``INPUTS``. Refuse any not at hand."""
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
    """Return the root of the sum of the columns' weighted variances."""
    centred = values - np.average(values, 0, weights)
    return float(np.sqrt(np.average(centred**2, 0, weights).sum()))


def _mixed_columns(x: Array, block_of_row: Array) -> Array:
    """Return the columns of x that belong to a predictor with a mixed row, unlike one of labels."""
    mixed = np.bincount(block_of_row, ((x > 0) & (x < 1)).any(axis=0))
    return np.flatnonzero(mixed[block_of_row] > 0)


def _inputs(over: tuple[str, ...], x_columns: Array, z: Array, x: Array, log_sizes: Array) -> list[Array]:
    """Return the unscaled coordinates of some rows, as one array for each name in ``over``."""
    every = {"covariates": z, "x": np.sqrt(x[..., x_columns]), "size": log_sizes[:, None]}
    return [every[name] for name in over]


@dataclass(frozen=True, eq=False)
class Surface:
    """The space that a smooth surface runs over, and the Gaussian process on it.

    Its inputs are the covariates, the roots of x's shares, and the logarithm of x's total. Each is
    standardised and scaled, so that together they have a variance of 1.
    """

    over: tuple[str, ...]  # some of ``INPUTS``
    x_columns: Array  # the columns of x that are inputs
    factors: Array  # what each of ``over`` is multiplied by
    usual_x: Array  # the mean of the fitted x
    sizes: Array  # of the fitted totals of x: the least, the geometric mean and the largest
    process: Process

    @classmethod
    def of(
        cls, smooth: SmoothLike | None, z: Array, x: Array, sizes: Array, block_of_row: Array, weights: Array
    ) -> "Surface":
        """Return the surface for the rows to fit. ``z`` holds standardised covariates, and ``sizes`` x's
        totals.
        """
        x_columns = _mixed_columns(x, block_of_row)
        log_sizes = np.log(sizes)
        spreads = {"x": _spread(np.sqrt(x[:, x_columns]), weights), "size": _spread(log_sizes, weights)}
        has_sizes = spreads["size"] > ROUNDING and usual_whole(sizes, weights) is None
        possible = {"covariates": z.size > 0, "x": spreads["x"] > _NO_SPREAD, "size": has_sizes}
        over = _chosen(smooth, possible)
        total = sum(_VARIANCES[name] * (z.shape[1] if name == "covariates" else 1) for name in over)
        factors = np.array([np.sqrt(_VARIANCES[name] / total) / spreads.get(name, 1.0) for name in over])
        inputs = _inputs(over, x_columns, z, x, log_sizes)
        points = np.hstack([each * factor for each, factor in zip(inputs, factors, strict=True)])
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
        """Refuse new rows that are shares where B varies with size, and warn of sizes far from the fitted."""
        if "size" not in self.over:
            return
        least, usual, most = self.sizes
        fitted = f"The fitted rows' totals run from {least:,.6g} to {most:,.6g}"
        slack = (most / least) ** _FAR
        outside = (sizes < least / slack) | (sizes > most * slack)
        whole = usual_whole(sizes)
        if whole is not None and 2 / 3 < usual / whole < 3 / 2:
            whole = None  # the fitted rows are of about that size, so it is no sign of shares
        if whole is not None and (outside.all() or len(sizes) > _FEW_ROWS or least > 2 * whole):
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
        """Return the basis functions at some rows, and the further ones of ``Process.beyond``.

        ``x`` may have leading axes. An ``x`` without columns stands for the usual one, and no ``sizes`` for
        the usual size.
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
