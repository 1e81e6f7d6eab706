"""Reading a new file as the fitted one was read."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bayescoda.data.arguments.sides import label_rows
from bayescoda.data.design import Design, Layout
from bayescoda.data.inputs import Inputs
from bayescoda.data.new_rows import columns_of
from bayescoda.errors import DataWarning, InputError, listing, warn
from bayescoda.files.reader import TableFile, as_file, as_table
from bayescoda.files.reading import reading_of
from bayescoda.files.shaping import split_condition
from bayescoda.names import matches


def like_fitted(design: Design, inputs: Inputs) -> Inputs:
    """New data, read and shaped as the fitted file was, wherever the caller has not said otherwise."""
    recipe = dict(design.recipe)
    data: Any = inputs.data
    missing = recipe.pop("missing", "raise") if inputs.missing == "raise" else inputs.missing
    recipe = {name: value for name, value in recipe.items() if name not in ("missing", "within_unit")}
    if data is None and not isinstance(inputs.x, str) and as_file(inputs.x) is not None:
        inputs, data = replace(inputs, x=None), inputs.x
    if data is None or not recipe or (isinstance(data, pd.DataFrame) and reading_of(data).pivoted):
        return replace(inputs, data=data, missing=missing)
    file = as_file(data)
    asked = {} if file is None else file.recipe
    shaping: dict[str, Any] = {
        name: (recipe | asked).get(name) for name in ("where", "pivot", "values", "on", "sum_repeats")
    }
    reading = {name: value for name, value in (recipe | asked).items() if name not in shaping}
    table = as_table(data) if file is None else _read_like(file, reading, asked)
    if shaping["pivot"] is not None and not matches(shaping["pivot"], list(table.columns)):
        shaping |= {"pivot": None, "values": None}  # it is wide already
    if "where" not in asked:
        kept = [
            each for each in shaping["where"] or () if matches(split_condition(each)[0], list(table.columns))
        ]
        shaping["where"] = kept if file is not None or shaping["pivot"] else []
    shaped = TableFile(None, **shaping).shape(table.copy())
    if shaping["where"] and "where" not in asked and not shaping["pivot"] and len(shaped) < len(table):
        warn(
            f"As in the fit: {reading_of(shaped).notes[-1]} Give another --where to change that.", DataWarning
        )
    if shaping["pivot"]:
        shaped = _with_fitted_parts(shaped, design.layout)
    needed = [block.shape.needs if block.shape else columns_of(block) for block in design.layout.predictors]
    return replace(inputs, data=shaped if file is None else label_rows(shaped, needed), missing=missing)


def _read_like(file: TableFile, reading: dict[str, Any], asked: dict[str, Any]) -> pd.DataFrame:
    plain = TableFile(file.path).rereadable()
    try:
        return replace(plain, **reading).read()
    except InputError:  # a sheet, a member or a column that this file does not have
        return replace(plain, **{name: value for name, value in asked.items() if name in reading}).read()


def _with_fitted_parts(wide: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """In a long table, a part without rows is zero. One that the fit never saw has no row of B."""
    known = [
        name
        for block in layout.predictors
        for name in (block.shape.columns if block.shape else columns_of(block))
    ]
    pivoted = reading_of(wide).pivoted
    if absent := [name for name in known if not matches(name, list(wide.columns))]:
        if len(absent) == len(known):
            raise InputError(
                f"x: the table has the parts {listing(pivoted)}, but the fit has {listing(known)}."
            )
        wide = wide.assign(**dict.fromkeys(absent, 0))
    if new := [name for name in pivoted if not matches(name, [*known, *layout.response.parts])]:
        warn(f"The fit has no predictor part {listing(new)}, so those values were left out.", DataWarning)
    return wide
