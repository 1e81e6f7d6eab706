"""A B that varies, on the US crops by state and year, beside the same model in stock PyMC."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.mean.varying import SCALE_LIMITS, tilt_basis
from bayescoda.point.result import record_of
from tests.benchmarks.measuring import afresh, agree, row, summary, timed
from tests.studies import real_data

_OURS = {"random_seed": 1, "progressbar": False}
# One chain a core, and short: with default settings, the stock model takes half an hour.
_STOCK = _OURS | {"chains": 2, "tune": 200, "draws": 200, "target_accept": 0.9}


def _fit(copies, settings):
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    table = pd.concat([real_data.table_of("us_crops")] * copies, ignore_index=True)
    options = {"likelihood": "robust", "prior": 1, "vary_by": "group", "covariates": "z_*"}
    return record_of(bc.fit(data=table, **real_data.SIDES, **options, **settings))


def _ours(copies=1, settings=_OURS):
    seconds, fit = timed(partial(_fit, copies, settings))
    return seconds, fit.run.posterior["B"], fit.design.rows, float(fit.problem.tuning["worth"])


def _stock(rows, worth):
    import pymc as pm

    (basis, kind), groups = tilt_basis((5, 5)), rows.terms[:, 0] - 1
    with pm.Model():
        b, scales = pm.Dirichlet("B", np.ones((5, 5))), SCALE_LIMITS * pm.Beta("scale", 1, 2, shape=(2, 2))
        by_year = (scales[0][kind] * pm.Normal("year", shape=len(kind))) @ basis
        by_state = (scales[1][kind] * pm.Normal("state", shape=(groups.max() + 1, len(kind)))) @ basis
        own = b * pm.math.exp(by_state[groups] + rows.z * by_year).reshape((-1, 5, 5))
        mean = (rows.x[:, :, None] * own / own.sum(axis=2, keepdims=True)).sum(axis=1)
        pm.Potential("y", worth * (rows.y * pm.math.log(mean)).sum())
        seconds, trace = timed(partial(pm.sample, nuts_sampler="nutpie", **_STOCK))
    return seconds, trace.posterior["B"].values


def crops():
    afresh(_ours, 1, _OURS | {"tune": 10, "draws": 10})  # it may compile
    (seconds, draws, rows, worth), peak = afresh(_ours)
    ours, stock = summary(seconds, draws), summary(*afresh(_stock, rows, worth)[0])
    assert agree(ours, stock)
    ratio = ours["rate"] / stock["rate"]
    figures = f"{ours['text']}, {peak:.2f} GB", stock["text"], f"{ratio:.0f} times"
    row("The crops by state and year", *figures, "20 times; 1 GB", ratio >= 20 and peak < 1)


def crops_scaling():
    brief = _OURS | {"chains": 2, "tune": 150, "draws": 100, "target_accept": 0.9}
    _, small, large = (afresh(_ours, copies, brief)[0][0] for copies in (1, 1, 10))  # the first may compile
    figures = f"{large:.0f} s", f"the crops once: {small:.0f} s", f"{large / small:.1f} times"
    row("The crops ten times over, 500 draws", *figures, "at most 12", large / small <= 12)
