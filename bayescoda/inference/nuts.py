"""One run of NUTS, by nutpie or by PyMC."""

import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from bayescoda._version import versions
from bayescoda.core import progress
from bayescoda.core.aliases import SamplerName
from bayescoda.core.errors import InputError
from bayescoda.inference import compat
from bayescoda.inference.compiled import nutpie_link
from bayescoda.inference.user_model import fixed_value
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from pymc import Model

    from bayescoda.inference.compiled.c_density import Density

# A mass matrix that learns correlations is used only with this much tuning, dear gradients and a small B.
_LOW_RANK_LEAST_TUNE = 400
_LOW_RANK_LEAST_ROWS = 1000
_LOW_RANK_MOST_CELLS = 50


@dataclass(frozen=True)
class Settings:
    """The settings of one run, under PyMC's names. ``draws`` and ``tune`` are for each chain."""

    sampler: SamplerName
    draws: int
    tune: int
    chains: int
    target_accept: float
    random_seed: int
    thin: int = 1  # ``draws * thin`` are made, and ``draws`` kept


def smaller_steps(settings: Settings, by: float) -> Settings:
    """Return the settings with the target rate of rejection divided ``by`` this."""
    return replace(settings, target_accept=round(1 - (1 - settings.target_accept) / by, 4))


#: A short run of one chain, to see roughly where a posterior lies.
PILOT = Settings("nutpie", draws=250, tune=150, chains=1, target_accept=0.8, random_seed=0)


@dataclass(frozen=True, eq=False)
class Run:
    """The parameters and sampler statistics of one run, each shaped (chain, draw, ...)."""

    posterior: dict[str, Array]
    statistics: dict[str, Array]
    settings: Settings
    extra_dims: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of variables that the user added
    versions: dict[str, str] = field(default_factory=versions)
    changed: bool = False  # the user changed the PyMC model
    remark: str | None = None  # for the user: whether a surrogate was sampled, and what was done about modes

    @property
    def draws(self) -> dict[str, Array]:
        """The parameters, each shaped (draws of all chains, ...)."""
        return pooled(self.posterior)


def pooled(by_chain: Mapping[str, Array]) -> dict[str, Array]:
    """Return (chain, draw, ...) arrays with their chains laid end to end."""
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in by_chain.items()}


def statistics_at(statistics: dict[str, Array], places: Array) -> dict[str, Array]:
    """Return the statistics of the draws at ``places``, which is (chain, kept draw) and sorted.

    No divergence is lost: one at a draw that is dropped counts for the last kept draw before it.
    """
    kept = {name: np.take_along_axis(values, places, axis=1) for name, values in statistics.items()}
    kept["diverging"][:] = False
    for chain, draw in np.argwhere(statistics["diverging"]):
        last_before = np.searchsorted(places[chain], draw, side="right") - 1
        kept["diverging"][chain, max(last_before, 0)] = True
    return kept


def thinned(statistics: dict[str, Array], thin: int) -> dict[str, Array]:
    """Return the statistics of every ``thin``th draw, with no divergence lost."""
    chains, length = statistics["diverging"].shape
    return statistics_at(statistics, np.tile(np.arange(0, length, thin), (chains, 1)))


def _learns_correlations(problem: Problem, settings: Settings) -> bool:
    """Whether to use a low-rank mass matrix.

    It halves the steps where the posterior is near normal and steps are dear. A retry does without.
    """
    reads_rows = problem.likelihood.needs_rows or problem.estimates_yields
    if problem.varies or problem.design.layout.several or not reads_rows:
        return False
    first_try = settings.thin == 1 and settings.target_accept <= 0.9
    return (
        first_try
        and settings.tune >= _LOW_RANK_LEAST_TUNE
        and problem.design.n_rows >= _LOW_RANK_LEAST_ROWS
        and problem.prior.size <= _LOW_RANK_MOST_CELLS
    )


def trace_nutpie(
    density: "Density",
    starts: nutpie_link.Starts,
    settings: Settings,
    thin: int,
    options: nutpie_link.Options,
) -> nutpie_link.Trace:
    """Sample a compiled density. Return every ``thin``th unconstrained point, and the statistics of all."""
    options = options | {
        "draws": settings.draws * settings.thin,
        "tune": settings.tune,
        "chains": settings.chains,
        "seed": int(np.random.default_rng(settings.random_seed).integers(2**62)),
        "target_accept": settings.target_accept,
    }
    try:
        with progress.waiting(None if options.get("progress_bar") else "Sampling"):
            return nutpie_link.sample(density, starts, thin, **options)
    except RuntimeError as error:
        if not nutpie_link.came_from_nutpie(error):
            raise
        raise InputError(
            f"The sampler could not run on these data ({str(error).splitlines()[0]}). Look for extreme "
            "weights or priors, or try likelihood='gaussian'."
        ) from error


def scattered_starts(problem: Problem) -> nutpie_link.Starts:
    """Return a function from a seed to a chain's first unconstrained point."""
    return lambda seed: np.concatenate(problem.first_point(seed))


def run_nutpie(
    problem: Problem, settings: Settings, cores: int, progressbar: bool, doublings: int | None = None
) -> Run:
    """Sample once by nutpie. ``doublings`` is a least tree depth, kept to even after a U-turn."""
    from bayescoda.inference.compiled.c_density import density

    options: nutpie_link.Options = {"cores": cores, "progress_bar": progressbar}
    if _learns_correlations(problem, settings):
        options |= nutpie_link.low_rank_options()
    if doublings is not None:
        options["mindepth"] = doublings
    starts = scattered_starts(problem)
    points, statistics = trace_nutpie(density(problem), starts, settings, settings.thin, options)
    return Run(problem.constrain(points), thinned(statistics, settings.thin), settings)


def _first_values(problem: Problem, settings: Settings, model: "Model") -> Iterator[dict[str, Array]]:
    """Yield each chain's start by variable, on the variables' own scales.

    PyMC takes no unconstrained start if a transform depends on another variable.
    """
    import pytensor

    constrained = model.replace_rvs_by_values(model.free_RVs)
    constrain = pytensor.function(model.value_vars, constrained, mode="FAST_COMPILE")
    for seed in np.random.default_rng(settings.random_seed).integers(2**62, size=settings.chains):
        pairs = zip(model.value_vars, problem.first_point(seed), strict=True)
        values = constrain(*(point if variable.ndim else point[0] for variable, point in pairs))
        yield {variable.name: value for variable, value in zip(model.free_RVs, values, strict=True)}


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    """Silence PyMC's log, and outside a notebook send its progress bar to standard error."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    try:
        with progress.waiting(None), redirect_stdout(stream):
            yield
    finally:
        logger.setLevel(level)


def run_pymc(
    problem: Problem, settings: Settings, model: "Model", original: "Model", cores: int, progressbar: bool
) -> Run:
    """Sample once by PyMC's own NUTS. ``model`` is the ``original``, unless the user has changed it."""
    import pymc as pm

    still_free = {variable.name for variable in model.free_RVs}
    starts = [
        {name: value for name, value in start.items() if name in still_free}
        for start in _first_values(problem, settings, original)
    ]
    with _quiet_pymc():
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
    if trace.posterior["B"].shape[:2] != (settings.chains, settings.draws * settings.thin):
        raise KeyboardInterrupt  # PyMC swallows it, and returns what it has
    drawn = trace.posterior.isel(draw=slice(None, None, settings.thin))
    added = [name for name in model.named_vars if name not in original.named_vars and name in drawn]
    names = [name for name in problem.dims if name in drawn] + added
    posterior = {name: np.ascontiguousarray(drawn[name].values) for name in names}
    for name in problem.dims:
        if name not in posterior:
            value = fixed_value(model, name)
            posterior[name] = np.full((settings.chains, settings.draws, *value.shape), value)
    statistics = {name: trace.sample_stats[name].values for name in compat.STATISTICS}
    extra_dims = {name: drawn[name].dims[2:] for name in added}
    return Run(
        posterior, thinned(statistics, settings.thin), settings, extra_dims, changed=model is not original
    )
