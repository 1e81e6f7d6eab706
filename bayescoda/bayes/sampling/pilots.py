"""Where B varies, what one run of the sampler teaches the next."""

from dataclasses import replace

import numpy as np

from bayescoda.bayes.model.likelihoods.base import Draws
from bayescoda.bayes.model.problem import Problem
from bayescoda.bayes.sampling.nuts import PILOT, Run, pooled, run_nutpie
from bayescoda.bayes.sampling.recentring import recentre
from bayescoda.simplex.arrays import Array, spaced

# A group can explain its rows by any of several small cells, and warm-up may leave a chain in a poor one of
# these modes. Modes closer than this in log mass may both matter, and must be left for R-hat to see.
_NEGLIGIBLE = 5.0


def _reshaped(problem: Problem, draws: Draws) -> Problem:
    """The same posterior, in coordinates that suit these draws."""
    from bayescoda.bayes.model.laplace import refined

    assert problem.approximation is not None
    squared = problem.likelihood.name == "gaussian"
    return replace(problem, approximation=refined(problem.approximation, problem.reference, squared, draws))


def piloted(problem: Problem) -> Problem:
    if problem.approximation is None:
        return problem
    run = run_nutpie(problem, replace(PILOT, draws=100, target_accept=0.9), cores=1, progressbar=False)
    return _reshaped(problem, recentre(problem, run.draws, np.random.default_rng(0)))


def _log_mass(problem: Problem, run: Run, chain: int) -> float:
    """Of the mode that a chain is in, up to a constant: its mean log density, plus its log volume."""
    draws = (
        {name: values[chain, k] for name, values in run.posterior.items()}
        for k in spaced(run.settings.draws, 1000)
    )
    points = np.array([problem.point_at(draw) for draw in draws])
    sd = np.ma.masked_invalid(points).std(axis=0).filled(0)
    return float(run.statistics["lp"][chain].mean() + np.log(sd[sd > 1e-9]).sum())


def strays(problem: Problem, run: Run) -> Array:
    """Which chains are in a mode that holds next to none of the posterior."""
    masses = np.array([_log_mass(problem, run, chain) for chain in range(run.settings.chains)])
    return masses < masses.max() - _NEGLIGIBLE


def resumed(problem: Problem, run: Run, stray: Array) -> Problem:
    """Each chain goes on from where it stopped; a stray one, from where another did."""
    kept = np.resize(np.flatnonzero(~stray), run.settings.chains)
    chains = {name: values[kept] for name, values in run.posterior.items()}
    ends = {name: values[:, -1] for name, values in chains.items()}
    return replace(_reshaped(problem, pooled(chains)), resumed=ends)
