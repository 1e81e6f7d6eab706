"""Out-of-sample scores of several methods on shared folds."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescoda import baselines
from bayescoda.core.aliases import ColumnLike, LikelihoodName, PredictorsLike, Seed, SideLike, TableLike
from bayescoda.core.arguments import one_of, resolve_seed, whole_number
from bayescoda.core.errors import ConvergenceWarning, InputError, listing
from bayescoda.core.notes import Note, quiet
from bayescoda.data.build import build_with_rows, context_arguments, raw_arguments
from bayescoda.data.dependence import canonical_order
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.surface import is_wanted
from bayescoda.data.weighting import (
    check_memory,
    repeats as repeated_rows,
    settle_kind,
    with_memory,
    written_out,
)
from bayescoda.evaluation.folds import Split, forward_splits, random_splits
from bayescoda.evaluation.parallel import run_jobs
from bayescoda.files.labels import in_order
from bayescoda.files.table import Column
from bayescoda.point.estimators import read_yields
from bayescoda.point.methods import METHODS
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.measures import jsd, kld
from bayescoda.simplex.transforms import check_power

_POINT = {name: method.function for name, method in METHODS.items()}
_BAYES: dict[str, LikelihoodName | None] = {
    "bayes": None,
    "auto": "auto",
    "robust": "robust",
    "dirichlet": "dirichlet",
    "gaussian": "gaussian",
    "dirichlet_multinomial": "dirichlet_multinomial",
}
_BASELINES = {name: getattr(baselines, name) for name in baselines.__all__ if name.islower()}
NAMES = [*_POINT, *_BAYES, *_BASELINES]


def _named(methods: Any) -> dict[str, Any]:
    if not isinstance(methods, Mapping):
        methods = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
        names = [
            m if isinstance(m, str) else getattr(getattr(m, "func", m), "__name__", "method") for m in methods
        ]
        if len(set(names)) < len(names):
            raise InputError("methods: some share a name. Give a mapping from names to methods.")
        methods = dict(zip(names, methods, strict=True))
    if not methods:
        raise InputError(f"methods: give at least one, such as {listing(_POINT)}.")
    return {str(name): m if callable(m) else one_of("methods", m, NAMES) for name, m in methods.items()}


def _estimator(method: Any, seed: int) -> Callable[..., Any]:
    if isinstance(method, str) and method not in _BAYES:
        return partial((_POINT | _BASELINES)[method], checks=False)
    if isinstance(method, str):
        from bayescoda.bayes.fitting import fit

        return partial(fit, likelihood=_BAYES[method], checks=False, random_seed=seed, progressbar=False)
    function = getattr(method, "func", method)
    given = getattr(method, "keywords", {})
    if not getattr(function, "__module__", "").startswith("bayescoda."):
        return method
    # The whole table was checked already, and one seed should fix every fold.
    ours = {"checks": False} | (
        {"random_seed": seed, "progressbar": False} if function.__name__ == "fit" else {}
    )
    return partial(function, **(ours | given))


def _can_vary(estimator: Callable[..., Any]) -> bool:
    return "vary_by" in inspect.signature(estimator).parameters


def _remembering(
    estimator: Callable[..., Any], train: Design, memory: float | None, time: str | None
) -> tuple[Callable[..., Any], Design]:
    """A fold's rows lose their labels on the way to a method, so its memory goes with them as weights."""
    keywords = dict(getattr(estimator, "keywords", {}))
    if "memory" not in inspect.signature(estimator).parameters:
        return estimator, train
    memory = keywords.pop("memory", memory)
    if memory is None:
        return estimator, train
    forgetful = partial(getattr(estimator, "func", estimator), **keywords)
    return forgetful, with_memory(train, memory, check_memory(memory, time))


def _takes_yields(estimator: Callable[..., Any]) -> bool:
    """One that was given its own keeps those."""
    parameters = inspect.signature(estimator).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return ("yields" in parameters or takes_any) and "yields" not in getattr(estimator, "keywords", {})


def _shared_yields(yields: Any, design: Design, methods: Mapping[str, Any]) -> Any:
    """True, or the known ones in the order of the parts."""
    if (found := read_yields(yields, design.layout)) is None:
        return None
    if not any(_takes_yields(_estimator(method, 0)) for method in methods.values()):
        raise InputError(f"yields: {listing(methods)} would not use them. Leave them out, or add a method.")
    return found.estimated or np.exp(found.logs)


def _refuse_unused_memory(memory: float | None, methods: Mapping[str, Any], forward: bool) -> None:
    estimators = [_estimator(method, 0) for method in methods.values()]
    if memory is not None and not any("memory" in inspect.signature(each).parameters for each in estimators):
        raise InputError(f"memory: {listing(methods)} would not use it. Leave it out, or add a method.")
    own = [getattr(each, "keywords", {}).get("memory") for each in estimators]
    if not forward and any(each is not None for each in (memory, *own)):
        raise InputError("memory: helps only in predicting later rows from earlier ones. Give time too.")


def _score(
    designs: dict[str, Design],
    yields: Any,
    memory: tuple[float | None, str | None],
    seed: int,
    job: tuple[str, Any, float | None, Split],
) -> dict[str, Any]:
    name, method, power, split = job
    design = designs[name]
    estimator, train = _remembering(_estimator(method, seed), design.take(split.train), *memory)
    test = design.take(split.test)
    options: dict[str, Any] = {} if power is None else {"power": power}
    if yields is not None and _takes_yields(estimator):
        options["yields"] = yields
    if train.rows.weights is not None and method != "no_change":  # which fits nothing
        if isinstance(method, str) and method in _BASELINES:
            raise InputError(f"weights: the baseline {name!r} takes none.")
        options["weights"] = train.rows.weights
        if "weight_kind" in inspect.signature(estimator).parameters:
            options["weight_kind"] = getattr(estimator, "keywords", {}).get("weight_kind", "importance")
    varies = _can_vary(estimator)
    if varies and design.context is not None and design.context.surface is not None:
        options["smooth"] = design.context.surface.over
    # A warning from each fold would bury the result, so they are gathered and given once.
    with quiet() as raised:
        fit = estimator(**raw_arguments(train), **options, **(context_arguments(train) if varies else {}))
        new = {"x": raw_arguments(test)["x"]} | (context_arguments(test) if varies else {})
        predicted = np.asarray(fit.predict(**new))
    observed = test.rows.y
    return {
        "method": name,
        "power": 1.0 if power is None else power,
        "repeat": split.repeat,
        "fold": split.fold,
        "n": len(observed),
        "kld": test.mean(kld(observed, predicted)),
        "jsd": test.mean(jsd(observed, predicted)),
        "zero_predictions": int(((predicted == 0) & (observed > 0)).sum()),
        "converged": all(note.category is not ConvergenceWarning for note in raised),
        "identified": all(note.code != "undetermined" for note in raised),
        "weight": float(test.rows.row_weights.sum()),
    }


def _announce(scores: pd.DataFrame) -> None:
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
    """The means over all held-out rows, for each method and power."""
    weight = scores.get("weight", scores["n"])
    weighted = scores.assign(kld=scores["kld"] * weight, jsd=scores["jsd"] * weight, weight=weight)
    sums = weighted.groupby(["method", "power"], sort=False)[
        ["kld", "jsd", "zero_predictions", "weight"]
    ].sum()
    means = sums.assign(kld=sums["kld"] / sums["weight"], jsd=sums["jsd"] / sums["weight"])
    return means.drop(columns="weight")


def _design(inputs: Inputs) -> tuple[Design, Column | None, Array | None, str | None]:
    """The rows with their frequencies written out, their times and groups, and ``lagged``'s level."""
    design, opened = build_with_rows(inputs)
    design = settle_kind(design, "importance")
    rows = opened.screen.kept
    rows = rows[repeated_rows(design)] if design.has_frequencies else rows
    times = opened.time and opened.time.holding(opened.time.values.iloc[rows])
    units = None
    if opened.groups is not None:
        labels = opened.groups.labels().iloc[rows]
        units = pd.Index(in_order(labels)).get_indexer(labels)
    return written_out(design), times, units, opened.lagged


def _own_design(inputs: Inputs, shared: Design, name: str, method: Any) -> Design:
    """The shared rows, with any ``vary_by``, ``covariates`` and ``smooth`` that a method names for itself."""
    own = {
        key: value
        for key, value in getattr(method, "keywords", {}).items()
        if key in ("vary_by", "covariates", "smooth")
    }
    if not own:
        return shared
    with quiet():
        design = _design(replace(inputs, **own))[0]
    if design.n_rows != shared.n_rows:
        raise InputError(f"methods: {name!r} would drop rows that the others keep. Drop them from the table.")
    return design


def cross_validate(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: str = "raise",
    checks: bool = True,
    methods: Any = ("scls", "tflr"),
    power: Any = None,
    weights: ColumnLike | None = None,
    weight_kind: str | None = None,
    folds: int | None = None,
    repeats: int = 1,
    groups: ColumnLike | None = None,
    time: ColumnLike | None = None,
    vary_by: SideLike | None = None,
    covariates: SideLike | None = None,
    smooth: bool | str | Sequence[str] | None = None,
    yields: Any = None,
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
        By default a row goes to one fold with its weight. The copies of a frequency are shared out among
        the folds. ``attrs["weight_kind"]`` of the result says which was used.
    methods : list, or mapping from a name to a method
        A method is ``"scls"``, ``"tflr"``, ``"median"``, ``"bayes"``, a likelihood's name, the name of
        a baseline, or a function of ``y=`` and ``x=`` whose result has ``predict(x=)``, such as
        ``functools.partial(bc.fit, prior=2)``.
    power : float or list of float, optional
        Each method is scored at each power, except named baselines that have none.
    folds : int, optional
        By default 10. With ``time``, how many of the last time points to predict: half, up to 10.
    repeats : int
    groups : array or column name, optional
        Rows of one group stay in one fold.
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
    named = _named(methods)
    seed = resolve_seed(random_seed)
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
    design, times, units, lagged = _design(inputs)
    _refuse_unused_memory(memory, named, time is not None)
    designs = {name: _own_design(inputs, design, name, method) for name, method in named.items()}
    if is_wanted(smooth) and not any(_can_vary(_estimator(method, 0)) for method in named.values()):
        raise InputError(f"smooth: {listing(named)} would not use it. Add a Bayesian method, such as 'auto'.")
    powers = [None] if power is None else [check_power(each) for each in np.atleast_1d(power).tolist()]
    if not powers:
        raise InputError("power: is empty. Leave it out, or give at least one.")
    for each in powers:
        design.with_power(each or 1.0)
    if times is not None:
        splits = forward_splits(times, folds, time_format or design.reading.recipe.time_format)
    else:
        units = np.argsort(canonical_order(design)) if units is None else units
        splits = random_splits(units, folds, repeats, seed)
    jobs = [
        (name, method, each, split)
        for name, method in named.items()
        for each in (
            [None] if isinstance(method, str) and method in set(_BASELINES) - {"alpha_pcr"} else powers
        )
        for split in splits
    ]
    scores = pd.DataFrame(
        run_jobs(
            partial(_score, designs, _shared_yields(yields, design, named), (memory, lagged), seed),
            jobs,
            executor,
            "Cross-validating",
            progressbar,
        )
    )
    scores.attrs["weight_kind"] = design.weight_kind
    _announce(scores)
    return scores
