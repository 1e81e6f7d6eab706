"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

from bayescoda.core.process import ensure_caches

if TYPE_CHECKING:
    import xarray as xr
    from arviz import InferenceData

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
def arviz() -> ModuleType:
    """Import ArviZ without its notices. Call this before importing PyMC, which imports it too."""
    ensure_caches()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            import arviz
        except FileNotFoundError:  # ArviZ 0 renames a file once a day, and another process got there first
            import arviz

    return arviz


def _is_old_arviz() -> bool:
    return arviz().__version__.startswith("0.")


def container(groups: "Mapping[str, xr.Dataset]") -> "InferenceData | xr.DataTree":
    """Return the groups in ArviZ's own container, which is a ``DataTree`` from version 1."""
    import xarray as xr

    if _is_old_arviz():
        return arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def loo_pit(data: "InferenceData | xr.DataTree") -> "Array":
    """Return ArviZ's LOO-PIT values of ``y``, in its shape."""
    return arviz().loo_pit(data, y="y") if _is_old_arviz() else arviz().loo_pit(data)["y"].values
