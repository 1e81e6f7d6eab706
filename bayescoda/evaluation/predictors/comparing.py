"""``compare_predictors``: its arguments and its table."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core.aliases import ColumnLike, Missing, PredictorsLike, Seed, SideLike, TableLike, WeightKind
from bayescoda.core.arguments import whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note, heard, quiet, warn_of
from bayescoda.data.dependence import with_groups
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Layout
from bayescoda.data.tables.lags import steps_back
from bayescoda.evaluation.folds import RowsToSplit, forward_blocks
from bayescoda.evaluation.hypotheses import conditional_of
from bayescoda.evaluation.parallel import Resampler, resampling_notes
from bayescoda.evaluation.predictors.advice import notes_on_choice
from bayescoda.evaluation.predictors.choosing import (
    HeldOutErrors,
    alternatives,
    choose,
    choose_with_any_yields,
)
from bayescoda.evaluation.predictors.held_out import (
    Candidate,
    fit_mixture,
    ready_to_fit,
    used_as,
    with_predictors,
)
from bayescoda.simplex.arrays import Array

_FEWEST_ROWS = 10
_TIME_BLOCKS = 12  # few, so that each is long, but enough for a test to reject at 1%
_FOLLOWS_ITS_PAST = Note(
    "dependent_rows",
    "Rows in time order can follow their own past, and unrelated series then seem to predict each other. "
    "Neighbouring times count as one here, but that does not allow for trends. Add the lags of y as a "
    "predictor, with bc.lagged (--lags).",
)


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
    kept = [steps_back(name) for name, use in zip(layout.predictor_names, uses, strict=True) if use != "drop"]
    has_lags = any(map(steps_back, layout.predictor_names))
    return max(filter(None, kept), default=0) if has_lags else None


def _in_blocks_of_time(design: Design, steps: Array) -> Design:
    """Return rows that are in time order, but not lagged, with neighbouring times as groups."""
    blocks = steps * _TIME_BLOCKS // (steps.max() + 1)
    return with_groups(design, pd.Series(blocks, name="neighbouring times"), by_default=False)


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
    freq: str | None = None,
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
        ``lagged`` this is the default. Without lags, neighbouring times are also the default ``groups``.
    yields : bool, optional
        Whether every model estimates yields. By default they do if that clearly lowers the error.
    folds : int, optional
        By default 10.
    time_format, freq, n_resamples, random_seed, executor, progressbar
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
        rows = RowsToSplit.read(inputs, time_format, freq)
        steps = rows.steps if rows.has_times else None
    design = rows.design
    layout = design.layout
    if not layout.several:
        raise InputError("x: give a mapping of two or more predictors. For one, use independence_test.")
    if design.n_rows < _FEWEST_ROWS:
        raise InputError(f"Comparing predictors needs {_FEWEST_ROWS} rows, and there are {design.n_rows}.")
    splits = rows.at_random(folds, 1, resampler.seed) if steps is None else forward_blocks(steps, folds)
    if groups is None and steps is not None and rows.time_level is None:
        design = _in_blocks_of_time(design, steps)
        warned.append(_FOLLOWS_ITS_PAST.warn())

    with quiet():
        quietly = replace(resampler, progressbar=False)
        tests = [conditional_of(design, [m], "scls", quietly) for m in range(len(layout.predictors))]
    pvalues = [test.pvalue for test in tests]
    scores = HeldOutErrors(ready_to_fit(design), splits, bool(yields), resampler)
    if yields is None:
        scores, uses = choose_with_any_yields(scores, pvalues)
    else:
        uses = choose(scores, pvalues)
    names = pd.Index(layout.predictor_names, name="predictor")
    table = pd.DataFrame([_row(scores, uses, m, p) for m, p in enumerate(pvalues)], names)
    order = _order(design.layout, uses) if rows.time_level is not None else None
    notes = notes_on_choice(table, scores, tests, order, forward=rows.has_times)
    warn_of(note for note in notes if note.category is not None)
    notes += [
        *resampling_notes(design, "counted as one"),
        *(note for note in warned if note.severity != "info"),
    ]
    table.attrs = {"notes": tuple(dict.fromkeys(notes)), "yields": scores.yields, "order": order}
    return table
