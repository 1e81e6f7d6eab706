"""Coverage under a wrong likelihood, and how often the posterior predictive check says so.

Run: python -m tests.studies.simulated.wrong_likelihood
"""

from itertools import product

import numpy as np
from scipy import linalg

import bayescoda as bc
from bayescoda.simplex.arrays import draw_dirichlet
from tests.studies.harness import gather, options, show
from tests.studies.simulated.coverage import SAMPLING, covers

# Every cell is inside the simplex. The third part is small, so a Dirichlet's variances differ widely.
TRUTH = np.array([[0.80, 0.12, 0.08], [0.15, 0.75, 0.10], [0.45, 0.40, 0.15]])
KINDS = ("dirichlet", "gaussian", "dirichlet, outliers", "gaussian, outliers")


def simulate(rng, kind, n):
    x = rng.dirichlet(np.ones(3), n)
    if kind.startswith("dirichlet"):
        y = draw_dirichlet(rng, 10 * x @ TRUTH)
    else:  # small enough to stay in the simplex almost always
        y = np.maximum(x @ TRUTH + rng.normal(0, 0.03, (n, 2)) @ linalg.helmert(3), 0)
    if kind.endswith("outliers"):
        stray = rng.choice(n, round(0.06 * n), replace=False)
        y[stray] = rng.dirichlet(np.ones(3), len(stray))
    return {"y": y, "x": x}


def replicate(kind, likelihood, n, number):
    rng = np.random.default_rng([KINDS.index(kind), n, number])
    fit = bc.fit(**simulate(rng, kind, n), likelihood=likelihood, checks=False, random_seed=rng, **SAMPLING)
    hit = covers(fit, TRUTH).reshape(3, 3)
    record = {
        "data": kind,
        "likelihood": likelihood,
        "n": n,
        "flagged": float(any(note.code == "likelihood_misfit" for note in fit.notes)),
    }
    return [record | {"coverage": hit.mean()} | {f"part {k + 1}": hit[:, k].mean() for k in range(3)}]


def run(replicates, kinds=KINDS, sizes=(50, 500), workers=1, csv=""):
    jobs = product(kinds, ("dirichlet", "gaussian"), sizes, range(replicates))
    return gather(replicate, jobs, workers, csv).groupby(["data", "likelihood", "n"], sort=False).mean()


if __name__ == "__main__":
    given = options(__doc__, replicates=100)
    show("90% intervals", run(given.replicates, workers=given.workers, csv=given.csv), 2)
