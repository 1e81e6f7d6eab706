"""More real data with groups or covariates, put together from the tables of individuals and the elections."""

import numpy as np
import pandas as pd

import bayescoda as bc
from tests.studies.harness import SHARED

# Each is the files that match, stacked; where there are several, the file is the group.
_FILES = {
    "Arizona's senate, by county": "arizona2020__*_senate",
    "Australian bedrooms, by state": "australia2016__dwelling_bedrooms_*",
    "Australian marriage, by state": "australia2016__age_marital_*",
    "Brazilian land, by state and place": "mapbiomas__[gmt][ost]_2000_2016",
    "Dutch schools, by intake": "dutch_schools__language_pre_post",
    "Parana's land, by place": "mapbiomas__pr_2000_2016",
    "Scottish schools, by intake": "scots_schools__verbal_attainment",
    "Tennessee's schools, by setting": "star__maths_k_3",
}
_CATALAN = "Catalan votes, by region and year"
NAMES = sorted([*_FILES, _CATALAN])


def _stacked(pattern):
    paths = sorted((SHARED / "tables").glob(f"{pattern}.csv"))
    tables = [
        pd.read_csv(path).assign(group=path.stem)
        for path in paths
        if path.stem.split("_")[-1] not in ("truth", "units")
    ]
    table = pd.concat(tables, ignore_index=True)
    return table if len(tables) > 1 else table.drop(columns="group")


def _catalan():
    votes = pd.read_csv(SHARED / "catalan_elections.csv")
    votes["Other"] += votes.pop("Cs")  # it stood only in the last election
    y, x = bc.lagged(votes, parts=list(votes.columns[2:]), time="year", unit="comarca")
    table = pd.concat([x.add_prefix("x_"), y.add_prefix("y_")], axis=1).reset_index()
    return table.rename(columns={"comarca": "group", "year": "z_year"})


def table_of(name):
    table = _catalan() if name == _CATALAN else _stacked(_FILES[name])
    return table.assign(fold=np.random.default_rng(0).permutation(len(table)) % 3)
