"""An answer as its labelled draws, for ``draws=True``."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from bayescoda.core import limits
from bayescoda.core.arguments import switch
from bayescoda.core.errors import InputError
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

_USUAL_LEVEL = 0.95


def check(draws: bool, ci_prob: float) -> None:
    """Refuse a ``draws`` that is not a truth value, and a ``ci_prob`` that it would leave unused."""
    if switch("draws", draws) and ci_prob != _USUAL_LEVEL:
        raise InputError("ci_prob: does not apply to draws, from which any interval can be taken.")


def check_size(values: int) -> None:
    """Refuse to draw this many values if they, and one copy of them, would not fit in memory."""
    limits.check_drawn("The draws", 2 * values, "Ask for fewer rows at a time.")


def labelled(values: Array, axes: Mapping[str, pd.Index], notes: tuple[str, ...] = ()) -> "xr.DataArray":
    """Label an array whose first axis is the draws, and whose others are ``axes``.

    The levels of a MultiIndex become coordinates to select by.
    """
    import xarray as xr

    found = xr.DataArray(values, dims=("draw", *axes), attrs={"notes": notes})
    for dim, index in axes.items():
        if not isinstance(index, pd.MultiIndex):
            found = found.assign_coords({dim: index.rename(dim)})
            continue
        names = [
            name if isinstance(name, str) and name not in found.dims else f"{dim}_{name or k}"
            for k, name in enumerate(index.names)
        ]
        found = found.assign_coords(xr.Coordinates.from_pandas_multiindex(index.set_names(names), dim))
    return found
