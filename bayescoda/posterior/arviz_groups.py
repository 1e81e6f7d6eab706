"""ArviZ's groups for a fit. The large ones are computed when they are first read.

Every array is a copy, so that nothing done to them can alter the fit.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

from bayescoda.inference.nuts import Run
from bayescoda.model.problem import Problem
from bayescoda.posterior import predictive
from bayescoda.simplex.arrays import Array

_PRIOR_DRAWS = 500  # in a fit's own container
# The streams of random numbers that follow a fit's seed.
_PRIOR_STREAM = 2
_PRIOR_PREDICTIVE_STREAM = 3
_POSTERIOR_PREDICTIVE_STREAM = 4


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


def _per_row(
    problem: Problem, lead: tuple[int, ...], compute: Callable[[], Array], parts: bool
) -> xr.Dataset:
    """Return a lazy ``y`` shaped (chain, draw, row), and then by part if ``parts``."""
    coords = _chain_coords(lead) | _row_coords(problem)
    if parts:
        coords["y_part"] = np.array(problem.coords["y_part"])
    dtype = np.int64 if parts and problem.likelihood.counts else float
    lazy = indexing.LazilyIndexedArray(_OnDemand(compute, tuple(map(len, coords.values())), dtype))
    return xr.Dataset({"y": xr.Variable(tuple(coords), lazy)}, coords)


def observed_groups(problem: Problem) -> dict[str, xr.Dataset]:
    """Return y as the likelihood reads it, and x; or nothing, if the rows were not kept."""
    design = problem.design
    if not design.has_rows:
        return {}
    y = design.rows.counts.astype(np.int64) if problem.likelihood.counts else design.target
    rows = _row_coords(problem)
    coords = problem.coords
    return {
        "observed_data": xr.Dataset(
            {"y": (("row", "y_part"), y.copy())}, rows | {"y_part": coords["y_part"]}
        ),
        "constant_data": xr.Dataset(
            {"x": (("row", "x_part"), design.rows.x.copy())}, rows | {"x_part": coords["x_part"]}
        ),
    }


def prior_groups(problem: Problem, count: int, seed: int) -> dict[str, xr.Dataset]:
    """Return ``count`` draws from the prior, and the responses that they predict."""
    draws = problem.draw_prior(np.random.default_rng([seed, _PRIOR_STREAM]), count)
    groups = {"prior": _parameters(problem, {name: values[None] for name, values in draws.items()}, {})}
    if problem.design.has_rows:
        compute = partial(predictive.replicate, problem, draws, [seed, _PRIOR_PREDICTIVE_STREAM])
        groups["prior_predictive"] = _per_row(problem, (1, count), compute, parts=True)
    return groups


def sampled_groups(problem: Problem, run: Run) -> dict[str, xr.Dataset]:
    """Return the posterior's draws and the sampler's statistics."""
    lead = run.posterior["B"].shape[:2]
    statistics = {name: (("chain", "draw"), values.copy()) for name, values in run.statistics.items()}
    return {
        "posterior": _parameters(problem, run.posterior, run.extra_dims),
        "sample_stats": xr.Dataset(statistics, _chain_coords(lead)),
    }


def log_likelihood_group(problem: Problem, run: Run) -> xr.Dataset:
    """Return each row's log-likelihood in each draw."""
    compute = partial(predictive.log_likelihood, problem, run.draws)
    return _per_row(problem, run.posterior["B"].shape[:2], compute, parts=False)


def all_groups(problem: Problem, run: Run) -> dict[str, xr.Dataset]:
    """Return every group that this fit can have, by ArviZ's names."""
    seed = run.settings.random_seed
    lead = run.posterior["B"].shape[:2]
    groups = sampled_groups(problem, run) | observed_groups(problem)
    groups |= prior_groups(problem, _PRIOR_DRAWS, seed)
    if problem.design.has_rows:
        if problem.likelihood.has_density:
            groups["log_likelihood"] = log_likelihood_group(problem, run)
        compute = partial(predictive.replicate, problem, run.draws, [seed, _POSTERIOR_PREDICTIVE_STREAM])
        groups["posterior_predictive"] = _per_row(problem, lead, compute, parts=True)
    return groups
