"""Out-of-sample scores of several methods on shared folds."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoda.core.aliases import (
    ByRowAndPart,
    ColumnLike,
    Missing,
    PredictorsLike,
    SampledLike,
    Seed,
    SideLike,
    SmoothLike,
    TableLike,
    WeightKind,
)
from bayescoda.core.arguments import resolve_seed, whole_number
from bayescoda.core.errors import ConvergenceWarning, InputError, listing
from bayescoda.core.notes import Note, quiet
from bayescoda.data.build import context_arguments, raw_arguments
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.sampled import uncorrected
from bayescoda.data.surface import is_wanted
from bayescoda.data.time.calendar import calendar_of_index
from bayescoda.data.weighting import (
    check_memory,
    warn_of_doubtful_ages,
    with_memory,
)
from bayescoda.evaluation.cross_validation.methods import (
    Entry,
    MethodsLike,
    Predicts,
    design_for,
    read_methods,
    refuse_unused_memory,
    refuse_unused_yields,
    shared_yields,
)
from bayescoda.evaluation.cross_validation.scores import FoldScore, Scores
from bayescoda.evaluation.folds import RowsToSplit, Split, forward_splits
from bayescoda.evaluation.parallel import run_jobs
from bayescoda.point.estimators import YieldsLike
from bayescoda.simplex.arrays import Array, close_over
from bayescoda.simplex.measures import jsd, kld
from bayescoda.simplex.transforms import check_power


@dataclass(frozen=True)
class _Job:
    """One method at one power on one split."""

    entry: Entry
    design: Design
    yields: bool | Array | None
    power: float | None
    split: Split


@dataclass(frozen=True)
class _Scorer:
    """What all the jobs share."""

    memory: float | None
    time_level: str | None  # as in ``RowsToSplit``

    def _fit(self, job: _Job) -> Predicts:
        """Fit the job's method to its training rows."""
        entry = job.entry
        own = entry.own
        fit = entry.fit
        train, sizes = uncorrected(job.design.take(job.split.train))
        # A fold's rows lose their labels on the way to a method, so its memory goes with them as weights.
        if entry.takes("memory") and (memory := own.pop("memory", self.memory)) is not None:
            fit = partial(getattr(fit, "func", fit), **own)
            train = with_memory(train, memory, check_memory(memory, self.time_level))
        options: dict[str, object] = {}
        if sizes and entry.takes("sampled_x"):
            options["sampled_x"] = sizes
        if job.power is not None:
            options["power"] = job.power
        if job.yields is not None:
            options["yields"] = job.yields
        if train.rows.weights is not None and entry.baseline != "no_change":  # which fits nothing
            if entry.baseline:
                raise InputError(f"weights: the baseline {entry.name!r} takes none.")
            options["weights"] = train.rows.weights
            if entry.takes("weight_kind"):
                options["weight_kind"] = own.get("weight_kind", "importance")
        if entry.takes("vary_by"):
            options |= context_arguments(train)
            if train.context is not None and train.context.surface is not None:
                options["smooth"] = train.context.surface.over
        return fit(**raw_arguments(train), **options, **entry.told_of_cells(train))

    def __call__(self, job: _Job) -> FoldScore:
        """Return the job's row of the table of scores, with the losses of its test rows."""
        test, sizes = uncorrected(job.design.take(job.split.test))
        # A warning from each fold would bury the result, so they are gathered and given once.
        with quiet() as raised:
            fitted = self._fit(job)
            context = context_arguments(test) if job.entry.takes("vary_by") else {}
            if test.rows.offered is not None and job.entry.takes("offered"):
                context["offered"] = pd.DataFrame(test.rows.offered, columns=test.layout.response.parts)
            sampled = {"sampled_x": sizes} if sizes and job.entry.takes("sampled_x") else {}
            predicted = np.asarray(fitted.predict(x=raw_arguments(test)["x"], **sampled, **context))
        predicted = close_over(predicted, test.rows.cases.observable)
        observed = test.rows.y
        losses = {"kld": np.asarray(kld(observed, predicted)), "jsd": np.asarray(jsd(observed, predicted))}
        row = {
            "method": job.entry.name,
            "power": 1.0 if job.power is None else job.power,
            "repeat": job.split.repeat,
            "fold": job.split.fold,
            "n": len(observed),
            "kld": test.mean(losses["kld"]),
            "jsd": test.mean(losses["jsd"]),
            "zero_predictions": int(((predicted == 0) & (observed > 0)).sum()),
            "converged": all(note.category is not ConvergenceWarning for note in raised),
            "identified": all(note.code != "undetermined" for note in raised),
            "weight": float(test.rows.row_weights.sum()),
        }
        return FoldScore(row, job.split.test, losses)


def _announce(scores: pd.DataFrame) -> None:
    """Give one warning for each kind of trouble that any fold had."""
    for flagged, code, problem in (
        (
            scores["zero_predictions"] > 0,
            "not_comparable",
            "predicted a zero where a positive share was observed, so the KLD is infinite; compare by JSD",
        ),
        (~scores["converged"], "not_converged", "did not converge"),
        (
            ~scores["identified"],
            "undetermined",
            "had rows of B that the training data did not determine",
        ),
    ):
        if flagged.any():
            names = listing(scores["method"][flagged].unique())
            Note(code, f"In {flagged.sum()} of the {len(scores)} fits, {names} {problem}.").warn()


def _read_powers(power: ArrayLike | None, design: Design) -> list[float | None]:
    if power is None:
        return [None]
    powers = [check_power(each) for each in np.atleast_1d(power).tolist()]
    if not powers:
        raise InputError("power: is empty. Leave it out, or give at least one.")
    for each in powers:
        design.with_power(each or 1.0)  # refuses a power that these rows cannot take
    return list(powers)


def _dependent_rows(table: RowsToSplit) -> Array | None:
    """Return a number for each row that it shares with those it may depend on: its group's, or its time's."""
    if table.groups is not None:
        return table.groups
    if table.times is not None:
        return table.steps
    if table.time_level is not None:  # the folds are random, so these times need no order
        return pd.factorize(table.design.rows.index.get_level_values(table.time_level))[0]
    return None


def cross_validate(
    *,
    y: SideLike,
    x: PredictorsLike | None = None,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    methods: MethodsLike = ("scls", "tflr"),
    power: ArrayLike | None = None,
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    folds: int | None = None,
    repeats: int = 1,
    groups: ColumnLike | None = None,
    time: ColumnLike | None = None,
    vary_by: SideLike | None = None,
    covariates: SideLike | None = None,
    smooth: SmoothLike | None = None,
    yields: YieldsLike | None = None,
    memory: float | None = None,
    offered: ByRowAndPart | None = None,
    sampled_x: SampledLike | None = None,
    time_format: str | None = None,
    freq: str | None = None,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> Scores:
    """Score methods on the same held-out rows, by KLD and JSD.

    Parameters
    ----------
    y, x, data, missing, checks, weights
        As for ``scls``. Weights count in the scores too.
    weight_kind : {"importance", "frequency"}, optional
        By default a row goes to one fold with its weight. A frequency's observations are shared out among
        the folds. ``attrs["weight_kind"]`` of the result says which was used.
    methods : list, or mapping from a name to a method
        A method is the name of a point estimator (such as ``"scls"``, ``"tflr"`` or ``"median"``), of a
        likelihood or of a baseline; ``"bayes"``; or a function of ``y=`` and ``x=`` whose result has
        ``predict(x=)``, such as ``functools.partial(bc.fit, prior=2)``. What a method binds in that way
        replaces the shared argument: ``functools.partial(bc.scls, x="u*")`` scores one predictor alone.
    power : float or list of float, optional
        Each method is scored at each power, unless it has its own or is a named baseline without one.
    folds : int, optional
        By default 10. With ``time``, how many of the last time points to predict: half, up to 10.
    repeats : int
    groups : array or column name, optional
        Rows of one group stay in one fold, and count as one in the standard errors. The methods are not given
        the groups, so to score what ``fit`` chooses for grouped rows, name ``"robust"``. A panel's time
        points count as one in the standard errors, unless this is False.
    time : array or column name, optional
        Predict each time point from those before it. After ``lagged``, name the index level.
    vary_by, covariates, smooth : optional
        As for ``fit``. Only the Bayesian methods use them, so the others show what one B does. To give a
        method its own, use ``functools.partial(bc.fit, vary_by=...)``.
    yields : optional
        As for ``scls``. The baselines have none. To compare one method with and without them, give it twice,
        once as ``functools.partial(bc.scls, yields=True)``.
    memory : float, optional
        As for ``scls``, counted back from each fold's latest training row. It needs ``time``. The baselines
        have none, and a method may have its own, as with ``yields``.
    offered : optional
        As for ``scls``. Each method is told what was on offer in the held-out rows. One that does not take
        this, such as a baseline, is fitted to the zeros, and its predictions are closed over those parts. To
        see what the option gains, add ``functools.partial(bc.tflr, offered=None)``.
    sampled_x : optional
        As for ``scls``. Each fold fits its own correction. A method that does not take this, such as a
        baseline, gets the shares as they were sampled.
    time_format, freq, random_seed, executor, progressbar
        As for ``lagged`` and ``independence_test``.

    Returns
    -------
    DataFrame
        A row for each method, power, repeat and fold. ``kld`` and ``jsd`` are means over its ``n``
        rows, whose weights add up to ``weight``. ``zero_predictions`` counts the cells that made a KLD
        infinite. The table also has a method ``summary()``, which gives each method's mean over all the
        folds and its difference from the best, both with standard errors.

    Examples
    --------
    >>> scores = bc.cross_validate(data=bc.examples.education(), y="father_*", x="mother_*", folds=5)
    >>> list(scores.summary())[:4]
    ['kld', 'kld_se', 'kld_diff', 'kld_diff_se']
    """
    seed = resolve_seed(random_seed)
    entries = read_methods(methods, seed)
    repeats = whole_number("repeats", repeats)
    folds = None if folds is None else whole_number("folds", folds)
    are_independent = groups is False
    groups = None if are_independent else groups
    if time is not None and (groups is not None or repeats > 1):
        raise InputError("time: forward splits are fixed, so they take neither groups nor repeats.")
    if time is None:  # released programs may give a format without times, so that is not refused
        time_format = None
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        weights=weights,
        weight_kind=weight_kind,
        groups=False if groups is None else groups,
        vary_by=vary_by,
        covariates=covariates,
        smooth=smooth,
        time=time,
        offered=offered,
        sampled_x=sampled_x,
        takes_unmeasured=True,
    )
    table = RowsToSplit.read(inputs, time_format, freq)
    design = table.design
    refuse_unused_memory(memory, entries, forward=time is not None)
    refuse_unused_yields(yields, design, entries)
    if is_wanted(smooth) and not any(entry.takes("vary_by") for entry in entries):
        names = listing(entry.name for entry in entries)
        raise InputError(f"smooth: {names} would not use it. Add a Bayesian method, such as 'auto'.")
    if inputs.sample_sizes and not any(entry.takes("sampled_x") for entry in entries):
        names = listing(entry.name for entry in entries)
        raise InputError(f"sampled_x: {names} would not use it. Leave it out, or add a method.")
    powers = _read_powers(power, design)
    splits = table.at_random(folds, repeats, seed) if time is None else forward_splits(table.steps, folds)
    jobs = []
    for entry in entries:
        own_design = design_for(inputs, table, entry)
        own_yields = shared_yields(yields, own_design, entry)
        jobs += [
            _Job(entry, own_design, own_yields, each, split)
            for each in entry.powers(powers)
            for split in splits
        ]
    has_memory = any(entry.own.get("memory", memory) is not None for entry in entries)
    if has_memory and table.time_level is not None:  # the folds' own warnings are not given
        warn_of_doubtful_ages(
            calendar_of_index(design.rows.index, table.time_level, design.reading.recipe).scale
        )
    scorer = _Scorer(memory, table.time_level)
    done = run_jobs(scorer, jobs, executor, "Cross-validating", progressbar)
    scores = Scores.of(done, design, None if are_independent else _dependent_rows(table))
    scores.attrs["weight_kind"] = design.weight_kind
    _announce(scores)
    return scores
