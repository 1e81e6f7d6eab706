"""Coverage with detection limits: one, by part, by row and part, wrong ones, and zeros that are true.

Also how often the note that suggests ``offered`` is given where every part was on offer.

Run: python -m tests.studies.designs.limits
"""

from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies.harness import SHARED, gather, options, show
from tests.studies.simulated.coverage import SAMPLING, covers

N = 200
PRECISION = 100
# The last two parts are traces, of which about a quarter fall under their limits.
TRUTH = np.array([[0.75, 0.20, 0.01, 0.04], [0.20, 0.69, 0.03, 0.08], [0.48, 0.48, 0.02, 0.02]])
BY_PART = np.array([0.001, 0.001, 0.008, 0.03])
LABORATORIES = np.array([0.25, 1, 2])  # each row's limits are those of the parts, times one of these

#: How the zeros came about, and what the fit was told of them.
CASES = [
    ("one limit", "the limits"),
    ("by part", "the limits"),
    ("by row and part", "the limits"),
    ("by part", "the limits, with auto"),
    ("by part", "nothing"),
    ("by part", "nothing, and robust"),
    ("by part", "a third of the limits"),
    ("by part", "three times the limits"),
    ("by row and part", "each part's median"),
    ("true zeros too", "the limits"),
    ("true zeros too", "the limits, and offered"),
]


def simulate(rng, zeros):
    """Return y, x, the true limits, and which parts were on offer."""
    x = rng.dirichlet(np.ones(3), N)
    offered = np.ones((N, 4), dtype=bool)
    if zeros == "true zeros too":
        offered[:, 3] = rng.random(N) > 0.25
    means = np.einsum("ij,ijk->ik", x, close(TRUTH * offered[:, None]))
    y = draw_dirichlet(rng, PRECISION * means) * offered
    limits = 0.01 if zeros == "one limit" else BY_PART
    if zeros == "by row and part":
        limits = np.outer(rng.choice(LABORATORIES, N), BY_PART)
    return y * (y >= limits), x, limits, offered


def arguments(told, limits, offered):
    return {
        "the limits": {"detection_limit": limits},
        "the limits, with auto": {"detection_limit": limits, "likelihood": "auto"},
        "the limits, and offered": {"detection_limit": limits, "offered": offered},
        "nothing": {},
        "nothing, and robust": {"likelihood": "robust"},
        "a third of the limits": {"detection_limit": limits / 3},
        "three times the limits": {"detection_limit": limits * 3},
        "each part's median": {"detection_limit": BY_PART},
    }[told]


def replicate(zeros, told, number):
    rng = np.random.default_rng([1, number])
    y, x, limits, offered = simulate(rng, zeros)
    fit = bc.fit(y=y, x=x, checks=False, random_seed=rng, **arguments(told, limits, offered), **SAMPLING)
    hit = covers(fit, TRUTH).reshape(TRUTH.shape)
    codes = {note.code for note in fit.notes}
    found = {
        "coverage": hit.mean(),
        "of the traces": hit[:, 2:].mean(),
        "bias of the traces": fit.coef.to_numpy()[:, 2:].sum() / TRUTH[:, 2:].sum() - 1,
        "Dirichlet": float(fit.likelihood == "dirichlet"),
        "noticed": float(bool(codes & {"suspect_value", "not_offered", "likelihood_misfit"})),
    }
    return [{"zeros": zeros, "told": told} | found]


def run(replicates, cases=CASES, workers=1, csv=""):
    jobs = [(*case, number) for case in cases for number in range(replicates)]
    return gather(replicate, jobs, workers, csv).groupby(["zeros", "told"], sort=False).mean()


def suggests_offered(**data):
    return any(note.code == "not_offered" for note in bc.scls(**data, checks=False).notes)


def false_alarm(total, precision, number):
    """Every part is on offer, and scatter alone makes zeros. A total of 0 stands for rounded shares."""
    rng = np.random.default_rng([2, total, precision, number])
    x = rng.dirichlet(np.ones(4), rng.choice([30, 100, 500]))
    y = draw_dirichlet(rng, precision * x @ rng.dirichlet(np.full(5, 0.5), 4))
    y = rng.multinomial(1 + rng.poisson(total * rng.lognormal(size=len(x))), y) if total else y.round(3)
    return [{"total": total, "noted": suggests_offered(y=y, x=x)}]


def on_real_data(path):
    return [{"set": path.stem, "noted": suggests_offered(data=pd.read_csv(path), y="y_*", x="x_*")}]


if __name__ == "__main__":
    given = options(__doc__, replicates=100)
    show("90% intervals", run(given.replicates, workers=given.workers, csv=given.csv), 2)
    alarms = gather(false_alarm, product((0, 5, 30, 300, 3000, 50_000), (1, 3, 10, 100), range(50)))
    show("Needless suggestions of offered", alarms.groupby("total")["noted"].agg(["sum", "size"]))
    paths = [*SHARED.glob("regression/*.csv"), *SHARED.glob("jobs/election_*.csv")]
    real = gather(on_real_data, [(path,) for path in sorted(paths) if path.stem != "index"])
    show("Suggestions on real data", real.set_index("set"))
