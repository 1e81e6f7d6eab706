"""From flags to the arguments of the Python functions."""

import os
import re
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

import bayescoda as bc
from bayescoda.cli.filenames import SAVED_FILE
from bayescoda.cli.options import Bayes, File, Sides, Structure, Yielding, named_texts
from bayescoda.core.errors import InputError
from bayescoda.data.arguments.by_part import FLAGS, names_in
from bayescoda.data.arguments.parts import Parts, parts
from bayescoda.data.arguments.sides import patterns_in
from bayescoda.data.arguments.variables import nested_columns
from bayescoda.data.tables.joining import key_pairs, pair
from bayescoda.data.tables.lags import Series, lag_table, latest_table
from bayescoda.files.labels import NA
from bayescoda.files.opening import label_rows
from bayescoda.files.parsing import Uses
from bayescoda.files.reader import TableFile
from bayescoda.files.reading import Recipe
from bayescoda.files.source import Source
from bayescoda.files.table import Table
from bayescoda.point.estimate import Estimate
from bayescoda.point.prediction import lag_order

_HDF5 = b"\x89HDF"  # the first bytes of a saved fit
_NUMBER = re.compile(r"\s*-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*", re.IGNORECASE)

#: The columns of y or of one predictor, by name or pattern, and perhaps shaped.
Side: TypeAlias = str | list[str] | Parts


def table_file(file: File, path: str | None = None, side: Sequence[str] = ()) -> TableFile:
    """Return the file, or another ``path``, with the flags for reading it.

    If ``--pivot`` has no ``--values``, they are the first column that ``side`` names.
    """
    options = {each.name: getattr(file, each.name) for each in fields(Recipe) if hasattr(file, each.name)}
    options["on"] = [key for key, _ in key_pairs(file.on)] if file.on else ()
    if file.pivot is not None and file.values is None:
        options["values"] = side[0].split(",")[0] if side else None
    return TableFile(Source(path or file.file), Recipe(**options))


def saved_path(saved: str) -> Path:
    """Return the path of a saved result, which may be given as its folder."""
    return Path(saved) / SAVED_FILE if os.path.isdir(saved) else Path(saved)


def _predictors(specs: list[str]) -> dict[str, str]:
    """Return each ``--x``'s pattern by its name. Without NAME=, that is the start of the pattern."""
    named = {}
    for number, spec in enumerate(specs, 1):
        if given := re.fullmatch(r"([^\W\d]\w*)=([^*].*)", spec):
            name, pattern = given.groups()
            if name in named:
                raise InputError(f"--x: the name {name!r} is used twice.")
        else:
            name = re.split("[*?,]", spec)[0].strip(" _.-:=")
            pattern = spec
        named[name if name and name not in named else f"x{number}"] = pattern
    return named


def shaped(columns: str | list[str], pool: float | None, total: str | None, complement: bool) -> Side:
    """Return a side's columns, with any flags that shape them. A total may be a column or a whole."""
    if pool is None and total is None and not complement:
        return columns
    if total is not None and re.fullmatch(r"1|100|1000|\d*\.\d+", total):
        return parts(columns, pool=pool, total=float(total), complement=complement)
    return parts(columns, pool=pool, total=total, complement=complement)


def _in_table(side: Side, table: Table) -> Parts:
    """Return a side whose columns are sought in this table alone."""
    return replace(side if isinstance(side, Parts) else Parts(side), table=table)


def _from_two_files(
    file: File, sides: Sides, y: Side, x: Side | dict[str, Side], further: Uses
) -> dict[str, object]:
    """Join two files, and return ``data``, ``y`` and ``x``.

    Each side reads its own file, so names may repeat. Other columns are sought in the second first.
    """
    assert sides.x is not None
    x_columns = sides.x if len(sides.x) == 1 else list(_predictors(sides.x).values())
    further += Uses(others=list(filter(None, [sides.x_total, sides.y_total])), only=True)
    first = table_file(file, side=sides.x).using(Uses(x_columns) + further)
    second = table_file(file, sides.second, sides.y).using(Uses(sides.y) + further)
    transpose = (sides.transpose_first, sides.transpose_second)
    paired = pair(first, second, file.on, file.sum_repeats, (x_columns, sides.y), sides.checks, transpose)
    left = label_rows(paired.first)
    right = paired.second.holding(paired.second.frame.set_axis(left.frame.index))
    table = replace(paired, first=left, second=right).side_by_side(("_first", ""))
    if isinstance(x, dict):
        predictors = {name: _in_table(side, left) for name, side in x.items()}
        return {"data": table, "y": _in_table(y, right), "x": predictors}
    return {"data": table, "y": _in_table(y, right), "x": _in_table(x, left)}


def _with_lags(
    file: File, sides: Sides, y: Side, others: dict[str, Side], further: Uses
) -> dict[str, object]:
    """Return ``data``, ``y`` and ``x``, where x is y's own past beside any other predictors."""
    if sides.second is not None:
        raise InputError("Two files need --x, for the first, and take no --lags.")
    if file.time is None:
        raise InputError(
            "--lags needs --time."
            if others
            else "Give the predictor as --x, or --time for lags. Without x, give --covariates or --vary-by."
        )
    lags = 1 if sides.lags is None else sides.lags
    series = Series(y, file.time, file.unit, lags, file.time_format, file.within_unit, file.freq)
    source = table_file(file, side=sides.y).using(further + Uses(others=patterns_in(list(others.values()))))
    present, past, table = lag_table(source, series)
    if not others:
        return {"data": table, "y": present, "x": past}
    named_lags = past if isinstance(past, dict) else {"lag1": past}
    return {"data": table, "y": present, "x": {**named_lags, **others}}


def data_arguments(
    file: File,
    sides: Sides,
    labels: list[str] | None,
    others: Sequence[str | None],
    time_has_other_use: bool = False,
) -> dict[str, Any]:
    """Return ``data``, ``y``, ``x`` and the other arguments about rows that every estimator takes.

    ``labels`` and ``others`` name further columns that must be read, of groups and of numbers.
    ``time_has_other_use`` allows ``--time`` beside ``--x`` without any lags.
    """
    if (sides.transpose_first or sides.transpose_second) and sides.second is None:
        raise InputError(
            "--transpose-first and --transpose-second go with two files. For one, give --transpose."
        )
    if sides.no_groups and sides.groups is not None:
        raise InputError("Give --groups or --no-groups, not both.")
    if file.on and sides.second is None and file.pivot is None:
        raise InputError("--on joins two files, or names the units of --pivot. Give a second file.")
    if file.freq is not None and file.time is None and not any(others):
        raise InputError("--freq goes with --time, or with a covariate that holds times.")
    further = Uses(
        labels=[*(labels or []), *nested_columns(labels), *filter(None, [sides.groups])],
        others=list(filter(None, [*others, sides.weights, file.time])),
    )
    common: dict[str, object] = {
        "missing": file.missing,
        "checks": sides.checks,
        "weights": sides.weights,
        "weight_kind": sides.weight_kind,
        "groups": False if sides.no_groups else sides.groups,
    }
    specs = sides.x or []
    if file.time is not None and specs == sides.y and sides.second is None:
        specs = []  # the same columns on both sides of a series mean its lags
    y = shaped(sides.y, sides.pool, sides.y_total, sides.complement)
    predictors = {
        name: shaped(pattern, sides.pool, sides.x_total, sides.complement)
        for name, pattern in _predictors(specs).items()
    }
    varies = bool(labels) or any(others)
    if (
        not specs
        and varies
        and all(each is None for each in (file.time, file.unit, sides.lags, sides.second))
    ):
        if sides.x_total is not None:
            raise InputError("--x-total goes with --x.")
        return common | {"data": table_file(file, side=sides.y), "y": y, "x": None}
    if not specs or sides.lags is not None:
        return common | _with_lags(file, sides, y, predictors, further)
    if file.unit is not None or (file.time is not None and not time_has_other_use):
        raise InputError("--time and --unit build lags of --y. Add --lags 1 to use those beside --x.")
    x = predictors if len(specs) > 1 else shaped(specs[0], sides.pool, sides.x_total, sides.complement)
    if sides.second is not None:
        return common | _from_two_files(file, sides, y, x, further)
    return common | {"data": table_file(file, side=sides.y), "y": y, "x": x}


def forecast_start(fit: Estimate, file: File, totals: int | str | None) -> dict[str, Any]:
    """Return the arguments of a fit's ``forecast`` that come from the file. ``totals`` may name a column."""
    if file.time is None:
        raise InputError("--steps needs --time, to find the latest rows.")
    response = fit.layout.response
    reading = fit.design.reading
    context = fit.context
    further = Uses(others=[totals] if isinstance(totals, str) else [])
    if context is not None:
        further += Uses(labels=[[each.name] for each in context.factors], others=[context.columns])
    columns = response.shape or list(response.parts)
    lags = len(lag_order(fit.layout))
    within_unit = reading.recipe.within_unit or file.within_unit
    series = Series(columns, file.time, file.unit, lags, file.time_format, within_unit, file.freq)
    x, rows = latest_table(table_file(file).using(further), series, reading)
    arguments: dict[str, object] = {"x": x}
    if totals is not None:
        arguments["totals"] = rows.columns([totals], "totals") if isinstance(totals, str) else totals
    if context is not None:
        # Time moves on from the index; any other column stays at its latest value.
        variables = {
            "vary_by": [factor.name for factor in context.factors],
            "covariates": [covariate.name for covariate in context.covariates],
        }
        for role, names in variables.items():
            if held := [name for name in names if name not in rows.frame.index.names]:
                arguments[role] = rows.columns(held, role)
    return arguments


def numbers(text: str, flag: str) -> list[float]:
    """Read numbers that are parted by commas. ``flag`` is for the message."""
    try:
        return [float(entry) for entry in text.split(",")]
    except ValueError:
        raise InputError(f"{flag}: {text!r} is neither a number nor numbers parted by commas.") from None


def named_numbers(text: str, flag: str) -> "float | list[float] | pd.Series":
    """Read one number, several, or several by name: ``a=2,b=1``."""
    if "=" in text:
        pairs = [entry.rpartition("=") for entry in text.split(",")]
        names = [name for name, _, _ in pairs]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{flag}: gives {repeated[0]!r} twice.")
        return pd.Series(numbers(",".join(value for _, _, value in pairs), flag), names)
    values = numbers(text, flag)
    return values if len(values) > 1 else values[0]


def read_cells(path: str) -> Table:
    """Read a file that is laid out like coefficients.csv."""
    table = TableFile(Source(path), Recipe(header=1), Uses(text=["predictor", "x_part"])).read()
    frame = table.frame
    if isinstance(frame.index, pd.RangeIndex):
        keys = table.names[: 2 if table.names[0] == "predictor" else 1]
        frame = frame.drop(columns=keys).set_index([table.column(key, "").labels(known=NA) for key in keys])
    return table.holding(frame)


def _cell(text: str, flag: str) -> tuple[str, str]:
    """Read ``FROM:TO`` or ``FROM->TO`` as a row and a column of B."""
    row, _, part = text.rpartition("->" if "->" in text else ":")
    if not row or not part:
        raise InputError(f"{flag}: {text!r} is neither a file nor a cell, written FROM:TO or 'FROM->TO'.")
    return row, part


def _is_file(given: list[str]) -> bool:
    return len(given) == 1 and os.path.isfile(given[0])


def hypothesis(given: list[str]) -> Table | dict[str, dict[str, float]]:
    """Return the cells that ``--b0`` fixes: a file of them, or their values by row and column."""
    if _is_file(given):
        return read_cells(given[0])
    fixed: dict[str, dict[str, float]] = {}
    for text in given:
        cell, _, value = text.rpartition("=")
        if not cell or len(values := numbers(value, "--b0")) > 1:
            raise InputError(f"--b0: {text!r} is neither a file nor one cell, written FROM:TO=0.5.")
        row, part = _cell(cell, "--b0")
        fixed.setdefault(row, {})[part] = values[0]
    return fixed


def impossible_argument(given: list[str] | None) -> object:
    """Return what ``--impossible`` gives: the word diagonal, a table of 0 and 1, or a list of cells."""
    if not given:
        return given
    if given == ["diagonal"]:
        return "diagonal"
    return read_cells(given[0]) if _is_file(given) else [_cell(text, "--impossible") for text in given]


def structure_arguments(structure: Structure) -> dict[str, object]:
    """Return the arguments ``mixture``, ``impossible`` and ``power``."""
    mixture: object = structure.mixture
    if "=" in structure.mixture:
        mixture = named_numbers(structure.mixture, "--mixture")
    elif not structure.mixture.isalpha():
        mixture = numbers(structure.mixture, "--mixture")
    return {
        "mixture": mixture,
        "impossible": impossible_argument(structure.impossible),
        "power": structure.power,
    }


def yields_argument(yielding: Yielding) -> "bool | float | list[float] | pd.Series":
    """Return whether to estimate yields, or the known ones that the flag or its file gives."""
    if yielding.known_yields is None:
        return yielding.yields
    if yielding.yields:
        raise InputError("--yields: give it once, with known values or without.")
    if _is_file([yielding.known_yields]):
        table = read_cells(yielding.known_yields)
        return pd.Series(table.column("yield", "--yields").numbers("--yields"), table.frame.index)
    return named_numbers(yielding.known_yields, "--yields")


def by_part_argument(given: str | list[str] | None, flag: str) -> Any:
    """Return what ``--offered`` or ``--detection-limit`` gives: numbers, values by part, or a pattern.

    In ``green=no,grey=stood_grey``, a value that is neither a number nor true or false names a column.
    """
    if not given:
        return None
    text = given if isinstance(given, str) else ",".join(given)
    if "=" not in text:
        return named_numbers(text, flag) if all(map(_NUMBER.fullmatch, text.split(","))) else text
    values = named_texts([text], flag)
    return {
        part: float(value) if _NUMBER.fullmatch(value) else FLAGS.get(value.lower(), value)
        for part, value in values.items()
    }


def columns_by_part(*arguments: object) -> list[str]:
    """Return the names and patterns of the columns that some results of ``by_part_argument`` need."""
    return [name for each in arguments for name in names_in(each) if isinstance(name, str)]


def covariates_argument(plain: list[str] | None, counts: list[str] | None) -> list[str | Parts] | None:
    """Return what ``--covariates`` gives, followed by a composition for each ``--covariate-parts``."""
    return [*(plain or []), *map(parts, counts or [])] or None


def bayes_arguments(bayes: Bayes, wanted: bool, remedy: str) -> dict[str, Any]:
    """Return the Bayesian flags that were given. If no Bayesian fit is ``wanted``, giving one is an error."""
    arguments = {name: value for name, value in asdict(bayes).items() if value is not None}
    if "smooth_over" in arguments:
        arguments["smooth"] = ",".join(arguments.pop("smooth_over"))
    if arguments and not wanted:
        raise InputError(f"--{next(iter(arguments)).replace('_', '-')} belongs to a Bayesian fit. {remedy}")
    if bayes.detection_limit is not None:
        arguments["detection_limit"] = by_part_argument(bayes.detection_limit, "--detection-limit")
    if counts := arguments.pop("covariate_parts", None):
        arguments["covariates"] = covariates_argument(bayes.covariates, counts)
    if flags := {name: arguments.pop(name) for name in list(arguments) if name.startswith("prior")}:
        arguments["prior"] = _prior(flags)
    return arguments


def _is_saved_fit(path: str) -> bool:
    """Whether a path is a folder that ``--out`` wrote, or a file that starts as a saved fit does."""
    if not os.path.isfile(path):
        return os.path.isdir(path)
    with open(path, "rb") as file:
        return file.read(len(_HDF5)) == _HDF5


def _prior_of_rows(given: str | None, weight: float | None) -> Any:
    """Return what ``--prior`` gives, with any saved fit discounted by ``--prior-weight``."""
    if given is not None and given != "learned" and _is_saved_fit(given):
        earlier = bc.load(saved_path(given))
        if not isinstance(earlier, bc.BayesFit):
            raise InputError(f"--prior: {given!r} holds a {type(earlier).__name__}, and not a Bayesian fit.")
        return earlier.as_prior(weight=1.0 if weight is None else weight).rows
    if weight is not None:
        raise InputError("--prior-weight: discounts an earlier fit. Give a saved one as --prior.")
    if given is not None and _is_file([given]):
        return read_cells(given)
    if given is None or given == "learned":
        return given
    return named_numbers(given, "--prior" if "=" in given else "--prior (no such file)")


def _log_normal(numbers_by_name: object, flag: str) -> "bc.LogNormal":
    """Return the log-normal with this median and log-sd, or with its central 95% between these ends."""
    given = numbers_by_name if isinstance(numbers_by_name, dict) else {}
    if set(given) == {"median", "log_sd"}:
        return bc.LogNormal(**given)
    if set(given) == {"lower", "upper"}:
        return bc.LogNormal.between(**given)
    raise InputError(f"{flag}: write median=100,log_sd=2, or the ends of its 95% as lower=2,upper=5000.")


def _prior(flags: dict[str, Any]) -> "bc.Prior":
    """Return the record that ``--prior`` and the flags that start alike describe."""
    from bayescoda.bayes.priors import LOG_NORMALS

    given = {"rows": _prior_of_rows(flags.pop("prior", None), flags.pop("prior_weight", None))}
    for key, value in flags.items():
        name = key.removeprefix("prior_")
        flag = f"--{key.replace('_', '-')}"
        read = named_numbers(value, flag) if isinstance(value, str) else value
        plain = read.to_dict() if isinstance(read, pd.Series) else read
        given[name] = _log_normal(plain, flag) if name in LOG_NORMALS else plain
    return bc.Prior(**given)
