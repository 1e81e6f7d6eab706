"""One run of NUTS, by nutpie or by PyMC."""

import logging
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescoda._version import versions
from bayescoda.bayes.model.problem import Problem
from bayescoda.bayes.sampling import compat, nutpie_link
from bayescoda.bayes.sampling.user_model import fixed_value
from bayescoda.errors import InputError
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
    route: str | None = None  # in words: whether a stand-in was sampled, or a stray chain was moved

    @property
    def draws(self) -> dict[str, Array]:
        return pooled(self.posterior)


def pooled(by_chain: Mapping[str, Array]) -> dict[str, Array]:
    """The chains, end to end."""
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in by_chain.items()}


PILOT = Settings("nutpie", draws=250, tune=150, chains=1, target_accept=0.8, random_seed=0)


def _thinned(statistics: dict[str, Array], thin: int) -> dict[str, Array]:
    # A divergence between two kept draws is still a divergence.
    every = statistics["diverging"]
    diverging = np.asarray(every.reshape(len(every), -1, thin).any(axis=2))
    return {name: values[:, ::thin] for name, values in statistics.items()} | {"diverging": diverging}


def _starts(problem: Problem) -> nutpie_link.Starts:
    if (ends := problem.resumed) is None:
        return lambda seed: np.concatenate(problem.first_point(seed))
    points = [problem.point_at({name: ends[name][k] for name in ends}) for k in range(len(ends["B"]))]
    # A cell that has underflowed to zero has no coordinate.
    return [
        np.where(np.isfinite(point), point, np.concatenate(problem.first_point(k)))
        for k, point in enumerate(points)
    ]


def _learns_correlations(problem: Problem, settings: Settings) -> bool:
    """That halves the steps where the posterior is near normal and steps are dear. A retry does without."""
    if problem.varies or problem.design.layout.several or not problem.likelihood.needs_rows:
        return False
    first_try = settings.thin == 1 and settings.target_accept <= 0.9
    return first_try and settings.tune >= 400 and problem.design.n_rows >= 1000 and problem.prior.size <= 50


def run_nutpie(problem: Problem, settings: Settings, cores: int, progressbar: bool) -> Run:
    from bayescoda.bayes.sampling.c_density import density

    try:
        points, statistics = nutpie_link.sample(
            density(problem),
            _starts(problem),
            settings.thin,
            draws=settings.draws * settings.thin,
            tune=settings.tune,
            chains=settings.chains,
            cores=cores,
            seed=int(np.random.default_rng(settings.random_seed).integers(2**62)),
            target_accept=settings.target_accept,
            progress_bar=progressbar,
            **(nutpie_link.low_rank_settings() if _learns_correlations(problem, settings) else {}),
        )
    except RuntimeError as error:
        raise InputError(
            f"The sampler could not run on these data ({str(error).splitlines()[0]}). Look for extreme "
            "weights or priors, or try likelihood='gaussian'."
        ) from error
    return Run(problem.constrain(points), _thinned(statistics, settings.thin), settings)


def run_pymc(
    problem: Problem, settings: Settings, model: Any, changed: bool, cores: int, progressbar: bool
) -> Run:
    import pymc as pm

    from bayescoda.bayes.model.graph import build_model

    ours = build_model(problem)[0] if changed else model
    extra = [name for name in model.named_vars if name not in ours.named_vars]
    still_free, starts = {variable.name for variable in model.value_vars}, []
    for seed in np.random.default_rng(settings.random_seed).integers(2**62, size=settings.chains):
        pairs = zip(ours.value_vars, problem.first_point(seed), strict=True)
        starts.append(
            {v.name: values if v.ndim else values[0] for v, values in pairs if v.name in still_free}
        )
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with redirect_stdout(sys.stdout if "ipykernel" in sys.modules else sys.stderr):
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
    return Run(posterior, _thinned(statistics, settings.thin), settings, extra_dims, changed=changed)
