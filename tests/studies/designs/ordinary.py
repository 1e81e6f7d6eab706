"""The ordinary designs: a response on covariates alone, crossed factors, and pairs.

python -m tests.studies.designs.ordinary [--only lake,trends,factors,interactions,pairs,notes]
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import bayescoda as bc
from tests.studies.harness import SHARED, gather, options, show

SAMPLING = {"chains": 2, "draws": 400, "tune": 300, "target_accept": 0.9, "cores": 1}
BRIEFLY = SAMPLING | {"chains": 1, "draws": 20, "tune": 20}  # for checks that take the fitted terms out again
CELLS = ["cell_t", "cell_b", "cell_nk"]
BASE = np.array([0.45, 0.33, 0.22])
MOVE = np.array([1, -1, 0])
LEVEL = 0.9


def covers(row, truth):
    return bool(row["lower"] <= truth <= row["upper"])


def width(row):
    return row["upper"] - row["lower"]


# No x.


def dirichlet_regression(y, z):
    """Maximum likelihood, with a logit mean and one precision. Return the mean as a function of z."""
    parts = y.shape[1]

    def mean(theta, at):
        logits = np.c_[np.ones(len(at)), at] @ theta[1:].reshape(2, parts - 1)
        return special.softmax(np.c_[np.zeros(len(at)), logits], axis=1)

    def loss(theta):
        alpha = np.exp(theta[0]) * mean(theta, z)
        density = special.gammaln(alpha.sum(axis=1)) + ((alpha - 1) * np.log(y) - special.gammaln(alpha)).sum(
            axis=1
        )
        return -density.sum()

    best = optimize.minimize(loss, np.r_[2, np.zeros(2 * parts - 2)]).x
    return lambda at: mean(best, at)


def lake_table():
    table = pd.read_csv(SHARED / "arctic_lake.csv")
    return table.assign(log_depth=np.log(table["depth"]))


def without_one_sediment(row):
    table = lake_table()
    parts = ["sand", "silt", "clay"]
    train = table.drop(index=row)
    test = table.loc[[row]]
    y = bc.closure(train[parts].to_numpy())
    predicted = {
        "the mean": y.mean(axis=0)[None],
        "Dirichlet regression": dirichlet_regression(y, train["log_depth"])(test["log_depth"]),
    }
    for name, how in {
        "log depth": {"covariates": "log_depth"},
        "log depth, robust": {"covariates": "log_depth", "likelihood": "robust"},
        "depth": {"covariates": "depth"},
        "depth, smooth": {"covariates": "depth", "smooth": True},
    }.items():
        fit = bc.fit(data=train, y=parts, **how, **SAMPLING, random_seed=row)
        predicted[name] = fit.predict(data=test).to_numpy()
    observed = bc.closure(test[parts].to_numpy())
    return [{"model": name, "jsd": np.sum(bc.jsd(observed, each))} for name, each in predicted.items()]


def lake(workers=1):
    errors = gather(without_one_sediment, [(row,) for row in range(39)], workers).groupby("model", sort=False)
    return errors.mean() / errors.mean().loc["the mean"]


def curve(age, slope):
    """The mean at an age in sds, where the log-ratios to the third part have slopes of +-slope."""
    return special.softmax(np.log(BASE) + slope * np.outer(age, MOVE), axis=1)


def cohort(seed, slope, rows=60):
    rng = np.random.default_rng([1, seed])
    age = rng.uniform(-1.73, 1.73, rows)
    counts = [rng.multinomial(2000, rng.dirichlet(100 * mean)) for mean in curve(age, slope)]
    return pd.DataFrame(counts, columns=CELLS).assign(age=age)


def one_trend(slope, likelihood, seed):
    table = cohort(seed, slope)
    fit = bc.fit(
        data=table, y="cell_*", covariates="age", likelihood=likelihood, **SAMPLING, random_seed=seed
    )
    found = fit.effect("age", by=1, at={"age": 0}, ci_prob=LEVEL)
    truth = np.diff(curve(np.array([-0.5, 0.5]), slope), axis=0)[0]
    record = {
        "slope": slope,
        "likelihood": likelihood,
        "effect over the truth": found["mean"].iloc[0] / truth[0],
    }
    record["covered"] = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
    return [record | {"misfit": any(note.code == "mean_misfit" for note in fit.notes)}]


def trends(samples, workers=1):
    jobs = product([0.2, 3], ["dirichlet_multinomial", "robust"], range(samples))
    return gather(one_trend, jobs, workers).groupby(["slope", "likelihood"]).mean()


# Factors.


def animals(seed, sizes=(8, 8, 8, 8), effect=0.06, interaction=0.0, precisions=(200,) * 4):
    """Cell counts under treatment x sex. ``interaction`` is the males' effect less the females'."""
    rng = np.random.default_rng([2, seed])
    rows = []
    for (drug, male), size, precision in zip(product([0, 1], [0, 1]), sizes, precisions, strict=True):
        mean = (
            BASE
            + MOVE * (drug - 0.5) * (effect + interaction * (male - 0.5))
            + male * np.array([0, -0.04, 0.04])
        )
        labels = (["control", "drug"][drug], ["female", "male"][male])
        rows += [
            (*labels, *rng.multinomial(3000, shares)) for shares in rng.dirichlet(precision * mean, size)
        ]
    return pd.DataFrame(rows, columns=["treatment", "sex", *CELLS])


DESIGNS = {
    "8 in each": {},
    "3 in each": {"sizes": (3, 3, 3, 3)},
    "4 to 16 in each": {"sizes": (16, 4, 6, 12)},
    "the smallest is noisiest": {"sizes": (16, 4, 6, 12), "precisions": (400, 50, 400, 400)},
}


def one_crossing(design, likelihood, seed):
    table = animals(seed, interaction=0.08, **DESIGNS[design])
    fit = bc.fit(
        data=table, y="cell_*", x=["treatment", "sex"], likelihood=likelihood, **SAMPLING, random_seed=seed
    )
    drug = {"increase": "drug", "decrease": "control", "ci_prob": LEVEL}
    main = fit.contrast(**drug).loc["cell_t"]
    interaction = fit.contrast(**drug, between=("male", "female")).loc["cell_t"]
    record = {"main effect": covers(main, 0.06), "interaction": covers(interaction, 0.08)}
    return [{"design": design, "likelihood": likelihood} | record]


def factors(samples, workers=1):
    jobs = product(DESIGNS, ["dirichlet_multinomial", "robust"], range(samples))
    return gather(one_crossing, jobs, workers).groupby(["design", "likelihood"], sort=False).mean().unstack()


def one_additive_fit(design, interaction, seed):
    table = animals(seed, interaction=interaction, **DESIGNS[design])
    x = {"treatment": "treatment", "sex": "sex"}
    fit = bc.fit(data=table, y="cell_*", x=x, likelihood="robust", **BRIEFLY, random_seed=seed)
    noted = fit.diagnostics.predictive_pvalues["interaction"] < 0.02
    return [{"design": design, "interaction": interaction, "noted": noted}]


def interactions(samples, workers=1):
    jobs = product(DESIGNS, [0, 0.1, 0.2], range(samples))
    return (
        gather(one_additive_fit, jobs, workers)
        .groupby(["design", "interaction"], sort=False)["noted"]
        .mean()
        .unstack()
    )


# Pairs.


def donors(seed, count=12, spread=19, precision=8000, response_sd=0.0, lost=0):
    """Each donor before and after a treatment that moves 2 points. ``spread`` is the donors' precision."""
    rng = np.random.default_rng([3, seed])
    rows = []
    for donor, own in enumerate(0.1 + 0.7 * rng.dirichlet(spread * BASE, count)):
        shift = rng.normal(0.02, response_sd)
        for condition, mean in (("before", own), ("after", own + shift * MOVE))[: 1 if donor < lost else 2]:
            rows.append(
                (f"D{donor:02}", condition, *rng.multinomial(20_000, rng.dirichlet(precision * mean)))
            )
    return pd.DataFrame(rows, columns=["donor", "condition", *CELLS])


PAIRS = {
    "12 donors": {},
    "6 donors, whose responses differ": {"count": 6, "response_sd": 0.02},
    "12 donors, 3 without an after": {"lost": 3},
}


def one_pairing(design, seed):
    table = donors(seed, **PAIRS[design])
    shares = (
        table.assign(t=table["cell_t"] / 20_000)
        .pivot(index="donor", columns="condition", values="t")
        .dropna()
    )
    low, high = stats.ttest_1samp(shares["after"] - shares["before"], 0).confidence_interval(LEVEL)
    record = {"design": design, "paired t covers": low <= 0.02 <= high}
    for name, how in {
        "groups": {"groups": "donor", "likelihood": "auto"},
        "vary_by": {"vary_by": "donor", "likelihood": "auto"},
        "robust vary_by": {"vary_by": "donor", "likelihood": "robust"},
    }.items():
        fit = bc.fit(data=table, y="cell_*", x="condition", **how, **SAMPLING, random_seed=seed)
        found = fit.contrast(increase="after", decrease="before", by=1, ci_prob=LEVEL).loc["cell_t"]
        record[f"{name} width"] = width(found) / (high - low)
        if name == "groups":
            record["noted"] = any(note.code == "pairing_unused" for note in fit.notes)
        else:
            record[f"{name} covers"] = covers(found, 0.02)
    return [record]


def pairs(samples, workers=1):
    found = gather(one_pairing, product(PAIRS, range(samples)), workers).groupby("design", sort=False)
    return found.agg({name: "median" if "width" in name else "mean" for name in found.obj.columns[1:]})


def clusters(seed, shared, x_by_group=False, count=12, size=6):
    """Rows with a composition x, whose groups hold the share ``shared`` of the noise's variance."""
    rng = np.random.default_rng([4, seed])
    group = np.repeat(np.arange(count), size)
    x = rng.dirichlet([3, 3, 3], count)[group] if x_by_group else rng.dirichlet([3, 3, 3], len(group))
    noise = np.sqrt(shared) * rng.normal(size=(count, 3))[group] + np.sqrt(1 - shared) * rng.normal(
        size=x.shape
    )
    y = x @ (0.2 + 0.4 * np.eye(3)) + 0.03 * (noise - noise.mean(axis=1, keepdims=True))
    return {"y": y, "x": x, "groups": group}


def one_clustering(shared, x_by_group, seed):
    fit = bc.fit(**clusters(seed, shared, x_by_group), likelihood="robust", **BRIEFLY, random_seed=seed)
    noted = any(note.code == "pairing_unused" for note in fit.notes)
    return [
        {"shared": shared, "x varies": "between groups" if x_by_group else "within groups", "noted": noted}
    ]


def notes(samples, workers=1):
    jobs = product([0, 0.2, 0.5, 0.9], [False, True], range(samples))
    return gather(one_clustering, jobs, workers).groupby(["x varies", "shared"])["noted"].mean().unstack()


STUDIES = {
    "lake": ("Arctic lake: leave-one-out JSD, over the mean's", lambda samples, workers: lake(workers)),
    "trends": ("No x: the effect of one sd, and its 90% interval", trends),
    "factors": ("Crossed factors: coverage of 90% intervals", factors),
    "interactions": ("Additive fits that get the note, by the interaction's size", interactions),
    "pairs": ("Pairs: 90% intervals, with widths over the paired t interval's", pairs),
    "notes": ("Clustered fits that get the note on pairs, by the groups' share of the variance", notes),
}

SAMPLES = {"lake": 1, "trends": 22, "factors": 66, "interactions": 66, "pairs": 60, "notes": 44}

if __name__ == "__main__":
    given = options(__doc__, samples=0, only=",".join(STUDIES))
    for key in given.only.split(","):
        title, study = STUDIES[key]
        show(title, study(given.samples or SAMPLES[key], given.workers))
