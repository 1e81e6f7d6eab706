"""The residuals of the fitted rows, as a table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.posterior.criticism.fitted import Fitted

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior


def residual_table(posterior: "Posterior", standardised: bool) -> pd.DataFrame:
    """Return y less its prediction, by row and part: in shares, or in sds on the modelled scale."""
    design = posterior.design.fetched
    rows = design.rows
    posterior = posterior.on_rows(design)
    if not standardised:
        values = rows.y - posterior.expected(posterior.mean.fitted_cases(rows))
    else:
        values = Fitted(posterior).pearson
        if not posterior.problem.likelihood.has_density:  # each part has a dispersion of its own
            values = values / np.sqrt(design.mean(values**2) + 1e-300)
    return pd.DataFrame(values, rows.index, design.layout.column_index)
