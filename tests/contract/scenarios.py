"""A few fits that between them use every pair of options, and the ways of giving each the same data."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

import bayescoda as bc
from bayescoda.bayes import fitting
from bayescoda.core import limits
from bayescoda.data.chunks import streaming
from bayescoda.inference.nuts import Run
from bayescoda.inference.retries import judged

N = 48
B = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.2, 0.2, 0.6]])
XS, YS, VS = ["xa", "xb", "xc"], ["ya", "yb", "yc"], ["va", "vb"]
SAMPLING = {"chains": 2, "draws": 300, "cores": 1, "random_seed": 1}
TENURE = ["owned", "rented", "social"]
PER_ROW = ("weights", "groups", "vary_by", "covariates")


def wards():
    """Simulated votes, with the labels and the dates that readers get wrong."""
    rng, size = np.random.default_rng(0), N + 8
    x = rng.multinomial(rng.integers(100, 900, size), rng.dirichlet([3, 3, 3], size))
    y = rng.multinomial(x.sum(axis=1), [rng.dirichlet(150 * bc.closure(row) @ B) for row in x])
    y[[3, N + 1], 1] += y[[3, N + 1], 2]
    y[[3, N + 1], 2] = 0
    table = pd.DataFrame(np.c_[x, y, rng.integers(20, 90, (size, 2))], columns=XS + YS + VS)
    table.insert(0, "ward", [f"W{k:02}" for k in range(size)])
    homes = np.random.default_rng(2).multinomial(12, [0.6, 0.25, 0.15], size)
    table[TENURE] = (100 * bc.closure(homes)).round(1)
    return table.assign(
        w=np.where(x[:, 0] > 220, 5, 1),
        roll=x.sum(axis=1) + rng.integers(50, 400, size),
        n=y.sum(axis=1),
        region=np.resize(["EU", "NA", "SA", "AS"], size).tolist()[:-1] + ["OC"],
        section=np.resize(["1.1", "1.10", "2.5"], size),
        batch=np.arange(size) // 6,
        age=(40 + x[:, 0] / 20 + rng.normal(0, 4, size)).round(2),
        at=pd.Timestamp("2023-12-31 18:00") + pd.to_timedelta(rng.integers(0, 43_200, size), unit="s"),
    )


def with_absent_parts(table):
    """Return wards in which yc sometimes did not stand, and ya was sometimes not counted. Both are blank."""
    position = np.arange(len(table))
    stood = position % 4 != 1
    return table.assign(stood_yc=stood, yc=table["yc"].where(stood), ya=table["ya"].mask(position % 8 == 2))


def people():
    rng = np.random.default_rng(1)
    truth = rng.integers(3, size=N + 8)
    table = pd.DataFrame({"ward": wards()["ward"], "truth": np.array(XS)[truth]})
    said = rng.multinomial(1, B[truth]).argmax(axis=1)
    return table.assign(
        said=np.array(YS)[said], w=np.where(truth == 0, 1, 9), n=200, batch=np.arange(N + 8) // 6
    )


@dataclass(frozen=True)
class Given:
    """One scenario's data, in one form."""

    name: str
    table: pd.DataFrame
    options: dict
    new: pd.DataFrame | None = None  # a panel's are its latest rows
    rows: dict = field(default_factory=dict)  # further arguments about the new rows
    totals: object = None
    store: object = None  # turns a frame into what is passed as data
    age_unit: float = 1.0
    keep: object = None  # turns a fit into the one that answers
    sampled: bool = True  # otherwise its draws are starting points

    def data(self, table):
        return table if self.store is None else self.store(table)

    @property
    def panel(self):
        return {"data": self.data(self.table), "parts": "party_*", "time": "year", "unit": "region"}

    def arguments(self, names=None):
        """The data and the options; with ``names``, those among them."""
        arguments = dict(self.options)
        if self.name == "panel":
            arguments["y"], arguments["x"] = bc.lagged(**self.panel)
        else:
            arguments["data"] = self.data(self.table)
        return {name: value for name, value in arguments.items() if names is None or name in names}

    def new_rows(self, side="x"):
        if self.name == "panel":
            return {side: bc.latest(**self.panel)}
        return {"data": self.data(self.new), **self.rows}


def _scenarios():
    votes, fitted = wards(), {"weights": "w", "weight_kind": "frequency"}
    holed = votes.assign(xb=votes["xb"].mask(votes.index == 5))
    prior = pd.DataFrame(
        1 + np.arange(15).reshape(5, 3) / 10, ["u:" + x for x in XS] + ["v:" + v for v in VS], YS
    )
    everything = fitted | {
        "y": "y*",
        "x": {"u": "x*", "v": "v*"},
        "missing": "drop",
        "checks": True,
        "mixture": {"u": 0.8, "v": 0.2},
        "vary_by": ["region", "section"],
        "covariates": ["age", "at"],
        "impossible": (prior == 1.2).astype(bool),
        "power": 0.8,
        "prior": prior,
    }
    robust = {"likelihood": "robust", "prior": "learned"}
    counts = {"y": "y*", "x": "x*", "likelihood": "dirichlet_multinomial"}
    shaped = {"y": "y*", "x": bc.parts("x*,v*", total="roll", pool=0.078), "likelihood": "gaussian"}
    roomy = votes.assign(roll=votes["roll"] + 200)
    full = {"likelihood": "gaussian", "covariance": "full", "mixture": "estimated"}
    full["covariates"] = ["owned", "age", "at", "rented", "social"]
    known = pd.Series([1.5, 1, 0.8], XS)
    absent = {"offered": {"yc": "stood_yc"}, "missing": "unmeasured", "detection_limit": {"yc": 1e-3}}
    tables = {
        "sampled": (
            votes.assign(polled=votes["n"] // 10),
            fitted | {"y": "y*", "x": "x*", "sampled_x": "polled"},
            "n",
        ),
        "absent": (with_absent_parts(votes), fitted | {"y": "y*", "x": "x*"} | absent, None),
        "votes": (votes, fitted | counts, "n"),
        "shares": (votes, fitted | {"y": "y*", "x": "x*", "yields": known, "detection_limit": 1e-3}, None),
        "shaped": (roomy, fitted | shaped, None),
        "classes": (people(), fitted | {"y": "said", "x": "truth"}, "n"),
        "robust": (holed, everything | robust | {"groups": "batch", "smooth": "covariates"}, "n"),
        "censored": (
            holed,
            everything | {"likelihood": "dirichlet", "detection_limit": 1e-3, "smooth": "size"},
            None,
        ),
        "full": (holed, everything | full | {"yields": True, "smooth": True}, None),
        "yields": (
            votes,
            fitted | {"y": "y*", "x": "x*", "yields": True} | robust | {"groups": "batch"},
            "n",
        ),
    }
    found = {}
    for name, (table, options, totals) in tables.items():
        # The first new row has a zero, and the last a new group. Only totals and batches need many.
        new = table[N + 1 :] if name in ("votes", "classes") else table.iloc[[N + 1, N + 2, N + 4, N + 7]]
        # A likelihood lets a surface follow these rows' exact copies, so these two do not converge.
        sampled = name not in ("censored", "full")
        found[name] = Given(name, table[:N], options, new, totals=totals, sampled=sampled)
    by_time = robust | {"vary_by": "region", "covariates": "year", "memory": 8}
    return found | {"panel": Given("panel", bc.examples.elections(8), by_time, totals=5000)}


SCENARIOS = _scenarios()
_RUNS, _SAMPLE = {}, fitting.sample_quickly


def _starting_points(problem, settings):
    points = np.array([np.concatenate(problem.first_point(seed)) for seed in range(600)]).reshape(2, 300, -1)
    statistics = dict.fromkeys(["diverging", "reached_max_treedepth"], np.zeros((2, 300), bool))
    statistics["energy"] = points.sum(axis=2)
    return Run(problem.constrain(points), statistics, settings)


def share_draws(patch, given):
    """Sample each model once. Any later fit of it gets the same draws, matched by their labels.

    So answers can be compared closely and quickly. That the posteriors are the same is tested apart.
    """

    def sample(problem, settings, *how):
        key = (
            given.name,
            problem.family,
            frozenset(label for each in problem.coords.values() for label in each),
        )
        key += (frozenset(problem.coords["y_part"]),)
        if key not in _RUNS:
            run = (
                _SAMPLE(problem, settings, *how)[0] if given.sampled else _starting_points(problem, settings)
            )
            named = {
                name: (("chain", "draw", *problem.dims[name]), run.posterior[name]) for name in problem.dims
            }
            _RUNS[key] = run, xr.Dataset(named, problem.coords)
        run, draws = _RUNS[key]
        run = replace(run, posterior={name: each.values for name, each in draws.sel(problem.coords).items()})
        return judged(problem, run, own_prior=False)

    patch.setattr(fitting, "sample_quickly", sample)


def _with_tables(given, change):
    return replace(given, table=change(given.table), new=None if given.new is None else change(given.new))


def reordered_rows(given, folder, patch):
    return _with_tables(given, lambda table: table.sample(frac=1, random_state=0))


def reordered_table(given, folder, patch):
    """The rows shuffled, and the columns after the first backwards."""
    shuffled = reordered_rows(given, folder, patch)
    return _with_tables(shuffled, lambda table: table[[table.columns[0], *table.columns[:0:-1]]])


def _backwards(value):
    if isinstance(value, dict):
        return dict(reversed(value.items()))
    if isinstance(value, pd.Series):
        return value[::-1]
    return value.iloc[::-1, ::-1] if isinstance(value, pd.DataFrame) else value


def reordered_arguments(given, folder, patch):
    """Each value for a row as a labelled series, and everything that has labels backwards."""
    if given.name == "panel":
        return replace(given, totals=pd.Series(given.totals, given.table["region"].unique()[::-1]))

    def columns(table, names):
        return table[names][::-1] if isinstance(names, str) else {name: table[name][::-1] for name in names}

    options = {name: value if name == "x" else _backwards(value) for name, value in given.options.items()}
    options |= {name: columns(given.table, options[name]) for name in PER_ROW if name in options}
    rows = {
        name: _backwards(columns(given.new, given.options[name])) for name in PER_ROW[2:] if name in options
    }
    return replace(
        given, options=options, rows=rows, totals=given.totals and columns(given.new, given.totals)
    )


def _writer(folder, suffix, write):
    def store(table):
        path = Path(folder) / f"{len(list(Path(folder).iterdir()))}.{suffix}"
        write(table, path)
        return path

    return store


def text_file(given, folder, patch):
    return replace(given, store=_writer(folder, "csv", lambda table, path: table.to_csv(path, index=False)))


def european_file(given, folder, patch):
    form = {"index": False, "sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M:%S"}
    return replace(given, store=_writer(folder, "csv", lambda table, path: table.to_csv(path, **form)))


def polars(given, folder, patch):
    matrices = {
        name: pl.from_pandas(_backwards(value).reset_index())
        for name, value in given.options.items()
        if isinstance(value, pd.DataFrame)
    }
    return replace(given, options=given.options | matrices, store=pl.from_pandas)


def dask_chunks(given, folder, patch):
    patch.setattr(streaming, "_SMALL_ROWS", 0)
    patch.setattr(streaming, "FIRST_ROWS", 0)
    patch.setattr(limits, "STREAM_BYTES", 0)
    return replace(given, store=lambda table: dask.dataframe.from_pandas(table, 3))


def parquet_and_saved(given, folder, patch):
    """The data in a Parquet file, and each result saved and loaded before it answers."""

    def reload(fit):
        bc.save(fit, folder / "fit.nc")
        return bc.load(folder / "fit.nc")

    store = _writer(folder, "parquet", lambda table, path: table.to_parquet(path, index=False))
    return replace(given, store=store, keep=reload)


def repeated_rows(given, folder, patch):
    options = {name: value for name, value in given.options.items() if not name.startswith("weight")}
    return replace(given, options=options, table=given.table.loc[given.table.index.repeat(given.table["w"])])


def rescaled_covariate(given, folder, patch):
    return replace(_with_tables(given, lambda table: table.assign(age=365 * table["age"])), age_unit=365.0)


def applies(change, given):
    if change is rescaled_covariate:
        return "age" in given.options.get("covariates", ())
    return change is not repeated_rows or "weights" in given.options


#: Changes after which an answer draws the same random numbers, and those after which it may draw others.
SAME_ORDER = [
    reordered_arguments,
    text_file,
    european_file,
    parquet_and_saved,
    polars,
    dask_chunks,
    rescaled_covariate,
]
OTHER_ORDER = [reordered_table, repeated_rows]
