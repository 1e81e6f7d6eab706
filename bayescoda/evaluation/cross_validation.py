"""Out-of-sample scores of several methods on shared folds."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoda import baselines
from bayescoda.core.aliases import (
    ColumnLike,
    LikelihoodName,
    Missing,
    PredictorsLike,
    Seed,
    SideLike,
    SmoothLike,
    TableLike,
    WeightKind,
)
from bayescoda.core.arguments import one_of, resolve_seed, whole_number
from bayescoda.core.errors import ConvergenceWarning, InputError, listing
from bayescoda.core.notes import Note, quiet, warn_of
from bayescoda.data.build import context_arguments, raw_arguments
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.surface import is_wanted
from bayescoda.data.weighting import (
    check_memory,
    with_memory,
)
from bayescoda.evaluation.folds import RowsToSplit, Split, forward_splits
from bayescoda.evaluation.parallel import run_jobs
from bayescoda.point.estimators import YieldsLike, read_yields
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.measures import jsd, kld
from bayescoda.simplex.transforms import check_power


class Predicts(Protocol):
    """What a method returns: anything with ``predict(x=)``."""

    @property
    def predict(self) -> Callable[..., ArrayLike]: ...


#: A function of ``y=`` and ``x=``.
Fitter: TypeAlias = Callable[..., Predicts]
MethodsLike: TypeAlias = str | Fitter | Iterable[str | Fitter] | Mapping[str, str | Fitter]

_LIKELIHOODS = {"bayes": None} | {name: name for name in get_args(LikelihoodName)}
_BASELINES = {name: getattr(baselines, name) for name in baselines.__all__ if name.islower()}
NAMES = [*METHODS, *_LIKELIHOODS, *_BASELINES]
_OWN_PREDICTORS = ("x", "vary_by", "covariates", "smooth")  # a method may bind these for itself


@dataclass(frozen=True)
class _Entry:
    """One of the methods that are compared."""

    name: str
    fit: Fitter
    baseline: str | None  # if the caller chose a baseline by its name

    @classmethod
    def of(cls, name: str, method: str | Fitter, seed: int) -> "_Entry":
        """Read one method. The whole table is checked already, and one seed should fix every fold."""
        sampling = {"random_seed": seed, "progressbar": False}
        if callable(method):
            function = getattr(method, "func", method)
            if not getattr(function, "__module__", "").startswith("bayescoda."):
                return cls(name, method, None)
            defaults = {"checks": False} | (sampling if function.__name__ == "fit" else {})
            return cls(name, partial(function, **(defaults | getattr(method, "keywords", {}))), None)
        if one_of("methods", method, NAMES) in METHODS:
            return cls(name, partial(METHODS[method].function, checks=False), None)
        if method in _BASELINES:
            return cls(name, partial(_BASELINES[method], checks=False), method)
        from bayescoda.bayes.fitting import fit

        sampler: Fitter = fit
        return cls(name, partial(sampler, likelihood=_LIKELIHOODS[method], checks=False, **sampling), None)

    @property
    def own(self) -> dict[str, Any]:
        """The arguments that ``functools.partial`` has bound to it."""
        return dict(getattr(self.fit, "keywords", {}))

    def takes(self, argument: str) -> bool:
        return argument in inspect.signature(self.fit).parameters

    def powers(self, shared: list[float | None]) -> list[float | None]:
        """Return the powers at which to score it: its own, or else the shared ones if it takes any."""
        if "power" in self.own:
            return [self.own["power"]]
        return [None] if self.baseline and not self.takes("power") else shared

    @property
    def takes_shared_yields(self) -> bool:
        """Whether it accepts yields, and has none of its own."""
        parameters = inspect.signature(self.fit).parameters.values()
        accepts = any(each.name == "yields" or each.kind is each.VAR_KEYWORD for each in parameters)
        return accepts and "yields" not in self.own


def _read_methods(methods: MethodsLike, seed: int) -> list[_Entry]:
    if isinstance(methods, Mapping):
        named = {str(name): method for name, method in methods.items()}
    else:
        listed = (
            list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        )
        named = {_default_name(method): method for method in listed}
        if len(named) < len(listed):
            raise InputError("methods: some share a name. Give a mapping from names to methods.")
    if not named:
        raise InputError(f"methods: give at least one, such as {listing(METHODS)}.")
    return [_Entry.of(name, method, seed) for name, method in named.items()]


def _default_name(method: str | Fitter) -> str:
    if isinstance(method, str):
        return str(method)
    return getattr(getattr(method, "func", method), "__name__", "method")


def _shared_yields(yields: YieldsLike | None, design: Design, entry: _Entry) -> bool | Array | None:
    """Return the ``yields`` to pass to a method: None, True, or known ones in the order of its parts."""
    if not entry.takes_shared_yields or (found := read_yields(yields, design.layout)) is None:
        return None
    if "x" in entry.own and not found.estimated and not isinstance(yields, Mapping | pd.Series):
        raise InputError(f"yields: {entry.name!r} has its own x, so give the yields by the parts' names.")
    return found.estimated or np.exp(found.logs)


def _refuse_unused_yields(yields: YieldsLike | None, design: Design, entries: list[_Entry]) -> None:
    if read_yields(yields, design.layout) and not any(entry.takes_shared_yields for entry in entries):
        names = listing(entry.name for entry in entries)
        raise InputError(f"yields: {names} would not use them. Leave them out, or add a method.")


def _refuse_unused_memory(memory: float | None, entries: list[_Entry], forward: bool) -> None:
    if memory is not None and not any(entry.takes("memory") for entry in entries):
        names = listing(entry.name for entry in entries)
        raise InputError(f"memory: {names} would not use it. Leave it out, or add a method.")
    remembers = memory is not None or any(entry.own.get("memory") is not None for entry in entries)
    if remembers and not forward:
        raise InputError("memory: helps only in predicting later rows from earlier ones. Give time too.")


@dataclass(frozen=True)
class _Job:
    """One method at one power on one split."""

    entry: _Entry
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
        train = job.design.take(job.split.train)
        # A fold's rows lose their labels on the way to a method, so its memory goes with them as weights.
        if entry.takes("memory") and (memory := own.pop("memory", self.memory)) is not None:
            fit = partial(getattr(fit, "func", fit), **own)
            train = with_memory(train, memory, check_memory(memory, self.time_level))
        options: dict[str, object] = {}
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
        return fit(**raw_arguments(train), **options)

    def __call__(self, job: _Job) -> dict[str, object]:
        """Return the job's row of the table of scores."""
        test = job.design.take(job.split.test)
        # A warning from each fold would bury the result, so they are gathered and given once.
        with quiet() as raised:
            fitted = self._fit(job)
            context = context_arguments(test) if job.entry.takes("vary_by") else {}
            predicted = np.asarray(fitted.predict(x=raw_arguments(test)["x"], **context))
        observed = test.rows.y
        return {
            "method": job.entry.name,
            "power": 1.0 if job.power is None else job.power,
            "repeat": job.split.repeat,
            "fold": job.split.fold,
            "n": len(observed),
            "kld": test.mean(kld(observed, predicted)),
            "jsd": test.mean(jsd(observed, predicted)),
            "zero_predictions": int(((predicted == 0) & (observed > 0)).sum()),
            "converged": all(note.category is not ConvergenceWarning for note in raised),
            "identified": all(note.code != "undetermined" for note in raised),
            "weight": float(test.rows.row_weights.sum()),
        }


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


def mean_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the means of the scores over all held-out rows, for each method and power."""
    weight = scores.get("weight", scores["n"])
    weighted = scores.assign(kld=scores["kld"] * weight, jsd=scores["jsd"] * weight, weight=weight)
    sums = weighted.groupby(["method", "power"], sort=False)[
        ["kld", "jsd", "zero_predictions", "weight"]
    ].sum()
    means = sums.assign(kld=sums["kld"] / sums["weight"], jsd=sums["jsd"] / sums["weight"])
    return means.drop(columns="weight")


def _refuse_own_rows(entry: _Entry, design: Design) -> None:
    """Refuse a method that binds what would score it on other rows than the rest."""
    shared = ["y"]
    if "x" in entry.own:  # its x is read from the shared table
        shared.append("data")
    if design.weighted:
        shared.append("weights")
    for key in shared:
        if key in entry.own:
            raise InputError(
                f"methods: {entry.name!r} has its own {key}, but all methods must be scored on the same "
                f"rows. Give {key} to cross_validate alone."
            )


def _own_design(inputs: Inputs, shared: RowsToSplit, entry: _Entry) -> Design:
    """Return the shared rows, with any predictors that a method has bound in place of the shared ones."""
    _refuse_own_rows(entry, shared.design)
    own = {key: value for key, value in entry.own.items() if key in _OWN_PREDICTORS}
    if not own:
        return shared.design
    with quiet() as raised:
        table = RowsToSplit.read(replace(inputs, **own))
    warn_of(note for note in raised if note.severity != "info" and note not in shared.design.notes)
    design = table.design.take(np.flatnonzero(np.isin(table.positions, shared.positions)))
    if design.n_rows != shared.design.n_rows:
        raise InputError(
            f"methods: {entry.name!r} would drop rows that the others keep. Drop them from the table."
        )
    if not np.allclose(design.rows.y, shared.design.rows.y):
        raise InputError(
            f"methods: the x of {entry.name!r} has other rows than the shared x, or another order."
        )
    return design


def _read_powers(power: ArrayLike | None, design: Design) -> list[float | None]:
    if power is None:
        return [None]
    powers = [check_power(each) for each in np.atleast_1d(power).tolist()]
    if not powers:
        raise InputError("power: is empty. Leave it out, or give at least one.")
    for each in powers:
        design.with_power(each or 1.0)  # refuses a power that these rows cannot take
    return list(powers)


def cross_validate(
    *,
    y: SideLike,
    x: PredictorsLike,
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
    time_format: str | None = None,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> pd.DataFrame:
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
        Rows of one group stay in one fold. That is all they do here: the methods are not given the groups,
        so to score what ``fit`` chooses for grouped rows, name ``"robust"``.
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
    time_format, random_seed, executor, progressbar
        As for ``lagged`` and ``independence_test``.

    Returns
    -------
    DataFrame
        A row for each method, power, repeat and fold. ``kld`` and ``jsd`` are means over its ``n``
        rows, whose weights add up to ``weight``: weigh the folds by that to average them.
        ``zero_predictions`` counts the cells that made a KLD infinite.

    Examples
    --------
    >>> scores = bc.cross_validate(data=bc.examples.education(), y="father_*", x="mother_*", folds=5)
    >>> scores.groupby("method")["kld"].mean().index.tolist()
    ['scls', 'tflr']
    """
    seed = resolve_seed(random_seed)
    entries = _read_methods(methods, seed)
    repeats = whole_number("repeats", repeats)
    folds = None if folds is None else whole_number("folds", folds)
    groups = None if groups is False else groups
    if time is not None and (groups is not None or repeats > 1):
        raise InputError("time: forward splits are fixed, so they take neither groups nor repeats.")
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
    )
    table = RowsToSplit.read(inputs)
    design = table.design
    _refuse_unused_memory(memory, entries, forward=time is not None)
    _refuse_unused_yields(yields, design, entries)
    if is_wanted(smooth) and not any(entry.takes("vary_by") for entry in entries):
        names = listing(entry.name for entry in entries)
        raise InputError(f"smooth: {names} would not use it. Add a Bayesian method, such as 'auto'.")
    powers = _read_powers(power, design)
    if time is None:
        splits = table.at_random(folds, repeats, seed)
    else:
        splits = forward_splits(table.steps(time_format), folds)
    jobs = []
    for entry in entries:
        own_design = _own_design(inputs, table, entry)
        own_yields = _shared_yields(yields, own_design, entry)
        jobs += [
            _Job(entry, own_design, own_yields, each, split)
            for each in entry.powers(powers)
            for split in splits
        ]
    scorer = _Scorer(memory, table.time_level)
    scores = pd.DataFrame(run_jobs(scorer, jobs, executor, "Cross-validating", progressbar))
    scores.attrs["weight_kind"] = design.weight_kind
    _announce(scores)
    return scores
