"""Projections on real election nights, beside a uniform swing.

Run: python -m tests.studies.nights
"""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.answers.totals.projection import draw_totals
from bayescoda.data.inputs import Inputs
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import close
from tests.studies.harness import SHARED, gather, options, show
from tests.studies.simulated.coverage import SAMPLING

ELECTIONS = ("va_precinct_2017", "us_county_2016", "us_county_2020", "gb_2017")
ORDERS = ("random", "small", "regions", "strongholds")
STAGES = (0.05, 0.5, 0.9)
BRITISH_STAGES = (0.05, 0.1, 0.25, 0.5, 0.75)
SIDES = {"x": "x_*", "y": "y_*"}
SMALL = 5  # percent of the votes
# These had no part in choosing the method.
GERMAN = ("de_lists", "de_candidates")
CATALAN = tuple(f"catalan_{year}" for year in (1984, 1988, 1992, 1995, 1999, 2003, 2006))
NAMES = (*ELECTIONS, *GERMAN, *CATALAN, "france_2017")
ONE_RUN = SAMPLING | {"draws": 300, "target_accept": 0.8}  # for them, since their many parties are slow
# The place of each party among those in the Bundestag's file. The first two make the margin.
GERMAN_PARTIES = {"cdu": 0, "spd": 1, "fdp": 2, "left": 3, "green": 4, "csu": 5, "pirates": 6, "afd": 21}
# How late a British region declares, against a seat's size and its Labour share.
LATENESS = {"North East": -1, "Wales": -0.3, "Scotland": -0.2, "South East": 0.2, "South West": 0.3}


def german(ballot):
    """The 299 districts in 2009 and 2013. The CSU stands only in Bavaria, and the AfD is new."""
    path = SHARED / "published" / "bundestag_2013.csv"
    rows = pd.read_csv(path, sep=";", encoding="latin1", skiprows=5, header=None).fillna(0)
    rows = rows[rows[2].between(1, 16)].reset_index(drop=True)
    table = pd.DataFrame({"group": rows[2].astype(int).astype(str)})
    for side, earlier in (("x", 1), ("y", 0)):
        valid = 15 + 2 * (ballot == "lists") + earlier
        votes = pd.DataFrame({party: rows[valid + 4 + 4 * k] for party, k in GERMAN_PARTIES.items()})
        votes["other"] = rows[valid] - votes.sum(axis=1)
        table = table.join(votes.loc[:, votes.any()].add_prefix(f"{side}_"))
    return table


def catalan(year):
    votes = pd.read_csv(SHARED / "catalan_elections.csv", index_col=["year", "comarca"])
    years = votes.index.levels[0]
    x, y = votes.loc[years[years < year].max()], votes.loc[year]
    return x.loc[:, x.any()].add_prefix("x_").join(y.loc[:, y.any()].add_prefix("y_"))


def french():
    """The second round, from the first."""
    votes = pd.read_csv(SHARED / "france_2017.csv").filter(regex="^(first|second)_(?!abstention|blank)")
    return votes.rename(columns=lambda name: name.replace("first_", "x_").replace("second_", "y_"))


@cache
def election(name):
    country, _, which = name.partition("_")
    if name in ELECTIONS:
        return pd.read_csv(SHARED / "jobs" / f"election_{name}.csv")
    return german(which) if country == "de" else catalan(int(which)) if country == "catalan" else french()


def reported(name, order, stage, number):
    """A quarter of the units are as the files mark them. Other stages are drawn here, in like orders."""
    table = election(name)
    if stage == 0.25 and f"in_{order}_{number}" in table:
        return table[f"in_{order}_{number}"].to_numpy(bool)
    rng, x = np.random.default_rng([NAMES.index(name), number]), table.filter(like="x_").to_numpy() + 0.5
    groups = table.get("group", table.index.to_series())
    codes, noise = pd.factorize(groups)[0], rng.normal(size=len(table))
    traits = {
        "random": noise,
        "small": np.log(x.sum(axis=1)),
        "regions": 1000 * rng.permutation(codes.max() + 1)[codes] + noise,
        "strongholds": (-1) ** number * np.log(x[:, 0] / x[:, 1]),
        "British": groups.map(LATENESS).fillna(0).to_numpy()
        + 1.5 * np.log(x.sum(axis=1))
        - 2 * close(x)[:, 1],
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
        "width": upper - lower,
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


def judged(draws, final, **record):
    """A record for the margin, and one for each party's share in percent."""
    shares, truths = 100 * close(np.asarray(draws)), 100 * close(final.to_numpy(float))
    of_parties = [
        record | {"of": "small parties" if truth < SMALL else "large parties"} | scores(share, truth)
        for share, truth in zip(shares.T, truths, strict=True)
    ]
    return [record | {"of": "margin"} | scores(margin(draws), margin(final)), *of_parties]


def regions_coverage(found, table, is_in):
    regions = table.filter(like="y_").groupby(table["group"]).sum().loc[found.region_draws["region"].values]
    is_open = ~pd.Series(is_in).groupby(table["group"]).all()[regions.index].to_numpy()
    return scores(margin(found.region_draws)[:, is_open], margin(regions)[is_open])["coverage"]


def night(name, order, stage, number, plain=False, told=False):
    """Score a night. With ``plain``, so is ``fit.project``. If ``told``, it knows where each party stands."""
    table, is_in = election(name), reported(name, order, stage, number)
    final, record = table.filter(like="y_").sum(), {"election": name, "order": order, "stage": stage}
    record["told"] = told
    covariates = "z_*" if table.filter(like="z_").shape[1] else None
    by = "group" if "group" in table else None
    sampling = {"cores": 1} if name in ELECTIONS else ONE_RUN
    rows = live(table, is_in)
    sampling = sampling | ({"offered": table.filter(like="y_") > 0} if told else {})
    found = bc.project(data=rows, **SIDES, by=by, covariates=covariates, random_seed=1, **sampling)
    records = judged(found.draws, final, **record, method="bc.project")
    if name in ELECTIONS:
        records[0]["regions' coverage"] = regions_coverage(found, table, is_in)
        error = abs(uniform_swing(table, is_in) - margin(final))
        records.append(record | {"method": "uniform swing", "of": "margin", "error": error})
    if plain:
        records += judged(plain_draws(table, is_in), final, **record, method="fit.project")
    return records


def show_parties(title, found, by):
    """The scores of the margin, of the parties by size, and of all parties together."""
    found = found.dropna(subset="coverage")
    both = pd.concat([found, found[found["of"] != "margin"].assign(of="all parties")])
    show(title, both.groupby([by, "of"])[["error", "coverage", "width", "score"]].mean(), 2)


def main():
    given = options(__doc__, only="", replicates=2)
    if given.only in "The 32 nights":
        found = gather(night, product(ELECTIONS, ORDERS, [0.25], range(2), [True]), given.workers, given.csv)
        show_parties("The 32 nights", found, "method")
        show_parties("By election", found[found["method"] == "bc.project"], "election")
        margins = found[found["of"] == "margin"]
        show("The margin's error by order", margins.pivot_table("error", "method", "order"), 2)
    if given.only in "Further nights":
        jobs = [
            *product(["gb_2017"], ["British"], BRITISH_STAGES, range(2, 4)),
            *product(GERMAN, ORDERS, [0.25], [2]),
            *product([*CATALAN, "france_2017"], ("random", "small"), [0.4], [2]),
        ]
        found = gather(night, jobs, given.workers, given.csv)
        show_parties(
            "Further nights", found.assign(country=found["election"].str.split("_").str[0]), "country"
        )
    if given.only in "Told who stands":
        usual = product(["gb_2017"], ORDERS, [0.25], range(2), [False], [False, True])
        british = product(["gb_2017"], ["British"], BRITISH_STAGES, range(2, 4), [False], [False, True])
        found = gather(night, [*usual, *british], given.workers, given.csv)
        for is_british, some in found.groupby(found["order"] == "British"):
            show_parties("In a British order" if is_british else "In the four orders", some, "told")
    if given.only in "Other stages":
        jobs = product(ELECTIONS, ORDERS, STAGES, range(2, 2 + given.replicates))
        found = gather(night, jobs, given.workers, given.csv)
        show_parties("Other stages", found, "stage")
        found = found[found["of"] == "margin"]
        ours, rival = (found[found["method"] == each] for each in ("bc.project", "uniform swing"))
        ours = ours.assign(**{"uniform swing": rival["error"].to_numpy()}).drop(columns=["score", "width"])
        both = pd.concat([ours, ours.assign(order="all")]).astype({"stage": str})
        show("Their margins", both.groupby(["stage", "order"]).mean(numeric_only=True), 2)


if __name__ == "__main__":
    main()
