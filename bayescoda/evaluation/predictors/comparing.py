"""``compare_predictors``: its arguments, its table and its notes."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core.aliases import ColumnLike, Missing, PredictorsLike, Seed, SideLike, TableLike, WeightKind
from bayescoda.core.arguments import whole_number
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.notes import Note, heard, quiet, warn_of
from bayescoda.data.dependence import with_groups
from bayescoda.data.design import Layout
from bayescoda.data.inputs import Inputs
from bayescoda.data.tables.lags import lag_name
from bayescoda.evaluation.folds import RowsToSplit, forward_blocks
from bayescoda.evaluation.hypotheses import conditional_of
from bayescoda.evaluation.parallel import Resampler, resampling_notes
from bayescoda.evaluation.predictors.choosing import (
    LEVEL,
    HeldOutErrors,
    alternatives,
    choose,
    choose_with_any_yields,
)
from bayescoda.evaluation.predictors.held_out import (
    MOST_EFFECTS,
    Candidate,
    fit_mixture,
    ready_to_fit,
    used_as,
    with_predictors,
)

_FEWEST_ROWS = 10
_FEW_UNITS = 6  # a standard error from fewer held-out rows or groups is itself a guess


def _row(scores: HeldOutErrors, uses: Candidate, predictor: int, pvalue: float) -> dict[str, object]:
    """Return one predictor's row of the table."""
    models = alternatives(uses, predictor)
    members = used_as("mixture", models["mixture"])
    mixture = fit_mixture(with_predictors(scores.design, members), scores.yields).mixture
    weight = mixture.iloc[members.index(predictor)]
    row = {
        "keep": uses[predictor] != "drop",
        "use": uses[predictor],
        "weight": weight["estimate"],
        "least_weight": weight["identified_min"] if len(members) > 1 else 1.0,
        "pvalue": pvalue,
        "error_without": scores.error(models["drop"]),
    }
    for use in ("mixture", "covariate"):
        figures = (np.nan,) * 3
        if use in models:
            figures = (scores.error(models[use]), *scores.gain(models[use], over=models["drop"]))
        row |= zip((f"error_{use}", f"gain_{use}", f"se_{use}"), figures, strict=True)
    return row


def _order(layout: Layout, uses: Candidate) -> int | None:
    """Return the longest of ``lagged``'s lags that is kept, 0 if none is, or None without any lags."""
    use_of = dict(zip(layout.predictor_names, uses, strict=True))
    lags = {k: use_of[lag_name(k)] for k in range(1, len(uses) + 1) if lag_name(k) in use_of}
    return max((k for k, use in lags.items() if use != "drop"), default=0) if lags else None


def _advice(table: pd.DataFrame, scores: HeldOutErrors, order: int | None) -> list[Note]:
    """Say in words what to keep, and how to fit it."""
    if not table["keep"].any():
        return [Note("no_association", "No predictor predicts y clearly better than the mean of y does.")]
    names = {use: listing(table.index[table["use"] == use], len(table)) for use in set(table["use"])}
    text = f"Give {names['mixture']} as x"
    if "covariate" in names:
        text += f", and the shares of {names['covariate']} as covariates= (--covariates)"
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


def _doubts(table: pd.DataFrame, scores: HeldOutErrors) -> list[Note]:
    """Say where the test and the errors disagree, and where the errors are rough."""
    rejects = table["pvalue"] <= LEVEL
    mixed = table["use"] == "mixture"
    beside_a_mixture = mixed.sum() - mixed > 0
    unused = rejects & ~table["keep"]
    unproven = table["keep"] & ~rejects
    untried = beside_a_mixture & table["error_covariate"].isna()
    texts = [
        f"By the conditional test, {quote(name)} tells something of y, but it predicts no better in the "
        "mixture or as a covariate. Try fit's smooth= or vary_by= before you leave it out."
        for name in table.index[unused]
    ]
    texts += [
        f"{quote(name)} predicts well, but its conditional test does not reject at {LEVEL:.0%}. Another "
        "predictor may stand in for it, or it may only mend a curve in the mean."
        for name in table.index[unproven]
    ]
    texts += [
        f"{quote(name)} could not be tried as a covariate: its parts are constant or collinear, or it would "
        f"have over {MOST_EFFECTS:,} effects on B. Pool its rare parts, or those of the others."
        for name in table.index[untried]
    ]
    notes = [Note("choice_in_doubt", text) for text in texts]
    if (count := scores.units.max() + 1) < _FEW_UNITS:
        text = f"The standard errors rest on {count_of(count, 'held-out group')}, so the choice is rough."
        notes.append(Note("few_groups", text))
    return notes


def compare_predictors(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    groups: ColumnLike | bool | None = None,
    time: ColumnLike | None = None,
    time_format: str | None = None,
    yields: bool | None = None,
    folds: int | None = None,
    n_resamples: int = 999,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> pd.DataFrame:
    """Say which of several predictors to keep, and whether in the mixture or as covariates.

    Predictors are added, dropped or moved one at a time, until no change is due. One is kept if it lowers the
    held-out error by two standard errors, or lowers it at all and its ``conditional_test`` rejects at 1%. It
    becomes a covariate if the mixture does not help, or is worse by a standard error. Nothing is sampled.

    Parameters
    ----------
    y, x, data, missing, checks, weights, weight_kind
        As for ``cross_validate``. ``x`` maps two or more names to predictors.
    groups : array, column name or False, optional
        Rows of one group stay in one fold, and count as one in the tests and the standard errors. A
        panel's time points are its groups, unless this is False.
    time : array or column name, optional
        Predict the last two thirds of the time points, in blocks, each from all that came before it. After
        ``lagged`` this is the default.
    yields : bool, optional
        Whether every model estimates yields. By default they do if that clearly lowers the error.
    folds : int, optional
        By default 10.
    time_format, n_resamples, random_seed, executor, progressbar
        As for ``lagged`` and ``conditional_test``.

    Returns
    -------
    DataFrame
        A row for each predictor. ``keep`` and ``use`` (``"mixture"``, ``"covariate"`` or ``"drop"``) are the
        choice. ``pvalue`` is the conditional test's, given all the other predictors. The rest is measured
        beside those that are kept: its ``weight`` in their mixture, of which the data fix only
        ``least_weight``; the mean held-out JSD without it (``error_without``), with it in the mixture
        (``error_mixture``) and as a covariate (``error_covariate``); and what each gains over the first
        (``gain_*``), with that difference's standard error (``se_*``).

        ``attrs`` holds the ``"notes"``, which say how to fit the choice; whether there are ``"yields"``; and,
        for the lags of an autoregression, its ``"order"``: the longest lag that is kept.

    Examples
    --------
    >>> table = bc.examples.two_predictors()
    >>> bc.compare_predictors(data=table, y="y*", x={"u": "u*", "v": "v*"}, random_seed=1)["use"].tolist()
    ['mixture', 'mixture']
    """
    resampler = Resampler.read(n_resamples, random_seed, executor, progressbar)
    folds = None if folds is None else whole_number("folds", folds)
    if not isinstance(yields, bool | np.bool_ | None):
        raise InputError("yields: must be True or False here. For known yields, multiply x by them first.")
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        weights=weights,
        weight_kind=weight_kind,
        groups=groups,
        time=time,
    )
    with heard() as warned:
        rows = RowsToSplit.read(inputs)
    design = rows.design
    layout = design.layout
    if not layout.several:
        raise InputError("x: give a mapping of two or more predictors. For one, use independence_test.")
    if design.n_rows < _FEWEST_ROWS:
        raise InputError(f"Comparing predictors needs {_FEWEST_ROWS} rows, and there are {design.n_rows}.")
    forward = rows.times is not None or rows.time_level is not None
    if not forward:
        if time_format is not None:
            raise InputError("time_format: there are no times to read. Give time too.")
        splits = rows.at_random(folds, 1, resampler.seed)
    else:
        steps = rows.steps(time_format)
        splits = forward_blocks(steps, folds)
        if groups is None and rows.times is not None:
            design = with_groups(design, pd.Series(steps, name=rows.times.name), by_default=True)

    with quiet():
        quietly = replace(resampler, progressbar=False)
        pvalues = [conditional_of(design, [m], "scls", quietly).pvalue for m in range(len(layout.predictors))]
    scores = HeldOutErrors(ready_to_fit(design), splits, bool(yields), resampler)
    if yields is None:
        scores, uses = choose_with_any_yields(scores, pvalues)
    else:
        uses = choose(scores, pvalues)
    names = pd.Index(layout.predictor_names, name="predictor")
    table = pd.DataFrame([_row(scores, uses, m, p) for m, p in enumerate(pvalues)], names)
    order = _order(design.layout, uses) if rows.time_level is not None else None
    notes = [*_advice(table, scores, order), _on_the_folds(scores, forward), *_doubts(table, scores)]
    warn_of(note for note in notes if note.category is not None)
    notes += [
        *resampling_notes(design, "counted as one"),
        *(note for note in warned if note.severity != "info"),
    ]
    table.attrs = {"notes": tuple(dict.fromkeys(notes)), "yields": scores.yields, "order": order}
    return table
