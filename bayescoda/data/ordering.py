"""An order of the rows that does not depend on how the table was sorted."""

import numpy as np
import pandas as pd

from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array


def canonical(design: Design) -> Design:
    """The rows in their canonical order, with any groups numbered as they then appear."""
    design = design.take(canonical_order(design))
    groups = design.rows.groups
    return design if groups is None else design.with_rows(groups=pd.factorize(groups)[0])


def canonical_order(design: Design) -> Array:
    """An order of the rows that their own order, their scale and the order of parts do not affect.

    A seed then gives one p-value, however the table was sorted.
    """
    y = design.rows.y
    x = design.rows.x
    # Sums of powers are symmetric in the parts. The second key separates rows such as indicators.
    key = np.einsum("ij,ij->i", y, y) + np.pi * np.einsum("ij,ij->i", x, x)
    key += np.sqrt(2) * (y @ y.mean(axis=0)) + np.e * (x @ x.mean(axis=0))
    key += np.log(design.rows.row_weights / design.rows.row_weights.max())
    return np.argsort(key.round(11), kind="stable")
