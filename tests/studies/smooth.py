"""A smooth surface: held-out error on real data beside a forest, and coverage and harm in simulation.

Run: python -m tests.studies.smooth
"""

from itertools import product

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor

import bayescoda as bc
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies import grouped_sets, real_data
from tests.studies.harness import SHARED, gather, options, show
from tests.studies.simulated.coverage import SAMPLING
from tests.studies.yields import NOISES, B, context_of

SIDES = {"y": "y*", "x": "x*", "checks": False}
# Each gives the tilt of every cell, for values of z from 0 to 1.
CURVES = {
    "a wave in one column": lambda z: np.multiply.outer(0.6 * np.sin(2 * np.pi * z), [[1, 0, 0]] * 3),
    "a bump in one cell": lambda z: np.multiply.outer(
        np.exp(-(((z - 0.4) / 0.2) ** 2)), [[0, 0, 0], [1, 0, 0], [0, 0, 0]]
    ),
    "a step": lambda z: np.multiply.outer(0.5 * np.tanh(8 * (z - 0.5)), [[0, 1, -0.5]] * 3),
}


def true_b(curve, z):
    return close(B * np.exp(CURVES[curve](z)))


def simulate(rng, curve="a wave in one column", noise="Dirichlet", n=300, span=(0, 1)):
    x, z = rng.dirichlet(np.ones(3), n), rng.uniform(*span, n)
    y = NOISES[noise](rng, np.einsum("ij,ijk->ik", x, true_b(curve, z)))
    return pd.DataFrame(np.c_[x, y, z], columns=["x1", "x2", "x3", "y1", "y2", "y3", "z"])


def cover(curve, noise, smooth, number):
    """Of the true curve at 19 points, and of new rows up to 40% of the range past its end."""
    rng, grid = np.random.default_rng([list(CURVES).index(curve), number]), np.linspace(0.05, 0.95, 19)
    model = {"likelihood": "auto", "covariates": "z", "smooth": smooth}
    fit = bc.fit(data=simulate(rng, curve, noise), **SIDES, **model, random_seed=rng, **SAMPLING)
    found, truth = fit.coef_at(z=grid, ci_prob=0.9), true_b(curve, grid).ravel()
    new = simulate(rng, curve, noise, 100, (1, 1.4))
    bounds, y = fit.predict_interval(data=new, ci_prob=0.9), new.filter(like="y")
    record = {"curve": curve, "noise": noise, "smooth": str(smooth)}
    record["the curve"] = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
    return [record | {"rows outside": ((bounds["lower"] <= y) & (y <= bounds["upper"])).mean(axis=None)}]


def coverage(replicates, curves=tuple(CURVES), workers=1):
    settings = [("Dirichlet", "covariates"), ("heavy tails", "covariates"), ("Dirichlet", True)]
    jobs = [(curve, *each, k) for curve, each, k in product(curves, settings, range(replicates))]
    return gather(cover, jobs, workers).groupby(["smooth", "noise", "curve"]).mean()


def forest_error(train, test, y):
    """TFLR, with extra trees on its residuals. They see x, its total, the covariates and the group."""
    both = pd.concat([train, test])
    x, fit = both.filter(regex="^x_"), bc.tflr(data=train, **real_data.SIDES)
    groups = pd.get_dummies(both.filter(regex="^group$").astype(str)) if "group" in both else x.iloc[:, :0]
    inputs = np.c_[close(x.to_numpy(float)), np.log(x.sum(axis=1)), both.filter(regex="^z_"), groups]
    residuals = bc.closure(train.filter(regex="^y_")).to_numpy() - fit.predict().to_numpy()
    trees = ExtraTreesRegressor(200, min_samples_leaf=3, random_state=0).fit(inputs[: len(train)], residuals)
    predicted = fit.predict(data=test).to_numpy() + trees.predict(inputs[len(train) :])
    return bc.jsd(y.to_numpy(), close(np.maximum(predicted, 1e-9))).sum()


def held_out(name, fold):
    """With default settings."""
    train, test, y = real_data.split(name, fold)
    fitted = real_data.fit("auto", train, yields=True, smooth=True, random_seed=1, **context_of(name))
    record = {"set": name, "smooth": real_data.error(fitted, test, y), "forest": forest_error(train, test, y)}
    return [record | real_data.point_errors(train, test, y) | {"converged": fitted.diagnostics.ok}]


def _relative(records, columns):
    means = records.groupby("set").mean()
    table = means[columns].div(means[["scls", "tflr"]].min(axis=1), axis=0)
    table.loc["Geometric mean"] = np.exp(np.log(table).mean())
    return table.assign(converged=means["converged"])


def errors(names, workers=1):
    return _relative(gather(held_out, product(names, range(3)), workers), ["smooth", "forest"])


def steady_panel(number, parts=10, units=100):
    """Three steps of units that are much alike, under one B that is nearly the identity."""
    rng, steps = np.random.default_rng(number), []
    b = 0.998 * np.eye(parts) + 0.002 * rng.dirichlet(np.full(parts, 0.2), parts)
    x = draw_dirichlet(rng, np.tile(300 * close(0.7 ** np.arange(parts)), (units, 1)))
    for time in range(3):
        y = close(x @ b * np.exp(0.03 * rng.standard_t(4, x.shape)))
        columns = [f"{side}_{k}" for side in "xy" for k in range(parts)]
        steps.append(pd.DataFrame(np.c_[x, y], columns=columns).assign(unit=range(units), time=time))
        x = y
    return pd.concat(steps, ignore_index=True)


def energy_panel(number):
    """Three years of each country's sources of energy."""
    table = pd.read_csv(SHARED / "jobs" / "panel_energy.csv")
    table = table[table["time"].between(5 * number, 5 * number + 3)]
    y, x = bc.lagged(table, parts="p_*", time="time", unit="unit")
    return pd.concat([x.add_prefix("x_"), y.add_prefix("y_")], axis=1).reset_index()


def harm(name, number):
    table = {"simulated, 10 x 10": steady_panel, "energy, 6 x 6": energy_panel}[name](number)
    held = np.random.default_rng(number).permutation(len(table)) % 3 == 0
    train, test, y = table[~held], table[held], bc.closure(table[held].filter(regex="^y_"))
    fits = {
        "varying": real_data.fit(
            "robust", train, vary_by="unit", covariates="time", random_seed=1, **SAMPLING
        ),
        "one B": real_data.fit("robust", train, random_seed=1, **SAMPLING),
    }
    record = {key: real_data.error(fit, test, y) for key, fit in fits.items()}
    record |= {"set": f"{name}: {number}", "converged": fits["varying"].diagnostics.ok}
    return [record | real_data.point_errors(train, test, y)]


def harms(workers=1):
    jobs = [*product(["simulated, 10 x 10"], range(3)), *product(["energy, 6 x 6"], range(5))]
    return _relative(gather(harm, jobs, workers), ["varying", "one B"]).drop(columns="converged")


if __name__ == "__main__":
    given = options(__doc__, replicates=12, only="")
    studies = {
        "Held-out error": lambda: errors(
            [name for name in real_data.names() if context_of(name)], given.workers
        ),
        "Other sets": lambda: errors(grouped_sets.NAMES, given.workers),
        "Coverage of 90% intervals": lambda: coverage(given.replicates, workers=given.workers),
        "Panels that hardly change": lambda: harms(given.workers),
    }
    for title in (title for title in studies if given.only in title):
        show(title, studies[title]())
