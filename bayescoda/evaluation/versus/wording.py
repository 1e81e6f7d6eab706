"""The paragraphs and tables in which a comparison with SCLS is shown, in the report too."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.answers.factors import weighing
from bayescoda.core import rounding
from bayescoda.evaluation.versus.causes import DIFFERS, STEPS

if TYPE_CHECKING:
    from bayescoda.evaluation.versus.result import VersusScls

ROWS_DIFFER_BY = 0.05  # the departure from independence whose posterior probability is given
_LISTED_CELLS = 30  # of a larger B, those that differ most are shown


def _as_text(table: pd.DataFrame, places: dict[str, int]) -> pd.DataFrame:
    """Return the table with each of these columns rounded to its decimal places."""
    return table.assign(**{name: [rounding.rounded(v, n) for v in table[name]] for name, n in places.items()})


def on_cells(found: "VersusScls") -> Iterator[str | pd.DataFrame]:
    """Yield the table of the cells, under what it means."""
    table = found.cells.drop(columns="differs")
    text = f"The difference is in posterior sds, and a cell that differs by over {DIFFERS} has a cause."
    places = {"bayes": 3, "scls": 3, "difference": 2} | dict.fromkeys(STEPS, 1)
    if table["weighting"].notna().any():
        text += (
            " Three steps add up to it. The weighting goes from SCLS, which weighs all residuals alike, to "
            "the likelihood's own optimum. The boundary goes on to the mean under a flat prior, which unlike "
            "an optimum keeps off 0 and 1. The prior goes on to the posterior mean."
        )
    if len(table) > _LISTED_CELLS:
        text += f" These are the {_LISTED_CELLS} cells of {len(table):,} that differ most."
        by_size = np.argsort(-table["difference"].abs().to_numpy(), kind="stable")
        table = table.iloc[np.sort(by_size[:_LISTED_CELLS])]
    yield text
    yield _as_text(table, places).drop(columns=[step for step in STEPS if table[step].isna().all()])


def on_errors(found: "VersusScls") -> Iterator[str | pd.DataFrame]:
    """Yield the table of the held-out errors, if there is one, under what it means."""
    if found.held_out is None:
        return
    yield (
        "The error is the mean squared error of a row from a fit without it, beside that of predicting "
        "the mean of y. A positive difference favours the Bayesian fit."
    )
    places = rounding.decimals(found.held_out["error"].min() / 20, most=12)  # three digits or so
    table = _as_text(found.held_out, dict.fromkeys(found.held_out.columns, places))
    table.loc["bayes", ["difference", "difference_se"]] = "-"  # it is not compared with itself
    yield table


def on_independence(found: "VersusScls") -> Iterator[str]:
    """Yield the test's answer, and the posterior's to the same question."""
    if found.test is not None:
        yield str(found.test)
    if found.bayes_factor is not None:
        yield weighing.describe_evidence(found.bayes_factor)
    if found.prob_rows_differ is not None:
        yield (
            f"The posterior probability that some rows of B differ by more than {ROWS_DIFFER_BY} is "
            f"{found.prob_rows_differ:.3f}. That is no evidence by itself: a vague posterior gives "
            "nearly 1 too."
        )
