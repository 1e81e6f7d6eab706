"""Rows that are not independent: groups that the caller names, or the time points of a panel."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescoda.data.design import Dependence, Design
from bayescoda.data.inputs import Inputs
from bayescoda.errors import InputError, counted, listing, quote
from bayescoda.files.columns import tidy_labels

_LAGGED = "bayescoda_time"  # the key in DataFrame.attrs under which ``lagged`` names its level of time
_LATEST = "bayescoda_latest"


def mark_lagged(frame: pd.DataFrame) -> pd.DataFrame:
    frame.attrs[_LAGGED] = frame.index.names[-1]
    return frame


def lagged_frame(inputs: Inputs) -> Any:
    """A side that came from ``lagged`` and still has its times, if there is one."""
    frames = (spec for spec in inputs.specs if isinstance(spec, pd.DataFrame))
    return next((f for f in frames if _LAGGED in f.attrs and f.attrs[_LAGGED] in f.index.names), None)


def time_level(inputs: Inputs) -> str | None:
    frame = lagged_frame(inputs)
    return None if frame is None else str(frame.attrs[_LAGGED])


def is_latest(x: Any) -> bool:
    """Whether ``x`` came from ``latest``, so that its times are one step behind the response's."""
    frames = x.values() if isinstance(x, Mapping) else [x]
    return any(isinstance(frame, pd.DataFrame) and frame.attrs.get(_LATEST) for frame in frames)


def mark_latest(x: Any) -> Any:
    for frame in x.values() if isinstance(x, Mapping) else [x]:
        frame.attrs[_LATEST] = True
    return x


def groups_spec(inputs: Inputs) -> Any:
    """What to read the groups from; None if there are none."""
    if inputs.groups is True:
        raise InputError("groups: give a column's name or a label for each row, or False for none.")
    if inputs.groups is not None:
        return None if inputs.groups is False else inputs.groups
    frame = lagged_frame(inputs)
    return (
        None if frame is None else frame.index.get_level_values(frame.attrs[_LAGGED]).to_series(frame.index)
    )


def with_groups(design: Design, column: pd.Series, by_default: bool) -> Design:
    name = "groups" if column.name is None else str(column.name)
    codes, levels = pd.factorize(tidy_labels(column), sort=True)
    if codes.min() < 0:
        raise InputError(f"groups: is missing in rows {listing(column.index[codes < 0])}.")
    if by_default and len(levels) == design.n_rows:
        return replace(design, dependence=Dependence(name, by_default, series=True))
    if len(levels) < 2:
        if by_default:  # what one step does to all units alike is part of its B
            return design
        raise InputError(f"groups: {quote(name)} has one group, and at least two are needed.")
    return replace(design.with_rows(groups=codes), dependence=Dependence(name, by_default))


def count_groups(design: Design) -> int | None:
    groups = None if design.held is None else design.held.groups
    return None if groups is None else len(pd.unique(groups))


def describe_groups(design: Design, verb: str) -> list[str]:
    """A sentence on how the groups were used; none without groups."""
    dependence, count = design.dependence, count_groups(design)
    if dependence is None or count is None:
        return []
    text = f"The {counted(count, 'group')} of {quote(dependence.name)} were {verb}"
    if dependence.by_default:
        text += ", since a panel's units can share a swing; groups=False (--no-groups) turns that off"
    return [text + "."]


def doubt_about_series(design: Design) -> list[str]:
    if design.dependence is None or not design.dependence.series:
        return []
    return [
        "These rows are one time series, so they cannot be resampled validly: the result holds only if the "
        "lags capture all its dependence, with no trend. Group it into long blocks with groups=, or judge "
        "it by cross_validate with time=."
    ]
