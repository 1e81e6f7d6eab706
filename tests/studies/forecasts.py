"""Forecasts of five real panels beside plain rivals, and of simulated ones whose truth is known.

Run: python -m tests.studies.forecasts [--only TITLE]
"""

from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import softmax
from scipy.stats import gmean

import bayescoda as bc
from bayescoda.tasks.forecast.method import rolling, uncertainty
from bayescoda.tasks.forecast.result import outlook_of
from tests.studies.harness import SHARED, gather, options, show

PANELS = ("browsers", "energy", "nsw_offences", "tourism", "variants")
YEARLY = np.array([[0.96, 0.03, 0.01], [0.015, 0.965, 0.02], [0.004, 0.006, 0.99]])
MAPS = {
    "decades, then years": [1985, 1995, 2005, *range(2015, 2021)],
    "irregular": [1990, 1997, 2000, 2010, 2012],
}
LAND = {"parts": ["forest", "farm", "town"], "time": "year", "unit": "unit"}
CONSTANTS = list(product([5, 10, 20], [1.0, 1.1, 1.2]))


def damped_smoothing(shares, steps):
    """Holt's method on one unit's centred log-ratios, with its constants fitted one step ahead on a grid."""
    logs = bc.clr(shares + 1e-4)
    grid = np.array(list(product([0.1, 0.3, 0.5, 0.7, 1], [0, 0.05, 0.2, 0.5], [0.8, 0.9, 0.98])))
    alpha, beta, damping = grid.T[:, :, None]
    level, trend, loss = logs[0], 0, 0
    for row in logs[1:]:
        error = row - level - damping * trend
        level, trend = level + damping * trend + alpha * error, damping * trend + alpha * beta * error
        loss = loss + error**2
    ahead = level + trend * damping * (1 - damping**steps) / (1 - damping)
    return softmax(ahead[loss.argmin(axis=0), np.arange(logs.shape[1])])


def scores(past, future, time="date", parts="p_*"):
    """``future`` has the next rows of every unit, in order of time."""
    result = bc.forecast(past, parts=parts, time=time, unit="unit", steps=5, random_seed=1).summary(
        ci_prob=0.9
    )
    columns = list(result["mean"])
    units = {unit: bc.closure(rows[columns].to_numpy()) for unit, rows in past.groupby("unit")}
    last = np.array([rows[-1] for rows in units.values()])
    for step in (1, 5):
        truth = bc.closure(future.groupby("unit").nth(step - 1).sort_values("unit")[columns].to_numpy())
        mean, lower, upper = (result.loc[step, end].to_numpy() for end in ("mean", "lower", "upper"))
        rivals = {
            "no change": last,
            "smoothing": np.array([damped_smoothing(u, step) for u in units.values()]),
        }
        seen, miss = np.maximum(truth, last) >= 0.002, (lower - truth).clip(0) + (truth - upper).clip(0)
        found = {name: bc.jsd(truth, each).sum() for name, each in ({"ours": mean} | rivals).items()}
        found |= {"covered": (miss[seen] == 0).sum(), "shares": seen.sum()}
        yield {"step": step, **found, "score": (upper - lower + 20 * miss)[seen].sum()}


def real_panel(name, time="date", constants=None):
    table = pd.read_csv(SHARED / "jobs" / f"panel_{name}.csv")
    count, found = table["time"].nunique(), []
    shock, widening = constants or (rolling._SHOCK, uncertainty._WIDENING)
    with patch.object(rolling, "_SHOCK", shock), patch.object(uncertainty, "_WIDENING", widening):
        for origin in np.linspace(count // 2, count - 6, 8).astype(int):
            found += scores(table[table["time"] <= origin], table[table["time"] > origin], time)
    return [each | {"panel": name, "constants": str(constants)} for each in found]


def ratios(found, by=("panel",)):
    sums = found.groupby([*by, "step"]).sum(numeric_only=True)
    table = sums[["ours", "smoothing"]].div(sums["no change"], axis=0)
    return table.assign(coverage=sums["covered"] / sums["shares"], score=sums["score"])


def with_means(table):
    table = table.drop(columns="score").unstack("step")
    table.loc["all"] = [
        each.mean() if name == "coverage" else gmean(each) for (name, _), each in table.items()
    ]
    return table


def left_out(workers):
    """Each panel under the constants that give the other four their least error and interval score."""
    found = gather(real_panel, product(PANELS, ["date"], CONSTANTS), workers)
    table, chosen = ratios(found, ("panel", "constants")), []
    losses = np.log(table["ours"] * table["score"]).groupby(["panel", "constants"]).mean().unstack()
    for name in PANELS:
        best = losses.drop(name).mean().idxmin()
        chosen.append(found[(found["panel"] == name) & (found["constants"] == best)])
        print(f"Without {name}: {best}")
    return with_means(ratios(pd.concat(chosen)))


def land_cover(seed, years, sizes=(20_000,) * 25, b=YEARLY):
    """Simulated pixels that move by one matrix each year."""
    rng, rows = np.random.default_rng(seed), []
    state = rng.multinomial(sizes, rng.dirichlet([3, 3, 1], len(sizes)))
    for year in range(years[0], years[-1] + 1):
        rows += [(f"U{unit:03}", year, *counts) for unit, counts in enumerate(state) if year in years]
        state = rng.multinomial(state, b).sum(axis=1)
    return pd.DataFrame(rows, columns=["unit", "year", *LAND["parts"]])


def covers(fit, b=YEARLY):
    found = fit.summary(ci_prob=0.9)
    inside = (found["lower"] <= b.ravel()) & (b.ravel() <= found["upper"])
    return {
        "coverage": inside.mean(),
        "error": abs(found["mean"] - b.ravel()).mean(),
        "converged": fit.diagnostics.ok,
    }


def uneven(maps, seed):
    table = land_cover(seed, MAPS[maps])
    y, x = bc.lagged(table, **LAND)
    found = covers(bc.forecast(table, **LAND, random_seed=seed).fit)
    return [
        {"maps": maps, **found, "error of lagged": abs(bc.scls(y=y, x=x).coef.to_numpy() - YEARLY).mean()}
    ]


def remembered(units, memory, seed):
    b = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.2, 0.7]])
    y, x = bc.lagged(land_cover(seed, range(60), [100] * units, b), **LAND)
    fit = bc.fit(y=y, x=x, likelihood="robust", memory=memory, cores=1, chains=2, random_seed=seed)
    return [{"units": units, "memory": str(memory), **covers(fit, b), "sd": fit.summary()["sd"].mean()}]


def simulated(kind, times, seed):
    """Eight units whose log shares follow some process."""
    rng, shape = np.random.default_rng(seed), (times + 5, 8, 4)
    noise = rng.normal(0, 0.06, shape)
    logs = {
        "a random walk": noise.cumsum(axis=0),
        "noise about a level": noise,
        "a walk with shared, heavy shocks": (noise / 2 + 0.04 * rng.standard_t(3, (shape[0], 1, 4))).cumsum(
            axis=0
        ),
        "a wandering trend": noise / 2 + (noise[::-1] / 8).cumsum(axis=0).cumsum(axis=0),
    }[kind] + rng.normal(0, 0.6, shape[1:])
    index = pd.MultiIndex.from_product([range(2000, 2000 + shape[0]), range(8)], names=["date", "unit"])
    table = pd.DataFrame(softmax(logs, axis=-1).reshape(-1, 4), index).add_prefix("p_").reset_index()
    return [
        each | {"process": kind, "times": times} for each in scores(table[: 8 * times], table[8 * times :])
    ]


PROCESSES = ("a random walk", "noise about a level", "a walk with shared, heavy shocks", "a wandering trend")

COUNTED = {"parts": "p_*", "time": "date", "unit": "unit"}
THIN = {  # the times and the units that count 3 to 10, where others count 2,000 to 4,000
    "none": np.s_[:0],
    "the last": np.s_[29],
    "the last three": np.s_[27:30],
    "one in the middle": np.s_[26],
    "the first ten": np.s_[:10],
    "every other": np.s_[1:30:2],
    "one unit of four": np.s_[:, 0],
    "all": np.s_[:],
}
MOTIONS = ("growth", "seasons", "a walk")


def counted(shares, sizes, rng):
    """A table of multinomial counts, from shares that are (times, units, parts)."""
    index = pd.MultiIndex.from_product(map(range, sizes.shape), names=["date", "unit"])
    counts = rng.multinomial(sizes, shares).reshape(sizes.size, -1)
    return pd.DataFrame(counts, index).add_prefix("p_").reset_index()


def thin_table(thin, motion, seed):
    """Simulated counts at 33 times, and the shares behind them."""
    rng, shape = np.random.default_rng(seed), (33, 4 if "unit" in thin else 1, 3)
    times = np.arange(33)[:, None, None]
    logs = {
        "growth": (times - 25) * [0, 0.08, -0.02],
        "seasons": np.sin(times * np.pi / 2 + 1) * [0, 0.5, -0.3],
        "a walk": rng.normal(0, 0.06, shape).cumsum(axis=0),
    }[motion]
    shares, sizes = (
        softmax(logs + rng.normal(0, 0.4, shape[1:]), axis=-1),
        rng.integers(2000, 4000, shape[:2]),
    )
    sizes[THIN[thin]] = rng.integers(3, 11, shape[:2])[THIN[thin]]
    return counted(shares, sizes, rng), shares


def thin_scores(thin, motion, seed):
    """The first unit's error from its true shares in points, and its intervals for the next three rows."""
    table, shares = thin_table(thin, motion, seed)
    season = 4 if motion == "seasons" else None
    result = bc.forecast(table[table["date"] < 30], **COUNTED, steps=3, season=season, random_seed=1)
    found = result.summary(ci_prob=0.9).xs(0, level="unit")
    mean, lower, upper = (found[end].to_numpy() for end in ("mean", "lower", "upper"))
    coming = bc.closure(table[table["unit"] == 0].filter(like="p_").to_numpy()[30:])
    found = {"error": 100 * abs(mean - shares[30:, 0]).mean(), "width": 100 * (upper - lower).mean()}
    covered = (lower - 1e-9 <= coming) & (coming <= upper + 1e-9)
    return [{"thin": thin, "motion": motion, **found, "coverage": covered.mean()}]


def one_series(kind, times, seed):
    """Simulated counts of three types. Those like influenza turn over each year, and have thin summers."""
    rng, weeks = np.random.default_rng(seed), np.arange(times)
    noise, sizes = rng.normal(0, 0.06, (times, 3)), np.full(times, 100_000)
    if kind == "like influenza":
        weeks += rng.integers(52)
        years = rng.normal(0, 2, (weeks[-1] // 52 + 1, 3))
        logs = years[weeks // 52] + 2 * noise.cumsum(axis=0)
        sizes = 3 + rng.poisson(np.exp(4.8 - 3.2 * np.cos(2 * np.pi * weeks / 52)))
    else:
        logs = {
            "a random walk": noise.cumsum(axis=0),
            "a walk with a drift": (noise + [0.03, 0, -0.03]).cumsum(axis=0)
            - times * np.r_[0.015, 0, -0.015],
            "noise about a level": noise,
            "a wandering trend": noise / 2 + (noise[::-1] / 8).cumsum(axis=0).cumsum(axis=0),
        }[kind]
    return counted(softmax(logs, axis=1)[:, None], sizes[:, None], rng)


SERIES = (
    "like influenza",
    "a random walk",
    "a walk with a drift",
    "a wandering trend",
    "noise about a level",
)


def fallback_scores(kind, times, seed):
    """The errors at the four times after a history, with the fallback and without, and those of no change."""
    table = one_series(kind, times + 4, seed)
    shares = bc.closure(table.filter(like="p_").to_numpy())
    found = {"no change": bc.jsd(shares[times:], shares[[times - 1] * 4])}
    for name, rule in (("without", lambda *_: False), ("with", rolling.has_lost)):
        with patch.object(rolling, "has_lost", rule):
            result = bc.forecast(table[:times], **COUNTED, steps=4, random_seed=1)
        found[name] = bc.jsd(shares[times:], result.summary()["mean"].to_numpy())
    found["fell back"] = np.isin(range(1, 5), outlook_of(result).fallen_back)
    return pd.DataFrame(found).assign(series=kind, times=times).to_dict("records")


def main():
    given = options(__doc__, only="", replicates=20)
    seeds, workers = range(given.replicates), given.workers
    for title, time in (("Real panels", "date"), ("Real panels, with numbered times", "time")):
        if given.only in title:
            show(title, with_means(ratios(gather(real_panel, product(PANELS, [time]), workers))), 2)
    if given.only in "Constants":
        show("Constants chosen without the panel that is scored", left_out(workers), 2)
    if given.only in "Simulated processes":
        found = gather(simulated, product(PROCESSES, [6, 30], seeds), workers)
        show(
            "Simulated processes",
            ratios(found, ("process", "times")).drop(columns="score").unstack("step"),
            2,
        )
    if given.only in "Thin counts":
        found = gather(thin_scores, product(THIN, MOTIONS, seeds), workers)
        show("Thin counts", found.groupby("thin", sort=False).mean(numeric_only=True), 2)
    if given.only in "Fallback":
        found = gather(fallback_scores, product(SERIES, [12, 50], seeds), workers)
        means = found.groupby(["series", "times"], sort=False).mean()
        means[["with", "without"]] = means[["with", "without"]].div(means.pop("no change"), axis=0)
        show("Fallback", means.unstack("times"), 2)
    if given.only in "Uneven gaps":
        show("Uneven gaps", gather(uneven, product(MAPS, seeds), workers).groupby("maps").mean(), 4)
    if given.only in "Memory":
        found = gather(remembered, product([1, 20], [None, 10, 3], seeds), workers)
        show("Memory", found.groupby(["units", "memory"]).mean())


if __name__ == "__main__":
    main()
