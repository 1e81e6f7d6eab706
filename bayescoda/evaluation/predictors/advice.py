"""The notes of ``compare_predictors``: how to fit its choice, and any reasons to doubt it."""

import numpy as np
import pandas as pd

from bayescoda.core.errors import count_of, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.dependence import count_groups
from bayescoda.data.design import Design
from bayescoda.evaluation.hypotheses import OF_DEPENDENCE, TestResult, least_pvalue
from bayescoda.evaluation.predictors.choosing import LEVEL, HeldOutErrors
from bayescoda.evaluation.predictors.held_out import MOST_EFFECTS
from bayescoda.simplex.arrays import Array

_FEW_UNITS = 6  # a standard error from fewer held-out rows or groups is itself a guess


def _are_labels(design: Design) -> Array:
    """Flag the predictors of which each row is wholly in one part."""
    is_indicator = np.isin(design.rows.x, (0, 1)).all(axis=0)
    return np.bincount(design.layout.block_of_row, ~is_indicator) == 0


def _advice(table: pd.DataFrame, scores: HeldOutErrors, order: int | None) -> list[Note]:
    """Say in words what to keep, and how to fit it."""
    if not table["keep"].any():
        return [Note("no_association", "No predictor predicts y clearly better than the mean of y does.")]
    roles = table["use"].mask((table["use"] == "covariate") & _are_labels(scores.design), "groups")
    names = {role: listing(table.index[roles == role], len(table)) for role in set(roles)}
    text = f"Give {names['mixture']} as x"
    if "covariate" in names:
        text += f", and the shares of {names['covariate']} as covariates= (--covariates)"
    if "groups" in names:
        text += f", and the labels of {names['groups']} as vary_by= (--vary-by)"
    if scores.yields:
        text += ", with yields=True (--yields), which all these errors assume"
    text += f". Leave out {names['drop']}." if "drop" in names else "."
    if order is not None:
        text += f" The order of the autoregression is {order}."
    return [Note("predictor_choice", text)]


def _on_the_folds(scores: HeldOutErrors, forward: bool) -> Note:
    """Say what the errors are."""
    how = "each from the times before it" if forward else "each from the others"
    folds = count_of(len(scores.splits), "fold")
    return Note(
        "scores", f"An error is the mean JSD of {scores.test_rows.n_rows:,} held-out rows, in {folds}, {how}."
    )


def _doubts(table: pd.DataFrame, scores: HeldOutErrors, tests: list[TestResult]) -> list[Note]:
    """Say where the test and the errors disagree, and where the errors are rough."""
    rejects = table["pvalue"] <= LEVEL
    mixed = table["use"] == "mixture"
    beside_a_mixture = mixed.sum() - mixed > 0
    unused = rejects & ~table["keep"]
    could_reject = least_pvalue(scores.design, scores.resampler.n_resamples) <= LEVEL
    unproven = table["keep"] & ~rejects & could_reject
    untried = beside_a_mixture & table["error_covariate"].isna()
    texts = [
        f"By the conditional test, {quote(name)} tells something of y, but it predicts no better in the "
        "mixture or as a covariate. Try fit's smooth= or vary_by= before you leave it out."
        for name in table.index[unused]
    ]
    texts += [
        f"{quote(name)} predicts well, but its conditional test does not reject at {LEVEL:.0%}. Another "
        "predictor may stand in for it, or it may act only through the others, or mend a curve in their mean."
        for name in table.index[unproven]
    ]
    texts += [
        f"{quote(name)} could not be tried as a covariate: its parts are constant or collinear, or it would "
        f"have over {MOST_EFFECTS:,} effects on B. Pool its rare parts, or those of the others."
        for name in table.index[untried]
    ]
    notes = [Note("choice_in_doubt", text) for text in texts]
    if (count := count_groups(scores.test_rows) or scores.test_rows.n_rows) < _FEW_UNITS:
        text = f"The standard errors rest on {count_of(count, 'held-out group')}, so the choice is rough."
        notes.append(Note("few_groups", text))
    return notes + [note for test in tests for note in test.notes if note.code in OF_DEPENDENCE]


def notes_on_choice(
    table: pd.DataFrame, scores: HeldOutErrors, tests: list[TestResult], order: int | None, *, forward: bool
) -> list[Note]:
    """Return the advice first, then what the errors are, and then the doubts."""
    doubts = dict.fromkeys(_doubts(table, scores, tests))
    return [*_advice(table, scores, order), _on_the_folds(scores, forward), *doubts]
