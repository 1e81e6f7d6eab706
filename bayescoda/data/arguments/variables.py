"""What the columns of ``vary_by`` and ``covariates`` mean: labels, nested labels, numbers or times."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, fold, matches
from bayescoda.core.notes import Note
from bayescoda.data.arguments.parts import Parts
from bayescoda.data.arguments.values import ColumnNames, Role, Roster, are_names, side_by_side
from bayescoda.data.compositions import Composition
from bayescoda.data.context import Cases, Context, Covariate, Factor, Variables
from bayescoda.data.inputs import Inputs
from bayescoda.data.time.clock import Clock, in_years
from bayescoda.files.labels import match_levels
from bayescoda.files.reading import Recipe
from bayescoda.files.table import Column, Table
from bayescoda.files.years import are_packed_dates
from bayescoda.simplex.arrays import Array

_TRUTH = {"true": 1.0, "false": 0.0}  # as a file spells a column of booleans


@dataclass(frozen=True)
class Named:
    """A column under the name that the fit knows it by."""

    name: str
    column: Column
    is_given: bool = False  # the caller gave its values, so it was not found in the table


def _named_afresh(columns: Sequence[Column], stem: str) -> list[Named]:
    """Return the columns to fit under their own names. Those without one are called ``stem``, numbered."""
    numbered = [f"{stem}{k + 1 if len(columns) > 1 else ''}" for k in range(len(columns))]
    pairs = zip(columns, numbered, strict=True)
    return [Named(number if column.name is None else str(column.name), column) for column, number in pairs]


def _fitted_names(columns: Sequence[Column], wanted: list[str], role: str, by_position: bool) -> list[str]:
    """Return the fitted name that each column of new rows stands for.

    A name that matches a fitted one keeps it. With ``by_position``, a name that contains a fitted one comes
    next, and the rest are taken in order.
    """
    names: list[str | None] = []
    for column in columns:
        found = [] if column.name is None else matches(column.name, wanted)
        names.append(wanted[found[0]] if found else None)
    if by_position and len(columns) == len(wanted):
        for k, column in enumerate(columns):
            within = [name for name in wanted if name not in names and fold(name) in fold(column.name or "")]
            names[k] = names[k] or (within[0] if len(within) == 1 else None)
        left = [name for name in wanted if name not in names]
        strangers = [c.name for c, name in zip(columns, names, strict=True) if name is None and c.name]
        if len(strangers) > 1:
            Note(
                "matched_by_position",
                f"{role}: {listing(strangers)} were taken for {listing(left)}, in that order.",
            ).warn()
        names = [name or left.pop(0) for name in names]
    if None in names:
        stranger = columns[names.index(None)].name
        if stranger is None:
            raise InputError(
                f"{role}: has {len(columns)} unnamed columns, but the fit has {listing(wanted)}."
            )
        find(stranger, wanted, role)
    if len(set(names)) < len(names):
        raise InputError(f"{role}: gives one of {listing(wanted)} twice.")
    return [str(name) for name in names]


def _named_as_fitted(spec: object, roster: Roster, role: Role, wanted: list[str]) -> list[Named]:
    """Return a column of new rows for each ``wanted`` name. Those not in ``spec`` are in the table."""
    if spec is not None and not wanted:
        raise InputError(f"{role.name}: this fit was given none, so it takes none for new rows.")
    columns = [] if spec is None else roster.columns(spec, role)
    by_row = isinstance(spec, Mapping) and all(column.name is None for column in columns)
    by_position = by_row or not (hasattr(spec, "columns") or isinstance(spec, Mapping))
    given = dict(zip(_fitted_names(columns, wanted, role.name, by_position), columns, strict=True))
    as_values = set() if are_names(spec) else set(given)
    for name in (name for name in wanted if name not in given):
        if not roster.has(name):
            raise InputError(
                f"{role.name}: the fit varies with {quote(name)}, so each new row needs it. Put that column "
                f"in the table, or give {role.name}=."
            )
        given[name] = roster.column(name, Role(role.name))
    return [Named(name, given[name], name in as_values) for name in wanted]


def as_levels(column: Column, levels: Sequence[str], were_numbers: bool, role: str) -> pd.Series:
    """Return new labels, spelled as the fitted level that each means. One that means none stays as it is."""
    labels = column.labels(known=levels)
    meant = match_levels(labels.dropna().unique(), levels, role, column.lost_its_spelling, were_numbers)
    return labels.map(lambda label: meant.get(label, label)).astype(object)


def _warn_of_packed_dates(name: str, values: Array) -> None:
    """Warn of a covariate whose numbers look like dates, such as 202012."""
    known = np.unique(values[~np.isnan(values)])
    if are_packed_dates(known):
        Note(
            "guessed_reading",
            f"covariates: {quote(name)} looks like dates written as numbers, such as {known[0]:.10g}, which "
            "jump at the end of each month or year. Convert them, or give their format with --time-format "
            "(in Python, time_format= of bc.read_table).",
        ).warn()


def _times(column: Column, fitted: Covariate | None, is_time: bool) -> tuple[Array, Clock | None] | None:
    """Return a covariate as numbers and its clock, if it holds times, and otherwise None."""
    values = column.values
    time_format = column.reading.recipe.time_format
    if values.dtype.kind in "fiub":
        # A format such as %m would fit many a number that is no time.
        if time_format is None or not (is_time or time_format.count("%") > 1):
            return None
        values = column.labels()
    # Where the fit had numbers, dates count as whole days.
    clock = None if fitted is None else fitted.clock or Clock(by_day=True)
    recipe = column.reading.recipe
    if not is_time and column.reading.time is not None:  # a panel's step is that of its own times
        recipe = replace(recipe, freq=None)
    return in_years(values, f"covariates ({quote(column.name)})", recipe, clock, is_time)


def _covariate(named: Named, fitted: Covariate | None, labels_role: str) -> tuple[Array, Clock | None]:
    """Return a covariate's values as numbers, and its clock if they were times.

    ``labels_role`` is the argument that a column of labels should go to instead.
    """
    if_labels = f"For a column of labels, use {labels_role}."
    column = named.column
    reading = named.column.reading
    is_time = column.name == reading.time and reading.time is not None
    category = column.is_category
    if category:
        column = column.holding(column.values.astype(object).infer_objects())
    times = _times(column, fitted, is_time)
    dated = times is not None and times[1] is not None and times[1].dated
    # The keys of a join and the times of a panel are read as categories without the caller's asking.
    may_be_amounts = dated or is_time or column.is_coded or column.name in reading.keys
    if category and fitted is None and not may_be_amounts:
        raise InputError(
            f"covariates: {quote(named.name)} is a category, so its codes are not amounts. {if_labels} "
            "If they are amounts, make the column numeric."
        )
    if times is not None:
        return times
    if column.values.dtype.kind == "O" and not column.is_coded:
        words = column.labels().str.lower()
        if words.dropna().isin(_TRUTH).all():
            return words.map(_TRUTH).to_numpy(float), None
    try:
        values = column.numbers("covariates")
    except InputError as error:
        raise InputError(f"{error} {if_labels}") from None
    if np.isinf(values).any():
        row = column.values.index[np.isinf(values).argmax()]
        raise InputError(f"covariates: {quote(named.name)} is infinite in row {quote(row)}.")
    if fitted is None:
        _warn_of_packed_dates(named.name, values)
    return values, None


def _variables(
    factors: list[Named],
    covariates: list[Named],
    index: pd.Index,
    fitted: Context | None,
    within: Mapping[str, str],
    labels_role: str = "vary_by",
) -> Variables:
    """Return the factors as labels and the covariates as numbers, spelled and scaled as any fit had them."""
    known: dict[str, Factor] = {} if fitted is None else {each.name: each for each in fitted.factors}
    labels = pd.DataFrame(index=index)
    remarks = []
    for each in factors:
        factor = known.get(each.name)
        levels = () if factor is None else factor.own_labels or factor.levels
        remarks.append(each.column.remark_on_na(labels_role, levels))
        if factor is None:
            labels[each.name] = each.column.labels().to_numpy()
        else:
            labels[each.name] = as_levels(each.column, levels, factor.were_numbers, labels_role).to_numpy()
    scales: dict[str, Covariate] = {} if fitted is None else {each.name: each for each in fitted.covariates}
    read = {each.name: _covariate(each, scales.get(each.name), labels_role) for each in covariates}
    return Variables(
        labels=with_paths(labels, within, labels_role),
        numbers=pd.DataFrame({name: values for name, (values, _) in read.items()}, index),
        numbered=frozenset(each.name for each in factors if each.column.lost_its_spelling),
        clocks={name: clock for name, (_, clock) in read.items() if clock is not None},
        remarks=tuple(filter(None, remarks)),
        within=within,
        given=frozenset(each.name for each in (*factors, *covariates) if each.is_given),
    )


def split_parts(spec: object) -> tuple[object, list[Parts]]:
    """Return ``covariates`` with each ``bc.parts`` replaced by its names or patterns, and those parts."""
    items = spec if isinstance(spec, list | tuple) else [spec]
    wholes = [each for each in items if isinstance(each, Parts)]
    if not wholes:
        return spec, []
    names: list[object] = []
    for each in items:
        columns = each.columns if isinstance(each, Parts) else each
        if not are_names(columns):
            raise InputError(
                "covariates: with bc.parts, give every covariate as a column's name or a pattern."
            )
        names.extend([columns] if isinstance(columns, str) else columns)
    return names, wholes


def _as_shares(numbers: pd.DataFrame, spec: Parts, roster: Roster) -> pd.DataFrame:
    """Return the covariates with the columns of one ``bc.parts`` divided by their sum."""
    if spec.pool is not None or spec.total is not None or spec.complement:
        raise InputError("covariates: bc.parts takes only the columns here. Pool or add parts in the table.")
    columns = roster.columns(spec.columns, Role("covariates", several=True))
    names = [numbers.columns[find(each.name, list(numbers), "covariates")] for each in columns]
    if len(names) < 2:
        raise InputError(f"covariates: bc.parts needs two or more columns, and has only {quote(names[0])}.")
    shares = numbers.copy()
    shares[names] = Composition(tuple(names), 1).of_amounts(numbers, "covariates")
    return shares


def read_variables(inputs: Inputs, roster: Roster, fitted: Context | None) -> Variables:
    """Read ``vary_by`` and ``covariates`` for rows to fit or, given the ``fitted`` context, for new ones."""
    spec, wholes = split_parts(inputs.covariates)
    variables = _as_they_stand(inputs, spec, roster, fitted)
    for each in wholes:
        variables = replace(variables, numbers=_as_shares(variables.numbers, each, roster))
    return variables


def _as_they_stand(inputs: Inputs, spec: object, roster: Roster, fitted: Context | None) -> Variables:
    """Read ``vary_by``, and the covariates that ``spec`` gives, with no columns closed yet."""
    vary_by, within = unnested(inputs.vary_by, roster.has, inputs.vary_by_name)
    of_labels = Role(inputs.vary_by_name, several=True, one_for_all=fitted is not None)
    of_numbers = replace(of_labels, name="covariates")
    if fitted is not None:
        factors = _named_as_fitted(vary_by, roster, of_labels, [each.name for each in fitted.factors])
        covariates = _named_as_fitted(spec, roster, of_numbers, list(fitted.listed))
        return _variables(factors, covariates, roster.index, fitted, _nesting_of(fitted), of_labels.name)
    factors = [] if vary_by is None else _named_afresh(roster.columns(vary_by, of_labels), "group")
    columns = [] if spec is None else roster.columns(spec, of_numbers)
    covariates = _named_afresh(columns, "z")
    names = [each.name for each in factors]
    spelled = {name: names[find(name, names, of_labels.name)] for pair in within.items() for name in pair}
    within = {spelled[inner]: spelled[outer] for inner, outer in within.items()}
    return _variables(factors, covariates, roster.index, None, within, of_labels.name)


def _nesting_of(context: Context) -> dict[str, str]:
    return {factor.name: factor.within for factor in context.factors if factor.within is not None}


def columns_named(*specs: object) -> list[ColumnNames]:
    """Return those of some arguments that may name columns."""
    return [spec for spec in specs if are_names(spec)]


def cases_at(context: Context, at: Mapping[str, object], time_format: str | None = None) -> Cases:
    """Return cases with no x, at the labels and values in ``at``: one, or one for each value in its lists.

    A name that is left out is at its typical value. Parts of a composition that are left out share what the
    given ones leave.
    """
    given = {context.columns[context.column(name)]: values for name, values in at.items()}
    table = side_by_side(given, "at") if given else Table(pd.DataFrame(index=range(1)))
    table = table.knowing(recipe=Recipe(time_format=time_format))
    factors, covariates = (
        [Named(each.name, table.column(each.name, "at")) for each in kind if each.name in given]
        for kind in (context.factors, context.covariates)
    )
    variables = _variables(factors, covariates, table.frame.index, context, _nesting_of(context))
    if variables.labels.isna().any(axis=None):
        raise InputError("at: a label is missing. Leave its name out, for the typical group.")
    if (absent := variables.numbers.isna().any()).any():
        raise InputError(
            f"{absent.idxmax()} must be a finite number, or a time; got {given[absent.idxmax()]!r}."
        )
    variables = context.completed(variables, "at")
    return context.place(np.empty((len(table.frame), 0)), table.frame.index, variables)


def _entries(spec: ColumnNames) -> list[str]:
    return [each.strip() for each in spec.split(",")] if isinstance(spec, str) else list(spec)


def _chain(entry: str) -> list[str]:
    """Return the names in an entry such as "state/county", from the outermost."""
    return [name.strip() for name in entry.split("/")]


def nested_columns(spec: object) -> list[list[str]]:
    """Return the columns that ``vary_by`` names if its slashes mean nesting, each in a list of its own."""
    if not are_names(spec) or not any("/" in entry for entry in _entries(spec)):
        return []
    return [[name] for entry in _entries(spec) for name in _chain(entry)]


def unnested(spec: object, has: Callable[[str], bool], role: str) -> tuple[object, dict[str, str]]:
    """Return ``vary_by`` as plain names, and a mapping from each nested one to the one that it lies within.

    A slash is kept if it is part of a column's name, which ``has`` tells.
    """
    if not are_names(spec) or not nested_columns(spec) or (isinstance(spec, str) and has(spec)):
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
    """Return the names that ``name`` is nested in, from the nearest outwards, up to ``stop``."""
    found = []
    while name in within and name != stop:
        name = within[name]
        found.append(name)
    return found


def with_paths(labels: pd.DataFrame, within: Mapping[str, str], role: str) -> pd.DataFrame:
    """Return the labels with each nested one after those that it lies within, as in Iowa/Adams."""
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
