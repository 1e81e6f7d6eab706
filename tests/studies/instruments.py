"""``invert`` on real mixtures, a microbiome and classifiers, beside plain rivals; and an unknown source.

Run: python -m tests.studies.instruments [--only TITLE]
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.special import softmax

import bayescoda as bc
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies.backwards import AUTO
from tests.studies.harness import SHARED, gather, options, show

MIXTURES, CLASSIFIERS = ("rat_tissue", "rna_celseq2"), ("cancer", "satellite", "vehicle")


def scored(found, truth, slack=0.0):
    """The percentage that is put in a wrong part, and the coverage."""
    inside = (found["lower"].to_numpy() - slack <= truth) & (truth <= found["upper"].to_numpy() + slack)
    return {"error": misplaced(found["mean"].to_numpy(), truth), "coverage": inside.mean()}


def misplaced(estimate, truth):
    return 50 * np.abs(estimate - truth).sum(axis=-1).mean()


def weighted_nnls(y, x, new):
    b = np.array([nnls(x, column)[0] for column in close(y).T]).T
    weights = 1 / np.sqrt(b.mean(axis=0))
    return close(np.array([nnls((b * weights).T, row * weights)[0] for row in close(new)]))


def mixture(name, design, seed):
    table = pd.read_csv(SHARED / "jobs" / f"mixture_{name}.csv")
    x, y = table.filter(regex="^x_"), table.filter(regex="^y_")
    recipes, pure = x.round(3).astype(str).agg(" ".join, axis=1), x.max(axis=1) > 0.999
    shuffled = np.random.default_rng(seed).permutation(recipes[~pure].unique())
    half, records = recipes.isin(shuffled[: len(shuffled) // 2]), []
    for fitted in [pure | half, pure | ~half] if design == "half" else [pure]:
        truth, new = close(x[~fitted].to_numpy()), y[~fitted]
        if design == "pure, as a ready matrix":
            fit = bc.from_matrix(y[pure].groupby(x[pure].idxmax(axis=1)).mean().loc[x.columns])
        else:
            fit = bc.fit(y=y[fitted], x=x[fitted], yields=design != "pure, without yields", **AUTO)
        rival = misplaced(weighted_nnls(y[fitted].to_numpy(), x[fitted].to_numpy(), new.to_numpy()), truth)
        found = scored(fit.invert(y=new, ci_prob=0.9, checks=False, random_seed=1), truth, 0.005)
        records.append({"design": design, "set": name, **found, "weighted NNLS": rival})
    return records


def microbiome(fold):
    table = pd.read_csv(SHARED / "regression" / "mock_microbiome.csv")
    fit = bc.fit(data=table[table["fold"] != fold], y="y_*", x="x_*", yields=True, vary_by="group", **AUTO)
    new = table[table["fold"] == fold]
    x, y = (close(new.filter(regex=side).to_numpy(float)) for side in ("^x_", "^y_"))
    return [scored(fit.invert(data=new, ci_prob=0.9), x, 0.005) | {"y taken for x": misplaced(y, x)}]


def emq(scores, fitted_mix):
    """Expectation maximisation on the classifier's own probabilities."""
    mix = fitted_mix
    for _ in range(300):
        mix = close(scores * mix / fitted_mix).mean(axis=0)
    return mix


def classifier(name, batches):
    table = pd.read_csv(SHARED / "jobs" / f"classifier_{name}.csv")
    train, test = (table[table["split"] == each] for each in ("train", "test"))
    fit, rng = bc.fit(data=train, y="p_*", x="label", **AUTO), np.random.default_rng(0)
    classes, scores = pd.factorize(test["label"], sort=True)[0], close(test.filter(like="p_").to_numpy())
    each_row = {"log loss": fit.invert(y=scores)["mean"].to_numpy(), "its own": scores}
    losses = {key: -np.log(p[np.arange(len(p)), classes].clip(1e-6)).mean() for key, p in each_row.items()}
    fitted_mix, records = train["label"].value_counts(normalize=True).sort_index().to_numpy(), []
    for _ in range(batches):
        mix = rng.dirichlet(np.ones(len(fitted_mix)))
        rows = rng.choice(len(test), 200, p=close(mix[classes] / np.bincount(classes)[classes]))
        truth = np.bincount(classes[rows], minlength=len(mix)) / 200
        own, whole = (
            fit.invert(y=scores[rows], batch=True, population=each, ci_prob=0.9) for each in (False, True)
        )
        found = scored(own, truth) | {"population's coverage": scored(whole, mix)["coverage"]}
        records.append(
            {"set": name, **found, "EMQ": misplaced(emq(scores[rows], fitted_mix), truth), **losses}
        )
    return records


def classified(n, mix, seed):
    """Simulated classes, and their true log-likelihoods."""
    rng = np.random.default_rng(seed)
    classes = rng.choice(3, n, p=mix)
    return classes, 1.5 * rng.normal(1.5 * np.eye(3)[classes])


def simulated_classifier(sharpness, seed):
    classes, logs = classified(600, [1 / 3] * 3, seed)
    fit = bc.fit(
        y=softmax(sharpness * logs, axis=1), x=pd.Categorical(classes), **AUTO | {"likelihood": "robust"}
    )
    mix, records = np.random.default_rng([seed, 1]).dirichlet([1, 1, 1]), []
    for size in (100, 3000):
        new, logs = classified(size, mix, [seed, size])
        found = fit.invert(y=softmax(sharpness * logs, axis=1), batch=True, ci_prob=0.9)
        records.append(
            {"sharpness": sharpness, "batch": size, **scored(found, np.bincount(new, minlength=3) / size)}
        )
    return records


def sources(seed, own=1.0):
    """Three simulated sources over 24 taxa, and an unknown one with this share in six taxa of its own."""
    rng = np.random.default_rng(seed)
    b = np.c_[rng.dirichlet(np.full(24, 0.6), 3), np.zeros((3, 6))]
    other = np.r_[(1 - own) * rng.dirichlet(np.full(24, 0.6)), own * rng.dirichlet(np.ones(6))]

    def observe(means):
        return rng.multinomial(5000, draw_dirichlet(rng, 300 * means))

    return b, other, observe


def unknown_source(own, seed):
    (b, other, observe), labels = sources(seed, own), np.repeat([0, 1, 2], 8)
    fit, records = bc.fit(y=observe(b[labels]), x=pd.Categorical(labels), **AUTO), []
    for (kind, each), share in product({"fitted": fit, "ready": bc.from_matrix(b)}.items(), (0, 0.3)):
        y = observe((1 - share) * np.random.default_rng(seed).dirichlet([1, 1, 1], 10) @ b + share * other)
        found = each.invert(y=y, mixture=True, unknown=True, ci_prob=0.9, checks=False, random_seed=seed)
        found = found.xs("unknown", axis=1, level=1)
        found = {"estimate": found["mean"].mean(), "coverage": scored(found, share, 0.005)["coverage"]}
        records.append({"matrix": kind, "in parts of its own": str(own), "share": str(share), **found})
    return records


def with_mean(table):
    return pd.concat([table, table.mean().to_frame("mean").T]).rename_axis("set")


def main():
    given = options(__doc__, only="", batches=30, replicates=5)
    if given.only in "Mixtures":
        jobs = [(name, "half", seed) for name in MIXTURES for seed in (1, 2)]
        jobs += product(MIXTURES, ["pure", "pure, without yields", "pure, as a ready matrix"], [0])
        found = gather(mixture, jobs, given.workers).groupby(["design", "set"]).mean()
        show("Mixtures", found, 2)
        show("Their means", found.groupby("design").mean(), 2)
    if given.only in "Microbiome":
        show("Microbiome", gather(microbiome, product(range(3)), given.workers).mean().to_frame().T, 2)
    if given.only in "Classifiers":
        found = gather(classifier, product(CLASSIFIERS, [given.batches]), given.workers)
        show("Classifiers", with_mean(found.groupby("set").mean()))
    if given.only in "A simulated classifier":
        found = gather(simulated_classifier, product([1, 3], range(8 * given.replicates)), given.workers)
        show("A simulated classifier", found.groupby(["sharpness", "batch"]).mean(), 2)
    if given.only in "An unknown source":
        found = gather(unknown_source, product([1.0, 0.5, 0.0], range(given.replicates)), given.workers)
        show("An unknown source", found.groupby(["matrix", "share", "in parts of its own"]).mean(), 2)


if __name__ == "__main__":
    main()
