"""Surveys of every kind beside simulated units, with truths from the prior of ``bc.transfers`` itself.

Run: python -m tests.studies.simulated.surveys
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

import bayescoda as bc
from bayescoda.tasks.transfers.result import ensemble_of
from tests.studies.harness import gather, options, show

KINDS = {  # the sampling rate of the last row and of the last column, and the number of respondents
    "an even one of 2,000": (1, 1, 2000),
    "an even one of 50": (1, 1, 50),
    "an even one of 100,000": (1, 1, 100_000),
    "one row at a tenth of the rate": (0.1, 1, 2000),
    "one row at a hundredth": (0.01, 1, 2000),
    "one column at a hundredth": (1, 0.01, 2000),
    "one column at five times the rate": (1, 5, 2000),
    "one row without respondents": (0, 1, 2000),
    "one row left out": (np.nan, 1, 2000),
    "one column left out": (1, np.nan, 2000),
}


@cache
def prior(parts):
    rng = np.random.default_rng(parts)
    b = 0.6 * np.eye(parts) + 0.4 * rng.dirichlet(np.full(parts, 2), parts)
    x = rng.multinomial(rng.integers(800, 1500, 40), rng.dirichlet(np.full(parts, 6), 40))
    return ensemble_of(bc.transfers(x=x, y=rng.multinomial(x, b).sum(axis=1), cores=1, random_seed=1))


def replicate(kind, parts, seed):
    """The truth is one of the draws, and the survey informs half of the others."""
    rng, ensemble, (row, column, size) = np.random.default_rng([parts, seed]), prior(parts), KINDS[kind]
    truth = ensemble.tables()[4 * rng.integers(len(ensemble.powers) // 4) + 2]
    rates = np.ones(truth.shape)
    rates[-1] *= row
    rates[:, -1] *= column
    chances = np.nan_to_num(rates) * truth
    survey = rng.multinomial(size, chances.ravel() / chances.sum()).reshape(truth.shape) + 0 * rates
    few = ensemble.thinned(2)
    found = {"survey": kind}
    for name, each in {"": replace(few, survey=survey).surveyed(rng)[0], ", without it": few}.items():
        lower, upper = np.quantile(each.tables(), [0.025, 0.975], axis=0)
        found[f"coverage{name}"] = np.mean((lower <= truth) & (truth <= upper))
        found[f"width{name}"] = 100 * (upper - lower).mean() / truth.sum()
    return [found]


def run(kinds, sizes, replicates, workers=1):
    found = gather(replicate, product(kinds, sizes, range(replicates)), workers)
    return found.groupby("survey", sort=False).mean()


if __name__ == "__main__":
    given = options(__doc__, replicates=40)
    show("95% intervals", run(KINDS, (3, 5), given.replicates, given.workers), 2)
