"""A sampled x: seven real sets, and simulations that keep and break the correction's assumptions.

The data's index.csv credits each set. Run: python -m tests.studies.designs.sampled --part real
"""

from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.simplex.arrays import close
from tests.studies.harness import SHARED, gather, options, show

SETS = [f"regression/{name}" for name in ("land_use_plum_island", "literacy_1910", "soil_gemas", "us_crops")]
SETS += [f"jobs/election_{name}" for name in ("us_county_2020", "gb_2017", "va_precinct_2017")]
SAMPLING = {"chains": 2, "draws": 400, "tune": 300, "target_accept": 0.8, "cores": 1, "progressbar": False}
B = np.array([[0.75, 0.15, 0.1], [0.15, 0.7, 0.15], [0.1, 0.25, 0.65]])
YIELDS = np.array([2.0, 1.0, 0.5])
KEPT = ["plain", "two clusters", "size follows x", "weights", "groups", "labels", "two predictors"]
CURVED = ["known yields", "estimated yields", "covariate", "vary_by"]
BROKEN = ["overdispersed", "effective sizes", "exact", "same people"]


def sample_sizes(rng, rows, usual=20):
    return 1 + rng.poisson(usual * np.exp(rng.normal(0, 0.4, rows)))


def scored(fitted, truth, mean_x):
    """The points that B misplaces, and how often its 90% intervals hold the truth's inner cells."""
    table = fitted.summary(ci_prob=0.9)
    mean, lower, upper = (table[name].to_numpy().reshape(truth.shape) for name in ("mean", "lower", "upper"))
    counted = (np.abs(truth - 0.5) < 0.495) & (mean_x[:, None] > 0.05)
    inside = (lower <= truth) & (truth <= upper)
    return {"error": 50 * mean_x @ np.abs(mean - truth).sum(axis=1), "coverage": inside[counted].mean()}


def real(name, size, seed):
    """Draw 300 rows of a set, and sample their x. The truth is TFLR of all its rows."""
    table = pd.read_csv(SHARED / f"{name}.csv")
    x, y = (table.filter(regex=f"^{side}_").to_numpy(float) for side in "xy")
    usable = x.any(axis=1) & y.any(axis=1)
    x = close(x[usable])
    y = close(y[usable])
    truth = bc.tflr(y=y, x=x, checks=False).coef.to_numpy()
    rng = np.random.default_rng([seed, len(x)])
    rows = rng.integers(len(x), size=300)
    given = {"y": y[rows], "x": rng.multinomial(sample_sizes(rng, 300, size), x[rows]), "checks": False}
    records = []
    coefficients = []
    for sampled in (False, True):
        fitted = bc.fit(**given, sampled_x=sampled, likelihood="robust", random_seed=seed, **SAMPLING)
        coefficients.append(fitted.coef.to_numpy())
        moved = 50 * x.mean(axis=0) @ np.abs(coefficients[-1] - coefficients[0]).sum(axis=1)
        record = {"set": name.split("/")[1], "sampled_x": sampled, "moved": moved}
        records.append(record | scored(fitted, truth, x.mean(axis=0)))
    return records


def simulate(case, rng, rows=300):
    """Return simulated arguments of a fit, the true x, and the true B."""
    z = rng.normal(size=rows)
    group = np.arange(rows) // 10
    pull = {"size follows x": z, "covariate": z, "two predictors": z}.get(case, np.zeros(rows))
    if case in ("groups", "vary_by"):
        pull = rng.normal(size=rows)[group]
    if case == "two clusters":
        pull = rng.choice([-1.5, 1.5], rows)
    x = close(rng.gamma(9 * close(np.exp(0.6 * pull[:, None] * [1, 0, -1]))))
    sizes = sample_sizes(rng, rows)
    if case == "size follows x":
        sizes = 2 + rng.poisson(15 * np.exp(0.7 * z))
    counts = rng.multinomial(sizes, x)
    given = {"x": counts, "sampled_x": True}
    if case in ("overdispersed", "effective sizes"):  # twice the multinomial variance, at the usual size
        given["x"] = rng.multinomial(sizes, close(rng.gamma(19 * x) + 1e-12))
    if case == "effective sizes":
        given["sampled_x"] = sizes / (1 + (sizes - 1) / 20)
    if case in ("exact", "same people"):
        x = close(counts)
    mean = close(x * (YIELDS if "yields" in case else 1)) @ B
    truth = B
    if case == "two predictors":
        other = close(rng.gamma(9 * close(np.exp(0.6 * z[:, None] * [1, -1]))))
        truth = np.vstack([B, [[0.6, 0.2, 0.2], [0.2, 0.2, 0.6]]])
        mean = np.c_[0.7 * x, 0.3 * other] @ truth
        given = {"x": {"u": counts, "v": other}, "sampled_x": {"u": True}, "mixture": [0.7, 0.3]}
    given["y"] = close(rng.gamma(100 * mean))
    if case == "labels":
        given["y"] = pd.Series(np.array(list("abc"))[rng.multinomial(1, mean).argmax(axis=1)], name="y")
    if case == "same people":
        given["y"] = rng.multinomial(counts, B).sum(axis=1)
    further = {
        "weights": {"weights": rng.lognormal(0, 0.6, rows), "weight_kind": "importance"},
        "groups": {"groups": group},
        "known yields": {"yields": YIELDS},
        "estimated yields": {"yields": True},
        "covariate": {"covariates": {"z": z}},
        "vary_by": {"vary_by": group},
    }
    return given | further.get(case, {}), x, truth


def bias(case, seed):
    """The errors of a corrected TFLR with so many rows that its bias shows."""
    given, _, truth = simulate(case, np.random.default_rng(seed), 10_000)
    errors = bc.tflr(**given, checks=False).coef.to_numpy() - truth
    return [{"case": case, "cell": cell, "error": error} for cell, error in enumerate(errors.ravel())]


def _covered(bounds, y):
    return ((bounds["lower"].to_numpy() <= y) & (y <= bounds["upper"].to_numpy())).mean()


def simulated(case, seed):
    """Score B with the correction, and a point estimate's error without it."""
    given, x, truth = simulate(case, np.random.default_rng([seed, len(case)]))
    fitted = bc.fit(**given, checks=False, random_seed=seed, **SAMPLING)
    mean_x = np.r_[x.mean(axis=0), np.zeros(len(truth) - 3)]  # only the sampled predictor is scored
    record = {"case": case, **scored(fitted, truth, mean_x)}
    if case == "two predictors":  # the level of each predictor's B is open, so its rows' difference is scored
        change = fitted.contrast(increase=("u", "x1"), decrease=("u", "x3"), by=1, ci_prob=0.9)
        true = 0.7 * (B[0] - B[2])
        record["coverage"] = ((change["lower"] <= true) & (true <= change["upper"])).mean()
        return [record | {"error": np.nan}]
    if case == "covariate":
        effect = fitted.effect("z", ci_prob=0.9)
        record["no effect"] = ((effect["lower"] <= 0) & (effect["upper"] >= 0)).mean()
    plain = {name: given[name] for name in ("y", "x", "weights", "yields") if name in given}
    errors = np.abs(bc.tflr(**plain, checks=False).coef.to_numpy() - truth).sum(axis=1)
    record["bias"] = (fitted.coef.to_numpy() - truth).diagonal().mean()
    return [record | {"TFLR's error": 50 * mean_x @ errors}]


def new_rows(seed):
    """Cover new rows' y from samples of several sizes and from their true x, and their true x from y."""
    rng = np.random.default_rng(seed)
    fitted = bc.fit(**simulate("plain", rng)[0], checks=False, random_seed=seed, **SAMPLING)
    new, x, _ = simulate("plain", rng, 100)
    forms = {f"samples of {size}": (rng.multinomial(size, x), True) for size in (5, 20, 200)}
    records = []
    for name, (values, sampled) in (forms | {"the true x": (x, False)}).items():
        bounds = fitted.predict_interval(x=values, sampled_x=sampled, ci_prob=0.9, checks=False)
        records.append({"new rows": f"y from {name}", "coverage": _covered(bounds, new["y"])})
    bounds = fitted.invert(y=new["y"][:30], ci_prob=0.9, checks=False)
    return [*records, {"new rows": "the true x from y", "coverage": _covered(bounds, x[:30])}]


if __name__ == "__main__":
    asked = options(__doc__, part="real", repeats=4, first=0, size=20, only="")
    seeds = range(asked.first, asked.first + asked.repeats)
    if asked.part == "real":
        found = gather(real, product(SETS, [asked.size], seeds), asked.workers)
        means = found.groupby(["set", "sampled_x"]).mean().unstack()
        means.loc["All"] = means.mean()
    elif asked.part == "bias":
        found = gather(bias, product(["plain", "known yields"], seeds), asked.workers)
        means = found.groupby(["case", "cell"]).mean().abs().groupby("case").max()
    elif asked.part == "new":
        means = gather(new_rows, product(seeds), asked.workers).groupby("new rows", sort=False).mean()
    else:
        cases = {"kept": KEPT, "curved": CURVED, "broken": BROKEN}[asked.part]
        jobs = product([case for case in cases if asked.only in case], seeds)
        means = gather(simulated, jobs, asked.workers).groupby("case", sort=False).mean()
    show("A sampled x", means)
