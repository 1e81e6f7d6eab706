"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1, and between nutpie's releases."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bayescoda.folders import ensure_caches
from bayescoda.simplex.arrays import Array

# The sampler statistics that a fit keeps, under PyMC's names, and what nutpie calls them.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}


@cache
def arviz() -> Any:
    """ArviZ, without its notices. Call this before importing PyMC, which imports it too."""
    ensure_caches()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def _legacy() -> bool:
    return arviz().__version__.startswith("0.")


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """ArviZ's own container."""
    return arviz().InferenceData(**groups) if _legacy() else xr.DataTree.from_dict(groups)


def loo(log_likelihood: Array, relative_ess: float) -> tuple[Array, Array]:
    """PSIS-LOO from (chain, draw, row) values: each row's elpd and Pareto k."""
    values = xr.Dataset({"y": (("chain", "draw", "row"), log_likelihood)})
    data = container({"posterior": values.isel(row=0, drop=True), "log_likelihood": values})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the caller reports high k itself
        result = arviz().loo(data, pointwise=True, reff=relative_ess)
    return np.asarray(result.loo_i if _legacy() else result.elpd_i), np.asarray(result.pareto_k)


def start_nutpie(density: Any, first_point: Callable[[int], Array], **settings: Any) -> Any:
    """Start nutpie in the background on compiled code, as ``nutpie.compile_pymc_model`` would arrange."""
    arviz()
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

    size = sum(density.problem.sizes)
    fields: dict[str, Any] = {field.name: None for field in dataclasses.fields(CompiledPyMCModel)}
    fields |= {
        "compiled_logp_func": density.logp,
        "compiled_expand_func": density.copy,
        "initial_point_func": first_point,
        "user_data": density.table,
        "logp_func": density,  # nutpie holds on to this, which keeps the data alive while it runs
        "n_expanded": size,
        "shape_info": (["point"], None, [(size,)]),
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "_coords": {},
        "dims": {},
    }
    return nutpie.sample(CompiledPyMCModel(**fields), blocking=False, return_raw_trace=True, **settings)
