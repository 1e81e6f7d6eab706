"""The size of every test, and the coverage of the bootstrap, on simulated rows that are not alike.

Run: python -m tests.studies.simulated.real_rows
"""

from itertools import product

import numpy as np

import bayescoda as bc
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies.harness import gather, options, show

B = np.array([[0.7, 0.2, 0.1], [0.1, 0.8, 0.1], [0.2, 0.1, 0.7]])
TWO_COLUMNS = np.array([[0.3, 0.3, 0.4], [0.1, 0.1, 0.8], [0.45, 0.45, 0.1]])
# Each test, with a B for which its null is true.
NULLS = {
    "independence": (bc.independence_test, np.tile([0.4, 0.4, 0.2], (3, 1)), {}),
    "coefficients: all": (bc.coefficient_test, B, {"b0": B}),
    "coefficients: one cell": (bc.coefficient_test, B, {"b0": {"x3": {"y1": 0.2}}}),
    "amalgamation: predictor": (bc.amalgamation_test, B[[0, 2, 2]], {"parts": ["x2", "x3"]}),
    "amalgamation: 2 responses": (bc.amalgamation_test, TWO_COLUMNS, {"parts": ["y1", "y2"]}),
    "amalgamation: 3 responses": (
        bc.amalgamation_test,
        np.full((3, 3), 1 / 3),
        {"parts": ["y1", "y2", "y3"]},
    ),
    "conditional": (bc.conditional_test, B, {"predictor": "v"}),
}


def uneven_units(rng, b):
    """100 units of 2 to several thousand people. Small ones are noisy on every side at once."""
    sizes = np.maximum(rng.lognormal(4, 1.5, 100), 2).astype(int)
    x, v = (rng.multinomial(sizes, [0.5, 0.3, 0.2]) for _ in range(2))
    return {"x": x, "y": rng.multinomial(sizes, close(x) @ b)}, v


def weighted_units(rng, b):
    data, v = uneven_units(rng, b)
    return data | {"weights": data["y"].sum(axis=1)}, v


def unequal_spreads(rng, b):
    """Three categories of 60, 25 and 15 rows. The smaller, the more it scatters."""
    x = np.eye(3)[np.repeat([0, 1, 2], [60, 25, 15])]
    precision = (x @ [300.0, 60, 15])[:, None]
    return {"x": x, "y": draw_dirichlet(rng, precision * x @ b)}, draw_dirichlet(rng, 1 + 2 * x)


def shared_swing(rng, b, times=10, units=20):
    """A panel in which each time point moves all units alike. The second predictor swings too."""
    states, others = [rng.dirichlet([6, 6, 6], units)], []
    for _ in range(times):
        swing, other = rng.normal(0, 0.03, (2, 3))
        states.append(draw_dirichlet(rng, 400 * np.clip(states[-1] @ b + swing - swing.mean(), 1e-3, None)))
        others.append(draw_dirichlet(rng, np.tile(400 * (1 / 3 + other), (units, 1))))
    groups = np.repeat(range(times), units)
    return {"x": np.vstack(states[:-1]), "y": np.vstack(states[1:]), "groups": groups}, np.vstack(others)


SCENARIOS = {
    "uneven units": uneven_units,
    "weighted by size": weighted_units,
    "unequal spreads": unequal_spreads,
    "swing, 10 times": shared_swing,
    "swing, 30 times": lambda rng, b: shared_swing(rng, b, 30),
}


def reject(scenario, name, method, number):
    rng = np.random.default_rng([list(SCENARIOS).index(scenario), list(NULLS).index(name), number])
    test, b, arguments = NULLS[name]
    data, other = SCENARIOS[scenario](rng, b)
    if name == "conditional":
        data["x"] = {"u": data["x"], "v": other}
    # With 39 resamples a valid test still rejects 5% of the time.
    result = test(**data, **arguments, method=method, n_resamples=39, checks=False, random_seed=rng)
    return [{"data": scenario, "test": name, "method": method, "rejected": result.pvalue <= 0.05}]


def cover(times, number):
    rng = np.random.default_rng([times, number])
    data, record = shared_swing(rng, B, times, 40)[0], {"groups": times}
    for name, groups in {"by group": data.pop("groups"), "by row": None}.items():
        table = bc.bootstrap(**data, groups=groups, n_resamples=199, random_seed=rng).summary(ci_prob=0.9)
        record[name] = ((table["lower"] <= B.ravel()) & (B.ravel() <= table["upper"])).mean()
    return [record]


def sizes(replicates, scenarios=tuple(SCENARIOS), tests=tuple(NULLS), methods=("scls", "tflr"), workers=1):
    found = gather(reject, product(scenarios, tests, methods, range(replicates)), workers)
    return found.pivot_table("rejected", ["test", "method"], "data", sort=False)


def coverage(replicates, times=(10, 30), workers=1):
    return gather(cover, product(times, range(replicates)), workers).groupby("groups").mean()


if __name__ == "__main__":
    given = options(__doc__, replicates=1000, bootstraps=200)
    show("Rejections of a true null at the 5% level", sizes(given.replicates, workers=given.workers))
    show("Coverage of 90% bootstrap intervals", coverage(given.bootstraps, workers=given.workers))
