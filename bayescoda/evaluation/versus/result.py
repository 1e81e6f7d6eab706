"""The result of ``BayesFit.versus_scls``, and how it is put together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import pandas as pd

from bayescoda.answers import departures
from bayescoda.answers.factors import weighing
from bayescoda.answers.factors.factor import BayesFactor
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, Verdict, quiet
from bayescoda.core.printing import Printed
from bayescoda.evaluation.hypotheses import TestResult
from bayescoda.evaluation.independence import quick_independence_test
from bayescoda.evaluation.versus.causes import compare_cells
from bayescoda.evaluation.versus.conclusion import conclude
from bayescoda.evaluation.versus.held_out import compare_errors
from bayescoda.evaluation.versus.wording import ROWS_DIFFER_BY, on_cells, on_errors, on_independence
from bayescoda.posterior.record import Posterior

T = TypeVar("T")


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
        For ``"bayes"``, ``"scls"`` and the ``"mean"`` of y: the mean squared ``error`` in a row that was left
        out, its ``difference`` from the Bayesian fit's (positive if that is better), and ``difference_se``.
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

    def attempt(make: Callable[[], T], otherwise: str) -> T | None:
        """Return an answer, or else add a note: the sentence ``otherwise``, and then the reason."""
        try:
            with quiet():  # each answer's notes say the same
                return make()
        except InputError as error:
            notes.append(Note("versus", f"{otherwise} {error}"))
            return None

    errors = attempt(partial(compare_errors, fit), "The held-out errors are left out.")
    notes += errors.notes if errors else []
    seed = fit.run.settings.random_seed
    test = attempt(lambda: quick_independence_test(fit.point, seed), "The test is left out.")
    if test is not None and (fit.problem.varies or fit.log_yields is not None):
        notes.append(Note("versus", "The test takes one B, without this fit's yields or what B varies with."))
    null = departures.Null()
    beyond = partial(departures.probability_beyond, fit, null, ROWS_DIFFER_BY)
    chance = attempt(beyond, "The posterior's answers on independence are left out.")
    factor = None
    if chance is not None:
        factor = attempt(partial(weighing.bayes_factor, fit, null), "The Bayes factor is left out.")
    return VersusScls(
        cells=cells,
        held_out=errors.table if errors else None,
        test=test,
        bayes_factor=factor,
        prob_rows_differ=chance,
        conclusion=conclude(fit, cells, errors),
        notes=(*notes, *(() if fit.verdict.trusted else fit.verdict.reasons)),
    )
