"""``transfers(non_voters=True)`` in simulated cities, whose groups turn out unequally.

Run: python -m tests.studies.designs.cities
"""

from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.tasks.transfers.support import Support
from tests.studies.harness import gather, options, show

SAMPLING = {"cores": 1, "chains": 2, "draws": 300, "progressbar": False}
#: How far support follows the precinct's mix, in log odds, and the numbers of groups and candidates.
KINDS = {
    "two groups": (0, 2, 2),
    "three groups and candidates": (0, 3, 3),
    "two groups, and support follows the precinct's mix": (1, 2, 2),
}


def city(kind, alike, number, units=100):
    """Return the precincts' adults and votes, and the true table of votes by group."""
    context, groups, candidates = KINDS[kind]
    rng = np.random.default_rng([list(KINDS).index(kind), alike, number])
    mix = rng.dirichlet(rng.uniform(0.5, 2.5, groups), units)
    adults = rng.multinomial(rng.integers(400, 2000, units), mix)
    turnout = np.r_[rng.uniform(0.25, 0.45), rng.uniform(0.5, 0.75, groups - 1)]
    voters = rng.binomial(adults, rng.beta(40 * turnout, 40 * (1 - turnout), adults.shape))
    rows = 1 if alike else groups  # groups that vote alike do so in every precinct
    logs = rng.normal(0, 1, (rows, candidates)) + rng.normal(0, 0.25, (units, rows, candidates))
    logs[..., 0] += context * mix[:, :1]
    support = np.exp(logs) / np.exp(logs).sum(axis=2, keepdims=True)
    votes = rng.multinomial(voters, support)
    return adults, votes.sum(axis=1), votes.sum(axis=0)


def _scores(result, adults, truth):
    support = bc.closure(truth)
    found = result.shares(among="voters", ci_prob=0.9)
    turnout = result.turnout(ci_prob=0.9)
    said = Support(result)
    return {
        "error": 100 * np.abs(found["mean"] - support).to_numpy().mean(),
        "covers support": ((found["lower"] <= support) & (support <= found["upper"])).to_numpy().mean(),
        "width": 100 * (found["upper"] - found["lower"]).to_numpy().mean(),
        "covers turnout": pd.Series(truth.sum(axis=1) / adults.sum(axis=0), turnout.index)
        .between(turnout["lower"], turnout["upper"])
        .mean(),
        "finds a difference": any(map(said.is_clear, said.voters.clearest_gaps())),
    }


def replicate(kind, alike, number):
    adults, votes, truth = city(kind, alike, number)
    result = bc.transfers(x=adults, y=votes, non_voters=True, random_seed=number, **SAMPLING)
    case = {"city": kind, "groups vote": "alike" if alike else "differently"}
    answers = {"reported": result, "B at its word": result.literal()}
    return [case | {"answer": name} | _scores(each, adults, truth) for name, each in answers.items()]


def main():
    given = options(__doc__, replicates=50)
    found = gather(replicate, product(KINDS, (0, 1), range(given.replicates)), given.workers, given.csv)
    show("Cities", found.groupby(["city", "groups vote", "answer"], sort=False).mean(), 2)


if __name__ == "__main__":
    main()
