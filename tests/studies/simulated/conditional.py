"""The conditional test: its size and power, its answers on real elections, and the note constraints_bind.

Run: python -m tests.studies.simulated.conditional
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import softmax

import bayescoda as bc
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.evaluation.flips import flip_signs
from bayescoda.evaluation.parallel import Resampler
from bayescoda.point.methods import METHODS
from bayescoda.point.nulls.hypothesis import Hypothesis
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies.harness import SHARED, gather, options, show
from tests.studies.simulated import size_and_power

FLIPS = 99
SEED = 2027  # the test's constants were chosen with others

# None of these bends is among the curves that the test tries.
BENDS = {
    "none": lambda u: u,
    "sigmoid": lambda u: softmax(2 * u.shape[1] * u, axis=1),
    "yields": lambda u: close(u * np.geomspace(1, 6, u.shape[1])),
    "wave": lambda u: close(1.2 + np.sin(9 * u)),
    "jump": lambda u: close(u + 0.3 * (u == u.max(axis=1, keepdims=True))),
}


@dataclass(frozen=True)
class Case:
    """Simulated rows whose mean is (1 - weight) bend(u) B + weight v. The second predictor, v, is tested."""

    rows: int = 100
    parts: int = 3  # of u, v and y alike
    diagonal: float = 0.6  # B is this much the identity, and otherwise flat
    follows: float = 10.0  # the precision with which v follows bend(u)
    bend: str = "none"
    is_uneven: bool = False  # the precision of y changes 50-fold with v
    groups: int = 0  # each moves its rows of v alike, and apart from that its rows of y
    tested: tuple[str, ...] = ("v",)

    def draw(self, rng, weight):
        """Return the arguments of a test that give its data."""
        u = rng.dirichlet(np.ones(self.parts), self.rows)
        bent = BENDS[self.bend](u)
        groups = np.arange(self.rows) % self.groups if self.groups else None
        x = {"u": u}
        for name in self.tested:
            x[name] = draw_dirichlet(rng, 1 + self.follows * self._swung(rng, bent, groups, 0.4))
        mean = (1 - weight) * (self.diagonal * bent + (1 - self.diagonal) / self.parts) + weight * x["v"]
        precision = 4 * 50 ** x["v"][:, :1] if self.is_uneven else 20
        y = draw_dirichlet(rng, precision * self._swung(rng, mean, groups, 0.1))
        return {"y": y, "x": x, "groups": groups, "checks": False}

    def _swung(self, rng, shares, groups, size):
        """Mix each group's rows with a composition of its own, which keeps their mean linear."""
        if groups is None:
            return shares
        return (1 - size) * shares + size * rng.dirichlet(np.ones(self.parts), self.groups)[groups]


SIZE = {
    "correlated predictors": Case(),
    "B at a corner": Case(diagonal=1.0),
    "uneven noise": Case(is_uneven=True),
    "20 groups of 10 rows": Case(rows=200, groups=20),
    "a sigmoid mean": Case(rows=200, bend="sigmoid", follows=50),
    "a sigmoid mean, 1,000 rows": Case(rows=1000, bend="sigmoid", follows=50),
    "a wavy mean, 2 parts": Case(rows=200, parts=2, bend="wave", follows=50),
    "unequal yields, 6 parts": Case(rows=200, parts=6, bend="yields", follows=50),
    "a mean that jumps": Case(rows=200, bend="jump", follows=50),
    "30 rows": Case(rows=30),
    "6 parts": Case(parts=6),
    "two predictors jointly": Case(tested=("v", "w")),
}
# Each has a weight of v at which the test within the constraints rejects about half the time or more.
POWER = {
    "correlated predictors": (Case(), 0.18),
    "independent predictors": (Case(follows=0), 0.1),
    "B at a corner": (Case(diagonal=1.0), 0.135),
    "uneven noise": (Case(is_uneven=True), 0.21),
    "20 groups of 10 rows": (Case(rows=200, groups=20), 0.14),
    "30 rows": (Case(rows=30), 0.35),
    "6 parts": (Case(parts=6), 0.15),
}


def notes_of(result):
    codes = {note.code for note in result.notes}
    return {code: code in codes for code in ("constraints_bind", "one_row_decides")}


def pvalue_within_constraints(data, method, seed):
    """Test v by the fall in the mixture's loss, as version 0.3.0 did."""
    design = build_design(Inputs(**data))
    null = Hypothesis.without_rows(design.layout, np.flatnonzero(design.layout.block_of_row > 0))
    statistic, flipped = flip_signs(METHODS[method], design, null, Resampler(FLIPS, seed, None, False))
    return (1 + (flipped >= statistic - 1e-9).sum()) / (1 + FLIPS)


def simulate(name, method, is_null, seed, number):
    rng = np.random.default_rng([seed, is_null, list(SIZE if is_null else POWER).index(name), number])
    case, weight = (SIZE[name], 0.0) if is_null else POWER[name]
    data = case.draw(rng, weight)
    result = bc.conditional_test(
        **data, predictor=case.tested, method=method, n_resamples=FLIPS, random_seed=rng
    )
    record = {"data": name, "method": method, "rejected": result.pvalue <= 0.05}
    record["within the constraints"] = pvalue_within_constraints(data, method, number) <= 0.05
    return [record | notes_of(result)]


def _rates(names, methods, is_null, replicates, seed, workers):
    jobs = product(names, methods, [is_null], [seed], range(replicates))
    return gather(simulate, jobs, workers).groupby(["data", "method"], sort=False).mean()


def size(replicates, names=tuple(SIZE), methods=("scls",), seed=SEED, workers=1):
    return _rates(names, methods, True, replicates, seed, workers)


def power(replicates, names=tuple(POWER), methods=("scls",), seed=SEED, workers=1):
    table = _rates(names, methods, False, replicates, seed, workers)
    return table.assign(ratio=table["rejected"] / table["within the constraints"])


def other_test(name, effect, seed, number):
    rng = np.random.default_rng([seed, 2, list(size_and_power.CASES).index(name), number])
    test, arguments = size_and_power.CASES[name](rng, effect)
    result = test(**arguments, n_resamples=1, random_seed=rng)  # the note does not depend on the resamples
    return [{"test": name, "null": "false" if effect else "true"} | notes_of(result)]


def false_notes(replicates, seed=SEED, workers=1):
    """Return how often the other tests give each note where the model is true."""
    names = [name for name in size_and_power.CASES if name != "conditional"]
    jobs = product(names, [0.0, size_and_power.EFFECT], [seed], range(replicates))
    return gather(other_test, jobs, workers).groupby(["test", "null"], sort=False).mean()


@dataclass(frozen=True)
class Election:
    """Real votes, the last election's, and one more predictor: (rows, parts) each."""

    y: np.ndarray
    last: np.ndarray
    more: np.ndarray

    @property
    def sides(self):
        return {"y": close(self.y), "x": {"last": self.last, "more": self.more}, "checks": False}

    def largest_t(self):
        """Return least squares' largest t for a part of y on a part of ``more``, beside the last vote."""
        last = close(self.last)
        y, more = (each - last @ np.linalg.lstsq(last, each)[0] for each in map(close, (self.y, self.more)))
        correlation = np.abs(np.corrcoef(y.T, more.T)[: y.shape[1], y.shape[1] :]).max()
        return correlation * np.sqrt((len(y) - last.shape[1] - 1) / (1 - correlation**2))


def _votes(table, side):
    return table.filter(regex=f"^{side}_").to_numpy(float)


def _with_a_share(name, column, whole=1):
    table = pd.read_csv(SHARED / "jobs" / f"election_{name}.csv").dropna(subset=column)
    share = table[column].to_numpy() / whole
    return Election(_votes(table, "y"), _votes(table, "x"), np.c_[share, 1 - share])


def _british_regions():
    table = pd.read_csv(SHARED / "jobs" / "election_gb_2017.csv")
    return Election(_votes(table, "y"), _votes(table, "x"), pd.get_dummies(table["group"]).to_numpy(float))


def _us_counties():
    earlier, later = (
        pd.read_csv(SHARED / "jobs" / f"election_us_county_{year}.csv", index_col="unit")
        for year in (2016, 2020)
    )
    earlier, later = earlier.align(later, join="inner", axis=0)
    return Election(_votes(later, "y"), _votes(later, "x"), _votes(earlier, "x"))


def _catalonia(*years):
    table = pd.read_csv(SHARED / "catalan_elections.csv", index_col=["year", "comarca"]).drop(columns="Cs")
    return Election(*(table.loc[year].sort_index().to_numpy(float) for year in years))


ELECTIONS = {
    "Virginia 2017: degree": lambda: _with_a_share("va_precinct_2017", "z_degree"),
    "Britain 2017: leave": lambda: _with_a_share("gb_2017", "z_leave", 100),
    "Virginia 2017: Black residents": lambda: _with_a_share("va_precinct_2017", "z_black"),
    "US counties 2020: the vote of 2012": _us_counties,
    "Catalonia 2003: the vote of 1995": lambda: _catalonia(2003, 1999, 1995),
    "Catalonia 1999: the vote of 1992": lambda: _catalonia(1999, 1995, 1992),
    "Britain 2017: the region": _british_regions,
}


def election(name, shuffles, seed):
    real = ELECTIONS[name]()
    rng = np.random.default_rng([seed, 3, list(ELECTIONS).index(name)])
    result = bc.conditional_test(**real.sides, predictor="more", random_seed=rng)
    record = {"election": name, "rows": len(real.y), "t": real.largest_t()}
    record["p within the constraints"] = pvalue_within_constraints(real.sides, "scls", seed)
    record |= {"p": result.pvalue} | notes_of(result)
    shuffled = (replace(real, more=rng.permutation(real.more)) for _ in range(shuffles))
    results = [
        bc.conditional_test(**each.sides, predictor="more", n_resamples=FLIPS, random_seed=rng)
        for each in shuffled
    ]
    record["shuffled: rejected"] = np.mean([each.pvalue <= 0.05 for each in results])
    record["shuffled: a note"] = np.mean([any(notes_of(each).values()) for each in results])
    return [record]


def elections(shuffles, names=tuple(ELECTIONS), seed=SEED, workers=1):
    return gather(election, product(names, [shuffles], [seed]), workers).set_index("election")


if __name__ == "__main__":
    given = options(__doc__, replicates=1000, away=500, shuffles=400, method="scls", seed=SEED, only="")
    how = {"seed": given.seed, "workers": given.workers}
    methods = [given.method]
    tables = {
        "size": lambda: size(given.replicates, methods=methods, **how),
        "power": lambda: power(given.away, methods=methods, **how),
        "false notes": lambda: false_notes(given.away, **how),
        "elections": lambda: elections(given.shuffles, **how),
    }
    for title, make in tables.items():
        if given.only in title:
            show(title.capitalize(), make())
