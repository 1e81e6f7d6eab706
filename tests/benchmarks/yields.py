"""What yields cost, beside the same fit without them."""

import warnings
from functools import partial

import numpy as np

import bayescoda as bc
from tests.benchmarks.measuring import afresh, random_matrix, row, simulated, timed
from tests.studies import real_data


def seconds_to_fit(sides, **options):
    """The median over three seeds of the whole call, after one that may compile."""
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    fits = [
        timed(partial(bc.fit, **sides, **options, random_seed=seed, progressbar=False)) for seed in range(4)
    ]
    assert all(fit.diagnostics.ok for _, fit in fits)
    return float(np.median([seconds for seconds, _ in fits[1:]]))


def crops():
    return {"data": real_data.table_of("us_crops"), **real_data.SIDES}


def one_b_with_yields():
    y, x = simulated(random_matrix(5, 5), 2000)
    works = {
        "Yields, Dirichlet, 2,000 rows, 5 x 5": ({"y": y, "x": x}, "dirichlet"),
        "Yields, robust, the same rows": ({"y": y, "x": x}, "robust"),
        "Yields, auto, the crops": (crops(), "auto"),
    }
    for work, (sides, likelihood) in works.items():
        without, ours = (seconds_to_fit(sides, likelihood=likelihood, yields=each) for each in (None, True))
        figures = f"{ours:.1f} s", f"without: {without:.1f} s", f"{ours / without:.1f} times"
        row(work, *figures, "at most 2", ours / without <= 2)


def crops_with_yields():
    one_b = afresh(partial(seconds_to_fit, crops(), likelihood="auto"))[0]
    varying = {"yields": True, "vary_by": "group", "covariates": "z_*"}
    ours, peak = afresh(partial(seconds_to_fit, crops(), likelihood="auto", **varying))
    figures = f"{ours:.1f} s, {peak:.2f} GB", f"one B, no yields: {one_b:.1f} s", f"{ours / one_b:.1f} times"
    row("Yields by state and year, auto", *figures, "at most 30; 1 GB", ours / one_b <= 30 and peak < 1)
