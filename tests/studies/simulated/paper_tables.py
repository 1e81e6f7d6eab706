"""The type I error, power and discrepancy tables of Tsagris's paper, over its whole grid.

Run: python -m tests.studies.simulated.paper_tables
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import rel_entr

import bayescoda as bc
from tests.studies.harness import gather, options, show

SIZES, PARTS, METHODS = (50, 100, 200, 300, 500), (3, 5, 7, 10), ("scls", "tflr")

# The paper's figures: for each size, SCLS and then TFLR, each over the numbers of parts.
_PAPER = {
    "type_i": (
        1e-3,
        [46, 50, 55, 45, 45, 54, 49, 39, 38, 58, 50, 40, 38, 59, 54, 40, 58, 47, 57, 50]
        + [53, 56, 62, 56, 46, 43, 50, 44, 46, 36, 51, 47, 46, 46, 52, 51, 42, 43, 45, 42],
    ),
    "power": (1e-3, [977, 1000, 996, 942, 995] + [1000] * 35),
    "l1": (
        1e-4,
        [533, 379, 414, 307, 514, 348, 400, 290, 380, 271, 299, 218, 365, 249, 287, 206, 274, 201, 211, 158]
        + [263, 181, 202, 148, 215, 166, 172, 131, 207, 149, 164, 123, 170, 132, 136, 103, 162, 118, 129, 95],
    ),
    "kld": (
        1e-4,
        [96, 208, 166, 163, 87, 145, 143, 130, 48, 122, 88, 87, 44, 85, 77, 70, 24, 75, 46, 50]
        + [22, 51, 40, 39, 14, 54, 31, 36, 13, 37, 27, 29, 8, 37, 21, 24, 7, 25, 18, 19],
    ),
}
PAPER = pd.DataFrame(
    {name: unit * np.array(values) for name, (unit, values) in _PAPER.items()},
    pd.MultiIndex.from_product([SIZES, METHODS, PARTS], names=["n", "method", "parts"]),
)


def replicate(n, parts, method, number, n_resamples, permutation):
    """The discrepancies of one fit and, unless ``n_resamples`` is 0, the two tests."""
    rng, truth = np.random.default_rng([n, parts, number]), bc.examples.matrix(f"B{parts}")
    table = bc.examples.simulate(truth, n, random_seed=rng).to_numpy()
    x, y, unrelated = table[:, :3], table[:, 3:], rng.dirichlet(rng.uniform(1, 5, parts), n)
    estimate = getattr(bc, method)(y=y, x=x).coef.to_numpy()
    record = {"n": n, "method": method, "parts": parts, "l1": np.abs(estimate - truth).mean()}
    # The KLD is infinite wherever a true zero is missed, so those cells count as zero.
    record["kld"] = np.where(truth > 0, rel_entr(estimate, truth), 0).mean()
    for name, response in (("type_i", unrelated), ("power", y)) if n_resamples else ():
        test = bc.independence_test(
            y=response, x=x, method=method, permutation=permutation, n_resamples=n_resamples, random_seed=rng
        )
        record[name] = float(test.pvalue <= 0.05)
    return [record]


def run(replicates, tflr_tests, sizes=SIZES, parts=PARTS, workers=1, csv="", permutation="plain"):
    """A permutation test is exact with any number of resamples, so the slower TFLR gets fewer."""
    jobs = [
        (n, size, method, number, 99 if method == "scls" else 39 if number < tflr_tests else 0, permutation)
        for n, size, method, number in product(sizes, parts, METHODS, range(replicates))
    ]
    return gather(replicate, jobs, workers, csv).groupby(["n", "method", "parts"]).agg(["mean", "sem"])


def main():
    given = options(__doc__, replicates=1000, tflr_tests=300, permutation="plain")
    found = run(
        given.replicates,
        given.tflr_tests,
        workers=given.workers,
        csv=given.csv,
        permutation=given.permutation,
    )
    for name, digits in {"type_i": 3, "power": 3, "l1": 4, "kld": 4}.items():
        pairs = zip(found[name, "mean"], PAPER[name], strict=True)
        cells = pd.Series([f"{ours:.{digits}f} ({theirs:.{digits}f})" for ours, theirs in pairs], PAPER.index)
        errors = found[name, "sem"].groupby("method").max().round(4).to_dict()
        show(f"{name}: ours (the paper's). Largest Monte Carlo error: {errors}", cells.unstack())


if __name__ == "__main__":
    main()
