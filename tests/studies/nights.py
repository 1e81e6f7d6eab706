"""Projections on real election nights, beside a uniform swing.

Run: python -m tests.studies.nights
"""

from dataclasses import replace
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.answers.totals import swing, units
from bayescoda.answers.totals.projection import draw_totals
from bayescoda.data.inputs import Inputs
from bayescoda.point.result import record_of
from bayescoda.tasks.election.model import NightModel
from bayescoda.tasks.election.reading.live_table import read_live_table
from tests.studies.harness import SHARED, gather, options, show
from tests.studies.simulated.coverage import SAMPLING

ELECTIONS = ("va_precinct_2017", "us_county_2016", "us_county_2020", "gb_2017")
ORDERS = ("random", "small", "regions", "strongholds")
STAGES = (0.05, 0.5, 0.9)
SIDES = {"x": "x_*", "y": "y_*"}


@cache
def election(name):
    return pd.read_csv(SHARED / "jobs" / f"election_{name}.csv")


def reported(name, order, stage, number):
    """A quarter of the units are as the files mark them. Other stages are drawn here, in like orders."""
    table = election(name)
    if stage == 0.25:
        return table[f"in_{order}_{number}"].to_numpy(bool)
    rng, x = np.random.default_rng([ELECTIONS.index(name), number]), table.filter(like="x_").to_numpy() + 0.5
    codes, noise = pd.factorize(table["group"])[0], rng.normal(size=len(table))
    traits = {
        "random": noise,
        "small": np.log(x.sum(axis=1)),
        "regions": 1000 * rng.permutation(codes.max() + 1)[codes] + noise,
        "strongholds": (-1) ** number * np.log(x[:, 0] / x[:, 1]),
    }
    times = traits[order] / traits[order].std() + 0.5 * noise * (order != "regions")
    return times <= np.quantile(times, stage)


def live(table, is_in):
    return table.assign(**{name: column.where(is_in) for name, column in table.filter(like="y_").items()})


def margin(votes):
    votes = np.asarray(votes, dtype=float)
    return 100 * (votes[..., 0] - votes[..., 1]) / (votes[..., 0] + votes[..., 1])


def scores(draws, truth):
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    found = {
        "error": abs(draws.mean(axis=0) - truth),
        "coverage": miss < 1e-9,
        "score": upper - lower + 20 * miss,
    }
    return {name: float(np.mean(values)) for name, values in found.items()}


def uniform_swing(table, is_in):
    x, y = (table.filter(like=side).to_numpy(float) for side in ("x_", "y_"))
    change = y[is_in].sum(axis=0) / y[is_in].sum() - x[is_in].sum(axis=0) / x[is_in].sum()
    to_come = (x[~is_in].sum(axis=0) + change * x[~is_in].sum()) * y[is_in].sum() / x[is_in].sum()
    return margin(y[is_in].sum(axis=0) + to_come)


def plain_draws(table, is_in):
    """``fit.project`` gives no margin, so its draws are taken from under it."""
    fit = bc.fit(data=table[is_in], **SIDES, likelihood="auto", checks=False, random_seed=1, **SAMPLING)
    return draw_totals(record_of(fit), Inputs(data=table[~is_in], checks=False), None, None)[0]


def night(name, order, stage, number, plain=False):
    table, is_in = election(name), reported(name, order, stage, number)
    y, record = table.filter(like="y_"), {"election": name, "order": order, "stage": stage}
    covariates = "z_*" if table.filter(like="z_").shape[1] else None
    found = bc.project(
        data=live(table, is_in), **SIDES, by="group", covariates=covariates, random_seed=1, cores=1
    )
    regions = y.groupby(table["group"]).sum().loc[found.region_draws["region"].values]
    is_open = ~pd.Series(is_in).groupby(table["group"]).all()[regions.index].to_numpy()
    of_regions = scores(margin(found.region_draws)[:, is_open], margin(regions)[is_open])
    ours = scores(margin(found.draws), margin(y.sum())) | {"regions' coverage": of_regions["coverage"]}
    records = [
        record | {"method": "bc.project"} | ours,
        record | {"method": "uniform swing", "error": abs(uniform_swing(table, is_in) - margin(y.sum()))},
    ]
    if plain:
        records.append(
            record | {"method": "fit.project"} | scores(margin(plain_draws(table, is_in)), margin(y.sum()))
        )
    return records


def with_constants(name, order, number):
    """One night under each pair of the surface's prior scale and the limit on hidden differences."""
    table, records = election(name), []
    covariates = "z_*" if table.filter(like="z_").shape[1] else None
    rows = live(table, reported(name, order, 0.25, number))
    read = read_live_table(
        Inputs(data=rows, **SIDES, vary_by="group", covariates=covariates), None, None, None
    )
    model = NightModel.of(read, 1, SAMPLING)
    for scale, hidden in product((0.5, 1.0, 2.0), (0, 0.25, 0.5)):
        with patch.dict(units._SCALES, surface=scale), patch.object(swing, "_MOST_HIDDEN", hidden):
            pieces = replace(model.swing).to_come(400, np.random.default_rng(1))
            draws = read.y.to_numpy().sum(axis=0)[:2] + sum(votes.sum(axis=1)[:, :2] for _, votes in pieces)
        found = scores(margin(draws), margin(table.filter(like="y_").sum()))
        records.append({"election": name, "constants": f"{scale}, {hidden}"} | found)
    return records


def left_out(workers):
    """Each election under the constants that have the best interval score on the other three."""
    found, chosen = gather(with_constants, product(ELECTIONS, ORDERS, range(2)), workers), []
    for name in ELECTIONS:
        best = found[found["election"] != name].groupby("constants")["score"].mean().idxmin()
        chosen.append(found[(found["election"] == name) & (found["constants"] == best)])
    show("Every pair of constants", found.groupby("constants").mean(numeric_only=True), 2)
    table = pd.concat(chosen).groupby(["election", "constants"]).mean()
    table.loc[("all", ""), :] = table.mean()
    return table


def main():
    given = options(__doc__, only="", replicates=2)
    if given.only in "The 32 nights":
        found = gather(night, product(ELECTIONS, ORDERS, [0.25], range(2), [True]), given.workers, given.csv)
        show("The 32 nights", found.drop(columns="stage").groupby("method").mean(numeric_only=True), 2)
        show("Their error by order", found.pivot_table("error", "method", "order"), 2)
    if given.only in "Constants":
        show("Constants chosen without the election that is scored", left_out(given.workers), 2)
    if given.only in "Other stages":
        jobs = product(
            ELECTIONS, ORDERS, STAGES, range(2, 2 + given.replicates)
        )  # the first two set constants
        found = gather(night, jobs, given.workers, given.csv)
        ours, rival = (found[found["method"] == each] for each in ("bc.project", "uniform swing"))
        ours = ours.assign(**{"uniform swing": rival["error"].to_numpy()}).drop(columns="score")
        both = pd.concat([ours, ours.assign(order="all")]).astype({"stage": str})
        show("Other stages", both.groupby(["stage", "order"]).mean(numeric_only=True), 2)


if __name__ == "__main__":
    main()
