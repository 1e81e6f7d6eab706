"""Example data.

Only ``us_states`` was observed. The other tables are simulated, most of them from a matrix printed in
Tsagris, *Constrained least squares simplicial-simplicial regression*. Each carries a description in
``attrs["description"]``.
"""

from collections.abc import Sequence
from importlib.resources import files
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoda.core.aliases import Seed
from bayescoda.core.arguments import finite_number, one_of, resolve_seed, whole_number
from bayescoda.core.errors import InputError
from bayescoda.simplex.arrays import Array, close, draw_dirichlet
from bayescoda.simplex.labels import as_composition

__all__ = [
    "city",
    "education",
    "election_night",
    "elections",
    "farms",
    "harvests",
    "market",
    "matrix",
    "simulate",
    "two_predictors",
    "us_states",
]

MatrixName: TypeAlias = Literal["B3", "B5", "B7", "B10", "education", "elections", "farms"]

# Only the ratios within a row matter.
_MATRICES: dict[str, list[list[int]]] = {
    "B3": [[45, 0, 55], [20, 34, 46], [76, 1, 23]],
    "B5": [[31, 0, 4, 65, 1], [2, 1, 0, 48, 48], [28, 2, 64, 6, 0]],
    "B7": [[16, 20, 0, 11, 32, 12, 9], [63, 8, 0, 9, 10, 8, 1], [10, 24, 20, 12, 3, 1, 30]],
    "B10": [
        [25, 0, 1, 9, 1, 0, 24, 14, 0, 26],
        [44, 10, 18, 2, 1, 0, 9, 7, 0, 10],
        [34, 3, 0, 14, 17, 0, 4, 0, 19, 9],
    ],
    "education": [[9014, 559, 428], [0, 9409, 591], [0, 737, 9263]],
    # The Catalan SCLS matrix for CiU, PSC, PP and ERC alone.
    "elections": [[8326, 392, 0, 632], [0, 7031, 910, 481], [0, 4776, 5000, 224], [1854, 0, 679, 7468]],
    "farms": [
        [9246, 0, 342, 95, 0, 51, 78, 120, 0, 69],
        [0, 9337, 310, 0, 0, 112, 163, 0, 0, 78],
        [0, 0, 1, 0, 0, 0, 0, 0, 0, 0],
        [210, 285, 63, 5571, 0, 1653, 2217, 0, 0, 0],
        [0, 0, 427, 0, 9229, 333, 11, 0, 0, 0],
        [0, 0, 0, 0, 0, 1, 0, 0, 0, 0],
        [0, 0, 649, 0, 0, 0, 9351, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 1, 0, 0],
        [232, 197, 68, 25, 117, 313, 115, 1062, 7485, 385],
        [0, 0, 0, 0, 0, 0, 0, 0, 0, 1],
    ],
}
_CROPS = [
    "cereals",
    "wheat",
    "maize",
    "potatoes",
    "cotton",
    "industrial",
    "pasture",
    "fruit",
    "olives",
    "grapes",
]
_MEAN_AREA = np.array([1063, 1539, 600, 393, 2315, 449, 1777, 945, 733, 186]) / 1e4


def matrix(name: MatrixName) -> Array:
    """A matrix that the paper prints, with its rows closed.

    Parameters
    ----------
    name : {"B3", "B5", "B7", "B10", "education", "elections", "farms"}

    Examples
    --------
    >>> bc.examples.matrix("B3")[0].tolist()
    [0.45, 0.0, 0.55]
    """
    return _printed(name)


def _printed(name: str) -> Array:
    return close(np.array(_MATRICES[one_of("name", name, _MATRICES)], dtype=float))


def _generator(n: int, random_seed: Seed) -> np.random.Generator:
    """Check the size and the seed that every example takes, and return a generator."""
    whole_number("n", n)
    return np.random.default_rng(resolve_seed(random_seed))


def _table(description: str, names: Sequence[str] | None = None, **sides: Array) -> pd.DataFrame:
    """Return a column for each part of each side: ``side_name``, or without names ``side1``, ..."""
    columns = {
        f"{prefix}_{name}" if names else f"{prefix}{name}": column
        for prefix, values in sides.items()
        for name, column in zip(names or range(1, values.shape[1] + 1), values.T, strict=True)
    }
    table = pd.DataFrame(columns)
    table.attrs["description"] = f"Simulated data: {description}."
    return table


def simulate(
    b: MatrixName | ArrayLike = "B3", n: int = 100, *, precision: float = 5.0, random_seed: Seed = 0
) -> pd.DataFrame:
    """The paper's simulation: x is uniform on the simplex, and y ~ Dirichlet(precision * x @ b).

    ``b`` is a matrix or a name that ``matrix`` knows. The columns are ``x1``, ... and ``y1``, ...

    Examples
    --------
    >>> list(bc.examples.simulate("B3", 50).columns)
    ['x1', 'x2', 'x3', 'y1', 'y2', 'y3']
    """
    rng = _generator(n, random_seed)
    b = _printed(b) if isinstance(b, str) else np.atleast_2d(as_composition(b, "b"))
    if finite_number("precision", precision) <= 0:
        raise InputError(f"precision must be positive; got {precision!r}.")
    x = rng.dirichlet(np.ones(len(b)), n)
    return _table("Dirichlet noise around x @ b", x=x, y=draw_dirichlet(rng, precision * x @ b))


def education(n: int = 31, *, random_seed: Seed = 0) -> pd.DataFrame:
    """Simulated shares of ``father_*`` and ``mother_*`` at three levels of education, by country.

    Examples
    --------
    >>> bc.examples.education().shape
    (31, 6)
    """
    rng = _generator(n, random_seed)
    mother = rng.dirichlet([3.0, 2.0, 1.0], n)
    father = draw_dirichlet(rng, 60 * mother @ matrix("education"))
    description = "education of parents, from the paper's SCLS matrix"
    table = _table(description, ["low", "medium", "high"], father=father, mother=mother)
    return table.set_axis(pd.Index([f"C{k + 1:02}" for k in range(n)], name="country"))


def farms(n: int = 487, *, random_seed: Seed = 0) -> pd.DataFrame:
    """Simulated ``area_*`` and ``production_*`` of ten crops. Most parts are zero on both sides.

    Examples
    --------
    >>> bool((bc.examples.farms() == 0).mean(axis=None) > 0.5)
    True
    """
    rng = _generator(n, random_seed)
    area = close(draw_dirichlet(rng, np.tile(0.7 * _MEAN_AREA, (n, 1))).round(2))
    production = draw_dirichlet(rng, 30 * area @ matrix("farms")).round(3)
    return _table("crops, from the paper's farm matrix", _CROPS, area=area, production=production)


def harvests(n: int = 12, *, random_seed: Seed = 0) -> pd.DataFrame:
    """Simulated ``area_*`` in hectares and ``tonnes_*`` of four crops, in ``n`` regions over 15 years.

    A hectare gives about 3.5 tonnes of wheat, 10 of maize, 3 of soybeans or 4 of barley. That differs by
    region, and maize gains on the others. One tonne in 500 is recorded as each other crop.

    Examples
    --------
    >>> bc.examples.harvests().shape
    (180, 10)
    """
    rng = _generator(n, random_seed)
    years = np.arange(2005, 2020)
    region = np.tile(np.arange(n), len(years))
    year = np.repeat(years, n)
    usual = rng.dirichlet(np.full(4, 2.0), n)[region]
    hectares = rng.lognormal(10, 0.5, n)[region, None]
    area = np.rint(hectares * draw_dirichlet(rng, 1 + 30 * usual)) + 1
    logs = rng.normal(0, 0.12, (n, 4))[region] + np.outer(year - years.mean(), [0, 0.015, 0, 0])
    grown = area * [3.5, 10, 3, 4] * np.exp(logs + rng.normal(0, 0.06, area.shape))
    tonnes = np.rint(grown @ (0.002 + 0.992 * np.eye(4)))
    crops = ["wheat", "maize", "soybeans", "barley"]
    table = _table("crops with unequal yields", crops, area=area.astype(int), tonnes=tonnes.astype(int))
    table.insert(0, "region", [f"R{k + 1:02}" for k in region])
    table.insert(1, "year", year)
    return table


def elections(n: int = 30, *, random_seed: Seed = 0) -> pd.DataFrame:
    """Simulated votes for four parties (``party_*``) in ``n`` regions at six unevenly spaced elections.

    Examples
    --------
    >>> list(bc.examples.elections().columns[:3])
    ['region', 'year', 'party_a']
    """
    rng = _generator(n, random_seed)
    years = [1980, 1984, 1988, 1992, 1995, 1999]
    voters = rng.integers(500, 5000, n)
    votes = [rng.multinomial(voters, rng.dirichlet([3.0, 2.0, 1.5, 1.5], n))]
    for _ in years[1:]:
        shares = draw_dirichlet(rng, 200 * close(votes[-1]) @ matrix("elections"))
        votes.append(rng.multinomial(voters, shares))
    table = _table("votes, from part of the paper's Catalan matrix", "abcd", party=np.vstack(votes))
    table.insert(0, "region", [f"R{k + 1:02}" for k in range(n)] * len(years))
    table.insert(1, "year", np.repeat(years, n))
    return table


def market(n: int = 6, *, random_seed: Seed = 0) -> pd.DataFrame:
    """Simulated ``sales_*`` of cars by fuel, in ``n`` regions of unequal size, by quarter from 2015 to 2024.

    Diesel declines, hybrids grow, and electric cars appear in 2018. Those sell best in the fourth quarter.

    Examples
    --------
    >>> bc.examples.market().shape
    (240, 6)
    """
    rng = _generator(n, random_seed)
    quarters = pd.period_range("2015Q1", "2024Q4", freq="Q")
    changes = rng.normal([0, -0.04, 0.05, 0.11], [0.01, 0.02, 0.03, 0.04], (len(quarters), n, 4))
    logs = rng.normal([0, -0.2, -2.5, -5.2], 0.25, (n, 4)) + changes.cumsum(axis=0)
    logs[quarters.quarter == 4, :, 3] += 0.25
    logs[quarters.year < 2018, :, 3] = -np.inf
    sizes = np.rint(rng.lognormal(8.5, 1, n)).astype(int) + 50
    sales = rng.multinomial(sizes, close(np.exp(logs)))
    table = _table(
        "car sales by fuel", ["petrol", "diesel", "hybrid", "electric"], sales=sales.reshape(-1, 4)
    )
    table.insert(0, "region", [f"R{k + 1:02}" for k in range(n)] * len(quarters))
    table.insert(1, "quarter", np.repeat(quarters.strftime("%Y Q%q"), n))
    return table


def two_predictors(n: int = 200, *, random_seed: Seed = 0) -> pd.DataFrame:
    """Simulated ``y*`` from ``u*`` (weight 0.6, the paper's B3) and ``v*`` (0.4, its example matrix).

    Examples
    --------
    >>> bc.examples.two_predictors().shape
    (200, 10)
    """
    rng = _generator(n, random_seed)
    u = rng.dirichlet(np.ones(3), n)
    v = rng.dirichlet(np.ones(4), n)
    second = close(np.array([[20.0, 40, 40], [10, 30, 60], [30, 35, 35], [50, 40, 30]]))
    y = draw_dirichlet(rng, 50 * (0.6 * u @ matrix("B3") + 0.4 * v @ second))
    return _table("two predictors with weights 0.6 and 0.4", u=u, v=v, y=y)


def city(n: int = 120, *, random_seed: Seed = 0) -> pd.DataFrame:
    """A simulated city's precincts, with ``adults_*`` in two groups and ``votes_*`` for two candidates.

    In a typical precinct, 35% of the minority vote, and 85% of those for Ash. Of the majority 65% vote, and
    30% of those for Ash.

    Examples
    --------
    >>> list(bc.examples.city(3))
    ['precinct', 'adults_minority', 'adults_majority', 'votes_ash', 'votes_birch']
    """
    rng = _generator(n, random_seed)
    adults = rng.multinomial(rng.integers(600, 2000, n), rng.dirichlet([0.7, 1.0], n))
    voters = rng.binomial(adults, draw_dirichlet(rng, np.tile([[21, 39], [39, 21]], (n, 1, 1)))[..., 0])
    votes = rng.multinomial(voters, draw_dirichlet(rng, np.tile([[51, 9], [18, 42]], (n, 1, 1)))).sum(axis=1)
    names = ["adults_minority", "adults_majority", "votes_ash", "votes_birch"]
    table = pd.DataFrame(np.c_[adults, votes], columns=names)
    table.insert(0, "precinct", [f"P{k + 1:03}" for k in range(n)])
    table.attrs["description"] = "Simulated data: adults by group, and votes, with unequal turnout."
    return table


def election_night(n: int = 400, *, reported: float = 0.3, random_seed: Seed = 0) -> pd.DataFrame:
    """A simulated live table of wards, with ``old_*`` and ``new_*`` votes, ``district`` and ``graduates``.

    A share ``reported`` of the wards is in, the small ones sooner, and the others' new votes are blank. With
    ``reported=1`` it is the final result. Large wards and those with many graduates swing to blue.

    Examples
    --------
    >>> int(bc.examples.election_night()["new_blue"].notna().sum())
    120
    """
    rng = _generator(n, random_seed)
    parties = ["blue", "red", "green"]
    if not 0 <= finite_number("reported", reported) <= 1:
        raise InputError(f"reported: is a share from 0 to 1; got {reported!r}.")
    district = np.sort(rng.integers(15, size=n))
    largeness = rng.normal(size=n)
    graduates = rng.beta(6 * np.exp(0.2 * largeness), 12)
    lean = rng.normal(0, 0.2, 15)[district] + 0.15 * largeness
    old = rng.multinomial(
        np.rint(1500 * np.exp(0.6 * largeness)).astype(int),
        draw_dirichlet(rng, np.array([12, 14, 3]) * np.exp(np.outer(lean, [1, -1, 0]))),
    )
    swing = (
        0.05 * largeness
        + 0.6 * (graduates - 0.33)
        + rng.normal(0, 0.04, 15)[district]
        + rng.normal(0, 0.04, n)
    )
    moves = np.array([[0.86, 0.06, 0.08], [0.06, 0.9, 0.04], [0.2, 0.1, 0.7]])
    shares = close(old @ moves * np.exp(np.outer(swing, [1, -1, 0])))
    turnout = np.rint(old.sum(axis=1) * rng.lognormal(0.03 * largeness, 0.05)).astype(int)
    new = rng.multinomial(turnout, shares)
    arrival = largeness + rng.normal(0, 1.5, n)
    is_in = np.argsort(np.argsort(arrival)) < round(reported * n)
    table = _table("an election night", parties, old=old, new=np.where(is_in[:, None], new, np.nan))
    table.insert(0, "ward", [f"W{k + 1:03}" for k in range(n)])
    table.insert(1, "district", [f"D{k + 1:02}" for k in district])
    table.insert(2, "graduates", graduates.round(3))
    return table


def us_states() -> pd.DataFrame:
    """Real results of the US presidential elections of 2012 and 2016, in percent, for the 50 states and DC.

    The two large parties' figures are those in R's dslabs 0.9.1 (Irizarry and Gill), and "other" is the rest.
    ``edu_*`` hold the percent with less than high school, with high school, and with a college degree.
    They and the ``region`` are the US Census Bureau's, as R's stevedata (Miller) gives them.
    """
    with files("bayescoda").joinpath("us_states.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file, index_col="state")
    table.attrs["description"] = (
        "Real results of two US presidential elections, from R's dslabs and stevedata."
    )
    return table
