"""Which of several predictors matter: in words for a report, and as a short table for the terminal."""

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import quiet
from bayescoda.data.design import Design
from bayescoda.data.weighting import some_rows
from bayescoda.evaluation.hypotheses import TestResult, conditional_of
from bayescoda.evaluation.parallel import Resampler

_LEVEL = 0.05
_RESAMPLES = 999
_MOST_ROWS = 5000  # so that the tests take less time than the report's pictures


def _finding(name: str, test: TestResult) -> str:
    """Return a sentence on one predictor's test, and any caution that the mixture has no room for it."""
    if test.pvalue > _LEVEL:
        return (
            f"There is no clear sign that {quote(name)} adds to the other predictors (p = {test.pvalue:.2g})."
        )
    no_room = [note for note in test.notes if note.code == "constraints_bind"]
    return " ".join([f"{quote(name)} matters, given the other predictors (p = {test.pvalue:.2g}).", *no_room])


def which_matter(design: Design, seed: int) -> list[str]:
    """Return a finding for each predictor, with the clearest first, and then how they were tested."""
    resampler = Resampler(_RESAMPLES, seed, None, False)
    names = [block.name for block in design.layout.predictors]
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
    doubts = [note for note in notes if note.code in ("few_groups", "dependent_rows", "undetermined")]
    return [*findings, *dict.fromkeys(doubts), method]


def in_percent(comparison: pd.DataFrame) -> pd.DataFrame:
    """Return the table of ``compare_predictors``, with each gain and its standard error in one cell."""
    shown = comparison[["use", "weight", "least_weight", "pvalue"]].assign(
        error_without=comparison["error_without"].map("{:.3g}".format)
    )
    for use in ("mixture", "covariate"):
        percents = 100 * comparison[[f"gain_{use}", f"se_{use}"]].div(comparison["error_without"], axis=0)
        cells = ["-" if np.isnan(gain) else f"{gain:z.1f} ({se:.1f})" for gain, se in percents.to_numpy()]
        shown[f"gain_{use}"] = cells
    return shown
