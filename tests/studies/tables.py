"""``bc.transfers`` on 46 problems from 16 sources whose tables of individuals are known, and in New Zealand.

Each score is averaged within a source, and then over sources. Run: python -m tests.studies.tables
"""

import time
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.tasks.transfers.ensemble import AssociationPrior
from bayescoda.tasks.transfers.estimation import pool
from bayescoda.tasks.transfers.raking import rake
from bayescoda.tasks.transfers.result import ensemble_of
from tests.studies import elections
from tests.studies.harness import SHARED, gather, options, show

FOLDER = SHARED / "tables"
SETTINGS = {"cores": 1, "random_seed": 1, "progressbar": False}
SCORES = ["error", "coverage", "interval score"]
MEANS = [(0.9, 1.25), (0.95, 1.25), (1.0, 1.25), (0.95, 1.5), (1.0, 1.5), (1.05, 1.5), (1.05, 1.75)]
RULES = [
    AssociationPrior(top=top, fall=fall, cell_sd=sd, cell_rise=rise)
    for (top, fall), (sd, rise) in product(MEANS, [(0.3, 0.5), (0.4, 0.7), (0.5, 0.8)])
]


def problems():
    return pd.read_csv(FOLDER / "index.csv").set_index(["source", "problem"])


def error(table, truth):
    return 50 * np.abs(table - truth).sum() / truth.sum()


def holds(lower, upper, truth):
    return np.mean((lower - 0.5 <= truth) & (truth <= upper + 0.5))


def scores(draws, truth):
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    misses = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    found = (
        error(draws.mean(axis=0), truth),
        holds(lower, upper, truth),
        50 * (upper - lower + 20 * misses).sum() / truth.sum(),
    )
    return dict(zip(SCORES, found, strict=True))


def _units_covered(result, name):
    """That of single units, and that of five runs of units, which in most files are neighbours."""
    units = result.units(ci_prob=0.9)
    known = pd.read_csv(FOLDER / f"{name}_units.csv", dtype=str).set_index(["unit", "from", "to"])["count"]
    cells = pd.MultiIndex.from_arrays([units["unit"], units["x_part"].str[2:], units["y_part"].str[2:]])
    truth = known.astype(float).reindex(cells, fill_value=0).to_numpy()
    assert truth.sum() == known.astype(float).sum()
    count = units["unit"].nunique()
    runs = 5 * np.arange(count) // count
    in_runs = pd.DataFrame(truth.reshape(count, -1)).groupby(runs).sum().to_numpy().ravel()

    def covered(table, right):
        is_open = (table["bound_upper"] > table["bound_lower"]).to_numpy()  # arithmetic covers the rest
        return holds(*table.loc[is_open, ["lower", "upper"]].to_numpy().T, right[is_open])

    regions = result.regions(runs, ci_prob=0.9)
    return {"units' coverage": covered(units, truth), "regions' coverage": covered(regions, in_runs)}


def _with_surveys(ensemble, truth, count):
    rng = np.random.default_rng(int(truth.sum()))
    for _ in range(count):
        survey = rng.multinomial(1000, truth.ravel() / truth.sum()).reshape(truth.shape).astype(float)
        informed = replace(ensemble, survey=survey).surveyed(rng)[0].tables()
        raked = rake(survey[None] + 0.01, truth.sum(axis=1), truth.sum(axis=0))[0][0]
        yield {"variant": "with a survey of 1,000"} | scores(informed, truth)
        yield {"variant": "that survey alone, raked", "error": error(raked, truth)}


def score(source, problem, rules=True, covariates=0, surveys=1):
    """``covariates`` is the most units for which they are tried."""
    name, rng = f"{source}__{problem}", np.random.default_rng(0)
    table = pd.read_csv(FOLDER / f"{name}.csv", dtype={"unit": str}).set_index("unit")
    truth = pd.read_csv(FOLDER / f"{name}_truth.csv", index_col=0).to_numpy(float)
    data = {"data": table, "x": "x_*", "y": "y_*", "checks": False, **SETTINGS}
    start = time.perf_counter()
    result = bc.transfers(**data)
    default = {"variant": "default", "seconds": time.perf_counter() - start, "converged": result.converged}
    records = [default | scores(result.draws, truth) | _units_covered(result, name)]

    records += _with_surveys(ensemble_of(result), truth, surveys)
    if any("diagonal" in note for note in result.notes):
        ranked = bc.transfers(**data, impossible="diagonal")
        records.append({"variant": "where 'diagonal' is suggested, with it"} | scores(ranked.draws, truth))
        records.append({"variant": "and without it"} | scores(result.draws, truth))
    if len(table) <= covariates and table.columns.str.startswith("z_").any():
        varied = bc.transfers(**data, covariates="z_*")
        records.append(
            {"variant": "with covariates", "converged": varied.converged} | scores(varied.draws, truth)
        )
        records.append({"variant": "those problems without"} | scores(result.draws, truth))
    if rules:
        ensemble, u = pool(result.forward, result.backward, rng)
        few = ensemble.thinned(5)
        for number, rule in enumerate(RULES):
            powers, factors = rule.draw(np.random.default_rng(1), few.log_b.shape, u, None, None)
            records.append(
                {"rule": number} | scores(replace(few, powers=powers, factors=factors).tables(), truth)
            )
    return [{"source": source} | record for record in records]


def left_out(found):
    """Each source's scores under the rule that the others choose: their least error that covers 0.86."""
    by_rule, chosen = found.dropna(subset="rule").groupby(["source", "rule"])[SCORES].mean(), []
    for source in found["source"].unique():
        others = by_rule.drop(index=source).groupby("rule").mean()
        shortfall = (0.86 - others["coverage"]).clip(lower=0)
        chosen.append(by_rule.loc[source, (others["error"] + 100 * shortfall).idxmin()])
    return pd.DataFrame(chosen).mean()


def district(name):
    x, y, truth = elections.pooled(name)
    result = bc.transfers(y=y, x=x, **SETTINGS)
    return [{"year": name[3:7], "converged": result.converged} | scores(result.draws, truth)]


def main():
    given, index = (
        options(__doc__, covariates=80, surveys=40, rules=1, years="2002,2008,2014,2020"),
        problems(),
    )
    score(*index.index[0], rules=False)  # so that no problem's time includes compiling
    surveys = -(-given.surveys // index.groupby("source").size())  # each problem's share of its source's
    jobs = [(source, name, given.rules, given.covariates, surveys[source]) for source, name in index.index]
    found = gather(score, jobs, given.workers, given.csv)
    by_source = found.astype({"converged": float}).groupby(["variant", "source"], sort=False).mean()
    table = by_source.groupby("variant", sort=False).mean().drop(columns=["rule", "seconds"], errors="ignore")
    if given.rules:
        table.loc["constants chosen without the source"] = left_out(found)
    table.loc["fastei", "error"] = index["error_fastei"].groupby("source").mean().mean()
    show("16 sources", table)
    show("Seconds a problem, on one core", found["seconds"].agg(["median", "max"]))
    if names := [name for name in elections.districts() if name[3:7] in given.years]:
        found = gather(district, [(name,) for name in names], given.workers)
        show("New Zealand", pd.concat([found, found.assign(year="All")]).groupby("year").mean())


if __name__ == "__main__":
    main()
