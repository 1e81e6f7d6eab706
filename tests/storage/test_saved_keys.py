"""The keys of a saved file are its format, and may change only with its number."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayescoda as bc
from bayescoda.data.compositions import Composition
from bayescoda.data.context import Context
from bayescoda.files.reading import Reading, Recipe
from bayescoda.model.prior.evidence import Evidence
from bayescoda.model.prior.hyperparameters import Hyperparameters
from bayescoda.point.result import record_of
from bayescoda.storage.migrations import FORMAT
from bayescoda.storage.records import design_from, design_record
from bayescoda.tasks.transfers.result import ensemble_of

HERE = Path(__file__).parent
OWN_GROUPS = {"bayescoda", "transfers", "projection", "forecast", "matrix"}
KEYED_BY_NAMES = {"convergence", "versions", "extra_dims", "codes"}  # of variables, packages or columns
EVERY_OPTION = Recipe(
    sheet="a",
    encoding="latin-1",
    delimiter=";",
    decimal=",",
    header=2,
    text=("a",),
    member="a.csv",
    na_values=("-9",),
    row_names=False,
    where=("a=1",),
    pivot="a",
    values="b",
    on=("c",),
    sum_repeats=True,
    time_format="%Y",
    freq="YS",
    transpose=True,
    within_unit=True,
    missing="drop",
    checks=False,
)


def paths(value, path):
    """Yield the dotted path of every key in a JSON value."""
    if isinstance(value, list):
        for each in value:
            yield from paths(each, path)
    elif isinstance(value, dict):
        for key, each in value.items():
            inner = f"{path}.{'*' if path.rpartition('.')[2] in KEYED_BY_NAMES else key}"
            yield inner
            yield from paths(each, inner)


def saved_keys(result, path):
    bc.save(result, path)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        for group, node in tree.children.items():
            yield group
            if group in OWN_GROUPS:
                yield from (f"{group}/{name}" for name in node.data_vars)
                yield from paths(json.loads(node["facts"].values.tobytes()), f"{group}/facts")


def with_every_option_of_reading(design):
    return replace(design, reading=Reading(EVERY_OPTION, format="text", delimiter=";", decimal=","))


def results_with_every_key(education):
    frozen = {path.stem: bc.load(path) for path in (HERE / "frozen").glob("format-3-*.nc")}
    yield from frozen.values()
    moved = bc.load(HERE / "frozen/format-2-transfers.nc")
    ensemble = replace(ensemble_of(moved), offsets=moved.draws[:6], survey=moved.draws[0])
    yield replace(moved, _ensemble=ensemble, _regions=pd.Series(list("aaabbb"), name="side"))
    # A likelihood names its own constants, so these must come from new fits.
    quick = {"draws": 10, "tune": 20, "chains": 2, "random_seed": 1}
    yield bc.fit(**education, likelihood="robust", **quick)
    blank = education["data"].copy()
    blank.loc[blank.index[:5], "father_low"] = np.nan
    yield bc.fit(**education | {"data": blank}, missing="unmeasured", likelihood="robust", **quick)
    yield bc.fit(**education, likelihood="dirichlet", detection_limit=0.002, **quick)
    posterior = record_of(frozen["format-3-censored"])
    evidence = Evidence.of(posterior.draws["B"], posterior.prior, n_rows=10)
    updated = replace(posterior.problem, hyperparameters=Hyperparameters(evidence=evidence))
    yield bc.BayesFit(replace(posterior, problem=updated))
    context = Context((), (), compositions=(Composition(("a", "b"), 100),))
    point = record_of(bc.scls(**education))
    yield bc.PointFit(replace(point, design=replace(point.design, context=context)))
    cells = np.ones(point.design.rows.y.shape, dtype=bool)
    design = point.design.with_rows(offered=cells, measured=cells, limits=0.01 * cells)
    yield bc.PointFit(replace(point, design=design))
    yield bc.scls(**education, sampled_x=200)
    yield bc.from_matrix([[8, 1, 1], [1, 6, 2]], sizes=10, yields=[1, 2])
    table = bc.examples.elections(4).assign(everyone=1e7, w=2.0)
    yield bc.scls(data=table, y=bc.parts("party_*", total="everyone"), x="region", weights="w", groups="year")
    yield bc.scls(data=table.astype({"year": "category"}), y="party_*", x=["region", "year"])
    y, x = bc.lagged(table, parts="party_*", time="year", unit="region")
    yield bc.scls(y=y, x=x)
    days = pd.date_range("2020-01-01", periods=31).date
    fit = bc.scls(**education | {"data": education["data"].set_axis(days)})
    yield fit
    bands = pd.cut(range(31), 3)
    levels = [pd.period_range("2020", periods=31), bands, pd.array(range(31), "int8[pyarrow]")]
    yield bc.scls(**education | {"data": education["data"].set_axis(pd.MultiIndex.from_arrays(levels))})
    estimate = record_of(fit)
    design = with_every_option_of_reading(estimate.design)
    yield bc.PointFit(replace(estimate, design=replace(design, held=None, gathered=design.moments)))


def test_the_saved_keys_are_those_of_the_format(education, tmp_path, unwarned):
    """If this fails, restore the key, or add a format and its migration. An unreleased format may grow."""
    found = {
        key for result in results_with_every_key(education) for key in saved_keys(result, tmp_path / "a.nc")
    }
    assert sorted(found) == (HERE / f"format-{FORMAT}-keys.txt").read_text().split()


def test_every_option_of_reading_is_saved(education):
    assert all(getattr(EVERY_OPTION, each.name) != each.default for each in fields(Recipe))
    design = with_every_option_of_reading(record_of(bc.scls(**education)).design)
    facts, arrays = design_record(design)
    assert design_from(json.loads(json.dumps(facts)), arrays).reading == design.reading
