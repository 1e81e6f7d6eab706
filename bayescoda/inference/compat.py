"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

from bayescoda.core.process import ensure_caches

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


def container(groups: Mapping[str, Any]) -> Any:
    """ArviZ's own container."""
    import xarray as xr

    return arviz().InferenceData(**groups) if _legacy() else xr.DataTree.from_dict(groups)
