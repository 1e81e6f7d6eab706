"""The result of ``BayesFit.versus_scls``, and the words in which it is shown, in the report too."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from bayescoda.answers import departures
from bayescoda.answers.factors import weighing
from bayescoda.answers.factors.factor import BayesFactor
from bayescoda.core import rounding
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, Verdict, quiet
from bayescoda.core.printing import Printed
from bayescoda.evaluation.hypotheses import TestResult
from bayescoda.evaluation.versus.causes import STEPS, compare_cells
from bayescoda.evaluation.versus.conclusion import conclude
from bayescoda.evaluation.versus.held_out import compare_errors
from bayescoda.evaluation.versus.independence import usual_test
from bayescoda.posterior.record import Posterior

T = TypeVar("T")

_ROWS_DIFFER_BY = 0.05
_LISTED_CELLS = 30  # of a larger B, those that differ most are shown


@dataclass(frozen=True, eq=False, repr=False)
class VersusScls(Printed):
    """A Bayesian fit against SCLS, from ``BayesFit.versus_scls``. What cannot be had is None or NaN.

    Attributes
    ----------
    cells : DataFrame
        A row for each cell of B: ``bayes``, ``scls``, their ``difference`` in posterior sds, and whether it
        ``differs``, by over half an sd. Three steps add up to the difference. ``weighting`` goes from SCLS to
        the likelihood's own optimum, ``boundary`` from there to the mean under a flat prior, and ``prior``
        from there to the posterior mean. The ``cause`` of a cell that differs is the step that goes furthest
        its way, after the last two have cancelled where they oppose. It may be ``"boundary or prior"``, or
        ``"unknown"``.
    held_out : DataFrame or None
        For ``"bayes"``, ``"scls"`` and the ``"mean"`` of y: the mean ``error`` in a row that was left out,
        its ``difference`` from the Bayesian fit's (positive if that is better), and ``difference_se``.
    measure : {"JSD", "squared error", None}
        The error. It is the second for labels, and where a typical row counts fewer than 20.
    test : TestResult or None
        The resampling test that y does not depend on x.
    bayes_factor, prob_rows_differ : float or None
        The posterior's answers to that question, as the fit's methods of these names give them.
    conclusion : str
        What the Bayesian fit changed, and whether that was worth it, in one sentence.
    notes : tuple of str
        What could not be told, and why.
    """

    cells: pd.DataFrame
    held_out: pd.DataFrame | None
    measure: str | None
    test: TestResult | None
    bayes_factor: BayesFactor | None
    prob_rows_differ: float | None
    conclusion: str
    notes: tuple[Note, ...]

    @property
    def verdict(self) -> Verdict:
        """How far to trust this, judged by its ``notes`` and by those of its test and its Bayes factor."""
        answers = [each for each in (self, self.test, self.bayes_factor) if each is not None]
        return Verdict.of(dict.fromkeys(note for each in answers for note in each.notes))

    def _printed(self) -> list[str | pd.DataFrame]:
        parts = [*on_cells(self), *on_errors(self), *on_independence(self)]
        return ["Bayes against SCLS", *parts, *self.notes, self.conclusion]


def versus_scls(fit: Posterior) -> VersusScls:
    """Compare a posterior with the SCLS estimate of its own data."""
    cells, notes = compare_cells(fit)

    def attempt(what: str, make: Callable[[], T]) -> T | None:
        try:
            with quiet():  # each answer's notes say the same
                return make()
        except InputError as error:
            notes.append(Note("versus", f"{what} left out. {error}"))
            return None

    errors = attempt("The held-out errors are", lambda: compare_errors(fit))
    notes += errors.notes if errors else []
    test = attempt("The test is", lambda: usual_test(fit.point, fit.run.settings.random_seed))
    if test is not None and (fit.problem.varies or fit.log_yields is not None):
        notes.append(Note("versus", "The test takes one B, without this fit's yields or what B varies with."))
    null = departures.Null()
    beyond = partial(departures.probability_beyond, fit, null, _ROWS_DIFFER_BY)
    chance = attempt("The posterior's answers on independence are", beyond)
    factor = (
        None if chance is None else attempt("The Bayes factor is", lambda: weighing.bayes_factor(fit, null))
    )
    return VersusScls(
        cells=cells,
        held_out=errors.table if errors else None,
        measure=errors.measure if errors else None,
        test=test,
        bayes_factor=factor,
        prob_rows_differ=chance,
        conclusion=conclude(fit, cells, errors),
        notes=(*notes, *(() if fit.verdict.trusted else fit.verdict.reasons)),
    )


def _as_text(table: pd.DataFrame, places: dict[str, int]) -> pd.DataFrame:
    """Return the table with each of these columns rounded to its decimal places."""
    return table.assign(**{name: [rounding.rounded(v, n) for v in table[name]] for name, n in places.items()})


def on_cells(found: VersusScls) -> Iterator[str | pd.DataFrame]:
    """Yield the table of the cells, under what it means."""
    table = found.cells.drop(columns="differs")
    text = "The difference is in posterior sds, and a cell that differs by over half of one has a cause."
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


def on_errors(found: VersusScls) -> Iterator[str | pd.DataFrame]:
    """Yield the table of the held-out errors, if there is one, under what it means."""
    if found.held_out is None:
        return
    yield (
        f"The error is the mean {found.measure} of a row from a fit without it, beside that of predicting "
        "the mean of y. A positive difference favours the Bayesian fit."
    )
    places = rounding.decimals(found.held_out["error"].min() / 20, most=12)  # three digits or so
    yield _as_text(found.held_out, dict.fromkeys(found.held_out.columns, places))


def on_independence(found: VersusScls) -> Iterator[str]:
    """Yield the test's answer, and the posterior's to the same question."""
    if found.test is not None:
        yield str(found.test)
    if found.bayes_factor is not None:
        yield weighing.describe_evidence(found.bayes_factor)
    if found.prob_rows_differ is not None:
        yield (
            f"The posterior probability that some rows of B differ by more than {_ROWS_DIFFER_BY} is "
            f"{found.prob_rows_differ:.3f}. That is no evidence by itself: a vague posterior gives "
            "nearly 1 too."
        )
