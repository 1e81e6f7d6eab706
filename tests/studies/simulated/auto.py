"""The coverage of "auto" in every simulated scenario, and of grouped robust intervals under a shared swing.

Run: python -m tests.studies.simulated.auto
"""

from itertools import product

import numpy as np

import bayescoda as bc
from tests.studies.harness import gather, options, show
from tests.studies.simulated import coverage, real_rows, wrong_likelihood
from tests.studies.simulated.coverage import SAMPLING, covers

SCENARIOS = [*coverage.SCENARIOS[:-1], *((kind, "3 x 3") for kind in wrong_likelihood.KINDS)]


def width(fit):
    table = fit.summary(ci_prob=0.9)
    return (table["upper"] - table["lower"]).mean()


def replicate(kind, name, n, number):
    rng = np.random.default_rng([SCENARIOS.index((kind, name)), n, number])
    if name == "3 x 3":
        truth, data = wrong_likelihood.TRUTH, wrong_likelihood.simulate(rng, kind, n)
    else:
        truth, data = bc.examples.matrix(name), coverage.simulate(rng, kind, name, n)[0]
    data |= {"checks": False, "random_seed": rng, **SAMPLING}
    fit, inner = bc.fit(**data, likelihood="auto"), np.abs(truth.ravel() - 0.5) <= 0.5 - coverage.BOUNDARY
    record = {"data": kind, "B": name, "n": n, "coverage": covers(fit, truth)[inner].mean()}
    if kind.endswith("outliers"):  # they move the mean, and so the B that describes it
        record["of the mean's B"] = covers(fit, 0.94 * truth + 0.02).mean()
    if kind in ("exact", "dirichlet"):
        record["width over the Dirichlet's"] = width(fit) / width(bc.fit(**data))
    return [record | {"robust": float(fit.likelihood == "robust")}]


def swing(number):
    rng = np.random.default_rng(number)
    data = real_rows.shared_swing(rng, real_rows.B, 10, 40)[0] | {"likelihood": "robust", **SAMPLING}
    fits = {
        "by group": bc.fit(**data, random_seed=rng),
        "by row": bc.fit(**data | {"groups": None}, random_seed=rng),
    }
    return [{name: covers(fit, real_rows.B).mean() for name, fit in fits.items()}]


def run(replicates, scenarios=tuple(SCENARIOS), workers=1):
    jobs = [(*each, n, k) for each, n in product(scenarios, replicates) for k in range(replicates[n])]
    return gather(replicate, jobs, workers).groupby(["data", "B", "n"], sort=False).mean()


if __name__ == "__main__":
    given = options(__doc__, at_50=50, at_500=10, swings=60)
    show("90% intervals", run({50: given.at_50, 500: given.at_500}, workers=given.workers), 2)
    show(
        "A shared swing",
        gather(swing, [(k,) for k in range(given.swings)], given.workers).agg(["mean", "sem"]),
    )
