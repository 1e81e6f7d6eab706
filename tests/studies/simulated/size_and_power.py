"""How often each test rejects at the 5% level, under its null and away from it.

Run: python -m tests.studies.simulated.size_and_power
"""

from itertools import product

import numpy as np

import bayescoda as bc
from bayescoda.simplex.arrays import draw_dirichlet
from tests.studies.harness import gather, options, show

ROWS = 100
B3 = bc.examples.matrix("B3")


def _data(rng, b):
    x = rng.dirichlet(np.ones(3), ROWS)
    return {"x": x, "y": draw_dirichlet(rng, 5 * x @ b)}


def _shifted(b, row, gains, loses, by):
    b = np.array(b)
    b[row, [gains, loses]] += by, -by
    return b


def _independence(rng, effect):
    return bc.independence_test, _data(rng, _shifted([B3[1]] * 3, 0, 0, 2, effect))


def _whole_matrix(rng, effect):
    return bc.coefficient_test, _data(rng, _shifted(B3, 0, 0, 2, effect)) | {"b0": B3}


def _one_cell(rng, effect):
    return bc.coefficient_test, _data(rng, _shifted(B3, 1, 0, 2, effect)) | {"b0": {"x2": {"y1": 0.2}}}


def _zero_cell(rng, effect):
    return bc.coefficient_test, _data(rng, _shifted(B3, 0, 1, 2, effect)) | {"b0": {"x1": {"y2": 0.0}}}


def _predictor_parts(rng, effect):
    b = _shifted(B3[[1, 1, 2]], 0, 0, 2, effect)
    return bc.amalgamation_test, _data(rng, b) | {"parts": ["x1", "x2"]}


def _response_parts(rng, effect):
    b = _shifted([[0.3, 0.3, 0.4], [0.1, 0.1, 0.8], [0.45, 0.45, 0.1]], 0, 0, 1, effect / 2)
    return bc.amalgamation_test, _data(rng, b) | {"parts": ["y1", "y2"]}


def _conditional(rng, effect):
    """The second predictor is correlated with the first, which would defeat a permutation test."""
    u = rng.dirichlet(np.ones(3), ROWS)
    v = draw_dirichlet(rng, 1 + 5 * u)
    mean = (1 - effect) * u @ B3 + effect * v
    return bc.conditional_test, {"y": draw_dirichlet(rng, 5 * mean), "x": {"u": u, "v": v}, "predictor": "v"}


CASES = {
    "independence": _independence,
    "coefficients: all of B3": _whole_matrix,
    "coefficients: one cell": _one_cell,
    "coefficients: the zero of B3": _zero_cell,
    "amalgamation: predictor": _predictor_parts,
    "amalgamation: response": _response_parts,
    "conditional": _conditional,
}
EFFECT = 0.25


def replicate(case, method, effect, number):
    rng = np.random.default_rng([list(CASES).index(case), number])
    test, arguments = CASES[case](rng, effect)
    result = test(**arguments, method=method, n_resamples=99, random_seed=rng)
    kind = "power" if effect else "size"
    return [{"test": case, "method": method, "kind": kind, "rejected": result.pvalue <= 0.05}]


def run(under_null, away, cases=tuple(CASES), methods=("scls", "tflr"), workers=1, csv=""):
    numbers = [(0.0, k) for k in range(under_null)] + [(EFFECT, k) for k in range(away)]
    jobs = [(case, method, *number) for case, method, number in product(cases, methods, numbers)]
    table = gather(replicate, jobs, workers, csv)
    return table.pivot_table("rejected", "test", ["kind", "method"], sort=False)


if __name__ == "__main__":
    given = options(__doc__, under_null=1000, away=200, only="")
    chosen = [case for case in CASES if given.only in case]
    show("Rejection rates", run(given.under_null, given.away, chosen, workers=given.workers, csv=given.csv))
