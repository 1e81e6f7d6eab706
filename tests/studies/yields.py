"""Yields: held-out error on real data, and coverage, calibration and false alarms in simulation.

Run: python -m tests.studies.yields
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg

import bayescoda as bc
from bayescoda.point.result import record_of
from bayescoda.point.yields.gain import likely_gain
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies import grouped_sets, real_data
from tests.studies.harness import gather, options, show
from tests.studies.simulated import calibration
from tests.studies.simulated.coverage import SAMPLING

B = np.array([[0.8, 0.15, 0.05], [0.1, 0.75, 0.15], [0.1, 0.1, 0.8]])
# Table 1 of McLaren, Willis and Callahan (eLife, 2019), in the order of the file's columns.
PUBLISHED = {
    "Cells": [0.3, 0.2, 2.3, 4.7, 1.8, 4.6, 0.2],
    "DNA": [1.1, 0.4, 0.5, 2.3, 0.4, 2.4, 2.0],
    "PCR_product": [1.0, 0.8, 0.9, 1.2, 0.9, 1.3, 0.9],
}


def _uneven_counts(rng, mean):
    totals = np.maximum(rng.lognormal(4.5, 1.2, len(mean)), 3).astype(int)
    return rng.multinomial(totals, draw_dirichlet(rng, 150 * mean))


def _one_noisy_part(rng, mean):
    """The first two parts swap far more than any Dirichlet allows. The mean stays as it is."""
    swapped = 0.6 * mean[:, :2].min(axis=1) * rng.uniform(-1, 1, len(mean))
    return draw_dirichlet(rng, 2000 * (mean + swapped[:, None] * [1, -1, 0]))


NOISES = {
    "Dirichlet": lambda rng, mean: draw_dirichlet(rng, 60 * mean),
    "uneven counts": _uneven_counts,
    "heavy tails": lambda rng, mean: draw_dirichlet(
        rng, rng.choice([8, 200], (len(mean), 1), p=[0.1, 0.9]) * mean
    ),
    "one noisy pair": _one_noisy_part,
    "noise that grows with x": lambda rng, mean: draw_dirichlet(rng, 400 * np.exp(-4 * mean[:, :1]) * mean),
}


def simulate(rng, noise="Dirichlet", scale=0.5, n=150, groups=1, group_scale=0.0):
    """A table, and each group's yields."""
    logs = scale * rng.normal(size=3) + group_scale * rng.normal(size=(groups, 3))
    yields = np.exp(logs - logs.mean(axis=1, keepdims=True))
    x, group = rng.dirichlet(np.ones(3), n), np.arange(n) % groups
    y = NOISES[noise](rng, close(x * yields[group]) @ B)
    table = pd.DataFrame(np.c_[x, y], columns=["x1", "x2", "x3", "y1", "y2", "y3"])
    return table.assign(group=[f"g{k}" for k in group]), yields


def _inside(table, truth):
    return ((table["lower"] <= truth.ravel()) & (truth.ravel() <= table["upper"])).mean()


def cover(noise, groups, number):
    rng = np.random.default_rng([list(NOISES).index(noise), groups, number])
    table, truth = simulate(
        rng, noise, n=150 if groups == 1 else 240, groups=groups, group_scale=0.3 * (groups > 1)
    )
    varies = {"vary_by": "group"} if groups > 1 else {}
    sides = {"data": table, "y": "y*", "x": "x*", "checks": False}
    fit = bc.fit(**sides, likelihood="auto", yields=True, **varies, random_seed=rng, **SAMPLING)
    places = [{"group": f"g{k}"} if varies else {} for k in range(groups)]
    record = {"noise": noise, "groups": groups, "B": _inside(fit.summary(ci_prob=0.9), B)}
    inside = [_inside(fit.yields_at(at, ci_prob=0.9), each) for at, each in zip(places, truth, strict=True)]
    return [record | {"yields": np.mean(inside), "robust": fit.likelihood == "robust"}]


def alarm(noise, n, number):
    """Whether a fit of data with equal yields is told to use them."""
    table = simulate(np.random.default_rng([list(NOISES).index(noise), n, number]), noise, 0, n)[0]
    fit = record_of(bc.scls(data=table, y="y*", x="x*", checks=False))
    return [{"noise": noise, "rows": n, "noted": likely_gain(fit.design, fit.constraints) is not None}]


def rank(varies, number):
    """Simulation-based calibration, with the prior drawn here. Counts keep small means from underflowing."""
    rng, basis, n = np.random.default_rng([varies, number]), linalg.helmert(3), 60
    b, x, group = rng.dirichlet(np.ones(3), 3), rng.dirichlet(np.ones(3), n), np.arange(n) % 4
    truth = {"B": b, "yield_scale": 2.5 * rng.beta(1, 2), "precision": rng.lognormal(np.log(100), 2)}
    truth["yields"] = np.exp(truth["yield_scale"] * rng.normal(size=2) @ basis)
    own, yields = np.tile(b, (n, 1, 1)), truth["yields"]
    if varies:
        truth["scale"] = rng.beta(1, 2, 2) * [0.5, 1.25]
        truth["tilt"], truth["yield_tilt"] = (
            each * rng.normal(size=(4, 2)) @ basis for each in truth["scale"]
        )
        own, yields = (
            close(b * np.exp(truth["tilt"][group, None])),
            yields * np.exp(truth["yield_tilt"][group]),
        )
    mean = np.einsum("ij,ijk->ik", close(x * yields), own)
    y = rng.multinomial(rng.integers(5, 200, n), draw_dirichlet(rng, truth["precision"] * mean))
    model = {"likelihood": "dirichlet_multinomial", "yields": True, "vary_by": group if varies else None}
    fit = bc.fit(
        y=y, x=x, **model, checks=False, random_seed=rng, cores=1, chains=2, draws=990, progressbar=False
    )
    draws = {name: record_of(fit).draws[name][::20].reshape(calibration.KEPT, -1) for name in truth}
    return [
        {"varies": varies, "quantity": f"{name}[{k}]", "rank": each}
        for name, value in truth.items()
        for k, each in enumerate((draws[name] < np.ravel(value)).sum(axis=0))
    ]


def context_of(name):
    table = real_data.table_of(name)
    named = {"vary_by": "group" if "group" in table else None}
    named["covariates"] = "z_*" if table.columns.str.startswith("z_").any() else None
    return {role: columns for role, columns in named.items() if columns}


def held_out(name, varies, fold):
    """With default settings."""
    train, test, y = real_data.split(name, fold)
    fitted = real_data.fit("auto", train, yields=True, random_seed=1, **(context_of(name) if varies else {}))
    record = {
        "set": name,
        "yields": real_data.error(fitted, test, y),
        **real_data.point_errors(train, test, y),
    }
    return [record | {"converged": fitted.diagnostics.ok}]


def errors(names, varies, workers=1):
    means = gather(held_out, product(names, [varies], range(3)), workers).groupby("set").mean()
    table = means[["yields", "converged"]].assign(
        yields=means["yields"] / means[["scls", "tflr"]].min(axis=1)
    )
    table.loc["Geometric mean"] = np.exp(np.log(table["yields"]).mean()), table["converged"].mean()
    return table


def microbiome():
    fit = real_data.fit(
        "auto", real_data.table_of("mock_microbiome"), yields=True, vary_by="group", random_seed=1
    )
    return pd.DataFrame({group: fit.yields_at(group=group)["mean"] for group in PUBLISHED}).T


def coverage(replicates, noises=tuple(NOISES), groups=(1, 8), workers=1):
    return (
        gather(cover, product(noises, groups, range(replicates)), workers).groupby(["groups", "noise"]).mean()
    )


def uniformity(replicates, varies=(False, True), workers=1):
    ranks = gather(rank, product(varies, range(replicates)), workers)
    pvalues = ranks.groupby(["varies", "quantity"])["rank"].apply(calibration.uniformity)
    table = pvalues.groupby("varies").agg(quantities="size", smallest_p="min")
    return table.assign(bonferroni_p=(table["smallest_p"] * table["quantities"]).clip(upper=1))


def false_alarms(replicates, workers=1):
    found = gather(alarm, product(NOISES, (30, 150, 1000), range(replicates)), workers)
    return found.pivot_table("noted", "noise", "rows")


if __name__ == "__main__":
    given = options(__doc__, replicates=60, ranks=150, alarms=200, only="")
    with_context = [name for name in real_data.names() if context_of(name)]
    studies = {
        "Held-out error, one B": lambda: errors(real_data.names(), False, given.workers),
        "Held-out error, varying": lambda: errors(with_context, True, given.workers),
        "Other sets, varying": lambda: errors(grouped_sets.NAMES, True, given.workers),
        "The microbiome's yields": microbiome,
        "Coverage of 90% intervals": lambda: coverage(given.replicates, workers=given.workers),
        "Uniformity of the ranks": lambda: uniformity(given.ranks, workers=given.workers),
        "False alarms with equal yields": lambda: false_alarms(given.alarms, given.workers),
    }
    for title in (title for title in studies if given.only in title):
        show(title, studies[title]())
