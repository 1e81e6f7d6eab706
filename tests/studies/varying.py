"""A B that varies: held-out error on real data, and coverage and calibration in simulation.

Run: python -m tests.studies.varying
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg

import bayescoda as bc
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies import grouped_sets, real_data
from tests.studies.harness import gather, options, show
from tests.studies.simulated import calibration
from tests.studies.simulated.coverage import SAMPLING

B = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.2, 0.2, 0.6]])
SIDES = {"y": "y*", "x": "x*", "vary_by": "group", "covariates": "z", "checks": False}


def table_from(rng, b, by_group, slope, n, observe):
    x, group, z = rng.dirichlet(np.ones(3), n), np.arange(n) % len(by_group), rng.normal(50, 10, n)
    own = close(b * np.exp(by_group[group] + (z - z.mean())[:, None, None] / z.std() * slope))
    table = pd.DataFrame(
        np.c_[x, observe(np.einsum("ij,ijk->ik", x, own))], columns=["x1", "x2", "x3", "y1", "y2", "y3"]
    )
    return table.assign(group=[f"g{k}" for k in group], z=z)


def simulate(rng, group_sd=0.4, slope_sd=0.25, n=240, groups=12):
    """Each tilt has a part by column, and half as much by cell."""
    tilts = rng.normal(size=(groups + 1, 1, 3)) + 0.5 * rng.normal(size=(groups + 1, 3, 3))
    by_group, slope = group_sd * tilts[1:], slope_sd * tilts[0]
    table = table_from(rng, B, by_group, slope, n, lambda mean: draw_dirichlet(rng, 60 * mean))
    effect = B * (slope - (B * slope).sum(axis=1, keepdims=True)) / table["z"].std(ddof=0)
    return table, {"groups": close(B * np.exp(by_group)), "effect": effect}


def _inside(table, truth):
    return ((table["lower"] <= truth.ravel()) & (truth.ravel() <= table["upper"])).mean()


def cover(likelihood, varies, number):
    rng = np.random.default_rng([varies, number])
    table, truth = simulate(rng) if varies else simulate(rng, 0, 0)
    fit = bc.fit(data=table, **SIDES, likelihood=likelihood, prior="learned", random_seed=rng, **SAMPLING)
    groups = [_inside(fit.coef_at(group=f"g{k}", ci_prob=0.9), b) for k, b in enumerate(truth["groups"])]
    record = {"likelihood": likelihood, "B varies": varies, "each group's B": np.mean(groups)}
    record["effects"] = _inside(fit.effect("z", ci_prob=0.9), truth["effect"])
    return [record | {"said to vary": fit.variation["clear"].mean()}]


def rank(number):
    """Simulation-based calibration, with the prior drawn here. Counts keep tilts from underflowing."""
    rng, basis = np.random.default_rng(number), linalg.helmert(3)
    b, scales, precision = (
        rng.dirichlet(np.ones(3), 3),
        rng.beta(1, 2, (2, 2)) * [0.5, 2.5],
        rng.lognormal(np.log(100), 2),
    )
    own, shared = np.repeat(scales, [1, 4], axis=0).T[..., None, None]
    tilts = own * (basis.T @ rng.normal(size=(5, 2, 2)) @ basis) + shared * (
        rng.normal(size=(5, 1, 2)) @ basis
    )
    table = table_from(
        rng,
        b,
        tilts[1:],
        tilts[0],
        48,
        lambda mean: rng.multinomial(50, draw_dirichlet(rng, precision * mean)),
    )
    fit = bc.fit(data=table, **SIDES, likelihood="dirichlet_multinomial", random_seed=rng, **SAMPLING)
    draws, records = record_of(fit).draws, []
    for name, value in {"B": b, "scale": scales, "tilt": tilts[:2], "precision": precision}.items():
        kept = draws[name][::10][: calibration.KEPT].reshape(calibration.KEPT, -1)[:, : np.size(value)]
        records += [
            {"quantity": f"{name}[{k}]", "rank": r}
            for k, r in enumerate((kept < np.ravel(value)).sum(axis=0))
        ]
    return records


def context_of(name):
    columns = real_data.table_of(name).columns
    context = {"vary_by": "group"} if "group" in columns else {}
    return context | ({"covariates": "z_*"} if columns.str.startswith("z_").any() else {})


def _each_group_apart(train, test, y):
    """TFLR in each group; TFLR of all rows for a group that was not seen."""
    fits = {label: bc.tflr(data=rows, **real_data.SIDES) for label, rows in train.groupby("group")}
    whole = bc.tflr(data=train, **real_data.SIDES)
    return sum(
        real_data.error(fits.get(label, whole), rows, y.loc[rows.index])
        for label, rows in test.groupby("group")
    )


def held_out(name, fold):
    """With "auto" and default settings."""
    train, test, y = real_data.split(name, fold)
    fit = real_data.fit("auto", train, **context_of(name), random_seed=1)
    record = {"set": name, "varying": real_data.error(fit, test, y), **real_data.point_errors(train, test, y)}
    record["one B"] = real_data.error(real_data.fit("auto", train, random_seed=1, **SAMPLING), test, y)
    record["each group apart"] = _each_group_apart(train, test, y) if "group" in train else np.nan
    return [record | {"converged": fit.diagnostics.ok}]


def real(chosen, workers=1):
    table = gather(held_out, product(chosen, range(3)), workers).groupby("set").mean()
    errors = table[["varying", "one B", "each group apart"]].div(table[["scls", "tflr"]].min(axis=1), axis=0)
    errors.loc["Geometric mean"] = np.exp(np.log(errors).mean())
    return errors.join(table["converged"])


def coverage(replicates, likelihoods=("robust", "dirichlet"), workers=1):
    found = gather(cover, product(likelihoods, (True, False), range(replicates)), workers)
    return found.groupby(["likelihood", "B varies"], sort=False).mean()


def uniformity(replicates, workers=1):
    pvalues = (
        gather(rank, [(k,) for k in range(replicates)], workers)
        .groupby("quantity")["rank"]
        .apply(calibration.uniformity)
    )
    return pd.DataFrame(
        {"quantities": [len(pvalues)], "bonferroni_p": min(pvalues.min() * len(pvalues), 1.0)}
    )


if __name__ == "__main__":
    given = options(__doc__, replicates=30, ranks=120, only="")
    if chosen := [name for name in real_data.names() if context_of(name) and given.only in name]:
        show("Held-out error over the best point estimate's", real(chosen, given.workers))
    if chosen := [name for name in grouped_sets.NAMES if given.only in name]:
        show("The same, on other sets", real(chosen, given.workers))
    if given.replicates:
        show("Coverage of 90% intervals", coverage(given.replicates, workers=given.workers))
    if given.ranks:
        show("Simulation-based calibration", uniformity(given.ranks, given.workers))
