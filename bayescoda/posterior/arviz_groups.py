"""ArviZ's groups for a fit. The large ones are computed when they are first read.

Every array is a copy, so that nothing done to them can alter the fit.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note, quiet
from bayescoda.inference import compat, importance
from bayescoda.inference.nuts import Run, pooled
from bayescoda.mean import Draws
from bayescoda.mean.partial import observable
from bayescoda.model.problem import Problem
from bayescoda.model.sandwich import is_categorical
from bayescoda.model.unreported import FREE_DIMS, free_variables
from bayescoda.posterior import predictive
from bayescoda.simplex.arrays import Array

_PRIOR_DRAWS = 500  # in a fit's own container
# The streams of random numbers that follow a fit's seed.
_PRIOR_STREAM = 2
_PRIOR_PREDICTIVE_STREAM = 3
_POSTERIOR_PREDICTIVE_STREAM = 4
_TIE_STREAM = 11
_TIE_BREAK = 1e-9  # the most noise that is added to break a tie

# What a group says of itself, in its attribute "note".
_ROBUST_SCORE = (
    "The robust likelihood is no density, so this log_likelihood holds a leave-one-out score from its loss. "
    "Compare it only with that of other robust fits of the same rows. bc.compare ranks any fits by loo_jsd."
)
_ONLY_MEANS = "The robust likelihood has no prior for the scatter, so these are the rows' means, with none."
_BORROWED = (
    "The robust likelihood takes the scatter from the fitted rows' residuals, so it cannot be checked."
)
_CHANGED = (
    "The PyMC model was changed. This is the log-likelihood of y alone, without any terms that were added."
)
_TOP_LEVEL = "These are the priors that have no estimated parameter. Those below them are left out."


class _OnDemand(BackendArray):
    """An array that xarray computes when it is first read, and then keeps."""

    def __init__(self, compute: Callable[[], Array], shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._compute = compute
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._values: Array | None = None

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        if self._values is None:
            self._values = self._compute().reshape(self.shape)
        return np.array(self._values[key])

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)


def _chain_coords(shape: tuple[int, ...]) -> dict[str, Array]:
    return {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}


def _row_coords(problem: Problem) -> dict[str, Array]:
    """Label the rows by their index, as whole numbers or text, or by position if it repeats."""
    index = problem.design.rows.index
    if not index.is_unique:
        return {"row": np.arange(len(index))}
    if index.dtype.kind in "iu":
        return {"row": index.to_numpy(copy=True)}
    labels = [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in index]
    return {"row": np.array(labels)}


def _parameters(
    problem: Problem, values: Mapping[str, Array], extra: Mapping[str, tuple[str, ...]]
) -> xr.Dataset:
    """Label parameters shaped (chain, draw, ...). ``extra`` has the dimensions of the user's own."""
    dims = {**problem.dims, **extra}
    variables = {name: (("chain", "draw", *dims[name]), array.copy()) for name, array in values.items()}
    return xr.Dataset(variables, _chain_coords(values["B"].shape) | problem.coords)


def _lazy(compute: Callable[[], Array], coords: Mapping[str, Array], dtype: DTypeLike = float) -> xr.Variable:
    """Return a variable over these coordinates, which is computed when it is first read."""
    shape = tuple(map(len, coords.values()))
    return xr.Variable(tuple(coords), indexing.LazilyIndexedArray(_OnDemand(compute, shape, dtype)))


def _per_row(
    problem: Problem,
    lead: tuple[int, ...],
    compute: Callable[[], Array],
    parts: bool,
    note: str | None = None,
) -> xr.Dataset:
    """Return a lazy ``y`` shaped (chain, draw, row), and then by part if ``parts``."""
    coords = _chain_coords(lead) | _row_coords(problem)
    if parts:
        coords["y_part"] = np.array(problem.coords["y_part"])
    dtype = np.int64 if parts and problem.likelihood.counts else float
    return xr.Dataset({"y": _lazy(compute, coords, dtype)}, coords, {} if note is None else {"note": note})


def observed_groups(problem: Problem) -> dict[str, xr.Dataset]:
    """Return y as the likelihood reads it, x, and any masks and limits; or nothing, without the rows."""
    design = problem.design
    if not design.has_rows:
        return {}
    y = design.rows.counts.astype(np.int64) if problem.likelihood.counts else design.target
    rows = _row_coords(problem)
    coords = problem.coords
    cells = {
        "offered": design.rows.offered,
        "measured": design.rows.measured,
        "detection_limit": design.rows.limits if problem.family == "dirichlet" else None,
    }
    constants = {name: (("row", "y_part"), each.copy()) for name, each in cells.items() if each is not None}
    y_parts = {"y_part": coords["y_part"]} if constants else {}
    return {
        "observed_data": xr.Dataset(
            {"y": (("row", "y_part"), y.copy())}, rows | {"y_part": coords["y_part"]}
        ),
        "constant_data": xr.Dataset(
            {"x": (("row", "x_part"), design.rows.x.copy())} | constants,
            rows | {"x_part": coords["x_part"]} | y_parts,
        ),
    }


def _means(problem: Problem, draws: Draws) -> Array:
    """Return the fitted rows' means on the modelled scale: (draws, rows, parts)."""
    limits.check_drawn("The predictive draws", len(draws["B"]) * problem.design.rows.y.size, "Ask for fewer.")
    return np.concatenate([mean for mean, _ in predictive.means_by_chunk(problem, draws)])


def _borrows_scatter(problem: Problem) -> bool:
    """Whether new rows take their scatter from the fitted ones. A label's distribution is its mean."""
    return not problem.likelihood.has_density and not is_categorical(problem.design)


def prior_groups(problem: Problem, count: int, seed: int) -> dict[str, xr.Dataset]:
    """Return ``count`` draws from the prior, and the responses that they predict."""
    draws = problem.draw_prior(np.random.default_rng([seed, _PRIOR_STREAM]), count)
    groups = {"prior": _parameters(problem, {name: values[None] for name, values in draws.items()}, {})}
    if not problem.design.has_rows:
        return groups
    if _borrows_scatter(problem):
        predicted = _per_row(problem, (1, count), partial(_means, problem, draws), True, _ONLY_MEANS)
    else:
        compute = partial(predictive.replicate, problem, draws, [seed, _PRIOR_PREDICTIVE_STREAM])
        predicted = _per_row(problem, (1, count), compute, parts=True)
    return groups | {"prior_predictive": predicted}


def sampled_groups(problem: Problem, run: Run) -> dict[str, xr.Dataset]:
    """Return the posterior's draws and the sampler's statistics."""
    lead = run.posterior["B"].shape[:2]
    statistics = {name: (("chain", "draw"), values.copy()) for name, values in run.statistics.items()}
    return {
        "posterior": _parameters(problem, run.posterior, run.extra_dims),
        "sample_stats": xr.Dataset(statistics, _chain_coords(lead)),
    }


def _with_free_variables(group: xr.Dataset, problem: Problem) -> xr.Dataset:
    """Add to a group of parameters the free variables of the PyMC model, without which it cannot predict."""
    lead = group["B"].shape[:2]
    draws = pooled({name: group[name].values for name in problem.dims})
    for name, values in free_variables(problem, draws).items():
        group[name] = (("chain", "draw", *FREE_DIMS[name]), values.reshape(*lead, *values.shape[1:]))
        group = group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in FREE_DIMS[name]})
    return group


def _robust_score(problem: Problem, draws: Draws) -> Array:
    """Return what stands in for a robust fit's log-likelihood, with a warning. ArviZ reads no attribute."""
    Note("not_comparable", _ROBUST_SCORE).warn()
    return predictive.log_likelihood(problem, draws)


def log_likelihood_group(problem: Problem, run: Run) -> xr.Dataset:
    """Return each row's log-likelihood in each draw, or a robust fit's score."""
    lead = run.posterior["B"].shape[:2]
    if not problem.likelihood.has_density:
        return _per_row(problem, lead, partial(_robust_score, problem, run.draws), False, _ROBUST_SCORE)
    compute = partial(predictive.log_likelihood, problem, run.draws)
    return _per_row(problem, lead, compute, False, _CHANGED if run.changed else None)


def _log_prior_of(problem: Problem, draws: Draws, name: str) -> Array:
    return problem.log_prior(draws)[name]


def _log_prior_group(problem: Problem, run: Run) -> xr.Dataset:
    """Return the log density of each top-level prior, which are the ones that power-scaling should change."""
    coords = _chain_coords(run.posterior["B"].shape[:2])
    density_of = partial(_log_prior_of, problem, run.draws)
    variables = {name: _lazy(partial(density_of, name), coords) for name in problem.top_level_priors}
    return xr.Dataset(variables, coords, {"note": _TOP_LEVEL})


def all_groups(problem: Problem, run: Run) -> dict[str, xr.Dataset]:
    """Return every group that this fit can have, by ArviZ's names. A changed model's prior is not known."""
    seed = run.settings.random_seed
    lead = run.posterior["B"].shape[:2]
    groups = sampled_groups(problem, run) | observed_groups(problem)
    if not run.changed:
        groups |= prior_groups(problem, _PRIOR_DRAWS, seed)
        groups["prior"] = _with_free_variables(groups["prior"], problem)
        groups["log_prior"] = _log_prior_group(problem, run)
    groups["posterior"] = _with_free_variables(groups["posterior"], problem)
    if problem.design.has_rows:
        groups["log_likelihood"] = log_likelihood_group(problem, run)
        compute = partial(predictive.replicate, problem, run.draws, [seed, _POSTERIOR_PREDICTIVE_STREAM])
        note = _BORROWED if _borrows_scatter(problem) else None
        groups["posterior_predictive"] = _per_row(problem, lead, compute, True, note)
    return groups


def _untied(problem: Problem, y: Array, rng: np.random.Generator) -> Array:
    """Return values of y, (..., rows, parts), whose ranks are uniform under the model.

    A share under the detection limit reads as zero. Then a little noise puts equal values in a random order.
    """
    log_limit = problem.likelihood.log_limit(problem.design)
    seen = y if log_limit is None else y * (y >= np.exp(log_limit))
    return seen + rng.uniform(0, _TIE_BREAK, y.shape) * (seen == np.rint(seen))


def groups_by_part(problem: Problem, run: Run) -> dict[str, xr.Dataset]:
    """Return the groups for LOO-PIT, for which ArviZ needs a log-likelihood in the shape of y.

    Each part gets its whole row's, since the row is what is left out. So their sum is no log-likelihood.
    """
    if not problem.design.has_rows:
        raise InputError("LOO-PIT needs the rows, which this fit did not keep. Fit a sample as a DataFrame.")
    groups = all_groups(problem, run)
    rng = np.random.default_rng([run.settings.random_seed, _TIE_STREAM])
    by_part = {"posterior": groups["posterior"]}
    for name in ("observed_data", "posterior_predictive"):
        y = groups[name]["y"]
        by_part[name] = y.copy(data=_untied(problem, y.values, rng)).to_dataset()
    with quiet():  # no score is compared here
        by_row = groups["log_likelihood"].load()
    by_part["log_likelihood"] = by_row.expand_dims(y_part=problem.coords["y_part"], axis=-1)
    return by_part


def loo_pit(problem: Problem, run: Run) -> pd.DataFrame:
    """Return, for each row and part, the chance of a smaller value of y under a fit without that row.

    It is NaN for a part that was not on offer or not measured.
    """
    groups = groups_by_part(problem, run)
    values = compat.loo_pit(compat.container(groups))
    design = problem.design
    by_row = groups["log_likelihood"]["y"].values[..., 0].reshape(-1, design.n_rows)
    _, pareto_k = importance.loo(by_row, efficiency=1)
    if (unreliable := pareto_k > importance.HEAVY_TAIL).any():
        rows = listing(design.rows.index[unreliable], 5)
        text = (
            f"LOO-PIT is unreliable for {rows}: such a row pulls on the fit too much to be reweighted away."
        )
        Note("approximate", text).warn()
    return pd.DataFrame(
        np.where(observable(design), values, np.nan), design.rows.index.copy(), design.layout.column_index
    )
