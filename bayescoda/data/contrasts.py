"""Main effects and interactions of crossed factors, as weighted sums of the rows of B."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import TypeAlias

import numpy as np

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, matches
from bayescoda.data.layout import Crossing, Layout
from bayescoda.simplex.arrays import Array

#: A part of x, a level of one crossed factor, or levels by the names of their factors.
Levels: TypeAlias = Hashable | Mapping[str, Hashable]
_Chosen: TypeAlias = dict[int, str]  # a level for each of some factors, by their positions


def _choices(name: Levels, crossing: Crossing, role: str) -> list[_Chosen]:
    """Return all that a name can mean in one predictor: a combination, or a level of some factor."""
    if isinstance(name, Mapping):
        if not name or not all(matches(factor, crossing.names) for factor in name):
            return []
        given = {find(factor, crossing.names, role): level for factor, level in name.items()}
        return [{k: crossing.levels(k)[find(given[k], crossing.levels(k), role, "level")] for k in given}]
    joined = Crossing.SEPARATOR.join(map(str, name)) if isinstance(name, tuple) else name
    if found := matches(joined, crossing.parts):
        return [dict(enumerate(crossing.combinations[found[0]]))]
    every = enumerate(map(crossing.levels, range(len(crossing.factors))))
    return [{k: levels[j]} for k, levels in every for j in matches(name, levels)]


def _read(name: Levels, layout: Layout, role: str) -> tuple[int, _Chosen]:
    """Return the number of the crossed predictor that a name belongs to, and the levels that it chooses."""
    found = [(m, each) for m, crossing in layout.crossings.items() for each in _choices(name, crossing, role)]
    if len(found) == 1:
        return found[0]
    if found:
        factor = layout.crossings[found[0][0]].names[min(found[0][1])]
        raise InputError(
            f"{role}: several factors have {quote(name)}. Say which, as in { ({factor: name}) }."
        )
    known = "; ".join(
        f"{quote(factor)} has {listing(crossing.levels(k))}"
        for crossing in layout.crossings.values()
        for k, factor in enumerate(crossing.names)
    )
    raise InputError(f"{role}: {name!r} is no level of a crossed factor, nor a fitted combination. {known}.")


def names_levels(layout: Layout, name: Levels) -> bool:
    """Return whether a contrast's ``increase`` is to be sought among crossed factors."""
    rows = np.flatnonzero(~layout.rows_of(list(layout.crossings)))
    others = [each for j in rows for each in (layout.row_names[j], layout.row_pairs[j][1])]
    if not layout.crossings or isinstance(name, Mapping):
        return bool(layout.crossings)
    joined = ":".join(map(str, name)) if isinstance(name, tuple) else name
    return not matches(joined, others) and not (layout.several and matches(joined, layout.row_names))


def _average(crossing: Crossing, chosen: _Chosen) -> Array:
    """Return the weights that average the combinations with these levels equally over the other factors."""
    levels = [[chosen[k]] if k in chosen else crossing.levels(k) for k in range(len(crossing.factors))]
    weights = np.zeros(len(crossing.parts))
    for combination in product(*levels):
        if combination not in crossing.combinations:
            raise InputError(
                f"This contrast needs the combination {quote(Crossing.SEPARATOR.join(combination))}, which "
                f"no fitted row has. Compare single combinations, such as {listing(crossing.parts[:2])}."
            )
        weights[crossing.combinations.index(combination)] = 1
    return weights / weights.sum()


def _pair(layout: Layout, names: Sequence[Levels], roles: Sequence[str]) -> tuple[int, _Chosen, _Chosen]:
    """Return the predictor and the levels of two names, which must differ, and set the same factors."""
    (m, first), (n, second) = (_read(name, layout, role) for name, role in zip(names, roles, strict=True))
    if m != n or first == second or set(first) != set(second):
        raise InputError(f"{' and '.join(dict.fromkeys(roles))}: give different levels of the same factor.")
    return m, first, second


def contrast_weights(
    layout: Layout, increase: Levels, decrease: Levels, between: Sequence[Levels] | None = None
) -> Array:
    """Return the weight of each row of B in a main effect or, with ``between``, in an interaction."""
    if not layout.crossings:
        raise InputError("between: is for an interaction, so x must be several columns of labels.")
    m, up, down = _pair(layout, [increase, decrease], ["increase", "decrease"])
    crossing = layout.crossings[m]

    def effect(where: _Chosen) -> Array:
        return _average(crossing, up | where) - _average(crossing, down | where)

    weights = np.zeros(layout.shape[0])
    if between is None:
        weights[layout.rows_of([m])] = effect({})
        return weights
    if not isinstance(between, list | tuple) or len(between) != 2:
        raise InputError(f"between: give two levels of another factor; got {between!r}.")
    n, first, second = _pair(layout, between, ["between", "between"])
    if n != m or set(first) & set(up):
        raise InputError(
            "between: give two levels of another of the factors that were crossed with this one."
        )
    weights[layout.rows_of([m])] = effect(first) - effect(second)
    return weights


def usual_contrasts(layout: Layout) -> dict[str, Array]:
    """Return by name the main effects and two-way interactions that the fitted combinations determine.

    Each level is set against the first of its factor.
    """
    found = {}
    for crossing in layout.crossings.values():
        steps = [
            (k, f"{name}: {level} - {first}", ({name: level}, {name: first}))
            for k, name in enumerate(crossing.names)
            for first, *others in [crossing.levels(k)]
            for level in others
        ]
        wanted: dict[str, tuple] = {title: pair for _, title, pair in steps}
        for (k, title, pair), (j, other_title, other_pair) in product(steps, steps):
            if k < j:
                wanted[f"({title}) x ({other_title})"] = (*pair, other_pair)
        for title, arguments in wanted.items():
            with suppress(InputError):  # it needs an empty combination, which the fit's notes name
                found[title] = contrast_weights(layout, *arguments)
    return found
