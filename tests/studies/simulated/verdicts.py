"""The verdict's record on simulated data, sound and spoilt in four ways, and on the 13 real sets.

Run: python -m tests.studies.simulated.verdicts
"""

from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from tests.studies import real_data
from tests.studies.harness import gather, options, show

#: Each kind of data, and the code that its verdict should give.
CAUSES = {
    "sound": None,
    "sound, with a strong prior": None,
    "conflicting prior": "prior_conflict",
    "deciding row": "influential_rows",
    "wrong mean": "mean_misfit",
    "no association": "no_association",
}
LIKELIHOODS = ("dirichlet", "gaussian", "dirichlet_multinomial", "robust", "auto")
SIZES = (30, 100, 400)
SHAPES = ((3, 3), (4, 3), (2, 4), (4, 5))


def noisy(rng, mean, likelihood):
    """Responses for which this likelihood is right. Those for "robust" follow none of the others."""
    if likelihood == "gaussian":
        errors = rng.normal(0, 0.015, mean.shape)
        return (mean + errors - errors.mean(axis=1, keepdims=True)).clip(1e-4)
    precision = rng.uniform(60, 300)
    if likelihood == "robust":
        precision = precision * rng.lognormal(0, 0.7, (len(mean), 1))
    shares = bc.closure(rng.standard_gamma(precision * mean))
    if likelihood == "dirichlet_multinomial":
        return rng.multinomial(rng.integers(100, 1000, len(mean)), shares)
    return shares


def distinct_rows(rng, rows, parts):
    """A B in which each row has its own favourite part, as far as there are enough."""
    favourites = np.eye(parts)[np.arange(rows) % parts]
    return 0.55 * favourites + 0.45 * rng.dirichlet(np.full(parts, 3), rows)


def simulate(kind, likelihood, n, rng):
    """The arguments of one fit. The variants of a fault take turns at random."""
    rows, parts = SHAPES[rng.integers(len(SHAPES))]
    b = distinct_rows(rng, rows, parts)
    x = rng.dirichlet(np.full(rows, rng.choice([0.7, 2])), n)
    mean = x @ b
    prior = None
    strength = rng.choice([50, 300, 3000])
    first_variant = rng.random() < 0.5
    if kind == "sound, with a strong prior":  # the truth is a draw from the prior
        prior = strength * b
        mean = x @ np.array([rng.dirichlet(row) for row in prior])
    elif kind == "conflicting prior":
        prior = strength * np.roll(b, 1, axis=0)
    elif kind == "deciding row":  # one part is nearly absent, or is rare and has a wild response
        rare = x[:, -1:] * (0.002 if first_variant else 0.15)
        x = np.c_[(1 - rare) * bc.closure(np.c_[x[:, :-1], 0 * rare])[:, :-1], rare]
        x[0] = 0.15 * x[0] + 0.85 * np.eye(rows)[-1]
        mean = x @ b
        mean[0] = mean[0] if first_variant else b[0]
    elif kind == "wrong mean":  # unequal yields, or a curve
        mean = bc.closure(x * np.geomspace(1, 6, rows) if first_variant else x**2.5) @ b
    elif kind == "no association":
        mean = np.tile(b.mean(axis=0), (n, 1))
    return {"y": noisy(rng, mean, likelihood), "x": x, "likelihood": likelihood, "prior": prior}


def judged(kind, likelihood, n, number, seed):
    rng = np.random.default_rng([seed, list(CAUSES).index(kind), LIKELIHOODS.index(likelihood), n, number])
    fit = bc.fit(**simulate(kind, likelihood, n, rng), random_seed=rng, cores=1, progressbar=False)
    codes = sorted({note.code for note in fit.verdict.reasons})
    right = not codes if CAUSES[kind] is None else CAUSES[kind] in codes
    case = {"kind": kind, "likelihood": likelihood, "rows": n, "number": number}
    return [case | {"right": right, "codes": " ".join(codes)}]


def run(kinds=CAUSES, likelihoods=LIKELIHOODS, sizes=SIZES, samples=8, seed=1, workers=1, csv=""):
    return gather(judged, product(kinds, likelihoods, sizes, range(samples), [seed]), workers, csv)


def of_real_set(name):
    fit = real_data.fit("auto", real_data.table_of(name), random_seed=1)
    codes = ", ".join(dict.fromkeys(note.code for note in fit.verdict.reasons))
    found = {"set": name, "rows": len(fit.residuals()), "likelihood": fit.likelihood}
    return [found | {"R²": fit.r_squared()["mean"], "verdict": fit.verdict.severity, "reasons": codes}]


if __name__ == "__main__":
    given = options(__doc__, samples=8, seed=1, real=1)
    if given.samples:
        found = run(samples=given.samples, seed=given.seed, workers=given.workers, csv=given.csv)
        by = [found.pivot_table("right", "kind", each, sort=False) for each in ("rows", "likelihood")]
        show("Right verdicts", pd.concat([found.groupby("kind", sort=False)["right"].mean(), *by], axis=1), 2)
        show("Wrong ones", found[~found["right"]].groupby(["kind", "codes"]).size().rename("fits"))
    if given.real:
        show("Real data", gather(of_real_set, zip(real_data.names()), given.workers).set_index("set"), 2)
