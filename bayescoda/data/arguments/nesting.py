"""Groups within groups: ``vary_by="state/county"``."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.data.arguments.values import are_names


def _entries(spec: Any) -> list[str]:
    return [each.strip() for each in spec.split(",")] if isinstance(spec, str) else list(spec)


def _chain(entry: str) -> list[str]:
    return [name.strip() for name in entry.split("/")]


def nested_columns(spec: Any) -> list[list[str]]:
    """The columns that ``vary_by`` names, if its slashes mean nesting: one list for each."""
    if not are_names(spec) or not any("/" in entry for entry in _entries(spec)):
        return []
    return [[name] for entry in _entries(spec) for name in _chain(entry)]


def unnested(spec: Any, has: Callable[[str], bool], role: str) -> tuple[Any, dict[str, str]]:
    """``vary_by`` as plain names, and the one that each lies within. A slash in a column's name is kept."""
    if not nested_columns(spec) or (isinstance(spec, str) and has(spec)):
        return spec, {}
    chains = [
        _chain(entry) if not has(entry) and any(map(has, _chain(entry))) else [entry]
        for entry in _entries(spec)
    ]
    within: dict[str, str] = {}
    for outer, inner in (pair for chain in chains for pair in pairwise(chain)):
        if within.setdefault(inner, outer) != outer or inner in (outer, *outer_names(outer, within, inner)):
            raise InputError(f"{role}: {quote(inner)} can lie within only one column, and not within itself.")
    names = list(dict.fromkeys(name for chain in chains for name in chain))
    return (names, within) if within else (spec, {})


def outer_names(name: str, within: Mapping[str, str], stop: str | None = None) -> list[str]:
    """Those that it lies within, from the nearest outwards, up to ``stop``."""
    found = []
    while name in within and name != stop:
        found.append(name := within[name])
    return found


def with_paths(labels: pd.DataFrame, within: Mapping[str, str], role: str) -> pd.DataFrame:
    """Each nested label after those that it lies within, as in Iowa/Adams."""
    paths = labels.copy()
    for name in (name for name in within if name in labels):
        chain = [*outer_names(name, within)[::-1], name]
        if absent := [each for each in chain if each not in labels]:
            raise InputError(f"at: {quote(name)} lies within {quote(absent[-1])}, so give that too.")
        whole = labels[chain].reset_index(drop=True).dropna()
        joined = pd.Series(["/".join(row) for row in whole.to_numpy()], whole.index, object)
        if joined.nunique() < len(whole.drop_duplicates()):
            raise InputError(
                f"{role}: labels with a slash make two groups of {quote(name)} look alike. Replace the slash."
            )
        paths[name] = joined.reindex(range(len(labels))).to_numpy()
    return paths
