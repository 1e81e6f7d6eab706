"""From flags to the arguments of the Python functions."""

import os
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayescoda.cli.options import Bayes, File, Sides, Structure
from bayescoda.data.build import open_table
from bayescoda.data.lags import lag_table, latest_table
from bayescoda.data.new_rows import columns_of
from bayescoda.data.sides import numbers_of, pick_columns
from bayescoda.errors import InputError
from bayescoda.files.reader import TableFile
from bayescoda.point.dynamics import lag_order
from bayescoda.storage.writing import FORMULA_STARTS


def table_file(file: File) -> TableFile:
    reading = file.sheet, file.encoding, file.delimiter, file.decimal, file.header
    return TableFile(file.file, *reading, file.text or ())


def saved_path(saved: str) -> Path:
    return Path(saved) / "fit.nc" if os.path.isdir(saved) else Path(saved)


def _predictors(specs: list[str]) -> dict[str, str]:
    """A predictor without NAME= is named after the start of its pattern."""
    named = {}
    for number, spec in enumerate(specs, 1):
        given = re.fullmatch(r"([^\W\d]\w*)=([^*].*)", spec)
        name, pattern = given.groups() if given else (re.split("[*?,]", spec)[0].strip(" _.-:="), spec)
        if given and name in named:
            raise InputError(f"--x: the name {name!r} is used twice.")
        named[name if name and name not in named else f"x{number}"] = pattern
    return named


def data_arguments(file: File, sides: Sides, time_has_other_use: bool = False) -> dict[str, Any]:
    if sides.no_groups and sides.groups is not None:
        raise InputError("Give --groups or --no-groups, not both.")
    common: dict[str, Any] = {"missing": file.missing, "checks": sides.checks}
    common |= {"weights": sides.weights, "weight_kind": sides.weight_kind}
    common["groups"], specs = False if sides.no_groups else sides.groups, sides.x or []
    specs = [] if file.time is not None and specs == sides.y else specs
    if specs and sides.lags is None:
        if file.unit is not None or (file.time is not None and not time_has_other_use):
            raise InputError("--time and --unit build lags of --y. Add --lags 1 to use those beside --x.")
        x = specs[0] if len(specs) == 1 else _predictors(specs)
        return common | {"data": table_file(file), "y": sides.y, "x": x}
    if file.time is None:
        raise InputError(
            "--lags needs --time." if specs else "Give the predictor as --x, or --time for lags."
        )
    lags = 1 if sides.lags is None else sides.lags
    y, past, table = lag_table(table_file(file), sides.y, file.time, file.unit, lags, file.time_format)
    if specs:
        past = (past if lags > 1 else {"lag1": past}) | _predictors(specs)
    return common | {"data": table, "y": y, "x": past}


def predictor_table(fit: Any, file: File) -> pd.DataFrame | None:
    return open_table(table_file(file), [columns_of(block) for block in fit.layout.predictors])


def forecast_start(fit: Any, file: File) -> Any:
    if file.time is None:
        raise InputError("--steps needs --time, to find the latest rows.")
    layout = fit.layout
    when: dict[str, Any] = {"time": file.time, "unit": file.unit, "time_format": file.time_format}
    table = replace(table_file(file), text=[*(file.text or ()), *filter(None, (file.time, file.unit))]).read()
    x, rows = latest_table(table, list(layout.response.parts), lags=len(lag_order(layout)), **when)
    if fit.context is None:
        return {"x": x}
    # Time moves on from the index; any other column stays at its latest value.
    wanted = {"vary_by": fit.context.factors, "covariates": fit.context.covariates}
    names = {
        role: [each.name for each in found if each.name not in rows.index.names]
        for role, found in wanted.items()
    }
    return {"x": x} | {role: pick_columns(rows, found, role) for role, found in names.items() if found}


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(piece) for piece in text.split(",")]
    except ValueError:
        raise InputError(f"{flag}: {text!r} is neither a number nor numbers parted by commas.") from None


def _matrix(path: str, flag: str) -> pd.DataFrame:
    """A file laid out like coefficients.csv."""

    def plain(label: Any) -> Any:
        return label[1:] if str(label).startswith(tuple(f"'{start}" for start in FORMULA_STARTS)) else label

    table = TableFile(path, header=1).read()
    if isinstance(table.index, pd.RangeIndex):
        table = table.set_index(list(table.columns[: 2 if table.columns[0] == "predictor" else 1]))
    values = pd.DataFrame(numbers_of(table, flag), table.index, table.columns)
    return values.rename(index=plain, columns=plain)


def _cell(text: str, flag: str) -> tuple[str, str]:
    row, _, part = text.rpartition("->" if "->" in text else ":")
    if not row or not part:
        raise InputError(f"{flag}: {text!r} is neither a file nor a cell, written FROM:TO or 'FROM->TO'.")
    return row, part


def _is_file(given: list[str]) -> bool:
    return len(given) == 1 and os.path.isfile(given[0])


def hypothesis(given: list[str]) -> Any:
    if _is_file(given):
        return _matrix(given[0], "--b0")
    fixed: dict[str, dict[str, float]] = {}
    for text in given:
        cell, _, value = text.rpartition("=")
        if not cell or len(values := numbers(value, "--b0")) > 1:
            raise InputError(f"--b0: {text!r} is neither a file nor one cell, written FROM:TO=0.5.")
        row, part = _cell(cell, "--b0")
        fixed.setdefault(row, {})[part] = values[0]
    return fixed


def structure_arguments(structure: Structure) -> dict[str, Any]:
    arguments = asdict(structure)
    if not structure.mixture.isalpha():
        arguments["mixture"] = numbers(structure.mixture, "--mixture")
    if given := structure.impossible:
        flag = "--impossible"
        arguments["impossible"] = (
            _matrix(given[0], flag) if _is_file(given) else [_cell(c, flag) for c in given]
        )
    return arguments


def bayes_arguments(bayes: Bayes, wanted: bool, remedy: str) -> dict[str, Any]:
    """The flags that were given. If no Bayesian fit is ``wanted``, giving one is an error."""
    arguments = {name: value for name, value in asdict(bayes).items() if value is not None}
    if arguments and not wanted:
        raise InputError(f"--{next(iter(arguments)).replace('_', '-')} belongs to a Bayesian fit. {remedy}")
    if bayes.prior is not None and _is_file([bayes.prior]):
        arguments["prior"] = _matrix(bayes.prior, "--prior")
    elif bayes.prior is not None and bayes.prior != "learned":
        values = numbers(bayes.prior, "--prior (no such file)")
        arguments["prior"] = values if len(values) > 1 else values[0]
    return arguments
