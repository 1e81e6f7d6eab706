"""Which of several predictors matter, in words, for the opening of a report."""

import numpy as np

from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import quiet
from bayescoda.data.design import Design
from bayescoda.data.weighting import some_rows
from bayescoda.evaluation.hypotheses import OF_DEPENDENCE, TestResult, conditional_of
from bayescoda.evaluation.parallel import Resampler

_LEVEL = 0.05
_RESAMPLES = 999
_MOST_ROWS = 5000  # so that the tests take less time than the report's pictures
_OF_ONE_TEST = ("constraints_bind", "one_row_decides", "undetermined")
_LEAVES_OUT_VARIATION = (
    "The tests below assume one B, and ignore how this fit lets it vary. So a predictor that only stands in "
    "for the fit's groups or covariates can seem to matter. Ask bayes_factor(predictor=), or give "
    "conditional_test the groups as groups= and the covariates as predictors."
)


def _finding(name: str, test: TestResult) -> str:
    """Return a sentence on one predictor's test, followed by that test's own cautions."""
    finding = f"There is no clear sign that {quote(name)} adds to the other predictors"
    if test.pvalue <= _LEVEL:
        finding = f"{quote(name)} matters, given the other predictors"
    cautions = [note for note in test.notes if note.code in _OF_ONE_TEST]
    return " ".join([f"{finding} (p = {test.pvalue:.2g}).", *cautions])


def which_matter(design: Design, seed: int) -> list[str]:
    """Return a finding for each predictor, with the clearest first, and then how they were tested."""
    resampler = Resampler(_RESAMPLES, seed, None, False)
    names = design.layout.predictor_names
    try:
        with quiet():  # the tests' notes say the same
            sample = some_rows(design.at_hand, _MOST_ROWS, np.random.default_rng(seed))
            tests = {name: conditional_of(sample, [m], "scls", resampler) for m, name in enumerate(names)}
    except InputError as error:
        return [f"The predictors could not be tested. {error}"]
    findings = [_finding(name, tests[name]) for name in sorted(names, key=lambda name: tests[name].pvalue)]
    rows = f" of {sample.n_rows:,} random rows" if sample.n_rows < design.n_rows else ""
    method = (
        f"These are conditional tests{rows}. Predictors that repeat each other can all fail them. To choose "
        "among the predictors, use bc.compare_predictors (bayescoda compare-predictors)."
    )
    notes = (note for test in tests.values() for note in test.notes)
    doubts = [note for note in notes if note.code in OF_DEPENDENCE]
    caveats = [] if design.context is None else [_LEAVES_OUT_VARIATION]
    return [*caveats, *findings, *dict.fromkeys(doubts), method]
