"""One run of NUTS, by nutpie or by PyMC."""

import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescoda._version import versions
from bayescoda.core import progress
from bayescoda.core.errors import InputError
from bayescoda.inference import compat
from bayescoda.inference.compiled import nutpie_link
from bayescoda.inference.user_model import fixed_value
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True)
class Settings:
    sampler: str
    draws: int
    tune: int
    chains: int
    target_accept: float
    random_seed: int
    thin: int = 1  # ``draws * thin`` are made, and ``draws`` kept


@dataclass(frozen=True, eq=False)
class Run:
    """Parameters and sampler statistics, each shaped (chain, draw, ...)."""

    posterior: dict[str, Array]
    statistics: dict[str, Array]
    settings: Settings
    extra_dims: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of variables that the user added
    versions: dict[str, str] = field(default_factory=versions)
    changed: bool = False  # the user changed the PyMC model
    route: str | None = None  # in words: whether a stand-in was sampled, and what was done about modes

    @property
    def draws(self) -> dict[str, Array]:
        return pooled(self.posterior)


def pooled(by_chain: Mapping[str, Array]) -> dict[str, Array]:
    """The chains, end to end."""
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in by_chain.items()}


PILOT = Settings("nutpie", draws=250, tune=150, chains=1, target_accept=0.8, random_seed=0)


def statistics_at(statistics: dict[str, Array], places: Array) -> dict[str, Array]:
    """The statistics of the draws kept from each chain. A divergence counts for the last one before it."""
    kept = {name: np.take_along_axis(values, places, axis=1) for name, values in statistics.items()}
    kept["diverging"][:] = False
    for chain, draw in np.argwhere(statistics["diverging"]):
        kept["diverging"][chain, max(np.searchsorted(places[chain], draw, side="right") - 1, 0)] = True
    return kept


def thinned(statistics: dict[str, Array], thin: int) -> dict[str, Array]:
    chains, length = statistics["diverging"].shape
    return statistics_at(statistics, np.tile(np.arange(0, length, thin), (chains, 1)))


def _learns_correlations(problem: Problem, settings: Settings) -> bool:
    """That halves the steps where the posterior is near normal and steps are dear. A retry does without."""
    reads_rows = problem.likelihood.needs_rows or problem.estimates_yields
    if problem.varies or problem.design.layout.several or not reads_rows:
        return False
    first_try = settings.thin == 1 and settings.target_accept <= 0.9
    return first_try and settings.tune >= 400 and problem.design.n_rows >= 1000 and problem.prior.size <= 50


def trace_nutpie(
    density: Any, starts: nutpie_link.Starts, settings: Settings, thin: int, **options: Any
) -> nutpie_link.Trace:
    """Every ``thin``th point, and the statistics of all."""
    try:
        with progress.waiting(None if options.get("progress_bar") else "Sampling"):
            return nutpie_link.sample(
                density,
                starts,
                thin,
                draws=settings.draws * settings.thin,
                tune=settings.tune,
                chains=settings.chains,
                seed=int(np.random.default_rng(settings.random_seed).integers(2**62)),
                target_accept=settings.target_accept,
                **options,
            )
    except RuntimeError as error:
        raise InputError(
            f"The sampler could not run on these data ({str(error).splitlines()[0]}). Look for extreme "
            "weights or priors, or try likelihood='gaussian'."
        ) from error


def scattered_starts(problem: Problem) -> nutpie_link.Starts:
    return lambda seed: np.concatenate(problem.first_point(seed))


def run_nutpie(
    problem: Problem, settings: Settings, cores: int, progressbar: bool, doublings: int | None = None
) -> Run:
    """With ``doublings``, every path is doubled that often, even after it has turned back."""
    from bayescoda.inference.compiled.c_density import density

    options = nutpie_link.low_rank_settings() if _learns_correlations(problem, settings) else {}
    options |= {} if doublings is None else {"mindepth": doublings}
    options |= {"cores": cores, "progress_bar": progressbar}
    points, statistics = trace_nutpie(
        density(problem), scattered_starts(problem), settings, settings.thin, **options
    )
    return Run(problem.constrain(points), thinned(statistics, settings.thin), settings)


def _first_values(problem: Problem, settings: Settings, model: Any) -> Iterator[dict[str, Array]]:
    """Each chain's start, untransformed: PyMC takes no other if a transform depends on another variable."""
    import pytensor

    values_at = pytensor.function(
        model.value_vars, model.replace_rvs_by_values(model.free_RVs), mode="FAST_COMPILE"
    )
    for seed in np.random.default_rng(settings.random_seed).integers(2**62, size=settings.chains):
        pairs = zip(model.value_vars, problem.first_point(seed), strict=True)
        values = values_at(*(point if variable.ndim else point[0] for variable, point in pairs))
        yield {variable.name: value for variable, value in zip(model.free_RVs, values, strict=True)}


def run_pymc(
    problem: Problem, settings: Settings, model: Any, changed: bool, cores: int, progressbar: bool
) -> Run:
    import pymc as pm

    from bayescoda.model.graph import build_model

    ours = build_model(problem)[0] if changed else model
    extra = [name for name in model.named_vars if name not in ours.named_vars]
    still_free = {variable.name for variable in model.free_RVs}
    starts = [
        {name: value for name, value in start.items() if name in still_free}
        for start in _first_values(problem, settings, ours)
    ]
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with (
            progress.waiting(None),
            redirect_stdout(sys.stdout if "ipykernel" in sys.modules else sys.stderr),
        ):
            trace = pm.sample(
                settings.draws * settings.thin,
                tune=settings.tune,
                chains=settings.chains,
                cores=cores,
                random_seed=settings.random_seed,
                target_accept=settings.target_accept,
                initvals=starts,
                init="adapt_diag",
                nuts_sampler="pymc",
                progressbar=progressbar,
                compute_convergence_checks=False,
                model=model,
            )
    finally:
        logger.setLevel(level)
    drawn = trace.posterior
    if drawn["B"].shape[:2] != (settings.chains, settings.draws * settings.thin):
        raise KeyboardInterrupt  # PyMC swallows it, and returns what it has
    drawn = drawn.isel(draw=slice(None, None, settings.thin))
    posterior = {
        name: np.ascontiguousarray(drawn[name].values) for name in [*problem.dims, *extra] if name in drawn
    }
    for name in problem.dims:
        if name not in posterior:
            value = fixed_value(model, name)
            posterior[name] = np.tile(value, (*posterior["B"].shape[:2], *[1] * value.ndim))
    statistics = {name: trace.sample_stats[name].values for name in compat.STATISTICS}
    extra_dims = {name: drawn[name].dims[2:] for name in extra if name in drawn}
    return Run(posterior, thinned(statistics, settings.thin), settings, extra_dims, changed=changed)
